//! Whether what a block's pins do in a deck looks like a fully differential amplifier.

use crate::bench::Role;
use crate::pipeline::surroundings::{Guess, STEADY, Surroundings};

pub fn guesses(deck: &Surroundings) -> Vec<Guess> {
    let &[up, down] = &deck.outputs[..] else { return Vec::new() };
    deck.pairs(up).into_iter().filter_map(|pair| guess(deck, pair, [up, down])).collect()
}

fn guess(deck: &Surroundings, [plus, minus]: [usize; 2], [up, down]: [usize; 2]) -> Option<Guess> {
    let mut signals =
        vec![(plus, Role::InPlus), (minus, Role::InMinus), (up, Role::OutPlus), (down, Role::OutMinus)];
    let common = (deck.pins[up].level + deck.pins[down].level) / 2.0;
    let sets_both = |&&pin: &&usize| {
        ![plus, minus].contains(&pin)
            && [up, down].iter().all(|&out| deck.influence.raises(pin, out))
            && (deck.pins[pin].level - common).abs() < STEADY * deck.span()
    };
    signals.extend(
        deck.inputs
            .iter()
            .find(sets_both)
            .map(|&pin| (pin, Role::CommonMode(deck.rounded(deck.pins[pin].level)))),
    );
    deck.with(&signals).filter(|_| !deck.influence.raises(plus, down))
}
