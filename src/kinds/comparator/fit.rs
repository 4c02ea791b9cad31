//! A comparator's equations, their first guess, and the edges that they are fitted to. The core is
//!
//! ```text
//! pair     = S(plus - minus + offset)             the input stage
//! d(first)/dt ~ pair - L(first) + h * latch       L ends the wind-up; the latch, -1 or 1, is the hysteresis
//! decision = T(first)                             -1 or 1, but near the threshold
//! d(second)/dt ~ decision - second                the delay that no overdrive removes
//! current  = high_gate * high(out) + low_gate * low(out)
//! ```

use std::collections::BTreeSet;

use super::probe::Comparator;
use crate::common::trace::{Trace, bounds, crossings};
use crate::kinds::multiport::growth::{Effect, lacking};
use crate::kinds::multiport::ports::EXCESS;
use crate::kinds::multiport::record::Record;
use crate::kinds::multiport::units::{
    Units, fixed, limit_pair, line, maybe, moving_clamp, ramp, state, sum, waking,
};
use crate::solve::edges::{Edges, Passing};
use crate::solve::experiment::{Data, Experiment, Usage};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::polyline::fewest;
use crate::solve::shape::{Piece, Shape};
use crate::solve::{Duty, ONE};

/// An edge that is off by its whole delay, against an error of a whole swing in a run.
const WEIGHT: f64 = 0.25;
/// The shares of its swing at which an edge is timed, and how much each counts.
const LEVELS: [(f64, f64); 3] = [(0.2, 0.5), (0.5, 1.0), (0.8, 0.5)];

/// The first stage's node has decided at this value, and winds up to about 1.
const DECIDED: f64 = 0.2;
/// The hysteresis turns within this of the second stage's middle. Newton's method goes round in circles if it
/// lands there, so it is narrow.
const LATCHED: f64 = 0.004;
/// With no supply, this is taken from each gate's drive.
const ASLEEP: f64 = 100.0;

/// From -1 to 1, as its argument passes `width` to each side.
fn limiter(of: &'static str, width: f64) -> Unit {
    let mut shape = Shape::line(Parameter::log(1.0 / width));
    (0..2).for_each(|side| shape.bend(side, &[0.7 * width, 1.3 * width], |x| (x / width).min(1.0), 0.005));
    Unit::Map { of, shape }
}

/// A leak of this slope that stiffens beyond `end`.
fn leak(of: &'static str, slope: f64, end: f64) -> Unit {
    let mut shape = Shape::line(Parameter::log(slope));
    let curve = |x: f64| slope * x + (x - end).max(0.0) * 1.5 + 0.1 * (x - 0.5 * end).max(0.0);
    (0..2).for_each(|side| shape.bend(side, &[0.5 * end, end, 1.6 * end], curve, slope + 5.0));
    Unit::Map { of, shape }
}

impl Comparator {
    /// When a run's output switched. Each error is a share of the time since the input came near the threshold.
    pub fn edges(&self, record: &Record) -> Option<Experiment> {
        let (time, ports) = (&record.time, &self.ports);
        let trace = |port: &str| Trace { x: time.clone(), y: record.volts[ports.place(port)].clone() };
        let (out, [plus, minus]) = (trace("out"), ["plus", "minus"].map(trace));
        let (low, high) = bounds(out.y.iter().copied());
        if time.is_empty() || high - low < record.replay.least {
            return None;
        }
        let (mut passings, mut from) = (Vec::new(), 0.0);
        for (middle, is_rising) in crossings(&out, (low + high) / 2.0, (high - low) / 4.0) {
            let sign = if is_rising { 1.0 } else { -1.0 };
            let input: Trace = plus.points().zip(&minus.y).map(|((t, a), b)| (t, sign * (a - b))).collect();
            let near = crossings(&input, self.hysteresis - self.overdrives[0], 0.0);
            let cause = near.iter().rfind(|found| found.0 < middle).map_or(from, |found| found.0);
            for (share, weight) in LEVELS {
                let level = low + share * (high - low);
                let passes = crossings(&out, level, 0.0)
                    .into_iter()
                    .find(|found| found.0 > cause && found.1 == is_rising);
                let seconds = middle - cause;
                passings.extend(passes.map(|(time, _)| Passing {
                    level,
                    is_rising,
                    from: from.max(cause - seconds),
                    time,
                    seconds,
                    weight,
                }));
            }
            from = middle;
        }
        let total = passings.iter().map(|passing| passing.weight.powi(2)).sum::<f64>().sqrt();
        passings.iter_mut().for_each(|passing| passing.weight *= WEIGHT / total);
        let corners = |input: &Trace| fewest(input, |_| 0.01 * self.overdrives[0], 100_000);
        let (kept, rows): (BTreeSet<usize>, _) =
            ([&plus, &minus].into_iter().flat_map(corners).collect(), record.rows(ports));
        let (time, inputs) = kept.into_iter().map(|k| (time[k], rows[k].clone())).unzip();
        Some(Experiment::new(record.replay.closure(ports), Data::Edges(Edges { time, inputs, passings })))
    }

    /// The current in one state, times its gate. The high state's curve follows the positive rail.
    fn driver(&self, state: usize) -> Option<Units> {
        let (side, sign) = [("low", -1.0), ("high", 1.0)][state];
        let n = |stem: &str| name(&[side, "_", stem]);
        let (rest, is_powered) = (self.ports.outputs[0].rest, self.ports.input(EXCESS).is_some());
        let curve = self.curves[state].transform(|volts, amperes| (volts - rest, amperes / self.strength));
        if !self.drives[state] && curve.points().iter().all(|point| point.1.abs() < 0.003) {
            return None;
        }
        let mut drive = vec![("second_node", Parameter::log(2.0 * sign)), (ONE, Parameter::linear(0.0, 1.0))];
        drive.extend(
            [("power_good", fixed(ASLEEP)), (ONE, fixed(-ASLEEP))].into_iter().filter(|_| is_powered),
        );

        let follows = [("out", 1.0), (EXCESS, -1.0)];
        let units = [
            (n("level"), sum(&follows[..if is_powered { 1 + state } else { 1 }])),
            (n("curve"), Unit::Map { of: n("level"), shape: Shape::of_table(&curve, fixed) }),
            (n("full"), sum(&[(n("curve"), 1.0), (ONE, curve.at(0.0))])),
            (n("drive"), Unit::Mix(drive)),
        ];
        Some(
            [
                units.to_vec(),
                ramp(n("gate"), n("drive")),
                vec![(n("current"), Unit::Product(n("gate"), n("full")))],
            ]
            .concat(),
        )
    }

    /// With an input stage that levels off at `linear` volts.
    fn guess(&self, linear: f64) -> Graph {
        let ([small, _], [slow, fast]) = (self.overdrives, self.delays);
        let has_hysteresis = self.hysteresis > 0.1 * small;
        let slope =
            if has_hysteresis { 0.3 * self.hysteresis } else { (2.0 * self.transition).max(0.02 * small) }
                / linear
                / DECIDED;
        let feedback = if has_hysteresis { Parameter::log(self.hysteresis / linear) } else { fixed(0.0) };
        let flat = vec![Piece { width: fixed(LATCHED), slope: fixed(0.0) }];
        let latch = Shape { centre: fixed(1.0 / LATCHED), sides: [flat.clone(), flat] };
        let mut pair = Shape::line(fixed(1.0));
        limit_pair(&mut pair, linear);
        let input = vec![
            ("plus", fixed(1.0)),
            ("minus", fixed(-1.0)),
            (ONE, Parameter::linear(0.0, small)),
            ("common", maybe(small / self.span)),
        ];
        let first = vec![("pair", fixed(1.0 / linear)), ("leak", fixed(-1.0)), ("latch", feedback)];
        let seconds = ((slow - fast).max(0.1 * fast) * small / linear / 0.7).min(0.6 * fast);
        let mut units = [self.ports.units(), waking(&self.ports)].concat();
        units.extend([
            ("common", sum(&[("plus", 0.5), ("minus", 0.5)])),
            ("input", Unit::Mix(input)),
            ("pair", Unit::Map { of: "input", shape: pair }),
            // The inputs' capacitance to the first stage's node.
            ("node", Unit::Mix(vec![("first", fixed(1.0)), ("plus", maybe(1.0)), ("minus", maybe(1.0))])),
            ("leak", leak("node", slope, 0.6)),
            ("sensed", Unit::Mix(vec![("node", fixed(1.0)), ("pair", maybe(0.1 / linear))])),
            ("decision", limiter("sensed", DECIDED)),
            ("first", Unit::State { time_constant: Parameter::log(seconds), rate: first }),
            // The output's capacitance to the node that drives it.
            ("second_node", Unit::Mix(vec![("second", fixed(1.0)), ("out", maybe(1.0 / self.span))])),
            ("second_leak", line("second_node", 1.0)),
            ("latch", Unit::Map { of: "second_node", shape: latch }),
            ("second", state(0.7 * fast, &[("decision", 1.0), ("second_leak", -1.0)])),
        ]);
        let drivers: Vec<Units> = (0..2).filter_map(|state| self.driver(state)).collect();
        let currents: Vec<_> = drivers.iter().filter_map(|units| Some((units.last()?.0, 1.0))).collect();
        units.extend(drivers.concat());
        let capacitance = if self.pull().is_some() { 0.003 } else { 0.03 } * fast / self.span;
        units.extend([
            ("current", sum(&currents)),
            ("out", state(capacitance, &[("current", 1.0), ("load", -1.0)])),
        ]);
        let mut graph = Graph::new(units, vec!["out"]).with_duties([("input", Duty::Input)]);
        graph.shape("second_leak").centre = fixed(1.0);
        graph.tidy();
        graph
    }

    pub fn guesses(&self) -> Vec<Graph> {
        [0.2, 0.6, 2.0]
            .map(|share| self.guess((share * self.overdrives[1]).max(2.5 * self.hysteresis)))
            .to_vec()
    }

    pub fn further_effects(&self, graph: &Graph, _: &[Usage]) -> Vec<Effect> {
        let (fast, large) = (self.delays[1], self.overdrives[1]);
        let gain = graph.clone().terms(if graph.has("push") { "push" } else { "first" })[0].1.value;
        let level_speed = |graph: &mut Graph| {
            // The tail current changes with the level at which the inputs cross.
            let mut shape = Shape::line(Parameter::linear(0.0, 1.0 / self.span));
            let reach = (self.levels.1 - self.levels.0) / 2.0;
            for side in &mut shape.sides {
                *side = vec![Piece { width: fixed(0.35 * reach), slope: shape.centre }; 2];
                side.push(Piece { width: fixed(0.3 * reach), slope: fixed(0.0) });
            }
            let push = graph.terms("first").clone();
            graph.insert_before(
                "first",
                [
                    ("level_gain", Unit::Map { of: "common", shape }),
                    ("push", Unit::Mix(push)),
                    ("level_push", Unit::Product("level_gain", "push")),
                ],
            );
            *graph.terms("first") = vec![("push", fixed(1.0)), ("level_push", fixed(1.0))];
        };
        let input_lag = |graph: &mut Graph| {
            // An input transistor that was cut off takes time to come back, the longer the farther it went.
            let mut shape = Shape::line(fixed(1.0));
            (0..2).for_each(|side| shape.bend(side, &[0.5 * large, 2.0 * large], |x| x, 1.0));
            graph.insert_before(
                "pair",
                [
                    ("lead", sum(&[("input", 1.0), ("lagging", -1.0)])),
                    ("catching_up", Unit::Map { of: "lead", shape }),
                    ("lagging", state(0.08 * fast, &[("catching_up", 1.0)])),
                    (
                        "lagged",
                        Unit::Mix(vec![
                            ("lagging", fixed(1.0)),
                            ("lead", Parameter::linear(0.3, 0.5).optional()),
                        ]),
                    ),
                ],
            );
            if let Unit::Map { of, .. } = graph.unit("pair") {
                *of = "lagged";
            }
        };
        let second_windup = |graph: &mut Graph| {
            (0..2).for_each(|side| graph.shape("second_leak").bend(side, &[0.25, 0.6], |x| x, 1.0));
            graph.terms("second").extend([
                (ONE, maybe(0.3)),
                ("pair", maybe(0.2 * gain)),
                ("common", maybe(0.3 / self.span)),
            ]);
        };
        let kick = |graph: &mut Graph| {
            graph.insert_before(
                "input",
                [
                    ("common_change", sum(&[("common", 1.0), ("common_lag", -1.0)])),
                    ("common_lag", state(0.5 * fast, &[("common_change", 1.0)])),
                ],
            );
            graph.terms("input").push(("common_change", maybe(0.2)));
            graph.terms("sensed").push(("common_change", maybe(0.2 * gain)));
        };
        // The tail's node follows the lower input of a P pair, or the higher of an N pair. While it moves, its
        // capacitance takes the pair's current or adds to it.
        let tail = |graph: &mut Graph, sign: f64| {
            let (mut apart, mut rate) = (Shape::line(fixed(0.0)), Shape::line(Parameter::log(1.0 / large)));
            apart.sides = [-1.0, 1.0]
                .map(|slope| vec![Piece { width: Parameter::log(0.5 * large), slope: fixed(slope) }]);
            rate.bend(1, &[large], |x| x, 0.02 / large);
            rate.bend(0, &[large], |x| x, 0.5 / large);
            graph.insert_before(
                "node",
                [
                    ("abs_difference", Unit::Map { of: "input", shape: apart }),
                    (
                        "tail_change",
                        Unit::Mix(vec![
                            ("common", fixed(sign)),
                            ("abs_difference", Parameter::linear(-0.5, 0.5)),
                            ("tail", fixed(-1.0)),
                        ]),
                    ),
                    ("tail_rate", Unit::Map { of: "tail_change", shape: rate }),
                    ("tail", state(0.1 * fast / large, &[("tail_rate", 1.0)])),
                    ("tail_loss", Unit::Product("tail_rate", "pair")),
                ],
            );
            graph.terms("node").push(("abs_difference", maybe(1.0)));
            let sink = if graph.has("push") { "push" } else { "first" };
            graph
                .terms(sink)
                .extend([("tail_loss", Parameter::linear(-0.3 * gain, gain)), ("tail_rate", maybe(0.3))]);
        };
        let third_stage = |graph: &mut Graph| {
            graph.redirect("second_node", "third", &[]);
            graph.insert_before(
                "second",
                [
                    ("second_decision", limiter("second_node", 0.7)),
                    ("third", state(0.08 * fast, &[("second_decision", 1.0), ("third", -1.0)])),
                ],
            );
        };
        let level_offset = |graph: &mut Graph| {
            let (mut shape, slope) =
                (Shape::line(fixed(0.0)), Parameter::linear(0.0, self.overdrives[0] / self.span));
            let piece = Piece { width: fixed(0.15 * (self.levels.1 - self.levels.0)), slope };
            shape.sides = [vec![piece; 3], vec![piece; 3]];
            graph.insert_before("input", [("level_offset", Unit::Map { of: "common", shape })]);
            graph.terms("input").push(("level_offset", fixed(1.0)));
        };
        // A node can be pulled no further than the pair's tail, which follows the inputs.
        let clamp_at_tail = |graph: &mut Graph, side: usize| {
            let [level, clamp] = ["clamp_level", "clamp"].map(|stem| name(&[["low_", "high_"][side], stem]));
            let leak = graph.shape("leak");
            for piece in &mut leak.sides[side] {
                piece.slope.value = (piece.slope.value - leak.centre.value).max(0.1 * piece.slope.value);
            }
            let moves = ["plus", "minus"].map(|input| (input, Parameter::linear(0.0, 2.0 / self.span)));
            let terms = [("node", fixed(1.0))].into_iter().chain(moves).collect();
            let units = moving_clamp(graph, ("leak", side), [level, clamp], terms);
            graph.insert_before("leak", units);
            graph.terms(if graph.has("push") { "push" } else { "first" }).push((clamp, fixed(-1.0)));
        };
        let is_straight = graph.clone().shape("second_leak").corners().is_empty();
        lacking(
            graph,
            &[
                ("common mode's kick", !graph.has("common_lag"), &kick),
                ("second stage's wind-up", is_straight, &second_windup),
                ("wind-up of a low output at each level", !graph.has("low_clamp"), &|graph| {
                    clamp_at_tail(graph, 0)
                }),
                ("wind-up of a high output at each level", !graph.has("high_clamp"), &|graph| {
                    clamp_at_tail(graph, 1)
                }),
                ("tail of a P pair", !graph.has("tail"), &|graph| tail(graph, 1.0)),
                ("tail of an N pair", !graph.has("tail"), &|graph| tail(graph, -1.0)),
                ("input's recovery", !graph.has("lagging"), &input_lag),
                ("speed at each level", !graph.has("push"), &level_speed),
                ("offset at each level", !graph.has("level_offset"), &level_offset),
                ("third stage", !graph.has("third"), &third_stage),
            ],
        )
    }
}
