//! Effects that only some op amps show. Each is added so that it changes little at first, and
//! is kept if refining it pays.

use super::structure::{Scales, fixed, maybe};
use crate::block::opamp::FASTEST_EDGE;
use crate::fit::mmgsd::experiment::Usage;
use crate::fit::mmgsd::graph::{Graph, Parameter, Unit};
use crate::fit::mmgsd::shape::{Piece, Shape};

/// Adds an effect, and says whether it applies.
type Effect = fn(&mut Graph, &Scales, &[Usage]) -> bool;

pub const EFFECTS: [(&str, Effect); 6] = [
    ("inner stage's limits", bend_inner_stage),
    ("tail current", add_tail),
    ("tail current's curve", bend_tail),
    ("clamps' feedback", add_anti_windup),
    ("gain along the input range", add_level_gain),
    ("offset along the input range", add_level_offset),
];

fn bend_inner_stage(graph: &mut Graph, _: &Scales, usage: &[Usage]) -> bool {
    if !graph.has("inner") || !graph.shape("inner_leak").sides[0].is_empty() {
        return false;
    }
    for (name, argument) in
        [("inner_drive", "gate"), ("inner_leak", "inner_gate"), ("inner_output", "inner_gate")]
    {
        let (slope, reach) = (graph.shape(name).centre.value, usage[graph.position(argument)].reach);
        for side in 0..2 {
            let reach = reach[side].max(0.01 * reach[1 - side]).max(1e-9);
            graph.shape(name).bend(
                side,
                &[0.02, 0.07, 0.2, 0.5].map(|knot| knot * reach),
                |x| slope * x,
                slope,
            );
        }
    }
    true
}

/// The tail node follows the leading input, and the charge of its capacitance passes through
/// whichever side conducts: an input step makes the output jump, one way more than the other.
fn add_tail(graph: &mut Graph, scales: &Scales, _: &[Usage]) -> bool {
    let tau = 0.05 * scales.time_constant;
    let mut leader = Shape::line(fixed(0.0));
    let mut floor = Shape::line(fixed(1.0));
    for side in 0..2 {
        leader.bend(side, &[0.5 * scales.linear_input], |x| x, 1.0);
        leader.sides[side][0].slope = Parameter::linear(if side == 0 { -0.5 } else { 0.5 }, 0.2);
    }
    floor.bend(0, &[1.0], |x| x, 1.0);
    floor.sides[0][0] = Piece { width: fixed(1.0), slope: fixed(0.0) };
    let step = 0.03 / (scales.slew_rate * tau);
    graph.insert_before(
        "gate",
        [
            ("leader", Unit::Map { of: "input", shape: leader }),
            (
                "tail_rate",
                Unit::Mix(vec![("common", fixed(1.0)), ("leader", fixed(1.0)), ("tail_node", fixed(-1.0))]),
            ),
            (
                "tail_node",
                Unit::State { time_constant: Parameter::log(tau), rate: vec![("tail_rate", fixed(1.0))] },
            ),
            (
                "tail_demand",
                Unit::Mix(vec![
                    ("tail_rate", Parameter::log(0.5 * step).optional()),
                    ("common", maybe(0.1 / scales.span)),
                ]),
            ),
            ("tail", Unit::Map { of: "tail_demand", shape: floor }),
            ("surge", Unit::Product("pair", "tail")),
            ("steered", Unit::Mix(vec![("pair", fixed(1.0)), ("surge", fixed(1.0))])),
        ],
    );
    graph.redirect("pair", "steered", &["steered"]);
    true
}

/// On a fast edge a bipolar input stage multiplies the surge by its current gain, and takes a
/// while to deliver it. So the edge's rate is sensed at once, bent, and only then delayed.
fn bend_tail(graph: &mut Graph, scales: &Scales, _: &[Usage]) -> bool {
    if !graph.has("tail") {
        return false;
    }
    let quick = 0.03 * scales.time_constant;
    let Unit::State { time_constant, .. } = graph.unit("tail_node") else { return false };
    let delay = std::mem::replace(time_constant, fixed(quick));
    let Some((_, gain)) = graph.terms("tail_demand").iter_mut().find(|term| term.0 == "tail_rate") else {
        return false;
    };
    let fastest = 0.4 * scales.span / (FASTEST_EDGE * scales.time_constant);
    let reach = (gain.value * delay.value * fastest).abs().max(1.0);
    *gain = Parameter::log(gain.value * delay.value / quick);
    graph.shape("tail").bend(1, &[0.1, 0.25, 0.45, 0.7, 1.0].map(|knot| knot * reach), |x| x, 1.0);
    // Beyond the fastest edge that it has seen, the jump only grows with the step.
    graph.shape("tail").sides[1][4].slope = fixed(1.0);
    let rate = vec![("tail", fixed(1.0)), ("tail_late", fixed(-1.0))];
    graph.insert_before("surge", [("tail_late", Unit::State { time_constant: delay, rate })]);
    *graph.unit("surge") = Unit::Product("pair", "tail_late");
    true
}

/// A saturating bipolar stage takes its own base current, which cuts the wind-up short.
fn add_anti_windup(graph: &mut Graph, scales: &Scales, _: &[Usage]) -> bool {
    for (name, wanted, clipped) in
        [("high_lost", "high_wanted", "high_clipped"), ("low_lost", "low_wanted", "low_clipped")]
    {
        graph.insert_before(
            "current",
            [(name, Unit::Mix(vec![(wanted, fixed(1.0)), (clipped, fixed(-1.0))]))],
        );
        graph.terms("charge").push((name, Parameter::log(-1.0 / scales.span).optional()));
    }
    true
}

/// A map of the common-mode level that starts at zero, and is level beyond the input range.
fn along_the_range(scales: &Scales, step: f64) -> Unit {
    let mut shape = Shape::line(Parameter::linear(0.0, step / scales.span));
    for (side, room) in scales.common_mode.into_iter().enumerate() {
        let piece = |(width, slope): (f64, Parameter)| Piece { width: fixed(width * room), slope };
        let free = shape.centre;
        shape.sides[side] =
            [(0.2, free), (0.25, free), (0.25, free), (0.17, free), (0.13, fixed(0.0))].map(piece).to_vec();
    }
    Unit::Map { of: "common", shape }
}

/// A transconductance that changes with the level, as where two input pairs hand over.
fn add_level_gain(graph: &mut Graph, scales: &Scales, _: &[Usage]) -> bool {
    let source = if graph.has("steered") { "steered" } else { "pair" };
    graph.insert_before(
        "gate",
        [
            ("level_gain", along_the_range(scales, 0.5)),
            ("level_change", Unit::Product(source, "level_gain")),
            ("levelled", Unit::Mix(vec![(source, fixed(1.0)), ("level_change", fixed(1.0))])),
        ],
    );
    graph.redirect(source, "levelled", &["levelled"]);
    true
}

fn add_level_offset(graph: &mut Graph, scales: &Scales, _: &[Usage]) -> bool {
    graph.insert_before("input", [("level_offset", along_the_range(scales, 0.03 * scales.linear_input))]);
    graph.terms("input").push(("level_offset", fixed(1.0)));
    true
}
