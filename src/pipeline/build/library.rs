//! The files that join a library's models: one for each dialect, and the symbols.

use std::fmt::Write;

use crate::bench::Role;
use crate::common::text::plain;
use crate::emit::{Dialect, osdi};
use crate::model::{Model, TOOL, file_stem};

/// A model of the library.
pub struct Entry {
    pub name: String,
    /// Its last good build, with its text in each dialect.
    pub built: Option<(Model, [String; Dialect::ALL.len()])>,
    /// The subcircuit around its compiled form, if it has one.
    pub compiled: Option<String>,
    /// Why its last build failed, if it did.
    pub failure: Option<String>,
}

/// An LTspice symbol: a box with the inputs on its left, and the other pins on its right.
fn symbol(model: &Model, library: &str) -> String {
    /// LTspice's grid has steps of 16.
    const PITCH: i64 = 32;
    let pins: Vec<_> = model.pins.iter().filter(|pin| !pin.global).collect();
    let is_left = |role: Role| role.is_signal() && !role.is_output() && role != Role::Minus;
    let left = pins.iter().filter(|pin| is_left(pin.role)).count();
    let bottom = PITCH * left.max(pins.len() - left) as i64;
    let mut text = format!(
        "Version 4\nSymbolType BLOCK\nRECTANGLE Normal -80 -{PITCH} 80 {bottom}\nWINDOW 0 0 -{PITCH} Bottom 2\nWINDOW 3 0 {bottom} Top 2\n\
         SYMATTR Prefix X\nSYMATTR Value {}\nSYMATTR ModelFile {}\nSYMATTR Description {}\n",
        model.name,
        Dialect::Ltspice.file_name(library),
        plain(&model.summary())
    );
    let mut rows = [0, 0];
    for (pin, order) in pins.iter().zip(1..) {
        let (row, x, side) =
            if is_left(pin.role) { (&mut rows[0], -80, "LEFT") } else { (&mut rows[1], 80, "RIGHT") };
        let _ = writeln!(
            text,
            "PIN {x} {row} {side} 8\nPINATTR PinName {}\nPINATTR SpiceOrder {order}",
            plain(&pin.name).replace(' ', "_")
        );
        *row += PITCH;
    }
    text
}

/// As (file name, text).
pub fn files(library: &str, entries: &[Entry]) -> Vec<(String, String)> {
    let built = || entries.iter().filter_map(|entry| entry.built.as_ref());
    let title = |dialect: Dialect| {
        let (comment, count) = (dialect.comment(), built().count());
        format!("{comment} {}: a library of {count} model(s). Written by {TOOL}.\n", plain(library))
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
        .chain(built().map(|(model, _)| (format!("{}.asy", file_stem(&model.name)), symbol(model, library))))
        .collect()
}
