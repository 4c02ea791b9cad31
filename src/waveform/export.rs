//! Signals as plain CSV: one row of names, then numbers in base units that read back exactly.

use std::io::Write;

use super::Signal;

/// A spreadsheet takes a cell that starts with one of these for a formula.
pub const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub fn write_csv(signals: &[Signal], out: &mut dyn Write) -> std::io::Result<()> {
    let mut columns = Vec::new();
    for signal in signals {
        let name = signal.name.replace(char::is_control, " ");
        let name = name.trim();
        if signal.imaginary.is_empty() {
            columns.push((
                if name.starts_with(FORMULA_STARTS) { format!("'{name}") } else { name.to_owned() },
                &signal.real,
            ));
        } else {
            columns
                .extend([(format!("re({name})"), &signal.real), (format!("im({name})"), &signal.imaginary)]);
        }
    }
    let mut names = csv::Writer::from_writer(&mut *out);
    names.write_record(columns.iter().map(|column| &column.0))?;
    names.flush()?;
    drop(names);
    let (mut digits, mut line) = (ryu::Buffer::new(), Vec::new());
    for row in 0..signals[0].real.len() {
        line.clear();
        for (_, values) in &columns {
            line.extend_from_slice(digits.format(values[row]).as_bytes());
            line.push(b',');
        }
        line.pop();
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}
