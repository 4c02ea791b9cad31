//! Compact laws of transistors and diodes, and their fits: to a simulated device, or to measured curves.
//!
//! Each law is written once, for any [`Real`](crate::solve::real::Real). The fits differentiate it, and the templates
//! get it as formulas.

mod channel;
mod charge;
mod coefficients;
mod fit;
mod knees;
mod measured;
mod monotone;
mod mosfet;
mod noise;

pub use channel::{Core, Ends};
pub use charge::{Charges, Diode, Junction};
pub use fit::{Channel, Sample, Weights};
pub use measured::{Device, Floors, Part, Point};
pub use mosfet::{Instance, Mosfet, Recording};
pub use noise::Noise;
