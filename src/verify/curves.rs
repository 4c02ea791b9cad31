//! The checks of static blocks, clocked cells, and curves that were fitted to data.

use super::compare::{self, Outcome, sample_score};
use super::{Tools, Verification, replay};
use crate::block::memoryless::Memoryless;
use crate::block::sampled::Cell;
use crate::block::{Bench, Curves, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::literal;
use crate::model::Model;

/// Of the points that were held back, about this many at most are run.
const MOST_POINTS: usize = 1000;

pub fn verify_static(
    model: &Model,
    block: &Memoryless,
    curves: &Curves,
    circuit: &impl Lab,
    tools: &Tools,
) -> Result<Verification> {
    Ok(tools.verification(compare::run(&block.checks(curves), circuit, &tools.model_lab(model)?)?))
}

pub fn verify_cell(
    model: &Model,
    cell: &Cell,
    curves: &Curves,
    circuit: &impl Lab,
    tools: &Tools,
) -> Result<Verification> {
    let (checks, phases): (Vec<_>, Vec<_>) = cell.checks(curves).into_iter().unzip();
    let sampled = |at: usize, mut readings: Readings| {
        readings.traces.values_mut().for_each(|trace| *trace = cell.samples(trace, phases[at]));
        readings
    };
    let outcomes = compare::run_and_read(&checks, circuit, &tools.model_lab(model)?, sampled)?;
    Ok(tools.verification(outcomes))
}

/// `held_back` rises in `x`. Each of its points is a corner of a source, where ngspice must step.
pub fn verify_curve(model: &Model, held_back: &Trace, tools: &Tools) -> Result<Verification> {
    let wanted: Trace = held_back.points().step_by(held_back.x.len().div_ceil(MOST_POINTS)).collect();
    let corners: String =
        wanted.x.iter().enumerate().map(|(k, &x)| format!("\n+ {k} {}", literal(x))).collect();
    let cards = format!(
        "vmm mm_in 0 pwl({corners})\nxmm mm_in mm_out {}\n.save v(mm_out)\n.tran 1 {}",
        model.name,
        wanted.x.len()
    );
    let output = replay::outputs(model, &[Bench { name: "points".to_owned(), cards }], tools)?.remove(0);
    let found = output.map(|output| Trace {
        x: wanted.x.clone(),
        y: (0..wanted.x.len()).map(|k| output.at(k as f64)).collect(),
    });
    let description = format!("{} points that were left out of the fit, with their noise", wanted.x.len());
    let outcome = Outcome::against_record(
        "held-back points",
        description,
        |wanted, found| sample_score(wanted, found, wanted.swing()),
        (wanted, found),
        ["V", "V"],
    );
    Ok(tools.verification(vec![outcome]))
}
