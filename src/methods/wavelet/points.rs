//! Samples as they come, to the points that are fitted: sorted, thinned, and with no wide gap.

use crate::common::trace::{Trace, bounds, mean, median};

/// More samples than this are averaged in groups; noisy ones in larger groups.
const MOST_POINTS: usize = 1000;
const MOST_NOISY_POINTS: usize = 256;
/// A wider gap, as a share of the range, is bridged, so that no basis swings freely in it.
const WIDEST_GAP: f64 = 1.0 / 256.0;
/// A point may miss by this many standard deviations of its noise, besides the tolerance.
const NOISE_ALLOWANCE: f64 = 4.0;
/// The papers' alpha: the share of the largest value that keeps a relative error finite at zero.
const ALPHA: f64 = 0.02;

/// What an error is relative to: the papers' `|f| + alpha`, but at most the swing, so that a
/// small signal on a large level is still followed.
#[derive(Debug, Clone, Copy)]
pub struct Scale {
    floor: f64,
    swing: f64,
}

impl Scale {
    pub fn of(curve: &Trace) -> Self {
        let (low, high) = bounds(curve.y.iter().copied());
        Self { floor: ALPHA * low.abs().max(high.abs()), swing: high - low }
    }

    pub fn at(self, y: f64) -> f64 {
        (y.abs() + self.floor).min(self.swing)
    }
}

pub struct Points {
    /// With `x` strictly rising from 0 to 1.
    pub curve: Trace,
    /// The error that each may have.
    pub allowed: Vec<f64>,
    /// The standard deviation of the samples' noise.
    pub noise: f64,
    /// What a usual point is allowed for it.
    pub noise_allowance: f64,
}

impl Points {
    /// `samples` rise in `x`, which is not constant.
    pub fn new(samples: &Trace, tolerance: f64) -> Self {
        let (scale, noise) = (Scale::of(samples), samples.noise());
        let (low, span) = (samples.x[0], samples.end() - samples.x[0]);
        let is_noisy = noise > 0.1 * tolerance * scale.swing;
        let size = samples.x.len().div_ceil(if is_noisy { MOST_NOISY_POINTS } else { MOST_POINTS });
        let (mut means, mut counts, mut start) = (Trace::default(), Vec::new(), 0);
        while start < samples.x.len() {
            // A group is narrow, and samples at one `x` stay together.
            let near = samples.x.partition_point(|&x| x <= samples.x[start] + WIDEST_GAP * span);
            let last = samples.x[near.min(start + size) - 1];
            let end = samples.x.partition_point(|&x| x <= last + 1e-12 * span);
            means.x.push((mean(&samples.x[start..end]) - low) / span);
            means.y.push(mean(&samples.y[start..end]));
            counts.push((end - start) as f64);
            start = end;
        }
        let noise_allowance = NOISE_ALLOWANCE * noise / median(counts.iter().copied()).sqrt();
        let mut points = Self { curve: Trace::default(), allowed: Vec::new(), noise, noise_allowance };
        let mut push = |x: f64, y: f64, count: f64| {
            points.curve.x.push(x);
            points.curve.y.push(y);
            points.allowed.push(tolerance * scale.at(y) + NOISE_ALLOWANCE * noise / count.sqrt());
        };
        for (k, &count) in counts.iter().enumerate() {
            push(means.x[k], means.y[k], count);
            let Some(width) = means.x.get(k + 1).map(|next| next - means.x[k]) else { break };
            let parts = (width / WIDEST_GAP).ceil() as usize;
            for share in (1..parts).map(|part| part as f64 / parts as f64) {
                push(means.x[k] + share * width, bridge(&means, k, share), 1.0);
            }
        }
        points
    }

    /// How far `function` leaves the band between neighbouring points, over what is allowed.
    pub fn straying(&self, function: impl Fn(f64) -> f64) -> f64 {
        let Trace { x, y } = &self.curve;
        let between = |k: usize| {
            let value = function((x[k - 1] + x[k]) / 2.0);
            (value - y[k - 1].max(y[k])).max(y[k - 1].min(y[k]) - value) / self.allowed[k]
        };
        (1..x.len()).map(between).fold(0.0, f64::max)
    }
}

/// The monotone cubic (Fritsch and Butland's) from point `k` to the next, at `share` of the way.
fn bridge(curve: &Trace, k: usize, share: f64) -> f64 {
    let secant = |k: usize| (curve.y[k + 1] - curve.y[k]) / (curve.x[k + 1] - curve.x[k]);
    let own = secant(k);
    let bend = |other: f64| if own * other > 0.0 { 2.0 * own * other / (own + other) - own } else { -own };
    let (left, right) = (bend(secant(k.saturating_sub(1))), bend(secant((k + 1).min(curve.x.len() - 2))));
    let slope = own + (1.0 - share) * ((1.0 - share) * left - share * right);
    curve.y[k] + share * (curve.x[k + 1] - curve.x[k]) * slope
}
