//! Functions of the timer: a table of its phase for each direction, and their knots.

use super::data::Port;
use crate::common::trace::Trace;
use crate::solve::least_squares::Gram;
use crate::solve::polyline::thinned;
use crate::solve::table::{Table, segment_of};

pub const KNOTS: usize = 32;
/// Knots lie within this many of the phase's time constants, on a grid this fine.
const REACH: (f64, usize) = (6.5, 260);

/// A function of the phase while the output falls, and while it rises.
#[derive(Debug, Clone)]
pub struct Profile(pub [Table; 2]);

impl Profile {
    /// That of a state which is `on` when the phase is 1, or else when it is 0.
    pub fn straight(on: bool) -> Self {
        let table = Table::new([(0.0, f64::from(!on)), (1.0, f64::from(on))]);
        Self([table.clone(), table])
    }
}

/// The knots of both directions. A profile's unknowns are its values at phase 0 and at phase 1,
/// which the directions share, and then at each direction's inner knots.
pub struct Knots([Vec<f64>; 2]);

impl Knots {
    /// Closer together where the outputs move faster. Each run has the gate and the phase at its samples.
    pub fn place(runs: &[(&Port, &[(f64, f64)])]) -> Self {
        let place = |side: usize| {
            let mut activity = vec![0.0; REACH.1];
            for (port, timer) in runs {
                let floor = 2.0 * port.voltage().noise();
                for k in (1..port.time.len()).filter(|&k| usize::from(timer[k].0 > 0.5) == side) {
                    let [from, to] = [k - 1, k].map(|k| {
                        let left = (side as f64 - timer[k].1).abs();
                        (-left.ln() / REACH.0 * REACH.1 as f64) as usize
                    });
                    let moved = ((port.volts[k] - port.volts[k - 1]).abs() - floor).max(0.0);
                    (from..=to.min(REACH.1 - 1))
                        .for_each(|bin| activity[bin] += moved / (to - from + 1) as f64);
                }
            }
            let mean = activity.iter().sum::<f64>() / REACH.1 as f64 + f64::MIN_POSITIVE;
            let (mut knots, mut passed) = (vec![0.0, 1.0], 0.0);
            for (bin, moved) in activity.iter().enumerate() {
                passed += (0.4 + 0.6 * moved / mean) * KNOTS as f64 / REACH.1 as f64;
                if passed >= 1.0 {
                    passed %= 1.0;
                    let left = (-REACH.0 * (bin + 1) as f64 / REACH.1 as f64).exp();
                    knots.push(if side == 1 { 1.0 - left } else { left });
                }
            }
            knots.sort_by(f64::total_cmp);
            knots
        };
        Self([place(0), place(1)])
    }

    pub fn unknowns(&self) -> usize {
        self.0[0].len() + self.0[1].len() - 2
    }

    pub fn column(&self, side: usize, knot: usize) -> usize {
        match knot {
            0 => 0,
            _ if knot + 1 == self.0[side].len() => 1,
            _ => 1 + knot + side * (self.0[0].len() - 2),
        }
    }

    /// The phase at each unknown's knot.
    pub fn phases(&self) -> Vec<f64> {
        let inner = |side: usize| &self.0[side][1..self.0[side].len() - 1];
        [&[0.0, 1.0], inner(0), inner(1)].concat()
    }

    /// Each unknown's share in a profile's value at a gate and a phase.
    pub fn shares(&self, (gate, phase): (f64, f64)) -> impl Iterator<Item = (usize, f64)> {
        [(0, 1.0 - gate), (1, gate)].into_iter().flat_map(move |(side, open)| {
            let (k, share) = segment_of(&self.0[side], phase);
            [(self.column(side, k), open * (1.0 - share)), (self.column(side, k + 1), open * share)]
        })
    }

    pub fn value(&self, values: &[f64], timer: (f64, f64)) -> f64 {
        self.shares(timer).map(|(column, share)| share * values[column]).sum()
    }

    /// Make steps between neighbours of the profile that starts at column `first` cost `weight`.
    pub fn smooth(&self, gram: &mut Gram, first: usize, weight: f64) {
        for side in 0..2 {
            for k in 1..self.0[side].len() {
                gram.penalise(
                    weight,
                    &[(first + self.column(side, k - 1), -1.0), (first + self.column(side, k), 1.0)],
                    0.0,
                );
            }
        }
    }

    /// The same for its bends: a ragged profile would put wiggles on the output's edges.
    pub fn straighten(&self, gram: &mut Gram, first: usize, weight: f64) {
        for side in 0..2 {
            for k in 2..self.0[side].len() {
                let terms = [(k - 2, 1.0), (k - 1, -2.0), (k, 1.0)]
                    .map(|(knot, gain)| (first + self.column(side, knot), gain));
                gram.penalise(weight, &terms, 0.0);
            }
        }
    }

    pub fn profile(&self, values: &[f64], tolerance: f64) -> Profile {
        Profile([0, 1].map(|side| {
            let points =
                self.0[side].iter().enumerate().map(|(k, &phase)| (phase, values[self.column(side, k)]));
            thinned(&points.collect::<Trace>(), |_| tolerance)
        }))
    }
}
