//! The steps of a compile, for any subcircuit that is one curve from its input to its output.

use super::fit::{BEYOND_RANGE, expand, insides};
use super::ports::{self, Curves, TwoPort};
use crate::bench::{Check, Draws, Figure, Harness, Setup};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::bounds;
use crate::model::{Kind, Model, Origin, Range};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Block, Choices, Claims, Effort, Fit, Fitter, Inside, Job, Judged, Searcher};
use crate::solve::Network;
use crate::solve::table::Table;

const NOT_MODELLED: [&str; 5] = [
    BEYOND_RANGE,
    "noise",
    "temperature",
    "changes of the supply, since it is referred to ground",
    "the load's share of the supply current",
];

/// What is particular to one kind of such a subcircuit, once it has been measured.
pub trait Measured: Sized + Send + Sync {
    const KIND: Kind;
    /// The usual tolerance of its curve, in per cent.
    const TOLERANCE: f64;
    const NOT_MODELLED: &[&str];

    /// Refuse the flags that mean nothing to it.
    fn accept(choices: &Choices) -> Result<()>;

    fn measure(harness: &Harness, setup: &Setup, circuit: &SpiceLab) -> Result<(Self, Curves)>;

    fn ports(&self) -> &TwoPort;

    /// Refuse curves that its model could not stand for. `name` is the subcircuit's.
    fn refuse(&self, curves: &Curves, name: &str) -> Result<()>;

    /// The fitted `transfer` on its pins.
    fn network(&self, curves: &Curves, transfer: Table) -> Network;

    fn checks(&self, curves: &Curves) -> Vec<Check>;

    fn draw(&self, _: &Curves, _: &Draws) -> Vec<Check> {
        Vec::new()
    }

    /// What its valid range has besides its input, its output and its setup.
    fn ranges(&self, curves: &Curves, judged: &[Judged]) -> Vec<Range>;
}

pub struct CurveBlock<M> {
    own: M,
    setup: Setup,
    curves: Curves,
}

impl<M: Measured> Block for CurveBlock<M> {
    const KIND: Kind = M::KIND;
    type Case = Check;
    type Training = ();

    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>> {
        let setup = ports::setup(M::KIND, choices, harness, progress)?;
        M::accept(choices)?;
        choices.curve.options(M::TOLERANCE).map(|_| Some(setup))
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        let setup = origin.setup.expect("its kind has a setup");
        let (own, curves) = M::measure(harness, &setup, circuit)?;
        Ok(Self { own, setup, curves })
    }

    fn train(&self, job: &Job, _: &Searcher) -> Result<()> {
        self.own.refuse(&self.curves, job.name)
    }

    fn fit(&self, (): &(), job: &Job, searcher: &Searcher) -> Result<Box<dyn Fitter<Check>>> {
        let found =
            expand(&self.curves.transfer, &job.choices.curve.options(M::TOLERANCE)?, searcher.tools.progress);
        let fit = Fit::new(found.method(), self.own.network(&self.curves, found.table()));
        Ok(Box::new(Fit { companding: found.companding_curve(), ..fit }))
    }

    fn draw(&self, draws: &Draws) -> Vec<Check> {
        self.own.draw(&self.curves, draws)
    }

    fn hunt(&self, _: &SpiceLab) -> Result<Vec<Check>> {
        Ok(Vec::new())
    }

    fn checks(&self, _: Effort) -> Vec<Check> {
        self.own.checks(&self.curves)
    }

    fn figures(&self, _: &SpiceLab) -> Result<Vec<Figure>> {
        Ok(Vec::new())
    }

    fn insides(model: &Model) -> Vec<Inside> {
        insides(model)
    }

    fn claims(&self, (): &(), judged: &[Judged], _: [&SpiceLab; 2]) -> Result<Claims> {
        let (ports, Setup { range, bias, clock }) = (self.own.ports(), self.setup);
        let mut ranges = vec![
            Range::new("input", range, ports.input_unit()),
            Range::new("output", bounds(self.curves.transfer.y.iter().copied()), ports.output_unit()),
        ];
        ranges.extend(bias.map(|volts| Range::new("output held at", (volts, volts), "V")));
        ranges.extend(clock.map(|hertz| Range::new("clock", (hertz, hertz), "Hz")));
        ranges.extend(self.own.ranges(&self.curves, judged));
        Ok(Claims::new(ranges, &[M::NOT_MODELLED, &NOT_MODELLED].concat()))
    }
}
