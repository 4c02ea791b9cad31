//! The steps of the pipeline, for any multiport.

use super::amplifier::Fringes;
use super::board::Application;
use super::kind::Multiport;
use super::learner::Learner;
use super::ports::EXCESS;
use super::slim::Design;
use super::training::{self, Training};
use super::{cross_check, faulty, replay};
use crate::bench::{Bench, Check, Draws, Figure, Harness, Seen, Setup};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::methods::mmgsd::Estimator;
use crate::model::{Kind, Model, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::{SpiceLab, Tools, Verification};
use crate::pipeline::{
    Block, Choices, Claims, Datasheet, Effort, Fitter, Inside, Job, Judged, Lesson, SUPPLY, Searcher,
    compile_healthy, covered,
};
use crate::solve::experiment::Experiment;

impl<K: Multiport> Block for K {
    const KIND: Kind = <K as Multiport>::KIND;
    const LENIENCY: Leniency = <K as Multiport>::LENIENCY;
    type Case = Application;
    type Training = Training;

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        <K as Multiport>::guesses(deck)
    }

    fn accept(choices: &Choices, harness: &Harness, _: &dyn Progress) -> Result<Option<Setup>> {
        choices.refuse_others(<K as Multiport>::KIND)?;
        K::check(choices, harness).map(|()| None)
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        <K as Multiport>::probe(harness, origin, circuit)
    }

    fn studied(self, circuit: &SpiceLab) -> Result<Self> {
        <K as Multiport>::studied(self, circuit)
    }

    fn train(&self, job: &Job, searcher: &Searcher) -> Result<Training> {
        let progress = searcher.tools.progress;
        self.assumptions(&job.origin).inspect(|note| progress.note(note));
        self.warnings(&job.origin).iter().for_each(|warning| progress.warn(warning));
        training::train(self, searcher)
    }

    fn fit<'a>(
        &'a self,
        training: &'a Training,
        job: &'a Job,
        searcher: &'a Searcher,
    ) -> Result<Box<dyn Fitter<Application> + 'a>> {
        let learner = Learner::unfitted(self, training, searcher)?;
        let wire = |graph| learner.network(&Design { graph, fringes: Fringes::default(), couples: false });
        let published = match job.choices.estimator {
            Estimator::Recursive => self.as_published(&searcher.lab, &wire)?,
            Estimator::Refined => None,
        };
        Ok(match published {
            Some(fit) => Box::new(fit),
            None => Box::new(learner.fitted()),
        })
    }

    fn draw(&self, draws: &Draws) -> Vec<Application> {
        draws.of(self, K::FAMILIES)
    }

    fn replay(&self, seen: &Seen) -> Option<Application> {
        Some(replay::replay(&self.resting(), seen))
    }

    fn hunt(&self, model: &SpiceLab) -> Result<Vec<Application>> {
        self.weak_spots(model)
    }

    fn checks(&self, effort: Effort) -> Vec<Check> {
        self.standard(effort).into_iter().map(|case| case.check).collect()
    }

    fn everyday_use(&self, _: Effort) -> Option<Bench> {
        Some(self.everyday().check.bench)
    }

    fn figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.own_figures(lab)
    }

    fn datasheet(&self) -> Option<Datasheet> {
        Some(Datasheet { fast_step: self.smooth_step().map(|step| step.check), ..self.sheet() })
    }

    fn offset(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        self.spread(lab)
    }

    fn training_at(&self, there: &Self, searcher: &Searcher) -> Result<Vec<Experiment>> {
        training::elsewhere(self, there, searcher)
    }

    fn lesson_at(&self, there: &Self, lesson: &Lesson<Application>) -> Result<Option<Experiment>> {
        training::moved(self, there.ports(), lesson)
    }

    fn claims(&self, _: &Training, judged: &[Judged], labs: [&SpiceLab; 2]) -> Result<Claims> {
        let ports = self.ports();
        let supply = ports
            .held()
            .find(|port| port.name == EXCESS)
            .map(|port| Range::new(SUPPLY, covered(judged, SUPPLY).unwrap_or((port.rest, port.rest)), "V"));
        let tried =
            |&(quantity, unit): &(&str, &str)| Some(Range::new(quantity, covered(judged, quantity)?, unit));
        let ranges = supply.into_iter().chain(self.ranges()).chain(K::RANGES.iter().filter_map(tried));
        let mut claims = Claims::new(ranges.collect(), K::NOT_MODELLED);
        if !ports.fed.is_empty() || ports.held().count() > 1 {
            claims.not_modelled.push("other voltages and currents at its bias pins".to_owned());
        }
        self.measured_claims(claims, judged, labs)
    }

    fn insides(model: &Model) -> Vec<Inside> {
        let chart = |&[map, title, what]: &[&str; 3]| {
            let what = format!("{what} Both are taken from rest; the dots are its breakpoints.");
            Inside::of_map(model, map, [title, &what], ["", ""])
        };
        K::MAPS.iter().filter_map(chart).collect()
    }

    fn doubt(&self, model: &Model, lab: &SpiceLab) -> Result<Option<String>> {
        self.smooth_step().map_or(Ok(None), |step| cross_check::doubt(model, self.ports(), &step, lab))
    }

    fn compile_faulty(job: &Job, harness: &Harness, tools: &Tools) -> Option<Result<(Model, Verification)>> {
        faulty::can_stick(harness).then(|| faulty::compile::<K>(job, harness, tools, compile_healthy::<K>))
    }

    fn verify_faulty(model: &Model, healthy: &Harness, searcher: &Searcher) -> Option<Result<Verification>> {
        let verified =
            || faulty::verify(model, &faulty::sized_as::<K>(healthy, &model.name, searcher)?, searcher);
        model.origin.is_stuck.then(verified)
    }
}
