//! Whether a record repeats, and where each of its cycles starts.
//!
//! Lags at which the record resembles itself are only candidates: a heartbeat's peak is low,
//! because beats vary in length, and a slow noise's can be high. So each candidate's cycles are
//! tracked one by one, and it is accepted if their mean explains most of them.

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use crate::common::trace::{Trace, median};

/// An uneven record is resampled at its usual step, but to no more points than this.
const MOST_SAMPLES: usize = 1 << 21;
const LEAST_LAG: usize = 3;
const MOST_IN_PATTERN: usize = 4;
/// Multiples of the period match as well as it does: the shortest lag this near the best wins.
/// Jitter can put a multiple well ahead by chance, so each further candidate may be further off.
const NEARLY_BEST: [f64; 4] = [0.9, 0.6, 0.6, 0.3];
/// How much longer or shorter than the period one cycle may be.
const JITTER: f64 = 0.3;
/// Cycles that start within this share of a period of a regular grid are taken to be on it.
const STEADY: f64 = 0.01;
/// The share of the cycles' variance that their mean must explain beyond what chance would.
const LEAST_EXPLAINED: f64 = 0.7;
/// Two or three cycles of a slow noise can look alike by luck, so they must be this alike.
const FEW_CYCLES: (usize, f64) = (4, 0.95);

/// A record at even steps, with its mean taken out.
pub struct Even {
    start: f64,
    pub step: f64,
    values: Vec<f64>,
    /// The sum of squares before each sample.
    energy: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Repeats {
    /// The mean length of a cycle.
    pub period: f64,
    /// The time at which each cycle starts; the last may be incomplete.
    pub starts: Vec<f64>,
    /// The share of the cycles' variance that their mean explains.
    pub explained: f64,
}

impl Even {
    pub fn new(record: &Trace) -> Self {
        let (start, span) = (record.x[0], record.end() - record.x[0]);
        let usual = median(record.x.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0));
        let steps = ((span / usual).round() as usize)
            .clamp(record.x.len() - 1, MOST_SAMPLES.max(record.x.len()).min(8 * record.x.len()));
        let step = span / steps as f64;
        let values = record.centred(step, steps + 1);
        let sums =
            values.iter().scan(0.0, |sum, value| Some(*sum + value * value).inspect(|next| *sum = *next));
        Self { start, step, energy: [0.0].into_iter().chain(sums).collect(), values }
    }

    /// `sum(part[k] * values[k + lag])` for each lag.
    fn correlate(&self, part: &[f64]) -> Vec<f64> {
        let size = (self.values.len() + part.len()).next_power_of_two();
        let mut planner = FftPlanner::new();
        // Both real signals go through one complex transform, and are parted by symmetry.
        let at = |values: &[f64], k: usize| values.get(k).copied().unwrap_or(0.0);
        let mut both: Vec<_> = (0..size).map(|k| Complex::new(at(&self.values, k), at(part, k))).collect();
        planner.plan_fft_forward(size).process(&mut both);
        let product = |k: usize| {
            let mirrored = both[(size - k) % size].conj();
            (both[k] + mirrored) * ((both[k] - mirrored) * Complex::new(0.0, -1.0)).conj() / (4 * size) as f64
        };
        let mut products: Vec<_> = (0..size).map(product).collect();
        planner.plan_fft_inverse(size).process(&mut products);
        products.iter().take(self.values.len()).map(|value| value.re).collect()
    }

    /// The period and the cycles, if the record has them.
    pub fn repeats(&self) -> Option<Repeats> {
        let (n, energy) = (self.values.len(), &self.energy);
        let products = self.correlate(&self.values);
        // McLeod and Wyvill's normalised square difference: 1 for a perfect match at any lag.
        let likeness = |lag: usize| 2.0 * products[lag] / (energy[n - lag] + energy[n] - energy[lag]);
        let lags: Vec<usize> = (0..n * 6 / 10).collect();
        let humps = lags.split(|&lag| likeness(lag) <= 0.0).skip(1);
        let peak = |hump: &[usize]| hump.iter().copied().max_by(|&a, &b| likeness(a).total_cmp(&likeness(b)));
        let mut peaks: Vec<usize> =
            humps.filter_map(peak).filter(|&lag| (LEAST_LAG..lags.len() - 1).contains(&lag)).collect();
        for share in NEARLY_BEST {
            let best = peaks.iter().map(|&lag| likeness(lag)).fold(0.0, f64::max);
            let lag = peaks.remove(peaks.iter().position(|&lag| likeness(lag) >= share * best)?);
            let found = self.track(lag as f64 * self.step);
            if found.explained
                >= if found.starts.len() < FEW_CYCLES.0 { FEW_CYCLES.1 } else { LEAST_EXPLAINED }
            {
                return Some(self.whole_pattern(found));
            }
        }
        None
    }

    /// Unlike cycles that take turns make one longer cycle, which repeats far better.
    fn whole_pattern(&self, found: Repeats) -> Repeats {
        let unexplained = 1.0 - found.explained;
        // Edges that fall between samples make cycles differ by this much.
        if unexplained < 2.0 * self.step / found.period + 1e-3 {
            return found;
        }
        let mut longer = (2..=MOST_IN_PATTERN)
            .filter(|count| found.starts.len() >= 3 * count)
            .map(|count| self.track(count as f64 * found.period));
        longer.find(|longer| 1.0 - longer.explained < 0.1 * unexplained).unwrap_or(found)
    }

    /// Follow cycles of about `period` seconds, each to where it best matches the first.
    pub fn track(&self, period: f64) -> Repeats {
        let (n, lag) = (self.values.len(), period / self.step);
        let length = lag.min((n as f64 - 1.1 * lag).max(0.4 * lag)).round().clamp(1.0, n as f64) as usize;
        let products = self.correlate(&self.values[..length]);
        let distance = |at: usize| self.energy[at + length] - self.energy[at] - 2.0 * products[at];
        let mut starts = vec![0.0];
        loop {
            let expected = starts[starts.len() - 1] + lag;
            let (from, to) = (
                ((expected - JITTER * lag).floor() as usize).max(1),
                (expected + JITTER * lag).ceil() as usize,
            );
            let Some(best) = (from..=to.min((n - length).saturating_sub(1)))
                .min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
            else {
                break;
            };
            let (before, here, after) = (distance(best - 1), distance(best), distance(best + 1));
            // Still falling where the record ends: that cycle is not all there.
            if (after < here && best < to) || best as f64 <= starts[starts.len() - 1] {
                break;
            }
            let shift = 0.5 * (before - after) / (before - 2.0 * here + after);
            starts.push(best as f64 + if shift.abs() <= 0.5 { shift } else { 0.0 });
        }

        let count = starts.len() as f64;
        let middle = (count - 1.0) / 2.0;
        let slope = starts.iter().zip(0..).map(|(start, k)| (f64::from(k) - middle) * start).sum::<f64>()
            * 12.0
            / (count * (count * count - 1.0));
        let mean_lag = if starts.len() > 1 { slope } else { lag };
        let on_grid = |k: usize| k as f64 * mean_lag;
        if starts.iter().enumerate().all(|(k, start)| (start - on_grid(k)).abs() <= (STEADY * lag).max(0.5)) {
            starts = (0..starts.len()).map(on_grid).collect();
        }
        Repeats {
            explained: self.explained(&starts, length),
            period: mean_lag * self.step,
            starts: starts.iter().map(|start| self.start + start * self.step).collect(),
        }
    }

    fn explained(&self, starts: &[f64], length: usize) -> f64 {
        let (mut sum, mut squares) = (vec![0.0; length], 0.0);
        for &start in starts {
            let (whole, share) = (start.floor() as usize, start.fract());
            let at = |k: usize| self.values[(whole + k).min(self.values.len() - 1)];
            let cycle: Vec<f64> = (0..length).map(|k| at(k) + share * (at(k + 1) - at(k))).collect();
            // A wandering baseline is no part of the shape.
            let level = cycle.iter().sum::<f64>() / length as f64;
            sum.iter_mut().zip(&cycle).for_each(|(sum, value)| *sum += value - level);
            squares += cycle.iter().map(|value| (value - level).powi(2)).sum::<f64>();
        }
        let count = starts.len() as f64;
        let share = sum.iter().map(|sum| sum * sum).sum::<f64>() / (count * squares);
        if starts.len() > 1 { (share * count - 1.0) / (count - 1.0) } else { 0.0 }
    }
}
