//! The textbook circuits that an op amp's model is tried in, with values drawn to suit the part.

mod amplifiers;
mod networks;
mod replay;
mod rig;
mod switching;

pub use amplifiers::ringing;
pub use replay::replay;
pub use rig::{Application, RESISTOR_RANGE};

use super::Part;
use crate::bench::Family;

pub const FAMILIES: [Family<Part, Application>; 20] = [
    ("follower", amplifiers::follower),
    ("unloaded", amplifiers::unloaded),
    ("small step", amplifiers::small_step),
    ("load step", amplifiers::load_step),
    ("inverting", amplifiers::inverting),
    ("overdriven", amplifiers::overdriven),
    ("high impedance", amplifiers::high_impedance),
    ("non-inverting", amplifiers::non_inverting),
    ("difference", amplifiers::difference),
    ("two stages", amplifiers::two_stages),
    ("integrator", networks::integrator),
    ("low-pass", networks::low_pass),
    ("band-pass", networks::band_pass),
    ("transimpedance", networks::transimpedance),
    ("rectifier", networks::rectifier),
    ("cold start", switching::cold_start),
    ("oscillator", switching::oscillator),
    ("Schmitt trigger", switching::schmitt_trigger),
    ("comparator", switching::comparator),
    ("power-up", switching::power_up),
];

/// What the fixture cannot show, and so is drawn for the first fit too.
pub const FIRST_LESSONS: [Family<Part, Application>; 6] = [
    ("comparator", switching::comparator),
    ("another comparator", switching::comparator),
    ("power-up", switching::power_up),
    ("another power-up", switching::power_up),
    ("a third power-up", switching::power_up),
    ("a fourth power-up", switching::power_up),
];
