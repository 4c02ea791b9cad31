//! The command line: parse, call the library, print. Nothing below it knows clap or the terminal.

mod args;
mod compile;
mod convert;
mod data;
mod emit;
mod fit;
mod inspect;
mod product;
mod results;
mod simulate;
mod stimulus;
mod terminal;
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
    after_help = "Exit status: 0 done, 1 bad input or a failed step, 2 usage, 3 written but over --max-error."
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
    Compile(compile::Args),
    #[command(subcommand)]
    Fit(fit::Family),
    Wave(wave::Args),
    Stimulus(stimulus::Args),
    Simulate(simulate::Args),
    Emit(emit::Args),
    Verify(verify::Args),
    Inspect(inspect::Args),
    Convert(convert::Args),
}

/// What a command that ran to its end has to say.
struct Finished {
    text: String,
    json: serde_json::Value,
    /// Why the model is not good enough, if it is not.
    shortfall: Option<String>,
    /// The files that a model was made from.
    inputs: Vec<std::path::PathBuf>,
}

impl Finished {
    fn new(text: String, json: serde_json::Value) -> Self {
        Self { text, json, shortfall: None, inputs: Vec::new() }
    }
}

/// Run the `macromod` command with the arguments of this process.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    // Without the handler Ctrl-C still stops the program, only less tidily.
    let _ = ctrlc::set_handler(|| crate::interrupt::stop(INTERRUPTED.into()));
    let terminal = Terminal::new();
    let result = match &cli.command {
        Command::Compile(args) => compile::run(args, &terminal),
        Command::Wave(args) => wave::run(args, &terminal),
        Command::Fit(family) => fit::run(family, &terminal),
        Command::Simulate(args) => simulate::run(args, &terminal),
        Command::Stimulus(args) => stimulus::run(args),
        Command::Emit(args) => emit::run(args),
        Command::Inspect(args) => inspect::run(args, &terminal),
        Command::Convert(args) => convert::run(args, &terminal),
        Command::Verify(args) => verify::run(args, &terminal),
    };
    let printed = result.and_then(|finished| {
        terminal.print(&if cli.json { format!("{:#}\n", finished.json) } else { finished.text })?;
        Ok(finished.shortfall)
    });
    match printed {
        _ if crate::interrupt::requested() => ExitCode::from(INTERRUPTED),
        Ok(None) => ExitCode::SUCCESS,
        Ok(Some(shortfall)) => {
            terminal.error(&crate::error::Error::new(shortfall));
            ExitCode::from(3)
        }
        Err(error) => {
            terminal.error(&error);
            ExitCode::FAILURE
        }
    }
}
