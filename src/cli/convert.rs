//! `macromod convert`.

use std::path::{Path, PathBuf};

use super::Finished;
use super::args::DataFlags;
use super::terminal::Terminal;
use crate::error::{Error, Result};
use crate::output::Destination;
use crate::waveform::write_csv;

/// Write a waveform file of any format as plain CSV, in base units
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod convert filter.raw --signal out --step 2 --from 1m -o out.csv")]
pub struct Args {
    /// A simulator's or an instrument's file
    file: PathBuf,
    /// The signals to keep beside the axis, by name or column number [default: all]
    #[arg(long = "signal", value_name = "SIGNAL", num_args = 1..)]
    signals: Vec<String>,
    /// The CSV file to write
    #[arg(short, long = "out", value_name = "FILE", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    data: DataFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let Some(name) = args.out.file_name().and_then(|name| name.to_str()).map(str::to_owned) else {
        return Err(Error::new(format!("{} does not name a file", args.out.display()))
            .hint("give -o a name such as out.csv"));
    };
    let destination = Destination::new(args.out.parent().unwrap_or(Path::new("")), [&args.file]);
    destination.check([&name])?;
    let plot = args.data.load(&args.file, &args.data.selection(&args.signals), terminal)?;
    let path = destination.stream(&name, |out| write_csv(&plot, out))?;
    let names: Vec<_> = plot.signals.iter().map(|signal| signal.name.as_str()).collect();
    Ok(Finished {
        text: format!("wrote {}: {} row(s) of {} signal(s)\n", path.display(), plot.points, names.len()),
        json: serde_json::json!({"files": [path.display().to_string()], "points": plot.points, "signals": names}),
        shortfall: None,
    })
}
