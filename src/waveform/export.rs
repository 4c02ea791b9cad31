//! Signals as plain CSV: one row of names, then numbers in base units that read back exactly.

use std::io::Write;

use rayon::prelude::*;

use super::Signal;

/// Rows are turned into text in blocks, this many blocks at a time.
const BLOCK_ROWS: usize = 2048;
const BATCH: usize = 16;

/// A spreadsheet takes a cell that starts with one of these for a formula.
pub const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// A name as a cell that stays text.
pub fn inert_cell(name: &str) -> String {
    if name.starts_with(FORMULA_STARTS) { format!("'{name}") } else { name.to_owned() }
}

pub fn write_csv(signals: &[Signal], out: &mut dyn Write) -> std::io::Result<()> {
    let mut columns = Vec::new();
    for signal in signals {
        let name = signal.name.replace(char::is_control, " ");
        let name = name.trim();
        if signal.imaginary.is_empty() {
            columns.push((inert_cell(name), &signal.real));
        } else {
            columns
                .extend([(format!("re({name})"), &signal.real), (format!("im({name})"), &signal.imaginary)]);
        }
    }
    let mut names = csv::Writer::from_writer(&mut *out);
    names.write_record(columns.iter().map(|column| &column.0))?;
    names.flush()?;
    drop(names);
    let text = |first: usize| {
        let (mut digits, mut text) = (ryu::Buffer::new(), Vec::new());
        for row in first..signals[0].real.len().min(first + BLOCK_ROWS) {
            for (_, values) in &columns {
                text.extend_from_slice(digits.format(values[row]).as_bytes());
                text.push(b',');
            }
            text.pop();
            text.push(b'\n');
        }
        text
    };
    let firsts: Vec<usize> = (0..signals[0].real.len()).step_by(BLOCK_ROWS).collect();
    for batch in firsts.chunks(BATCH) {
        batch
            .par_iter()
            .map(|&first| text(first))
            .collect::<Vec<_>>()
            .iter()
            .try_for_each(|text| out.write_all(text))?;
    }
    Ok(())
}
