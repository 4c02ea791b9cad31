//! How unstable a graph is in its loop, with the exact gradient.
//!
//! An implicit integrator damps what its steps do not resolve. So a graph can follow every run and
//! still oscillate in a simulator, wherever some segment of a map makes it unstable.

use nalgebra::{DMatrix, Schur};

use super::least_squares::NormalEquations;
use super::program::{Loop, Phasor, Point, Program};
use super::size::Size;

/// A pole with less damping than this counts as unstable.
const LEAST_DAMPING: f64 = 0.06;
/// A pole that grows by a neper in the time constant counts as much as this relative error in a run.
const WEIGHT: f64 = 0.06;
const MOST_ITERATIONS: usize = 200;

/// The squared excess of the least stable pole at a DC solution. `seconds` is the loop's time constant.
pub fn instability<S: Size>(
    program: &Program,
    point: &Point<S>,
    (closure, seconds): (&[Loop], f64),
    normal: Option<&mut NormalEquations>,
) -> Option<f64> {
    let (count, constants) = (program.state_count(), program.time_constants(point.size, closure));
    let (closed, pivot) = (program.jacobian(point, closure), program.outputs[0]);
    // A state that only holds a sum is taken to be very fast.
    let constants = point.size.each(|k| if constants[k] > 0.0 { constants[k] } else { 1e-6 * seconds });
    let matrix = DMatrix::from_fn(count, count, |row, column| closed[row][column] * seconds / constants[row]);
    let excess = |pole: &Phasor| pole.re + LEAST_DAMPING * pole.im;
    let poles = Schur::try_new(matrix.clone(), f64::EPSILON, MOST_ITERATIONS)?.complex_eigenvalues();
    let pole = *poles.iter().max_by(|a, b| excess(a).total_cmp(&excess(b)))?;
    let residual = excess(&pole).asinh().max(0.0);
    if let Some(normal) = normal.filter(|_| residual > 0.0) {
        // Next to a pole, the resolvent is the product of its right and left eigenvectors.
        let shifted = DMatrix::identity(count, count) * (pole * (1.0 + 1e-7)) - matrix.map(Phasor::from);
        let resolvent = shifted.try_inverse()?;
        let right = resolvent.column(pivot) / resolvent[(pivot, pivot)];
        let left = resolvent.row(pivot).transpose();
        let scale = left.dot(&right);
        let weights: Vec<Phasor> = (0..count).map(|k| left[k] / scale * seconds / constants[k]).collect();
        let fed_back = |input: usize| {
            closure
                .iter()
                .zip(&program.outputs)
                .map(|(found, &output)| right[output] * found.feedback[input])
                .sum()
        };
        let inputs: Vec<Phasor> = (0..program.input_count()).map(fed_back).collect();
        let tangents = program.tangents(point, &inputs, right.as_slice());
        let velocity = &right * (pole / seconds);
        let moves = program.small_signal_gradient((point, None), &tangents, velocity.as_slice(), &weights);
        let gradient: Vec<f64> =
            moves[..program.columns].iter().map(|by| excess(by) / residual.cosh()).collect();
        gradient.iter().all(|entry| entry.is_finite()).then(|| normal.add(WEIGHT, &gradient, residual))?;
    }
    Some((WEIGHT * residual).powi(2))
}
