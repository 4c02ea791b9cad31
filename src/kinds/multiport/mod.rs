//! What comparators, regulators, differential amplifiers and stages share.
//!
//! Each is a graph between its pins. Every pin's voltage and current is recorded, so any circuit that a kind draws can be
//! replayed on the graph, and its random circuits are its training too.

pub mod board;
mod currents;
pub mod growth;
mod learner;
mod network;
pub mod ports;
pub mod probes;
pub mod record;
mod replay;
pub mod sheet;
pub mod units;

use board::{Application, Board};

use growth::{Effect, Path, Workshop};
use ports::{EXCESS, Ports};
use record::Record;
use sheet::SmallSignals;

use crate::bench::{Bench, Check, Draw, Draws, Family, Figure, Harness, Measure, Seen, Setup, Stimulus};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::units::engineering;
use crate::model::{Kind, Model, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{
    Block, Choices, Claims, Datasheet, Effort, Fitter, Inside, Job, Judged, Lesson, SUPPLY, Searcher, covered,
};
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::Graph;

/// What a kind with [`units::waking`] leaves out.
pub const LOW_SUPPLY: &str = "what it does on the way up to its supply";
/// Quantities of the valid range.
pub const LOAD: &str = "load capacitance";
pub const OUTPUT_CURRENT: &str = "output current";
pub const COMMON_MODE: &str = "input common mode";

/// A kind whose model is one graph between its pins.
pub trait Multiport: Sized + Send + Sync + 'static {
    const KIND: Kind;
    const LENIENCY: Leniency;
    const FAMILIES: &[Family<Self, Application>];
    /// How many of each family it is trained on before the search.
    const TRAINING_DRAWS: usize;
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
    fn check(choices: &Choices, harness: &Harness) -> Result<()>;

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self>;

    fn ports(&self) -> &Ports;

    /// What it took in place of the flags that were not given.
    fn assumptions(&self, _: &Origin) -> Option<String> {
        None
    }

    /// The sweeps and responses that it is trained on, beside its draws.
    fn designed(&self) -> Vec<Application>;

    fn experiment(&self, record: &Record) -> Option<Experiment> {
        Some(record.experiment(self.ports()))
    }

    /// One that is near enough to be refined on all runs.
    fn first_graph(&self, workshop: &Workshop, records: &[Record]) -> Graph;

    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect>;

    /// Where a graph may gain poles, and the time constants that each is first tried with.
    fn paths(&self, graph: &Graph) -> Vec<Path>;

    fn time_constants(&self) -> Vec<f64>;

    /// Its standard benches, which the fit never sees.
    fn standard(&self) -> Vec<Application>;

    /// The transient in which its speed is measured.
    fn everyday(&self) -> Application;

    /// At an operating point of ordinary use.
    fn resting(&self) -> Board<'_>;

    /// Where its noise and its rejection are measured, if it has an operating point that shows them.
    fn small_signals(&self) -> Option<SmallSignals<'_>> {
        None
    }

    /// As [`Block::offset`].
    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>>;

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>>;

    /// What its valid range has beside `RANGES`.
    fn ranges(&self) -> Vec<Range> {
        Vec::new()
    }
}

impl<K: Multiport> Block for K {
    const KIND: Kind = <K as Multiport>::KIND;
    const LENIENCY: Leniency = <K as Multiport>::LENIENCY;
    type Case = Application;
    type Training = Vec<Lesson<Application>>;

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

    fn train(&self, job: &Job, searcher: &Searcher) -> Result<Self::Training> {
        self.assumptions(&job.origin).inspect(|note| searcher.tools.progress.note(note));
        let count =
            if searcher.effort > Effort::Kit { K::TRAINING_DRAWS.div_ceil(2) } else { K::TRAINING_DRAWS };
        learner::training(self, searcher, count)
    }

    fn fit<'a>(
        &'a self,
        training: &'a Self::Training,
        _: &'a Job,
        searcher: &'a Searcher,
    ) -> Result<Box<dyn Fitter<Application> + 'a>> {
        Ok(Box::new(learner::Learner::new(self, training, searcher.tools.progress)?))
    }

    fn draw(&self, draws: &Draws) -> Vec<Application> {
        draws.of(self, K::FAMILIES)
    }

    fn replay(&self, seen: &Seen) -> Option<Application> {
        Some(replay::replay(&self.resting(), seen))
    }

    fn hunt(&self, _: &SpiceLab) -> Result<Vec<Application>> {
        Ok(Vec::new())
    }

    fn checks(&self, _: Effort) -> Vec<Check> {
        self.standard().into_iter().map(|case| case.check).collect()
    }

    fn everyday_use(&self, _: Effort) -> Option<Bench> {
        Some(self.everyday().check.bench)
    }

    fn figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.own_figures(lab)
    }

    fn datasheet(&self) -> Option<Datasheet> {
        Some(sheet::datasheet(self))
    }

    fn offset(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        self.spread(lab)
    }

    fn training_at(&self, there: &Self, searcher: &Searcher) -> Result<Vec<Experiment>> {
        let lessons = learner::training(there, searcher, learner::DRAWS_ELSEWHERE)?;
        lessons.iter().filter_map(|lesson| self.lesson_at(there, lesson).transpose()).collect()
    }

    fn lesson_at(&self, there: &Self, lesson: &Lesson<Application>) -> Result<Option<Experiment>> {
        learner::elsewhere(self, there.ports(), lesson)
    }

    fn claims(&self, _: &Self::Training, judged: &[Judged], _: [&SpiceLab; 2]) -> Result<Claims> {
        let ports = self.ports();
        let supply = ports.held().find(|port| port.name == EXCESS);
        let supply = supply.map(|port| Range::new(SUPPLY, (port.rest, port.rest), "V"));
        let tried =
            |&(quantity, unit): &(&str, &str)| Some(Range::new(quantity, covered(judged, quantity)?, unit));
        let ranges = supply.into_iter().chain(self.ranges()).chain(K::RANGES.iter().filter_map(tried));
        let mut claims = Claims::new(ranges.collect(), K::NOT_MODELLED);
        if !ports.fed.is_empty() || ports.held().count() > 1 {
            claims.not_modelled.push("other voltages and currents at its bias pins".to_owned());
        }
        Ok(claims)
    }

    fn insides(model: &Model) -> Vec<Inside> {
        let chart = |&[map, title, what]: &[&str; 3]| {
            Inside::of_map(
                model,
                map,
                [title, &format!("{what} Both are taken from rest; the dots are its thresholds.")],
                ["", ""],
            )
        };
        K::MAPS.iter().filter_map(chart).collect()
    }
}

/// A board whose supply rises from zero, judged once it has been up for `settling` seconds. Its waves should last
/// until `moving` seconds after that, from the time that `board` is given.
pub fn power_up<'a>(
    draw: &mut Draw,
    (settling, moving): (f64, f64),
    board: impl FnOnce(&mut Draw, f64) -> Board<'a>,
) -> Option<Application> {
    let rise = settling * draw.ratio(2.0, 30.0);
    let (from, mut share) = (1.1 * rise + 3.0 * settling, Stimulus::at(0.0));
    share.hold(0.1 * rise).ramp(1.0, rise);
    let mut board = board(draw, from);
    board.ports.input(EXCESS)?;
    board.power_up(share);
    board.card(draw.method());
    let what = format!("once its supply has risen from zero in {}", engineering(rise, "s"));
    let steps = (150.0 * (from + moving) / moving).min(3000.0);
    let measure = Measure::Settled { from, slack: moving / 200.0 };
    Some(board.transient("power-up", &what, from + moving, steps).measured(measure).untaught())
}

/// A figure that matters down to `slight`.
pub fn figure(name: &'static str, unit: &'static str, value: Option<f64>, slight: f64) -> Figure {
    Figure { name, unit, value, slight }
}
