//! Pure delay of an input. It is fitted as a shift of the record, and built as Padé all-pass
//! sections, since not every dialect has a delay line.

use std::f64::consts::TAU;

use rayon::prelude::*;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex;
use serde::{Deserialize, Serialize};

use super::data::Data;
use super::refine::{Fit, Limits, Problem};
use super::split::Part;
use super::{Section, linear};

/// For Padé's approximants of order 2, 4 and 6: the radians of delay that each gives within about
/// a thousandth, and its poles for a delay of 1, as real and imaginary part.
const PADE: [(f64, &[(f64, f64)]); 3] = [
    (0.9, &[(3.0, 1.732051)]),
    (3.1, &[(5.792421, 1.734468), (4.207579, 5.314836)]),
    (6.4, &[(8.496719, 1.735019), (7.471417, 5.252545), (5.031864, 8.985346)]),
];
const MOST_STAGES: f64 = 10.0;
/// The delay must be right up to the frequency below which the output has this share of its power.
const POWER: f64 = 0.998;
/// No delay is sought beyond this share of a record.
const LONGEST: f64 = 0.1;
const LONGEST_LOOK: usize = 1 << 16;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Delay {
    pub seconds: f64,
    /// In cascade, each `1 - 4 damping p / (p² + 2 damping p + 1)` with `p = s / omega`.
    pub all_passes: Vec<Section>,
}

/// `values` at the same times, `seconds` late.
pub fn shifted(time: &[f64], values: &[f64], seconds: f64) -> Vec<f64> {
    let mut k = 0;
    let at = |&now: &f64| {
        while k + 2 < time.len() && time[k + 1] <= now - seconds {
            k += 1;
        }
        let share = ((now - seconds - time[k]) / (time[k + 1] - time[k])).clamp(0.0, 1.0);
        values[k] + share * (values[k + 1] - values[k])
    };
    time.iter().map(at).collect()
}

impl Data {
    /// With each input late by its own `delays`.
    pub fn delayed(&self, delays: &[f64]) -> Self {
        let mut data = self.clone();
        for record in &mut data.records {
            for (input, &seconds) in record.inputs.iter_mut().zip(delays).filter(|pair| *pair.1 > 0.0) {
                *input = shifted(&record.time, input, seconds);
            }
        }
        data
    }

    /// Of the start of the finest record, on even steps, tapered and padded to twice its length.
    fn spectrum(&self, values: &[f64]) -> Vec<Complex<f64>> {
        let trace = crate::common::trace::Trace { x: self.finest().time.clone(), y: values.to_vec() };
        let count = (((trace.end() - trace.x[0]) / self.step) as usize).clamp(2, LONGEST_LOOK);
        let tapered = |k: usize| {
            trace.at(trace.x[0] + k as f64 * self.step) * (TAU / 2.0 * k as f64 / count as f64).sin()
        };
        let mut bins: Vec<_> =
            (0..2 * count).map(|k| Complex::from(if k < count { tapered(k) } else { 0.0 })).collect();
        FftPlanner::new().plan_fft_forward(bins.len()).process(&mut bins);
        bins
    }

    /// The lag, in steps, at which the output best resembles an input whose spectrum is evened out.
    fn likeliest_lag(&self, input: usize) -> usize {
        let (input, output) =
            (self.spectrum(&self.finest().inputs[input]), self.spectrum(&self.finest().outputs[0]));
        let mut bins: Vec<_> =
            input.iter().zip(&output).map(|(u, y)| u.conj() * y / (u.norm() + 1e-30)).collect();
        FftPlanner::new().plan_fft_inverse(bins.len()).process(&mut bins);
        (0..=(LONGEST * bins.len() as f64 / 2.0) as usize)
            .max_by(|&a, &b| bins[a].re.abs().total_cmp(&bins[b].re.abs()))
            .unwrap_or(0)
    }

    /// The delay of an input that best helps a small linear model, in seconds.
    pub fn likeliest_delay(&self, input: usize) -> f64 {
        let peak = self.likeliest_lag(input);
        let error = |lag: usize, order: usize| {
            let data = self.delayed(&[vec![0.0; input], vec![lag as f64 * self.step]].concat());
            let fit = Fit::new(
                linear::from_poles(&linear::spread_poles(order, self), &data, false),
                &data,
                &Limits::default(),
            );
            (
                fit.error_on(&Problem::new(
                    &data,
                    &[Part::Fitting, Part::Choosing],
                    fit.system.memory(),
                    8000,
                )),
                lag,
            )
        };
        let best = |mut lags: Vec<usize>| {
            lags.sort_unstable();
            lags.dedup();
            let errors: Vec<_> = lags.into_par_iter().map(|lag| error(lag, 3)).collect();
            errors.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |found| found.1)
        };
        let mut lag = best(
            (0..=6)
                .map(|sixths| peak * sixths / 6)
                .chain([peak.saturating_sub(1), peak.saturating_sub(2)])
                .collect(),
        );
        let mut reach = peak / 12;
        while reach > 0 {
            (lag, reach) = (best(vec![lag.saturating_sub(reach), lag, lag + reach]), reach / 2);
        }
        // A small model takes lag that it has no poles for as delay. Poles can make up a delay that is
        // too short, but nothing can one that is too long.
        let (least, mut cut) = (error(lag, 5).0, 1);
        while cut < lag && error(lag - cut, 5).0 < 1.01 * least {
            cut += cut.div_ceil(2);
        }
        lag.saturating_sub(cut) as f64 * self.step
    }

    /// The all-passes for a delay, and whether they reach the output's whole band.
    pub fn realise(&self, seconds: f64) -> (Delay, bool) {
        if seconds <= 0.0 {
            return (Delay::default(), true);
        }
        let bins = self.spectrum(&self.finest().outputs[0]);
        let powers: Vec<f64> = bins[..bins.len() / 2].iter().map(Complex::norm_sqr).collect();
        let noise = crate::common::trace::median(powers[powers.len() * 3 / 4..].iter().copied())
            / std::f64::consts::LN_2;
        let sums: Vec<f64> = powers
            .iter()
            .scan(0.0, |sum, power| Some(std::mem::replace(sum, *sum + power - noise)))
            .collect();
        let most = sums.iter().copied().fold(0.0, f64::max);
        let edge = sums.iter().position(|&sum| sum >= POWER * most).unwrap_or(0).max(1);
        let radians = seconds * TAU * edge as f64 / (bins.len() as f64 * self.step);
        let (reach, poles) = *PADE.iter().find(|entry| radians <= entry.0).unwrap_or(&PADE[2]);
        let stages = (radians / reach).ceil().clamp(1.0, MOST_STAGES);
        let section = |&(real, imaginary): &(f64, f64)| Section {
            omega: real.hypot(imaginary) * stages / seconds,
            damping: Some(real / real.hypot(imaginary)),
        };
        let all_passes = poles.iter().cycle().take(poles.len() * stages as usize).map(section).collect();
        (Delay { seconds, all_passes }, radians <= stages * reach)
    }
}

impl Delay {
    /// What the all-passes make of `values`, from rest, by the trapezoidal rule on these times.
    pub fn apply(&self, time: &[f64], values: &mut [f64]) {
        for &Section { omega, damping } in &self.all_passes {
            let loss = 2.0 * damping.unwrap_or(1.0);
            let (mut low, mut band, mut last) = (values[0], 0.0, values[0]);
            for k in 1..values.len() {
                let half = omega * (time[k] - time[k - 1]) / 2.0;
                let next = (band * (1.0 - half * loss - half * half) + half * (last + values[k] - 2.0 * low))
                    / (1.0 + half * loss + half * half);
                (low, band, last) = (low + half * (band + next), next, values[k]);
                values[k] -= 2.0 * loss * band;
            }
        }
    }
}
