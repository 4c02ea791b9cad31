//! The steps that every kind of block goes through, and the jobs that use saved models.

mod block;
pub mod build;
mod datasheet;
pub mod faults;
mod inside;
mod job;
mod ranges;
mod reduction;
mod roles;
mod search;
pub mod simulate;
mod slim;
mod speed;
mod steps;
pub mod surroundings;
pub mod verify;

/// Quantities of a valid range: the supply, and of a model that follows it, the one at which the others are given.
pub const SUPPLY: &str = "supply, pin to pin";
pub const NOMINAL_SUPPLY: &str = "supply of the ranges below";

pub use block::{Block, Claims, Curve, Datasheet, Fit, Fitter};
pub use inside::Inside;
pub use job::{Choices, Job};
pub use reduction::{FINE_TABLES, Hold, Holds, Reduction, Slimmer, coarsen};
pub use roles::{Request, assign, named_roles, roles_by_name};
pub use search::{DEFAULT_SEED, Effort, Judged, Lesson, Searcher, covered};
pub use steps::{compile, compile_healthy, verify};
