//! A circuit's small signals at all its pins, with its loops closed, and a graph's errors against them.

use std::f64::consts::TAU;

use nalgebra::DVector;

use super::least_squares::NormalEquations;
use super::program::{Loop, Phasor, Point, Program};
use super::size::Size;

/// The graph's inputs at one frequency, and what its outputs should be.
#[derive(Debug, Clone)]
pub struct Tone {
    pub hertz: f64,
    pub inputs: Vec<Phasor>,
    pub outputs: Vec<Phasor>,
    /// The error that counts as 1, before `weight`.
    pub scale: f64,
    pub weight: f64,
}

/// About a DC solution that is ready for small signals. An error counts by the logarithm of one plus its square:
/// unlike a ratio's logarithm, that leads away from a response of zero, or of the wrong sign.
pub(super) fn cost<S: Size>(
    (program, point): (&Program, &Point<S>),
    closure: &[Loop],
    tones: &[Tone],
    mut normal: Option<&mut NormalEquations>,
) -> Option<f64> {
    let mut cost = 0.0;
    for Tone { hertz, inputs, outputs, scale, weight } in tones {
        let inverse = program.resolvent(point, closure, closure, *hertz)?;
        let part = |pick: fn(&Phasor) -> f64| {
            program.input_gains(point, &inputs.iter().map(pick).collect::<Vec<_>>())
        };
        let (real, imaginary) = (part(|input| input.re), part(|input| input.im));
        let states =
            &inverse * DVector::from_fn(point.size.count(), |k, _| Phasor::new(real[k], imaginary[k]));
        let mut inputs = inputs.clone();
        for (Loop { feedback, .. }, &output) in closure.iter().zip(&program.outputs) {
            inputs.iter_mut().zip(feedback).for_each(|(input, gain)| *input += states[output] * gain);
        }
        for (wanted, &output) in outputs.iter().zip(&program.outputs) {
            let error = (states[output] - wanted) / scale;
            cost += weight * weight * error.norm_sqr().ln_1p();
            let Some(normal) = &mut normal else { continue };
            let gradient = program.small_signal_gradient(
                (point, Some(closure)),
                &program.tangents(point, &inputs, states.as_slice()),
                (&states * Phasor::new(0.0, TAU * hertz)).as_slice(),
                inverse.row(output).transpose().unscale(*scale).as_slice(),
            );
            for pick in [|value: &Phasor| value.re, |value: &Phasor| value.im] {
                let row: Vec<f64> = gradient[..program.columns].iter().map(pick).collect();
                normal.add(weight / (1.0 + error.norm_sqr()).sqrt(), &row, pick(&error));
            }
        }
    }
    Some(cost)
}
