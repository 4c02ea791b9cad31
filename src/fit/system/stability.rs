//! Bounded maps keep a system's output bounded, but not from oscillating by itself.

use rayon::prelude::*;

use super::data::{Data, Record};
use super::refine::Fit;
use super::run::Point;
use crate::common::trace::{bounds, swing};

impl Fit {
    /// Whether it comes to rest after a nudge, at constant inputs across their range.
    pub fn is_stable(&self, data: &Data) -> bool {
        const ROWS: usize = 400;
        let (system, runner) = (&self.system, self.runner(data));
        let step = (4.0 * system.memory()).min(2e4 * data.step) / ROWS as f64;
        let ranges: Vec<_> = (0..system.d.len())
            .map(|k| bounds(data.records.iter().flat_map(|record| record.inputs[k].iter().copied())))
            .collect();
        (0..=8).into_par_iter().all(|eighths| {
            let levels: Vec<f64> =
                ranges.iter().map(|(low, high)| low + (high - low) * f64::from(eighths) / 8.0).collect();
            let record = Record {
                time: (0..ROWS).map(|k| k as f64 * step).collect(),
                inputs: levels.iter().map(|&level| vec![level; ROWS]).collect(),
                output: Vec::new(),
            };
            let (start, mut output): (Vec<f64>, _) =
                (system.rest(&levels).iter().map(|state| state + 0.02).collect(), Vec::new());
            runner.observe(&record, 0..ROWS, &start, &mut |_, value, _: &Point| output.push(value));
            let (early, late) = (&output[ROWS / 4..ROWS / 2], &output[3 * ROWS / 4..]);
            let turns =
                late.windows(3).filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < 0.0).count();
            output.iter().all(|value| value.is_finite())
                && (turns < 2 || swing(late) < 1e-4 + 0.7 * swing(early))
        })
    }
}
