//! Changes of a fit's form that leave its behaviour as it is, or nearly: new scales, finer maps,
//! and a section more or less.

use rayon::prelude::*;

use super::data::Piece;
use super::play::Play;
use super::refine::{Fit, Problem};
use super::run::Point;
use super::shape::{SPACING, Shape};
use super::{Map, Section, dot};
use crate::common::trace::{Trace, bounds, rms};

/// Of the rows, about this many are looked at.
const LOOKS: usize = 20_000;
const BINS: usize = 48;

/// A fit's states and inputs at some of a problem's rows: one list for each.
pub struct Survey {
    pub states: Vec<Vec<f64>>,
    pub inputs: Vec<Vec<f64>>,
    envelope: Vec<f64>,
    /// Each input where it is zero.
    zeros: Vec<f64>,
}

impl Survey {
    pub fn moves(&self, map: &Map) -> bool {
        crate::common::trace::swing(&self.arguments(map)) > 1e-9
    }

    /// The map's argument there.
    fn arguments(&self, map: &Map) -> Vec<f64> {
        let mut sums = vec![map.bias; self.inputs[0].len()];
        for (values, gain) in self
            .states
            .iter()
            .zip(&map.from_states)
            .chain(self.inputs.iter().zip(&map.from_inputs))
            .chain([&self.envelope].into_iter().zip(&map.from_envelope))
        {
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += gain * value);
        }
        sums
    }
}

impl Map {
    /// Make its argument span -1 to 1. Returns the old argument's middle and half its span.
    pub(super) fn centre(&mut self, survey: &Survey) -> (f64, f64) {
        let (low, high) = bounds(survey.arguments(self));
        let (middle, half) = ((low + high) / 2.0, ((high - low) / 2.0).max(1e-9));
        self.from_states
            .iter_mut()
            .chain(&mut self.from_inputs)
            .chain(&mut self.from_envelope)
            .for_each(|gain| *gain /= half);
        self.bias = (self.bias - middle) / half;
        let rest = (self.bias + dot(&self.from_inputs, &survey.zeros)).clamp(-1.0, 1.0);
        self.play = self.play.map(|play| Play { width: play.width / half, rest, ..play });
        if self.play.is_some_and(|play| play.is_friction) { (0.0, 1.0) } else { (middle, half) }
    }

    /// With `bases` thresholds or Gaussians. Thresholds go where the error of a straight line is
    /// worst: where the function bends most, and the data dwell.
    fn reshape(&mut self, survey: &Survey, bases: usize) {
        let ((middle, half), old) = (self.centre(survey), self.shape.clone());
        let size = rms(&(-20..=20).map(|k| old.at(middle + half * f64::from(k) / 20.0)).collect::<Vec<_>>())
            .max(1e-9);
        let function = |z: f64| old.at(middle + half * z) / size;
        let arguments = survey.arguments(self);
        let width = (2.0 / BINS as f64).max(0.5 / old.bases().max(1) as f64).max(SPACING);
        let need = |bin: usize| {
            let z = 2.0 * bin as f64 / BINS as f64 - 1.0;
            let bend =
                |z: f64| (function(z - 2.0 * width) - 2.0 * function(z) + function(z + 2.0 * width)).abs();
            let dwell = arguments.iter().filter(|argument| (*argument - z).abs() < 2.0 * width).count();
            (
                z,
                bend(z.clamp(2.0 * width - 1.0, 0.0).max(z.min(1.0 - 2.0 * width))).powf(0.4)
                    * (dwell as f64).powf(0.2),
            )
        };
        self.shape = match old {
            Shape::Lines(_) => {
                let needs: Trace = (0..=BINS).map(need).collect();
                let floor = 0.2 * needs.area() + 1e-12;
                Shape::lines(bases, |z| floor + needs.at(z))
            }
            Shape::Gaussians { .. } => Shape::gaussians(bases),
        }
        .following(function);
        self.to_states.iter_mut().chain(&mut self.to_outputs).for_each(|gain| *gain *= size);
    }
}

impl Fit {
    pub fn survey(&self, problem: &Problem) -> Survey {
        let (runner, order, inputs) =
            (self.runner(problem.data), self.system.order(), self.system.inputs.len());
        let every = problem.pieces.iter().map(|piece| piece.rows.len()).sum::<usize>().div_ceil(LOOKS);
        let of = |piece: &Piece| {
            // The rows at which a map's argument is least and greatest are always among them.
            let (mut rows, mut extremes) =
                (Vec::new(), vec![(f64::MIN, Vec::new()); 2 * self.system.maps.len()]);
            let record = &problem.data.records[piece.record];
            runner.observe(record, piece.rows.clone(), self.start(piece), &mut |row, _, point: &Point| {
                let values = || [&point.states[..order], &point.inputs[..inputs]].concat();
                if piece.weights[row - piece.rows.start] > 0.0 {
                    rows.extend((row % every == 0).then(values));
                    for (k, extreme) in extremes.iter_mut().enumerate() {
                        let reach = point.maps[k / 2].z * if k % 2 == 0 { 1.0 } else { -1.0 };
                        if reach > extreme.0 {
                            *extreme = (reach, values());
                        }
                    }
                }
            });
            rows.extend(extremes.into_iter().map(|extreme| extreme.1).filter(|values| !values.is_empty()));
            rows
        };
        let rows: Vec<Vec<f64>> = problem.pieces.par_iter().flat_map_iter(of).collect();
        let column = |k: usize| rows.iter().map(|row| row[k]).collect();
        Survey {
            envelope: rows.iter().map(|row| self.system.envelope(&row[order..])).collect(),
            zeros: self.system.inputs.iter().map(|scale| scale.inward(0.0)).collect(),
            states: (0..order).map(column).collect(),
            inputs: (order..order + inputs).map(column).collect(),
        }
    }

    /// With states of about unit size, and each map spanning the data with `bases(map)` bases.
    pub fn tidied(mut self, problem: &Problem, bases: impl Fn(&Map) -> usize) -> Self {
        let survey = self.survey(problem);
        self.system.maps.iter_mut().for_each(|map| map.reshape(&survey, bases(map)));
        for (first, section) in self.system.placed().collect::<Vec<_>>() {
            let states = first..first + section.order();
            let size = survey.states[states.clone()].iter().map(|values| rms(values)).fold(0.0, f64::max);
            for state in states.filter(|_| size > 1e-6 && size.is_finite()) {
                self.system.b[state].iter_mut().for_each(|gain| *gain /= size);
                self.system.c.iter_mut().for_each(|gains| gains[state] *= size);
                self.system.integrator.iter_mut().filter(|_| state == 0).for_each(|own| own.drift /= size);
                self.starts.iter_mut().for_each(|start| start[state] /= size);
                for map in &mut self.system.maps {
                    (map.to_states[state], map.from_states[state]) =
                        (map.to_states[state] / size, map.from_states[state] * size);
                }
            }
        }
        self
    }

    /// With one more section that so far does nothing: either it is not driven, or it is not read.
    pub fn with_section(&self, section: Section, is_driven: bool) -> Self {
        let mut fit = self.clone();
        let system = &mut fit.system;
        system.sections.push(section);
        for state in 0..section.order() {
            let (drive, read) =
                (f64::from(is_driven && state + 1 == section.order()), f64::from(!is_driven && state == 0));
            system.b.push(vec![drive; system.inputs.len()]);
            for map in &mut system.maps {
                // A map of the output stays one.
                let share = if self.limits.output {
                    dot(&map.from_states, &system.c[0]) / dot(&system.c[0], &system.c[0])
                } else {
                    0.0
                };
                map.from_states.push(read * share);
                map.to_states.push(0.0);
            }
            system
                .c
                .iter_mut()
                .enumerate()
                .for_each(|(output, gains)| gains.push(if output == 0 { read } else { 0.0 }));
            fit.starts.iter_mut().for_each(|start| start.push(0.0));
        }
        fit
    }

    /// With a section taken to be so fast that its states are always at their DC values.
    pub fn without_section(&self, index: usize) -> Self {
        let mut fit = self.clone();
        let (first, section) = self.system.placed().nth(index).expect("the caller counts the sections");
        let (system, states) = (&mut fit.system, first..first + section.order());
        let read = |gains: &[f64], steady: &[f64]| dot(&gains[states.clone()], &steady[states.clone()]);
        for input in 0..system.inputs.len() {
            let steady = self.system.steady(|state| self.system.b[state][input]);
            system
                .d
                .iter_mut()
                .zip(&system.c)
                .for_each(|(direct, gains)| direct[input] += read(gains, &steady));
            system.maps.iter_mut().for_each(|map| map.from_inputs[input] += read(&map.from_states, &steady));
        }
        for map in &mut system.maps {
            let steady = self.system.steady(|state| map.to_states[state]);
            map.to_outputs.iter_mut().zip(&system.c).for_each(|(own, gains)| *own += read(gains, &steady));
        }
        let lists = system.maps.iter_mut().flat_map(|map| [&mut map.from_states, &mut map.to_states]);
        lists.chain(&mut system.c).chain(&mut fit.starts).for_each(|list| drop(list.drain(states.clone())));
        system.b.drain(states);
        system.sections.remove(index);
        fit
    }
}
