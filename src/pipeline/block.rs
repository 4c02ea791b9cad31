//! What a kind of subcircuit must give the pipeline.

use super::verify::characteristics::Characteristic;
use super::verify::{SpiceLab, Tools, Verification};
use super::{Choices, Effort, Holds, Inside, Job, Judged, Lesson, Searcher, Slimmer};
use crate::bench::{Bench, Check, Draws, Figure, Harness, Setup};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::model::{Kind, Model, Origin, Range};
use crate::solve::Network;

/// A circuit of one kind, once it has been probed. The steps are in the order of a compile.
pub trait Block: Sized {
    const KIND: Kind;
    /// A drawn circuit.
    type Case: AsRef<Check> + Clone;
    type Training;

    /// Refuse the flags that mean nothing to it, before any run. Gives its setup, if it has one.
    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>>;

    /// Find the scales that its benches are sized to.
    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self>;

    fn train(&self, job: &Job, searcher: &Searcher) -> Result<Self::Training>;

    fn fit<'a>(
        &'a self,
        training: &'a Self::Training,
        job: &'a Job,
        searcher: &'a Searcher,
    ) -> Result<Box<dyn Fitter<Self::Case> + 'a>>;

    /// One circuit of each of its families.
    fn draw(&self, draws: &Draws) -> Vec<Self::Case>;

    /// Circuits that are aimed at a model's own weak spots.
    fn hunt(&self, model: &SpiceLab) -> Result<Vec<Self::Case>>;

    /// Its standard benches, which the fit never sees.
    fn checks(&self, effort: Effort) -> Vec<Check>;

    /// The transient in which its speed is measured.
    fn everyday_use(&self, effort: Effort) -> Option<Bench> {
        self.checks(effort).into_iter().find(|check| check.axis_unit == "s").map(|check| check.bench)
    }

    /// Its datasheet figures, of the circuit or of a model.
    fn figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>>;

    /// `labs` run the circuit and the model.
    fn claims(&self, training: &Self::Training, judged: &[Judged], labs: [&SpiceLab; 2]) -> Result<Claims>;

    /// The report's charts of what a model is made of.
    fn insides(model: &Model) -> Vec<Inside>;

    /// Why the errors of a model's ngspice text may not hold for its other dialects, if it can tell.
    fn doubt(&self, _: &Model, _: &SpiceLab) -> Result<Option<String>> {
        Ok(None)
    }

    /// For a kind that has another model for a block with a fault in it.
    fn compile_faulty(_: &Job, _: &Harness, _: &Tools) -> Option<Result<(Model, Verification)>> {
        None
    }

    /// Judge such a model. The harness is that of the healthy block.
    fn verify_faulty(_: &Model, _: &Harness, _: &Searcher) -> Option<Result<Verification>> {
        None
    }
}

/// A model's body, and how it was found.
#[derive(Debug, Clone)]
pub struct Fit {
    pub method: String,
    pub network: Network,
    /// How a wavelet fit warped its input.
    pub companding: Option<Trace>,
}

/// A fit that may go on learning from drawn circuits. A bare [`Fit`] is one that does not.
pub trait Fitter<Case> {
    fn latest(&self) -> Fit;

    fn can_learn(&self) -> bool {
        true
    }

    /// Returns whether it has time for more.
    fn learn(&mut self, lessons: Vec<Lesson<Case>>) -> Result<bool>;

    /// The ways to make the one of its own that was `chosen` faster.
    fn slimmer(&self, chosen: &Fit, _is_lean: bool) -> Box<dyn Slimmer + '_> {
        Box::new(Holds::new(chosen, &[]))
    }

    /// The name and the fit of a simpler model, to be run beside the one of its own that was `chosen`.
    fn baseline(&self, _chosen: &Network) -> Result<Option<(&'static str, Fit)>> {
        Ok(None)
    }
}

/// What a model's header and report say of it, beside its errors.
#[derive(Debug, Default)]
pub struct Claims {
    pub valid_range: Vec<Range>,
    pub not_modelled: Vec<String>,
    pub characteristics: Vec<Characteristic>,
}

impl Fit {
    pub fn new(method: impl Into<String>, network: Network) -> Self {
        Self { method: method.into(), network, companding: None }
    }
}

impl<Case> Fitter<Case> for Fit {
    fn latest(&self) -> Fit {
        self.clone()
    }

    fn can_learn(&self) -> bool {
        false
    }

    fn learn(&mut self, _: Vec<Lesson<Case>>) -> Result<bool> {
        Ok(false)
    }
}

impl Claims {
    pub fn new(valid_range: Vec<Range>, not_modelled: &[&str]) -> Self {
        let not_modelled = not_modelled.iter().map(|&text| text.to_owned()).collect();
        Self { valid_range, not_modelled, characteristics: Vec::new() }
    }
}
