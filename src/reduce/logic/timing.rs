//! Each stage's delays, for the load that it has and the edges that it gets. Each distinct stage is measured once.

use std::collections::{BTreeMap, HashMap};

use super::bench::{Arc, Measured, Setup};
use super::regions::Regions;
use super::stages::Stage;
use super::table::Drive;
use crate::bench::Lab;
use crate::circuit::{Flat, Net, Part};
use crate::common::error::Result;
use crate::common::trace::{bounds, mean, median};
use crate::reduce::mosfet::Loads;
use crate::reduce::{Activities, switching};

/// The input edges that are measured: the first in time constants of the deck's fastest stage, and the others in those
/// of its usual one.
const EDGES: [f64; 3] = [2.5, 7.0, 24.0];
/// The loads that are measured reach this far below and above the estimated ones.
const LOAD_MARGINS: [f64; 2] = [0.7, 1.7];
/// No output has less than these farads on it.
const LEAST_LOAD: f64 = 1e-16;
/// Edges are passed on through this many stages, after which the first one's hardly matters.
const SWEEPS: usize = 4;

/// One kind of stage: the loads and the edges that it was measured at, and the results.
struct Kind {
    loads: BTreeMap<usize, [f64; 2]>,
    measured: Option<Measured>,
}

pub struct Timings {
    kinds: Vec<Kind>,
    /// For each stage that was measured.
    kind_of: BTreeMap<usize, usize>,
    edges: [f64; 3],
    /// The farads on each net: in all, and of the gates that have become events.
    pub loads: HashMap<Net, (f64, f64)>,
    /// The durations of each net's falling and rising edges.
    pub slopes: HashMap<Net, [f64; 2]>,
}

/// Up to the next half power of two, so that a small change in a deck needs no new measurement.
fn coarse(value: f64) -> f64 {
    crate::common::units::round_to(2f64.powf((2.0 * value.log2()).ceil() / 2.0), 2)
}

/// The farads on a net, estimated: those of the gates that `counts` accepts, by their devices' indices, and of its wiring.
fn estimated_load(
    flat: &Flat,
    regions: &Regions,
    net: Net,
    supply: f64,
    counts: impl Fn(usize) -> bool,
) -> f64 {
    let load = |index: usize| match (&flat.devices[index].part, flat.mosfet(&flat.devices[index])) {
        (Part::Capacitor(farads), _) => *farads,
        (_, Some(mosfet)) if mosfet.gate == net && counts(index) => {
            let loads = Loads::of(flat, &mosfet, supply);
            loads.gate + 0.3 * loads.junction
        }
        _ => 0.0,
    };
    regions.stages.attached[net.index()]
        .iter()
        .map(|&index| load(index as usize))
        .sum::<f64>()
        .max(LEAST_LOAD)
}

fn own_farads(flat: &Flat, stage: &Stage) -> f64 {
    stage
        .devices
        .iter()
        .filter_map(|&index| flat.mosfet(&flat.devices[index]))
        .map(|mosfet| Loads::of(flat, &mosfet, 1.0))
        .map(|loads| 0.5 * (loads.junction + loads.gate))
        .sum()
}

pub fn measure(flat: &Flat, regions: &Regions, lab: &dyn Lab) -> Result<Timings> {
    let (mut setups, mut known, mut kind_of, mut constants) =
        (Vec::<Setup>::new(), HashMap::new(), BTreeMap::new(), Vec::new());
    for (index, stage) in regions.kept() {
        let (groups, outputs, supply) =
            (regions.groups(stage), regions.outputs(stage), stage.volts().1 - stage.volts().0);
        let swings: Vec<_> = stage.inputs.iter().map(|&net| regions.stages.swing(net, stage)).collect();
        let parts: Vec<_> = stage.devices.iter().map(|&device| flat.devices[device].modelled()).collect();
        let kind = *known
            .entry(format!("{:?}", (&stage.table.switches, parts, &groups, &swings, &outputs, stage.volts())))
            .or_insert_with(|| {
                setups.push(Setup {
                    stage,
                    groups,
                    swings,
                    outputs: outputs.iter().map(|&node| (node, [f64::MAX, 0.0])).collect(),
                    edges: EDGES,
                });
                setups.len() - 1
            });
        kind_of.insert(index, kind);
        for (node, [least, most]) in &mut setups[kind].outputs {
            let farads = estimated_load(flat, regions, stage.nodes[*node], supply, |_| true);
            (*least, *most) = (
                least.min(coarse(LOAD_MARGINS[0] * farads / 1.5)),
                most.max(coarse(LOAD_MARGINS[1] * farads + 0.2 * own_farads(flat, stage))),
            );
            let ohms = (0..1 << stage.inputs.len()).filter_map(|combination| {
                if let Drive::To { ohms, .. } = stage.table.drive(*node, combination) {
                    Some(ohms)
                } else {
                    None
                }
            });
            constants.extend(ohms.max().map(|ohms| ohms as f64 * (farads + own_farads(flat, stage))));
        }
    }
    constants.extend(constants.is_empty().then_some(1.0));
    let [fastest, usual] = [bounds(constants.iter().copied()).0, median(constants)].map(coarse);
    let edges = [EDGES[0] * fastest, EDGES[1] * usual, EDGES[2] * usual];
    setups.iter_mut().for_each(|setup| setup.edges = edges);
    let planned: Vec<_> = setups
        .iter()
        .map(|setup| setup.bench(flat, own_farads(flat, setup.stage), &|net| regions.stages.held[&net]))
        .collect();
    let results = lab.run("measuring logic", &planned.iter().map(|own| own.0.clone()).collect::<Vec<_>>())?;
    let kinds = setups.iter().zip(planned).zip(results).map(|((setup, (_, arcs, seconds)), readings)| Kind {
        loads: setup.outputs.iter().copied().collect(),
        measured: readings.ok().and_then(|readings| setup.read(arcs, seconds, &readings)),
    });
    Ok(Timings { kinds: kinds.collect(), kind_of, edges, loads: HashMap::new(), slopes: HashMap::new() })
}

impl Timings {
    /// The stages whose transistors did not do what their tables say.
    pub fn unconfirmed(&self) -> Vec<usize> {
        self.kind_of
            .iter()
            .filter(|entry| self.kinds[*entry.1].measured.is_none())
            .map(|entry| *entry.0)
            .collect()
    }

    /// Of a stage that is confirmed.
    pub fn measured(&self, stage: usize) -> &Measured {
        self.kinds[self.kind_of[&stage]].measured.as_ref().expect("only confirmed stages are kept")
    }

    /// An arc's delay and its output's edge, with these farads on the output.
    pub fn times(&self, (index, stage): (usize, &Stage), arc: &Arc, farads: f64) -> [f64; 2] {
        let members = (0..stage.inputs.len()).filter(|input| arc.group.members >> input & 1 == 1);
        let edge_of = |input: usize| {
            self.slopes
                .get(&stage.inputs[input])
                .map_or(self.edges[1], |own| own[arc.combinations[2] >> input & 1])
        };
        let edge =
            mean(&members.map(edge_of).collect::<Vec<_>>()).clamp(0.3 * self.edges[0], 2.0 * self.edges[2]);
        let (at, [least, most]) =
            (usize::from(edge > self.edges[1]), self.kinds[self.kind_of[&index]].loads[&arc.node]);
        let between = |from: f64, to: f64, share: f64| from + (to - from) * share;
        [0, 1].map(|time| {
            let [light, heavy] = arc.times.map(|own| {
                between(
                    own[at][time],
                    own[at + 1][time],
                    (edge - self.edges[at]) / (self.edges[at + 1] - self.edges[at]),
                )
            });
            between(light, heavy, (farads - least) / (most - least))
        })
    }

    /// Works out each net's load from the measured input capacitances, and then its edges.
    pub fn settle(&mut self, flat: &Flat, regions: &Regions, activity: &Activities) {
        let gone: std::collections::HashSet<usize> = regions.transistors().into_iter().collect();
        for (index, stage) in regions.kept() {
            let supply = stage.volts().1 - stage.volts().0;
            let farads = self.measured(index).farads.clone();
            for (at, &net) in stage.inputs.iter().chain(&stage.nodes).enumerate() {
                let load = self.loads.entry(net).or_insert_with(|| {
                    (estimated_load(flat, regions, net, supply, |device| !gone.contains(&device)), 0.0)
                });
                let own = farads.get(at).copied().unwrap_or(0.0);
                *load = (load.0 + own, load.1 + own);
            }
            for &net in stage.inputs.iter().filter(|&&net| !regions.drives(net)) {
                let Some(seen) = switching(activity, flat.name(net)).filter(|seen| seen.edges > 0) else {
                    continue;
                };
                // The time between the levels is that of half the swing.
                let rough =
                    Some(2.0 * seen.dwelling * seen.span / seen.edges as f64).filter(|&own| own > 0.0);
                let slope =
                    |rises| seen.duration(rises).or(rough).unwrap_or(self.edges[1]).min(2.0 * self.edges[2]);
                let slopes = [false, true].map(slope);
                self.slopes.insert(net, slopes);
            }
        }
        for (index, stage) in (0..SWEEPS).flat_map(|_| regions.kept()) {
            for node in regions.outputs(stage) {
                let edge = |rises: bool| {
                    let seen = switching(activity, flat.name(stage.nodes[node]));
                    if let Some(duration) = seen.and_then(|seen| seen.duration(rises)) {
                        return duration;
                    }
                    let arcs =
                        self.measured(index).arcs.iter().filter(|arc| arc.node == node && arc.rises == rises);
                    let edges: Vec<_> = arcs
                        .map(|arc| self.times((index, stage), arc, self.loads[&stage.nodes[node]].0)[1])
                        .collect();
                    if edges.is_empty() { self.edges[1] } else { mean(&edges).max(0.1 * self.edges[0]) }
                };
                let slopes = [false, true].map(edge);
                self.slopes.insert(stage.nodes[node], slopes);
            }
        }
    }
}
