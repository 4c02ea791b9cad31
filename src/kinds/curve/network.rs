//! The parts of a network that a fitted curve, and what was measured around it, give a block's pins.

use super::ports::{Curves, TwoPort};
use crate::common::trace::{Trace, bounds, largest};
use crate::methods::wavelet::TRANSFER;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, ONE, mix};

/// The share of its own size within which each curve besides the transfer is followed.
pub const SIDE_TOLERANCE: f64 = 0.005;
/// A current input's voltage rises by at least this over its range, so that it tells the current.
const LEAST_INPUT_VOLTS: f64 = 1e-3;
pub fn size(values: &[f64]) -> f64 {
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

/// Adds `taken`, the current that the input's voltage stands for, in units of the result.
/// Simulators judge convergence in volts, so no node may carry microamperes as microvolts.
pub fn current_input(network: &mut Network, ports: &TwoPort, curves: &Curves) -> f64 {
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
pub fn output(network: &mut Network, ports: &TwoPort, curves: &Curves, transfer: Table) -> f64 {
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

pub fn supplies(network: &mut Network, curves: &Curves) {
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
