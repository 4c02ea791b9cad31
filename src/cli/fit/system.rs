//! `macromod fit mmgsd` and `macromod fit rbf`.

use std::path::{Path, PathBuf};

use clap::value_parser;

use crate::cli::args::SimulatorFlags;
use crate::cli::data::{DataFlags, record};
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, args, values};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::rms;
use crate::common::units::engineering;
use crate::kinds::system::{FittedSystem, Prediction, SystemJob, black_box, verify_system};
use crate::methods::mmgsd::{Estimator, THRESHOLDS};
use crate::methods::rbf::GAUSSIANS;
use crate::methods::state_space::{
    Basis, MAX_BASES, MAX_INPUTS, MAX_MAPS, MAX_STATES, Options, Record, Schedule,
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
    /// One or more records of the same system
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Its inputs, by name or column number
    #[arg(long, value_name = "SIGNAL", num_args = 1.., required = true)]
    input: Vec<String>,
    /// Its output
    #[arg(long, value_name = "SIGNAL")]
    output: String,
    /// Records that only measure the error [default: a tenth of the rows is kept for that]
    #[arg(long, value_name = "DATA", num_args = 1..)]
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
    /// Give a map to each of these, which are inputs or the output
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
        if self.input.len() > MAX_INPUTS {
            return Err(Error::new(format!("{} inputs are too many", self.input.len()))
                .hint(format!("give up to {MAX_INPUTS}")));
        }
        let schedule =
            |word: &String| match self.input.iter().position(|input| input.eq_ignore_ascii_case(word)) {
                Some(input) => Ok(Schedule::Input(input)),
                None if word.eq_ignore_ascii_case(&self.output) => Ok(Schedule::Output),
                None => {
                    Err(Error::new(format!("--schedule {word}: this is neither an input nor the output"))
                        .hint("spell it as in --input or --output"))
                }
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
            has_test: self.check.is_empty(),
            ..Options::new(basis)
        })
    }

    /// A record, and its signals' names as the file spells them.
    fn read(&self, path: &Path, terminal: &Terminal) -> Result<(Record, Vec<String>)> {
        let mut signals = self.reading.in_time(
            path,
            &[&self.input[..], std::slice::from_ref(&self.output)].concat(),
            terminal,
        )?;
        let (names, output) = (
            signals[1..].iter().map(|signal| signal.name.clone()).collect(),
            signals.pop().unwrap_or_default(),
        );
        Ok((record(signals.into_iter().map(|signal| signal.real).collect(), output.real), names))
    }

    fn run(&self, options: Options, recursive: bool, terminal: &Terminal) -> Result<Finished> {
        let product = self.output_flags.open(
            &self.data[0],
            "box",
            self.data.iter().chain(&self.check),
            &self.simulator,
            terminal,
        )?;
        self.simulator.start_threads();
        let (records, mut names): (Vec<_>, Vec<_>) =
            self.data.iter().map(|path| self.read(path, terminal)).collect::<Result<_>>()?;
        let checks = self
            .check
            .iter()
            .map(|path| Ok((args::file_name(path), self.read(path, terminal)?.0)))
            .collect::<Result<_>>()?;
        let origin = Origin {
            file: args::file_name(&self.data[0]),
            signals: names.swap_remove(0),
            ..Origin::default()
        };
        let FittedSystem { model, predictions } = black_box(
            SystemJob { name: &product.name, origin, records, checks, options, recursive },
            terminal,
        )?;

        let ngspice = self.simulator.start_if_present()?;
        if ngspice.is_none() {
            terminal.note("ngspice was not found, so the error is that of macromod's own run of the model");
        }
        let verify = |tools: Option<&Tools>| verify_system(&model, &predictions, tools);
        let verification = match &ngspice {
            Some(ngspice) => product.tools(ngspice, terminal).in_each_form(|tools| verify(Some(tools)))?,
            None => verify(None)?,
        };
        let error = |output: fn(&Prediction) -> Option<&[f64]>| {
            let errors = predictions
                .iter()
                .map(|found| Some(found.errors(output(found)?)))
                .collect::<Option<Vec<_>>>()?;
            Some(rms(&errors.concat()))
        };
        let (own, linear) =
            (error(|found| Some(&found.output)).unwrap_or_default(), error(|found| found.linear.as_deref()));
        let beside = linear.map_or(String::new(), |linear| {
            format!("; the best linear model has {}", engineering(linear, "V"))
        });
        let headline = format!(
            "{}\nfree-run error on rows that were not fitted: {} rms{beside}",
            model.method,
            engineering(own, "V")
        );
        let mut finished = product.write(model, &verification, Some(headline), terminal)?;
        (finished.json["rms_error"], finished.json["linear_rms_error"]) = (own.into(), linear.into());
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
