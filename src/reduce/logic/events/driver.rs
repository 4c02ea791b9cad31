//! How a gate's output drives its analog load: a ramp behind a resistor.

use super::LEAST_DELAY;
use crate::common::trace::bounds;
use crate::common::units::round_to;
use crate::reduce::logic::gates::TimedGate;

/// The ramp is at least this share of the output's edge.
const LEAST_RAMP: f64 = 0.3;
/// Where the gate's delay leaves too little time, the ramp and then the resistor shrink by these factors in turn.
const HASTE: [(f64, f64); 8] =
    [(1.0, 1.0), (0.8, 1.0), (0.6, 1.0), (0.4, 1.0), (0.4, 0.85), (0.3, 0.7), (0.2, 0.6), (0.2, 0.5)];
/// An event takes this many of the least delay to get from an input's bridge to an output's.
const PASSAGE: f64 = 4.0;
/// The time constants are cut into this many steps to find when the output is halfway.
const STEPS: usize = 200;

/// Pairs of values are for falling and then for rising.
#[derive(Clone, Copy)]
pub struct Driver {
    pub ohms: [f64; 2],
    pub ramps: [f64; 2],
    /// How long after the ramp starts the voltage is halfway.
    pub lags: [f64; 2],
}

/// When the load is halfway, as one resistor is ramped in and the other is ramped out. By the backward Euler rule.
fn lag(ramp: f64, [toward, away]: [f64; 2], farads: f64) -> f64 {
    let (step, mut share) = ((ramp + toward * farads) / STEPS as f64, 0.0);
    let mut times = (1..=STEPS).map(|count| count as f64 * step);
    let is_halfway = |time: &f64| {
        let on = (time / ramp).min(1.0);
        share = (share * farads / step + on / toward) / (farads / step + on / toward + (1.0 - on) / away);
        share >= 0.5
    };
    times.find(is_halfway).unwrap_or(step * STEPS as f64) - step / 2.0
}

impl Driver {
    /// `farads` is the analog load. A driver with the same resistor and ramp for both edges is the cheaper. A gate
    /// `has_slack` if the events at its inputs can be made to come early.
    pub fn of(gate: &TimedGate, farads: f64, is_symmetric: bool, has_slack: bool) -> Self {
        let even = |values: [f64; 2]| if is_symmetric { [bounds(values).0; 2] } else { values };
        let lags = |ohms: [f64; 2], ramps: [f64; 2]| {
            [0, 1].map(|edge| {
                lag(ramps[edge], [ohms[edge], if gate.floats { f64::MAX } else { ohms[1 - edge] }], farads)
            })
        };
        let spare = [false, true].map(|level| {
            let own = gate.samples.iter().filter(|sample| gate.levels[sample.combination] == Some(level));
            bounds(own.map(|sample| sample.seconds)).0 - PASSAGE * LEAST_DELAY
        });
        let full = even(gate.ohms);
        let ramps = [0, 1]
            .map(|edge| (gate.edges[edge] - 2.0 * full[edge] * farads).max(LEAST_RAMP * gate.edges[edge]));
        let haste = [0, 1].map(|edge| {
            let is_in_time = |own: &&(f64, f64)| {
                lags(full.map(|ohms| own.1 * ohms), ramps.map(|ramp| own.0 * ramp))[edge] <= spare[edge]
                    || has_slack
            };
            *HASTE.iter().find(is_in_time).unwrap_or(&HASTE[HASTE.len() - 1])
        });
        let ohms = even([0, 1].map(|edge| round_to(haste[edge].1 * full[edge], 2)));
        let ramps = even([0, 1].map(|edge| round_to(haste[edge].0 * ramps[edge], 2).max(LEAST_DELAY)));
        Self { ohms, ramps, lags: lags(ohms, ramps) }
    }
}
