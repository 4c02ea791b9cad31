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
    /// Whether it takes any number of `in` pins.
    pub has_further_inputs: bool,
    pub needs_supply: bool,
    /// Whether its model keeps a [`crate::bench::Setup`].
    pub has_setup: bool,
    /// Whether its inputs are functions of time, and not mere points.
    pub has_time: bool,
    /// Whether a compile's summary opens with how it was fitted.
    pub tells_method: bool,
    pub proof: Proof,
}

/// What its error is measured against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    Benches,
    RecordedCycle,
    HeldBackRows,
}

impl Facts {
    /// Those of a block on a supply, for a kind to change.
    pub const fn usual(word: &'static str, noun: &'static str, roles: &'static [&'static [Role]]) -> Self {
        Self {
            word,
            noun,
            title: None,
            roles,
            has_further_inputs: false,
            needs_supply: true,
            has_setup: false,
            has_time: true,
            tells_method: false,
            proof: Proof::Benches,
        }
    }

    /// Whether these are just its signal pins, beside any that are held or left open.
    pub fn suits(&self, roles: &[Role]) -> bool {
        let inputs = roles.iter().filter(|&&role| role == Role::In).count();
        let further_inputs = if self.has_further_inputs { inputs.saturating_sub(1) } else { 0 };
        roles.iter().filter(|role| role.is_signal()).count() == self.roles.len() + further_inputs
            && self.roles.iter().all(|choice| choice.iter().any(|role| roles.contains(role)))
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
