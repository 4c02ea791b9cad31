//! One pass of the recursive maximum-likelihood estimator (eq. 26, with the prefilter of eq. 36
//! to 38) over a record, with one set of parameters for each interval between thresholds.
//!
//! Time is counted in samples here, which spares the powers of `1 / Ts` that the paper warns of.

use nalgebra::{DMatrix, DVector};

use super::delta::{deltarise, is_stable, next_sample};

/// The first covariance, for regressors of unit size: next to no trust in the first guess.
const FIRST_COVARIANCE: f64 = 1e8;
/// The share of the record that plain least squares has before the noise model joins in.
/// Residuals from before then say more about the first guess than about the noise.
const SETTLING_SHARE: f64 = 0.05;

pub struct Record<'a> {
    pub inputs: &'a [&'a [f64]],
    pub output: &'a [f64],
    pub order: usize,
}

/// The parameters `θ` are `[a.., b.. for each input, offset, c..]`, `order` of each.
pub struct Pass {
    pub parameters: Vec<DVector<f64>>,
    /// The size of each regressor over the record.
    pub sizes: DVector<f64>,
    /// The prediction error at each sample.
    pub errors: Vec<f64>,
}

/// The `order` samples before `t`, newest first.
pub fn history(values: &[f64], t: usize, order: usize) -> Vec<f64> {
    values[t - order..t].iter().rev().copied().collect()
}

impl Record<'_> {
    /// The regressors `φ` of eq. 39 at sample `t`, without those of the noise.
    fn regressors(&self, t: usize) -> Vec<f64> {
        let differences = |values| deltarise(&history(values, t, self.order), 1.0);
        let own = differences(self.output).into_iter().map(|value| -value);
        own.chain(self.inputs.iter().flat_map(|input| differences(input))).chain([1.0]).collect()
    }

    pub fn estimate(&self, thresholds: &[f64]) -> Pass {
        let (order, length) = (self.order, self.output.len());
        let plant = order * (1 + self.inputs.len()) + 1;
        let mut sizes = DVector::from_element(plant + order, 0.0);
        for t in order..length {
            sizes
                .iter_mut()
                .zip(self.regressors(t))
                .for_each(|(size, value)| *size += value * value / length as f64);
        }
        sizes.apply(|size: &mut f64| *size = if *size > 0.0 { size.sqrt() } else { 1.0 });

        // White noise to begin with: C = qⁿ = (δ + 1)ⁿ.
        let mut first = DVector::zeros(plant + order);
        (0..order).fold(1.0, |binomial, k| {
            first[plant + k] = binomial * (order - k) as f64 / (k + 1) as f64;
            first[plant + k]
        });
        let mut covariance = DMatrix::from_diagonal(&sizes.map(|size| FIRST_COVARIANCE / (size * size)));
        covariance.view_mut((plant, plant), (order, order)).fill(0.0);
        let mut models = vec![(first, covariance); thresholds.len() + 1];

        let settled = order + (SETTLING_SHARE * length as f64) as usize;
        let (mut errors, mut residuals) = (vec![0.0; length], vec![0.0; length]);
        let mut filtered = vec![vec![0.0; order]; plant + order];
        for t in order..length {
            if t == settled {
                let recent = &errors[(order + settled) / 2..settled];
                let power =
                    recent.iter().map(|error| error * error).sum::<f64>() / recent.len().max(1) as f64;
                // The floor keeps rounding errors in clean data from passing for noise.
                let variance = 1.0 / power.max(1e-12 * sizes[0] * sizes[0]);
                models.iter_mut().for_each(|model| {
                    model.1.view_mut((plant, plant), (order, order)).fill_diagonal(variance)
                });
            }
            let (theta, covariance) = &mut models[interval(thresholds, self.inputs[0][t - 1])];
            let past_noise = history(&residuals, t, order);
            let phi = DVector::from_iterator(
                plant + order,
                self.regressors(t).into_iter().chain(deltarise(&past_noise, 1.0)),
            );
            let highest = deltarise(&history(self.output, t + 1, order + 1), 1.0)[0];
            let noise = |theta: &DVector<f64>| {
                let unexplained = highest - phi.rows(0, plant).dot(&theta.rows(0, plant));
                next_sample(&theta.as_slice()[plant..], &past_noise, unexplained)
            };
            errors[t] = noise(theta);

            let psi = DVector::from_fn(plant + order, |k, _| {
                next_sample(&theta.as_slice()[plant..], &filtered[k], phi[k])
            });
            for (past, &value) in filtered.iter_mut().zip(&psi) {
                past.rotate_right(1);
                past[0] = value;
            }
            let direction = &*covariance * &psi;
            let spread = 1.0 + psi.dot(&direction);
            let mut updated = &*theta + &direction * (errors[t] / spread);
            if !is_stable(&updated.as_slice()[plant..]) {
                updated.rows_mut(plant, order).copy_from(&theta.rows(plant, order));
            }
            covariance.ger(-1.0 / spread, &direction, &direction, 1.0);
            *theta = updated;
            residuals[t] = noise(theta);
        }
        errors[..settled.min(length)].fill(0.0);
        Pass { parameters: models.into_iter().map(|model| model.0).collect(), sizes, errors }
    }
}

/// Which model serves a value of the scheduling input.
pub fn interval(thresholds: &[f64], value: f64) -> usize {
    thresholds.partition_point(|&threshold| threshold <= value)
}
