//! `macromod fit linear`.

use std::path::PathBuf;
use std::time::Instant;

use clap::value_parser;

use crate::cli::args::SimulatorFlags;
use crate::cli::data::DataFlags;
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, args, values};
use crate::common::error::{Error, Result};
use crate::common::units::round_to;
use crate::kinds::linear::{Quantity, Request, fit, verify_linear};
use crate::methods::rational::{Form, MAX_ORDER, Options, USUAL_GOAL};
use crate::waveform::{Angle, Columns, Pair, Selection};

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
enum Passivity {
    Auto,
    Enforce,
    Keep,
}

const RESPONSE: &str = "The response (a Touchstone file needs none of these)";

/// Fit a network, an impedance or a transfer function to its frequency response
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  macromod fit linear filter.s2p --name filter -o out\n  macromod fit linear ac.raw --input in --output out -o out"
)]
pub struct Args {
    /// A Touchstone file, the results of an AC analysis, or a table against frequency
    data: PathBuf,
    /// Add no poles once the rms error is below this [default: 0.02%, or the data's noise]
    #[arg(long, value_name = "PER_CENT", value_parser = values::per_cent)]
    tolerance: Option<f64>,
    /// The most poles
    #[arg(long, value_name = "N", default_value_t = MAX_ORDER as u16, value_parser = value_parser!(u16).range(1..=MAX_ORDER as i64))]
    max_order: u16,
    /// Whether to make the model passive; `auto` does if the data are, within their noise
    #[arg(long, default_value = "auto", value_parser = values::word::<Passivity>())]
    passivity: Passivity,
    /// The signal to fit, by name or column number; repeat it for more outputs of one input
    #[arg(long, value_name = "SIGNAL", help_heading = RESPONSE)]
    output: Vec<String>,
    /// The signal to divide it by
    #[arg(long, value_name = "SIGNAL", help_heading = RESPONSE)]
    input: Option<String>,
    /// What the response is [default: by its name and unit]
    #[arg(long = "as", value_name = "QUANTITY", value_parser = values::word::<Quantity>(), help_heading = RESPONSE)]
    quantity: Option<Quantity>,
    /// What a table's pairs of columns are: magnitude and angle, decibels and angle, or real and imaginary parts
    #[arg(long, value_name = "FORM", value_parser = values::word::<Pair>(), help_heading = RESPONSE)]
    columns: Option<Pair>,
    /// The unit of a table's angles
    #[arg(long, value_name = "UNIT", value_parser = values::word::<Angle>(), help_heading = RESPONSE)]
    phase: Option<Angle>,
    /// The reference resistance of a table's S parameters [default: 50, with a warning]
    #[arg(long, value_name = "OHMS", value_parser = values::positive, help_heading = RESPONSE)]
    reference: Option<f64>,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
    #[command(flatten)]
    reading: DataFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let product = args.output_flags.open(&args.data, "net", [&args.data], &args.simulator, terminal)?;
    args.simulator.start_threads();
    let plot = args.reading.load(
        &args.data,
        &Selection { in_frequency: true, ..args.reading.selection(&[]) },
        terminal,
    )?;
    let request = Request {
        quantity: args.quantity,
        outputs: &args.output,
        input: args.input.as_deref(),
        columns: Columns { pair: args.columns, angle: args.phase },
        ohms: args.reference,
    };
    let options = Options {
        goal: args.tolerance.map_or(USUAL_GOAL, |per_cent| per_cent / 100.0),
        max_order: args.max_order.into(),
        passive: (args.passivity != Passivity::Auto).then_some(args.passivity == Passivity::Enforce),
    };
    let start = Instant::now();
    let response = request.response(plot, terminal).map_err(|error| error.about(&args.data))?;
    if options.passive == Some(true) && matches!(response.samples.form, Form::Transfer { .. }) {
        return Err(Error::new("a transfer function has no ports, and so cannot be made passive")
            .hint("leave --passivity out, or give --as impedance"));
    }
    let fitted = fit(&product.name, args::file_name(&args.data), response, &options, terminal)?;
    let seconds = start.elapsed().as_secs_f64();

    let verification =
        product.verify_or_evaluate(&args.simulator, terminal, |tools| verify_linear(&fitted, tools))?;
    let (linear, rms_error) = (&fitted.linear, fitted.rms_error());
    let mut headline = fitted.model.method.to_string();
    if matches!(linear.form, Form::Network { .. }) {
        headline += &format!("; the rms error of S over all frequencies is {:e}", round_to(rms_error, 2));
    }
    headline.extend(linear.passivity.map(|passivity| format!("\n{}", passivity.text())));
    let mut finished = product.write(fitted.model.clone(), &verification, Some(headline), terminal)?;
    let json = &mut finished.json;
    (json["order"], json["rms_error"], json["fit_seconds"]) =
        (linear.response.order().into(), rms_error.into(), seconds.into());
    json["passivity"] = serde_json::json!(linear.passivity);
    Ok(finished)
}
