//! Runs a system by the classical Runge-Kutta rule, and shows every stage to an observer.

use std::ops::Range;

use super::play::Passed;
use super::shape::{CELLS, REACH, SPACING, grid};
use super::{MAX_INPUTS, MAX_MAPS, MAX_OUTPUTS, MAX_STATES, Record, System, dot};
use crate::solve::flushed;

/// Evaluate `$code` with the constant `$size` at or just above an order, so that its loops unroll.
macro_rules! for_order {
    (@sizes $order:expr, $size:ident, $code:expr, [$($orders:pat => $padded:expr),*]) => {
        match $order {
            $($orders => {
                const $size: usize = $padded;
                $code
            })*
        }
    };
    ($order:expr, $size:ident => $code:expr) => {
        for_order!(@sizes $order, $size, $code, [0..=2 => 2, 3..=4 => 4, 5..=6 => 6, 7..=8 => 8, _ => MAX_STATES])
    };
}
pub(super) use for_order;

/// A map at one stage.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    pub z: f64,
    /// Of the grid.
    pub cell: usize,
    /// These two have its carrier in them.
    pub value: f64,
    pub slope: f64,
}

impl Reading {
    /// How far into its cell it lies.
    pub fn share(&self) -> f64 {
        ((self.z + REACH) * (1.0 / SPACING) - self.cell as f64).clamp(0.0, 1.0)
    }
}

/// The system at one stage. Lists may be longer than the system needs.
pub struct Point<'a> {
    pub states: &'a [f64],
    pub rates: &'a [f64],
    pub inputs: &'a [f64; MAX_INPUTS],
    pub maps: &'a [Reading; MAX_MAPS],
    pub plays: &'a [Passed; MAX_MAPS],
}

pub trait Observer {
    /// `point` is at the record's row `row`.
    fn sample(&mut self, row: usize, outputs: &[f64], point: &Point);
    /// `point` is stage 0, 1, 2 or 3 of a step of `seconds`.
    #[inline(always)]
    fn stage(&mut self, _stage: usize, _seconds: f64, _point: &Point) {}
}

impl<F: FnMut(usize, &[f64], &Point)> Observer for F {
    #[inline(always)]
    fn sample(&mut self, row: usize, outputs: &[f64], point: &Point) {
        self(row, outputs, point);
    }
}

/// In its spreads, from its mean.
const FARTHEST_INPUT: f64 = 4.0;

/// Where each stage lies in its step, and its weight in the result.
pub const STAGES: [(f64, f64); 4] = [(0.0, 1.0 / 6.0), (0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)];

/// A system that is ready to run.
pub struct Runner<'a> {
    pub system: &'a System,
    /// The longest step, in seconds.
    pub step: f64,
    pub banded: Banded,
    /// For each map and each cell of the grid: its line's value at zero, and its slope.
    lines: Vec<Box<[(f64, f64); CELLS]>>,
    /// Whether no map has play, a carrier or the envelope.
    pub is_plain: bool,
}

type States = [f64; MAX_STATES];

/// The system's gains, with omega multiplied in, and padded with zeros.
#[derive(Default)]
pub struct Banded {
    /// Into each state's rate: from itself, from the state after it, and from the one before.
    pub own: States,
    pub above: States,
    pub below: States,
    pub b: [States; MAX_INPUTS],
    /// Whatever the inputs are.
    constant: States,
    pub c: [States; MAX_OUTPUTS],
    pub from_states: [States; MAX_MAPS],
    pub to_states: [States; MAX_MAPS],
}

/// What the inputs add to the rates and to the maps' arguments.
#[derive(Clone, Copy)]
struct Drive<const N: usize> {
    inputs: [f64; MAX_INPUTS],
    rates: [f64; N],
    arguments: [f64; MAX_MAPS],
}

#[inline(always)]
fn along<const N: usize>(from: &[f64; N], times: f64, by: &[f64]) -> [f64; N] {
    let mut sum = *from;
    for k in 0..N {
        sum[k] += times * by[k];
    }
    sum
}

impl<const N: usize> Drive<N> {
    #[inline(always)]
    fn plus(&self, times: f64, other: &Self) -> Self {
        Self {
            inputs: along(&self.inputs, times, &other.inputs),
            rates: along(&self.rates, times, &other.rates),
            arguments: along(&self.arguments, times, &other.arguments),
        }
    }
}

impl Banded {
    fn new(system: &System) -> Self {
        let mut banded = Self::default();
        for (state, (omega, own, partner, other)) in system.rows().into_iter().enumerate() {
            banded.own[state] = omega * own;
            system.c.iter().zip(&mut banded.c).for_each(|(gains, row)| row[state] = gains[state]);
            *(if partner > state { &mut banded.above[state] } else { &mut banded.below[state] }) =
                omega * other;
            system.b[state].iter().zip(&mut banded.b).for_each(|(gain, row)| row[state] = omega * gain);
            for (k, map) in system.maps.iter().enumerate() {
                (banded.from_states[k][state], banded.to_states[k][state]) =
                    (map.from_states[state], omega * map.to_states[state]);
            }
        }
        if let Some(own) = &system.integrator {
            banded.constant[0] = system.sections[0].omega * (own.drift - dot(&system.b[0], &own.idle));
        }
        banded
    }
}

impl<'a> Runner<'a> {
    pub fn new(system: &'a System, step: f64) -> Self {
        let lines = |map: &super::Map| {
            let points: Vec<(f64, f64)> = grid().map(|z| (z, map.shape.at(z))).collect();
            Box::new(std::array::from_fn(|cell| {
                let slope = (points[cell + 1].1 - points[cell].1) / SPACING;
                (points[cell].1 - slope * points[cell].0, slope)
            }))
        };
        let is_plain = system
            .maps
            .iter()
            .all(|map| map.play.is_none() && map.carrier.is_none() && map.from_envelope.is_none());
        Self {
            system,
            step,
            banded: Banded::new(system),
            lines: system.maps.iter().map(lines).collect(),
            is_plain,
        }
    }

    /// [`Self::run`] for one who looks only at the rows. It is compiled once for all of them.
    pub fn observe(
        &self,
        record: &Record,
        rows: Range<usize>,
        start: &[f64],
        mut look: &mut dyn FnMut(usize, &[f64], &Point),
    ) {
        self.run(record, rows, start, &mut look);
    }

    /// Run over `rows` of a record, from the states `start`; those that it lacks are zero.
    pub fn run(&self, record: &Record, rows: Range<usize>, start: &[f64], observer: &mut impl Observer) {
        for_order!(self.system.order(), N => self.run_padded::<N>(record, rows, start, observer));
    }

    #[inline(always)]
    fn rates<const N: usize>(
        &self,
        states: &[f64; N],
        drive: &Drive<N>,
        maps: &mut [Reading; MAX_MAPS],
        (plays, followers): (&mut [Passed; MAX_MAPS], &[f64; MAX_MAPS]),
    ) -> [f64; N] {
        let Banded { own, above, below, from_states, to_states, .. } = &self.banded;
        let mut rates = drive.rates;
        for k in 0..N {
            rates[k] +=
                own[k] * states[k] + above[k] * states[(k + 1) % N] + below[k] * states[(k + N - 1) % N];
        }
        for (k, (lines, reading)) in self.lines.iter().zip(maps).enumerate() {
            let mut halves = [drive.arguments[k], 0.0];
            (0..N).for_each(|state| halves[state % 2] += from_states[k][state] * states[state]);
            let (mut z, map) = (halves[0] + halves[1], &self.system.maps[k]);
            if !self.is_plain {
                z += map.from_envelope.map_or(0.0, |gain| gain * self.system.envelope(&drive.inputs));
                if let Some(play) = map.play {
                    plays[k] = play.pass(z, followers[k]);
                    z = plays[k].argument;
                }
            }
            *reading = if z.abs() < REACH {
                let cell = ((z + REACH) * (1.0 / SPACING)) as u32 as usize % CELLS;
                Reading { z, cell, value: lines[cell].0 + lines[cell].1 * z, slope: lines[cell].1 }
            } else {
                let cell = if z > 0.0 { CELLS - 1 } else { 0 };
                Reading { z, cell, value: lines[cell].0 + lines[cell].1 * REACH.copysign(z), slope: 0.0 }
            };
            if !self.is_plain {
                let factor = map.factor(&drive.inputs);
                (reading.value, reading.slope) = (factor * reading.value, factor * reading.slope);
            }
            rates = along(&rates, reading.value, &to_states[k]);
        }
        rates
    }

    fn run_padded<const N: usize>(
        &self,
        record: &Record,
        rows: Range<usize>,
        start: &[f64],
        observer: &mut impl Observer,
    ) {
        let (system, Record { time, inputs, .. }) = (self.system, record);
        let drive_at = |row: usize| {
            let rates = std::array::from_fn(|k| self.banded.constant[k]);
            let mut drive = Drive::<N> { inputs: [0.0; MAX_INPUTS], rates, arguments: [0.0; MAX_MAPS] };
            for (k, input) in inputs.iter().enumerate() {
                drive.inputs[k] = input[row];
                drive.rates = along(&drive.rates, input[row], &self.banded.b[k]);
            }
            for (argument, map) in drive.arguments.iter_mut().zip(&system.maps) {
                *argument = map.bias + dot(&map.from_inputs, &drive.inputs);
            }
            drive
        };
        let mut states: [f64; N] = std::array::from_fn(|k| start.get(k).copied().unwrap_or(0.0));
        let (mut maps, mut from) = ([Reading::default(); MAX_MAPS], drive_at(rows.start));
        let (mut plays, mut outputs) = ([Passed::default(); MAX_MAPS], [0.0; MAX_OUTPUTS]);
        let mut followers = std::array::from_fn(|k| {
            system.maps.get(k).and_then(|map| map.play).map_or(0.0, |play| play.rest)
        });
        for row in rows.clone() {
            let next = (row + 1).min(rows.end - 1);
            let (to, seconds) = (drive_at(next), time[next] - time[row]);
            let change = to.plus(-1.0, &from);
            // Times that were rounded in a file must not add a step now and then.
            let steps = (seconds / self.step + 0.95) as u32;
            let share = 1.0 / f64::from(steps.max(1));
            let length = seconds * share;
            for done in 0..steps.max(1) {
                let (mut trial, mut sum) = (states, states);
                for (stage, (place, weight)) in STAGES.into_iter().enumerate() {
                    let drive = from.plus((f64::from(done) + place) * share, &change);
                    let rates = self.rates(&trial, &drive, &mut maps, (&mut plays, &followers));
                    let point = Point {
                        states: &trial,
                        rates: &rates,
                        inputs: &drive.inputs,
                        maps: &maps,
                        plays: &plays,
                    };
                    if stage == 0 && !self.is_plain {
                        followers = plays.map(|passed| passed.follower);
                    }
                    if done == 0 && stage == 0 {
                        for (k, (output, offset)) in outputs.iter_mut().zip(&system.offset).enumerate() {
                            let mapped = system
                                .maps
                                .iter()
                                .zip(&maps)
                                .map(|(map, reading)| map.to_outputs[k] * reading.value);
                            *output = dot(&self.banded.c[k][..N], &states)
                                + dot(&system.d[k], &drive.inputs)
                                + offset
                                + mapped.sum::<f64>();
                        }
                        observer.sample(row, &outputs[..system.offset.len()], &point);
                    }
                    observer.stage(stage, length, &point);
                    sum = along(&sum, weight * length, &rates);
                    trial = along(&states, STAGES[(stage + 1) % 4].0 * length, &rates);
                }
                states = sum;
            }
            if row % 16 == 0 {
                states = states.map(flushed);
            }
            from = to;
        }
    }
}

impl System {
    /// The states at which each of `forcing` (one for each state) holds the linear part; zero for an integrator.
    pub(super) fn steady(&self, forcing: impl Fn(usize) -> f64) -> Vec<f64> {
        let of = |(first, section): (usize, super::Section)| match section.damping {
            Some(damping) => vec![forcing(first + 1) + 2.0 * damping * forcing(first), -forcing(first)],
            None if first == 0 && self.integrator.is_some() => vec![0.0],
            None => vec![forcing(first)],
        };
        self.placed().flat_map(of).collect()
    }

    /// A DC solution, with any integrator at `integral`. Each map's value is found by bisection in turn, which its
    /// bounds make sure.
    pub(super) fn rest(&self, inputs: &[f64], integral: f64) -> Vec<f64> {
        let mut states = self.steady(|state| dot(&self.b[state], inputs));
        states[0] += if self.integrator.is_some() { integral } else { 0.0 };
        let mut values = vec![0.0; self.maps.len()];
        for turn in 0..if values.len() > 1 { 40 * values.len() } else { values.len() } {
            let (map, value) = (&self.maps[turn % values.len()], &mut values[turn % self.maps.len()]);
            let moves = self.steady(|state| map.to_states[state]);
            let (z, gain) = (self.argument(map, &states, inputs), dot(&map.from_states, &moves));
            let is_low = |trial: f64| trial < map.at_rest(z + gain * (trial - *value), inputs);
            // Outward from where it is, so that the nearest solution is found.
            let (way, mut near, mut reach) = (is_low(*value), *value, 1e-3);
            let sign = if way { 1.0 } else { -1.0 };
            while is_low(near + sign * reach) == way && reach < 1e12 {
                (near, reach) = (near + sign * reach, 1.5 * reach);
            }
            for _ in 0..50 {
                reach /= 2.0;
                near += if is_low(near + sign * reach) == way { sign * reach } else { 0.0 };
            }
            states.iter_mut().zip(moves).for_each(|(state, moved)| *state += moved * (near - *value));
            *value = near;
        }
        states
    }

    /// A bound on how fast any of its modes can be, in radians a second.
    pub(super) fn fastest(&self) -> f64 {
        let rows = self.rows();
        let own = self.sections.iter().map(|section| section.rates().1).fold(0.0, f64::max);
        let fed_back = self.maps.iter().map(|map| {
            let steepest = grid()
                .step_by(8)
                .map(|z| (map.shape.at(z + SPACING) - map.shape.at(z)).abs() / SPACING)
                .fold(0.0, f64::max);
            let gain: f64 = rows
                .iter()
                .zip(&map.from_states)
                .zip(&map.to_states)
                .map(|((row, from), to)| row.0 * from * to)
                .sum();
            let tightness = map.play.filter(|play| play.is_friction).map_or(1.0, |play| 1.0 / play.width);
            steepest
                * gain.abs()
                * tightness
                * map.carrier.map_or(1.0, |(_, zero)| FARTHEST_INPUT + zero.abs())
        });
        own + fed_back.sum::<f64>()
    }
}
