//! Gear's second-order rule on uneven time steps.

/// The two-step rule is unstable if steps grow faster than 1 + sqrt(2) times.
const MOST_STEP_GROWTH: f64 = 2.4;

/// The weights of the newest, last and older value in the derivative at the last of `times`,
/// and the factor that extrapolates the last change.
pub fn gear(times: &[f64]) -> ([f64; 3], f64) {
    let step = times[times.len() - 1] - times[times.len() - 2];
    match times {
        [older, last, _] if step <= MOST_STEP_GROWTH * (last - older) => {
            let ratio = step / (last - older);
            (
                [(1.0 + 2.0 * ratio) / (1.0 + ratio), -(1.0 + ratio), ratio * ratio / (1.0 + ratio)]
                    .map(|weight| weight / step),
                ratio,
            )
        }
        _ => ([1.0 / step, -1.0 / step, 0.0], 0.0),
    }
}
