//! Seeded values for the circuits that a model is tried in.

use fastrand::Rng;
use sha2::{Digest, Sha256};

use crate::common::units::round_to;

/// The values of one random circuit.
pub struct Draw(Rng);

/// A textbook circuit by its name, and what draws one for a block `B`; nothing where it does not suit the block.
pub type Family<B, T> = (&'static str, fn(&B, &mut Draw) -> Option<T>);

/// One circuit of each family. The same seed and label give the same ones.
pub struct Draws {
    pub seed: u64,
    pub label: String,
}

impl Draws {
    /// Of those families that suit the block.
    pub fn of<B, T>(&self, block: &B, families: &[Family<B, T>]) -> Vec<T> {
        let draw = |(name, family): &Family<B, T>| {
            family(block, &mut Draw::new(self.seed, &format!("{} {name}", self.label)))
        };
        families.iter().filter_map(draw).collect()
    }
}

impl Draw {
    /// Draws that differ in the seed or in the label have nothing in common.
    pub fn new(seed: u64, label: &str) -> Self {
        let digest = Sha256::digest(format!("{seed} {label}"));
        Self(Rng::with_seed(digest.iter().take(8).fold(0, |word, &byte| word << 8 | u64::from(byte))))
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.f64()
    }

    /// Evenly on a logarithmic scale, with the three digits of a component's value.
    pub fn ratio(&mut self, low: f64, high: f64) -> f64 {
        round_to(low * (high / low).powf(self.0.f64()), 3)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.f64() < probability
    }

    /// Below `count`.
    pub fn index(&mut self, count: usize) -> usize {
        (self.between(0.0, count as f64) as usize).min(count - 1)
    }

    pub fn pick<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[self.index(all.len())]
    }

    /// 1 or -1.
    pub fn sign(&mut self) -> f64 {
        if self.0.bool() { 1.0 } else { -1.0 }
    }

    /// The card that chooses an integration method.
    pub fn method(&mut self) -> &'static str {
        if self.chance(0.6) { ".options method=trap\n" } else { ".options method=gear\n" }
    }
}
