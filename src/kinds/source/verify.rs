//! A periodic source, run in ngspice into a load, against the cycle that it was made from.

use crate::bench::Bench;
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::{literal, round_to};
use crate::methods::periodic::{Periodic, Style};
use crate::model::{Model, Score};
use crate::pipeline::verify::compare::{Outcome, waveform_score};
use crate::pipeline::verify::{Tools, Verification, replay};

/// Run time grows with the square of the knots: past the first count fewer periods are run, and
/// past the second none.
const MANY_KNOTS: usize = 120;
const TOO_MANY_KNOTS: usize = 1000;
/// Print steps in a period: few, and unrelated to any sampling rate, so that only the source's
/// own breakpoints can find its corners.
const STEPS: f64 = 37.0;

pub fn verify_source(model: &Model, body: &Periodic, cycle: &Trace, tools: &Tools) -> Result<Verification> {
    if body.knots.len() > TOO_MANY_KNOTS {
        tools.progress.warn(&format!(
            "not verified: ngspice would take too long over more than {TOO_MANY_KNOTS} knots"
        ));
        return Ok(Verification::default());
    }
    let first: u32 = if body.style == Style::Owbm { 2 } else { 1 };
    let last = if body.knots.len() > MANY_KNOTS { first + 1 } else { 20 };
    // A current into one ohm reads as the same number.
    let ohms = if body.current { 1 } else { 50 };
    let (step, stop) = (literal(body.period / STEPS), literal(body.period * f64::from(last)));
    let cards =
        format!("xmm mm_out 0 {}\nrmm mm_out 0 {ohms}\n.save v(mm_out)\n.tran {step} {stop}", model.name);
    let output = replay::outputs(model, &[Bench::new("periods", cards)], tools)?.remove(0);

    let outcome = |number: u32| {
        let start = body.period * f64::from(number - 1);
        let found = output.as_ref().map(|output| {
            let inside = output
                .points()
                .map(|(time, value)| (time - start, value))
                .filter(|point| 0.0 < point.0 && point.0 < body.period);
            [(0.0, output.at(start))]
                .into_iter()
                .chain(inside)
                .chain([(body.period, output.at(start + body.period))])
                .collect::<Trace>()
        });
        Outcome::against_record(
            &format!("period {number}"),
            format!("into {ohms} ohm, against the recorded cycle"),
            waveform_score,
            (cycle.clone(), found),
            ["s", if body.current { "A" } else { "V" }],
        )
    };
    let outcomes = vec![outcome(first), outcome(last)];
    let allowed = round_to(100.0 * body.tolerance / cycle.swing(), 3);
    let misses = |outcome: &&Outcome| matches!(outcome.result.score, Score::Waveform { peak, .. } if peak > 1.01 * allowed);
    if let Some(outcome) = outcomes.iter().find(misses) {
        let version = tools.ngspice.version;
        tools.progress.warn(&format!("in ngspice {version}, {} misses the tolerance of {allowed} %; --style auto with the default --knots is made to keep it", outcome.result.name));
    }
    Ok(tools.verification(outcomes))
}
