//! The words of `--pins`: what each pin is for while the block is measured.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use strum::{AsRefStr, EnumIter, EnumMessage, IntoEnumIterator};

use crate::common::units::{engineering, literal, parse_quantity};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, AsRefStr, EnumIter, EnumMessage)]
#[serde(try_from = "String", into = "String")]
pub enum Role {
    #[strum(serialize = "in+", message = "non-inverting input")]
    InPlus,
    #[strum(serialize = "in-", message = "inverting input")]
    InMinus,
    #[strum(serialize = "in", message = "input")]
    In,
    #[strum(serialize = "out", message = "output")]
    Out,
    #[strum(serialize = "iin", message = "current input")]
    CurrentIn,
    #[strum(serialize = "iout", message = "current output")]
    CurrentOut,
    #[strum(serialize = "phi1", message = "sampling clock")]
    Phi1,
    #[strum(serialize = "phi2", message = "holding clock")]
    Phi2,
    /// The two pins of a source.
    #[strum(serialize = "plus", message = "output")]
    Plus,
    #[strum(serialize = "minus", message = "its return")]
    Minus,
    /// Held at this voltage.
    Volts(f64),
    /// This current flows into it.
    Amperes(f64),
    #[strum(serialize = "nc", message = "not connected")]
    Open,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pin {
    /// As the netlist spells it.
    pub name: String,
    pub role: Role,
    /// A `.global` node that the subcircuit uses, and not one of its own pins.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub global: bool,
}

impl Pin {
    pub fn new((name, role): (&str, Role)) -> Self {
        Self { name: name.to_owned(), role, global: false }
    }
}

impl Role {
    pub fn is_signal(self) -> bool {
        !matches!(self, Self::Volts(_) | Self::Amperes(_) | Self::Open)
    }

    pub fn description(self) -> String {
        match self {
            Self::Volts(volts) => format!("held at {}", engineering(volts, "V")),
            Self::Amperes(amperes) => format!("fed {}", engineering(amperes, "A")),
            _ => self.get_message().unwrap_or_default().to_owned(),
        }
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let is_named =
            |role: &Self| role.get_message().is_some() && role.as_ref().eq_ignore_ascii_case(word.trim());
        if let Some(role) = Self::iter().find(is_named) {
            return Ok(role);
        }
        match parse_quantity(word) {
            Some((volts, "" | "V" | "v")) => Ok(Self::Volts(volts)),
            Some((amperes, "A" | "a")) => Ok(Self::Amperes(amperes)),
            _ => Err(format!(
                "`{word}` is not a role (in+, in-, in, out, iin, iout, phi1, phi2, nc), a voltage such as -2.5, or a current such as 5uA"
            )),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Volts(volts) => f.write_str(&literal(volts)),
            Self::Amperes(amperes) => write!(f, "{}A", literal(amperes)),
            _ => f.write_str(self.as_ref()),
        }
    }
}

impl TryFrom<String> for Role {
    type Error = String;

    fn try_from(word: String) -> Result<Self, String> {
        word.parse()
    }
}

impl From<Role> for String {
    fn from(role: Role) -> Self {
        role.to_string()
    }
}
