//! Which of a cycle's samples become knots.

use super::{Cycle, Periodic};
use crate::common::trace::{Trace, bounds};
use crate::common::units::round_to;
use crate::solve::polyline::fewest;

/// Samples looked at in the whole search for the fewest knots. Within this it is exact.
const SEARCH_WORK: usize = 60_000_000;
/// The paper's model error constant (its Table 1).
const DELTA: f64 = 1.2e-2;
const MOST_BANDS: usize = 64;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Rule {
    /// The fewest that keep the peak error within the tolerance.
    #[default]
    Optimal,
    /// The OWBM paper's bands of the second derivative.
    Paper,
    /// Every so many samples.
    Uniform,
}

impl Cycle {
    /// Knots whose straight lines stay within `tolerance` of the cycle, on both sides of the seam.
    /// The seam itself must be at most twice that.
    pub fn knots(&self, rule: Rule, tolerance: f64) -> Vec<(f64, f64)> {
        // One value serves both ends; the middle misses each the least.
        let mut closed = self.trace.clone();
        let last = closed.y.len() - 1;
        closed.y[0] += self.seam() / 2.0;
        closed.y[last] = closed.y[0];
        let chosen = match rule {
            Rule::Optimal => fewest(&closed, |_| tolerance, SEARCH_WORK),
            Rule::Paper => sparsest(&closed, tolerance, |stride| by_bands(&closed, stride)),
            Rule::Uniform => {
                sparsest(&closed, tolerance, |stride| (0..last).step_by(stride).chain([last]).collect())
            }
        };
        self.rounded(chosen[..chosen.len() - 1].iter().map(|&k| (closed.x[k], closed.y[k])), tolerance)
    }

    /// The fewest levels that stay within `tolerance`, each with the time at which it starts.
    /// Gives up, with what it has, past `most`.
    pub fn levels(&self, tolerance: f64, most: usize) -> Vec<(f64, f64)> {
        let mut levels = Vec::new();
        let (mut start, mut low, mut high) = (0.0, self.trace.y[0], self.trace.y[0]);
        for (from, to) in self.trace.points().zip(self.trace.points().skip(1)) {
            // A steep line between two samples takes several levels.
            while high.max(to.1) - low.min(to.1) > 2.0 * tolerance && levels.len() <= most {
                let limit = if to.1 > high { low + 2.0 * tolerance } else { high - 2.0 * tolerance };
                levels.push((start, (low.min(limit) + high.max(limit)) / 2.0));
                (start, low, high) =
                    (from.0 + (to.0 - from.0) * (limit - from.1) / (to.1 - from.1), limit, limit);
            }
            (low, high) = (low.min(to.1), high.max(to.1));
        }
        self.rounded(levels.into_iter().chain([(start, (low + high) / 2.0)]), tolerance)
    }

    /// Times on the grid, and values with no more digits than the tolerance can tell.
    fn rounded(&self, knots: impl Iterator<Item = (f64, f64)>, tolerance: f64) -> Vec<(f64, f64)> {
        let (quantum, unit) = (Periodic::quantum(self.period()), 10f64.powf(tolerance.log10().floor() - 4.0));
        let snap = |value: f64, grid: f64| round_to((value / grid).round() * grid, 14);
        let mut knots: Vec<_> = knots.map(|(time, value)| (snap(time, quantum), snap(value, unit))).collect();
        knots.dedup_by(|next, kept| next.0 - kept.0 < 3.5 * quantum);
        knots.retain(|knot| knot.0 < self.period() - 3.5 * quantum);
        knots
    }
}

/// The peak and the rms (the paper's eq. 6) of the error of the lines through `chosen`.
fn errors(trace: &Trace, chosen: &[usize]) -> (f64, f64) {
    let (x, y) = (&trace.x, &trace.y);
    let (mut peak, mut squares) = (0.0f64, 0.0);
    for pair in chosen.windows(2) {
        let slope = (y[pair[1]] - y[pair[0]]) / (x[pair[1]] - x[pair[0]]);
        for k in pair[0] + 1..pair[1] {
            let error = y[pair[0]] + slope * (x[k] - x[pair[0]]) - y[k];
            (peak, squares) = (peak.max(error.abs()), squares + error * error);
        }
    }
    (peak, (squares / x.len() as f64).sqrt())
}

/// The fewest knots within the tolerance that `choose` gives for any longest stride. The paper
/// leaves its lowest sampling rate to the user; this gives it the best one.
fn sparsest(trace: &Trace, tolerance: f64, choose: impl Fn(usize) -> Vec<usize>) -> Vec<usize> {
    let growth = if trace.x.len() > 20_000 { 2 } else { 16 };
    let strides = std::iter::successors(Some(1), |&stride| Some(stride + 1 + stride / growth))
        .take_while(|&stride| stride < trace.x.len());
    let sound = strides.map(choose).filter(|chosen| errors(trace, chosen).0 <= tolerance);
    sound.min_by_key(Vec::len).expect("a stride of one sample has no error")
}

/// The paper's rule (eq. 5 and 6). The size of the second difference is parted into bands, each
/// with a sampling rate between one sample in `stride` and every sample. Each run of samples in one
/// band is sampled at its rate. Bands are added until the rms error stops falling by [`DELTA`].
fn by_bands(trace: &Trace, stride: usize) -> Vec<usize> {
    let (y, n) = (&trace.y, trace.y.len() - 1);
    let bends: Vec<f64> =
        (0..n).map(|k| (y[(k + 2) % n] + y[(k + 2 * n - 2) % n] - 2.0 * y[k]).abs()).collect();
    let (least, most) = bounds(bends.iter().copied());
    let resample = |bands: usize| {
        let band = |k: usize| (((bends[k] - least) / (most - least) * bands as f64) as usize).min(bands - 1);
        let lowest = 1.0 / stride as f64;
        let mut chosen = vec![0];
        for k in 1..n {
            let rate = lowest + (1.0 - lowest) * band(k) as f64 / (bands - 1) as f64;
            if band(k) != band(k - 1) || (k - chosen[chosen.len() - 1]) as f64 >= (1.0 / rate).round() {
                chosen.push(k);
            }
        }
        chosen.push(n);
        (errors(trace, &chosen).1, chosen)
    };
    let mut current = resample(2);
    for bands in 3..=MOST_BANDS {
        let finer = resample(bands);
        if current.0 - finer.0 <= DELTA * current.0 {
            break;
        }
        current = finer;
    }
    current.1
}
