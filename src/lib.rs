//! macromod compiles a transistor-level SPICE subcircuit into a small behavioural model.
//!
//! The command line does the fitting. This library opens the models that it saves, and writes
//! them in any [`Dialect`]:
//!
//! ```
//! use macromod::{Dialect, Model};
//!
//! let model = Model::load("fixtures/models/opamp.model.json")?;
//! let text = model.emit(Dialect::VerilogA)?;
//! assert!(text.contains(&format!("module {}(", model.name())));
//! # Ok::<(), macromod::Error>(())
//! ```

#![warn(missing_docs)]

mod common;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;

// The layers. None imports a later one, as tests/layers.rs checks.
mod netlist;

mod circuit;

mod waveform;

mod simulator;

mod bench;

mod solve;

mod methods;

mod reduce;

mod model;

mod equations;

mod emit;

mod flow;

mod pipeline;

mod kinds;

mod swap;

mod report;

mod cli;

use std::path::Path;

pub use cli::run as run_command_line;
pub use common::error::Error;
pub use emit::Dialect;

/// A saved model.
#[derive(Debug, Clone)]
pub struct Model(model::Model);

impl Model {
    /// Read a `NAME.model.json` file from this or any earlier version.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or has a newer format.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        model::Model::load(path.as_ref()).map(Self)
    }

    /// The name of the subcircuit that it defines.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The text of its file in a dialect.
    ///
    /// # Errors
    /// If its numbers are too large to write, which only a damaged file's are.
    pub fn emit(&self, dialect: Dialect) -> Result<String, Error> {
        emit::Templates::new(None)?.render(&self.0, dialect)
    }
}
