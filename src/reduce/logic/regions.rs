//! Which stages become events: those that behave as logic in the original's run, in regions that are large enough to gain.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::stages::{Stage, Stages, is_load};
use super::table::{Drive, Group, steady_combinations};
use crate::circuit::{Flat, Net, Part};
use crate::reduce::{Activities, Work, switching};

/// A capacitor of more than these farads to an analog net couples a signal into it, and is not only wiring.
const COUPLING: f64 = 2e-15;
/// A region must have this many transistors for each bridge on its border.
const TRANSISTORS_A_BRIDGE: usize = 3;

pub struct Regions<'a> {
    pub stages: &'a Stages,
    pub is_kept: Vec<bool>,
    /// For each net on a stage's gates, those stages.
    readers: BTreeMap<Net, Vec<usize>>,
    /// The nodes that a device other than a stage needs the voltage of, and those that the deck names.
    exposed: BTreeSet<Net>,
    named: HashSet<Net>,
    /// For each node, the other nodes that it is coupled to.
    coupled: BTreeMap<Net, Vec<Net>>,
    /// Whether an output may have three states. In a deck, a voltage that is left undriven holds a charge that matters.
    has_tri_states: bool,
}

impl<'a> Regions<'a> {
    pub fn new(work: &Work, stages: &'a Stages) -> Self {
        let (flat, mut readers) = (&*work.flat, BTreeMap::<_, Vec<_>>::new());
        for (index, stage) in stages.all.iter().enumerate() {
            stage.inputs.iter().for_each(|&net| readers.entry(net).or_default().push(index));
        }
        let (mut exposed, mut coupled) = (BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
        let inside: BTreeSet<usize> =
            stages.all.iter().flat_map(|stage| stage.devices.iter().copied()).collect();
        for &net in stages.owners.keys() {
            for device in stages.attached[net.index()]
                .iter()
                .filter(|&&index| !inside.contains(&(index as usize)))
                .map(|&index| &flat.devices[index as usize])
            {
                let other = device.nets.iter().copied().find(|&other| other != net).unwrap_or(net);
                match device.part {
                    _ if device.letter() == 'd' && is_load(device, &stages.held) => {}
                    Part::Capacitor(farads) if farads <= COUPLING || stages.held.contains_key(&other) => {}
                    Part::Capacitor(_) => coupled.entry(net).or_default().push(other),
                    _ => drop(exposed.insert(net)),
                }
            }
        }
        let (is_kept, has_tri_states) = (vec![true; stages.all.len()], work.conditions.is_subcircuit);
        let mut regions =
            Self { stages, is_kept, readers, exposed, named: flat.named.clone(), coupled, has_tri_states };
        // The current of a supply that the deck names must stay that of the transistors.
        let feeds = flat.feeds();
        let is_measured = |stage: &Stage| {
            stage.feeders(flat, &feeds).into_iter().any(|source| flat.devices[source].is_named)
        };
        regions.drop_where(|regions, stage| {
            is_measured(stage) || regions.has_weak_input(stage) || regions.cannot_drive(stage)
        });
        regions
    }

    pub fn kept(&self) -> impl Iterator<Item = (usize, &'a Stage)> {
        self.stages.all.iter().enumerate().filter(|found| self.is_kept[found.0])
    }

    pub fn transistors(&self) -> Vec<usize> {
        self.kept().flat_map(|found| found.1.devices.iter().copied()).collect()
    }

    /// Whether events drive a net.
    pub fn drives(&self, net: Net) -> bool {
        self.stages.owners.get(&net).is_some_and(|owner| self.is_kept[owner.0])
    }

    /// The kept stages that read a net.
    pub fn readers(&self, net: Net) -> impl Iterator<Item = usize> {
        self.readers.get(&net).into_iter().flatten().copied().filter(|&stage| self.is_kept[stage])
    }

    /// Whether a node must still be a voltage.
    pub fn is_analog(&self, net: Net) -> bool {
        self.named.contains(&net) || self.drives_analog(net)
    }

    /// Whether a node's voltage acts on any device that is not logic.
    pub fn drives_analog(&self, net: Net) -> bool {
        let has_analog_reader =
            self.readers.get(&net).is_some_and(|all| all.iter().any(|&stage| !self.is_kept[stage]));
        self.exposed.contains(&net)
            || has_analog_reader
            || self.coupled.get(&net).is_some_and(|all| all.iter().any(|&other| !self.drives(other)))
    }

    /// The nodes of a stage that anything depends on, by their places.
    pub fn outputs(&self, stage: &Stage) -> Vec<usize> {
        (0..stage.nodes.len())
            .filter(|&at| self.is_analog(stage.nodes[at]) || self.readers.contains_key(&stage.nodes[at]))
            .collect()
    }

    /// Inputs that inverters make from one signal switch together, as a clock and its complement do.
    pub fn groups(&self, stage: &Stage) -> Vec<Group> {
        let mut groups: Vec<(Net, Group)> = Vec::new();
        for (at, &net) in stage.inputs.iter().enumerate() {
            let is_opposite = |first: Net| self.stages.are_opposite(first, net);
            let known =
                groups.iter().enumerate().find_map(|(place, group)| Some((place, is_opposite(group.0)?)));
            let (place, is_odd) = known.unwrap_or_else(|| {
                groups.push((net, Group { members: 0, inverted: 0 }));
                (groups.len() - 1, false)
            });
            groups[place].1.members |= 1 << at;
            groups[place].1.inverted |= usize::from(is_odd) << at;
        }
        groups.into_iter().map(|group| group.1).collect()
    }

    /// Whether a p-channel gate is driven from a lower supply, which never turns it off.
    fn has_weak_input(&self, stage: &Stage) -> bool {
        let is_weak = |input: usize| self.stages.swing(stage.inputs[input], stage).1 < stage.volts().1;
        stage.table.switches.iter().any(|switch| {
            !switch.is_n && matches!(switch.gate, super::table::Terminal::Signal(input) if is_weak(input))
        })
    }

    /// Whether a node can be left undriven for longer than it takes its stage's inputs to agree with each other.
    pub fn floats(&self, stage: &Stage, node: usize) -> bool {
        steady_combinations(&self.groups(stage)).any(|combination| {
            stage.table.drive(node, combination).level().is_none() && self.stages.can_last(stage, combination)
        })
    }

    /// Whether a stage has a node that is still a voltage, and that no bridge can drive as the transistors do.
    fn cannot_drive(&self, stage: &Stage) -> bool {
        (0..stage.nodes.len()).filter(|&node| self.is_analog(stage.nodes[node])).any(|node| {
            let (floats, is_read) = (self.floats(stage, node), self.readers.contains_key(&stage.nodes[node]));
            // Another driver may overrule a weak or an undriven pin, and the events that read it would not see that.
            let is_weak = |own| matches!(stage.table.drive(node, own), Drive::To { is_opposed: true, .. });
            let is_sensed = self.has_tri_states
                && is_read
                && (floats
                    || steady_combinations(&self.groups(stage))
                        .any(|own| is_weak(own) && self.stages.can_last(stage, own)));
            is_sensed || floats && !(self.has_tri_states && stage.table.reaches_both_rails(node))
        })
    }

    fn drop_where(&mut self, is_unfit: impl Fn(&Self, &Stage) -> bool) {
        let unfit: Vec<_> =
            self.kept().filter(|found| is_unfit(self, found.1)).map(|found| found.0).collect();
        self.drop_stages(&unfit);
    }

    /// These stay transistors, and so does any stage that they leave with a floating voltage.
    pub fn drop_stages(&mut self, unfit: &[usize]) {
        let (stages, mut open) = (self.stages, unfit.to_vec());
        while let Some(index) = open.pop() {
            if !std::mem::take(&mut self.is_kept[index]) {
                continue;
            }
            let coupled = stages.all[index].nodes.iter().flat_map(|net| self.coupled.get(net)).flatten();
            let neighbours = stages.all[index]
                .inputs
                .iter()
                .chain(coupled)
                .filter_map(|net| stages.owners.get(net))
                .map(|owner| owner.0);
            open.extend(
                neighbours.filter(|&other| self.is_kept[other] && self.cannot_drive(&stages.all[other])),
            );
        }
    }

    /// Drops the stages on slow or mid-level signals.
    pub fn drop_analog(&mut self, flat: &Flat, activity: &Activities) {
        let is_logic = |net: &Net| switching(activity, flat.name(*net)).is_some_and(|seen| seen.is_logic());
        self.drop_where(|regions, stage| {
            !stage
                .inputs
                .iter()
                .chain(stage.nodes.iter().filter(|net| regions.readers.contains_key(net)))
                .all(is_logic)
        });
    }

    /// The kept stages, in sets that signals join.
    pub fn regions(&self) -> Vec<Vec<usize>> {
        let (all, mut is_open, mut regions) = (&self.stages.all, self.is_kept.clone(), Vec::new());
        let mut followed = BTreeSet::new();
        for first in 0..all.len() {
            let (mut members, mut open) = (Vec::new(), vec![first]);
            while let Some(stage) = open.pop() {
                if std::mem::take(&mut is_open[stage]) {
                    members.push(stage);
                    for &net in
                        all[stage].inputs.iter().chain(&all[stage].nodes).filter(|&&net| followed.insert(net))
                    {
                        open.extend(
                            self.readers(net).chain(self.stages.owners.get(&net).map(|owner| owner.0)),
                        );
                    }
                }
            }
            regions.extend((!members.is_empty()).then_some(members));
        }
        regions
    }

    /// The count of a region's transistors, and that of its bridges.
    fn size(&self, region: &[usize]) -> (usize, usize) {
        let stages = || region.iter().map(|&stage| &self.stages.all[stage]);
        let inputs: BTreeSet<_> =
            stages().flat_map(|stage| &stage.inputs).filter(|&&net| !self.drives(net)).collect();
        (
            stages().map(|stage| stage.devices.len()).sum(),
            inputs.len()
                + stages().flat_map(|stage| &stage.nodes).filter(|&&net| self.is_analog(net)).count(),
        )
    }

    fn drop_regions(&mut self, is_unfit: impl Fn(&Self, &[usize]) -> bool) {
        let unfit: Vec<_> =
            self.regions().into_iter().filter(|region| is_unfit(self, region)).flatten().collect();
        self.drop_stages(&unfit);
    }

    /// A subcircuit is asked for as logic, however small it is.
    pub fn drop_small(&mut self, work: &Work) {
        self.drop_regions(|regions, region| {
            let (transistors, bridges) = regions.size(region);
            transistors < TRANSISTORS_A_BRIDGE * bridges && !work.conditions.is_subcircuit
        });
    }

    /// A region is known by the first net of its first stage.
    fn subject(&self, flat: &Flat, region: &[usize]) -> String {
        flat.name(self.stages.all[region[0]].nodes[0]).to_owned()
    }

    pub fn drop_unchosen(&mut self, work: &Work) {
        self.drop_regions(|regions, region| !work.may_change(&regions.subject(work.flat, region)));
    }

    pub fn log(&self, work: &mut Work) {
        for region in self.regions() {
            let (transistors, bridges) = self.size(&region);
            let text = format!(
                "and the logic around it, {transistors} transistors, run as events with {bridges} bridges"
            );
            work.log(&self.subject(work.flat, &region), bridges as f64 / transistors as f64, text);
        }
    }
}
