//! A system's first states, from the first rows of a record.
//!
//! A few rows cannot tell a slow state from the model's own error, so the states move from their usual start only as
//! far as the rows are clearer than that error.

use nalgebra::DVector;

use super::data::{Data, Piece, Record, lag};
use super::delay::shifted;
use super::refine::{Fit, Limits, Problem};
use super::split::Split;
use super::{Fitted, System, dot};
use crate::common::trace::{bounds, mean};
use crate::solve::least_squares::Gram;
use crate::solve::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};

/// How far a state is from its usual start, in its own rms; and an integrator.
const USUAL_MOVE: (f64, f64) = (1.0, 10.0);
/// For a model whose file does not have its error: the share of the rows' own.
const WITHOUT_A_RECORD: f64 = 0.03;
/// A start is not the usual one if that leaves this many times the model's own error.
const CLEARLY: f64 = 3.0;
const MOST_TRIALS: usize = 40;

struct Descent<'a> {
    problem: &'a Problem<'a>,
    usual: Vec<f64>,
    /// The mean square error that counts as much as a usual move.
    doubt: f64,
    trials: usize,
}

impl Descent<'_> {
    fn prior(&self, fit: &Fit) -> impl Iterator<Item = (f64, f64)> {
        let is_integrator = |state: usize| state == 0 && fit.system.integrator.is_some();
        let weight = move |state: usize| {
            self.doubt / if is_integrator(state) { USUAL_MOVE.1 } else { USUAL_MOVE.0 }.powi(2)
        };
        self.usual
            .iter()
            .zip(&fit.starts[0])
            .enumerate()
            .map(move |(state, (usual, own))| (weight(state), usual - own))
    }

    fn cost(&self, fit: &Fit) -> f64 {
        fit.error + self.prior(fit).map(|(weight, gap)| weight * gap * gap).sum::<f64>()
    }
}

impl Objective for Descent<'_> {
    type Point = Fit;
    const DAMPING: Damping = Damping { first: 1e-6, bounds: (1e-12, 1e3), ease: 10.0, stiffen: 10.0 };

    fn quadratic(&mut self, fit: &mut Fit) -> Option<Quadratic> {
        let (all, first, order) =
            (fit.linearised(self.problem), fit.system.layout().count, fit.system.order());
        let (matrix, right) = (
            all.matrix.view((first, first), (order, order)).into_owned(),
            all.right.rows(first, order).into_owned(),
        );
        let mut gram = Gram { matrix, right, squares: all.squares };
        fit.error = all.squares;
        self.prior(fit)
            .enumerate()
            .for_each(|(state, (weight, gap))| gram.penalise(weight, &[(state, 1.0)], gap));
        fit.error.is_finite().then(|| Quadratic::of_step(gram, 1e-12))
    }

    fn trial(&mut self, fit: &Fit, damped: Gram) -> Option<Fit> {
        let step: DVector<f64> = damped.solve(&(0..self.usual.len()).collect::<Vec<_>>());
        let moved = Fit {
            starts: vec![fit.starts[0].iter().zip(&step).map(|(own, step)| own + step).collect()],
            ..fit.clone()
        };
        Some(Fit { error: moved.error_on(self.problem), ..moved })
    }

    fn judge(&mut self, from: &Fit, trial: &Fit) -> Outcome {
        self.trials += 1;
        if self.cost(trial) < self.cost(from) { Outcome::Taken } else { Outcome::Refused }
    }

    fn is_done(&self, _: f64) -> bool {
        self.trials >= MOST_TRIALS
    }
}

/// The states at the first row that best explain the first `rows` of a record.
pub fn start_from(system: &System, record: &Record, rows: usize) -> Vec<f64> {
    let mut record = record.inward(&system.inputs, &system.outputs);
    record.inputs.iter_mut().zip(&system.delays).for_each(|(input, delay)| delay.apply(&record.time, input));
    let early = -system.delays[system.inputs.len()].seconds;
    record.outputs.iter_mut().for_each(|output| *output = shifted(&record.time, output, early));
    let seconds = record.time[rows - 1] - record.time[0];
    let (scales, split) = ([system.inputs.clone(), system.outputs.clone()], Split::whole());
    let data = Data::new(vec![record], scales, vec![split]);
    let problem = Problem::of(&data, vec![Piece { record: 0, rows: 0..rows, weights: vec![1.0; rows] }]);
    let fit = Fit { substeps: 4.0, ..Fit::new(system.clone(), &data, &Limits::default()) };
    // An integrator's start decides all that follows, and is lost more often than found by an error of the usual size.
    if system
        .integrator
        .as_ref()
        .and(system.fitted)
        .is_some_and(|fitted| fit.error_on(&problem).sqrt() < CLEARLY * fitted.error)
    {
        return fit.starts[0].clone();
    }
    let solved = |fit: Fit, doubt: f64| {
        minimise(&mut Descent { problem: &problem, usual: fit.starts[0].clone(), doubt, trials: 0 }, fit)
    };
    let doubt = match system.fitted {
        Some(fitted) => fitted.error.powi(2) * (seconds / fitted.wander).min(1.0).powi(2),
        None => WITHOUT_A_RECORD * solved(fit.clone(), 1e-9).error,
    };
    solved(fit, doubt).starts.remove(0)
}

impl Fit {
    /// Its system, with what [`start_from`] and an instance's start need.
    pub fn with_its_start(&self, problem: &Problem) -> System {
        let (mut system, data, errors) = (self.system.clone(), problem.data, self.errors(problem));
        let longest = (0..errors.len()).max_by_key(|&piece| errors[piece].len()).unwrap_or_default();
        let counted: Vec<f64> = errors[longest].iter().copied().filter(|&error| error != 0.0).collect();
        let (error, step) =
            (self.error_on(problem).min(1.0), data.records[problem.pieces[longest].record].step());
        system.fitted =
            Some(Fitted { step: data.step, error: error.sqrt(), wander: step * lag(&counted, error) as f64 });
        if let Some(own) = &mut system.integrator {
            own.start = mean(&self.starts.iter().map(|start| start[0]).collect::<Vec<_>>());
            // The first output's mean slope, at rest, over all that the integrator does.
            let (low, high) = bounds(self.survey(problem).states.swap_remove(0));
            let output = |integral: f64| {
                let (system, states) = (&self.system, self.system.rest(&own.idle, integral));
                let mapped = system.maps.iter().map(|map| {
                    map.to_outputs[0] * map.at_rest(system.argument(map, &states, &own.idle), &own.idle)
                });
                system.outputs[0].spread * (dot(&system.c[0], &states) + mapped.sum::<f64>())
            };
            own.per_unit = Some((high - low) / (output(high) - output(low)))
                .filter(|gain| gain.is_finite())
                .unwrap_or(1.0);
        }
        system
    }
}
