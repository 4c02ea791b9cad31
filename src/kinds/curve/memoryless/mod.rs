//! Static blocks: one curve from a DC sweep, with its input's and its output's resistance.

mod network;
mod probe;

use probe::Memoryless;

use super::block::Measured;
use super::fit::ROLES;
use super::ports::{Curves, TwoPort};
use crate::bench::{Check, Harness, Setup};
use crate::common::error::Result;
use crate::methods::wavelet;
use crate::model::{Facts, Kind, Range};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Judged};
use crate::solve::Network;
use crate::solve::table::Table;

pub struct Static {
    block: Memoryless,
    /// Whether a falling sweep retraces the rising one.
    retraces: bool,
}

impl Measured for Static {
    const KIND: Kind = Kind(&Facts {
        needs_supply: false,
        has_setup: true,
        parts: &[include_str!("../parts.txt")],
        ..Facts::usual("static", "a static block", ROLES)
    });
    const TOLERANCE: f64 = 0.1;
    const NOT_MODELLED: &[&str] = &[
        "delay, bandwidth and capacitance",
        "current limits, and loads that are heavier or lead elsewhere",
        "the load's effect on the input",
    ];

    fn accept(choices: &Choices) -> Result<()> {
        choices.refuse_clock(Self::KIND)
    }

    fn measure(harness: &Harness, setup: &Setup, circuit: &SpiceLab) -> Result<(Self, Curves)> {
        let block = Memoryless::new(harness, setup);
        let (curves, retraces) = block.measure(circuit)?;
        Ok((Self { block, retraces }, curves))
    }

    fn ports(&self) -> &TwoPort {
        &self.block.ports
    }

    fn refuse(&self, curves: &Curves, _: &str) -> Result<()> {
        wavelet::check(&curves.transfer)?;
        self.retraces.then_some(()).ok_or_else(wavelet::not_a_function)
    }

    fn network(&self, curves: &Curves, transfer: Table) -> Network {
        network::network(self.ports(), curves, transfer)
    }

    fn checks(&self, curves: &Curves) -> Vec<Check> {
        self.block.checks(curves)
    }

    fn ranges(&self, curves: &Curves, _: &[Judged]) -> Vec<Range> {
        let ohms = Memoryless::checked_load(curves);
        Vec::from_iter(
            self.ports().bias.is_none().then(|| Range::new("least load, to ground", (ohms, ohms), "ohm")),
        )
    }
}
