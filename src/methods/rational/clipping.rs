//! Brings a fit near to passivity where many singular values pass 1 at once, as in a network of many ports and little loss.
//!
//! Cuts would be needed by the thousand there. Instead this alternates between clipping the response's singular values
//! on a sweep, and fitting the gains to the data and to that clipped response: the alternating direction method of
//! multipliers (Boyd and others).

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::problem::{Fit, Problem};
use super::response::Phasor;

/// A point of the sweep pulls with this multiple of the data's own hold on the response at its frequency.
const PULL: f64 = 1.0;
/// Each step is lengthened by this factor, which nearly halves their number.
const RELAXATION: f64 = 1.7;
const MOST_STEPS: usize = 80;

/// The nearest matrix that has no singular value above `radius`.
pub fn clipped(matrix: DMatrix<Phasor>, radius: f64) -> DMatrix<Phasor> {
    let Some(parts) = matrix.ad_mul(&matrix).try_symmetric_eigen(f64::EPSILON, 1000) else { return matrix };
    let mut result = matrix.clone();
    for (vector, square) in
        parts.eigenvectors.column_iter().zip(&parts.eigenvalues).filter(|own| *own.1 > radius * radius)
    {
        result.gerc((radius / square.sqrt() - 1.0).into(), &(&matrix * vector), &vector, Phasor::ONE);
    }
    result
}

/// For each point of a sweep, its weight: the inverse of the mean variance that the data leave an entry there.
fn pulls(fit: &Fit, basis: &Mat<f64>, places: f64) -> Vec<f64> {
    let variances = |(factor, used): (&Mat<f64>, &Vec<usize>)| {
        let mut whitened = Mat::from_fn(used.len(), basis.nrows(), |k, row| basis[(row, used[k])]);
        factor.transpose().solve_lower_triangular_in_place(&mut whitened);
        whitened.col_iter().map(|column| column.squared_norm_l2()).collect::<Vec<_>>()
    };
    let all: Vec<_> = fit.factors.par_iter().zip(&fit.used).map(variances).collect();
    let pull = |point: usize| {
        PULL * (all.len() as f64).powi(2)
            / places
            / all.iter().map(|own| own[2 * point] + own[2 * point + 1]).sum::<f64>()
    };
    (0..basis.nrows() / 2).map(pull).map(|pull| if pull.is_finite() { pull } else { 0.0 }).collect()
}

/// Gains near the fit's, for which the singular values at each of `omegas` are about its margin below 1, or lower.
/// The factors of the result count the sweep among the data, so that later cuts disturb it little.
pub fn nearly_passive(problem: &Problem, fit: &Fit, omegas: &[f64], margins: &[f64]) -> Option<Fit> {
    let (ports, entries, basis) =
        (problem.form.inputs(), &problem.entries, problem.basis(&fit.sections, omegas));
    let pulls = pulls(fit, &basis, (ports * ports) as f64);
    let pulled = Mat::from_fn(basis.ncols(), basis.nrows(), |k, row| basis[(row, k)] * pulls[row / 2]);
    let shared = &pulled * &basis;
    let solver = |index: usize| {
        let (used, count) = (&fit.used[index], entries[index].places.len() as f64);
        let own = Mat::from_fn(used.len(), used.len(), |i, j| count * shared[(used[i], used[j])]);
        (fit.factors[index].transpose() * &fit.factors[index] + own).llt(Side::Lower).ok()
    };
    let solvers = (0..entries.len()).into_par_iter().map(solver).collect::<Option<Vec<_>>>()?;
    // These have a row for each real and imaginary part of the sweep, and a column for each entry.
    let free = &basis * &fit.gains;
    let (mut response, mut target, mut multiplier) =
        (free.clone(), free.clone(), Mat::<f64>::zeros(free.nrows(), free.ncols()));
    let mut change = Mat::<f64>::zeros(fit.gains.nrows(), fit.gains.ncols());
    for step in 0..MOST_STEPS {
        let wanted = &response * RELAXATION + &target * (1.0 - RELAXATION) + &multiplier;
        let clip = |point: usize| {
            let mut matrix = DMatrix::zeros(ports, ports);
            for (index, entry) in entries.iter().enumerate() {
                let value =
                    Phasor::new(wanted[(2 * point, index)] + entry.dc, wanted[(2 * point + 1, index)]);
                entry.places.iter().for_each(|&place| matrix[place] = value);
            }
            let matrix = clipped(matrix, 1.0 - margins[point]);
            entries.iter().map(|entry| matrix[entry.places[0]] - entry.dc).collect::<Vec<_>>()
        };
        let points: Vec<_> = (0..omegas.len()).into_par_iter().map(clip).collect();
        target = Mat::from_fn(free.nrows(), free.ncols(), |row, index| {
            [points[row / 2][index].re, points[row / 2][index].im][row % 2]
        });
        multiplier = wanted - &target;
        let right = &pulled * (&target - &multiplier - &free);
        for (index, (solver, used)) in solvers.iter().zip(&fit.used).enumerate() {
            let found = solver.solve(Col::from_fn(used.len(), |k| {
                entries[index].places.len() as f64 * right[(used[k], index)]
            }));
            used.iter().zip(found.iter()).for_each(|(&k, &value)| change[(k, index)] = value);
        }
        response = &free + &basis * &change;
        let gap = &response - &target;
        let is_settled = |point: usize| gap.subrows(2 * point, 2).norm_l2() < margins[point];
        if step > 0 && (0..omegas.len()).all(is_settled) {
            break;
        }
    }
    let (gains, factors) =
        (&fit.gains + change, solvers.iter().map(|solver| solver.L().transpose().to_owned()).collect());
    gains.is_all_finite().then(|| Fit { gains, factors, ..fit.clone() })
}
