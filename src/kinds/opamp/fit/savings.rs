//! What an op amp's model can do without, in the order in which that is tried.

use super::structure::fixed;
use crate::pipeline::{FINE_TABLES, Saving};
use crate::solve::ONE;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;

/// How a saving is made.
#[derive(Clone, Copy)]
pub enum Step {
    NoFading,
    NoStartup,
    FixSupply,
    /// Take these units for zero.
    Silence(&'static [&'static str]),
    /// Make lines of these maps.
    Straighten(&'static [&'static str]),
    /// Put what a state follows in its place.
    Bypass {
        state: &'static str,
        follows: &'static str,
    },
    /// Take a term from these sums.
    Detach {
        term: &'static str,
        from: &'static [&'static str],
    },
    Prune,
    /// Leave out the branches whose names end so.
    Unplug(&'static [&'static str]),
    NoInversion,
    PlainCapacitors,
    PlainSupply,
    Coarsen,
}

const STILL_LIMITS: Step = Step::Detach { term: "level", from: &["low_reach", "high_reach"] };
const OTHER_SUPPLIES: &[&str] = &["lower supply", "higher supply", "power-up"];

pub const SAVINGS: [(Saving, Step); 31] = [
    (Saving::lean("what it does with both inputs past their range", &["power-up"]), Step::NoFading),
    (Saving::lean("power-up, so that it is awake on any supply", &["power-up"]), Step::NoStartup),
    (Saving::lean("phase inversion", &[]), Step::NoInversion),
    (Saving::lean("the junctions from the inputs to the rails", &[]), Step::Unplug(&["_rail"])),
    (Saving::lean("the inputs' coupling to inner nodes", &[]), Step::PlainCapacitors),
    (
        Saving::lean(
            "how the supply current varies, and the rail that takes what it sinks",
            &["supply current"],
        ),
        Step::PlainSupply,
    ),
    (
        Saving::lean("the current from input to input", &[]),
        Step::Unplug(&["input_current", "input_resistance"]),
    ),
    (Saving::unnoticed("which input leads the tail"), Step::Silence(&["lead"])),
    (Saving::unnoticed("the offset along the input range"), Step::Silence(&["level_offset"])),
    (Saving::unnoticed("the gain along the input range"), Step::Silence(&["level_gain"])),
    (Saving::unnoticed("the tail current's surge"), Step::Silence(&["surge"])),
    (Saving::unnoticed("limits that move with the inputs' level"), STILL_LIMITS),
    (
        Saving::lean(
            "how the inputs' level moves its limits, and so its delay as a comparator",
            &["Schmitt trigger", "comparator"],
        ),
        STILL_LIMITS,
    ),
    (Saving::unnoticed("the clamps' feedback"), Step::Silence(&["high_lost", "low_lost"])),
    (Saving::unnoticed("the output's admittance along its swing"), Step::Straighten(&["stored", "drained"])),
    (Saving::unnoticed("the weaker output near the rails"), Step::Straighten(&["low_room", "high_room"])),
    (
        Saving::lean("any other supply: it clips as on the nominal one, even with none", OTHER_SUPPLIES)
            .on_one_supply(),
        Step::FixSupply,
    ),
    (
        Saving::lean("its inner stage's limits", &[]),
        Step::Straighten(&["inner_drive", "inner_leak", "inner_output"]),
    ),
    (Saving::lean("its inner stage", &[]), Step::Silence(&["inner_output", "inner_net", "inner"])),
    (
        Saving::lean("its input stage's second pole", &[]),
        Step::Bypass { state: "second_lag", follows: "lag" },
    ),
    (Saving::lean("its input stage's pole", &[]), Step::Bypass { state: "lag", follows: "pair" }),
    (Saving::lean("its output's second pole", &[]), Step::Silence(&["shunted"])),
    (Saving::unnoticed("its zero"), Step::Detach { term: "net", from: &["demand"] }),
    (Saving::lean("its common-mode gain", &[]), Step::Detach { term: "common", from: &["input", "gate"] }),
    (Saving::lean("its input offset", &["input offset"]), Step::Detach { term: ONE, from: &["input"] }),
    (Saving::lean("the output's pull on its first stage", &[]), Step::Detach { term: "out", from: &["net"] }),
    (Saving::lean("its small terms", &[]), Step::Prune),
    (Saving::lean("the end of its wind-up", &[]), Step::Straighten(&["windup"])),
    (Saving::lean("input bias currents", &["input bias current"]), Step::Unplug(&["_bias"])),
    (
        Saving::lean("input capacitance", &["input capacitance"]),
        Step::Unplug(&["input_capacitance", "plus_capacitance", "minus_capacitance"]),
    ),
    (FINE_TABLES, Step::Coarsen),
];

impl Step {
    /// Make a step that is on the graph. Returns whether that had anything for it.
    pub fn change(self, graph: &mut Graph) -> bool {
        let present = |names: &[&'static str], graph: &Graph| {
            names.iter().copied().filter(|name| graph.has(name)).collect::<Vec<_>>()
        };
        let before = graph.parameters().len();
        match self {
            Self::FixSupply => fix_supply(graph),
            Self::Silence(names) => present(names, graph).into_iter().for_each(|name| graph.silence(name)),
            Self::Straighten(names) => {
                present(names, graph)
                    .into_iter()
                    .for_each(|name| graph.shape(name).sides = Default::default());
            }
            Self::Bypass { state, follows } if graph.has(state) && graph.has(follows) => {
                graph.redirect(state, follows, &[]);
            }
            Self::Detach { term, from } => {
                present(from, graph)
                    .into_iter()
                    .for_each(|name| graph.terms(name).retain(|own| own.0 != term));
            }
            _ => return false,
        }
        graph.tidy();
        graph.parameters().len() < before
    }
}

/// On one supply, a single map clips at both rails.
fn fix_supply(graph: &mut Graph) {
    let gain = graph.terms("driven")[0].1.value * graph.terms("low_wanted")[1].1.value;
    graph.shape("high_clipped").sides[0] = graph.shape("low_clipped").sides[0].clone();
    *graph.unit("driven") = Unit::Mix(vec![("high_drop", Parameter::log(gain))]);
    *graph.unit("high_level") = Unit::Mix(vec![("out", fixed(1.0))]);
    ["low_lost", "excess"].into_iter().for_each(|name| graph.silence(name));
}
