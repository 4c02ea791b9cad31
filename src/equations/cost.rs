//! What equations cost ngspice in one Newton iteration, in units of one linear source.
//!
//! `scripts/bench elements` measures these, in a deck of a hundred instances.

use super::{Equations, Law, Probe, Sum, Term};

/// A node with the resistor that holds it, and a capacitor.
const NODE: f64 = 3.0;
const CAPACITOR: f64 = 3.0;
/// A table, and each doubling of its points. One that reads two nodes is evaluated once more for the second.
const TABLE: (f64, f64) = (11.0, 0.4);
const PRODUCT: f64 = 10.0;
/// For each argument.
const GAUSSIAN: f64 = 18.0;
/// For each number, input and operation of a formula.
const OPERATION: f64 = 3.0;
/// The pins' own nodes, and the parts around an instance.
const SURROUNDINGS: f64 = 15.0;

impl Sum {
    pub(super) fn cost(&self) -> f64 {
        let term = |term: &Term| match term {
            Term::Linear(..)
            | Term::Product(_, Probe::Parameter(_), _)
            | Term::Product(_, _, Probe::Parameter(_)) => 1.0,
            Term::Table(table, probe) => {
                let nodes = if matches!(probe, Probe::Across(_, Some(_))) { 2.0 } else { 1.0 };
                nodes * (TABLE.0 + TABLE.1 * (table.points().len() as f64).log2())
            }
            Term::Product(..) => PRODUCT,
            Term::Gaussian(_, axes) => GAUSSIAN * axes.len() as f64,
            Term::Formula(_, formula) => OPERATION * formula.size() as f64,
        };
        f64::from(self.constant != 0.0) + self.terms.iter().map(term).sum::<f64>()
    }
}

impl Equations {
    pub fn cost(&self) -> f64 {
        let signals = (self.signals.iter())
            .map(|signal| NODE + signal.time_constant.map_or(0.0, |_| CAPACITOR) + signal.sum.cost());
        let branches = self.branches.iter().map(|branch| match &branch.law {
            Law::Current(sum) => sum.cost(),
            Law::Farads(_) => CAPACITOR,
            Law::Ohms(_) | Law::Generator { .. } => 1.0,
            Law::Charge(..) => CAPACITOR + 3.0 * NODE,
        });
        SURROUNDINGS + signals.chain(branches).sum::<f64>()
    }
}
