//! What a model stands for. Each kind's folder gives its facts, and the registry reads its word back.

use std::ops::Deref;

use serde::{Serialize, Serializer};

use crate::bench::Role;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Kind(pub &'static Facts);

#[derive(Debug, PartialEq)]
pub struct Facts {
    /// In `--as` and in model files, so it never changes.
    pub word: &'static str,
    /// As in "an op amp".
    pub noun: &'static str,
    /// What its model is called, where that is not a "behavioural model of" the noun.
    pub title: Option<&'static str>,
    /// For each signal pin that it must have, the roles that the pin may take.
    pub roles: &'static [&'static [Role]],
    /// The roles that one more pin may take, and those that any number more may.
    pub optional: &'static [Role],
    pub repeated: &'static [Role],
    /// The kind-specific flags that this kind accepts.
    pub flags: &'static [&'static str],
    /// Whether its behaviour tells it from another kind with the same pins.
    pub shows_itself: bool,
    /// Whether a larger circuit that is mostly made of these is better left whole, with a model for each of them.
    pub is_building_block: bool,
    pub needs_supply: bool,
    /// Whether its model can follow a range of supplies or of temperatures.
    pub follows_ranges: bool,
    /// Whether its model keeps a [`crate::bench::Setup`].
    pub has_setup: bool,
    /// Whether its inputs are functions of time, and not mere points.
    pub has_time: bool,
    /// Whether a compile's summary opens with how it was fitted.
    pub tells_method: bool,
    /// Whether it is fitted to recorded data, and not to a circuit.
    pub is_from_records: bool,
    pub proof: Proof,
    /// The lists that say what each part of its model stands for, for the comments of an emitted file.
    pub parts: &'static [&'static str],
}

/// What its error is measured against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    Benches,
    RecordedCycle,
    HeldBackRows,
    HeldBackFrequencies,
    HeldBackPoints,
}

impl Facts {
    /// Those of a block on a supply, for a kind to change.
    pub const fn usual(word: &'static str, noun: &'static str, roles: &'static [&'static [Role]]) -> Self {
        Self {
            word,
            noun,
            title: None,
            roles,
            optional: &[],
            repeated: &[],
            flags: &[],
            shows_itself: false,
            is_building_block: false,
            needs_supply: true,
            follows_ranges: false,
            has_setup: false,
            has_time: true,
            tells_method: false,
            is_from_records: false,
            proof: Proof::Benches,
            parts: &[],
        }
    }

    /// Whether these are just its signal pins, beside any that are held or left open.
    pub fn suits(&self, roles: &[Role]) -> bool {
        let mut left: Vec<Role> = roles.iter().copied().filter(|role| role.is_signal()).collect();
        let is_among = |choice: &[Role], role: &Role| choice.iter().any(|other| other.is_like(*role));
        let mut take = |choice: &[Role]| left.extract_if(.., |role| is_among(choice, role)).next().is_some();
        let has_all = self.roles.iter().all(|choice| take(choice));
        self.optional.chunks(1).for_each(|choice| _ = take(choice));
        has_all && left.iter().all(|role| is_among(self.repeated, role))
    }
}

impl Deref for Kind {
    type Target = Facts;

    fn deref(&self) -> &Facts {
        self.0
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.word)
    }
}
