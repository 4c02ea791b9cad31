//! A model's speed as users meet it: in a deck of many instances, without the simulator's start.

use super::verify::{Speed, SpiceLab, Tools};
use super::{Block, Searcher};
use crate::bench::{Bench, Lab};
use crate::common::trace::mean;

/// A race has this many time steps, and as many instances as make this many transistors, within these.
const STEPS: usize = 500;
const TRANSISTORS: usize = 1000;
const INSTANCES: (usize, usize) = (4, 100);
/// A process kit's transistor takes this many times as long to load, and to run.
const OF_A_KIT: usize = 4;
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

fn seconds(lab: &SpiceLab, bench: &Bench) -> Option<f64> {
    let readings = lab.run("timing", std::slice::from_ref(bench)).ok()?.pop()?.ok()?;
    Some(readings.account?.seconds.max(LEAST_SECONDS))
}

impl Race {
    /// None if the block has no transient bench, or the circuit cannot be timed.
    pub fn new(block: &impl Block, searcher: &Searcher, tools: &Tools) -> Option<Self> {
        let circuit = searcher.circuit;
        let size = circuit.size.max(1) * if circuit.lifted.has_bins() { OF_A_KIT } else { 1 };
        let instances = (TRANSISTORS / size).clamp(INSTANCES.0, INSTANCES.1);
        let bench = block.everyday_use(searcher.effort)?.crowded(instances, STEPS)?;
        Some(Self { seconds: seconds(&tools.circuit_lab(circuit), &bench)?, bench, instances })
    }

    pub fn run(&self, model: &SpiceLab) -> Option<Speed> {
        let mut times = vec![seconds(model, &self.bench)?];
        while times.len() < MOST_RUNS && times.iter().sum::<f64>() < self.seconds / 2.0 {
            times.push(seconds(model, &self.bench)?);
        }
        Some(Speed { instances: self.instances, speed_up: self.seconds / mean(&times) })
    }
}
