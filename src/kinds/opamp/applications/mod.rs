//! The textbook circuits that an op amp's model is tried in, with values drawn to suit the part.

mod amplifiers;
mod networks;
mod rig;
mod switching;

pub use amplifiers::ringing;
pub use rig::Rig;

use super::part::Opamp;
use crate::bench::Family;
use crate::kinds::multiport::board::Application;

pub const FAMILIES: [Family<Opamp, Application>; 20] = [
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
pub const BEYOND_THE_FIXTURE: [Family<Opamp, Application>; 8] = [
    ("comparator", switching::comparator),
    ("power-up", switching::power_up),
    ("another comparator", switching::comparator),
    ("another power-up", switching::power_up),
    ("a third power-up", switching::power_up),
    ("a fourth power-up", switching::power_up),
    ("loaded power-up", switching::loaded_power_up),
    ("another loaded power-up", switching::loaded_power_up),
];
