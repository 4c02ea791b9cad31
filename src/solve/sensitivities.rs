//! How a run's states change with each parameter, carried through the integrator's own steps.

use super::flushed;
use super::least_squares::NormalEquations;
use super::program::{Point, Program, States};

pub struct Sensitivities<const N: usize> {
    /// A column for each parameter and a spare one, at the last step and at the one before.
    last: Vec<States<N>>,
    older: Vec<States<N>>,
    /// Over the samples that wait to be handed over: the weighted sums of the output's sensitivity,
    /// of that times the error, and of the weights.
    pooled: Vec<f64>,
    gradient: Vec<f64>,
    weight: f64,
    steps: usize,
    arch: pulp::Arch,
}

impl<const N: usize> Sensitivities<N> {
    pub fn new(columns: usize) -> Self {
        let (zeros, row) = (vec![[0.0; N]; columns + 1], vec![0.0; columns]);
        Self {
            last: zeros.clone(),
            older: zeros,
            pooled: row.clone(),
            gradient: row,
            weight: 0.0,
            steps: 0,
            arch: pulp::Arch::new(),
        }
    }

    /// `memory` weighs each state's last two values in the step's equation.
    pub fn step(
        &mut self,
        program: &Program,
        point: &Point<N>,
        velocity: &States<N>,
        memory: [States<N>; 2],
    ) {
        let Self { last, older, arch, .. } = self;
        let by_column: [States<N>; N] = std::array::from_fn(|column| point.inverse.map(|row| row[column]));
        arch.dispatch(
            #[inline(always)]
            || {
                for (older, last) in older.iter_mut().zip(last.iter()) {
                    (0..N).for_each(|i| older[i] = memory[0][i] * last[i] + memory[1][i] * older[i]);
                }
                program.add_parameter_gradients(point, velocity, older);
                for column in older.iter_mut() {
                    let mut solved = [0.0; N];
                    for (gains, part) in by_column.iter().zip(*column) {
                        (0..N).for_each(|i| solved[i] += gains[i] * part);
                    }
                    *column = solved;
                }
            },
        );
        std::mem::swap(last, older);
        self.steps += 1;
        if self.steps.is_multiple_of(16) {
            self.last.iter_mut().chain(&mut self.older).flatten().for_each(|entry| *entry = flushed(*entry));
        }
    }

    /// Count the `error` of the state `output` at the last step.
    pub fn note(&mut self, output: usize, weight: f64, error: f64) {
        let square = weight * weight;
        for ((pooled, gradient), column) in self.pooled.iter_mut().zip(&mut self.gradient).zip(&self.last) {
            *pooled += square * column[output];
            *gradient += square * error * column[output];
        }
        self.weight += square;
    }

    /// Neighbouring samples have nearly one sensitivity, so their mean serves for the curvature. The gradient is exact.
    pub fn hand_over(&mut self, normal: &mut NormalEquations) {
        if self.weight > 0.0 {
            normal.add_apart(self.weight.sqrt().recip(), &self.pooled, &self.gradient);
        }
        self.pooled.fill(0.0);
        self.gradient.fill(0.0);
        self.weight = 0.0;
    }
}
