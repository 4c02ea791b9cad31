//! Turns an error in a port's current into the error in its voltage that would follow.
//!
//! A current error charges the port's capacitance and leaks away through port and load. Filtering
//! both sides of a linear fit that way makes it minimise voltage error, and spares it the noise of `dv/dt`.

use super::Scales;
use crate::solve::flushed;

/// The filter is never faster than this share of the fastest edge.
const FASTEST: f64 = 0.125;

pub struct ErrorFilter {
    /// The filtered regressors, and then the filtered target.
    values: Vec<f64>,
    farads: f64,
    shortest: f64,
}

impl ErrorFilter {
    pub fn new(columns: usize, farads: f64, scales: &Scales) -> Self {
        Self { values: vec![0.0; columns + 1], farads, shortest: FASTEST * scales.transition }
    }

    /// Go on by `seconds` in which the regressors (column, amperes) and the target are steady, and
    /// port and load together have `siemens`. Returns the regressors and the target in volts.
    pub fn step(
        &mut self,
        seconds: f64,
        siemens: f64,
        regressors: impl IntoIterator<Item = (usize, f64)>,
        target: f64,
    ) -> (&[f64], f64) {
        let kept = (-seconds / self.shortest.max(self.farads / siemens)).exp();
        self.values.iter_mut().for_each(|value| *value = kept * flushed(*value));
        let last = self.values.len() - 1;
        for (column, amperes) in regressors.into_iter().chain([(last, target)]) {
            self.values[column] += (1.0 - kept) * amperes / siemens;
        }
        (&self.values[..last], self.values[last])
    }
}
