//! Probe, train, fit, search, judge and claim: once, for every kind.

use super::verify::{SpiceLab, Tools, Verification, check_pins, compare};
use super::{Block, DEFAULT_SEED, Job, Judged, Searcher};
use crate::bench::{Harness, Lab};
use crate::common::error::Result;
use crate::model::{Model, Score};
use crate::netlist::Circuit;

pub fn compile<B: Block>(job: &Job, tools: &Tools) -> Result<(Model, Verification)> {
    let harness = Harness::new(job.name, &job.pins, job.circuit.lifted.conducts_to_ground());
    let faulty = job.origin.fault.as_ref().and_then(|_| B::compile_faulty(job, &harness, tools));
    let made = faulty.unwrap_or_else(|| compile_healthy::<B>(job, &harness, tools));
    let (model, verification) = made.map_err(|error| match &job.origin.fault {
        Some((fault, _)) => error.within(&format!("the fault {fault} cannot be modelled")).also(
            "check that the block compiles without --fault; `macromod faults` runs a faulty one at transistor level",
        ),
        None => error,
    })?;
    Ok((Model { evidence: verification.evidence(), ..model }, verification))
}

/// As a block that still does its job, whatever its faults.
pub fn compile_healthy<B: Block>(
    job: &Job,
    harness: &Harness,
    tools: &Tools,
) -> Result<(Model, Verification)> {
    let searcher = Searcher::new(job.circuit, job.seed, tools);
    let block = B::probe(harness, &job.origin, &searcher.lab)?;
    let training = block.train(job, &searcher)?;
    let mut fitter = block.fit(&training, job, &searcher)?;
    let fit = searcher.learn(&block, &mut *fitter, job)?;
    let baseline = fitter.baseline(&fit.network)?.map(|(name, plain)| (name, job.model(&plain)));

    let mut model = job.model(&fit);
    let lab = tools.model_lab(&model)?;
    let (verification, judged) = judge(&block, (&model, &lab), baseline, &searcher)?;
    let claims = block.claims(&training, &judged, [&searcher.lab, &lab])?;
    let unchecked = (verification.applications.iter())
        .filter(|outcome| outcome.result.score == Score::CircuitFailed)
        .map(|outcome| format!("use as \"{}\", which could not be checked", outcome.result.name));
    model.valid_range = claims.valid_range;
    model.not_modelled = claims.not_modelled.into_iter().chain(unchecked).collect();
    Ok((
        model,
        Verification { characteristics: claims.characteristics, companding: fit.companding, ..verification },
    ))
}

/// Probe `circuit` afresh, and judge `model` beside it as a compile does.
pub fn verify<B: Block>(
    model: &Model,
    circuit: &Circuit,
    seed: Option<u64>,
    tools: &Tools,
) -> Result<Verification> {
    check_pins(model, circuit)?;
    tools.warn_of_temperature(model, &circuit.lifted);
    let harness = Harness::new(&model.name, &model.pins, circuit.lifted.conducts_to_ground());
    if B::KIND.needs_supply {
        harness.check_supply()?;
    }
    let seed = seed.or(model.evidence.search.as_ref().map(|search| search.seed)).unwrap_or(DEFAULT_SEED);
    let searcher = Searcher::new(circuit, seed, tools);
    let healthy = Harness { name: circuit.name.clone(), ..harness.clone() };
    B::verify_faulty(model, &healthy, &searcher).unwrap_or_else(|| {
        let block = B::probe(&harness, &model.origin, &searcher.lab)?;
        Ok(judge(&block, (model, &tools.model_lab(model)?), None, &searcher)?.0)
    })
}

/// On the standard benches, by the figures, and in fresh draws. Also gives every check that was made.
fn judge<B: Block>(
    block: &B,
    (model, lab): (&Model, &SpiceLab),
    baseline: Option<(&'static str, Model)>,
    searcher: &Searcher,
) -> Result<(Verification, Vec<Judged>)> {
    let (tools, circuit, checks) = (searcher.tools, &searcher.lab, block.checks(searcher.effort));
    let mut outcomes = compare::run(&checks, circuit, lab)?;
    if let Some((name, plain)) = baseline {
        let benches: Vec<_> = checks.iter().map(|check| check.bench.clone()).collect();
        let runs = tools.model_lab(&plain)?.run("verifying", &benches)?;
        for ((outcome, check), run) in outcomes.iter_mut().zip(&checks).zip(runs) {
            outcome.baseline = compare::rescore(outcome, check, run.ok())?.map(|score| (name, score));
        }
    }
    if let Some(doubt) = block.doubt(model, lab)? {
        tools.progress.warn(&format!("{doubt}, so the other dialects may not share the errors stated"));
    }
    let mut verification =
        tools.verification(outcomes.clone()).with_figures(block.figures(circuit)?, block.figures(lab)?);
    let drawn = searcher.judge(block, model, &mut verification)?;
    Ok((verification, checks.into_iter().zip(outcomes).chain(drawn).collect()))
}
