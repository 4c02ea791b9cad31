//! The warp `g` of the unit interval that gives the bases more room where a curve is hard.

use crate::common::trace::Trace;
use crate::solve::table::{Table, segment_of};

const SEGMENTS: usize = 6;

/// `g'` is piecewise linear and positive, so `g` rises, and has no corner to spoil a smooth curve.
#[derive(Debug, Clone)]
pub struct Compander {
    slope: Table,
    /// `g` at each knot.
    levels: Vec<f64>,
}

impl Compander {
    pub fn identity() -> Self {
        Self::through(&[(0.0, 1.0), (1.0, 1.0)])
    }

    /// `g' ∝ density`, smoothed to a few knots. The density is positive, and spans 0 to 1.
    pub fn with_density(density: &Trace) -> Self {
        let area = density.integral();
        let total = area.y[area.y.len() - 1];
        // Knots crowd where the density is high, but some are left for where it is low.
        let position: Trace = area.points().map(|(x, area)| (0.7 * area / total + 0.3 * x, x)).collect();
        let place = |knot: f64| position.at(knot / SEGMENTS as f64);
        let knot = |k: usize| {
            let (from, to) = (place(k as f64 - 0.25), place(k as f64 + 0.25));
            (if k == SEGMENTS { 1.0 } else { place(k as f64) }, (area.at(to) - area.at(from)) / (to - from))
        };
        Self::through(&(0..=SEGMENTS).map(knot).collect::<Vec<_>>())
    }

    fn through(knots: &[(f64, f64)]) -> Self {
        let total = knots.iter().copied().collect::<Trace>().area();
        let slope = Table::new(knots.iter().map(|&(x, slope)| (x, slope / total)));
        Self { levels: slope.points().iter().copied().collect::<Trace>().integral().y, slope }
    }

    pub fn at(&self, x: f64) -> f64 {
        let segment = self.slope.segment(x);
        let (start, slope) = self.slope.points()[segment];
        let run = x - start;
        self.levels[segment] + run * (slope + run * self.slope.slope(segment) / 2.0)
    }

    pub fn inverse(&self, u: f64) -> f64 {
        let segment = segment_of(&self.levels, u).0;
        let ((start, slope), rise) = (self.slope.points()[segment], u - self.levels[segment]);
        start
            + 2.0 * rise / (slope + (slope * slope + 2.0 * rise * self.slope.slope(segment)).max(0.0).sqrt())
    }

    /// What must be stored: each inner knot's place, and each slope but one.
    pub fn numbers(&self) -> usize {
        if self.levels.len() == 2 { 0 } else { 2 * self.levels.len() - 3 }
    }
}
