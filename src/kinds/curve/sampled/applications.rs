//! The circuits that a clocked cell's model is judged in: other wiring, clock edges, output
//! voltages and signals than those of its training.

use super::probe::{Cell, HELD, PUSH, TRACKED};
use crate::bench::{Check, Draw, Family};

pub const WIRING: &str = "capacitance at the input";
pub const CLOCK_EDGE: &str = "clock edge";

/// A cell, and the centre and size of a signal that does not overload it.
type Scaled = (Cell, (f64, f64));

/// `size` is the signal's; `cells` is 1 or 2.
fn drawn(
    cell: &Cell,
    name: &str,
    (centre, size): (f64, f64),
    cells: usize,
    draw: &mut Draw,
) -> Option<Check> {
    let cell = Cell {
        wiring: cell.wiring * draw.ratio(0.5, 2.0),
        edge: cell.edge * draw.ratio(0.6, 2.0),
        ..cell.clone()
    };
    let signal = (centre, size * draw.between(0.7, 1.0), draw.between(14.0, 26.0));
    let push = 3.0 * PUSH * cell.harness.span() * draw.between(-1.0, 1.0);
    let (block, phase) =
        if cells == 1 { (cell.harness.cards(0.0), HELD) } else { (cell.two_in_a_row(), TRACKED) };
    let edge = cell.edge * cell.period;
    let covers = vec![(WIRING, (cell.wiring, cell.wiring)), (CLOCK_EDGE, (edge, edge))];
    Some(Check { covers, ..cell.check(name, &block, signal, push, (cell.ports.output_probe(), phase)) })
}

pub const FAMILIES: [Family<Scaled, Check>; 3] = [
    ("one", |(cell, small), draw| drawn(cell, "one cell", *small, 1, draw)),
    ("overloaded", |(cell, _), draw| {
        let (low, high) = cell.range;
        drawn(cell, "overloaded cell", ((low + high) / 2.0, 0.5 * (high - low)), 1, draw)
    }),
    ("two", |(cell, small), draw| drawn(cell, "delay of two cells", *small, 2, draw)),
];
