//! What one pin of an instance did in its deck.

use serde::{Deserialize, Serialize};

/// Levels are those of the run's second half, when supplies have come up.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Usage {
    pub level: f64,
    pub swing: f64,
    /// Over the whole run.
    pub range: (f64, f64),
    pub has_two_levels: bool,
    /// Into the block; none for a global node, which has no ammeter.
    pub amperes: Option<f64>,
    pub current_swing: f64,
    pub peak_amperes: f64,
}
