//! MMGSD: several local linear models, told apart by thresholds.
//!
//! [`recursive`] is the method as published (L. Xia, "Automated Model Generation Approach Using
//! MATLAB", 2011). Our extension is a linear state space plus a few piecewise-linear maps, each
//! scheduled on a mix of inputs and states, and refined on free-run error.

pub mod recursive;

use super::state_space::{Basis, MAX_BASES, Shape};

pub const THRESHOLDS: Basis = Basis {
    method: "MMGSD",
    noun: "breakpoints",
    sizes: &[7, 15, 29, MAX_BASES - 4],
    blank: |count| Shape::lines(count, |_| 1.0),
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Estimator {
    /// Ours: refined on free-run error.
    #[default]
    Refined,
    /// The paper's.
    Recursive,
}
