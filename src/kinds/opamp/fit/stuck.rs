//! A faulty op amp that no longer amplifies, as the sum of its pins' DC curves.

use crate::bench::{Harness, Rails, Role};
use crate::common::trace::{Trace, largest};
use crate::kinds::opamp::Stuck;
use crate::solve::polyline::thinned;
use crate::solve::{Element, Network, ONE, mix};

/// Keeps every pin from floating, and gives every curve a slope.
const LEAST_SIEMENS: f64 = 1e-9;
const TOLERANCE: f64 = 0.003;

pub fn network(stuck: &Stuck, harness: &Harness, rails: Rails) -> Network {
    let (mut network, mut parts) = (Network::default(), Vec::new());
    let (rail, rail_level) =
        if stuck.rest > harness.middle() { (rails.positive, harness.span()) } else { (rails.negative, 0.0) };
    let table = |curve: Trace| {
        let floor = 1e-4 * largest(&curve.y) + 1e-12;
        thinned(
            &curve.points().map(|(volts, amperes)| (volts - harness.bottom, amperes)).collect(),
            |amperes| floor + TOLERANCE * amperes.abs(),
        )
    };
    // A pin's own curve must be monotone, for the model to have one DC solution.
    let rising = |curve: &Trace, sign: f64| {
        let most = |most: &mut f64, (volts, amperes): (f64, f64)| {
            *most = most.max(sign * amperes);
            Some((volts, sign * (*most + LEAST_SIEMENS * (volts - stuck.rest))))
        };
        curve.points().scan(f64::MIN, most).collect::<Trace>()
    };
    for (k, (name, role)) in
        [("plus", Role::InPlus), ("minus", Role::InMinus), ("out", Role::Out)].into_iter().enumerate()
    {
        let (pin, [given, drawn]) =
            (harness.pin(role), ["given", "drawn"].map(|part| format!("{name}_{part}")));
        // The output follows the rail that it is stuck at.
        let (reference, level) = if role == Role::Out { (rail, rail_level) } else { (rails.negative, 0.0) };
        network.sense(name, &[(pin, 1.0), (reference, -1.0)], level);
        let curve = &stuck.output[k];
        match stuck.inputs.get(k) {
            Some(input) => {
                network.map(
                    &given,
                    name,
                    table(curve.map(|amperes| amperes - curve.at(stuck.centre))).held(),
                );
                network.map(&drawn, name, table(rising(input, 1.0)));
                network.connect(
                    &format!("{name}_bias"),
                    pin,
                    rails.negative,
                    Element::Current(mix([(drawn.as_str(), 1.0)])),
                );
            }
            None => network.map(&given, name, table(rising(curve, -1.0))),
        }
        parts.push(given);
    }
    network.connect(
        "output",
        rail,
        harness.pin(Role::Out),
        Element::Current(mix(parts.iter().map(|part| (part.as_str(), 1.0)))),
    );
    for &(pin, amperes) in &stuck.supplies {
        network.connect(
            &format!("supply{}", pin + 1),
            rails.negative,
            Some(pin),
            Element::Current(mix([(ONE, amperes)])),
        );
    }
    for (pin, found) in harness.pins.iter().enumerate().filter(|pin| !pin.1.role.is_signal()) {
        let ohms = if let Role::Amperes(amperes) = found.role {
            (harness.span() / 2.0 / amperes).abs().min(1e9)
        } else {
            1.0 / LEAST_SIEMENS
        };
        let rail = if matches!(found.role, Role::Amperes(amperes) if amperes < 0.0) {
            rails.positive
        } else {
            rails.negative
        };
        network.connect(&format!("pin{}", pin + 1), Some(pin), rail, Element::Ohms(ohms));
    }
    network
}
