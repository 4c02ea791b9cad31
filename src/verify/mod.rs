//! Proves a model: its emitted ngspice text runs beside the original on benches that it was not
//! trained on.

mod compare;
mod curves;
mod driver;
mod lab;
mod opamp;
mod replay;
mod source;
mod system;

pub use compare::{Curves, Outcome, error_curve};
pub use curves::{verify_cell, verify_curve, verify_static};
pub use driver::{PortRecord, verify_driver, verify_port};
pub use lab::{SpiceLab, probed};
pub use opamp::{STUCK, verify_opamp, verify_stuck};
pub use source::verify_source;
pub use system::{Prediction, verify_system};

use crate::block::memoryless::Memoryless;
use crate::block::sampled::Cell;
use crate::block::{Bench, Check, Figure, Harness, Kind, Lab};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::units::round_to;
use crate::emit::{Dialect, Templates};
use crate::model::{Evidence, FigurePair, Model};
use crate::netlist::{Circuit, Netlist, Outline};
use crate::simulator::Ngspice;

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
    /// How a wavelet fit warped its input, which the model does not keep either.
    pub companding: Option<crate::common::trace::Trace>,
}

impl Verification {
    /// The name of the simpler model that was run beside it, if one was.
    pub fn baseline(&self) -> Option<&'static str> {
        self.outcomes.iter().find_map(|outcome| Some(outcome.baseline?.0))
    }

    pub fn evidence(&self) -> Evidence {
        let checks = self.outcomes.iter().map(|outcome| outcome.result.clone()).collect();
        Evidence { simulator: self.simulator.clone(), checks, figures: self.figures.clone() }
    }
}

impl<'a> Tools<'a> {
    pub fn circuit_lab(&self, circuit: &Circuit) -> SpiceLab<'a> {
        SpiceLab::of_circuit(circuit, self.ngspice, self.progress)
    }

    pub fn model_lab(&self, model: &Model) -> Result<SpiceLab<'a>> {
        Ok(SpiceLab::of_model(self.templates.render(model, Dialect::Ngspice)?, self.ngspice, self.progress))
    }

    fn verification(&self, outcomes: Vec<Outcome>, figures: Vec<FigurePair>) -> Verification {
        Verification {
            simulator: format!("ngspice {}", self.ngspice.version),
            outcomes,
            figures,
            companding: None,
        }
    }
}

fn figure_pairs(circuit: Vec<Figure>, model: Vec<Figure>) -> Vec<FigurePair> {
    let rounded =
        |value: Option<f64>| value.filter(|value| value.is_finite()).map(|value| round_to(value, 4));
    let pair = |(circuit, model): (Figure, Figure)| FigurePair {
        name: circuit.name.to_owned(),
        unit: circuit.unit.to_owned(),
        circuit: rounded(circuit.value),
        model: rounded(model.value),
    };
    circuit.into_iter().zip(model).map(pair).collect()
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

/// Probe `circuit` afresh, and run the standard checks for its kind on it and on `model`.
pub fn on_standard_benches(model: &Model, circuit: &Circuit, tools: &Tools) -> Result<Verification> {
    check_pins(model, circuit)?;
    let harness = Harness::new(&model.name, model.kind, &model.pins)?;
    let lab = tools.circuit_lab(circuit);
    match (model.kind, &model.origin.setup) {
        (Kind::Static, Some(setup)) => {
            let block = Memoryless::new(&harness, setup);
            verify_static(model, &block, &block.measure(&lab)?.0, &lab, tools)
        }
        (Kind::Sampled, Some(setup)) => {
            let cell = Cell::new(&harness, setup);
            verify_cell(model, &cell, &cell.measure(&lab)?, &lab, tools)
        }
        (Kind::Driver, Some(setup)) => {
            verify_driver(model, None, &crate::block::driver::probe(&harness, setup, &lab)?, &lab, tools)
        }
        _ if model.method == STUCK => {
            let healthy = Harness { name: circuit.name.clone(), ..harness };
            verify_stuck(model, &crate::block::opamp::probe(&healthy, &lab)?, &lab, tools)
        }
        _ => verify_opamp(model, &crate::block::opamp::probe(&harness, &lab)?, &lab, tools),
    }
}

/// Run the user's own deck with the circuit in it, and then with the model.
pub fn on_own_bench(
    model: &Model,
    circuit: &Circuit,
    deck: &Netlist,
    probe: &str,
    tools: &Tools,
) -> Result<Verification> {
    check_pins(model, circuit)?;
    let subckt = model.subckt();
    let (bench, probe) = (deck.bench(subckt)?, probe_of(deck, probe)?);
    let mut outline = Outline::new(&bench.text);
    outline.substitute(subckt, &model.name);
    let lifted = bench.with_text(outline.text());
    let name = deck.files[0].file_name().unwrap_or_default().to_string_lossy().into_owned();
    let check = Check {
        bench: Bench { name, cards: format!(".save {probe}") },
        description: probe.clone(),
        probe,
        axis_unit: lifted.axis_unit(),
        is_supply: false,
    };
    let [reference] =
        tools.circuit_lab(circuit).within(&lifted).run_all("verifying", [check.bench.clone()])?;
    let modelled = tools
        .model_lab(model)?
        .within(&lifted)
        .run("verifying", std::slice::from_ref(&check.bench))?
        .remove(0);
    Ok(tools.verification(vec![compare::outcome(&check, Some(reference), modelled.ok())?], Vec::new()))
}

/// A signal of a user's deck, as ngspice names it.
pub fn probe_of(deck: &Netlist, given: &str) -> Result<String> {
    let probe = probe_name(given)?;
    if !deck.has_signal(&probe) {
        return Err(Error::new(format!("--probe {probe}: the bench has no such node or source"))
            .hint("name a node of the bench itself as v(NODE), or one of its voltage sources as i(NAME)"));
    }
    Ok(probe)
}

/// `out` and `V(OUT)` as `v(out)`. The name goes into a deck, so it must be one plain word.
fn probe_name(given: &str) -> Result<String> {
    let lower = given.trim().to_lowercase();
    let called = |letter: &'static str| {
        Some((letter, lower.strip_prefix(letter)?.strip_prefix('(')?.strip_suffix(')')?.trim()))
    };
    let (letter, name) = called("v").or_else(|| called("i")).unwrap_or(("v", &lower));
    match crate::model::check_name(name) {
        Ok(()) => Ok(format!("{letter}({name})")),
        Err(_) => Err(Error::new(format!(
            "--probe {}: this is no signal's name",
            crate::common::text::plain(given)
        ))
        .hint("write v(NODE) or i(SOURCE)")),
    }
}
