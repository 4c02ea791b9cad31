//! `macromod fit`.

use std::path::PathBuf;

use super::args::{self, LimitFlags, SimulatorFlags, TemplateFlags, WaveletFlags};
use super::data::{DataFlags, ticks};
use super::terminal::Terminal;
use super::{Finished, results};
use crate::compile::{Fitted, from_data};
use crate::error::{Error, Result};
use crate::model::{Model, Origin, check_name};
use crate::output::Destination;
use crate::progress::Progress;
use crate::trace::Trace;
use crate::units::round_to;
use crate::verify::{Tools, Verification, verify_curve};
use crate::waveform::Selection;

/// In per cent.
const TOLERANCE: f64 = 0.5;

/// Fit a model to recorded data
#[derive(clap::Subcommand)]
pub enum Family {
    Wavelet(Args),
}

/// Fit a static curve to x-y points, and write it in every dialect
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod fit wavelet curve.csv --input vin --output vout -o out")]
pub struct Args {
    /// A simulator's or an instrument's file
    data: PathBuf,
    /// The x of the curve, by name or column number
    #[arg(long, value_name = "SIGNAL")]
    input: String,
    /// Its y
    #[arg(long, value_name = "SIGNAL")]
    output: String,
    /// Take one point from each period of this clock, counted from time 0
    #[arg(long, value_name = "HZ", value_parser = args::positive)]
    clock: Option<f64>,
    /// When in the period the input is read
    #[arg(long, value_name = "PER_CENT", default_value = "48%", value_parser = args::per_cent, requires = "clock")]
    input_at: f64,
    /// When the output is read; over 100% is in a later period
    #[arg(long, value_name = "PER_CENT", default_value = "98%", value_parser = args::per_cent, requires = "clock")]
    output_at: f64,
    #[command(flatten)]
    wavelets: WaveletFlags,
    /// The subcircuit's name [default: the file's]
    #[arg(long, help_heading = "Output")]
    name: Option<String>,
    /// The folder for the model's files
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    limit: LimitFlags,
    #[command(flatten)]
    templates: TemplateFlags,
    #[command(flatten)]
    reading: DataFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

fn samples(args: &Args, terminal: &Terminal) -> Result<Trace> {
    let words = [args.input.clone(), args.output.clone()];
    let selection = Selection { in_time: args.clock.is_some(), ..args.reading.selection(&words) };
    let plot = args.reading.load(&args.data, &selection, terminal)?;
    let (x, y) = match &plot.signals[..] {
        [_, x, y] => (x, y),
        [axis, other] if axis.is_meant_as_axis(&args.input) => (axis, other),
        [axis, other] => (other, axis),
        all => (&all[0], &all[0]),
    };
    if x.name == y.name && x.real == y.real || !x.imaginary.is_empty() || !y.imaginary.is_empty() {
        return Err(Error::new("--input and --output must be two different signals, and real")
            .hint("`macromod inspect` lists the signals"));
    }
    let Some(clock) = args.clock else { return Ok(Trace { x: x.real.clone(), y: y.real.clone() }) };
    let [x, y] = [x, y].map(|signal| Trace { x: plot.signals[0].real.clone(), y: signal.real.clone() });
    let periods = ticks(&x, clock)?.into_iter();
    let times = periods.map(|start| [args.input_at, args.output_at].map(|at| start + at / 100.0 / clock));
    Ok(times
        .filter(|pair| pair[0].max(pair[1]) <= x.end())
        .map(|pair| (x.at(pair[0]), y.at(pair[1])))
        .collect())
}

pub fn run(Family::Wavelet(args): &Family, terminal: &Terminal) -> Result<Finished> {
    let name = args.name.clone().unwrap_or_else(|| args::name_after(&args.data, "curve"));
    check_name(&name)?;
    let templates = args.templates.load()?;
    let destination = Destination::new(&args.out, templates.files.iter().chain([&args.data]));
    destination.check(&results::file_names(&name))?;
    let samples = samples(args, terminal)?;
    let ngspice = args.simulator.start_if_present()?;
    let origin = Origin { file: args::file_name(&args.data), ..Origin::default() };
    let Fitted { model, expansion, held_back } =
        from_data(&name, origin, &samples, &args.wavelets.options(TOLERANCE), terminal)?;
    let verification = match &ngspice {
        Some(ngspice) if !held_back.x.is_empty() => {
            verify_curve(&model, &held_back, &Tools { ngspice, templates: &templates, progress: terminal })?
        }
        _ => {
            let why = if ngspice.is_none() {
                "ngspice was not found"
            } else {
                "there are too few points to hold any back"
            };
            terminal.warn(&format!("{why}, so the files were not verified"));
            Verification::default()
        }
    };
    let model = Model { evidence: verification.evidence(), ..model };
    let files = results::write(&model, &verification, &templates, &destination)?;
    let mut finished = results::finished(&model, &verification, &files, args.limit.max_error);
    let (largest, mean_square) = expansion.errors(&samples);
    let line = format!(
        "{}; the largest relative error at a sample, noise included, is {} %\n\n",
        model.method,
        round_to(100.0 * largest, 3)
    );
    finished.text.insert_str(0, &line);
    finished.json["sum"] = serde_json::json!({
        "is_used": expansion.stand_in.is_none(),
        "bases": expansion.bases(),
        "companding": expansion.companding.word(),
        "numbers": expansion.numbers(),
        "max_relative_error": 100.0 * largest,
        "mean_square_relative_error": mean_square,
    });
    Ok(finished)
}
