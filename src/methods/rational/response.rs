//! Rational functions with common poles, and their values.

use serde::{Deserialize, Serialize};

use crate::solve::poles::{self, Section};

pub type Phasor = nalgebra::Complex<f64>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rational {
    pub sections: Vec<Section>,
    /// For each entry of the response, row by row: the gain from each state, and last the direct gain.
    pub gains: Vec<Vec<f64>>,
}

/// Each state's response at `omega` to a signal that drives every section, and last a 1 for the signal itself.
pub fn states(sections: &[Section], omega: f64) -> impl Iterator<Item = Phasor> + '_ {
    let of = move |section: &Section| {
        let first = section.low_pass(omega);
        [first, first * Phasor::new(0.0, omega / section.omega)].into_iter().take(section.order())
    };
    sections.iter().flat_map(of).chain([Phasor::ONE])
}

/// The distance from `j omega` to the nearest pole, over which a response can change much.
pub fn smoothness(sections: &[Section], omega: f64) -> f64 {
    let squared = |section: &Section| {
        let ringing = section.omega * (1.0 - section.damping.unwrap_or(1.0).powi(2)).max(0.0).sqrt();
        (omega - ringing).powi(2) + section.rates().0.powi(2)
    };
    sections.iter().map(squared).fold(f64::INFINITY, f64::min).sqrt()
}

impl Rational {
    /// The number of poles.
    pub fn order(&self) -> usize {
        poles::order(&self.sections)
    }

    /// Every entry, at `omega` radians a second.
    pub fn at(&self, omega: f64) -> Vec<Phasor> {
        let states: Vec<Phasor> = states(&self.sections, omega).collect();
        self.gains
            .iter()
            .map(|gains| states.iter().zip(gains).map(|(state, gain)| state * gain).sum())
            .collect()
    }

    /// The sizes of the slowest pole and of the fastest.
    pub fn span(&self) -> (f64, f64) {
        crate::common::trace::bounds(self.sections.iter().flat_map(|section| {
            let fast = section.rates().1;
            [section.omega * section.omega / fast, fast]
        }))
    }

    pub(super) fn scaled(mut self, factor: f64) -> Self {
        self.gains.iter_mut().flatten().for_each(|gain| *gain *= factor);
        self
    }
}
