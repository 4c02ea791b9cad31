//! Which wavelets a curve needs, and their coefficients: orthogonal least squares over all levels.

use super::basis::{Basis, CELLS, COARSE};
use super::points::Points;
use crate::common::trace::largest;
use crate::solve::least_squares::LEAST_NEW;

const LEVELS: u32 = 20;
/// A wavelet is offered only if each cell under it holds this many points to pin it down.
const LEAST_POINTS_A_CELL: usize = 2;

pub struct Selection {
    pub terms: Vec<(Basis, f64)>,
    /// Each point's error over what it is allowed.
    pub misses: Vec<f64>,
}

/// A basis at the points from `start`, each value over that point's allowed error.
struct Column {
    basis: Basis,
    start: usize,
    values: Vec<f64>,
    square: f64,
    /// The part of `square` that the chosen columns do not explain.
    new: f64,
    /// Its product with the misses.
    along: f64,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Four sums, which the processor can keep apart.
    let mut sums = [0.0; 4];
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    for (a, b) in a.iter().zip(b) {
        (0..4).for_each(|k| sums[k] += a[k] * b[k]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

fn subtract(from: &mut [f64], times: f64, values: &[f64]) {
    from.iter_mut().zip(values).for_each(|(entry, value)| *entry -= times * value);
}

fn columns(places: &[f64], points: &Points, misses: &[f64]) -> Vec<Column> {
    let column = |basis: Basis, start: usize, end: usize| {
        let values: Vec<f64> = (start..end).map(|k| basis.at(places[k]) / points.allowed[k]).collect();
        let square = dot(&values, &values);
        Column { basis, start, square, new: square, along: dot(&values, &misses[start..]), values }
    };
    let mut columns: Vec<_> =
        (0..COARSE).map(|index| column(Basis::Scaling(index), 0, places.len())).collect();
    for level in 0..LEVELS {
        let cells = CELLS << level;
        let cell_of = |place: f64| ((place * cells as f64) as usize).min(cells - 1);
        // Each cell that holds points: its number, its first point, and how many.
        let mut held: Vec<(usize, usize, usize)> = Vec::new();
        for run in places.chunk_by(|&a, &b| cell_of(a) == cell_of(b)) {
            held.push((cell_of(run[0]), held.last().map_or(0, |last| last.1 + last.2), run.len()));
        }
        for (at, &(cell, ..)) in held.iter().enumerate() {
            let under = &held[at.saturating_sub(1)..held.len().min(at + 2)];
            let (first, last) = (under[0], under[under.len() - 1]);
            let is_whole = first.0 == cell.saturating_sub(1) && last.0 == (cell + 1).min(cells - 1);
            if is_whole && under.iter().all(|cell| cell.2 >= LEAST_POINTS_A_CELL) {
                columns.push(column(Basis::Wavelet { level, cell }, first.1, last.1 + last.2));
            }
        }
    }
    columns
}

/// Add, one at a time, the basis that takes most from the squared misses, until no miss is over
/// `goal` or there are `most`. `places` are the points' companded positions.
pub fn select(places: &[f64], points: &Points, goal: f64, most: usize) -> Selection {
    let mut misses: Vec<f64> =
        points.curve.y.iter().zip(&points.allowed).map(|(y, allowed)| y / allowed).collect();
    let mut columns = columns(places, points, &misses);
    // The QR factors of the chosen columns, and the right-hand side.
    let (mut q, mut r, mut right) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new(), Vec::new());
    let (mut chosen, mut coarse) = (Vec::new(), 0..COARSE);
    while chosen.len() < most && (!coarse.is_empty() || largest(&misses) > goal) {
        let is_new = |&at: &usize| columns[at].new > LEAST_NEW * columns[at].square;
        let gain = |at: usize| columns[at].along.powi(2) / columns[at].new;
        let best = || (COARSE..columns.len()).filter(is_new).max_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        let Some(next) = coarse.find(is_new).or_else(best) else { break };

        let Column { basis, start, values, .. } = &columns[next];
        let mut direction = vec![0.0; places.len()];
        direction[*start..][..values.len()].copy_from_slice(values);
        let mut factors = Vec::with_capacity(q.len() + 1);
        for earlier in &q {
            let factor = dot(earlier, &direction);
            subtract(&mut direction, factor, earlier);
            factors.push(factor);
        }
        let length = dot(&direction, &direction).sqrt();
        direction.iter_mut().for_each(|value| *value /= length);
        factors.push(length);
        let share = dot(&direction, &misses);
        subtract(&mut misses, share, &direction);
        chosen.push(*basis);
        for column in &mut columns {
            let overlap = dot(&column.values, &direction[column.start..]);
            column.new -= overlap * overlap;
            column.along -= overlap * share;
        }
        q.push(direction);
        r.push(factors);
        right.push(share);
    }
    for k in (0..right.len()).rev() {
        right[k] /= r[k][k];
        let coefficient = right[k];
        subtract(&mut right[..k], coefficient, &r[k]);
    }
    Selection { terms: chosen.into_iter().zip(right).collect(), misses }
}
