//! `macromod emit`.

use std::path::PathBuf;

use super::args::TemplateFlags;
use super::terminal::Terminal;
use super::values;
use super::{Finished, results};
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::emit::Dialect;
use crate::model::Model;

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
    /// The folder for the files
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    templates: TemplateFlags,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let model = Model::load(&args.model)?;
    let templates = args.templates.load()?;
    let wanted = Dialect::ALL.into_iter().filter(|dialect| args.to.is_empty() || args.to.contains(dialect));
    let texts: Vec<_> = wanted
        .map(|dialect| Ok((dialect.file_name(&model.name), templates.render(&model, dialect)?)))
        .collect::<Result<_>>()?;
    let files = Destination::new(&args.out, templates.files.iter().chain([&args.model]))
        .write_sparing(&texts, terminal)?;
    let json = serde_json::json!({"name": model.name, "files": results::paths(&files)});
    Ok(Finished::new(results::written(&files), json))
}
