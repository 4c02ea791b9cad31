//! What a model's file leaves out, where its dialect or a user's template cannot say it.

use crate::model::{Body, Model};
use crate::solve::{Element, Network, Node, ONE, mix};

/// What came after the first templates. Each is written only by templates that name its variable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::AsRefStr, strum::EnumMessage, strum::VariantArray)]
pub enum Feature {
    #[strum(serialize = "instance_parameters", message = "instance parameters")]
    Parameters,
    #[strum(serialize = "temperature_inputs", message = "temperature")]
    Temperature,
    #[strum(serialize = "noise_sources", message = "noise")]
    Noise,
    #[strum(serialize = "charge_branches", message = "the fastest changes of its charges")]
    Charge,
    #[strum(serialize = "fixed_parameters", message = "the circuit's own parameters")]
    Fixed,
    #[strum(serialize = "resting_inputs", message = "a start with its inputs away from rest")]
    Resting,
}

/// In place of the mark of an operating point: enough to give one, and too little to matter soon after.
const FAINT: f64 = 1e-4;

/// Each charge follows its signal through a state.
fn delay_charges(network: &mut Network) {
    for branch in &mut network.branches {
        let Element::Charge { of, coulombs, lag } = &branch.element else { continue };
        let held = format!("{}_held", branch.name);
        let flow = |gain: f64| mix([(of.as_str(), gain), (held.as_str(), -gain)]);
        network.signals.push((held.clone(), Node::State { time_constant: *lag, rate: flow(1.0) }));
        branch.element = Element::Current(flow(coulombs / lag));
    }
}

/// `model` without a feature, and saying so; none if it does not have it.
pub fn without(model: &Model, feature: Feature) -> Option<Model> {
    let whole = match &model.body {
        Body::Network(network) => network,
        Body::System(system) => &system.network(),
        Body::Periodic(_) | Body::Linear(_) => return None,
    };
    let mut network = whole.clone();
    for (_, node) in &mut network.signals {
        *node = Node::Mix(match (feature, &*node) {
            (Feature::Parameters, &Node::Parameter { default: value, .. })
            | (Feature::Temperature, &Node::Temperature { nominal: value }) => mix([(ONE, value)]),
            (Feature::Noise, Node::Noise { .. }) => mix([]),
            (Feature::Resting, Node::Resting { .. }) => mix([(ONE, FAINT)]),
            _ => continue,
        });
    }
    if feature == Feature::Charge {
        delay_charges(&mut network);
    }
    let mut origin = model.origin.clone();
    origin.fixed.retain(|_| feature != Feature::Fixed);
    let left_out = format!("in this file, {}", strum::EnumMessage::get_message(&feature)?);
    (network != *whole || origin != model.origin).then(|| Model {
        origin,
        body: Body::Network(network),
        not_modelled: model.not_modelled.iter().cloned().chain([left_out]).collect(),
        ..model.clone()
    })
}
