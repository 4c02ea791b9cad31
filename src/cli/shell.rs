//! `macromod completions` and `macromod man`, both from the definition that gives `--help`.

use std::path::PathBuf;

use clap::{Command, CommandFactory};
use serde_json::json;

use super::{Cli, Finished, results};
use crate::common::error::{Error, Result};
use crate::common::output::Destination;

/// Print the script that completes macromod's commands and flags in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  macromod completions bash > ~/.local/share/bash-completion/completions/macromod"
)]
pub struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

/// Write the man pages, one for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod man -o ~/.local/share/man/man1")]
pub struct Man {
    /// The folder for the pages [default: print the main one]
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
}

pub fn completions(args: &Completions) -> Finished {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "macromod", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    Finished::new(script.clone(), json!({"script": script}))
}

/// As (file name, text): the command's own, and then its subcommands'.
fn pages(command: &Command) -> Result<Vec<(String, String)>> {
    let (page, mut text) = (clap_mangen::Man::new(command.clone()), Vec::new());
    page.render(&mut text).map_err(|cause| Error::new(format!("cannot make a man page: {cause}")))?;
    let inner = command.get_subcommands().map(pages).collect::<Result<Vec<_>>>()?;
    Ok([vec![(page.get_filename(), String::from_utf8_lossy(&text).into_owned())], inner.concat()].concat())
}

pub fn man(args: &Man) -> Result<Finished> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let all = pages(&command)?;
    let Some(out) = &args.out else { return Ok(Finished::new(all[0].1.clone(), json!({"page": all[0].1}))) };
    let files = Destination::new(out, []).write(&all)?;
    Ok(Finished::new(results::written(&files), json!({"files": results::paths(&files)})))
}
