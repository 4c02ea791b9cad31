//! `macromod run`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::swap::DeckFlags;
use super::terminal::Terminal;
use super::{Finished, Shortfall};
use crate::common::error::{Error, Result};
use crate::common::interrupt;
use crate::common::progress::Progress;

/// Run a deck in ngspice, faster: swap it if its circuit has changed, and run the fast deck in its place
#[derive(clap::Args)]
#[command(
    override_usage = "macromod run <DECK> [--probe <SIGNAL>...] [OPTIONS] [-- <NGSPICE_ARGUMENT>...]",
    after_help = "ngspice runs in batch mode in the deck's folder. The output and the exit status are its own.\n\nExample:\n  macromod run adc.cir --probe 'v(out)' -- -r result.raw"
)]
pub struct Args {
    /// The folder for the fast deck and its report [default: NAME.fast beside the deck]
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    deck: DeckFlags,
    /// Passed on to ngspice
    #[arg(last = true, value_name = "NGSPICE_ARGUMENT", help_heading = "Simulator")]
    arguments: Vec<OsString>,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let path = &args.deck.deck;
    std::fs::File::open(path).map_err(|cause| Error::io("read", path, &cause))?;
    let out = args.out.clone().unwrap_or_else(|| path.with_extension("fast"));
    let (ngspice, fast, mut json) = match args.deck.swap(&out, Some(&args.arguments), terminal) {
        Ok(swapped) => {
            terminal.aside(&swapped.finished.text);
            (swapped.ngspice, swapped.text, swapped.finished.json)
        }
        Err(error) if interrupt::requested() => return Err(error),
        Err(error) => {
            let ngspice = args.deck.simulator.start()?;
            terminal.warning(&error);
            (ngspice, None, json!({"verdict": error.message(), "speed_up": null, "rms_error": null}))
        }
    };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut status = None;
    if let Some(text) = &fast {
        match ngspice.run_for_user(folder, &args.arguments, Some(text))? {
            (_, true) if !interrupt::requested() => terminal.warn("ngspice gave up on the fast deck"),
            (ended, _) => status = Some(ended),
        }
    }
    let status = match status {
        Some(status) => status,
        None => {
            terminal.aside("running the original\n");
            (json["speed_up"], json["rms_error"]) = (json!(null), json!(null));
            let own = Path::new(".").join(path.file_name().unwrap_or_default()).into();
            ngspice.run_for_user(folder, &[&args.arguments[..], &[own]].concat(), None)?.0
        }
    };
    let code = status.code().map_or(1, |code| u8::try_from(code).unwrap_or(1));
    let shortfall = (code != 0).then(|| Shortfall { reason: String::new(), status: code });
    (json["is_fast"], json["status"]) = (fast.is_some().into(), code.into());
    Ok(Finished { shortfall, ..Finished::new(String::new(), json) })
}
