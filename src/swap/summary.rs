//! What became of each step and each block of a deck.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;

use super::blocks::Blocks;
use super::choice::{Choice, Fate};
use super::triage::{Family, LEAST_SHARE, Triage};
use crate::circuit::Flat;
use crate::common::units::round_to;
use crate::model::Grade;
use crate::reduce::{Pass, Reduction};

/// One way to make the deck faster.
#[derive(Serialize)]
pub struct Step {
    pub name: String,
    /// How many times as fast it makes the deck: measured for an option of the solver, and otherwise estimated.
    pub gain: Option<f64>,
    /// What it did, or why it did not.
    pub outcome: String,
    /// Each change that was made, with its subject first.
    pub changes: Vec<String>,
}

/// Instances of one subcircuit with one fate.
#[derive(Serialize)]
pub struct Row {
    pub subckt: String,
    pub instances: Vec<String>,
    /// Of the original's time, in per cent, going by its devices.
    pub share: f64,
    pub model: Option<Stand>,
    /// Why they got no model.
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

/// `reduction` is none if the deck is left as it is, and `choice` if it was not run.
pub fn steps(
    triage: &Triage,
    original: &Flat,
    reduction: Option<&Reduction>,
    choice: Option<&Choice>,
) -> Vec<Step> {
    let step = |name: String, gain: Option<f64>, outcome: String| Step {
        name,
        gain: gain.map(|gain| round_to(gain, 2)),
        outcome,
        changes: Vec::new(),
    };
    let mut steps = Vec::new();
    if let Some(reduced) = reduction.map(|own| &own.flat).filter(|_| triage.saves_cards) {
        let count = Flat::models_of(&reduced.devices).len();
        steps.push(step(
            "model cards".to_owned(),
            None,
            format!(
                "{count} shared cards are read, and not the original's {:.1} MB",
                original.model_bytes as f64 / 1e6
            ),
        ));
    }
    for &pass in <Pass as strum::VariantArray>::VARIANTS {
        let own = reduction.iter().flat_map(|own| &own.changes).filter(|change| change.pass == pass);
        let changes: Vec<_> = own.map(|change| format!("{} {}", change.subject, change.text)).collect();
        let (offered, reason) = (
            triage.offers.get(&pass),
            choice.and_then(|choice| choice.blamed.get(&pass)).or(triage.declined.get(&pass)),
        );
        let outcome = match (changes.len(), reason) {
            (0, Some(reason)) => format!("not taken: {reason}"),
            (0, None) if offered.is_some() && reduction.is_none() => {
                "not taken: the deck as a whole would gain too little".to_owned()
            }
            (0, None) => "nothing to change".to_owned(),
            (1, None) => "1 change".to_owned(),
            (count, None) => format!("{count} changes"),
            (count, Some(reason)) => format!("{count} changes; others not taken: {reason}"),
        };
        let gain = reduction.and_then(|own| own.costs.get(&pass)).map(|[before, after]| before / after);
        steps.push(Step { changes, ..step(pass.to_string(), gain, outcome) });
    }
    for (option, fate) in choice.iter().flat_map(|choice| &choice.options) {
        let (gain, outcome) = match fate {
            Fate::Kept(gain) => (*gain, "set as an option".to_owned()),
            Fate::HardlyFaster => (None, "not taken: with it, the deck is hardly faster".to_owned()),
            Fate::Refused(complaint) => (None, format!("not taken: with it, {complaint}")),
        };
        steps.push(step(option.to_string(), gain, outcome));
    }
    steps
}

/// The top-level nets of the `original` that no device of the `fast` circuit is on.
pub fn lost_nets(original: &Flat, fast: &Flat) -> Vec<String> {
    fn top_level(flat: &Flat) -> BTreeSet<&str> {
        let nets = flat.devices.iter().flat_map(|device| &device.nets);
        nets.map(|&net| flat.name(net)).filter(|name| !name.contains('.')).collect()
    }
    top_level(original).difference(&top_level(fast)).map(|&name| name.to_owned()).collect()
}

/// The largest share first. `names` has the name of each group's model.
pub fn rows(families: &[Family], blocks: Option<&Blocks>, names: &BTreeMap<usize, String>) -> Vec<Row> {
    let indices: HashMap<&str, usize> = blocks
        .iter()
        .flat_map(|blocks| blocks.deck.instances.iter().map(|instance| instance.path.as_str()).zip(0..))
        .collect();
    let placed = || blocks.iter().flat_map(|blocks| blocks.placed.keys().map(move |&index| (blocks, index)));
    let holders: BTreeSet<usize> =
        placed().flat_map(|(blocks, index)| blocks.deck.lineage(index).skip(1)).collect();
    let mut rows = Vec::new();
    for family in families.iter().filter(|family| family.share >= LEAST_SHARE) {
        let mut fates: BTreeMap<std::result::Result<usize, &str>, Vec<String>> = BTreeMap::new();
        for path in &family.paths {
            let fate = match blocks.zip(indices.get(path.as_str())) {
                // An instance that holds a model, or lies within one, has no row.
                Some((blocks, index))
                    if holders.contains(index)
                        || blocks
                            .deck
                            .lineage(*index)
                            .skip(1)
                            .any(|above| blocks.placed.contains_key(&above)) =>
                {
                    continue;
                }
                Some((blocks, index)) if family.left.is_none() => {
                    let reason =
                        blocks.survey.left.get(index).map_or("it is made of other blocks", String::as_str);
                    blocks.placed.get(index).copied().ok_or(reason)
                }
                _ => Err(family.left.as_deref().unwrap_or("the deck could not be checked")),
            };
            fates.entry(fate).or_default().push(path.clone());
        }
        rows.extend(fates.into_iter().map(|(fate, instances)| Row {
            subckt: family.subckt.clone(),
            share: round_to(100.0 * family.share * instances.len() as f64 / family.paths.len() as f64, 3),
            instances,
            model: fate.ok().zip(blocks).map(|(group, blocks)| stand(blocks, group, &names[&group])),
            left: fate.err().map(str::to_owned),
        }));
    }
    rows.sort_by(|a, b| b.share.total_cmp(&a.share));
    rows
}

fn stand(blocks: &Blocks, group: usize, name: &str) -> Stand {
    let made = &blocks.models[&group];
    let (verdict, reason) = made.model.evidence.verdict(made.model.kind);
    let left_out = made.model.origin.lean.iter().flat_map(|lean| &lean.left_out);
    Stand {
        name: name.to_owned(),
        kind: made.model.kind.word,
        flags: blocks.survey.groups[group].conditions.flags(),
        verdict,
        reason,
        speed_up: made.speed_up.map(|ratio| round_to(ratio, 2)),
        not_modelled: left_out.chain(&made.model.not_modelled).cloned().collect(),
    }
}
