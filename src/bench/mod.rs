//! Benches: the decks that probe, train and check a block, and what they save.
//!
//! A bench is text. A [`Lab`], which the caller supplies, runs it on the circuit or on a model.

mod check;
mod crowd;
mod draw;
mod harness;
mod pins;
mod seen;
pub mod stimulus;

use std::collections::HashMap;

use nalgebra::Complex;

pub use check::{Check, Figure, Floor, Measure};
pub use draw::{Draw, Draws, Family};
pub use harness::{Harness, Rails, Setup};
pub use pins::{Pin, Role};
pub use seen::Seen;
pub use stimulus::Stimulus;

use crate::common::error::{Error, Result};
use crate::common::trace::{Spectrum, Trace};
use crate::common::units::literal;
use crate::simulator::Account;

/// A deck without the block's definition.
#[derive(Debug, Clone)]
pub struct Bench {
    pub name: String,
    pub cards: String,
    /// The time steps that it should take. One that takes many times as many has stalled, and is stopped.
    pub steps: Option<usize>,
    /// The same with softer edges, for a circuit that fails on it.
    pub softer: Option<String>,
}

impl Bench {
    pub fn new(name: &str, cards: String) -> Self {
        Self { name: name.to_owned(), cards, steps: None, softer: None }
    }

    /// `cards` with a transient analysis.
    pub fn transient(name: &str, cards: &str, step: f64, stop: f64) -> Self {
        let cards = format!("{cards}.tran {0} {1} 0 {0}\n", literal(step), literal(stop));
        Self { steps: Some((stop / step) as usize), ..Self::new(name, cards) }
    }

    /// The same under Gear's rule, with tighter tolerances and a third of the time step.
    pub fn careful(&self) -> Self {
        let finer = |line: &str| {
            let words: Vec<&str> = line.strip_prefix(".tran ")?.split(' ').collect();
            let (step, start) =
                (words[0].parse::<f64>().ok()? / 3.0, words.last().filter(|word| **word == "uic"));
            Some(format!(".tran {0} {1} 0 {0} {2}", literal(step), words.get(1)?, start.unwrap_or(&"")))
        };
        let careful = |cards: &str| {
            let lines = cards.lines().filter(|line| !line.starts_with(".options method="));
            let cards: String =
                lines.map(|line| finer(line).unwrap_or_else(|| line.to_owned()) + "\n").collect();
            cards + ".options method=gear reltol=1e-4\n"
        };
        Self {
            steps: self.steps.map(|steps| 3 * steps),
            softer: self.softer.as_deref().map(careful),
            ..Self::new(&self.name, careful(&self.cards))
        }
    }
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
    /// Of a bench that asks for it.
    pub account: Option<Account>,
    /// Whether it ran only with aids to convergence, which take more time.
    pub was_aided: bool,
    /// Whether only the bench's softer form could be run.
    pub was_softened: bool,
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
