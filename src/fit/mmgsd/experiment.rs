//! What a network is fitted to, and its residuals there: free runs, DC sweeps and frequency
//! responses, each with the exact gradient.

use std::f64::consts::TAU;

use nalgebra::{Complex, SMatrix, SVector};

use super::program::{Closure, MAX_STATES, Point, Program, States};
use crate::fit::flushed;
use crate::fit::gear::gear;
use crate::fit::least_squares::NormalEquations;

/// In tolerances, how far a curve may move in one step: a straight edge still needs steps on it,
/// because fast states respond to its slope.
const LONGEST_MOVE: f64 = 100.0;
const SOURCE_HALVINGS: u32 = 8;
/// A graph that fails more steps of a run than this is given up: each failure is slow.
const MOST_SHORT_STEPS: u32 = 12;

pub struct Experiment {
    pub closure: Closure,
    pub data: Data,
}

pub enum Data {
    /// The inputs and the output at each sample. Without times, each is a DC solution.
    Record { time: Vec<f64>, inputs: Vec<Vec<f64>>, output: Vec<f64>, weight: f64 },
    /// The output for a small `excitation` about the origin, with the feedback opened:
    /// hertz, value and weight.
    Response { excitation: Vec<f64>, points: Vec<(f64, Complex<f64>, f64)> },
}

/// How the records exercise one unit.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    /// The farthest that its value went below zero, and above.
    pub reach: [f64; 2],
    /// For each segment of a map, the squared error incurred there.
    pub blame: Vec<f64>,
}

/// What to gather beside the sum of squares.
#[derive(Default)]
pub struct Gather {
    pub normal: Option<NormalEquations>,
    /// One for each slot.
    pub usage: Option<Vec<Usage>>,
}

impl Experiment {
    /// The weighted sum of squared errors; infinite if the network has no solution.
    pub fn cost(&self, program: &Program, gather: &mut Gather) -> f64 {
        let cost = match &self.data {
            Data::Record { time, inputs, output, weight } => {
                self.run(program, time, inputs, output, *weight, gather)
            }
            Data::Response { excitation, points } => self.respond(program, excitation, points, gather),
        };
        cost.filter(|cost| cost.is_finite()).unwrap_or(f64::INFINITY)
    }

    /// Integrate by Gear's second-order rule on the record's own time steps, and carry the
    /// states' sensitivities through the same steps.
    fn run(
        &self,
        program: &Program,
        time: &[f64],
        rows: &[Vec<f64>],
        output: &[f64],
        weight: f64,
        gather: &mut Gather,
    ) -> Option<f64> {
        let (n, stride) = (program.state_count(), program.columns + 1);
        let constants = program.time_constants(&self.closure);
        let mut point = program.origin();
        let mut past = [point.states; 2];
        let size = if gather.normal.is_some() { n * stride } else { 0 };
        let (mut last, mut older, mut right) = (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        let rest = vec![0.0; self.closure.feedback.len()];
        let (mut cost, mut short_steps) = (0.0, 0);
        for (k, (inputs, wanted)) in rows.iter().zip(output).enumerate() {
            let [a0, a1, a2] = if k == 0 || time.is_empty() {
                let from = if k == 0 { &rest } else { &rows[k - 1] };
                self.settle(program, &mut point, from, inputs, SOURCE_HALVINGS).then_some([0.0; 3])?
            } else {
                let (rule, lead) = gear(&time[k.saturating_sub(2)..=k]);
                // Where the graph is locally unstable, a long implicit step has no one solution.
                // A shorter one then stands in for it: late, but no wall for the optimiser.
                let shorter =
                    [4.0, 32.0, 1024.0].map(|factor| ([factor * rule[0], -factor * rule[0], 0.0], 0.0));
                let mut step = |&([a0, a1, a2], lead): &([f64; 3], f64)| {
                    let history: States =
                        std::array::from_fn(|i| constants[i] * (a1 * past[0][i] + a2 * past[1][i]));
                    point.states = std::array::from_fn(|i| past[0][i] + lead * (past[0][i] - past[1][i]));
                    program.solve(
                        &mut point,
                        inputs,
                        &self.closure,
                        &constants.map(|constant| constant * a0),
                        &history,
                    )
                };
                if step(&(rule, lead)) {
                    rule
                } else {
                    short_steps += 1;
                    shorter.into_iter().filter(|_| short_steps <= MOST_SHORT_STEPS).find(&mut step)?.0
                }
            };
            let error = point.states[program.output] - wanted;
            cost += (weight * error).powi(2);
            if let Some(normal) = &mut gather.normal {
                for (i, row) in right.chunks_exact_mut(stride).enumerate() {
                    let (b1, b2) = (-constants[i] * a1, -constants[i] * a2);
                    let sources = last[i * stride..].iter().zip(&older[i * stride..]);
                    row.iter_mut()
                        .zip(sources)
                        .for_each(|(entry, (last, older))| *entry = b1 * last + b2 * older);
                }
                let velocity =
                    std::array::from_fn(|i| a0 * point.states[i] + a1 * past[0][i] + a2 * past[1][i]);
                program.add_parameter_gradients(&point, &velocity, &mut right, stride);
                std::mem::swap(&mut last, &mut older);
                last.fill(0.0);
                for (row, gains) in last.chunks_exact_mut(stride).zip(&point.inverse) {
                    for (source, gain) in right.chunks_exact(stride).zip(gains) {
                        row.iter_mut().zip(source).for_each(|(entry, source)| *entry += gain * source);
                    }
                }
                if k % 16 == 0 {
                    last.iter_mut().chain(&mut older).for_each(|entry| *entry = flushed(*entry));
                }
                normal.add(weight, &last[program.output * stride..][..program.columns], error);
            }
            if let Some(usage) = &mut gather.usage {
                usage.resize(point.values.len(), Usage::default());
                for ((Usage { reach, blame }, &segment), &value) in
                    usage.iter_mut().zip(&point.segments).zip(&point.values)
                {
                    *reach = [reach[0].max(-value), reach[1].max(value)];
                    blame.resize(blame.len().max(segment + 1), 0.0);
                    blame[segment] += (weight * error).powi(2);
                }
            }
            past = [point.states, if a0 == 0.0 { point.states } else { past[0] }];
        }
        Some(cost)
    }

    /// Move a DC solution from the inputs `from` to `to`, in stages if one leap fails.
    fn settle(&self, program: &Program, point: &mut Point, from: &[f64], to: &[f64], halvings: u32) -> bool {
        let (start, none) = (point.states, States::default());
        program.solve(point, to, &self.closure, &none, &none) || {
            point.states = start;
            let middle: Vec<f64> = from.iter().zip(to).map(|(from, to)| (from + to) / 2.0).collect();
            halvings > 0
                && self.settle(program, point, from, &middle, halvings - 1)
                && self.settle(program, point, &middle, to, halvings - 1)
        }
    }

    /// The error is the complex logarithm of the ratio: nepers and radians.
    fn respond(
        &self,
        program: &Program,
        excitation: &[f64],
        points: &[(f64, Complex<f64>, f64)],
        gather: &mut Gather,
    ) -> Option<f64> {
        type Vector = SVector<Complex<f64>, MAX_STATES>;
        let point = &program.origin();
        let (jacobian, constants) = (program.jacobian(point), program.time_constants(&self.closure));
        let drive = Vector::from(program.input_gains(point, excitation).map(Complex::from));
        let mut cost = 0.0;
        for &(hertz, wanted, weight) in points {
            let s = Complex::new(0.0, TAU * hertz);
            let entry = |row: usize, column: usize| match row == column {
                true if row >= program.state_count() => Complex::from(1.0),
                true => s * constants[row] - jacobian[row][column],
                false => Complex::from(-jacobian[row][column]),
            };
            let inverse = SMatrix::<Complex<f64>, MAX_STATES, MAX_STATES>::from_fn(entry).try_inverse()?;
            let states = inverse * drive;
            let error = (states[program.output] / wanted).ln();
            cost += weight * weight * error.norm_sqr();
            if let Some(normal) = &mut gather.normal {
                let weights = inverse.row(program.output).transpose() / states[program.output];
                let gradient = program.small_signal_gradient(
                    point,
                    excitation,
                    states.as_slice(),
                    (states * s).as_slice(),
                    weights.as_slice(),
                );
                let part = |pick: fn(&Complex<f64>) -> f64| {
                    gradient[..program.columns].iter().map(pick).collect::<Vec<_>>()
                };
                normal.add(weight, &part(|value| value.re), error.re);
                normal.add(weight, &part(|value| value.im), error.im);
            }
        }
        Some(cost)
    }
}

/// The samples to keep so that straight lines between them stay within `tolerance` of every
/// curve. Steps grow gently and stay short of `longest`, since states move while curves rest.
pub fn thin(time: &[f64], curves: &[(&[f64], f64)], longest: f64) -> Vec<usize> {
    let is_straight = |from: usize, to: usize| {
        curves.iter().all(|(values, tolerance)| {
            let slope = (values[to] - values[from]) / (time[to] - time[from]);
            (values[to] - values[from]).abs() <= LONGEST_MOVE * tolerance
                && (from + 1..to)
                    .all(|k| (values[from] + slope * (time[k] - time[from]) - values[k]).abs() <= *tolerance)
        })
    };
    let mut kept = vec![0];
    let mut allowed = longest;
    while let Some(first) =
        (kept[kept.len() - 1] + 1..time.len()).find(|&k| time[k] > time[kept[kept.len() - 1]])
    {
        let from = kept[kept.len() - 1];
        let further = (first + 1..time.len())
            .take_while(|&to| time[to] - time[from] <= allowed && is_straight(from, to));
        let to = further.last().unwrap_or(first);
        allowed = longest.min(2.2 * (time[to] - time[from]));
        kept.push(to);
    }
    kept
}
