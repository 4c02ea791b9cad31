//! The kinds that a block may be, with its pins' roles, from what they do. Their names play no part.
//!
//! These are only guesses, the likeliest first. Each kind's own probe decides.

use super::conditions::Conditions;
use super::influence::{Influence, STEADY};
use super::watch::Usage;
use crate::bench::Role;
use crate::common::units::round_to;
use crate::kinds;

/// An input moves its output at least this share as much as the strongest one does.
const WEAKEST_INPUT: f64 = 0.05;
/// A stage's input moves at least this share as much as its busiest one.
const QUIETEST_INPUT: f64 = 0.02;
/// A stage's inputs may go this share of their swing further each way.
const MARGIN: f64 = 0.5;
/// A regulator is tried for these multiples of its load in the deck; a load below these amperes counts as those.
const LOAD_MARGINS: [f64; 2] = [2.0, 1.1];
const LEAST_LOAD: f64 = 1e-5;
/// A bias pin moves by no more than this share of the supply, or this share of what the signals do.
const RIPPLE: (f64, f64) = (0.002, 0.1);
const MOST_PAIRS: usize = 2;

/// Up to the next of 1, 1.5, 2, 3, 5 and 7 times a power of ten, so that a small change in a deck needs no new model.
fn preferred(value: f64) -> f64 {
    let decade = 10f64.powf(value.log10().floor());
    let step = [1.0, 1.5, 2.0, 3.0, 5.0, 7.0].into_iter().find(|step| step * decade >= value);
    round_to(step.unwrap_or(10.0) * decade, 2)
}

struct Guesser<'a> {
    pins: &'a [Usage],
    influence: &'a Influence,
    outputs: Vec<usize>,
    /// The pins that move an output.
    inputs: Vec<usize>,
}

/// `farads` gives the deck's capacitance on a pin, at the cost of its operating point.
pub fn guesses(
    pins: &[Usage],
    influence: &Influence,
    farads: impl Fn(usize) -> Option<f64>,
) -> Vec<Conditions> {
    let outputs = influence.outputs();
    let effect = |pin: usize| outputs.iter().map(|&output| influence.of(pin, output)).fold(0.0, f64::max);
    let others = || (0..pins.len()).filter(|pin| !outputs.contains(pin) && !influence.is_open(*pin));
    let least = (WEAKEST_INPUT * others().map(effect).fold(0.0, f64::max)).max(f64::MIN_POSITIVE);
    let guesser =
        Guesser { pins, influence, inputs: others().filter(|&pin| effect(pin) >= least).collect(), outputs };
    let mut all = match guesser.outputs[..] {
        [out] => {
            let pairs = guesser.pairs(out);
            // An enable pin and a feedback pin look like a pair of inputs too.
            let may_regulate =
                pairs.first().is_none_or(|pair| influence.supply.is_at_a_rail(pins[pair[0]].level));
            let regulators = if may_regulate { guesser.regulators(out, farads) } else { Vec::new() };
            let amplifiers = pairs.iter().flat_map(|&pair| guesser.amplifiers(pair, out));
            regulators.into_iter().chain(amplifiers).chain(guesser.driver(out)).collect()
        }
        [first, second] => guesser
            .pairs(first)
            .into_iter()
            .filter_map(|pair| guesser.diffamp(pair, [first, second]))
            .collect(),
        _ => Vec::new(),
    };
    all.extend(guesser.stage());
    all
}

impl Guesser<'_> {
    fn span(&self) -> f64 {
        self.influence.supply.span()
    }

    /// To three digits of the supply.
    fn rounded(&self, volts: f64) -> f64 {
        let step = 10f64.powf(self.span().log10().floor() - 2.0);
        round_to((volts / step).round() * step, 6) + 0.0
    }

    fn is_steady(&self, pin: usize) -> bool {
        self.pins[pin].swing < STEADY * self.span()
    }

    /// Whether it takes a steady current at a voltage of its own, as a mirror's input does.
    fn is_fed(&self, pin: usize) -> bool {
        let usage = &self.pins[pin];
        let is_stiff = self.influence.stiffness(pin, usage).is_some_and(|volts| volts < 0.2 * self.span());
        is_stiff
            && usage
                .amperes
                .is_some_and(|amperes| amperes.abs() > 1e-9 && usage.current_swing < 0.2 * amperes.abs())
    }

    /// None unless all other pins are steady.
    fn with(&self, word: &str, signals: &[(usize, Role)]) -> Option<Conditions> {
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
        Some(Conditions { kind: kinds::named(word)?, roles, range: None, load: None, cout: None })
    }

    /// Inputs that move an output opposite ways. The likeliest are alike, at one level, and in use.
    fn pairs(&self, out: usize) -> Vec<[usize; 2]> {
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

    fn switches(&self, pin: usize) -> bool {
        let Usage { range: (low, high), has_two_levels, .. } = self.pins[pin];
        has_two_levels && high - low > 0.25 * self.span()
    }

    /// An op amp's probe refuses most comparators, but a comparator's takes most op amps.
    fn amplifiers(&self, [plus, minus]: [usize; 2], out: usize) -> Vec<Conditions> {
        let signals = [(plus, Role::InPlus), (minus, Role::InMinus), (out, Role::Out)];
        ["opamp", "comparator"].into_iter().filter_map(|word| self.with(word, &signals)).collect()
    }

    fn diffamp(&self, [plus, minus]: [usize; 2], [up, down]: [usize; 2]) -> Option<Conditions> {
        let mut signals =
            vec![(plus, Role::InPlus), (minus, Role::InMinus), (up, Role::OutPlus), (down, Role::OutMinus)];
        let common = (self.pins[up].level + self.pins[down].level) / 2.0;
        let sets_both = |&&pin: &&usize| {
            ![plus, minus].contains(&pin)
                && [up, down].iter().all(|&out| self.influence.raises(pin, out))
                && (self.pins[pin].level - common).abs() < STEADY * self.span()
        };
        signals.extend(
            self.inputs
                .iter()
                .find(sets_both)
                .map(|&pin| (pin, Role::CommonMode(self.rounded(self.pins[pin].level)))),
        );
        self.with("diffamp", &signals).filter(|_| !self.influence.raises(plus, down))
    }

    fn regulators(&self, out: usize, farads: impl Fn(usize) -> Option<f64>) -> Vec<Conditions> {
        let supply = &self.influence.supply;
        let side = usize::from(supply.volts[1] > -supply.volts[0]);
        let is_regulated =
            self.pins[out].swing < STEADY * (self.pins[out].level - supply.volts[1 - side]).abs();
        let Some(&line) =
            supply.pins[side].first().filter(|_| is_regulated && !supply.is_at_a_rail(self.pins[out].level))
        else {
            return Vec::new();
        };
        let mut signals = vec![(line, Role::Line(self.rounded(self.pins[line].level))), (out, Role::Out)];
        let is_logic = |&&pin: &&usize| self.switches(pin) || supply.is_at_a_rail(self.pins[pin].level);
        let on = |pin: usize| match (self.switches(pin), self.influence.raises(pin, out) == (side == 1)) {
            (true, true) => self.pins[pin].range.1,
            (true, false) => self.pins[pin].range.0,
            (false, _) => self.pins[pin].level,
        };
        signals
            .extend(self.inputs.iter().find(is_logic).map(|&pin| (pin, Role::Enable(self.rounded(on(pin))))));
        let lowers = |pin: &&usize| {
            !is_logic(pin)
                && self.pins[**pin].swing <= self.pins[out].swing
                && !self.influence.raises(**pin, out)
        };
        let feedback = self
            .inputs
            .iter()
            .filter(lowers)
            .min_by(|&&a, &&b| self.influence.of(a, a).total_cmp(&self.influence.of(b, b)));
        let adjustable = feedback.map(|&pin| [&signals[..], &[(pin, Role::Feedback)]].concat());
        let (amperes, cout) =
            (self.pins[out].peak_amperes.max(LEAST_LOAD), farads(out).map(|farads| round_to(farads, 2)));
        let loads = [preferred(LOAD_MARGINS[0] * amperes), round_to(LOAD_MARGINS[1] * amperes, 2)];
        let forms =
            adjustable.into_iter().chain([signals]).filter_map(|signals| self.with("regulator", &signals));
        forms
            .flat_map(|found| loads.map(|most| Conditions { load: Some((0.0, most)), cout, ..found.clone() }))
            .collect()
    }

    fn driver(&self, out: usize) -> Option<Conditions> {
        let input = *self.inputs.iter().find(|&&pin| self.switches(pin))?;
        let supply = self.influence.supply.volts;
        // A level that is near a rail is that rail, with some overshoot or a divider's loss.
        let level = |volts: f64| {
            self.rounded(
                supply.into_iter().find(|rail| (rail - volts).abs() < STEADY * self.span()).unwrap_or(volts),
            )
        };
        let (low, high) = self.pins[input].range;
        let found = self.with("driver", &[(input, Role::In), (out, Role::Out)])?;
        (self.pins[out].swing > STEADY * self.span())
            .then(|| Conditions { range: Some((level(low), level(high))), ..found })
    }

    fn stage(&self) -> Option<Conditions> {
        let moved = |pin: usize| self.pins[pin].swing;
        let free = || {
            (0..self.pins.len()).filter(|pin| {
                !self.outputs.contains(pin)
                    && self.outputs.iter().any(|&out| self.influence.of(*pin, out) > 0.0)
            })
        };
        let most = free().map(moved).reduce(f64::max).filter(|&most| most > 1e-6 * self.span())?;
        let is_input = |&pin: &usize| {
            moved(pin) == most
                || moved(pin) > QUIETEST_INPUT * most && !self.is_fed(pin) && !self.influence.is_open(pin)
        };
        let ranged = |pin: usize| {
            let (Usage { range: (first, last), level, swing, .. }, [bottom, top]) =
                (&self.pins[pin], self.influence.supply.volts);
            // What it did while the supply came up is no part of its range.
            let (low, high) = (first.max(level - 2.0 * swing), last.min(level + 2.0 * swing));
            let (margin, step) = (MARGIN * (high - low), preferred(high - low) / 10.0);
            let wider = [((low - margin) / step).floor() * step, ((high + margin) / step).ceil() * step];
            (
                pin,
                Role::Ranged(
                    round_to(wider[0].max(bottom.min(low)), 6),
                    round_to(wider[1].min(top.max(high)), 6),
                ),
            )
        };
        let signals: Vec<_> = free()
            .filter(is_input)
            .map(ranged)
            .chain(self.outputs.iter().map(|&pin| (pin, Role::Out)))
            .collect();
        self.with("stage", &signals)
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
