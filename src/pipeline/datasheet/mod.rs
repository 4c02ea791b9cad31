//! The rest of a datasheet, added to any kind's finished network: junctions, rejection, drift, noise and instance parameters.
//!
//! A kind only gives the benches. Each effect is kept if the circuit has it, and if the random circuits are no worse for it.

mod currents;
mod curves;
mod junctions;
mod noise;
mod parameters;
mod rejection;
mod trial;

pub use curves::{characteristics, figures};

use super::ranges::Ranges;
use super::search::Reference;
use super::{Block, Datasheet, Fit, Job, Searcher, slim};
use crate::bench::Measure;
use crate::common::error::{Error, Result};
use crate::common::parallel;
use crate::common::trace::{mean, rms};
use crate::common::units::round_to;
use crate::model::{BROKEN, Body, Model, Score, SmallSignal, Spread};
use crate::solve::Network;
use crate::solve::drift::Drift;
use trial::Trial;

/// This many random circuits, every start-up and a fast step show whether an effect does harm.
const WITNESSES: usize = 20;
/// It does if one of their errors grows by more than this factor and these per cent.
const HARM: (f64, f64) = (1.25, 0.4);
/// Junctions and rejection together may multiply a model's work by this, as slimming counts it.
const MOST_WORK: f64 = 1.5;
/// What a lean model asks of each site of its drift, beside any other.
const THRIFT: f64 = 2.0;
const LEFT_OUT: [&str; 3] =
    ["its noise", "its rejection of the supply", "the junctions from its outputs to the rails"];

pub struct Finisher<'a, B> {
    pub block: &'a B,
    pub job: &'a Job<'a>,
    pub searcher: &'a Searcher<'a>,
}

impl<B: Block> Finisher<'_, B> {
    /// `references` are random circuits that the model has been tried in.
    pub fn finish(&self, model: &mut Model, ranges: &Ranges<B>, references: &[Reference]) -> Result<()> {
        let (Some(sheet), Body::Network(mut network)) = (self.block.datasheet(), model.body.clone()) else {
            return Ok(());
        };
        let trial = Trial { job: self.job, searcher: self.searcher, sheet: &sheet };
        let (is_whole, mut fitted) = (model.origin.lean.is_none(), Vec::new());
        let mut reach = None;
        if is_whole {
            // Paths from the supply act most in a power-up.
            let stride = references.len().div_ceil(WITNESSES).max(1);
            let is_witness = |(k, found): &(usize, &Reference)| {
                k % stride == 0 || matches!(found.0.measure, Measure::Waking { .. } | Measure::Settled { .. })
            };
            let step = trial.fast_step()?;
            let witnesses: Vec<_> =
                references.iter().enumerate().filter(is_witness).map(|found| found.1).chain(&step).collect();
            (network, fitted, reach) = harmless(&trial, network, &witnesses)?;
        }
        if !ranges.grid.is_empty() {
            network = self.drifting(&trial, &network, ranges)?;
            // Drift with the supply is a path for small signals too.
            // The first paths stay in the network, so what they claimed is judged however this goes.
            if let Some((found, claims)) =
                reach.map(|reach| rejection::fitted(&trial, &network, reach)).transpose()?.flatten()
            {
                network = found;
                fitted = rejection::EFFECTS
                    .into_iter()
                    .filter(|of| fitted.contains(of) || claims.contains(of))
                    .collect();
            }
        }
        if is_whole && let Some(noisy) = noise::fitted(&trial, &network, ranges)? {
            network = noisy;
            fitted.push(SmallSignal::Noise);
        }
        network.trim();
        parameters::add(&mut network, model);
        if let Some(lean) = &mut model.origin.lean {
            let has = [!sheet.noise.is_empty(), !sheet.rejection.is_empty(), !sheet.outputs.is_empty()];
            lean.left_out.extend(
                LEFT_OUT.into_iter().zip(has).filter(|found| found.1).map(|found| found.0.to_owned()),
            );
        }
        (model.body, model.origin.fitted) = (Body::Network(network), fitted);
        Ok(())
    }

    /// Fitted to the designed runs, and again with the random circuits that it then misses.
    fn drifting(&self, trial: &Trial, network: &Network, ranges: &Ranges<B>) -> Result<Network> {
        let mut experiments = ranges.training(self.block)?;
        let (frame, progress) = (&trial.sheet.frame, self.searcher.tools.progress);
        let (bases, thrift) = (ranges.bases(frame), if self.job.lean.is_some() { THRIFT } else { 1.0 });
        let mut drift = Drift::new(network, frame, &bases, &experiments).ok_or_else(|| {
            Error::new("this model cannot follow a range").hint("give --supply and --temp one value each")
        })?;
        progress.status("fitting the drift");
        drift.grow(&experiments, thrift);
        let lessons = ranges.lessons(self.block, &trial.lab(&drift.network())?, self.searcher)?;
        if !lessons.is_empty() {
            progress.status("fitting the drift again");
            experiments.extend(lessons);
            drift.grow(&experiments, thrift);
        }
        currents::drifting(trial, drift.network(), ranges)
    }

    /// Over the circuit's draws of mismatch, if those were asked for.
    pub fn spread(&self) -> Result<Option<Spread>> {
        let (tools, all) = (self.searcher.tools, self.job.mismatched);
        let found = parallel::each(all.len(), |k| self.block.offset(&tools.circuit_lab(&all[k])))?;
        let (names, values): (Vec<_>, Vec<f64>) = found.into_iter().flatten().unzip();
        if values.len() < 2 {
            (!all.is_empty())
                .then(|| tools.progress.warn("the spread was not measured, since the offset could not be"));
            return Ok(None);
        }
        let (mean, draws) = (mean(&values), values.len());
        let apart: Vec<f64> = values.iter().map(|value| value - mean).collect();
        let deviation = rms(&apart) * (draws as f64 / (draws - 1) as f64).sqrt();
        if deviation == 0.0 {
            tools.progress.warn("every draw is alike, so the process's mismatch is off; its switch may be a --param or a --section");
        }
        Ok(Some(Spread {
            name: names[0].to_owned(),
            draws,
            mean: round_to(mean, 4),
            deviation: round_to(deviation, 3),
        }))
    }
}

/// With the junctions and the rejection that do the `witnesses` no harm; what it rejects, and by which paths.
fn harmless(
    trial: &Trial,
    plain: Network,
    witnesses: &[&Reference],
) -> Result<(Network, Vec<SmallSignal>, Option<rejection::Reach>)> {
    let tried = |network: &Network| {
        let model = trial.job.model(&Fit::new("", network.clone()));
        slim::scores_and_work(&model, witnesses, &trial.lab(network)?)
    };
    let mut before = None;
    let mut holds = |network: &Network| -> Result<bool> {
        if *network == plain {
            return Ok(true);
        }
        let (plain_scores, plain_work) = match &before {
            Some(known) => known,
            None => before.insert(tried(&plain)?),
        };
        let ((scores, work), error) = (tried(network)?, |score: &Score| score.error().min(2.0 * BROKEN));
        let is_harmless =
            scores.iter().zip(plain_scores).all(|(own, plain)| error(own) <= HARM.0 * error(plain) + HARM.1);
        Ok(is_harmless && work <= MOST_WORK * plain_work)
    };
    let mut start = plain.clone();
    for clamped in junctions::added(trial, &plain)? {
        if holds(&clamped)? {
            start = clamped;
            break;
        }
    }
    for reach in rejection::Reach::ALL {
        if let Some((found, claims)) = rejection::fitted(trial, &start, reach)?
            && (found == start || holds(&found)?)
        {
            return Ok((found, claims, Some(reach)));
        }
    }
    Ok((start, Vec::new(), None))
}

/// What a model with such a datasheet still lacks.
pub fn not_modelled(sheet: &Datasheet, model: &Model) -> Vec<String> {
    let (origin, is_powered) = (&model.origin, sheet.frame.rails != [None, None]);
    let has = |effect| origin.fitted.contains(&effect);
    let follows = origin.supplies.or(origin.temperatures).is_some();
    let lacks = [
        ("noise", !has(SmallSignal::Noise)),
        ("temperature", origin.temperatures.is_none()),
        ("the effect of the supply on speed and current limits", is_powered && origin.supplies.is_none()),
        ("supply rejection", !sheet.rejection.is_empty() && !has(SmallSignal::Rejection)),
        ("common-mode rejection", sheet.common_mode.is_some() && !has(SmallSignal::CommonMode)),
        ("how its rejection changes over its ranges", follows && has(SmallSignal::Rejection)),
    ];
    lacks.into_iter().filter(|found| found.1).map(|found| found.0.to_owned()).collect()
}
