//! Op amps: probe the part, scale the training and the checks to it, fit its equations, and judge
//! the model in random circuits and by its datasheet figures.

mod applications;
mod block;
mod characteristics;
mod checks;
mod cross_check;
mod datasheet;
mod excursion;
mod faulty;
mod fit;
mod fixture;
mod inputs;
mod lessons;
mod margins;
mod paper;
mod part;
mod probe;
mod sheet;
pub mod small_signal;
mod step;
mod stimuli;
mod stuck;
mod training;

pub use block::Opamp;

use fixture::Fixture;
use part::Part;
use stimuli::{FASTEST_EDGE, Purpose};
use stuck::Stuck;
use training::{Port, Recording, Training};

const OUT: &str = "v(mm_out)";
const PLUS: &str = "v(mm_plus)";
const MINUS: &str = "v(mm_minus)";
/// Out of the output in a random circuit, beside what its load capacitor takes.
const LOAD_CURRENT: &str = "i(vmm_load)";
