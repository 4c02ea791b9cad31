//! `macromod inspect`.

use std::fmt::Write;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::args::NetlistFlags;
use super::data::DataFlags;
use super::results::columns;
use super::terminal::Terminal;
use super::{Finished, svg};
use crate::common::error::{Error, Result};
use crate::common::units::{literal, round_to};
use crate::model::{Model, is_model};
use crate::netlist::{Summary, is_netlist};
use crate::waveform::{Input, Keep, Signal, Waveforms};

/// Show what a waveform file, a netlist or a model file holds
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  macromod inspect scope.csv\n  macromod inspect scope.csv --svg scope.svg"
)]
pub struct Args {
    /// Any file that macromod reads; its format is found from its content
    #[arg(required_unless_present = "svg")]
    file: Option<PathBuf>,
    /// Plot a waveform file, into this .svg file or else to standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    svg: Option<Option<PathBuf>>,
    /// The signals to plot [default: the first twelve]
    #[arg(long = "signal", value_name = "SIGNAL", num_args = 1.., requires = "svg", help_heading = "Output")]
    signals: Vec<String>,
    #[command(flatten)]
    data: DataFlags,
    #[command(flatten)]
    reading: NetlistFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let file = match (&args.file, &args.svg) {
        (Some(file), None) => file,
        (Some(file), Some(out)) => {
            return svg::plot(file, out.as_deref(), &args.data, &args.signals, terminal);
        }
        (None, Some(Some(file))) => return svg::plot(file, None, &args.data, &args.signals, terminal),
        _ => return Err(Error::new("no file is named").hint("write `macromod inspect DATA --svg PLOT.svg`")),
    };
    let input = Input::open(file)?;
    let (text, json) = match input.plain_start() {
        Some(start) if is_model(&start) => {
            let model = Model::load(file)?;
            let ports: Vec<_> = model.pins.iter().map(|pin| pin.name.clone()).collect();
            (crate::emit::description(&model, &ports).join("\n") + "\n", json!({"model": model}))
        }
        Some(start) if is_netlist(&start) => {
            let summary = Summary::of(file, &args.reading.options()?)?;
            summary.flaws.iter().for_each(|flaw| terminal.warning(flaw));
            netlist(&summary)
        }
        _ => {
            let found = input.read(&args.data.format.options(Keep::Ends))?;
            let flaws = found.plots.iter().flat_map(|plot| &plot.flaws);
            found.warnings.iter().chain(flaws).for_each(|warning| terminal.warning(warning));
            waveforms(&found)
        }
    };
    Ok(Finished::new(text, json))
}

fn netlist(summary: &Summary) -> (String, Value) {
    let mut text = format!(
        "netlist with {} subcircuit(s) and {} model(s)\n",
        summary.subckts.len(),
        summary.models.len()
    );
    for subckt in &summary.subckts {
        let defaults: String =
            subckt.parameters.iter().map(|(name, value)| format!(" {name}={value}")).collect();
        let _ = writeln!(text, "  .subckt {} {}{defaults}", subckt.name, subckt.pins.join(" "));
    }
    let missing = &summary.missing;
    let lists = [
        ("sections", Vec::from_iter(&summary.sections)),
        ("missing files", Vec::from_iter(&missing.files)),
        ("missing models", Vec::from_iter(&missing.models)),
        ("missing subcircuits", Vec::from_iter(&missing.subckts)),
    ];
    for (title, names) in lists.iter().filter(|list| !list.1.is_empty()) {
        let _ = writeln!(
            text,
            "{title}: {}",
            names.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(", ")
        );
    }
    (text, json!(summary))
}

/// A signal's first and last value, each with its imaginary part if it has one.
fn ends(signal: &Signal) -> [Option<(f64, Option<f64>)>; 2] {
    let at =
        |pick: fn(&[f64]) -> Option<&f64>| Some((*pick(&signal.real)?, pick(&signal.imaginary).copied()));
    [at(<[f64]>::first), at(<[f64]>::last)]
}

fn waveforms(found: &Waveforms) -> (String, Value) {
    let mut text = format!("{} file\n", found.format);
    let mut plots = Vec::new();
    for (plot, number) in found.plots.iter().zip(found.plot_numbers()) {
        let step = plot.step.map_or(String::new(), |step| format!(", step {step}"));
        let _ = writeln!(text, "\nplot {number}{step}: {}, {} point(s)", plot.name, plot.points);
        if !plot.references.is_empty() {
            let ohms: Vec<_> = plot.references.iter().map(|&ohms| literal(ohms)).collect();
            let _ = writeln!(text, "reference resistances: {} ohm", ohms.join(", "));
        }
        let short = |value: f64| literal(round_to(value, 6));
        let rows = plot.signals.iter().zip(1usize..).map(|(signal, column)| {
            let [first, last] = ends(signal).map(|end| match end {
                Some((real, Some(imaginary))) => format!("{}, {}j", short(real), short(imaginary)),
                Some((real, None)) => short(real),
                None => String::new(),
            });
            let column = signal.name.strip_prefix("column ").map_or(column.to_string(), str::to_owned);
            [format!("  {column}"), signal.name.replace('\n', " "), signal.unit.clone(), first, last]
        });
        text += &columns([["", "signal", "unit", "first", "last"].map(String::from)].into_iter().chain(rows));

        let signals = plot.signals.iter().map(|signal| {
            let [first, last] = ends(signal).map(|end| {
                end.map(|(real, imaginary)| {
                    imaginary.map_or(json!(real), |imaginary| json!([real, imaginary]))
                })
            });
            json!({"name": signal.name, "unit": signal.unit, "first": first, "last": last})
        });
        plots.push(json!({"name": plot.name, "plot": number, "step": plot.step, "points": plot.points, "signals": signals.collect::<Vec<_>>(), "references": plot.references}));
    }
    (text, json!({"format": found.format, "plots": plots}))
}
