//! The times that an output takes to answer an input's edge.

use crate::common::trace::{Trace, median};

/// An output has started to move at this share of its step, and has settled within this one.
const ONSET: f64 = 0.025;
const SETTLED: f64 = 0.005;

/// An output's answer to one input edge. Times count from that edge.
#[derive(Debug, Clone, Copy)]
pub struct Response {
    pub before: f64,
    pub after: f64,
    pub onset: f64,
    pub middle: f64,
    pub settled: f64,
    /// From 10 % to 90 %.
    pub transition: f64,
}

impl Response {
    /// Of `output`, from an input edge at `start` until `end`; none if it moves no more than its noise.
    pub fn of(output: &Trace, start: f64, end: f64) -> Option<Self> {
        let (noise, part) = (output.noise(), output.between(start, end));
        let around =
            |from: f64, to: f64| median(output.between(from, to).y.into_iter().chain([output.at(to)]));
        let length = end - start;
        let (before, after) = (around(start - 0.05 * length, start), around(end - 0.1 * length, end));
        if part.x.len() < 4 || (after - before).abs() <= 8.0 * noise + 1e-9 {
            return None;
        }
        let progress = part.map(|volts| (volts - before) / (after - before));
        let blur = 4.0 * noise / (after - before).abs();
        let reaches = |share: f64| progress.crossing(share, start).unwrap_or(part.x[0]) - start;
        let middle = reaches(0.5);
        // Three samples in a row, so that no single one of noise counts.
        let is_unsettled =
            |three: &[f64]| three.iter().all(|share| (share - 1.0).abs() > SETTLED + blur / 2.0);
        let settled =
            progress.y.windows(3).rposition(is_unsettled).map_or(middle, |k| progress.x[k + 2] - start);
        let onset = progress
            .points()
            .find(|point| point.1.abs() > ONSET + blur)
            .map_or(middle, |point| point.0 - start);
        Some(Self {
            before,
            after,
            onset: onset.min(middle),
            middle,
            settled: settled.max(middle).max(part.x[1] - start),
            transition: (reaches(0.9) - reaches(0.1)).max(1e-4 * length),
        })
    }
}
