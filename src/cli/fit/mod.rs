//! `macromod fit`: one file for each family.

mod device;
mod linear;
mod port;
mod system;
mod wavelet;

use super::Finished;
use super::terminal::Terminal;
use crate::common::error::Result;

/// Fit a model to recorded data
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  macromod fit mmgsd scope.csv --input CH1 --output CH2 -o out")]
pub enum Family {
    Mmgsd(system::Mmgsd),
    Rbf(system::Rbf),
    Linear(linear::Args),
    Device(device::Args),
    Port(port::Args),
    Wavelet(wavelet::Args),
}

pub fn run(family: &Family, terminal: &Terminal) -> Result<Finished> {
    match family {
        Family::Mmgsd(args) => system::mmgsd(args, terminal),
        Family::Rbf(args) => system::rbf(args, terminal),
        Family::Linear(args) => linear::run(args, terminal),
        Family::Device(args) => device::run(args, terminal),
        Family::Port(args) => port::run(args, terminal),
        Family::Wavelet(args) => wavelet::run(args, terminal),
    }
}
