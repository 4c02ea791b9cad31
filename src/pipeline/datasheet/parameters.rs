//! The instance parameters of a block with two inputs, with which a user can run a Monte Carlo.

use crate::bench::Role;
use crate::model::Model;
use crate::solve::{Element, Mix, Network, Node, ONE, Part, mix};

const OFFSET: &str = "vos";
const BIAS: &str = "ib";

/// Neither takes the name of a pin, or of one of the circuit's own parameters.
pub fn add(network: &mut Network, model: &Model) {
    let Some(plus) = model.pins.iter().position(|pin| pin.role == Role::InPlus) else { return };
    let names =
        || model.pins.iter().map(|pin| &pin.name).chain(model.origin.fixed.iter().map(|found| &found.0));
    let mut declare = |word: &str, default: f64, meaning: &str| {
        let name = [word.to_owned(), format!("model_{word}")]
            .into_iter()
            .find(|name| names().all(|other| !other.eq_ignore_ascii_case(name)))?;
        network.add_first(&name, Node::Parameter { default, meaning: meaning.to_owned() });
        Some(name)
    };
    let bias = declare(BIAS, 1.0, "multiplies the inputs' bias currents");
    if let Some(offset) = declare(OFFSET, 0.0, "volts of offset, added to those of in+") {
        add_offset(network, &offset, plus, model);
    }
    bias.inspect(|bias| scale_bias(network, bias));
}

/// To the inputs' difference where that is sensed, and else to the input itself.
fn add_offset(network: &mut Network, offset: &str, plus: usize, model: &Model) {
    let weight = |node: &Node, pin: usize| match node {
        Node::Sense(sense) => sense.pins.iter().find(|found| found.0 == pin).map_or(0.0, |found| found.1),
        _ => 0.0,
    };
    let minus = model.pins.iter().position(|pin| pin.role == Role::InMinus).unwrap_or(plus);
    let difference = network.signals.iter().find(|(_, node)| weight(node, plus) * weight(node, minus) < 0.0);
    let Some((name, node)) =
        difference.or(network.signals.iter().find(|(_, node)| weight(node, plus) != 0.0)).cloned()
    else {
        return;
    };
    network.offset(&name, "with_offset", mix([(offset, weight(&node, plus))]));
}

fn scale_bias(network: &mut Network, bias: &str) {
    for at in 0..network.branches.len() {
        let branch = &network.branches[at];
        let Element::Current(terms) = branch.element.clone() else { continue };
        if branch.part != Some(Part::InputBias) {
            continue;
        }
        let scaled = |(k, (source, gain)): (usize, (String, f64))| {
            if source == ONE {
                return (bias.to_owned(), gain);
            }
            let name = format!("bias{at}_{k}");
            network.product(&name, &source, bias);
            (name, gain)
        };
        let terms: Mix = terms.into_iter().enumerate().map(scaled).collect();
        network.branches[at].element = Element::Current(terms);
    }
}
