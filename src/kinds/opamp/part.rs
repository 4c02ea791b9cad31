//! An op amp's scales, to which every stimulus is sized.

use std::f64::consts::TAU;

use super::fixture::{Bias, Drive, Fixture};
use crate::bench::Stimulus;
use crate::common::trace::Spectrum;
use crate::kinds::multiport::amplifier::Scales;
use crate::kinds::multiport::board::Application;
use crate::kinds::multiport::loop_gain::{Loading, SmallSignal};
use crate::kinds::multiport::ports::Ports;
use crate::pipeline::Lesson;

/// Quantities of the valid range that checks are evidence for.
pub const EDGE_RATE: &str = "input edge rate";
pub const FREQUENCY: &str = "frequency";
/// How far the supply is moved each way, as a share of itself.
pub const SUPPLY_CHANGE: f64 = 0.1;

/// The open loop at an operating point, and the runs that showed it.
pub struct Loop {
    pub bias: Bias,
    pub small_signal: SmallSignal,
    pub lessons: Vec<Lesson<Application>>,
}

/// Voltages are from the middle of the supply.
pub struct Opamp {
    pub ports: Ports,
    pub span: f64,
    /// The unloaded output's limits.
    pub swing: (f64, f64),
    pub common_mode: (f64, f64),
    /// The levels that both the inputs and the output can take.
    pub levels: (f64, f64),
    /// The most current that the output sinks and sources, both positive.
    pub current_limits: (f64, f64),
    pub quiescent_current: f64,
    pub small_signal: SmallSignal,
    pub loading: Loading,
    /// Of the loop with the most feedback and the light load, in seconds.
    pub time_constant: f64,
    /// Falling and rising, both positive, in volts a second with the light load.
    pub slew_rates: (f64, f64),
    /// How long the output stays at a limit after a long overdrive has ended, in seconds.
    pub recovery: f64,
    /// The input difference that drives it to its limits.
    pub overdrive: f64,
    /// Of the inverting input; its current is positive.
    pub input_farads: f64,
    pub bias_current: f64,
    /// The share of the supply below which the circuit drives its output beyond its rails, as a
    /// macromodel's ideal sources do. The model never does.
    pub passive_above: f64,
    /// At a grid of levels and currents; none where it could not be run.
    pub loops: Vec<Option<Loop>>,
}

impl Opamp {
    /// The level about which small signals are applied: mid-supply, if the part allows.
    pub fn centre(&self) -> f64 {
        centre(self.levels)
    }

    /// The level at a `share` of the way through the usable levels.
    pub fn level(&self, share: f64) -> f64 {
        self.levels.0 + share * (self.levels.1 - self.levels.0)
    }

    /// A level as a deck has it, over ground.
    pub fn absolute(&self, level: f64) -> f64 {
        self.ports.absolute(self.span / 2.0 + level)
    }

    pub fn slew_time(&self, volts: f64) -> f64 {
        volts.abs() / self.slew_rates.0.min(self.slew_rates.1)
    }

    /// The load conductance at which the weaker side limits at a `share` of its swing.
    pub fn limiting_conductance(&self, share: f64) -> f64 {
        self.current_limits.0.min(self.current_limits.1) / (share * (self.swing.1 - self.swing.0) / 2.0)
    }

    /// The output current of ordinary use. A class-AB stage can give far more than it idles at,
    /// but behaves quite differently there.
    pub fn working_current(&self) -> f64 {
        self.current_limits.0.min(self.current_limits.1).min(3.0 * self.quiescent_current)
    }

    /// The load conductance that takes a `share` of the working current at full swing.
    pub fn working_conductance(&self, share: f64) -> f64 {
        share * self.working_current() / ((self.swing.1 - self.swing.0) / 2.0)
    }

    /// The heaviest load of ordinary use.
    pub fn heaviest_ohms(&self) -> f64 {
        1.0 / self.working_conductance(0.6)
    }

    pub fn swing_span(&self) -> f64 {
        self.swing.1 - self.swing.0
    }

    /// The levels that cut the swing on one side into stretches, outward from the one about the centre. Stretches are short
    /// over the usable levels, and longer beyond.
    pub fn output_edges(&self, side: usize) -> impl Iterator<Item = f64> {
        let (width, (sign, limit)) =
            ((self.levels.1 - self.levels.0) / 9.0, [(-1.0, self.swing.0), (1.0, self.swing.1)][side]);
        let next = move |&edge: &f64| {
            let is_usable = (self.levels.0..self.levels.1).contains(&edge);
            Some(edge + sign * if is_usable { width } else { width.max(self.swing_span() / 9.0) })
        };
        std::iter::successors(Some(self.centre() + sign * width / 2.0), next)
            .take_while(move |edge| sign * (limit - edge) > 0.0)
    }

    /// Whether the loop is stable with no load at all.
    pub fn works_bare(&self, feedback: f64) -> bool {
        self.small_signal.crossover(feedback, 0.0).is_none_or(|found| found.margin > 30.0)
    }

    pub fn least_gain(&self) -> f64 {
        1.0 / self.loading.feedback
    }

    /// A step that the input stage takes nearly as a linear one would.
    pub fn small_step(&self) -> f64 {
        (0.15 * self.slew_rates.0.min(self.slew_rates.1) * self.time_constant)
            .min(0.04 * (self.levels.1 - self.levels.0))
    }

    /// The closed loop's time constant.
    pub fn time_constant_at(&self, feedback: f64, capacitance: f64) -> f64 {
        let found = self.small_signal.crossover(feedback, capacitance);
        found.map_or(self.time_constant, |found| 1.0 / (TAU * found.hertz))
    }

    /// The time to move the output by `volts`, whether the input stage or the load limits it.
    pub fn travel(&self, volts: f64, capacitance: f64) -> f64 {
        self.slew_time(volts)
            .max(volts.abs() * capacitance / self.current_limits.0.min(self.current_limits.1))
    }

    /// The fixture with the most feedback and the light load.
    pub fn fixture(&self) -> Fixture {
        Fixture { feedback: self.loading.feedback, capacitance: self.loading.light, ..Fixture::default() }
    }

    /// The drive that makes the output follow `wanted` in that fixture.
    pub fn follow(&self, wanted: &Stimulus) -> Drive {
        let rest = (1.0 - self.loading.feedback) * self.centre();
        Drive { plus: Stimulus::at(rest).plus(self.loading.feedback, wanted), ..Drive::still(0.0, rest) }
    }

    /// The output's admittance at an angular frequency, in siemens.
    pub fn admittance(&self, omega: f64) -> nalgebra::Complex<f64> {
        let Spectrum { x, y } = &self.small_signal.output_impedance;
        1.0 / y[x.partition_point(|&hertz| TAU * hertz < omega).min(x.len() - 1)]
    }

    pub fn scales(&self) -> Scales {
        let (centre, unit, omega) = (self.centre(), self.ports.amperes, 1.0 / self.time_constant);
        let (slew_rate, bandwidth) =
            ((self.slew_rates.0 + self.slew_rates.1) / 2.0, omega / self.loading.feedback);
        let distances = |(low, high): (f64, f64)| [centre - low, high - centre];
        Scales {
            current_limits: [self.current_limits.0 / unit, self.current_limits.1 / unit],
            slew_rate,
            slew_shares: [self.slew_rates.0 / slew_rate, self.slew_rates.1 / slew_rate],
            bandwidth,
            gain: self.small_signal.gain.y[0].norm(),
            linear_input: slew_rate / bandwidth,
            overdrive: self.overdrive,
            time_constant: self.time_constant,
            crossing: self.travel(self.swing_span(), self.loading.light)
                + 15.0 * self.time_constant
                + self.recovery,
            span: self.span,
            lowest: self.ports.harness.lowest,
            rest: centre + self.span / 2.0,
            swing: distances(self.swing),
            common_mode: distances(self.common_mode),
            stretches: [0, 1].map(|side| self.output_edges(side).map(|edge| (edge - centre).abs()).collect()),
            conductances: (self.admittance(0.0).norm() / unit, self.admittance(omega / 3.0).norm() / unit),
            capacitance: (self.admittance(8.0 * omega).im.abs() / (8.0 * omega) + 0.02 * self.loading.light)
                / unit,
            heaviest_ohms: self.heaviest_ohms(),
            light_farads: self.loading.light,
            input_farads: self.input_farads,
        }
    }
}

pub(super) fn centre(levels: (f64, f64)) -> f64 {
    let margin = 0.3 * (levels.1 - levels.0);
    0f64.clamp(levels.0 + margin, levels.1 - margin)
}
