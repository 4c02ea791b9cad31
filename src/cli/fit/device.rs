//! `macromod fit device`.

use std::path::PathBuf;

use crate::cli::args::SimulatorFlags;
use crate::cli::data::FormatFlags;
use crate::cli::product::NamedOutputFlags;
use crate::cli::terminal::Terminal;
use crate::cli::values::Parsed;
use crate::cli::{Finished, args, values};
use crate::common::error::Result;
use crate::common::text::counted;
use crate::common::units::engineering;
use crate::kinds::device::{Curves, Quantity, Request, fit, verify_device};
use crate::methods::device::Part;
use crate::waveform::{Input, Keep};

/// Fit a MOSFET, a JFET, a bipolar transistor or a diode to its measured DC curves
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  macromod fit device output.mdm transfer.mdm --name fet -o out\n  macromod fit device led.csv --column v=1 --column i=2 -o out"
)]
pub struct Args {
    /// IC-CAP's .mdm files, or tables of voltages and currents, all of one part
    #[arg(required = true)]
    curves: Vec<PathBuf>,
    /// The kind of part [default: by the names of the columns]
    #[arg(long = "as", value_name = "PART", value_parser = values::word::<Part>())]
    part: Option<Part>,
    /// The column, by name or number, of a quantity such as vgs, id, vce or ib; a diode's are v and i (repeatable)
    #[arg(long = "column", value_name = "QUANTITY=SIGNAL", value_parser = column)]
    columns: Vec<(Quantity, String)>,
    /// A setting that the files do not state, such as vds=5 (repeatable)
    #[arg(long = "hold", value_name = "QUANTITY=VALUE", value_parser = held)]
    held: Vec<(Quantity, f64)>,
    #[command(flatten)]
    output_flags: NamedOutputFlags,
    #[command(flatten)]
    format: FormatFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

fn column(text: &str) -> Parsed<(Quantity, String)> {
    let (quantity, rest) =
        text.split_once('=').ok_or("expected a quantity, `=`, and what it is, such as vds=2")?;
    Ok((quantity.parse()?, rest.to_owned()))
}

fn held(text: &str) -> Parsed<(Quantity, f64)> {
    let (quantity, rest) = column(text)?;
    Ok((quantity, values::number(&rest)?))
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let product = args.output_flags.open(&args.curves[0], "part", &args.curves, &args.simulator, terminal)?;
    args.simulator.start_threads();
    let options = args.format.options(Keep::All);
    let read = |path: &PathBuf| Input::open(path)?.read(&options);
    let files = args.curves.iter().map(read).collect::<Result<Vec<_>>>()?;
    files.iter().flat_map(|file| &file.warnings).for_each(|warning| terminal.warning(warning));
    let skips_bad_rows = options.skip_bad_rows;
    let flaws = files.iter().flat_map(|file| &file.plots).flat_map(|plot| &plot.flaws);
    flaws.filter(|_| skips_bad_rows).for_each(|flaw| terminal.warning(flaw));
    let request = Request { part: args.part, columns: &args.columns, held: &args.held, skips_bad_rows };
    let curves = Curves::of(&files, &request)?;
    let names: Vec<_> = args.curves.iter().map(|path| args::file_name(path)).collect();
    let fitted = fit(&product.name, names.join(" and "), curves)?;
    let verification =
        product.verify_or_evaluate(&args.simulator, terminal, |tools| verify_device(&fitted, tools))?;

    let (curves, floor) = (&fitted.curves, fitted.curves.floors[0]);
    let headline = format!(
        "{}, from {}, with the pins {}; readings count above {}",
        curves.noun(),
        counted(curves.sweeps.len(), "curve"),
        curves.part.pins().join(", "),
        engineering(floor, "A")
    );
    let mut finished = product.write(fitted.model.clone(), &verification, Some(headline), terminal)?;
    (finished.json["part"], finished.json["noise_floor"]) = (curves.part.to_string().into(), floor.into());
    Ok(finished)
}
