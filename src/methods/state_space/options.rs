//! What a method and its user choose of a black box.

use super::Shape;

/// What a method makes its maps of.
#[derive(Debug, Clone, Copy)]
pub struct Basis {
    pub method: &'static str,
    pub noun: &'static str,
    /// The numbers of bases that are tried in turn.
    pub sizes: &'static [usize],
    /// A map of so many that is zero throughout.
    pub blank: fn(usize) -> Shape,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Schedule {
    Input(usize),
    Output(usize),
}

/// Each choice that is not given is made on held-back rows.
#[derive(Debug, Clone)]
pub struct Options {
    pub basis: Basis,
    pub order: Option<usize>,
    pub zeros: Option<usize>,
    pub maps: Option<usize>,
    /// One map on each.
    pub schedule: Vec<Schedule>,
    /// Thresholds or Gaussians in each map.
    pub bases: Option<usize>,
    pub delay: Option<f64>,
    /// The time that the fit may take.
    pub seconds: Option<f64>,
}

impl Options {
    pub fn new(basis: Basis) -> Self {
        let (order, zeros, maps, schedule, bases, delay, seconds) = Default::default();
        Self { basis, order, zeros, maps, schedule, bases, delay, seconds }
    }
}
