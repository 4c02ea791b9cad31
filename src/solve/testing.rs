//! A saved network on the general engine, to check and to time the specialised kernels against.

use std::time::Instant;

use super::experiment::{Data, Experiment, Gather, Target};
use super::graph::{Graph, Terms, Unit};
use super::least_squares::NormalEquations;
use super::parameter::Parameter;
use super::program::{Loop, Program};
use super::shape::Shape;

use super::{Element, Mix, Network, Node, ONE};

fn name(text: &str) -> &'static str {
    super::graph::name(&[text])
}

/// Its inputs are the voltages of its first `pins`, but for the `output`'s place, which takes the current out of that pin.
/// The numbers of the signals that `is_free` names are parameters.
pub fn graph(network: &Network, (pins, output): (usize, usize), is_free: impl Fn(&str) -> bool) -> Graph {
    let pin = |pin: usize| if pin == output { "out" } else { name(&format!("pin{pin}")) };
    let mut units: Vec<_> =
        (0..pins).map(|k| (if k == output { "load" } else { pin(k) }, Unit::Input)).collect();
    for (own, node) in &network.signals {
        let number =
            |value: f64| if is_free(own) { Parameter::linear(value, 1.0) } else { Parameter::fixed(value) };
        let terms = |mix: &Mix| -> Terms { mix.iter().map(|(of, &gain)| (name(of), number(gain))).collect() };
        let unit = match node {
            Node::Sense(sense) => {
                let pins = sense.pins.iter().map(|&(k, gain)| (pin(k), gain)).chain([(ONE, sense.constant)]);
                Unit::Mix(pins.map(|(of, gain)| (of, Parameter::fixed(gain))).collect())
            }
            Node::State { time_constant, rate } => {
                Unit::State { time_constant: number(*time_constant), rate: terms(rate) }
            }
            Node::Mix(mix) => Unit::Mix(terms(mix)),
            Node::Product(a, b) => Unit::Product(name(a), name(b)),
            Node::Map { of, table } => {
                let bent = name(&format!("{own}_bent"));
                units.push((bent, Unit::Map { of: name(of), shape: Shape::of_table(table, number) }));
                Unit::Mix(vec![(bent, Parameter::fixed(1.0)), (ONE, number(table.at(0.0)))])
            }
            other => panic!("a graph has no {other:?}"),
        };
        units.push((name(own), unit));
    }
    let (mut farads, mut rate) = (0.0, vec![("load", Parameter::fixed(-1.0))]);
    for branch in network.branches.iter().filter(|branch| [branch.from, branch.to].contains(&Some(output))) {
        let sign = if branch.to == Some(output) { 1.0 } else { -1.0 };
        match &branch.element {
            Element::Current(mix) => {
                rate.extend(mix.iter().map(|(of, gain)| (name(of), Parameter::fixed(sign * gain))))
            }
            Element::Farads(value) => farads += value,
            _ => {}
        }
    }
    units.push(("out", Unit::State { time_constant: Parameter::fixed(farads), rate }));
    Graph::new(units, vec!["out"])
}

/// A record whose cost is the mean square error.
pub fn record(closure: Vec<Loop>, time: &[f64], inputs: Vec<Vec<f64>>, values: &[f64]) -> Experiment {
    let target =
        Target { values: values.to_vec(), weights: vec![(values.len() as f64).sqrt().recip(); values.len()] };
    Experiment::new(closure, Data::Record { time: time.to_vec(), inputs, outputs: vec![target] })
}

pub fn rms_error(graph: &Graph, record: &Experiment) -> f64 {
    record.cost(&Program::new(graph), &mut Gather::default()).sqrt()
}

/// Print how much longer the engine takes over a cost's derivatives than a `kernel` of so many `columns` does.
pub fn race(what: &str, (graph, record): (&Graph, &Experiment), columns: usize, kernel: impl Fn()) {
    let program = Program::new(graph);
    let least = |work: &dyn Fn()| {
        let once = |_| (Instant::now(), work()).0.elapsed().as_secs_f64();
        (0..15).map(once).fold(f64::INFINITY, f64::min)
    };
    let general = least(&|| {
        record.cost(
            &program,
            &mut Gather { normal: Some(NormalEquations::new(program.columns)), ..Gather::default() },
        );
    });
    let ratio = general / least(&kernel);
    println!(
        "{what}: the engine, with {} parameters, takes {ratio:.1} times as long as the kernel with {columns}",
        program.columns
    );
}
