//! Loops of stages that oscillate, or that could. Their frequency is an analog quantity, so they stay transistors.

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::regions::Regions;
use super::table::Drive;
use crate::circuit::Net;

/// A loop is tried at this many random levels of its inputs.
const TRIALS: usize = 64;
/// It oscillates if each of its stages has switched this many times on average, and it still has not settled.
const RESTLESS: usize = 40;

/// The sets of the kept stages that `counts` accepts that feed back into each other: the strongly connected components, by Kosaraju's method.
fn loops(regions: &Regions, counts: impl Fn(usize) -> bool) -> Vec<BTreeSet<usize>> {
    let all = &regions.stages.all;
    let (mut order, mut is_seen) = (Vec::new(), vec![false; all.len()]);
    let mut open: Vec<_> = regions.kept().map(|found| (found.0, false)).collect();
    while let Some((stage, is_done)) = open.pop() {
        if is_done {
            order.push(stage);
        } else if counts(stage) && !std::mem::replace(&mut is_seen[stage], true) {
            open.push((stage, true));
            open.extend(
                all[stage].nodes.iter().flat_map(|&net| regions.readers(net)).map(|next| (next, false)),
            );
        }
    }
    let mut loops = Vec::new();
    for first in order.into_iter().rev() {
        let (mut members, mut open) = (BTreeSet::new(), vec![first]);
        while let Some(stage) = open.pop() {
            if std::mem::take(&mut is_seen[stage]) {
                members.insert(stage);
                open.extend(
                    all[stage]
                        .inputs
                        .iter()
                        .filter_map(|net| regions.stages.owners.get(net))
                        .map(|owner| owner.0),
                );
            }
        }
        loops.extend((members.len() > 1).then_some(members));
    }
    loops
}

/// The nets that a loop's stages read: its own, and those from outside it.
fn inputs(regions: &Regions, members: &BTreeSet<usize>) -> (Vec<Net>, Vec<Net>) {
    let all: BTreeSet<Net> =
        members.iter().flat_map(|&stage| regions.stages.all[stage].inputs.iter().copied()).collect();
    all.into_iter()
        .partition(|net| regions.stages.owners.get(net).is_some_and(|owner| members.contains(&owner.0)))
}

/// Whether a loop comes to rest from these `levels`, with its stages switching one at a time.
fn settles(regions: &Regions, members: &BTreeSet<usize>, mut levels: HashMap<Net, bool>) -> bool {
    let (mut open, mut switches): (VecDeque<usize>, _) = (members.iter().copied().collect(), 0);
    while let Some(stage) = open
        .pop_front()
        .filter(|_| switches < RESTLESS * members.len())
        .map(|index| &regions.stages.all[index])
    {
        let combination =
            stage.inputs.iter().enumerate().map(|(at, net)| usize::from(levels[net]) << at).sum();
        for (node, net) in stage.nodes.iter().enumerate() {
            if let Some(level) = levels
                .get_mut(net)
                .filter(|level| stage.table.drive(node, combination).level() == Some(!**level))
            {
                (*level, switches) = (!*level, switches + 1);
                open.extend(regions.readers(*net).filter(|reader| members.contains(reader)));
            }
        }
    }
    switches < RESTLESS * members.len()
}

/// Whether some steady inputs leave a loop with no state to rest in, as a ring's enable does.
fn can_oscillate(regions: &Regions, members: &BTreeSet<usize>) -> bool {
    let ((own, outer), mut random) = (inputs(regions, members), fastrand::Rng::with_seed(1));
    (0..TRIALS).any(|_| {
        // Nets that inverters make from one signal follow that signal.
        let mut origins = HashMap::new();
        let level = |&net: &Net| {
            let (origin, is_odd) = regions.stages.origin(net);
            (net, *origins.entry(origin).or_insert_with(|| random.bool()) != is_odd)
        };
        let levels = outer.iter().map(level).chain(own.iter().map(|&net| (net, false))).collect();
        !settles(regions, members, levels)
    })
}

/// The stages of the loops that made more edges in the original's run than they were given, and of the loops of plain
/// gates that could. `edges` counts a net's edges in that run.
pub fn oscillators(regions: &Regions, edges: impl Fn(Net) -> usize) -> Vec<usize> {
    let did_oscillate = |members: &BTreeSet<usize>| {
        let (own, outer) = inputs(regions, members);
        // A latch makes no more edges than it is given, but for one as it starts.
        own.into_iter().map(&edges).max().unwrap_or(0) > 2 + outer.into_iter().map(&edges).sum::<usize>()
    };
    // A loop through a latch is closed only at some levels of its clocks, which may never come together.
    let is_plain = |index: usize| {
        let stage = &regions.stages.all[index];
        let floats = |node: usize| {
            (0..1 << stage.inputs.len()).any(|own| stage.table.drive(node, own) == Drive::Floating)
        };
        !regions.outputs(stage).into_iter().any(floats)
    };
    let seen = loops(regions, |_| true).into_iter().filter(did_oscillate);
    let possible = loops(regions, is_plain).into_iter().filter(|members| can_oscillate(regions, members));
    seen.chain(possible).flatten().collect()
}
