//! `macromod emit`.

use std::path::PathBuf;

use super::args::{SimulatorFlags, TemplateFlags};
use super::compiled::{self, CompiledFlags};
use super::terminal::Terminal;
use super::values;
use super::{Finished, results};
use crate::common::error::{Error, Result};
use crate::common::output::Destination;
use crate::common::progress::Progress;
use crate::common::units::round_to;
use crate::emit::{Dialect, Templates, symbols};
use crate::kinds;
use crate::model::Model;
use crate::netlist::{Netlist, Options};
use crate::pipeline::verify::{Compiler, Tools};

/// Write a saved model again, in some or all dialects; needs no simulator
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod emit out/opamp.model.json --to ltspice veriloga -o lib")]
pub struct Args {
    /// A NAME.model.json file
    model: PathBuf,
    /// The dialects to write [default: all]
    #[arg(long, value_name = "DIALECT", num_args = 1.., value_delimiter = ',', ignore_case = true,
          value_parser = values::one_of(Dialect::ALL.map(|dialect| (dialect.word(), dialect)).to_vec()))]
    to: Vec<Dialect>,
    /// Number the KiCad symbol's pins as a package does, in the subcircuit's order, so that it can go on a board
    #[arg(long, value_name = "NUMBER,...", value_delimiter = ',', conflicts_with = "to")]
    package: Option<Vec<String>>,
    /// The folder for the files
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    templates: TemplateFlags,
    #[command(flatten)]
    compiled: CompiledFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

/// With no circuit at hand, the model's own ngspice text stands for it. Says how far the compiled form is from that.
fn compared(
    model: &Model,
    compiler: &Compiler,
    templates: &Templates,
    terminal: &Terminal,
) -> Result<String> {
    let tools = compiler
        .ngspice
        .as_ref()
        .and_then(|ngspice| Tools::new(ngspice, templates, Some(compiler), terminal).compiled());
    let Some(tools) = tools else { return Ok("The compiled form itself was NOT run.".to_owned()) };
    let Ok(steps) = kinds::steps(model.kind, &model.name) else {
        return Ok("The compiled form loads, but was NOT run on the records.".to_owned());
    };
    let text = templates.render_waived(model, Dialect::Ngspice, true)?;
    let file = tempfile::NamedTempFile::new().and_then(|file| std::fs::write(&file, text).map(|()| file));
    let file = file.map_err(|cause| Error::io("write in", &std::env::temp_dir(), &cause))?;
    let options = Options { temperature: model.origin.celsius, ..Options::default() };
    let circuit = Netlist::read(file.path(), &options)?.circuit(&model.name)?;
    let found = (steps.verify)(model, &circuit, None, &tools).inspect_err(|error| terminal.warning(error));
    Ok(match found.as_ref().ok().and_then(|found| Some((found.evidence().worst()?, found.speed))) {
        Some(((error, _), speed)) if error.is_finite() => {
            speed.inspect(|speed| {
                terminal.note(&format!(
                    "the compiled form is {} times as fast as the ngspice form",
                    round_to(speed.speed_up, 2)
                ));
            });
            format!(
                "In its benches, the compiled form is within {} % of the ngspice form.",
                round_to(error.max(0.001), 2)
            )
        }
        Some(((_, reason), _)) => {
            return Err(Error::new(format!("in its compiled form, {reason}")).hint("leave --compiled out"));
        }
        None => "The compiled form loads, but could NOT be run beside the ngspice form.".to_owned(),
    })
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let model = Model::load(&args.model)?;
    let templates = args.templates.load()?;
    let destination = Destination::new(&args.out, templates.files.iter().chain([&args.model]));
    destination.check([])?;
    let wanted = Dialect::ALL.into_iter().filter(|dialect| args.to.is_empty() || args.to.contains(dialect));
    let mut texts: Vec<_> = wanted
        .map(|dialect| Ok((dialect.file_name(&model.name), templates.render(&model, dialect)?.into_bytes())))
        .collect::<Result<_>>()?;
    let mut symbols = symbols::files(&model.name, &[&model]);
    if let Some(numbers) = &args.package {
        symbols[0] = symbols::packaged(&model, numbers)?;
    }
    let symbols = symbols.into_iter().filter(|_| args.to.is_empty());
    texts.extend(symbols.map(|(name, text)| (name, text.into_bytes())));
    let (mut remark, mut failure) = (String::new(), None);
    if let Some(compiler) = args.compiled.start(&args.simulator, terminal)? {
        // The other dialects are written even if this form fails.
        let made = compared(&model, &compiler, &templates, terminal).and_then(|said| {
            Ok((compiled::files(&model, (&compiler, &templates), &args.out, None, &said)?, said))
        });
        match made {
            Ok((files, said)) => {
                texts.extend(files);
                remark = said + "\n";
            }
            Err(error) => failure = Some(error),
        }
    }
    let files = destination.write_sparing(&texts, terminal)?;
    compiled::warn_if_stale(&model.name, &args.out, &files, terminal);
    if let Some(error) = failure {
        return Err(error.within("the other files were written, but there is no compiled form"));
    }
    let json = serde_json::json!({"name": model.name, "files": results::paths(&files)});
    Ok(Finished::new(results::written(&files) + &remark, json))
}
