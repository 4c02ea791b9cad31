//! The command line: parse, call the library, print. Nothing below it knows clap or the terminal.

mod args;
mod build;
mod compile;
mod compiled;
mod convert;
mod data;
mod doctor;
mod drop_in;
mod emit;
mod faults;
mod fit;
mod inspect;
mod install;
mod product;
mod results;
mod run;
mod shell;
mod simulate;
mod stimulus;
mod svg;
mod swap;
mod terminal;
mod values;
mod verify;
mod wave;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use terminal::Terminal;

/// The status of a process that was stopped by Ctrl-C.
const INTERRUPTED: u8 = 130;

/// Behavioural model compiler for SPICE: a small, fast, verified model in place of a circuit.
#[derive(Parser)]
#[command(
    name = "macromod",
    version,
    after_help = "Each command's --help has an example. To start with:\n  macromod run deck.cir --probe 'v(out)'\n  macromod compile opamp.cir --pins=in+,in-,out,2.5,-2.5 -o out\n\nExit status: 0 done, 1 bad input or a failed step, 2 usage, 3 written but over --max-error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as JSON
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Swap(swap::Args),
    Compile(compile::Args),
    #[command(subcommand)]
    Fit(fit::Family),
    Wave(wave::Args),
    Stimulus(stimulus::Args),
    Simulate(simulate::Args),
    Emit(emit::Args),
    Verify(verify::Args),
    Faults(faults::Args),
    Build(build::Args),
    Inspect(inspect::Args),
    Convert(convert::Args),
    Doctor(doctor::Args),
    Completions(shell::Completions),
    Man(shell::Man),
}

/// What a command that ran to its end has to say.
struct Finished {
    text: String,
    json: serde_json::Value,
    shortfall: Option<Shortfall>,
    /// The files that a model was made from.
    inputs: Vec<std::path::PathBuf>,
}

/// Why a result is not good enough, unless another program has said so, and the exit status.
struct Shortfall {
    reason: String,
    status: u8,
}

impl Finished {
    fn new(text: String, json: serde_json::Value) -> Self {
        Self { text, json, shortfall: None, inputs: Vec::new() }
    }
}

impl Cli {
    fn dispatch(&self, terminal: &Terminal) -> crate::common::error::Result<Finished> {
        match &self.command {
            Command::Run(args) => run::run(args, terminal),
            Command::Swap(args) => swap::run(args, terminal),
            Command::Compile(args) => compile::run(args, terminal),
            Command::Wave(args) => wave::run(args, terminal),
            Command::Fit(family) => fit::run(family, terminal),
            Command::Simulate(args) => simulate::run(args, terminal),
            Command::Stimulus(args) => stimulus::run(args, terminal),
            Command::Completions(args) => Ok(shell::completions(args)),
            Command::Doctor(args) => Ok(doctor::run(args)),
            Command::Man(args) => shell::man(args),
            Command::Emit(args) => emit::run(args, terminal),
            Command::Inspect(args) => inspect::run(args, terminal),
            Command::Convert(args) => convert::run(args, terminal),
            Command::Verify(args) => verify::run(args, terminal),
            Command::Faults(args) => faults::run(args, terminal),
            Command::Build(args) => build::run(args, terminal),
        }
    }
}

/// Run the `macromod` command with the arguments of this process.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    // Without the handler Ctrl-C still stops the program, only less tidily.
    let _ = ctrlc::set_handler(|| crate::common::interrupt::stop(INTERRUPTED.into()));
    let terminal = Terminal::new();
    let result = cli.dispatch(&terminal);
    let printed = result.and_then(|finished| {
        terminal.print(&if cli.json { format!("{:#}\n", finished.json) } else { finished.text })?;
        Ok(finished.shortfall)
    });
    match printed {
        _ if crate::common::interrupt::requested() => ExitCode::from(INTERRUPTED),
        Ok(None) => ExitCode::SUCCESS,
        Ok(Some(shortfall)) => {
            if !shortfall.reason.is_empty() {
                terminal.error(&crate::common::error::Error::new(shortfall.reason));
            }
            ExitCode::from(shortfall.status)
        }
        Err(error) => {
            terminal.error(&error);
            ExitCode::FAILURE
        }
    }
}
