//! Clocked current cells: one curve from what they sample to what they hold.

mod applications;
mod network;
mod probe;

use applications::{CLOCK_EDGE, FAMILIES, WIRING};
pub use probe::Cell;

use super::block::Measured;
use super::ports::{Curves, TwoPort};
use crate::bench::{Check, Draws, Harness, Role, Setup};
use crate::common::error::{Error, Result};
use crate::model::{Facts, Kind, Range};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Judged, covered};
use crate::solve::Network;
use crate::solve::table::Table;

/// A cell whose output moves by less than this share of its input stores nothing.
const LEAST_GAIN: f64 = 1e-3;
const ROLES: &[&[Role]] = &[&[Role::CurrentIn], &[Role::CurrentOut], &[Role::Phi1], &[Role::Phi2]];

impl Measured for Cell {
    const KIND: Kind = Kind(&Facts {
        has_setup: true,
        parts: &[include_str!("../parts.txt")],
        ..Facts::usual("sampled", "a clocked current cell", ROLES)
    });
    /// A cell's samples are less exact than a DC sweep's.
    const TOLERANCE: f64 = 0.5;
    const NOT_MODELLED: &[&str] = &[
        "settling and glitches within a phase",
        "other clock rates and levels",
        "the load on the clocks",
        "how clock feedthrough depends on the source",
    ];

    fn accept(choices: &Choices) -> Result<()> {
        choices
            .clock
            .map(drop)
            .ok_or_else(|| Choices::missing(Self::KIND, "the clock's frequency", "--clock 200k"))
    }

    fn measure(harness: &Harness, setup: &Setup, circuit: &SpiceLab) -> Result<(Self, Curves)> {
        let cell = Self::new(harness, setup);
        cell.curves(circuit).map(|curves| (cell, curves))
    }

    fn ports(&self) -> &TwoPort {
        &self.ports
    }

    fn refuse(&self, curves: &Curves, name: &str) -> Result<()> {
        if curves.transfer.swing() < LEAST_GAIN * (self.range.1 - self.range.0) {
            return Err(Error::new(format!("`{name}` gives out nothing of what it was given"))
                .hint("it must sample while phi1 is high and give out while phi2 is; check the order of --pins, and --bias"));
        }
        Ok(())
    }

    fn network(&self, curves: &Curves, transfer: Table) -> Network {
        network::network(self, curves, transfer)
    }

    fn checks(&self, curves: &Curves) -> Vec<Check> {
        self.standard_benches(curves)
    }

    fn draw(&self, curves: &Curves, draws: &Draws) -> Vec<Check> {
        draws.of(&(self.clone(), self.small_signal(&curves.transfer)), &FAMILIES)
    }

    fn ranges(&self, _: &Curves, judged: &[Judged]) -> Vec<Range> {
        let range = |(quantity, unit)| Some(Range::new(quantity, covered(judged, quantity)?, unit));
        [(WIRING, "F"), (CLOCK_EDGE, "s")].into_iter().filter_map(range).collect()
    }
}
