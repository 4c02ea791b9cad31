//! What a circuit costs ngspice in one Newton iteration, estimated from its devices, in microseconds.
//!
//! Only the ratios count. They are from ngspice 39's own accounts of published decks.

use std::collections::BTreeMap;

use crate::circuit::{Device, Flat, Model, Part};

const BSIM4: f64 = 1.8;
const BSIM3: f64 = 1.1;
const FITTED: f64 = 0.55;
/// A bipolar transistor, a JFET, or a MOSFET of the first levels.
const SIMPLE_TRANSISTOR: f64 = 0.35;
const DIODE: f64 = 0.12;
const CAPACITOR: f64 = 0.05;
const LINEAR: f64 = 0.02;
/// For each byte of a formula of voltages, which is evaluated with its derivatives.
const FORMULA_BYTE: f64 = 0.04;
/// For an unknown of the matrix, and for each element that couples two of those.
const UNKNOWN: f64 = 0.25;
const COUPLING: f64 = 0.15;
/// An instance that was not expanded, or a card that is not known.
const UNKNOWN_CARD: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Class {
    Transistors,
    Formulas,
    #[strum(serialize = "other devices")]
    Others,
    #[strum(serialize = "the matrix")]
    Matrix,
}

/// Whether a model is BSIM4, and whether it is BSIM3, by ngspice's levels.
pub fn bsim_version(model: &Model) -> Option<u32> {
    match model.get("level").filter(|_| model.kind.ends_with("mos"))? as u32 {
        14 | 54 => Some(4),
        8 | 49 => Some(3),
        _ => None,
    }
}

/// The nodes that a MOSFET has within it.
fn inner_nodes(flat: &Flat, device: &Device) -> usize {
    let Some((modelled, model)) = device.modelled().zip(device.model().map(|id| flat.model(id))) else {
        return 0;
    };
    let is_set =
        |name: &str| modelled.settings.get(name).or(model.get(name)).is_some_and(|value| value > 0.0);
    let series = ["nrd", "nrs"].into_iter().filter(|name| is_set("rsh") && is_set(name)).count();
    series + 3 * usize::from(is_set("rbodymod")) + usize::from(is_set("rgatemod"))
}

/// A device's own cost, and what it adds to the matrix besides its nets.
pub fn of_device(flat: &Flat, device: &Device) -> (Class, f64, f64) {
    let coupling = if device.nets.iter().filter(|net| net.index() != 0).count() > 1 { COUPLING } else { 0.0 };
    let (class, own) = match (&device.part, device.letter()) {
        (Part::Formula(formula), _) => (Class::Formulas, FORMULA_BYTE * formula.ohms.len() as f64),
        (Part::Opaque(opaque), 'b') => {
            (Class::Formulas, FORMULA_BYTE * opaque.text.len().max(10) as f64 / 4.0)
        }
        (_, 'm' | 'n') => {
            let model = device.model().map(|id| flat.model(id));
            let is_simple = model
                .is_some_and(|model| model.kind.ends_with("mos") && model.get("level").unwrap_or(1.0) < 8.0);
            (
                Class::Transistors,
                if is_simple {
                    SIMPLE_TRANSISTOR
                } else if model.is_some_and(|model| model.kind.starts_with(super::transistors::MODULE)) {
                    FITTED
                } else if model.and_then(bsim_version) == Some(3) {
                    BSIM3
                } else {
                    BSIM4
                },
            )
        }
        (_, 'q' | 'j' | 'z') => (Class::Transistors, SIMPLE_TRANSISTOR),
        (_, 'x') => (Class::Others, UNKNOWN_CARD),
        (_, 'a') if device.nets.is_empty() => (Class::Others, LINEAR),
        (_, 'a') => (Class::Others, SIMPLE_TRANSISTOR),
        (_, 'd') => (Class::Others, DIODE),
        (_, 'c') => (Class::Others, CAPACITOR),
        _ => (Class::Others, LINEAR),
    };
    (class, own, coupling + UNKNOWN * inner_nodes(flat, device) as f64)
}

pub struct Breakdown(pub BTreeMap<Class, f64>);

impl Breakdown {
    pub fn of(flat: &Flat) -> Self {
        let (mut costs, mut is_used) = (BTreeMap::new(), vec![false; flat.nets.len()]);
        for device in &flat.devices {
            let (class, own, matrix) = of_device(flat, device);
            let new =
                device.nets.iter().filter(|net| !std::mem::replace(&mut is_used[net.index()], true)).count();
            *costs.entry(class).or_default() += own;
            *costs.entry(Class::Matrix).or_default() += matrix + UNKNOWN * new as f64;
        }
        Self(costs)
    }

    pub fn total(&self) -> f64 {
        self.0.values().sum::<f64>().max(LINEAR)
    }
}
