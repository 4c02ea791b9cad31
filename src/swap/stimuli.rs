//! Whether the check of a deck's logic holds for other stimuli.
//!
//! Events do not show where transistors fail: at a faster clock, on a slower edge, or at a level between the rails.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::circuit::{Device, Flat, Pace};
use crate::reduce::{Activities, switching};

/// A source's edges may come this many times as often, and take this many times as long.
const MARGIN: f64 = 1.1;

#[derive(Serialize, Deserialize)]
struct Stimulus {
    text: String,
    range: Option<(f64, f64)>,
    pace: Option<Pace>,
}

/// By the sources' names.
#[derive(Serialize, Deserialize)]
pub struct Stimuli(BTreeMap<String, Stimulus>);

impl Stimuli {
    pub fn of(flat: &Flat) -> Self {
        let own = |device: &Device| {
            let source = device.source()?;
            Some((
                device.name.to_string(),
                Stimulus { text: source.text.clone(), range: source.range, pace: source.pace },
            ))
        };
        Self(flat.devices.iter().filter_map(own).collect())
    }

    /// Whether no source of `flat` is faster than these, and none on a gate of logic has other levels or slower edges.
    pub fn cover(&self, flat: &Flat, activity: &Activities) -> bool {
        let is_covered = |device: &Device| {
            let Some((now, then)) = device.source().zip(self.0.get(&*device.name)) else { return true };
            let Some((pace, checked)) = now.pace.zip(then.pace) else { return now.text == then.text };
            let is_on_logic = device
                .nets
                .iter()
                .any(|&net| switching(activity, flat.name(net)).is_some_and(|seen| seen.is_logic()));
            pace.edges_a_second <= MARGIN * checked.edges_a_second
                && (!is_on_logic
                    || now.range == then.range && pace.slowest_edge <= MARGIN * checked.slowest_edge)
        };
        flat.devices.iter().all(is_covered)
    }
}
