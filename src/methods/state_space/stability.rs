//! Bounded maps keep a system's output bounded, but not from oscillating by itself, nor from latching.

use rayon::prelude::*;

use super::data::{Data, Record};
use super::refine::Fit;
use super::run::Point;
use crate::common::trace::{bounds, rms, swing};

/// Two runs stay apart if they differ by this much of the output's spread, and by this share of what they did.
const APART: (f64, f64) = (0.3, 0.8);
/// The rows of a record in which they must come together.
const MOST_ROWS: usize = 20_000;

impl Fit {
    /// Whether its run from the operating point, where a simulator starts, never joins the run that was fitted.
    /// With true hysteresis it does, since the record switches it.
    fn latches(&self, data: &Data) -> bool {
        let (record, runner) = (&data.records[0], self.runner(data));
        let rows = record.time.len().min(MOST_ROWS);
        // Within two time constants, a slow state cannot be told from a latch.
        if record.time[rows - 1] - record.time[0] < self.memory(data) / 4.0 {
            return false;
        }
        let rest =
            self.system.first_states(&record.inputs.iter().map(|input| input[0]).collect::<Vec<_>>(), 0.0);
        let [from_rest, fitted] = [&rest, &self.starts[0]].map(|start| {
            let mut output = Vec::new();
            runner.observe(record, 0..rows, start, &mut |_, values, _: &Point| {
                output.push(values.iter().sum::<f64>())
            });
            output
        });
        let gaps: Vec<f64> = from_rest.iter().zip(fitted).map(|(a, b)| a - b).collect();
        rms(&gaps[3 * rows / 4..]) > APART.0.max(APART.1 * rms(&gaps[rows / 4..rows / 2]))
    }

    /// Whether it comes to rest after a nudge, at constant inputs across their range, and does not latch.
    pub fn is_stable(&self, data: &Data) -> bool {
        const ROWS: usize = 400;
        let frozen = Self { system: self.system.frozen(), ..self.clone() };
        let (system, runner) = (&frozen.system, frozen.runner(data));
        let step = (4.0 * system.memory()).clamp(data.step, 2e4 * data.step) / ROWS as f64;
        let ranges: Vec<_> = (0..system.inputs.len())
            .map(|k| bounds(data.records.iter().flat_map(|record| record.inputs[k].iter().copied())))
            .collect();
        let comes_to_rest = |eighths: i32| {
            let levels: Vec<f64> =
                ranges.iter().map(|(low, high)| low + (high - low) * f64::from(eighths) / 8.0).collect();
            let record = Record {
                time: (0..ROWS).map(|k| k as f64 * step).collect(),
                inputs: levels.iter().map(|&level| vec![level; ROWS]).collect(),
                outputs: Vec::new(),
            };
            let (start, mut output): (Vec<f64>, _) = (
                system.rest(&levels, self.starts[0][0]).iter().map(|state| state + 0.02).collect(),
                Vec::new(),
            );
            runner.observe(&record, 0..ROWS, &start, &mut |_, values, _: &Point| {
                output.push(values.iter().sum::<f64>())
            });
            let (early, late) = (&output[ROWS / 4..ROWS / 2], &output[3 * ROWS / 4..]);
            let turns =
                late.windows(3).filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < 0.0).count();
            output.iter().all(|value| value.is_finite())
                && (turns < 2 || swing(late) < 1e-4 + 0.7 * swing(early))
        };
        (0..=8).into_par_iter().all(comes_to_rest) && !self.latches(data)
    }
}
