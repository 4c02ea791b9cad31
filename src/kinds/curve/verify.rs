//! The check of a curve on the points that were held back.

use crate::bench::{Bench, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::model::Model;
use crate::pipeline::verify::compare::{Outcome, sample_score};
use crate::pipeline::verify::{Tools, Verification, replay};

/// Of the points that were held back, about this many at most are run.
const MOST_POINTS: usize = 1000;
/// In time steps: how long a point is held, and how long it has in all.
const HOLD: i32 = 2;
const TURN: i32 = 3;

/// `held_back` rises in `x`. Each of its points is held for several steps, since ngspice may step over a source's corner.
pub fn verify_curve(model: &Model, held_back: &Trace, tools: &Tools) -> Result<Verification> {
    let wanted: Trace = held_back.points().step_by(held_back.x.len().div_ceil(MOST_POINTS)).collect();
    let corners =
        wanted.x.iter().zip(0..).flat_map(|(&x, k)| [0, HOLD].map(|after| (f64::from(TURN * k + after), x)));
    let source = Stimulus(corners.collect());
    let cards = format!(
        "vmm mm_in 0 {}\nxmm mm_in mm_out {}\n.save v(mm_out)\n.tran 1 {} 0 1",
        source.source(),
        model.name,
        source.0.end()
    );
    let output = replay::outputs(model, &[Bench::new("points", cards)], tools)?.remove(0);
    let found = output.map(|output| Trace {
        x: wanted.x.clone(),
        y: source.0.x.chunks(2).map(|hold| output.at((hold[0] + hold[1]) / 2.0)).collect(),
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
