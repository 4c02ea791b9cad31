//! The words of `--pins`: what each pin is for while the block is measured.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use strum::{AsRefStr, EnumIter, EnumMessage, IntoEnumIterator};

use crate::common::units::{engineering, literal, parse_quantity, round_to};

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
    #[strum(serialize = "out+", message = "non-inverting output")]
    OutPlus,
    #[strum(serialize = "out-", message = "inverting output")]
    OutMinus,
    #[strum(serialize = "fb", message = "feedback input")]
    Feedback,
    /// A stage's input, and its range in volts.
    #[strum(serialize = "in=LO:HI")]
    Ranged(f64, f64),
    /// These three are inputs that rest at a voltage.
    #[strum(serialize = "vin=VOLTS")]
    Line(f64),
    #[strum(serialize = "en=VOLTS")]
    Enable(f64),
    #[strum(serialize = "vcm=VOLTS")]
    CommonMode(f64),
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
    /// A linear network's ports, and the pin that they share.
    #[strum(serialize = "port", message = "port")]
    Port,
    #[strum(serialize = "reference", message = "return of every port")]
    Reference,
    /// Any pin of a measured device.
    #[strum(serialize = "terminal", message = "terminal")]
    Terminal,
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

    pub fn is_output(self) -> bool {
        matches!(self, Self::Out | Self::OutPlus | Self::OutMinus | Self::CurrentOut | Self::Plus)
    }

    /// Whether it is that role, at whatever voltage.
    pub fn is_like(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }

    /// The voltage that it is held at, or rests at.
    pub fn volts(self) -> Option<f64> {
        match self {
            Self::Volts(volts) | Self::Line(volts) | Self::Enable(volts) | Self::CommonMode(volts) => {
                Some(volts)
            }
            _ => None,
        }
    }

    /// The same on a supply that is `factor` times as high.
    pub fn scaled(mut self, factor: f64) -> Self {
        let scale = |volts: &mut f64| *volts = round_to(factor * *volts, 9);
        match &mut self {
            Self::Volts(volts) | Self::Line(volts) | Self::Enable(volts) | Self::CommonMode(volts) => {
                scale(volts)
            }
            Self::Ranged(low, high) => [low, high].into_iter().for_each(scale),
            _ => {}
        }
        self
    }

    /// That of a word such as `vin=5`.
    fn with_value(name: &str, value: &str) -> Result<Self, String> {
        let volts = |text: &str| match parse_quantity(text) {
            Some((volts, "" | "V" | "v")) => Ok(volts),
            _ => Err(format!("`{text}` in `{name}={value}` is not a voltage")),
        };
        match (name.trim().to_lowercase().as_str(), value.split_once(':')) {
            ("vin", _) => volts(value).map(Self::Line),
            ("en", _) => volts(value).map(Self::Enable),
            ("vcm", _) => volts(value).map(Self::CommonMode),
            ("in", Some((low, high))) => match (volts(low)?, volts(high)?) {
                (low, high) if high - low > 1e-6 * low.abs().max(1e-3) => Ok(Self::Ranged(low, high)),
                _ => Err(format!("in `in={value}`, the first voltage must be well below the second")),
            },
            _ => Err(format!("`{name}={value}` is none of vin=VOLTS, en=VOLTS, vcm=VOLTS and in=LO:HI")),
        }
    }

    pub fn description(self) -> String {
        match self {
            Self::Volts(volts) => format!("held at {}", engineering(volts, "V")),
            Self::Amperes(amperes) => format!("fed {}", engineering(amperes, "A")),
            Self::Ranged(low, high) => {
                format!("input, {} to {}", engineering(low, "V"), engineering(high, "V"))
            }
            Self::Line(volts) => format!("line input, at {}", engineering(volts, "V")),
            Self::Enable(volts) => format!("enable, on at {}", engineering(volts, "V")),
            Self::CommonMode(volts) => format!("output common mode, at {}", engineering(volts, "V")),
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
        if let Some((name, value)) = word.split_once('=') {
            return Self::with_value(name, value);
        }
        match parse_quantity(word) {
            None if ["vin", "en", "vcm"].contains(&word.trim()) => {
                Err(format!("`{word}` needs its voltage, as in {word}=5"))
            }
            Some((volts, "" | "V" | "v")) => Ok(Self::Volts(volts)),
            Some((amperes, "A" | "a")) => Ok(Self::Amperes(amperes)),
            _ => Err(format!(
                "`{word}` is not a role (in+, in-, in, in=LO:HI, out, out+, out-, vin=VOLTS, en=VOLTS, fb, vcm=VOLTS, iin, iout, phi1, phi2, nc), a voltage such as -2.5, or a current such as 5uA"
            )),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Volts(volts) => f.write_str(&literal(volts)),
            Self::Amperes(amperes) => write!(f, "{}A", literal(amperes)),
            Self::Ranged(low, high) => write!(f, "in={}:{}", literal(low), literal(high)),
            Self::Line(volts) => write!(f, "vin={}", literal(volts)),
            Self::Enable(volts) => write!(f, "en={}", literal(volts)),
            Self::CommonMode(volts) => write!(f, "vcm={}", literal(volts)),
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
