//! Refines a graph on its experiments: better numbers, more thresholds where the error is
//! worst, and fewer terms where they do not earn their simulation time.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::experiment::{Experiment, Gather, Usage};
use super::graph::{Graph, Unit};
use super::least_squares::{Gram, NormalEquations};
use super::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};
use super::parameter::{Freedom, Parameter};
use super::program::Program;

/// The share that the cost rises by when a parameter is one step from its first guess. Too faint
/// to bias what the data determine; it holds the rest, such as slopes beyond the last threshold.
const RIDGE: f64 = 3e-5;
/// The same for a step of difference between neighbouring slopes, or of change in a width.
/// Without it maps turn into staircases that fit the training runs and nothing else.
const SMOOTHNESS: f64 = 6e-4;
/// Added to each curvature before damping, so that a parameter with little effect is not
/// thrown far.
const LEAST_CURVATURE: f64 = 1e-5;
/// The most that a logarithmic parameter moves in one iteration.
const LONGEST_STEP: f64 = 1.0;
/// Refinement ends when this many trials together gain less than this share of the cost.
const STALL: (usize, f64) = (15, 0.01);
/// What is left of the stiffness across creases after each successful step.
const CREASE_MEMORY: f64 = 0.8;

/// The highest cliff that is climbed, as a share of the cost.
const HIGHEST_CLIFF: f64 = 0.35;

/// The relative error beyond which an experiment counts by its rms, not by its square.
const SOFTENING: f64 = 0.004;

/// An experiment's share of the cost, and that share's derivative. A run that the graph cannot
/// follow, or cannot follow yet, must not pull it away from those that it can. A softer
/// cost than this lets a poor first guess give up on the hardest runs for good.
fn softened(squares: f64) -> (f64, f64) {
    let root = (squares + SOFTENING * SOFTENING).sqrt();
    (2.0 * SOFTENING * (root - SOFTENING), SOFTENING / root)
}

/// Half the Gauss-Newton curvature of the cost, and half its gradient.
struct Derivatives {
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
}

/// The share that the cost rises by for straying from the first guess.
fn prior(graph: &mut Graph) -> (f64, Derivatives) {
    let drifts = DVector::from_vec(graph.parameters().iter().map(|parameter| parameter.drift).collect());
    let mut curvature = DMatrix::identity(drifts.len(), drifts.len()) * RIDGE;
    for (a, b) in graph.ties() {
        curvature[(a, a)] += SMOOTHNESS;
        if a != b {
            curvature[(b, b)] += SMOOTHNESS;
            curvature[(a, b)] -= SMOOTHNESS;
            curvature[(b, a)] -= SMOOTHNESS;
        }
    }
    let gradient = &curvature * &drifts;
    (gradient.dot(&drifts), Derivatives { curvature, gradient })
}

#[derive(Clone)]
pub struct Fit<'a> {
    pub graph: Graph,
    pub cost: f64,
    /// Each experiment's share of it.
    costs: Vec<f64>,
    pub experiments: &'a [Experiment],
}

impl<'a> Fit<'a> {
    pub fn new(graph: Graph, experiments: &'a [Experiment]) -> Self {
        let program = Program::new(&graph);
        // Gathered in order and then summed, so that the thread count changes nothing.
        let costs: Vec<f64> = experiments
            .par_iter()
            .with_max_len(1)
            .map(|found| softened(found.cost(&program, &mut Gather::default())).0)
            .collect();
        Self::costed(graph, &costs, experiments)
    }

    fn costed(mut graph: Graph, costs: &[f64], experiments: &'a [Experiment]) -> Self {
        let cost = costs.iter().sum::<f64>() * (1.0 + prior(&mut graph).0);
        Self { graph, cost, costs: costs.to_vec(), experiments }
    }

    /// Each experiment's weighted rms error.
    pub fn errors(&self) -> Vec<f64> {
        self.costs.iter().map(|cost| (cost * (1.0 + cost / (2.0 * SOFTENING).powi(2))).sqrt()).collect()
    }

    pub fn with(&self, change: impl FnOnce(&mut Graph)) -> Self {
        let mut graph = self.graph.clone();
        change(&mut graph);
        Self::new(graph, self.experiments)
    }

    /// The fit of `graph`, with the slope and the curvature of its cost.
    fn linearised(mut graph: Graph, experiments: &'a [Experiment]) -> (Self, Derivatives) {
        let program = Program::new(&graph);
        let gather = |experiment: &Experiment| {
            let mut gather =
                Gather { normal: Some(NormalEquations::new(program.columns)), ..Gather::default() };
            let (cost, weight) = softened(experiment.cost(&program, &mut gather));
            Some((cost, (weight, gather.normal?)))
        };
        let (costs, parts): (Vec<f64>, Vec<_>) =
            experiments.par_iter().with_max_len(1).filter_map(gather).unzip();
        let (curvature, gradient) =
            parts.into_iter().fold(NormalEquations::new(program.columns), NormalEquations::merge).finish();
        let (error, (penalty, prior)) = (costs.iter().sum::<f64>(), prior(&mut graph));
        let (curvature, gradient) = (
            curvature * (1.0 + penalty) + prior.curvature * error,
            gradient * (1.0 + penalty) + prior.gradient * error,
        );
        (Self::costed(graph, &costs, experiments), Derivatives { curvature, gradient })
    }

    /// The cost near it, against steps in the graph's parameters.
    pub fn nearby(&self) -> Gram {
        let Derivatives { curvature, gradient } = Self::linearised(self.graph.clone(), self.experiments).1;
        Gram { matrix: curvature, right: -gradient, squares: self.cost }
    }

    /// After at most `trials` runs through the experiments.
    pub fn refined(self, trials: usize) -> Self {
        let (mut fit, derivatives) = Self::linearised(self.graph, self.experiments);
        let is_log = |found: &&mut Parameter| matches!(found.freedom, Freedom::Log | Freedom::Below(_));
        let is_log: Vec<bool> = fit.graph.parameters().iter().map(is_log).collect();
        let mut descent = Descent {
            creases: DMatrix::zeros(is_log.len(), is_log.len()),
            step: DVector::zeros(is_log.len()),
            is_log,
            trials,
            costs: vec![fit.cost],
            best: fit.clone(),
            last_rise: None,
        };
        minimise(&mut descent, (fit, derivatives));
        descent.best
    }

    /// How the records exercise each unit, in the graph's order.
    pub fn usage(&self) -> Vec<Usage> {
        let program = Program::new(&self.graph);
        let mut gather =
            Gather { usage: Some(vec![Usage::default(); 1 + self.graph.units.len()]), ..Gather::default() };
        for experiment in self.experiments {
            experiment.cost(&program, &mut gather);
        }
        gather.usage.unwrap_or_default().split_off(1)
    }

    /// Give each bent map one more threshold, in the segment where most error arises.
    pub fn with_more_thresholds(&self) -> Self {
        let usage = self.usage();
        self.with(|graph| {
            for ((_, unit), Usage { blame: tally, .. }) in graph.units.iter_mut().zip(&usage) {
                let Unit::Map { shape, .. } = unit else { continue };
                let free = (0..tally.len()).filter(|&segment| shape.can_split(segment));
                if let Some(worst) = free.max_by(|&a, &b| tally[a].total_cmp(&tally[b])) {
                    shape.split(worst);
                }
            }
        })
    }

    /// Without each [stair](super::shape::Shape::stairs) that takes less than `allowance` from the cost.
    pub fn without_stairs(mut self, allowance: f64) -> Self {
        for name in self.graph.nonlinear() {
            let Unit::Map { shape, .. } = self.graph.unit(name) else { continue };
            // From the outside in, so that the places of those that are left do not change.
            for (side, piece) in shape.stairs().into_iter().rev() {
                let mut trial = self.with(|graph| graph.shape(name).join_outward(side, piece));
                if trial.cost > self.cost + allowance && trial.cost < 2.0 * self.cost {
                    trial = trial.refined(4);
                }
                if trial.cost <= self.cost + allowance {
                    self = trial;
                }
            }
        }
        self
    }

    /// Drop optional terms, the least useful first, while each raises the cost by less than
    /// `allowance`. The others make up for it (Hassibi and Stork's optimal brain surgeon).
    pub fn pruned(mut self, allowance: f64) -> Self {
        'terms: loop {
            let mut curvature = Self::linearised(self.graph.clone(), self.experiments).1.curvature;
            (0..curvature.nrows())
                .for_each(|k| curvature[(k, k)] = curvature[(k, k)] * (1.0 + 1e-7) + 0.1 * allowance);
            let Some(inverse) = curvature.cholesky().map(|factors| factors.inverse()) else { return self };
            let parameters =
                self.graph.parameters().into_iter().enumerate().filter(|(_, found)| found.optional);
            let mut candidates: Vec<_> = parameters
                .map(|(k, found)| (k, -found.value / found.rate()))
                .map(|(k, step)| (step * step / inverse[(k, k)], k, step))
                .collect();
            candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
            for &(_, k, step) in candidates.iter().take_while(|candidate| candidate.0 < allowance) {
                let mut graph =
                    self.graph.advanced((inverse.column(k) * (step / inverse[(k, k)])).as_slice());
                *graph.parameters()[k] = Parameter::fixed(0.0);
                graph.tidy();
                let mut trial = Self::new(graph, self.experiments);
                if trial.cost > self.cost + allowance && trial.cost < 2.0 * self.cost {
                    trial = trial.refined(4);
                }
                if trial.cost <= self.cost + allowance {
                    self = trial;
                    continue 'terms;
                }
                self.graph.parameters()[k].optional = false;
            }
            return self;
        }
    }
}

/// The way down a graph's cost, which has creases: while the output is clipped, all samples sit at one
/// point of a map, and they cross a threshold together. Plain damping shrinks every step to nothing at
/// such a crease. So where the gradient turns more than the curvature foretold, the difference is
/// remembered as stiffness across the crease, and later steps run along it.
///
/// It also has cliffs, where one run's solution jumps, or an operating point passes a threshold.
/// A rise that a shorter step does not shrink is such a cliff, and a small one is climbed.
struct Descent<'a> {
    is_log: Vec<bool>,
    creases: DMatrix<f64>,
    /// To the last trial.
    step: DVector<f64>,
    trials: usize,
    /// The least cost so far, at the start and after each trial.
    costs: Vec<f64>,
    best: Fit<'a>,
    /// The run whose cost rose most in the last trial, and by how much, if that was refused.
    last_rise: Option<(usize, f64)>,
}

impl<'a> Objective for Descent<'a> {
    type Point = (Fit<'a>, Derivatives);
    const DAMPING: Damping = Damping { first: 1e-2, bounds: (1e-6, 1e4), ease: 3.0, stiffen: 5.0 };

    fn quadratic(&mut self, (fit, here): &mut Self::Point) -> Option<Quadratic> {
        let gram =
            Gram { matrix: &here.curvature + &self.creases, right: -&here.gradient, squares: fit.cost };
        let stiffness = (1e-3 * here.curvature.diagonal()).add_scalar(LEAST_CURVATURE.max(fit.cost));
        Some(Quadratic { stiffness, ..Quadratic::of_step(gram, 0.0) })
    }

    fn trial(&mut self, (fit, _): &Self::Point, damped: Gram) -> Option<Self::Point> {
        self.step = damped.matrix.cholesky()?.solve(&damped.right);
        let is_modest =
            self.step.iter().zip(&self.is_log).all(|(step, &is_log)| !is_log || step.abs() <= LONGEST_STEP);
        is_modest.then(|| Fit::linearised(fit.graph.advanced(self.step.as_slice()), fit.experiments))
    }

    fn judge(&mut self, (fit, here): &Self::Point, (trial, there): &Self::Point) -> Outcome {
        let surprise = &there.gradient - &here.gradient - (&here.curvature + &self.creases) * &self.step;
        let along = surprise.dot(&self.step);
        let rises = trial.costs.iter().zip(&fit.costs).map(|(after, before)| after - before).enumerate();
        let (run, rise) = rises.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let is_cliff = trial.cost > fit.cost
            && self.last_rise.is_some_and(|(same, before)| same == run && rise > 0.6 * before)
            && trial.costs.iter().sum::<f64>() - rise < fit.costs.iter().sum::<f64>()
            && trial.cost < (1.0 + HIGHEST_CLIFF) * self.best.cost;
        let is_crease =
            !is_cliff && trial.cost < 2.0 * fit.cost && along > 0.5 * here.gradient.dot(&self.step).abs();
        if is_crease {
            self.creases.ger(1.0 / along, &surprise, &surprise, 1.0);
        }
        if trial.cost < self.best.cost {
            self.best = trial.clone();
        }
        self.costs.push(self.best.cost);
        if trial.cost < fit.cost || is_cliff {
            self.creases *= CREASE_MEMORY;
            self.last_rise = None;
            return Outcome::Taken;
        }
        self.last_rise = Some((run, rise));
        if is_crease { Outcome::Crease } else { Outcome::Refused }
    }

    fn is_done(&self, _: f64) -> bool {
        let earlier = self.costs.len().checked_sub(1 + STALL.0).map(|k| self.costs[k]);
        self.costs.len() > self.trials || earlier.is_some_and(|cost| cost < self.best.cost * (1.0 + STALL.1))
    }
}
