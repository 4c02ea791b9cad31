//! What every stage may use. Nothing here knows a stage.

pub mod error;
pub mod interrupt;
pub mod output;
pub mod parallel;
pub mod progress;
pub mod store;
#[cfg(test)]
pub mod testing;
pub mod text;
pub mod trace;
pub mod units;
