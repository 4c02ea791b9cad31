//! A first guess for a class-B output, as in single-supply bipolar parts. One follower idles on a
//! weak current source, and the other starts only once the drive has crossed a gap. Refinement
//! does not find such a gap by itself.

use super::Scales;
use crate::kinds::multiport::units::{fixed, saturate, stop};
use crate::solve::ONE;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::shape::{Piece, Shape};

/// In volts: the thermal voltage, a junction's drop, and the drive that takes a follower to its limit.
const THERMAL: f64 = 0.026;
const JUNCTION: f64 = 0.62;
const FULL_DRIVE: f64 = 0.9;

/// The current at which a follower has the output's conductance.
fn idle(scales: &Scales) -> f64 {
    THERMAL * scales.conductances.1
}

/// Whether the output gives far more than it can be idling at.
pub fn is_likely(scales: &Scales) -> bool {
    scales.span > 4.0 * JUNCTION && scales.current_limits.iter().all(|&limit| limit > 50.0 * idle(scales))
}

/// `graph` has its limits. It gets a gap on the sinking side.
pub fn add_gap(graph: &mut Graph, scales: &Scales) {
    let ([sinking, sourcing], gap) = (scales.current_limits, 2.0 * JUNCTION);
    let idle = THERMAL * graph.shape("drive").centre.value;
    let law = |x: f64| {
        idle * (1.0 - (-x / THERMAL).exp() + 0.05 * x) + sinking * ((x - gap).max(0.0) / FULL_DRIVE).powi(2)
    };
    let knots = [0.3 * THERMAL, 2.5 * THERMAL, gap, gap + 0.04, gap + 0.12, gap + 0.35, gap + FULL_DRIVE];
    graph.shape("drive").bend(0, &knots, law, 0.01 * sinking);
    stop(graph.shape("windup"), 0, gap + FULL_DRIVE, 1.0);
    saturate(graph.shape("drive"), 1, FULL_DRIVE, sourcing);
    stop(graph.shape("windup"), 1, FULL_DRIVE, 1.0);
    add_floor(graph, scales.rest);
    if scales.rest - scales.swing[0] < JUNCTION / 2.0 {
        add_weak_sink(graph, scales, idle);
    }
}

/// The node that drives the followers lies two junctions above the output, and cannot fall below the negative rail. So near
/// that rail there is less of the gap to cross. `rest` is the output's height over the rail.
fn add_floor(graph: &mut Graph, rest: f64) {
    let mut floor = Shape::line(fixed(0.0));
    floor.sides[0] =
        vec![Piece { width: Parameter::log(rest + 2.0 * JUNCTION), slope: Parameter::log(2.0 / JUNCTION) }];
    let level = Unit::Mix(vec![("gate", fixed(1.0)), ("out", fixed(1.0))]);
    graph.insert_before(
        "net",
        [("drive_level", level), ("drive_floor", Unit::Map { of: "drive_level", shape: floor })],
    );
    graph.terms("net").push(("drive_floor", fixed(-1.0)));
}

/// The most that the output sinks is a curve of its height over its lowest level: the idle current
/// up to a junction's drop, and then the follower's.
fn add_weak_sink(graph: &mut Graph, scales: &Scales, idle: f64) {
    let resistance = 1.0 / graph.terms("driven")[0].1.value;
    let weak = idle * resistance;
    let mut room = Shape::line(Parameter::log(weak / (3.0 * THERMAL)));
    let law = |x: f64| weak * (1.0 + 0.1 * x) + 0.25 * (x - JUNCTION + 0.1).max(0.0).powi(2) / JUNCTION;
    room.bend(1, &[3.0 * THERMAL, JUNCTION - 0.1, JUNCTION, JUNCTION + 0.15, 2.0 * JUNCTION], law, 1.0);
    let mut clip = Shape::line(fixed(1.0));
    clip.sides[0] = vec![Piece { width: fixed(0.01 * weak), slope: fixed(0.0) }];
    let height = Unit::Mix(vec![("out", fixed(1.0)), (ONE, Parameter::linear(scales.swing[0], 0.05))]);
    graph.insert_before(
        "low_unclipped",
        [("low_level", height), ("low_room", Unit::Map { of: "low_level", shape: room })],
    );
    *graph.shape("low_clipped") = clip;
    for reader in ["low_unclipped", "low_drop"] {
        graph.terms(reader).iter_mut().filter(|term| term.0 == "out").for_each(|term| term.0 = "low_room");
    }
}
