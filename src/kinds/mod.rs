//! What is particular to each kind of model, and the one list of them.

pub mod curve;
mod driver;
mod memoryless;
mod opamp;
pub mod port;
mod sampled;
pub mod source;
pub mod system;
/// What static blocks and clocked cells share.
mod two_port;

use serde::{Deserialize, Deserializer, de};

use crate::bench::{Harness, Setup};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::model::{Kind, Model};
use crate::netlist::Circuit;
use crate::pipeline::verify::{Tools, Verification};
use crate::pipeline::{self, Block, Choices, Inside, Job};

/// Of kinds with the same pins, the last is taken where the user names none.
static REGISTRY: &[Entry] = &[
    Entry::of::<opamp::Opamp>(),
    Entry::of::<driver::Driver>(),
    Entry::of::<memoryless::Static>(),
    Entry::of::<sampled::Sampled>(),
    Entry::of_data(source::KIND, source::insides),
    Entry::of_data(curve::KIND, curve::insides),
    Entry::of_data(port::KIND, port::insides),
    Entry::of_data(system::KIND, system::insides),
];

struct Entry {
    kind: Kind,
    insides: fn(&Model) -> Vec<Inside>,
    /// None for a kind that is made from data, and never from a subcircuit.
    steps: Option<Steps>,
}

/// The pipeline, for one kind.
pub struct Steps {
    pub accept: fn(&Choices, &Harness, &dyn Progress) -> Result<Option<Setup>>,
    pub compile: fn(&Job, &Tools) -> Result<(Model, Verification)>,
    pub verify: fn(&Model, &Circuit, Option<u64>, &Tools) -> Result<Verification>,
}

impl Entry {
    const fn of<B: Block>() -> Self {
        let steps =
            Steps { accept: B::accept, compile: pipeline::compile::<B>, verify: pipeline::verify::<B> };
        Self { kind: B::KIND, insides: B::insides, steps: Some(steps) }
    }

    const fn of_data(kind: Kind, insides: fn(&Model) -> Vec<Inside>) -> Self {
        Self { kind, insides, steps: None }
    }
}

fn entry(word: &str) -> Option<&'static Entry> {
    REGISTRY.iter().find(|entry| entry.kind.word == word)
}

/// Those that a subcircuit can be.
pub fn of_circuits() -> Vec<Kind> {
    REGISTRY.iter().filter(|entry| entry.steps.is_some()).map(|entry| entry.kind).collect()
}

/// `name` is the model's, for the error.
pub fn steps(kind: Kind, name: &str) -> Result<&'static Steps> {
    entry(kind.word).and_then(|entry| entry.steps.as_ref()).ok_or_else(|| {
        Error::new(format!("`{name}` was made from data, so it has no circuit to be run beside"))
            .hint("the command that made it verifies it against that data")
    })
}

pub fn compile(job: &Job, tools: &Tools) -> Result<(Model, Verification)> {
    (steps(job.kind, job.name)?.compile)(job, tools)
}

pub fn insides(model: &Model) -> Vec<Inside> {
    entry(model.kind.word).map_or(Vec::new(), |entry| (entry.insides)(model))
}

impl<'de> Deserialize<'de> for Kind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?;
        entry(&word)
            .map(|entry| entry.kind)
            .ok_or_else(|| de::Error::custom(format!("there is no kind `{word}`")))
    }
}
