//! `macromod verify`.

use std::path::{Path, PathBuf};

use super::args::{CircuitFlags, LimitFlags, SimulatorFlags, TemplateFlags};
use super::compiled::CompiledFlags;
use super::terminal::Terminal;
use super::{Finished, args, results};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::kinds;
use crate::model::Model;
use crate::netlist::{Circuit, Netlist, Options, Randomness};
use crate::pipeline::verify;
use crate::pipeline::verify::Tools;

/// Run a saved model beside its circuit in ngspice, on the standard benches or on your own
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  macromod verify out/opamp.model.json --against opamp.cir --bench filter.cir --probe 'v(out)'"
)]
pub struct Args {
    /// A NAME.model.json file
    model: PathBuf,
    /// The netlist that defines the original subcircuit
    #[arg(long, value_name = "NETLIST")]
    against: PathBuf,
    /// Your own deck, with instances of the subcircuit and a .tran, .ac or .dc card
    #[arg(long, value_name = "DECK", requires = "probe")]
    bench: Option<PathBuf>,
    /// The signal of that deck to compare: v(NODE) or i(SOURCE)
    #[arg(long, value_name = "SIGNAL", requires = "bench")]
    probe: Option<String>,
    /// Draw other circuits to judge the model in [default: those of its compile]
    #[arg(long, value_name = "N", conflicts_with = "bench")]
    seed: Option<u64>,
    #[command(flatten)]
    limit: LimitFlags,
    #[command(flatten)]
    templates: TemplateFlags,
    #[command(flatten)]
    compiled: CompiledFlags,
    #[command(flatten)]
    reading: CircuitFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

impl Args {
    /// The user's bench, with a warning for each thing that it asks for and does not get.
    fn deck(
        &self,
        path: &Path,
        options: &Options,
        circuit: &Circuit,
        terminal: &Terminal,
    ) -> Result<Netlist> {
        // It may read no library that has the corner's section.
        let deck = Netlist::read(path, options)
            .or_else(|_| Netlist::read(path, &Options { section: None, ..options.clone() }))?;
        let own = deck.circuit(&circuit.name).ok().filter(|own| !own.is_model);
        if let Some(warning) = own.and_then(|own| own.lifted.clash_with(&circuit.lifted)) {
            terminal.warning(&warning.hint(format!(
                "`{}` is run as --against has it; to run the bench's own, give the bench to --against",
                circuit.name
            )));
        }
        if let (Some(own), Some(run), None) =
            (deck.own_temperature(), options.temperature, self.reading.options()?.temperature)
            && own != run
        {
            terminal.warn(&format!(
                "the bench sets {own} C, but is run at the model's {run} C; choose with --temp"
            ));
        }
        Ok(deck)
    }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let model = Model::load(&args.model)?;
    let steps = kinds::steps(model.kind, &model.name)?;
    // The circuit is set up as it was for the compile, unless the flags say otherwise.
    let mut options = args.reading.options()?;
    options.parameters.splice(..0, model.origin.parameters.iter().cloned());
    // A model that follows the temperature is run at that of the user's bench.
    let follows = model.origin.temperatures.is_some();
    let of_bench = args
        .bench
        .as_ref()
        .filter(|_| follows)
        .and_then(|path| Netlist::read(path, &options).ok()?.own_temperature());
    options.temperature = options.temperature.or(of_bench).or(model.origin.celsius);
    if follows && args.bench.is_none() && options.temperature != model.origin.celsius {
        return Err(Error::new("this model is judged over its whole range of temperatures")
            .hint("leave --temp out, or give --bench"));
    }
    options.section = options.section.or(model.origin.section.clone());
    options.dialect = options.dialect.or(model.origin.dialect);
    options.mismatch = options.mismatch.or(model.origin.randomness.and_then(Randomness::draw));
    let circuit =
        args::lift(&Netlist::read(&args.against, &options)?, model.subckt(), &args.simulator, terminal)?;
    let deck = args.bench.as_ref().map(|path| args.deck(path, &options, &circuit, terminal)).transpose()?;
    let circuit = super::compile::as_modelled(circuit, &model.name, &model.origin)?;
    let (templates, ngspice) = (args.templates.load()?, args.simulator.start()?);
    let compiler = args.compiled.start(&args.simulator, terminal)?;
    let tools = Tools::new(&ngspice, &templates, compiler.as_ref(), terminal);
    let verification = match deck.zip(args.probe.as_ref()) {
        Some((deck, probe)) => {
            tools.in_each_form(|tools| verify::on_own_bench(&model, &circuit, &deck, probe, tools))?
        }
        None => (steps.verify)(&model, &circuit, args.seed, &tools)?,
    };
    verification.compiled.clone().transpose()?;
    Ok(results::finished(&model, &verification, &[], args.limit.max_error))
}
