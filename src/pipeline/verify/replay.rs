//! Runs a model in ngspice on a record's stimulus, and compares it with the record.

use super::Tools;
use super::compare::{Outcome, sample_score};
use crate::bench::{Bench, Lab};
use crate::common::error::Result;
use crate::common::trace::{Trace, group_means};
use crate::model::Model;

/// What every such bench saves.
pub const OUTPUT: &str = "v(mm_out)";
/// ngspice's time grows with the square of a source's points.
pub const MOST_POINTS: usize = 2500;

pub struct Replay {
    pub bench: Bench,
    pub description: String,
    pub wanted: Trace,
    /// What the error is a share of.
    pub swing: f64,
}

/// With groups of samples averaged, so that it can be a source; and with no time given twice.
pub fn shortened(trace: &Trace) -> Trace {
    let group = trace.x.len().div_ceil(MOST_POINTS);
    let [x, y] = [&trace.x, &trace.y].map(|values| group_means(values, group));
    let mut points: Vec<_> = x.into_iter().zip(y).collect();
    points.dedup_by(|next, kept| next.0 <= kept.0);
    points.into_iter().collect()
}

/// The output on each bench, where the model converged.
pub fn outputs(model: &Model, benches: &[Bench], tools: &Tools) -> Result<Vec<Option<Trace>>> {
    let runs = tools.model_lab(model)?.run("verifying", benches)?;
    runs.iter()
        .map(|run| run.as_ref().ok().map(|readings| readings.trace(OUTPUT).cloned()).transpose())
        .collect()
}

/// The model is read at the record's own times, since nothing is known between them.
pub fn run(model: &Model, replays: &[Replay], tools: &Tools) -> Result<Vec<Outcome>> {
    let benches: Vec<_> = replays.iter().map(|replay| replay.bench.clone()).collect();
    let outcome = |(replay, output): (&Replay, Option<Trace>)| {
        let found =
            output.map(|output| replay.wanted.x.iter().map(|&time| (time, output.at(time))).collect());
        Outcome::against_record(
            &replay.bench.name,
            replay.description.clone(),
            |wanted, found| sample_score(wanted, found, replay.swing),
            (replay.wanted.clone(), found),
            ["s", "V"],
        )
    };
    Ok(replays.iter().zip(outputs(model, &benches, tools)?).map(outcome).collect())
}
