//! Connects a fitted graph, and the currents of the other pins, to a block's pins.
//!
//! Each of the graph's signals is saved as its change from rest. A simulator's first guess is zero at every node, so its
//! first step is then that of the working block, and not of one whose products are all dead.

use std::collections::HashMap;

use super::amplifier::Inputs;
use super::currents::{Currents, Term, beyond};
use super::ports::{EXCESS, LEAK_OHMS, Port, Ports};
use super::record::Record;
use crate::bench::Role;
use crate::common::units::round_to;
use crate::solve::graph::{Graph, Unit};
use crate::solve::program::Program;
use crate::solve::table::Table;
use crate::solve::{Duty, Element, Mix, Network, Node, ONE, Part, SAVED_DIGITS, mix};

/// Every signal pin has some capacitance.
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

/// With `starts_as_swept`, rest is where the first sweep starts, and not the graph's origin. An amplifier's `inputs` wire
/// its input pair.
pub fn network(
    ports: &Ports,
    graph: &Graph,
    records: &[Record],
    starts_as_swept: bool,
    inputs: Option<&Inputs>,
) -> Network {
    let graph = &graph.untwinned();
    let (program, currents) =
        (Program::new(graph), Currents::new(ports, graph, inputs.map(|own| &own.survey.scales), records));
    let values = currents.first_values().filter(|_| starts_as_swept);
    let values = values.unwrap_or_else(|| program.origin(program.state_count()).values.split_off(1));
    let rests = graph.units.iter().map(|unit| unit.0).zip(values).chain([(ONE, 1.0)]).collect();
    let mut wiring =
        Wiring { ports, graph, network: Network { duties: graph.duties(), ..Network::default() }, rests };
    ports.all().for_each(|port| wiring.sense(port.name, port, -port.rest - wiring.rest(port.name)));
    let (drawn, feeds_outputs) = ports.supply().map(|_| currents.of_supply()).unwrap_or_default();
    wiring.add_graph(if feeds_outputs { ports.supply() } else { ports.reference });
    for (place, port) in ports.inputs.iter().enumerate() {
        let (name, terminals) = (port.name, [Some(port.pin), ports.reference]);
        match ports.harness.pins[port.pin].role {
            _ if name == EXCESS => {
                wiring.connect_terms([name, "supply"], terminals, &drawn);
                wiring.connect_terms(
                    ["ground", "ground_return"],
                    [ports.reference, None],
                    &currents.to_ground(),
                );
            }
            Role::InPlus | Role::InMinus if inputs.is_some() => {}
            Role::InPlus | Role::InMinus => {
                wiring.connect_terms([name, &format!("{name}_bias")], terminals, &currents.of(place))
            }
            _ => wiring.connect_terms([name, &format!("{name}_pin")], terminals, &currents.of(place)),
        }
    }
    inputs.inspect(|inputs| inputs.connect(&mut wiring.network, graph, &currents.runs));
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

    /// Whether a sum does no more than combine the voltages of signal inputs.
    fn is_sense(&self, name: &str, sum: &Mix) -> bool {
        let is_signal = |source: &String| {
            self.ports.input(source).is_some() && self.ports.held().all(|port| port.name != source)
        };
        sum.len() > 1 && sum.keys().all(is_signal) && !self.network.duties.contains_key(name)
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

    /// The outputs take their currents from the pin `feeder`.
    fn add_graph(&mut self, feeder: Option<usize>) {
        let ports = self.ports;
        for (name, unit) in &self.graph.units {
            let level = self.rest(name);
            match (ports.outputs.iter().find(|port| port.name == *name), unit.node()) {
                // An output's state is the pin's own voltage.
                (Some(port), Some(Node::State { time_constant, .. })) => {
                    let (pin, suffix) = (Some(port.pin), port.suffix());
                    let farads = round_to(time_constant * ports.amperes + ports.least_farads, SAVED_DIGITS)
                        .max(LEAST_FARADS);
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
                    self.network.connect_as(
                        Part::OutputStage,
                        &format!("output{suffix}"),
                        [feeder, pin],
                        Element::Current(current),
                    );
                }
                (_, Some(Node::State { time_constant, rate })) => {
                    self.network.add(name, Node::State { time_constant, rate: self.restored(rate, 0.0) });
                }
                // Noise and rejection enter at sums, and an instance's offset at what is sensed.
                (_, Some(Node::Mix(sum))) if self.is_sense(name, &sum) => {
                    let own =
                        sum.iter().filter_map(|(port, gain)| Some((ports.input(port)?, ports.sign * gain)));
                    let pins = own
                        .clone()
                        .flat_map(|(port, gain)| [(Some(port.pin), gain), (ports.reference, -gain)]);
                    let rest: f64 = own.map(|(port, gain)| ports.sign * gain * port.rest).sum();
                    self.network.sense(name, &pins.collect::<Vec<_>>(), round_to(-rest - level, 12));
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

    /// Adds the signal that is how far another is beyond a knot, and gives its name.
    fn hinge(&mut self, of: &str, knot: f64) -> String {
        let (name, level) = (format!("{of}_bend{}", self.network.signals.len()), self.rest(of));
        let corners = [knot - 1.0, knot, knot + 1.0].map(|x| (x - level, beyond(knot, x)));
        self.network.map(&name, of, Table::new(corners));
        name
    }

    /// The signal of a term that is no charge and no inner signal.
    fn signal(&mut self, term: Term) -> Option<String> {
        let ports = self.ports;
        match term {
            Term::Steady => Some(if self.graph.has("power_good") { "power_good" } else { ONE }.to_owned()),
            Term::Volts(place) => {
                let port = ports.all().nth(place)?;
                let name = format!("{}_volts", port.name);
                (!self.has(&name)).then(|| self.sense(&name, port, 0.0));
                Some(name)
            }
            Term::Current(output) => Some(format!("current{}", ports.outputs[output].suffix())),
            Term::Load(output, knot) => {
                Some(self.hinge(&format!("current{}", ports.outputs[output].suffix()), knot))
            }
            Term::Level(knot) => Some(self.hinge("common", knot)),
            Term::Inner(_) | Term::Capacitor(_) | Term::Rate(_) => None,
        }
    }

    /// The current of these terms from `pin` to `to`. Its signals are named after `name`, and its branch is `steady`.
    fn connect_terms(
        &mut self,
        [name, steady]: [&str; 2],
        [pin, to]: [Option<usize>; 2],
        terms: &[(Term, f64)],
    ) {
        let ports = self.ports;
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
            // With no supply, and the inputs at the rails, the current is none.
            if let (Term::Level(knot), true) = (term, self.graph.has("power_good")) {
                let unpowered = gain * beyond(knot, -ports.inputs[0].rest);
                add(&mut current, "power_good", unpowered);
                add(&mut current, ONE, -unpowered);
            }
        }
        if let Some(size) = inner.values().map(|gain| gain.abs()).reduce(f64::max).filter(|&size| size > 0.0)
        {
            let [share, mut signal] = ["share", "drawn"].map(|stem| format!("{name}_{stem}"));
            let sum = mix(inner.iter().map(|(name, gain)| (name.as_str(), gain / size)));
            let mut sum = self.restored(sum, 0.0);
            let level = sum.remove(ONE).unwrap_or(0.0);
            self.network.add(&share, Node::Mix(sum));
            match self.graph.has("power_good") {
                true => self.add_product(&signal, ["power_good", &share], 0.0),
                false => signal = share,
            }
            self.network.duties.insert(signal.clone(), Duty::InnerCurrent);
            add(&mut current, &signal, size);
            self.signal(Term::Steady).iter().for_each(|steady| add(&mut current, steady, size * level));
        }
        let is_input =
            pin.is_some_and(|pin| matches!(ports.harness.pins[pin].role, Role::InPlus | Role::InMinus));
        let parts = [is_input.then_some(Part::InputBias), None];
        for (part, (branch, terms)) in
            parts.into_iter().zip([(steady.to_owned(), current), (format!("{name}_coupling"), of_charge)])
        {
            let current =
                self.restored(mix(terms.iter().map(|(name, gain)| (name.as_str(), ports.sign * gain))), 0.0);
            if !current.is_empty() {
                self.network.connect_as(part, &branch, [pin, to], Element::Current(current));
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
                (role, _) if role.is_output() => (ports.reference, ports.leak_ohms),
                _ => (ports.reference, LEAK_OHMS),
            };
            self.network.connect(&format!("leak{}", pin + 1), Some(pin), rail, Element::Ohms(ohms));
        }
    }
}
