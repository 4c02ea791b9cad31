//! What became of each block of a deck.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::choice::Choice;
use crate::common::units::round_to;
use crate::model::Grade;
use crate::netlist::Deck;

/// Instances of one subcircuit with one fate.
#[derive(Serialize)]
pub struct Row {
    pub subckt: String,
    pub instances: Vec<String>,
    /// Of the original's time, in per cent, going by its count of devices.
    pub share: f64,
    pub model: Option<Stand>,
    /// Why they were left as transistors.
    pub left: Option<String>,
}

/// The model that stands in for them.
#[derive(Serialize)]
pub struct Stand {
    pub name: String,
    pub kind: &'static str,
    /// As `compile` takes them.
    pub flags: String,
    pub verdict: Grade,
    pub reason: String,
    pub speed_up: Option<f64>,
    pub not_modelled: Vec<String>,
}

/// The largest share first. `names` has each group's model's.
pub fn rows(deck: &Deck, choice: &Choice, names: &BTreeMap<usize, String>) -> Vec<Row> {
    let row = |instances: &[usize]| Row {
        subckt: deck.instances[instances[0]].subckt.clone(),
        instances: instances.iter().map(|&index| deck.instances[index].path.clone()).collect(),
        share: round_to(
            100.0 * instances.iter().map(|&index| deck.instances[index].size as f64).sum::<f64>()
                / deck.size as f64,
            3,
        ),
        model: None,
        left: None,
    };
    let swapped = names.iter().map(|(&at, name)| {
        let made = &choice.models[&at];
        let (verdict, reason) = made.model.evidence.verdict(made.model.kind);
        let left_out = made.model.origin.lean.iter().flat_map(|lean| &lean.left_out);
        let stand = Stand {
            name: name.clone(),
            kind: made.model.kind.word,
            flags: choice.survey.groups[at].conditions.flags(),
            verdict,
            reason,
            speed_up: made.speed_up.map(|ratio| round_to(ratio, 2)),
            not_modelled: left_out.chain(&made.model.not_modelled).cloned().collect(),
        };
        Row { model: Some(stand), ..row(&choice.instances_of(at)) }
    });
    // One that holds a model is not told of; nor is one within a block that is.
    let holders: BTreeSet<_> = choice.plan.keys().flat_map(|&index| deck.lineage(index)).collect();
    let is_told = |index: usize| {
        choice.plan.contains_key(&index)
            || choice.survey.left.contains_key(&index) && !holders.contains(&index)
    };
    let mut left: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (&index, reason) in &choice.survey.left {
        if is_told(index) && !deck.lineage(index).skip(1).any(is_told) {
            left.entry((&deck.instances[index].subckt, reason)).or_default().push(index);
        }
    }
    let left = left
        .into_iter()
        .map(|((_, reason), instances)| Row { left: Some(reason.clone()), ..row(&instances) });
    let mut rows: Vec<_> = swapped.chain(left).collect();
    rows.sort_by(|a, b| b.share.total_cmp(&a.share));
    rows
}
