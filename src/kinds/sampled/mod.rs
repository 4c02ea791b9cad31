//! Clocked current cells: one curve from what they sample to what they hold.

mod applications;
mod network;
mod probe;

use applications::{CLOCK_EDGE, FAMILIES, WIRING};
use probe::Cell;

use crate::bench::{Check, Draws, Figure, Harness, Role, Setup};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::kinds::curve;
use crate::kinds::two_port::{self, Curves};
use crate::model::{Facts, Kind, Model, Origin, Range};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Block, Choices, Claims, Effort, Fitter, Inside, Job, Judged, Searcher, covered};

/// In per cent. A cell's samples are less exact than a DC sweep's.
const TOLERANCE: f64 = 0.5;
/// A cell whose output moves by less than this share of its input stores nothing.
const LEAST_GAIN: f64 = 1e-3;
const ROLES: &[&[Role]] = &[&[Role::CurrentIn], &[Role::CurrentOut], &[Role::Phi1], &[Role::Phi2]];
const NOT_MODELLED: [&str; 4] = [
    "settling and glitches within a phase",
    "other clock rates and levels",
    "the load on the clocks",
    "how clock feedthrough depends on the source",
];

pub struct Sampled {
    cell: Cell,
    setup: Setup,
    curves: Curves,
}

impl Block for Sampled {
    const KIND: Kind =
        Kind(&Facts { has_setup: true, ..Facts::usual("sampled", "a clocked current cell", ROLES) });
    type Case = Check;
    type Training = ();

    fn accept(choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Option<Setup>> {
        let setup = two_port::setup(Self::KIND, choices, harness, progress)?;
        choices.clock.ok_or_else(|| Choices::missing(Self::KIND, "the clock's frequency", "--clock 200k"))?;
        choices.curve.options(TOLERANCE).map(|_| Some(setup))
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        let setup = origin.setup.expect("its kind has a setup");
        let cell = Cell::new(harness, &setup);
        Ok(Self { curves: cell.measure(circuit)?, cell, setup })
    }

    fn train(&self, job: &Job, _: &Searcher) -> Result<()> {
        if self.curves.transfer.swing() < LEAST_GAIN * (self.setup.range.1 - self.setup.range.0) {
            return Err(Error::new(format!("`{}` gives out nothing of what it was given", job.name))
                .hint("it must sample while phi1 is high and give out while phi2 is; check the order of --pins, and --bias"));
        }
        Ok(())
    }

    fn fit(&self, (): &(), job: &Job, searcher: &Searcher) -> Result<Box<dyn Fitter<Check>>> {
        let network = |table| network::network(&self.cell, &self.curves, table);
        Ok(Box::new(self.curves.fit((&job.choices, TOLERANCE), searcher.tools.progress, network)?))
    }

    fn draw(&self, draws: &Draws) -> Vec<Check> {
        draws.of(&(self.cell.clone(), self.cell.small_signal(&self.curves.transfer)), &FAMILIES)
    }

    fn hunt(&self, _: &SpiceLab) -> Result<Vec<Check>> {
        Ok(Vec::new())
    }

    fn checks(&self, _: Effort) -> Vec<Check> {
        self.cell.checks(&self.curves)
    }

    fn figures(&self, _: &SpiceLab) -> Result<Vec<Figure>> {
        Ok(Vec::new())
    }

    fn insides(model: &Model) -> Vec<Inside> {
        curve::insides(model)
    }

    fn claims(&self, (): &(), judged: &[Judged], _: [&SpiceLab; 2]) -> Result<Claims> {
        let mut claims = self.curves.claims(&self.cell.ports, &self.setup, &NOT_MODELLED);
        let range = |(quantity, unit)| Some(Range::new(quantity, covered(judged, quantity)?, unit));
        claims.valid_range.extend([(WIRING, "F"), (CLOCK_EDGE, "s")].into_iter().filter_map(range));
        Ok(claims)
    }
}
