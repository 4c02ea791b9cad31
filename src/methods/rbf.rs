//! Radial basis functions: a linear state space plus a few maps, each a sum of evenly spaced Gaussians.

use super::state_space::{Basis, Shape};

pub const GAUSSIANS: Basis =
    Basis { method: "RBF", noun: "Gaussians", sizes: &[7, 11, 17, 26], blank: Shape::gaussians };
