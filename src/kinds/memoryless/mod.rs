//! Static blocks: one curve from a DC sweep, with its input's and its output's resistance.

mod network;
mod probe;

use probe::Memoryless;

use crate::bench::{Check, Draws, Figure, Harness, Setup};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::kinds::curve;
use crate::kinds::two_port::{self, Curves};
use crate::methods::wavelet;
use crate::model::{Facts, Kind, Model, Origin, Range};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Block, Choices, Claims, Effort, Fitter, Inside, Job, Judged, Searcher};

/// In per cent.
const TOLERANCE: f64 = 0.1;
const NOT_MODELLED: [&str; 3] = [
    "delay, bandwidth and capacitance",
    "current limits, and loads that are heavier or lead elsewhere",
    "the load's effect on the input",
];

pub struct Static {
    block: Memoryless,
    setup: Setup,
    curves: Curves,
    /// Whether a falling sweep retraces the rising one.
    retraces: bool,
}

impl Block for Static {
    const KIND: Kind = Kind(&Facts {
        needs_supply: false,
        has_setup: true,
        ..Facts::usual("static", "a static block", curve::ROLES)
    });
    type Case = Check;
    type Training = ();

    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>> {
        let setup = two_port::setup(Self::KIND, choices, harness, progress)?;
        choices.refuse_clock(Self::KIND)?;
        choices.curve.options(TOLERANCE).map(|_| Some(setup))
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        let setup = origin.setup.expect("its kind has a setup");
        let block = Memoryless::new(harness, &setup);
        let (curves, retraces) = block.measure(circuit)?;
        Ok(Self { block, setup, curves, retraces })
    }

    fn train(&self, _: &Job, _: &Searcher) -> Result<()> {
        wavelet::check(&self.curves.transfer)?;
        self.retraces.then_some(()).ok_or_else(wavelet::not_a_function)
    }

    fn fit(&self, (): &(), job: &Job, searcher: &Searcher) -> Result<Box<dyn Fitter<Check>>> {
        let network = |table| network::network(&self.block.ports, &self.curves, table);
        Ok(Box::new(self.curves.fit((&job.choices, TOLERANCE), searcher.tools.progress, network)?))
    }

    fn draw(&self, _: &Draws) -> Vec<Check> {
        Vec::new()
    }

    fn hunt(&self, _: &SpiceLab) -> Result<Vec<Check>> {
        Ok(Vec::new())
    }

    fn checks(&self, _: Effort) -> Vec<Check> {
        self.block.checks(&self.curves)
    }

    fn figures(&self, _: &SpiceLab) -> Result<Vec<Figure>> {
        Ok(Vec::new())
    }

    fn insides(model: &Model) -> Vec<Inside> {
        curve::insides(model)
    }

    fn claims(&self, (): &(), _: &[Judged], _: [&SpiceLab; 2]) -> Result<Claims> {
        let mut claims = self.curves.claims(&self.block.ports, &self.setup, &NOT_MODELLED);
        let ohms = Memoryless::checked_load(&self.curves);
        let load =
            self.setup.bias.is_none().then(|| Range::new("least load, to ground", (ohms, ohms), "ohm"));
        claims.valid_range.extend(load);
        Ok(claims)
    }
}
