//! A library of models from `macromod.toml`: what it lists, what has changed, and the files that join them.

mod library;
mod manifest;
mod record;

pub use library::{Entry, depfile, files};
pub use manifest::{Manifest, Setting, Target};
pub use record::{Record, Stamp};
