//! What a net did in the original's run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::common::trace::{Trace, bounds, crossings, median};

/// A logic signal is between its levels while it is further than this share of the swing from both.
const MARGIN: f64 = 0.25;
/// It may stay there for this long at a time, in seconds, or for this share of the run.
const LONGEST_DWELL: (f64, f64) = (3e-9, 2e-3);
/// Nor may it be there for more than this share of the run in all.
const MOST_DWELLING: f64 = 0.15;
/// A run without an operating point has found its first state after this share of its length.
const SETTLING: f64 = 2e-3;

/// An edge is timed between these shares of the swing.
pub const EDGE: (f64, f64) = (0.2, 0.8);
/// An edge's time can be trusted if the step that passes the middle is at most this share of the swing.
const RESOLVED: f64 = 0.45;
/// So can that of a source's ramp, on which the step before has the same slope to within this share.
const STRAIGHT: f64 = 1e-3;
/// The most edges that are kept of one net, and of all nets together.
const MOST_EDGES: (usize, usize) = (1000, 200_000);

/// By the nets' names.
pub type Activities = BTreeMap<String, Activity>;

/// In volts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    pub low: f64,
    pub high: f64,
    pub mean: f64,
    pub logic: Option<Switching>,
}

/// How a net that may be a logic signal moved between its rails.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Switching {
    /// Its level once the run has found its first state, and its level at the very first sample.
    pub starts_high: bool,
    pub is_high_at_first: bool,
    /// How many edges it made, and the first of them; none of them if the run's steps were too long to time any.
    pub edges: usize,
    pub first_edges: Vec<Edge>,
    /// The shortest time between two of its edges, in seconds.
    pub shortest_pulse: Option<f64>,
    /// The run's length, and the longest time that it stayed between its levels, in seconds.
    pub span: f64,
    pub longest_dwell: f64,
    /// The share of the run that it spent between its levels.
    pub dwelling: f64,
}

/// In seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    /// When it passes the middle.
    pub time: f64,
    pub rises: bool,
    /// From rail to rail at the slope of its middle part; none if the run's steps were too long to tell.
    pub duration: Option<f64>,
}

impl Edge {
    fn of(trace: &Trace, (time, rises): (f64, bool), (low, high): (f64, f64)) -> Self {
        let share = |at: usize| {
            (trace.y[at] - if rises { low } else { high }) / if rises { high - low } else { low - high }
        };
        let after = trace.x.partition_point(|&x| x < time).clamp(1, trace.x.len() - 1);
        // The time at which the step that ends at this sample passes a level.
        let passing = |at: usize, level: f64| {
            trace.x[at - 1]
                + (trace.x[at] - trace.x[at - 1]) * (level - share(at - 1)) / (share(at) - share(at - 1))
        };
        let duration = || {
            let slope = |at: usize| (share(at) - share(at - 1)) / (trace.x[at] - trace.x[at - 1]);
            let is_straight = after > 1 && (slope(after - 1) / slope(after) - 1.0).abs() < STRAIGHT;
            (is_straight || share(after) - share(after - 1) <= RESOLVED).then_some(())?;
            let is_onward = |&at: &usize| share(at) > share(at - 1);
            let first = (1..=after).rev().take_while(is_onward).find(|&at| share(at - 1) <= EDGE.0)?;
            let last = (after..trace.x.len()).take_while(is_onward).find(|&at| share(at) >= EDGE.1)?;
            Some((passing(last, EDGE.1) - passing(first, EDGE.0)) / (EDGE.1 - EDGE.0))
        };
        Self { time, rises, duration: duration() }
    }
}

impl Switching {
    /// The time up to which all of its edges are known.
    pub fn horizon(&self) -> f64 {
        match self.first_edges.len() == self.edges {
            true => f64::INFINITY,
            false => self.first_edges.last().map_or(0.0, |edge| edge.time),
        }
    }

    /// The usual duration of its rising edges, or of its falling ones.
    pub fn duration(&self, rises: bool) -> Option<f64> {
        let own = self.first_edges.iter().filter(|edge| edge.rises == rises);
        let durations: Vec<_> = own.filter_map(|edge| edge.duration).collect();
        (!durations.is_empty()).then(|| median(durations))
    }

    pub fn is_logic(&self) -> bool {
        self.dwelling <= MOST_DWELLING
            && self.longest_dwell <= LONGEST_DWELL.0.max(LONGEST_DWELL.1 * self.span)
    }
}

impl Activity {
    /// `rails` are those that a logic signal should swing between. A run with `uic` has no operating point, so it `settles` first.
    /// The net is one of so many `watched` ones.
    pub fn of(trace: &Trace, rails: Option<(f64, f64)>, settles: bool, watched: usize) -> Self {
        let ((low, high), span) = (bounds(trace.y.iter().copied()), trace.end() - trace.x[0]);
        let is_in_order = trace.x.is_sorted() && span > 0.0;
        let switching = |(low, high): (f64, f64)| {
            let (middle, reach) = ((low + high) / 2.0, (0.5 - MARGIN) * (high - low));
            // Only samples count, since a long step from one level to the other says nothing of the time between them.
            let points: Vec<_> = trace.points().collect();
            let dwells: Vec<_> = points
                .split(|point| (point.1 - middle).abs() > reach)
                .filter_map(|run| Some(run.last()?.0 - run[0].0))
                .collect();
            let edges = crossings(trace, middle, reach);
            let kept = edges.iter().take(MOST_EDGES.0.min(MOST_EDGES.1 / watched.max(1)));
            let first_edges: Vec<_> = kept.map(|&edge| Edge::of(trace, edge, (low, high))).collect();
            let is_timed = first_edges.iter().any(|edge| edge.duration.is_some());
            Switching {
                starts_high: trace.at(trace.x[0] + if settles { SETTLING * span } else { 0.0 }) > middle,
                is_high_at_first: trace.y[0] > middle,
                edges: edges.len(),
                shortest_pulse: edges.windows(2).map(|pair| pair[1].0 - pair[0].0).reduce(f64::min),
                first_edges: if is_timed { first_edges } else { Vec::new() },
                span,
                longest_dwell: dwells.iter().copied().fold(0.0, f64::max),
                dwelling: dwells.iter().sum::<f64>() / span,
            }
        };
        Self {
            low,
            high,
            mean: if is_in_order { trace.area() / span } else { (low + high) / 2.0 },
            logic: rails.filter(|_| is_in_order).map(switching),
        }
    }
}

/// How a net switched, if it was watched as a logic signal.
pub fn switching<'a>(activity: &'a Activities, name: &str) -> Option<&'a Switching> {
    activity.get(name)?.logic.as_ref()
}
