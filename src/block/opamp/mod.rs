//! Op amps: probe the part, scale the training stimuli and the checks to it, and measure its
//! datasheet figures.

mod characteristics;
mod checks;
mod datasheet;
mod fixture;
mod paper;
mod part;
mod probe;
mod small_signal;
mod step;
mod stimuli;
mod stuck;
mod training;

pub use checks::checks;
pub use datasheet::figures;
pub use fixture::Fixture;
pub use paper::open_loop_recording;
pub use part::Part;
pub use probe::probe;
pub use step::step_bench;
pub use stimuli::{FASTEST_EDGE, Purpose, SUPPLY_CHANGE};
pub use stuck::{Stuck, measure_stuck};
pub use training::{Port, Recording, Training, record};

pub const OUT: &str = "v(mm_out)";
pub const PLUS: &str = "v(mm_plus)";
pub const MINUS: &str = "v(mm_minus)";
