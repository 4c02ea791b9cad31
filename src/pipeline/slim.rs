//! Leaves out of a fitted model what does not pay for its time.
//!
//! Each of a kind's reductions is tried in turn, in the random circuits of the search. It is kept if the errors hold, and
//! if the work falls: the equations' cost, times the Newton iterations that ngspice took over those circuits.

use super::search::{MISS, Reference};
use super::speed::Race;
use super::verify::{Candidate, Verification, compare};
use super::{Block, Fit, Job, Reduction, Searcher, Slimmer};
use crate::bench::{Bench, Lab};
use crate::common::error::Result;
use crate::equations::{Repetition, lower};
use crate::model::{BROKEN, GOOD, Lean, Model, Score};

/// Where the whole model is itself beyond the limit, a slimmer one may be off by this many times as much.
const NO_WORSE: f64 = 1.1;
/// A lean model is chosen within this share of its limit, since fresh draws will find somewhat worse.
const MARGIN: f64 = 0.8;
/// A reduction must take this share off the work.
const LEAST_GAIN: f64 = 0.004;

/// The errors that a model must hold, in per cent.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Training runs are harsher than any use. For a lean model they only spare hopeless ones a trial.
    training: f64,
    chosen: f64,
    pub judged: f64,
}

impl Limits {
    pub fn of(job: &Job) -> Self {
        match job.lean {
            Some(limit) => Self { training: 5.0 * limit, chosen: MARGIN * limit, judged: limit },
            None => Self { training: 0.5 * MISS, chosen: MISS, judged: GOOD },
        }
    }
}

/// Whether a slimmer model's error is much that of the whole model.
pub fn is_no_worse(own: f64, whole: f64) -> bool {
    own <= NO_WORSE * whole.min(BROKEN)
}

/// How a model, which `lab` runs, does in these circuits; and its work in them.
pub fn scores_and_work(
    model: &Model,
    references: &[&Reference],
    lab: &impl Lab,
) -> Result<(Vec<Score>, f64)> {
    let benches: Vec<Bench> = references.iter().map(|reference| reference.0.bench.accounted()).collect();
    let (mut scores, mut iterations) = (Vec::new(), 1.0);
    for ((check, wanted), run) in references.iter().zip(lab.run("making it faster", &benches)?) {
        scores.push(compare::outcome(check, Some(wanted), run.as_ref().ok())?.result.score);
        iterations += run.ok().and_then(|found| found.account).map_or(0.0, |account| account.iterations);
    }
    Ok((scores, iterations * lower(model, Repetition::Either).cost()))
}

pub struct Slimmed {
    pub fit: Fit,
    pub model: Model,
    pub candidates: Vec<Candidate>,
    pub is_whole: bool,
}

/// How a model did.
struct Tried {
    scores: Vec<Score>,
    /// Each datasheet figure's name and error.
    figures: Vec<(String, f64)>,
    work: f64,
    speed_up: Option<f64>,
}

impl Tried {
    /// It is kept if its errors hold. Its own is the worst that counts, aside from those that the `whole` model shares.
    fn candidate(&self, model: &Model, whole: &Self, references: &[Reference], limits: Limits) -> Candidate {
        let runs = references.iter().zip(&self.scores).zip(&whole.scores).map(|((found, &own), whole)| {
            (&found.0.bench.name, Some(own), own.error(), whole.error(), limits.chosen)
        });
        let figures = (self.figures.iter().zip(&whole.figures))
            .map(|((name, own), whole)| (name, None, *own, whole.1, limits.judged));
        let mut candidate = Candidate {
            without: "",
            error: 0.0,
            worst_in: String::new(),
            speed_up: self.speed_up,
            is_kept: true,
        };
        for (name, score, own, whole, limit) in runs.chain(figures) {
            if model.is_excused(name, score) || own > limit && is_no_worse(own, whole) {
                continue;
            }
            candidate.is_kept &= own <= limit;
            if own > candidate.error {
                (candidate.error, candidate.worst_in) = (own.min(BROKEN), name.clone());
            }
        }
        candidate
    }
}

pub struct Slimming<'a, B> {
    pub block: &'a B,
    pub job: &'a Job<'a>,
    pub searcher: &'a Searcher<'a>,
    /// For the speed of each candidate.
    pub race: Option<&'a Race>,
}

impl<B: Block> Slimming<'_, B> {
    fn model(&self, fit: &Fit, reductions: &[Reduction]) -> Model {
        let mut model = self.job.model(fit);
        model.origin.lean = self.job.lean.map(|max_error| Lean {
            max_error,
            left_out: reductions.iter().map(|reduction| reduction.name.to_owned()).collect(),
            excused: reductions
                .iter()
                .flat_map(|reduction| reduction.excuses)
                .flatten()
                .map(|&name| name.into())
                .collect(),
        });
        model
    }

    fn try_model(&self, model: &Model, references: &[Reference]) -> Result<Tried> {
        let lab = self.searcher.tools.model_lab(model)?;
        let (scores, work) = scores_and_work(model, &references.iter().collect::<Vec<_>>(), &lab)?;
        let pairs = Verification::default()
            .with_figures(self.block.figures(&self.searcher.lab)?, self.block.figures(&lab)?)
            .figures;
        Ok(Tried {
            scores,
            figures: pairs.iter().map(|figure| (figure.name.clone(), figure.error())).collect(),
            work,
            speed_up: self.race.and_then(|race| race.run(&lab)).map(|speed| speed.speed_up),
        })
    }

    pub fn whole(&self, fit: &Fit) -> Slimmed {
        Slimmed { fit: fit.clone(), model: self.model(fit, &[]), candidates: Vec::new(), is_whole: true }
    }

    /// `refused` are the reductions that an earlier pass found wanting, and gains those of this one.
    pub fn run(
        &self,
        fit: &Fit,
        slimmer: &mut dyn Slimmer,
        references: &[Reference],
        refused: &mut Vec<Candidate>,
    ) -> Result<Slimmed> {
        let (limits, mut slimmed, mut kept) = (Limits::of(self.job), self.whole(fit), Vec::new());
        let is_open = |(_, reduction): &(usize, Reduction)| {
            (self.job.lean.is_some() || reduction.excuses.is_none())
                && !(reduction.fixes_supply && self.job.origin.supplies.is_some())
                && refused.iter().all(|other| other.without != reduction.name)
        };
        let reductions: Vec<_> = slimmer.reductions().into_iter().enumerate().filter(is_open).collect();
        if reductions.is_empty() || references.is_empty() {
            return Ok(slimmed);
        }
        let (mut whole, mut least) = (None, 0.0);
        for (index, reduction) in reductions {
            self.searcher.tools.progress.status(&format!("trying it without {}", reduction.name));
            let Some(fit) = slimmer.with(index, limits.training) else { continue };
            if fit.network == slimmed.fit.network {
                continue;
            }
            let whole = match &mut whole {
                Some(known) => known,
                None => {
                    let tried = self.try_model(&slimmed.model, references)?;
                    slimmed.candidates.push(tried.candidate(&slimmed.model, &tried, references, limits));
                    least = tried.work;
                    whole.insert(tried)
                }
            };
            let model = self.model(&fit, &[&kept[..], &[reduction]].concat());
            let tried = self.try_model(&model, references)?;
            let mut candidate =
                Candidate { without: reduction.name, ..tried.candidate(&model, whole, references, limits) };
            candidate.is_kept &= tried.work < (1.0 - LEAST_GAIN) * least;
            if !candidate.is_kept {
                refused.push(candidate);
                continue;
            }
            slimmer.keep();
            kept.push(reduction);
            slimmed.candidates.push(candidate);
            (slimmed.fit, slimmed.model, slimmed.is_whole, least) = (fit, model, false, tried.work);
        }
        Ok(slimmed)
    }
}
