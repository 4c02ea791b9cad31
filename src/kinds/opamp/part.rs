//! An op amp's scales, to which every stimulus is sized.

use super::fixture::{Drive, Fixture};
use super::small_signal::{Loading, SmallSignal};
use crate::bench::{Harness, Rails, Stimulus};

/// Quantities of the valid range that checks are evidence for.
pub const SUPPLY: &str = crate::pipeline::SUPPLY;
pub const COMMON_MODE: &str = "input common mode";
pub const LOAD: &str = "load capacitance";
pub const EDGE_RATE: &str = "input edge rate";
pub const FREQUENCY: &str = "frequency";

/// An op amp's scales. Voltages are from the middle of the supply.
#[derive(Debug, Clone)]
pub struct Part {
    pub harness: Harness,
    pub rails: Rails,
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
}

impl Part {
    /// The level about which small signals are applied: mid-supply, if the part allows.
    pub fn centre(&self) -> f64 {
        centre(self.levels)
    }

    /// The level at a `share` of the way through the usable levels.
    pub fn level(&self, share: f64) -> f64 {
        self.levels.0 + share * (self.levels.1 - self.levels.0)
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

    pub fn output_span(&self) -> f64 {
        self.swing.1 - self.swing.0
    }

    /// The output's swing in stretches that are short over the usable levels, and longer beyond. One is about the centre.
    pub fn output_stretches(&self) -> Vec<(f64, f64)> {
        let width = (self.levels.1 - self.levels.0) / 9.0;
        let outward = |sign: f64, limit: f64| {
            let next = move |&edge: &f64| {
                Some(
                    edge + sign
                        * if (self.levels.0..self.levels.1).contains(&edge) {
                            width
                        } else {
                            width.max(self.output_span() / 9.0)
                        },
                )
            };
            std::iter::successors(Some(self.centre() + sign * width / 2.0), next)
                .take_while(move |edge| sign * (limit - edge) > 0.0)
                .chain([limit])
        };
        let mut edges: Vec<f64> = outward(-1.0, self.swing.0).chain(outward(1.0, self.swing.1)).collect();
        edges.sort_by(f64::total_cmp);
        edges.windows(2).map(|pair| (pair[0], pair[1])).collect()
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
        found.map_or(self.time_constant, |found| 1.0 / (std::f64::consts::TAU * found.hertz))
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
}

pub(super) fn centre(levels: (f64, f64)) -> f64 {
    let margin = 0.3 * (levels.1 - levels.0);
    0f64.clamp(levels.0 + margin, levels.1 - margin)
}

/// The drive that makes the output follow `wanted`, with the most feedback that the part takes.
pub(super) fn follow(part: &Part, wanted: &Stimulus) -> Drive {
    let rest = (1.0 - part.loading.feedback) * part.centre();
    Drive {
        plus: Stimulus(wanted.0.map(|level| rest + part.loading.feedback * level)),
        ..Drive::still(0.0, rest)
    }
}
