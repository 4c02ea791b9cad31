//! What an amplifier's model can do without, in the order in which that is tried.

use crate::kinds::multiport::ports::EXCESS;
use crate::kinds::multiport::slim::Step;
use crate::kinds::multiport::units::sum;
use crate::pipeline::{FINE_TABLES, Reduction};
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::{ONE, Part};

/// `idle_amperes` is its supply current with no load.
pub fn reductions(idle_amperes: f64) -> Vec<(Reduction, Step)> {
    let (lean, unnoticed) = (Reduction::lean, Reduction::unnoticed);
    let still_limits = Step::Detach { term: "level", from: &["low_gate_level", "high_gate_level"] };
    let other_supplies = &["lower supply", "higher supply", "power-up"];
    vec![
        (
            lean("what it does with both inputs past their range", &["power-up"]),
            Step::Drop(|design| !std::mem::take(&mut design.fringes.fadings).is_empty()),
        ),
        (
            lean("power-up, so that it works on any supply", &["power-up"]),
            Step::Drop(|design| design.fringes.startup.take().is_some()),
        ),
        (lean("phase inversion", &[]), Step::Drop(|design| std::mem::take(&mut design.fringes.inverts))),
        (lean("the junctions from the inputs to the rails", &[]), Step::Unplug(Part::InputJunction)),
        (
            lean("the inputs' coupling to inner nodes", &[]),
            Step::Drop(|design| std::mem::take(&mut design.couples)),
        ),
        (
            lean("how the supply current varies, and the rail that takes what it sinks", &["supply current"]),
            Step::PlainSupply(idle_amperes),
        ),
        (lean("the current from input to input", &[]), Step::Unplug(Part::BetweenInputs)),
        (unnoticed("limits that move with the inputs' level"), still_limits.clone()),
        (
            lean(
                "how the inputs' level moves its limits, and so its delay as a comparator",
                &["Schmitt trigger", "comparator"],
            ),
            still_limits,
        ),
        (unnoticed("the clamps' feedback"), Step::Silence(&["high_overdrive", "low_overdrive"])),
        (unnoticed("the output's admittance along its swing"), Step::Straighten(&["stored", "ro_current"])),
        (
            lean("any other supply: it clips as on the nominal one, even with none", other_supplies)
                .on_one_supply(),
            Step::FixSupply(fix_supply),
        ),
        (
            lean("its inner stage's limits", &[]),
            Step::Straighten(&["inner_drive", "inner_leak", "inner_output"]),
        ),
        (lean("its inner stage", &[]), Step::Silence(&["inner_output", "inner_net", "inner"])),
        (lean("its input stage's second pole", &[]), Step::Bypass { state: "second_lag", follows: "lag" }),
        (lean("its input stage's pole", &[]), Step::Bypass { state: "lag", follows: "pair" }),
        (lean("its output's second pole", &[]), Step::Silence(&["shunted"])),
        (unnoticed("its zero"), Step::Detach { term: "net", from: &["demand"] }),
        (lean("its common-mode gain", &[]), Step::Detach { term: "common", from: &["input", "gate"] }),
        (lean("its input offset", &["input offset"]), Step::Detach { term: ONE, from: &["input"] }),
        (lean("the output's pull on its first stage", &[]), Step::Detach { term: "out", from: &["net"] }),
        (lean("its small terms", &[]), Step::Prune),
        (lean("the end of its wind-up", &[]), Step::Straighten(&["windup", "drive_floor"])),
        (lean("input bias currents", &["input bias current"]), Step::Unplug(Part::InputBias)),
        (lean("input capacitance", &["input capacitance"]), Step::Unplug(Part::InputCapacitance)),
        (FINE_TABLES, Step::Coarsen),
    ]
}

/// On one supply, a single map clips at both rails.
fn fix_supply(graph: &mut Graph) {
    let gain = graph.terms("driven")[0].1.value * graph.terms("low_unclipped")[1].1.value;
    graph.shape("high_clipped").sides[0] = graph.shape("low_clipped").sides[0].clone();
    *graph.unit("driven") = Unit::Mix(vec![("high_drop", Parameter::log(gain))]);
    *graph.unit("high_level") = sum(&[("out", 1.0)]);
    ["low_overdrive", EXCESS].into_iter().for_each(|name| graph.silence(name));
}
