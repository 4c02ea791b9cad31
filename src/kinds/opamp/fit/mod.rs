//! An op amp's first graph: a linear model from its frequency responses, and then its limits.

mod experiments;

use std::f64::consts::TAU;

use rayon::prelude::*;

pub use experiments::{open_loop_response, stabilities};

use crate::common::trace::{Trace, bounds};
use crate::kinds::multiport::amplifier::effects::{add_moving_clamp, bend_output_capacitance};
use crate::kinds::multiport::amplifier::structure::{self, Compensation};
use crate::kinds::multiport::amplifier::{Scales, class_b};
use crate::kinds::multiport::growth::{PRICE, Tuning, Workshop, best};
use crate::kinds::multiport::output_stage::conductance_along_swing;
use crate::kinds::multiport::ports::Ports;
use crate::solve::experiment::{Data, Experiment};
use crate::solve::graph::Graph;
use crate::solve::refine::Fit;

/// An op amp is held to closer errors than other kinds, in more runs.
pub const TUNING: Tuning = Tuning {
    budgets: [21_000_000_000, 55_000_000_000, 40_000_000_000],
    for_effects: [0.75; 2],
    for_thresholds: [f64::INFINITY; 2],
    for_lessons: 1.0,
    good_enough: [3.4e-6, 0.0],
    effect_price: (0.05, 1),
    threshold_price: (0.03, 2.4e-6),
    threshold_rounds: 1,
    idle: 0.01,
    optional_bends: &["inner_drive", "inner_output", "inner_leak", "drive", "windup"],
};
/// The cost of responses that are matched well enough.
const RESPONDS_WELL: f64 = 1e-5;
/// A response that the usual poles leave with this weighted error calls for others.
const RESPONDS_POORLY: f64 = 0.005;
/// Those are first tried at these powers of ten times the loop's time constant, until this share of the budget is spent.
const POLE_DECADES: [i32; 7] = [-1, 0, 1, 2, 3, 4, 5];
const FOR_POLES: f64 = 0.15;
/// A linear model with one more state must cost this many times less.
const STATE_COST: f64 = 1.4;
/// A first guess that costs this many times what the best does is not refined.
const HOPELESS: f64 = 12.0;

pub fn first_graph(ports: &Ports, scales: &Scales, workshop: &Workshop) -> Graph {
    workshop.progress.status("fitting the linear model");
    let mut guesses = with_limits(linear_models(ports, scales, workshop), scales);
    if class_b::is_likely(scales) {
        let is_plain = |graph: &Graph| !graph.has("inner") && !graph.has("shunt");
        let mut graph =
            linear_model(Compensation::Buffered, ports, scales, workshop.responses, is_plain).graph;
        structure::add_limits(&mut graph, Compensation::Buffered, scales);
        class_b::add_gap(&mut graph, scales);
        guesses.push(graph);
    }
    workshop.progress.status("fitting the limits");
    // No guess can be told from another while all of them miss the largest effect.
    let varies = output_varies(scales, workshop.all);
    for graph in guesses.iter_mut().filter(|_| varies) {
        bend_output_capacitance(graph, scales);
        conductance_along_swing(graph, "", &scales.stretches).into_iter().for_each(|bent| *graph = bent.1);
    }
    let experiments = if varies { workshop.all } else { workshop.early };
    let mut fits: Vec<_> = guesses.into_iter().map(|graph| Fit::new(graph, experiments)).collect();
    let least = fits.iter().map(|fit| fit.cost).fold(f64::INFINITY, f64::min);
    fits.retain(|fit| fit.cost <= HOPELESS * least);
    for (trials, survivors) in [(12, 3), (20, 1), (30, 1)] {
        fits = best(fits.into_iter().map(|fit| fit.graph).collect(), experiments, trials, survivors);
    }
    // A clamp that follows the supply mends only the runs on other supplies, so it is not weighed against the whole cost.
    let (plain, mut clamped) = (fits.remove(0), None);
    let mut graph = plain.graph.clone();
    if add_moving_clamp(&mut graph, scales) {
        clamped = Some(Fit::new(graph, experiments).refined(10))
            .filter(|trial| plain.cost - trial.cost > PRICE / 2.0);
    }
    clamped.unwrap_or(plain).graph
}

/// Whether the output's impedance near the crossover changes severalfold along its swing.
fn output_varies(scales: &Scales, experiments: &[Experiment]) -> bool {
    let impedance = |experiment: &Experiment| match &experiment.data {
        Data::Response { bias: Some(_), excitation, points, .. } if excitation.last() != Some(&0.0) => {
            let sizes: Trace = points.iter().map(|point| (point.0, point.1.norm())).collect();
            (!points.is_empty()).then(|| sizes.at(1.0 / (TAU * scales.time_constant)))
        }
        _ => None,
    };
    let (least, most) = bounds(experiments.iter().filter_map(impedance));
    most > 5.0 * least
}

/// Each linear model with its first limits; a Miller stage with each guess at a push-pull output; and a weak drive also
/// with no bound on its inner node.
fn with_limits(starts: Vec<(Compensation, Graph)>, scales: &Scales) -> Vec<Graph> {
    let mut guesses = Vec::new();
    for (compensation, mut graph) in starts {
        structure::add_limits(&mut graph, compensation, scales);
        if graph.has("inner") && compensation == Compensation::Miller {
            for side in 0..2 {
                let mut handed = graph.clone();
                structure::hand_to_inner_stage(&mut handed, scales, side);
                guesses.push(handed);
            }
        }
        if compensation != Compensation::Load && structure::may_be_unbounded(&graph, scales) {
            let mut unbounded = graph.clone();
            structure::unbound_drive(&mut unbounded, scales);
            guesses.push(unbounded);
        }
        guesses.push(graph);
    }
    guesses
}

/// For each way of compensating an op amp, the smallest linear model that matches the responses.
fn linear_models(ports: &Ports, scales: &Scales, workshop: &Workshop) -> Vec<(Compensation, Graph)> {
    let fit = |&compensation: &Compensation| {
        (compensation, linear_model(compensation, ports, scales, workshop.responses, |_| true))
    };
    let mut fits: Vec<_> = Compensation::ALL.par_iter().map(fit).collect();
    if fits.iter().all(|fit| fit.1.errors().iter().any(|&error| error > RESPONDS_POORLY)) {
        for (compensation, fit) in &mut fits {
            let plain =
                Fit::new(structure::linear(*compensation, ports, scales), workshop.responses).refined(60);
            let grown = [plain.graph, fit.graph.clone()].map(|graph| with_any_poles(graph, scales, workshop));
            let rank =
                |own: &Fit| own.cost.max(RESPONDS_WELL) * STATE_COST.powi(own.graph.state_count() as i32);
            *fit = grown
                .into_iter()
                .chain([fit.clone()])
                .min_by(|a, b| rank(a).total_cmp(&rank(b)))
                .expect("there are three");
        }
    }
    let least = fits.iter().map(|fit| fit.1.cost).fold(f64::INFINITY, f64::min).max(RESPONDS_WELL);
    fits.into_iter()
        .filter(|fit| fit.1.cost <= 10.0 * least)
        .map(|(compensation, fit)| (compensation, fit.graph))
        .collect()
}

/// With poles wherever they pay, for an amplifier that has more of them than transistors usually give. A vendor's
/// macromodel builds its output impedance and its common-mode gain of several poles and zeros, decades apart.
fn with_any_poles<'a>(graph: Graph, scales: &Scales, workshop: &Workshop<'a>) -> Fit<'a> {
    let (graph, paths) = structure::with_paths(graph);
    let seconds = POLE_DECADES.map(|decade| scales.time_constant * 10f64.powi(decade));
    workshop.with_poles(Fit::new(graph, workshop.responses), &|_| paths.clone(), &seconds, FOR_POLES)
}

/// The smallest one for a way of compensating it, among those that are allowed.
fn linear_model<'a>(
    compensation: Compensation,
    ports: &Ports,
    scales: &Scales,
    responses: &'a [Experiment],
    is_allowed: impl Fn(&Graph) -> bool,
) -> Fit<'a> {
    let mut chosen = Fit::new(structure::linear(compensation, ports, scales), responses).refined(60);
    for _ in 0..if compensation == Compensation::Load { 4 } else { 3 } {
        if chosen.cost < RESPONDS_WELL {
            break;
        }
        let grown = structure::with_another_pole(&chosen.graph, scales);
        let rank = |fit: &Fit| {
            let is_usual = fit.graph.has(compensation.usual_pole());
            fit.cost.max(RESPONDS_WELL) * if is_usual { 0.6 } else { 1.0 }
        };
        let fits = grown.into_iter().filter(&is_allowed).map(|graph| Fit::new(graph, responses).refined(120));
        let Some(richer) = fits.min_by(|a, b| rank(a).total_cmp(&rank(b))) else { break };
        if richer.cost > 0.6 * chosen.cost {
            break;
        }
        chosen = richer;
    }
    chosen
}
