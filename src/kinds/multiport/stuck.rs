//! A faulty block that no longer does its job, as the sum of the DC curves of its two inputs and its output.

use super::board::{Board, voltage};
use super::ports::Ports;
use crate::bench::{Harness, Lab, Rails, Readings, Role, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Trace, largest};
use crate::solve::polyline::thinned;
use crate::solve::{Element, Network, ONE, mix};

/// Keeps every pin from floating, and gives every curve a slope.
const LEAST_SIEMENS: f64 = 1e-9;
const TOLERANCE: f64 = 0.003;
/// Sweeps go beyond each rail by this many volts, which is short of a diode's drop.
const BEYOND: f64 = 0.3;
const PORTS: [&str; 3] = ["plus", "minus", "out"];

/// Each curve is against its own pin's voltage from ground, with the inputs at the centre and the output where it rests.
struct Stuck {
    /// Out of the output, against each input and against the output itself.
    output: [Trace; 3],
    /// Into each input.
    inputs: [Trace; 2],
    centre: f64,
    rest: f64,
    /// Out of each pin that is held at a voltage, at rest.
    supplies: Vec<(usize, f64)>,
}

fn measure(ports: &Ports, lab: &impl Lab) -> Result<Stuck> {
    let (harness, centre) = (&ports.harness, ports.absolute(ports.inputs[0].rest));
    let own = |volts: f64| ports.sign * (volts - ports.base);
    let sweep = |swept: usize, rest: f64| {
        let mut board = Board::new(ports, 0.0);
        for (k, (port, volts)) in PORTS.into_iter().zip([centre, centre, rest]).enumerate() {
            let path =
                if k == swept { &[harness.bottom - BEYOND, harness.top + BEYOND][..] } else { &[volts] };
            board.drive(port, Stimulus::through(path.iter().copied().map(own)));
        }
        board.sweep("pin sweep", "", 400).check.bench
    };
    let against = |run: &Readings, swept: usize, current: &str| {
        Ok(Trace { x: run.trace(&voltage(PORTS[swept]))?.y.clone(), y: run.trace(current)?.y.clone() })
    };
    let current = |run: &Readings, swept: usize, port: usize| -> Result<Trace> {
        against(run, swept, &ports.ammeter(PORTS[port]))
    };
    let [out] = lab.run_all("probing", [sweep(2, centre)])?;
    let curve = current(&out, 2, 2)?;
    let rail = if curve.y[0] > 0.0 { harness.top } else { harness.bottom };
    let rest = curve.crossing(0.0, f64::NEG_INFINITY).unwrap_or(rail);
    let [plus, minus] = lab.run_all("probing", [sweep(0, rest), sweep(1, rest)])?;
    let held = (0..harness.pins.len()).filter(|&pin| matches!(harness.pins[pin].role, Role::Volts(_)));
    let supply = |pin: usize| Ok((pin, against(&out, 2, &Harness::source_current(pin))?.at(rest)));
    Ok(Stuck {
        output: [current(&plus, 0, 2)?, current(&minus, 1, 2)?, curve],
        inputs: [current(&plus, 0, 0)?, current(&minus, 1, 1)?].map(|given| given.map(|amperes| -amperes)),
        centre,
        rest,
        supplies: held.map(supply).collect::<Result<_>>()?,
    })
}

pub fn network(ports: &Ports, lab: &impl Lab) -> Result<Network> {
    let [negative, positive] = ports.sides([ports.reference, ports.supply()]);
    Ok(wired(&measure(ports, lab)?, &ports.harness, Rails { positive, negative }))
}

fn wired(stuck: &Stuck, harness: &Harness, rails: Rails) -> Network {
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
