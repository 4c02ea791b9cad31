//! Records a block's training runs, fits it, and learns from the random circuits that it misses.

use std::collections::HashMap;

use super::Multiport;
use super::board::Application;
use super::growth::Workshop;
use super::network::network;
use super::ports::Ports;
use super::record::{Record, response};
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::pipeline::{Fit, Fitter, Hold, Holds, Lesson, Saving, Searcher, Slimmer};
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::refine;

/// The work of a whole fit, and the shares of it by which the first fit's effects and thresholds end.
const BUDGET: u64 = 22_000_000_000;
const FOR_EFFECTS: f64 = 0.6;
const FOR_THRESHOLDS: f64 = 0.7;
/// No fit is made unless this share of the training runs converged.
const LEAST_RUN: f64 = 0.6;

/// Each signal is saved as its change from rest, so zero holds it there.
const HOLDS: [Hold; 2] = [
    (Saving::lean("the finer points of its pins' currents", &["supply current"]), |name| {
        name.ends_with("_drawn").then_some(0.0)
    }),
    (Saving::lean("that it needs its supply", &[]), |name| (name == "awake_ramp").then_some(0.0)),
];

/// The draws of each family at each further supply and temperature.
pub const DRAWS_ELSEWHERE: usize = 1;

/// A run of the block whose ports are `there`, as an experiment on the nominal one.
pub fn elsewhere<K: Multiport>(
    block: &K,
    there: &Ports,
    (case, readings): &Lesson<Application>,
) -> Result<Option<Experiment>> {
    let Some(replay) = case.replay.as_ref().filter(|replay| replay.importance > 0.0) else { return Ok(None) };
    let ports = Ports { base: there.base, ..block.ports().clone() };
    match readings.spectra.is_empty() {
        true => Ok(block.experiment(&Record::new(&ports, replay, readings)?)),
        false => response(&ports, replay, readings).map(Some),
    }
}

/// The designed sweeps and responses, and `count` draws of each family that teaches.
pub fn training<K: Multiport>(
    block: &K,
    searcher: &Searcher,
    count: usize,
) -> Result<Vec<Lesson<Application>>> {
    let drawn = (0..count).flat_map(|k| searcher.draws(&format!("training {k}")).of(block, K::FAMILIES));
    let cases: Vec<_> =
        block.designed().into_iter().chain(drawn).filter(|case| case.replay.is_some()).collect();
    let careful = |bench: &Bench| if bench.steps.is_some() { bench.careful() } else { bench.clone() };
    let benches: Vec<_> = cases.iter().map(|case| careful(&case.check.bench)).collect();
    let (runs, wanted) = (searcher.lab.run("training", &benches)?, LEAST_RUN * benches.len() as f64);
    if (runs.iter().flatten().count() as f64) < wanted {
        return Err(runs
            .into_iter()
            .find_map(Result::err)
            .unwrap_or_else(|| Error::new("no training run converged")));
    }
    Ok(cases.into_iter().zip(runs).filter_map(|(case, run)| Some((case, run.ok()?))).collect())
}

pub struct Learner<'a, K> {
    block: &'a K,
    progress: &'a dyn Progress,
    records: Vec<Record>,
    /// Sweeps, responses, and then the rest.
    experiments: Vec<Experiment>,
    /// Where the first two end.
    ends: [usize; 2],
    graph: Graph,
    refused: HashMap<String, f64>,
}

impl<'a, K: Multiport> Learner<'a, K> {
    pub fn new(block: &'a K, training: &[Lesson<Application>], progress: &'a dyn Progress) -> Result<Self> {
        let (records, experiments, refused) = Default::default();
        let graph = Graph::new(Vec::new(), Vec::new());
        let mut learner = Self { block, progress, records, experiments, ends: [0, 0], graph, refused };
        training.iter().try_for_each(|(case, readings)| learner.take(case, readings))?;
        progress.status("fitting a first model");
        learner.graph = block.first_graph(&learner.workshop(), &learner.records);
        learner.grow(FOR_EFFECTS, FOR_THRESHOLDS);
        Ok(learner)
    }

    fn take(&mut self, case: &Application, readings: &Readings) -> Result<()> {
        let (Some(replay), ports) = (&case.replay, self.block.ports()) else { return Ok(()) };
        if !readings.spectra.is_empty() {
            self.experiments.insert(self.ends[1], response(ports, replay, readings)?);
            self.ends[1] += 1;
            return Ok(());
        }
        let record = Record::new(ports, replay, readings)?;
        match self.block.experiment(&record).filter(|_| replay.importance > 0.0) {
            Some(sweep) if replay.is_sweep => {
                self.experiments.insert(self.ends[0], sweep);
                self.ends = self.ends.map(|end| end + 1);
            }
            run => self.experiments.extend(run),
        }
        self.experiments.extend(record.stability(ports));
        self.records.push(record);
        Ok(())
    }

    fn workshop(&self) -> Workshop<'_> {
        let (all, [sweeps, brief]) = (&self.experiments[..], self.ends);
        Workshop {
            sweeps: &all[..sweeps],
            responses: &all[sweeps..brief],
            brief: &all[..brief],
            all,
            budget: BUDGET,
            progress: self.progress,
        }
    }

    fn grow(&mut self, for_effects: f64, for_thresholds: f64) {
        self.progress.status("refining the fit");
        let mut refused = std::mem::take(&mut self.refused);
        let workshop = self.workshop();
        let fit = refine::Fit::new(self.graph.clone(), workshop.all).refined(40);
        let fit = workshop.with_effects(
            fit,
            &|graph, usage| self.block.effects(graph, usage),
            &mut refused,
            for_effects,
        );
        let fit = workshop.with_poles(
            fit,
            &|graph| self.block.paths(graph),
            &self.block.time_constants(),
            for_effects,
        );
        let fit = workshop.finished(fit, for_thresholds);
        (self.graph, self.refused) = (fit.graph, refused);
    }
}

impl<K: Multiport> Fitter<Application> for Learner<'_, K> {
    fn latest(&self) -> Fit {
        Fit::new("MMGSD", network(self.block.ports(), &self.graph, &self.records, K::STARTS_AS_SWEPT))
    }

    fn slimmer(&self, chosen: &Fit, _: bool) -> Box<dyn Slimmer + '_> {
        Box::new(Holds::new(chosen, &HOLDS))
    }

    fn learn(&mut self, lessons: Vec<Lesson<Application>>) -> Result<bool> {
        let before = self.experiments.len();
        lessons.iter().try_for_each(|(case, readings)| self.take(case, readings))?;
        if self.experiments.len() > before {
            self.grow(0.8, 0.85);
        }
        Ok(self.workshop().spent() < 0.85)
    }
}
