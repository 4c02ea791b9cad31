//! Connects a fitted graph, and the currents of the other pins, to a block's pins.
//!
//! Each of the graph's signals is saved as its change from rest. A simulator's first guess is zero at every node, so its
//! first step is then that of the working block, and not of one whose products are all dead.

use std::collections::HashMap;

use super::currents::{Currents, Term};
use super::ports::{EXCESS, Port, Ports};
use super::record::Record;
use crate::bench::Role;
use crate::common::units::round_to;
use crate::solve::graph::{Graph, Unit};
use crate::solve::program::Program;
use crate::solve::table::Table;
use crate::solve::{Element, Mix, Network, Node, ONE, SAVED_DIGITS, mix};

/// Every pin has a DC path, and every signal pin some capacitance.
const LEAK_OHMS: f64 = 1e12;
const LEAST_FARADS: f64 = 1e-15;
/// A fed pin is taken to drop at least this many volts.
const LEAST_DROP: f64 = 1e-3;

struct Wiring<'a> {
    ports: &'a Ports,
    graph: &'a Graph,
    network: Network,
    /// Each signal's value at rest.
    rests: HashMap<&'a str, f64>,
}

/// With `starts_as_swept`, rest is where the first sweep starts, and not the graph's origin.
pub fn network(ports: &Ports, graph: &Graph, records: &[Record], starts_as_swept: bool) -> Network {
    let graph = &graph.untwinned();
    let (program, currents) = (Program::new(graph), Currents::new(ports, graph, records));
    let values = currents.first_values().filter(|_| starts_as_swept);
    let values = values.unwrap_or_else(|| program.origin(program.state_count()).values.split_off(1));
    let rests = graph.units.iter().map(|unit| unit.0).zip(values).chain([(ONE, 1.0)]).collect();
    let mut wiring =
        Wiring { ports, graph, network: Network { duties: graph.duties(), ..Network::default() }, rests };
    ports.all().for_each(|port| wiring.sense(port.name, port, -port.rest - wiring.rest(port.name)));
    wiring.add_graph();
    for (place, port) in ports.inputs.iter().enumerate() {
        wiring.connect_input(port, &currents.of(place));
    }
    wiring.connect_idle_pins();
    wiring.network.trim();
    wiring.network
}

impl Wiring<'_> {
    fn sense(&mut self, name: &str, port: &Port, constant: f64) {
        let Ports { sign, reference, .. } = *self.ports;
        self.network.sense(name, &[(Some(port.pin), sign), (reference, -sign)], round_to(constant, 12));
    }

    fn has(&self, name: &str) -> bool {
        self.network.signals.iter().any(|signal| signal.0 == name)
    }

    fn rest(&self, signal: &str) -> f64 {
        self.rests.get(signal).copied().unwrap_or(0.0)
    }

    /// A sum of whole signals in terms of their changes, less `level`.
    fn restored(&self, mut sum: Mix, level: f64) -> Mix {
        let constant = sum.iter().map(|(signal, gain)| gain * self.rest(signal)).sum::<f64>() - level;
        sum.insert(ONE.to_owned(), constant);
        sum.retain(|_, gain| *gain != 0.0);
        sum
    }

    /// The change of a product, less `level` from its rest.
    fn add_product(&mut self, name: &str, [a, b]: [&str; 2], level: f64) {
        let (both, rests) = (format!("{name}_both"), [a, b].map(|factor| self.rest(factor)));
        self.network.product(&both, a, b);
        let mut sum = Mix::from([(both, 1.0), (ONE.to_owned(), rests[0] * rests[1] - level)]);
        [(a, rests[1]), (b, rests[0])]
            .into_iter()
            .for_each(|(factor, gain)| *sum.entry(factor.to_owned()).or_default() += gain);
        sum.retain(|_, gain| *gain != 0.0);
        self.network.add(name, Node::Mix(sum));
    }

    fn add_graph(&mut self) {
        let ports = self.ports;
        for (name, unit) in &self.graph.units {
            let level = self.rest(name);
            match (ports.outputs.iter().find(|port| port.name == *name), unit.node()) {
                // An output's state is the pin's own voltage.
                (Some(port), Some(Node::State { time_constant, .. })) => {
                    let (pin, suffix) = (Some(port.pin), port.suffix());
                    let farads = round_to(time_constant * ports.amperes, SAVED_DIGITS).max(LEAST_FARADS);
                    let current = self.restored(
                        mix([(format!("current{suffix}").as_str(), ports.sign * ports.amperes)]),
                        0.0,
                    );
                    self.network.connect(
                        &format!("{name}_capacitance"),
                        pin,
                        ports.reference,
                        Element::Farads(farads),
                    );
                    self.network.connect(
                        &format!("output{suffix}"),
                        ports.reference,
                        pin,
                        Element::Current(current),
                    );
                }
                (_, Some(Node::State { time_constant, rate })) => {
                    self.network.add(name, Node::State { time_constant, rate: self.restored(rate, 0.0) });
                }
                (_, Some(Node::Mix(mut sum))) => {
                    sum.remove(ONE);
                    self.network.add(name, Node::Mix(sum));
                }
                (_, Some(Node::Map { of, table })) => {
                    let from = self.rest(&of);
                    self.network.map(name, &of, table.transform(|x, y| (x - from, y - level)));
                }
                (_, Some(Node::Product(a, b))) => self.add_product(name, [&a, &b], level),
                _ => {}
            }
        }
    }

    /// The signal of a term that is no charge and no inner signal.
    fn signal(&mut self, term: Term) -> Option<String> {
        let ports = self.ports;
        match term {
            Term::Steady => Some(if self.graph.has("awake") { "awake" } else { ONE }.to_owned()),
            Term::Volts(place) => {
                let port = ports.all().nth(place)?;
                let name = format!("{}_volts", port.name);
                (!self.has(&name)).then(|| self.sense(&name, port, 0.0));
                Some(name)
            }
            Term::Current(output) => Some(format!("current{}", ports.outputs[output].suffix())),
            Term::Sourced(output) => {
                let [name, of] =
                    ["sourced", "current"].map(|stem| format!("{stem}{}", ports.outputs[output].suffix()));
                let level = self.rest(&of);
                let rectifier =
                    Table::new([(-1.0, 0.0), (0.0, 0.0), (1.0, 1.0)].map(|(x, y)| (x - level, y)));
                (!self.has(&name)).then(|| self.network.map(&name, &of, rectifier));
                Some(name)
            }
            Term::Inner(_) | Term::Capacitor(_) | Term::Rate(_) => None,
        }
    }

    fn connect_input(&mut self, port: &Port, terms: &[(Term, f64)]) {
        let (ports, name, pin) = (self.ports, port.name, Some(port.pin));
        let (mut current, mut inner, mut of_charge) = (Mix::new(), Mix::new(), Mix::new());
        let add = |sum: &mut Mix, signal: &str, gain: f64| *sum.entry(signal.to_owned()).or_default() += gain;
        for &(term, gain) in terms {
            match term {
                Term::Inner(signal) => add(&mut inner, signal, gain),
                Term::Rate(state) => {
                    let Unit::State { time_constant, rate } = &self.graph.units[self.graph.position(state)].1
                    else {
                        continue;
                    };
                    rate.iter().for_each(|term| {
                        add(&mut of_charge, term.0, gain * term.1.value / time_constant.value)
                    });
                }
                Term::Capacitor(Some(place)) => {
                    // Another input has a fit of its own, so each gives half.
                    let share = if place < ports.inputs.len() { 0.5 } else { 1.0 };
                    let (Some(other), farads) =
                        (ports.all().nth(place), Element::Farads(round_to(share * gain, 4)))
                    else {
                        continue;
                    };
                    self.network.connect(&format!("{name}_to_{}", other.name), pin, Some(other.pin), farads);
                }
                Term::Capacitor(None) => {
                    let farads = Element::Farads(round_to(gain, 4).max(LEAST_FARADS));
                    self.network.connect(&format!("{name}_capacitance"), pin, ports.reference, farads);
                }
                _ => self.signal(term).iter().for_each(|signal| add(&mut current, signal, gain)),
            }
        }
        if let Some(size) = inner.values().map(|gain| gain.abs()).reduce(f64::max).filter(|&size| size > 0.0)
        {
            let [share, mut signal] = ["share", "drawn"].map(|stem| format!("{name}_{stem}"));
            let sum = mix(inner.iter().map(|(name, gain)| (name.as_str(), gain / size)));
            let mut sum = self.restored(sum, 0.0);
            let level = sum.remove(ONE).unwrap_or(0.0);
            self.network.add(&share, Node::Mix(sum));
            match self.graph.has("awake") {
                true => self.add_product(&signal, ["awake", &share], 0.0),
                false => signal = share,
            }
            add(&mut current, &signal, size);
            self.signal(Term::Steady).iter().for_each(|steady| add(&mut current, steady, size * level));
        }
        let steady = match ports.harness.pins[port.pin].role {
            _ if name == EXCESS => "supply".to_owned(),
            Role::InPlus | Role::InMinus => format!("{name}_bias"),
            _ => format!("{name}_pin"),
        };
        for (branch, terms) in [(steady, current), (format!("{name}_coupling"), of_charge)] {
            let current =
                self.restored(mix(terms.iter().map(|(name, gain)| (name.as_str(), ports.sign * gain))), 0.0);
            if !current.is_empty() {
                self.network.connect(&branch, pin, ports.reference, Element::Current(current));
            }
        }
    }

    /// A fed pin shows the resistance that gives its voltage.
    fn connect_idle_pins(&mut self) {
        let ports = self.ports;
        let supply = ports.input(EXCESS).map(|port| (Some(port.pin), ports.absolute(port.rest)));
        for (pin, found) in ports.harness.pins.iter().enumerate() {
            let (rail, ohms) = match (found.role, ports.fed.iter().find(|fed| fed.0 == pin)) {
                (Role::Amperes(amperes), Some((_, volts))) if amperes != 0.0 => {
                    let below = (ports.reference, ports.base);
                    let (rail, level) = supply.filter(|_| amperes * ports.sign < 0.0).unwrap_or(below);
                    (rail, round_to((volts - level).abs().max(LEAST_DROP) / amperes.abs(), 4))
                }
                _ => (ports.reference, LEAK_OHMS),
            };
            self.network.connect(&format!("leak{}", pin + 1), Some(pin), rail, Element::Ohms(ohms));
        }
    }
}
