//! Fits a block to its training runs, and learns from the random circuits that it misses.

use super::amplifier::{Extremes, Fringes, Inputs};
use super::board::{Application, Purpose};
use super::growth::{Trials, Workshop};
use super::kind::Multiport;
use super::network::network;
use super::record::Record;
use super::slim::{Design, Slimming};
use super::training::Training;
use crate::bench::Readings;
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::pipeline::{Effort, Fit, Fitter, Lesson, Searcher, Slimmer};
use crate::solve::Network;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::refine;

/// The groups in which the experiments are kept, in their order.
#[derive(Clone, Copy)]
enum Group {
    Sweeps,
    Responses,
    Transients,
    Later,
}

pub struct Learner<'a, K> {
    block: &'a K,
    progress: &'a dyn Progress,
    budget: u64,
    records: Vec<Record>,
    experiments: Vec<Experiment>,
    /// Where each group of the experiments ends.
    ends: [usize; 4],
    /// Each joins the experiments once the graph fails it.
    stabilities: Vec<Experiment>,
    extremes: Option<Extremes<'a>>,
    design: Design,
    trials: Trials,
    /// Each fit so far.
    versions: Vec<(Fit, Design)>,
}

impl<'a, K: Multiport> Learner<'a, K> {
    /// One that holds the training, and has no graph yet.
    pub fn unfitted(block: &'a K, training: &'a Training, searcher: &'a Searcher) -> Result<Self> {
        let [quick, kit, large] = K::TUNING.budgets;
        let mut learner = Self {
            block,
            progress: searcher.tools.progress,
            budget: match searcher.effort {
                Effort::Quick => quick,
                Effort::Kit => kit,
                Effort::Large | Effort::Huge => large,
            },
            records: Vec::new(),
            experiments: Vec::new(),
            ends: [0; 4],
            stabilities: block.stabilities(),
            extremes: training.survey.as_ref().map(Extremes::new),
            design: Design {
                graph: Graph::new(Vec::new(), Vec::new()),
                fringes: Fringes::default(),
                couples: true,
            },
            trials: Trials::default(),
            versions: Vec::new(),
        };
        training.lessons.iter().try_for_each(|(case, readings)| learner.take(case, readings))?;
        Ok(learner)
    }

    pub fn fitted(mut self) -> Self {
        self.progress.status("fitting a first model");
        self.design.graph = self.block.first_graph(&self.workshop(), &self.records);
        self.grow(0);
        if let Some(extremes) = &self.extremes {
            self.progress.status("fitting the start-up");
            self.design.fringes = extremes.fitted(&self.design.graph);
        }
        self.keep_version();
        self
    }

    fn add(&mut self, group: Group, experiment: Experiment) {
        self.experiments.insert(self.ends[group as usize], experiment);
        self.ends[group as usize..].iter_mut().for_each(|end| *end += 1);
    }

    fn take(&mut self, case: &Application, readings: &Readings) -> Result<()> {
        let (Some(replay), ports) = (&case.replay, self.block.ports()) else { return Ok(()) };
        let group = |usual| if replay.is_later { Group::Later } else { usual };
        if !readings.spectra.is_empty() {
            self.add(group(Group::Responses), self.block.response(ports, replay, readings)?);
            return Ok(());
        }
        let record = Record::new(ports, replay, readings)?;
        if let Some(extremes) = &mut self.extremes {
            if matches!(replay.purpose, Purpose::Inversion(_) | Purpose::PastRange(_) | Purpose::PowerUp) {
                extremes.take(ports, &record);
                return Ok(());
            }
            if replay.is_later && extremes.survey.is_clamped(&record) {
                return Ok(());
            }
        }
        if let Some(run) = self.block.experiment(&record).filter(|_| replay.importance > 0.0) {
            self.add(group(if replay.is_sweep { Group::Sweeps } else { Group::Transients }), run);
        }
        record.stability(ports).into_iter().for_each(|test| self.add(Group::Transients, test));
        self.records.push(record);
        Ok(())
    }

    fn workshop(&self) -> Workshop<'_> {
        let (all, [sweeps, brief, early, _]) = (&self.experiments[..], self.ends);
        Workshop {
            sweeps: &all[..sweeps],
            responses: &all[sweeps..brief],
            brief: &all[..brief],
            early: &all[..early],
            all,
            tuning: K::TUNING,
            budget: self.budget,
            progress: self.progress,
        }
    }

    /// Refine, and add the effects, poles and thresholds that pay. The first fit is round 0, and any later one round 1.
    fn grow(&mut self, round: usize) {
        self.progress.status("refining the fit");
        let (mut trials, block) = (std::mem::take(&mut self.trials), self.block);
        let (workshop, known, until) = (self.workshop(), trials.kept.len(), K::TUNING.for_effects[round]);
        let mut fit = refine::Fit::new(self.design.graph.clone(), workshop.all).refined(40);
        fit = workshop.with_effects(fit, &|graph, usage| block.effects(graph, usage), &mut trials, until);
        if !block.time_constants().is_empty() {
            fit = workshop.with_poles(fit, &|graph| block.paths(graph), &block.time_constants(), until);
        }
        if round == 0 || trials.kept.len() > known {
            fit = workshop.straightened(fit);
        }
        let graph = workshop.finished(fit, K::TUNING.for_thresholds[round]).graph;
        (self.design.graph, self.trials) = (graph, trials);
        self.stabilise();
    }

    fn stabilise(&mut self) {
        loop {
            let graph = &self.design.graph;
            let fails = |test: &mut Experiment| {
                refine::Fit::new(graph.clone(), std::slice::from_ref(test)).cost > 0.0
            };
            let failed: Vec<_> = self.stabilities.extract_if(.., fails).collect();
            if failed.is_empty() {
                return;
            }
            self.progress.status("stabilising the model");
            failed.into_iter().for_each(|test| self.add(Group::Later, test));
            self.design.graph =
                refine::Fit::new(self.design.graph.clone(), &self.experiments).refined(30).graph;
        }
    }

    pub fn network(&self, design: &Design) -> Network {
        let ports = self.block.ports();
        let graph = self.extremes.as_ref().map(|extremes| extremes.added_to(&design.graph, &design.fringes));
        let inputs = self.extremes.as_ref().map(|extremes| Inputs {
            ports,
            survey: extremes.survey,
            responses: design.couples.then(|| self.workshop().responses),
        });
        network(
            ports,
            graph.as_ref().unwrap_or(&design.graph),
            &self.records,
            K::STARTS_AS_SWEPT,
            inputs.as_ref(),
        )
    }

    fn keep_version(&mut self) {
        self.versions.push((Fit::new(K::METHOD, self.network(&self.design)), self.design.clone()));
    }
}

impl<K: Multiport> Fitter<Application> for Learner<'_, K> {
    fn latest(&self) -> Fit {
        self.versions[self.versions.len() - 1].0.clone()
    }

    fn slimmer(&self, chosen: &Fit) -> Box<dyn Slimmer + '_> {
        let version = self.versions.iter().find(|version| version.0.network == chosen.network);
        let design = version.map_or(&self.design, |version| &version.1);
        let wire = Box::new(|design: &Design| Fit::new(K::METHOD, self.network(design)));
        let experiments = self.experiments.iter().chain(&self.stabilities);
        Box::new(Slimming::new(
            self.block.ports(),
            (design, wire),
            experiments,
            self.block.reductions(),
            &self.trials,
        ))
    }

    fn learn(&mut self, lessons: Vec<Lesson<Application>>) -> Result<bool> {
        let power_ups = |own: &Self| own.extremes.as_ref().map_or(0, Extremes::power_up_count);
        let before = (self.experiments.len(), power_ups(self));
        for lesson in &lessons {
            let taught = if lesson.0.stand_ins.is_empty() {
                std::slice::from_ref(lesson)
            } else {
                &lesson.0.stand_ins
            };
            taught.iter().try_for_each(|(case, readings)| self.take(case, readings))?;
        }
        if self.experiments.len() > before.0 {
            self.grow(1);
        }
        if let Some(extremes) = self.extremes.as_ref().filter(|own| own.power_up_count() > before.1) {
            self.progress.status("fitting the start-up");
            self.design.fringes = extremes.with_startup(&self.design.graph, self.design.fringes.clone());
        }
        self.keep_version();
        Ok(self.workshop().spent() < K::TUNING.for_lessons)
    }
}
