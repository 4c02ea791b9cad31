//! What op amps, comparators, regulators, differential amplifiers and stages share.
//!
//! Each is a graph between its pins. Every pin's voltage and current is recorded, so any circuit that a kind draws can be
//! replayed on the graph, and its random circuits are its training too.

pub mod amplifier;
mod block;
pub mod board;
mod cross_check;
mod currents;
mod faulty;
pub mod growth;
mod kind;
mod learner;
pub mod loop_gain;
mod network;
pub mod output_stage;
pub mod poles;
pub mod ports;
pub mod probes;
pub mod record;
mod replay;
pub mod sheet;
pub mod slim;
mod stuck;
mod training;
pub mod units;

pub use kind::Multiport;

use board::{Application, Board};
use ports::EXCESS;

use crate::bench::{Draw, Figure, Measure, Stimulus};
use crate::common::units::engineering;

/// What the parts that several kinds share stand for.
pub const PARTS: &str = include_str!("parts.txt");
/// What a kind with [`units::waking`] leaves out.
pub const LOW_SUPPLY: &str = "what it does on the way up to its supply";
/// Quantities of the valid range.
pub const LOAD: &str = "load capacitance";
pub const OUTPUT_CURRENT: &str = "output current";
pub const COMMON_MODE: &str = "input common mode";

/// A board whose supply rises from zero, judged once it has been up for `settling` seconds. Its waves should last
/// until `moving` seconds after that, from the time that `board` is given.
pub fn power_up<'a>(
    draw: &mut Draw,
    (settling, moving): (f64, f64),
    board: impl FnOnce(&mut Draw, f64) -> Board<'a>,
) -> Option<Application> {
    let rise = settling * draw.ratio(2.0, 30.0);
    let (from, mut share) = (1.1 * rise + 3.0 * settling, Stimulus::at(0.0));
    share.hold(0.1 * rise).ramp(1.0, rise);
    let mut board = board(draw, from);
    board.ports.input(EXCESS)?;
    board.power_up(share);
    board.card(draw.method());
    let what = format!("once its supply has risen from zero in {}", engineering(rise, "s"));
    let steps = (150.0 * (from + moving) / moving).min(3000.0);
    let measure = Measure::Settled { from, slack: moving / 200.0 };
    Some(board.transient("power-up", &what, from + moving, steps).measured(measure).untaught())
}

/// A figure that matters down to `slight`.
pub fn figure(name: &'static str, unit: &'static str, value: Option<f64>, slight: f64) -> Figure {
    Figure { name, unit, value, slight }
}
