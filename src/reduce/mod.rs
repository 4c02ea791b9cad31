//! Named passes that make a circuit cheaper to simulate and keep its topology.
//!
//! A pass offers changes, each about one subject: a net, a device or a model. The caller chooses which are made, so
//! any one can be taken back by reducing again without it.

mod activity;
pub mod cost;
mod dummies;
mod formulas;
mod inner_nodes;
mod logic;
mod meshes;
mod mosfet;
mod parallel;
#[cfg(test)]
mod tests;
mod transistors;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use activity::{Activities, Activity, switching};
pub use logic::{BETWEEN_LEVELS, Delays, Gates, TOO_FAST, TimedGate, exercise};
pub use transistors::{Element, Fits, MODULE, Placed, Portable, Survey, free_nets};

use crate::bench::Lab;
use crate::circuit::{Flat, Net};
use crate::common::error::Result;

/// The passes, in the order that they run.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
pub enum Pass {
    #[strum(serialize = "resistor formulas")]
    Formulas,
    #[strum(serialize = "RC meshes")]
    Meshes,
    #[strum(serialize = "parallel devices")]
    Parallel,
    #[strum(serialize = "logic")]
    Logic,
    #[strum(serialize = "dummies")]
    Dummies,
    #[strum(serialize = "inner nodes")]
    InnerNodes,
    #[strum(serialize = "fitted transistors")]
    Transistors,
}

/// What a change takes for granted. Each kind takes more than the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Assumption {
    /// The equations stay the same.
    Nothing,
    /// Signals are slow beside [`Conditions::quick`]. It follows any supply and temperature.
    Speed,
    /// The supplies and the temperature stay as they are.
    Bias,
    /// Only the checked signals matter, since it models what a part does and not what it is.
    Behaviour,
}

impl Pass {
    pub fn assumption(self) -> Assumption {
        match self {
            Self::Parallel => Assumption::Nothing,
            Self::Meshes | Self::InnerNodes => Assumption::Speed,
            Self::Formulas | Self::Dummies => Assumption::Bias,
            Self::Logic | Self::Transistors => Assumption::Behaviour,
        }
    }
}

/// How a circuit is used.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Conditions {
    /// The error that is allowed, as a share.
    pub limit: f64,
    /// A time constant that is too short to matter, in seconds.
    pub quick: f64,
    /// The longest step that the deck's transients may take, in seconds; zero without a transient.
    pub step: f64,
    pub celsius: f64,
    /// The lowest and the highest supply.
    pub rails: (f64, f64),
    /// Whether the circuit is a subcircuit for other decks, whose supplies are pins.
    pub is_subcircuit: bool,
    /// Of the nets that [`Reduction::watched`] asked for. Without it, a reduction is only an estimate of what might go.
    pub activity: Option<Activities>,
    /// Without these, fitted transistors are only an estimate too.
    pub fits: Option<Fits>,
}

/// A condition that a changed circuit must be stopped outside of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reliance {
    /// The millivolts from one net to another are about what they were.
    Bias([Net; 2], i64),
    /// Every analysis is a transient.
    Transients,
    /// No source drives logic faster than its events can follow, which would raise the net [`TOO_FAST`].
    Pace,
    /// No source holds logic between its levels, which would raise the net [`BETWEEN_LEVELS`].
    Levels,
    /// A rail of logic is at about these millivolts, where its rails are these millivolts apart.
    Rail(Net, [i64; 2]),
    /// Each transient starts from an operating point.
    OperatingPoint,
    Temperature,
    /// No supply is much higher than it was.
    SupplyCeiling,
}

#[derive(Debug, Clone)]
pub struct Change {
    pub pass: Pass,
    pub subject: String,
    /// How likely it is to cause an error, beside the other changes of its pass.
    pub risk: f64,
    /// What was done, as a sentence without its subject.
    pub text: String,
}

/// The changes to make: for each pass that runs, all of them or those with these subjects.
pub type Selection = BTreeMap<Pass, Option<BTreeSet<String>>>;

pub type Watched = BTreeMap<Net, Option<(f64, f64)>>;

pub struct Reduction {
    pub flat: Flat,
    pub changes: Vec<Change>,
    pub reliances: BTreeSet<Reliance>,
    /// The nets whose activity the passes want to know; a logic signal with the rails that it should swing between.
    pub watched: Watched,
    /// The logic that runs as events.
    pub gates: Gates,
    /// The estimated cost before each pass that changed anything, and after it.
    pub costs: BTreeMap<Pass, [f64; 2]>,
}

/// What a pass works on.
struct Work<'a> {
    flat: &'a mut Flat,
    conditions: &'a Conditions,
    pass: Pass,
    subjects: Option<&'a BTreeSet<String>>,
    changes: &'a mut Vec<Change>,
    reliances: &'a mut BTreeSet<Reliance>,
    watched: &'a mut Watched,
    gates: &'a mut Gates,
}

impl Work<'_> {
    fn may_change(&self, subject: &str) -> bool {
        self.subjects.is_none_or(|subjects| subjects.contains(subject))
    }

    fn log(&mut self, subject: &str, risk: f64, text: String) {
        self.changes.push(Change { pass: self.pass, subject: subject.to_owned(), risk, text });
    }

    /// Drops the devices at these indices.
    fn remove(&mut self, indices: impl IntoIterator<Item = usize>) {
        let mut is_gone = vec![false; self.flat.devices.len()];
        indices.into_iter().for_each(|index| is_gone[index] = true);
        let mut is_gone = is_gone.into_iter();
        self.flat.devices.retain(|_| is_gone.next() == Some(false));
    }
}

/// `lab` runs the few small benches by which passes measure single devices.
pub fn reduce(
    mut flat: Flat,
    conditions: &Conditions,
    selection: &Selection,
    lab: &dyn Lab,
) -> Result<Reduction> {
    let (mut changes, mut reliances, mut costs) = (Vec::new(), BTreeSet::new(), BTreeMap::new());
    let (mut watched, mut gates) = Default::default();
    let mut before = cost::Breakdown::of(&flat).total();
    for (&pass, subjects) in selection {
        let count = changes.len();
        let work = &mut Work {
            flat: &mut flat,
            conditions,
            pass,
            subjects: subjects.as_ref(),
            changes: &mut changes,
            reliances: &mut reliances,
            watched: &mut watched,
            gates: &mut gates,
        };
        match pass {
            Pass::Formulas => formulas::run(work),
            Pass::Meshes => meshes::run(work),
            Pass::Parallel => parallel::run(work),
            Pass::Logic => logic::run(work, lab)?,
            Pass::Dummies => dummies::run(work, lab)?,
            Pass::InnerNodes => inner_nodes::run(work),
            Pass::Transistors => transistors::run(work),
        }
        if changes.len() > count {
            let after = cost::Breakdown::of(&flat).total();
            costs.insert(pass, [std::mem::replace(&mut before, after), after]);
        }
    }
    Ok(Reduction { flat, changes, reliances, watched, gates, costs })
}
