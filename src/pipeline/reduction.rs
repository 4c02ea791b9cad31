//! The ways in which a kind's models can be made faster.

use super::Fit;
use crate::solve::Node;
use crate::solve::table::Table;

/// A coarser table lacks the corners at which its slope changes by less than this share.
const SLIGHT_BEND: f64 = 0.3;

/// Something that a model can do without.
#[derive(Debug, Clone, Copy)]
pub struct Reduction {
    /// What is left out, in the header's words.
    pub name: &'static str,
    /// For one that narrows what the model stands for, and so needs `--lean`: the benches and
    /// figures that test just that. Any other is taken wherever no error shows it.
    pub excuses: Option<&'static [&'static str]>,
    /// Whether it leaves a model that cannot follow its supply.
    pub fixes_supply: bool,
}

impl Reduction {
    pub const fn unnoticed(name: &'static str) -> Self {
        Self { name, excuses: None, fixes_supply: false }
    }

    pub const fn lean(name: &'static str, excuses: &'static [&'static str]) -> Self {
        Self { name, excuses: Some(excuses), fixes_supply: false }
    }

    pub const fn on_one_supply(self) -> Self {
        Self { fixes_supply: true, ..self }
    }
}

/// A model that is made faster, one reduction at a time.
pub trait Slimmer {
    /// In the order in which they are tried.
    fn reductions(&self) -> Vec<Reduction>;

    /// The model so far with this one too. None if it cannot be made, or if it takes a training
    /// run's error beyond `allowed` per cent.
    fn with(&mut self, reduction: usize, allowed: f64) -> Option<Fit>;

    /// Go on from the last that was tried.
    fn keep(&mut self);
}

/// A reduction, and the constant that it makes of a signal of each name.
pub type Hold = (Reduction, fn(&str) -> Option<f64>);

/// Reductions that need no new fit: signals that are held still, and then coarser tables.
pub struct Holds {
    holds: &'static [Hold],
    kept: Fit,
    tried: Fit,
}

impl Holds {
    pub fn new(fit: &Fit, holds: &'static [Hold]) -> Self {
        Self { holds, kept: fit.clone(), tried: fit.clone() }
    }
}

impl Slimmer for Holds {
    fn reductions(&self) -> Vec<Reduction> {
        self.holds.iter().map(|hold| hold.0).chain([FINE_TABLES]).collect()
    }

    fn with(&mut self, reduction: usize, _: f64) -> Option<Fit> {
        self.tried = self.kept.clone();
        match self.holds.get(reduction) {
            Some(hold) => self.tried.network.hold(hold.1),
            None => coarsen(&mut self.tried),
        }
        Some(self.tried.clone())
    }

    fn keep(&mut self) {
        self.kept = self.tried.clone();
    }
}

pub const FINE_TABLES: Reduction = Reduction::lean("the finer points of its curves", &[]);

/// Each table keeps its end segments, which go on for ever, and the one about its resting point.
pub fn coarsen(fit: &mut Fit) {
    for (_, node) in &mut fit.network.signals {
        let Node::Map { table, .. } = node else { continue };
        let mut k = 2;
        while k + 2 < table.points().len() {
            let is_slight = (table.slope(k) - table.slope(k - 1)).abs() < SLIGHT_BEND * table.slope(k).abs();
            if is_slight && ![k - 1, k].contains(&table.segment(0.0)) {
                *table = Table::new([&table.points()[..k], &table.points()[k + 1..]].concat());
            }
            k += 1;
        }
    }
}
