//! Text files that hold numbers but are no tables, and would be misread as one.

use std::path::Path;

use crate::common::error::{Error, Result};

pub fn refuse(path: &Path, text: &str) -> Result<()> {
    let starts = |word: &str| text.lines().any(|line| line.trim_start().starts_with(word));
    let is_touchstone_options = |line: &str| {
        let line = line.to_lowercase();
        matches!(
            line.split_whitespace().collect::<Vec<_>>()[..],
            ["#", "hz" | "khz" | "mhz" | "ghz", "s" | "y" | "z" | "g" | "h", "db" | "ma" | "ri", ..]
        )
    };
    let (kind, hint) = if text.starts_with("Version 4") && starts("SHEET ") {
        ("an LTspice schematic", "save its netlist with View > SPICE Netlist, and give that")
    } else if starts("simulator lang=spectre") {
        let error = Error::new(format!(
            "{} is a netlist in Spectre's syntax, and holds no waveforms",
            path.display()
        ));
        return Err(error.hint("give it to `macromod compile`"));
    } else if text.lines().any(is_touchstone_options) {
        let error = Error::new(format!(
            "{} is a Touchstone file with other text above its option line",
            path.display()
        ));
        return Err(error.hint("start each such line with `!`, which makes it a comment"));
    } else {
        return Ok(());
    };
    Err(Error::new(format!("{} is {kind}, which macromod does not read", path.display())).hint(hint))
}
