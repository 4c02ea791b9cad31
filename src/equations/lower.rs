//! A model's network to equations, with as few nodes and elements as give the same result.
//!
//! In SPICE a node or a table costs several times what a linear source does. So a signal that
//! is read once is written into its reader, and the pin voltages of a sum are paired off.
//!
//! Constants stay sources of their own, though a table could absorb them. Then every node is
//! zero at the model's resting point: a simulator's first guess lands on the right segments, and
//! its source stepping scales the whole model up from there.

use std::collections::{BTreeMap, HashMap};

use super::timed::{Repetition, lower_periodic};
use super::{Branch, Equations, Given, Input, Law, Probe, Signal, Sum, Term, Terminal};
use crate::model::{Body, Model};
use crate::solve::{Element, Mix, Network, Node, ONE};

/// Both sides of a state's equation are scaled to currents of about this many amperes, as on
/// the inner nodes of a real part. Simulators find a hard operating point by loading every node
/// with a conductance that they then take away; that only helps if it lowers the gain.
const STATE_SCALE: f64 = 1e-5;

pub fn lower(model: &Model, repetition: Repetition) -> Equations {
    match &model.body {
        Body::Network(network) => lower_network(network),
        Body::System(system) => lower_network(&system.network()),
        Body::Periodic(source) => lower_periodic(source, repetition),
    }
}

/// A sum whose like terms are still being gathered.
#[derive(Debug, Clone, Default)]
struct Gathered {
    constant: f64,
    pins: BTreeMap<usize, f64>,
    signals: BTreeMap<usize, f64>,
    bent: Vec<Term>,
}

impl Gathered {
    fn signal(index: usize) -> Self {
        Self { signals: BTreeMap::from([(index, 1.0)]), ..Self::default() }
    }

    fn add(&mut self, gain: f64, other: &Self) {
        self.constant += gain * other.constant;
        other.pins.iter().for_each(|(&pin, weight)| *self.pins.entry(pin).or_default() += gain * weight);
        other
            .signals
            .iter()
            .for_each(|(&signal, weight)| *self.signals.entry(signal).or_default() += gain * weight);
        self.bent.extend(other.bent.iter().map(|term| match term {
            Term::Linear(weight, probe) => Term::Linear(gain * weight, *probe),
            Term::Table(table, probe) => Term::Table(table.transform(|x, y| (x, gain * y)), *probe),
            Term::Product(weight, a, b) => Term::Product(gain * weight, *a, *b),
            Term::Gaussian(weight, axes) => Term::Gaussian(gain * weight, axes.clone()),
        }));
    }

    fn sum(&self) -> Sum {
        let largest = self.pins.values().fold(0.0, |most: f64, weight| most.max(weight.abs()));
        let counts = |weight: f64| weight.abs() > 1e-13 * largest;
        let pins: Vec<_> =
            self.pins.iter().filter(|pin| counts(*pin.1)).map(|(&pin, &weight)| (pin, weight)).collect();
        // Weights that cancel need no ground, and one source fewer. The heaviest negative pin is
        // the reference, so that a difference of two pins stays one exact difference.
        let floats = !counts(pins.iter().map(|pin| pin.1).sum());
        let reference: Terminal =
            pins.iter().filter(|_| floats).min_by(|a, b| a.1.total_cmp(&b.1)).map(|pin| pin.0);
        let across = pins
            .iter()
            .filter(|pin| Some(pin.0) != reference)
            .map(|&(pin, weight)| Term::Linear(weight, Probe::Across(pin, reference)));
        let signals = self
            .signals
            .iter()
            .filter(|term| *term.1 != 0.0)
            .map(|(&signal, &weight)| Term::Linear(weight, Probe::Signal(signal)));
        Sum {
            constant: self.constant,
            terms: across.chain(signals).chain(self.bent.iter().cloned()).collect(),
        }
    }
}

struct Lowering<'a> {
    equations: Equations,
    values: HashMap<&'a str, Gathered>,
}

fn lower_network(network: &Network) -> Equations {
    let mut readers: HashMap<&str, usize> = HashMap::new();
    let sources = network.signals.iter().flat_map(|signal| signal.1.sources());
    for source in sources.chain(network.branches.iter().flat_map(|branch| branch.element.sources())) {
        *readers.entry(source).or_default() += 1;
    }
    let one = Gathered { constant: 1.0, ..Gathered::default() };
    let mut lowering = Lowering { equations: Equations::default(), values: HashMap::from([(ONE, one)]) };
    let mut rates = Vec::new();
    for (name, node) in &network.signals {
        if let Node::State { time_constant, rate } = node {
            lowering.values.insert(name, Gathered::signal(rates.len()));
            lowering.equations.signals.push(Signal {
                name: name.clone(),
                time_constant: Some(STATE_SCALE * time_constant),
                sum: Sum::default(),
            });
            rates.push(rate);
        }
    }
    for (name, node) in &network.signals {
        let Some(value) = lowering.value(name, node) else { continue };
        let readers = readers.get(name.as_str()).copied().unwrap_or(0);
        // A node of its own costs about as much as three linear sources.
        let terms = value.sum().terms.len();
        let is_shared = readers > 1 && (!value.bent.is_empty() || terms * readers > terms + readers + 3);
        lowering.values.insert(name, value);
        if is_shared && !matches!(node, Node::Sense(_)) {
            lowering.node(name);
        }
    }
    for (index, rate) in rates.into_iter().enumerate() {
        let mut scaled = Gathered::default();
        scaled.add(STATE_SCALE, &lowering.mix(rate));
        lowering.equations.signals[index].sum = scaled.sum();
    }
    for branch in &network.branches {
        let law = match &branch.element {
            Element::Current(mix) => Law::Current(lowering.mix(mix).sum()),
            Element::Farads(farads) => Law::Farads(*farads),
            Element::Ohms(ohms) => Law::Ohms(*ohms),
            Element::Charge { of, coulombs, .. } => {
                let (signal, gain) = lowering.node(of);
                Law::Charge(coulombs * gain, signal)
            }
        };
        lowering.equations.branches.push(Branch {
            name: branch.name.clone(),
            from: branch.from,
            to: branch.to,
            law,
        });
    }
    lowering.equations
}

impl<'a> Lowering<'a> {
    fn mix(&self, mix: &Mix) -> Gathered {
        let mut total = Gathered::default();
        mix.iter().for_each(|(name, &gain)| total.add(gain, &self.values[name.as_str()]));
        total
    }

    /// The value of any node but a state.
    fn value(&mut self, name: &str, node: &'a Node) -> Option<Gathered> {
        let bent = |term| Gathered { bent: vec![term], ..Gathered::default() };
        let mut input = |given| {
            self.equations.inputs.push(Input { name: name.to_owned(), given });
            bent(Term::Linear(1.0, Probe::Input(self.equations.inputs.len() - 1)))
        };
        Some(match node {
            Node::State { .. } => return None,
            &Node::Parameter { default, .. } => input(Given::Parameter { default }),
            &Node::Temperature { nominal } => input(Given::Temperature { nominal }),
            &Node::Noise { density, corner } => input(Given::Noise { density, corner }),
            Node::Sense(sense) => Gathered {
                constant: sense.constant,
                pins: sense.pins.iter().copied().collect(),
                ..Gathered::default()
            },
            Node::Mix(mix) => self.mix(mix),
            Node::Map { of, table } if table.points().len() == 2 => {
                let mut line = Gathered { constant: table.at(0.0), ..Gathered::default() };
                line.add(table.slope(0), &self.values[of.as_str()]);
                line
            }
            Node::Map { of, table } => {
                let sum = self.values[of.as_str()].sum();
                let (probe, gain) = match (&sum.terms[..], sum.constant) {
                    // The voltage between two pins needs no node.
                    (&[Term::Linear(gain, probe @ Probe::Across(_, Some(_)))], 0.0) => (probe, gain),
                    _ => {
                        let (signal, gain) = self.node(of);
                        (Probe::Signal(signal), gain)
                    }
                };
                bent(Term::Table(table.transform(|x, y| (x / gain, y)), probe))
            }
            Node::Product(a, b) => {
                let ((a, a_gain), (b, b_gain)) = (self.node(a), self.node(b));
                bent(Term::Product(a_gain * b_gain, Probe::Signal(a), Probe::Signal(b)))
            }
            Node::Gaussian(axes) => bent(Term::Gaussian(
                1.0,
                axes.iter().map(|axis| Probe::Signal(self.own_node(axis))).collect(),
            )),
        })
    }

    /// A value as a multiple of one signal, giving it a signal of its own if need be.
    fn node(&mut self, name: &'a str) -> (usize, f64) {
        let sum = self.values[name].sum();
        if let ([Term::Linear(gain, Probe::Signal(signal))], 0.0) = (&sum.terms[..], sum.constant) {
            return (*signal, *gain);
        }
        (self.own_node(name), 1.0)
    }

    /// A signal that is just this value.
    fn own_node(&mut self, name: &'a str) -> usize {
        if let Some(index) = self.equations.signals.iter().position(|signal| signal.name == name) {
            return index;
        }
        let (index, sum) = (self.equations.signals.len(), self.values[name].sum());
        self.equations.signals.push(Signal { name: name.to_owned(), time_constant: None, sum });
        self.values.insert(name, Gathered::signal(index));
        index
    }
}
