use proptest::prelude::*;

use super::lower::lower_network;
use super::{Equations, Law, Probe, Sum, Term};
use crate::common::testing::seeded;
use crate::model::{Body, Model};
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, ONE, mix};

/// Each state's rate and each pin's current, at these pin voltages and states.
fn flows(equations: &Equations, pins: &[f64], states: &[f64]) -> Vec<f64> {
    let value = |sum: &Sum, signals: &[f64]| {
        let read = |probe: &Probe| match *probe {
            Probe::Signal(index) => signals[index],
            Probe::Across(plus, minus) => pins[plus] - minus.map_or(0.0, |pin| pins[pin]),
            Probe::Input(index) | Probe::Parameter(index) => equations.inputs[index].given.usual(0.0),
            Probe::Source(_) => unreachable!("a network has no sources"),
        };
        let term = |term: &Term| match term {
            Term::Linear(gain, of) => gain * read(of),
            Term::Table(table, of) => table.at(read(of)),
            Term::Product(gain, a, b) => gain * read(a) * read(b),
            Term::Formula(gain, formula) => gain * formula.at(&read),
            Term::Gaussian(gain, axes) => {
                gain * (-axes.iter().map(|axis| read(axis).powi(2)).sum::<f64>()).exp()
            }
        };
        sum.constant + sum.terms.iter().map(term).sum::<f64>()
    };
    let count = equations.signals.iter().filter(|signal| signal.time_constant.is_some()).count();
    let mut signals = states[..count].to_vec();
    equations.signals[count..].iter().for_each(|signal| signals.push(value(&signal.sum, &signals)));
    let mut currents = vec![0.0; pins.len()];
    for branch in &equations.branches {
        if let Law::Current(sum) = &branch.law {
            branch.from.into_iter().for_each(|pin| currents[pin] += value(sum, &signals));
            branch.to.into_iter().for_each(|pin| currents[pin] -= value(sum, &signals));
        }
    }
    equations.signals[..count].iter().map(|state| value(&state.sum, &signals)).chain(currents).collect()
}

fn saved_networks() -> Vec<Network> {
    let files = std::path::Path::new("fixtures/models").read_dir().unwrap();
    let network = |model: Model| match model.body {
        Body::Network(network) => Some(network),
        Body::System(system) => Some(system.network()),
        Body::Periodic(_) | Body::Linear(_) => None,
    };
    files.filter_map(|file| network(Model::load(&file.unwrap().path()).unwrap())).collect()
}

/// Any signal may read any before it, and a few gains recur, so that terms cancel.
fn any_network() -> impl Strategy<Value = Network> {
    let gain = proptest::sample::select(vec![1.0, -1.0, 0.5, 0.0, 2.3]);
    let signal = (0..5u8, any::<[u8; 2]>(), [gain.clone(), gain.clone(), gain]);
    proptest::collection::vec(signal, 2..14).prop_map(|signals| {
        let (mut network, mut names) = (Network::default(), vec![ONE.to_owned(), "state".to_owned()]);
        for (number, (kind, picks, [p, q, r])) in signals.into_iter().enumerate() {
            let (name, [a, b]) =
                (format!("s{number}"), picks.map(|pick| &names[usize::from(pick) % names.len()]));
            let [plus, minus] = picks.map(|pick| Some(usize::from(pick) % 3));
            match kind {
                0 => network.sense(&name, &[(plus, p), (minus, -p)], r),
                1 => network.map(&name, a, Table::new([(-1.0, p), (0.3 * r, q), (1.0, 0.0), (2.0, r)])),
                2 => network.product(&name, a, b),
                _ => network.add(&name, Node::Mix(mix([(a.as_str(), p), (b.as_str(), q)]))),
            }
            names.push(name);
        }
        let [before, last] = [2, 1].map(|back| names[names.len() - back].as_str());
        network.add("state", Node::State { time_constant: 1.0, rate: mix([(before, 1e5)]) });
        network.connect("out", Some(0), None, Element::Current(mix([(last, 1.0), (before, 0.5)])));
        network
    })
}

fn assert_same(network: &Network, volts: &[f64], states: &[f64]) {
    let plain = lower_network(network);
    let optimised = plain.clone().optimised();
    assert!(optimised.cost() < plain.cost());
    for (wanted, found) in flows(&plain, volts, states).into_iter().zip(flows(&optimised, volts, states)) {
        assert!((found - wanted).abs() <= 1e-8 * wanted.abs() + 1e-11, "{found} for {wanted}");
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn optimising_changes_no_current(network in any_network(), volts in [-3.0..3.0, -3.0..3.0, -3.0..3.0], state in -3.0..3.0) {
        assert_same(&network, &volts, &[state]);
    }
}

#[test]
fn nor_any_of_a_saved_model() {
    let spread = |seed: f64| (1..40).map(|k| 2.0 * (seed * f64::from(k * k)).sin()).collect::<Vec<_>>();
    for network in saved_networks() {
        [0.3, 1.1, 2.9]
            .into_iter()
            .for_each(|seed| assert_same(&network, &spread(seed), &spread(seed + 1.0)));
    }
}

#[test]
fn two_curves_and_a_line_of_one_voltage_are_one_table_on_one_node() {
    let mut network = Network::default();
    network.sense("across", &[(Some(0), 1.0), (Some(1), -1.0)], 0.0);
    network.sense("back", &[(Some(1), 2.0), (Some(0), -2.0)], 1.0);
    let hinge = Table::new([(-2.0, 0.0), (-1.0, 0.0), (0.0, 0.0), (1.0, 1.0)]);
    network.map("up", "across", hinge.clone());
    network.map("down", "back", hinge);
    let current = mix([("up", 1.0), ("down", -1.0), ("across", 0.1)]);
    network.connect("diodes", Some(0), Some(1), Element::Current(current));
    let equations = lower_network(&network).optimised();
    let Law::Current(Sum { terms, .. }) = &equations.branches[0].law else { panic!("{equations:?}") };
    assert!(
        matches!(&terms[..], [Term::Table(table, Probe::Signal(0))] if table.points().len() == 4),
        "{terms:?}"
    );
    assert_eq!(equations.signals.len(), 1);
}
