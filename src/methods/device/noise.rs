//! A channel's thermal and flicker noise, as sums of a few terms of its own state.

use serde::{Deserialize, Serialize};

use super::channel::Conduction;
use crate::solve::least_squares::NormalEquations;
use crate::solve::real::Real;

/// The gains of the terms of the drain current's power: white in A²/Hz, and flicker at 1 Hz.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Noise<T = f64> {
    pub white: [T; 3],
    pub flicker: [T; 3],
    /// The power of the frequency that flicker noise falls by.
    pub exponent: T,
}

/// The conductance in the linear region, in saturation, and in weak inversion; then the squared current over powers of
/// the drive, as fluctuations of the carriers' number and of their mobility give it.
fn terms<T: Real>(own: &Conduction<T>) -> [[T; 3]; 2] {
    let (squared, weak) = (own.amperes * own.amperes, own.drive.recip());
    [
        [own.siemens, own.siemens * own.saturation, own.siemens * weak],
        [squared * weak * weak, squared * weak, squared],
    ]
}

impl<T: Real> Noise<T> {
    /// The white power, and the flicker power at 1 Hz.
    pub fn powers(&self, conduction: &Conduction<T>) -> [T; 2] {
        let (terms, gains) = (terms(conduction), [self.white, self.flicker]);
        [0, 1].map(|part| (0..3).fold(T::from(0.0), |sum, at| sum + gains[part][at] * terms[part][at]))
    }
}

impl Noise {
    /// `points` are what the fitted channel does at some biases, with the transistor's own two powers there.
    pub fn fitted(points: &[(Conduction<f64>, [f64; 2])], exponent: f64) -> Self {
        let [white, flicker] = [0, 1].map(|part| {
            let mut equations = NormalEquations::new(3);
            for (conduction, powers) in points.iter().filter(|point| point.1[part] > 0.0) {
                equations.add(1.0 / powers[part], &terms(conduction)[part], powers[part]);
            }
            let found = equations.gram().solve_non_negative(|_| true);
            [found[0], found[1], found[2]]
        });
        Self { white, flicker, exponent }
    }
}
