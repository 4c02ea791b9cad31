//! A finished network as a graph again, so that it can be run on a kind's experiments.

use super::graph::{Graph, Terms, Unit, name};
use super::parameter::Parameter;
use super::shape::Shape;
use super::{Element, Mix, Network, Node, ONE, Sense};

/// The graph's last input: the temperature, in degrees over the nominal one.
const HEAT: &str = "@heat";

/// How a kind's experiments see its pins. Their inputs are some voltages, and then each output's load.
#[derive(Debug, Clone)]
pub struct Frame {
    /// How many those voltages are.
    pub inputs: usize,
    /// The pin of each output.
    pub outputs: Vec<usize>,
    /// Each pin's voltage: over ground if that is a rail, and else over any one pin. These sums read the inputs and then the outputs, in place of pins.
    pub volts: Vec<Sense>,
    /// The pin that the others are taken from, and the other supply pin. None is ground.
    pub rails: [Option<usize>; 2],
    /// The unit of load; negative where voltages and currents are mirrored.
    pub amperes: f64,
    /// What the experiments themselves add of an output's own capacitance.
    pub given_farads: f64,
}

fn coordinate(index: usize) -> &'static str {
    name(&["@", &index.to_string()])
}

fn fixed(mix: &Mix, scale: f64) -> Terms {
    mix.iter().map(|(source, gain)| (name(&[source]), Parameter::fixed(scale * gain))).collect()
}

impl Frame {
    /// The supply's size, less `nominal`.
    pub fn supply(&self, nominal: f64) -> Sense {
        let sign = self.amperes.signum();
        Sense::new(&[(self.rails[1], sign), (self.rails[0], -sign)], -nominal)
    }

    fn sensed(&self, sense: &Sense) -> Terms {
        let mut mix = Mix::from([(ONE.to_owned(), sense.constant)]);
        for &(pin, weight) in &sense.pins {
            let own = self.volts[pin].pins.iter().map(|&(index, gain)| (coordinate(index), gain));
            for (source, gain) in own.chain([(ONE, self.volts[pin].constant)]) {
                *mix.entry(source.to_owned()).or_default() += weight * gain;
            }
        }
        fixed(&mix, 1.0)
    }

    fn output(&self, network: &Network, pin: usize, load: &'static str) -> Unit {
        let (mut farads, mut rate) = (-self.given_farads, vec![(load, Parameter::fixed(-1.0))]);
        for branch in network.branches.iter().filter(|branch| [branch.from, branch.to].contains(&Some(pin))) {
            let (inward, other) = if branch.to == Some(pin) { (1.0, branch.from) } else { (-1.0, branch.to) };
            match &branch.element {
                Element::Current(mix) => rate.extend(fixed(mix, inward / self.amperes)),
                Element::Farads(own) if self.rails.contains(&other) => farads += own,
                _ => {}
            }
        }
        Unit::State { time_constant: Parameter::fixed(farads.max(0.0) / self.amperes.abs()), rate }
    }

    /// What drives the outputs, with every number fixed. Its last input is the temperature's rise. None if it has a Gaussian or a formula.
    pub fn graph(&self, network: &Network) -> Option<Graph> {
        let loads: Vec<_> = (0..self.outputs.len()).map(|k| name(&["@load", &k.to_string()])).collect();
        let inputs = (0..self.inputs).map(coordinate).chain(loads.iter().copied()).chain([HEAT]);
        let mut units: Vec<_> = inputs.map(|own| (own, Unit::Input)).collect();
        let constant = |value: f64| (ONE, Parameter::fixed(value));
        for (own, node) in &network.signals {
            let unit = match node {
                Node::Sense(sense) => Unit::Mix(self.sensed(sense)),
                Node::State { time_constant, rate } => {
                    Unit::State { time_constant: Parameter::fixed(*time_constant), rate: fixed(rate, 1.0) }
                }
                Node::Mix(mix) => Unit::Mix(fixed(mix, 1.0)),
                Node::Map { of, table } => {
                    let bend = name(&["@", own]);
                    units.push((
                        bend,
                        Unit::Map { of: name(&[of]), shape: Shape::of_table(table, Parameter::fixed) },
                    ));
                    Unit::Mix(vec![(bend, Parameter::fixed(1.0)), constant(table.at(0.0))])
                }
                Node::Product(a, b) => Unit::Product(name(&[a]), name(&[b])),
                Node::Parameter { default, .. } => Unit::Mix(vec![constant(*default)]),
                Node::Resting { .. } => Unit::Mix(vec![constant(0.0)]),
                Node::Temperature { nominal } => {
                    Unit::Mix(vec![(HEAT, Parameter::fixed(1.0)), constant(*nominal)])
                }
                Node::Noise { .. } => Unit::Mix(Vec::new()),
                Node::Gaussian(_) | Node::Formula(_) => return None,
            };
            units.push((name(&[own]), unit));
        }
        let outputs: Vec<_> = (0..self.outputs.len()).map(|k| coordinate(self.inputs + k)).collect();
        for ((&own, &pin), load) in outputs.iter().zip(&self.outputs).zip(loads) {
            units.push((own, self.output(network, pin, load)));
        }
        let mut graph = Graph::new(units, outputs);
        graph.tidy();
        Some(graph)
    }
}
