//! Connects the fitted equations to the pins.

use super::capacitance;
use super::pins::connect_pins;
use super::startup::starvation;
use super::structure::Scales;
use crate::bench::{Rails, Role};
use crate::common::units::round_to;
use crate::kinds::opamp::{Part, Training};
use crate::solve::graph::{Graph, Unit};
use crate::solve::{Element, Network, Node, SAVED_DIGITS};

/// A network that so far senses `difference`, `common`, `excess` and `out`, referred to the
/// negative supply pin and zero at the part's centre level.
pub fn senses(part: &Part) -> Network {
    let Rails { positive, negative } = part.rails;
    let [plus, minus, out] = [Role::InPlus, Role::InMinus, Role::Out].map(|role| part.harness.pin(role));
    let rest = part.centre() + part.harness.span() / 2.0;
    let mut network = Network::default();
    network.sense("difference", &[(plus, 1.0), (minus, -1.0)], 0.0);
    network.sense("common", &[(plus, 0.5), (minus, 0.5), (negative, -1.0)], -rest);
    network.sense("excess", &[(positive, 1.0), (negative, -1.0)], -part.harness.span());
    network.sense("out", &[(out, 1.0), (negative, -1.0)], -rest);
    network
}

/// With `couples`, the inputs' charge may follow inner signals.
pub fn network(graph: &Graph, couples: bool, part: &Part, training: &Training, scales: &Scales) -> Network {
    let (mut network, mut own) = (Network { duties: graph.duties(), ..senses(part) }, graph.clone());
    let out = part.harness.pin(Role::Out);
    for (name, unit) in &graph.units {
        match (*name, unit) {
            // The output's state is the pin's own voltage.
            ("out", Unit::State { time_constant, .. }) => {
                let farads =
                    round_to((time_constant.value + scales.least_capacitance) * scales.current, SAVED_DIGITS);
                network.connect("output_capacitance", out, part.rails.negative, Element::Farads(farads));
            }
            // A table takes a simulator far longer than its knots do, so a chain of maps becomes one.
            ("starved", _) => network.map(name, "excess", starvation(&mut own, scales)),
            ("level_gain", Unit::Map { shape, .. }) => {
                network.map(name, "level", own.shape("level_curve").table().at_least(shape.corners()[0].1))
            }
            _ => network.signals.extend(unit.node().map(|node: Node| ((*name).to_owned(), node))),
        }
    }
    capacitance::connect(&mut network, couples.then_some(graph), part, training, scales);
    connect_pins(&mut network, part, training, scales);
    network
}
