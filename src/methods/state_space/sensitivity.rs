//! The exact derivatives of a run's output with respect to a system's parameters and its start,
//! carried through the same Runge-Kutta stages. This is where a fit spends its time.
//!
//! Each parameter multiplies one signal, and adds that to one place. So the run writes those signals
//! to a short tape, and the tape is then played once for each vector of parameters, whose derivatives
//! stay in registers meanwhile. That part is compiled for each instruction set, and chosen at run time.

use pulp::Simd;

use super::data::{Piece, Record};
use super::run::{Banded, Observer, Point, Runner, STAGES, for_order};
use super::shape::grid;
use super::{Layout, MAX_INPUTS, MAX_MAPS, MAX_STATES, System};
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
const MAPS: usize = INPUTS + MAX_INPUTS;
const ONE: usize = MAPS + MAX_MAPS;

/// What every piece of one system shares.
pub struct Plan<'a> {
    runner: &'a Runner<'a>,
    layout: Layout,
    /// Columns: the parameters, the start's states, and one for each state's share of its section's omega.
    width: usize,
    /// A column, and the signal of the pool that it multiplies.
    sources: Vec<(usize, usize)>,
    /// For each state's rate, each map's argument, each map's value, and the output: every column's gain into it.
    into_rates: Vec<f64>,
    into_arguments: Vec<f64>,
    into_values: Vec<f64>,
    into_output: Vec<f64>,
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
    /// The weight and the error of the row at its start; no weight if there is none.
    weight: f64,
    error: f64,
}

struct Gatherer<'a> {
    plan: &'a Plan<'a>,
    piece: &'a Piece,
    wanted: &'a [f64],
    pool: [f64; ONE + 1],
    steps: [Step; TAPE_STEPS],
    filled: usize,
    /// A row for each stage, for each state, and for each step.
    tape: Vec<f64>,
    states: Vec<f64>,
    outputs: Vec<f64>,
    normal: NormalEquations,
}

impl Observer for Gatherer<'_> {
    #[inline(always)]
    fn sample(&mut self, row: usize, output: f64, _: &Point) {
        let step = &mut self.steps[self.filled];
        (step.weight, step.error) =
            (self.piece.weights[row - self.piece.rows.start].into(), self.wanted[row] - output);
    }

    #[inline(always)]
    fn stage(&mut self, stage: usize, seconds: f64, point: &Point) {
        self.pool[STATES..][..point.states.len()].copy_from_slice(point.states);
        self.pool[RATES..][..point.rates.len()].copy_from_slice(point.rates);
        self.pool[INPUTS..MAPS].copy_from_slice(point.inputs);
        self.record(stage, seconds, point);
    }
}

impl Gatherer<'_> {
    #[inline(never)]
    fn record(&mut self, stage: usize, seconds: f64, point: &Point) {
        let (plan, step) = (self.plan, &mut self.steps[self.filled]);
        let row = &mut self.tape[(4 * self.filled + stage) * plan.width..][..plan.width];
        for (k, (place, shares)) in plan.layout.maps.iter().zip(&plan.shares).enumerate() {
            let (reading, count) = (&point.maps[k], shares.len() / (super::shape::CELLS + 1));
            (self.pool[MAPS + k], step.slopes[stage][k]) = (reading.value, reading.slope);
            let ((below, above), share) =
                (shares[reading.cell * count..][..2 * count].split_at(count), reading.share());
            for (entry, (below, above)) in row[place.shape..].iter_mut().zip(below.iter().zip(above)) {
                *entry = below + share * (above - below);
            }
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
        for (step, row) in self.steps[..self.filled].iter_mut().zip(self.outputs.chunks_mut(plan.width)) {
            if step.weight > 0.0 {
                plan.pairs.iter().zip(shares..).for_each(|(&(_, first), column)| row[first] += row[column]);
                self.normal.add(std::mem::take(&mut step.weight), row, step.error);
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
        let (tape, into_rates, into_output) =
            (vectors(&self.tape), vectors(&plan.into_rates), vectors(&plan.into_output));
        let (into_arguments, into_values) = (vectors(&plan.into_arguments), vectors(&plan.into_values));
        let (states, outputs) =
            (S::as_mut_simd_f64s(&mut self.states).0, S::as_mut_simd_f64s(&mut self.outputs).0);
        let width = into_output.len();
        macro_rules! add {
            ($sum:expr, $gain:expr, $vector:expr) => {
                simd.mul_add_e_f64s(simd.splat_f64s($gain), $vector, $sum)
            };
        }
        for column in 0..width {
            let (mut start, mut gains) = ([simd.splat_f64s(0.0); N], [simd.splat_f64s(0.0); N]);
            for state in 0..N {
                (start[state], gains[state]) =
                    (states[state * width + column], into_rates[state * width + column]);
            }
            for (index, step) in self.steps[..self.filled].iter().enumerate() {
                let (mut trial, mut sum) = (start, start);
                for stage in 0..4 {
                    let source = tape[(4 * index + stage) * width + column];
                    let (mut rates, mut output) = (trial, simd.mul_f64s(into_output[column], source));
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
                        let direct = simd.mul_f64s(into_values[k * width + column], source);
                        let value = add!(direct, step.slopes[stage][k], simd.add_f64s(halves[0], halves[1]));
                        for state in 0..N {
                            rates[state] = add!(rates[state], to_states[k][state], value);
                        }
                        output = add!(output, map.to_output, value);
                    }
                    if stage == 0 && step.weight > 0.0 {
                        for state in 0..N {
                            output = add!(output, c[state], trial[state]);
                        }
                        outputs[index * width + column] = output;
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
        let (layout, rows, inputs) = (system.layout(), system.rows(), system.d.len());
        let pairs: Vec<_> = rows
            .iter()
            .enumerate()
            .filter(|(state, row)| row.2 < *state)
            .map(|(state, row)| (state, row.2))
            .collect();
        let width = (layout.count + rows.len() + pairs.len()).next_multiple_of(LANES);
        let [mut into_rates, mut into_arguments, mut into_values, mut into_output] =
            [MAX_STATES, MAX_MAPS, MAX_MAPS, 1].map(|count| vec![0.0; count * width]);
        let mut sources = Vec::new();
        let mut wire = |column: usize, source: usize, into: &mut [f64], row: usize, gain: f64| {
            sources.push((column, source));
            into[row * width + column] = gain;
        };
        for (state, &(omega, own, partner, _)) in rows.iter().enumerate() {
            match pairs.iter().position(|pair| pair.0 == state) {
                Some(pair) => {
                    wire(layout.count + rows.len() + pair, RATES + state, &mut into_rates, state, 1.0);
                    wire(partner + 1, STATES + state, &mut into_rates, state, omega * own);
                }
                None => wire(state, RATES + state, &mut into_rates, state, 1.0),
            }
            (0..inputs).for_each(|input| {
                wire(layout.b + state * inputs + input, INPUTS + input, &mut into_rates, state, omega)
            });
            wire(layout.c + state, STATES + state, &mut into_output, 0, 1.0);
            for (k, place) in layout.maps.iter().enumerate() {
                wire(place.from_states + state, STATES + state, &mut into_arguments, k, 1.0);
                wire(place.to_states + state, MAPS + k, &mut into_rates, state, omega);
            }
        }
        (0..inputs).for_each(|input| wire(layout.d + input, INPUTS + input, &mut into_output, 0, 1.0));
        wire(layout.offset, ONE, &mut into_output, 0, 1.0);
        for (k, (place, map)) in layout.maps.iter().zip(&system.maps).enumerate() {
            (0..inputs).for_each(|input| {
                wire(place.from_inputs + input, INPUTS + input, &mut into_arguments, k, 1.0)
            });
            wire(place.to_output, MAPS + k, &mut into_output, 0, 1.0);
            into_values[k * width + place.shape..][..map.shape.coefficients().len()].fill(1.0);
        }
        let tabulate = |map: &super::Map| {
            let count = map.shape.coefficients().len();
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
            into_output,
            pairs,
            shares,
        }
    }

    /// The linear problem for the change of the parameters, and then of the states in `start`.
    pub fn gather(&self, record: &Record, piece: &Piece, start: &[f64]) -> NormalEquations {
        let mut gatherer = Gatherer {
            plan: self,
            piece,
            wanted: &record.output,
            pool: [1.0; ONE + 1],
            steps: Default::default(),
            filled: 0,
            tape: vec![0.0; 4 * TAPE_STEPS * self.width],
            states: vec![0.0; MAX_STATES * self.width],
            outputs: vec![0.0; TAPE_STEPS * self.width],
            normal: NormalEquations::new(self.layout.count + start.len()),
        };
        (0..start.len())
            .for_each(|state| gatherer.states[state * self.width + self.layout.count + state] = 1.0);
        self.runner.run(record, piece.rows.clone(), start, &mut gatherer);
        gatherer.play();
        gatherer.normal
    }
}
