//! One period of a record, closed so that it can repeat.

use super::Periodic;
use crate::common::trace::{Trace, bounds};

/// Samples at one time are set this many quanta apart: a step needs an edge.
const LEAST_GAP: f64 = 100.0;
/// A jump at the seam takes this share of the last sample's interval.
const SEAM_EDGE: f64 = 0.1;
/// A calm stretch is one part in this many of the period.
const CALM_STRETCHES: usize = 6;

#[derive(Debug, Clone)]
pub struct Cycle {
    /// From time 0 to the period, strictly rising in time.
    pub trace: Trace,
}

impl Cycle {
    /// The `period` seconds of `record` from `start`. Past its end it comes back to its start.
    pub fn cut(record: &Trace, start: f64, period: f64) -> Self {
        let gap = LEAST_GAP * Periodic::quantum(period);
        let on_grid = |time: f64| {
            crate::common::units::round_to(
                (time / Periodic::quantum(period)).round() * Periodic::quantum(period),
                12,
            )
        };
        let inside = record.x.partition_point(|&time| time <= start)
            ..record.x.partition_point(|&time| time < start + period);
        let mut trace = Trace { x: vec![0.0], y: vec![record.at(start)] };
        for k in inside {
            let time = (record.x[k] - start).max(trace.end() + gap);
            let is_repeat = time > record.x[k] - start && record.y[k] == trace.y[trace.y.len() - 1];
            if time < period - gap && !is_repeat {
                trace.x.push(time);
                trace.y.push(record.y[k]);
            }
        }
        let is_past_end = start + period > record.end() + gap;
        trace.x.push(on_grid(period));
        trace.y.push(record.at(if is_past_end { start } else { start + period }));
        Self { trace }
    }

    /// The mean of the whole cycles that begin at `starts`, at steps of about `step`; and their
    /// number.
    pub fn average(record: &Trace, starts: &[f64], period: f64, step: f64) -> (Self, usize) {
        let whole: Vec<f64> =
            starts.iter().copied().filter(|start| start + period <= record.end() + step).collect();
        let steps = (period / step).round().max(2.0);
        let times = (0..=steps as usize).map(|k| period * (k as f64 / steps));
        let mean = times.map(|time| {
            (time, whole.iter().map(|start| record.at(start + time)).sum::<f64>() / whole.len() as f64)
        });
        (Self::cut(&mean.collect(), 0.0, period), whole.len())
    }

    /// The first time within a period of the record's start at which a cycle would close within
    /// `allowed`, or else the time at which it would close best.
    pub fn quiet_start(record: &Trace, period: f64, allowed: f64) -> f64 {
        let last = (record.x[0] + period).min(record.end() - period);
        let misses = || {
            record
                .points()
                .take_while(|point| point.0 <= last)
                .map(|(time, value)| (time, (record.at(time + period) - value).abs()))
        };
        let best =
            misses().find(|miss| miss.1 <= allowed).or_else(|| misses().min_by(|a, b| a.1.total_cmp(&b.1)));
        best.map_or(record.x[0], |miss| miss.0)
    }

    /// The middle of the flattest stretch of the first period. Cycles that begin there each hold
    /// one whole beat, so they line up on it however much their lengths differ.
    pub fn calm_start(record: &Trace, period: f64) -> f64 {
        let width = period / CALM_STRETCHES as f64;
        let starts = (0..4 * (CALM_STRETCHES - 1)).map(|k| record.x[0] + k as f64 * width / 4.0);
        let swing = |start: f64| {
            let [from, to] = [start, start + width].map(|end| record.x.partition_point(|&time| time < end));
            let ends = [record.at(start), record.at(start + width)];
            let (low, high) = bounds(record.y[from..to].iter().copied().chain(ends));
            high - low
        };
        // Two whole cycles must still follow.
        let has_room = |start: &f64| start + width / 2.0 + 2.0 * period <= record.end();
        let calmest = starts.filter(has_room).min_by(|&a, &b| swing(a).total_cmp(&swing(b)));
        calmest.map_or(record.x[0], |start| start + width / 2.0)
    }

    pub fn period(&self) -> f64 {
        self.trace.end()
    }

    /// The end less the start.
    pub fn seam(&self) -> f64 {
        self.trace.y[self.trace.y.len() - 1] - self.trace.y[0]
    }

    /// Come back to the start by a short edge, for a seam that no one value can bridge.
    pub fn close_with_edge(&mut self) {
        let Trace { x, y } = &mut self.trace;
        let last = x.len() - 1;
        let edge = (SEAM_EDGE * (x[last] - x[last - 1])).max(LEAST_GAP / 4.0 * Periodic::quantum(x[last]));
        y[last] -= (y[last] - y[last - 1]) * edge / (x[last] - x[last - 1]);
        x.insert(last, x[last] - edge);
        y.push(y[0]);
    }
}
