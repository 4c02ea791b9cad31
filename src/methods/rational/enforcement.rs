//! Makes a fit passive, at the least cost in its own weighted error.
//!
//! With the poles fixed, the passive gains are a convex set: for all unit vectors `u` and `v` and every frequency,
//! `Re(u* S v) <= 1`. Each violation gives one such cut, and the gains are projected onto all cuts so far. Where that
//! would take very many, [`super::clipping`] goes first. Where it
//! costs much, the poles are moved so that less is needed, and more are added beyond the band.

use std::borrow::Cow;

use faer::{Col, Mat};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::Options;
use super::clipping::nearly_passive;
use super::order::POLISH;
use super::passivity::{Gain, HEADROOM};
use super::problem::{Fit, Problem};
use super::response::{Phasor, Rational};
use crate::common::progress::Progress;
use crate::common::trace::{bounds, largest};
use crate::solve::poles::{Section, order};
use crate::solve::projection::multipliers;

/// A cut asks for this share of the fit's error as a margin, which grows by the second number in each round, up to the third.
const MARGIN: (f64, f64, f64) = (0.1, 1.15, 0.6);
/// A violation may be mended by a loss at all frequencies if that is within the margin, and at most this.
const FAINT: f64 = 1e-4;
/// That loss would give a capacitor a leak. So where DC is held, it is allowed only from this round on, and then
/// grows by the second number in each round.
const LEAK: (i32, f64) = (10, 3.0);
/// A projection that adds this weighted error is given up.
const USELESS: f64 = 1.0;
const MOST_ROUNDS: usize = 36;
/// A round adds at most this many cuts, and a cut is dropped once it has been idle for this many rounds.
const MOST_NEW_CUTS: usize = 300;
const MOST_IDLE: usize = 3;
/// The response is first clipped if its violations times its ports are more than this, with the margin of the second number's round.
const MANY: usize = 200;
const CLIPPING_ROUNDS: usize = 5;
/// The rounds end once the cuts hold this many numbers.
const MOST_NUMBERS: usize = 50_000_000;
/// The algebraic test is made at most this often.
const MOST_TESTS: usize = 8;
/// Passivity may raise the error by this factor before other poles are tried, which is done at most this often.
const ACCEPTABLE: f64 = 1.15;
const MOST_ATTEMPTS: usize = 6;
/// A fit with more gains than this takes long to project, and gets two attempts.
const LARGE: usize = 4000;

/// The singular values of a response, each with its share of every entry: `value = Re(sum(share * entry))`.
fn singular_parts(entries: &[Phasor]) -> Vec<(f64, Vec<Phasor>)> {
    let ports = entries.len().isqrt();
    let parts = DMatrix::from_row_slice(ports, ports, entries).try_svd(true, true, f64::EPSILON, 1000);
    let Some((Some(u), values, Some(v))) = parts.map(|parts| (parts.u, parts.singular_values, parts.v_t))
    else {
        return Vec::new();
    };
    let shares =
        |k: usize| (0..entries.len()).map(|at| (u[(at / ports, k)] * v[(k, at % ports)]).conj()).collect();
    (0..ports).map(|k| (values[k], shares(k))).collect()
}

struct Cut {
    /// Its unit normal, among the gains of all entries after each entry's are multiplied by its factor.
    normal: Vec<f64>,
    /// How far the fit's own gains are beyond it, and how far the projection may stay beyond it.
    excess: f64,
    slack: f64,
    idle: usize,
}

/// A fit on its way to passivity.
struct Projection<'a> {
    problem: &'a Problem,
    fit: Cow<'a, Fit>,
    /// The weighted error that margins are a share of.
    error: f64,
    cuts: Vec<Cut>,
    /// The products of the cuts' normals.
    products: Vec<Vec<f64>>,
    gains: Mat<f64>,
    rounds: usize,
}

impl<'a> Projection<'a> {
    fn new(problem: &'a Problem, fit: &'a Fit, goal: f64) -> Self {
        let (cuts, products, rounds) = Default::default();
        Self {
            problem,
            fit: Cow::Borrowed(fit),
            error: fit.error.max(goal / 4.0),
            cuts,
            products,
            gains: fit.gains.clone(),
            rounds,
        }
    }

    fn response(&self) -> Rational {
        self.problem.response(&self.fit.sections, &self.gains)
    }

    fn unknowns(&self) -> usize {
        self.fit.used.iter().map(Vec::len).sum()
    }

    /// How far below 1 a cut at this frequency holds the singular value.
    fn margin(&self, omega: f64) -> f64 {
        // From a value that is held at DC, the response cannot fall faster than its slowest pole lets it.
        let slowest = bounds(self.fit.sections.iter().map(|section| section.omega)).0;
        let (problem, low) = (self.problem, self.problem.band().0.max(3.0 * slowest));
        let row = problem.omegas[..problem.rows].partition_point(|&own| own < omega).min(problem.rows - 1);
        let scale = if let [only] = &problem.entries[..] { 1.0 / only.weights[row] } else { 1.0 };
        let near_dc = if problem.is_pinned { (omega / low).powi(2).min(1.0) } else { 1.0 };
        3.0 * HEADROOM
            + (near_dc * (MARGIN.0 * MARGIN.1.powi(self.rounds as i32)).min(MARGIN.2) * self.error * scale)
                .min(0.02)
    }

    fn add_cuts(&mut self, response: &Rational, violations: &[Gain]) {
        let (problem, fit) = (self.problem, &*self.fit);
        let parts = |&(omega, _): &Gain| {
            let near = singular_parts(&response.at(omega))
                .into_iter()
                .filter(|part| part.0 > 1.0 - self.margin(omega) / 2.0);
            near.map(|(value, shares)| (omega, value, shares)).collect::<Vec<_>>()
        };
        let mut all: Vec<_> = violations.par_iter().flat_map_iter(parts).collect();
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        all.truncate(MOST_NEW_CUTS);
        let basis = problem.basis(&fit.sections, &all.iter().map(|part| part.0).collect::<Vec<_>>());
        let of_entry = |(index, factor): (usize, &Mat<f64>)| {
            let shares: Vec<Phasor> = all
                .iter()
                .map(|part| problem.entries[index].places.iter().map(|&at| part.2[at]).sum())
                .collect();
            let slope = |k: usize, cut: usize| {
                shares[cut].re * basis[(2 * cut, k)] - shares[cut].im * basis[(2 * cut + 1, k)]
            };
            let used = &fit.used[index];
            let mut slopes = Mat::from_fn(used.len(), all.len(), |k, cut| slope(used[k], cut));
            let moved = slopes.transpose()
                * Col::from_fn(used.len(), |k| self.gains[(used[k], index)] - fit.gains[(used[k], index)]);
            factor.transpose().solve_lower_triangular_in_place(&mut slopes);
            (slopes, moved)
        };
        let entries: Vec<_> = fit.factors.par_iter().enumerate().map(of_entry).collect();
        let known = self.cuts.len();
        for (cut, &(omega, value, _)) in all.iter().enumerate() {
            let mut normal: Vec<f64> =
                entries.iter().flat_map(|entry| entry.0.col_as_slice(cut)).copied().collect();
            let (length, margin) = (dot(&normal, &normal).sqrt(), self.margin(omega));
            let at_first = value - entries.iter().map(|entry| entry.1[cut]).sum::<f64>();
            if length.is_normal() {
                normal.iter_mut().for_each(|part| *part /= length);
                self.cuts.push(Cut {
                    normal,
                    excess: (at_first - 1.0 + margin) / length,
                    slack: 0.1 * margin / length,
                    idle: 0,
                });
            }
        }
        let new =
            Mat::from_fn(self.unknowns(), self.cuts.len() - known, |k, cut| self.cuts[known + cut].normal[k]);
        let with_new = |cuts: &[Cut]| {
            let found = new.transpose() * Mat::from_fn(new.nrows(), cuts.len(), |k, cut| cuts[cut].normal[k]);
            (0..cuts.len()).map(|cut| found.col_as_slice(cut).to_vec()).collect::<Vec<_>>()
        };
        let rows: Vec<Vec<f64>> = self.cuts.par_chunks(64).flat_map_iter(with_new).collect();
        self.products.extend((0..new.ncols()).map(|cut| rows[..known].iter().map(|row| row[cut]).collect()));
        self.products.iter_mut().zip(rows).for_each(|(own, more)| own.extend(more));
    }

    /// Move the gains to the nearest that satisfy every cut. None if those are of no use, as when the cuts contradict each other.
    fn project(&mut self) -> Option<()> {
        let (excess, slack): (Vec<_>, Vec<_>) = self.cuts.iter().map(|cut| (cut.excess, cut.slack)).unzip();
        let reach = USELESS * self.problem.count().sqrt();
        let (found, mut step) =
            (multipliers(&self.products, &excess, &slack, reach)?, vec![0.0; self.unknowns()]);
        for (cut, &multiplier) in self.cuts.iter_mut().zip(&found) {
            cut.idle = if multiplier > 0.0 { 0 } else { cut.idle + 1 };
            step.iter_mut().zip(&cut.normal).for_each(|(sum, part)| *sum -= multiplier * part);
        }
        let mut rest = &step[..];
        for (index, (factor, used)) in self.fit.factors.iter().zip(&self.fit.used).enumerate() {
            let mut own = Col::from_fn(used.len(), |k| rest[k]);
            factor.solve_upper_triangular_in_place(own.as_mat_mut());
            used.iter()
                .zip(own.iter())
                .for_each(|(&k, step)| self.gains[(k, index)] = self.fit.gains[(k, index)] + step);
            rest = &rest[used.len()..];
        }
        let is_kept: Vec<bool> = self.cuts.iter().map(|cut| cut.idle < MOST_IDLE).collect();
        self.products.iter_mut().for_each(|row| keep(row, &is_kept));
        keep(&mut self.products, &is_kept);
        keep(&mut self.cuts, &is_kept);
        Some(())
    }

    /// Start from gains that are nearly passive. That counts as several rounds.
    fn clip(&mut self, sweep: &[f64]) {
        self.rounds = CLIPPING_ROUNDS;
        let margins: Vec<f64> = sweep.iter().map(|&omega| self.margin(omega)).collect();
        if let Some(fit) = nearly_passive(self.problem, &self.fit, sweep, &margins) {
            (self.gains, self.fit) = (fit.gains.clone(), Cow::Owned(fit));
        }
    }

    /// Cut until a sweep finds no violation, or only such as a faint loss at all frequencies mends. Gives that loss's factor.
    fn settle(&mut self, sweep: &[f64]) -> f64 {
        loop {
            let response = self.response();
            let violations = response.violations(sweep);
            let worst = largest(&violations.iter().map(|gain| gain.1).collect::<Vec<_>>());
            let leak = HEADROOM * LEAK.1.powi(self.rounds as i32 - LEAK.0);
            let is_faint =
                worst - 1.0 < self.margin(0.0).min(FAINT).max(leak).min(self.margin(self.problem.band().1));
            let is_spent = self.rounds >= MOST_ROUNDS || self.cuts.len() * self.unknowns() > MOST_NUMBERS;
            if is_faint || is_spent {
                return ((1.0 - 2.0 * HEADROOM) / (worst + 0.1 * (worst - 1.0).max(0.0))).min(1.0);
            }
            if self.rounds == 0
                && self.problem.form.inputs() > 2
                && violations.len() * self.problem.form.inputs() > MANY
            {
                self.clip(sweep);
                continue;
            }
            self.add_cuts(&response, &violations);
            self.rounds = if self.project().is_some() { self.rounds + 1 } else { MOST_ROUNDS };
        }
    }

    /// The weighted rms error of the present gains, times `factor`.
    fn error(&self, factor: f64) -> f64 {
        let found = self.problem.basis(&self.fit.sections, &self.problem.omegas) * &self.gains;
        self.problem.errors(&found).1.hypot(1.0 - factor)
    }

    /// The error and the response, once the algebraic test finds that passive.
    fn proven(&mut self, mut sweep: Vec<f64>) -> Option<(f64, Rational)> {
        for _ in 0..MOST_TESTS {
            let factor = self.settle(&sweep);
            let response = self.response().scaled(factor);
            let missed = response.proven_violations()?;
            if missed.is_empty() {
                return Some((self.error(factor), response));
            }
            sweep.extend(missed.iter().map(|gain| gain.0));
            sweep.sort_by(f64::total_cmp);
            sweep.dedup();
        }
        None
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn keep<T>(items: &mut Vec<T>, is_kept: &[bool]) {
    let mut flags = is_kept.iter();
    items.retain(|_| flags.next() == Some(&true));
}

/// Poles that suit a passive response better: fitted to the data and, more faintly, to `passive` beyond the band.
fn moved(problem: &mut Problem, passive: &Rational, worst: f64, error: f64, may_grow: bool) -> Fit {
    let (low, high) = problem.band();
    let mut sections = passive.sections.clone();
    if may_grow {
        let omega = if worst < low { worst.max(low / 10.0) } else { worst.min(10.0 * high) };
        sections.push(problem.within(Section { omega, damping: Some(0.5) }));
    }
    let omegas = problem.anchor_places(&sections);
    let values: Vec<_> = omegas.iter().map(|&omega| passive.at(omega)).collect();
    let weight = error * (problem.rows as f64 / omegas.len() as f64).sqrt();
    problem.set_anchors(&omegas, |entry, index| {
        (values[index][entry.places[0]], weight * (entry.places.len() as f64).sqrt())
    });
    problem.polish(problem.solve(sections), POLISH)
}

/// The fit made passive, and its weighted error then; none if it cannot be shown to be passive.
pub fn passive(
    problem: &mut Problem,
    mut fit: Fit,
    options: &Options,
    progress: &dyn Progress,
) -> Option<(f64, Rational)> {
    progress.status("making it passive");
    let enough = (ACCEPTABLE * fit.error).max(1.5 * options.goal);
    // The least error so far, the fit that has it, and the rounds that it took.
    let mut best: Option<(f64, Fit, usize)> = None;
    let attempts = if fit.gains.nrows() * fit.gains.ncols() > LARGE { 2 } else { MOST_ATTEMPTS };
    for left in (0..attempts).rev() {
        let mut projection = Projection::new(problem, &fit, options.goal);
        let free = projection.response();
        let sweep = free.sweep();
        let factor = projection.settle(&sweep);
        let (error, rounds) = (projection.error(factor), projection.rounds);
        if error <= enough {
            return projection.proven(sweep);
        }
        // A lossless network of many ports can hardly be passive just above a DC response that is held at a gain of 1.
        if problem.is_pinned && best.is_none() && rounds >= MOST_ROUNDS {
            fit = problem.released(fit);
            continue;
        }
        let (passive, least) =
            (projection.response().scaled(factor), best.as_ref().map_or(f64::INFINITY, |best| best.0));
        if error < least {
            best = Some((error, Fit { gains: projection.gains, ..projection.fit.into_owned() }, rounds));
        }
        if left == 0 || error * ACCEPTABLE > least || !error.is_finite() {
            break;
        }
        let worst =
            free.violations(&sweep).into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |gain| gain.0);
        fit = moved(problem, &passive, worst, error, order(&fit.sections) + 2 <= options.max_order);
    }
    let (_, fit, rounds) = best?;
    let mut projection = Projection { rounds, ..Projection::new(problem, &fit, options.goal) };
    projection.proven(projection.response().sweep())
}
