//! The papers' methods, under the names that users type. None touches a file, a process or the terminal.

pub mod device;
pub mod mmgsd;
pub mod periodic;
pub mod port;
pub mod rational;
pub mod rbf;
/// The black box that `mmgsd` and `rbf` both grow.
pub mod state_space;
pub mod wavelet;
