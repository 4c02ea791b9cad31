//! A fully differential amplifier's equations and their first guess.
//!
//! Each half is an [`Amplifier`] of the inputs' difference, and the second mirrors the first. Both lose `mean_pull`,
//! a map of the error in the outputs' mean.

use std::f64::consts::TAU;

use super::probe::Diffamp;
use crate::kinds::multiport::Multiport;
use crate::kinds::multiport::growth::{Effect, Workshop, best, lacking, twinned};
use crate::kinds::multiport::output_stage;
use crate::kinds::multiport::poles::Path;
use crate::kinds::multiport::units::{
    Amplifier, add_rails, fixed, hinge, limit_pair, line, maybe, saturate, stop, sum, waking,
};
use crate::solve::experiment::Usage;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::shape::Shape;
use crate::solve::{Duty, ONE};

/// An output transistor is fully on at about this share of the supply.
const WINDUP: f64 = 0.3;

impl Diffamp {
    /// With a capacitor across each output stage, and compensated by its load.
    fn amplifiers(&self) -> [Amplifier; 2] {
        let (omega, gain) = (TAU * self.unity, self.small_signal.gain.y[0].norm());
        let admittance =
            self.small_signal.output_impedance.map(|ohms| 1.0 / (ohms.norm() * self.ports.amperes));
        let (resting, driven) = (admittance.y[0], admittance.at(self.unity / 3.0));
        let capacitance = admittance.at(10.0 * self.unity) / (10.0 * omega);
        let windup = 2.0 * driven / (resting * gain);
        [
            Amplifier {
                seconds: 2.0 / omega,
                coupling: -1.0,
                windup,
                drive: driven,
                conductance: resting,
                capacitance,
            },
            Amplifier {
                seconds: 0.15 / omega,
                coupling: 0.0,
                windup: 1.0,
                drive: gain * resting / 2.0,
                conductance: resting,
                capacitance,
            },
        ]
    }

    fn linear(&self, amplifier: Amplifier) -> Graph {
        let mut error = vec![
            ("mean", fixed(1.0)),
            (ONE, Parameter::linear(0.0, 0.02 * self.span)),
            ("common", maybe(0.03)),
        ];
        error.extend(self.ports.input("vcm").map(|_| ("vcm", Parameter::log(-1.0))));
        let mut units = [self.ports.units(), waking(&self.ports)].concat();
        units.extend([
            ("common", sum(&[("in_p", 0.5), ("in_n", 0.5)])),
            ("mean", sum(&[("out_p", 0.5), ("out_n", 0.5)])),
            ("mean_error", Unit::Mix(error)),
            ("mean_pull", line("mean_error", 0.3)),
            ("error_p", sum(&[("in_p", 1.0), ("in_n", -1.0)])),
        ]);
        let is_powered = units.iter().any(|unit| unit.0 == "power_good");
        units.extend(amplifier.units("_p", is_powered));
        let mut graph = Graph::new(units, vec!["out_p", "out_n"])
            .with_duties([("mean_error", Duty::Input)].into_iter().chain(Amplifier::duties("_p")));
        graph.terms("net_p").extend([("mean_pull", fixed(-1.0)), ("windup_n", maybe(0.5))]);
        graph.terms("gate_p").extend([("common", maybe(0.1)), ("mean_pull", maybe(0.3))]);
        graph.terms("demand_p").extend([("mean", maybe(amplifier.conductance)), ("drive_n", maybe(0.3))]);
        twinned(graph)
    }

    /// Bend a linear model's maps to the probed slew rate, current limits and swing.
    fn limited(&self, mut graph: Graph) -> Graph {
        let [drive, windup] = ["drive_p", "windup_p"].map(|map| graph.shape(map).centre.value);
        let limits = self.limits.map(|amperes| amperes / self.ports.amperes);
        let is_mirrored = graph.terms("gate_p")[1].1.value == 0.0;
        let linear = if is_mirrored { windup / drive } else { self.slew_rate / (TAU * self.unity) };
        limit_pair(graph.shape("pair_p"), linear);
        for (side, limit) in limits.into_iter().enumerate() {
            let end = (limit / drive).min(WINDUP * self.span);
            match is_mirrored {
                true => graph.shape("drive_p").bend(side, &[0.4 * end, 0.9 * end], |x| drive * x, drive),
                false => {
                    saturate(graph.shape("drive_p"), side, end, limit);
                    stop(graph.shape("windup_p"), side, end, linear);
                }
            }
        }
        add_rails(
            &mut graph,
            "_p",
            self.span,
            [self.mean - self.swing.0, self.swing.1 - self.mean],
            limits.map(|limit| limit.max(3.0)),
        );
        twinned(graph)
    }

    pub fn first_fit(&self, workshop: &Workshop) -> Graph {
        let linear =
            best(self.amplifiers().map(|found| self.linear(found)).to_vec(), workshop.responses, 60, 2);
        let least = linear[0].cost;
        let grown = (linear.into_iter().filter(|fit| fit.cost < 8.0 * least))
            .map(|fit| self.limited(workshop.with_poles(fit, &paths, &self.time_constants(), 0.15).graph));
        workshop.chosen(grown.collect(), workshop.all).graph
    }

    pub fn further_effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        let reach = |name: &str| usage[graph.position(name)].reach;
        let is_straight = |map: &str| graph.clone().shape(map).corners().is_empty();
        let mean_limit =
            |graph: &mut Graph| hinge(graph.shape("mean_pull"), reach("mean_error"), &[0.1, 0.35], false);
        let windup = |graph: &mut Graph| hinge(graph.shape("windup_p"), reach("gate_p"), &[0.2, 0.5], false);
        let level_gain = |graph: &mut Graph| {
            graph.insert_before("net_p", [("level_pair_p", Unit::Product("common", "pair_p"))]);
            graph.terms("net_p").push(("level_pair_p", maybe(1.0 / self.span)));
        };
        let mean_by_swing = |graph: &mut Graph| {
            graph.insert_before("mean_error", [("swing_squared", Unit::Product("out_p", "out_n"))]);
            graph.terms("mean_error").push(("swing_squared", maybe(0.1 / self.span)));
        };
        let mean_by_level = |graph: &mut Graph| {
            let mut shape = Shape::line(fixed(0.02));
            hinge(&mut shape, reach("common"), &[0.3, 0.6], true);
            graph.insert_before("mean_error", [("level_curve", Unit::Map { of: "common", shape })]);
            graph.terms("mean_error").extend([("level_curve", fixed(1.0)), ("common", fixed(-0.02))]);
        };

        let swing = [self.mean - self.swing.0, self.swing.1 - self.mean];
        let stretches = swing.map(|reach| [0.15, 0.45, 0.75].map(|share| share * reach).to_vec());
        let of_outputs = [
            output_stage::conductance_along_swing(graph, "_p", &stretches),
            output_stage::anti_windup(graph, "_p", self.span),
        ];
        let own = lacking(
            graph,
            &[
                ("common-mode loop's limits", is_straight("mean_pull"), &mean_limit),
                ("wind-up", is_straight("windup_p"), &windup),
                ("gain at each input level", !graph.has("level_pair_p"), &level_gain),
                ("mean at each swing", !graph.has("swing_squared"), &mean_by_swing),
                ("mean at each input level", !graph.has("level_curve"), &mean_by_level),
            ],
        );
        own.into_iter().chain(of_outputs.into_iter().flatten()).collect()
    }
}

pub fn paths(graph: &Graph) -> Vec<Path> {
    let drive = graph.clone().shape("drive_p").centre.value;
    let to_all =
        |source| Path { source, sinks: vec![("net_p", 1.0), ("gate_p", 0.3), ("demand_p", 0.3 * drive)] };
    vec![
        to_all("pair_p"),
        to_all("out_p"),
        to_all("common"),
        to_all("mean_pull"),
        Path { source: "drive_p", sinks: vec![("demand_p", 1.0), ("charge_p", 1.0 / drive)] },
        Path { source: "mean", sinks: vec![("mean_error", 1.0)] },
    ]
}
