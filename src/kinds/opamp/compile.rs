//! An op amp: probe, train, fit, search, judge.

use super::applications::{Application, FAMILIES, FIRST_LESSONS};
use super::characteristics::characteristics;
use super::fit::{Fitter, fit_as_published, stuck};
use super::margins::Margins;
use super::paper::open_loop_recording;
use super::part::{COMMON_MODE, EDGE_RATE, FREQUENCY, LOAD, SUPPLY};
use super::probe::probe;
use super::stuck::measure_stuck;
use super::training::record;
use super::verify::{STUCK, judge, verify_stuck};
use super::{Part, Recording};
use crate::bench::Lab;
use crate::block::Harness;
use crate::common::error::Result;
use crate::common::units::engineering;
use crate::compile::{Job, Method};
use crate::fit::Network;
use crate::model::{Body, GOOD, Model, Range, Score};
use crate::pipeline::{Judged, Lesson, Searcher, covered};
use crate::verify::{Tools, Verification};

const NOT_MODELLED: [&str; 7] = [
    "noise",
    "temperature",
    "both inputs outside the common-mode range",
    "the effect of the supply on speed and current limits",
    "diodes from the output to the rails",
    "supply rejection above DC",
    "any effect of the bias and unused pins",
];

/// The better of an amplifier's model and a stuck one's.
pub fn compile_faulty(job: &Job, harness: &Harness, tools: &Tools) -> Result<(Model, Verification)> {
    let searcher = Searcher::new(job.circuit, job.seed, tools);
    let healthy = probe(&Harness { name: job.circuit.name.clone(), ..harness.clone() }, None, &searcher.lab)?;
    let error =
        |found: &(Model, Verification)| found.1.evidence().worst().map_or(f64::INFINITY, |worst| worst.0);
    let amplifier = compile(job, harness, tools).ok();
    if let Some(good) = amplifier.as_ref().filter(|found| error(found) <= GOOD) {
        return Ok(good.clone());
    }
    let curves = measure_stuck(harness, harness.middle() + healthy.centre(), &searcher.lab)?;
    let model = job.model(
        STUCK,
        Body::Network(stuck::network(&curves, harness, healthy.rails)),
        vec![Range::new(SUPPLY, (harness.span(), harness.span()), "V")],
        &["noise", "temperature", "anything but DC", "how one input changes the other's effect"],
    );
    let verification = verify_stuck(&model, &healthy, &searcher)?;
    let stuck = (model, verification);
    // The stuck model has only the standard benches to show, so those decide.
    let on_benches = |found: &(Model, Verification)| {
        found.1.outcomes.iter().map(|outcome| outcome.result.score.error()).fold(0.0, f64::max)
    };
    Ok(amplifier.filter(|found| on_benches(found) < on_benches(&stuck)).unwrap_or(stuck))
}

pub fn compile(job: &Job, harness: &Harness, tools: &Tools) -> Result<(Model, Verification)> {
    let searcher = Searcher::new(job.circuit, job.seed, tools);
    let lab = &searcher.lab;
    let part = probe(harness, job.origin.cload, lab)?;
    warn_of_loading(job, &part, tools);
    let (training, margins) = (record(&part, lab, tools.progress)?, Margins::measure(&part, lab)?);
    let made =
        |method: &str, network: Network| job.model(method, Body::Network(network), Vec::new(), &NOT_MODELLED);
    let mut model = match job.method {
        Method::Recursive => {
            made("MMGSD as published", fit_as_published(&part, &training, &open_loop_recording(&part, lab)?))
        }
        Method::Refined => {
            let made = |fitter: &Fitter| made("MMGSD with free-run refinement", fitter.network());
            let replayed = |lessons: Vec<Lesson<Application>>| {
                lessons
                    .iter()
                    .map(|(case, readings)| Recording::of_lesson(&part, case, readings))
                    .collect::<Result<Vec<_>>>()
            };
            let first = replayed(first_lessons(&part, &searcher)?)?;
            let mut fitter = Fitter::new(
                &part,
                &training,
                &first,
                &margins.stable_loads(&part),
                searcher.effort,
                tools.progress,
            );
            let hunt = |model: &Model| margins.weak_spot(&part, &tools.model_lab(model)?);
            searcher.learn((&part, &FAMILIES), made(&fitter), hunt, |lessons| {
                // A run that rings or oscillates shows no way to a better fit, but the responses there do.
                let (ringing, runs): (Vec<_>, Vec<_>) =
                    lessons.into_iter().partition(|lesson| lesson.0.weak_spot.is_some());
                let spots: Vec<_> =
                    ringing.iter().filter_map(|lesson| margins.responses(lesson.0.weak_spot?)).collect();
                fitter.learn(&replayed(runs)?, &spots);
                Ok((made(&fitter), fitter.spent() < 1.0))
            })?
        }
    };
    let (verification, judged) = judge(&model, &part, &margins, &searcher)?;
    let model_lab = tools.model_lab(&model)?;
    let (characteristics, currents) = characteristics(&part, lab, &model_lab)?;
    model.valid_range = valid_range(&part, &judged, part.swing_in(&model_lab)?, currents);
    if part.passive_above > 0.0 {
        let volts = engineering(part.passive_above * harness.span(), "V");
        model.not_modelled.push(format!("the circuit's output beyond its rails on a supply below {volts}"));
    }
    let unchecked =
        verification.applications.iter().filter(|outcome| outcome.result.score == Score::CircuitFailed);
    model.not_modelled.extend(
        unchecked.map(|outcome| format!("use as \"{}\", which could not be checked", outcome.result.name)),
    );
    Ok((model, Verification { characteristics, ..verification }))
}

fn warn_of_loading(job: &Job, part: &Part, tools: &Tools) {
    let (name, loading, warn) = (job.name, part.loading, |text: String| tools.progress.warn(&text));
    if loading.feedback < 1.0 {
        warn(format!(
            "`{name}` rings or oscillates as a follower; it is modelled at gains of {:.0} and more",
            part.least_gain()
        ));
    }
    if loading.least > 0.0 {
        warn(format!(
            "`{name}` rings or oscillates with less than {} of load",
            engineering(loading.least, "F")
        ));
    }
    if job.origin.cload.is_some_and(|(_, high)| high > loading.heavy) {
        warn(format!(
            "`{name}` rings hard or hardly works with more than {}, so --cload is cut there",
            engineering(loading.heavy, "F")
        ));
    }
}

fn first_lessons(part: &Part, searcher: &Searcher) -> Result<Vec<Lesson<Application>>> {
    let cases = searcher.draw(part, &FIRST_LESSONS, "first fit");
    let runs = searcher
        .lab
        .run("training", &cases.iter().map(|case| case.check.bench.careful()).collect::<Vec<_>>())?;
    Ok(cases.into_iter().zip(runs).filter_map(|(case, run)| Some((case, run.ok()?))).collect())
}

/// What the checks that ran have covered. `swing` is what circuit and model both reach, and
/// `currents` are the most that the model sinks and sources as the circuit does.
fn valid_range(part: &Part, judged: &[Judged], swing: (f64, f64), currents: [f64; 2]) -> Vec<Range> {
    let millivolts = |volts: f64| (volts * 1e3).round() / 1e3 + 0.0;
    let rounded = |(low, high): (f64, f64)| (millivolts(low), millivolts(high));
    let from_ground =
        |(low, high): (f64, f64)| rounded((part.harness.middle() + low, part.harness.middle() + high));
    let span = |quantity: &str| covered(judged, quantity).unwrap_or_default();
    let inputs = covered(judged, COMMON_MODE).map_or(from_ground(part.loaded_levels()), rounded);
    vec![
        Range::new(SUPPLY, span(SUPPLY), "V"),
        Range::new(COMMON_MODE, inputs, "V"),
        Range::new("output", from_ground(swing), "V"),
        Range::new("output current", (-currents[0], currents[1]), "A"),
        Range::new("output at that current", from_ground(part.loaded_levels()), "V"),
        Range::new(LOAD, span(LOAD), "F"),
        Range::new(EDGE_RATE, span(EDGE_RATE), "V/s"),
        Range::new(FREQUENCY, span(FREQUENCY), "Hz"),
    ]
}
