//! What a fit can do without: whole sections, the copies of a section that single ports drive, and single gains.
//!
//! The cheapest goes first. With the poles held still, its cost follows from the covariance of the gains.

use faer::Mat;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::problem::{Entry, Fit, Problem};
use crate::solve::poles::{Section, order, placed};

/// In ngspice, a state without its outputs costs as much as this many of those outputs.
const STATE_COST: f64 = 5.0;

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

    /// Take a section's states from those that are `used`.
    fn drop(&mut self, (first, section): (usize, Section), used: &mut Vec<usize>) {
        used.extract_if(.., |state| (first..first + section.order()).contains(state))
            .for_each(|state| self.hold_at_zero(state));
    }

    fn hold_at_zero(&mut self, state: usize) {
        let column = self.covariance.column(state).into_owned();
        self.gains.axpy(-self.gains[state] / column[state], &column, 1.0);
        self.covariance.ger(-1.0 / column[state], &column, &column, 1.0);
    }
}

fn estimates(fit: &Fit) -> Vec<Estimate> {
    fit.factors
        .par_iter()
        .enumerate()
        .map(|(index, factor)| Estimate::new(factor, fit.gains.col_as_slice(index)))
        .collect()
}

/// The sections that are left once the cheapest have gone. Each may add to the squared error the share `price`, times
/// its own share of the poles; or more, while the error stays below `goal`.
pub fn needed(problem: &Problem, fit: &Fit, price: f64, goal: f64) -> Vec<Section> {
    let (mut estimates, mut squares) = (estimates(fit), fit.error.powi(2));
    let mut left: Vec<_> = placed(&fit.sections).collect();
    while left.len() > 1 {
        let loss = |at: usize| {
            estimates.iter().map(|estimate| estimate.loss(left[at])).sum::<f64>() / problem.count()
        };
        let Some((at, loss)) = (0..left.len()).map(|at| (at, loss(at))).min_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        let share = left[at].1.order() as f64 / order(&fit.sections) as f64;
        if !(loss < price * share * squares || squares + loss < goal * goal) {
            break;
        }
        let (first, section) = left.remove(at);
        squares += loss;
        for estimate in &mut estimates {
            (first..first + section.order()).for_each(|state| estimate.hold_at_zero(state));
        }
    }
    left.into_iter().map(|(_, section)| section).collect()
}

/// The fit without the copies of its sections that ports hardly need, or the gains that entries hardly need, at a `price` as for [`needed`]. A resonance
/// that one port does not see then costs the simulator no states at that port.
pub fn sparse(problem: &Problem, fit: Fit, price: f64) -> Fit {
    let ports = problem.form.inputs();
    if ports == 1 || !fit.error.is_finite() {
        return fit;
    }
    let driven_by = |port: usize| {
        let is_driven =
            |&index: &usize| problem.entries[index].places.iter().any(|place| place % ports == port);
        (0..problem.entries.len()).filter(is_driven).collect::<Vec<_>>()
    };
    let (entries, mut estimates, mut used) =
        ((0..ports).map(driven_by).collect::<Vec<_>>(), estimates(&fit), fit.used.clone());
    let mut left: Vec<_> =
        (0..ports).flat_map(|port| placed(&fit.sections).map(move |own| (port, own))).collect();
    let allowance = price * fit.error.powi(2) * problem.count() / (ports * order(&fit.sections)) as f64;
    loop {
        let loss = |&(port, own): &(usize, (usize, Section))| {
            let users = entries[port].iter().filter(|&&index| used[index].binary_search(&own.0).is_ok());
            users.map(|&index| estimates[index].loss(own)).sum::<f64>() / own.1.order() as f64
        };
        let cheapest = left.iter().map(loss).enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        let Some((at, _)) = cheapest.filter(|own| own.1 < allowance) else { break };
        let (port, own) = left.remove(at);
        entries[port].iter().for_each(|&index| estimates[index].drop(own, &mut used[index]));
    }
    let thin = |((estimate, used), entry): ((&mut Estimate, &mut Vec<usize>), &Entry)| {
        let allowance = allowance * entry.places.len() as f64 / (ports as f64 + STATE_COST);
        loop {
            let own = placed(&fit.sections).filter(|own| used.binary_search(&own.0).is_ok());
            let cheapest = own
                .map(|own| (estimate.loss(own) / own.1.order() as f64, own))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, own)) = cheapest.filter(|own| own.0 < allowance) else { break };
            estimate.drop(own, used);
        }
    };
    estimates.par_iter_mut().zip(&mut used).zip(&problem.entries).for_each(thin);
    if used == fit.used { fit } else { problem.solve_with(fit.sections, used) }
}
