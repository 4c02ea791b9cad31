//! What any kind gets whose graph is an amplifier with an input pair and one output.
//!
//! Its first two inputs are the ports `plus` and `minus`, and its graph has these units:
//!
//! ```text
//! difference, common                          of the two inputs
//! pair    = S(input)                          the input stage; 1 is the slew current
//! net     = pair - windup(gate)               what charges the compensation capacitor
//! gate    = charge - out                      what drives the output stage
//! demand  = drive(gate) - g * out             with the current limits
//! driven  = demand, clipped by each rail
//! current = driven, once the supply is up
//! ```

mod charge;
pub mod class_b;
pub mod effects;
mod excursion;
mod extremes;
mod fading;
mod inputs;
mod inversion;
pub mod reductions;
mod scales;
mod startup;
pub mod structure;
mod survey;

pub use extremes::{Extremes, Fringes};
pub use inputs::Inputs;
pub use scales::{FASTEST_EDGE, RESISTOR_RANGE, Scales};
pub use survey::Survey;

/// What the parts of an amplifier stand for.
pub const PARTS: &str = include_str!("parts.txt");
