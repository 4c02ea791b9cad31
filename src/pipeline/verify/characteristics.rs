//! Datasheet curves of circuit and model. They are shown but not scored, since the fit saw much the same runs.

use crate::common::trace::{Spectrum, Trace};

#[derive(Debug, Clone)]
pub struct Characteristic {
    pub title: &'static str,
    pub description: String,
    pub curves: Pairs,
}

/// Each is the circuit's, and then the model's.
#[derive(Debug, Clone)]
pub enum Pairs {
    Response([Spectrum; 2]),
    /// In ohms.
    Impedance([Spectrum; 2]),
    /// Reflections, for a Smith chart.
    Smith([Spectrum; 2]),
    /// Plain numbers against hertz.
    Gains([Trace; 2]),
    /// Against hertz, with their unit.
    Densities([Trace; 2], &'static str),
    /// With the units of both axes.
    Family(Vec<[Trace; 2]>, [&'static str; 2]),
    /// The same on a logarithmic scale.
    Decades(Vec<[Trace; 2]>, [&'static str; 2]),
}
