//! MMGSD: several local linear models, told apart by thresholds.
//!
//! [`recursive`] is the method as published (L. Xia, "Automated Model Generation Approach Using
//! MATLAB", 2011). The rest is our extension: a linear state space plus a few piecewise-linear
//! maps, each scheduled on a mix of inputs and states, refined on free-run error.

pub mod experiment;
pub mod graph;
pub mod program;
pub mod recursive;
pub mod refine;
mod sensitivities;
pub mod shape;
mod stability;
#[cfg(test)]
mod tests;
