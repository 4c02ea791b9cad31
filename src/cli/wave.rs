//! `macromod wave`.

use std::path::PathBuf;

use super::args::{self, LimitFlags, SimulatorFlags, TemplateFlags, one_of};
use super::data::DataFlags;
use super::terminal::Terminal;
use super::{Finished, results};
use crate::compile::{Tolerance, WaveJob, wave};
use crate::error::Result;
use crate::fit::periodic::{Rule, Style};
use crate::model::{Body, Model, Origin, check_name};
use crate::output::Destination;
use crate::progress::Progress;
use crate::verify::{Tools, Verification, verify_source};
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
    #[arg(long, value_name = "SECONDS", value_parser = args::positive, allow_hyphen_values = true)]
    period: Option<f64>,
    /// Make one clean cycle from all of them
    #[arg(long)]
    average: bool,
    /// The largest error: per cent of the swing (2%), or absolute (5m)
    #[arg(long, default_value = "1%", value_parser = tolerance, allow_hyphen_values = true)]
    tolerance: Tolerance,
    /// How the knots are chosen; `paper` is the OWBM paper's rule
    #[arg(long, default_value = "optimal", value_name = "RULE",
          value_parser = one_of(vec![("optimal", Rule::Optimal), ("paper", Rule::Paper), ("uniform", Rule::Uniform)]))]
    knots: Rule,
    /// How the source is built in SPICE
    #[arg(long, default_value = "auto", value_parser = one_of(vec![
        ("auto", Style::Auto), ("owbm", Style::Owbm), ("hats", Style::Hats), ("rwbm", Style::Rwbm), ("pwl", Style::Pwl)]))]
    style: Style,
    /// Leave the diode limiter out of --style owbm
    #[arg(long)]
    no_limiter: bool,
    /// Make a current source, which drives out of its pin `plus`
    #[arg(long)]
    current: bool,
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

fn tolerance(text: &str) -> std::result::Result<Tolerance, String> {
    let parsed = if text.trim().ends_with('%') {
        args::per_cent(text).map(Tolerance::PerCent)
    } else {
        args::positive(text).map(Tolerance::Absolute)
    };
    parsed.map_err(|why| format!("{why}; try 1% of the swing, or a value such as 5m"))
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let name = args.name.clone().unwrap_or_else(|| args::name_after(&args.data, "wave"));
    check_name(&name)?;
    if args.no_limiter && args.style != Style::Owbm {
        terminal.warn("--no-limiter changes nothing: only --style owbm has a limiter");
    }
    let templates = args.templates.load()?;
    let destination = Destination::new(&args.out, templates.files.iter().chain([&args.data]));
    destination.check(&results::file_names(&name))?;

    let selection =
        Selection { with_neighbours: true, in_time: true, ..args.reading.selection(args.signal.as_slice()) };
    let record = args.reading.record(&args.data, &selection, "--signal", terminal)?;
    let job = WaveJob {
        name: &name,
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
    let verification = match args.simulator.start_if_present()? {
        Some(ngspice) => verify_source(
            &model,
            body,
            &cycle.trace,
            &Tools { ngspice: &ngspice, templates: &templates, progress: terminal },
        )?,
        None => {
            terminal.warn("ngspice was not found, so the files were not verified");
            Verification::default()
        }
    };
    let (period, knots) = (body.period, body.knots.len());
    let model = Model { evidence: verification.evidence(), ..model };
    let files = results::write(&model, &verification, &templates, &destination)?;
    let mut finished = results::finished(&model, &verification, &files, args.limit.max_error);
    finished
        .text
        .insert_str(0, &format!("period {}; {}\n\n", crate::units::engineering(period, "s"), model.method));
    (finished.json["period"], finished.json["knots"]) = (period.into(), knots.into());
    Ok(finished)
}
