//! An op amp with a fault in it, which may no longer amplify.

use super::Part;
use super::checks::checks;
use super::fit::stuck;
use super::part::SUPPLY;
use super::probe::probe;
use super::stuck::measure_stuck;
use crate::bench::{Harness, Measure};
use crate::common::error::Result;
use crate::model::{GOOD, Model, Origin, Range};
use crate::pipeline::verify::{Tools, Verification, compare};
use crate::pipeline::{Fit, Job, Searcher};

type Compile = fn(&Job, &Harness, &Tools) -> Result<(Model, Verification)>;

/// The better of an amplifier's model and a stuck one's.
pub fn compile(
    job: &Job,
    harness: &Harness,
    tools: &Tools,
    as_amplifier: Compile,
) -> Result<(Model, Verification)> {
    let searcher = Searcher::new(job.circuit, job.seed, tools);
    let healthy = probe(&Harness { name: job.circuit.name.clone(), ..harness.clone() }, None, &searcher.lab)?;
    let error =
        |found: &(Model, Verification)| found.1.evidence().worst().map_or(f64::INFINITY, |worst| worst.0);
    let amplifier = as_amplifier(job, harness, tools).ok();
    if let Some(good) = amplifier.as_ref().filter(|found| error(found) <= GOOD) {
        return Ok(good.clone());
    }
    let curves = measure_stuck(harness, harness.middle() + healthy.centre(), &searcher.lab)?;
    let not_modelled =
        ["noise", "temperature", "anything but DC", "how one input changes the other's effect"];
    let model = Model {
        origin: Origin { is_stuck: true, ..job.origin.clone() },
        valid_range: vec![Range::new(SUPPLY, (harness.span(), harness.span()), "V")],
        not_modelled: not_modelled.map(String::from).into(),
        ..job.model(&Fit::new("the DC curves of its pins", stuck::network(&curves, harness, healthy.rails)))
    };
    let verification = verify(&model, &healthy, &searcher)?;
    let stuck = (model, verification);
    // The stuck model has only the standard benches to show, so those decide.
    let worst = |found: &(Model, Verification)| {
        found.1.outcomes.iter().map(|outcome| outcome.result.score.error()).fold(0.0, f64::max)
    };
    Ok(amplifier.filter(|found| worst(found) < worst(&stuck)).unwrap_or(stuck))
}

/// On the benches of the `healthy` part, and in per cent of that part's swing, since a stuck output has none.
pub fn verify(model: &Model, healthy: &Part, searcher: &Searcher) -> Result<Verification> {
    searcher.lab.remember();
    searcher.tools.in_each_form(|tools| on_benches(model, healthy, searcher, tools))
}

fn on_benches(model: &Model, healthy: &Part, searcher: &Searcher, tools: &Tools) -> Result<Verification> {
    let circuit = &searcher.lab;
    let mut part = healthy.clone();
    part.harness.name.clone_from(&model.name);
    let checks: Vec<_> =
        checks(&part, searcher.effort).into_iter().filter(|check| check.axis_unit != "Hz").collect();
    let mut outcomes = compare::run(&checks, circuit, &tools.model_lab(model)?)?;
    for (outcome, _) in
        outcomes.iter_mut().zip(&checks).filter(|pair| pair.1.measure != Measure::SupplyCurrent)
    {
        if let compare::Curves::Waveforms([reference, found]) = &outcome.curves {
            outcome.result.score = compare::score_over(reference, found, part.output_span());
        }
    }
    Ok(tools.verification(outcomes))
}
