//! The command as a user runs it, with a real ngspice.

mod bad_circuits;
mod curves;
mod drivers;
mod files;
mod models;
mod opamps;
#[cfg(unix)]
mod simulator;
mod support;
mod waves;
