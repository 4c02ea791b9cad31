//! The exact derivatives of a run's output with respect to a system's parameters and its start,
//! carried through the same Runge-Kutta stages. This is where a fit spends its time.
//!
//! Each parameter multiplies one signal, and adds that to one place. So the run writes those signals
//! to a short tape, and the tape is then played once for each vector of parameters, whose derivatives
//! stay in registers meanwhile. That part is compiled for each instruction set, and chosen at run time.

use pulp::Simd;

use super::data::{Piece, Record};
use super::play::Passed;
use super::run::{Banded, Observer, Point, Runner, STAGES, for_order};
use super::shape::grid;
use super::{Layout, MAX_INPUTS, MAX_MAPS, MAX_OUTPUTS, MAX_STATES, System};
use crate::solve::flushed;
use crate::solve::least_squares::NormalEquations;

/// Rows are padded to a whole number of the widest vectors.
const LANES: usize = 8;
/// Steps on the tape: few enough that it stays in the first cache.
const TAPE_STEPS: usize = 8;

/// Where each kind of signal lies in the pool that parameters multiply. The constant 1 is last.
const STATES: usize = 0;
const RATES: usize = MAX_STATES;
const INPUTS: usize = 2 * MAX_STATES;
/// The inputs from their idle levels, which an integrator takes.
const MOVED: usize = INPUTS + MAX_INPUTS;
const MAPS: usize = MOVED + MAX_INPUTS;
const ONE: usize = MAPS + MAX_MAPS;

/// What every piece of one system shares.
pub struct Plan<'a> {
    runner: &'a Runner<'a>,
    layout: Layout,
    /// Columns: the parameters, the start's states, and one for each state's share of its section's omega.
    width: usize,
    /// A column, and the signal of the pool that it multiplies.
    sources: Vec<(usize, usize)>,
    /// For each state's rate, each map's argument, each map's value, and each output: every column's gain into it.
    into_rates: Vec<f64>,
    into_arguments: Vec<f64>,
    into_values: Vec<f64>,
    into_outputs: Vec<f64>,
    /// For each map: 1 in the column of its play's width.
    into_widths: Vec<f64>,
    /// The second state of each pair, and the first.
    pairs: Vec<(usize, usize)>,
    /// For each map: every coefficient's share at each point of the grid.
    shares: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Default)]
struct Step {
    seconds: f64,
    /// Of each map, at each stage.
    slopes: [[f64; MAX_MAPS]; 4],
    plays: [[Passed; MAX_MAPS]; 4],
    /// The weight and the errors of the row at its start; no weight if there is none.
    weight: f64,
    errors: [f64; MAX_OUTPUTS],
}

struct Gatherer<'a> {
    plan: &'a Plan<'a>,
    piece: &'a Piece,
    wanted: &'a [Vec<f64>],
    pool: [f64; ONE + 1],
    steps: [Step; TAPE_STEPS],
    filled: usize,
    /// A row for each stage, for each state, for each play's follower, and for each output at each step.
    tape: Vec<f64>,
    states: Vec<f64>,
    followers: Vec<f64>,
    outputs: Vec<f64>,
    normal: NormalEquations,
}

impl Observer for Gatherer<'_> {
    #[inline(always)]
    fn sample(&mut self, row: usize, outputs: &[f64], _: &Point) {
        let step = &mut self.steps[self.filled];
        step.weight = self.piece.weights[row - self.piece.rows.start].into();
        for ((error, wanted), output) in step.errors.iter_mut().zip(self.wanted).zip(outputs) {
            *error = wanted[row] - output;
        }
    }

    #[inline(always)]
    fn stage(&mut self, stage: usize, seconds: f64, point: &Point) {
        self.pool[STATES..][..point.states.len()].copy_from_slice(point.states);
        self.pool[RATES..][..point.rates.len()].copy_from_slice(point.rates);
        self.pool[INPUTS..MOVED].copy_from_slice(point.inputs);
        self.record(stage, seconds, point);
    }
}

impl Gatherer<'_> {
    #[inline(never)]
    fn record(&mut self, stage: usize, seconds: f64, point: &Point) {
        let (plan, system, step) = (self.plan, self.plan.runner.system, &mut self.steps[self.filled]);
        let row = &mut self.tape[(4 * self.filled + stage) * plan.width..][..plan.width];
        for (k, (place, shares)) in plan.layout.maps.iter().zip(&plan.shares).enumerate() {
            let (reading, count) = (&point.maps[k], shares.len() / (super::shape::CELLS + 1));
            (self.pool[MAPS + k], step.slopes[stage][k]) = (reading.value, reading.slope);
            let ((below, above), share) =
                (shares[reading.cell * count..][..2 * count].split_at(count), reading.share());
            let factor = system.maps[k].factor(point.inputs);
            for (entry, (below, above)) in row[place.shape..].iter_mut().zip(below.iter().zip(above)) {
                *entry = factor * (below + share * (above - below));
            }
        }
        if !plan.runner.is_plain {
            step.plays[stage] = *point.plays;
        }
        for (k, idle) in system.integrator.iter().flat_map(|own| &own.idle).enumerate() {
            self.pool[MOVED + k] = point.inputs[k] - idle;
        }
        plan.sources.iter().for_each(|&(column, source)| row[column] = self.pool[source]);
        if stage == 3 {
            step.seconds = seconds;
            self.filled += 1;
            if self.filled == TAPE_STEPS {
                self.play();
            }
        }
    }

    fn play(&mut self) {
        pulp::Arch::new().dispatch(&mut *self);
        let (plan, shares) = (self.plan, self.plan.layout.count + self.plan.runner.system.order());
        for (step, rows) in
            self.steps[..self.filled].iter_mut().zip(self.outputs.chunks_mut(self.wanted.len() * plan.width))
        {
            let weight = std::mem::take(&mut step.weight);
            for (row, &error) in rows.chunks_mut(plan.width).zip(&step.errors).filter(|_| weight > 0.0) {
                plan.pairs.iter().zip(shares..).for_each(|(&(_, first), column)| row[first] += row[column]);
                self.normal.add(weight, row, error);
            }
        }
        self.states.iter_mut().for_each(|entry| *entry = flushed(*entry));
        self.filled = 0;
    }

    #[inline(always)]
    fn play_with<S: Simd, const N: usize>(&mut self, simd: S) {
        let (plan, system) = (self.plan, self.plan.runner.system);
        let Banded { own, above, below, from_states, to_states, c, .. } = &plan.runner.banded;
        let vectors = |values| S::as_simd_f64s(values).0;
        let (tape, into_rates, into_outputs) =
            (vectors(&self.tape), vectors(&plan.into_rates), vectors(&plan.into_outputs));
        let (into_arguments, into_values) = (vectors(&plan.into_arguments), vectors(&plan.into_values));
        let (states, outputs) =
            (S::as_mut_simd_f64s(&mut self.states).0, S::as_mut_simd_f64s(&mut self.outputs).0);
        let (into_widths, followers) =
            (vectors(&plan.into_widths), S::as_mut_simd_f64s(&mut self.followers).0);
        let (width, count) = (into_widths.len() / MAX_MAPS, system.outputs.len());
        macro_rules! add {
            ($sum:expr, $gain:expr, $vector:expr) => {
                simd.mul_add_e_f64s(simd.splat_f64s($gain), $vector, $sum)
            };
        }
        let mut values = [simd.splat_f64s(0.0); MAX_MAPS];
        for column in 0..width {
            let (mut start, mut gains) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
            for state in 0..N {
                (start[state], gains[state]) =
                    (states[state * width + column], into_rates[state * width + column]);
            }
            for (index, step) in self.steps[..self.filled].iter().enumerate() {
                let (mut trial, mut sum) = (start, start);
                for stage in 0..4 {
                    let (source, mut rates) = (tape[(4 * index + stage) * width + column], trial);
                    for state in 0..N {
                        rates[state] = add!(simd.mul_f64s(gains[state], source), own[state], trial[state]);
                        rates[state] = add!(rates[state], above[state], trial[(state + 1) % N]);
                        rates[state] = add!(rates[state], below[state], trial[(state + N - 1) % N]);
                    }
                    for (k, map) in system.maps.iter().enumerate() {
                        let mut halves =
                            [simd.mul_f64s(into_arguments[k * width + column], source), simd.splat_f64s(0.0)];
                        for state in 0..N {
                            halves[state % 2] = add!(halves[state % 2], from_states[k][state], trial[state]);
                        }
                        let mut argument = simd.add_f64s(halves[0], halves[1]);
                        if map.play.is_some() {
                            let (at, passed) = (k * width + column, &step.plays[stage][k]);
                            let (signal, last) = (argument, followers[at]);
                            macro_rules! moved {
                                ($by:expr) => {
                                    add!(
                                        add!(simd.mul_f64s(simd.splat_f64s($by[0]), signal), $by[1], last),
                                        $by[2],
                                        into_widths[at]
                                    )
                                };
                            }
                            argument = moved!(passed.argument_slopes);
                            if stage == 0 {
                                followers[at] = moved!(passed.follower_slopes);
                            }
                        }
                        let direct = simd.mul_f64s(into_values[k * width + column], source);
                        values[k] = add!(direct, step.slopes[stage][k], argument);
                        for state in 0..N {
                            rates[state] = add!(rates[state], to_states[k][state], values[k]);
                        }
                    }
                    if stage == 0 && step.weight > 0.0 {
                        for own in 0..count {
                            let mut output = simd.mul_f64s(into_outputs[own * width + column], source);
                            for state in 0..N {
                                output = add!(output, c[own][state], trial[state]);
                            }
                            for (map, &value) in system.maps.iter().zip(&values) {
                                output = add!(output, map.to_outputs[own], value);
                            }
                            outputs[(index * count + own) * width + column] = output;
                        }
                    }
                    for state in 0..N {
                        sum[state] = add!(sum[state], step.seconds * STAGES[stage].1, rates[state]);
                        trial[state] =
                            add!(start[state], step.seconds * STAGES[(stage + 1) % 4].0, rates[state]);
                    }
                }
                start = sum;
            }
            (0..N).for_each(|state| states[state * width + column] = start[state]);
        }
    }
}

impl pulp::WithSimd for &mut Gatherer<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for_order!(self.plan.runner.system.order(), N => self.play_with::<S, N>(simd));
    }
}

impl<'a> Plan<'a> {
    pub fn new(runner: &'a Runner<'a>) -> Self {
        let system: &System = runner.system;
        let (layout, rows, inputs) = (system.layout(), system.rows(), system.inputs.len());
        let pairs: Vec<_> = rows
            .iter()
            .enumerate()
            .filter(|(state, row)| row.2 < *state)
            .map(|(state, row)| (state, row.2))
            .collect();
        let width = (layout.count + rows.len() + pairs.len()).next_multiple_of(LANES);
        let [mut into_rates, mut into_arguments, mut into_values, mut into_widths, mut into_outputs] =
            [MAX_STATES, MAX_MAPS, MAX_MAPS, MAX_MAPS, MAX_OUTPUTS].map(|count| vec![0.0; count * width]);
        let mut sources = Vec::new();
        let mut wire = |column: usize, source: usize, into: &mut [f64], row: usize, gain: f64| {
            sources.push((column, source));
            into[row * width + column] = gain;
        };
        for (state, &(omega, own, partner, _)) in rows.iter().enumerate() {
            let drift = layout.drift.filter(|_| state == 0);
            drift.inspect(|&column| wire(column, ONE, &mut into_rates, state, omega));
            match pairs.iter().position(|pair| pair.0 == state) {
                _ if drift.is_some() => wire(state, STATES + state, &mut into_rates, state, -omega),
                Some(pair) => {
                    wire(layout.count + rows.len() + pair, RATES + state, &mut into_rates, state, 1.0);
                    wire(partner + 1, STATES + state, &mut into_rates, state, omega * own);
                }
                None => wire(state, RATES + state, &mut into_rates, state, 1.0),
            }
            (0..inputs).for_each(|input| {
                wire(
                    layout.b + state * inputs + input,
                    drift.map_or(INPUTS, |_| MOVED) + input,
                    &mut into_rates,
                    state,
                    omega,
                )
            });
            for (k, place) in layout.maps.iter().enumerate() {
                wire(place.from_states + state, STATES + state, &mut into_arguments, k, 1.0);
                wire(place.to_states + state, MAPS + k, &mut into_rates, state, omega);
            }
        }
        for output in 0..system.outputs.len() {
            let states =
                (0..rows.len()).map(|state| (layout.c + output * rows.len() + state, STATES + state));
            let direct = (0..inputs).map(|input| (layout.d + output * inputs + input, INPUTS + input));
            let maps =
                layout.maps.iter().zip(MAPS..).map(|(place, source)| (place.to_outputs + output, source));
            for (column, source) in states.chain(direct).chain(maps).chain([(layout.offset + output, ONE)]) {
                wire(column, source, &mut into_outputs, output, 1.0);
            }
        }
        for (k, (place, map)) in layout.maps.iter().zip(&system.maps).enumerate() {
            (0..inputs).for_each(|input| {
                wire(place.from_inputs + input, INPUTS + input, &mut into_arguments, k, 1.0)
            });
            place.width.inspect(|column| into_widths[k * width + column] = 1.0);
            into_values[k * width + place.shape..][..map.shape.coefficient_count()].fill(1.0);
        }
        let tabulate = |map: &super::Map| {
            let count = map.shape.coefficient_count();
            let mut shares = vec![0.0; grid().count() * count];
            grid()
                .zip(shares.chunks_mut(count))
                .for_each(|(z, row)| map.shape.shares(z, |k, share| row[k] = share));
            shares
        };
        let shares = system.maps.iter().map(tabulate).collect();
        Self {
            runner,
            layout,
            width,
            sources,
            into_rates,
            into_arguments,
            into_values,
            into_outputs,
            into_widths,
            pairs,
            shares,
        }
    }

    /// The linear problem for the change of the parameters, and then of the states in `start`.
    pub fn gather(&self, record: &Record, piece: &Piece, start: &[f64]) -> NormalEquations {
        let mut gatherer = Gatherer {
            plan: self,
            piece,
            wanted: &record.outputs,
            pool: [1.0; ONE + 1],
            steps: Default::default(),
            filled: 0,
            tape: vec![0.0; 4 * TAPE_STEPS * self.width],
            states: vec![0.0; MAX_STATES * self.width],
            followers: vec![0.0; MAX_MAPS * self.width],
            outputs: vec![0.0; TAPE_STEPS * record.outputs.len() * self.width],
            normal: NormalEquations::new(self.layout.count + start.len()),
        };
        (0..start.len())
            .for_each(|state| gatherer.states[state * self.width + self.layout.count + state] = 1.0);
        self.runner.run(record, piece.rows.clone(), start, &mut gatherer);
        gatherer.play();
        gatherer.normal
    }
}
