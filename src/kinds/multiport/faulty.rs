//! A block with two inputs and a fault in it, which may no longer do its job.

use super::kind::Multiport;
use super::stuck;
use crate::bench::{Harness, Measure, Role};
use crate::common::error::Result;
use crate::model::{GOOD, Model, Origin, Range};
use crate::pipeline::verify::{Tools, Verification, compare};
use crate::pipeline::{Fit, Job, SUPPLY, Searcher};

type Made = (Model, Verification);

/// Whether a block with these pins has a [`stuck`] model.
pub fn can_stick(harness: &Harness) -> bool {
    [Role::InPlus, Role::InMinus, Role::Out].into_iter().all(|role| harness.pin(role).is_some())
}

/// The block as the `healthy` circuit shows it, with benches that hold the subcircuit of this name.
pub fn sized_as<K: Multiport>(healthy: &Harness, name: &str, searcher: &Searcher) -> Result<K> {
    let mut block = K::probe(healthy, &Origin::default(), &searcher.lab)?;
    name.clone_into(&mut block.ports_mut().harness.name);
    Ok(block)
}

/// The better of the kind's own model, which `as_healthy` makes, and a stuck one.
pub fn compile<K: Multiport>(
    job: &Job,
    harness: &Harness,
    tools: &Tools,
    as_healthy: fn(&Job, &Harness, &Tools) -> Result<Made>,
) -> Result<Made> {
    let searcher = Searcher::new(job.circuit, job.seed, tools);
    let block: K =
        sized_as(&Harness { name: job.circuit.name.clone(), ..harness.clone() }, &harness.name, &searcher)?;
    let error = |found: &Made| found.1.evidence().worst().map_or(f64::INFINITY, |worst| worst.0);
    let working = as_healthy(job, harness, tools).ok();
    if let Some(good) = working.as_ref().filter(|found| error(found) <= GOOD) {
        return Ok(good.clone());
    }
    let not_modelled =
        ["noise", "temperature", "anything but DC", "how one input changes the other's effect"];
    let model = Model {
        origin: Origin { is_stuck: true, ..job.origin.clone() },
        valid_range: vec![Range::new(SUPPLY, (harness.span(), harness.span()), "V")],
        not_modelled: not_modelled.map(String::from).into(),
        ..job.model(&Fit::new("the DC curves of its pins", stuck::network(block.ports(), &searcher.lab)?))
    };
    let verification = verify(&model, &block, &searcher)?;
    let stuck = (model, verification);
    // The stuck model has only the standard benches to show, so those decide.
    let worst = |found: &Made| {
        found.1.outcomes.iter().map(|outcome| outcome.result.score.error()).fold(0.0, f64::max)
    };
    Ok(working.filter(|found| worst(found) < worst(&stuck)).unwrap_or(stuck))
}

/// On the benches of the healthy `block`, and in per cent of that block's swing, since a stuck output has none.
pub fn verify(model: &Model, block: &impl Multiport, searcher: &Searcher) -> Result<Verification> {
    searcher.lab.remember();
    let checks = block.standard(searcher.effort).into_iter().map(|case| case.check);
    let checks: Vec<_> = checks.filter(|check| check.axis_unit != "Hz").collect();
    searcher.tools.in_each_form(|tools| {
        let mut outcomes = compare::run(&checks, &searcher.lab, &tools.model_lab(model)?)?;
        for (outcome, _) in
            outcomes.iter_mut().zip(&checks).filter(|pair| pair.1.measure != Measure::SupplyCurrent)
        {
            if let compare::Curves::Waveforms([reference, found]) = &outcome.curves {
                outcome.result.score = compare::score_over(reference, found, block.output_span());
            }
        }
        Ok(tools.verification(outcomes))
    })
}
