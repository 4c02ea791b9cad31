//! Proves a model: its emitted ngspice text runs beside the original on benches that it was not
//! trained on.

pub mod characteristics;
pub mod compare;
mod lab;
mod own_bench;
pub mod replay;

pub use compare::{Curves, Outcome, error_curve};
pub use lab::{SpiceLab, probed};
pub use own_bench::{STAND_IN, on_own_bench, probe_of};

use crate::bench::Figure;
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::units::round_to;
use crate::emit::{Dialect, Templates};
use crate::model::{Evidence, FigurePair, Model, Search};
use crate::netlist::{Circuit, Lifted};
use crate::simulator::Ngspice;

/// SPICE's temperature where a deck sets none.
const USUAL_CELSIUS: f64 = 27.0;

/// What every step that simulates needs.
pub struct Tools<'a> {
    pub ngspice: &'a Ngspice,
    pub templates: &'a Templates,
    pub progress: &'a dyn Progress,
}

/// A model's measured error, with the curves and timings that its file does not keep.
#[derive(Debug, Clone, Default)]
pub struct Verification {
    pub simulator: String,
    pub outcomes: Vec<Outcome>,
    pub figures: Vec<FigurePair>,
    pub search: Option<Search>,
    /// The worst draw of each application, with its curves.
    pub applications: Vec<Outcome>,
    pub characteristics: Vec<characteristics::Characteristic>,
    /// How a wavelet fit warped its input, which the model does not keep either.
    pub companding: Option<crate::common::trace::Trace>,
}

impl Verification {
    /// The name of the simpler model that was run beside it, if one was.
    pub fn baseline(&self) -> Option<&'static str> {
        self.outcomes.iter().find_map(|outcome| Some(outcome.baseline?.0))
    }

    pub fn with_figures(mut self, circuit: Vec<Figure>, model: Vec<Figure>) -> Self {
        let rounded =
            |value: Option<f64>| value.filter(|value| value.is_finite()).map(|value| round_to(value, 4));
        for (circuit, model) in circuit.into_iter().zip(model) {
            let miss = circuit.miss(model.value);
            self.figures.push(FigurePair {
                name: circuit.name.to_owned(),
                unit: circuit.unit.to_owned(),
                circuit: rounded(circuit.value),
                model: rounded(model.value),
                miss: (miss > 1.0).then(|| round_to(miss.clamp(1.01, 999.0), 3)),
            });
        }
        self
    }

    pub fn evidence(&self) -> Evidence {
        let checks = self.outcomes.iter().map(|outcome| outcome.result.clone()).collect();
        Evidence {
            simulator: self.simulator.clone(),
            checks,
            figures: self.figures.clone(),
            search: self.search.clone(),
        }
    }
}

impl<'a> Tools<'a> {
    pub fn circuit_lab(&self, circuit: &Circuit) -> SpiceLab<'a> {
        SpiceLab::of_circuit(circuit, self.ngspice, self.progress)
    }

    pub fn model_lab(&self, model: &Model) -> Result<SpiceLab<'a>> {
        Ok(SpiceLab::of_model(self.templates.render(model, Dialect::Ngspice)?, self.ngspice, self.progress))
    }

    pub fn warn_of_temperature(&self, model: &Model, deck: &Lifted) {
        let [fitted, run] =
            [model.origin.celsius, deck.temperature].map(|celsius| celsius.unwrap_or(USUAL_CELSIUS));
        if fitted != run {
            self.progress.warn(&format!("the model was fitted at {fitted} C and does not drift, but the circuit runs at {run} C; set that with --temp"));
        }
    }

    pub fn verification(&self, outcomes: Vec<Outcome>) -> Verification {
        Verification {
            simulator: format!("ngspice {}", self.ngspice.version),
            outcomes,
            ..Verification::default()
        }
    }
}

pub fn check_pins(model: &Model, circuit: &Circuit) -> Result<()> {
    if model.pins.len() != circuit.pins.len() {
        return Err(Error::new(format!(
            "the model has {} pins, but this subcircuit has {}",
            model.pins.len(),
            circuit.pins.len()
        ))
        .at(circuit.place.clone())
        .hint("give the netlist that the model was compiled from"));
    }
    Ok(())
}
