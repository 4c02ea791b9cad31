//! How far a probe is off, judged by what it is: a logic signal by its edges, and any other by rms and peak.

use std::collections::VecDeque;

use serde::Serialize;

use crate::common::trace::{Trace, bounds, crossings, largest};
use crate::common::units::round_to;
use crate::model::Score;
use crate::pipeline::verify::compare::score_over;

/// A logic signal swings by at least these volts, and is within this share of either level for this share of the time.
const LOGIC: (f64, f64, f64) = (0.4, 0.1, 0.8);
/// Its edges take at most this share of the run each, which ngspice's longest step is within. A slower rise is analog.
const SLOWEST_EDGE: f64 = 0.025;
/// An edge counts once it has gone this share of the swing past the middle.
const HYSTERESIS: f64 = 0.2;
/// An edge, or a step of an analog signal, may be late by this share of the run without that counting as a wrong level.
const SLACK: f64 = 0.01;
/// A peak error may be this many times the rms limit.
const PEAK_TO_RMS: f64 = 10.0;
/// A signal rests while it stays within this share of its swing; a first rest lasts at most this share of the run.
const REST: (f64, f64) = (0.03, 0.2);
/// The part of a run that was not checked is taken to be like the worst of this many equal parts of what was.
const PARTS: u8 = 4;
/// A smaller swing counts as this, in volts and in amperes: a hundred times ngspice's own `vntol` and `abstol`.
const LEAST_SWING: [f64; 2] = [1e-4, 1e-10];

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Edges {
    /// How many the original has, and how many the fast deck has.
    pub counts: [usize; 2],
    /// The largest shift, in per cent of the run.
    pub shift: f64,
}

/// What two curves are drawn against.
#[derive(Clone, Copy, PartialEq)]
pub enum Axis {
    Sweep,
    /// A transient, of whose run the curves cover this share.
    Time {
        checked: f64,
    },
}

pub struct Judged {
    pub score: Score,
    pub edges: Option<Edges>,
    /// The rms error of the worst quarter in per cent, if the run goes on beyond the curves.
    pub worst_quarter: Option<f64>,
    pub errors: Errors,
}

/// How far a probe is off, in the per cent that the limit is given in.
#[derive(Clone, Copy, Default)]
pub struct Errors {
    pub rms: f64,
    /// The largest shift of a logic signal's edges, or another signal's peak error as it weighs against the limit.
    pub extreme: f64,
}

impl Errors {
    /// For a result that has only one figure.
    pub fn alike(error: f64) -> Self {
        Self { rms: error, extreme: error }
    }

    pub fn worst(self) -> f64 {
        self.rms.max(self.extreme)
    }
}

pub fn stretch(trace: &Trace, from: f64, to: f64) -> Trace {
    [(from, trace.at(from))]
        .into_iter()
        .chain(trace.between(from, to).points())
        .chain([(to, trace.at(to))])
        .collect()
}

fn is_logic(trace: &Trace) -> bool {
    let (low, high) = bounds(trace.y.iter().copied());
    let at_a_level = trace.map(|volts| f64::from((volts - low).min(high - volts) < LOGIC.1 * (high - low)));
    let (span, edges) =
        (trace.end() - trace.x[0], crossings(trace, (low + high) / 2.0, HYSTERESIS * (high - low)).len());
    high - low >= LOGIC.0 && at_a_level.area() >= span * LOGIC.2.max(1.0 - SLOWEST_EDGE * edges as f64)
}

/// How far each point of `one` is above all that `other` does within `slack` of that time.
fn heights(one: &Trace, other: &Trace, slack: f64) -> Vec<f64> {
    // The indices of the points in the window that no later one is above.
    let (mut highest, mut next) = (VecDeque::new(), 0);
    let height = |(x, y): (f64, f64)| {
        while next < other.x.len() && other.x[next] <= x + slack {
            while highest.back().is_some_and(|&last: &usize| other.y[last] <= other.y[next]) {
                highest.pop_back();
            }
            highest.push_back(next);
            next += 1;
        }
        while highest.front().is_some_and(|&first| other.x[first] < x - slack) {
            highest.pop_front();
        }
        let ends = other.at(x - slack).max(other.at(x + slack));
        (y - highest.front().map_or(ends, |&first| other.y[first].max(ends))).max(0.0)
    };
    one.points().map(height).collect()
}

/// How far each point of one curve is from all that the other does within `slack` of that time.
fn distances(one: &Trace, other: &Trace, slack: f64) -> Trace {
    let (above, below) = (heights(one, other, slack), heights(&one.map(|y| -y), &other.map(|y| -y), slack));
    // What follows the end is not known, and may be what the last points are near to.
    let is_judged = |point: &(f64, f64)| point.0 <= one.end() - slack;
    one.x
        .iter()
        .zip(above.iter().zip(below))
        .map(|(&x, (above, below))| (x, above.max(below)))
        .filter(is_judged)
        .collect()
}

fn edges(wanted: &Trace, found: &Trace) -> Edges {
    let (low, high) = bounds(wanted.y.iter().copied());
    let [own, other] =
        [wanted, found].map(|trace| crossings(trace, (low + high) / 2.0, HYSTERESIS * (high - low)));
    let shifts = own
        .iter()
        .zip(&other)
        .map(|(a, b)| if a.1 == b.1 { (a.0 - b.0).abs() } else { wanted.end() - wanted.x[0] });
    // An edge near the end may fall outside the other run.
    let spare =
        own.iter().skip(other.len()).chain(other.iter().skip(own.len())).map(|edge| wanted.end() - edge.0);
    let shift = 100.0 * shifts.chain(spare).fold(0.0, f64::max) / (wanted.end() - wanted.x[0]);
    Edges { counts: [own.len(), other.len()], shift: round_to(shift, 3) }
}

/// By when a circuit that starts without an operating point has found its first state.
pub fn end_of_race(trace: &Trace) -> f64 {
    trace.x[0] + SLACK * (trace.end() - trace.x[0])
}

/// When a signal leaves the level that it rested at from the start, and a moment more; none if it did not rest, or rested
/// for long. A floating net rests on through the brief kicks that its neighbours' edges give it.
pub fn end_of_first_rest(trace: &Trace) -> Option<f64> {
    let (start, span, from) = (trace.x[0], trace.end() - trace.x[0], end_of_race(trace));
    let is_away = |time: f64| (trace.at(time) - trace.at(from)).abs() > REST.0 * trace.swing();
    let stays_away = |&time: &f64| time > from && is_away(time) && is_away(time + SLACK * span);
    let moves = trace.x.iter().copied().find(stays_away)?;
    (2.0 * SLACK * span..=REST.1 * span).contains(&(moves - start)).then_some(moves + SLACK * span)
}

/// The swing that a signal's errors are shares of.
pub fn swing(wanted: &Trace, is_voltage: bool) -> f64 {
    wanted.swing().max(LEAST_SWING[usize::from(!is_voltage)])
}

/// The two curves cover one stretch.
pub fn judge(wanted: &Trace, found: &Trace, is_voltage: bool, axis: Axis) -> Judged {
    let swing = swing(wanted, is_voltage);
    let (is_in_time, checked) = match axis {
        Axis::Sweep => (false, 1.0),
        Axis::Time { checked } => (true, checked),
    };
    let slack = if is_in_time { SLACK * (wanted.end() - wanted.x[0]) } else { 0.0 };
    let edges = (is_in_time && is_voltage && is_logic(wanted)).then(|| edges(wanted, found));
    let apart = [distances(wanted, found, slack), distances(found, wanted, slack)];
    let rms_of = |score: Score| if let Score::Waveform { rms, .. } = score { rms } else { f64::INFINITY };
    let rms_over = |cut: &dyn Fn(&Trace) -> Trace| match edges {
        Some(_) => apart
            .iter()
            .map(cut)
            .map(|error| rms_of(score_over(&error.map(|_| 0.0), &error, swing)))
            .fold(0.0, f64::max),
        None => rms_of(score_over(&cut(wanted), &cut(found), swing)),
    };
    let rms = rms_over(&Trace::clone);
    let border = |k: u8| wanted.x[0] + (wanted.end() - wanted.x[0]) * f64::from(k) / f64::from(PARTS);
    let quarters = (0..PARTS).map(|k| rms_over(&|trace| stretch(trace, border(k), border(k + 1))));
    let worst_quarter = (checked < 1.0).then(|| quarters.fold(rms, f64::max));
    // Otherwise a quiet stretch would hide the error of a busy one, by as much as the budget happened to reach into it.
    let whole_run = worst_quarter
        .map_or(rms, |worst| round_to((checked * rms.powi(2) + (1.0 - checked) * worst.powi(2)).sqrt(), 3));
    let peak = round_to(100.0 * largest(&apart[0].y).max(largest(&apart[1].y)) / swing, 3);
    // A logic signal's overshoot and its runts tell nothing that its edges do not.
    let errors = Errors { rms: whole_run, extreme: edges.map_or(peak / PEAK_TO_RMS, |edges| edges.shift) };
    Judged {
        score: if errors.worst().is_finite() { Score::Waveform { rms, peak } } else { Score::ModelFailed },
        edges,
        worst_quarter,
        errors,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHOLE: Axis = Axis::Time { checked: 1.0 };

    #[test]
    fn what_was_not_checked_counts_as_the_worst_quarter_of_what_was() {
        let wanted = curve(|time| (60.0 * time).sin() / 2.0);
        let found = curve(|time| (60.0 * time).sin() / 2.0 + 0.016 * f64::from(time < 0.25));
        for (checked, error) in [(1.0, 0.8), (0.9, 0.91), (0.001, 1.6)] {
            let judged = judge(&wanted, &found, true, Axis::Time { checked });
            assert!(
                (judged.errors.worst() - error).abs() < 0.01,
                "{} % with {checked} checked",
                judged.errors.worst()
            );
            assert!(matches!(judged.score, Score::Waveform { rms, .. } if (rms - 0.8).abs() < 0.01));
        }
    }

    #[test]
    fn a_kick_does_not_end_a_floating_nets_rest() {
        let corners =
            [(0.0, 0.3), (4.0, 0.3), (4.1, 0.4), (4.2, 0.3), (12.0, 0.3), (12.1, 1.0), (100.0, 1.0)];
        assert_eq!(end_of_first_rest(&corners.into_iter().collect()), Some(13.1));
    }

    fn curve(level: impl Fn(f64) -> f64) -> Trace {
        (0..=10_000).map(|k| f64::from(k) / 1e4).map(|time| (time, level(time))).collect()
    }

    fn pulses(spans: &[(f64, f64)]) -> Trace {
        curve(|time| 5.0 * f64::from(spans.iter().any(|span| (span.0..span.1).contains(&time))))
    }

    #[test]
    fn a_logic_signal_may_be_late_but_may_lose_and_gain_no_edge() {
        let wanted = pulses(&[(0.1, 0.3), (0.6, 0.6003)]);
        let error = |spans: &[(f64, f64)]| judge(&wanted, &pulses(spans), true, WHOLE).errors.worst();
        assert!((0.49..0.52).contains(&error(&[(0.105, 0.305), (0.605, 0.6053)])));
        assert!(error(&[(0.12, 0.3), (0.6, 0.6003)]) > 1.9);
        assert!(error(&[(0.1, 0.3)]) > 30.0 && error(&[(0.1, 0.3), (0.6, 0.6003), (0.8, 0.8002)]) > 15.0);
    }

    #[test]
    fn a_first_rest_is_short_and_flat() {
        let ends = [0.1, 0.5, 0.0]
            .map(|until| end_of_first_rest(&curve(|time| (60.0 * (time - until).max(0.0)).sin())));
        assert!(ends[0].is_some_and(|end| (0.11..0.12).contains(&end)) && ends[1..] == [None; 2], "{ends:?}");
    }

    #[test]
    fn a_ripple_counts_however_small_it_is_beside_its_level() {
        let wanted = curve(|time| 2.8 + 42e-6 * (40.0 * time).sin());
        assert!(judge(&wanted, &curve(|_| 2.8), true, WHOLE).errors.worst() > 25.0);
    }

    #[test]
    fn a_lost_spike_counts_though_its_rms_is_small() {
        let wanted = curve(|time| (20.0 * time).sin() + f64::from((0.5..0.5002).contains(&time)));
        let judged = judge(&wanted, &curve(|time| (20.0 * time).sin()), true, WHOLE);
        assert!(
            matches!(judged.score, Score::Waveform { rms, .. } if rms < 1.0) && judged.errors.worst() > 3.0
        );
    }
}
