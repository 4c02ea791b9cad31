//! Op amps: probe the part, scale the training stimuli and the checks to it, and measure its
//! datasheet figures.

mod checks;
mod datasheet;
mod fixture;
mod probe;
mod small_signal;
mod stuck;
mod training;

pub use checks::checks;
pub use datasheet::figures;
pub use fixture::Fixture;
pub use probe::{Part, probe, step_bench};
pub use stuck::{Stuck, measure_stuck};
pub use training::{
    FASTEST_EDGE, Port, Purpose, Recording, SUPPLY_CHANGE, Training, open_loop_recording, record,
};

pub const OUT: &str = "v(mm_out)";
pub const PLUS: &str = "v(mm_plus)";
pub const MINUS: &str = "v(mm_minus)";
