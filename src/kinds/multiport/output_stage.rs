//! Effects of an output stage that has [rails](super::units::add_rails). Each changes little at first, and is kept if refining
//! it pays. The names of the stage's units end in `suffix`.

use super::growth::{Effect, effect};
use super::units::{fixed, sum};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::shape::Shape;

/// A map of an output's voltage that starts as a line. `stretches` has, for each side, the distances at which its slope
/// may change.
pub fn along_the_swing(output: &'static str, stretches: &[Vec<f64>; 2], slope: f64) -> Unit {
    let mut shape = Shape::line(Parameter::log(slope));
    for (side, edges) in stretches.iter().enumerate() {
        shape.bend(side, edges, |x| slope * x, slope);
        shape.sides[side].iter_mut().for_each(|piece| piece.width = fixed(piece.width.value));
    }
    Unit::Map { of: output, shape }
}

/// An output transistor's conductance changes with the voltage across it.
pub fn conductance_along_swing(graph: &Graph, suffix: &str, stretches: &[Vec<f64>; 2]) -> Option<Effect> {
    let [out, demand, drained] = ["out", "demand", "ro_current"].map(|stem| name(&[stem, suffix]));
    effect("output's conductance along its swing", graph, |graph| {
        let Some(term) = graph.terms(demand).iter_mut().find(|term| term.0 == out) else { return false };
        let siemens = -std::mem::replace(term, (drained, fixed(-1.0))).1.value;
        graph.insert_before(demand, [(drained, along_the_swing(out, stretches, siemens))]);
        siemens > 0.0
    })
}

/// A saturating bipolar stage takes its own base current, which cuts the wind-up short.
pub fn anti_windup(graph: &Graph, suffix: &str, span: f64) -> Option<Effect> {
    effect("clamps' feedback", graph, |graph| {
        if ["high_overdrive", "low_overdrive"].iter().any(|stem| graph.has(name(&[stem, suffix]))) {
            return false;
        }
        for side in ["high_", "low_"] {
            let [lost, wanted, clipped] =
                ["overdrive", "unclipped", "clipped"].map(|stem| name(&[side, stem, suffix]));
            graph.insert_before(name(&["current", suffix]), [(lost, sum(&[(wanted, 1.0), (clipped, -1.0)]))]);
            graph.terms(name(&["charge", suffix])).push((lost, Parameter::log(-1.0 / span).optional()));
        }
        true
    })
}

/// The most current that a side gives is any rising curve of the output's distance from its rail, as where only a weak
/// sink takes the output the last of the way. `swing` is how far the output goes on that side.
pub fn headroom(graph: &Graph, suffix: &str, side: usize, swing: f64) -> Option<Effect> {
    let [room, wanted, drop] =
        ["room", "unclipped", "drop"].map(|stem| name(&[["low_", "high_"][side], stem, suffix]));
    let level = name(&[["out", "high_level"][side], suffix]);
    effect(["sinking near the rail", "sourcing near the rail"][side], graph, |graph| {
        let (mut shape, is_new) = (Shape::line(fixed(1.0)), !graph.has(room));
        // An emitter follower gives out a junction's drop short of the rail, whatever the supply.
        let last = (0.8 / swing).min(0.4);
        let shares = [0.3, 1.0 - 1.4 * last, 1.0 - last, 1.0 - 0.7 * last, 1.0 - 0.3 * last];
        shape.bend(side, &shares.map(|share| share * swing), |x| x, 1.0);
        graph.insert_before(wanted, [(room, Unit::Map { of: level, shape })]);
        for reader in [wanted, drop] {
            graph.terms(reader).iter_mut().filter(|term| term.0 == level).for_each(|term| term.0 = room);
        }
        is_new
    })
}
