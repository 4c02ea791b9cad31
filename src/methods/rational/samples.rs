//! The data of a fit: their noise, the size against which each error counts, and whether they are passive.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::Form;
use super::passivity::largest_singular_value;
use super::response::Phasor;
use crate::common::trace::{bounds, largest, median, rms};

/// The noise is found from differences of this many samples, which a smooth response hardly has.
const DIFFERENCED: usize = 7;
/// The noise at a sample is the median of this many such differences.
const NOISE_WINDOW: usize = 25;
/// At each end of the sweep, that window still reaches this far to each side. It moves by this many samples at a time.
const LEAST_REACH: usize = 3;
const NOISE_STEP: usize = 3;
/// The error of a small S parameter counts against its root, but against at most this many times itself.
const STOP_BAND_EASE: f64 = 10.0;
/// A transmission that reaches 1 is followed down to this value. One with a lower peak is followed less far.
const DEEPEST_STOP_BAND: f64 = 1e-6;
/// A reflection, or a transmission that is weak everywhere, is followed down to this value.
const WEAKEST_ENTRY: f64 = 3e-3;
/// A transfer function is followed down to this share of its peak, and an impedance this far from its middle.
const WIDEST_RANGE: f64 = 1e-8;
/// A passive network's data may pass a gain of 1 by this many times their noise.
const NOISE_MULTIPLE: f64 = 4.0;
/// They may pass it by this much more, through errors of calibration or of a field solver: if they are reciprocal, as
/// hardly anything with real gain is, and if not.
const CALIBRATION: (f64, f64) = (0.03, 0.003);
/// Noise excuses no more gain than this, because where the samples are far apart the response itself looks like noise.
const MOST_NOISE: f64 = 0.1;

pub struct Samples {
    pub form: Form,
    /// Rising, in radians a second.
    pub omegas: Vec<f64>,
    /// For each entry of the response, row by row, its value at each frequency.
    pub values: Vec<Vec<Phasor>>,
    /// The size that each value's error is a share of.
    pub scales: Vec<Vec<f64>>,
    /// The rms of each value's noise.
    pub(super) noise: Vec<Vec<f64>>,
    /// The largest singular value at each frequency; empty for a transfer function.
    pub gains: Vec<f64>,
}

/// Weights that take any polynomial through these frequencies to zero, and leave white noise at its size.
fn difference(omegas: &[f64]) -> Vec<f64> {
    let span = omegas[omegas.len() - 1] - omegas[0];
    let apart =
        |own: f64| omegas.iter().filter(move |&&other| other != own).map(move |other| (own - other) / span);
    let weights: Vec<f64> = omegas.iter().map(|&own| 1.0 / apart(own).product::<f64>()).collect();
    let length = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt();
    weights.into_iter().map(|weight| weight / length).collect()
}

fn noise(differences: &[Vec<f64>], values: &[Phasor]) -> Vec<f64> {
    if differences.len() < NOISE_WINDOW {
        return vec![0.0; values.len()];
    }
    let size = |(weights, near): (&Vec<f64>, &[Phasor])| {
        near.iter().zip(weights).map(|(value, weight)| value * weight).sum::<Phasor>().norm_sqr()
    };
    let squares: Vec<f64> = differences.iter().zip(values.windows(DIFFERENCED)).map(size).collect();
    // The median square of complex Gaussian noise is ln 2 times its mean square.
    let level = |near: &[f64]| (median(near.iter().copied()) / std::f64::consts::LN_2).sqrt();
    // The window narrows towards each end of the sweep, where a steep response would bring in the noise of larger values.
    let around = |row: usize| {
        let middle = row.saturating_sub(DIFFERENCED / 2).clamp(LEAST_REACH, squares.len() - 1 - LEAST_REACH);
        let reach = middle.min(squares.len() - 1 - middle).min(NOISE_WINDOW / 2);
        level(&squares[middle - reach..=middle + reach])
    };
    let levels: Vec<f64> =
        (0..values.len()).step_by(NOISE_STEP).map(|row| around(row + NOISE_STEP / 2)).collect();
    (0..values.len()).map(|row| levels[row / NOISE_STEP]).collect()
}

/// Each size as the largest of itself and its neighbours, so that the bottom of a notch does not outweigh all else.
fn envelope(sizes: Vec<f64>) -> Vec<f64> {
    (0..sizes.len()).map(|row| largest(&sizes[row.saturating_sub(1)..sizes.len().min(row + 2)])).collect()
}

/// What an entry's errors would count against if it had no noise.
fn clean_scales(form: &Form, entry: usize, values: &[Phasor]) -> Vec<f64> {
    if form.references().len() == 1 {
        // An error of this size in a reflection is an error of 100 % in its impedance.
        return envelope(
            values.iter().map(|value| ((1.0 - value * value).norm() / 2.0).max(WIDEST_RANGE)).collect(),
        );
    }
    let sizes = envelope(values.iter().map(|value| value.norm()).collect());
    let peak = largest(&sizes).max(f64::MIN_POSITIVE.sqrt());
    let is_reflection = entry.is_multiple_of(form.inputs() + 1);
    let least = if is_reflection { WEAKEST_ENTRY } else { (DEEPEST_STOP_BAND / peak).min(WEAKEST_ENTRY) };
    let scale = |size: f64| match (form, size.max(least)) {
        (Form::Transfer { .. }, _) => size.max(WIDEST_RANGE * peak),
        (_, size) => size.sqrt().min(STOP_BAND_EASE * size).max(size),
    };
    sizes.into_iter().map(scale).collect()
}

impl Samples {
    /// `hertz` must rise, and `values` have an entry for each that `form` has.
    pub fn new(form: Form, hertz: &[f64], values: Vec<Vec<Phasor>>) -> Self {
        let omegas: Vec<f64> = hertz.iter().map(|hertz| TAU * hertz).collect();
        let differences: Vec<_> = omegas.windows(DIFFERENCED).map(difference).collect();
        let noise: Vec<_> = values.par_iter().map(|values| noise(&differences, values)).collect();
        let mut scales: Vec<_> =
            values.par_iter().enumerate().map(|(entry, values)| clean_scales(&form, entry, values)).collect();
        // No small value is held to more than its noise allows, beside what the noise of the large values allows them.
        let top = bounds(scales.iter().flatten().copied()).1;
        let pairs = scales.iter().flatten().zip(noise.iter().flatten());
        let level = median(pairs.filter(|pair| *pair.0 >= 0.3 * top).map(|(scale, noise)| noise / scale));
        for (scale, noise) in scales.iter_mut().flatten().zip(noise.iter().flatten()) {
            *scale = scale.max((noise / level.max(super::USUAL_GOAL)).min(top));
        }
        let ports = form.references().len();
        let gain =
            |row: usize| largest_singular_value(&values.iter().map(|entry| entry[row]).collect::<Vec<_>>());
        let gains = (0..if ports > 0 { omegas.len() } else { 0 }).into_par_iter().map(gain).collect();
        Self { form, omegas, values, scales, noise, gains }
    }

    /// A two-terminal part. Its reference resistance is the middle of its range, on a logarithmic scale.
    pub fn of_impedance(hertz: &[f64], ohms: &[Phasor]) -> Self {
        let (low, high) = bounds(ohms.iter().map(|value| value.norm()).filter(|size| size.is_normal()));
        let middle =
            if low <= high { crate::common::units::round_to(low.sqrt() * high.sqrt(), 2) } else { 1.0 };
        let reflection = |value: &Phasor| {
            if value.is_finite() { (value - middle) / (value + middle) } else { Phasor::ONE }
        };
        Self::new(Form::Impedance { ohms: middle }, hertz, vec![ohms.iter().map(reflection).collect()])
    }

    /// The largest singular value at any frequency; none for a transfer function.
    pub fn largest_gain(&self) -> Option<f64> {
        (!self.gains.is_empty()).then(|| largest(&self.gains))
    }

    /// The rms noise of the whole matrix at a row, which bounds the noise of its singular values.
    pub(super) fn matrix_noise(&self, row: usize) -> f64 {
        (self.noise.iter().map(|entry| entry[row].powi(2)).sum::<f64>() / self.form.inputs() as f64).sqrt()
    }

    /// Whether any gain can be put down to noise and calibration. A lone sample with gain is a glitch.
    pub fn is_passive(&self) -> bool {
        let share = if self.asymmetry() < CALIBRATION.0 { CALIBRATION.0 } else { CALIBRATION.1 };
        let has_gain = |row: usize| {
            let calibration =
                share * if matches!(self.form, Form::Impedance { .. }) { self.scales[0][row] } else { 1.0 };
            let noise = (NOISE_MULTIPLE * self.matrix_noise(row)).min(MOST_NOISE);
            self.gains[row] > 1.0 + noise + calibration
        };
        let run = if self.gains.len() < NOISE_WINDOW { 1 } else { 2 };
        !(0..self.gains.len())
            .map(has_gain)
            .collect::<Vec<_>>()
            .windows(run)
            .any(|near| near.iter().all(|&has| has))
    }

    /// The rms of the noise, as a share of the scales.
    pub fn relative_noise(&self) -> f64 {
        let pairs = self.noise.iter().flatten().zip(self.scales.iter().flatten());
        rms(&pairs.map(|(noise, scale)| noise / scale).collect::<Vec<_>>())
    }

    /// The median of the same, which a few resonances between sparse samples do not raise.
    pub(super) fn steady_noise(&self) -> f64 {
        median(
            self.noise.iter().flatten().zip(self.scales.iter().flatten()).map(|(noise, scale)| noise / scale),
        )
    }

    /// The rms error, as a share of the scales, that a reciprocal model must have at least.
    pub(super) fn asymmetry(&self) -> f64 {
        let ports = self.form.inputs();
        let squares = |entry: usize| {
            let pairs = self.values[entry].iter().zip(&self.values[entry % ports * ports + entry / ports]);
            pairs
                .zip(&self.scales[entry])
                .map(|((own, mirrored), scale)| ((own - mirrored) / (2.0 * scale)).norm_sqr())
                .sum::<f64>()
        };
        ((0..ports * ports).map(squares).sum::<f64>() / (ports * ports * self.omegas.len()) as f64).sqrt()
    }
}
