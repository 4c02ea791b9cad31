//! Keeps a fitted channel's current rising with its gate and its drain, and falling with its source, far beyond its data.
//!
//! The law's core does so by its form. Its correction is held to it at the biases where a search finds that it does not.

use fastrand::Rng;

use super::channel::{Core, Ends};
use crate::solve::real::Dual;

/// The search reaches this many times the largest voltage of the data, in this many draws.
const REACH: f64 = 3.2;
const DRAWS: usize = 12_000;
/// The most biases that one search adds to those that are held.
const MOST_ADDED: usize = 40;
/// Across the data's voltages, the current must grow by at least this share; a fit aims at the second.
const LEAST_GROWTH: (f64, f64) = (1e-4, 2e-3);
/// The error that a shortfall of the whole current counts as.
const WEIGHT: f64 = 10.0;

/// A bias, and the terminal whose effect is held there: gate, drain or source.
#[derive(Clone, Copy)]
struct Point([f64; 3], usize);

pub struct Monotony {
    span: f64,
    held: Vec<Point>,
}

impl Monotony {
    /// `span` is the largest voltage of the data.
    pub fn new(span: f64) -> Self {
        Self { span, held: Vec::new() }
    }

    /// The share by which the current would grow across the span, at its slope here.
    fn growth(&self, core: &Core<Dual>, correction: &[Dual], Point(bias, moved): Point) -> f64 {
        let current = core.conduction(correction, &Ends::of(Dual::along(bias, moved))).amperes;
        match current.value > 1e-100 {
            true => [1.0, 1.0, -1.0][moved] * self.span * current.slope / current.value,
            false => f64::INFINITY,
        }
    }

    pub fn errors(&self, core: &Core<Dual>, correction: &[Dual]) -> impl Iterator<Item = f64> {
        self.held
            .iter()
            .map(move |&point| WEIGHT * (LEAST_GROWTH.1 - self.growth(core, correction, point)).max(0.0))
    }

    /// Whether the search finds nothing. What it finds is held from now on.
    pub fn holds(&mut self, core: &Core<Dual>, correction: &[Dual]) -> bool {
        let (mut random, reach) = (Rng::with_seed(self.held.len() as u64), REACH * self.span);
        let draw = |count: usize| {
            // Powers crowd the draws toward small voltages, where the law bends most.
            let mut volts = || reach * random.f64().powi(1 + random.i32(0..4));
            let (across, gate, source) = (volts().max(1e-3), volts(), volts());
            let source = [0.0, source, -source][count / 3 % 3];
            let gate = if count.is_multiple_of(7) { source - gate / 3.0 } else { source + gate };
            Point([gate, source + across, source], count % 3)
        };
        let found = (0..DRAWS).map(draw).map(|point| (self.growth(core, correction, point), point));
        let mut wrong: Vec<_> = found.filter(|own| own.0 < LEAST_GROWTH.0).collect();
        wrong.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.held.extend(wrong.iter().step_by(wrong.len().div_ceil(MOST_ADDED).max(1)).map(|own| own.1));
        wrong.is_empty()
    }
}
