//! Every raw and table format to one type, detected from the content.
//!
//! docs/input-formats.md lists the formats, the rules and the limits.

mod collect;
mod csdf;
mod export;
mod hspice;
mod lines;
mod mdm;
mod naming;
mod parameters;
mod phasors;
mod psf;
mod pwl;
mod qucs;
mod raw;
mod scale;
mod select;
mod table;
#[cfg(test)]
mod tests;
mod touchstone;
mod unit;
mod wav;

use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

pub use export::{inert_cell, write_csv};
pub use naming::NO_SIGNAL;
pub use parameters::{Matrix, Pair, Parameter};
pub use phasors::{Angle, Columns, Phasors};
pub use scale::Scale;
pub use select::Selection;
pub use table::{DateOrder, Decimal, Suffixes};
pub use unit::seconds_in;
pub use wav::{as_wav, channel, is_channel, is_sound};

use crate::common::error::{Error, Result};
use lines::Lines;

const MAX_FILE_BYTES: u64 = 64 << 30;
/// A pipe cannot be read twice, so it is held in memory.
const MAX_PIPE_BYTES: u64 = 1 << 30;
const MAX_SIGNALS: usize = 1_000_000;
const MAX_PLOTS: usize = 100_000;
/// Each warning reads the file again for its line, so a file full of faults must not get many.
const MAX_WARNINGS: usize = 50;
/// Enough of a file's start to tell its format.
const HEAD_BYTES: u64 = 1 << 20;

/// Which values to hold in memory. A reader may hold more.
#[derive(Debug, Clone, Default)]
pub enum Keep {
    #[default]
    All,
    /// The first and the last row.
    Ends,
    /// The axis, and the signals that these names could mean.
    Named(Vec<String>),
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub keep: Keep,
    /// Settles what a table leaves ambiguous.
    pub decimal: Option<Decimal>,
    pub suffixes: Option<Suffixes>,
    pub dates: Option<DateOrder>,
    /// The seconds in one unit of a table's axis, where the table does not say.
    pub time_unit: Option<f64>,
    /// The column of a table that is its axis.
    pub axis: Option<String>,
    /// In hertz, for a table with no time column.
    pub sample_rate: Option<f64>,
    /// Applied in their order, once the file is read.
    pub scales: Vec<Scale>,
    /// Go on, with a warning, past a cut end and rows that are unusable.
    pub skip_bad_rows: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Waveforms {
    pub path: PathBuf,
    pub format: &'static str,
    /// One for each analysis, and for each step of one.
    pub plots: Vec<Plot>,
    pub warnings: Vec<Error>,
}

#[derive(Debug, Clone, Default)]
pub struct Plot {
    pub name: String,
    /// Counted from 1, in an analysis of several steps.
    pub step: Option<usize>,
    /// One of several curves of one diagram, each with its own axis.
    pub is_curve: bool,
    pub points: usize,
    /// The axis first. Those that were not kept have no values.
    pub signals: Vec<Signal>,
    /// Each port's reference resistance, in a file of network parameters.
    pub references: Vec<f64>,
    /// Where each run of rows starts: its index here, and its row or line in the file from 1.
    origins: Vec<(usize, usize)>,
    /// Whether those count the lines of a text file.
    has_lines: bool,
    /// The first row of each kind that cannot be used as it is.
    pub flaws: Vec<Error>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Signal {
    pub name: String,
    /// Without a prefix, since the values are scaled; empty if the file does not say.
    pub unit: String,
    /// NaN where the file has a gap.
    pub real: Vec<f64>,
    /// Empty for a real signal.
    pub imaginary: Vec<f64>,
}

impl Signal {
    fn gap_text(&self) -> String {
        format!("`{}` has a gap or no finite number", self.name)
    }

    fn new(name: impl Into<String>, unit: impl Into<String>) -> Self {
        Self { name: name.into(), unit: unit.into(), ..Self::default() }
    }
}

impl Plot {
    /// The place of the signal that a name or a column's number means.
    pub fn position(&self, word: &str) -> Result<usize> {
        naming::find(&self.signals, word)
    }

    /// The first gap in a signal that may end before the others do.
    pub fn inner_gap(&self, path: &Path, signal: &Signal) -> Option<Error> {
        let last = signal.real.iter().rposition(|value| value.is_finite())?;
        let row = signal.real[..last].iter().position(|value| !value.is_finite())?;
        Some(self.error_at(path, row, &signal.gap_text()))
    }

    /// An error about the row at `index`, which says where that is in the file.
    fn error_at(&self, path: &Path, index: usize, what: &str) -> Error {
        let run = self.origins.partition_point(|origin| origin.0 <= index).saturating_sub(1);
        let (first, number) = self.origins.get(run).copied().unwrap_or((0, 1));
        let number = number + index - first;
        match self.has_lines {
            true => Error::new(format!("{what} at line {number}")).at(lines::place(path, number)),
            false => Error::new(format!("{what} at row {number} of \"{}\" in {}", self.name, path.display())),
        }
    }
}

impl Waveforms {
    /// A file that ends early is refused, unless the user asked for what there is.
    fn cut_short(&mut self, error: Error, options: &Options) -> Result<()> {
        if !options.skip_bad_rows {
            return Err(error.hint(
                "copy or write the file again, or pass --skip-bad-rows to use the whole rows before that",
            ));
        }
        self.warnings.push(error);
        Ok(())
    }

    fn cut_short_after(&mut self, rows: usize, line: usize, options: &Options) -> Result<()> {
        self.cut_short(
            line_error(&self.path, line, format!("{} is cut short after row {rows}", self.path.display())),
            options,
        )
    }

    fn warn_once(&mut self, warning: Error) {
        if self.warnings.iter().all(|earlier| earlier.message() != warning.message()) {
            self.warnings.push(warning);
        }
    }

    /// Warn of a row that is left out, up to the limit of warnings.
    fn warn_of_row(&mut self, line: usize, what: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings
                .push(line_error(&self.path, line, what).hint("it was left out, as --skip-bad-rows asks"));
        }
    }

    fn add(&mut self, plots: Vec<Plot>) -> Result<()> {
        self.plots.extend(plots);
        if self.plots.len() > MAX_PLOTS { Err(self.too_many(MAX_PLOTS, "plots and steps")) } else { Ok(()) }
    }

    fn too_many(&self, limit: usize, what: &str) -> Error {
        Error::new(format!("{} has more than the limit of {limit} {what}", self.path.display()))
            .hint("check that it is the file you meant, or save less in it")
    }

    fn damaged(&self, why: &str) -> Error {
        Error::new(format!("{} is a damaged {} file: {why}", self.path.display(), self.format))
            .hint("write it again, and copy it as a binary file")
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Format {
    Raw,
    Psf,
    Hspice,
    Csdf,
    Qucs,
    Mdm,
    Wav,
    Touchstone,
    Table,
}

fn detect(path: &Path, head: &[u8]) -> Format {
    let text = crate::common::text::decode(&head[..head.len().min(4096)]);
    let mut lines = text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
    let first = lines.next().unwrap_or_default();
    if wav::recognises(head) {
        Format::Wav
    } else if hspice::recognises(head) {
        Format::Hspice
    } else if first == "HEADER" {
        Format::Psf
    } else if first.starts_with(qucs::MARK) {
        Format::Qucs
    } else if mdm::recognises(&text) {
        Format::Mdm
    } else if first == "#H" {
        Format::Csdf
    } else if first.starts_with("Plotname:") || lines.take(8).any(|line| line.starts_with("Plotname:")) {
        Format::Raw
    } else if touchstone::recognises(path, &crate::common::text::decode(head)) {
        Format::Touchstone
    } else {
        Format::Table
    }
}

pub trait Source: Read + Seek {}
impl<T: Read + Seek> Source for T {}

/// An open file whose start has been looked at.
pub struct Input {
    path: PathBuf,
    source: Box<dyn Source>,
    head: Vec<u8>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("read", path, &cause);
        let too_large = |limit: u64| {
            Error::new(format!("{} is larger than the limit of {} GiB", path.display(), limit >> 30))
                .hint("check that it is the file you meant, or save fewer signals")
        };
        let file = File::open(path).map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        if metadata.is_file() {
            return if metadata.len() > MAX_FILE_BYTES {
                Err(too_large(MAX_FILE_BYTES))
            } else {
                Self::new(path, file)
            };
        }
        let mut bytes = Vec::new();
        file.take(MAX_PIPE_BYTES + 1).read_to_end(&mut bytes).map_err(failed)?;
        if bytes.len() as u64 > MAX_PIPE_BYTES {
            Err(too_large(MAX_PIPE_BYTES))
        } else {
            Self::new(path, Cursor::new(bytes))
        }
    }

    pub fn new(path: &Path, mut source: impl Source + 'static) -> Result<Self> {
        let mut head = Vec::new();
        let looked = (&mut source).take(HEAD_BYTES).read_to_end(&mut head).and_then(|_| source.rewind());
        looked.map_err(|cause| Error::io("read", path, &cause))?;
        Ok(Self { path: path.to_owned(), source: Box::new(source), head })
    }

    /// The text at its start, unless a mark of a simulator's format makes it a waveform file.
    pub fn plain_start(&self) -> Option<String> {
        (detect(&self.path, &self.head) == Format::Table).then(|| crate::common::text::decode(&self.head))
    }

    pub fn read(self, options: &Options) -> Result<Waveforms> {
        let Self { path, source, head } = self;
        let mut found = Waveforms { path: path.clone(), ..Waveforms::default() };
        match detect(&path, &head) {
            Format::Wav => wav::read(source, options, &mut found)?,
            Format::Raw => raw::read(source, &head, options, &mut found)?,
            Format::Hspice => hspice::read(source, &head, options, &mut found)?,
            Format::Psf => psf::read(Lines::new(&path, source, &head), options, &mut found)?,
            Format::Csdf => csdf::read(Lines::new(&path, source, &head), options, &mut found)?,
            Format::Qucs => qucs::read(Lines::new(&path, source, &head), options, &mut found)?,
            Format::Mdm => mdm::read(Lines::new(&path, source, &head), options, &mut found)?,
            Format::Touchstone => touchstone::read(Lines::new(&path, source, &head), options, &mut found)?,
            Format::Table => {
                let (lines, start) = (Lines::new(&path, source, &head), crate::common::text::decode(&head));
                match pwl::recognises(&start, options) {
                    Some(reading) => pwl::read(lines, reading, options, &mut found)?,
                    None => table::read(lines, &start, options, &mut found)?,
                }
            }
        }
        if found.plots.iter().all(|plot| plot.points == 0) {
            let error = Error::new(format!("{} holds no values", path.display()));
            return Err(error.hint("check that the simulation or the export ran to its end"));
        }
        options.scales.iter().try_for_each(|scale| scale.apply(&mut found))?;
        Ok(found)
    }
}

/// The plots of a raw file that ngspice has just written.
pub fn from_simulator(bytes: Vec<u8>) -> Result<Vec<Plot>> {
    let read = Input::new(Path::new("the raw file"), Cursor::new(bytes))
        .and_then(|input| input.read(&Options::default()));
    read.map(|found| found.plots).map_err(|error| {
        Error::new(format!("cannot read ngspice's results: {}", error.message()))
            .hint("check the free space for temporary files, or choose another ngspice with --ngspice PATH")
    })
}

fn line_error(path: &Path, number: usize, message: String) -> Error {
    Error::new(message).at(lines::place(path, number))
}
