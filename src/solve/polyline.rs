//! The fewest straight lines that follow a curve.

use super::table::Table;
use crate::common::trace::Trace;
use crate::common::units::round_to;

/// A table need not be quite the smallest, and must be quick.
const TABLE_WORK: usize = 500_000;

/// A table within `tolerance` of a curve whose `x` rises strictly.
pub fn thinned(curve: &Trace, tolerance: impl Fn(f64) -> f64) -> Table {
    // No more digits than the curve's own span can tell.
    let digits =
        |largest: f64, span: f64, least: f64| (least + (largest / span).log10().max(0.0)).min(11.0) as usize;
    let x_digits = digits(curve.x[0].abs(), curve.end() - curve.x[0], 9.0);
    let y_digits = digits(curve.y[0].abs(), curve.swing(), 7.0);
    let points = fewest(curve, tolerance, TABLE_WORK).into_iter().map(|k| (curve.x[k], curve.y[k]));
    Table::new(points.map(|(x, y)| (round_to(x, x_digits), round_to(y, y_digits))))
}

/// A shortest path from the first sample to the last, where a step is a line that passes within
/// `tolerance` of every sample that it skips, as a function of its value. Of equally short paths, the one with least squares.
///
/// The search goes level by level. If it would look at more than `work` samples, only some samples of each level are tried,
/// the farthest among them: the tolerance still holds, and the count is near the least.
pub fn fewest(trace: &Trace, tolerance: impl Fn(f64) -> f64, work: usize) -> Vec<usize> {
    const UNSEEN: usize = usize::MAX;
    let (x, y, n) = (&trace.x, &trace.y, trace.x.len());
    let beam = (work / n).max(8);
    // For each sample: its level, the knot before it, and the squared error up to it.
    let mut reached = vec![(UNSEEN, 0, 0.0); n];
    reached[0].0 = 0;
    let mut frontier = vec![0];
    while reached[n - 1].0 == UNSEEN {
        let mut next = Vec::new();
        for &from in &frontier {
            let (level, _, so_far) = reached[from];
            // The slopes that are still allowed, and the sums that give any line's squared error.
            let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
            let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
            for to in from + 1..n {
                let (run, rise) = (x[to] - x[from], y[to] - y[from]);
                let (slope, slack) = (rise / run, tolerance(y[to]) / run);
                if (low..=high).contains(&slope) && reached[to].0 > level {
                    let squares = so_far + yy - 2.0 * slope * xy + slope * slope * xx;
                    if reached[to].0 == UNSEEN {
                        next.push(to);
                    }
                    if reached[to].0 == UNSEEN || squares < reached[to].2 {
                        reached[to] = (level + 1, from, squares);
                    }
                }
                (low, high) = (low.max(slope - slack), high.min(slope + slack));
                (xx, xy, yy) = (xx + run * run, xy + run * rise, yy + rise * rise);
                if low > high {
                    break;
                }
            }
        }
        next.sort_unstable_by(|a, b| b.cmp(a));
        frontier = next.iter().copied().step_by(next.len().div_ceil(beam)).collect();
    }
    let mut path: Vec<usize> =
        std::iter::successors(Some(n - 1), |&at| (at > 0).then(|| reached[at].1)).collect();
    path.reverse();
    path
}
