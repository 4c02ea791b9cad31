//! First linear models, by vector fitting in time (after Gustavsen and Semlyen, and Grivet-Talocia):
//! filter inputs and output by trial poles, solve one linear problem, and move the poles to its zeros.

use nalgebra::DVector;
use rayon::prelude::*;

use super::data::{Data, Piece};
use super::run::{Point, Runner};
use super::split::Part;
use super::{Record, Scale, Section, System};
use crate::solve::least_squares::NormalEquations;
use crate::solve::poles;

const ROUNDS: usize = 6;
/// Rows of the data that are used.
const BUDGET: usize = 8000;
/// A real pole above this share of the next shares a section with it.
const CLOSE: f64 = 0.1;

impl System {
    fn blank(sections: &[Section], [inputs, outputs]: [Vec<Scale>; 2]) -> Self {
        let order = sections.iter().map(Section::order).sum();
        Self {
            delays: vec![Default::default(); inputs.len() + 1],
            sections: sections.to_vec(),
            integrator: None,
            b: vec![vec![0.0; inputs.len()]; order],
            c: vec![vec![0.0; order]; outputs.len()],
            d: vec![vec![0.0; inputs.len()]; outputs.len()],
            offset: vec![0.0; outputs.len()],
            maps: Vec::new(),
            fitted: None,
            bounds: Vec::new(),
            inputs,
            outputs,
        }
    }

    /// One that does nothing yet.
    pub(super) fn empty(sections: &[Section], data: &Data) -> Self {
        Self::blank(sections, data.scales.clone())
    }
}

/// The sections as filters of one signal, each with a gain of 1 at DC.
fn bank(sections: &[Section]) -> System {
    let mut bank = System::blank(sections, [vec![Scale { mean: 0.0, spread: 1.0 }], Vec::new()]);
    for (first, section) in bank.placed().collect::<Vec<_>>() {
        bank.b[first + section.order() - 1][0] = 1.0;
    }
    bank
}

/// The first output against: each input's filter states and the input itself, a constant, and with
/// `own` the output's own filter states.
fn regress(bank: &System, data: &Data, own: bool, direct: bool) -> DVector<f64> {
    let (order, inputs) = (bank.order(), data.records[0].inputs.len());
    let width = inputs * (order + 1) + 1 + if own { order } else { 0 };
    let runner = Runner::new(bank, data.step.min(1.5 / bank.fastest()));
    let gather = |piece: &Piece| {
        let (record, mut rows) = (&data.records[piece.record], vec![0.0; piece.rows.len() * width]);
        let signals = record
            .inputs
            .iter()
            .zip((0..).step_by(order + 1))
            .chain(own.then_some((&record.outputs[0], width - order.min(width))));
        for (index, (signal, first)) in signals.enumerate() {
            let part = Record {
                time: record.time[piece.rows.clone()].to_vec(),
                inputs: vec![signal[piece.rows.clone()].to_vec()],
                outputs: Vec::new(),
            };
            runner.observe(
                &part,
                0..piece.rows.len(),
                &bank.rest(&part.inputs[0][..1], 0.0),
                &mut |row, _, point: &Point| {
                    rows[row * width + first..][..order].copy_from_slice(&point.states[..order]);
                    if index < inputs && direct {
                        rows[row * width + first + order] = point.inputs[0];
                    }
                },
            );
        }
        // A record may start in motion, and the filters know nothing of what came before.
        let unsure = if piece.rows.start == 0 {
            ((bank.memory() / data.step) as usize).min(piece.rows.len() / 20)
        } else {
            0
        };
        let mut equations = NormalEquations::new(width);
        for ((row, &weight), &output) in rows
            .chunks_mut(width)
            .zip(&piece.weights)
            .zip(&record.outputs[0][piece.rows.clone()])
            .skip(unsure)
        {
            row[inputs * (order + 1)] = 1.0;
            equations.add(weight.into(), row, output);
        }
        (1.0, equations)
    };
    let parts: Vec<_> = data.pieces(&[Part::Fitting], bank.memory(), BUDGET).par_iter().map(gather).collect();
    parts.into_iter().fold(NormalEquations::new(width), NormalEquations::merge).solve()
}

fn relocated(sections: &[Section], data: &Data, direct: bool) -> Option<Vec<Section>> {
    let found = regress(&bank(sections), data, true, direct);
    let own = &found.as_slice()[found.len() - poles::order(sections)..];
    poles::relocated(sections, own, data.step, CLOSE, |section| section.within(data))
}

/// The model of the first output that vector fitting finds from these poles. With `direct`, inputs may reach the output directly.
pub fn from_poles(poles: &[Section], data: &Data, direct: bool) -> System {
    let first: Vec<Section> = poles.iter().map(|section| section.within(data)).collect();
    let poles = (0..ROUNDS).fold(first, |poles, _| relocated(&poles, data, direct).unwrap_or(poles));
    let mut system = System::empty(&poles, data);
    let (found, order) = (regress(&bank(&poles), data, false, direct), system.order());
    for (input, gains) in found.as_slice().chunks_exact(order + 1).enumerate() {
        system.d[0][input] = gains[order];
        for (first, section) in system.placed().collect::<Vec<_>>() {
            system.c[0][first] = 1.0;
            system.b[first][input] = gains[first + section.order() - 1];
            if let Some(damping) = section.damping {
                system.b[first + 1][input] = gains[first] - 2.0 * damping * gains[first + 1];
            }
        }
    }
    system.offset[0] = found[found.len() - 1];
    system
}

/// `order` poles, spread about the rates at which the output moves.
pub fn spread_poles(order: usize, data: &Data) -> Vec<Section> {
    let (shortest, longest) = crate::common::trace::bounds(data.lags.iter().copied());
    let (count, centre, span) =
        (order.div_ceil(2), 0.7 / (shortest * longest).sqrt(), 8.0 * longest / shortest);
    let section = |k: usize| Section {
        omega: centre * span.powf((k as f64 + 0.5) / count as f64 - 0.5),
        damping: (2 * k + 1 < order).then_some(0.5),
    };
    (0..count).map(section).collect()
}
