//! A model's network to equations: a signal for each of its own, which the optimiser then thins out.

use std::collections::HashMap;

use super::timed::{Repetition, lower_periodic};
use super::{Branch, Equations, Given, Input, Law, Probe, Signal, Sum, Term};
use crate::model::{Body, Model};
use crate::solve::{Element, Mix, Network, Node, ONE};

/// Both sides of a state's equation are scaled to currents of about this many amperes, as on
/// the inner nodes of a real part. Simulators find a hard operating point by loading every node
/// with a conductance that they then take away; that only helps if it lowers the gain.
const STATE_SCALE: f64 = 1e-5;

/// A linear model's operating point is easy. Its states carry the currents of a 50 ohm line instead, which keeps
/// their charges above a simulator's tolerance and their pivots on its matrix's diagonal.
const LINEAR_STATE_SCALE: f64 = 0.02;

pub fn lower(model: &Model, repetition: Repetition) -> Equations {
    match &model.body {
        Body::Network(network) => lower_network(network).optimised(),
        Body::System(system) => lower_network(&system.network()).optimised(),
        Body::Linear(linear) => lower_scaled(&linear.network(), LINEAR_STATE_SCALE).tidied(),
        Body::Periodic(source) => lower_periodic(source, repetition),
    }
}

pub(super) fn lower_network(network: &Network) -> Equations {
    lower_scaled(network, STATE_SCALE)
}

fn lower_scaled(network: &Network, state_scale: f64) -> Equations {
    let one = (ONE.to_owned(), Node::Mix(Mix::from([(ONE.to_owned(), 1.0)])));
    let mut signals: Vec<_> = [&one].into_iter().chain(&network.signals).collect();
    signals.sort_by_key(|signal| !matches!(signal.1, Node::State { .. }));
    let index: HashMap<&str, usize> = signals.iter().map(|signal| signal.0.as_str()).zip(0..).collect();
    let probe = |name: &String| Probe::Signal(index[name.as_str()]);
    let mix = |mix: &Mix, scale: f64| {
        let terms = mix.iter().filter(|term| term.0 != ONE);
        Sum {
            constant: scale * mix.get(ONE).unwrap_or(&0.0),
            terms: terms.map(|(name, gain)| Term::Linear(scale * gain, probe(name))).collect(),
        }
    };
    let mut equations = Equations::default();
    for (name, node) in signals {
        let mut input = |given| {
            equations.inputs.push(Input { name: name.clone(), given });
            let probe =
                if matches!(given, Given::Parameter { .. }) { Probe::Parameter } else { Probe::Input };
            Term::Linear(1.0, probe(equations.inputs.len() - 1)).into()
        };
        let sum = match node {
            Node::State { rate, .. } => mix(rate, state_scale),
            Node::Mix(terms) => mix(terms, 1.0),
            Node::Sense(sense) => Sum {
                constant: sense.constant,
                terms: sense
                    .pins
                    .iter()
                    .map(|&(pin, gain)| Term::Linear(gain, Probe::Across(pin, None)))
                    .collect(),
            },
            Node::Map { of, table } => Term::Table(table.clone(), probe(of)).into(),
            Node::Product(a, b) => Term::Product(1.0, probe(a), probe(b)).into(),
            Node::Gaussian(axes) => Term::Gaussian(1.0, axes.iter().map(probe).collect()).into(),
            Node::Formula(formula) => Term::Formula(1.0, formula.with_inputs(&probe)).into(),
            &Node::Parameter { default, .. } => input(Given::Parameter { default }),
            &Node::Temperature { nominal } => input(Given::Temperature { nominal }),
            &Node::Resting { seconds } => input(Given::Resting { seconds }),
            &Node::Noise { density, corner } => input(Given::Noise { density, corner }),
        };
        let time_constant = if let Node::State { time_constant, .. } = node {
            Some(state_scale * time_constant)
        } else {
            None
        };
        equations.signals.push(Signal { name: name.clone(), time_constant, sum });
    }
    for branch in &network.branches {
        let law = match &branch.element {
            Element::Current(terms) => Law::Current(mix(terms, 1.0)),
            Element::Farads(farads) => Law::Farads(*farads),
            Element::Ohms(ohms) => Law::Ohms(*ohms),
            Element::Charge { of, coulombs } => Law::Charge(*coulombs, index[of.as_str()]),
        };
        equations.branches.push(Branch { name: branch.name.clone(), from: branch.from, to: branch.to, law });
    }
    equations
}
