//! One deck's run beside the original's: each probe and each of the deck's own measures.

use std::collections::BTreeMap;

use super::measures::Measure;
use super::requests::Analysis;
use super::score::{self, Axis, Edges, Errors, Judged, stretch};
use crate::bench::{Bench, Check, Readings};
use crate::common::error::{Error, Result};
use crate::common::text::counted;
use crate::common::trace::Trace;
use crate::common::units::{engineering, round_to};
use crate::model::{CheckResult, Score};
use crate::pipeline::verify::{Curves, Outcome, compare};

/// A measured figure may be off by this many times the rms limit.
const MEASURE_TO_RMS: f64 = 2.0;
/// No deck need be closer than this many times the original's distance from a more careful run of itself; but that
/// eases the limit by this factor at most.
const DOUBT: (f64, f64) = (2.0, 5.0);

/// What one analysis gave.
pub struct Results {
    pub readings: Readings,
    /// The signals to compare.
    pub names: Vec<String>,
    /// The deck's own measures, by their indices.
    pub measured: BTreeMap<usize, f64>,
}

impl Results {
    /// The last value of the axis.
    pub fn end(&self) -> Option<f64> {
        self.readings.traces.values().next().map(Trace::end)
    }
}

pub struct Finding {
    pub outcome: Outcome,
    pub edges: Option<Edges>,
    /// The original's value of a measure, and the other deck's.
    pub values: Option<(f64, Option<f64>)>,
    errors: Errors,
    /// The same for a more careful run of the original, where one was needed.
    doubt: Errors,
    /// Whether its analysis is a transient with `uic`.
    has_no_operating_point: bool,
    pub start: Option<Start>,
    axis: Axis,
    /// The rms error of the worst quarter in per cent, if only a part of the run was checked.
    worst_quarter: Option<f64>,
}

/// The beginning of a run in which a probe was not held to the limit: when it ends, and the probe's error up to then in
/// per cent of its swing.
#[derive(Clone, Copy)]
pub struct Start {
    pub end: f64,
    pub error: f64,
}

/// The place among `points` at which `found` is farthest from them, and that distance.
fn largest_gap(points: impl Iterator<Item = (f64, f64)>, found: &Trace) -> Option<(f64, f64)> {
    points.map(|(x, y)| (x, (found.at(x) - y).abs())).max_by(|a, b| a.1.total_cmp(&b.1))
}

impl Finding {
    /// A transient is compared from its own start time on, if the original got that far. `checked` is the share of its run that
    /// the original covered.
    pub fn all(
        wanted: &Results,
        found: &Results,
        (analysis, description, checked): (&Analysis, &str, f64),
        measures: &[Measure],
    ) -> Result<Vec<Self>> {
        if wanted.names.is_empty() {
            return Err(Error::new(format!("ngspice's results of {description} have none of the probes"))
                .hint("name a node or a voltage source's current with --probe"));
        }
        let (is_in_time, start) = (analysis.kind() == "tran", analysis.start());
        let axis = if is_in_time { Axis::Time { checked } } else { Axis::Sweep };
        let plain = |name: &str, score: Score, error: f64| {
            let result = CheckResult { name: name.to_owned(), description: description.to_owned(), score };
            let units = [
                if is_in_time { "s" } else { "" },
                if name.starts_with('v') {
                    "V"
                } else if name.starts_with('i') {
                    "A"
                } else {
                    ""
                },
            ];
            Self {
                outcome: Outcome { result, speed_up: None, curves: Curves::None, units, baseline: None },
                edges: None,
                values: None,
                errors: Errors::alike(error),
                doubt: Errors::default(),
                has_no_operating_point: analysis.has_uic(),
                start: None,
                axis,
                worst_quarter: None,
            }
        };
        let mut findings = Vec::new();
        for name in &wanted.names {
            findings.push(match wanted.readings.trace(name).ok().zip(found.readings.trace(name).ok()) {
                _ if !found.names.contains(name) => plain(name, Score::ModelFailed, f64::INFINITY),
                Some((own, other)) => {
                    let from = if start < own.end() { start.max(own.x[0]) } else { own.x[0] };
                    let pair = [own, other].map(|trace| {
                        if is_in_time { stretch(trace, from, own.end()) } else { compare::rising(trace) }
                    });
                    let judged = score::judge(&pair[0], &pair[1], name.starts_with('v'), axis);
                    let mut finding = plain(name, judged.score, 0.0);
                    finding.take(judged);
                    finding.outcome.curves = Curves::Waveforms(pair);
                    finding
                }
                None => {
                    let check =
                        Check::new(Bench::new(name, String::new()), description.to_owned(), name, "Hz");
                    let outcome = compare::outcome(&check, Some(&wanted.readings), Some(&found.readings))?;
                    Self {
                        errors: Errors::alike(outcome.result.score.error()),
                        outcome,
                        ..plain(name, Score::ModelFailed, 0.0)
                    }
                }
            });
        }
        for (index, &own) in &wanted.measured {
            let (measure, other) = (&measures[*index], found.measured.get(index).copied());
            let off = other.map_or(f64::INFINITY, |other| {
                round_to(100.0 * (other - own).abs() / own.abs().max(measure.floor()), 3)
            });
            let score =
                if off.is_finite() { Score::Waveform { rms: off, peak: off } } else { Score::ModelFailed };
            findings.push(Self {
                values: Some((own, other)),
                ..plain(&measure.name, score, off / MEASURE_TO_RMS)
            });
        }
        Ok(findings)
    }

    fn take(&mut self, judged: Judged) {
        (self.errors, self.edges) = (judged.errors, judged.edges);
        (self.outcome.result.score, self.worst_quarter) = (judged.score, judged.worst_quarter);
    }

    /// As an rms error, in per cent.
    pub fn error(&self) -> f64 {
        self.errors.worst()
    }

    /// Judges a probe from the end of the race on; or, if that is not enough for an analog one, from the end of its first rest.
    fn skip_start(&mut self, limit: f64) {
        let (Curves::Waveforms(pair), true) = (&self.outcome.curves, self.has_no_operating_point) else {
            return;
        };
        let (mut error, mut best) = (self.error(), None);
        let (is_voltage, wanted) = (self.outcome.result.name.starts_with('v'), &pair[0]);
        let ends = [
            Some(score::end_of_race(wanted)),
            score::end_of_first_rest(wanted).filter(|_| self.edges.is_none()),
        ];
        for end in ends.into_iter().flatten() {
            let [own, other] = pair.each_ref().map(|trace| stretch(trace, end, wanted.end()));
            let judged = score::judge(&own, &other, is_voltage, self.axis);
            if judged.errors.worst() < error && error > limit {
                let early = wanted.between(wanted.x[0], (wanted.x[0] + end) / 2.0);
                let (_, gap) = largest_gap(early.points(), &pair[1]).unwrap_or_default();
                self.start = Some(Start { end, error: 100.0 * gap / wanted.swing() });
                (error, best) = (judged.errors.worst(), Some(judged));
            }
        }
        best.into_iter().for_each(|judged| self.take(judged));
    }

    pub fn text(&self) -> String {
        let from = self.start.map(|start| format!(", from {} on", engineering(start.end, "s")));
        let quarter = self.worst_quarter.filter(|&rms| rms > Score::LEAST_SHOWN);
        let quarter = quarter.map(|rms| format!("; {} % rms in its worst quarter", round_to(rms, 2)));
        self.figures() + &from.unwrap_or_default() + &quarter.unwrap_or_default()
    }

    /// The largest distance between the two waveforms at one and the same time, in per cent of the swing.
    fn unshifted_peak(&self) -> Option<f64> {
        let Curves::Waveforms([wanted, found]) = &self.outcome.curves else { return None };
        let judged = wanted.points().filter(|point| self.start.is_none_or(|start| point.0 >= start.end));
        let (_, gap) = largest_gap(judged, found)?;
        Some(100.0 * gap / score::swing(wanted, self.outcome.result.name.starts_with('v')))
    }

    /// How far edges are from the original's, if they are `shift` per cent of the run from them.
    fn timing(&self, shift: f64) -> String {
        let (Curves::Waveforms([wanted, _]), true) = (&self.outcome.curves, shift < 100.0) else {
            return "out of step".to_owned();
        };
        let seconds = shift / 100.0 * (wanted.end() - self.start.map_or(wanted.x[0], |start| start.end));
        let share = round_to(shift.max(0.001), 2);
        format!("within {} ({share} % of the run)", engineering(seconds, "s"))
    }

    fn figures(&self) -> String {
        match (self.values, self.edges, self.outcome.result.score) {
            (Some((own, None)), ..) => format!("no value for {}", engineering(own, "")),
            (Some((own, Some(other))), _, Score::Waveform { rms, .. }) => {
                format!("{:e} for {:e}, {} % off", round_to(other, 5), round_to(own, 5), round_to(rms, 2))
            }
            (_, Some(Edges { counts: [own, other], shift }), Score::Waveform { rms, .. }) => {
                let surplus = if own == other { String::new() } else { format!(" for the original's {own}") };
                let rms = round_to(rms.max(Score::LEAST_SHOWN), 2);
                format!("{}{surplus}, {}; levels {rms} % rms", counted(other, "edge"), self.timing(shift))
            }
            (.., score @ Score::Waveform { peak, .. }) => {
                let unshifted = self.unshifted_peak().filter(|&own| own > 2.0 * peak.max(Score::LEAST_SHOWN));
                let aside =
                    unshifted.map(|own| format!(" ({} % with no allowance for delay)", round_to(own, 2)));
                score.text() + &aside.unwrap_or_default()
            }
            (.., score) => score.text(),
        }
    }
}

#[derive(Default)]
pub struct Trial {
    pub findings: Vec<Finding>,
    /// The CPU time of a whole run.
    pub seconds: f64,
    /// Why the deck did not run to the end.
    pub failure: Option<String>,
}

impl Trial {
    /// The worst, as an rms error in per cent.
    pub fn error(&self) -> f64 {
        self.findings
            .iter()
            .map(Finding::error)
            .fold(if self.failure.is_some() { f64::INFINITY } else { 0.0 }, f64::max)
    }

    /// The same with each measure's error as it is, and not as it weighs against the limit.
    pub fn stated_error(&self) -> f64 {
        let measures = self.findings.iter().filter(|finding| finding.values.is_some());
        measures.map(|finding| MEASURE_TO_RMS * finding.error()).fold(self.error(), f64::max)
    }

    /// With `uic`, all nets start at zero and the logic races to its first state, which events do not repeat. A logic
    /// signal may glitch in that race, and a floating net keeps the charge that the race left until it is first driven.
    pub fn after_the_race(mut self, limit: f64) -> Self {
        self.findings
            .iter_mut()
            .filter(|finding| finding.error() > limit)
            .for_each(|finding| finding.skip_start(limit));
        self
    }

    /// Notes how far a careful run of the original is off in each finding.
    pub fn doubted(mut self, careful: &Self) -> Self {
        for (finding, own) in self.findings.iter_mut().zip(&careful.findings) {
            finding.doubt = if own.error().is_finite() { own.errors } else { Errors::default() };
        }
        self
    }

    /// Whether the original's own doubt could make it pass.
    pub fn is_near(&self, limit: f64) -> bool {
        self.failure.is_none()
            && self
                .findings
                .iter()
                .all(|finding| finding.values.is_some() || finding.error() <= DOUBT.1 * limit)
    }

    /// A deck with the original's very equations, and a measure near zero, may be off by as much as the original is.
    pub fn holds(&self, limit: f64, is_exact: bool) -> bool {
        let holds = |finding: &Finding| {
            let most = if is_exact || finding.values.is_some() { f64::MAX } else { DOUBT.1 * limit };
            let is_within = |error: f64, doubt: f64| error <= limit.max((DOUBT.0 * doubt).min(most));
            // One spike that depends on the solver's steps must not excuse an error that lasts, nor the other way round.
            let (errors, doubt) = (finding.errors, finding.doubt);
            is_within(errors.rms, doubt.rms) && is_within(errors.extreme, doubt.extreme)
        };
        self.failure.is_none() && self.findings.iter().all(holds)
    }

    /// Which probe is worst, by how much, and where.
    pub fn complaint(&self) -> String {
        let excess =
            |own: &Finding| (own.errors.rms - own.doubt.rms).max(own.errors.extreme - own.doubt.extreme);
        let worst = self.findings.iter().max_by(|a, b| excess(a).total_cmp(&excess(b)));
        let Some(worst) = worst.filter(|_| self.failure.is_none()) else {
            return self.failure.clone().unwrap_or_default();
        };
        let Outcome { result, curves, units, .. } = &worst.outcome;
        let place = match curves {
            Curves::Waveforms([wanted, found]) => largest_gap(wanted.points(), found)
                .map(|gap| format!(", most at {}", engineering(gap.0, units[0]))),
            _ => None,
        };
        let analysis = result.description.split_whitespace().next().unwrap_or_default();
        format!("{} is off in {analysis} ({}){}", result.name, worst.text(), place.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run that is off from a ramp of 1 V by `offset`, and by `spike` more for a moment.
    fn trial(offset: f64, spike: f64) -> Trial {
        let results = |offset: f64, spike: f64| {
            let point = |k: u16| (f64::from(k), f64::from(k) / 1e4 + offset + spike * f64::from(k == 5000));
            let mut readings = Readings::default();
            readings.traces.insert("v(out)".to_owned(), (0..=10_000).map(point).collect());
            Results { readings, names: vec!["v(out)".to_owned()], measured: BTreeMap::new() }
        };
        let run = (&Analysis::without_times(".tran 1 10k"), "", 1.0);
        let findings = Finding::all(&results(0.0, 0.0), &results(offset, spike), run, &[]).unwrap();
        Trial { findings, ..Trial::default() }
    }

    #[test]
    fn the_originals_doubt_excuses_only_an_error_of_its_own_sort() {
        let (lasting, brief) = ((0.025, 0.0), (0.0, 0.25));
        let holds = |(fast, careful): ((f64, f64), (f64, f64))| {
            trial(fast.0, fast.1).doubted(&trial(careful.0, careful.1)).holds(1.0, false)
        };
        let cases = [(lasting, lasting), (brief, brief), (lasting, brief), (brief, lasting)];
        assert_eq!(cases.map(holds), [true, true, false, false]);
    }
}
