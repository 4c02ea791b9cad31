//! Connects an amplifier's two inputs: their bias, the current between them, their junctions and their charge. With no
//! supply, none of these gives any current.

use super::charge::{self, Coupling};
use super::excursion::INPUTS;
use super::survey::Survey;
use crate::common::trace::{Trace, largest};
use crate::common::units::round_to;
use crate::kinds::multiport::currents::{LEAST_AMPERES, Replayed};
use crate::kinds::multiport::ports::{EXCESS, LEAK_OHMS, Ports};
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Mix, Network, Node, ONE, Part, mix};

/// An input current needs no element of its own if the largest resistor turns it into less than this share of the supply.
const SLIGHT_DROP: f64 = 2e-4;
/// A junction's current is so steep that this share of it is a few millivolts.
const JUNCTION_TOLERANCE: f64 = 0.25;

pub struct Inputs<'a> {
    pub ports: &'a Ports,
    pub survey: &'a Survey,
    /// The responses to in+ and to in-, if the inputs' charge may follow inner signals.
    pub responses: Option<&'a [Experiment]>,
}

impl Inputs<'_> {
    /// `network` has the signals of `graph`, which gave the values of `runs`.
    pub fn connect(&self, network: &mut Network, graph: &Graph, runs: &[Replayed]) {
        let Self { ports, survey, responses } = *self;
        charge::connect(
            network,
            ports,
            survey,
            responses.map(|responses| Coupling { graph, responses, runs }),
        );
        let slight = (SLIGHT_DROP * survey.scales.span / survey.scales.largest_ohms()).max(LEAST_AMPERES);
        let tolerance = |amperes: f64| 0.1 * slight + 0.02 * amperes.abs();
        self.connect_biases(network, slight, tolerance);
        if largest(&survey.between.y) > slight.min(10.0 * LEAST_AMPERES).max(0.05 * slight) {
            connect_between(
                network,
                ports.sides([0, 1].map(|input| self.pin(input))),
                &survey.between,
                tolerance,
            );
        }
        self.connect_junctions(network);
    }

    fn pin(&self, input: usize) -> Option<usize> {
        Some(self.ports.inputs[input].pin)
    }

    /// Each input's bias, and how that changes with the common mode. It fades with the supply, if the network has a start-up.
    fn connect_biases(&self, network: &mut Network, slight: f64, tolerance: impl Fn(f64) -> f64) {
        let (curve, rest) = (&self.survey.bias_curve, self.survey.scales.rest);
        let (change, fades) =
            (curve.map(|amperes| amperes - curve.at(0.0)), network.node("power_deficit").is_some());
        let mut by_level = Mix::new();
        if fades && largest(&change.y) > (3.0 * slight).max(0.3 * curve.at(0.0).abs()) {
            // Thinning may move it at rest by more than a FET's whole bias.
            let table = thinned(&change, tolerance).held();
            let table = table.transform(|level, amperes| (level, amperes - table.at(0.0)));
            // With no supply, it is taken back to none for inputs at the rails.
            by_level = mix([("bias_change", 1.0), ("power_deficit", table.at(-rest))]);
            network.map("bias_change", "common", table);
        }
        for (input, amperes) in self.survey.biases.into_iter().enumerate() {
            let own = if amperes.abs() > LEAST_AMPERES { amperes - rest / LEAK_OHMS } else { 0.0 };
            let mut current = mix([(ONE, own), ("power_deficit", if fades { own } else { 0.0 })]);
            by_level.iter().for_each(|(signal, gain)| *current.entry(signal.clone()).or_default() += gain);
            let rail = if amperes < 0.0 { self.ports.supply() } else { self.ports.reference };
            let terminals = self.ports.sides([self.pin(input), rail]);
            if !current.is_empty() {
                network.connect_as(
                    Part::InputBias,
                    &format!("{}_bias", INPUTS[input]),
                    terminals,
                    Element::Current(current),
                );
            }
        }
    }

    /// The junctions that hold an input near a rail. Each is passive, and takes nothing between the rails.
    fn connect_junctions(&self, network: &mut Network) {
        for excursion in &self.survey.excursions {
            let Some(curve) = &excursion.junction else { continue };
            let (input, side) = (INPUTS[excursion.pin], excursion.side);
            let [toward, junction, branch] = ["toward", "junction", "rail"]
                .map(|part| format!("{input}_{}_{part}", ["low", "high"][side]));
            network.add(&toward, Node::Mix(mix([(input, excursion.direction()), (EXCESS, -(side as f64))])));
            let table = thinned(curve, |amperes| 1e-3 * curve.swing() + JUNCTION_TOLERANCE * amperes);
            let points = [(-1.0, 0.0)].into_iter().chain(table.points().iter().copied());
            let room = self.survey.scales.room(side);
            network.map(
                &junction,
                &toward,
                Table::new(points.map(|(volts, amperes)| (room + volts, amperes))),
            );
            let pin = self.pin(excursion.pin);
            let terminals = self.ports.sides([[self.ports.reference, pin], [pin, self.ports.supply()]][side]);
            network.connect_as(
                Part::InputJunction,
                &branch,
                terminals,
                Element::Current(mix([(junction.as_str(), 1.0)])),
            );
        }
    }
}

/// A resistor between the inputs, or a rising curve where they have base currents or clamps.
fn connect_between(
    network: &mut Network,
    terminals: [Option<usize>; 2],
    curve: &Trace,
    tolerance: impl Fn(f64) -> f64,
) {
    let outward = |sign: f64, points: &mut dyn Iterator<Item = (f64, f64)>| {
        let rising =
            points.filter(|point| sign * point.0 > 1e-6).scan(0.0, |most: &mut f64, (volts, amperes)| {
                *most = most.max(sign * amperes);
                Some((volts, sign * *most))
            });
        let half: Trace =
            [(0.0, 0.0)].into_iter().chain(rising).map(|(volts, amperes)| (sign * volts, amperes)).collect();
        (half.x.len() > 1)
            .then(|| thinned(&half, &tolerance).transform(|volts, amperes| (sign * volts, amperes)))
    };
    let Some((below, above)) =
        outward(-1.0, &mut curve.points().rev()).zip(outward(1.0, &mut curve.points()))
    else {
        return;
    };
    let table = Table::new(below.points().iter().chain(above.points()).copied());
    let siemens = (table.at(curve.end()) - table.at(curve.x[0])) / (curve.end() - curve.x[0]);
    let is_straight = table
        .points()
        .iter()
        .all(|&(volts, amperes)| (amperes - siemens * volts).abs() <= 5.0 * tolerance(amperes));
    if is_straight && siemens > 0.0 {
        network.connect_as(
            Part::BetweenInputs,
            "input_resistance",
            terminals,
            Element::Ohms(round_to(1.0 / siemens, 4)),
        );
    } else {
        network.map("between", "difference", table);
        network.connect_as(
            Part::BetweenInputs,
            "input_current",
            terminals,
            Element::Current(mix([("between", 1.0)])),
        );
    }
}
