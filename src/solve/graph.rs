//! A network whose numbers are parameters: the thing that is refined.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use super::parameter::Parameter;
use super::shape::Shape;
use super::{Duty, Mix, Node, ONE, SAVED_DIGITS};
use crate::common::units::round_to;

pub type Terms = Vec<(&'static str, Parameter)>;

#[derive(Debug, Clone)]
pub enum Unit {
    Input,
    State {
        time_constant: Parameter,
        rate: Terms,
    },
    Mix(Terms),
    Map {
        of: &'static str,
        shape: Shape,
    },
    Product(&'static str, &'static str),
    /// The mirror image of an earlier unit: it has that one's numbers, and reads the twin of each source that has one.
    Twin(&'static str),
}

/// A unit's name that is put together at run time. Each spelling is kept once.
pub fn name(parts: &[&str]) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let (text, mut names) = (parts.concat(), NAMES.lock().unwrap_or_else(PoisonError::into_inner));
    let name = names.get(text.as_str()).copied().unwrap_or_else(|| text.leak());
    names.insert(name);
    name
}

/// Named units in the order of evaluation, as in a [`crate::solve::Network`].
#[derive(Debug, Clone)]
pub struct Graph {
    pub units: Vec<(&'static str, Unit)>,
    /// The states that are compared with the records, and that their loops feed back. An output
    /// that only holds a sum is a state with a time constant of zero.
    pub outputs: Vec<&'static str>,
    duties: Vec<(&'static str, Duty)>,
}

impl Unit {
    fn parameters(&mut self) -> Vec<&mut Parameter> {
        match self {
            Self::Input | Self::Product(..) | Self::Twin(_) => Vec::new(),
            Self::State { time_constant, rate } => {
                std::iter::once(time_constant).chain(rate.iter_mut().map(|term| &mut term.1)).collect()
            }
            Self::Mix(terms) => terms.iter_mut().map(|term| &mut term.1).collect(),
            Self::Map { shape, .. } => shape.parameters().collect(),
        }
    }

    fn sources_mut(&mut self) -> Vec<&mut &'static str> {
        match self {
            Self::Input | Self::Twin(_) => Vec::new(),
            Self::State { rate: terms, .. } | Self::Mix(terms) => {
                terms.iter_mut().map(|term| &mut term.0).collect()
            }
            Self::Map { of, .. } => vec![of],
            Self::Product(a, b) => vec![a, b],
        }
    }

    fn sources(&self) -> Vec<&'static str> {
        self.clone().sources_mut().into_iter().map(|source| *source).collect()
    }

    /// The unit as it is saved; an input is for the caller to wire, and a twin to write out.
    pub fn node(&self) -> Option<Node> {
        Some(match self {
            Self::Input | Self::Twin(_) => return None,
            Self::State { time_constant, rate } => {
                Node::State { time_constant: round_to(time_constant.value, SAVED_DIGITS), rate: mix(rate) }
            }
            Self::Mix(terms) => Node::Mix(mix(terms)),
            Self::Map { of, shape } => Node::Map { of: (*of).to_owned(), table: shape.table() },
            Self::Product(a, b) => Node::Product((*a).to_owned(), (*b).to_owned()),
        })
    }
}

fn mix(terms: &Terms) -> Mix {
    let mut mix = Mix::new();
    for (name, gain) in terms {
        *mix.entry((*name).to_owned()).or_default() += round_to(gain.value, SAVED_DIGITS);
    }
    mix
}

impl Graph {
    pub fn new(units: Vec<(&'static str, Unit)>, outputs: Vec<&'static str>) -> Self {
        Self { units, outputs, duties: Vec::new() }
    }

    /// The same with a duty for each of these sums, and so for their twins.
    ///
    /// # Panics
    /// If one is no sum of the graph.
    pub fn with_duties(mut self, duties: impl IntoIterator<Item = (&'static str, Duty)>) -> Self {
        for (name, duty) in duties {
            assert!(matches!(self.unit(name), Unit::Mix(_)), "`{name}` is no sum");
            self.duties.push((name, duty));
        }
        self
    }

    /// The duties of its units, as a network keeps them.
    pub fn duties(&self) -> BTreeMap<String, Duty> {
        let own = self.duties.iter().filter(|entry| self.has(entry.0));
        own.map(|&(name, duty)| (name.to_owned(), duty)).collect()
    }

    /// The free parameters, in the order of the Jacobian's columns.
    pub fn parameters(&mut self) -> Vec<&mut Parameter> {
        self.units.iter_mut().flat_map(|unit| unit.1.parameters()).filter(|found| found.is_free()).collect()
    }

    /// Pairs of columns whose drifts should stay alike: neighbouring slopes of a
    /// map. A column paired with itself should not drift at all: a map's widths.
    pub fn ties(&mut self) -> Vec<(usize, usize)> {
        let mut ties = Vec::new();
        let mut columns = 0..;
        for (_, unit) in &mut self.units {
            let mut column = |parameter: &Parameter| parameter.is_free().then(|| columns.next()).flatten();
            let Unit::Map { shape, .. } = unit else {
                for parameter in unit.parameters() {
                    column(parameter);
                }
                continue;
            };
            let centre = column(&shape.centre);
            for side in &shape.sides {
                let mut inner = centre;
                for piece in side {
                    let (width, slope) = (column(&piece.width), column(&piece.slope));
                    ties.extend(width.zip(width).into_iter().chain(inner.zip(slope)));
                    inner = slope;
                }
            }
        }
        ties
    }

    /// The same with each twin written out, so that it has numbers of its own.
    pub fn untwinned(&self) -> Self {
        let mirrored = |name: &'static str| {
            let other = self.units.iter().find_map(|(own, unit)| match *unit {
                Unit::Twin(of) if of == name => Some(*own),
                Unit::Twin(of) if *own == name => Some(of),
                _ => None,
            });
            other.unwrap_or(name)
        };
        let mut graph = self.clone();
        for (own, unit) in &mut graph.units {
            if let Unit::Twin(of) = *unit {
                graph
                    .duties
                    .extend(self.duties.iter().filter(|entry| entry.0 == of).map(|entry| (*own, entry.1)));
                *unit = self.units[self.position(of)].1.clone();
                unit.sources_mut().into_iter().for_each(|source| *source = mirrored(source));
            }
        }
        graph
    }

    /// The same with each unit put off until all that it reads is known.
    ///
    /// # Panics
    /// If sums, maps and products read each other in a loop.
    pub fn in_order(&self) -> Self {
        let whole = self.untwinned();
        let is_state = |at: usize| matches!(whole.units[at].1, Unit::State { .. });
        let (mut waiting, mut placed): (Vec<usize>, Vec<usize>) =
            ((0..self.units.len()).collect(), Vec::new());
        while !waiting.is_empty() {
            let is_known = |name: &str| {
                name == ONE || is_state(self.position(name)) || placed.contains(&self.position(name))
            };
            let is_ready = |&at: &usize| match self.units[at].1 {
                Unit::Twin(of) if !placed.contains(&self.position(of)) => false,
                _ => is_state(at) || whole.units[at].1.sources().into_iter().all(is_known),
            };
            placed.push(waiting.remove(waiting.iter().position(is_ready).expect("only states close a loop")));
        }
        Self { units: placed.into_iter().map(|at| self.units[at].clone()).collect(), ..self.clone() }
    }

    /// The same with every parameter fixed.
    pub fn frozen(&self) -> Self {
        let mut graph = self.clone();
        graph.parameters().into_iter().for_each(|parameter| *parameter = Parameter::fixed(parameter.value));
        graph
    }

    /// The same with the numbers of each map that bends fixed.
    pub fn with_maps_held(mut self) -> Self {
        for (_, unit) in &mut self.units {
            if matches!(unit, Unit::Map { shape, .. } if !shape.corners().is_empty()) {
                unit.parameters().into_iter().for_each(|found| *found = Parameter::fixed(found.value));
            }
        }
        self
    }

    /// The same with each map that bends in `other` as it is there.
    pub fn with_maps_of(mut self, other: &Self) -> Self {
        for (name, unit) in &other.units {
            if matches!(unit, Unit::Map { shape, .. } if !shape.corners().is_empty()) {
                *self.unit(name) = unit.clone();
            }
        }
        self
    }

    /// The same with each fixed sum of `other` that was tidied away, where all that it reads is still there.
    pub fn with_sums_of(mut self, other: &Self) -> Self {
        for (at, (name, unit)) in other.units.iter().enumerate() {
            let is_whole = |terms: &Terms| terms.iter().all(|term| !term.1.is_free() && self.has(term.0));
            if matches!(unit, Unit::Mix(terms) if is_whole(terms)) && !self.has(name) {
                let next = other.units[at..].iter().find(|later| self.has(later.0));
                self.units.insert(
                    next.map_or(self.units.len(), |next| self.position(next.0)),
                    (name, unit.clone()),
                );
            }
        }
        self
    }

    pub fn advanced(&self, steps: &[f64]) -> Self {
        let mut moved = self.clone();
        moved.parameters().into_iter().zip(steps).for_each(|(parameter, &step)| parameter.advance(step));
        moved
    }

    pub fn has(&self, name: &str) -> bool {
        self.units.iter().any(|unit| unit.0 == name)
    }

    /// The tables and products, which take most of a simulator's time. A twin is not among them.
    pub fn nonlinear(&self) -> Vec<&'static str> {
        let is_dear = |unit: &Unit| {
            matches!(unit, Unit::Product(..))
                || matches!(unit, Unit::Map { shape, .. } if !shape.corners().is_empty())
        };
        self.units.iter().filter(|unit| is_dear(&unit.1)).map(|unit| unit.0).collect()
    }

    pub fn state_count(&self) -> usize {
        self.untwinned().units.iter().filter(|unit| matches!(unit.1, Unit::State { .. })).count()
    }

    pub fn position(&self, name: &str) -> usize {
        self.units
            .iter()
            .position(|unit| unit.0 == name)
            .unwrap_or_else(|| panic!("the graph has no unit `{name}`"))
    }

    pub fn unit(&mut self, name: &str) -> &mut Unit {
        let position = self.position(name);
        &mut self.units[position].1
    }

    /// The terms of a mix, or of a state's rate.
    pub fn terms(&mut self, name: &str) -> &mut Terms {
        match self.unit(name) {
            Unit::State { rate: terms, .. } | Unit::Mix(terms) => terms,
            _ => panic!("`{name}` has no terms"),
        }
    }

    pub fn shape(&mut self, name: &str) -> &mut Shape {
        match self.unit(name) {
            Unit::Map { shape, .. } => shape,
            _ => panic!("`{name}` is no map"),
        }
    }

    pub fn insert_before(&mut self, next: &str, units: impl IntoIterator<Item = (&'static str, Unit)>) {
        let position = self.position(next);
        self.units.splice(position..position, units);
    }

    /// Make every term that reads `old` read `new`, except in the units named in `except`.
    pub fn redirect(&mut self, old: &str, new: &'static str, except: &[&str]) {
        for (_, unit) in self.units.iter_mut().filter(|unit| !except.contains(&unit.0)) {
            if let Unit::State { rate: terms, .. } | Unit::Mix(terms) = unit {
                terms.iter_mut().filter(|term| term.0 == old).for_each(|term| term.0 = new);
            }
        }
    }

    /// Take a unit for zero, and so every product and map of it.
    pub fn silence(&mut self, name: &'static str) {
        let mut silent = vec![name];
        for (own, unit) in &mut self.units {
            let follows = matches!(unit, Unit::Map { .. } | Unit::Product(..));
            if follows && unit.sources().iter().any(|source| silent.contains(source)) {
                silent.push(own);
            }
        }
        for (_, unit) in &mut self.units {
            if let Unit::State { rate: terms, .. } | Unit::Mix(terms) = unit {
                terms.retain(|term| !silent.contains(&term.0));
            }
        }
        self.tidy();
    }

    /// Remove terms that are fixed at zero, and the units that no output needs.
    pub fn tidy(&mut self) {
        for (_, unit) in &mut self.units {
            if let Unit::State { rate: terms, .. } | Unit::Mix(terms) = unit {
                terms.retain(|term| term.1.is_free() || term.1.value != 0.0);
            }
        }
        let (mut used, whole) = (self.outputs.clone(), self.untwinned());
        let mut next = 0;
        while let Some(&name) = used.get(next) {
            let sources = whole.units.iter().filter(|unit| unit.0 == name).flat_map(|unit| unit.1.sources());
            for source in sources {
                if !used.contains(&source) {
                    used.push(source);
                }
            }
            next += 1;
        }
        let is_input = |name: &str| matches!(whole.units[whole.position(name)].1, Unit::Input);
        self.units.retain(|unit| used.contains(&unit.0) || is_input(unit.0));
    }
}
