//! Phase inversion: an input that passes a rail turns on a junction, whose current overrules the
//! input stage. It is fitted by itself, since it changes nothing between the rails.
//!
//! The model never inverts inside its rails, though some parts do. Its own output cannot take an
//! input beyond them, so no loop can latch.

use super::excursion::Excursion;
use super::scales::Scales;
use crate::kinds::multiport::growth::best;
use crate::kinds::multiport::units::fixed;
use crate::solve::ONE;
use crate::solve::experiment::Experiment;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::shape::{Piece, Shape};

/// For each input and each rail: how far beyond it the input is, and the current that overrules.
const NAMES: [[(&str, &str); 2]; 2] = [
    [("plus_below", "plus_low_inversion"), ("plus_above", "plus_high_inversion")],
    [("minus_below", "minus_low_inversion"), ("minus_above", "minus_high_inversion")],
];
/// First guesses of where the current starts, as shares of the way to where the output inverts.
const ONSETS: [f64; 3] = [0.3, 0.7, 0.93];
/// The least of that way, as a share of the supply.
const LEAST_WAY: f64 = 0.01;
/// It is kept if it leaves no more than this share of its run's cost.
const MUST: f64 = 0.7;

fn add(graph: &mut Graph, scales: &Scales, excursion: &Excursion, shape: Shape) {
    let (of, name) = NAMES[excursion.pin][excursion.side];
    let room = scales.room(excursion.side);
    let mut distance = vec![
        (ONE, fixed(-room)),
        ("common", fixed(excursion.direction())),
        ("difference", fixed(excursion.push() / 2.0)),
    ];
    distance.extend((excursion.side == 1).then_some(("excess", fixed(-1.0))));
    graph.insert_before("net", [(of, Unit::Mix(distance)), (name, Unit::Map { of, shape })]);
    graph.terms("net").push((name, fixed(-excursion.push())));
}

/// `graph` with the inversion that follows each excursion's run best.
pub fn added_to(graph: &Graph, scales: &Scales, runs: &[(&Excursion, Experiment)]) -> Graph {
    runs.iter().fold(graph.clone(), |graph, (excursion, run)| {
        let (graph, run) = (graph.frozen(), std::slice::from_ref(run));
        let way = excursion.inverts_at.unwrap_or(0.0).max(LEAST_WAY * scales.span);
        let guess = |share: f64| {
            let (mut graph, mut shape, rise) = (graph.clone(), Shape::line(fixed(0.0)), (1.0 - share) * way);
            shape.sides[1] = vec![
                Piece { width: Parameter::log(share * way), slope: Parameter::log(1.0 / rise) },
                Piece { width: Parameter::log(3.0 * rise), slope: fixed(0.0) },
            ];
            add(&mut graph, scales, excursion, shape);
            graph
        };
        let (found, most) =
            (best(ONSETS.map(guess).into(), run, 25, 1).remove(0), MUST * Fit::new(graph.clone(), run).cost);
        if found.cost < most { found.graph } else { graph }
    })
}
