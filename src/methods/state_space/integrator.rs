//! A state that never forgets, such as a charge or a position:
//!
//! ```text
//! dx/dt = omega * (b . (u - idle) + drift - leak * x + sum(to_states * map(z)))
//! ```

use serde::{Deserialize, Serialize};

use super::data::Data;
use super::{Record, Scale, Section, System};
use crate::common::trace::{Trace, bounds};

/// The instance parameter that sets it, with its default and its meaning.
pub const START: (&str, f64, &str) = (
    "start",
    0.0,
    "moves its integrator's start, by about this much at the output; 0 is where the records began",
);
/// In nepers in the longest record. A state that leaks more is a plain pole.
const MOST_LEAK: f64 = 2.0;

/// What a fit lets an integrator do. Any freedom more lets it learn one record's course by heart, and its error then
/// grows with time on any other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Law {
    /// As a charge: it takes the inputs and nothing else, and maps only feed the outputs.
    Storage,
    /// The same with a drift and a leak.
    LossyStorage,
    /// As a position: maps may feed it, as friction does, but none reads it.
    Motion,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Integrator {
    pub leak: f64,
    pub drift: f64,
    /// The inputs at which the system rests before a run: zero, or their means where the records never reach that.
    pub idle: Vec<f64>,
    /// Its state then, and what that gains for each unit of [`START`].
    pub start: f64,
    pub per_unit: f64,
}

impl System {
    /// One that does nothing yet, with an integrator before these sections.
    pub(super) fn integrating(sections: &[Section], data: &Data) -> Self {
        let idle = |(input, zero): (usize, f64)| {
            let (low, high) =
                bounds(data.records.iter().flat_map(|record| record.inputs[input].iter().copied()));
            let margin = 0.1 * (high - low);
            if (low - margin..=high + margin).contains(&zero) { zero } else { 0.0 }
        };
        let idle: Vec<f64> =
            data.scales[0].iter().map(|scale| scale.inward(0.0)).enumerate().map(idle).collect();
        // Its omega makes the integral of an input about as large as other states are.
        let size = |record: &Record| {
            let integral = Trace {
                x: record.time.clone(),
                y: record.inputs[0].iter().map(|input| input - idle[0]).collect(),
            }
            .integral();
            Scale::of(std::iter::once(&integral.y[..])).spread
        };
        let own =
            Section { omega: 1.0 / data.records.iter().map(size).fold(data.step, f64::max), damping: None };
        let mut system = Self::empty(&[&[own], sections].concat(), data);
        system.integrator = Some(Integrator { leak: 0.0, drift: 0.0, idle, start: 0.0, per_unit: 0.0 });
        for (first, _) in system.placed().collect::<Vec<_>>() {
            system.c[0][first] = 1.0;
        }
        system
    }

    pub(super) fn most_leak(&self, data: &Data) -> f64 {
        MOST_LEAK / (self.sections[0].omega * data.duration())
    }

    /// The same with the integrator held where it is.
    pub(super) fn frozen(&self) -> Self {
        let mut frozen = self.clone();
        frozen
            .sections
            .iter_mut()
            .take(self.integrator.iter().count())
            .for_each(|own| own.omega = f64::MIN_POSITIVE);
        frozen
    }

    /// The states from which a deck starts, at these inputs and with this value of [`START`].
    pub(super) fn first_states(&self, inputs: &[f64], start: f64) -> Vec<f64> {
        match &self.integrator {
            Some(own) => self.rest(&own.idle, own.start + own.per_unit * start),
            None => self.rest(inputs, 0.0),
        }
    }
}
