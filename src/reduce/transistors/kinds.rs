//! Which MOSFETs can share a fit: those of one model whose fingers are of one size.

use std::collections::BTreeMap;

use crate::circuit::{Device, Flat, Modelled, Net, Part, number_text};
use crate::common::units::round_to;

/// The settings that only size the junctions.
const JUNCTIONS: [&str; 4] = ["ad", "as", "pd", "ps"];
/// Settings for the drain with their twins for the source. A symmetric fit does not know which is which.
const TWINS: [[&str; 2]; 2] = [["nrd", "nrs"], ["sa", "sb"]];
/// The first level of a MOSFET that costs more than a fit does.
const FIRST_COSTLY_LEVEL: f64 = 8.0;
const DIGITS: usize = 5;

/// The instances that share one fit, by their indices among the devices.
pub struct Kind {
    pub polarity: f64,
    /// Whether its model takes the simulator longer than a fit does.
    pub is_costly: bool,
    pub members: Vec<usize>,
}

/// A MOSFET that a fit can stand in for.
pub struct Candidate<'a> {
    pub own: &'a Modelled,
    /// Gate, drain, source and bulk.
    pub terminals: [Net; 4],
    pub polarity: f64,
    /// The same for all that share a fit, and short enough to stand in a message.
    pub kind: String,
}

impl<'a> Candidate<'a> {
    pub fn of(flat: &Flat, device: &'a Device) -> Option<Self> {
        let (own, &[drain, gate, source, bulk]) = (device.modelled()?, &device.nets[..]) else { return None };
        let (model, settings) = (flat.model(own.model?), &own.settings);
        (!device.is_named && own.flags.is_empty() && settings.get("ic").is_none()).then_some(())?;
        let polarity = match device.letter() {
            'm' => [-1.0, 1.0][usize::from(flat.mosfet(device)?.is_n)],
            // Compiled models of MOSFETs, such as PSP and BSIM-BULK, give their polarity as `type`.
            'n' => model.get("type").filter(|sign| sign.abs() == 1.0 && settings.get("l").is_some())?,
            _ => return None,
        };
        let fingers = fingers(own);
        // The stress from the trench differs from finger to finger.
        let is_stressed = settings.get("sa").is_some_and(|distance| distance > 0.0);
        let mut per_finger: BTreeMap<&str, f64> = BTreeMap::new();
        for (name, value) in settings.0.iter().map(|setting| (&*setting.0, setting.1)) {
            match name {
                "w" => per_finger.insert(name, value / fingers),
                "nrd" | "nrs" => per_finger.insert(name, value * fingers),
                "nf" if !is_stressed || value == 1.0 => None,
                _ if JUNCTIONS.contains(&name) => None,
                _ => per_finger.insert(name, value),
            };
        }
        for names in TWINS {
            if let [Some(one), Some(other)] = names.map(|name| per_finger.get(name).copied()) {
                per_finger.extend(names.into_iter().zip([one.min(other), one.max(other)]));
            }
        }
        let words = per_finger.iter().filter(|setting| *setting.1 != 0.0);
        let words = words.map(|(name, value)| format!(" {name}={}", number_text(round_to(*value, DIGITS))));
        let kind = model.name.clone() + &words.collect::<String>();
        Some(Self { own, terminals: [gate, drain, source, bulk], polarity, kind })
    }
}

pub fn fingers(own: &Modelled) -> f64 {
    own.settings.get("nf").filter(|&count| count > 0.0).unwrap_or(1.0)
}

/// What follows the nodes on the card of one copy of a device.
pub fn single_card(flat: &Flat, device: &Device) -> String {
    let mut single = Device { name: device.letter().to_string().into(), nets: Vec::new(), ..device.clone() };
    if let Part::Modelled(own) = &mut single.part {
        own.copies = 1.0;
    }
    flat.card(&single)[2..].to_owned()
}

pub fn kinds(flat: &Flat) -> BTreeMap<String, Kind> {
    let mut all = BTreeMap::new();
    for (index, device) in flat.devices.iter().enumerate() {
        let Some(Candidate { kind, polarity, .. }) = Candidate::of(flat, device) else { continue };
        let level = device.model().and_then(|id| flat.model(id).get("level"));
        let is_costly = device.letter() == 'n' || level.is_some_and(|level| level >= FIRST_COSTLY_LEVEL);
        all.entry(kind).or_insert(Kind { polarity, is_costly, members: Vec::new() }).members.push(index);
    }
    all
}
