//! The numerics that every method shares. Nothing here touches a file, a process or the terminal.
//!
//! A [`graph::Graph`] of states, maps and outputs is compiled to a [`program::Program`], run on
//! [`experiment::Experiment`]s with exact sensitivities, and saved as a [`Network`].

pub mod curve_fit;
pub mod drift;
pub mod edges;
pub mod experiment;
pub mod formula;
pub mod frame;
pub mod gear;
pub mod graph;
pub mod least_squares;
pub mod levenberg;
mod network;
pub mod parameter;
pub mod poles;
pub mod polyline;
pub mod program;
pub mod projection;
pub mod real;
pub mod refine;
pub mod search;
mod sensitivities;
pub mod shape;
mod size;
mod stability;
pub mod table;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
pub mod tones;

pub use network::{Branch, Duty, Element, HALVES, Mix, Network, Node, ONE, Part, SAVED_DIGITS, Sense, mix};

/// Zero for a value that has died away. It would otherwise turn subnormal, which is very slow.
#[inline(always)]
pub fn flushed(value: f64) -> f64 {
    if value.abs() < 1e-40 { 0.0 } else { value }
}
