//! What a network is fitted to, and its residuals there: free runs, DC sweeps and frequency
//! responses, each with the exact gradient.

use std::collections::HashSet;
use std::f64::consts::TAU;
use std::sync::atomic::{AtomicU64, Ordering};

use nalgebra::DVector;

use super::edges::Edges;
use super::gear::gear;
use super::least_squares::NormalEquations;
use super::program::{Loop, Phasor, Point, Program};
use super::sensitivities::Sensitivities;
use super::size::{Fixed, Size};
use super::stability::instability;
use super::tones::{self, Tone};

/// In tolerances, how far a curve may move in one step: a straight edge still needs steps on it,
/// because fast states respond to its slope.
const LONGEST_MOVE: f64 = 100.0;
const STAGES: u32 = 8;
/// A DC solution is approached in time by steps that grow between these, in seconds.
const SETTLING: (f64, f64) = (1e-10, 1e3);
const MOST_SETTLING_STEPS: usize = 80;
/// A graph that fails more steps of a run than this is given up: each failure is slow.
const MOST_SHORT_STEPS: u32 = 12;
/// The squared error of the part of a run that a graph has no solution in, and of a run that it
/// runs away in. Both are finite, so that the other runs can still lead it somewhere better.
const UNSOLVED: f64 = 0.01;
const FAILED: f64 = 1.0;
/// A sample takes about as long as this many more parameters, times this many more states; and a frequency as this many samples.
const WORK: (usize, usize) = (80, 8);
const ROWS_A_FREQUENCY: usize = 4;
/// This many samples in a row make one row of the curvature.
const POOLED: usize = 3;

pub struct Experiment {
    pub closure: Vec<Loop>,
    pub data: Data,
    /// Counted, not timed, so that a budget gives the same result on every run.
    work: AtomicU64,
}

#[derive(Clone)]
pub enum Data {
    /// The inputs at each sample, and what each output should be. Without times, each sample is a DC solution.
    Record {
        time: Vec<f64>,
        inputs: Vec<Vec<f64>>,
        outputs: Vec<Target>,
    },
    /// One output for a small `excitation`, with the feedback opened: hertz, value and weight. It is
    /// about the DC solution for the inputs `bias`, or else about the origin.
    Response {
        output: usize,
        bias: Option<Vec<f64>>,
        excitation: Vec<f64>,
        points: Vec<(f64, Phasor, f64)>,
    },
    /// Every output, with the loops closed, about the DC solution for the inputs `bias`.
    Tones {
        bias: Vec<f64>,
        tones: Vec<Tone>,
    },
    Edges(Edges),
    /// The inputs along a path of DC solutions at which the loop must be stable, and its time constant.
    Stable {
        path: Vec<Vec<f64>>,
        seconds: f64,
    },
}

/// An output's value and its weight at each sample.
#[derive(Clone)]
pub struct Target {
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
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
    /// For each sample of a record, the value of each unit of the graph.
    pub values: Option<Vec<Vec<f64>>>,
}

impl Experiment {
    pub fn new(closure: Vec<Loop>, data: Data) -> Self {
        Self { closure, data, work: AtomicU64::new(0) }
    }

    /// The same for a graph with one more input, which stays at `value`.
    pub fn with_input(mut self, value: f64) -> Self {
        self.closure.iter_mut().for_each(|found| found.feedback.push(0.0));
        match &mut self.data {
            Data::Record { inputs, .. }
            | Data::Edges(Edges { inputs, .. })
            | Data::Stable { path: inputs, .. } => {
                inputs.iter_mut().for_each(|row| row.push(value));
            }
            Data::Response { bias, excitation, .. } => {
                bias.get_or_insert_with(|| vec![0.0; excitation.len()]).push(value);
                excitation.push(0.0);
            }
            Data::Tones { bias, tones } => {
                bias.push(value);
                tones.iter_mut().for_each(|tone| tone.inputs.push(Phasor::default()));
            }
        }
        self
    }

    /// The work so far. A unit takes a core of a desktop machine two to four nanoseconds.
    pub fn work(&self) -> u64 {
        self.work.load(Ordering::Relaxed)
    }

    /// The weighted sum of squared errors.
    pub fn cost(&self, program: &Program, gather: &mut Gather) -> f64 {
        let rows = match &self.data {
            Data::Record { inputs, .. } => inputs.len(),
            Data::Response { points, .. } => ROWS_A_FREQUENCY * points.len(),
            Data::Tones { tones, .. } => 2 * ROWS_A_FREQUENCY * tones.len() * program.outputs.len(),
            // Its steps are counted once it has taken them.
            Data::Edges(_) => 0,
            Data::Stable { path, .. } => path.len(),
        };
        self.count(rows, program, gather);
        let cost = match program.state_count() {
            ..=2 => self.cost_of(program, program.origin(Fixed::<2>), gather),
            3..=4 => self.cost_of(program, program.origin(Fixed::<4>), gather),
            5..=6 => self.cost_of(program, program.origin(Fixed::<6>), gather),
            7..=8 => self.cost_of(program, program.origin(Fixed::<8>), gather),
            9..=12 => self.cost_of(program, program.origin(Fixed::<12>), gather),
            count => self.cost_of(program, program.origin(count), gather),
        };
        // A response that is missing counts as one that is a neper off.
        let failed = match &self.data {
            Data::Response { points, .. } if cost.is_none() => {
                points.iter().map(|point| point.2 * point.2).sum()
            }
            Data::Stable { .. } => return cost.unwrap_or(FAILED),
            _ => FAILED,
        };
        cost.filter(|&cost| cost < FAILED).unwrap_or_else(|| {
            gather.normal = gather.normal.as_ref().map(|_| NormalEquations::new(program.columns));
            failed
        })
    }

    fn count(&self, rows: usize, program: &Program, gather: &Gather) {
        let columns = if gather.normal.is_some() { program.columns } else { 0 };
        let each = (WORK.0 + columns) * (WORK.1 + program.state_count());
        self.work.fetch_add((rows * each) as u64, Ordering::Relaxed);
    }

    fn cost_of<S: Size>(&self, program: &Program, mut point: Point<S>, gather: &mut Gather) -> Option<f64> {
        let mut start =
            |inputs: &[f64]| self.settle(program, &mut point, &vec![0.0; inputs.len()], inputs).then_some(());
        match &self.data {
            Data::Tones { bias, tones } => {
                start(bias)?;
                program.linearise(&mut point);
                tones::cost((program, &point), &self.closure, tones, gather.normal.as_mut())
            }
            Data::Edges(edges) => {
                start(&edges.inputs[0])?;
                let (cost, steps) = edges.cost((program, point), &self.closure, gather.normal.as_mut());
                self.count(3 * steps / 2, program, gather);
                Some(cost)
            }
            Data::Record { time, inputs, outputs } => {
                self.run((program, point), time, inputs, outputs, gather)
            }
            Data::Response { output, bias, excitation, points } => self.respond(
                (program, point),
                (program.outputs[*output], bias.as_deref()),
                excitation,
                points,
                gather,
            ),
            Data::Stable { path, seconds } => {
                Some(self.instability((program, point), path, *seconds, gather))
            }
        }
    }

    /// Each combination of segments along the path counts once.
    fn instability<S: Size>(
        &self,
        (program, mut point): (&Program, Point<S>),
        path: &[Vec<f64>],
        seconds: f64,
        gather: &mut Gather,
    ) -> f64 {
        let mut from = &vec![0.0; program.input_count()];
        let (mut cost, mut seen) = (0.0, HashSet::new());
        for inputs in path {
            if !self.settle(program, &mut point, from, inputs) {
                break;
            }
            if seen.insert(point.segments.clone()) {
                cost += instability(program, &point, (&self.closure, seconds), gather.normal.as_mut())
                    .unwrap_or(0.0);
            }
            from = inputs;
        }
        cost
    }

    /// Integrate by Gear's second-order rule on the record's own time steps, and carry the
    /// states' sensitivities through the same steps.
    fn run<S: Size>(
        &self,
        (program, mut point): (&Program, Point<S>),
        time: &[f64],
        rows: &[Vec<f64>],
        outputs: &[Target],
        gather: &mut Gather,
    ) -> Option<f64> {
        let (size, constants) = (point.size, program.time_constants(point.size, &self.closure));
        let mut past = [size.zeros(), size.zeros()];
        let columns = if gather.normal.is_some() { program.columns } else { 0 };
        let mut sensitivities = Sensitivities::new(size, columns, outputs.len());
        let rest = vec![0.0; program.input_count()];
        let (mut cost, mut short_steps) = (0.0, 0);
        for (k, inputs) in rows.iter().enumerate() {
            let solved = if k == 0 || time.is_empty() {
                let from = if k == 0 { &rest } else { &rows[k - 1] };
                self.settle(program, &mut point, from, inputs).then_some([0.0; 3])
            } else {
                let (rule, lead) = gear(&time[k.saturating_sub(2)..=k]);
                // Where the graph is locally unstable, a long implicit step has no one solution.
                // A shorter one then stands in for it: late, but no barrier to the optimiser.
                let shorter =
                    [4.0, 32.0, 1024.0].map(|factor| ([factor * rule[0], -factor * rule[0], 0.0], 0.0));
                let mut step = |&([a0, a1, a2], lead): &([f64; 3], f64)| {
                    let history = size.each(|i| constants[i] * (a1 * past[0][i] + a2 * past[1][i]));
                    point.states = size.each(|i| past[0][i] + lead * (past[0][i] - past[1][i]));
                    program.solve(
                        &mut point,
                        inputs,
                        &self.closure,
                        &size.each(|i| constants[i] * a0),
                        &history,
                    )
                };
                if step(&(rule, lead)) {
                    Some(rule)
                } else {
                    short_steps += 1;
                    shorter
                        .into_iter()
                        .filter(|_| short_steps <= MOST_SHORT_STEPS)
                        .find(&mut step)
                        .map(|found| found.0)
                }
            };
            let Some([a0, a1, a2]) = solved else {
                return Some(cost + UNSOLVED * (rows.len() - k) as f64 / rows.len() as f64);
            };
            let errors =
                outputs.iter().zip(&program.outputs).enumerate().map(|(output, (wanted, &state))| {
                    ((output, state), wanted.weights[k], point.states[state] - wanted.values[k])
                });
            let squares: f64 = errors.clone().map(|(_, weight, error)| (weight * error).powi(2)).sum();
            cost += squares;
            if let Some(normal) = &mut gather.normal {
                let velocity = size.each(|i| a0 * point.states[i] + a1 * past[0][i] + a2 * past[1][i]);
                let memory = [a1, a2].map(|weight| size.each(|i| -constants[i] * weight));
                sensitivities.step(program, &point, &velocity, memory);
                errors.for_each(|(output, weight, error)| sensitivities.note(output, weight, error));
                if time.is_empty() || (k + 1) % POOLED == 0 || k + 1 == rows.len() {
                    sensitivities.hand_over(normal);
                }
            }
            if let Some(values) = &mut gather.values {
                values.push(point.values[1..].to_vec());
            }
            if let Some(usage) = &mut gather.usage {
                usage.resize(point.values.len(), Usage::default());
                for ((Usage { reach, blame }, &segment), &value) in
                    usage.iter_mut().zip(&point.segments).zip(&point.values)
                {
                    *reach = [reach[0].max(-value), reach[1].max(value)];
                    blame.resize(blame.len().max(segment + 1), 0.0);
                    blame[segment] += squares;
                }
            }
            past = [point.states.clone(), if a0 == 0.0 { &point.states } else { &past[0] }.clone()];
        }
        Some(cost)
    }

    /// Move a DC solution from the inputs `from` to `to`: in one leap, or else in stages, or else in time.
    fn settle<S: Size>(&self, program: &Program, point: &mut Point<S>, from: &[f64], to: &[f64]) -> bool {
        let (size, start, none) = (point.size, point.states.clone(), point.size.zeros());
        let in_stages = |point: &mut Point<S>, stages: u32| {
            point.states = start.clone();
            (1..=stages).all(|stage| {
                let between = from
                    .iter()
                    .zip(to)
                    .map(|(from, to)| from + (to - from) * f64::from(stage) / f64::from(stages));
                program.solve(point, &between.collect::<Vec<_>>(), &self.closure, &none, &none)
            })
        };
        if in_stages(point, 1) || in_stages(point, STAGES) {
            return true;
        }
        let (constants, mut last, mut seconds) =
            (program.time_constants(size, &self.closure), start, SETTLING.0);
        for _ in 0..MOST_SETTLING_STEPS {
            point.states = last.clone();
            let weights = size.each(|i| if seconds > SETTLING.1 { 0.0 } else { constants[i] / seconds });
            match program.solve(point, to, &self.closure, &weights, &size.each(|i| -weights[i] * last[i])) {
                true if seconds > SETTLING.1 => return true,
                true => (last, seconds) = (point.states.clone(), 4.0 * seconds),
                false => seconds /= 5.0,
            }
        }
        false
    }

    /// The small signal of each unit of the graph in a response about the origin, at a frequency.
    pub fn small_signals(&self, program: &Program, hertz: f64) -> Option<Vec<Phasor>> {
        let (Data::Response { excitation, .. }, point) = (&self.data, program.origin(program.state_count()))
        else {
            return None;
        };
        let states = program.resolvent(&point, &self.closure, &[], hertz)?
            * phasors(&program.input_gains(&point, excitation));
        Some(program.tangents(&point, phasors(excitation).as_slice(), states.as_slice()).split_off(1))
    }

    /// The error is the complex logarithm of the ratio: nepers and radians.
    fn respond<S: Size>(
        &self,
        (program, mut point): (&Program, Point<S>),
        (output, bias): (usize, Option<&[f64]>),
        excitation: &[f64],
        points: &[(f64, Phasor, f64)],
        gather: &mut Gather,
    ) -> Option<f64> {
        let point = &mut point;
        if let Some(bias) = bias {
            self.settle(program, point, &vec![0.0; bias.len()], bias).then_some(())?;
            program.linearise(point);
        }
        let (drive, excitation) =
            (phasors(program.input_gains(point, excitation).as_ref()), phasors(excitation));
        let mut cost = 0.0;
        for &(hertz, wanted, weight) in points {
            let inverse = program.resolvent(point, &self.closure, &[], hertz)?;
            let states = &inverse * &drive;
            let error = (states[output] / wanted).ln();
            cost += weight * weight * error.norm_sqr();
            if let Some(normal) = &mut gather.normal {
                let weights = inverse.row(output).transpose() / states[output];
                let (tangents, velocity) = (
                    program.tangents(point, excitation.as_slice(), states.as_slice()),
                    &states * Phasor::new(0.0, TAU * hertz),
                );
                let gradient = program.small_signal_gradient(
                    (point, bias.map(|_| &self.closure[..])),
                    &tangents,
                    velocity.as_slice(),
                    weights.as_slice(),
                );
                let part = |pick: fn(&Phasor) -> f64| {
                    gradient[..program.columns].iter().map(pick).collect::<Vec<_>>()
                };
                normal.add(weight, &part(|value| value.re), error.re);
                normal.add(weight, &part(|value| value.im), error.im);
            }
        }
        Some(cost)
    }
}

fn phasors(values: &[f64]) -> DVector<Phasor> {
    DVector::from_iterator(values.len(), values.iter().map(Phasor::from))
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
