//! Whether S parameters are passive: whether their largest singular value stays below 1 at every frequency.
//!
//! A singular value is 1 at `omega` only if `j omega` is an eigenvalue of the model's Hamiltonian matrix (Boyd,
//! Balakrishnan and Kabamba). So one value between each two such frequencies settles the whole axis. A sweep is
//! only used to find violations cheaply, and never to rule them out.

use faer::Mat;
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::response::{Phasor, Rational, smoothness};
use crate::solve::poles::{placed, state_matrix};

/// A passive model's singular values stay this far below 1, which is more than rounding in its text can add.
pub const HEADROOM: f64 = 1e-8;
/// A sweep's step, as a share of the distance to the nearest pole.
const STRIDE: f64 = 0.2;
/// This multiple of the fastest pole stands for an infinite frequency.
const INFINITE: f64 = 1e9;
/// The half-size test squares the frequencies, so it is used only while the poles span less than this factor.
const HALF_SIZE_SPAN: f64 = 1e5;

/// Of a square matrix, given row by row.
pub fn largest_singular_value(entries: &[Phasor]) -> f64 {
    match *entries {
        [only] => only.norm(),
        [a, b, c, d] => {
            let (first, second) = (a.norm_sqr() + b.norm_sqr(), c.norm_sqr() + d.norm_sqr());
            let shared = (a * c.conj() + b * d.conj()).norm_sqr();
            ((first + second) / 2.0 + ((first - second).powi(2) / 4.0 + shared).sqrt()).sqrt()
        }
        _ if entries.iter().any(|entry| !entry.norm_sqr().is_finite()) => f64::INFINITY,
        _ => {
            let matrix = DMatrix::from_column_slice(entries.len().isqrt(), entries.len().isqrt(), entries);
            matrix.ad_mul(&matrix).symmetric_eigenvalues().max().sqrt()
        }
    }
}

/// A frequency in radians a second, and the largest singular value there.
pub type Gain = (f64, f64);

impl Rational {
    fn gain(&self, omega: f64) -> Gain {
        (omega, largest_singular_value(&self.at(omega)))
    }

    /// Frequencies from DC to infinity that are close wherever a pole is.
    pub fn sweep(&self) -> Vec<f64> {
        let (slowest, fastest) = self.span();
        let next = |&omega: &f64| {
            Some(omega + (STRIDE * smoothness(&self.sections, omega)).min(2.0 * omega))
                .filter(|&next| next < 100.0 * fastest)
        };
        [0.0]
            .into_iter()
            .chain(std::iter::successors(Some(1e-3 * slowest), next))
            .chain([INFINITE * fastest])
            .collect()
    }

    /// The top of the peak that the middle of three rising frequencies is nearest to, by parabolas.
    fn summit(&self, mut near: [Gain; 3]) -> Gain {
        for _ in 0..4 {
            let [(a, left), (b, middle), (c, right)] = near;
            let (before, after) = ((b - a) * (middle - right), (c - b) * (middle - left));
            let omega = b + 0.5 * ((c - b) * after - (b - a) * before) / (before + after);
            if !(a < omega && omega < c) || omega == b {
                break;
            }
            let new = self.gain(omega);
            near = match (omega < b, new.1 > middle) {
                (true, true) => [near[0], new, near[1]],
                (true, false) => [new, near[1], near[2]],
                (false, true) => [near[1], new, near[2]],
                (false, false) => [near[0], near[1], new],
            };
        }
        near[1]
    }

    /// The points of a rising sweep at which the model is not passive, with each peak followed to its top.
    pub(super) fn violations(&self, omegas: &[f64]) -> Vec<Gain> {
        let all: Vec<Gain> = omegas.par_iter().with_min_len(64).map(|&omega| self.gain(omega)).collect();
        let at = |k: usize| {
            let [before, own, after] = [k.saturating_sub(1), k, (k + 1).min(all.len() - 1)].map(|k| all[k]);
            let is_peak = own.1 >= before.1.max(after.1);
            if is_peak && 3.0 * own.1 - before.1 - after.1 > 1.0 - HEADROOM {
                return Some(self.summit([before, own, after]));
            }
            k.is_multiple_of(3).then_some(own)
        };
        (0..all.len())
            .into_par_iter()
            .with_min_len(64)
            .filter_map(at)
            .filter(|gain| gain.1 > 1.0 - HEADROOM)
            .collect()
    }

    /// Frequencies among which are all those where a singular value is `1 - HEADROOM`. None if they cannot be found.
    fn crossings(&self) -> Option<Vec<f64>> {
        let (ports, order, (slowest, fastest)) = (self.gains.len().isqrt(), self.order(), self.span());
        let (states, unit) = (ports * order, (slowest * fastest).sqrt());
        // Each port drives its own copy of the sections. Each state is scaled so that its input and outputs are alike in size.
        let own = state_matrix(&self.sections, &vec![0.0; order], 1.0 / unit);
        let (mut b, mut c) = (DMatrix::zeros(states, ports), DMatrix::zeros(ports, states));
        let gain =
            |to: usize, from: usize, state: usize| self.gains[to * ports + from][state] / (1.0 - HEADROOM);
        for (from, (first, section)) in
            (0..ports).flat_map(|from| placed(&self.sections).map(move |own| (from, own)))
        {
            let pairs =
                || (0..ports).flat_map(|to| (first..first + section.order()).map(move |state| (to, state)));
            let size = pairs().map(|(to, state)| gain(to, from, state).abs()).fold(1e-30, f64::max);
            let scale = (size * unit / section.omega).sqrt();
            b[(from * order + first + section.order() - 1, from)] = scale * section.omega / unit;
            pairs().for_each(|(to, state)| c[(to, from * order + state)] = gain(to, from, state) / scale);
        }
        let (d, identity) = (
            DMatrix::from_fn(ports, ports, |to, from| gain(to, from, order)),
            DMatrix::identity(ports, ports),
        );
        let closed = |feedback: DMatrix<f64>| {
            let mut matrix = &b * (feedback * &c);
            (0..ports).for_each(|port| {
                matrix
                    .view_mut((port * order, port * order), (order, order))
                    .zip_apply(&own, |sum, own| *sum += own)
            });
            matrix
        };
        let is_reciprocal =
            (0..ports * ports).all(|at| self.gains[at] == self.gains[at % ports * ports + at / ports]);
        let is_half_size = is_reciprocal && fastest < HALF_SIZE_SPAN * slowest;
        let matrix = if is_half_size {
            // Its eigenvalues are the squares of the Hamiltonian's (Gustavsen and Semlyen).
            let product = closed((&identity - &d).try_inverse()?) * closed(-(&identity + &d).try_inverse()?);
            Mat::from_fn(states, states, |i, j| product[(i, j)])
        } else {
            let (inputs, outputs) =
                ((&identity - d.tr_mul(&d)).try_inverse()?, (&identity - &d * d.transpose()).try_inverse()?);
            let (main, upper, lower) =
                (closed(&inputs * d.transpose()), &b * inputs * b.transpose(), c.tr_mul(&outputs) * &c);
            Mat::from_fn(2 * states, 2 * states, |i, j| {
                match (i.checked_sub(states), j.checked_sub(states)) {
                    (None, None) => main[(i, j)],
                    (None, Some(j)) => upper[(i, j)],
                    (Some(i), None) => -lower[(i, j)],
                    (Some(i), Some(j)) => -main[(j, i)],
                }
            })
        };
        let roots = matrix.is_all_finite().then(|| matrix.eigenvalues().ok())??;
        // Rounding moves an eigenvalue off the axis, so every one that is anywhere near counts.
        let roots = roots.into_iter().map(|root| if is_half_size { root.sqrt() } else { root });
        Some(roots.filter(|root| root.im.abs() > root.re.abs()).map(|root| unit * root.im.abs()).collect())
    }

    /// The algebraic test: a point of each band in which the model is not passive. None if the test cannot be made.
    pub(super) fn proven_violations(&self) -> Option<Vec<Gain>> {
        let mut edges = [self.crossings()?, vec![0.0, INFINITE * self.span().1]].concat();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let inside = edges
            .windows(2)
            .flat_map(|pair| [(pair[0] * pair[1]).sqrt(), (pair[0] + pair[1]) / 2.0, pair[1]]);
        let omegas: Vec<f64> = [0.0].into_iter().chain(inside).collect();
        // At a crossing itself rounding decides, so half of the headroom is allowed.
        let gains = omegas.par_iter().map(|&omega| self.gain(omega));
        Some(gains.filter(|gain| gain.1 > 1.0 - HEADROOM / 2.0 || gain.1.is_nan()).collect())
    }
}
