//! How many poles: they are added where the error is, until that meets the goal or stops falling, and then thinned out.

use faer::Mat;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::Options;
use super::problem::{Fit, Problem};
use crate::common::progress::Progress;
use crate::solve::poles::{Section, order, placed};

/// Each step adds this share of the poles that there are; twice as many while the error is above [`ROUGH`].
const GROWTH: f64 = 0.25;
/// With more than this share of the data's spread as its error, a model has not caught the response at all, as when a long delay needs many more poles.
const ROUGH: f64 = 0.2;
/// Fits are compared by their error times this power of their order, so twice the poles must take a fifth from the error.
const PARSIMONY: f64 = 0.3;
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
/// The poles are thinned out again while that takes away this share of them.
const THINNING: f64 = 0.1;

/// The share of the data's numbers that the unknowns of this order take up.
fn spent(problem: &Problem, order: usize) -> f64 {
    (order as f64 * (1.0 + 1.0 / problem.entries.len() as f64) + 1.0) / (2 * problem.rows) as f64
}

/// The error to be expected on fresh data: generalised cross-validation (Craven and Wahba).
fn expected(problem: &Problem, fit: &Fit) -> f64 {
    fit.error / (1.0 - spent(problem, order(&fit.sections))).max(1e-3)
}

/// What fits are compared by. An error below the goal earns nothing.
fn merit(problem: &Problem, fit: &Fit, goal: f64) -> f64 {
    expected(problem, fit).max(goal) * (order(&fit.sections) as f64).powf(PARSIMONY)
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

/// An entry's gains, and their covariance, while sections are taken away.
struct Estimate {
    gains: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Estimate {
    fn new(factor: &Mat<f64>, gains: &[f64]) -> Self {
        let mut inverse = Mat::identity(gains.len(), gains.len());
        factor.solve_upper_triangular_in_place(&mut inverse);
        let product = &inverse * inverse.transpose();
        let covariance = DMatrix::from_fn(gains.len(), gains.len(), |i, j| product[(i, j)]);
        Self { gains: DVector::from_column_slice(gains), covariance }
    }

    /// What the squared error gains without the section whose states start at `first`.
    fn loss(&self, (first, section): (usize, Section)) -> f64 {
        let (gain, variance) = (self.gains[first], self.covariance[(first, first)]);
        let second = section.damping.map_or(0.0, |_| {
            let shared = self.covariance[(first, first + 1)];
            (self.gains[first + 1] - gain * shared / variance).powi(2)
                / (self.covariance[(first + 1, first + 1)] - shared * shared / variance)
        });
        (gain * gain / variance).abs() + second.abs()
    }

    fn hold_at_zero(&mut self, state: usize) {
        let column = self.covariance.column(state).into_owned();
        self.gains.axpy(-self.gains[state] / column[state], &column, 1.0);
        self.covariance.ger(-1.0 / column[state], &column, &column, 1.0);
    }
}

/// The sections that are left once the cheapest have gone, one by one, while the error allows.
fn needed(problem: &Problem, fit: &Fit, goal: f64) -> Vec<Section> {
    let estimate = |(index, factor)| Estimate::new(factor, fit.gains.col_as_slice(index));
    let mut estimates: Vec<_> = fit.factors.par_iter().enumerate().map(estimate).collect();
    let (mut left, mut squares): (Vec<_>, _) = (placed(&fit.sections).collect(), fit.error.powi(2));
    let (all, spent) = (order(&fit.sections) as f64, spent(problem, order(&fit.sections)));
    while left.len() > 1 {
        let loss = |at: usize| {
            estimates.iter().map(|estimate| estimate.loss(left[at])).sum::<f64>() / problem.count()
        };
        let Some((at, loss)) = (0..left.len()).map(|at| (at, loss(at))).min_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        // Each unknown takes its share even from pure noise.
        let spare = (2.0 * PARSIMONY + spent / (1.0 - spent)) * left[at].1.order() as f64 / all;
        if !(loss < spare * squares || squares + loss < goal * goal) {
            break;
        }
        let (first, section) = left.remove(at);
        squares += loss;
        estimates
            .par_iter_mut()
            .for_each(|own| (first..first + section.order()).for_each(|state| own.hold_at_zero(state)));
    }
    left.into_iter().map(|(_, section)| section).collect()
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
    loop {
        let known = order(&best.sections);
        let sections = needed(problem, &best, options.goal * (1.0 - spent(problem, known)));
        let thinned = polished(problem, sections, best.error);
        if merit(problem, &thinned, options.goal) > merit(problem, &best, options.goal) {
            return polished(problem, best.sections, best.error);
        }
        if (known - order(&thinned.sections)) as f64 <= THINNING * known as f64 {
            return thinned;
        }
        best = thinned;
    }
}
