//! The fit of a law that needs no run in time, with its Jacobian by differences.

use nalgebra::{DMatrix, DVector};

use super::least_squares::Gram;
use super::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};
use super::parameter::Parameter;

/// The step for a difference, and the longest that is tried, in a parameter's own steps.
const DIFFERENCE: f64 = 1e-6;
const LONGEST_STEP: f64 = 2.0;
/// A fit ends after this many steps in a row that each take less than this share off the cost.
const SLOW: (usize, f64) = (2, 0.004);
/// The first steps are short by their damping alone, so they never count as slow.
const CAUTIOUS_ROUNDS: usize = 3;

pub struct CurveFit<F> {
    /// Appends the weighted errors for these values of all the parameters.
    pub residuals: F,
    /// The error that it costs to move a parameter by one step from its first guess.
    pub prior: f64,
    /// The most Jacobians to take.
    pub rounds: usize,
}

pub struct Point {
    parameters: Vec<Parameter>,
    errors: Vec<f64>,
    cost: f64,
}

struct Search<'a, F> {
    fit: &'a CurveFit<F>,
    rounds: usize,
    slow_steps: usize,
}

impl<F: Fn(&[f64], &mut Vec<f64>)> CurveFit<F> {
    fn point(&self, parameters: Vec<Parameter>) -> Point {
        let mut errors = Vec::new();
        (self.residuals)(&values(&parameters), &mut errors);
        errors.extend(parameters.iter().map(|parameter| self.prior * parameter.drift));
        let cost: f64 = errors.iter().map(|error| error * error).sum();
        Point { parameters, errors, cost: if cost.is_finite() { cost } else { f64::INFINITY } }
    }

    /// The sum of the squared errors.
    pub fn cost(&self, parameters: &[Parameter]) -> f64 {
        self.point(parameters.to_vec()).cost
    }

    pub fn from(&self, start: Vec<Parameter>) -> Vec<Parameter> {
        minimise(&mut Search { fit: self, rounds: 0, slow_steps: 0 }, self.point(start)).parameters
    }
}

pub fn values(parameters: &[Parameter]) -> Vec<f64> {
    parameters.iter().map(|parameter| parameter.value).collect()
}

impl<F: Fn(&[f64], &mut Vec<f64>)> Objective for Search<'_, F> {
    type Point = Point;
    const DAMPING: Damping = Damping { first: 1e-3, bounds: (1e-10, 1e6), ease: 5.0, stiffen: 3.0 };

    fn quadratic(&mut self, at: &mut Point) -> Option<Quadratic> {
        let free: Vec<_> = (0..at.parameters.len()).filter(|&k| at.parameters[k].is_free()).collect();
        let mut jacobian = DMatrix::zeros(at.errors.len(), free.len());
        for (mut column, &k) in jacobian.column_iter_mut().zip(&free) {
            let mut moved = at.parameters.clone();
            moved[k].advance(DIFFERENCE);
            let slopes = self.fit.point(moved).errors.into_iter().zip(&at.errors);
            column.iter_mut().zip(slopes).for_each(|(entry, (new, old))| *entry = (new - old) / DIFFERENCE);
        }
        self.rounds += 1;
        let transposed = jacobian.transpose();
        let right = -(&transposed * DVector::from_column_slice(&at.errors));
        let gram = Gram { matrix: transposed * jacobian, right, squares: at.cost };
        // Every parameter's steps are of one natural size, so all are damped alike.
        let stiffness = DVector::repeat(free.len(), at.cost.max(f64::MIN_POSITIVE) * 1e3);
        gram.matrix.sum().is_finite().then(|| Quadratic { gram, here: DVector::zeros(free.len()), stiffness })
    }

    fn trial(&mut self, from: &Point, damped: Gram) -> Option<Point> {
        let steps = damped.solve(&(0..damped.right.len()).collect::<Vec<_>>());
        let mut parameters = from.parameters.clone();
        parameters
            .iter_mut()
            .filter(|own| own.is_free())
            .zip(&steps)
            .for_each(|(own, &step)| own.advance(step));
        (steps.amax() <= LONGEST_STEP).then(|| self.fit.point(parameters))
    }

    fn judge(&mut self, from: &Point, trial: &Point) -> Outcome {
        if trial.cost >= from.cost {
            return Outcome::Refused;
        }
        let is_slow = self.rounds > CAUTIOUS_ROUNDS && trial.cost > (1.0 - SLOW.1) * from.cost;
        self.slow_steps = if is_slow { self.slow_steps + 1 } else { 0 };
        Outcome::Taken
    }

    fn is_done(&self, _: f64) -> bool {
        self.rounds >= self.fit.rounds || self.slow_steps >= SLOW.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decay_is_found_from_far_off_and_a_fixed_parameter_stays() {
        let residuals = |own: &[f64], errors: &mut Vec<f64>| {
            let error = |x: f64| own[0] * (-own[1] * x).exp() + own[2] - 3.0 * (-0.7 * x).exp() - 0.5;
            errors.extend((0..20).map(|k| error(f64::from(k) / 4.0)));
        };
        let start = vec![Parameter::log(0.1), Parameter::log(9.0), Parameter::fixed(0.5)];
        let found = values(&CurveFit { residuals, prior: 1e-7, rounds: 60 }.from(start));
        assert!(
            found.iter().zip([3.0, 0.7, 0.5]).all(|(own, wanted)| (own - wanted).abs() < 1e-5),
            "{found:?}"
        );
    }
}
