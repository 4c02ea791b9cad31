//! One placing of a subcircuit, at any depth of a deck.

use std::collections::BTreeMap;

use super::tree::Address;

#[derive(Debug, Clone)]
pub struct Instance {
    /// As ngspice names it: `x2.x1`.
    pub path: String,
    /// The instance that holds it.
    pub parent: Option<usize>,
    pub subckt: String,
    /// Those on its card; none where one has no value here.
    pub parameters: BTreeMap<String, Option<f64>>,
    /// About how many transistors would take as long to simulate.
    pub size: usize,
    pub(super) card: Address,
    /// Its definition's card, and its scope.
    pub(super) header: Address,
    pub(super) body: usize,
}

impl Instance {
    /// The name on its own card.
    pub fn name(&self) -> &str {
        let above = self.path.rfind('.').filter(|_| self.parent.is_some());
        &self.path[above.map_or(0, |at| at + 1)..]
    }

    /// How many of it stand in parallel.
    pub fn copies(&self) -> f64 {
        self.parameters.get("m").copied().flatten().unwrap_or(1.0)
    }

    /// The parameters that make it another circuit.
    pub fn settings(&self) -> impl Iterator<Item = (&String, &Option<f64>)> {
        self.parameters.iter().filter(|found| found.0 != "m")
    }

    /// Whether the two are one circuit.
    pub fn is_like(&self, other: &Self) -> bool {
        self.body == other.body && self.settings().eq(other.settings())
    }
}
