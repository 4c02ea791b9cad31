//! A deck or a subcircuit as typed devices on nets, with its hierarchy expanded and its values evaluated as
//! ngspice does.
//!
//! Every net and device has the name that ngspice gives it, such as `x1.tail` and `m.x1.m5`. What cannot be
//! evaluated once and for all stays as it is written: a top-level card by itself, and any other with the whole
//! instance that holds it.

mod demands;
mod element;
mod flatten;
mod models;
mod multiplier;
mod needs;
mod rules;
mod signals;
mod source;
#[cfg(test)]
pub mod tests;
mod value;
mod write;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

pub use demands::Demands;
pub use models::Model;
pub use needs::{Needs, names_read};
pub use rules::Rules;
pub use signals::{Mention, mentions, spliced};
pub use source::{Pace, Source};
pub use value::{evaluate, number};
pub use write::number_text;

use crate::netlist::tree::Address;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Net(pub u32);

impl Net {
    pub const GROUND: Self = Self(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModelId(pub usize);

/// A device's `name=value` pairs, in the card's order. Lengths and areas are as written, before `.option scale`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Settings(pub Vec<(Arc<str>, f64)>);

impl Settings {
    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.iter().rfind(|setting| &*setting.0 == name).map(|setting| setting.1)
    }

    pub fn remove(&mut self, name: &str) -> Option<f64> {
        let value = self.get(name);
        self.0.retain(|setting| &*setting.0 != name);
        value
    }

    pub fn set(&mut self, name: &str, value: f64) {
        match self.0.iter_mut().rfind(|setting| &*setting.0 == name) {
            Some(setting) => setting.1 = value,
            None => self.0.push((name.into(), value)),
        }
    }
}

/// A transistor, a diode, or a passive part with a model or a temperature coefficient.
#[derive(Debug, Clone, PartialEq)]
pub struct Modelled {
    pub model: Option<ModelId>,
    /// What stands after the model without a name, such as an area or `off`.
    pub flags: String,
    pub settings: Settings,
    /// How many stand in parallel.
    pub copies: f64,
}

/// A resistor whose value depends on the circuit's voltages or on the temperature.
#[derive(Debug, Clone, PartialEq)]
pub struct Formula {
    pub ohms: String,
    pub settings: Settings,
}

/// A card that no pass looks into.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Opaque {
    /// All after its name.
    pub text: String,
    pub model: Option<ModelId>,
    /// The subcircuit of an instance that was not expanded.
    pub definition: Option<Address>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    /// In ohms, and above zero.
    Resistor(f64),
    /// In farads, and not below zero.
    Capacitor(f64),
    Modelled(Box<Modelled>),
    Formula(Box<Formula>),
    Source(Box<Source>),
    Opaque(Box<Opaque>),
}

#[derive(Debug, Clone)]
pub struct Device {
    pub name: Arc<str>,
    /// Its terminals in the card's order, and then any nets whose voltages it reads.
    pub nets: Vec<Net>,
    pub part: Part,
    /// The innermost instance that holds it.
    pub instance: Option<u32>,
    /// The top-level card that it still is, to the letter.
    pub written: Option<u32>,
    /// Whether the deck or a probe names it, so that it must stay.
    pub is_named: bool,
}

impl Device {
    /// One that a pass adds.
    pub fn new(name: String, nets: Vec<Net>, part: Part) -> Self {
        Self { name: name.into(), nets, part, instance: None, written: None, is_named: false }
    }

    /// A card that a pass adds, given all after its name.
    pub fn opaque(name: String, nets: Vec<Net>, text: String) -> Self {
        Self::new(name, nets, Part::Opaque(Box::new(Opaque { text, ..Opaque::default() })))
    }

    pub fn letter(&self) -> char {
        self.name.chars().next().unwrap_or_default()
    }

    pub fn modelled(&self) -> Option<&Modelled> {
        if let Part::Modelled(modelled) = &self.part { Some(modelled) } else { None }
    }

    pub fn source(&self) -> Option<&Source> {
        if let Part::Source(source) = &self.part { Some(source) } else { None }
    }

    /// The subcircuit of an instance that was not expanded.
    pub fn definition(&self) -> Option<Address> {
        if let Part::Opaque(opaque) = &self.part { opaque.definition } else { None }
    }

    pub fn is_transistor(&self) -> bool {
        "mqjzn".contains(self.letter())
    }

    pub fn model(&self) -> Option<ModelId> {
        match &self.part {
            Part::Modelled(modelled) => modelled.model,
            Part::Opaque(opaque) => opaque.model,
            _ => None,
        }
    }
}

/// One placing of a subcircuit.
#[derive(Debug, Clone)]
pub struct Instance {
    /// As ngspice names it: `x2.x1`.
    pub path: Arc<str>,
    pub parent: Option<u32>,
    /// Its definition's scope.
    pub body: usize,
    pub pins: Vec<Net>,
    /// How many of it stand in parallel.
    pub copies: f64,
}

/// A four-terminal MOSFET, with its size in metres.
#[derive(Debug, Clone, Copy)]
pub struct Mosfet {
    pub drain: Net,
    pub gate: Net,
    pub source: Net,
    pub bulk: Net,
    pub is_n: bool,
    pub model: ModelId,
    /// Of all its fingers and copies together.
    pub width: f64,
    pub length: f64,
}

/// The steady voltage source that holds a net at so many volts, by its index among the devices, and its other net.
#[derive(Debug, Clone, Copy)]
pub struct Feed {
    pub source: usize,
    pub from: Net,
    pub volts: f64,
}

pub type Feeds = BTreeMap<Net, Feed>;

#[derive(Debug, Clone, Default)]
pub struct Flat {
    /// By [`Net::index`].
    pub nets: Vec<Arc<str>>,
    /// The nets that the deck or a probe names, which must stay.
    pub named: HashSet<Net>,
    pub devices: Vec<Device>,
    pub models: Vec<Arc<Model>>,
    /// Each after the one that holds it.
    pub instances: Arc<Vec<Instance>>,
    /// The deck's parameters that went into a fixed number, with their values.
    pub frozen: BTreeMap<String, f64>,
    /// The deck's `.option scale`.
    pub scale: f64,
    /// Whether that scales the area and the perimeter of a level-3 diode too, as it does before ngspice 44.
    pub scales_diodes: bool,
    /// The bytes of model cards that ngspice reads for the original, each copy counted.
    pub model_bytes: usize,
    /// Whether any value is drawn at random.
    pub is_random: bool,
    /// Cards that passes add besides devices: options, definitions and guards.
    pub additions: Vec<String>,
}

impl Flat {
    pub fn name(&self, net: Net) -> &str {
        &self.nets[net.index()]
    }

    pub fn model(&self, id: ModelId) -> &Model {
        &self.models[id.0]
    }

    pub fn add_net(&mut self, name: String) -> Net {
        self.nets.push(name.into());
        Net(self.nets.len() as u32 - 1)
    }

    pub fn add_model(&mut self, model: Model) -> ModelId {
        self.models.push(Arc::new(model));
        ModelId(self.models.len() - 1)
    }

    /// The indices of the top level's instances, by their names.
    pub fn top_instances(&self) -> BTreeMap<&str, u32> {
        let own = self.instances.iter().zip(0..).filter(|found| found.0.parent.is_none());
        own.map(|(instance, index)| (&*instance.path, index)).collect()
    }

    /// An instance, and each that holds it.
    pub fn lineage(&self, instance: Option<u32>) -> impl Iterator<Item = u32> {
        std::iter::successors(instance, |&inner| self.instances[inner as usize].parent)
    }

    pub fn mosfet(&self, device: &Device) -> Option<Mosfet> {
        let (modelled, &[drain, gate, source, bulk]) = (device.modelled()?, &device.nets[..]) else {
            return None;
        };
        let model = modelled.model.filter(|_| device.letter() == 'm')?;
        let is_n = ["pmos", "nmos"].iter().position(|kind| self.model(model).kind == *kind)? == 1;
        let [width, length] = [modelled.settings.get("w")? * modelled.copies, modelled.settings.get("l")?]
            .map(|size| size * self.scale);
        Some(Mosfet { drain, gate, source, bulk, is_n, model, width, length })
    }

    /// How steady voltage sources tie each net to ground, where they do.
    pub fn feeds(&self) -> Feeds {
        let mut links: BTreeMap<Net, Vec<(Net, usize, f64)>> = BTreeMap::new();
        for (source, device) in self.devices.iter().enumerate().filter(|found| found.1.letter() == 'v') {
            if let (Some(volts), &[plus, minus]) = (device.source().and_then(Source::level), &device.nets[..])
            {
                links.entry(minus).or_default().push((plus, source, volts));
                links.entry(plus).or_default().push((minus, source, -volts));
            }
        }
        let (mut feeds, mut open) = (Feeds::new(), vec![(Net::GROUND, 0.0)]);
        while let Some((from, below)) = open.pop() {
            for (net, source, step) in links.remove(&from).into_iter().flatten() {
                if net != Net::GROUND && !feeds.contains_key(&net) {
                    feeds.insert(net, Feed { source, from, volts: below + step });
                    open.push((net, below + step));
                }
            }
        }
        feeds
    }

    /// The voltage of ground, and of each net that steady voltage sources tie to it.
    pub fn held(&self) -> BTreeMap<Net, f64> {
        self.feeds().into_iter().map(|(net, feed)| (net, feed.volts)).chain([(Net::GROUND, 0.0)]).collect()
    }

    /// The held nets, ground aside, that feed a transistor or a block, and not only a gate or a resistor.
    pub fn supplies(&self) -> BTreeMap<Net, f64> {
        let (held, mut fed) = (self.held(), HashSet::new());
        for device in
            self.devices.iter().filter(|device| device.is_transistor() || device.definition().is_some())
        {
            let is_feed = |at: usize| {
                device.definition().is_some()
                    || if device.nets.len() == 4 && device.letter() == 'm' { at == 3 } else { at != 1 }
            };
            fed.extend(device.nets.iter().enumerate().filter(|found| is_feed(found.0)).map(|found| *found.1));
        }
        // A supply may come in through a resistor, so the outermost levels count as well.
        let (lowest, highest) = crate::common::trace::bounds(held.values().copied());
        let is_supply = |net: &Net, volts: f64| {
            volts != 0.0 && (fed.contains(net) || volts == lowest || volts == highest)
        };
        held.into_iter().filter(|(net, volts)| is_supply(net, *volts)).collect()
    }

    /// The lowest and the highest voltage that any source reaches, with ground between them.
    pub fn rails(&self) -> (f64, f64) {
        let sources = self
            .devices
            .iter()
            .filter(|device| device.letter() == 'v' && device.nets[1..].contains(&Net::GROUND));
        let ranges = sources.filter_map(|device| device.source()?.range).flat_map(|range| [range.0, range.1]);
        crate::common::trace::bounds(ranges.chain(self.held().into_values()))
    }

    /// The devices on each net, by their indices. A device is listed once for a net.
    pub fn attachments(&self) -> Vec<Vec<u32>> {
        let mut attached = vec![Vec::new(); self.nets.len()];
        for (index, device) in (0..).zip(&self.devices) {
            for net in &device.nets {
                if attached[net.index()].last() != Some(&index) {
                    attached[net.index()].push(index);
                }
            }
        }
        attached
    }
}
