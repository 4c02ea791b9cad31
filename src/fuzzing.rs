//! Ways into the parsers for the targets in fuzz/. Only cargo-fuzz builds this.

use std::io::Cursor;
use std::path::Path;

use crate::netlist::{self, Netlist, Summary};
use crate::waveform::{self, Input, Selection};

fn with_file(bytes: &[u8], read: impl FnOnce(&Path)) {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, bytes).expect("room for it");
    read(file.path());
}

/// Read `start` and then `bytes`; `start` is the mark of the format to be exercised.
pub fn waveform(start: &[u8], bytes: &[u8]) {
    for skip_bad_rows in [false, true] {
        let options = waveform::Options { skip_bad_rows, ..waveform::Options::default() };
        let input = Input::new(Path::new(""), Cursor::new([start, bytes].concat()));
        let selection = Selection { skip_bad_rows, step: Some(1), ..Selection::default() };
        if let Ok(plot) = input.and_then(|input| input.read(&options)?.select(&selection)) {
            waveform::write_csv(&plot.signals, &mut std::io::sink()).expect("a sink takes anything");
        }
    }
}

pub fn netlist(start: &[u8], bytes: &[u8]) {
    with_file(&[start, bytes].concat(), |path| {
        let pick = bytes.len() % 12;
        let (dialect, mismatch) = (
            <netlist::InputDialect as strum::VariantArray>::VARIANTS.get(pick).copied(),
            (pick == 6).then_some(1),
        );
        let options = netlist::Options { dialect, mismatch, ..netlist::Options::default() };
        let _ = Summary::of(path, &options);
        if let Ok(netlist) = Netlist::read(path, &options) {
            let circuit = netlist.top_subckt().and_then(|name| netlist.circuit(name));
            let _ = circuit.map(|circuit| (circuit.faults(), netlist.bench(&circuit)));
        }
    });
}

pub fn model(bytes: &[u8]) {
    with_file(bytes, |path| drop(crate::Model::load(path).map(|model| model.emit(crate::Dialect::VerilogA))));
}

pub fn manifest(bytes: &[u8]) {
    with_file(bytes, |path| drop(crate::pipeline::build::Manifest::read(path)));
}

pub fn flow(bytes: &[u8]) {
    with_file(bytes, |path| drop(crate::flow::Flow::read(path).map(|flow| [1.0, -1.0].map(flow.runner()))));
}
