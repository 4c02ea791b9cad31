//! `macromod doctor`.

use std::path::PathBuf;

use serde_json::json;

use super::args::SimulatorFlags;
use super::install::{self, Platform};
use super::{Finished, Shortfall};
use crate::common::error::{Error, Result};
use crate::simulator::{Ngspice, Openvaf};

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
    let platform = Platform::here();
    let commands = [
        platform.ngspice().filter(|_| !Ngspice::is_on_path()).map(String::from),
        platform.ngspice_with_osdi().map(String::from),
        std::env::current_exe()
            .ok()
            .filter(|_| openvaf.is_err())
            .and_then(|program| install::openvaf(&program)),
    ];
    let findings: [(&str, &str, Result<String>); 3] = [
        (
            "ngspice",
            "swap, compile, verify and faults, and the check of every fit",
            ngspice.map(|found| found.description()),
        ),
        (
            "osdi",
            "running fitted transistors and --compiled models",
            osdi.map(|found| found.description()).ok_or_else(crate::simulator::missing_osdi),
        ),
        (
            "openvaf",
            "making fitted transistors and --compiled models, the fastest forms",
            openvaf.and_then(|found| found.check().map(|()| found.version)),
        ),
    ];
    let mut finished = Finished::new(String::new(), json!({}));
    for ((name, enables, found), command) in findings.iter().zip(commands) {
        let problem = found.as_ref().err();
        let command = command.filter(|_| problem.is_some());
        let hint = command
            .as_ref()
            .map(|own| format!("run: {own}"))
            .or(problem.and_then(Error::advice).map(String::from));
        finished.text += &match found {
            Ok(what) => format!("{name}: found, {what}\n  enables {enables}\n"),
            Err(error) => format!(
                "{name}: {}\n  needed for {enables}\n  {}\n",
                error.message(),
                hint.as_deref().unwrap_or_default()
            ),
        };
        finished.json[name] = json!({"found": found.as_ref().ok(), "problem": problem.map(Error::message), "hint": hint, "command": command});
    }
    let reason = "without ngspice, only fit, wave, simulate, emit, inspect and convert work".to_owned();
    Finished { shortfall: findings[0].2.is_err().then_some(Shortfall { reason, status: 1 }), ..finished }
}
