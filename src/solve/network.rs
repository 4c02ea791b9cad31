//! What a fit gives: a network of named signals, and how it is wired to a block's pins.
//!
//! This is the body of a model file, so every change here must keep old files readable.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::formula::Formula;
use super::table::Table;
use crate::common::units::round_to;

/// The name of the constant 1 in a [`Mix`].
pub const ONE: &str = "one";

/// A weighted sum of signals, by name.
pub type Mix = BTreeMap<String, f64>;

/// Significant digits that are saved: far finer than any fit, and short enough to read.
pub const SAVED_DIGITS: usize = 7;

/// The suffixes of a symmetrical block's two halves.
pub const HALVES: [&str; 2] = ["_p", "_n"];
/// Behind an output that is to be an ideal source.
const IDEAL_SIEMENS: f64 = 1e3;

/// The mix of these terms as it is saved: rounded, and without zeros.
pub fn mix<'a>(terms: impl IntoIterator<Item = (&'a str, f64)>) -> Mix {
    let kept = terms.into_iter().filter(|term| term.1 != 0.0);
    kept.map(|(name, gain)| (name.to_owned(), round_to(gain, SAVED_DIGITS))).collect()
}

/// A pin by its index; `None` is ground.
type Terminal = Option<usize>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    /// In the order of evaluation: a signal may use the ones before it, and any state.
    pub signals: Vec<(String, Node)>,
    pub branches: Vec<Branch>,
    /// The sums that have a part to play in any circuit, by their names.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub duties: BTreeMap<String, Duty>,
}

/// What a sum stands for. Noise and rejection are added at such sums.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Duty {
    /// What a stage amplifies: an input, or the error of a loop.
    Input,
    /// The current that an output stage is asked for.
    Demand,
    /// The part of a pin's current that follows the block's inner signals.
    InnerCurrent,
}

/// What a branch stands for, where a later step of the fit must know that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    OutputStage,
    InputBias,
    InputCapacitance,
    InputJunction,
    BetweenInputs,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Node {
    Sense(Sense),
    /// `time_constant * d(state)/dt = rate`.
    State {
        time_constant: f64,
        rate: Mix,
    },
    Mix(Mix),
    Map {
        of: String,
        table: Table,
    },
    Product(String, String),
    /// `exp(-(a² + b² + ..))` of these signals.
    Gaussian(Vec<String>),
    /// A smooth map of any signals.
    Formula(Formula),
    /// What an instance sets by the signal's name.
    Parameter {
        default: f64,
        meaning: String,
    },
    /// The simulator's, in degrees Celsius.
    Temperature {
        nominal: f64,
    },
    /// 1 at an operating point; in a transient it falls to 0 within these seconds.
    Resting {
        seconds: f64,
    },
    /// Zero but in a noise analysis: `density` for a root hertz, with as much 1/f noise again at `corner` hertz.
    Noise {
        density: f64,
        corner: f64,
    },
}

/// A weighted sum of pin voltages, plus a constant.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sense {
    pub pins: Vec<(usize, f64)>,
    pub constant: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    pub name: String,
    pub from: Terminal,
    pub to: Terminal,
    pub element: Element,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Part>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Element {
    /// Amperes, through the model from `from` to `to`.
    Current(Mix),
    Farads(f64),
    Ohms(f64),
    /// `coulombs` for a unit of the signal `of`.
    Charge {
        of: String,
        coulombs: f64,
    },
}

impl Node {
    /// The names of the signals that it reads.
    pub fn sources(&self) -> Vec<&str> {
        match self {
            Self::Sense(_)
            | Self::Parameter { .. }
            | Self::Temperature { .. }
            | Self::Resting { .. }
            | Self::Noise { .. } => Vec::new(),
            Self::State { rate: mix, .. } | Self::Mix(mix) => mix.keys().map(String::as_str).collect(),
            Self::Map { of, .. } => vec![of],
            Self::Product(a, b) => vec![a, b],
            Self::Gaussian(axes) => axes.iter().map(String::as_str).collect(),
            Self::Formula(formula) => formula.inputs().into_iter().map(String::as_str).collect(),
        }
    }
}

impl Sense {
    /// A weighted sum of terminals' voltages, plus a constant.
    pub fn new(weights: &[(Terminal, f64)], constant: f64) -> Self {
        let mut pins = BTreeMap::new();
        for (pin, weight) in weights.iter().filter_map(|&(pin, weight)| Some((pin?, weight))) {
            *pins.entry(pin).or_default() += weight;
        }
        Self { pins: pins.into_iter().filter(|pin| pin.1 != 0.0).collect(), constant }
    }
}

impl Element {
    pub fn sources(&self) -> Vec<&str> {
        match self {
            Self::Current(mix) => mix.keys().map(String::as_str).collect(),
            Self::Charge { of, .. } => vec![of],
            Self::Farads(_) | Self::Ohms(_) => Vec::new(),
        }
    }
}

impl Network {
    pub fn add(&mut self, name: &str, node: Node) {
        self.signals.push((name.to_owned(), node));
    }

    pub fn sense(&mut self, name: &str, weights: &[(Terminal, f64)], constant: f64) {
        self.add(name, Node::Sense(Sense::new(weights, constant)));
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.signals.iter().position(|signal| signal.0 == name)
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        Some(&self.signals[self.position(name)?].1)
    }

    /// None for a signal that is no sum, or no longer one.
    pub fn duty(&self, name: &str) -> Option<Duty> {
        self.duties.get(name).copied().filter(|_| matches!(self.node(name), Some(Node::Mix(_))))
    }

    /// The terms of a sum, of a state's rate, or of a branch's current.
    pub fn terms(&mut self, name: &str) -> Option<&mut Mix> {
        let of_signals = self.signals.iter_mut().filter_map(|(own, node)| match node {
            Node::State { rate: terms, .. } | Node::Mix(terms) => Some((own, terms)),
            _ => None,
        });
        let of_branches = self.branches.iter_mut().filter_map(|branch| match &mut branch.element {
            Element::Current(terms) => Some((&mut branch.name, terms)),
            _ => None,
        });
        of_signals.chain(of_branches).find(|found| found.0 == name).map(|found| found.1)
    }

    /// Add a signal that reads no other, or only those that were so added before it.
    pub fn add_first(&mut self, name: &str, node: Node) {
        let after = node.sources().into_iter().filter_map(|source| self.position(source)).max();
        if self.position(name).is_none() {
            self.signals.insert(after.map_or(0, |at| at + 1), (name.to_owned(), node));
        }
    }

    /// Make every reader of `old` read `new`.
    pub fn redirect(&mut self, old: &str, new: &str) {
        let in_sum = |terms: &mut Mix| terms.remove(old).map(|gain| terms.insert(new.to_owned(), gain));
        let in_place = |source: &mut String| (source == old).then(|| new.clone_into(source));
        for (_, node) in &mut self.signals {
            match node {
                Node::State { rate: terms, .. } | Node::Mix(terms) => _ = in_sum(terms),
                Node::Map { of, .. } => _ = in_place(of),
                Node::Product(a, b) => _ = [a, b].map(in_place),
                Node::Gaussian(axes) => axes.iter_mut().for_each(|axis| _ = in_place(axis)),
                Node::Formula(formula) => {
                    formula.inputs_mut().into_iter().for_each(|input| _ = in_place(input))
                }
                _ => {}
            }
        }
        for branch in &mut self.branches {
            match &mut branch.element {
                Element::Current(terms) => _ = in_sum(terms),
                Element::Charge { of, .. } => _ = in_place(of),
                Element::Farads(_) | Element::Ohms(_) => {}
            }
        }
    }

    /// Make a signal's readers read the sum `name` of it and of `terms`, which are among the first signals.
    pub fn offset(&mut self, signal: &str, name: &str, terms: Mix) {
        if self.position(name).is_none() {
            self.redirect(signal, name);
            let is_state = matches!(self.node(signal), Some(Node::State { .. }));
            let known = terms.keys().map(String::as_str).chain((!is_state).then_some(signal));
            let at = known.filter_map(|source| self.position(source)).max().map_or(0, |at| at + 1);
            self.signals.insert(at, (name.to_owned(), Node::Mix(mix([(signal, 1.0)]))));
        }
        self.add_terms(name, terms);
    }

    pub fn add_terms(&mut self, name: &str, more: Mix) {
        if let Some(terms) = self.terms(name) {
            more.into_iter().for_each(|(source, gain)| *terms.entry(source).or_default() += gain);
        }
    }

    /// The signals and branches with this name, and with its mirror image if it is of one half of a symmetrical block.
    /// Nothing for the second half, so that a walk over all names meets each pair once.
    pub fn twins(&self, name: &str) -> Vec<String> {
        let mirrored = |own: usize| {
            let (stem, rest) = name
                .rsplit_once(HALVES[own])
                .filter(|parts| parts.1.is_empty() || parts.1.starts_with('_'))?;
            let other = format!("{stem}{}{rest}", HALVES[1 - own]);
            let is_there =
                self.position(&other).is_some() || self.branches.iter().any(|branch| branch.name == other);
            is_there.then_some(other)
        };
        if mirrored(1).is_some() {
            Vec::new()
        } else {
            [name.to_owned()].into_iter().chain(mirrored(0)).collect()
        }
    }

    pub fn map(&mut self, name: &str, of: &str, table: Table) {
        self.add(name, Node::Map { of: of.to_owned(), table });
    }

    pub fn product(&mut self, name: &str, a: &str, b: &str) {
        self.add(name, Node::Product(a.to_owned(), b.to_owned()));
    }

    pub fn connect(&mut self, name: &str, from: Terminal, to: Terminal, element: Element) {
        self.connect_as(None, name, [from, to], element);
    }

    pub fn connect_as(
        &mut self,
        part: impl Into<Option<Part>>,
        name: &str,
        [from, to]: [Terminal; 2],
        element: Element,
    ) {
        if from != to {
            self.branches.push(Branch { name: name.to_owned(), from, to, element, part: part.into() });
        }
    }

    /// Make the pins after the `inputs` carry these signals as their voltages over ground, whatever their loads.
    pub fn drive_last_pins(&mut self, signals: &[&str], inputs: usize) {
        for (k, signal) in signals.iter().enumerate() {
            let [output, drive] = ["output", "drive"]
                .map(|stem| if k == 0 { stem.to_owned() } else { format!("{stem}{}", k + 1) });
            self.sense(&output, &[(Some(inputs + k), 1.0)], 0.0);
            let current = Element::Current(mix([(output.as_str(), IDEAL_SIEMENS), (signal, -IDEAL_SIEMENS)]));
            self.connect(&drive, Some(inputs + k), None, current);
        }
        (0..inputs)
            .for_each(|pin| self.connect(&format!("leak{}", pin + 1), Some(pin), None, Element::Ohms(1e12)));
    }

    /// Add a signal that is `of` held between two bounds, and give its name.
    pub fn bounded(&mut self, of: &str, (low, high): (f64, f64)) -> String {
        let name = format!("{of}_bounded");
        self.map(&name, of, Table::new([(low, low), (high, high)]).held());
        name
    }

    /// Each instance parameter's name, default and meaning.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, f64, &str)> {
        self.signals.iter().filter_map(|(name, node)| match node {
            Node::Parameter { default, meaning } => Some((name.as_str(), *default, meaning.as_str())),
            _ => None,
        })
    }

    /// Make constants of the signals to which `value` gives one.
    pub fn hold(&mut self, value: impl Fn(&str) -> Option<f64>) {
        for (name, node) in &mut self.signals {
            value(name).into_iter().for_each(|value| *node = Node::Mix(mix([(ONE, value)])));
        }
        self.trim();
    }

    /// Remove the signals that no branch depends on.
    pub fn trim(&mut self) {
        let mut queue: Vec<&str> = self.branches.iter().flat_map(|branch| branch.element.sources()).collect();
        let mut used = HashSet::new();
        while let Some(name) = queue.pop() {
            if used.insert(name.to_owned()) {
                queue.extend(
                    self.signals
                        .iter()
                        .filter(|signal| signal.0 == name)
                        .flat_map(|signal| signal.1.sources()),
                );
            }
        }
        self.signals.retain(|signal| used.contains(&signal.0));
        self.duties.retain(|name, _| used.contains(name));
    }

    /// Why this network cannot belong to a block of `pin_count` pins, if it cannot.
    pub fn fault(&self, pin_count: usize) -> Option<String> {
        let is_name = |name: &str| {
            name.len() <= 32
                && name.split('_').all(|part| {
                    !part.is_empty()
                        && part.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit())
                })
        };
        let mut names = HashSet::from([ONE]);
        let all = self
            .signals
            .iter()
            .map(|signal| &signal.0)
            .chain(self.branches.iter().map(|branch| &branch.name));
        if let Some(name) = all.into_iter().find(|name| !is_name(name) || !names.insert(name)) {
            return Some(format!("the name `{name}` is used twice, or is not a short lower-case word"));
        }
        let is_state = |node: &Node| matches!(node, Node::State { .. });
        let every: HashSet<&str> = self.signals.iter().map(|signal| signal.0.as_str()).chain([ONE]).collect();
        let mut known: HashSet<&str> = self
            .signals
            .iter()
            .filter(|signal| is_state(&signal.1))
            .map(|signal| signal.0.as_str())
            .chain([ONE])
            .collect();
        for (name, node) in &self.signals {
            let visible = if is_state(node) { &every } else { &known };
            if let Some(source) = node.sources().into_iter().find(|source| !visible.contains(source)) {
                return Some(format!("`{name}` uses `{source}`, which is not defined before it"));
            }
            match node {
                Node::State { time_constant, .. } | Node::Resting { seconds: time_constant }
                    if *time_constant <= 0.0 =>
                {
                    return Some(format!("`{name}` has no positive time constant"));
                }
                Node::Sense(sense) if sense.pins.iter().any(|pin| pin.0 >= pin_count) => {
                    return Some(format!("`{name}` senses a pin that does not exist"));
                }
                Node::Gaussian(_) | Node::Formula(_) if node.sources().is_empty() => {
                    return Some(format!("`{name}` has no argument"));
                }
                Node::Noise { density, corner } if *density <= 0.0 || *corner < 0.0 => {
                    return Some(format!("`{name}` has no positive density, or a negative corner"));
                }
                _ => known.insert(name),
            };
        }
        self.branches.iter().find_map(|Branch { name, from, to, element, .. }| {
            let sound = from != to
                && [from, to].iter().all(|pin| pin.is_none_or(|pin| pin < pin_count))
                && element.sources().iter().all(|source| every.contains(source))
                && !matches!(element, Element::Farads(value) | Element::Ohms(value) if *value <= 0.0);
            (!sound).then(|| format!("branch `{name}` has a wrong pin, signal or value"))
        })
    }
}
