//! ngspice's raw files to plots.

use crate::error::{Error, Result};

#[derive(Debug, Clone, Default)]
pub struct Plot {
    pub name: String,
    pub signals: Vec<Signal>,
}

#[derive(Debug, Clone, Default)]
pub struct Signal {
    pub name: String,
    pub real: Vec<f64>,
    pub imaginary: Vec<f64>,
}

pub fn from_simulator(mut bytes: &[u8]) -> Result<Vec<Plot>> {
    let bad = || Error::new("bad raw file");
    let mut plots = Vec::new();
    while let Some(at) = memchr::memmem::find(bytes, b"Binary:\n") {
        let header = String::from_utf8_lossy(&bytes[..at]).into_owned();
        let field =
            |key: &str| header.lines().find_map(|line| line.strip_prefix(key)).map(str::trim).ok_or_else(bad);
        let points: usize = field("No. Points:")?.parse().map_err(|_| bad())?;
        let parts = if field("Flags:")?.contains("complex") { 2 } else { 1 };
        let names = header
            .lines()
            .filter(|line| line.starts_with('\t'))
            .filter_map(|line| line.split_whitespace().nth(1));
        let mut signals: Vec<_> =
            names.map(|name| Signal { name: name.to_owned(), ..Signal::default() }).collect();
        let width = signals.len() * parts;
        let (body, rest) = bytes[at + 8..].split_at_checked(points * width * 8).ok_or_else(bad)?;
        for (k, chunk) in body.as_chunks::<8>().0.iter().enumerate() {
            let signal = &mut signals[k % width / parts];
            if k % parts == 0 { &mut signal.real } else { &mut signal.imaginary }
                .push(f64::from_le_bytes(*chunk));
        }
        plots.push(Plot { name: field("Plotname:")?.to_owned(), signals });
        bytes = rest;
    }
    Ok(plots)
}
