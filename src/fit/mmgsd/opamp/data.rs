//! An op amp's training runs as experiments, each weighted so that its cost is the square of
//! its relative error.

use std::f64::consts::TAU;

use super::structure::Scales;
use crate::block::opamp::{Fixture, Part, Purpose, Recording, Training};
use crate::common::trace::{Spectrum, swing};
use crate::fit::mmgsd::experiment::{Data, Experiment, thin};
use crate::fit::mmgsd::program::Closure;

/// Samples that a straight line predicts within this share of the swing are left out.
const STRAIGHTNESS: f64 = 2e-4;
/// The longest time step, as a share of the run.
const LONGEST_STEP: f64 = 1.0 / 300.0;
/// A neper or a radian of error in a response, against an error of a whole swing in a run.
const RESPONSE_WEIGHT: f64 = 0.12;

/// The network's inputs (difference, common, excess, load) from the fixture's sources.
fn inputs(plus: f64, minus: f64, excess: f64, current: f64, scales: &Scales) -> Vec<f64> {
    vec![plus - minus, (plus + minus) / 2.0, excess, current / scales.current]
}

fn closure(fixture: &Fixture, scales: &Scales) -> Closure {
    Closure {
        feedback: inputs(0.0, fixture.feedback, 0.0, fixture.conductance, scales),
        inertia: fixture.capacitance / scales.current,
    }
}

pub fn records(part: &Part, training: &Training, scales: &Scales) -> Vec<Experiment> {
    let record = |run: &Recording| {
        let kept = match run.time.last() {
            Some(stop) => {
                let curves = [&run.output, &run.plus, &run.minus, &run.current]
                    .map(|values| (&values[..], STRAIGHTNESS * swing(values) + 1e-12));
                thin(&run.time, &curves, LONGEST_STEP * stop)
            }
            None => (0..run.output.len()).collect(),
        };
        let pick = |values: &[f64]| kept.iter().filter_map(|&k| values.get(k).copied()).collect::<Vec<_>>();
        // A run in which the output hardly moves is judged against what does move.
        let least = if run.time.is_empty() { 0.05 * part.harness.span() } else { 0.1 * scales.linear_input };
        let importance = match run.purpose {
            Purpose::Normal => 1.0,
            Purpose::Extreme => 0.25,
            Purpose::Supply => 0.15,
        };
        let weight = importance / (swing(&run.output).max(least) * (kept.len() as f64).sqrt());
        // The equations take every voltage from the centre level, which moves with the negative rail.
        let (centre, fixture) = (part.centre() - run.fixture.excess / 2.0, &run.fixture);
        let row = |&k: &usize| {
            let (plus, minus) = (run.plus[k] - centre, run.minus[k] + (fixture.feedback - 1.0) * centre);
            inputs(plus, minus, fixture.excess, run.current[k] + fixture.conductance * centre, scales)
        };
        let output = kept.iter().map(|&k| run.output[k] - centre).collect();
        Experiment {
            closure: closure(&run.fixture, scales),
            data: Data::Record {
                time: pick(&run.time),
                inputs: kept.iter().map(row).collect(),
                output,
                weight,
            },
        }
    };
    training.recordings.iter().map(record).collect()
}

pub fn responses(part: &Part, training: &Training, scales: &Scales) -> Vec<Experiment> {
    let crossover = 1.0 / (TAU * part.time_constant);
    let lowest = 0.05 * scales.bandwidth / TAU / scales.gain;
    let sources = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)];
    let response = |(spectrum, (plus, minus, current)): (&Spectrum, (f64, f64, f64))| {
        // Errors matter most about the crossover. Far below it feedback hides them, the output
        // impedance's above all; far above it nothing gets round the loop.
        let importance = |hertz: f64| match hertz / crossover {
            ratio if ratio > 1.5 => (1.5 / ratio).powi(2),
            ratio if ratio > 0.03 => 1.0,
            _ if current == 0.0 => 0.5,
            _ => 0.1,
        };
        let band = spectrum
            .points()
            .filter(|point| (lowest..8.0 * crossover).contains(&point.0) && point.1.norm() > 0.0);
        let thinned = band.enumerate().filter(|(k, point)| point.0 > 0.03 * crossover || k % 4 == 0);
        let mut points: Vec<_> =
            thinned.map(|(_, (hertz, value))| (hertz, value, importance(hertz))).collect();
        let total = points.iter().map(|point| point.2 * point.2).sum::<f64>().sqrt();
        let share = if minus == 0.0 { 0.6 } else { 1.0 };
        points.iter_mut().for_each(|point| point.2 *= share * RESPONSE_WEIGHT / total);
        Experiment {
            closure: closure(&training.bias, scales),
            data: Data::Response { excitation: inputs(plus, minus, 0.0, current, scales), points },
        }
    };
    training.responses.iter().zip(sources).map(response).collect()
}
