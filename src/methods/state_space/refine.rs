//! Refines a system on its free-run error.

use nalgebra::DVector;
use rayon::prelude::*;

use super::data::{Data, Piece};
use super::integrator::Law;
use super::play::WIDTHS;
use super::run::{Point, Runner};
use super::sensitivity::Plan;
use super::split::Part;
use super::{Section, System};
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};

/// Poles lie between this many radians in the longest record and this many in a time step.
const POLES: (f64, f64) = (0.3, 4.0);
/// A resonance decays by this many nepers in the longest record; a slower one would only trace the record.
const LEAST_DECAY: f64 = 2.0;
/// A pole with fewer radians than this in the longest record cannot be told from an integrator beside it.
const BESIDE_AN_INTEGRATOR: f64 = 20.0;
/// The rule is stable up to 2.8 radians a step.
const MOST_RADIANS_A_STEP: f64 = 2.0;
const MOST_SUBSTEPS: f64 = 16.0;
/// The integration's own error stays below this share of the fit's.
const INTEGRATION_ERROR: f64 = 0.2;
/// A gain of this size, or a map's usual roughness, costs as much as one independent sample's error.
const USUAL_GAIN: f64 = 2.0;
/// However slowly the errors change, this many of them count as independent.
const LEAST_INDEPENDENT: f64 = 10.0;
/// With more records than this, the rest start from zero, and their first rows are not fitted well.
const MOST_STARTS: usize = 24;

/// Play forgets its start within this many of the times in which the output moves.
const PLAY_MEMORY: f64 = 12.0;
/// No rate's mean square error counts as less, since its logarithm is what is lowered.
const LEAST_ERROR: f64 = 1e-10;

/// What the user has fixed.
#[derive(Debug, Clone, Default)]
pub struct Limits {
    /// No more zeros than this.
    pub zeros: Option<usize>,
    /// The maps keep their scheduling signals.
    pub schedule: bool,
    /// One of those is the output, so the output's own mix is kept too.
    pub output: bool,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub system: System,
    /// Each record's states at its first row.
    pub starts: Vec<Vec<f64>>,
    pub limits: Limits,
    /// Of its integrator, if it has one.
    pub law: Option<Law>,
    /// Steps of the integration in one of the data.
    pub substeps: f64,
    /// The mean square error on the rows of the last refinement.
    pub error: f64,
}

/// The rows that a fit is refined or judged on.
pub struct Problem<'a> {
    pub data: &'a Data,
    pub pieces: Vec<Piece>,
    /// The squares of the weights at each rate, and in all, over all outputs.
    weights: Vec<f64>,
    pub weight: f64,
}

impl<'a> Problem<'a> {
    pub fn new(data: &'a Data, parts: &[Part], memory: f64, budget: usize) -> Self {
        Self::of(data, data.pieces(parts, memory, budget))
    }

    pub fn of(data: &'a Data, pieces: Vec<Piece>) -> Self {
        let each =
            |piece: &Piece| piece.weights.iter().map(|&weight| f64::from(weight * weight)).sum::<f64>();
        let mut problem = Self { data, pieces, weights: Vec::new(), weight: 0.0 };
        problem.weights =
            problem.by_rate(problem.pieces.iter().map(|piece| each(piece) * data.scales[1].len() as f64));
        Self { weight: problem.weights.iter().sum(), ..problem }
    }

    /// Sums of a number for each piece.
    fn by_rate(&self, numbers: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sums = Vec::new();
        for (piece, number) in self.pieces.iter().zip(numbers) {
            let rate = self.data.rate_of(piece.record);
            sums.resize(sums.len().max(rate + 1), 0.0);
            sums[rate] += number;
        }
        sums
    }

    /// The mean square error, from each piece's sum of squares; and its slope by such a sum, at each rate. Over
    /// several rates it is the geometric mean, so that a record which no model can follow does not spoil the others.
    fn pooled(&self, squares: impl Iterator<Item = f64>) -> (f64, Vec<f64>) {
        let squares = self.by_rate(squares);
        let rates = || squares.iter().zip(&self.weights).filter(|rate| *rate.1 > 0.0);
        let count = rates().count() as f64;
        let error = match rates().count() {
            1 => squares.iter().sum::<f64>() / self.weight,
            _ => (rates().map(|(squares, weight)| (squares / weight + LEAST_ERROR).ln()).sum::<f64>()
                / count)
                .exp(),
        };
        let slope = |(squares, weight): (&f64, &f64)| {
            if count > 1.0 { error / count / (squares + LEAST_ERROR * weight) } else { 1.0 / weight }
        };
        (
            if error.is_finite() { error } else { f64::INFINITY },
            squares.iter().zip(&self.weights).map(slope).collect(),
        )
    }
}

impl Section {
    /// With its poles where the data can tell them.
    pub(super) fn within(self, data: &Data) -> Self {
        let (slowest, fastest) = (POLES.0 / data.duration(), POLES.1 / data.step);
        let least = if self.damping.is_some() { LEAST_DECAY / data.duration() } else { slowest };
        let omega = self.omega.clamp(least, fastest.max(least));
        let ratio = (fastest / omega).min(omega / slowest).max(1.0);
        Self {
            omega,
            damping: self.damping.map(|damping| damping.clamp(least / omega, (ratio + 1.0 / ratio) / 2.0)),
        }
    }
}

impl Fit {
    pub fn new(system: System, data: &Data, limits: &Limits) -> Self {
        let start = |record: &super::Record| {
            system.first_states(&record.inputs.iter().map(|input| input[0]).collect::<Vec<_>>(), 0.0)
        };
        let starts = data
            .records
            .iter()
            .take(if system.integrator.is_some() { usize::MAX } else { MOST_STARTS })
            .map(start)
            .collect();
        Self { system, starts, limits: limits.clone(), law: None, substeps: 1.0, error: f64::INFINITY }
    }

    /// The seconds that a piece needs before its rows count.
    pub fn memory(&self, data: &Data) -> f64 {
        let play = if self.system.has_play() {
            PLAY_MEMORY * data.lags.iter().copied().fold(0.0, f64::max)
        } else {
            0.0
        };
        if self.system.integrator.is_some() { f64::INFINITY } else { self.system.memory() + play }
    }

    pub fn runner(&self, data: &Data) -> Runner<'_> {
        let stable = (self.system.fastest() * data.step / MOST_RADIANS_A_STEP).ceil();
        Runner::new(&self.system, data.step / self.substeps.max(stable).min(MOST_SUBSTEPS))
    }

    /// Empty for a piece that has a warm-up.
    pub fn start(&self, piece: &Piece) -> &[f64] {
        self.starts.get(piece.record).filter(|_| piece.rows.start == 0).map_or(&[], Vec::as_slice)
    }

    /// The weighted errors of each piece, one output after another.
    pub(super) fn errors(&self, problem: &Problem) -> Vec<Vec<f64>> {
        let runner = self.runner(problem.data);
        let of = |piece: &Piece| {
            let (record, rows) = (&problem.data.records[piece.record], piece.rows.len());
            let mut errors = vec![0.0; rows * record.outputs.len()];
            runner.observe(record, piece.rows.clone(), self.start(piece), &mut |row, outputs, _: &Point| {
                let at = row - piece.rows.start;
                for (k, (output, wanted)) in outputs.iter().zip(&record.outputs).enumerate() {
                    errors[k * rows + at] = f64::from(piece.weights[at]) * (output - wanted[row]);
                }
            });
            errors
        };
        problem.pieces.par_iter().with_max_len(1).map(of).collect()
    }

    /// The mean square error; infinite if the run overflows.
    pub fn error_on(&self, problem: &Problem) -> f64 {
        problem.pooled(self.errors(problem).iter().map(|errors| super::dot(errors, errors))).0
    }

    /// How many of the errors are independent, going by how little each differs from the last.
    pub fn independent(&self, problem: &Problem) -> f64 {
        let errors = self
            .errors(&Problem::of(problem.data, problem.pieces.iter().take(4).cloned().collect()))
            .concat();
        let pairs = || errors.windows(2).filter(|pair| pair[0] != 0.0 && pair[1] != 0.0);
        let change = pairs().map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>()
            / pairs().map(|pair| pair[0] * pair[0]).sum::<f64>();
        (problem.weight * (change / 4.0).clamp(0.0, 0.5)).max(LEAST_INDEPENDENT)
    }

    /// With steps fine enough that the fit does not learn the integration's error.
    pub fn with_enough_steps(mut self, problem: &Problem) -> Self {
        let sample = Problem::of(problem.data, problem.pieces.iter().take(2).cloned().collect());
        let finest = Self { substeps: MOST_SUBSTEPS, ..self.clone() }.errors(&sample).concat();
        let allowed = INTEGRATION_ERROR.powi(2) * self.error.min(self.error_on(&sample)) * sample.weight;
        for substeps in [1.0, 2.0, 3.0, 4.0, 6.0, 8.0] {
            self.substeps = substeps;
            if self.errors(&sample).concat().iter().zip(&finest).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
                <= allowed
            {
                break;
            }
        }
        self
    }

    fn unknowns(&self) -> usize {
        self.system.layout().count + self.starts.len() * self.system.order()
    }

    /// The columns that may move.
    fn free(&self) -> Vec<usize> {
        let (layout, limits) = (self.system.layout(), &self.limits);
        let is_strict = limits.zeros.is_some_and(|zeros| zeros < self.system.order());
        let is_fixed = |&column: &usize| {
            let of_map = |(map, place): (&super::Map, &super::MapLayout)| {
                (limits.schedule || map.from_envelope.is_some())
                    && (place.from_states..place.to_states).contains(&column)
                    || limits.output && (place.to_outputs..place.shape).contains(&column)
                    || match self.law {
                        Some(Law::Motion) => column == place.from_states,
                        Some(_) => (place.from_states..place.to_outputs).contains(&column),
                        None => false,
                    }
            };
            is_strict && (layout.d..layout.offset).contains(&column)
                || limits.output && (layout.c..layout.offset).contains(&column)
                || self.law == Some(Law::Storage) && (column == 0 || Some(column) == layout.drift)
                || self.system.maps.iter().zip(&layout.maps).any(of_map)
        };
        (0..self.unknowns()).filter(|column| !is_fixed(column)).collect()
    }

    /// Whether a column moves by factors: a pole's, or a play's width.
    fn is_logarithmic(&self, column: usize, layout: &super::Layout) -> bool {
        (layout.drift.iter().count()..layout.b).contains(&column)
            || layout.maps.iter().any(|map| map.width == Some(column))
    }

    pub(super) fn moved(&self, step: &DVector<f64>, data: &Data) -> Self {
        let (mut moved, layout) = (self.clone(), self.system.layout());
        let values = moved.system.parameters().into_iter().chain(moved.starts.iter_mut().flatten());
        for (column, (value, &step)) in values.zip(step).enumerate() {
            *value = if self.is_logarithmic(column, &layout) {
                *value * step.clamp(-1.0, 1.0).exp()
            } else {
                *value + step
            };
        }
        let System { sections, integrator, maps, .. } = &mut moved.system;
        for section in sections.iter_mut().skip(integrator.iter().count()) {
            let least = if integrator.is_some() {
                BESIDE_AN_INTEGRATOR / data.duration() * section.omega / section.rates().0
            } else {
                0.0
            };
            *section = Section { omega: section.omega.max(least), ..*section }.within(data);
        }
        integrator.iter_mut().for_each(|own| own.leak = own.leak.clamp(0.0, self.system.most_leak(data)));
        maps.iter_mut()
            .flat_map(|map| &mut map.play)
            .for_each(|play| play.width = play.width.clamp(WIDTHS.0, WIDTHS.1));
        moved
    }

    /// The linear part's first derivatives at a step that must be zero, for it to have so few zeros.
    fn excess_zeros(&self) -> Vec<f64> {
        let (system, rows) = (&self.system, self.system.rows());
        let count = self.limits.zeros.map_or(0, |zeros| system.order().saturating_sub(zeros + 1));
        let unit = (rows.iter().map(|row| row.0.ln()).sum::<f64>() / rows.len() as f64).exp();
        let of = |input: usize| {
            let first: Vec<f64> =
                rows.iter().zip(&system.b).map(|(row, b)| row.0 / unit * b[input]).collect();
            let onward = |x: &Vec<f64>| {
                Some(
                    rows.iter()
                        .zip(x)
                        .map(|(row, own)| row.0 / unit * (row.1 * own + row.3 * x[row.2]))
                        .collect(),
                )
            };
            std::iter::successors(Some(first), onward)
                .take(count)
                .flat_map(|x| system.c.iter().map(move |gains| super::dot(gains, &x)))
        };
        (0..system.inputs.len()).flat_map(of).collect()
    }

    /// The cost of all but the error, as a quadratic in the step. `unit` is one sample's share of the error.
    fn prior(&self, unit: f64, data: &Data) -> Gram {
        let (layout, mut gram) = (self.system.layout(), NormalEquations::new(self.unknowns()).gram());
        let mut system = self.system.clone();
        let values =
            system.parameters().into_iter().map(|value| *value).chain(self.starts.iter().flatten().copied());
        for (column, value) in values.enumerate().filter(|found| !self.is_logarithmic(found.0, &layout)) {
            gram.penalise(unit / USUAL_GAIN.powi(2), &[(column, 1.0)], -value);
        }
        self.system
            .maps
            .iter()
            .zip(&layout.maps)
            .for_each(|(map, place)| map.shape.penalise(&mut gram, place.shape, unit));
        for (k, excess) in self.excess_zeros().into_iter().enumerate() {
            const NUDGE: f64 = 1e-7;
            let slope = |column: usize| {
                let step =
                    DVector::from_fn(self.unknowns(), |row, _| if row == column { NUDGE } else { 0.0 });
                (column, (self.moved(&step, data).excess_zeros()[k] - excess) / NUDGE)
            };
            gram.penalise(10.0, &(0..layout.d).map(slope).collect::<Vec<_>>(), -excess);
        }
        gram
    }

    /// The mean square error as a quadratic in the step. Pieces are summed in order, so that the
    /// number of threads changes nothing.
    pub(super) fn linearised(&self, problem: &Problem) -> Gram {
        let runner = self.runner(problem.data);
        let (plan, count, order) = (Plan::new(&runner), self.system.layout().count, self.system.order());
        let steps = |piece: &Piece| {
            let time = &problem.data.records[piece.record].time;
            ((time[piece.rows.end - 1] - time[piece.rows.start]) / runner.step).max(piece.rows.len() as f64)
        };
        problem.data.spend(problem.pieces.iter().map(steps).sum::<f64>() * (count * (order + 4)) as f64);
        let (blank, mut squares) = (NormalEquations::new(self.unknowns()).gram(), Vec::new());
        let mut totals = vec![blank.clone(); problem.weights.len()];
        for pieces in problem.pieces.chunks(64) {
            let gather = |piece: &Piece| {
                plan.gather(&problem.data.records[piece.record], piece, self.start(piece)).gram()
            };
            let parts: Vec<Gram> = pieces.par_iter().with_max_len(1).map(gather).collect();
            for (piece, part) in pieces.iter().zip(parts) {
                let place = |column: usize| column + if column < count { 0 } else { piece.record * order };
                let total = &mut totals[problem.data.rate_of(piece.record)];
                for (column, values) in part.matrix.column_iter().enumerate() {
                    total.right[place(column)] += part.right[column];
                    values
                        .iter()
                        .enumerate()
                        .for_each(|(row, value)| total.matrix[(place(row), place(column))] += value);
                }
                squares.push(part.squares);
            }
        }
        let (squares, slopes) = problem.pooled(squares.into_iter());
        let used = totals.into_iter().zip(slopes).filter(|rate| rate.1.is_finite());
        Gram { squares, ..used.fold(blank, |sum, (total, slope)| sum.plus(&total.times(slope))) }
    }

    /// At most `iterations`; fewer once three in a row gain less than `stall` of the cost together.
    pub fn refined(self, problem: &Problem, iterations: usize, stall: f64) -> Self {
        let independent = if iterations > 5 { self.independent(problem) } else { 0.1 * problem.weight };
        let is_dear = problem.data.is_long() && self.system.integrator.is_none();
        let (free, unit, cost, gains) = Default::default();
        minimise(
            &mut Descent { problem, independent, iterations, stall, is_dear, free, unit, cost, gains },
            self,
        )
    }
}

struct Descent<'a> {
    problem: &'a Problem<'a>,
    independent: f64,
    iterations: usize,
    stall: f64,
    /// Whether each run is costly. Then two steps that gain a third of `stall` end it too; other fits need the slow crawl that follows.
    is_dear: bool,
    /// At the last point that was taken: the columns that move, one sample's share of the error, and the cost.
    free: Vec<usize>,
    unit: f64,
    cost: f64,
    /// The share of the cost that each step took away.
    gains: Vec<f64>,
}

impl Objective for Descent<'_> {
    type Point = Fit;
    const DAMPING: Damping = Damping { first: 1e-4, bounds: (1e-11, 1e3), ease: 5.0, stiffen: 8.0 };

    /// A bolder first step is nearly always refused, and on a long record each refusal is a long run.
    fn first_damping(&self) -> f64 {
        Self::DAMPING.first * if self.is_dear { Self::DAMPING.ease } else { 1.0 }
    }

    fn quadratic(&mut self, fit: &mut Fit) -> Option<Quadratic> {
        let gram = fit.linearised(self.problem);
        fit.error = if gram.squares.is_finite() { gram.squares } else { f64::INFINITY };
        // A new map or section has no effect until it is connected. The prior alone would erase it.
        self.free = fit.free().into_iter().filter(|&k| gram.matrix[(k, k)] > 0.0).collect();
        // A leak that is at its bound, and would go beyond it, stays.
        let is_stuck =
            fit.system.integrator.as_ref().is_some_and(|own| own.leak == 0.0 && gram.right[0] < 0.0);
        self.free.retain(|&column| column > 0 || !is_stuck);
        self.unit = fit.error / self.independent;
        let gram = gram.plus(&fit.prior(self.unit, self.problem.data));
        let floor = 1e-6 * gram.matrix.diagonal().mean();
        self.cost = gram.squares;
        self.cost.is_finite().then(|| Quadratic::of_step(gram, floor))
    }

    fn trial(&mut self, fit: &Fit, damped: Gram) -> Option<Fit> {
        let moved = fit.moved(&damped.solve(&self.free), self.problem.data);
        Some(Fit { error: moved.error_on(self.problem), ..moved })
    }

    fn judge(&mut self, _: &Fit, trial: &Fit) -> Outcome {
        let gain = 1.0 - (trial.error + trial.prior(self.unit, self.problem.data).squares) / self.cost;
        self.gains.extend((gain > 0.0).then_some(gain));
        if gain > 0.0 { Outcome::Taken } else { Outcome::Refused }
    }

    fn is_done(&self, _: f64) -> bool {
        let last =
            |count: usize| self.gains.rchunks_exact(count).next().map_or(1.0, |last| last.iter().sum());
        let has_stalled = last(3) < self.stall || self.is_dear && last(2) < self.stall / 3.0;
        has_stalled || self.gains.len() >= self.iterations || self.problem.data.is_overdue()
    }
}
