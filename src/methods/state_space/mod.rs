//! Black boxes: a stable linear state space, plus a few bounded maps, each scheduled on a mix of
//! the states and inputs. With piecewise-linear maps this is our MMGSD; with Gaussians, an RBF model.
//!
//! ```text
//! dx/dt = omega * (A x + B u + sum(to_states * map(z)))      z = from_states . x + from_inputs . u + bias
//! y     = c . x + d . u + offset + sum(to_output * map(z))
//! ```
//!
//! `A` is made of damped sections and every map is bounded, so a bounded input gives a bounded output; unless the
//! first state is an integrator. A map may have play in its argument, and an input as a factor.

mod band;
mod data;
mod delay;
mod growth;
mod integrator;
mod linear;
mod network;
mod options;
mod play;
mod refine;
mod run;
mod saved;
mod search;
mod sensitivity;
mod shape;
mod special;
mod split;
mod stability;
mod start;
mod starts;
#[cfg(test)]
mod tests;
mod tidy;

use serde::{Deserialize, Serialize};

pub use band::band;
pub use data::Record;
pub use integrator::START;
pub use options::{Basis, Options, Schedule};
pub use saved::Start;
pub use search::fit;
pub use shape::Shape;
pub use split::Split;
pub use start::start_from;

use crate::solve::poles::{Section, placed};
use integrator::Integrator;
use play::Play;

pub const MAX_STATES: usize = 12;
pub const MAX_INPUTS: usize = 8;
pub const MAX_OUTPUTS: usize = 8;
pub const MAX_MAPS: usize = 6;
pub const MAX_BASES: usize = 60;

/// Inputs and outputs are in units of their own spread, about their means.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct System {
    pub inputs: Vec<Scale>,
    pub outputs: Vec<Scale>,
    /// One for each input, and then the outputs'.
    pub delays: Vec<delay::Delay>,
    pub sections: Vec<Section>,
    /// Makes the first section one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub integrator: Option<Integrator>,
    /// A row for each state.
    pub b: Vec<Vec<f64>>,
    /// These three have an entry for each output.
    pub c: Vec<Vec<f64>>,
    pub d: Vec<Vec<f64>>,
    pub offset: Vec<f64>,
    pub maps: Vec<Map>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fitted: Option<Fitted>,
    /// The lowest and the highest value of each output, in its own unit. Empty if they have no bounds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bounds: Vec<(f64, f64)>,
}

/// What is kept of the records.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fitted {
    /// The shortest usual time step.
    pub step: f64,
    /// The rms error, and the seconds in which the error changes by that much.
    pub error: f64,
    pub wander: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scale {
    pub mean: f64,
    pub spread: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Map {
    pub from_states: Vec<f64>,
    pub from_inputs: Vec<f64>,
    /// Set so that the training data span -1 to 1.
    pub bias: f64,
    pub to_states: Vec<f64>,
    pub to_outputs: Vec<f64>,
    pub shape: Shape,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub play: Option<Play>,
    /// The input that multiplies its value, and the level from which that counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub carrier: Option<(usize, f64)>,
    /// The gain from the power of the first two inputs, taken as I and Q. Nothing else is then in its argument.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from_envelope: Option<f64>,
}

/// Where each kind of parameter starts among a system's.
#[derive(Debug, Clone)]
struct Layout {
    b: usize,
    c: usize,
    d: usize,
    offset: usize,
    drift: Option<usize>,
    maps: Vec<MapLayout>,
    count: usize,
}

#[derive(Debug, Clone, Copy)]
struct MapLayout {
    from_states: usize,
    from_inputs: usize,
    to_states: usize,
    to_outputs: usize,
    shape: usize,
    width: Option<usize>,
}

impl Scale {
    fn inward(&self, value: f64) -> f64 {
        (value - self.mean) / self.spread
    }
}

impl Map {
    /// One that reads and feeds nothing yet.
    fn blank(system: &System, shape: Shape) -> Self {
        let (from_states, from_inputs) = (vec![0.0; system.order()], vec![0.0; system.inputs.len()]);
        let (to_states, to_outputs) = (from_states.clone(), vec![0.0; system.outputs.len()]);
        let (bias, play, carrier, from_envelope) = Default::default();
        Self { from_states, from_inputs, bias, to_states, to_outputs, shape, play, carrier, from_envelope }
    }

    #[inline(always)]
    fn factor(&self, inputs: &[f64]) -> f64 {
        self.carrier.map_or(1.0, |(input, zero)| inputs[input] - zero)
    }

    /// Its value at an operating point.
    fn at_rest(&self, z: f64, inputs: &[f64]) -> f64 {
        self.factor(inputs) * self.shape.at(self.play.map_or(z, |play| play.pass(z, play.rest).argument))
    }
}

impl System {
    pub fn order(&self) -> usize {
        self.b.len()
    }

    /// The squares of the first two inputs themselves, in the first one's spread.
    #[inline(always)]
    fn envelope(&self, inputs: &[f64]) -> f64 {
        let own = |(scale, value): (&Scale, &f64)| (scale.mean + scale.spread * value).powi(2);
        self.inputs.iter().zip(inputs).take(2).map(own).sum::<f64>() / self.inputs[0].spread.powi(2)
    }

    /// A map's argument, before any play.
    fn argument(&self, map: &Map, states: &[f64], inputs: &[f64]) -> f64 {
        let envelope = map.from_envelope.map_or(0.0, |gain| gain * self.envelope(inputs));
        dot(&map.from_states, states) + dot(&map.from_inputs, inputs) + map.bias + envelope
    }

    pub fn has_play(&self) -> bool {
        self.maps.iter().any(|map| map.play.is_some())
    }

    /// Each section, with the index of its first state.
    fn placed(&self) -> impl Iterator<Item = (usize, Section)> + '_ {
        placed(&self.sections)
    }

    /// For each state: its omega, and its row of `A` as its own entry, its partner and that one's entry.
    fn rows(&self) -> Vec<(f64, f64, usize, f64)> {
        let of = |(first, Section { omega, damping }): (usize, Section)| match damping {
            Some(damping) => vec![(omega, 0.0, first + 1, 1.0), (omega, -2.0 * damping, first, -1.0)],
            None => vec![(
                omega,
                -self.integrator.as_ref().filter(|_| first == 0).map_or(1.0, |found| found.leak),
                first,
                0.0,
            )],
        };
        self.placed().flat_map(of).collect()
    }

    /// In the order of [`Layout`]. The first, one for each state, are the sections'; an integrator's is its leak.
    fn parameters(&mut self) -> Vec<&mut f64> {
        let poles = self
            .sections
            .iter_mut()
            .flat_map(|section| std::iter::once(&mut section.omega).chain(&mut section.damping));
        let gains = self.b.iter_mut().chain(&mut self.c).chain(&mut self.d).flatten();
        let mut all: Vec<&mut f64> = poles.chain(gains).chain(&mut self.offset).collect();
        if let Some(Integrator { leak, drift, .. }) = &mut self.integrator {
            all[0] = leak;
            all.push(drift);
        }
        for map in &mut self.maps {
            all.extend(map.from_states.iter_mut().chain(&mut map.from_inputs).chain(&mut map.to_states));
            all.extend(map.to_outputs.iter_mut().chain(map.shape.coefficients_mut()));
            all.extend(map.play.as_mut().map(|play| &mut play.width));
        }
        all
    }

    fn layout(&self) -> Layout {
        let (n, m, p) = (self.order(), self.inputs.len(), self.outputs.len());
        let mut next = n;
        let mut take = |count: usize| {
            next += count;
            next - count
        };
        let (b, c, d, offset) = (take(n * m), take(p * n), take(p * m), take(p));
        let drift = self.integrator.as_ref().map(|_| take(1));
        let place = |map: &Map| MapLayout {
            from_states: take(n),
            from_inputs: take(m),
            to_states: take(n),
            to_outputs: take(p),
            shape: take(map.shape.coefficient_count()),
            width: map.play.map(|_| take(1)),
        };
        let maps = self.maps.iter().map(place).collect();
        Layout { b, c, d, offset, drift, maps, count: next }
    }

    /// The sections that are no integrator.
    fn damped(&self) -> &[Section] {
        &self.sections[usize::from(self.integrator.is_some())..]
    }

    /// About how long those take to forget their start, in seconds.
    pub fn memory(&self) -> f64 {
        8.0 / self.damped().iter().map(|section| section.rates().0).fold(f64::INFINITY, f64::min)
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
