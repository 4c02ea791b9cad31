//! Black boxes: a stable linear state space, plus a few bounded maps, each scheduled on a mix of
//! the states and inputs. With piecewise-linear maps this is our MMGSD; with Gaussians, an RBF model.
//!
//! ```text
//! dx/dt = omega * (A x + B u + sum(to_states * map(z)))      z = from_states . x + from_inputs . u + bias
//! y     = c . x + d . u + offset + sum(to_output * map(z))
//! ```
//!
//! `A` is made of damped sections and every map is bounded, so a bounded input gives a bounded output.

mod band;
mod data;
mod delay;
mod growth;
mod linear;
mod network;
mod options;
mod refine;
mod run;
mod saved;
mod search;
mod sensitivity;
mod shape;
mod stability;
mod starts;
#[cfg(test)]
mod tests;
mod tidy;

use serde::{Deserialize, Serialize};

pub use band::band;
pub use data::{Part, Record, parts};
pub use options::{Basis, Options, Schedule};
pub use search::{fit, start_from};
pub use shape::Shape;

pub const MAX_STATES: usize = 12;
pub const MAX_INPUTS: usize = 8;
pub const MAX_MAPS: usize = 4;
pub const MAX_BASES: usize = 60;

/// Inputs and output are in units of their own spread, about their means.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct System {
    pub inputs: Vec<Scale>,
    pub output: Scale,
    /// One for each input, and then the output's.
    pub delays: Vec<delay::Delay>,
    pub sections: Vec<Section>,
    /// A row for each state.
    pub b: Vec<Vec<f64>>,
    pub c: Vec<f64>,
    pub d: Vec<f64>,
    pub offset: f64,
    pub maps: Vec<Map>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scale {
    pub mean: f64,
    pub spread: f64,
}

/// One state with `A = -1`, or with a damping two: `A = [[0, 1], [-1, -2 damping]]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    /// In radians a second.
    pub omega: f64,
    pub damping: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Map {
    pub from_states: Vec<f64>,
    pub from_inputs: Vec<f64>,
    /// Set so that the training data span -1 to 1.
    pub bias: f64,
    pub to_states: Vec<f64>,
    pub to_output: f64,
    pub shape: Shape,
}

/// Where each kind of parameter starts among a system's.
#[derive(Debug, Clone)]
struct Layout {
    b: usize,
    c: usize,
    d: usize,
    offset: usize,
    maps: Vec<MapLayout>,
    count: usize,
}

#[derive(Debug, Clone, Copy)]
struct MapLayout {
    from_states: usize,
    from_inputs: usize,
    to_states: usize,
    to_output: usize,
    shape: usize,
}

impl Scale {
    fn inward(&self, value: f64) -> f64 {
        (value - self.mean) / self.spread
    }
}

impl Section {
    fn order(&self) -> usize {
        1 + usize::from(self.damping.is_some())
    }

    /// The rate at which its slower pole dies away, and the size of its faster one.
    fn rates(&self) -> (f64, f64) {
        match self.damping {
            Some(damping) if damping > 1.0 => {
                let ratio = damping + (damping * damping - 1.0).sqrt();
                (self.omega / ratio, self.omega * ratio)
            }
            damping => (self.omega * damping.unwrap_or(1.0), self.omega),
        }
    }
}

impl System {
    pub fn order(&self) -> usize {
        self.c.len()
    }

    /// Each section, with the index of its first state.
    fn placed(&self) -> impl Iterator<Item = (usize, Section)> + '_ {
        self.sections
            .iter()
            .scan(0, |next, &section| Some((std::mem::replace(next, *next + section.order()), section)))
    }

    /// For each state: its omega, and its row of `A` as its own entry, its partner and that one's entry.
    fn rows(&self) -> Vec<(f64, f64, usize, f64)> {
        let of = |(first, Section { omega, damping }): (usize, Section)| match damping {
            Some(damping) => vec![(omega, 0.0, first + 1, 1.0), (omega, -2.0 * damping, first, -1.0)],
            None => vec![(omega, -1.0, first, 0.0)],
        };
        self.placed().flat_map(of).collect()
    }

    /// In the order of [`Layout`]. The first, one for each state, are the sections': they move by factors.
    fn parameters(&mut self) -> Vec<&mut f64> {
        let poles = self
            .sections
            .iter_mut()
            .flat_map(|section| std::iter::once(&mut section.omega).chain(&mut section.damping));
        let mut all: Vec<&mut f64> = poles
            .chain(self.b.iter_mut().flatten())
            .chain(&mut self.c)
            .chain(&mut self.d)
            .chain([&mut self.offset])
            .collect();
        for map in &mut self.maps {
            all.extend(map.from_states.iter_mut().chain(&mut map.from_inputs).chain(&mut map.to_states));
            all.extend(std::iter::once(&mut map.to_output).chain(map.shape.coefficients_mut()));
        }
        all
    }

    fn layout(&self) -> Layout {
        let (n, m) = (self.order(), self.d.len());
        let mut next = n;
        let mut take = |count: usize| {
            next += count;
            next - count
        };
        let (b, c, d, offset) = (take(n * m), take(n), take(m), take(1));
        let place = |map: &Map| MapLayout {
            from_states: take(n),
            from_inputs: take(m),
            to_states: take(n),
            to_output: take(1),
            shape: take(map.shape.coefficients().len()),
        };
        let maps = self.maps.iter().map(place).collect();
        Layout { b, c, d, offset, maps, count: next }
    }

    /// About how long it takes to forget its start, in seconds.
    pub fn memory(&self) -> f64 {
        8.0 / self.sections.iter().map(|section| section.rates().0).fold(f64::INFINITY, f64::min)
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
