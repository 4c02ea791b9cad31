//! What the rest of a deck asks of its circuit, and so what its expansion must leave as it is.

use std::collections::HashSet;

/// All names are in lower case.
#[derive(Debug, Clone, Default)]
pub struct Demands {
    /// Every word that may name a net or a device.
    pub named: HashSet<String>,
    /// How names open and end that a command completes with a variable.
    pub patterns: Vec<[String; 2]>,
    /// The parameters, devices and models that commands change.
    pub altered: HashSet<String>,
    /// The instances, by path or by their own names, and the subcircuits that must stay as they are.
    pub kept: HashSet<String>,
    /// Whether every top-level element must stay as it is.
    pub keeps_top_level: bool,
}

impl Demands {
    /// Whether a command or a card may name this net or device.
    pub(super) fn names(&self, name: &str) -> bool {
        // After a prefix, what follows the variable may be arithmetic.
        let fits = |[head, tail]: &[String; 2]| {
            if head.is_empty() { name.ends_with(tail) } else { name.starts_with(head) }
        };
        self.named.contains(name) || self.patterns.iter().any(fits)
    }
}
