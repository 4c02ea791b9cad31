//! What a kind must say of itself to be fitted as one graph between its pins.

use super::amplifier::Scales;
use super::board::{Application, Board, Replay};
use super::growth::{Effect, Tuning, Workshop};
use super::poles::Path;
use super::ports::Ports;
use super::record::{self, Record};
use super::sheet::{self, SmallSignals};
use super::slim::{self, Step};
use crate::bench::{Family, Figure, Harness, Readings};
use crate::common::error::Result;
use crate::model::{Kind, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Claims, Datasheet, Effort, Fit, Judged, Reduction};
use crate::solve::Network;
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::Graph;

/// A kind whose model is one graph between its pins. The items are in the order of a compile.
pub trait Multiport: Sized + Send + Sync + 'static {
    const KIND: Kind;
    const LENIENCY: Leniency;
    /// How its header says that it was fitted.
    const METHOD: &str = "an extension of MMGSD that gives the model the stages of its kind, each with a piecewise-linear curve";
    const FAMILIES: &[Family<Self, Application>];
    /// The families that it is trained in before the search, and how many circuits of each.
    const TRAINED_IN: &[Family<Self, Application>] = Self::FAMILIES;
    const TRAINING_DRAWS: usize;
    /// The families of which it is trained in one circuit at each further supply and temperature.
    const DRAWN_ELSEWHERE: &[Family<Self, Application>] = Self::FAMILIES;
    const TUNING: &Tuning = &Tuning::USUAL;
    /// The quantities that its circuits cover, and their units.
    const RANGES: &[(&str, &str)];
    const NOT_MODELLED: &[&str];
    /// The maps that a report shows: each one's signal, its title, and what it gives.
    const MAPS: &[[&str; 3]];

    /// Whether a simulator's first guess should be where its first sweep starts, and not its graph's origin.
    const STARTS_AS_SWEPT: bool = false;

    /// The ways in which a block in a deck may be one of this kind, the likeliest first.
    fn guesses(deck: &Surroundings) -> Vec<Guess>;

    /// Refuse what can be told to be wrong without a run.
    fn check(_: &Choices, _: &Harness) -> Result<()> {
        Ok(())
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self>;

    /// The probed block with the further measurements that only a fit or a search for weak spots needs.
    fn studied(self, _circuit: &SpiceLab) -> Result<Self> {
        Ok(self)
    }

    fn ports(&self) -> &Ports;

    fn ports_mut(&mut self) -> &mut Ports;

    /// How far its first output can move, in volts.
    fn output_span(&self) -> f64 {
        self.ports().harness.span()
    }

    /// The scales of a kind whose graph is an [amplifier](super::amplifier). Such a kind gets its power-up, its inputs'
    /// currents and its behaviour beyond their range from there.
    fn amplifier(&self) -> Option<Scales> {
        None
    }

    /// What it took in place of the flags that were not given.
    fn assumptions(&self, _: &Origin) -> Option<String> {
        None
    }

    /// What the probes found that narrows its use.
    fn warnings(&self, _: &Origin) -> Vec<String> {
        Vec::new()
    }

    /// The benches that it is trained on, beside its draws.
    fn designed(&self) -> Vec<Application>;

    /// The benches that show how it differs on another supply or at another temperature.
    fn essentials(&self) -> Vec<Application> {
        self.designed()
    }

    fn experiment(&self, record: &Record) -> Option<Experiment> {
        Some(record.experiment(self.ports()))
    }

    /// The experiment of an AC analysis, which was run with these ports.
    fn response(&self, ports: &Ports, replay: &Replay, readings: &Readings) -> Result<Experiment> {
        record::response(ports, replay, readings)
    }

    /// Tests of stability, each of which is fitted to only once a graph has failed it.
    fn stabilities(&self) -> Vec<Experiment> {
        Vec::new()
    }

    /// The model of `--method recursive`, for a kind that takes that flag. `wire` connects a graph to the pins.
    fn as_published(&self, _: &SpiceLab, _wire: &dyn Fn(Graph) -> Network) -> Result<Option<Fit>> {
        Ok(None)
    }

    /// A graph that is near enough to be refined on all runs.
    fn first_graph(&self, workshop: &Workshop, records: &[Record]) -> Graph;

    /// The graph with each effect that it lacks, in the order in which they are tried.
    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect>;

    /// Where a graph may gain poles.
    fn paths(&self, _: &Graph) -> Vec<Path> {
        Vec::new()
    }

    /// The time constants that each such pole is first tried with.
    fn time_constants(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Circuits that are aimed at a model's own weak spots.
    fn weak_spots(&self, _model: &SpiceLab) -> Result<Vec<Application>> {
        Ok(Vec::new())
    }

    /// What its model can do without, beside each of its effects, in the order in which that is tried.
    fn reductions(&self) -> Vec<(Reduction, Step)> {
        slim::usual()
    }

    /// Its standard benches, which the fit never sees.
    fn standard(&self, effort: Effort) -> Vec<Application>;

    /// The transient in which its speed is measured.
    fn everyday(&self) -> Application;

    /// A large step with a smooth response, if it has one. Its text is [checked against its equations](super::cross_check)
    /// in that step, and its paths for small signals must leave the step unharmed.
    fn smooth_step(&self) -> Option<Application> {
        None
    }

    /// At an operating point of ordinary use.
    fn resting(&self) -> Board<'_>;

    /// Where its noise and its rejection are measured, if it has an operating point that shows them.
    fn small_signals(&self) -> Option<SmallSignals<'_>> {
        None
    }

    /// The benches of its noise, its rejection and its junctions.
    fn sheet(&self) -> Datasheet {
        sheet::datasheet(&self.resting(), self.small_signals())
    }

    /// The level whose spread over mismatch matters, by its name.
    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>>;

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>>;

    /// What its valid range has beside `RANGES`.
    fn ranges(&self) -> Vec<Range> {
        Vec::new()
    }

    /// The `usual` claims, with what only runs of the circuit and the model in `labs` can tell.
    fn measured_claims(&self, usual: Claims, _: &[Judged], _labs: [&SpiceLab; 2]) -> Result<Claims> {
        Ok(usual)
    }
}
