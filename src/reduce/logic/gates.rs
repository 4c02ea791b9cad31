//! The kept stages as gates with delays, which is all that a digital simulator needs.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::observed::{self, Sample};
use super::regions::Regions;
use super::stages::Stage;
use super::table::Drive;
use super::timing::Timings;
use crate::circuit::{Flat, Net};
use crate::common::trace::mean;
use crate::reduce::{Activities, switching};

/// Signals are settled at most this many times over.
const MOST_SWEEPS: usize = 50;
/// A delay from a stage's bench weighs this much beside one that the original's run showed.
const BENCH_WEIGHT: f64 = 0.05;
/// A delay in the original's run is taken for a fight or a glitch if it is this many times the bench's longest.
const OUTLIER: f64 = 5.0;

/// Pairs of values are for falling and then for rising.
#[derive(Debug, Clone)]
pub struct TimedGate {
    pub output: Net,
    pub inputs: Vec<Net>,
    /// For each combination, with the first input as its lowest bit: the output's level, or none where it keeps its last.
    pub levels: Vec<Option<bool>>,
    /// Whether it has a third state, in which an analog part sees it undriven.
    pub floats: bool,
    /// Its delays: at least one for each way in which an input can switch it.
    pub(super) samples: Vec<Sample>,
    /// The durations of the output's edges, in seconds.
    pub edges: [f64; 2],
    /// The resistance that it drives a load through.
    pub ohms: [f64; 2],
}

impl TimedGate {
    /// Whether it keeps its last level at some inputs, as a latch does.
    pub fn holds(&self) -> bool {
        self.levels.contains(&None)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Gates {
    pub timed: Vec<TimedGate>,
    /// Each output that cannot switch: its level, and the resistance to that rail.
    pub constants: BTreeMap<Net, (bool, f64)>,
    /// Whether each signal starts high.
    pub starts: HashMap<Net, bool>,
}

/// One output of a stage as a function of the signals that are not constant.
struct Gate<'a> {
    stage: (usize, &'a Stage),
    node: usize,
    /// The inputs that it depends on, by their places in the stage.
    inputs: Vec<usize>,
    /// The bits of the inputs that are always high.
    tied: usize,
}

impl Gate<'_> {
    fn net(&self) -> Net {
        self.stage.1.nodes[self.node]
    }

    /// None where it keeps its last level. `levels` has a bit for each of its own inputs.
    fn level(&self, levels: usize) -> Option<bool> {
        let combination: usize =
            self.inputs.iter().enumerate().map(|(at, input)| (levels >> at & 1) << input).sum();
        self.stage.1.table.drive(self.node, combination | self.tied).level()
    }

    fn constant(&self) -> Option<bool> {
        self.level(0)
            .filter(|&first| (1..1 << self.inputs.len()).all(|levels| self.level(levels) == Some(first)))
    }
}

/// The gates that can switch, and the level of each output that cannot.
fn gates<'a>(regions: &Regions<'a>) -> (Vec<Gate<'a>>, BTreeMap<Net, bool>) {
    let (mut constants, mut open): (BTreeMap<Net, bool>, Vec<usize>) =
        (BTreeMap::new(), regions.kept().map(|found| found.0).collect());
    let gate = |index: usize, node: usize, constants: &BTreeMap<Net, bool>| {
        let stage = &regions.stages.all[index];
        let (fixed, inputs): (Vec<_>, Vec<_>) = stage
            .table
            .support(node)
            .into_iter()
            .partition(|&input| constants.contains_key(&stage.inputs[input]));
        Gate {
            stage: (index, stage),
            node,
            inputs,
            tied: fixed.into_iter().map(|input| usize::from(constants[&stage.inputs[input]]) << input).sum(),
        }
    };
    while let Some(index) = open.pop() {
        for node in regions.outputs(&regions.stages.all[index]) {
            let own = gate(index, node, &constants);
            if let Some(level) = own.constant().filter(|_| !constants.contains_key(&own.net())) {
                constants.insert(own.net(), level);
                open.extend(regions.readers(own.net()));
            }
        }
    }
    let all = regions
        .kept()
        .flat_map(|(index, stage)| regions.outputs(stage).into_iter().map(move |node| (index, node)));
    (
        all.map(|(index, node)| gate(index, node, &constants))
            .filter(|own| !constants.contains_key(&own.net()))
            .collect(),
        constants,
    )
}

/// The level that each signal starts at: as in the original, and then settled one gate at a time.
fn initial_levels(gates: &[Gate], seen: impl Fn(Net) -> bool) -> HashMap<Net, bool> {
    let nets = gates.iter().flat_map(|gate| gate.stage.1.inputs.iter().copied().chain([gate.net()]));
    let nets: BTreeSet<Net> = nets.collect();
    let mut levels: HashMap<Net, bool> = nets.into_iter().map(|net| (net, seen(net))).collect();
    for _ in 0..MOST_SWEEPS {
        let mut has_changed = false;
        for gate in gates {
            let inputs = gate
                .inputs
                .iter()
                .enumerate()
                .map(|(at, &input)| usize::from(levels[&gate.stage.1.inputs[input]]) << at)
                .sum();
            has_changed |=
                gate.level(inputs).is_some_and(|level| levels.insert(gate.net(), level) != Some(level));
        }
        if !has_changed {
            break;
        }
    }
    levels
}

/// From the stage's bench, a delay for each input, direction of that input, and direction of the output.
fn estimates(gate: &Gate, levels: &[Option<bool>], timings: &Timings) -> Vec<Sample> {
    let arcs = timings.measured(gate.stage.0).arcs.iter().filter(|arc| arc.node == gate.node);
    let arcs: Vec<_> =
        arcs.map(|arc| (arc, timings.times(gate.stage, arc, timings.loads[&gate.net()].0)[0])).collect();
    let seconds = |input: usize, rises: bool| {
        let alike = || arcs.iter().filter(move |arc| arc.0.rises == rises);
        let all: Vec<_> = alike().map(|arc| arc.1).collect();
        let own = alike().find(|arc| arc.0.group.members >> gate.inputs[input] & 1 == 1);
        own.map_or_else(|| if all.is_empty() { 0.0 } else { mean(&all) }, |arc| arc.1)
    };
    let mut found = BTreeMap::new();
    for (combination, input) in
        (0..levels.len()).flat_map(|own| (0..gate.inputs.len()).map(move |at| (own, at)))
    {
        let Some(rises) = levels[combination].filter(|&own| levels[combination ^ 1 << input] != Some(own))
        else {
            continue;
        };
        let sample = || Sample { input, combination, seconds: seconds(input, rises), weight: BENCH_WEIGHT };
        found.entry((input, combination >> input & 1, rises)).or_insert_with(sample);
    }
    found.into_values().collect()
}

/// The delays that the original's run showed, and the bench's for the arcs that it did not.
fn samples(
    gate: &Gate,
    levels: &[Option<bool>],
    timings: &Timings,
    (flat, activity): (&Flat, &Activities),
) -> Vec<Sample> {
    let (mut estimates, seen) = (estimates(gate, levels, timings), |net| switching(activity, flat.name(net)));
    let inputs: Option<Vec<_>> = gate.inputs.iter().map(|&input| seen(gate.stage.1.inputs[input])).collect();
    let Some((inputs, output)) = inputs.zip(seen(gate.net())) else { return estimates };
    let longest =
        estimates.iter().map(|own| own.seconds).chain(timings.slopes[&gate.net()]).fold(0.0, f64::max);
    let shown = observed::samples(levels, &inputs, output, OUTLIER * longest);
    let arc = |own: &Sample| (own.input, own.input_rises(), levels[own.combination]);
    estimates.retain(|estimate| shown.iter().all(|own| arc(own) != arc(estimate)));
    [shown, estimates].concat()
}

fn timed(gate: &Gate, regions: &Regions, timings: &Timings, seen: (&Flat, &Activities)) -> TimedGate {
    let farads = timings.loads[&gate.net()].0;
    let levels: Vec<_> = (0..1 << gate.inputs.len()).map(|levels| gate.level(levels)).collect();
    let ohms = |rises: bool| {
        let arcs = timings
            .measured(gate.stage.0)
            .arcs
            .iter()
            .filter(|arc| arc.node == gate.node && arc.rises == rises);
        let slopes: Vec<_> = arcs
            .map(|arc| {
                (timings.times(gate.stage, arc, 2.0 * farads)[0] - timings.times(gate.stage, arc, farads)[0])
                    / farads
            })
            .collect();
        // A resistor and a capacitor reach half their swing after ln 2 time constants.
        (slopes.iter().sum::<f64>() / slopes.len().max(1) as f64 / std::f64::consts::LN_2).max(1.0)
    };
    TimedGate {
        output: gate.net(),
        inputs: gate.inputs.iter().map(|&input| gate.stage.1.inputs[input]).collect(),
        floats: regions.is_analog(gate.net()) && regions.floats(gate.stage.1, gate.node),
        samples: samples(gate, &levels, timings, seen),
        levels,
        edges: timings.slopes[&gate.net()],
        ohms: [false, true].map(ohms),
    }
}

impl Gates {
    pub(super) fn of(flat: &Flat, regions: &Regions, timings: &Timings, activity: &Activities) -> Self {
        // A source needs no time to find its first state.
        let seen = |net: Net| {
            switching(activity, flat.name(net)).is_some_and(|own| {
                if regions.stages.source_of(flat, net).is_some() {
                    own.is_high_at_first
                } else {
                    own.starts_high
                }
            })
        };
        let (gates, constants) = gates(regions);
        let tie = |(net, is_high): (Net, bool)| {
            let (stage, node) = regions.stages.owners[&net];
            let table = &regions.stages.all[stage].table;
            let ohms = (0..1 << table.inputs).find_map(|combination| match table.drive(node, combination) {
                Drive::To { is_high: own, ohms, .. } if own == is_high => Some(ohms as f64),
                _ => None,
            });
            (net, (is_high, ohms.unwrap_or(1.0)))
        };
        Self {
            timed: gates.iter().map(|gate| timed(gate, regions, timings, (flat, activity))).collect(),
            constants: constants.into_iter().map(tie).collect(),
            starts: initial_levels(&gates, seen),
        }
    }

    pub(super) fn order(&self) -> Order {
        let drivers: HashMap<Net, usize> = self.timed.iter().map(|gate| gate.output).zip(0..).collect();
        // A gate is open while the search is among the gates that it reads.
        let (mut is_open, mut order) = (vec![None; self.timed.len()], Order::default());
        let mut work: Vec<_> = (0..self.timed.len()).map(|gate| (gate, 0)).collect();
        while let Some((gate, input)) = work.pop() {
            if input == 0 && is_open[gate].is_some() {
                continue;
            }
            is_open[gate] = Some(input < self.timed[gate].inputs.len());
            let Some(&net) = self.timed[gate].inputs.get(input) else {
                order.gates.push(gate);
                continue;
            };
            work.push((gate, input + 1));
            match drivers.get(&net) {
                Some(&driver) if is_open[driver] == Some(true) => drop(order.feedback.insert((gate, net))),
                driver => work.extend(driver.map(|&driver| (driver, 0))),
            }
        }
        order
    }

    /// The longest delay from an input or a latch to an output or a latch, in seconds.
    pub(super) fn longest_path(&self, order: &Order) -> f64 {
        let (mut arrivals, mut longest) = (HashMap::new(), 0.0);
        for gate in order.gates.iter().map(|&index| &self.timed[index]) {
            let own = gate.samples.iter().map(|sample| sample.seconds).fold(0.0, f64::max);
            let arrival =
                own + gate.inputs.iter().filter_map(|net| arrivals.get(net).copied()).fold(0.0, f64::max);
            arrivals.extend((!gate.holds()).then_some((gate.output, arrival)));
            longest = arrival.max(longest);
        }
        longest
    }
}

/// The gates by their indices, each after those that it reads.
#[derive(Default)]
pub(super) struct Order {
    pub gates: Vec<usize>,
    /// The inputs that close loops, and so break that order: each as its gate's index and its net.
    pub feedback: BTreeSet<(usize, Net)>,
}
