//! A map's function: linear in its coefficients, and bounded.
//!
//! Both kinds are tabulated on one even grid, on which every threshold lies. So a run reads
//! either with no search and no exponential.

use serde::{Deserialize, Serialize};

use crate::common::trace::Trace;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::table::{self, Table};

/// The training data span -1 to 1. Lines go on to this, and are flat beyond.
pub const REACH: f64 = 2.0;
pub const CELLS: usize = 1024;
pub const SPACING: f64 = 2.0 * REACH / CELLS as f64;
/// The outermost centres, and a Gaussian's width as a multiple of their distance apart.
const OUTERMOST: f64 = 1.1;
const OVERLAP: f64 = 1.5;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Shape {
    #[serde(with = "table::as_columns")]
    Lines(Table),
    /// `weights[0] + sum(weights[k + 1] * exp(-((z - centres[k]) / width)²))`.
    Gaussians { centres: Vec<f64>, width: f64, weights: Vec<f64> },
}

pub fn grid() -> impl Iterator<Item = f64> + Clone {
    (0..=CELLS).map(|k| k as f64 * SPACING - REACH)
}

impl Shape {
    /// With `thresholds` between -1 and 1, closer together where `density` is larger.
    pub fn lines(thresholds: usize, density: impl Fn(f64) -> f64) -> Self {
        let inside = grid().filter(|z| z.abs() <= 1.0);
        let passed: Trace =
            inside.scan(0.0, |sum, z| Some((std::mem::replace(sum, *sum + density(z)), z))).collect();
        let knot = |k: usize| {
            (passed.at(passed.end() * k as f64 / (thresholds + 1) as f64) / SPACING).round() * SPACING
        };
        Self::Lines(Table::new((0..=thresholds + 1).map(|k| (knot(k), 0.0))))
    }

    pub fn gaussians(count: usize) -> Self {
        let apart = 2.0 * OUTERMOST / (count.max(3) - 1) as f64;
        let centres = (0..count).map(|k| apart * (k as f64 - (count - 1) as f64 / 2.0)).collect();
        Self::Gaussians { centres, width: OVERLAP * apart, weights: vec![0.0; count + 1] }
    }

    /// Its thresholds or its Gaussians.
    pub fn bases(&self) -> usize {
        match self {
            Self::Lines(table) => table.points().len() - 2,
            Self::Gaussians { centres, .. } => centres.len(),
        }
    }

    pub fn coefficient_count(&self) -> usize {
        match self {
            Self::Lines(table) => table.points().len(),
            Self::Gaussians { weights, .. } => weights.len(),
        }
    }

    fn coefficient(&self, k: usize) -> f64 {
        match self {
            Self::Lines(table) => table.points()[k].1,
            Self::Gaussians { weights, .. } => weights[k],
        }
    }

    pub fn coefficients_mut(&mut self) -> Vec<&mut f64> {
        match self {
            Self::Lines(table) => table.values_mut().collect(),
            Self::Gaussians { weights, .. } => weights.iter_mut().collect(),
        }
    }

    /// Report each coefficient's share in the value at `z`, where it has one.
    pub fn shares(&self, z: f64, mut report: impl FnMut(usize, f64)) {
        match self {
            Self::Lines(table) => {
                let (k, share) = table.place(z.clamp(-REACH, REACH));
                report(k, 1.0 - share);
                report(k + 1, share);
            }
            Self::Gaussians { centres, width, .. } => {
                report(0, 1.0);
                let near = centres
                    .iter()
                    .zip(1..)
                    .map(|(centre, k)| (k, (z - centre) / width))
                    .filter(|term| term.1.abs() < 5.0);
                near.for_each(|(k, distance)| report(k, (-distance * distance).exp()));
            }
        }
    }

    pub fn at(&self, z: f64) -> f64 {
        let mut value = 0.0;
        self.shares(z, |k, share| value += share * self.coefficient(k));
        value
    }

    /// Add `weight` times the square of its roughness to a cost whose unknowns, from `first` on,
    /// are changes of its coefficients.
    pub fn penalise(&self, gram: &mut Gram, first: usize, weight: f64) {
        let mut add = |weight: f64, terms: &[(usize, f64)]| {
            let now: f64 = terms.iter().map(|term| term.1 * self.coefficient(term.0)).sum();
            gram.penalise(
                weight,
                &terms.iter().map(|term| (first + term.0, term.1)).collect::<Vec<_>>(),
                -now,
            );
        };
        match self {
            Self::Lines(table) => {
                for (k, three) in table.points().windows(3).enumerate() {
                    let three = [0, 1, 2].map(|at| three[at].0);
                    let (left, right) = (1.0 / (three[1] - three[0]), 1.0 / (three[2] - three[1]));
                    add(
                        weight / (50.0 * (three[2] - three[0])),
                        &[(k, left), (k + 1, -left - right), (k + 2, right)],
                    );
                }
            }
            Self::Gaussians { centres, .. } => {
                (1..=centres.len()).for_each(|k| add(weight / 25.0, &[(k, 1.0)]))
            }
        }
    }

    /// The same knots or centres, following `function` from -1 to 1.
    pub fn following(mut self, function: impl Fn(f64) -> f64) -> Self {
        let count = self.coefficient_count();
        self.coefficients_mut().into_iter().for_each(|own| *own = 0.0);
        let mut equations = NormalEquations::new(count);
        for z in grid().filter(|z| z.abs() <= 1.0).step_by(2) {
            let mut row = vec![0.0; count];
            self.shares(z, |k, share| row[k] = share);
            equations.add(1.0, &row, function(z));
        }
        let mut gram = equations.gram();
        self.penalise(&mut gram, 0, 1e-6);
        let fitted = gram.solve(&(0..count).collect::<Vec<_>>());
        self.coefficients_mut().into_iter().zip(&fitted).for_each(|(own, &value)| *own = value);
        self
    }

    /// The lines as a table for a simulator; none for Gaussians.
    pub fn table(&self) -> Option<Table> {
        let Self::Lines(table) = self else { return None };
        let corners = [-REACH].into_iter().chain(table.thresholds()).chain([REACH]);
        Some(Table::new(corners.map(|z| (z, self.at(z)))).held())
    }

    pub fn is_sound(&self) -> bool {
        match self {
            Self::Lines(table) => table.points().iter().all(|point| point.0.abs() < REACH),
            Self::Gaussians { centres, width, weights } => *width > 0.0 && weights.len() == centres.len() + 1,
        }
    }
}
