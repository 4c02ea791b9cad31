//! Fits a channel's current and its charges to samples of a simulated transistor.

use serde::{Deserialize, Serialize};

use super::channel::{Core, Ends, TERMS};
use super::charge::Charges;
use super::monotone::Monotony;
use crate::common::trace::{largest, median, rms};
use crate::solve::curve_fit::{CurveFit, values};
use crate::solve::parameter::Parameter;
use crate::solve::real::Dual;

/// Currents are matched by their ratio down to this share of the largest, and never below these amperes.
const FLOOR: (f64, f64) = (1e-7, 2e-12);
/// A conductance is matched by its ratio down to this share of the current for each volt.
const LEAST_SLOPE: f64 = 0.02;
/// The error that it costs to move a coefficient by one of its steps.
const PRIOR: f64 = 0.008;
/// The most rounds for the core alone, for the core with its correction, and for each mending of its monotony.
const ROUNDS: [usize; 3] = [25, 18, 4];
const MENDINGS: usize = 8;
/// Where no mending helps, the correction is shrunk by each of these factors in turn, and the core alone is fitted.
const RETREATS: [f64; 4] = [0.8, 0.7, 0.5, 0.0];

/// What an n-channel transistor does at one bias, without its junctions. Terminals are in the order gate, drain, source.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Sample {
    /// Over the bulk, with the drain above the source.
    pub bias: [f64; 3],
    /// The terminal whose voltage the slopes are against.
    pub moved: usize,
    /// The channel's current, its slope, and the slope of each terminal's charge.
    pub amperes: f64,
    pub siemens: f64,
    pub farads: [f64; 3],
    pub weights: Weights,
}

/// What a relative error counts for.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Weights {
    pub current: f64,
    pub slope: f64,
    pub charge: f64,
}

/// A channel as it is being fitted: its core's parameters, and then its correction's.
#[derive(Clone)]
pub struct Channel(pub Vec<Parameter>);

impl Channel {
    /// The core and the correction with these values.
    pub fn split<T: Copy + From<f64>>(values: &[f64]) -> (Core<T>, Vec<T>) {
        (Core::of(values), values[Core::<f64>::NAMES.len()..].iter().map(|&value| value.into()).collect())
    }

    pub fn law<T: Copy + From<f64>>(&self) -> (Core<T>, Vec<T>) {
        Self::split(&values(&self.0))
    }

    /// The usual core, at the one of these thresholds and with the gain that come nearest to `currents`.
    pub fn guess(mut core: Core<Parameter>, thresholds: &[f64], currents: &[([f64; 3], f64)]) -> Self {
        let misfit = |&threshold: &f64| {
            let own = Core { threshold, beta: 1.0, ..Core::of(&values(&core.list())) };
            let ratio = |&(bias, amperes): &([f64; 3], f64)| {
                (amperes / own.conduction(&[], &Ends::of(bias)).amperes.max(1e-300)).ln()
            };
            let middle = median(currents.iter().map(ratio));
            (currents.iter().map(|point| (ratio(point) - middle).abs()).sum::<f64>(), threshold, middle.exp())
        };
        if let Some((_, threshold, gain)) = thresholds.iter().map(misfit).min_by(|a, b| a.0.total_cmp(&b.0)) {
            (core.threshold.value, core.beta.value) = (threshold, gain);
        }
        Self(core.list())
    }

    pub fn with_correction(mut self) -> Self {
        self.0.extend([Parameter::linear(0.0, 1.0); TERMS]);
        self
    }

    /// Fits it by `errors`, and then mends it until its current is monotone. Parameters after its own are the caller's.
    pub fn refined(self, (prior, span): (f64, f64), errors: impl Fn(&[f64], &mut Vec<f64>)) -> Option<Self> {
        let (mut monotony, mut own, count) = (Monotony::new(span), self.0, Core::<f64>::NAMES.len() + TERMS);
        let law = |values: &[f64]| Self::split::<Dual>(&values[..count]);
        for round in 0..=MENDINGS + RETREATS.len() {
            if let Some(share) = round.checked_sub(MENDINGS + 1).map(|at| RETREATS[at]) {
                own[count - TERMS..count]
                    .iter_mut()
                    .for_each(|term| *term = Parameter::fixed(share * term.value));
            }
            let residuals = |values: &[f64], all: &mut Vec<f64>| {
                let (core, correction) = law(values);
                errors(values, all);
                all.extend(monotony.errors(&core, &correction));
            };
            own = CurveFit {
                residuals,
                prior,
                rounds: ROUNDS[1 + usize::from((1..=MENDINGS).contains(&round))],
            }
            .from(own);
            let (core, correction) = law(&values(&own));
            if monotony.holds(&core, &correction) {
                return Some(Self(own));
            }
        }
        None
    }

    /// The first fit of a transistor: its core alone.
    pub fn rough(samples: &[Sample]) -> Self {
        let floor = floor(samples);
        let seen = samples.iter().filter(|sample| sample.amperes > 100.0 * floor);
        let currents: Vec<_> = seen.map(|sample| (sample.bias, sample.amperes)).collect();
        let thresholds: Vec<_> = (-10..=20).map(|step| 0.1 * f64::from(step)).collect();
        let residuals =
            |values: &[f64], errors: &mut Vec<f64>| current_errors(values, samples, floor, errors);
        let start = Self::guess(Core::guess(), &thresholds, &currents).0;
        Self(CurveFit { residuals, prior: 4.0 * PRIOR, rounds: ROUNDS[0] }.from(start))
    }

    /// None if it cannot be kept monotone. `span` is the largest voltage that the samples have.
    pub fn fitted(self, samples: &[Sample], span: f64) -> Option<Self> {
        let floor = floor(samples);
        self.with_correction()
            .refined((PRIOR, span), |values, errors| current_errors(values, samples, floor, errors))
    }

    /// The rms of the relative error of the current, by the samples' weights.
    pub fn error(&self, samples: &[Sample]) -> f64 {
        let mut errors = Vec::new();
        current_errors(&values(&self.0), samples, floor(samples), &mut errors);
        let weights: Vec<_> = samples.iter().map(|sample| sample.weights.current).collect();
        rms(&errors.into_iter().step_by(2).collect::<Vec<_>>()) / rms(&weights)
    }
}

fn floor(samples: &[Sample]) -> f64 {
    samples.iter().map(|sample| FLOOR.0 * sample.amperes).fold(FLOOR.1, f64::max)
}

/// For each sample, the error of the current and that of its slope.
fn current_errors(values: &[f64], samples: &[Sample], floor: f64, errors: &mut Vec<f64>) {
    let (core, correction) = Channel::split::<Dual>(values);
    for Sample { bias, moved, amperes, siemens, weights, .. } in samples {
        let found = core.conduction(&correction, &Ends::of(Dual::along(*bias, *moved))).amperes;
        let (own, wanted) = (found.value + floor, amperes.max(0.0) + floor);
        let slope = (found.slope / own - siemens / wanted) / ((siemens / wanted).abs() + LEAST_SLOPE);
        errors.extend([weights.current * (own / wanted).ln(), weights.slope * slope]);
    }
}

fn charge_errors(charges: &Charges<Dual>, samples: &[Sample], scale: f64, errors: &mut Vec<f64>) {
    for Sample { bias, moved, farads, weights, .. } in samples {
        let bias = Dual::along(*bias, *moved);
        let found = charges.at(&Ends::of(bias), bias);
        errors.extend(
            found.iter().zip(farads).map(|(own, wanted)| weights.charge * (own.slope - wanted) / scale),
        );
    }
}

fn gate_farads(samples: &[Sample]) -> Vec<f64> {
    samples.iter().filter(|sample| sample.moved == 0).map(|sample| sample.farads[0]).collect()
}

impl Charges {
    /// `core` is that of the same transistor's current.
    pub fn fitted(core: &Core, samples: &[Sample]) -> Self {
        let (scale, mut guess) = (largest(&gate_farads(samples)).max(1e-21), Charges::guess());
        let beside = samples.iter().filter(|sample| sample.moved == 1).map(|sample| -sample.farads[0]);
        let overlap = median(beside).clamp(0.003 * scale, 0.3 * scale);
        guess.oxide.value = scale - 2.0 * overlap;
        (guess.overlap.value, guess.overlap_varying.value) = (0.9 * overlap, 0.1 * overlap);
        guess.charge_threshold.value = core.threshold;
        guess.charge_source_coupling.value = core.source_coupling;
        guess.charge_body_effect.value = core.body_effect;
        let residuals = |values: &[f64], errors: &mut Vec<f64>| {
            charge_errors(&Charges::of(values), samples, scale, errors)
        };
        Self::of(&values(&CurveFit { residuals, prior: PRIOR, rounds: ROUNDS[0] }.from(guess.list())))
    }

    /// The rms error of the capacitances by the samples' weights, as a share of the gate's largest.
    pub fn error(&self, samples: &[Sample]) -> f64 {
        let mut errors = Vec::new();
        charge_errors(
            &Charges::of(&self.list()),
            samples,
            largest(&gate_farads(samples)).max(1e-21),
            &mut errors,
        );
        rms(&errors) / rms(&samples.iter().map(|sample| sample.weights.charge).collect::<Vec<_>>())
    }
}
