//! The jobs that make a model: from a subcircuit, or from a recording.

mod opamp;
mod wave;

pub use wave::{Tolerance, WaveJob, wave};

use crate::block::{self, Harness, Kind};
use crate::error::Result;
use crate::model::{Body, Evidence, FORMAT, Model, Origin, Range, TOOL};
use crate::netlist::Circuit;
use crate::verify::{Tools, Verification};

/// Which form of a family's method to use.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Method {
    /// Ours: refined on free-run error.
    #[default]
    Refined,
    /// The MMGSD paper's recursive estimator.
    Recursive,
}

/// A subcircuit whose pins are understood.
pub struct Job<'a> {
    /// As the user typed it.
    pub name: &'a str,
    pub circuit: &'a Circuit,
    pub kind: Kind,
    pub pins: Vec<block::Pin>,
    pub origin: Origin,
    pub method: Method,
}

pub fn compile(job: &Job, tools: &Tools) -> Result<(Model, Verification)> {
    let harness = Harness::new(job.name, &job.pins)?;
    let (model, verification) = match job.kind {
        Kind::Opamp => opamp::compile(job, &harness, tools)?,
        Kind::Source => unreachable!("no pins make a source"),
    };
    Ok((Model { evidence: verification.evidence(), ..model }, verification))
}

impl Job<'_> {
    /// The model before it is verified.
    fn model(&self, method: &str, body: Body, valid_range: Vec<Range>, not_modelled: &[&str]) -> Model {
        Model {
            format: FORMAT,
            tool: TOOL.to_owned(),
            name: self.name.to_owned(),
            kind: self.kind,
            method: method.to_owned(),
            origin: self.origin.clone(),
            pins: self.pins.clone(),
            valid_range,
            not_modelled: not_modelled.iter().map(|&text| text.to_owned()).collect(),
            body,
            evidence: Evidence::default(),
        }
    }
}
