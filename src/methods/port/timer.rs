//! The two states that tell the weights how long ago the input switched.
//!
//! ```text
//! d(delay)/dt = push(input) - clamp(delay)     runs from -1 to 1 and stops; slow edges push less
//! gate        = 1 once delay is past 0
//! d(phase)/dt = ramp(gate - phase)            an RC, with one time constant for each direction
//! ```
//!
//! `delay` takes up the dead time, and swallows a pulse that is too short. `phase` spans the
//! output's edge. An edge can enter the first while the last is still in the second, as in a real chain.
//!
//! A long chain passes pulses that are shorter than its dead time. For such a port, `delay` takes
//! half of that, and drives a state like itself, `relay`, which opens the gate.
//!
//! A saturated bipolar transistor turns off sooner the more current it carries. For such a port,
//! the pull-down's current speeds `delay` on its way up.

use rayon::prelude::*;

use super::data::{load_conductance, responses, strongest_load};
use super::{Input, Records, Response, Switching};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds, crossings, median};
use crate::solve::table::Table;

/// Between its stops `delay` leaks this share, so that it has one DC solution; far less where it must remember.
const LEAK: (f64, f64) = (0.02, 1e-7);
/// The gate opens over this much of `delay` on each side of zero; less if the dead time is long.
const GATE: f64 = 0.06;
/// The dead time is this share of the time to the output's first move, within these shares of the
/// whole edge. `delay` needs twice the dead time before it is ready for the next edge.
const DEAD: f64 = 0.75;
const DEAD_BOUNDS: (f64, f64) = (0.02, 0.35);
/// How steep the relay's clamps are, as in [`SHAPES`].
const RELAY_CLAMP: f64 = 4.0;
/// The relay is pushed fully from this much of `delay` on.
const RELAY_GATE: f64 = 0.15;
/// The output has settled after this many of the time constants of `phase`.
const SETTLING: f64 = 5.0;
/// What is tried for each direction, the usual value first: the share of the way to the input's
/// level at which the push is full; its power law up to there; and how many times as steep as the
/// push is strong the clamp is that `delay` starts from. A soft clamp lets it start before the threshold.
const SHAPES: [&[f64]; 3] =
    [&[0.6, 0.1, 0.2, 0.4, 0.8, 0.95], &[1.0, 0.25, 0.4, 0.6, 1.5, 2.2], &[8.0, 3.0, 1.5, 0.7]];
/// A load with less than this share of the strongest one's conductance settles at its own speed.
const LIGHT: f64 = 0.15;

/// When the output moves, over all loads. Pairs are (falling, rising).
#[derive(Clone)]
pub struct Edges {
    onset: [f64; 2],
    pub settled: [f64; 2],
    pub transition: f64,
    pub levels: (f64, f64),
    /// How much faster `delay` rises, less 1, against the current out of the port.
    storage: Option<Table>,
    relayed: Option<Relayed>,
}

/// A timer with a relay: each direction's dead time as a share of the time to the output's first
/// move, and how many of the time constants of `phase` the rest of each takes.
pub type Relayed = [f64; 4];
pub const USUAL_RELAY: Relayed = [0.72, 0.72, SETTLING, SETTLING];

impl Edges {
    pub fn of(records: &Records) -> Result<Self> {
        let strongest = strongest_load(&records.switchings);
        let (mut onset, mut settled, mut transition) = ([f64::INFINITY; 2], [0.0f64; 2], f64::INFINITY);
        let mut levels = Vec::new();
        for run in &records.switchings {
            let is_light = load_conductance(&run.port) < LIGHT * strongest;
            let all = responses(run, &records.input);
            for side in 0..2 {
                // The first edge each way: later ones may be cut short.
                let Some(edge) =
                    all.iter().filter(|edge| usize::from(edge.1) == side).find_map(|edge| edge.2)
                else {
                    continue;
                };
                levels.extend([edge.before, edge.after]);
                if !is_light {
                    onset[side] = onset[side].min(edge.onset);
                    settled[side] = settled[side].max(edge.settled);
                    transition = transition.min(edge.transition);
                }
            }
        }
        if settled.contains(&0.0) {
            return Err(Error::new("the port never switches both ways into its strongest load").hint(
                "each switching record needs a rising and a falling edge, each followed until it has settled",
            ));
        }
        Ok(Self { onset, settled, transition, levels: bounds(levels), storage: None, relayed: None })
    }

    pub fn with_relay(&self, relayed: Relayed) -> Self {
        Self { relayed: Some(relayed), ..self.clone() }
    }

    /// The same with a storage time that falls with the load's current, if the records show one.
    pub fn with_storage(&self, records: &Records) -> Option<Self> {
        let rising = |run: &Switching| {
            let (start, _, edge) = responses(run, &records.input).into_iter().find(|edge| edge.1)?;
            let current = Trace { x: run.port.time.clone(), y: run.port.amperes.clone() };
            let before =
                current.between(start - edge?.middle, start).y.into_iter().chain([current.at(start)]);
            Some((median(before).min(0.0), edge?))
        };
        let mut edges: Vec<(f64, Response)> = records.switchings.iter().filter_map(rising).collect();
        edges.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (heaviest, lightest) = (*edges.first()?, *edges.last()?);
        let start = |edge: &Response| (edge.middle - edge.transition / 2.0).max(0.5 * edge.middle);
        if start(&lightest.1) - start(&heaviest.1) < 1.5 * heaviest.1.transition {
            return None;
        }
        edges.dedup_by(|next, kept| next.0 - kept.0 < -0.02 * heaviest.0);
        let lead = heaviest.1.transition.min(0.7 * start(&heaviest.1));
        let mut longest = 0.0;
        let dead = |(amperes, edge): &(f64, Response)| {
            longest = f64::max(longest, start(edge) - lead);
            (*amperes, longest)
        };
        let dead: Vec<(f64, f64)> = edges.iter().map(dead).collect();
        let after = edges
            .iter()
            .zip(&dead)
            .map(|(edge, dead)| (edge.1.settled - dead.1).min(lead + 4.0 * heaviest.1.transition));
        Some(Self {
            onset: [self.onset[0], longest],
            settled: [self.settled[0], longest + after.fold(2.0 * lead, f64::max)],
            storage: Some(
                Table::try_from(
                    dead.iter().map(|&(amperes, dead)| (amperes, longest / dead - 1.0)).collect::<Vec<_>>(),
                )
                .ok()?
                .held(),
            ),
            ..*self
        })
    }
}

#[derive(Debug, Clone)]
pub struct Timer {
    /// Rates are in units of one over these seconds.
    pub unit: f64,
    pub push: Table,
    pub clamp: Table,
    pub gate: Table,
    pub ramp: Table,
    /// The relay's push, which is of `delay`, and its clamp.
    pub relay: Option<[Table; 2]>,
    /// As in [`Edges`].
    pub storage: Option<Table>,
}

/// One from each of [`SHAPES`].
type Shape = [f64; 3];

impl Timer {
    fn new(input: &Input, edges: &Edges, shapes: [Shape; 2]) -> Self {
        let (layout, stages) =
            edges.relayed.map_or(([DEAD, DEAD, SETTLING, SETTLING], 1.0), |layout| (layout, 2.0));
        let mut dead = [0, 1].map(|side| {
            (layout[side] * edges.onset[side] / stages)
                .clamp(DEAD_BOUNDS.0 * edges.settled[side], DEAD_BOUNDS.1 * edges.settled[side])
        });
        if edges.storage.is_some() {
            dead[1] = edges.onset[1];
        }
        let time_constants =
            [0, 1].map(|side| (edges.settled[side] - stages * dead[side]) / layout[2 + side]);
        let unit = (dead[0] * dead[1]).sqrt();
        // At rest a state lies a little way into the clamp, which helps it out again.
        let rates_for = |clamps: [f64; 2]| {
            (0..20).fold(dead.map(|seconds| unit / seconds), |rates: [f64; 2], _| {
                let in_clamp = |side: usize, ratio: f64| ratio.ln_1p() / (ratio * clamps[side]);
                [0, 1].map(|side| (1.0 + in_clamp(side, rates[1 - side] / rates[side])) * unit / dead[side])
            })
        };
        let clamp = |rates: [f64; 2], clamps: [f64; 2], leak: f64| {
            let leak = leak * rates[0].min(rates[1]);
            Table::new([
                (-2.0, -clamps[1] * rates[0]),
                (-1.0, -leak),
                (1.0, leak),
                (2.0, clamps[0] * rates[1]),
            ])
        };
        let (clamps, relayed) = (shapes.map(|shape| shape[2]), rates_for([RELAY_CLAMP; 2]));
        let rates = rates_for(clamps);
        let gate = GATE * (2.0 * time_constants[0] / dead[0]).min(2.0 * time_constants[1] / dead[1]).min(1.0);
        let mut push = Vec::new();
        for (side, sign) in [(0, -1.0), (1, 1.0)] {
            let (level, [full_at, power, _]) = (input.level(side == 1), shapes[side]);
            let threshold = input.thresholds[usize::from(level > input.threshold())];
            let point = |share: f64| {
                (
                    threshold + share * full_at * (level - threshold),
                    sign * rates[side] * share.min(1.0).powf(power),
                )
            };
            push.extend([0.0, 0.05, 0.15, 0.35, 0.65, 1.0, 2.0].map(point));
        }
        push.sort_by(|a, b| a.0.total_cmp(&b.0));
        let relay_push =
            Table::new([(-RELAY_GATE, -relayed[0]), (0.0, 0.0), (RELAY_GATE, relayed[1])]).held();
        Self {
            unit,
            push: Table::new(push),
            clamp: clamp(
                rates,
                clamps,
                if input.thresholds[0] < input.thresholds[1] { LEAK.1 } else { LEAK.0 },
            ),
            relay: edges.relayed.map(|_| [relay_push, clamp(relayed, [RELAY_CLAMP; 2], LEAK.0)]),
            gate: Table::new([(-gate, 0.0), (gate, 1.0)]).held(),
            ramp: Table::new([
                (-1.0, -unit / time_constants[0]),
                (0.0, 0.0),
                (1.0, unit / time_constants[1]),
            ]),
            storage: edges.storage.clone(),
        }
    }

    pub fn fit(records: &Records, edges: &Edges) -> Self {
        let (input, mut shapes) = (&records.input, [SHAPES.map(|choices| choices[0]); 2]);
        let Some(run) = &records.slow_inputs else { return Self::new(input, edges, shapes) };
        let output = run.port.voltage();
        let half = (bounds(output.y.iter().copied()).0 + bounds(output.y.iter().copied()).1) / 2.0;
        let measured = crossings(&output, half, 0.2 * output.swing());
        // The gate must lead the output by the same time after every edge as after the first.
        let misfit = |shapes: [Shape; 2]| {
            let gates = Self::new(input, edges, shapes).run(run).0.into_iter().map(|at| at.0);
            let opened = crossings(&run.port.time.iter().copied().zip(gates).collect(), 0.5, 0.2);
            let leads: Vec<f64> =
                opened.iter().zip(&measured).map(|(gate, output)| output.0 - gate.0).collect();
            // The slower the edge, the less its error counts.
            let square = |(k, lead): (usize, &f64)| {
                ((lead - leads[k % 2]) / edges.settled[1 - k % 2]).powi(2) / (1 + k * k / 48) as f64
            };
            if opened.len() < measured.len() {
                f64::INFINITY
            } else {
                leads.iter().enumerate().map(square).sum::<f64>()
            }
        };
        for (side, which) in (0..2 * 2 * SHAPES.len()).map(|turn| (turn % 2, turn / 2 % SHAPES.len())) {
            let trial = |&value: &f64| {
                let mut trial = shapes;
                trial[side][which] = value;
                // A soft clamp also remembers the last bit for longer, so it must earn its place.
                (misfit(trial) * (1.0 + 0.2 / trial[side][2]), trial)
            };
            let trials: Vec<_> = SHAPES[which].par_iter().map(trial).collect();
            shapes = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(shapes, |best| best.1);
        }
        for factor in [1.2, 1.08] {
            for (side, which) in (0..2 * SHAPES.len()).map(|turn| (turn % 2, turn / 2)) {
                let (least, most) = bounds(SHAPES[which].iter().copied());
                let trial = |factor: f64| {
                    let mut trial = shapes;
                    trial[side][which] = (factor * trial[side][which]).clamp(least, most);
                    (misfit(trial) * (1.0 + 0.2 / trial[side][2]), trial)
                };
                let trials: Vec<_> = [1.0, factor, 1.0 / factor].into_par_iter().map(trial).collect();
                shapes = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(shapes, |best| best.1);
            }
        }
        Self::new(input, edges, shapes)
    }

    /// The gate and the phase at each of a record's samples, from rest; and the delay.
    pub fn run(&self, run: &Switching) -> (Vec<(f64, f64)>, Vec<f64>) {
        const MOST_STEPS: f64 = 4000.0;
        let time = &run.port.time;
        let inputs: Vec<f64> = time.iter().map(|&time| run.input.at(time)).collect();
        let resting = |clamp: &Table, push: f64| clamp.transform(|state, rate| (rate, state)).at(push);
        let delay = resting(&self.clamp, self.push.at(inputs[0]));
        let relay = self.relay.as_ref().map_or(0.0, |[push, clamp]| resting(clamp, push.at(delay)));
        let gate =
            |[delay, relay, _]: [f64; 3]| self.gate.at(if self.relay.is_some() { relay } else { delay });
        let mut states = [delay, relay, gate([delay, relay, 0.0])];
        let most_storage = self.storage.as_ref().map_or(0.0, |storage| storage.points()[0].1);
        let clamps = self.relay.iter().map(|relay| &relay[1]).chain([&self.clamp]);
        let fastest = clamps
            .map(|clamp| clamp.slope(0).max(clamp.slope(2) * (1.0 + most_storage)))
            .fold(4.0 * self.ramp.slope(0).max(self.ramp.slope(1)), f64::max);
        let rates = |input: f64, amperes: f64, states @ [delay, relay, phase]: [f64; 3]| {
            let net = self.push.at(input) - self.clamp.at(delay);
            // The model reads the pull-down's curve, which is at its largest once the output has risen.
            let storage = self
                .storage
                .as_ref()
                .map_or(0.0, |storage| if phase > 0.5 { most_storage } else { storage.at(amperes) });
            let relayed = self.relay.as_ref().map_or(0.0, |[push, clamp]| push.at(delay) - clamp.at(relay));
            [net + storage * net.max(0.0), relayed, self.ramp.at(gate(states) - phase)]
        };
        let sample = |k: usize| {
            let earlier = k.saturating_sub(1);
            let length = (time[k] - time[earlier]) / self.unit;
            let steps = (2.0 * length * fastest).ceil().clamp(1.0, MOST_STEPS);
            let step = (length / steps).min(1.0 / fastest);
            for done in 0..steps as usize {
                let input = inputs[earlier] + (inputs[k] - inputs[earlier]) * (done as f64 + 0.5) / steps;
                let moved = |step: f64, at: [f64; 3]| {
                    let rates = rates(input, run.port.amperes[k], at);
                    std::array::from_fn(|j| states[j] + step * rates[j])
                };
                states = moved(step, moved(step / 2.0, states));
            }
            ((gate(states), states[2].clamp(0.0, 1.0)), states[0])
        };
        (0..time.len()).map(sample).unzip()
    }
}
