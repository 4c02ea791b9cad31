//! A fitted curve, with what was measured around it, as a network on a block's pins.

use crate::block::{Curves, Ports};
use crate::common::table::Table;
use crate::common::trace::{Trace, bounds, largest};
use crate::fit::polyline::thinned;
use crate::fit::{Element, Network, Node, ONE, mix};

/// The signal that holds the fitted curve, in the units of the block's input and output.
pub const TRANSFER: &str = "transfer";
/// The share of its own size within which each curve besides the transfer is followed.
const SIDE_TOLERANCE: f64 = 0.005;
/// A current input's voltage rises by at least this over its range, so that it tells the current.
const LEAST_INPUT_VOLTS: f64 = 1e-3;
/// A cell's time constant while it tracks, as a share of the clock's period.
const TRACKING: f64 = 1.0 / 200.0;
/// It forgets this much more slowly than it tracks; that gives it an operating point.
const LEAK: f64 = 1e-7;
/// The shares of the clock's swing over which a cell's switches close, and over which it starts
/// to track. Tracking ends first, so that the opening of a switch is never stored.
const SWITCHING: (f64, f64) = (0.2, 0.5);
const SAMPLING: (f64, f64) = (0.8, 0.9);
/// What stands for the junctions at a cell's output: volts beyond a rail, and then siemens.
const CLAMP: (f64, f64) = (0.7, 1e-2);
/// On each signal pin of a cell, so that it never floats.
const IDLE: (f64, f64) = (1e11, 1e-15);

fn size(values: &[f64]) -> f64 {
    largest(values).max(1e-15)
}

/// A side curve of `of`; a constant where that will do.
fn side_curve(of: &str, curve: &Trace, allowed: impl Fn(f64) -> f64) -> Node {
    let (low, high) = bounds(curve.y.iter().copied());
    let middle = crate::common::units::round_to((low + high) / 2.0, 6);
    if high - middle <= allowed(middle) {
        Node::Mix(mix([(ONE, middle)]))
    } else {
        Node::Map { of: of.to_owned(), table: thinned(curve, allowed).held() }
    }
}

/// From pin 0 to pin 1, as voltages over ground.
pub fn curve(transfer: Table) -> Network {
    let mut network = Network::default();
    network.sense("input", &[(Some(0), 1.0)], 0.0);
    network.map(TRANSFER, "input", transfer);
    network.drive_last_pin(TRANSFER, 1);
    network
}

/// Adds `taken`, the current that the input's voltage stands for, in units of the result.
/// Simulators judge convergence in volts, so no node may carry microamperes as microvolts.
fn current_input(network: &mut Network, ports: &Ports, curves: &Curves) -> f64 {
    let (unit, allowed) =
        (size(&curves.input.x), SIDE_TOLERANCE * curves.input.swing().max(LEAST_INPUT_VOLTS));
    let least_ohms = LEAST_INPUT_VOLTS / (curves.input.end() - curves.input.x[0]);
    let mut points = thinned(&curves.input, |_| allowed).points().to_vec();
    for k in 1..points.len() {
        points[k].1 = points[k].1.max(points[k - 1].1 + least_ohms * (points[k].0 - points[k - 1].0));
    }
    network.sense("input", &[(Some(ports.input), 1.0)], 0.0);
    network.map(
        "taken",
        "input",
        Table::new(points.into_iter().map(|(amperes, volts)| (volts, amperes / unit))),
    );
    unit
}

/// Adds `drawn`, the current into the output, in units of the result.
fn output(network: &mut Network, ports: &Ports, curves: &Curves, transfer: Table) -> f64 {
    network.map(TRANSFER, "signal", transfer);
    let siemens = size(&curves.conductance.y);
    // A small conductance matters for a voltage output, but not beside a current.
    let floor = if ports.bias.is_some() { 1e-3 * size(&curves.transfer.y) / siemens } else { 0.0 };
    let relative = curves.conductance.map(|value| value / siemens);
    // Its least value is a plain resistor, so that the output never floats while a simulator
    // starts from zero. Only the rest needs a product.
    let allowed = |value: f64| 4.0 * SIDE_TOLERANCE * value + floor;
    let (least, most) = bounds(relative.y.iter().copied());
    let is_constant = most - least <= allowed(least);
    let least = crate::common::units::round_to(if is_constant { (least + most) / 2.0 } else { least }, 6);
    network.sense("output", &[(Some(ports.output), 1.0)], -ports.bias.unwrap_or(0.0));
    let across =
        if ports.bias.is_some() { mix([("output", 1.0)]) } else { mix([("output", 1.0), (TRANSFER, -1.0)]) };
    network.add("across", Node::Mix(across));
    let mut loading = mix([("across", least)]);
    if !is_constant {
        let excess = thinned(&relative, allowed)
            .transform(|x, value| (x, crate::common::units::round_to(value - least, 6)));
        network.map("conductance", "signal", excess.held());
        network.product("excess", "conductance", "across");
        loading.insert("excess".to_owned(), 1.0);
    }
    network.add("loading", Node::Mix(loading));
    let (unit, drawn) = match ports.bias {
        Some(_) => {
            let unit = size(&curves.transfer.y);
            (unit, mix([("loading", siemens / unit), (TRANSFER, -1.0 / unit)]))
        }
        None => (siemens, mix([("loading", 1.0)])),
    };
    network.add("drawn", Node::Mix(drawn));
    unit
}

fn supplies(network: &mut Network, curves: &Curves) {
    let largest = curves.supplies.iter().map(|supply| size(&supply.1.y)).fold(0.0, f64::max);
    for (pin, current) in &curves.supplies {
        let name = format!("supply{}", pin + 1);
        network.add(&name, side_curve("signal", current, |_| 4.0 * SIDE_TOLERANCE * largest));
        network.connect(
            &format!("pin{}", pin + 1),
            None,
            Some(*pin),
            Element::Current(mix([(name.as_str(), 1.0)])),
        );
    }
}

pub fn memoryless(ports: &Ports, curves: &Curves, transfer: Table) -> Network {
    let mut network = Network::default();
    let taken = if ports.takes_current {
        let unit = current_input(&mut network, ports, curves);
        network.add("signal", Node::Mix(mix([("taken", unit)])));
        "signal"
    } else {
        network.sense("signal", &[(Some(ports.input), 1.0)], 0.0);
        let allowed = SIDE_TOLERANCE * size(&curves.input.y).max(1e-10);
        network.map("taken", "signal", thinned(&curves.input, |_| allowed));
        "taken"
    };
    network.connect("in", Some(ports.input), None, Element::Current(mix([(taken, 1.0)])));
    let unit = output(&mut network, ports, curves, transfer);
    network.connect("out", Some(ports.output), None, Element::Current(mix([("drawn", unit)])));
    supplies(&mut network, curves);
    network
}

/// A current cell that tracks while `clocks[0]` is high, and gives out while `clocks[1]` is.
/// The clocks swing between `rails`.
pub fn clocked(
    ports: &Ports,
    curves: &Curves,
    transfer: Table,
    clocks: [usize; 2],
    rails: (f64, f64),
    period: f64,
) -> Network {
    let mut network = Network::default();
    let level = |share: f64| rails.0 + share * (rails.1 - rails.0);
    let gate = |(from, to): (f64, f64)| Table::new([(level(from), 0.0), (level(to), 1.0)]).held();
    network.sense("phi1", &[(Some(clocks[0]), 1.0)], 0.0);
    network.sense("phi2", &[(Some(clocks[1]), 1.0)], 0.0);
    network.map("input_on", "phi1", gate(SWITCHING));
    network.map("tracking", "phi1", gate(SAMPLING));
    network.map("output_on", "phi2", gate(SWITCHING));

    let unit = current_input(&mut network, ports, curves);
    network.product("switched_in", "input_on", "taken");
    network.connect("in", Some(ports.input), None, Element::Current(mix([("switched_in", unit)])));
    let rate = mix([("charging", 1.0), ("stored", -LEAK)]);
    network.add("stored", Node::State { time_constant: TRACKING * period, rate });
    network.add("lag", Node::Mix(mix([("taken", 1.0), ("stored", -1.0)])));
    network.product("charging", "tracking", "lag");
    network.add("signal", Node::Mix(mix([("stored", unit)])));

    let unit = output(&mut network, ports, curves, transfer);
    network.product("switched_out", "output_on", "drawn");
    let [low, high] = [rails.0 - CLAMP.0, rails.1 + CLAMP.0].map(|volts| volts - ports.bias.unwrap_or(0.0));
    network.map(
        "clamp",
        "across",
        Table::new([(low - 1.0, -CLAMP.1), (low, 0.0), (high, 0.0), (high + 1.0, CLAMP.1)]),
    );
    network.connect(
        "out",
        Some(ports.output),
        None,
        Element::Current(mix([("switched_out", unit), ("clamp", 1.0)])),
    );
    for (name, pin) in [("in", ports.input), ("out", ports.output)] {
        network.connect(&format!("{name}_leak"), Some(pin), None, Element::Ohms(IDLE.0));
        network.connect(&format!("{name}_stray"), Some(pin), None, Element::Farads(IDLE.1));
    }
    supplies(&mut network, curves);
    network
}
