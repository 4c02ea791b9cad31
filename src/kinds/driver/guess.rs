//! Whether what a block's pins do in a deck looks like a digital output.

use crate::bench::Role;
use crate::pipeline::surroundings::{Guess, STEADY, Surroundings};

pub fn guess(deck: &Surroundings) -> Option<Guess> {
    let out = deck.only_output()?;
    let input = *deck.inputs.iter().find(|&&pin| deck.switches(pin))?;
    let supply = deck.influence.supply.volts;
    // A level that is near a rail is that rail, with some overshoot or a divider's loss.
    let level = |volts: f64| {
        deck.rounded(
            supply.into_iter().find(|rail| (rail - volts).abs() < STEADY * deck.span()).unwrap_or(volts),
        )
    };
    let (low, high) = deck.pins[input].range;
    let found = deck.with(&[(input, Role::In), (out, Role::Out)])?;
    (deck.pins[out].swing > STEADY * deck.span())
        .then(|| Guess { range: Some((level(low), level(high))), ..found })
}
