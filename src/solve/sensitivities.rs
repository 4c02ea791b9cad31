//! How a run's states change with each parameter, carried through the integrator's own steps.

use super::flushed;
use super::least_squares::NormalEquations;
use super::program::{Point, Program};
use super::size::{Size, States};

pub struct Sensitivities<S: Size> {
    /// A column for each parameter and a spare one, at the last step and at the one before.
    last: Vec<States<S>>,
    older: Vec<States<S>>,
    /// For each output.
    pools: Vec<Pool>,
    steps: usize,
    arch: pulp::Arch,
}

/// Over the samples that wait to be handed over: the weighted sums of an output's sensitivity,
/// of that times the error, and of the weights.
#[derive(Clone)]
struct Pool {
    sensitivity: Vec<f64>,
    gradient: Vec<f64>,
    weight: f64,
}

impl<S: Size> Sensitivities<S> {
    pub fn new(size: S, columns: usize, outputs: usize) -> Self {
        let zeros = vec![size.zeros(); columns + 1];
        let pool = Pool { sensitivity: vec![0.0; columns], gradient: vec![0.0; columns], weight: 0.0 };
        Self {
            last: zeros.clone(),
            older: zeros,
            pools: vec![pool; outputs],
            steps: 0,
            arch: pulp::Arch::new(),
        }
    }

    /// `memory` weighs each state's last two values in the step's equation.
    pub fn step(
        &mut self,
        program: &Program,
        point: &Point<S>,
        velocity: &States<S>,
        memory: [States<S>; 2],
    ) {
        let (Self { last, older, arch, .. }, size) = (&mut *self, point.size);
        let by_column = size.each(|column| size.each(|row| point.inverse[row][column]));
        arch.dispatch(
            #[inline(always)]
            || {
                for (older, last) in older.iter_mut().zip(last.iter()) {
                    (0..size.count())
                        .for_each(|i| older[i] = memory[0][i] * last[i] + memory[1][i] * older[i]);
                }
                program.add_parameter_gradients(point, velocity, older);
                for column in older.iter_mut() {
                    let mut solved = size.zeros();
                    for (gains, part) in by_column.as_ref().iter().zip(column.as_ref()) {
                        (0..size.count()).for_each(|i| solved[i] += gains[i] * part);
                    }
                    *column = solved;
                }
            },
        );
        std::mem::swap(last, older);
        self.steps += 1;
        if self.steps.is_multiple_of(16) {
            let columns = self.last.iter_mut().chain(&mut self.older);
            columns.flat_map(|column| column.as_mut()).for_each(|entry| *entry = flushed(*entry));
        }
    }

    /// How a state moves with each parameter, at this share of the way through the last step.
    pub fn within_step(&self, state: usize, share: f64) -> impl Iterator<Item = f64> {
        let columns = self.older.iter().zip(&self.last).take(self.last.len() - 1);
        columns.map(move |(older, last)| older[state] + share * (last[state] - older[state]))
    }

    /// Count the `error` at the last step of an output, which is the state `state`.
    pub fn note(&mut self, (output, state): (usize, usize), weight: f64, error: f64) {
        let (pool, square) = (&mut self.pools[output], weight * weight);
        for ((pooled, gradient), column) in
            pool.sensitivity.iter_mut().zip(&mut pool.gradient).zip(&self.last)
        {
            *pooled += square * column[state];
            *gradient += square * error * column[state];
        }
        pool.weight += square;
    }

    /// Neighbouring samples have nearly one sensitivity, so their mean serves for the curvature. The gradient is exact.
    pub fn hand_over(&mut self, normal: &mut NormalEquations) {
        for Pool { sensitivity, gradient, weight } in &mut self.pools {
            if *weight > 0.0 {
                normal.add_apart(weight.sqrt().recip(), sensitivity, gradient);
            }
            sensitivity.fill(0.0);
            gradient.fill(0.0);
            *weight = 0.0;
        }
    }
}
