//! How many poles: they are added where the error is, until that meets the goal or stops falling, and then thinned out.

use super::Options;
use super::problem::{Fit, Problem};
use super::pruning::needed;
use crate::common::progress::Progress;
use crate::solve::poles::{Section, order};

/// Each step adds this share of the poles that there are; twice as many while the error is above [`ROUGH`].
const GROWTH: f64 = 0.25;
/// With more than this share of the data's spread as its error, a model has not caught the response at all, as when a long delay needs many more poles.
const ROUGH: f64 = 0.2;
/// Fits are compared by their error times this power of their cost in a simulator. That cost is their states, and
/// this many more for the deck around them, so a small model's poles are nearly free.
const PARSIMONY: f64 = 0.9;
const SURROUNDINGS: usize = 70;
/// A step that leaves more than this share of the error has failed.
const WORTHWHILE: f64 = 0.92;
/// The search ends after this many failures in a row: with the error near the noise, and with it well above.
const PATIENCE: (usize, usize) = (1, 2);
const NEAR_NOISE: f64 = 1.3;
/// From this order on, a step that takes away half the error is followed by more rounds, which cost less than more poles.
const LARGE: usize = 64;
/// Rounds of vector fitting in each step, and Gauss-Newton steps on the result.
const ROUNDS: usize = 2;
pub const POLISH: usize = 6;
/// Sections are first taken away at this multiple of their price, since the other poles then move to make up for them.
const BOLD: f64 = 5.0;

/// The share of the data's numbers that the unknowns of this order take up.
fn spent(problem: &Problem, order: usize) -> f64 {
    (order as f64 * (1.0 + 1.0 / problem.entries.len() as f64) + 1.0) / (2 * problem.rows) as f64
}

/// The error to be expected on fresh data: generalised cross-validation (Craven and Wahba).
fn expected(problem: &Problem, fit: &Fit) -> f64 {
    fit.error / (1.0 - spent(problem, order(&fit.sections))).max(1e-3)
}

fn states(problem: &Problem, fit: &Fit) -> usize {
    problem.form.inputs() * order(&fit.sections)
}

/// What fits are compared by. An error below the goal earns nothing.
fn merit(problem: &Problem, fit: &Fit, goal: f64) -> f64 {
    expected(problem, fit).max(goal) * ((states(problem, fit) + SURROUNDINGS) as f64).powf(PARSIMONY)
}

/// The share of the squared error that all of a fit's states are worth. Each unknown takes its share even from pure noise.
pub fn price(problem: &Problem, fit: &Fit) -> f64 {
    let spent = spent(problem, order(&fit.sections));
    2.0 * PARSIMONY * states(problem, fit) as f64 / (states(problem, fit) + SURROUNDINGS) as f64
        + spent / (1.0 - spent).max(0.1)
}

/// `count` pairs of poles, each amid an equal share of the squared errors at the data's rows.
fn new_pairs(problem: &Problem, squares: &[f64], count: usize) -> Vec<Section> {
    let sums: Vec<f64> =
        squares.iter().scan(0.0, |sum, square| Some(*sum + square).inspect(|next| *sum = *next)).collect();
    let row = |share: f64| {
        sums.partition_point(|&sum| sum < share / count as f64 * sums[sums.len() - 1]).min(sums.len() - 1)
    };
    let pair = |k: usize| {
        let [from, middle, to] = [0.25, 0.5, 0.75].map(|share| row(k as f64 + share));
        let width = problem.omegas[(to + 1).min(sums.len() - 1)] - problem.omegas[from.saturating_sub(1)];
        // Pairs that fall on one row must differ.
        let omega = problem.omegas[middle].max(problem.band().0) * (1.0 + 1e-3 * k as f64 / count as f64);
        problem.within(Section { omega, damping: Some((0.5 * width / omega).min(0.5)) })
    };
    (0..count).map(pair).collect()
}

fn grown(problem: &mut Problem, options: &Options, progress: &dyn Progress) -> Fit {
    let most = (1..=options.max_order).take_while(|&order| spent(problem, order) < 0.8).last().unwrap_or(1);
    let ((low, high), rough) = (problem.band(), ROUGH * problem.spread());
    let mut last =
        problem.relocate(vec![Section { omega: (low * high).sqrt(), damping: None }], ROUNDS, 0.01);
    let (mut best, mut least, mut failures) = (last.clone(), expected(problem, &last), 0);
    while least > options.goal {
        let (known, is_rough) = (order(&last.sections), least > rough);
        let share = if is_rough { 2.0 * GROWTH } else { GROWTH };
        let count = ((share * known as f64 / 2.0).round() as usize).max(1).min((most - known) / 2);
        let is_near_noise = least < NEAR_NOISE * problem.noise.min(rough);
        let patience = if is_near_noise { PATIENCE.0 } else { PATIENCE.1 };
        if count == 0 || failures >= patience && known > 12 && (!is_rough || is_near_noise) {
            break;
        }
        progress.status(&format!("fitting: {} poles", known + 2 * count));
        let sections = [new_pairs(problem, &last.squares[..problem.rows], count), last.sections].concat();
        let mut before = last.error;
        last = problem.relocate(sections, ROUNDS, before.min(least) / 2.0);
        while known >= LARGE && last.error < before / 2.0 && last.error > options.goal {
            before = last.error;
            let again = problem.relocate(last.sections.clone(), ROUNDS, before / 2.0);
            last = if again.error < before { again } else { last };
        }
        failures = if expected(problem, &last) < WORTHWHILE * least { 0 } else { failures + 1 };
        least = least.min(expected(problem, &last));
        if merit(problem, &last, options.goal) < merit(problem, &best, options.goal) {
            best = last.clone();
        }
    }
    best
}

/// The fit of these poles after Gauss-Newton steps, with anchors for this `error`.
pub fn polished(problem: &mut Problem, sections: Vec<Section>, error: f64) -> Fit {
    problem.anchor(&sections, error);
    problem.polish(problem.solve(sections), POLISH)
}

/// The smallest fit that meets the goal, or else that more poles hardly improve.
pub fn search(problem: &mut Problem, options: &Options, progress: &dyn Progress) -> Fit {
    let mut best = grown(problem, options, progress);
    progress.status("fitting: thinning out the poles");
    let (mut boldness, mut is_polished) = (BOLD, false);
    loop {
        let known = order(&best.sections);

        let sections = needed(
            problem,
            &best,
            boldness * price(problem, &best),
            options.goal * (1.0 - spent(problem, known)),
        );
        if order(&sections) == known {
            break;
        }
        let thinned = polished(problem, sections, best.error);
        if merit(problem, &thinned, options.goal) < merit(problem, &best, options.goal) {
            (best, is_polished) = (thinned, true);
        } else if boldness > 1.0 {
            boldness = 1.0;
        } else {
            break;
        }
    }
    if !is_polished {
        return polished(problem, best.sections, best.error);
    }
    // The anchors may be those of a trial that was refused.
    problem.anchor(&best.sections, best.error);
    problem.solve(best.sections)
}
