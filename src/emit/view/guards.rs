//! The guards as templates see them.

use serde::Serialize;

use super::{Builder, Probe};
use crate::common::units::{literal, round_to};
use crate::emit::guards;
use crate::equations;

/// A supply that is off is within this many steps of zero, on the scale on which a guard remembers its level.
const OFF_STEPS: f64 = 25.0;

#[derive(Serialize)]
pub struct Guards {
    waiver: Option<Waiver>,
    temperature: Option<Limits>,
    pub(super) supplies: Vec<Supply>,
}

#[derive(Serialize)]
struct Waiver {
    word: &'static str,
    value: String,
}

#[derive(Serialize)]
struct Limits {
    /// For the element that stops the simulator, since a SPICE message can show nothing but that.
    name: String,
    low: String,
    middle: String,
    high: String,
}

#[derive(Serialize)]
pub(super) struct Supply {
    #[serde(flatten)]
    limits: Limits,
    of: Probe,
    off: String,
    steps_per_volt: String,
}

impl Builder<'_> {
    fn limits(&self, quantity: &str, (low, high): (f64, f64), unit: &str) -> Limits {
        let [from, to] = [low, high].map(|limit| literal(limit).replace('-', "minus_").replace('.', "p"));
        let [low, middle, high] = [low, (low + high) / 2.0, high].map(|limit| self.number(limit));
        Limits { name: format!("macromod_{quantity}_must_be_{from}_to_{to}_{unit}"), low, middle, high }
    }

    pub(super) fn guards(&self, guards: &guards::Guards) -> Guards {
        let supply = |(index, supply): (usize, &guards::Supply)| {
            let quantity = if index == 0 { "supply".to_owned() } else { format!("supply_{}", index + 1) };
            Supply {
                limits: self.limits(&quantity, supply.volts, "V"),
                of: self.probe(equations::Probe::Across(supply.plus, supply.minus)),
                off: self.number(supply.off),
                steps_per_volt: self.number(round_to(OFF_STEPS / supply.off, 3)),
            }
        };
        let waiver = Waiver { word: guards::WAIVER, value: self.number(f64::from(guards.is_waived)) };
        Guards {
            waiver: guards.has_waiver.then_some(waiver),
            temperature: guards.celsius.map(|range| self.limits("temperature", range, "C")),
            supplies: guards.supplies.iter().enumerate().map(supply).collect(),
        }
    }
}
