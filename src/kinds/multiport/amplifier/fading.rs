//! What an amplifier does once both its inputs have left their range. It is fitted by itself, since it changes nothing within.
//!
//! ```text
//! pair *= F(room of the input that is farther from the rail)    the tail dies, and the output stops
//! net  += P(room of in+)                                        or the output inverts
//! ```
//!
//! `F` never reaches zero, and `P` is outside any negative feedback. So neither gives a loop a second DC solution.

use super::effects::modulate_stage;
use super::scales::Scales;
use crate::kinds::multiport::units::fixed;
use crate::solve::ONE;
use crate::solve::experiment::Experiment;
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::shape::{Piece, Shape};

/// Where it may begin, as shares of the way from the rail to the end of the input range.
const ONSETS: [f64; 5] = [1.0, 0.85, 0.7, 0.5, 0.3];
/// The share of the input stage's current that goes in each step of depth: an exponential, down to two parts in ten thousand.
const DYING: [f64; 6] = [0.75, 0.1875, 0.0469, 0.0117, 0.0029, 0.0008];
/// A current that overrules the input stage's, which is 1.
pub const OVERRULING: f64 = 3.0;
/// The unit that makes fading recede.
pub const BROWNOUT: &str = "brownout";
/// It is kept if it leaves no more than this share of its run's cost, and if that run was off by this share of its swing.
const MUST: (f64, f64) = (0.5, 0.004);

#[derive(Debug, Clone, Copy)]
pub struct Fading {
    side: usize,
    inverts: bool,
    /// In volts from the rail, and in steps of depth for a volt.
    onset: f64,
    steepness: f64,
    /// Whether it recedes as the supply collapses, and so leaves a power-up to the start-up's own stall.
    pub recedes: bool,
}

impl Fading {
    /// Its steepness is then the only free parameter.
    pub fn added_to(&self, graph: &Graph, scales: &Scales) -> Graph {
        let (mut graph, sign) = (graph.frozen(), [-1.0, 1.0][self.side]);
        let n = |stem: &str| name(&[["low_", "high_"][self.side], stem]);
        let piece = |width: f64, slope: f64| Piece { width: fixed(width), slope: fixed(slope) };
        let distance = scales.room(self.side);
        let mut past = vec![(ONE, fixed(self.onset - distance)), ("common", fixed(sign))];
        past.extend((self.side == 1).then_some(("excess", fixed(-1.0))));
        past.push(if self.inverts {
            ("difference", fixed(sign / 2.0))
        } else {
            ("abs_difference", fixed(-1.0))
        });
        if !self.inverts && !graph.has("abs_difference") {
            let sides = [-0.5, 0.5].map(|slope| vec![piece(0.1 * scales.linear_input, slope)]);
            graph.insert_before(
                "gate",
                [(
                    "abs_difference",
                    Unit::Map { of: "difference", shape: Shape { centre: fixed(0.0), sides } },
                )],
            );
        }
        if self.recedes {
            add_brownout(&mut graph, scales);
            past.push((BROWNOUT, fixed(self.onset)));
        }
        let slopes = if self.inverts { vec![-sign * OVERRULING] } else { DYING.map(|share| -share).to_vec() };
        let mut shape = Shape::line(fixed(0.0));
        let widths = std::iter::once(1e-3).chain(std::iter::repeat(1.0));
        shape.sides[1] =
            widths.zip(slopes.into_iter().chain([0.0])).map(|(width, slope)| piece(width, slope)).collect();
        graph.insert_before(
            "gate",
            [
                (n("cm_excess"), Unit::Mix(past)),
                (n("depth"), Unit::Mix(vec![(n("cm_excess"), Parameter::log(self.steepness))])),
                (n("tail_cutoff"), Unit::Map { of: n("depth"), shape }),
            ],
        );
        match self.inverts {
            true => graph.terms("net").push((n("tail_cutoff"), fixed(1.0))),
            false => modulate_stage(&mut graph, n("tail_cutoff"), [n("lost_pair"), n("faded")]),
        }
        graph
    }

    /// The one with which `graph` best follows a run past the range on this side, if it needs one.
    pub fn fit(
        graph: &Graph,
        scales: &Scales,
        (side, inverts): (usize, bool),
        run: &Experiment,
    ) -> Option<Self> {
        let (run, room) = (std::slice::from_ref(run), scales.room(side) - scales.common_mode[side]);
        let plain = Some(Fit::new(graph.clone(), run)).filter(|fit| fit.errors()[0] > MUST.1)?;
        let refined = |guess: Self| {
            let mut fit = Fit::new(guess.added_to(graph, scales), run).refined(8);
            (fit.cost, Self { steepness: fit.graph.parameters()[0].value, ..guess })
        };
        let guess = |share: f64| Self {
            side,
            inverts,
            onset: share * room,
            steepness: 6.0 / (share * room),
            recedes: false,
        };
        let (cost, best) = ONSETS.map(guess).into_iter().map(refined).min_by(|a, b| a.0.total_cmp(&b.0))?;
        (cost < MUST.0 * plain.cost).then_some(best)
    }
}

/// Zero while the model is wholly up, and -1 from half of that supply down.
fn add_brownout(graph: &mut Graph, scales: &Scales) {
    if !graph.has(BROWNOUT) {
        let (mut shape, least) = (Shape::line(fixed(0.0)), scales.up() * scales.span);
        shape.sides[0] = [(scales.span - least, 2.0 / least), (least / 2.0, 0.0)]
            .map(|(width, slope)| Piece { width: fixed(width), slope: fixed(slope) })
            .into();
        graph.insert_before("gate", [(BROWNOUT, Unit::Map { of: "excess", shape })]);
    }
}

pub fn faded(graph: &Graph, scales: &Scales, all: &[Fading]) -> Graph {
    all.iter().fold(graph.clone(), |graph, fading| fading.added_to(&graph, scales))
}
