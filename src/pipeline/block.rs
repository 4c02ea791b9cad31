//! What a kind of subcircuit must give the pipeline.

use super::surroundings::{Guess, Leniency, Surroundings};
use super::verify::characteristics::Characteristic;
use super::verify::{SpiceLab, Tools, Verification};
use super::{Choices, Effort, Holds, Inside, Job, Judged, Lesson, Searcher, Slimmer};
use crate::bench::{Bench, Check, Draws, Figure, Harness, Seen, Setup};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::model::{Kind, Model, Origin, Range, SmallSignal};
use crate::solve::experiment::Experiment;
use crate::solve::frame::Frame;
use crate::solve::{Network, Sense};

/// A circuit of one kind, once it has been probed. The steps are in the order of a compile.
pub trait Block: Sized + Send + Sync {
    const KIND: Kind;
    const LENIENCY: Leniency = Leniency::Strict;
    /// A random circuit.
    type Case: AsRef<Check> + Clone + Send + Sync;
    type Training;

    /// The ways in which a block in a deck may be one of this kind, the likeliest first.
    fn guesses(_: &Surroundings) -> Vec<Guess> {
        Vec::new()
    }

    /// Refuse the flags that mean nothing to it, before any run. Gives its setup, if it has one.
    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>>;

    /// Find the scales that its benches are sized to.
    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self>;

    /// The probed block with the further measurements that only a fit or a search for weak spots needs.
    fn studied(self, _circuit: &SpiceLab) -> Result<Self> {
        Ok(self)
    }

    fn train(&self, job: &Job, searcher: &Searcher) -> Result<Self::Training>;

    fn fit<'a>(
        &'a self,
        training: &'a Self::Training,
        job: &'a Job,
        searcher: &'a Searcher,
    ) -> Result<Box<dyn Fitter<Self::Case> + 'a>>;

    /// One circuit of each of its families.
    fn draw(&self, draws: &Draws) -> Vec<Self::Case>;

    /// A circuit in which its pins do as they did in a user's deck.
    fn replay(&self, _: &Seen) -> Option<Self::Case> {
        None
    }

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

    /// What the rest of its datasheet is measured on, if it has one.
    fn datasheet(&self) -> Option<Datasheet> {
        None
    }

    /// The level whose spread over mismatch matters, by its name.
    fn offset(&self, _: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        Ok(None)
    }

    /// For a kind that follows ranges: the runs that teach it to, in the frame of its datasheet. `there` is the same block as
    /// it was probed by `searcher`, on another supply or at another temperature.
    fn training_at(&self, _there: &Self, _: &Searcher) -> Result<Vec<Experiment>> {
        Ok(Vec::new())
    }

    /// The same of one of that block's random circuits.
    fn lesson_at(&self, _there: &Self, _: &Lesson<Self::Case>) -> Result<Option<Experiment>> {
        Ok(None)
    }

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

/// The benches from which the pipeline adds noise, rejection, junctions and drift to a kind's fit.
pub struct Datasheet {
    pub frame: Frame,
    /// An operating point with an ammeter at each pin that draws current. Its last card is the analysis.
    pub rest: Bench,
    /// Each output that may have junctions to the rails: its node in that bench, and the sum that drives it while it has a supply.
    pub outputs: Vec<(String, String)>,
    pub noise: Vec<Curve>,
    pub rejection: Vec<Curve>,
    /// What is rejected beside the supply; zero at rest.
    pub common_mode: Option<Sense>,
    /// Noise and rejection in other circuits than those, to be judged by.
    pub checks: Vec<(SmallSignal, Check)>,
    /// Benches beyond its valid range, which are only shown.
    pub beyond: Vec<(&'static str, Check)>,
    /// A large, fast step that it was trained on. A path that is fitted to small signals can spoil that, and few random
    /// circuits have one.
    pub fast_step: Option<Check>,
}

/// A curve of a datasheet, and the figures that are read from it.
pub struct Curve {
    pub of: SmallSignal,
    pub title: &'static str,
    pub check: Check,
    /// What the probe is divided by: the bench's gain, or its ohms for a current.
    pub per: f64,
    /// Whether it is a current's noise, on top of the voltage's that the first curve has.
    pub is_current: bool,
    /// Each one's name and hertz.
    pub figures: Vec<(&'static str, f64)>,
}

/// A model's body, and how it was found.
#[derive(Debug, Clone)]
pub struct Fit {
    pub method: String,
    pub network: Network,
    /// How a wavelet fit warped its input.
    pub companding: Option<Trace>,
}

/// A fit that may go on learning from random circuits. A bare [`Fit`] is one that does not.
pub trait Fitter<Case> {
    fn latest(&self) -> Fit;

    fn can_learn(&self) -> bool {
        true
    }

    /// Returns whether it has time for more.
    fn learn(&mut self, lessons: Vec<Lesson<Case>>) -> Result<bool>;

    /// The ways to make the one of its own that was `chosen` faster.
    fn slimmer(&self, chosen: &Fit) -> Box<dyn Slimmer + '_> {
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

impl Datasheet {
    /// The checks of these small signals.
    pub fn checks_of(&self, fitted: &[SmallSignal]) -> Vec<Check> {
        self.checks.iter().filter(|found| fitted.contains(&found.0)).map(|found| found.1.clone()).collect()
    }
}
