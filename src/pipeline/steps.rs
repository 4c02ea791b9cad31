//! Probe, train, fit, search, slim, finish, judge and claim: once, for every kind.

use super::datasheet::{self, Finisher};
use super::ranges::Ranges;
use super::search::Reference;
use super::slim::{Limits, Slimmed, Slimming, is_no_worse};
use super::speed::Race;
use super::verify::{SpiceLab, Tools, Verification, check_pins, compare};
use super::{Block, DEFAULT_SEED, Fit, Fitter, Job, Judged, Searcher};
use crate::bench::{Figure, Harness, Lab};
use crate::common::error::{Error, Result};
use crate::common::parallel;
use crate::model::{Body, Condition, Model, Origin, SmallSignal};
use crate::netlist::Circuit;

/// How often a lean model is chosen before the whole one is taken. Any other is chosen once.
const LEAN_PASSES: u64 = 3;

pub fn compile<B: Block>(job: &Job, tools: &Tools) -> Result<(Model, Verification)> {
    let harness = job.harness();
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

    let mut block = B::probe(harness, &job.origin, &searcher.lab)?;
    let ranges = Ranges::<B>::new(harness, &job.origin, &searcher)?;
    if ranges.origin.supplies != job.origin.supplies {
        block = B::probe(&harness.over(ranges.origin.supplies), &ranges.origin, &searcher.lab)?;
    }
    let block = block.studied(&searcher.lab)?;
    let job = &Job { origin: ranges.origin.clone(), ..job.clone() };
    let training = block.train(job, &searcher)?;
    let mut fitter = block.fit(&training, job, &searcher)?;
    let (whole, references) = searcher.learn(&block, &mut *fitter, job)?;
    searcher.lab.remember();
    let finisher = Finisher { block: &block, job, searcher: &searcher };
    // Drift takes long to fit, so it waits until the model has been chosen.
    let (nominal, follows) = (Ranges::new(harness, &Origin::default(), &searcher)?, !ranges.grid.is_empty());
    let finish =
        |model: &mut Model| if follows { Ok(()) } else { finisher.finish(model, &nominal, &references) };
    let race = job.lean.and_then(|_| Race::new(&block, &searcher, tools));
    let slimming = Slimming { block: &block, job, searcher: &searcher, race: race.as_ref() };
    let (Slimmed { fit, mut model, candidates, .. }, mut verification, mut judged) =
        fastest((&slimming, &nominal), (&*fitter, &finish), (&whole, references.clone()), &searcher)?;
    if follows {
        finisher.finish(&mut model, &ranges, &references)?;
        let seed = verification.search.map_or(job.seed, |search| search.seed);
        (verification, judged) =
            judge((&block, &ranges), (&model, &tools.model_lab(&model)?), seed, &searcher, tools)?;
    }
    if let Body::Network(network) = &model.body
        && let Some(why) = network.fault(job.pins.len())
    {
        return Err(Error::new(format!("the fit gave a model that could not be opened again: {why}"))
            .hint("this is a fault in macromod; another --seed may avoid it"));
    }
    let lab = tools.model_lab(&model)?;
    if let Some((name, plain)) = fitter.baseline(&whole.network)? {
        let standard = &judged[..verification.outcomes.len()];
        let benches: Vec<_> = standard.iter().map(|pair| pair.0.bench.clone()).collect();
        let runs = tools.model_lab(&job.model(&plain))?.run("verifying", &benches)?;
        for ((outcome, (check, _)), run) in verification.outcomes.iter_mut().zip(standard).zip(runs) {
            outcome.baseline = compare::rescore(outcome, check, run.ok())?.map(|score| (name, score));
        }
    }
    verification.spread = finisher.spread()?;
    let verification = completed((&block, &ranges), (&model, &lab), verification, (&searcher, race))?;
    let mut claims = block.claims(&training, &judged, [&searcher.lab, &lab])?;
    if let Some(sheet) = block.datasheet() {
        claims.not_modelled.splice(..0, datasheet::not_modelled(&sheet, &model));
        claims.characteristics.extend(datasheet::characteristics(
            &sheet,
            &model.origin.fitted,
            [&searcher.lab, &lab],
        )?);
    }
    ranges.widen(&mut claims.valid_range);
    let unchecked = (verification.applications.iter())
        .filter(|outcome| outcome.result.score.is_void())
        .map(|outcome| format!("use as \"{}\", which could not be checked", outcome.result.name));
    model.valid_range = claims.valid_range;
    model.not_modelled = claims.not_modelled.into_iter().chain(unchecked).collect();
    Ok((
        model,
        Verification {
            characteristics: claims.characteristics,
            companding: fit.companding,
            candidates,
            ..verification
        },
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
        let block = B::probe(&harness, &model.origin, &searcher.lab)?.studied(&searcher.lab)?;
        let lab = tools.model_lab(model)?;
        searcher.lab.remember();
        let ranges = Ranges::new(&harness, &model.origin, &searcher)?;
        let (verification, _) = judge((&block, &ranges), (model, &lab), seed, &searcher, tools)?;
        completed((&block, &ranges), (model, &lab), verification, (&searcher, None))
    })
}

/// The fastest model that holds its limit where it is judged. One that does not is chosen again with its misses, and
/// is then judged on other draws.
fn fastest<'a, B: Block>(
    (slimming, ranges): (&Slimming<B>, &Ranges<'a, B>),
    (fitter, finish): (&dyn Fitter<B::Case>, &impl Fn(&mut Model) -> Result<()>),
    (whole, mut references): (&Fit, Vec<Reference>),
    searcher: &Searcher<'a>,
) -> Result<(Slimmed, Verification, Vec<Judged>)> {
    let (&Slimming { block, job, .. }, tools, mut refused) = (slimming, searcher.tools, Vec::new());
    let passes = if job.lean.is_some() { LEAN_PASSES } else { 1 };
    for pass in 0.. {
        let mut slimmed = match pass < passes {
            true => slimming.run(whole, &mut *fitter.slimmer(whole), &references, &mut refused)?,
            false => slimming.whole(whole),
        };
        finish(&mut slimmed.model)?;
        let seed = job.seed.wrapping_add(if slimmed.is_whole { 0 } else { pass });
        let lab = tools.model_lab(&slimmed.model)?;
        let (verification, judged) = judge((block, ranges), (&slimmed.model, &lab), seed, searcher, tools)?;
        let limit = Limits::of(job).judged;
        let (checks, scores): (Vec<_>, Vec<_>) = (judged.iter())
            .filter(|pair| !slimmed.is_whole && pair.1.result.score.error() > limit)
            .map(|(check, outcome)| (check.clone(), outcome.result.score))
            .unzip();
        let of_whole = compare::run(&checks, &searcher.lab, &tools.model_lab(&job.model(whole))?)?;
        if scores
            .iter()
            .zip(of_whole)
            .all(|(&own, whole)| is_no_worse(own.error(), whole.result.score.error()))
        {
            slimmed.candidates.extend(refused);
            return Ok((slimmed, verification, judged));
        }
        let benches: Vec<_> = checks.iter().map(|check| check.bench.clone()).collect();
        let runs = searcher.lab.run("verifying", &benches)?;
        references.extend(checks.into_iter().zip(runs).filter_map(|(check, run)| Some((check, run.ok()?))));
    }
    unreachable!("the whole model has no misses")
}

/// On the standard benches, by the figures, and in fresh draws. Also gives every check that counted, in that order.
fn judge<'a, B: Block>(
    (block, ranges): (&B, &Ranges<'a, B>),
    (model, lab): (&Model, &SpiceLab),
    seed: u64,
    searcher: &Searcher<'a>,
    tools: &Tools,
) -> Result<(Verification, Vec<Judged>)> {
    let (circuit, mut checks) = (&searcher.lab, block.checks(searcher.effort));
    checks.extend(block.datasheet().into_iter().flat_map(|sheet| sheet.checks_of(&model.origin.fitted)));
    let outcomes = compare::run(&checks, circuit, lab)?;
    let paired = |block: &B, fitted: &[SmallSignal], [circuit, lab]: [&SpiceLab; 2]| {
        let mut pairs = Verification::default()
            .with_figures(figures(block, fitted, circuit)?, figures(block, fitted, lab)?)
            .figures;
        pairs
            .iter_mut()
            .filter(|figure| model.is_excused(&figure.name, None))
            .for_each(|figure| figure.miss = None);
        Ok(pairs)
    };
    let mut verification = Verification {
        figures: paired(block, &model.origin.fitted, [circuit, lab])?,
        ..tools.verification(Vec::new())
    };
    // Rejection is fitted at the nominal point alone.
    let drifting: Vec<_> =
        model.origin.fitted.iter().copied().filter(|&found| found == SmallSignal::Noise).collect();
    verification.conditions = parallel::each(ranges.grid.len(), |k| {
        let (point, (supply, celsius)) = (&ranges.grid[k], ranges.grid[k].at);
        Ok(Condition {
            supply,
            celsius,
            figures: paired(&point.block, &drifting, [&point.searcher.lab, &lab.at(celsius)])?,
        })
    })?;
    let mut judged = verification.counted(model, checks.into_iter().zip(outcomes).collect());
    verification.outcomes = judged.iter().map(|pair| pair.1.clone()).collect();
    let elsewhere = ranges.judge(lab, seed, searcher)?;
    judged.extend(searcher.judge(block, (model, lab), (seed, elsewhere), &mut verification)?);
    Ok((verification, judged))
}

/// A kind's own, and those of the small signals that were `fitted`.
fn figures(block: &impl Block, fitted: &[SmallSignal], lab: &SpiceLab) -> Result<Vec<Figure>> {
    let rest = block.datasheet().map(|sheet| datasheet::figures(&sheet, fitted, lab)).transpose()?;
    Ok([block.figures(lab)?, rest.unwrap_or_default()].concat())
}

/// `verification` with the model's speed, and all the same of any compiled form. `race` has the circuit's time, if that is known.
fn completed<'a, B: Block>(
    (block, ranges): (&B, &Ranges<'a, B>),
    (model, lab): (&Model, &SpiceLab),
    verification: Verification,
    (searcher, race): (&Searcher<'a>, Option<Race>),
) -> Result<Verification> {
    let tools = searcher.tools;
    if let Some(doubt) = block.doubt(model, lab)? {
        tools.progress.warn(&format!("{doubt}, so the other dialects may not share the errors stated"));
    }
    let speed = |tools: &Tools, race: Option<Race>| {
        race.or_else(|| Race::new(block, searcher, tools))?.run(&tools.timing_lab(model).ok()?)
    };
    let seed = verification.search.as_ref().map_or(DEFAULT_SEED, |search| search.seed);
    let compiled = tools.compiled().map(|tools| {
        let lab = tools.model_lab(model)?;
        let (own, _) = judge((block, ranges), (model, &lab), seed, searcher, &tools)?;
        Ok(Box::new(Verification { speed: speed(&tools, None), spread: verification.spread.clone(), ..own }))
    });
    Ok(Verification { speed: speed(tools, race), compiled, ..verification })
}
