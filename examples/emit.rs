//! Prints a saved model as Verilog-A: `cargo run --example emit fixtures/models/opamp.model.json`.

use std::process::ExitCode;

use macromod::{Dialect, Model};

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("name a NAME.model.json file");
        return ExitCode::from(2);
    };
    match Model::load(path).and_then(|model| model.emit(Dialect::VerilogA)) {
        Ok(text) => print!("{text}"),
        Err(error) => {
            eprintln!("{error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
