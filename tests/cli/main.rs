//! The command as a user runs it, with a real ngspice.

mod bad_circuits;
mod blocks;
mod build;
mod campaigns;
#[cfg(unix)]
mod compiled;
mod curves;
mod datasheet;
mod devices;
mod dialects;
mod docs;
mod drivers;
mod files;
mod lean;
mod linear;
mod models;
mod opamps;
#[cfg(unix)]
mod python;
mod records;
mod released;
mod report;
#[cfg(unix)]
mod simulator;
mod support;
mod swap;
mod systems;
mod waves;
