//! The equations that every kind of model is lowered to, and that every dialect is written from.
//!
//! It is continuous in time, and flat: each term is one cheap simulator element, and each signal
//! one node. [`lower`] makes it from a model; [`integrate`] runs it without a simulator.

mod cost;
mod integrate;
mod lower;
mod optimise;
mod sum;
#[cfg(test)]
mod tests;
mod timed;

pub use integrate::{Connection, integrate};
pub use lower::lower;
pub use timed::{Repetition, Shape, Source};

use crate::solve::formula::Formula;
use crate::solve::table::Table;

/// A pin by its index; `None` is ground.
pub type Terminal = Option<usize>;

#[derive(Debug, Clone, Default)]
pub struct Equations {
    /// An algebraic signal uses only states and the signals before it.
    pub signals: Vec<Signal>,
    pub sources: Vec<Source>,
    pub inputs: Vec<Input>,
    pub branches: Vec<Branch>,
}

/// A value that the simulator gives.
#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub given: Given,
}

/// As the nodes of a [`crate::solve::Network`] that have these names.
#[derive(Debug, Clone, Copy)]
pub enum Given {
    Parameter { default: f64 },
    Temperature { nominal: f64 },
    Noise { density: f64, corner: f64 },
    Resting { seconds: f64 },
}

impl Given {
    /// Its value where there is no simulator, so long after the operating point.
    fn usual(self, elapsed: f64) -> f64 {
        match self {
            Self::Parameter { default: value } | Self::Temperature { nominal: value } => value,
            Self::Noise { .. } => 0.0,
            Self::Resting { .. } => f64::from(elapsed <= 0.0),
        }
    }
}

/// `signal = sum`, or for a state `time_constant * d(signal)/dt = sum`.
#[derive(Debug, Clone)]
pub struct Signal {
    pub name: String,
    pub time_constant: Option<f64>,
    pub sum: Sum,
}

#[derive(Debug, Clone)]
pub struct Branch {
    pub name: String,
    pub from: Terminal,
    pub to: Terminal,
    pub law: Law,
}

#[derive(Debug, Clone)]
pub enum Law {
    /// Amperes, through the model from `from` to `to`.
    Current(Sum),
    Farads(f64),
    Ohms(f64),
    /// These coulombs for a unit of the signal of this index.
    Charge(f64, usize),
    /// `level + gain * of`, in volts across it or in amperes out of `from`. An instance can
    /// scale and shift it, and delay and speed up the sources.
    Generator {
        is_current: bool,
        gain: f64,
        of: Probe,
        level: f64,
    },
}

#[derive(Debug, Clone, Default)]
pub struct Sum {
    pub constant: f64,
    pub terms: Vec<Term>,
}

#[derive(Debug, Clone)]
pub enum Term {
    Linear(f64, Probe),
    Table(Table, Probe),
    Product(f64, Probe, Probe),
    /// A gain times `exp(-(a² + b² + ..))`.
    Gaussian(f64, Vec<Probe>),
    Formula(f64, Formula<Probe>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Probe {
    Signal(usize),
    Source(usize),
    /// Any other input, and a parameter, each by its index among the inputs. A parameter is fixed for a run.
    Input(usize),
    Parameter(usize),
    /// The voltage of a pin over a terminal.
    Across(usize, Terminal),
}
