//! `macromod fit mmgsd` and `macromod fit rbf`.

use std::path::{Path, PathBuf};

use clap::value_parser;
use serde_json::json;

use crate::cli::args::SimulatorFlags;
use crate::cli::data::{DataFlags, file_and_signal, record};
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, args, values};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::rms;
use crate::common::units::engineering;
use crate::kinds::system::{Prediction, SystemJob, black_box, verify_system};
use crate::methods::mmgsd::{Estimator, THRESHOLDS};
use crate::methods::rbf::GAUSSIANS;
use crate::methods::state_space::{
    Basis, MAX_BASES, MAX_INPUTS, MAX_MAPS, MAX_OUTPUTS, MAX_STATES, Options, Record, Schedule,
};
use crate::model::Origin;
use crate::pipeline::verify::Tools;

/// Fit a black box with linear states and piecewise-linear maps
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod fit mmgsd scope.csv --input CH1 --output CH2 --name box -o out")]
pub struct Mmgsd {
    /// The thresholds in each map
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=MAX_BASES as i64), help_heading = STRUCTURE)]
    thresholds: Option<u8>,
    /// `recursive` is the MMGSD paper's own estimator, for comparison
    #[arg(long, default_value = "refined", value_parser = values::word::<Estimator>())]
    method: Estimator,
    #[command(flatten)]
    common: Args,
}

/// Fit a black box with linear states and maps of Gaussians
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod fit rbf scope.csv --input CH1 --output CH2 --name box -o out")]
pub struct Rbf {
    /// The Gaussians in each map
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=MAX_BASES as i64), help_heading = STRUCTURE)]
    bases: Option<u8>,
    #[command(flatten)]
    common: Args,
}

const STRUCTURE: &str = "Structure (each is otherwise chosen on held-back rows)";

#[derive(clap::Args)]
struct Args {
    /// One or more records of the same system. Without any, each SIGNAL is a file, or FILE:SIGNAL
    data: Vec<PathBuf>,
    /// Its inputs, by name or column number
    #[arg(long, value_name = "SIGNAL", num_args = 1.., required = true)]
    input: Vec<String>,
    /// Its output; repeat it for more
    #[arg(long, value_name = "SIGNAL", required = true)]
    output: Vec<String>,
    /// End the fit within about this time [default: when more structure stops helping, or after a fixed amount of work]
    #[arg(long, value_name = "SECONDS", value_parser = values::positive)]
    seconds: Option<f64>,
    /// Records that only measure the error [default: one of the records, or a stretch of each]
    #[arg(long, value_name = "DATA", num_args = 1.., requires = "data")]
    check: Vec<PathBuf>,
    /// The number of states
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=MAX_STATES as i64), help_heading = STRUCTURE)]
    order: Option<u8>,
    /// The most zeros of the linear part
    #[arg(long, value_name = "N", requires = "order", help_heading = STRUCTURE)]
    zeros: Option<u8>,
    /// The number of nonlinear maps; 0 gives a linear model
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..=MAX_MAPS as i64), help_heading = STRUCTURE)]
    maps: Option<u8>,
    /// Give a map to each of these, which are inputs or outputs
    #[arg(long, value_name = "SIGNAL", num_args = 1..=MAX_MAPS, conflicts_with = "maps", help_heading = STRUCTURE)]
    schedule: Vec<String>,
    /// The pure delay from the inputs to the output
    #[arg(long, value_name = "SECONDS", value_parser = values::not_negative, help_heading = STRUCTURE)]
    delay: Option<f64>,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
    #[command(flatten)]
    reading: DataFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

impl Args {
    fn options(&self, basis: Basis, bases: Option<u8>) -> Result<Options> {
        for (what, count, most) in
            [("inputs", self.input.len(), MAX_INPUTS), ("outputs", self.output.len(), MAX_OUTPUTS)]
        {
            if count > most {
                return Err(
                    Error::new(format!("{count} {what} are too many")).hint(format!("give up to {most}"))
                );
            }
        }
        let schedule = |word: &String| {
            let among = |all: &[String]| all.iter().position(|signal| signal.eq_ignore_ascii_case(word));
            among(&self.input).map(Schedule::Input).or(among(&self.output).map(Schedule::Output)).ok_or_else(
                || {
                    Error::new(format!("--schedule {word}: this is neither an input nor the output"))
                        .hint("spell it as in --input or --output")
                },
            )
        };
        let [order, zeros, maps, bases] =
            [self.order, self.zeros, self.maps, bases].map(|count| count.map(usize::from));
        let schedule = self.schedule.iter().map(schedule).collect::<Result<_>>()?;
        Ok(Options {
            order,
            zeros,
            maps,
            schedule,
            bases,
            delay: self.delay,
            seconds: self.seconds,
            ..Options::new(basis)
        })
    }

    /// A record under its file's name, and its signals' names as the file spells them. Without a file, each signal has its own.
    fn read(&self, path: Option<&PathBuf>, terminal: &Terminal) -> Result<((String, Record), Vec<String>)> {
        let words = [&self.input[..], &self.output].concat();
        let signals = match path {
            Some(path) => self.reading.in_time(path, &words, terminal)?,
            None => self
                .reading
                .one_from_each(&words, terminal)
                .map_err(|error| error.also("to take signals from one file, name that before --input"))?,
        };
        let (mut names, mut columns): (Vec<_>, Vec<_>) =
            signals.into_iter().map(|signal| (signal.name, signal.real)).unzip();
        let outputs = columns.split_off(1 + self.input.len());
        Ok((
            (args::file_name(path.map_or(self.first_file(), PathBuf::as_path)), record(columns, outputs)),
            names.split_off(1),
        ))
    }

    /// The one that the model is named after.
    fn first_file(&self) -> &Path {
        self.data.first().map_or_else(|| file_and_signal(&self.output[0]).0, PathBuf::as_path)
    }

    fn run(&self, options: Options, recursive: bool, terminal: &Terminal) -> Result<Finished> {
        let words = self.input.iter().chain(&self.output).filter(|_| self.data.is_empty());
        let own: Vec<_> = words.map(|word| file_and_signal(word).0.to_owned()).collect();
        let files = self.data.iter().chain(&self.check).chain(&own);
        let product = self.output_flags.open(self.first_file(), "box", files, &self.simulator, terminal)?;
        self.simulator.start_threads();
        let paths = self.data.iter().map(Some).chain(self.data.is_empty().then_some(None));
        let (records, mut names): (Vec<_>, Vec<_>) =
            paths.map(|path| self.read(path, terminal)).collect::<Result<_>>()?;
        let checks =
            self.check.iter().map(|path| Ok(self.read(Some(path), terminal)?.0)).collect::<Result<_>>()?;
        let origin = Origin {
            file: args::file_name(self.first_file()),
            signals: names.swap_remove(0),
            ..Origin::default()
        };
        let fitted = black_box(
            SystemJob { name: &product.name, origin, records, checks, options, recursive },
            terminal,
        )?;

        let ngspice = self.simulator.start_if_present()?;
        if ngspice.is_none() {
            terminal.note("ngspice was not found, so the error is that of macromod's own run of the model");
        }
        let verify = |tools: Option<&Tools>| verify_system(&fitted, tools);
        let verification = match &ngspice {
            Some(ngspice) => product.tools(ngspice, terminal).in_each_form(|tools| verify(Some(tools)))?,
            None => verify(None)?,
        };
        let error = |index: Option<usize>, output: fn(&Prediction) -> Option<&[f64]>| {
            let own =
                fitted.predictions.iter().filter(|found| index.is_none_or(|index| found.index == index));
            Some(rms(&own
                .map(|found| Some(found.errors(output(found)?)))
                .collect::<Option<Vec<_>>>()?
                .concat()))
        };
        let (own, linear) = (
            error(None, |found| Some(&found.output)).unwrap_or_default(),
            error(None, |found| found.linear.as_deref()),
        );
        let outputs = fitted.model.origin.signals[self.input.len()..].iter().enumerate();
        let each: Vec<_> = outputs.map(|(index, name)| json!({"name": name, "rms_error": error(Some(index), |found| Some(&found.output))})).collect();
        let model = fitted.model;
        let beside = linear.map_or(String::new(), |linear| {
            format!("; the best linear model has {}", engineering(linear, "V"))
        });
        let headline = format!(
            "{}\nsimulation error on rows that were not fitted: {} rms{beside}",
            model.method,
            engineering(own, "V")
        );
        let mut finished = product.write(model, &verification, Some(headline), terminal)?;
        (finished.json["rms_error"], finished.json["linear_rms_error"]) = (own.into(), linear.into());
        finished.json["outputs"] = each.into();
        Ok(finished)
    }
}

pub fn mmgsd(args: &Mmgsd, terminal: &Terminal) -> Result<Finished> {
    let (common, recursive) = (&args.common, args.method == Estimator::Recursive);
    if recursive
        && (common.zeros.or(common.maps).is_some() || common.delay.is_some() || !common.schedule.is_empty())
    {
        return Err(Error::new("--method recursive has no maps, zeros or delay to set")
            .hint("give it only --order and --thresholds; it is scheduled on the first input"));
    }
    common.run(common.options(THRESHOLDS, args.thresholds)?, recursive, terminal)
}

pub fn rbf(args: &Rbf, terminal: &Terminal) -> Result<Finished> {
    args.common.run(args.common.options(GAUSSIANS, args.bases)?, false, terminal)
}
