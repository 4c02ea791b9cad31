//! All that a compile is told of a block in a deck: what a user would give as flags.

use crate::bench::{Pin, Role};
use crate::common::error::Result;
use crate::common::progress::Silent;
use crate::common::trace::bounds;
use crate::common::units::literal;
use crate::kinds;
use crate::model::{Kind, Origin};
use crate::netlist::Circuit;
use crate::pipeline::surroundings::{Guess, SAME_LEVEL};
use crate::pipeline::{Choices, Job};

/// Bias currents, and a regulator's capacitors, that are within these shares of each other may share a model.
const SAME_CURRENT: f64 = 0.03;
const SAME_CAPACITOR: f64 = 0.2;

#[derive(Debug, Clone)]
pub struct Conditions {
    pub kind: Kind,
    pub roles: Vec<Role>,
    /// As the flags of these names.
    pub range: Option<(f64, f64)>,
    pub load: Option<(f64, f64)>,
    pub cout: Option<f64>,
}

impl From<(Kind, Guess)> for Conditions {
    fn from((kind, Guess { roles, range, load, cout }): (Kind, Guess)) -> Self {
        Self { kind, roles, range, load, cout }
    }
}

impl Conditions {
    pub fn flags(&self) -> String {
        let words: Vec<_> = self.roles.iter().map(Role::to_string).collect();
        let mut text = format!("--as {} --pins={}", self.kind.word, words.join(","));
        for (flag, range) in [("range", self.range), ("load", self.load)] {
            text.extend(range.map(|(low, high)| format!(" --{flag}={}:{}", literal(low), literal(high))));
        }
        text + &self.cout.map_or(String::new(), |farads| format!(" --cout {}", literal(farads)))
    }

    /// The volts within which two of its levels are one.
    pub fn leeway(&self) -> f64 {
        let (low, high) = bounds(self.roles.iter().filter_map(|role| role.volts()).chain([0.0]));
        SAME_LEVEL * (high - low)
    }

    /// Those of one model for both, if one can serve.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let is_near = |a: f64, b: f64, share: f64| (a - b).abs() <= share * a.abs();
        let is_level = |a: f64, b: f64| (a - b).abs() <= self.leeway();
        let role = |(&own, &other): (&Role, &Role)| match (own, other) {
            (Role::Ranged(a, b), Role::Ranged(c, d)) => Some(Role::Ranged(a.min(c), b.max(d))),
            (Role::Amperes(a), Role::Amperes(b)) => is_near(a, b, SAME_CURRENT).then_some(own),
            _ => (own.is_like(other) && own.volts().zip(other.volts()).is_none_or(|(a, b)| is_level(a, b)))
                .then_some(own),
        };
        let is_alike = self.kind == other.kind
            && self.range.zip(other.range).is_none_or(|(a, b)| is_level(a.0, b.0) && is_level(a.1, b.1))
            && self.cout.zip(other.cout).is_none_or(|(a, b)| is_near(a, b, SAME_CAPACITOR));
        let load = self.load.into_iter().chain(other.load).max_by(|a, b| a.1.total_cmp(&b.1));
        let roles = self.roles.iter().zip(&other.roles).map(role).collect::<Option<_>>()?;
        is_alike.then(|| Self { roles, load, ..self.clone() })
    }

    pub fn job<'a>(&self, circuit: &'a Circuit, origin: Origin) -> Result<Job<'a>> {
        let own = circuit.own_pins().len();
        let pin = |(at, (&role, name)): (usize, (&Role, &String))| Pin {
            name: name.clone(),
            role,
            global: at >= own,
        };
        let pins = self.roles.iter().zip(&circuit.pins).enumerate().map(pin).collect();
        let choices = Choices { range: self.range, load: self.load, cout: self.cout, ..Choices::default() };
        crate::model::check_name(&circuit.name)?;
        kinds::job((&circuit.name, circuit), (self.kind, pins), choices, origin, &Silent)
    }
}
