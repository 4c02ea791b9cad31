//! A stage's equations, grown from nothing known.
//!
//! ```text
//! shaped = A(input)                        for each input, with the held pins that act like it
//! target = sum of the shaped inputs, their products, and curves of their sums
//! error  = B(target) - out                 for each output, which an `Amplifier` then drives
//! ```
//!
//! That amplifier is a buffer with an output resistance, or a loop, as the output's impedance has it.

use std::f64::consts::TAU;

use super::probe::Stage;
use crate::kinds::multiport::Multiport;
use crate::kinds::multiport::growth::{Change, Effect, Workshop, lacking};
use crate::kinds::multiport::poles::Path;
use crate::kinds::multiport::record::Record;
use crate::kinds::multiport::units::{
    Amplifier, add_one_rail, add_rails, fixed, hinge, maybe, saturate, stop, sum, waking,
};
use crate::solve::experiment::Usage;
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::least_squares::NormalEquations;
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::shape::Shape;
use crate::solve::{Duty, ONE};

/// A product is in the first guess if it leaves no more than this share of the sweeps' squared error.
const WORTHWHILE: f64 = 0.6;
/// Where a curve has its thresholds, as shares of how far it is driven.
const KNOTS: [f64; 5] = [0.2, 0.4, 0.6, 0.75, 0.88];
/// No output is given a limit of more than this many times its working current.
const STRONGEST: f64 = 100.0;
/// An output whose impedance at DC is under this share of its highest is held by a loop.
const LOOP: f64 = 0.3;
/// With responses that are within this, the limits are fitted before any pole.
const NEAR: f64 = 0.06;
const MOST_RIDGES: usize = 3;

/// The name of an input's or an output's unit.
fn nth(stem: &str, k: usize) -> &'static str {
    name(&[stem, &(k + 1).to_string()])
}

fn product((a, b): (usize, usize)) -> (&'static str, Unit) {
    (name(&[nth("product", a), nth("_", b)]), Unit::Product(nth("factor", a), nth("factor", b)))
}

fn straight(of: &'static str) -> Unit {
    Unit::Map { of, shape: Shape::line(fixed(1.0)) }
}

impl Stage {
    fn pairs(&self) -> Vec<(usize, usize)> {
        let count = self.ranges.len();
        (0..count).flat_map(|a| (a + 1..count).map(move |b| (a, b))).collect()
    }

    fn half_range(&self, input: usize) -> f64 {
        (self.ranges[input].1 - self.ranges[input].0) / 2.0
    }

    /// An output's weights on 1, on each input, and on each product that pays, by least squares on the sweeps.
    fn weights(&self, output: usize, records: &[Record], with_products: bool) -> Vec<f64> {
        let (count, pairs, place) = (self.ranges.len(), self.pairs(), self.ports.inputs.len() + output);
        let ((low, high), rest) = (self.outputs[output].swing, self.ports.outputs[output].rest);
        let mut equations = NormalEquations::new(1 + count + pairs.len());
        for record in
            records.iter().filter(|record| record.time.is_empty() && record.replay.importance >= 1.0)
        {
            for k in 0..record.len() {
                let (input, volts) =
                    (|input: usize| record.volts[input][k] / self.half_range(input), record.volts[place][k]);
                let terms = [1.0]
                    .into_iter()
                    .chain((0..count).map(input))
                    .chain(pairs.iter().map(|&(a, b)| input(a) * input(b)));
                let is_clipped =
                    [low, high].iter().any(|end| (volts + rest - end).abs() < 0.04 * (high - low));
                equations.add(if is_clipped { 0.05 } else { 1.0 }, &terms.collect::<Vec<_>>(), volts);
            }
        }
        let (gram, mut columns) = (equations.gram(), (0..=count).collect::<Vec<_>>());
        while let Some(&next) = gram.ranked(&columns, 0..gram.right.len()).first().filter(|_| with_products) {
            let wider = [&columns[..], &[next]].concat();
            if gram.misfit(&gram.solve(&wider)) > WORTHWHILE * gram.misfit(&gram.solve(&columns)) {
                break;
            }
            columns = wider;
        }
        gram.solve(&columns).as_slice().to_vec()
    }

    fn amplifier(&self, output: usize) -> Amplifier {
        let (resting, highest) = self.outputs[output].ohms;
        let (windup, omega) = ((resting / highest).clamp(1e-4, 1.0), TAU * self.bandwidth);
        let drive = windup / (resting * self.ports.amperes);
        let capacitance = 0.05 * drive / (TAU * self.band.1);
        Amplifier { seconds: 0.7 / omega, coupling: -1.0, windup, drive, conductance: 0.0, capacitance }
    }

    fn guess(&self, records: &[Record], with_products: bool) -> Graph {
        let (count, pairs, ports) = (self.ranges.len(), self.pairs(), &self.ports);
        let weights: Vec<_> =
            (0..self.outputs.len()).map(|output| self.weights(output, records, with_products)).collect();
        let held = |size: f64| ports.held().map(move |port| (port.name, maybe(size)));
        let mut units = [ports.units(), waking(ports)].concat();
        let is_powered = units.iter().any(|unit| unit.0 == "power_good");
        for input in 0..count {
            let (scale, n) = (1.0 / self.half_range(input), |stem| nth(stem, input));
            units.extend([
                (n("input"), Unit::Mix([(n("in"), fixed(scale))].into_iter().chain(held(scale)).collect())),
                (n("shaped"), straight(n("input"))),
                (n("factor"), sum(&[(n("shaped"), 1.0)])),
            ]);
        }
        let used = (0..pairs.len()).filter(|k| weights.iter().any(|all| all[1 + count + k] != 0.0));
        let mut features: Vec<_> = (0..count).map(|input| (nth("factor", input), 1 + input)).collect();
        for k in used {
            features.push((product(pairs[k]).0, 1 + count + k));
            units.push(product(pairs[k]));
        }
        for (output, weights) in weights.iter().enumerate() {
            let (n, size) = (|stem| nth(stem, output), self.swing / 2.0);
            // Each input stays, since poles and products may read it later.
            let term = |&(name, k): &(&'static str, usize)| {
                (name, Parameter { optional: k > count, ..Parameter::linear(weights[k], size) })
            };
            let terms = features.iter().map(term);
            let terms = terms.chain([(ONE, Parameter::linear(weights[0], size))]).chain(held(1.0));
            units.extend([
                (n("target"), Unit::Mix(terms.collect())),
                (n("curved"), straight(n("target"))),
                (n("error"), sum(&[(n("curved"), 1.0), (n("out"), -1.0)])),
            ]);
            units.extend(self.amplifier(output).units(ports.outputs[output].suffix(), is_powered));
        }
        let inputs = (0..count).map(|input| (nth("input", input), Duty::Input));
        let mut graph = Graph::new(units, ports.outputs.iter().map(|port| port.name).collect()).with_duties(
            inputs.chain(ports.outputs.iter().flat_map(|port| Amplifier::duties(port.suffix()))),
        );
        for output in 0..self.outputs.len() {
            // What its own feedback network takes from the output.
            let to_inputs = (0..count).map(|input| nth("in", input)).chain([nth("out", output)]);
            let terms = to_inputs.map(|port| (port, maybe(1.0 / self.swing))).chain([(ONE, maybe(0.3))]);
            let is_loop = self.amplifier(output).windup < LOOP;
            graph.terms(nth("demand", output)).extend(terms.filter(|_| is_loop));
            self.add_limits(&mut graph, output);
        }
        graph
    }

    /// The output's current limits, and its rails if it has a supply.
    fn add_limits(&self, graph: &mut Graph, output: usize) {
        let (own, port, drive) =
            (&self.outputs[output], self.ports.outputs[output], self.amplifier(output).drive);
        let limits = own.limits.map(|amperes| (amperes / self.ports.amperes).min(STRONGEST));
        for (side, limit) in limits.into_iter().enumerate() {
            let end = limit / drive;
            // One that is no more than a resistor has no limit to find.
            if own.limits[side] * own.ohms.0 < 0.1 * self.span {
                saturate(graph.shape(nth("drive", output)), side, end, limit);
            }
            if self.amplifier(output).windup < LOOP {
                stop(graph.shape(nth("windup", output)), side, end, 0.05 * self.swing);
            }
        }
        if graph.has("power_good") {
            let ends = [own.swing.0, own.swing.1];
            let swing = [0, 1].map(|side| {
                (if own.clips[side] { ends[side] } else { side as f64 * self.span } - port.rest).abs()
            });
            let limits = limits.map(|limit| 4.0 * limit.max(1.0));
            match (own.clips, own.clips.iter().position(|&clips| clips)) {
                ([true, true], _) => add_rails(graph, port.suffix(), self.span, swing, limits),
                (_, side) => {
                    add_one_rail(graph, port.suffix(), self.span, swing, limits[side.unwrap_or(1)], side)
                }
            }
        }
    }

    pub fn pole_paths(&self) -> Vec<Path> {
        let (outputs, size) = (0..self.outputs.len(), self.swing / 2.0);
        let drive = |output: usize| 0.3 * self.amplifier(output).drive;
        let of_input = |input: usize| {
            let onward =
                outputs.clone().flat_map(|k| [(nth("target", k), size), (nth("demand", k), drive(k) * size)]);
            Path {
                source: nth("shaped", input),
                sinks: [(nth("factor", input), 1.0)].into_iter().chain(onward).collect(),
            }
        };
        let of_output = |k: usize| {
            [
                Path {
                    source: nth("curved", k),
                    sinks: vec![(nth("error", k), 1.0), (nth("demand", k), drive(k))],
                },
                Path { source: nth("pair", k), sinks: vec![(nth("net", k), 1.0), (nth("gate", k), 0.3)] },
                Path {
                    source: nth("out", k),
                    sinks: vec![(nth("demand", k), drive(k)), (nth("error", k), 1.0)],
                },
            ]
        };
        (0..self.ranges.len()).map(of_input).chain(outputs.clone().flat_map(of_output)).collect()
    }

    pub fn first_fit(&self, workshop: &Workshop, records: &[Record]) -> Graph {
        let mut guesses = [false, true].map(|with_products| self.guess(records, with_products)).to_vec();
        guesses.dedup_by_key(|graph| graph.units.len());
        let fit = workshop.chosen(guesses, workshop.sweeps);
        let effects = |graph: &Graph, usage: &[Usage]| self.static_effects(graph, usage);
        let fit = workshop.with_effects(fit, &effects, &mut Default::default(), 0.1);
        let fit = Fit::new(fit.graph, workshop.brief).refined(30);
        // Poles that suit the responses alone may cancel each other only while all is linear. So they wait for the
        // transients, unless those are of no use without them.
        if Fit::new(fit.graph.clone(), workshop.responses).errors().iter().all(|&error| error < NEAR) {
            return fit.graph;
        }
        workshop.with_poles(fit, &|_| self.pole_paths(), &self.time_constants(), 0.3).graph
    }

    /// Thresholds for each map with this stem that has none.
    fn hinges(
        graph: &Graph,
        usage: &[Usage],
        (stem, what): (&str, &str),
        shares: &[f64],
        is_free: bool,
    ) -> Vec<Effect> {
        let maps = (0..).map(|k| nth(stem, k)).take_while(|map| graph.has(map)).enumerate();
        let bent = |(k, map): (usize, &'static str)| {
            let mut graph = graph.clone();
            let Unit::Map { of, shape } = graph.unit(map).clone() else { return None };
            let reach = usage[graph.position(of)].reach;
            hinge(graph.shape(map), reach, shares, is_free);
            let is_new = graph.shape(map).corners().len() > shape.corners().len();
            is_new.then(|| (format!("{what} {}", k + 1), graph))
        };
        maps.filter_map(bent).collect()
    }

    pub fn static_effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        let size = self.swing / 2.0;
        let feed = |graph: &mut Graph, unit: (&'static str, Unit)| {
            (0..self.outputs.len()).for_each(|k| graph.terms(nth("target", k)).push((unit.0, maybe(size))));
            graph.insert_before("target1", [unit]);
        };
        let mut all = Self::hinges(graph, usage, ("shaped", "curve of input"), &KNOTS, true);
        for pair in self.pairs().into_iter().filter(|&pair| !graph.has(product(pair).0)) {
            let what = format!("product of inputs {} and {}", pair.0 + 1, pair.1 + 1);
            all.extend(lacking(graph, &[(&what, true, &|graph| feed(graph, product(pair)))]));
        }
        all.extend(Self::hinges(graph, usage, ("curved", "curve of output"), &KNOTS, true));
        // An input may have a second curve, as a gain control has that also moves the output's level.
        let directions = (0..self.ranges.len()).map(|input| vec![(input, 1.0)]);
        let slanted =
            self.pairs().into_iter().flat_map(|(a, b)| [0.7, -0.7].map(|weight| vec![(a, 0.7), (b, weight)]));
        let number = (0..MOST_RIDGES).find(|&k| !graph.has(nth("ridge", k)) && self.ranges.len() > 1);
        for (k, direction) in directions.chain(slanted).enumerate().filter(|_| number.is_some()) {
            let [along, ridge] = ["along", "ridge"].map(|stem| nth(stem, number.unwrap_or_default()));
            let add = |graph: &mut Graph| {
                let terms = direction
                    .iter()
                    .map(|&(input, weight)| (nth("factor", input), Parameter::linear(weight, 0.5)));
                let mut shape = Shape::line(fixed(0.3));
                hinge(&mut shape, [1.0; 2], &[0.15, 0.45, 0.75], true);
                shape.sides[1].iter_mut().for_each(|piece| piece.slope.value = 1.0);
                graph.insert_before("target1", [(along, Unit::Mix(terms.collect()))]);
                feed(graph, (ridge, Unit::Map { of: along, shape }));
            };
            let change: Change = (&format!("further curve {}", k + 1), true, &add);
            all.extend(lacking(graph, &[change]));
        }
        all
    }

    pub fn dynamic_effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        let shares = [0.02, 0.06, 0.15, 0.4];
        let kinds =
            [("pair", "slewing of output"), ("drive", "current of output"), ("windup", "wind-up of output")];
        kinds.into_iter().flat_map(|kind| Self::hinges(graph, usage, kind, &shares, false)).collect()
    }
}
