//! The saved model: what it stands for, its fitted body, and its measured error.
//!
//! docs/model-format.md describes the file. Released files must open in every later version, so
//! a new field has a default, and any other change is a migration.

mod evidence;
mod json;
mod kind;
mod migration;
mod verdict;

use std::path::Path;

use serde::{Deserialize, Serialize};

pub use evidence::{CheckResult, Condition, Evidence, FigurePair, Score, Search, Spread};
pub use kind::{Facts, Kind, Proof};
pub use verdict::{BROKEN, FAIR, GOOD, Grade};

use crate::bench::{Pin, Role, Setup};
use crate::common::error::{Error, Result};
use crate::common::units::{engineering, literal, round_to};
use crate::methods::periodic::Periodic;
use crate::methods::rational::Linear;
use crate::methods::state_space::System;
use crate::netlist::{InputDialect, Randomness, Severity};
use crate::solve::table::Table;
use crate::solve::{Network, Node};

pub const FORMAT: u64 = 1 + migration::MIGRATIONS.len() as u64;
pub const TOOL: &str = concat!("macromod ", env!("CARGO_PKG_VERSION"));
/// SPICE's temperature where a deck sets none.
pub const USUAL_CELSIUS: f64 = 27.0;
const MAX_NAME_BYTES: usize = 200;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    pub format: u64,
    /// The program and version that made it.
    pub tool: String,
    pub name: String,
    pub kind: Kind,
    /// How it was fitted, in words.
    pub method: String,
    pub origin: Origin,
    pub pins: Vec<Pin>,
    pub valid_range: Vec<Range>,
    pub not_modelled: Vec<String>,
    pub body: Body,
    pub evidence: Evidence,
}

/// What the model was made from. It holds nothing of the circuit's insides.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Origin {
    /// The file's name, without its folder.
    pub file: String,
    /// The subcircuit, where the model has another name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subckt: Option<String>,
    /// From `--fault`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<(String, Severity)>,
    /// Whether the fault left the block unable to do its job, so that the model is only its pins' DC curves.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stuck: bool,
    /// From `--section`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub section: Option<String>,
    /// From `--from`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialect: Option<InputDialect>,
    /// Where the circuit has random parameters.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub randomness: Option<Randomness>,
    /// From `--param`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub celsius: Option<f64>,
    /// The ranges that it follows: of the supply in volts from pin to pin, and of the temperature in degrees Celsius.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub supplies: Option<(f64, f64)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub temperatures: Option<(f64, f64)>,
    /// The subcircuit's own parameters, at the values that it was compiled with.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fixed: Vec<(String, f64)>,
    /// The small signals that it was fitted to, and so is judged on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fitted: Vec<SmallSignal>,
    /// The recorded signals that it was fitted to: its inputs, and then its outputs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub signals: Vec<String>,
    /// From `--cload`, in farads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cload: Option<(f64, f64)>,
    /// From `--load`, in amperes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub load: Option<(f64, f64)>,
    /// From `--cout`, in farads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cout: Option<f64>,
    /// From `--band`, in hertz.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub band: Option<f64>,
    /// Of a static block, a sampled block or a driver.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup: Option<Setup>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lean: Option<Lean>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SmallSignal {
    Noise,
    /// Of the supply.
    Rejection,
    CommonMode,
}

/// What `--lean` gave up for speed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lean {
    /// The error that it was to hold, in per cent.
    pub max_error: f64,
    pub left_out: Vec<String>,
    /// The benches and figures that test just those things. They count only where the model breaks in them.
    pub excused: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Range {
    pub quantity: String,
    pub low: f64,
    pub high: f64,
    pub unit: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Body {
    Network(Network),
    Periodic(Periodic),
    System(Box<System>),
    Linear(Linear),
}

impl Range {
    pub fn new(quantity: &str, (low, high): (f64, f64), unit: &str) -> Self {
        // A narrow range far from zero takes more digits.
        let narrowness = (high.abs() / (high - low)).log10();
        let digits = 4 + if narrowness.is_finite() { narrowness.clamp(0.0, 8.0) as usize } else { 0 };
        let [low, high] = [low, high].map(|value| round_to(value, digits));
        Self { quantity: quantity.to_owned(), low, high, unit: unit.to_owned() }
    }

    pub fn span_text(&self) -> String {
        let [low, high] = [self.low, self.high].map(|value| engineering(value, &self.unit));
        match (self.low == self.high, low == high) {
            (true, _) => low,
            (false, true) => {
                format!("{} {unit} to {} {unit}", literal(self.low), literal(self.high), unit = self.unit)
            }
            (false, false) => format!("{low} to {high}"),
        }
    }
}

/// Refuse a name that SPICE would not read back as one word.
pub fn check_name(name: &str) -> Result<()> {
    let is_odd = |c: char| c.is_whitespace() || c.is_control() || "(){}=,;'\"`".contains(c);
    if name.is_empty()
        || name.len() > MAX_NAME_BYTES
        || name.contains(is_odd)
        || name.starts_with(['$', '*', '/'])
        || name.ends_with('\\')
    {
        return Err(Error::new(format!("`{}` cannot name a model", crate::common::text::plain(name)))
            .hint(format!("use up to {MAX_NAME_BYTES} letters, digits, dots, hyphens and underscores")));
    }
    Ok(())
}

pub fn is_parameter_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Whether a file that starts so is meant as a model, sound or not.
pub fn is_model(start: &str) -> bool {
    start.trim_start().starts_with('{') && start.contains("\"format\"")
}

/// The name as the start of a file's name, on any system.
pub fn file_stem(name: &str) -> String {
    name.replace(['/', '\\', ':', '*', '?', '<', '>', '|'], "_")
}

impl Model {
    /// One with no origin, range or evidence yet.
    pub fn new(name: &str, kind: Kind, method: String, pins: Vec<Pin>, body: Body) -> Self {
        Self {
            format: FORMAT,
            tool: TOOL.to_owned(),
            name: name.to_owned(),
            kind,
            method,
            origin: Origin::default(),
            pins,
            valid_range: Vec::new(),
            not_modelled: Vec::new(),
            body,
            evidence: Evidence::default(),
        }
    }

    /// That of the saved file of a model called `name`.
    pub fn file_name(name: &str) -> String {
        format!("{}.model.json", file_stem(name))
    }

    /// The name of the subcircuit that it stands for.
    pub fn subckt(&self) -> &str {
        self.origin.subckt.as_ref().unwrap_or(&self.name)
    }

    pub fn range(&self, quantity: &str) -> Option<&Range> {
        self.valid_range.iter().find(|range| range.quantity == quantity)
    }

    /// Empty if its valid range lacks the quantity.
    pub fn unit(&self, quantity: &str) -> &str {
        self.range(quantity).map_or("", |range| &range.unit)
    }

    /// That of a network's map.
    pub fn table(&self, name: &str) -> Option<&Table> {
        let Body::Network(network) = &self.body else { return None };
        network.signals.iter().find_map(|signal| match signal {
            (found, Node::Map { table, .. }) if found == name => Some(table),
            _ => None,
        })
    }

    /// Whether this is of something that a lean model leaves out. A figure has no score.
    pub fn is_excused(&self, check: &str, score: Option<Score>) -> bool {
        self.origin.lean.as_ref().is_some_and(|lean| lean.excused.iter().any(|name| name == check))
            && !score.is_some_and(|score| score.is_broken())
    }

    /// One line that says what it is.
    pub fn summary(&self) -> String {
        let what =
            self.kind.title.map_or_else(|| format!("behavioural model of {}", self.kind.noun), String::from);
        let fault =
            self.origin.fault.as_ref().map_or(String::new(), |fault| format!(" with the fault {}", fault.0));
        format!("{what}{fault}, fitted to {} by {}", self.origin.file, self.method)
    }

    /// A sentence on whether a model of a frequency response is passive.
    pub fn passivity(&self) -> Option<String> {
        let Body::Linear(linear) = &self.body else { return None };
        Some(linear.passivity?.text())
    }

    pub fn load(path: &Path) -> Result<Self> {
        let model: Self = migration::read(path, &migration::MIGRATIONS)?;
        model.fault().map_or(Ok(model), |why| Err(migration::damaged(path, &why)))
    }

    fn fault(&self) -> Option<String> {
        let mut names =
            std::iter::once(&self.name).chain(self.pins.iter().filter(|pin| pin.global).map(|pin| &pin.name));
        if let Some(error) = names.find_map(|name| check_name(name).err()) {
            return Some(error.message().to_owned());
        }
        if let Some((name, _)) = self.origin.fixed.iter().find(|found| !is_parameter_name(&found.0)) {
            return Some(format!("`{}` cannot name a parameter", crate::common::text::plain(name)));
        }
        let is_empty = |range: Option<(f64, f64)>, least: f64| {
            range.is_some_and(|(low, high)| low <= least || high < low)
        };
        if is_empty(self.origin.supplies, 0.0) || is_empty(self.origin.temperatures, -273.15) {
            return Some("its range of supplies or of temperatures is wrong".to_owned());
        }
        if self.pins.iter().all(|pin| pin.global) {
            return Some("it has no pins".to_owned());
        }
        if !self.kind.suits(&self.pins.iter().map(|pin| pin.role).collect::<Vec<_>>()) {
            return Some("its pins do not suit its kind".to_owned());
        }
        let is_set_up =
            |setup: Setup| setup.range.0 < setup.range.1 && setup.clock.is_none_or(|clock| clock > 0.0);
        if self.kind.has_setup && !self.origin.setup.is_some_and(is_set_up) {
            return Some("its setup is missing or wrong".to_owned());
        }
        match &self.body {
            Body::Network(network) => network.fault(self.pins.len()),
            Body::Periodic(_) if self.pins.len() != 2 => Some("a source has two pins".to_owned()),
            Body::Periodic(source) => source.fault(),
            Body::Linear(linear) => linear.fault(self.pins.len()),
            Body::System(system) => {
                let roles = std::iter::repeat_n(Role::In, system.inputs.len())
                    .chain(system.outputs.iter().map(|_| Role::Out));
                let suits = roles.eq(self.pins.iter().map(|pin| pin.role));
                system
                    .fault()
                    .or((!suits).then(|| "its pins are not its inputs and then its outputs".to_owned()))
            }
        }
    }

    pub fn to_json(&self) -> String {
        json::readable(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_range_keeps_its_ends_apart() {
        let text = |ends| Range::new("output", ends, "V").span_text();
        assert_eq!(text((999.99, 1000.01)), "999.99 V to 1000.01 V");
        assert_eq!([text((3.3, 3.3)), text((-2.5, 2.4812))], ["3.30 V", "-2.50 V to 2.48 V"]);
    }
}
