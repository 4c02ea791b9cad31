//! What the pins of an instance did in a user's deck, to be replayed as a bench.

use serde::{Deserialize, Serialize};

use super::Stimulus;
use crate::common::trace::Trace;

/// A stretch of a transient, at its corners.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Seen {
    /// From zero.
    pub time: Vec<f64>,
    /// For each pin: over ground, and into the block.
    pub volts: Vec<Vec<f64>>,
    pub amperes: Vec<Vec<f64>>,
}

impl Seen {
    pub const NAME: &str = "as in the deck";
    pub const WHAT: &str = "the waveforms that its pins had in the deck";
    /// The time steps of a replay.
    pub const STEPS: f64 = 1500.0;

    pub fn stop(&self) -> f64 {
        self.time[self.time.len() - 1]
    }

    /// With a value at each corner.
    pub fn wave(&self, value: impl Fn(usize) -> f64) -> Stimulus {
        Stimulus(Trace { x: self.time.clone(), y: (0..self.time.len()).map(value).collect() })
    }

    /// The voltage behind `ohms` that takes from a pin what the deck did, with `farads` on the pin too.
    pub fn far_end(&self, pin: usize, ohms: f64, farads: f64) -> Stimulus {
        let volts = &self.volts[pin];
        self.wave(|k| {
            let (before, after) = (k.saturating_sub(1), (k + 1).min(volts.len() - 1));
            let slope = (volts[after] - volts[before]) / (self.time[after] - self.time[before]);
            volts[k] + ohms * (self.amperes[pin][k] + farads * slope)
        })
    }
}
