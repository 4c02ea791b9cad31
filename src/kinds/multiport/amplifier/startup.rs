//! How an amplifier comes up with its supply. This is fitted last and by itself, since it changes
//! nothing at the nominal supply.
//!
//! ```text
//! current = driven * P(supply)       P rises from none to all, so an unpowered model gives no current
//! input  += lockout(headroom)        until the input stage has room, the output rests on one rail, or midway
//! ```
//!
//! The headroom is that of in+ alone, and the stall pushes the way that in+ is off. So it is
//! outside any negative feedback, and cannot latch it.

use rayon::prelude::*;

use super::fading::{BROWNOUT, OVERRULING};
use super::scales::{MOST_STATES, Scales, UP};
use crate::kinds::multiport::units::fixed;
use crate::solve::ONE;
use crate::solve::experiment::Experiment;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::search::heat;
use crate::solve::shape::{Piece, Shape};

/// The supplies that the output and the input stage are guessed to need, as shares of the nominal one.
const ONSETS: [f64; 9] = [0.004, 0.015, 0.03, 0.06, 0.1, 0.16, 0.24, 0.34, 0.48];
/// The share of the output's current at even steps of the supply, from where it starts. Transistors
/// turn on exponentially, and mirrors of a ramped bias do not.
const TURN_ON: [&[f64]; 3] = [&[0.003, 0.04, 0.3, 1.0], &[1.0], &[2e-5, 2e-4, 2e-3, 0.02, 0.16, 1.0]];
/// A richer start-up is kept if it leaves no more than this share of the cost, and takes this much from each run.
const MUST: (f64, f64) = (0.8, 2e-5);
/// The first guesses of a stall's volts at the input for a volt of missing headroom, and of its lag in time constants.
const STALL_GAIN: f64 = 10.0;
const STALL_LAG: f64 = 300.0;

/// Each way of stalling, as the `side`, `by_input` and `is_midway` of a [`Stall`].
const WAYS: [(usize, bool, bool); 6] = [
    (0, false, false),
    (0, true, false),
    (1, false, false),
    (1, true, false),
    (0, true, true),
    (1, true, true),
];
/// The best of those ways, this many, are tried with each onset of the output and with a lag.
const WAYS_FINISHED: usize = 2;
/// An output that turns on at this share of the supply at which the input stage wakes dips only briefly to its rail.
const SHORTLY_BEFORE: f64 = 0.6;

/// How the output is kept still until the input stage wakes.
#[derive(Debug, Clone, Copy)]
struct Stall {
    /// Which rail.
    side: usize,
    /// The supply at which it wakes.
    awake: f64,
    /// Whether it is the distance of in+ from that rail that counts.
    by_input: bool,
    /// Whether the output rests at half the supply, as in many vendors' macromodels, and not on that rail.
    is_midway: bool,
    /// Whether it takes a while, so that a faster ramp wakes it at a higher supply.
    lags: bool,
}

#[derive(Debug, Clone)]
pub struct Startup {
    /// The supply below which the output gives no current.
    dead: f64,
    turn_on: &'static [f64],
    stall: Option<Stall>,
    /// What refinement made of the first guesses that those stand for.
    values: Vec<f64>,
}

impl Startup {
    /// `graph` with this start-up, whose parameters are then the only free ones.
    pub fn added_to(&self, graph: &Graph, scales: &Scales) -> Graph {
        let mut graph = graph.frozen();
        self.add_power(&mut graph, scales);
        self.stall.inspect(|stall| stall.add(&mut graph, scales));
        graph
            .parameters()
            .into_iter()
            .zip(&self.values)
            .for_each(|(parameter, &value)| parameter.value = value);
        graph
    }

    fn add_power(&self, graph: &mut Graph, scales: &Scales) {
        let (mut shape, step) = (Shape::line(fixed(0.0)), 1.0 / self.turn_on.len() as f64);
        let before = [0.0].iter().chain(self.turn_on);
        let slopes =
            self.turn_on.iter().zip(before).map(|(share, before)| (share - before) / step).chain([0.0]);
        let widths = std::iter::once(1e-3).chain(std::iter::repeat(step));
        shape.sides[1] = widths
            .zip(slopes)
            .map(|(width, slope)| Piece { width: fixed(width), slope: fixed(slope) })
            .collect();
        let width = self.dead.max(0.1 * scales.span).min(0.6 * (scales.up() * scales.span - self.dead));
        let onset =
            vec![("supply_volts", Parameter::log(1.0 / width)), (ONE, Parameter::log(-self.dead / width))];
        graph.insert_before(
            "input",
            [("supply_volts", Unit::Mix(vec![("excess", fixed(1.0)), (ONE, fixed(scales.span))]))],
        );
        graph.insert_before(
            "current",
            [
                ("onset", Unit::Mix(onset)),
                ("power_good", Unit::Map { of: "onset", shape }),
                ("power_deficit", Unit::Mix(vec![("power_good", fixed(1.0)), (ONE, fixed(-1.0))])),
                ("cut_current", Unit::Product("driven", "power_deficit")),
            ],
        );
        graph.terms("current").push(("cut_current", fixed(1.0)));
    }

    /// Whether it is wholly up on a low supply, and does not stall inside its input range.
    fn is_up(&self, graph: &Graph, scales: &Scales) -> bool {
        let mut graph = self.added_to(graph, scales);
        let [gain, constant] = [0, 1].map(|term| graph.terms("onset")[term].1.value);
        graph
            .shape("power_good")
            .corners()
            .iter()
            .all(|corner| corner.0 <= gain * scales.up() * scales.span + constant)
            && self.stall.is_none_or(|Stall { side, .. }| {
                let (room, terms) =
                    (scales.room(side) - scales.common_mode[side], graph.terms("undervoltage"));
                let lack = |supply: f64, room: f64| {
                    terms
                        .iter()
                        .zip([1.0, supply, room])
                        .map(|(term, value)| term.1.value * value)
                        .sum::<f64>()
                };
                lack(scales.span, room) <= 0.0
                    && lack(scales.up() * scales.span, room + 0.25 * scales.common_mode[side]) <= 0.0
            })
    }

    /// The start-up with which `graph` best follows the runs of `power_ups`.
    pub fn fit(graph: &Graph, scales: &Scales, power_ups: &[Experiment]) -> Self {
        let onsets = ONSETS.map(|share| share * scales.span * scales.up() / UP);
        let race = Race { graph, scales, power_ups, onsets };
        let Some(plain) = race.best_of(race.with_each_onset(None, &[]), 3).filter(|_| !power_ups.is_empty())
        else {
            return Self::guess(onsets[3], TURN_ON[0], None);
        };
        if plain.0 <= race.price() {
            return plain.1;
        }
        // A stall's first guesses say little of how well it can do, so each way of stalling is refined by itself.
        let cost = |placed: &Option<Costed>| placed.as_ref().map_or(f64::INFINITY, |own| own.0);
        let placed = heat(WAYS.into(), |way| race.placed(way), cost, WAYS_FINISHED);
        let finished = placed.into_iter().flatten().map(|stalled| race.finished(stalled));
        let best = finished.min_by(|a, b| a.0.total_cmp(&b.0));
        best.filter(|stalled| race.pays(stalled, &plain)).unwrap_or(plain).1
    }

    fn guess(dead: f64, turn_on: &'static [f64], stall: Option<Stall>) -> Self {
        Self { dead, turn_on, stall, values: Vec::new() }
    }
}

/// A start-up, after its cost.
type Costed = (f64, Startup);

/// Sets start-ups of one graph against each other.
struct Race<'a> {
    graph: &'a Graph,
    scales: &'a Scales,
    power_ups: &'a [Experiment],
    /// [`ONSETS`], in volts.
    onsets: [f64; ONSETS.len()],
}

impl Race<'_> {
    fn price(&self) -> f64 {
        MUST.1 * self.power_ups.len() as f64
    }

    fn pays(&self, richer: &Costed, plainer: &Costed) -> bool {
        richer.0 < (MUST.0 * plainer.0).min(plainer.0 - self.price())
    }

    /// The best of the guesses, once this many of them have been refined.
    fn best_of(&self, guesses: Vec<Startup>, finalists: usize) -> Option<Costed> {
        let Self { graph, scales, power_ups, .. } = *self;
        let sound = guesses.into_par_iter().filter(|guess| guess.is_up(graph, scales)).collect();
        let tried = |guess: Startup| (Fit::new(guess.added_to(graph, scales), power_ups), guess);
        let refined = heat(sound, tried, |own| own.0.cost, finalists).into_iter().map(|(fit, guess)| {
            let (first, mut fit) = (fit.cost, fit.refined(30));
            let values = fit.graph.parameters().iter().map(|found| found.value).collect();
            let moved = Startup { values, ..guess };
            if moved.is_up(graph, scales) { (fit.cost, moved) } else { (first, guess) }
        });
        refined.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Each guess at the output's onset, behind a stall whose parameters have these values.
    fn with_each_onset(&self, stall: Option<Stall>, values: &[f64]) -> Vec<Startup> {
        let guess = |dead, turn_on| Startup { dead, turn_on, stall, values: values.to_vec() };
        self.onsets.iter().flat_map(|&dead| TURN_ON.map(|turn_on| guess(dead, turn_on))).collect()
    }

    /// The best stall of one way, with an output that is on from the start, soon after it, or shortly before the stall ends.
    fn placed(&self, (side, by_input, is_midway): (usize, bool, bool)) -> Option<Costed> {
        let guesses = self.onsets[3..].iter().flat_map(|&awake| {
            let stall = Some(Stall { side, awake, by_input, is_midway, lags: false });
            [(self.onsets[0], TURN_ON[1]), (self.onsets[4], TURN_ON[0]), (SHORTLY_BEFORE * awake, TURN_ON[0])]
                .map(|(dead, turn_on)| Startup::guess(dead, turn_on, stall))
        });
        self.best_of(guesses.collect(), 1)
    }

    /// A stall that has been placed, with the best onset for it, and with a lag if that pays.
    fn finished(&self, placed: Costed) -> Costed {
        let Startup { stall, ref values, .. } = placed.1;
        let mut guesses = self.with_each_onset(stall, &values[..values.len().saturating_sub(2)]);
        guesses.push(placed.1.clone());
        let prompt = self.best_of(guesses, 3).unwrap_or(placed);
        if self.graph.state_count() >= MOST_STATES || prompt.1.values.is_empty() {
            return prompt;
        }
        let lagging = [0.3, 1.0, 3.0].map(|share| Startup {
            stall: stall.map(|stall| Stall { lags: true, ..stall }),
            values: [&[share * STALL_LAG * self.scales.time_constant], &prompt.1.values[..]].concat(),
            ..prompt.1
        });
        self.best_of(lagging.into(), 2).filter(|lagging| self.pays(lagging, &prompt)).unwrap_or(prompt)
    }
}

impl Stall {
    /// Its parameters come before the onset's two: any lag, and then those of `undervoltage`.
    fn add(&self, graph: &mut Graph, scales: &Scales) {
        let (mut hinge, sign) = (Shape::line(fixed(0.0)), [-1.0, 1.0][self.side]);
        let piece = |width: f64, slope: f64| Piece { width: fixed(width), slope: fixed(slope) };
        // An input stage that has faded passes nothing on, so the stall then acts behind it.
        let is_behind = (graph.has("low_faded") || graph.has("high_faded")) && !graph.has(BROWNOUT);
        hinge.sides[1] = match (self.is_midway, is_behind) {
            (true, _) => vec![piece(1e-6, 1.0), piece(1.0, 0.0)],
            (false, true) => vec![piece(1e-6, sign), piece(OVERRULING * scales.linear_input, 0.0)],
            (false, false) => vec![piece(1e-6, sign)],
        };
        let distance = scales.room(self.side);
        let mut room =
            vec![(ONE, fixed(distance)), ("common", fixed(-sign)), ("difference", fixed(-sign / 2.0))];
        room.extend((self.side == 1).then_some(("excess", fixed(1.0))));
        let (of_supply, of_room) =
            if self.by_input { (0.2, 0.8 * scales.span / distance) } else { (1.0, 0.0) };
        let mut lack = vec![
            (ONE, Parameter::log(STALL_GAIN * self.awake)),
            ("supply_volts", Parameter::log(-STALL_GAIN * of_supply)),
        ];
        lack.extend(self.by_input.then_some(("headroom", Parameter::log(-STALL_GAIN * of_room))));
        if self.lags {
            let rate = vec![("undervoltage", fixed(1.0)), ("undervoltage_lag", fixed(-1.0))];
            graph.insert_before(
                "input",
                [(
                    "undervoltage_lag",
                    Unit::State { time_constant: Parameter::log(scales.time_constant), rate },
                )],
            );
        }
        let stall =
            Unit::Map { of: if self.lags { "undervoltage_lag" } else { "undervoltage" }, shape: hinge };
        graph.insert_before(
            "input",
            [("headroom", Unit::Mix(room)), ("undervoltage", Unit::Mix(lack)), ("lockout", stall)],
        );
        if !self.is_midway {
            let (unit, gain) = if is_behind { ("net", 1.0 / scales.linear_input) } else { ("input", 1.0) };
            return graph.terms(unit).push(("lockout", fixed(gain)));
        }
        // The inputs' difference gives way to the output's distance from the middle, in a loop that is stable.
        let gain = 0.5 / (scales.time_constant * scales.bandwidth);
        let pull = [
            (ONE, gain * (scales.span / 2.0 - scales.rest)),
            ("excess", gain / 2.0),
            ("out", -gain),
            ("difference", -1.0),
        ];
        let pull = Unit::Mix(pull.map(|(name, gain)| (name, fixed(gain))).to_vec());
        graph.insert_before(
            "input",
            [("midpoint_error", pull), ("midpoint_pull", Unit::Product("lockout", "midpoint_error"))],
        );
        graph.terms("input").push(("midpoint_pull", fixed(1.0)));
    }
}
