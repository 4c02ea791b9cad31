//! Makes an op amp's savings, and fits what is left again.

use super::savings::{SAVINGS, Step};
use super::{Design, Fitter};
use crate::common::units::round_to;
use crate::pipeline::{self, Saving, Slimmer, coarsen};
use crate::solve::Element;
use crate::solve::experiment::{Data, Experiment};
use crate::solve::refine::Fit;

/// A training run that the whole model misses may be missed by this many times as much.
const NO_WORSE: f64 = 1.3;
/// A small term adds no more than this share to the cost by going.
const SMALL: f64 = 0.2;
/// The trials of each new fit.
const TRIALS: usize = 14;
/// The input of the graph that is the supply over the nominal one.
const EXCESS: usize = 2;

#[derive(Clone)]
struct Slim {
    design: Design,
    steps: Vec<Step>,
}

pub struct Slimming<'a> {
    fitter: &'a Fitter<'a>,
    method: String,
    /// Those on the nominal supply come first.
    experiments: Vec<Experiment>,
    nominal: usize,
    /// The whole model's error in each.
    errors: Vec<f64>,
    kept: Slim,
    tried: Slim,
}

impl<'a> Slimming<'a> {
    pub fn new(fitter: &'a Fitter<'a>, design: &Design, method: &str) -> Self {
        let is_nominal = |experiment: &Experiment| match &experiment.data {
            Data::Record { inputs, .. } => inputs.iter().all(|sample| sample[EXCESS] == 0.0),
            _ => true,
        };
        let all = fitter.experiments.iter().chain(&fitter.stabilities);
        let (mut experiments, others): (Vec<_>, Vec<_>) =
            all.map(|own| Experiment::new(own.closure.clone(), own.data.clone())).partition(is_nominal);
        let nominal = experiments.len();
        experiments.extend(others);
        let errors = Fit::new(design.graph.clone(), &experiments).errors();
        let kept = Slim { design: design.clone(), steps: Vec::new() };
        Self { fitter, method: method.to_owned(), experiments, nominal, errors, tried: kept.clone(), kept }
    }

    /// Make a step on the design, if it is one of those.
    fn redesign(&mut self, step: Step, allowed: f64) -> Option<()> {
        let Slim { design, steps } = &mut self.tried;
        let is_fixed = steps.iter().any(|step| matches!(step, Step::FixSupply));
        let experiments = &self.experiments[..if is_fixed { self.nominal } else { self.experiments.len() }];
        let fit = match step {
            Step::NoFading => return std::mem::take(&mut design.fadings).first().map(drop),
            Step::NoStartup => return design.startup.take().map(drop),
            Step::NoInversion => return std::mem::take(&mut design.inverts).then_some(()),
            Step::PlainCapacitors => return std::mem::take(&mut design.couples).then_some(()),
            Step::Unplug(_) | Step::PlainSupply | Step::Coarsen => return Some(()),
            Step::FixSupply if design.startup.is_some() => return None,
            Step::Prune => {
                let fit = Fit::new(design.graph.clone(), experiments);
                let allowance = SMALL * fit.cost;
                let mut pruned = fit.pruned(allowance);
                (pruned.graph.parameters().len() < design.graph.parameters().len()).then_some(pruned)?
            }
            _ => step.change(&mut design.graph).then(|| Fit::new(design.graph.clone(), experiments))?,
        };
        let fit = fit.refined(TRIALS);
        let holds = |(own, whole): (f64, &f64)| own <= (allowed / 100.0).max(NO_WORSE * whole);
        fit.errors().into_iter().zip(&self.errors).all(holds).then(|| design.graph = fit.graph)
    }

    fn fit(&self, Slim { design, steps }: &Slim) -> pipeline::Fit {
        let (part, mut fit) =
            (self.fitter.part, pipeline::Fit::new(&self.method, self.fitter.network(design)));
        for step in steps {
            let branches = &mut fit.network.branches;
            match step {
                Step::Unplug(ends) => {
                    branches.retain(|branch| !ends.iter().any(|end| branch.name.ends_with(end)))
                }
                Step::PlainSupply => {
                    let ohms = round_to(part.harness.span() / part.quiescent_current.max(1e-12), 4);
                    let supplies = branches.iter_mut().filter(|branch| branch.name == "supply");
                    supplies.for_each(|branch| branch.element = Element::Ohms(ohms));
                }
                Step::Coarsen => coarsen(&mut fit),
                _ => {}
            }
        }
        fit.network.trim();
        fit
    }
}

impl Slimmer for Slimming<'_> {
    fn savings(&self) -> Vec<Saving> {
        SAVINGS.iter().map(|entry| entry.0).collect()
    }

    fn with(&mut self, saving: usize, allowed: f64) -> Option<pipeline::Fit> {
        let (Saving { name, .. }, step) = SAVINGS[saving];
        self.fitter.progress.status(&format!("trying it without {name}"));
        self.tried = self.kept.clone();
        self.tried.steps.push(step);
        self.redesign(step, allowed).map(|()| self.fit(&self.tried))
    }

    fn keep(&mut self) {
        self.kept = self.tried.clone();
    }
}
