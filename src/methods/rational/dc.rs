//! The response at DC, where a fit would otherwise leave a capacitor a leak as large as its own error.

use nalgebra::DMatrix;

use super::clipping::clipped;
use super::order::polished;
use super::passivity::HEADROOM;
use super::problem::{Fit, Problem, WIDE_BAND};
use super::response::Phasor;
use super::{Options, Samples};
use crate::common::trace::mean;
use crate::solve::poles::{Section, order};

/// The trend towards DC is taken between the first samples and those at this multiple of their frequency.
const STEP: f64 = 2.0;
/// A power of the frequency is told from its neighbours within this much of its exponent.
const LEEWAY: f64 = 0.35;
/// A response has levelled off if its imaginary part shrinks towards DC, and is below this share of its real part.
const LEVEL: f64 = 0.1;
/// A value is more than noise beyond this multiple of it.
const CLEARLY: f64 = 3.0;
/// Holding DC may raise the error by this factor at no charge; and by the second factor once it has one more pole.
const COST: (f64, f64) = (1.05, 1.5);

/// A quantity near the lowest frequency and a [`STEP`] above, with the ratio of those frequencies and its noise.
struct Trend {
    values: [Phasor; 2],
    ratio: f64,
    noise: f64,
}

impl Trend {
    fn new(samples: &Samples, value: impl Fn(usize) -> Phasor) -> Self {
        let omegas = &samples.omegas;
        let near = |omega: f64| {
            let first = omegas.partition_point(|&own| own < omega).min(omegas.len() - 1);
            first..omegas.partition_point(|&own| own < 1.2 * omega).max(first + 1)
        };
        let rows = [near(omegas[0]), near(STEP * omegas[0])];
        Self {
            ratio: mean(&omegas[rows[1].clone()]) / mean(&omegas[rows[0].clone()]),
            noise: samples.matrix_noise(0) / (rows[0].len() as f64).sqrt(),
            values: rows.map(|rows| rows.clone().map(&value).sum::<Phasor>() / rows.len() as f64),
        }
    }

    /// The power of the frequency that `part` goes with; NaN if it changes its sign.
    fn power(&self, part: impl Fn(Phasor) -> f64) -> f64 {
        (part(self.values[1]) / part(self.values[0])).ln() / self.ratio.ln()
    }

    /// Whether a gain or an admittance goes to zero with the frequency, and not to a level that its real part shows.
    fn vanishes(&self) -> bool {
        let has_level =
            self.values[0].re.abs() > CLEARLY * self.noise && self.power(|value| value.re).abs() < LEEWAY;
        self.values.iter().all(|value| value.norm() < CLEARLY * self.noise)
            || !has_level && self.power(Phasor::norm) > 1.0 - LEEWAY
    }

    /// The value at DC: `fitted`, unless the data have levelled off and that is further from them than they could move.
    fn level(&self, fitted: f64) -> f64 {
        let [first, later] = self.values;
        let room = first.im.abs() + (later.re - first.re).abs() + CLEARLY * self.noise;
        let has_levelled = first.im.abs() <= later.im.abs().min(LEVEL * first.re.abs());
        if has_levelled && (fitted - first.re).abs() > room { first.re } else { fitted }
    }

    /// Whether a reflection is that of an open circuit at DC: of a capacitance, behind any resistance.
    fn is_open(&self) -> bool {
        let admittance = |reflection: Phasor| (1.0 - reflection) / (1.0 + reflection);
        let reactance = |reflection: Phasor| admittance(reflection).inv().im;
        // A level conductance beside a rising susceptance is a leak across the capacitance.
        let has_leak = self.power(|value| admittance(value).re).abs() < LEEWAY
            && self.power(|value| admittance(value).im) > 0.0;
        let is_series = self.values[0].im < -CLEARLY * self.noise
            && (self.power(reactance) + 1.0).abs() < LEEWAY
            && !has_leak;
        is_series || Self { values: self.values.map(admittance), ..*self }.vanishes()
    }
}

/// What the response should be at DC, row by row, if the data show that better than `fitted` does.
fn wanted(samples: &Samples, fitted: Vec<f64>, is_passive: bool) -> Option<Vec<f64>> {
    let (ports, omegas) = (samples.form.references().len(), &samples.omegas);
    if omegas[0] == 0.0 {
        return Some(samples.values.iter().map(|entry| entry[0].re).collect());
    }
    if omegas[omegas.len() - 1] < WIDE_BAND * omegas[0] {
        return None;
    }
    // An amplifier's S parameters have no modes to speak of.
    if ports > 1 && !is_passive {
        return None;
    }
    if ports == 0 {
        let trends = samples.values.iter().map(|entry| Trend::new(samples, |row| entry[row]));
        let held =
            trends.zip(&fitted).map(|(trend, &own)| if trend.vanishes() { 0.0 } else { trend.level(own) });
        return Some(held.collect()).filter(|held| *held != fitted);
    }
    // At DC a network falls apart into modes, such as a line's common and differential one. Each is a one-port.
    let matrix = DMatrix::from_row_slice(ports, ports, &fitted);
    let modes = ((&matrix + matrix.transpose()) / 2.0).symmetric_eigen();
    let mut held = None;
    for (mode, &own) in modes.eigenvectors.column_iter().zip(&modes.eigenvalues) {
        let part = mode * mode.transpose();
        let trend = Trend::new(samples, |row| {
            samples.values.iter().zip(&part).map(|(entry, share)| entry[row] * share).sum()
        });
        let reflection = if trend.is_open() { 1.0 } else { trend.level(own) };
        if reflection != own || reflection == 1.0 {
            let rest = DMatrix::identity(ports, ports) - &part;
            held = Some(&rest * held.as_ref().unwrap_or(&matrix) * &rest + part * reflection);
        }
    }
    Some(held?.transpose().as_slice().to_vec())
}

/// The matrix with no singular value that the test of passivity would refuse.
fn passive(entries: &[f64], ports: usize) -> Vec<f64> {
    let matrix = DMatrix::from_column_slice(ports, ports, entries).map(Phasor::from);
    clipped(matrix, 1.0 - 4.0 * HEADROOM).iter().map(|entry| entry.re).collect()
}

/// The fit with its DC response held where the data point, unless the rest of the data contradict that.
pub fn settled(problem: &mut Problem, fit: Fit, samples: &Samples, options: &Options) -> Fit {
    let fitted = problem.response(&fit.sections, &fit.gains).at(0.0).iter().map(|value| value.re).collect();
    let Some(wanted) = Some(fitted)
        .filter(|_| fit.error.is_finite())
        .and_then(|fitted| wanted(samples, fitted, problem.is_passive))
    else {
        return fit;
    };
    let wanted = if problem.is_passive { passive(&wanted, problem.form.inputs()) } else { wanted };
    for entry in &mut problem.entries {
        entry.dc = mean(&entry.places.iter().map(|&place| wanted[place]).collect::<Vec<_>>());
    }
    problem.is_pinned = true;
    let is_within = |held: &Fit, cost: f64| held.error <= (cost * fit.error).max(options.goal);
    problem.anchor(&fit.sections, fit.error);
    let mut held = problem.solve(fit.sections.clone());
    if !is_within(&held, COST.0) {
        held = polished(problem, fit.sections.clone(), fit.error);
    }
    if !is_within(&held, COST.0) && order(&fit.sections) < options.max_order {
        let slow = Section { omega: problem.band().0 / WIDE_BAND, damping: None };
        held = polished(problem, [&fit.sections[..], &[slow]].concat(), fit.error);
    }
    if is_within(&held, COST.1) { held } else { problem.released(fit) }
}
