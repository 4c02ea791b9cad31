//! Whether what a block's pins do in a deck looks like a regulator.

use crate::bench::Role;
use crate::common::units::round_to;
use crate::pipeline::surroundings::{Guess, STEADY, Surroundings, preferred};

/// A regulator is tried for these multiples of its load in the deck; a load below these amperes counts as those.
const LOAD_MARGINS: [f64; 2] = [2.0, 1.1];
const LEAST_LOAD: f64 = 1e-5;

pub fn guesses(deck: &Surroundings) -> Vec<Guess> {
    // An enable pin and a feedback pin look like an amplifier's inputs, but for the enable's level.
    let may_regulate = |&out: &usize| {
        deck.pairs(out)
            .first()
            .is_none_or(|pair| deck.influence.supply.is_at_a_rail(deck.pins[pair[0]].level))
    };
    let Some(out) = deck.only_output().filter(may_regulate) else { return Vec::new() };
    let supply = &deck.influence.supply;
    let side = usize::from(supply.volts[1] > -supply.volts[0]);
    let is_regulated = deck.pins[out].swing < STEADY * (deck.pins[out].level - supply.volts[1 - side]).abs();
    let Some(&line) =
        supply.pins[side].first().filter(|_| is_regulated && !supply.is_at_a_rail(deck.pins[out].level))
    else {
        return Vec::new();
    };
    let mut signals = vec![(line, Role::Line(deck.rounded(deck.pins[line].level))), (out, Role::Out)];
    let is_logic = |&&pin: &&usize| deck.switches(pin) || supply.is_at_a_rail(deck.pins[pin].level);
    let on = |pin: usize| match (deck.switches(pin), deck.influence.raises(pin, out) == (side == 1)) {
        (true, true) => deck.pins[pin].range.1,
        (true, false) => deck.pins[pin].range.0,
        (false, _) => deck.pins[pin].level,
    };
    signals.extend(deck.inputs.iter().find(is_logic).map(|&pin| (pin, Role::Enable(deck.rounded(on(pin))))));
    let lowers = |pin: &&usize| {
        !is_logic(pin) && deck.pins[**pin].swing <= deck.pins[out].swing && !deck.influence.raises(**pin, out)
    };
    let feedback = deck
        .inputs
        .iter()
        .filter(lowers)
        .min_by(|&&a, &&b| deck.influence.of(a, a).total_cmp(&deck.influence.of(b, b)));
    let adjustable = feedback.map(|&pin| [&signals[..], &[(pin, Role::Feedback)]].concat());
    let (amperes, cout) =
        (deck.pins[out].peak_amperes.max(LEAST_LOAD), (deck.farads)(out).map(|farads| round_to(farads, 2)));
    let loads = [preferred(LOAD_MARGINS[0] * amperes), round_to(LOAD_MARGINS[1] * amperes, 2)];
    let forms = adjustable.into_iter().chain([signals]).filter_map(|signals| deck.with(&signals));
    forms
        .flat_map(|found| loads.map(|most| Guess { load: Some((0.0, most)), cout, ..found.clone() }))
        .collect()
}
