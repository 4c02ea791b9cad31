//! `macromod wave`.

use std::path::PathBuf;

use super::args::SimulatorFlags;
use super::data::DataFlags;
use super::product::NamedOutputFlags;
use super::terminal::Terminal;
use super::{Finished, args, values};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::Tolerance;
use crate::kinds::source::{WaveJob, verify_source, wave};
use crate::methods::periodic::{Rule, Style};
use crate::model::{Body, Origin};
use crate::waveform::Selection;

/// Turn a recording into a periodic source, and write it in every dialect
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod wave ecg.csv --signal MLII --average --tolerance 2% -o out")]
pub struct Args {
    /// A simulator's or an instrument's file
    data: PathBuf,
    /// The signal, by name or column number [default: the only one]
    #[arg(long, value_name = "SIGNAL")]
    signal: Option<String>,
    /// The length of one cycle [default: found, or else the whole record]
    #[arg(long, value_name = "SECONDS", value_parser = values::positive, allow_hyphen_values = true)]
    period: Option<f64>,
    /// Make one clean cycle from all of them
    #[arg(long)]
    average: bool,
    /// The largest error: per cent of the swing (2%), or absolute (5m)
    #[arg(long, default_value = "1%", value_parser = values::tolerance, allow_hyphen_values = true)]
    tolerance: Tolerance,
    /// How the knots are chosen; `paper` is the OWBM paper's rule
    #[arg(long, default_value = "optimal", value_name = "RULE",
          value_parser = values::word::<Rule>())]
    knots: Rule,
    /// How the source is built in SPICE
    #[arg(long, default_value = "auto", value_parser = values::word::<Style>())]
    style: Style,
    /// Leave the diode limiter out of --style owbm
    #[arg(long)]
    no_limiter: bool,
    /// Make a current source, which drives out of its pin `plus`
    #[arg(long)]
    current: bool,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
    #[command(flatten)]
    reading: DataFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let product = args.output_flags.open(&args.data, "wave", [&args.data], &args.simulator, terminal)?;
    if args.no_limiter && args.style != Style::Owbm {
        terminal.warn("--no-limiter changes nothing: only --style owbm has a limiter");
    }
    let selection =
        Selection { with_neighbours: true, in_time: true, ..args.reading.selection(args.signal.as_slice()) };
    let record = args.reading.record(&args.data, &selection, "--signal", terminal)?;
    let job = WaveJob {
        name: &product.name,
        record: &record,
        origin: Origin { file: args::file_name(&args.data), ..Origin::default() },
        from: selection.from,
        to: selection.to,
        period: args.period,
        average: args.average,
        tolerance: args.tolerance,
        rule: args.knots,
        style: args.style,
        limiter: !args.no_limiter,
        current: args.current,
    };
    let (model, cycle) = wave(&job, terminal)?;
    let Body::Periodic(body) = &model.body else { unreachable!("`wave` makes a periodic body") };
    let verification = product.verify_if_able(&args.simulator, terminal, |tools| {
        verify_source(&model, body, &cycle.trace, tools)
    })?;
    let (period, knots) = (body.period, body.knots.len());
    let headline = format!("period {}; {}", crate::common::units::engineering(period, "s"), model.method);
    let mut finished = product.write(model, &verification, Some(headline), terminal)?;
    (finished.json["period"], finished.json["knots"]) = (period.into(), knots.into());
    Ok(finished)
}
