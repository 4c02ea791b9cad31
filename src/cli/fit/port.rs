//! `macromod fit port`.

use std::path::{Path, PathBuf};

use crate::cli::args::SimulatorFlags;
use crate::cli::data::DataFlags;
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, args, values};
use crate::common::error::{Error, Result};
use crate::common::trace::Trace;
use crate::kinds::driver::recorded::{FittedPort, PortJob, from_records, verify_port};
use crate::methods::port::records::{Named, shortened};
use crate::methods::port::{MOST_BASES, Port, Switching};
use crate::model::Origin;
use crate::pipeline::verify::Verification;

/// Fit a digital output or a switch to records of its two states and of its switching
#[derive(clap::Args)]
#[command(
    override_usage = "macromod fit port [OPTIONS] --low <DATA> --high <DATA> --switching <DATA> <DATA>... --input <SIGNAL> --output <SIGNAL> <--current|--drop|--far-end <SIGNAL>> --out <DIR>",
    group = clap::ArgGroup::new("amperes").required(true),
    after_help = "Example:\n  macromod fit port --low low.csv --high high.csv --switching to_ground.csv to_supply.csv \\\n    --input CH1 --output CH2 --far-end CH3 --series 50 --supply 5 --name gate -o out"
)]
pub struct Args {
    /// The port while its output is low, driven by a multilevel source (see `macromod stimulus`)
    #[arg(long, value_name = "DATA")]
    low: Option<PathBuf>,
    /// The same while its output is high, or off
    #[arg(long, value_name = "DATA")]
    high: Option<PathBuf>,
    /// The port switching both ways, into each of two or more loads
    #[arg(long, value_name = "DATA", num_args = 1..)]
    switching: Vec<PathBuf>,
    /// The port switching into other loads: not fitted, but used to measure the error
    #[arg(long, value_name = "DATA", num_args = 1..)]
    check: Vec<PathBuf>,
    /// The logic input, by name or column number; the state records need none
    #[arg(long, value_name = "SIGNAL")]
    input: String,
    /// The port's voltage
    #[arg(long, value_name = "SIGNAL")]
    output: String,
    /// The port's current, in either direction
    #[arg(long, value_name = "SIGNAL", group = "amperes")]
    current: Option<String>,
    /// Or the voltage across a resistor in series with the port
    #[arg(long, value_name = "SIGNAL", group = "amperes", requires = "series")]
    drop: Option<String>,
    /// Or the voltage at that resistor's other end
    #[arg(long, value_name = "SIGNAL", group = "amperes", requires = "series")]
    far_end: Option<String>,
    /// That resistor
    #[arg(long, value_name = "OHMS", value_parser = values::positive, conflicts_with = "current")]
    series: Option<f64>,
    /// The supply in the records, or its rails as LO:HI; the model then has the pins vdd and vss too
    #[arg(long, value_name = "VOLTS", value_parser = values::rails, allow_hyphen_values = true)]
    supply: Option<(f64, f64)>,
    /// Where the input switches the port [default: half way between its levels]
    #[arg(long, value_name = "VOLTS", value_parser = values::number, allow_hyphen_values = true)]
    threshold: Option<f64>,
    /// The input's capacitance, which the records cannot show [default: none]
    #[arg(long, value_name = "FARADS", value_parser = values::positive)]
    input_capacitance: Option<f64>,
    /// Use this many Gaussians; 0 gives plain tables [default: chosen on held-back data]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=MOST_BASES as i64))]
    bases: Option<u16>,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
    #[command(flatten)]
    reading: DataFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

impl Args {
    /// The port in a record, and the signals of `others`.
    fn read(&self, path: &Path, others: &[&String], terminal: &Terminal) -> Result<(Port, Vec<Vec<f64>>)> {
        let second = self.current.iter().chain(&self.drop).chain(&self.far_end);
        let words: Vec<String> =
            [&self.output].into_iter().chain(second).chain(others.iter().copied()).cloned().collect();
        let mut columns: Vec<_> = self
            .reading
            .in_time(path, &words, terminal)?
            .iter()
            .map(|signal| shortened(&signal.real))
            .collect();
        let others = columns.split_off(3);
        let [time, volts, mut amperes] = <[Vec<f64>; 3]>::try_from(columns).unwrap_or_default();
        for (value, volts) in amperes.iter_mut().zip(&volts) {
            *value =
                if self.far_end.is_some() { volts - *value } else { *value } / self.series.unwrap_or(1.0);
        }
        Ok((Port { time, volts, amperes }, others))
    }

    fn switchings(&self, paths: &[PathBuf], terminal: &Terminal) -> Result<Vec<Named<Switching>>> {
        let read = |path: &PathBuf| {
            let (port, mut input) = self.read(path, &[&self.input], terminal)?;
            let input = Trace { x: port.time.clone(), y: input.remove(0) };
            Ok((args::file_name(path), Switching { input, port, supply: None }))
        };
        paths.iter().map(read).collect()
    }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let missing = |state: &str| {
        Error::new(format!("the record of the {state} state is missing"))
            .hint(format!("give it with --{state} FILE: the port held {state}, and driven through a resistor by the waveform of `macromod stimulus`"))
    };
    let (low, high) = (
        args.low.as_ref().ok_or_else(|| missing("low"))?,
        args.high.as_ref().ok_or_else(|| missing("high"))?,
    );
    let named_after = args.switching.first().unwrap_or(low);
    let product = args.output_flags.open(
        named_after,
        "port",
        [low, high].into_iter().chain(&args.switching).chain(&args.check),
        &args.simulator,
        terminal,
    )?;
    let state = |path: &PathBuf| Ok::<_, Error>((args::file_name(path), args.read(path, &[], terminal)?.0));
    args.simulator.start_threads();
    let job = PortJob {
        name: &product.name,
        origin: Origin {
            file: args::file_name(named_after),
            signals: vec![args.input.clone(), args.output.clone()],
            ..Origin::default()
        },
        states: [state(low)?, state(high)?],
        switchings: args.switchings(&args.switching, terminal)?,
        checks: args.switchings(&args.check, terminal)?,
        supply: args.supply,
        threshold: args.threshold,
        input_farads: args.input_capacitance.unwrap_or(0.0),
        bases: args.bases.map(usize::from),
    };
    let FittedPort { model, plain, unseen, scale } = from_records(job, terminal)?;
    let doubt = args.check.is_empty().then(|| {
        "only the two states are verified; give --check a record of the port switching into a third load"
            .to_owned()
    });
    let verification = product.verify_if_able(&args.simulator, terminal, |tools| {
        Ok(Verification {
            doubt: doubt.clone(),
            ..verify_port(&model, plain.as_ref(), &unseen, scale, tools)?
        })
    })?;
    let method = model.method.to_string();
    product.write(model, &verification, Some(method), terminal)
}
