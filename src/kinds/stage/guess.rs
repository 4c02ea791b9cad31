//! A block's inputs, their ranges and its outputs as a stage's, from what its pins do in a deck.

use crate::bench::Role;
use crate::common::units::round_to;
use crate::pipeline::surroundings::{Guess, Surroundings, Usage, preferred};

/// A stage's input moves at least this share as much as its busiest one.
const QUIETEST_INPUT: f64 = 0.02;
/// A stage's inputs may go this share of their swing further each way.
const MARGIN: f64 = 0.5;

pub fn guess(deck: &Surroundings) -> Option<Guess> {
    let moved = |pin: usize| deck.pins[pin].swing;
    let free = || {
        (0..deck.pins.len()).filter(|pin| {
            !deck.outputs.contains(pin) && deck.outputs.iter().any(|&out| deck.influence.of(*pin, out) > 0.0)
        })
    };
    let most = free().map(moved).reduce(f64::max).filter(|&most| most > 1e-6 * deck.span())?;
    let is_input = |&pin: &usize| {
        moved(pin) == most
            || moved(pin) > QUIETEST_INPUT * most && !deck.is_fed(pin) && !deck.influence.is_open(pin)
    };
    // A stage's model knows nothing of clocks.
    if free().filter(is_input).any(|pin| deck.switches(pin)) {
        return None;
    }
    let ranged = |pin: usize| {
        let (Usage { range: (first, last), level, swing, .. }, [bottom, top]) =
            (&deck.pins[pin], deck.influence.supply.volts);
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
    let signals: Vec<_> =
        free().filter(is_input).map(ranged).chain(deck.outputs.iter().map(|&pin| (pin, Role::Out))).collect();
    deck.with(&signals)
}
