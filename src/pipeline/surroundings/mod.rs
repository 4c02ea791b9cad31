//! What a block's pins do in a deck, from which each kind guesses whether the block is one of its own.
//!
//! These are only guesses. The kind's own probe decides.

mod hints;
mod influence;
mod usage;

pub use hints::hints;
pub use influence::{Influence, SAME_LEVEL, STEADY};
pub use usage::Usage;

use crate::bench::Role;
use crate::common::units::round_to;

/// An input moves its output at least this share as much as the strongest one does.
const WEAKEST_INPUT: f64 = 0.05;
/// A bias pin moves by no more than this share of the supply, or this share of what the signals do.
const RIPPLE: (f64, f64) = (0.002, 0.1);
/// At most this many pairs of pins are tried as an amplifier's inputs.
const MOST_PAIRS: usize = 2;

/// What a user would give as flags for a block of some kind.
#[derive(Debug, Clone)]
pub struct Guess {
    pub roles: Vec<Role>,
    /// As the flags of these names.
    pub range: Option<(f64, f64)>,
    pub load: Option<(f64, f64)>,
    pub cout: Option<f64>,
}

impl Guess {
    pub fn of(roles: Vec<Role>) -> Self {
        Self { roles, range: None, load: None, cout: None }
    }
}

/// How many blocks of other kinds a kind's probe would accept. The choosiest kinds are tried first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leniency {
    /// Only blocks that hold a level of their own.
    Strictest,
    Strict,
    Lenient,
    /// Any block whose output switches.
    MoreLenient,
    /// Any stable block.
    MostLenient,
}

/// Up to the next of 1, 1.5, 2, 3, 5 and 7 times a power of ten, so that a small change in a deck needs no new model.
pub fn preferred(value: f64) -> f64 {
    let decade = 10f64.powf(value.log10().floor());
    let step = [1.0, 1.5, 2.0, 3.0, 5.0, 7.0].into_iter().find(|step| step * decade >= value);
    round_to(step.unwrap_or(10.0) * decade, 2)
}

pub struct Surroundings<'a> {
    pub pins: &'a [Usage],
    pub influence: &'a Influence,
    /// Gives the deck's capacitance on a pin, at the cost of a run.
    pub farads: &'a dyn Fn(usize) -> Option<f64>,
    pub outputs: Vec<usize>,
    /// The pins that move an output.
    pub inputs: Vec<usize>,
}

impl<'a> Surroundings<'a> {
    pub fn new(
        pins: &'a [Usage],
        influence: &'a Influence,
        farads: &'a dyn Fn(usize) -> Option<f64>,
    ) -> Self {
        let outputs = influence.outputs();
        let effect = |pin: usize| outputs.iter().map(|&output| influence.of(pin, output)).fold(0.0, f64::max);
        let others = || (0..pins.len()).filter(|pin| !outputs.contains(pin) && !influence.is_open(*pin));
        let least = (WEAKEST_INPUT * others().map(effect).fold(0.0, f64::max)).max(f64::MIN_POSITIVE);
        let inputs = others().filter(|&pin| effect(pin) >= least).collect();
        Self { pins, influence, farads, inputs, outputs }
    }

    /// The output of a block that has just one.
    pub fn only_output(&self) -> Option<usize> {
        if let [out] = self.outputs[..] { Some(out) } else { None }
    }

    pub fn span(&self) -> f64 {
        self.influence.supply.span()
    }

    pub fn rounded(&self, volts: f64) -> f64 {
        self.influence.supply.rounded(volts)
    }

    fn is_steady(&self, pin: usize) -> bool {
        self.pins[pin].swing < STEADY * self.span()
    }

    /// Whether it takes a steady current at a voltage of its own, as a mirror's input does.
    pub fn is_fed(&self, pin: usize) -> bool {
        let usage = &self.pins[pin];
        let is_stiff = self.influence.stiffness(pin, usage).is_some_and(|volts| volts < 0.2 * self.span());
        is_stiff
            && usage
                .amperes
                .is_some_and(|amperes| amperes.abs() > 1e-9 && usage.current_swing < 0.2 * amperes.abs())
    }

    /// The guess in which these pins carry the signals. None unless all other pins are steady.
    pub fn with(&self, signals: &[(usize, Role)]) -> Option<Guess> {
        let busiest = signals.iter().map(|signal| self.pins[signal.0].swing).fold(0.0, f64::max);
        let is_driving = |pin: usize| {
            self.inputs.contains(&pin)
                && self.pins[pin].swing > (RIPPLE.0 * self.span()).max(RIPPLE.1 * busiest)
        };
        let role = |pin: usize| match signals.iter().find(|signal| signal.0 == pin) {
            Some(signal) => Some(signal.1),
            None if self.influence.supply.carries(pin) => {
                Some(Role::Volts(self.rounded(self.pins[pin].level)))
            }
            None if self.influence.is_open(pin) => Some(Role::Open),
            None if !self.is_steady(pin) || is_driving(pin) => None,
            None if self.is_fed(pin) => {
                self.pins[pin].amperes.map(|amperes| Role::Amperes(round_to(amperes, 3)))
            }
            None => Some(Role::Volts(self.rounded(self.pins[pin].level))),
        };
        let roles = (0..self.pins.len()).map(role).collect::<Option<_>>()?;
        Some(Guess::of(roles))
    }

    /// Inputs that move an output opposite ways. The likeliest are alike, at one level, and in use.
    pub fn pairs(&self, out: usize) -> Vec<[usize; 2]> {
        let (rising, falling): (Vec<usize>, Vec<usize>) =
            self.inputs.iter().partition(|&&pin| self.influence.raises(pin, out));
        let mut pairs: Vec<_> =
            rising.iter().flat_map(|&plus| falling.iter().map(move |&minus| [plus, minus])).collect();
        let unlikeliness = |pair: &[usize; 2]| {
            let [a, b] = pair.map(|pin| (self.influence.of(pin, pin) + 1e-7).log10());
            let idle = pair.iter().filter(|&&pin| self.pins[pin].swing == 0.0).count() as f64;
            (a - b).abs()
                + 4.0 * (self.pins[pair[0]].level - self.pins[pair[1]].level).abs() / self.span()
                + idle / 2.0
        };
        pairs.sort_by(|a, b| unlikeliness(a).total_cmp(&unlikeliness(b)));
        pairs.truncate(MOST_PAIRS);
        pairs
    }

    /// Whether a pin goes back and forth between two levels that are far apart.
    pub fn switches(&self, pin: usize) -> bool {
        let Usage { range: (low, high), has_two_levels, .. } = self.pins[pin];
        has_two_levels && high - low > 0.25 * self.span()
    }

    /// For a kind with two opposite inputs and one output.
    pub fn as_amplifier(&self) -> Vec<Guess> {
        let Some(out) = self.only_output() else { return Vec::new() };
        let guess = |[plus, minus]: [usize; 2]| {
            self.with(&[(plus, Role::InPlus), (minus, Role::InMinus), (out, Role::Out)])
        };
        self.pairs(out).into_iter().filter_map(guess).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_is_rounded_up() {
        assert_eq!([1e-3, 1.01e-3, 0.0241, 8.0].map(preferred), [1e-3, 1.5e-3, 0.03, 10.0]);
    }
}
