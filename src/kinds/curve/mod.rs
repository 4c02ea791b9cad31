//! Models that are one wavelet curve from an input to an output: fitted to points, or to a static block or a clocked
//! cell as it is measured.

mod block;
mod fit;
mod memoryless;
mod network;
mod ports;
mod sampled;
mod verify;

pub use fit::{Fitted, KIND, from_data, insides};
pub use verify::verify_curve;

pub type Static = block::CurveBlock<memoryless::Static>;
pub type Sampled = block::CurveBlock<sampled::Cell>;
