//! The files that join a library's models: one for each dialect, and the symbols.

use crate::common::text::{counted, plain};
use crate::emit::{Dialect, osdi, symbols};
use crate::model::{Model, TOOL};
use crate::pipeline::verify::Speed;

/// A model of the library.
pub struct Entry {
    pub name: String,
    /// Its last good build, with its text in each dialect.
    pub built: Option<(Model, [String; Dialect::ALL.len()])>,
    /// The subcircuit around its compiled form, if it has one.
    pub compiled: Option<String>,
    /// That of its ngspice form, when it was made.
    pub speed: Option<Speed>,
    /// Why its last build failed, if it did.
    pub failure: Option<String>,
}

/// As (file name, text).
pub fn files(library: &str, entries: &[Entry]) -> Vec<(String, String)> {
    let built = || entries.iter().filter_map(|entry| entry.built.as_ref());
    let title = |dialect: Dialect| {
        let (comment, count) = (dialect.comment(), built().count());
        format!(
            "{comment} {}: a library of {}. Written by {TOOL}.\n",
            plain(library),
            counted(count, "model")
        )
    };
    let joined = Dialect::ALL.into_iter().enumerate().map(|(index, dialect)| {
        (
            dialect.file_name(library),
            built().fold(title(dialect), |text, (_, texts)| text + "\n" + &texts[index]),
        )
    });
    // A model with no compiled form is there as its ngspice text.
    let fastest = entries
        .iter()
        .filter_map(|entry| entry.compiled.as_ref().or(entry.built.as_ref().map(|built| &built.1[0])));
    let compiled = entries.iter().any(|entry| entry.compiled.is_some()).then(|| {
        (
            osdi::file_names(library)[1].clone(),
            fastest.fold(title(Dialect::Ngspice), |all, text| all + "\n" + text),
        )
    });
    joined
        .chain(compiled)
        .chain(symbols::files(library, &built().map(|built| &built.0).collect::<Vec<_>>()))
        .collect()
}
