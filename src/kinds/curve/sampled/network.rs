//! A fitted cell as a network on its pins.

use super::probe::Cell;
use crate::kinds::curve::network::{current_input, output, supplies};
use crate::kinds::curve::ports::Curves;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, mix};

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

/// It tracks while its first clock is high, and gives out while its second is. They swing between the rails.
pub fn network(cell: &Cell, curves: &Curves, transfer: Table) -> Network {
    let (Cell { ports, clocks, period, .. }, rails) = (cell, (cell.harness.bottom, cell.harness.top));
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
