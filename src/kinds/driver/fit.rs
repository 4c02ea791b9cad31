//! Fits a digital output to its training, and again to the boards that it misses.

use super::recorded::{BASELINE, fit, plain_tables};
use super::{Application, Driver};
use crate::bench::Role;
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::methods::port::{self, PortModel, Records, Terminals};
use crate::pipeline::{Fit, Fitter, Hold, Holds, Lesson, Reduction, Slimmer};
use crate::solve::Network;

/// What a driver's model can do without.
const HOLDS: [Hold; 8] = [
    (Reduction::lean("the current from rail to rail", &["supply current"]), |name| {
        ["early", "through"].contains(&name).then_some(0.0)
    }),
    (
        Reduction::lean("power-up, and the effect of the supply on strength and speed", &["power-up"]),
        |name| name.ends_with("_strength").then_some(1.0),
    ),
    (Reduction::lean("the input's current", &[]), |name| (name == "drawn").then_some(0.0)),
    (Reduction::lean("the clamps to the rails", &[]), |name| {
        ["low_clamp", "high_clamp"].contains(&name).then_some(0.0)
    }),
    (Reduction::lean("its submodels' Gaussians", &[]), |name| name.contains("_dynamic").then_some(0.0)),
    (Reduction::lean("the gates' feedthrough", &[]), |name| (name == "feed").then_some(0.0)),
    (Reduction::lean("the Miller capacitance", &[]), |name| (name == "miller").then_some(0.0)),
    (Reduction::lean("storage time", &[]), |name| (name == "storage_rate").then_some(0.0)),
];

pub struct Refits<'a> {
    driver: &'a Driver,
    gaussians: Option<usize>,
    /// With every lesson so far.
    records: Records,
    /// Each fit, and what it was fitted to.
    fits: Vec<(PortModel, Records)>,
}

impl Driver {
    pub fn supply(&self) -> Option<f64> {
        Some(self.harness.span()).filter(|&span| span > 0.0)
    }

    pub fn terminals(&self) -> Terminals {
        let (harness, rails) = (&self.harness, self.rails);
        let is_idle = |&pin: &usize| {
            !harness.pins[pin].role.is_signal() && ![rails.positive, rails.negative].contains(&Some(pin))
        };
        let ohms = |pin: usize| self.fed_pins.iter().find(|fed| fed.0 == pin).map(|fed| fed.1);
        Terminals {
            input: harness.pin(Role::In).unwrap_or_default(),
            output: harness.pin(Role::Out).unwrap_or_default(),
            negative: rails.negative,
            positive: self.supply().map(|span| (rails.positive, span)),
            idle: (0..harness.pins.len()).filter(is_idle).map(|pin| (pin, ohms(pin))).collect(),
        }
    }
}

impl<'a> Refits<'a> {
    pub fn new(
        driver: &'a Driver,
        records: &Records,
        gaussians: Option<usize>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let first = fit(records, driver.supply(), gaussians, progress)?;
        Ok(Self { driver, gaussians, records: records.clone(), fits: vec![(first, records.clone())] })
    }

    fn on_pins(&self, found: &PortModel) -> Fit {
        Fit::new(found.method(), found.network(&self.driver.terminals()))
    }
}

impl Fitter<Application> for Refits<'_> {
    fn latest(&self) -> Fit {
        self.on_pins(&self.fits[self.fits.len() - 1].0)
    }

    fn learn(&mut self, lessons: Vec<Lesson<Application>>) -> Result<bool> {
        let before = self.records.switchings.len();
        for (_, readings) in lessons.iter().filter(|lesson| lesson.0.teaches) {
            self.records.switchings.push(self.driver.switching(readings)?);
        }
        if self.records.switchings.len() > before {
            let refit = port::fit(&self.records, self.driver.supply(), self.gaussians, Some(&self.fits[0].0));
            self.fits.extend(refit.ok().map(|found| (found, self.records.clone())));
        }
        Ok(true)
    }

    fn slimmer(&self, chosen: &Fit) -> Box<dyn Slimmer + '_> {
        Box::new(Holds::new(chosen, &HOLDS))
    }

    fn baseline(&self, chosen: &Network) -> Result<Option<(&'static str, Fit)>> {
        let Some((found, records)) = self.fits.iter().find(|fit| self.on_pins(&fit.0).network == *chosen)
        else {
            return Ok(None);
        };
        Ok(plain_tables(found, records, self.driver.supply())?.map(|plain| (BASELINE, self.on_pins(&plain))))
    }
}
