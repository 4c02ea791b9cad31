//! The frequencies at which records excite a system. Outside them, its model is a guess.

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::Record;
use crate::common::trace::{Trace, median};

/// This share of an input's power lies beyond each end of its band.
const TAIL: f64 = 0.01;
const MOST_SAMPLES: usize = 1 << 20;

/// The energy at each frequency above DC.
fn energies(time: &[f64], values: &[f64]) -> Vec<(f64, f64)> {
    let (trace, span) = (Trace { x: time.to_vec(), y: values.to_vec() }, time[time.len() - 1] - time[0]);
    let usual = median(time.windows(2).map(|pair| pair[1] - pair[0]));
    let count =
        ((span / usual) as usize).clamp(time.len(), 4 * time.len()).min(MOST_SAMPLES).next_power_of_two();
    let even = trace.centred(span / count as f64, count);
    let mut bins: Vec<_> = even.iter().map(|value| Complex::from(value / count as f64)).collect();
    FftPlanner::new().plan_fft_forward(count).process(&mut bins);
    (1..=count / 2).map(|k| (k as f64 / span, span * bins[k].norm_sqr())).collect()
}

/// In hertz, for one input over all records.
pub fn band(records: &[Record], input: usize) -> (f64, f64) {
    let mut all: Vec<_> =
        records.iter().flat_map(|record| energies(&record.time, &record.inputs[input])).collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    let total: f64 = all.iter().map(|bin| bin.1).sum();
    let reaching = |share: f64| {
        let mut sum = 0.0;
        let is_reached = |bin: &&(f64, f64)| {
            sum += bin.1;
            sum >= share * total
        };
        all.iter().find(is_reached).map_or(0.0, |bin| bin.0)
    };
    (reaching(TAIL), reaching(1.0 - TAIL))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn the_band_is_the_inputs_and_not_the_samplers() {
        let tone = |hertz: f64, step: f64| {
            let time: Vec<f64> = (0..=4000).map(|k| f64::from(k) * step).collect();
            let values = time.iter().map(|time| 5.0 + (TAU * hertz * time).sin()).collect();
            Record { time, inputs: vec![values], outputs: Vec::new() }
        };
        let (low, high) = band(&[tone(50.0, 1e-4), tone(2000.0, 1e-5)], 0);
        assert!((low - 50.0).abs() < 1.0 && (high - 2000.0).abs() < 1.0, "{low} to {high}");
    }
}
