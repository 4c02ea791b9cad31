//! Which instances keep their models: the outermost that have one, less those to blame for an error at the probes.

use std::collections::{BTreeMap, BTreeSet};

use super::fast::{self, Fast, Plan};
use super::models::{self, Made};
use super::runs::{Runs, Trial};
use super::survey::Survey;
use super::{Request, Site};
use crate::common::error::Result;
use crate::common::parallel;
use crate::pipeline::verify::Speed;

/// Half of some instances is to blame alone if its error is this many times the other half's.
const CLEARLY: f64 = 2.0;

pub struct Choice<'a> {
    pub survey: Survey,
    pub models: BTreeMap<usize, Made>,
    pub plan: Plan,
    has_klu_failed: bool,
    /// The groups whose whole models have been tried.
    refitted: BTreeSet<usize>,
    request: &'a Request<'a>,
    site: &'a Site<'a>,
    runs: &'a Runs<'a>,
}

impl<'a> Choice<'a> {
    /// Compiles the outermost blocks, and then those within any that got no model.
    pub fn new(survey: Survey, runs: &'a Runs, request: &'a Request, site: &'a Site) -> Result<Self> {
        let mut choice = Self {
            survey,
            models: BTreeMap::new(),
            plan: Plan::new(),
            has_klu_failed: false,
            refitted: BTreeSet::new(),
            request,
            site,
            runs,
        };
        loop {
            let (groups, left) = (&choice.survey.groups, &choice.survey.left);
            let all = groups
                .iter()
                .enumerate()
                .flat_map(|(at, group)| group.instances.iter().map(move |&index| (index, at)));
            let all: Plan = all.filter(|entry| !left.contains_key(&entry.0)).collect();
            choice.plan = all.clone();
            choice
                .plan
                .retain(|&index, _| site.deck.lineage(index).skip(1).all(|above| !all.contains_key(&above)));
            let mut wanted = choice.in_use();
            wanted.retain(|at| !choice.models.contains_key(at));
            if wanted.is_empty() {
                return Ok(choice);
            }
            wanted.sort_by_key(|&at| std::cmp::Reverse(groups[at].circuit.size));
            // A lean model has no noise, and knows one supply.
            let has_noise = site.deck.asks_for("noise");
            let jobs: Vec<_> =
                wanted.iter().map(|&at| (&groups[at], has_noise || groups[at].is_powered_up)).collect();
            for (&at, made) in wanted.iter().zip(models::make(&jobs, request, site)?) {
                match made {
                    Ok(made) => drop(choice.models.insert(at, made)),
                    Err(reason) => choice.leave(&choice.survey.groups[at].instances.clone(), &reason),
                }
            }
        }
    }

    pub fn in_use(&self) -> Vec<usize> {
        (0..self.survey.groups.len()).filter(|at| self.plan.values().any(|group| group == at)).collect()
    }

    pub fn instances_of(&self, group: usize) -> Vec<usize> {
        self.plan.iter().filter(|entry| *entry.1 == group).map(|entry| *entry.0).collect()
    }

    fn leave(&mut self, instances: &[usize], reason: &str) {
        self.plan.retain(|index, _| !instances.contains(index));
        self.survey.left.extend(instances.iter().map(|&index| (index, reason.to_owned())));
    }

    pub fn uses_klu(&self) -> bool {
        !self.has_klu_failed && fast::suits_klu(self.site.ngspice().version, self.plan.len(), self.site.deck)
    }

    fn write(&self, plan: &Plan) -> Result<Fast> {
        fast::write(plan, self.uses_klu(), (&self.survey.groups, &self.models), self.request, self.site)
    }

    /// The deck with models for only these instances, for each such set.
    fn alone(&self, sets: &[Vec<usize>]) -> Result<Vec<Trial>> {
        parallel::each(self.site.tools.ngspice.jobs, sets.len(), |at| {
            self.write(&sets[at].iter().map(|index| (*index, self.plan[index])).collect())?
                .run(self.runs, self.site)
        })
    }

    /// Each group in use, and how the deck does with only its model.
    fn each_alone(&self) -> Result<Vec<(usize, Trial)>> {
        let groups = self.in_use();
        let trials = self.alone(&groups.iter().map(|&at| self.instances_of(at)).collect::<Vec<_>>())?;
        Ok(groups.into_iter().zip(trials).collect())
    }

    /// Refit the model that is most to blame, or else leave the worse of its instances as transistors.
    fn mend(&mut self) -> Result<()> {
        let worst = self.each_alone()?.into_iter().max_by(|a, b| a.1.error().total_cmp(&b.1.error()));
        let Some((at, mut trial)) = worst else { return Ok(()) };
        if self.models[&at].model.origin.lean.is_some() && self.refitted.insert(at) {
            let name = &self.survey.groups[at].circuit.name;
            self.site
                .tools
                .progress
                .note(&format!("the lean model of {name} is most to blame; trying the full one"));
            let whole = models::make(&[(&self.survey.groups[at], true)], self.request, self.site)?.remove(0);
            self.models.extend(whole.ok().map(|made| (at, made)));
            return Ok(());
        }
        let mut suspects = self.instances_of(at);
        while suspects.len() > 1 {
            let (first, second) = suspects.split_at(suspects.len() / 2);
            let halves = [first.to_vec(), second.to_vec()];
            let mut trials = self.alone(&halves)?;
            let worse = usize::from(trials[1].error() > trials[0].error());
            (suspects, trial) = (halves[worse].clone(), trials.remove(worse));
            if trial.error() <= CLEARLY * trials[0].error() {
                break;
            }
        }
        let reason = format!("with its model alone, {}", trial.complaint());
        self.leave(&suspects, &reason);
        Ok(())
    }

    /// The fast deck, and its trial unless it has no model.
    pub fn settle(&mut self) -> Result<(Fast, Option<Trial>)> {
        let progress = self.site.tools.progress;
        loop {
            let fast = self.write(&self.plan)?;
            if self.plan.is_empty() {
                return Ok((fast, None));
            }
            progress.status(&format!(
                "checking the deck with its models; at most about {:.0} s left",
                self.runs.seconds()
            ));
            let trial = fast.run(self.runs, self.site)?;
            if self.uses_klu() && !trial.error().is_finite() {
                self.has_klu_failed = true;
            } else if trial.error() > self.request.max_error {
                progress
                    .note(&format!("with the models, {}; finding the instances to blame", trial.complaint()));
                self.mend()?;
            } else if self.runs.seconds() < Speed::LEAST_GAIN * trial.seconds {
                let slowest =
                    self.each_alone()?.into_iter().max_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds));
                let instances = slowest.map_or(Vec::new(), |(at, _)| self.instances_of(at));
                self.leave(&instances, "with its model, this deck is no faster");
            } else {
                return Ok((fast, Some(trial)));
            }
        }
    }
}
