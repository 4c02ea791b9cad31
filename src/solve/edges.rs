//! A record of when an output switched, and a graph's errors in those times.
//!
//! An edge that is late by more than its own length shows no gradient sample by sample. Its time does.
//! The graph's edges may fall anywhere, so this run chooses its own time steps.

use super::gear::gear;
use super::least_squares::NormalEquations;
use super::program::{Loop, Point, Program};
use super::sensitivities::Sensitivities;
use super::size::Size;

/// How far a step may take a state from the line through its last two values, for a state of about 1.
const BEND: f64 = 0.004;
const MOST_STEPS: usize = 6000;
/// The residual of an edge that never comes.
const MISSED: f64 = 3.0;

#[derive(Debug, Clone)]
pub struct Edges {
    pub time: Vec<f64>,
    /// At each of those times, and straight between them.
    pub inputs: Vec<Vec<f64>>,
    pub passings: Vec<Passing>,
}

/// The first time after `from` that the first output passes `level` in one direction.
#[derive(Debug, Clone, Copy)]
pub struct Passing {
    pub level: f64,
    pub is_rising: bool,
    pub from: f64,
    pub time: f64,
    /// The error that counts as 1, before `weight`.
    pub seconds: f64,
    pub weight: f64,
}

impl Edges {
    /// From the DC solution `point`. Gives the cost, and the steps that it took.
    pub(super) fn cost<S: Size>(
        &self,
        (program, mut point): (&Program, Point<S>),
        closure: &[Loop],
        mut normal: Option<&mut NormalEquations>,
    ) -> (f64, usize) {
        let (size, output) = (point.size, program.outputs[0]);
        let constants = program.time_constants(size, closure);
        let mut sensitivities = Sensitivities::new(size, normal.as_ref().map_or(0, |_| program.columns), 0);
        if normal.is_some() {
            sensitivities.step(program, &point, &size.zeros(), [size.zeros(), size.zeros()]);
        }
        let (mut past, mut times) = ([point.states.clone(), point.states.clone()], vec![self.time[0]]);
        let (mut waiting, mut cost, mut steps) = (self.passings.clone(), 0.0, 0);
        let (mut step, mut k) = (f64::INFINITY, 1);
        while k < self.time.len() && steps < MOST_STEPS && !waiting.is_empty() {
            steps += 1;
            let now = times[times.len() - 1];
            let next = if now + 1.2 * step < self.time[k] { now + step } else { self.time[k] };
            let share = (next - self.time[k - 1]) / (self.time[k] - self.time[k - 1]);
            let between = |(from, to): (&f64, &f64)| from + share * (to - from);
            let inputs: Vec<f64> = self.inputs[k - 1].iter().zip(&self.inputs[k]).map(between).collect();
            times.push(next);
            let ([a0, a1, a2], lead) = gear(&times[times.len().saturating_sub(3)..]);
            let foreseen = size.each(|i| past[0][i] + lead * (past[0][i] - past[1][i]));
            let history = size.each(|i| constants[i] * (a1 * past[0][i] + a2 * past[1][i]));
            point.states = foreseen.clone();
            let weights = size.each(|i| constants[i] * a0);
            let bend = match program.solve(&mut point, &inputs, closure, &weights, &history) {
                true => (0..size.count())
                    .map(|i| (point.states[i] - foreseen[i]).abs() / (BEND * (1.0 + foreseen[i].abs())))
                    .fold(0.0, f64::max),
                false => f64::INFINITY,
            };
            step = (next - now) * (0.8 / bend.sqrt()).clamp(0.25, 2.0);
            if bend > 1.5 {
                times.pop();
                continue;
            }
            if normal.is_some() {
                let velocity = size.each(|i| a0 * point.states[i] + a1 * past[0][i] + a2 * past[1][i]);
                let memory = [a1, a2].map(|weight| size.each(|i| -constants[i] * weight));
                sensitivities.step(program, &point, &velocity, memory);
            }
            let (before, after) = (past[0][output], point.states[output]);
            let is_passed = |passing: &mut Passing| {
                next > passing.from
                    && (after > passing.level) == passing.is_rising
                    && (before > passing.level) != passing.is_rising
            };
            for passing in waiting.extract_if(.., is_passed) {
                let share = (passing.level - before) / (after - before);
                let residual = ((now + share * (next - now) - passing.time) / passing.seconds).asinh();
                cost += (passing.weight * residual.abs().min(MISSED)).powi(2);
                if let Some(normal) = normal.as_mut().filter(|_| residual.abs() < MISSED) {
                    let slope = (after - before) / (next - now) * passing.seconds * residual.cosh();
                    let moves = sensitivities.within_step(output, share).map(|moved| -moved / slope);
                    normal.add(passing.weight, &moves.collect::<Vec<_>>(), residual);
                }
            }
            past = [point.states.clone(), past[0].clone()];
            k += usize::from(next >= self.time[k]);
        }
        (cost + waiting.iter().map(|passing| (passing.weight * MISSED).powi(2)).sum::<f64>(), steps)
    }
}
