//! Whose netlist it is.

use serde::{Deserialize, Serialize};

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum InputDialect {
    Ngspice,
    Ltspice,
    Pspice,
    Hspice,
    Spectre,
    Xyce,
}

#[derive(Debug, Clone)]
pub struct Finding {
    /// The likeliest first; never empty.
    pub candidates: Vec<InputDialect>,
    /// What shows it, as in "line 3"; none where nothing does.
    pub evidence: Option<String>,
}
