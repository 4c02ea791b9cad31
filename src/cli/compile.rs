//! `macromod compile`.

use std::path::PathBuf;

use super::args::{self, LimitFlags, NetlistFlags, SimulatorFlags, TemplateFlags, WaveletFlags, one_of};
use super::terminal::Terminal;
use super::{Finished, results};
use crate::block::{self, Harness, Kind, Request, Role};
use crate::compile::{Job, Method, compile, setup};
use crate::error::{Error, Result};
use crate::model::{Origin, check_name};
use crate::netlist::Netlist;
use crate::output::Destination;
use crate::progress::Progress;
use crate::text::shell_word;
use crate::verify::Tools;

/// In per cent. A cell's samples are less exact than a DC sweep's.
const STATIC_TOLERANCE: f64 = 0.1;
const SAMPLED_TOLERANCE: f64 = 0.5;

/// Fit a model to a subcircuit, verify it in ngspice, and write it in every dialect
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  macromod compile opamp.cir --subckt opamp --as opamp --pins=in+,in-,out,2.5,-2.5 -o out"
)]
pub struct Args {
    /// A SPICE library or a whole deck
    netlist: PathBuf,
    /// The subcircuit to model [default: the only one that no other uses]
    #[arg(long, value_name = "NAME")]
    subckt: Option<String>,
    /// The kind of block [default: the one that the pins' roles make]
    #[arg(long = "as", value_name = "KIND", value_parser = one_of(Kind::ALL.map(|kind| (kind.word(), kind)).to_vec()))]
    kind: Option<Kind>,
    /// One word for each pin, in .subckt order: a role (in+, in-, in, out, iin, iout, phi1, phi2),
    /// a voltage to hold it at
    /// (-2.5), a current into it (-5.5uA), or nc [default: from the names and the deck's sources]
    #[arg(long, value_name = "WORD,...", value_delimiter = ',', allow_hyphen_values = true)]
    pins: Option<Vec<Role>>,
    /// `recursive` is the MMGSD paper's own estimator, for comparison
    #[arg(long, default_value = "refined", value_parser = one_of(vec![("refined", Method::Refined), ("recursive", Method::Recursive)]))]
    method: Method,
    /// The folder for the model's files
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    /// The input's range, in volts or amperes [default: the supplies]
    #[arg(long, value_name = "LO:HI", value_parser = args::range, allow_hyphen_values = true, help_heading = "Static and sampled blocks")]
    range: Option<(f64, f64)>,
    /// The voltage at which a current output is held [default: between the supplies]
    #[arg(long, value_name = "VOLTS", value_parser = args::number, allow_hyphen_values = true, help_heading = "Static and sampled blocks")]
    bias: Option<f64>,
    /// The frequency of a sampled block's clocks
    #[arg(long, value_name = "HZ", value_parser = args::positive, help_heading = "Static and sampled blocks")]
    clock: Option<f64>,
    #[command(flatten)]
    wavelets: WaveletFlags,
    #[command(flatten)]
    limit: LimitFlags,
    #[command(flatten)]
    templates: TemplateFlags,
    #[command(flatten)]
    reading: NetlistFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let options = args.reading.options();
    let netlist = Netlist::read(&args.netlist, &options)?;
    let name = match &args.subckt {
        Some(name) => name.as_str(),
        None => netlist
            .top_subckt()
            .inspect(|name| terminal.note(&format!("the only outermost subcircuit: --subckt {name}")))?,
    };
    let circuit = args::lift(&netlist, name, terminal)?;
    check_name(name).map_err(|error| error.at(circuit.place.clone()))?;
    let [path, subckt, out] =
        [&args.netlist.to_string_lossy(), name, &args.out.to_string_lossy()].map(shell_word);
    let request = Request {
        kind: args.kind,
        roles: args.pins.clone(),
        command: format!("macromod compile {path} --subckt {subckt} -o {out}"),
    };
    let (kind, pins) = block::assign(&circuit, &request, terminal)?;
    let has_curve_flags =
        args.range.is_some() || args.bias.or(args.clock).is_some() || args.wavelets.are_given();
    let setup = match kind {
        Kind::Opamp if has_curve_flags => {
            return Err(Error::new("the flags for static and sampled blocks do nothing for an op amp")
                .hint("leave out --range, --bias, --clock, --tolerance, --bases and --companding"));
        }
        Kind::Opamp => None,
        _ if args.method != Method::Refined => {
            return Err(Error::new("--method is for op amps").hint("leave it out"));
        }
        _ => Some(setup(
            kind,
            &Harness::new(name, kind, &pins)?,
            (args.range, args.bias, args.clock),
            terminal,
        )?),
    };
    if let Some(mode) = circuit.lifted.compatibility.ngbehavior() {
        terminal.note(&format!("the netlist needs ngspice's compatibility mode: ngbehavior={mode}"));
    }

    let templates = args.templates.load()?;
    let destination = Destination::new(&args.out, netlist.files.iter().chain(&templates.files));
    destination.check(&results::file_names(name))?;
    let tools = Tools { ngspice: &args.simulator.start()?, templates: &templates, progress: terminal };
    let origin = Origin {
        file: args::file_name(&args.netlist),
        parameters: options.parameters,
        celsius: circuit.lifted.temperature,
        setup,
    };
    let wavelets =
        args.wavelets.options(if kind == Kind::Static { STATIC_TOLERANCE } else { SAMPLED_TOLERANCE });
    let (model, verification) =
        compile(&Job { name, circuit: &circuit, kind, pins, origin, method: args.method, wavelets }, &tools)?;
    let files = results::write(&model, &verification, &templates, &destination)?;
    Ok(results::finished(&model, &verification, &files, args.limit.max_error))
}
