//! An op amp's fit, as it learns from random circuits.

use super::applications::{Application, FIRST_LESSONS};
use super::margins::Margins;
use super::{Part, Recording, Training, fit};
use crate::bench::{Family, Lab};
use crate::common::error::Result;
use crate::pipeline::{Fit, Fitter, Holds, Lesson, Searcher, Slimmer};

pub struct Learner<'a> {
    part: &'a Part,
    margins: &'a Margins,
    fitter: fit::Fitter<'a>,
    /// Each fit so far.
    versions: Vec<(Fit, fit::Design)>,
}

/// Unless a lean model is asked for, a fit that has used more than this share of its budget is left whole.
const FOR_SLIMMING: f64 = 0.6;

fn replayed(part: &Part, lessons: impl IntoIterator<Item = Lesson<Application>>) -> Result<Vec<Recording>> {
    lessons.into_iter().map(|(case, readings)| Recording::of_lesson(part, &case, &readings)).collect()
}

/// One circuit of each of these families, as it ran.
pub fn drawn(
    part: &Part,
    searcher: &Searcher,
    families: &[Family<Part, Application>],
) -> Result<Vec<Recording>> {
    let cases = searcher.draws("first fit").of(part, families);
    let benches: Vec<_> = cases.iter().map(|case| case.check.bench.careful()).collect();
    let runs = searcher.lab.run("training", &benches)?;
    replayed(part, cases.into_iter().zip(runs).filter_map(|(case, run)| Some((case, run.ok()?))))
}

fn version(fitter: &fit::Fitter) -> (Fit, fit::Design) {
    let design = fitter.design();
    (Fit::new("MMGSD with free-run refinement", fitter.network(&design)), design)
}

impl<'a> Learner<'a> {
    pub fn new(
        part: &'a Part,
        margins: &'a Margins,
        training: &'a Training,
        searcher: &'a Searcher,
    ) -> Result<Self> {
        let first = drawn(part, searcher, &FIRST_LESSONS)?;
        let (loads, progress) = (margins.stable_loads(part), searcher.tools.progress);
        let fitter = fit::Fitter::new(part, training, &first, &loads, searcher.effort, progress);
        Ok(Self { part, margins, versions: vec![version(&fitter)], fitter })
    }
}

impl Fitter<Application> for Learner<'_> {
    fn latest(&self) -> Fit {
        self.versions[self.versions.len() - 1].0.clone()
    }

    fn slimmer(&self, chosen: &Fit, is_lean: bool) -> Box<dyn Slimmer + '_> {
        let own = self.versions.iter().find(|version| version.0.network == chosen.network);
        match own.filter(|_| is_lean || self.fitter.spent() < FOR_SLIMMING) {
            Some((fit, design)) => Box::new(fit::Slimming::new(&self.fitter, design, &fit.method)),
            None => Box::new(Holds::new(chosen, &[])),
        }
    }

    fn learn(&mut self, lessons: Vec<Lesson<Application>>) -> Result<bool> {
        // A run that rings or oscillates shows no way to a better fit, but the responses there do.
        let (ringing, runs): (Vec<_>, Vec<_>) =
            lessons.into_iter().partition(|lesson| lesson.0.weak_spot.is_some());
        let spots: Vec<_> =
            ringing.iter().filter_map(|lesson| self.margins.responses(lesson.0.weak_spot?)).collect();
        self.fitter.learn(&replayed(self.part, runs)?, &spots);
        self.versions.push(version(&self.fitter));
        Ok(self.fitter.spent() < 1.0)
    }
}
