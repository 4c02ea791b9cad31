//! A system as a network: its inputs, and then its output, are pins over ground.

use super::delay::Delay;
use super::{Shape, System};
use crate::solve::{Mix, Network, Node, ONE};

/// Not rounded again: the sections' outputs may nearly cancel.
fn sum(terms: impl IntoIterator<Item = (String, f64)>) -> Mix {
    terms.into_iter().filter(|term| term.1 != 0.0).collect()
}

fn numbered<'a>(stem: &'a str, gains: &'a [f64]) -> impl Iterator<Item = (String, f64)> + 'a {
    gains.iter().zip(1..).map(move |(&gain, number)| (format!("{stem}{number}"), gain))
}

/// Add `source`, and the signal `name` that is the same after a delay.
fn add_delayed(network: &mut Network, name: &str, delay: &Delay, source: impl FnOnce(&mut Network, &str)) {
    let after = |passed: usize| {
        if passed == delay.all_passes.len() { name.to_owned() } else { format!("{name}_{passed}") }
    };
    source(network, &after(0));
    for (k, section) in delay.all_passes.iter().enumerate() {
        let (time_constant, loss) = (1.0 / section.omega, 2.0 * section.damping.unwrap_or(1.0));
        let [low, band] = ["low", "band"].map(|part| format!("{}_{part}", after(k)));
        network.add(&low, Node::State { time_constant, rate: sum([(band.clone(), 1.0)]) });
        network.add(
            &band,
            Node::State { time_constant, rate: sum([(after(k), 1.0), (low, -1.0), (band.clone(), -loss)]) },
        );
        network.add(&after(k + 1), Node::Mix(sum([(after(k), 1.0), (band, -2.0 * loss)])));
    }
}

impl System {
    /// The name of a state's signal.
    pub fn state_name(state: usize) -> String {
        format!("x{}", state + 1)
    }

    pub fn network(&self) -> Network {
        let mut network = Network::default();
        for (pin, (scale, delay)) in self.inputs.iter().zip(&self.delays).enumerate() {
            add_delayed(&mut network, &format!("u{}", pin + 1), delay, |network, name| {
                network.sense(name, &[(Some(pin), 1.0 / scale.spread)], -scale.mean / scale.spread);
            });
        }
        for (map, number) in self.maps.iter().zip(1..) {
            let (z, name) = (format!("z{number}"), format!("map{number}"));
            let terms = numbered("x", &map.from_states).chain(numbered("u", &map.from_inputs));
            network.add(&z, Node::Mix(sum(terms.chain([(ONE.to_owned(), map.bias)]))));
            if let Shape::Gaussians { centres, width, weights } = &map.shape {
                let stem = format!("{name}_gaussian");
                for (centre, gaussian) in centres.iter().zip(1..) {
                    let axis = format!("{name}_axis{gaussian}");
                    network.add(
                        &axis,
                        Node::Mix(sum([(z.clone(), 1.0 / width), (ONE.to_owned(), -centre / width)])),
                    );
                    network.add(&format!("{stem}{gaussian}"), Node::Gaussian(vec![axis]));
                }
                network.add(
                    &name,
                    Node::Mix(sum(numbered(&stem, &weights[1..]).chain([(ONE.to_owned(), weights[0])]))),
                );
            }
            map.shape.table().into_iter().for_each(|table| network.map(&name, &z, table));
        }
        for (state, (omega, own, partner, other)) in self.rows().into_iter().enumerate() {
            let mapped: Vec<f64> = self.maps.iter().map(|map| map.to_states[state]).collect();
            let linear = [(Self::state_name(state), own), (Self::state_name(partner), other)];
            let rate =
                sum(linear.into_iter().chain(numbered("u", &self.b[state])).chain(numbered("map", &mapped)));
            network.add(&Self::state_name(state), Node::State { time_constant: 1.0 / omega, rate });
        }
        let mapped: Vec<f64> = self.maps.iter().map(|map| map.to_output).collect();
        let terms = numbered("x", &self.c).chain(numbered("u", &self.d)).chain(numbered("map", &mapped));
        let output = Node::Mix(sum(terms.chain([(ONE.to_owned(), self.offset)])));
        add_delayed(&mut network, "y", &self.delays[self.inputs.len()], |network, name| {
            network.add(name, output)
        });
        network.add(
            "volts",
            Node::Mix(sum([("y".to_owned(), self.output.spread), (ONE.to_owned(), self.output.mean)])),
        );
        network.drive_last_pin("volts", self.inputs.len());
        network
    }
}
