//! A linear model as a network of states and linear sources.
//!
//! At a port with the reference resistance `R`, the voltage is the sum of an incident wave and a reflected one,
//! `v = a + b`, and the current is `(v - 2 b) / R`. Each incident wave drives its own copy of the sections.

use super::{Form, Linear};
use crate::solve::poles::{Section, placed};
use crate::solve::{Element, Mix, Network, Node};

/// A reflected wave is on both sides of its own equation, so it is a state, this many times as fast as the fastest pole.
/// That is a low-pass filter on all S parameters alike, which cannot add gain.
const PROMPT: f64 = 1e9;

/// Passivity rests on more digits than [`crate::solve::mix`] keeps.
fn exact(terms: impl IntoIterator<Item = (String, f64)>) -> Mix {
    terms.into_iter().filter(|term| term.1 != 0.0).collect()
}

fn state(input: usize, index: usize) -> String {
    format!("x{}_{}", input + 1, index + 1)
}

/// The gain into a section, at which its states peak at about the size of its input.
fn drive(section: Section) -> f64 {
    section.damping.map_or(1.0, |damping| (2.0 * damping).min(1.0))
}

impl Linear {
    fn add_states(&self, network: &mut Network, input: usize, signal: &str) {
        let entries = || self.response.gains.iter().skip(input).step_by(self.form.inputs());
        let is_read = |&(first, section): &(usize, Section)| {
            entries().any(|gains| gains[first..][..section.order()].iter().any(|&gain| gain != 0.0))
        };
        for (first, section) in placed(&self.response.sections).filter(is_read) {
            let (low_pass, band_pass) = (state(input, first), state(input, first + 1));
            let mut add = |name: &str, rate| {
                network.add(name, Node::State { time_constant: 1.0 / section.omega, rate })
            };
            let error = [(signal.to_owned(), drive(section)), (low_pass.clone(), -1.0)];
            match section.damping {
                None => add(&low_pass, exact(error)),
                Some(damping) => {
                    add(&low_pass, exact([(band_pass.clone(), 1.0)]));
                    add(&band_pass, exact(error.into_iter().chain([(band_pass.clone(), -2.0 * damping)])));
                }
            }
        }
    }

    /// The terms of an output, from the states of all inputs and from those inputs' `signals`.
    fn terms(&self, output: usize, signals: &[String]) -> Vec<(String, f64)> {
        let mut terms = Vec::new();
        for (input, signal) in signals.iter().enumerate() {
            let gains = &self.response.gains[output * signals.len() + input];
            for (first, section) in placed(&self.response.sections) {
                terms.extend(
                    (first..first + section.order()).map(|k| (state(input, k), gains[k] / drive(section))),
                );
            }
            terms.push((signal.clone(), gains[gains.len() - 1]));
        }
        terms
    }

    pub fn network(&self) -> Network {
        let (mut network, ohms) = (Network::default(), self.form.references());
        if let Form::Transfer { outputs } = self.form {
            let (input, names) =
                (["u".to_owned()], (1..=outputs).map(|number| format!("y{number}")).collect::<Vec<_>>());
            network.sense(&input[0], &[(Some(0), 1.0)], 0.0);
            self.add_states(&mut network, 0, &input[0]);
            names
                .iter()
                .enumerate()
                .for_each(|(k, name)| network.add(name, Node::Mix(exact(self.terms(k, &input)))));
            network.drive_last_pins(&names.iter().map(String::as_str).collect::<Vec<_>>(), 1);
            return network;
        }
        let named = |stem: &str| (1..=ohms.len()).map(|number| format!("{stem}{number}")).collect::<Vec<_>>();
        let [volts, incident, reflected, resistors, sources] =
            ["volts", "incident", "reflected", "reference", "port"].map(named);
        for (port, &resistance) in ohms.iter().enumerate() {
            let (pin, reference) = (Some(port), Some(ohms.len()));
            network.sense(&volts[port], &[(pin, 1.0), (reference, -1.0)], 0.0);
            network.add(
                &incident[port],
                Node::Mix(exact([(volts[port].clone(), 1.0), (reflected[port].clone(), -1.0)])),
            );
            self.add_states(&mut network, port, &incident[port]);
            // S parameters relate waves of power, and these are waves of voltage.
            let per_input = self.response.order() + 1;
            let terms = self.terms(port, &incident).into_iter().enumerate();
            let terms =
                terms.map(|(k, (name, gain))| (name, gain * (resistance / ohms[k / per_input]).sqrt()));
            let rate = exact(terms.chain([(reflected[port].clone(), -1.0)]));
            network.add(
                &reflected[port],
                Node::State { time_constant: 1.0 / (PROMPT * self.response.span().1), rate },
            );
            network.connect(&resistors[port], pin, reference, Element::Ohms(resistance));
            let current = exact([(reflected[port].clone(), -2.0 / resistance)]);
            network.connect(&sources[port], pin, reference, Element::Current(current));
        }
        network
    }
}
