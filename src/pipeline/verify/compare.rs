//! Runs checks on a circuit and on its model, and scores the difference.

use crate::bench::{Check, Floor, Lab, Measure, Readings};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, bounds, crossings, largest, mean, rms};
use crate::common::units::round_to;
use crate::model::{CheckResult, Score};

/// A signal with less swing than this share of its level has its level and its change judged apart.
const LEAST_SWING: f64 = 1e-4;
/// A change of less than this share of the level counts as that much, since it may be the simulator's own.
const LEAST_CHANGE: f64 = 1e-5;
/// A further pin's current is judged against at least this share of the supply's.
const LEAST_PIN_SHARE: f64 = 0.1;
/// A response is compared where it is within this share of its peak: 60 dB.
const LEAST_GAIN: f64 = 1e-3;
const SCORE_DIGITS: usize = 3;

/// The reference's curve, then the model's.
#[derive(Debug, Clone)]
pub enum Curves {
    Waveforms([Trace; 2]),
    Responses([Spectrum; 2]),
    /// Of noise, against hertz.
    Densities([Trace; 2]),
    None,
}

#[derive(Debug, Clone)]
pub struct Outcome {
    pub result: CheckResult,
    /// The reference's run time over the model's; none where either is mostly start-up.
    pub speed_up: Option<f64>,
    pub curves: Curves,
    /// Of the axis and of the signal.
    pub units: [&'static str; 2],
    /// A simpler model's name, and its score here.
    pub baseline: Option<(&'static str, Score)>,
}

impl Outcome {
    /// Of a check that says nothing of the model, for the reason that `score` gives.
    pub fn void(check: &Check, score: Score) -> Self {
        let (name, description) = (check.bench.name.clone(), check.description.clone());
        let result = CheckResult { name, description, score };
        Self { result, speed_up: None, curves: Curves::None, units: [check.axis_unit, ""], baseline: None }
    }

    /// Of a model against a record; `found` is none where it did not converge.
    pub fn against_record(
        name: &str,
        description: String,
        score: impl FnOnce(&Trace, &Trace) -> Score,
        (wanted, found): (Trace, Option<Trace>),
        units: [&'static str; 2],
    ) -> Self {
        let score = found.as_ref().map_or(Score::ModelFailed, |found| score(&wanted, found));
        Self {
            result: CheckResult { name: name.to_owned(), description, score },
            speed_up: None,
            curves: found.map_or(Curves::None, |found| Curves::Waveforms([wanted, found])),
            units,
            baseline: None,
        }
    }
}

pub fn run(checks: &[Check], circuit: &impl Lab, model: &impl Lab) -> Result<Vec<Outcome>> {
    let benches: Vec<_> = checks.iter().map(|check| check.bench.clone()).collect();
    let runs = circuit.run("verifying", &benches)?;
    against(
        "verifying",
        &checks.iter().zip(runs.iter().map(|run| run.as_ref().ok())).collect::<Vec<_>>(),
        model,
    )
}

/// Run the model on each check that has the circuit's readings.
pub fn against(
    activity: &str,
    references: &[(&Check, Option<&Readings>)],
    model: &impl Lab,
) -> Result<Vec<Outcome>> {
    let with_readings = references.iter().filter(|reference| reference.1.is_some());
    let benches: Vec<_> = with_readings.map(|reference| reference.0.bench.clone()).collect();
    let mut runs = model.run(activity, &benches)?.into_iter();
    let compare = |&(check, circuit): &(&Check, Option<&Readings>)| {
        outcome(check, circuit, circuit.and_then(|_| runs.next()?.ok()).as_ref())
    };
    references.iter().map(compare).collect()
}

pub fn outcome(check: &Check, circuit: Option<&Readings>, model: Option<&Readings>) -> Result<Outcome> {
    let (probe, mut description) = (&check.probe, check.description.clone());
    let (score, curves, speed_up) = match (circuit, model) {
        (None, _) => (Score::CircuitFailed, Curves::None, None),
        (_, None) => (Score::ModelFailed, Curves::None, None),
        (Some(circuit), Some(model)) => {
            let speed_up = Some(circuit.seconds / model.seconds);
            if check.measure == Measure::Noise {
                let pair = [circuit.trace(probe)?.clone(), model.trace(probe)?.clone()];
                (noise_score(&pair[0], &pair[1]), Curves::Densities(pair), speed_up)
            } else if circuit.spectra.is_empty() {
                let (score, pair, pin) = worst_signal(check, circuit, model)?;
                description.extend(pin.map(|pin| format!("; the worst pin is {pin}")));
                (score, Curves::Waveforms(pair), speed_up)
            } else {
                let pair = [circuit.spectrum(probe)?.clone(), model.spectrum(probe)?.clone()];
                let score = match check.measure {
                    Measure::Rejection(floor) => rejection_score(&pair[0], &pair[1], floor),
                    _ => response_score(&pair[0], &pair[1]),
                };
                (score, Curves::Responses(pair), speed_up)
            }
        }
    };
    Ok(Outcome {
        result: CheckResult { name: check.bench.name.clone(), description, score },
        speed_up,
        curves,
        units: [check.axis_unit, if probe.starts_with("i(") { "A" } else { "V" }],
        baseline: None,
    })
}

/// The score and the curves of the probe or, if one is worse, of a further pin; and then that pin's name.
fn worst_signal<'a>(
    check: &'a Check,
    circuit: &Readings,
    model: &Readings,
) -> Result<(Score, [Trace; 2], Option<&'a str>)> {
    let curves = |probe: &str| -> Result<_> {
        Ok([circuit.trace(probe)?, model.trace(probe)?].map(|trace| compared(check, trace)))
    };
    let pair = curves(&check.probe)?;
    let least = LEAST_PIN_SHARE * scale(&pair[0], 1.0);
    let mut worst = (score(check.measure, &pair[0], &pair[1]), pair, None);
    for (probe, pin) in &check.other_pins {
        let pair = curves(probe)?;
        let score = score_over(&pair[0], &pair[1], scale(&pair[0], 1.0).max(least));
        if score.error() > worst.0.error() {
            worst = (score, pair, Some(pin.as_str()));
        }
    }
    Ok(worst)
}

/// The part of a saved signal that counts.
fn compared(check: &Check, trace: &Trace) -> Trace {
    match check.measure {
        Measure::Samples { first, period } => trace.sampled(first, period),
        Measure::Settled { from: start, .. } | Measure::Waking { from: start, .. } if start > 0.0 => {
            [(start, trace.at(start))]
                .into_iter()
                .chain(trace.between(start, f64::INFINITY).points())
                .collect()
        }
        Measure::Change => trace.map(|value| value - trace.y[0]),
        _ => rising(trace),
    }
}

fn score(measure: Measure, reference: &Trace, model: &Trace) -> Score {
    let least_swing = if measure == Measure::SupplyCurrent { 1.0 } else { LEAST_SWING };
    match (measure, score_against(reference, model, least_swing)) {
        (
            Measure::Switching(slack)
            | Measure::Edges(slack)
            | Measure::Settled { slack, .. }
            | Measure::Waking { slack, .. },
            Score::Waveform { rms, .. },
        ) => {
            let apart = [distances(reference, model, slack), distances(model, reference, slack)];
            let [first, second] =
                apart.map(|error| score_over(&error.map(|_| 0.0), &error, scale(reference, least_swing)));
            match (first, second) {
                (Score::Waveform { rms: a, peak }, Score::Waveform { rms: b, peak: other }) => {
                    Score::Waveform {
                        rms: if matches!(measure, Measure::Waking { .. }) { a.max(b) } else { rms },
                        peak: peak.max(other),
                    }
                }
                _ => Score::ModelFailed,
            }
        }
        (Measure::AtLeast(least), _) => score_over(reference, model, reference.swing().max(least)),
        (Measure::Oscillation, _) => match [reference, model].map(oscillation) {
            [None, _] => Score::CircuitFailed,
            [Some(wanted), found] => {
                let found = found.unwrap_or_default();
                let [period, swing] =
                    [0, 1].map(|k| round_to(100.0 * (found[k] / wanted[k] - 1.0).abs(), SCORE_DIGITS));
                Score::Oscillation { period, swing }
            }
        },
        (Measure::SupplyCurrent, plain) => plain,
        (_, plain) => {
            change_score(reference, model).filter(|own| own.error() > plain.error()).unwrap_or(plain)
        }
    }
}

/// Where the reference hardly moves beside its level: the error with the mean error taken out, against that small swing.
fn change_score(reference: &Trace, model: &Trace) -> Option<Score> {
    let (swing, level) = (reference.swing(), largest(&reference.y));
    (swing <= LEAST_SWING * level && level > 0.0).then(|| {
        let offset = mean(&error_curve(reference, model).y);
        score_over(reference, &model.map(|value| value - offset), swing.max(LEAST_CHANGE * level))
    })
}

/// How far each point of one curve is from all that the other does within `slack` of that time.
fn distances(one: &Trace, other: &Trace, slack: f64) -> Trace {
    let distance = |(x, y): (f64, f64)| {
        let [from, to] = [x - slack, x + slack].map(|end| other.x.partition_point(|&at| at < end));
        let (low, high) =
            bounds(other.y[from..to].iter().copied().chain([other.at(x - slack), other.at(x + slack)]));
        (x, (low - y).max(y - high).max(0.0))
    };
    one.points().map(distance).collect()
}

/// The period and the swing after the start, if it oscillates.
fn oscillation(trace: &Trace) -> Option<[f64; 2]> {
    let late = trace.between(trace.end() / 5.0, trace.end());
    let (low, high) = bounds(late.y.iter().copied());
    let rises: Vec<f64> = crossings(&late, (low + high) / 2.0, (high - low) / 4.0)
        .iter()
        .filter(|edge| edge.1)
        .map(|edge| edge.0)
        .collect();
    (rises.len() > 1).then(|| [(rises[rises.len() - 1] - rises[0]) / (rises.len() - 1) as f64, high - low])
}

/// Another model's score on a check, against the waveform that `outcome` has of the circuit.
pub fn rescore(outcome: &Outcome, check: &Check, other: Option<Readings>) -> Result<Option<Score>> {
    // The curves may be those of a further pin.
    let is_of_probe = outcome.result.description == check.description;
    let (Curves::Waveforms([reference, _]), true) = (&outcome.curves, is_of_probe) else { return Ok(None) };
    let Some(other) = other else { return Ok(Some(Score::ModelFailed)) };
    Ok(Some(score(check.measure, reference, &compared(check, other.trace(&check.probe)?))))
}

/// A sweep that runs backwards, or several in a row, is compared point by point.
pub fn rising(trace: &Trace) -> Trace {
    if trace.x.is_sorted() {
        return trace.clone();
    }
    match trace.x.iter().rev().is_sorted() {
        true => trace.points().rev().collect(),
        false => Trace { x: (0..trace.x.len()).map(|k| k as f64).collect(), y: trace.y.clone() },
    }
}

/// The model's error at every sample of either curve, so that no glitch hides between samples.
pub fn error_curve(reference: &Trace, model: &Trace) -> Trace {
    let mut x: Vec<f64> = reference.x.iter().chain(&model.x).copied().collect();
    x.sort_by(f64::total_cmp);
    x.dedup();
    x.into_iter().map(|x| (x, model.at(x) - reference.at(x))).collect()
}

/// In per cent of the swing, however small that is beside the level.
pub fn waveform_score(reference: &Trace, model: &Trace) -> Score {
    score_against(reference, model, 0.0)
}

/// In per cent of `swing`, for curves on one axis: each sample counts alike, and nothing lies between them.
pub fn sample_score(reference: &Trace, model: &Trace, swing: f64) -> Score {
    let errors: Vec<f64> = model.y.iter().zip(&reference.y).map(|(found, wanted)| found - wanted).collect();
    scored(rms(&errors), largest(&errors), swing.max(1e-30))
}

fn score_against(reference: &Trace, model: &Trace, least_swing: f64) -> Score {
    score_over(reference, model, scale(reference, least_swing))
}

fn scale(reference: &Trace, least_swing: f64) -> f64 {
    let (swing, level) = (reference.swing(), largest(&reference.y));
    if swing > least_swing * level { swing } else { level.max(1e-12) }
}

/// In per cent of `scale`.
pub fn score_over(reference: &Trace, model: &Trace, scale: f64) -> Score {
    let error = error_curve(reference, model);
    let pairs = error.points().zip(error.points().skip(1));
    let integral: f64 = pairs.map(|((x0, a), (x1, b))| (x1 - x0) * (a * a + a * b + b * b) / 3.0).sum();
    let rms =
        if error.x.len() > 1 { (integral / (error.end() - error.x[0])).sqrt() } else { largest(&error.y) };
    scored(rms, largest(&error.y), scale)
}

/// An rms and a peak error, in per cent of `scale`.
pub fn scored(rms: f64, peak: f64, scale: f64) -> Score {
    let [rms, peak] = [rms, peak].map(|value| round_to(100.0 * value / scale, SCORE_DIGITS));
    if rms.is_finite() && peak.is_finite() { Score::Waveform { rms, peak } } else { Score::ModelFailed }
}

fn decibels(ratio: f64) -> f64 {
    round_to((20.0 * ratio.log10()).abs().min(999.0), SCORE_DIGITS)
}

pub fn noise_score(reference: &Trace, model: &Trace) -> Score {
    let errors = reference
        .y
        .iter()
        .zip(&model.y)
        .filter(|pair| pair.0 != pair.1)
        .map(|(wanted, found)| decibels(found / wanted));
    Score::Noise { decibels: errors.fold(0.0, f64::max) }
}

/// A response below the floor counts as that, and its phase only once it is well above.
pub fn rejection_score(reference: &Spectrum, model: &Spectrum, floor: Floor) -> Score {
    let all =
        || reference.points().zip(&model.y).map(|((hertz, wanted), found)| (wanted, found, floor.at(hertz)));
    let sizes =
        all().map(|(wanted, found, least)| decibels(found.norm().max(least) / wanted.norm().max(least)));
    let clear = all().filter(|(wanted, found, least)| wanted.norm().min(found.norm()) > 3.0 * least);
    let degrees =
        clear.map(|(wanted, found, _)| (found / wanted).arg().abs().to_degrees()).fold(0.0, f64::max);
    Score::Rejection { decibels: sizes.fold(0.0, f64::max), degrees: round_to(degrees, SCORE_DIGITS) }
}

fn response_score(reference: &Spectrum, model: &Spectrum) -> Score {
    let least = LEAST_GAIN * largest(&reference.map(|value| value.norm()).y);
    let ratios = reference
        .y
        .iter()
        .zip(&model.y)
        .filter(|pair| pair.0 != pair.1 && pair.0.norm().max(pair.1.norm()) >= least)
        .map(|(reference, model)| (model / reference).ln());
    let (nepers, radians) = ratios.fold((0.0, 0.0), |worst: (f64, f64), ratio| {
        (worst.0.max(ratio.re.abs()), worst.1.max(ratio.im.abs()))
    });
    let decibels = (nepers * 20.0 / std::f64::consts::LN_10).min(999.0);
    Score::Response {
        decibels: round_to(decibels, SCORE_DIGITS),
        degrees: round_to(radians.to_degrees(), SCORE_DIGITS),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(period: f64, delay: f64, high: f64) -> Trace {
        let level = |time: f64| if ((time - delay).max(0.0) / period).fract() < 0.5 { 0.0 } else { high };
        (0..=10_000).map(|k| f64::from(k) / 1e3).map(|time| (time, level(time))).collect()
    }

    #[test]
    fn a_late_edge_is_a_peak_error_only_beyond_the_slack() {
        let peak = |delay| match score(
            Measure::Switching(0.01),
            &square(3.0, 0.0, 1.0),
            &square(3.0, delay, 1.02),
        ) {
            Score::Waveform { peak, .. } => peak,
            other => panic!("{other:?}"),
        };
        assert_eq!([peak(0.005), peak(0.02)], [2.0, 102.0]);
    }

    #[test]
    fn an_oscillator_is_judged_by_period_and_swing() {
        let judged = |model: &Trace| score(Measure::Oscillation, &square(1.0, 0.0, 1.0), model);
        assert_eq!(judged(&square(1.25, 0.3, 0.9)), Score::Oscillation { period: 25.0, swing: 10.0 });
        assert_eq!(judged(&square(1.0, 0.0, 0.0)), Score::Oscillation { period: 100.0, swing: 100.0 });
    }

    #[test]
    fn a_large_level_does_not_hide_an_error() {
        let [reference, model] =
            [0.0, 1e-4].map(|miss| Trace { x: vec![0.0, 1.0], y: vec![1e3 + miss, 1e3 + 1e-3 + miss] });
        assert_eq!(waveform_score(&reference, &model), Score::Waveform { rms: 10.0, peak: 10.0 });
    }

    #[test]
    fn slack_in_time_does_not_ease_the_rms_error() {
        let (wanted, late) = (square(3.0, 0.0, 1.0), square(3.0, 0.005, 1.0));
        for measure in [Measure::Edges(0.01), Measure::Settled { from: 0.0, slack: 0.01 }] {
            assert!(
                matches!(score(measure, &wanted, &late), Score::Waveform { rms, peak } if rms > 5.0 && peak == 0.0)
            );
        }
    }

    #[test]
    fn a_small_ripple_is_not_hidden_by_its_level() {
        let ripple = square(1.0, 0.0, 85e-6).map(|volts| 2.8 + volts);
        assert!(score(Measure::Waveform, &ripple, &ripple.map(|_| 2.8)).error() > 40.0);
        assert!(score(Measure::Waveform, &ripple, &ripple.map(|volts| volts + 1e-3)).error() < 0.1);
    }

    #[test]
    fn the_worst_supply_pin_gives_the_score() {
        use crate::bench::{Bench, Harness, Pin, Role};
        let pins = [("vcc", 15.0), ("vee", -15.0)].map(|(name, volts)| Pin::new((name, Role::Volts(volts))));
        let check = Check::in_time(Bench::new("supply current", String::new()), "loaded".into(), "")
            .of_supply_currents(&Harness::new("part", &pins, false), 0);
        let [circuit, model] = [0.0, 5e-3].map(|load| {
            let currents =
                [square(1.0, 0.0, 0.0).map(|_| -0.01), square(1.0, 0.0, load).map(|amperes| 0.01 + amperes)];
            Readings {
                traces: (0..).map(Harness::source_current).zip(currents).collect(),
                ..Readings::default()
            }
        });
        let found = outcome(&check, Some(&circuit), Some(&model)).unwrap().result;
        assert!(found.score.error() > 30.0 && found.description.ends_with("vee"), "{found:?}");
    }
}
