//! The switching weights, fitted on the port's free-run error in all its loads at once.
//!
//! The paper inverts eq. 10 at each instant, for two loads. Least squares stays sound where the two
//! states' currents agree, and takes more loads, which then also give a feed and a Miller term.

use std::marker::PhantomData;
use std::ops::AddAssign;

use nalgebra::DVector;
use rayon::prelude::*;

use super::free_run::{FEED, MILLER, PROFILES, Run, Switched};
use super::profile::{KNOTS, Profile};
use super::supply;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};

/// What a unit step between neighbouring knots costs, and a feed or a Miller term of one unit:
/// each as much as an error of this share of the swing throughout one edge.
const ROUGHNESS: f64 = 2e-3;
const EXTRA_COST: f64 = 5e-3;
/// A step also costs this share of the squared error that is left, so that neither noise nor what
/// the model cannot follow makes a profile ragged.
const ROUGHNESS_IN_ERROR: f64 = 0.002;
/// A bend costs this many times what a step does.
const BENDS: f64 = 30.0;
/// The Miller term must take this share from the error, and leave less than it found by this share
/// of the swing. It costs a sixth of the model's simulation time.
const WORTHWHILE: (f64, f64) = (0.3, 1e-3);
/// How much the supply current counts beside the voltage, each as a share of its swing. Weights that
/// suit the voltage alone can have both transistors fight, which the supply shows that they do not.
const SUPPLY_WEIGHT: f64 = 0.07;
const MOST_ITERATIONS: usize = 30;
/// Refinement ends when a step gains less than this share.
const STALL: f64 = 0.01;

#[derive(Debug, Clone)]
pub struct Weights {
    /// Of the low and of the high submodel.
    pub states: [Profile; 2],
    /// Amperes that the switching gates couple into the port, whatever its voltage.
    pub feed: Option<Profile>,
    /// A filter's time constant, and the siemens from its state: the output transistors' capacitance,
    /// multiplied by their gain while they switch.
    pub miller: Option<(f64, Profile)>,
}

#[derive(Clone)]
struct Fit<'a> {
    port: &'a Switched<'a>,
    runs: &'a [Run<'a>],
    /// The profiles that move.
    fitted: Vec<usize>,
    /// Those of every profile.
    values: Vec<f64>,
    /// The cost of straying from smooth, small profiles.
    roughness: f64,
    /// The error in the supply current, as the high state's weight bears on it.
    supply: Option<Gram>,
}

/// A profile's values at rest, in the low state and in the high.
fn ends(profile: usize) -> [f64; 2] {
    [f64::from(profile == 0), f64::from(profile == 1)]
}

impl Fit<'_> {
    fn unknowns(&self) -> DVector<f64> {
        let size = self.port.knots.unknowns();
        DVector::from_iterator(
            size * self.fitted.len(),
            self.fitted.iter().flat_map(|profile| &self.values[profile * size..][..size]).copied(),
        )
    }

    fn with(&self, unknowns: &DVector<f64>) -> Self {
        let (mut moved, size) = (self.clone(), self.port.knots.unknowns());
        for (&profile, values) in self.fitted.iter().zip(unknowns.as_slice().chunks(size)) {
            moved.values[profile * size + 2..][..size - 2].copy_from_slice(&values[2..]);
        }
        moved
    }

    fn prior(&self) -> Gram {
        let size = self.port.knots.unknowns();
        let mut gram = NormalEquations::new(size * self.fitted.len()).gram();
        for (place, &profile) in self.fitted.iter().enumerate() {
            self.port.knots.smooth(&mut gram, place * size, self.roughness);
            self.port.knots.straighten(&mut gram, place * size, BENDS * self.roughness);
            for column in (2..size).filter(|_| profile >= FEED) {
                gram.penalise(
                    EXTRA_COST.powi(2) / KNOTS as f64 + 0.1 * self.roughness,
                    &[(place * size + column, 1.0)],
                    0.0,
                );
            }
        }
        if let Some((place, supply)) =
            self.fitted.iter().position(|&profile| profile == 1).zip(self.supply.as_ref())
        {
            gram.matrix
                .view_mut((place * size, place * size), (size, size))
                .add_assign(SUPPLY_WEIGHT * &supply.matrix);
            gram.right.rows_mut(place * size, size).add_assign(SUPPLY_WEIGHT * &supply.right);
            gram.squares += SUPPLY_WEIGHT * supply.squares;
        }
        gram
    }

    fn error(&self) -> f64 {
        let errors: Vec<f64> =
            self.runs.par_iter().map(|run| self.port.error(run, &self.values, &[], None)).collect();
        errors.iter().sum::<f64>() / self.runs.len() as f64
    }

    /// The cost as a quadratic in the unknowns themselves, about where they are.
    fn linearised(&self, prior: &Gram) -> Gram {
        let (here, size) = (self.unknowns(), self.port.knots.unknowns());
        let gather = |run: &Run| {
            let mut normal = NormalEquations::new(here.len());
            self.port.error(run, &self.values, &self.fitted, Some(&mut normal));
            (1.0 / self.runs.len() as f64, normal)
        };
        let parts: Vec<_> = self.runs.par_iter().map(gather).collect();
        let found = parts.into_iter().fold(NormalEquations::new(here.len()), NormalEquations::merge).gram();
        let mut gram = Gram {
            right: &found.matrix * &here - &found.right + &prior.right,
            matrix: found.matrix + &prior.matrix,
            squares: found.squares,
        };
        (0..here.len())
            .filter(|column| column % size < 2)
            .for_each(|end| gram.penalise(1e4, &[(end, 1.0)], here[end]));
        gram
    }

    fn also_fitting(&self, profile: usize) -> Self {
        Self {
            roughness: self.roughness.max(ROUGHNESS.powi(2) + ROUGHNESS_IN_ERROR * self.error()),
            fitted: [&self.fitted[..], &[profile]].concat(),
            ..self.clone()
        }
        .refined()
    }

    fn refined(self) -> Self {
        let prior = self.prior();
        let costs = vec![self.error() + prior.misfit(&self.unknowns())];
        minimise(&mut Descent { prior, costs, fit: PhantomData }, self)
    }
}

struct Descent<'a> {
    prior: Gram,
    /// At the start, and after each step.
    costs: Vec<f64>,
    fit: PhantomData<Fit<'a>>,
}

impl<'a> Objective for Descent<'a> {
    type Point = Fit<'a>;
    const DAMPING: Damping = Damping { first: 0.03, bounds: (0.0, 1e3), ease: 5.0, stiffen: 6.0 };

    fn quadratic(&mut self, fit: &mut Fit<'a>) -> Option<Quadratic> {
        Some(Quadratic {
            here: fit.unknowns(),
            ..Quadratic::of_step(fit.linearised(&self.prior), 0.02 * self.costs.last()?)
        })
    }

    /// A weight below zero would make the port's conductance negative.
    fn trial(&mut self, fit: &Fit<'a>, damped: Gram) -> Option<Fit<'a>> {
        let size = fit.port.knots.unknowns();
        Some(fit.with(&damped.solve_non_negative(|column| fit.fitted[column / size] != FEED)))
    }

    fn judge(&mut self, _: &Fit<'a>, trial: &Fit<'a>) -> Outcome {
        let cost = trial.error() + self.prior.misfit(&trial.unknowns());
        let is_lower = self.costs.last().is_some_and(|&least| cost < least);
        self.costs.extend(is_lower.then_some(cost));
        if is_lower { Outcome::Taken } else { Outcome::Refused }
    }

    fn is_done(&self, damping: f64) -> bool {
        // A heavily damped step gains little though much is left to gain.
        let enough = 1.0 - if damping > 1e-3 { STALL / 4.0 } else { STALL };
        self.costs.len() > MOST_ITERATIONS
            || self.costs.last_chunk().is_some_and(|[before, after]| *after > enough * before)
    }
}

/// Each state's weight follows the output's own progress, averaged over the loads.
fn first_guess(port: &Switched, runs: &[Run]) -> Vec<f64> {
    let size = port.knots.unknowns();
    let mut equations = NormalEquations::new(size);
    for run in runs {
        let level = |side: f64| {
            let nearest = run
                .timer
                .iter()
                .zip(&run.port.volts)
                .min_by(|a, b| (a.0.1 - side).abs().total_cmp(&(b.0.1 - side).abs()));
            nearest.map_or(0.0, |sample| *sample.1)
        };
        let (low, swing) = (level(0.0), level(1.0) - level(0.0));
        for ((&timer, volts), share) in
            run.timer.iter().zip(&run.port.volts).zip(&run.shares).filter(|_| swing > 0.0)
        {
            let mut row = vec![0.0; size];
            port.knots.shares(timer).for_each(|(column, share)| row[column] += share);
            equations.add(share.sqrt(), &row, ((volts - low) / swing).clamp(0.0, 1.0));
        }
    }
    let mut gram = equations.gram();
    port.knots.smooth(&mut gram, 0, 1e-3);
    port.knots.straighten(&mut gram, 0, 0.05);
    let progress = gram.solve(&(0..size).collect::<Vec<_>>());
    let phases = port.knots.phases();
    let value = |profile: usize, column: usize| {
        let is_idle = port.stages.pulls.get(profile).is_some_and(Option::is_none);
        let high = if is_idle { phases[column] } else { progress[column].clamp(0.0, 1.0) };
        match column {
            0 | 1 => ends(profile)[column],
            _ => ends(profile)[0] * (1.0 - high) + ends(profile)[1] * high,
        }
    };
    (0..PROFILES).flat_map(|profile| (0..size).map(move |column| value(profile, column))).collect()
}

impl Weights {
    /// Also returns the values of every profile, as [`Switched::error`] takes them, and the error that it gives.
    pub fn fit(port: &Switched, runs: &[Run]) -> (Self, Vec<f64>, f64) {
        let noise =
            runs.iter().map(|run| run.port.voltage().noise() / port.scales.swing()).fold(0.0, f64::max);
        let fitted: Vec<usize> = (0..2).filter(|&state| port.stages.pulls[state].is_some()).collect();
        let roughness = ROUGHNESS.powi(2) + noise * noise / KNOTS as f64;
        let supply = supply::cost_of_weight(port, runs);
        let mut fit =
            Fit { port, runs, fitted, values: first_guess(port, runs), roughness, supply }.refined();
        // Each unknown at an instant needs a load of its own.
        if runs.len() > fit.fitted.len() {
            fit = fit.also_fitting(FEED);
        }
        if runs.len() > fit.fitted.len() {
            let richer = fit.also_fitting(MILLER);
            let (before, after) = (fit.error(), richer.error());
            if after < (1.0 - WORTHWHILE.0) * before && before.sqrt() - after.sqrt() > WORTHWHILE.1 {
                fit = richer;
            }
        }
        let size = port.knots.unknowns();
        let profile = |profile: usize| {
            let values: Vec<f64> =
                fit.values[profile * size..][..size].iter().map(|value| port.unit(profile) * value).collect();
            fit.fitted.contains(&profile).then(|| port.knots.profile(&values, 2e-5 * port.unit(profile)))
        };
        let weights = Self {
            states: [0, 1].map(|state| profile(state).unwrap_or_else(|| Profile::straight(state == 1))),
            feed: profile(FEED),
            miller: profile(MILLER).map(|profile| (port.filters[port.filters.len() - 1], profile)),
        };
        (weights, fit.values.clone(), fit.error())
    }
}
