//! An op amp's scales, to which every stimulus is sized.

use super::fixture::{Drive, Fixture};
use super::small_signal::{Loading, SmallSignal};
use crate::block::{Harness, Rails, Stimulus};

/// The input difference that drives any op amp to its limits, as a share of the supply.
pub(super) const OVERDRIVE: f64 = 0.08;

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

    pub fn overdrive(&self) -> f64 {
        OVERDRIVE * self.harness.span()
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
