//! `macromod doctor`.

use std::path::PathBuf;

use serde_json::json;

use super::args::SimulatorFlags;
use super::{Finished, Shortfall};
use crate::common::error::{Error, Result};
use crate::simulator::Openvaf;

/// Show which of the programs that macromod uses were found, and how to get the others
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod doctor")]
pub struct Args {
    /// The OpenVAF program [default: openvaf-r or openvaf on the PATH]
    #[arg(long, value_name = "PATH", help_heading = "Simulator")]
    openvaf: Option<PathBuf>,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

pub fn run(args: &Args) -> Finished {
    let ngspice = args.simulator.start();
    let osdi = ngspice.as_ref().ok().and_then(|found| found.with_osdi_support());
    let openvaf = Openvaf::find(args.openvaf.as_deref()).and_then(|found| found.ok_or_else(Openvaf::missing));
    let findings: [(&str, &str, Result<String>); 3] = [
        (
            "ngspice",
            "swap, compile, verify and faults, and the check of every fit",
            ngspice.map(|found| found.description()),
        ),
        (
            "osdi",
            "running and checking --compiled models",
            osdi.map(|found| found.description()).ok_or_else(crate::simulator::missing_osdi),
        ),
        (
            "openvaf",
            "making --compiled models, the fastest form",
            openvaf.and_then(|found| found.check().map(|()| found.version)),
        ),
    ];
    let mut finished = Finished::new(String::new(), json!({}));
    for (name, enables, found) in &findings {
        let problem = found.as_ref().err();
        finished.text += &match found {
            Ok(what) => format!("{name}: found, {what}\n  enables {enables}\n"),
            Err(error) => format!(
                "{name}: {}\n  needed for {enables}\n  {}\n",
                error.message(),
                error.advice().unwrap_or_default()
            ),
        };
        finished.json[name] = json!({"found": found.as_ref().ok(), "problem": problem.map(Error::message), "hint": problem.and_then(Error::advice)});
    }
    let reason = "without ngspice, only fit, wave, simulate, emit, inspect and convert work".to_owned();
    Finished { shortfall: findings[0].2.is_err().then_some(Shortfall { reason, status: 1 }), ..finished }
}
