//! A block with one input and one output that is one wavelet curve: its set-up, and what is measured.

use crate::bench::{Harness, Readings, Role, Setup};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::model::Kind;
use crate::pipeline::Choices;

/// Curves are told apart by small differences, which ngspice's own tolerances would hide.
pub const FINE: &str = ".options reltol=1e-5 vntol=1e-8 abstol=1e-13\n";

#[derive(Debug, Clone, Copy)]
pub struct TwoPort {
    pub input: usize,
    pub output: usize,
    pub takes_current: bool,
    /// As in [`Setup`]; none for a voltage output.
    pub bias: Option<f64>,
}

/// Each against the input, which rises.
#[derive(Debug, Clone)]
pub struct Curves {
    /// Volts, or amperes out of the output.
    pub transfer: Trace,
    /// The current into a voltage input, or the voltage at a current input.
    pub input: Trace,
    /// Of the output, in siemens.
    pub conductance: Trace,
    /// The current out of each pin that is held at a voltage.
    pub supplies: Vec<(usize, Trace)>,
}

impl TwoPort {
    pub fn of(harness: &Harness, setup: &Setup) -> Self {
        let current_input = harness.pin(Role::CurrentIn);
        Self {
            input: current_input.or(harness.pin(Role::In)).unwrap_or_default(),
            output: harness.pin(Role::CurrentOut).or(harness.pin(Role::Out)).unwrap_or_default(),
            takes_current: current_input.is_some(),
            bias: setup.bias,
        }
    }

    pub fn input_unit(&self) -> &'static str {
        if self.takes_current { "A" } else { "V" }
    }

    pub fn output_unit(&self) -> &'static str {
        if self.bias.is_some() { "A" } else { "V" }
    }

    /// What the input answers with.
    pub fn input_probe(&self) -> &'static str {
        if self.takes_current { "v(mm_in)" } else { "i(vmm_in)" }
    }

    pub fn output_probe(&self) -> &'static str {
        if self.bias.is_some() { "i(vmm_out)" } else { "v(mm_out)" }
    }
}

pub fn supplies(
    harness: &Harness,
    readings: &Readings,
    read: impl Fn(&Trace) -> Trace,
) -> Result<Vec<(usize, Trace)>> {
    let held = (0..harness.pins.len()).filter(|&pin| matches!(harness.pins[pin].role, Role::Volts(_)));
    held.map(|pin| Ok((pin, read(readings.trace(&Harness::source_current(pin))?)))).collect()
}

/// How far the output falls for each unit of `push`, from runs at minus and plus that much.
pub fn falls(below: &Trace, above: &Trace, push: f64) -> Trace {
    below.points().map(|(x, y)| (x, (y - above.at(x)) / (2.0 * push))).collect()
}

/// The conditions that the flags give, or that the pins make plain.
pub fn setup(kind: Kind, choices: &Choices, harness: &Harness, progress: &dyn Progress) -> Result<Setup> {
    let range = choices.input_range(kind, harness, ("the range of the input", "--range=-2:2"), progress)?;
    let bias = match (harness.pin(Role::CurrentOut), choices.bias) {
        (None, Some(_)) => {
            return Err(
                Error::new("--bias is for a current output").hint("leave it out, or call the pin iout")
            );
        }
        (Some(_), None) => {
            progress.note(&format!("the output is held between the supplies: --bias {}", harness.middle()));
            Some(harness.middle())
        }
        (_, bias) => bias,
    };
    Ok(Setup { range, bias, clock: choices.clock })
}
