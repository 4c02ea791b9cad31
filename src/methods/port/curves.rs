//! A port's static current-voltage curves: from a DC sweep or from a record, and split by the
//! rail that each part of the current comes from.
//!
//! Every curve falls as the voltage rises, so that the port is passive however it is weighted.

use super::error_filter::ErrorFilter;
use super::{Port, Scales};
use crate::common::trace::{Trace, bounds, largest};
use crate::solve::least_squares::NormalEquations;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;

/// A table keeps within this share of the current, and at no current within the second share of
/// the strongest load's.
const TOLERANCE: (f64, f64) = (0.003, 1e-6);
/// Knots of a curve from a record: this many at even voltages, and as many at even shares of its time.
const KNOTS: usize = 14;
/// Less than this share of the strongest load's current is no stage or clamp of its own.
const SLIGHT: f64 = 0.005;

fn falling(points: impl IntoIterator<Item = (f64, f64)>) -> Trace {
    let mut curve: Trace = points.into_iter().collect();
    // Outward from the least current, so that the level with no load stays where it is.
    let rest = (0..curve.y.len()).min_by(|&a, &b| curve.y[a].abs().total_cmp(&curve.y[b].abs())).unwrap_or(0);
    (0..rest).rev().for_each(|k| curve.y[k] = curve.y[k].max(curve.y[k + 1]));
    (rest + 1..curve.y.len()).for_each(|k| curve.y[k] = curve.y[k].min(curve.y[k - 1]));
    curve
}

pub fn from_sweep(sweep: &Trace, scales: &Scales) -> Table {
    let floor = TOLERANCE.1 * scales.siemens * scales.swing();
    thinned(&falling(sweep.points()), |amperes| floor + TOLERANCE.0 * amperes.abs())
}

/// A state's strength against the supply: none with no supply, 1 at the `nominal` one, and rising in between.
pub fn strength(measured: &Trace, nominal: f64) -> Table {
    let usual = measured.at(nominal).max(1e-3);
    let lower = measured.points().rev().filter(|point| point.0 > 0.0 && point.0 < 0.999 * nominal);
    let falling = lower.scan(1.0, |least: &mut f64, (volts, share)| {
        *least = least.min(share / usual);
        Some((volts, *least))
    });
    let below: Trace = [(nominal, 1.0)].into_iter().chain(falling).chain([(0.0, 0.0)]).collect();
    let table = thinned(&below.points().rev().collect(), |share| 0.002 + 0.03 * share);
    let above = (measured.end(), (measured.at(measured.end()) / usual).clamp(1.0, 2.0));
    Table::new(table.points().iter().copied().chain([above])).held()
}

/// The curve that best gives `port`'s current, once `dynamic` (its mean over each step) is taken
/// from that. A capacitance is fitted beside it, and dropped. `earlier` is a first estimate.
pub fn from_record(
    port: &Port,
    dynamic: &[f64],
    farads: f64,
    earlier: Option<&Table>,
    scales: &Scales,
) -> Table {
    let mut sorted = port.volts.clone();
    sorted.sort_by(f64::total_cmp);
    let quantile = |share: f64| sorted[((sorted.len() - 1) as f64 * (0.01 + 0.98 * share)) as usize];
    let (low, high) = (quantile(0.0), quantile(1.0).max(quantile(0.0) + 1e-6 * scales.swing()));
    let shares = (0..=KNOTS).map(|k| k as f64 / KNOTS as f64);
    let mut knots: Vec<f64> =
        shares.flat_map(|share| [quantile(share), low + share * (high - low)]).collect();
    knots.sort_by(f64::total_cmp);
    let closest = (0.015 * (high - low)).max(2.0 * port.voltage().noise()).min(0.4 * (high - low));
    knots.dedup_by(|next, kept| *next - *kept < closest);

    // Columns: how far it falls over each segment, the current at the first knot, and the capacitance.
    let segments = knots.len() - 1;
    let passed = |volts: f64, k: usize| {
        let share = (volts - knots[k]) / (knots[k + 1] - knots[k]);
        share.clamp(if k == 0 { f64::MIN } else { 0.0 }, if k + 1 == segments { f64::MAX } else { 1.0 })
    };
    let (mut equations, mut filter) =
        (NormalEquations::new(segments + 2), ErrorFilter::new(segments + 2, farads, scales));
    let length = port.time[port.time.len() - 1] - port.time[0];
    for (k, dynamic) in dynamic.iter().enumerate().filter(|(k, _)| port.time[k + 1] > port.time[*k]) {
        let (seconds, from, to) = (port.time[k + 1] - port.time[k], port.volts[k], port.volts[k + 1]);
        let own = earlier.map_or(0.0, |table| -table.slope(table.segment(to)));
        let falls = (0..segments).map(|j| (j, -(passed(from, j) + passed(to, j)) / 2.0));
        let regressors =
            falls.chain([(segments, 1.0), (segments + 1, (from - to) / seconds * scales.transition)]);
        let target = (port.amperes[k] + port.amperes[k + 1]) / 2.0 - dynamic;
        let (row, target) = filter.step(seconds, scales.siemens + own, regressors, target);
        equations.add((seconds / length).sqrt(), row, target);
    }
    let mut gram = equations.gram();
    // Neighbouring slopes stay alike unless the record says otherwise, by more than its noise does.
    let noise = gram.misfit(&gram.solve_non_negative(|column| column < segments));
    for k in 1..segments {
        let slope = |k: usize| 1.0 / ((knots[k + 1] - knots[k]) * scales.siemens);
        let own = earlier.map_or(0.0, |table| -table.slope(table.segment(knots[k])) / scales.siemens);
        gram.penalise(0.02 * noise / (1.0 + own).powi(2), &[(k - 1, slope(k - 1)), (k, -slope(k))], 0.0);
    }
    let found = gram.solve_non_negative(|column| column < segments);
    let current = |k: usize| found[segments] - found.rows(0, k).sum();
    // An off state draws nothing, whatever offset the instrument has.
    let slight = SLIGHT * scales.siemens * scales.swing();
    let is_off = |k: usize| {
        current(k).abs() < slight
            && (current(k.max(1) - 1) - current((k + 1).min(segments))).abs() < 2.0 * slight
    };
    let curve = falling((0..=segments).map(|k| (knots[k], if is_off(k) { 0.0 } else { current(k) })));
    Table::new(curve.points())
}

/// The curves, as the parts that a port is built of. Each may be missing.
#[derive(Debug, Clone)]
pub struct Stages {
    /// The pull-down and the pull-up.
    pub pulls: [Option<Table>; 2],
    /// What conducts below the negative rail and above the positive one, in either state.
    pub clamps: [Option<Table>; 2],
}

impl Stages {
    pub fn of(curves: &[Table; 2], supply: Option<f64>, scales: &Scales) -> Self {
        let slight = SLIGHT * scales.siemens * scales.swing();
        let top = supply.unwrap_or(scales.levels.1).max(0.1 * scales.swing());
        let is_idle = |curve: &Table| [0.0, top].iter().all(|&volts| curve.at(volts).abs() < 0.2 * slight);
        // Beyond a rail, whatever bends away from the line of the state that pulls away from it is a clamp.
        let clamp = |side: usize| {
            let (rail, outward) = if side == 0 { (0.0, -1.0) } else { (supply?, 1.0) };
            let curve = &curves[if is_idle(&curves[side]) { side } else { 1 - side }];
            let slope = (curve.at(rail) - curve.at(rail - 0.1 * outward * top)) / (0.1 * outward * top);
            let beyond = curve.points().iter().filter(|point| outward * (point.0 - rail) > 1e-3 * top);
            let excess = |&(volts, amperes): &(f64, f64)| {
                (volts, -outward * (outward * (curve.at(rail) + slope * (volts - rail) - amperes)).max(0.0))
            };
            let mut points: Vec<_> =
                beyond.map(excess).chain([(rail, 0.0), (rail - outward * top, 0.0)]).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let clamp = falling(points);
            (largest(&clamp.y) > 10.0 * slight)
                .then(|| thinned(&clamp, |amperes| 0.01 * slight + TOLERANCE.0 * amperes.abs()))
        };
        let clamps = [clamp(0), clamp(1)];
        let pull = |curve: &Table| {
            let (low, high) = bounds(curve.points().iter().map(|point| point.0));
            let corners = clamps
                .iter()
                .flatten()
                .flat_map(Table::points)
                .filter(|point| (low..high).contains(&point.0));
            let mut knots: Vec<f64> = curve.points().iter().chain(corners).map(|point| point.0).collect();
            knots.sort_by(f64::total_cmp);
            knots.dedup_by(|next, kept| *next - *kept < 1e-7 * (high - low));
            let clamped = |volts: f64| clamps.iter().flatten().map(|clamp| clamp.at(volts)).sum::<f64>();
            let rest = falling(knots.into_iter().map(|volts| (volts, curve.at(volts) - clamped(volts))));
            (!is_idle(curve) || largest(&rest.y) > 10.0 * slight).then(|| Table::new(rest.points()))
        };
        Self { pulls: [pull(&curves[0]), pull(&curves[1])], clamps }
    }
}

/// The current of a part, and its conductance.
pub fn at(part: &Option<Table>, volts: f64) -> (f64, f64) {
    part.as_ref().map_or((0.0, 0.0), |table| (table.at(volts), -table.slope(table.segment(volts))))
}
