//! Hysteresis that does not depend on rate: the play and the stop operator (Krasnosel'skii and Pokrovskii).
//!
//! A follower stays where it is until the signal is further from it than the width, and is then dragged along.

use serde::{Deserialize, Serialize};

/// Where the data span -1 to 1.
pub const WIDTHS: (f64, f64) = (2e-3, 1.0);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Play {
    pub width: f64,
    /// Whether the map reads the gap, from -1 to 1, as dry friction does; or else the follower, as with backlash.
    pub is_friction: bool,
    /// At an operating point, the signal is taken to have come straight from here.
    pub rest: f64,
}

/// A play at one instant. Each list of slopes is by the signal, by the follower's last place, and by the width's logarithm.
#[derive(Debug, Clone, Copy, Default)]
pub struct Passed {
    pub argument: f64,
    pub argument_slopes: [f64; 3],
    pub follower: f64,
    pub follower_slopes: [f64; 3],
}

impl Play {
    #[inline(always)]
    pub fn pass(self, z: f64, last: f64) -> Passed {
        let (gap, per_width) = (z - last, 1.0 / self.width);
        let (follower, follower_slopes, of_friction) = match gap.abs() > self.width {
            true => (z - self.width.copysign(gap), [1.0, 0.0, -self.width.copysign(gap)], [0.0; 3]),
            false => (last, [0.0, 1.0, 0.0], [per_width, -per_width, -gap * per_width]),
        };
        let (argument, argument_slopes) = if self.is_friction {
            ((z - follower) * per_width, of_friction)
        } else {
            (follower, follower_slopes)
        };
        Passed { argument, argument_slopes, follower, follower_slopes }
    }
}
