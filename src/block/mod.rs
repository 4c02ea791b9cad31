//! For each kind of block: what its pins are for, and the benches that train and verify it.
//!
//! Benches are text. A [`Lab`], which the caller supplies, runs them.

pub mod driver;
mod harness;
mod infer;
pub mod memoryless;
pub mod opamp;
mod pins;
mod ports;
pub mod sampled;
mod stimulus;

use std::collections::HashMap;

use nalgebra::Complex;
use serde::{Deserialize, Serialize};

pub use harness::{Harness, Rails};
pub use infer::{Request, assign};
pub use pins::{Pin, Role};
pub use ports::{Curves, Ports, Setup};
pub use stimulus::Stimulus;

use crate::common::error::{Error, Result};
use crate::common::trace::{Spectrum, Trace};

/// What a model stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Opamp,
    Static,
    Sampled,
    Driver,
    /// This and the rest are made from data, and never from a subcircuit.
    Source,
    Curve,
    Port,
    System,
}

impl Kind {
    /// Those that a subcircuit can be.
    pub const ALL: [Self; 4] = [Self::Opamp, Self::Driver, Self::Static, Self::Sampled];

    pub fn word(self) -> &'static str {
        match self {
            Self::Opamp => "opamp",
            Self::Static => "static",
            Self::Sampled => "sampled",
            Self::Source => "source",
            Self::Curve => "curve",
            Self::Driver => "driver",
            Self::Port => "port",
            Self::System => "system",
        }
    }

    /// For each signal pin that it must have, the roles that the pin may take.
    fn roles(self) -> &'static [&'static [Role]] {
        match self {
            Self::Opamp => &[&[Role::InPlus], &[Role::InMinus], &[Role::Out]],
            Self::Static | Self::Curve => &[&[Role::In, Role::CurrentIn], &[Role::Out, Role::CurrentOut]],
            Self::Sampled => &[&[Role::CurrentIn], &[Role::CurrentOut], &[Role::Phi1], &[Role::Phi2]],
            Self::Driver | Self::Port | Self::System => &[&[Role::In], &[Role::Out]],
            Self::Source => &[&[Role::Plus], &[Role::Minus]],
        }
    }

    /// Whether these are just its signal pins, beside any that are held or left open.
    pub fn suits(self, roles: &[Role]) -> bool {
        let inputs = roles.iter().filter(|&&role| role == Role::In).count();
        let further_inputs = if self == Self::System { inputs.saturating_sub(1) } else { 0 };
        roles.iter().filter(|role| role.is_signal()).count() == self.roles().len() + further_inputs
            && self.roles().iter().all(|choice| choice.iter().any(|role| roles.contains(role)))
    }
}

/// A deck without the block's definition.
#[derive(Debug, Clone)]
pub struct Bench {
    pub name: String,
    pub cards: String,
}

/// Runs benches on one definition of a block: the circuit, or a model of it.
pub trait Lab {
    /// One result a bench, an error where it did not converge. `activity` is for progress and
    /// messages, as in "probing".
    fn run(&self, activity: &str, benches: &[Bench]) -> Result<Vec<Result<Readings>>>;

    /// The same, for benches that must all converge.
    fn run_all<const N: usize>(&self, activity: &str, benches: [Bench; N]) -> Result<[Readings; N]>
    where
        Self: Sized,
    {
        let results: Vec<_> = self.run(activity, &benches)?.into_iter().collect::<Result<_>>()?;
        results.try_into().map_err(|_| Error::new("the simulator gave fewer results than it had benches"))
    }
}

/// What a bench saved, by lower-case name such as `v(mm_out)`.
#[derive(Debug, Clone, Default)]
pub struct Readings {
    pub operating_point: HashMap<String, f64>,
    /// From `.tran` or `.dc`.
    pub traces: HashMap<String, Trace>,
    /// From `.ac`.
    pub spectra: HashMap<String, Trace<Complex<f64>>>,
    pub seconds: f64,
}

fn saved<'a, T>(all: &'a HashMap<String, T>, name: &str) -> Result<&'a T> {
    all.get(name).ok_or_else(|| {
        Error::new(format!("ngspice's results lack {name}"))
            .hint("check that the node or source is in the circuit")
    })
}

impl Readings {
    pub fn value(&self, name: &str) -> Result<f64> {
        saved(&self.operating_point, name).copied()
    }

    pub fn trace(&self, name: &str) -> Result<&Trace> {
        saved(&self.traces, name)
    }

    pub fn spectrum(&self, name: &str) -> Result<&Spectrum> {
        saved(&self.spectra, name)
    }
}

/// A bench that circuit and model both run, and the signal on which they are compared.
#[derive(Debug, Clone)]
pub struct Check {
    pub bench: Bench,
    pub description: String,
    pub probe: String,
    /// The unit of the swept quantity.
    pub axis_unit: &'static str,
    pub is_supply: bool,
}

impl Check {
    pub fn in_time(bench: Bench, description: String, probe: &str) -> Self {
        Self { bench, description, probe: probe.to_owned(), axis_unit: "s", is_supply: false }
    }
}

/// A datasheet figure. It has no value where the part does not show it.
#[derive(Debug, Clone, PartialEq)]
pub struct Figure {
    pub name: &'static str,
    pub unit: &'static str,
    pub value: Option<f64>,
    /// A difference below this does not matter, however small the value.
    pub slight: f64,
}

impl Figure {
    /// Whether another value is off this one by more than a tenth, and by more than is slight.
    pub fn is_missed_by(&self, other: Option<f64>) -> bool {
        // Decibels and degrees are already relative.
        let share = if ["dB", "deg"].contains(&self.unit) { 0.0 } else { 0.1 };
        self.value.is_some_and(|own| {
            other.is_none_or(|other| (other - own).abs() > self.slight.max(share * own.abs()))
        })
    }
}
