//! Runs the circuit through its training: the designed benches, and a few random circuits.

use super::amplifier::Survey;
use super::board::{Application, Purpose};
use super::kind::Multiport;
use super::ports::Ports;
use super::record::Record;
use crate::bench::{Bench, Family, Lab};
use crate::common::error::{Error, Result};
use crate::pipeline::{Effort, Lesson, Searcher};
use crate::solve::experiment::Experiment;

/// No fit is made unless this share of the training runs converged. An amplifier needs fewer, since its responses and sweeps
/// settle most of its graph.
const LEAST_RUN: f64 = 0.6;
const LEAST_RUN_OF_AMPLIFIER: f64 = 0.25;

pub struct Training {
    pub lessons: Vec<Lesson<Application>>,
    /// What an amplifier's inputs draw, and what it does beyond their range.
    pub survey: Option<Survey>,
}

/// The `designed` benches, and `count` draws of each of these families that teaches.
fn run<K: Multiport>(
    block: &K,
    searcher: &Searcher,
    designed: Vec<Application>,
    (families, count): (&[Family<K, Application>], usize),
) -> Result<Vec<Lesson<Application>>> {
    let drawn = (0..count).flat_map(|k| searcher.draws(&format!("training {k}")).of(block, families));
    let (needed, scales) = (designed.len(), block.amplifier());
    let cases: Vec<_> = designed.into_iter().chain(drawn.filter(|case| case.replay.is_some())).collect();
    let careful = |bench: &Bench| if bench.steps.is_some() { bench.careful() } else { bench.clone() };
    let benches: Vec<_> = cases.iter().map(|case| careful(&case.check.bench)).collect();
    let (mut lessons, mut failures) = (Vec::new(), Vec::new());
    for (k, (case, run)) in cases.into_iter().zip(searcher.lab.run("training", &benches)?).enumerate() {
        let vetted = match &scales {
            Some(scales) => run.and_then(|readings| scales.vetted(block.ports(), &case, readings)),
            None => run,
        };
        match (vetted, case.replay.as_ref().map(|replay| replay.purpose)) {
            (Ok(readings), _) => lessons.push((case, readings)),
            (Err(error), Some(Purpose::Admittance(_))) => return Err(error),
            (Err(error), _) => failures.push((error, k < needed)),
        }
    }
    let least = if scales.is_some() { LEAST_RUN_OF_AMPLIFIER } else { LEAST_RUN };
    if (lessons.len() as f64) < least * benches.len() as f64 {
        return Err(failures
            .into_iter()
            .next()
            .map_or(Error::new("no training run converged"), |first| first.0));
    }
    for (error, _) in failures.iter().filter(|failure| failure.1) {
        searcher.tools.progress.warn(&format!("trained without one run: {}", error.message()));
    }
    Ok(lessons)
}

pub fn train<K: Multiport>(block: &K, searcher: &Searcher) -> Result<Training> {
    let ports = block.ports();
    let mut survey = block.amplifier().map(|scales| Survey::new(ports, scales, &searcher.lab)).transpose()?;
    let designed = block.designed().into_iter().chain(survey.iter().flat_map(|survey| survey.runs(ports)));
    let count = if searcher.effort > Effort::Kit { K::TRAINING_DRAWS.div_ceil(2) } else { K::TRAINING_DRAWS };
    let lessons = run(block, searcher, designed.collect(), (K::TRAINED_IN, count))?;
    if let Some(survey) = &mut survey {
        lessons.iter().try_for_each(|lesson| survey.note(ports, lesson))?;
    }
    Ok(Training { lessons, survey })
}

/// The few runs that show how `there`, which is `block` on another supply or at another temperature, differs from it.
pub fn elsewhere<K: Multiport>(block: &K, there: &K, searcher: &Searcher) -> Result<Vec<Experiment>> {
    let lessons = run(there, searcher, there.essentials(), (K::DRAWN_ELSEWHERE, 1))?;
    lessons.iter().filter_map(|lesson| moved(block, there.ports(), lesson).transpose()).collect()
}

/// A run of the block whose ports are `there`, as an experiment on the nominal one.
pub fn moved<K: Multiport>(
    block: &K,
    there: &Ports,
    (case, readings): &Lesson<Application>,
) -> Result<Option<Experiment>> {
    let Some(replay) = case.replay.as_ref().filter(|replay| replay.importance > 0.0) else { return Ok(None) };
    let ports = Ports { base: there.base, ..block.ports().clone() };
    match readings.spectra.is_empty() {
        true => Ok(block.experiment(&Record::new(&ports, replay, readings)?)),
        false => block.response(&ports, replay, readings).map(Some),
    }
}
