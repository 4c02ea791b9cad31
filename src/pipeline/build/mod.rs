//! A library of models from `macromod.toml`: what it lists, what has changed, and the files that join them.

mod bundle;
mod folder;
mod library;
mod make;
mod manifest;
mod record;

use std::path::{Path, PathBuf};

pub use folder::{Folder, MODELS};
pub use library::Entry;
pub use manifest::{Manifest, Setting, Target};

use crate::common::error::{Error, Result};

/// The path from the root, with no links, and on Windows without the `\\?\` that Make cannot read.
fn whole(path: &Path) -> Result<PathBuf> {
    dunce::canonicalize(path).map_err(|cause| Error::io("read", path, &cause))
}
