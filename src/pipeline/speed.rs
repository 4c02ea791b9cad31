//! A model's speed as users meet it: in a deck of many instances, without the simulator's start.

use super::verify::{Speed, SpiceLab, Tools};
use super::{Block, Searcher};
use crate::bench::{Bench, Lab};
use crate::common::trace::mean;

/// A race has this many time steps, and as many instances as make this many transistors, within these.
const STEPS: usize = 500;
const TRANSISTORS: usize = 1000;
const INSTANCES: (usize, usize) = (4, 100);
/// A process kit's transistor takes this many times as long to load, and a vendor's macromodel to find its operating point.
const HEAVY: usize = 4;
/// A model is run up to this often, until it has had half its circuit's time: short runs vary most.
const MOST_RUNS: usize = 4;
/// ngspice's clock ticks in milliseconds.
const LEAST_SECONDS: f64 = 0.003;

pub struct Race {
    bench: Bench,
    instances: usize,
    /// The circuit's.
    seconds: f64,
}

/// The time of a run, and whether it needed aids to converge.
fn timed(lab: &SpiceLab, bench: &Bench) -> Option<(f64, bool)> {
    let readings = lab.run("timing", std::slice::from_ref(bench)).ok()?.pop()?.ok()?;
    Some((readings.account?.seconds.max(LEAST_SECONDS), readings.was_aided))
}

impl Race {
    /// None if the block has no transient bench, or the circuit cannot be timed.
    pub fn new(block: &impl Block, searcher: &Searcher, tools: &Tools) -> Option<Self> {
        let circuit = searcher.circuit;
        let is_heavy = circuit.lifted.has_bins() || 2 * circuit.transistors < circuit.size;
        let size = circuit.size.max(1) * if is_heavy { HEAVY } else { 1 };
        let instances = (TRANSISTORS / size).clamp(INSTANCES.0, INSTANCES.1);
        let (everyday, lab) = (block.everyday_use(searcher.effort)?, tools.circuit_lab(circuit));
        // Aids would slow the circuit alone, and flatter the model. A shorter run may end before the trouble.
        [STEPS, STEPS / 3].into_iter().find_map(|steps| {
            let bench = everyday.crowded(instances, steps)?;
            let (seconds, was_aided) = timed(&lab, &bench)?;
            (!was_aided).then_some(Self { bench, instances, seconds })
        })
    }

    pub fn run(&self, model: &SpiceLab) -> Option<Speed> {
        let mut times = vec![timed(model, &self.bench)?.0];
        while times.len() < MOST_RUNS && times.iter().sum::<f64>() < self.seconds / 2.0 {
            times.push(timed(model, &self.bench)?.0);
        }
        Some(Speed { instances: self.instances, speed_up: self.seconds / mean(&times) })
    }
}
