//! A whole subcircuit with no foundry card in it: fitted MOSFETs, and other parts as they measure. Verilog-A and
//! VHDL-AMS can say all of it.

use std::collections::BTreeMap;

use super::bench::{Rig, Trial};
use super::kinds::{Candidate, single_card};
use super::{Fitted, junctions};
use crate::bench::Lab;
use crate::circuit::{Device, Flat, Net, Part, Source};
use crate::common::error::Result;
use crate::methods::device::{Diode, Instance, Junction, Mosfet};

pub enum Element {
    /// The place of its fit. Its nets are gate, drain, source and bulk.
    Mosfet(usize, Instance),
    /// From its cathode to its anode.
    Diode(Diode, Junction),
    Linear {
        siemens: f64,
        farads: f64,
    },
    Volts(f64),
    Amperes(f64),
}

pub struct Placed {
    pub name: String,
    pub nets: Vec<Net>,
    pub copies: f64,
    pub element: Element,
}

pub struct Portable {
    pub fits: Vec<Mosfet>,
    pub parts: Vec<Placed>,
}

/// A resistor, a capacitor or a diode that has a model, by a bench of its own.
fn measured(flat: &Flat, device: &Device, supply: f64, lab: &dyn Lab) -> Result<Option<Element>> {
    let (card, letter) = (single_card(flat, device), device.letter());
    let model_card = device.model().map(|id| flat.model_card(id)).unwrap_or_default();
    let rig = Rig { lab, model_card, letter, polarity: 1.0 };
    Ok(match letter {
        'd' => {
            junctions::measure(&rig, &[&card], supply)?.map(|(diode, own)| Element::Diode(diode, own[0][0]))
        }
        _ => rig.read(&[Trial { card: &card, bias: [0.0; 3], moved: 1 }])?.map(|own| Element::Linear {
            siemens: own[0].siemens[1].max(0.0),
            farads: own[0].farads[1].max(0.0),
        }),
    })
}

impl Portable {
    /// Or the name of a device that it cannot have.
    pub fn of(
        flat: &Flat,
        kinds: &BTreeMap<String, Fitted>,
        supply: f64,
        lab: &dyn Lab,
    ) -> Result<std::result::Result<Self, String>> {
        let mut parts = Vec::new();
        for device in &flat.devices {
            let (mut nets, level) = (device.nets.clone(), device.source().and_then(Source::level));
            let element = match (&device.part, device.letter(), Candidate::of(flat, device)) {
                (_, _, Some(own)) => {
                    nets = own.terminals.to_vec();
                    let found = kinds.iter().enumerate().find(|kind| *kind.1.0 == own.kind);
                    found.and_then(|(at, kind)| {
                        Some(Element::Mosfet(at, *kind.1.instances.get(&single_card(flat, device))?))
                    })
                }
                (Part::Resistor(ohms), ..) => Some(Element::Linear { siemens: 1.0 / ohms, farads: 0.0 }),
                (&Part::Capacitor(farads), ..) => Some(Element::Linear { siemens: 0.0, farads }),
                (Part::Modelled(_), 'r' | 'c' | 'd', _) if nets.len() == 2 => {
                    nets.reverse();
                    measured(flat, device, supply, lab)?
                }
                (_, 'v', _) => level.map(Element::Volts),
                (_, 'i', _) => level.map(Element::Amperes),
                _ => None,
            };
            let Some(element) = element else { return Ok(Err(device.name.to_string())) };
            let copies = device.modelled().map_or(1.0, |own| own.copies);
            parts.push(Placed { name: device.name.to_string(), nets, copies, element });
        }
        Ok(Ok(Self { fits: kinds.values().map(|own| own.mosfet.clone()).collect(), parts }))
    }
}
