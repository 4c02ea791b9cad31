//! MMGSD as published: one delta-operator ARMAX model for each interval of the first input,
//! estimated recursively, with one threshold added a pass. Equation numbers are the paper's.

mod delta;
mod estimator;
mod realise;
#[cfg(test)]
mod tests;

use delta::{deltarise, next_sample};
use estimator::{Pass, Record, history, interval};

use crate::common::trace::bounds;

/// Errors below this share of the output's swing call for no further model.
const NEGLIGIBLE_ERROR: f64 = 1e-6;
/// Neighbouring models whose predictions differ by less than this share are equivalent.
const EQUIVALENT: f64 = 0.02;

pub struct Settings {
    pub order: usize,
    /// The equal parts of the first input's range, at whose edges thresholds can go.
    pub intervals: usize,
}

impl Default for Settings {
    /// The paper's op amp: second order, five intervals.
    fn default() -> Self {
        Self { order: 2, intervals: 5 }
    }
}

/// `A(δ) y = B₁(δ) u₁ + B₂(δ) u₂ + .. + offset`, in seconds, highest power first.
#[derive(Debug, Clone)]
pub struct LocalModel {
    /// Without the leading 1.
    pub denominator: Vec<f64>,
    pub numerators: Vec<Vec<f64>>,
    pub offset: f64,
}

#[derive(Debug, Clone)]
pub struct Models {
    pub period: f64,
    /// On the first input; one fewer than the models.
    pub thresholds: Vec<f64>,
    pub models: Vec<LocalModel>,
    /// The first input's range in the record.
    pub range: (f64, f64),
}

/// The paper's automated model estimator (its figures 5 and 6).
pub fn estimate(inputs: &[&[f64]], output: &[f64], period: f64, settings: &Settings) -> Models {
    let record = Record { inputs, output, order: settings.order };
    let range = bounds(inputs[0].iter().copied());
    let edges: Vec<f64> = (1..settings.intervals)
        .map(|k| range.0 + (range.1 - range.0) * k as f64 / settings.intervals as f64)
        .collect();
    let mut thresholds = Vec::new();
    let mut pass = record.estimate(&thresholds);
    while let Some(threshold) = next_threshold(&record, &pass, &edges, &thresholds) {
        thresholds.insert(interval(&thresholds, threshold), threshold);
        pass = record.estimate(&thresholds);
    }
    while let Some(between) = equivalent_neighbours(&pass, settings.order) {
        thresholds.remove(between);
        pass = record.estimate(&thresholds);
    }
    let mut found = Models::from_pass(&pass, settings.order, period, thresholds, range);
    // The paper checks the estimator with the predictor. A switched model can run away though
    // each step is predicted well; fewer thresholds then serve better than a useless model.
    while !found.thresholds.is_empty() && !found.predict(inputs, output).iter().all(|value| value.is_finite())
    {
        found.thresholds.pop();
        found = Models::from_pass(
            &record.estimate(&found.thresholds),
            settings.order,
            period,
            found.thresholds.clone(),
            range,
        );
    }
    found
}

/// Eq. 27: the inner edge of the interval whose spread of error most exceeds the central one's.
fn next_threshold(record: &Record, pass: &Pass, edges: &[f64], taken: &[f64]) -> Option<f64> {
    let mut extremes = vec![(0.0f64, 0.0f64); edges.len() + 1];
    for (&input, &error) in record.inputs[0].iter().zip(&pass.errors[1..]) {
        let (low, high) = &mut extremes[interval(edges, input)];
        (*low, *high) = (low.min(error), high.max(error));
    }
    let central = edges.len() / 2;
    let medium_range = |j: usize| (extremes[j].1 - extremes[j].0) / 2.0;
    let critical_range = |j: usize| (extremes[j].1 + extremes[j].0) / 2.0;
    let (low, high) = bounds(record.output.iter().copied());
    (0..extremes.len())
        .filter(|&j| j != central)
        .map(|j| {
            (
                medium_range(j) - medium_range(central) - critical_range(j),
                edges[if j > central { j - 1 } else { j }],
            )
        })
        .filter(|(criteria, edge)| *criteria > NEGLIGIBLE_ERROR * (high - low) && !taken.contains(edge))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|found| found.1)
}

/// The threshold between the two most alike neighbours, if they are equivalent.
fn equivalent_neighbours(pass: &Pass, order: usize) -> Option<usize> {
    let effects: Vec<_> = pass
        .parameters
        .iter()
        .map(|theta| theta.component_mul(&pass.sizes).rows(0, theta.len() - order).into_owned())
        .collect();
    let distances =
        effects.windows(2).map(|pair| (&pair[0] - &pair[1]).norm() / pair[0].norm().max(pair[1].norm()));
    distances
        .enumerate()
        .filter(|found| found.1 < EQUIVALENT)
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|found| found.0)
}

impl Models {
    fn from_pass(pass: &Pass, order: usize, period: f64, thresholds: Vec<f64>, range: (f64, f64)) -> Self {
        let local = |theta: &nalgebra::DVector<f64>| {
            let (polynomials, rest) = theta.as_slice().split_at(theta.len() - order - 1);
            let mut polynomials =
                polynomials.chunks(order).map(|polynomial| rescaled(polynomial, 1.0 / period));
            LocalModel {
                denominator: polynomials.next().unwrap_or_default(),
                numerators: polynomials.collect(),
                offset: rest[0] / period.powi(order as i32),
            }
        };
        Self { period, thresholds, models: pass.parameters.iter().map(local).collect(), range }
    }

    /// The paper's automated model predictor: a free run, from the first samples of `start`.
    pub fn predict(&self, inputs: &[&[f64]], start: &[f64]) -> Vec<f64> {
        let order = self.models[0].denominator.len();
        let mut output = start[..order].to_vec();
        for t in order..inputs[0].len() {
            let model = &self.models[interval(&self.thresholds, inputs[0][t - 1])];
            let driven = model.numerators.iter().zip(inputs).flat_map(|(numerator, input)| {
                deltarise(&history(input, t, order), self.period)
                    .into_iter()
                    .zip(numerator)
                    .map(|(value, b)| value * b)
            });
            let drive = (driven.sum::<f64>() + model.offset) * self.period.powi(order as i32);
            output.push(next_sample(
                &rescaled(&model.denominator, self.period),
                &history(&output, t, order),
                drive,
            ));
        }
        output
    }
}

/// A polynomial's coefficients after the leading one, in another unit of time.
fn rescaled(coefficients: &[f64], factor: f64) -> Vec<f64> {
    coefficients.iter().zip(1..).map(|(value, power)| value * factor.powi(power)).collect()
}
