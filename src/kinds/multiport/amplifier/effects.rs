//! Effects that only some amplifiers show. Each changes little at first, and is kept if refining it pays.

use super::scales::{FASTEST_EDGE, MOST_STATES, Scales};
use crate::kinds::multiport::growth::{Effect, effect};
use crate::kinds::multiport::output_stage::{
    along_the_swing, anti_windup, conductance_along_swing, headroom,
};
use crate::kinds::multiport::units::{fixed, maybe, moving_clamp};
use crate::solve::experiment::Usage;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::shape::{Piece, Shape};

/// Outside the input range the gain keeps this share, so that the model still has one DC solution.
const LEAST_LEVEL_GAIN: f64 = 0.02;

/// The graph with each effect that applies to it, the likeliest first.
pub fn effects(graph: &Graph, scales: &Scales, usage: &[Usage]) -> Vec<Effect> {
    let own = |name, add: fn(&mut Graph, &Scales) -> bool| effect(name, graph, |graph| add(graph, scales));
    let all = [
        own("output's capacitance along its swing", bend_output_capacitance),
        conductance_along_swing(graph, "", &scales.stretches),
        effect("inner stage's limits", graph, |graph| bend_inner_stage(graph, usage)),
        own("gain along the input range", add_level_gain),
        anti_windup(graph, "", scales.span),
        own("sourcing along the input range", |graph, scales| add_level_stop(graph, scales, 1)),
        own("sinking along the input range", |graph, scales| add_level_stop(graph, scales, 0)),
        headroom(graph, "", 0, scales.swing[0]),
        headroom(graph, "", 1, scales.swing[1]),
        own("leading input", add_leading_input),
        own("tail current", add_tail),
        own("tail current's curve", bend_tail),
        own("offset along the input range", add_level_offset),
    ];
    all.into_iter().flatten().collect()
}

/// Where a clamped inner node limits the swing through a buffer, the fit moves the output's own limit
/// beyond the rail. It is then that clamp which must follow the supply.
pub fn add_moving_clamp(graph: &mut Graph, scales: &Scales) -> bool {
    let clips_at = graph.shape("high_clipped").sides[1][0].width.value;
    if clips_at < scales.span - scales.rest || graph.shape("windup").sides[1].len() < 2 {
        return false;
    }
    let knee: f64 = graph.shape("windup").sides[1][..2].iter().map(|piece| piece.width.value).sum();
    let level = vec![("gate", fixed(1.0)), ("excess", Parameter::log(-knee / scales.swing[1]))];
    let units = moving_clamp(graph, ("windup", 1), ["clamp_level", "high_clamp"], level);
    graph.insert_before("net", units);
    graph.terms("net").push(("high_clamp", fixed(-1.0)));
    true
}

fn bend_inner_stage(graph: &mut Graph, usage: &[Usage]) -> bool {
    if !graph.has("inner_output") || !graph.shape("inner_leak").sides[0].is_empty() {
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
fn add_tail(graph: &mut Graph, scales: &Scales) -> bool {
    if graph.state_count() >= MOST_STATES || graph.has("steered") {
        return false;
    }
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
        ],
    );
    modulate_stage(graph, "tail", ["surge", "steered"]);
    true
}

/// On a fast edge a bipolar input stage multiplies the surge by its current gain, and takes a
/// while to deliver it. So the edge's rate is sensed at once, bent, and only then delayed.
fn bend_tail(graph: &mut Graph, scales: &Scales) -> bool {
    if !graph.has("tail_node") || graph.has("tail_late") || graph.state_count() >= MOST_STATES {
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
    if let Unit::Product(_, tail) = graph.unit("surge") {
        *tail = "tail_late";
    }
    true
}

/// Multiply the input stage's current, with the effects that it has so far, by 1 + `share`.
pub fn modulate_stage(graph: &mut Graph, share: &'static str, [change, sum]: [&'static str; 2]) {
    let known =
        ["pair", "levelled", "steered", "low_faded", "high_faded"].into_iter().filter(|name| graph.has(name));
    let source = known.max_by_key(|name| graph.position(name)).expect("every graph has a pair");
    graph.insert_before(
        "gate",
        [
            (change, Unit::Product(source, share)),
            (sum, Unit::Mix(vec![(source, fixed(1.0)), (change, fixed(1.0))])),
        ],
    );
    graph.redirect(source, sum, &[sum]);
}

/// The level that the input stage works at: the common mode, from whichever rail crowds it.
fn add_level(graph: &mut Graph) {
    if !graph.has("level") {
        graph.insert_before(
            "input",
            [("level", Unit::Mix(vec![("common", fixed(1.0)), ("excess", maybe(0.3))]))],
        );
    }
}

/// A tail node follows the higher input, or the lower one, and not their mean.
fn add_leading_input(graph: &mut Graph, scales: &Scales) -> bool {
    if !graph.has("level") || graph.has("lead") {
        return false;
    }
    let mut lead = Shape::line(fixed(0.0));
    let piece = Piece { width: fixed(0.5 * scales.linear_input), slope: Parameter::linear(0.0, 0.2) };
    lead.sides = [vec![piece], vec![piece]];
    graph.insert_before("level", [("lead", Unit::Map { of: "difference", shape: lead })]);
    graph.terms("level").push(("lead", fixed(1.0)));
    true
}

/// A map of the level that starts at zero, and is flat from somewhat beyond the input range.
fn along_the_range(graph: &mut Graph, scales: &Scales, step: f64) -> Unit {
    const WIDTHS: [f64; 6] = [0.22, 0.25, 0.2, 0.17, 0.16, 0.3];
    add_level(graph);
    let width = scales.common_mode[0] + scales.common_mode[1];
    let mut shape = Shape::line(Parameter::linear(0.0, step / width));
    for (side, room) in scales.common_mode.into_iter().enumerate() {
        shape.sides[side] =
            WIDTHS.map(|share| Piece { width: fixed(share * room), slope: shape.centre }).to_vec();
        shape.sides[side][WIDTHS.len() - 1].slope = fixed(0.0);
    }
    Unit::Map { of: "level", shape }
}

/// A transconductance that changes with the level: where two input pairs hand over, or a tail source runs out of room.
fn add_level_gain(graph: &mut Graph, scales: &Scales) -> bool {
    if graph.has("levelled") {
        return false;
    }
    let curve = along_the_range(graph, scales, 1.0);
    let mut floor = Shape::line(fixed(1.0));
    floor.sides[0] = vec![Piece { width: fixed(1.0 - LEAST_LEVEL_GAIN), slope: fixed(0.0) }];
    graph.insert_before(
        "gate",
        [("level_curve", curve), ("level_gain", Unit::Map { of: "level_curve", shape: floor })],
    );
    modulate_stage(graph, "level_gain", ["level_change", "levelled"]);
    true
}

fn add_level_offset(graph: &mut Graph, scales: &Scales) -> bool {
    if graph.has("level_offset") {
        return false;
    }
    let curve = along_the_range(graph, scales, 0.03 * scales.linear_input);
    graph.insert_before("input", [("level_offset", curve)]);
    graph.terms("input").push(("level_offset", fixed(1.0)));
    true
}

/// The first stage can pull an output transistor's gate no further than its own tail node. So on
/// that side the wind-up, and with it the current limit, move with the level.
fn add_level_stop(graph: &mut Graph, scales: &Scales, side: usize) -> bool {
    let (reach, name) = [("low_gate_level", "low_gate_clamp"), ("high_gate_level", "high_gate_clamp")][side];
    if graph.shape("windup").sides[side].is_empty() {
        return false;
    }
    add_level(graph);
    let step =
        graph.shape("windup").sides[side].iter().map(|piece| piece.width.value).sum::<f64>() / scales.span;
    let level = vec![("gate", fixed(1.0)), ("level", Parameter::linear(0.0, step))];
    let units = moving_clamp(graph, ("windup", side), [reach, name], level);
    graph.insert_before("net", units);
    graph.terms("net").push((name, fixed(-1.0)));
    true
}

/// A conductance and a capacitor in series across the output.
pub fn add_shunt(graph: &mut Graph, time_constant: f64, conductance: f64) {
    let state =
        Unit::State { time_constant: Parameter::log(time_constant), rate: vec![("shunted", fixed(1.0))] };
    graph.insert_before(
        "current",
        [("shunted", Unit::Mix(vec![("out", fixed(1.0)), ("shunt", fixed(-1.0))])), ("shunt", state)],
    );
    graph.terms("current").push(("shunted", Parameter::log(-conductance)));
}

/// A cascode that leaves saturation puts its channel's capacitance on the output.
pub fn bend_output_capacitance(graph: &mut Graph, scales: &Scales) -> bool {
    /// The share of the output's own capacitance that is handed to the branch that can vary.
    const HANDED: f64 = 0.7;
    let has_room = graph.state_count() < MOST_STATES;
    if graph.has("stored") {
        return false;
    }
    let Unit::State { time_constant: own, .. } = graph.unit("out") else { return false };
    let handed = HANDED * own.value;
    // Behind a low output impedance it does nothing.
    if own.value < 0.05 * scales.conductances.1 * scales.time_constant {
        return false;
    }
    if graph.has("shunt") {
        // That is the branch already.
    } else if has_room {
        let Unit::State { time_constant: own, .. } = graph.unit("out") else { return false };
        own.value -= handed;
        add_shunt(graph, 0.1 * scales.time_constant, handed / (0.1 * scales.time_constant));
    } else {
        return false;
    }
    let mut stored = along_the_swing("out", &scales.stretches, 1.0);
    if let Unit::Map { shape, .. } = &mut stored {
        shape.centre = fixed(1.0);
    }
    graph.insert_before("shunted", [("stored", stored)]);
    graph.terms("shunted")[0].0 = "stored";
    true
}
