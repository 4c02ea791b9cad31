//! The delta operator, `δ = (q - 1) / Ts` (eq. 28), on short histories, newest sample first.

/// `[y(t), y(t-1), .. y(t-n)]` to `[δⁿy, .. δy, y]`, all at `t-n` (eq. 31 and 32).
pub fn deltarise(samples: &[f64], period: f64) -> Vec<f64> {
    let mut values = samples.to_vec();
    for end in (1..values.len()).rev() {
        for k in 0..end {
            values[k] = (values[k] - values[k + 1]) / period;
        }
    }
    values
}

/// The inverse of [`deltarise`], by `q = δ Ts + 1` (eq. 33 and 34).
pub fn undeltarise(differences: &[f64], period: f64) -> Vec<f64> {
    let mut values = differences.to_vec();
    for end in 1..values.len() {
        for k in (0..end).rev() {
            values[k] = values[k] * period + values[k + 1];
        }
    }
    values
}

/// The next sample of a signal that obeys `δⁿy + c₁δⁿ⁻¹y + .. + cₙy = drive`, with `Ts = 1`.
/// This one step is the predictor (eq. 41), the noise model (eq. 40) and the prefilter (eq. 38).
pub fn next_sample(coefficients: &[f64], past: &[f64], drive: f64) -> f64 {
    let mut differences = deltarise(past, 1.0);
    let highest = drive - coefficients.iter().zip(&differences).map(|(c, d)| c * d).sum::<f64>();
    differences.insert(0, highest);
    undeltarise(&differences, 1.0)[0]
}

/// Whether the filter of [`next_sample`] dies away, by the Schur-Cohn test.
pub fn is_stable(coefficients: &[f64]) -> bool {
    let n = coefficients.len();
    let impulse =
        |k: usize| -next_sample(coefficients, &(0..n).map(|at| f64::from(at == k)).collect::<Vec<_>>(), 0.0);
    let mut shift: Vec<f64> = (0..n).map(impulse).collect();
    while let Some(reflection) = shift.pop() {
        if reflection.abs() >= 1.0 || reflection.is_nan() {
            return false;
        }
        shift = shift
            .iter()
            .zip(shift.iter().rev())
            .map(|(a, b)| (a - reflection * b) / (1.0 - reflection * reflection))
            .collect();
    }
    true
}
