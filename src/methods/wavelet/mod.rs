//! A static curve as a sum of spline wavelets in a companded variable.

mod basis;
mod companding;
mod points;
mod select;
#[cfg(test)]
mod tests;

use strum::VariantArray;

use rayon::prelude::*;

pub use basis::COARSE as LEAST_BASES;

use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds, largest};
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use basis::{Basis, CELLS};
use companding::Compander;
use points::{Points, Scale};
use select::select;

pub const MOST_BASES: usize = 300;
const LEAST_INPUTS: usize = 4;
/// The table that is emitted stays within this share of the tolerance of the sum.
const TABLE_SHARE: f64 = 0.25;
/// The papers' Delta, which keeps slope companding rising where the curve is flat.
const LEAST_SLOPE: f64 = 0.01;
/// The size of the first fit, whose error steers error companding; the 2002 paper's.
const FIRST_BASES: usize = 15;
const GOLDEN_STEPS: usize = 5;
/// The signal that holds the fitted curve, in the units of the block's input and output.
pub const TRANSFER: &str = "transfer";
/// A sum that strays by more tolerances than this between two points is ringing.
const MOST_STRAYING: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Companding {
    None,
    /// More room near an input of zero.
    Log,
    /// More where the curve is steep.
    Slope,
    /// More where a first fit is poor.
    Error,
}

/// What the user has fixed of a curve's fit.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Request {
    pub per_cent: Option<f64>,
    pub bases: Option<usize>,
    pub companding: Option<Companding>,
}

impl Request {
    pub fn options(self, usual_per_cent: f64) -> Result<Options> {
        if self.bases.is_some_and(|bases| bases < LEAST_BASES) {
            return Err(Error::new(format!("a curve needs at least {LEAST_BASES} bases"))
                .hint("raise --bases, or leave it out"));
        }
        let tolerance = (self.per_cent.unwrap_or(usual_per_cent) / 100.0).clamp(1e-9, 1.0);
        Ok(Options { tolerance, bases: self.bases, companding: self.companding })
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Options {
    /// The largest relative error, as a fraction.
    pub tolerance: f64,
    /// This many bases, whatever the error.
    pub bases: Option<usize>,
    /// Without one, each is tried.
    pub companding: Option<Companding>,
}

#[derive(Debug, Clone)]
pub struct Expansion {
    pub companding: Companding,
    compander: Compander,
    terms: Vec<(Basis, f64)>,
    pub range: (f64, f64),
    /// The largest error over what was allowed: at most 1 if the tolerance is met.
    pub miss: f64,
    /// The standard deviation of the samples' noise.
    pub noise: f64,
    scale: Scale,
    tolerance: f64,
    /// Straight lines through the points, which stand in for a sum that missed or rang.
    pub stand_in: Option<Table>,
}

pub fn sorted(samples: &Trace) -> Trace {
    let mut points: Vec<_> = samples.points().collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.into_iter().collect()
}

pub fn not_a_function() -> Error {
    Error::new(
        "the output is no function of the input: it depends on the way there, as with hysteresis or lag",
    )
    .hint("fit one direction of a slow sweep; for a block with memory, use `fit mmgsd` or `fit rbf`")
}

/// Refuse samples, in the order in which they were taken, that make no curve.
pub fn check(samples: &Trace) -> Result<()> {
    let by_input = sorted(samples);
    if by_input.x.chunk_by(|a, b| a == b).count() < LEAST_INPUTS {
        return Err(Error::new(format!("a curve needs at least {LEAST_INPUTS} different inputs"))
            .hint("check the input signal and the range"));
    }
    for (what, values) in [("input", &samples.x), ("output", &samples.y)] {
        let (low, high) = bounds(values.iter().copied());
        if high - low <= 1e-9 * high.abs() {
            return Err(Error::new(format!("the {what} is constant"))
                .hint("check the signals or pins, and the range"));
        }
        if !(1e-30..1e30).contains(&(high - low)) {
            return Err(Error::new(format!("the {what} is of a size that no simulator can take"))
                .hint("check its unit"));
        }
    }
    // Sorting makes a function smoother, and leaves noise as it is. Two branches, it interleaves.
    let travel = |trace: &Trace| trace.y.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>();
    let is_far = travel(&by_input) > 0.01 * samples.swing() * samples.x.len() as f64;
    if is_far && travel(&by_input) > 3.0 * travel(samples) {
        return Err(not_a_function());
    }
    Ok(())
}

/// `samples` rise in `x`, and have passed [`check`].
pub fn fit(samples: &Trace, options: &Options) -> Expansion {
    let points = Points::new(samples, options.tolerance);
    let (range, scale) = ((samples.x[0], samples.end()), Scale::of(samples));
    let (goal, most) = options.bases.map_or((1.0, MOST_BASES), |bases| (0.0, bases));
    let attempt = |companding, compander: Compander| {
        let places: Vec<f64> = points.curve.x.iter().map(|&x| compander.at(x)).collect();
        let found = select(&places, &points, goal, most);
        let (miss, tolerance) = (largest(&found.misses), options.tolerance);
        Expansion {
            companding,
            compander,
            terms: found.terms,
            range,
            miss,
            noise: points.noise,
            stand_in: None,
            scale,
            tolerance,
        }
    };
    let cost = |found: &Expansion| found.miss + if found.miss <= goal { found.numbers() as f64 } else { 1e6 };
    let best_of = |companding| {
        let with = |density: Trace| attempt(companding, Compander::with_density(&density));
        match companding {
            Companding::None => attempt(companding, Compander::identity()),
            Companding::Slope => with(slopes(&points.curve)),
            Companding::Log => {
                let zero = (range.0 / (range.0 - range.1)).clamp(0.0, 1.0);
                let density =
                    |knee: f64| points.curve.x.iter().map(move |&x| (x, 1.0 / ((x - zero).abs() + knee)));
                golden_section((0.003, 1.0), |knee| with(density(knee).collect()), cost)
            }
            Companding::Error => {
                let first = select(&points.curve.x, &points, 0.0, FIRST_BASES.min(most));
                let envelope = envelope(&points.curve.x, &first.misses);
                golden_section((1.0, 30.0), |top| with(envelope.map(|error| 0.5 + (top - 0.5) * error)), cost)
            }
        }
    };
    let kinds = options.companding.map_or(Companding::VARIANTS.to_vec(), |kind| vec![kind]);
    let found: Vec<_> = kinds.into_par_iter().map(best_of).collect();
    let mut best =
        found.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("one kind at least is tried");
    let input = |place: f64| range.0 + place * (range.1 - range.0);
    if options.bases.is_none()
        && (best.miss > 1.0 || points.straying(|place| best.at(input(place))) > MOST_STRAYING)
    {
        let curve: Trace = points.curve.points().map(|(place, y)| (input(place), y)).collect();
        best.stand_in =
            Some(thinned(&curve, |y| options.tolerance * scale.at(y) + points.noise_allowance).held());
    }
    best
}

/// `|f'| + Delta` of the normalised curve.
fn slopes(curve: &Trace) -> Trace {
    let (last, swing) = (curve.x.len() - 1, curve.swing().max(f64::MIN_POSITIVE));
    let slope = |k: usize| {
        let (before, after) = (k.saturating_sub(1), last.min(k + 1));
        let secant = (curve.y[after] - curve.y[before]) / (curve.x[after] - curve.x[before]);
        (curve.x[k], secant.abs() / swing + LEAST_SLOPE)
    };
    (0..=last).map(slope).collect()
}

/// The line through the error's peaks, with the highest as 1.
fn envelope(x: &[f64], errors: &[f64]) -> Trace {
    let highest = largest(errors).max(f64::MIN_POSITIVE);
    let size = |k: usize| errors[k].abs() / highest;
    let is_peak = |&k: &usize| {
        k == 0 || k == x.len() - 1 || errors[k].abs() >= errors[k - 1].abs().max(errors[k + 1].abs())
    };
    let peaks: Trace = (0..x.len()).filter(is_peak).map(|k| (x[k], size(k))).collect();
    x.iter().map(|&x| (x, peaks.at(x))).collect()
}

/// The cheapest of the attempts that a golden-section search makes, on a logarithmic scale.
fn golden_section<T>(range: (f64, f64), attempt: impl Fn(f64) -> T, cost: impl Fn(&T) -> f64) -> T {
    let share = (5f64.sqrt() - 1.0) / 2.0;
    let (mut near, mut far) = (range.0.ln(), range.1.ln());
    let mut place = far + share * (near - far);
    let mut best = attempt(place.exp());
    for _ in 0..GOLDEN_STEPS {
        let other = near + far - place;
        let found = attempt(other.exp());
        if cost(&found) < cost(&best) {
            (near, place, best) = (place, other, found);
        } else {
            (near, far) = (other, near);
        }
    }
    best
}

impl Expansion {
    /// Where each input lies in the warped variable, from 0 to 1; none if no warp is used.
    pub fn companding_curve(&self) -> Option<Trace> {
        let point =
            |share: f64| (self.range.0 + share * (self.range.1 - self.range.0), self.compander.at(share));
        (self.stand_in.is_none() && self.companding != Companding::None)
            .then(|| (0..=200).map(|k| point(f64::from(k) / 200.0)).collect())
    }

    /// Outside its range it holds its end values.
    pub fn at(&self, x: f64) -> f64 {
        if let Some(table) = &self.stand_in {
            return table.at(x);
        }
        let place = self.compander.at(((x - self.range.0) / (self.range.1 - self.range.0)).clamp(0.0, 1.0));
        self.terms.iter().map(|(basis, coefficient)| coefficient * basis.at(place)).sum()
    }

    pub fn bases(&self) -> usize {
        self.terms.len()
    }

    /// What must be stored: each coefficient, each wavelet's place, and the companding.
    pub fn numbers(&self) -> usize {
        let wavelets = self.terms.iter().filter(|term| matches!(term.0, Basis::Wavelet { .. }));
        self.bases() + wavelets.count() + self.compander.numbers()
    }

    /// The largest relative error at `samples`, and the mean of its square.
    pub fn errors(&self, samples: &Trace) -> (f64, f64) {
        let errors: Vec<f64> = samples.points().map(|(x, y)| (self.at(x) - y) / self.scale.at(y)).collect();
        (largest(&errors), errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64)
    }

    pub fn method(&self) -> String {
        if let Some(table) = &self.stand_in {
            return format!("a table of {} points, in place of wavelets", table.points().len());
        }
        let companding = if self.companding == Companding::None { "no" } else { self.companding.into() };
        format!("{} spline wavelet bases with {companding} companding", self.bases())
    }

    /// The sum as it is emitted. One table costs a simulator less than a few bases would.
    pub fn table(&self) -> Table {
        const STEPS: usize = 512;
        const STEPS_A_WAVELET: usize = 24;
        const HALVINGS: usize = 10;
        if let Some(table) = &self.stand_in {
            return table.clone();
        }
        let mut places: Vec<f64> = (0..=STEPS).map(|k| k as f64 / STEPS as f64).collect();
        for (basis, _) in &self.terms {
            if let Basis::Wavelet { level, cell } = *basis {
                let place = |k| {
                    (cell as f64 - 1.0 + 3.0 * k as f64 / STEPS_A_WAVELET as f64) / (CELLS << level) as f64
                };
                places.extend((0..STEPS_A_WAVELET).map(place).filter(|place| (0.0..1.0).contains(place)));
            }
        }
        places.sort_by(f64::total_cmp);
        places.dedup();
        let input = |place: f64| self.range.0 + self.compander.inverse(place) * (self.range.1 - self.range.0);
        let allowed = |y: f64| TABLE_SHARE * self.tolerance * self.scale.at(y);
        let point = |x: f64| (x, self.at(x));
        // Samples from the right, each with the halvings that the step up to it has left.
        let mut waiting: Vec<_> =
            places.into_iter().rev().map(|place| (point(input(place)), HALVINGS)).collect();
        let mut sum = Vec::from_iter(waiting.pop().map(|first| first.0));
        while let Some((next, halvings)) = waiting.pop() {
            let last = sum[sum.len() - 1];
            let middle = point((last.0 + next.0) / 2.0);
            let least = if last.1 * next.1 < 0.0 { 0.0 } else { last.1.abs().min(next.1.abs()) };
            // Near zero the tolerance itself changes fast.
            let is_fine = (middle.1 - (last.1 + next.1) / 2.0).abs() < 0.05 * allowed(least)
                && allowed(last.1).max(allowed(next.1)) < 1.1 * allowed(least);
            if is_fine || halvings == 0 {
                sum.push(next);
            } else {
                waiting.extend([(next, halvings - 1), (middle, halvings - 1)]);
            }
        }
        // A fifth is kept back for the curve between these samples.
        thinned(&sum.into_iter().collect(), |y| 0.8 * allowed(y)).held()
    }
}
