//! One cycle of a recording as a few knots: find the period, cut or average the cycle, and
//! choose the knots.

mod cycle;
mod knots;
mod period;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use cycle::Cycle;
pub use knots::Rule;
pub use period::Even;

/// The share of the tolerance that is kept back for the edges that pulse sources need.
pub const EDGE_SHARE: f64 = 0.02;

/// How a source is built in SPICE.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Style {
    /// For each dialect, the cheapest form that is right from the first period.
    #[default]
    Auto,
    /// The paper's two pulses for each oblique segment.
    Owbm,
    /// One triangular pulse for each knot.
    Hats,
    /// The paper's baseline: one rectangular pulse for each level.
    Rwbm,
    /// The simulator's own repeating table.
    Pwl,
}

/// The body of a periodic source's model file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Periodic {
    pub style: Style,
    pub period: f64,
    /// Time and value, from time 0. Straight lines join them, and the last to the next period's
    /// first; for [`Style::Rwbm`] each value holds until the next.
    pub knots: Vec<(f64, f64)>,
    /// The peak error that the knots were chosen for.
    pub tolerance: f64,
    /// Whether [`Style::Owbm`] has its diode limiter.
    pub limiter: bool,
    /// Whether it drives a current, and not a voltage.
    pub current: bool,
}

impl Periodic {
    /// Knots lie on a grid of about a ten-billionth of the period. Sums of their times then print
    /// exactly, so that the edges of neighbouring pulses meet.
    pub fn quantum(period: f64) -> f64 {
        10f64.powf(period.log10().ceil() - 10.0)
    }

    /// Why it cannot be a source, if it cannot.
    pub fn fault(&self) -> Option<String> {
        let times: Vec<f64> = self.knots.iter().map(|knot| knot.0).chain([self.period]).collect();
        let is_sound = self.knots.len() >= 2
            && times[0] == 0.0
            && self.tolerance > 0.0
            && times.windows(2).all(|pair| pair[1] - pair[0] > 2.5 * Self::quantum(self.period))
            && self.knots.iter().any(|knot| knot.1 != self.knots[0].1);
        (!is_sound).then(|| {
            "its knots must rise in time from 0 to short of the period, and differ in value".to_owned()
        })
    }
}
