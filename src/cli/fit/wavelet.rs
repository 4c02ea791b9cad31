//! `macromod fit wavelet`.

use std::path::PathBuf;

use crate::cli::args::{SimulatorFlags, WaveletFlags};
use crate::cli::data::{DataFlags, ticks};
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, args, values};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::common::units::round_to;
use crate::kinds::curve::{Fitted, from_data, verify_curve};
use crate::model::Origin;
use crate::pipeline::verify::Verification;
use crate::waveform::Selection;

/// In per cent.
const TOLERANCE: f64 = 0.5;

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
    #[arg(long, value_name = "HZ", value_parser = values::positive)]
    clock: Option<f64>,
    /// When in the period the input is read
    #[arg(long, value_name = "PER_CENT", default_value = "48%", value_parser = values::per_cent, requires = "clock")]
    input_at: f64,
    /// When the output is read; over 100% is in a later period
    #[arg(long, value_name = "PER_CENT", default_value = "98%", value_parser = values::per_cent, requires = "clock")]
    output_at: f64,
    #[command(flatten)]
    wavelets: WaveletFlags,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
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

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let product = args.output_flags.open(&args.data, "curve", [&args.data], &args.simulator, terminal)?;
    let (options, samples) = (args.wavelets.request().options(TOLERANCE)?, samples(args, terminal)?);
    let origin = Origin {
        file: args::file_name(&args.data),
        signals: vec![args.input.clone(), args.output.clone()],
        ..Origin::default()
    };
    args.simulator.start_threads();
    let Fitted { model, expansion, held_back } =
        from_data(&product.name, origin, &samples, &options, terminal)?;
    let verification = if held_back.x.is_empty() {
        terminal.warn("there are too few points to hold any back, so the files were not verified");
        Verification::default()
    } else {
        product.verify_if_able(&args.simulator, terminal, |tools| verify_curve(&model, &held_back, tools))?
    };
    let verification = Verification { companding: expansion.companding_curve(), ..verification };
    let (largest, mean_square) = expansion.errors(&samples);
    let headline = format!(
        "{}; the largest relative error at a sample, noise included, is {} %",
        model.method,
        round_to(100.0 * largest, 3)
    );
    let mut finished = product.write(model, &verification, Some(headline), terminal)?;
    finished.json["sum"] = serde_json::json!({
        "is_used": expansion.stand_in.is_none(),
        "bases": expansion.bases(),
        "companding": <&str>::from(expansion.companding),
        "numbers": expansion.numbers(),
        "max_relative_error": 100.0 * largest,
        "mean_square_relative_error": mean_square,
    });
    Ok(finished)
}
