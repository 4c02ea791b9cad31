//! A fitted static block as a network on its pins.

use crate::kinds::curve::network::{SIDE_TOLERANCE, current_input, output, size, supplies};
use crate::kinds::curve::ports::{Curves, TwoPort};
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, mix};

pub fn network(ports: &TwoPort, curves: &Curves, transfer: Table) -> Network {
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
