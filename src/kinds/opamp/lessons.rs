//! An op amp's fit, as it learns from drawn circuits.

use super::applications::{Application, FIRST_LESSONS};
use super::margins::Margins;
use super::{Part, Recording, Training, fit};
use crate::bench::Lab;
use crate::common::error::Result;
use crate::pipeline::{Fit, Fitter, Lesson, Searcher};

pub struct Learner<'a> {
    part: &'a Part,
    margins: &'a Margins,
    fitter: fit::Fitter<'a>,
}

fn replayed(part: &Part, lessons: impl IntoIterator<Item = Lesson<Application>>) -> Result<Vec<Recording>> {
    lessons.into_iter().map(|(case, readings)| Recording::of_lesson(part, &case, &readings)).collect()
}

impl<'a> Learner<'a> {
    pub fn new(
        part: &'a Part,
        margins: &'a Margins,
        training: &'a Training,
        searcher: &'a Searcher,
    ) -> Result<Self> {
        let cases = searcher.draw(part, &FIRST_LESSONS, "first fit");
        let benches: Vec<_> = cases.iter().map(|case| case.check.bench.careful()).collect();
        let runs = searcher.lab.run("training", &benches)?;
        let first =
            replayed(part, cases.into_iter().zip(runs).filter_map(|(case, run)| Some((case, run.ok()?))))?;
        let (loads, progress) = (margins.stable_loads(part), searcher.tools.progress);
        Ok(Self {
            part,
            margins,
            fitter: fit::Fitter::new(part, training, &first, &loads, searcher.effort, progress),
        })
    }
}

impl Fitter<Application> for Learner<'_> {
    fn latest(&self) -> Fit {
        Fit::new("MMGSD with free-run refinement", self.fitter.network())
    }

    fn learn(&mut self, lessons: Vec<Lesson<Application>>) -> Result<bool> {
        // A run that rings or oscillates shows no way to a better fit, but the responses there do.
        let (ringing, runs): (Vec<_>, Vec<_>) =
            lessons.into_iter().partition(|lesson| lesson.0.weak_spot.is_some());
        let spots: Vec<_> =
            ringing.iter().filter_map(|lesson| self.margins.responses(lesson.0.weak_spot?)).collect();
        self.fitter.learn(&replayed(self.part, runs)?, &spots);
        Ok(self.fitter.spent() < 1.0)
    }
}
