//! The words of `--pins`: what each pin is for while the block is measured.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::common::units::{engineering, literal, parse_quantity};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Role {
    InPlus,
    InMinus,
    In,
    Out,
    CurrentIn,
    CurrentOut,
    Phi1,
    Phi2,
    /// The two pins of a source.
    Plus,
    Minus,
    /// Held at this voltage.
    Volts(f64),
    /// This current flows into it.
    Amperes(f64),
    Open,
}

const WORDS: [(&str, Role, &str); 11] = [
    ("in+", Role::InPlus, "non-inverting input"),
    ("in-", Role::InMinus, "inverting input"),
    ("in", Role::In, "input"),
    ("out", Role::Out, "output"),
    ("iin", Role::CurrentIn, "current input"),
    ("iout", Role::CurrentOut, "current output"),
    ("phi1", Role::Phi1, "sampling clock"),
    ("phi2", Role::Phi2, "holding clock"),
    ("plus", Role::Plus, "output"),
    ("minus", Role::Minus, "its return"),
    ("nc", Role::Open, "not connected"),
];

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
            _ => WORDS.iter().filter(|entry| entry.1 == self).map(|entry| entry.2).collect(),
        }
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        if let Some(entry) = WORDS.iter().find(|entry| entry.0.eq_ignore_ascii_case(word.trim())) {
            return Ok(entry.1);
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
            _ => WORDS.iter().filter(|entry| entry.1 == *self).try_for_each(|entry| f.write_str(entry.0)),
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
