//! Groups of transistors that are joined by their channels, and that could be static CMOS logic.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use super::table::{Switch, Table, Terminal};
use crate::circuit::{Device, Feeds, Flat, Mosfet, Net, Source};
use crate::reduce::mosfet::Loads;

/// A stage with more gate signals, or more transistors, is no standard gate.
const MOST_INPUTS: usize = 12;
const MOST_TRANSISTORS: usize = 96;
/// Signals switch together if they are within this many inverters of one net; a clock tree is at most this many deep.
const LONGEST_CHAIN: usize = 4;
const LONGEST_TREE: usize = 32;
/// Logic has at least these volts between its rails.
const LEAST_SUPPLY: f64 = 0.5;

pub struct Stage {
    /// Its transistors, by their indices among the devices.
    pub devices: Vec<usize>,
    /// The nets on its gates, rails aside.
    pub inputs: Vec<Net>,
    /// The nets on its channels, rails aside.
    pub nodes: Vec<Net>,
    /// The low rail and the high one, each with its voltage.
    pub rails: [(Net, f64); 2],
    pub table: Rc<Table>,
}

impl Stage {
    pub fn volts(&self) -> (f64, f64) {
        (self.rails[0].1, self.rails[1].1)
    }

    /// The voltage sources that its supply current flows through, by their indices among the devices.
    pub fn feeders(&self, flat: &Flat, feeds: &Feeds) -> BTreeSet<usize> {
        let nets = self.devices.iter().flat_map(|&index| &flat.devices[index].nets);
        let rails: BTreeSet<_> = nets.filter(|net| !self.inputs.contains(net)).collect();
        let path = |net| std::iter::successors(feeds.get(net), |feed| feeds.get(&feed.from));
        rails.into_iter().flat_map(path).map(|feed| feed.source).collect()
    }
}

pub struct Stages {
    pub all: Vec<Stage>,
    /// The stage that each channel net belongs to, and the net's place among its nodes.
    pub owners: HashMap<Net, (usize, usize)>,
    /// The devices on each net.
    pub attached: Vec<Vec<u32>>,
    /// The voltage of each net that a source holds.
    pub held: BTreeMap<Net, f64>,
}

/// Whether a device is no more than a load on a logic signal: a capacitor, or a diode to a rail, as against antennas.
pub fn is_load(device: &Device, held: &BTreeMap<Net, f64>) -> bool {
    !device.is_named
        && device.nets.len() == 2
        && (device.letter() == 'c'
            || device.letter() == 'd' && device.nets.iter().any(|net| held.contains_key(net)))
}

impl Stages {
    pub fn find(flat: &Flat) -> Self {
        let (attached, held) = (flat.attachments(), flat.held());
        let mosfets: Vec<_> = flat.devices.iter().map(|device| flat.mosfet(device)).collect();
        // A held net that only gates read is an input, which the user may edit.
        let fed: HashSet<Net> =
            mosfets.iter().flatten().flat_map(|own| [own.drain, own.source, own.bulk]).collect();
        let rails: BTreeMap<Net, f64> = held
            .iter()
            .filter(|entry| fed.contains(entry.0) || *entry.0 == Net::GROUND)
            .map(|(&net, &volts)| (net, volts))
            .collect();
        let (mut found, mut is_seen) =
            (Self { all: Vec::new(), owners: HashMap::new(), attached, held }, vec![false; flat.nets.len()]);
        let mut tables = HashMap::new();
        for first in mosfets.iter().flatten().flat_map(|own| [own.drain, own.source]) {
            let (mut nodes, mut devices, mut open, mut is_logic) =
                (Vec::new(), BTreeSet::new(), vec![first], true);
            while let Some(net) = open.pop() {
                if rails.contains_key(&net) || std::mem::replace(&mut is_seen[net.index()], true) {
                    continue;
                }
                nodes.push(net);
                for index in found.attached[net.index()].iter().map(|&index| index as usize) {
                    match mosfets[index] {
                        Some(own) if own.drain == net || own.source == net => {
                            devices.insert(index);
                            open.extend([own.drain, own.source]);
                        }
                        Some(own) => is_logic &= own.bulk != net,
                        None => is_logic &= is_load(&flat.devices[index], &found.held),
                    }
                }
            }
            let devices: Vec<_> = devices.into_iter().collect();
            is_logic &= (2..=MOST_TRANSISTORS).contains(&devices.len())
                && devices.iter().all(|&index| !flat.devices[index].is_named);
            if let Some(stage) =
                is_logic.then(|| stage(flat, devices, nodes, (&mosfets, &rails), &mut tables)).flatten()
            {
                found
                    .owners
                    .extend(stage.nodes.iter().enumerate().map(|(at, &net)| (net, (found.all.len(), at))));
                found.all.push(stage);
            }
        }
        found
    }

    /// Each net on a stage's gates, and each named node, with the rails that it should swing between.
    pub fn signals(&self, flat: &Flat) -> impl Iterator<Item = (Net, Option<(f64, f64)>)> {
        self.all.iter().flat_map(move |stage| {
            let nets = stage.inputs.iter().chain(stage.nodes.iter().filter(|net| flat.named.contains(net)));
            nets.map(move |&net| (net, Some(self.swing(net, stage))))
        })
    }

    /// The voltage source that sets a net against a held one.
    pub fn source_of<'a>(&self, flat: &'a Flat, net: Net) -> Option<&'a Source> {
        let mut devices = self.attached[net.index()].iter().map(|&index| &flat.devices[index as usize]);
        let is_grounded =
            |device: &&Device| device.nets.iter().all(|own| *own == net || self.held.contains_key(own));
        devices.find(|device| device.letter() == 'v' && is_grounded(device))?.source()
    }

    /// The rails of the stage that drives a net; or else those of the `reader`.
    pub fn swing(&self, net: Net, reader: &Stage) -> (f64, f64) {
        self.owners.get(&net).map_or(reader, |owner| &self.all[owner.0]).volts()
    }

    /// Whether one net is always the other's inverse, or always the same; none unless inverters make both from one signal.
    pub fn are_opposite(&self, one: Net, other: Net) -> Option<bool> {
        self.origins(one)
            .find_map(|theirs| self.origins(other).find(|own| own.0 == theirs.0).map(|own| own.1 != theirs.1))
    }

    /// The net that a chain of inverters makes this one from, and whether their number is odd.
    pub fn origin(&self, net: Net) -> (Net, bool) {
        self.chain(net).take(LONGEST_TREE).last().unwrap_or((net, false))
    }

    /// False if an input's own stage reads only others of these inputs, and would give it the other level. An
    /// exclusive-or's second stage has such an input.
    pub fn can_last(&self, stage: &Stage, combination: usize) -> bool {
        let bit = |at: usize| combination >> at & 1 == 1;
        let level = |net: Net| {
            let mut inputs = stage.inputs.iter().enumerate();
            inputs.find_map(|(at, &own)| Some(bit(at) != self.are_opposite(own, net)?))
        };
        let driven = |net: &Net| {
            let &(owner, node) = self.owners.get(net)?;
            let inputs = self.all[owner].inputs.iter().enumerate();
            let theirs = inputs.map(|(at, &own)| Some(usize::from(level(own)?) << at)).sum::<Option<_>>()?;
            self.all[owner].table.drive(node, theirs).level()
        };
        stage.inputs.iter().enumerate().all(|(at, net)| driven(net).is_none_or(|own| own == bit(at)))
    }

    /// A net and those that a few inverters make it from, each with whether their number is odd.
    fn origins(&self, net: Net) -> impl Iterator<Item = (Net, bool)> {
        self.chain(net).take(LONGEST_CHAIN)
    }

    fn chain(&self, net: Net) -> impl Iterator<Item = (Net, bool)> {
        let before = move |&(net, is_odd): &(Net, bool)| {
            let stage = &self.all[self.owners.get(&net)?.0];
            (stage.inputs.len() == 1 && stage.table.is_inverter(self.owners[&net].1))
                .then(|| (stage.inputs[0], !is_odd))
        };
        std::iter::successors(Some((net, false)), before)
    }
}

/// None unless its n-channel devices lie in one rail and its p-channel devices in another, and it touches no third.
fn stage(
    flat: &Flat,
    devices: Vec<usize>,
    nodes: Vec<Net>,
    (mosfets, rails): (&[Option<Mosfet>], &BTreeMap<Net, f64>),
    tables: &mut HashMap<Vec<Switch>, Rc<Table>>,
) -> Option<Stage> {
    let own: Vec<Mosfet> = devices.iter().filter_map(|&index| mosfets[index]).collect();
    let well = |is_n: bool| {
        own.iter()
            .find(|mosfet| mosfet.is_n == is_n)
            .and_then(|mosfet| Some((mosfet.bulk, *rails.get(&mosfet.bulk)?)))
    };
    let ends = [well(true)?, well(false)?];
    let supply = Some(ends[1].1 - ends[0].1).filter(|&volts| volts >= LEAST_SUPPLY)?;
    let level = |net: Net| {
        ends.iter().position(|end| rails.get(&net) == Some(&end.1)).map(|at| Terminal::Rail(at == 1))
    };
    let mut inputs = Vec::new();
    let mut switch = |mosfet: &Mosfet| {
        let channel = |net: Net| {
            nodes.iter().position(|&node| node == net).map(Terminal::Signal).or_else(|| level(net))
        };
        let gate = match rails.contains_key(&mosfet.gate) {
            true => level(mosfet.gate)?,
            false => {
                Terminal::Signal(inputs.iter().position(|&net| net == mosfet.gate).unwrap_or_else(|| {
                    inputs.push(mosfet.gate);
                    inputs.len() - 1
                }))
            }
        };
        (level(mosfet.bulk)? == Terminal::Rail(!mosfet.is_n)).then_some(())?;
        let ohms = (1.0 / Loads::of(flat, mosfet, supply).siemens).round().max(1.0) as u64;
        Some(Switch {
            is_n: mosfet.is_n,
            gate,
            ends: [channel(mosfet.drain)?, channel(mosfet.source)?],
            ohms,
        })
    };
    let switches =
        own.iter().map(&mut switch).collect::<Option<Vec<_>>>().filter(|_| inputs.len() <= MOST_INPUTS)?;
    let table = tables
        .entry(switches)
        .or_insert_with_key(|switches| Rc::new(Table::of(switches, inputs.len(), nodes.len())))
        .clone();
    // A well may have a pin of its own, but the current comes through the rail that the channels end on.
    let channels = || own.iter().flat_map(|mosfet| [mosfet.source, mosfet.drain]);
    let rail = |(well, volts): (Net, f64)| {
        (channels().find(|net| rails.get(net) == Some(&volts)).unwrap_or(well), volts)
    };
    Some(Stage { devices, inputs, nodes, rails: ends.map(rail), table })
}
