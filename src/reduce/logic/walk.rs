//! A random sequence of changes at a block's inputs that switches its stages in many different ways.
//!
//! Plain random inputs seldom switch a wide gate. So each step heads for the nearest way of switching a stage that has
//! not been seen, which is found by running the stages' tables with one unit of delay each.

use std::collections::{HashSet, VecDeque};

use super::stages::Stages;
use crate::circuit::{Flat, Net};

/// A block that has not settled after this many units of delay oscillates.
const MOST_SWEEPS: usize = 200;
/// The search for something new gives up after this many changes have been tried.
const MOST_TRIES: usize = 1500;

/// A net, and the combinations at its stage's inputs before and after the change that switched it.
type Arc = (Net, usize, usize);

struct Block {
    stages: Stages,
    /// Whether each net is read by a stage or is named.
    is_signal: Vec<bool>,
}

impl Block {
    /// Settles the nets' `levels`, which were `before`; gives the arcs on the way.
    fn settle(&self, mut before: Vec<bool>, levels: &mut Vec<bool>) -> Vec<Arc> {
        let mut arcs = Vec::new();
        for _ in 0..MOST_SWEEPS {
            let mut next = levels.clone();
            for stage in &self.stages.all {
                let [old, new] = [&before, &*levels].map(|own| {
                    stage.inputs.iter().enumerate().map(|(at, net)| usize::from(own[net.index()]) << at).sum()
                });
                for (node, &net) in stage.nodes.iter().enumerate().filter(|own| self.is_signal[own.1.index()])
                {
                    if stage.table.drive(node, new).level() == Some(!levels[net.index()]) {
                        next[net.index()] ^= true;
                        arcs.push((net, old, new));
                    }
                }
            }
            if next == *levels {
                break;
            }
            before = std::mem::replace(levels, next);
        }
        arcs
    }

    fn toggle(&self, levels: &mut Vec<bool>, input: Option<Net>) -> Vec<Arc> {
        let before = levels.clone();
        input.iter().for_each(|net| levels[net.index()] ^= true);
        self.settle(before, levels)
    }

    /// The fewest changes that lead to an arc that is not among the `seen`.
    fn search(
        &self,
        levels: &[bool],
        inputs: &[Option<Net>],
        seen: &HashSet<Arc>,
        random: &mut fastrand::Rng,
    ) -> Option<Vec<usize>> {
        let (mut open, mut known) = (VecDeque::from([(levels.to_vec(), Vec::new())]), HashSet::new());
        let mut order: Vec<usize> = (0..inputs.len()).collect();
        for _ in 0..MOST_TRIES.div_ceil(inputs.len()) {
            let (levels, path) = open.pop_front()?;
            random.shuffle(&mut order);
            for &input in &order {
                let (mut next, path) = (levels.clone(), [&path[..], &[input]].concat());
                if self.toggle(&mut next, inputs[input]).iter().any(|arc| !seen.contains(arc)) {
                    return Some(path);
                }
                open.extend(known.insert(next.clone()).then_some((next, path)));
            }
        }
        None
    }
}

/// Which input changes at each step, from all inputs low. There are `least` steps or more, and about `most` at most.
/// An input has no net if nothing is on its pin.
pub fn exercise(flat: &Flat, inputs: &[Option<Net>], (least, most): (usize, usize), seed: u64) -> Vec<usize> {
    if inputs.is_empty() {
        return Vec::new();
    }
    let (stages, mut is_signal) = (Stages::find(flat), vec![false; flat.nets.len()]);
    stages.signals(flat).for_each(|signal| is_signal[signal.0.index()] = true);
    let (block, mut levels) = (Block { stages, is_signal }, vec![false; flat.nets.len()]);
    block.toggle(&mut levels, None);
    let (mut random, mut seen, mut steps) = (fastrand::Rng::with_seed(seed), HashSet::new(), Vec::new());
    while steps.len() < most {
        let Some(path) = block.search(&levels, inputs, &seen, &mut random) else { break };
        path.iter().for_each(|&input| seen.extend(block.toggle(&mut levels, inputs[input])));
        steps.extend(path);
    }
    steps.extend((steps.len()..least).map(|_| random.usize(..inputs.len())));
    steps
}
