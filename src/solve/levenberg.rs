//! The one optimiser: Levenberg-Marquardt, for any cost that can be given as a quadratic nearby.

use nalgebra::DVector;

use super::least_squares::Gram;

/// The damping grows by these factors after a step that is too long to try, and after one that met a crease.
const TOO_LONG: f64 = 2.0;
const CREASE: f64 = 1.5;

/// The damping's first value, its least and its most, and its factors after a step that is taken and one that is not.
pub struct Damping {
    pub first: f64,
    pub bounds: (f64, f64),
    pub ease: f64,
    pub stiffen: f64,
}

/// The cost near a point.
pub struct Quadratic {
    pub gram: Gram,
    /// The point in its unknowns: zeros where those are a step.
    pub here: DVector<f64>,
    /// What each unknown's move costs at a damping of 1.
    pub stiffness: DVector<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Taken,
    /// Not taken, but it showed a crease in the cost, which the next quadratic knows of.
    Crease,
    Refused,
}

/// A fit's side of the optimiser. Its kernel gives the costs and their derivatives.
pub trait Objective {
    type Point;
    const DAMPING: Damping;

    fn first_damping(&self) -> f64 {
        Self::DAMPING.first
    }

    /// None if the cost there is not finite.
    fn quadratic(&mut self, at: &mut Self::Point) -> Option<Quadratic>;

    /// The point at the least of `damped`, with its cost; none if that is too far to try.
    fn trial(&mut self, from: &Self::Point, damped: Gram) -> Option<Self::Point>;

    fn judge(&mut self, from: &Self::Point, trial: &Self::Point) -> Outcome;

    /// Asked after each trial.
    fn is_done(&self, damping: f64) -> bool;
}

impl Quadratic {
    /// In the step, with each unknown as stiff as its own curvature and `floor` make it.
    pub fn of_step(gram: Gram, floor: f64) -> Self {
        Self {
            here: DVector::zeros(gram.right.len()),
            stiffness: gram.matrix.diagonal().add_scalar(floor),
            gram,
        }
    }

    fn damped(&self, damping: f64) -> Gram {
        let mut gram = self.gram.clone();
        for (k, (stiffness, &here)) in self.stiffness.iter().zip(&self.here).enumerate() {
            gram.penalise(damping * stiffness, &[(k, 1.0)], here);
        }
        gram
    }
}

/// The last point that was taken.
pub fn minimise<O: Objective>(objective: &mut O, mut point: O::Point) -> O::Point {
    let Damping { bounds: (least, most), ease, stiffen, .. } = O::DAMPING;
    let mut damping = objective.first_damping();
    let mut nearby = objective.quadratic(&mut point);
    while let Some(quadratic) = nearby.as_ref().filter(|_| damping < most) {
        let Some(trial) = objective.trial(&point, quadratic.damped(damping)) else {
            damping *= TOO_LONG;
            continue;
        };
        let outcome = objective.judge(&point, &trial);
        match outcome {
            Outcome::Taken => (point, damping) = (trial, (damping / ease).max(least)),
            Outcome::Crease => damping *= CREASE,
            Outcome::Refused => damping *= stiffen,
        }
        if objective.is_done(damping) {
            break;
        }
        if outcome != Outcome::Refused {
            nearby = objective.quadratic(&mut point);
        }
    }
    point
}
