//! The output flags of every command that makes a model, and the files that it then writes.

use std::path::{Path, PathBuf};

use super::args::{LimitFlags, SimulatorFlags, TemplateFlags};
use super::compiled::{self, CompiledFlags};
use super::terminal::Terminal;
use super::{Finished, Shortfall, args, results};
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::common::progress::Progress;
use crate::emit::{Dialect, Templates, osdi, symbols};
use crate::model::{Model, check_name, file_stem};
use crate::pipeline::verify::{Compiler, Tools, Verification};
use crate::report;
use crate::simulator::Ngspice;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The folder for the model's files
    #[arg(short, long = "out", value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub limit: LimitFlags,
    #[command(flatten)]
    pub templates: TemplateFlags,
    #[command(flatten)]
    pub compiled: CompiledFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct NamedOutputFlags {
    /// The subcircuit's name [default: the file's]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    output: OutputFlags,
}

/// Where a model is to go, checked before the work starts.
pub struct Product {
    pub name: String,
    templates: Templates,
    compiler: Option<Compiler>,
    folder: PathBuf,
    destination: Destination,
    inputs: Vec<PathBuf>,
    max_error: Option<f64>,
}

/// The saved model, one file for each dialect, and the report.
fn file_names(model_name: &str) -> Vec<String> {
    let stem = file_stem(model_name);
    let dialects = Dialect::ALL.map(|dialect| dialect.file_name(model_name));
    [Model::file_name(model_name)].into_iter().chain(dialects).chain([format!("{stem}.html")]).collect()
}

impl OutputFlags {
    pub fn open<'a>(
        &self,
        name: &str,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
        simulator: &SimulatorFlags,
        terminal: &Terminal,
    ) -> Result<Product> {
        check_name(name)?;
        let templates = self.templates.load()?;
        let inputs: Vec<PathBuf> = inputs.into_iter().cloned().chain(templates.files.clone()).collect();
        let destination = Destination::new(&self.out, &inputs);
        destination.check(&file_names(name))?;
        if self.compiled.is_wanted {
            destination.check(&osdi::file_names(name))?;
            osdi::loading(&self.out.join(&osdi::file_names(name)[0]))?;
        }
        let (compiler, folder) = (self.compiled.start(simulator, terminal)?, self.out.clone());
        Ok(Product {
            name: name.to_owned(),
            templates,
            compiler,
            folder,
            destination,
            inputs,
            max_error: self.limit.max_error,
        })
    }
}

impl NamedOutputFlags {
    /// Unless it is named, the model is called after `file`, with `prefix` before a name that is no word.
    pub fn open<'a>(
        &self,
        file: &Path,
        prefix: &str,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
        simulator: &SimulatorFlags,
        terminal: &Terminal,
    ) -> Result<Product> {
        self.output.open(
            &self.name.clone().unwrap_or_else(|| args::name_after(file, prefix)),
            inputs,
            simulator,
            terminal,
        )
    }
}

impl Product {
    pub fn tools<'a>(&'a self, ngspice: &'a Ngspice, terminal: &'a Terminal) -> Tools<'a> {
        Tools::new(ngspice, &self.templates, self.compiler.as_ref(), terminal)
    }

    /// Run `verify` if there is an ngspice; say so if there is none.
    pub fn verify_if_able(
        &self,
        simulator: &SimulatorFlags,
        terminal: &Terminal,
        verify: impl Fn(&Tools) -> Result<Verification>,
    ) -> Result<Verification> {
        match simulator.start_if_present()? {
            Some(ngspice) => self.tools(&ngspice, terminal).in_each_form(verify),
            None => {
                terminal.warn("ngspice was not found, so the files were not verified");
                Ok(Verification::default())
            }
        }
    }

    /// Run `verify` in each form; or with no tools, if there is no ngspice.
    pub fn verify_or_evaluate(
        &self,
        simulator: &SimulatorFlags,
        terminal: &Terminal,
        verify: impl Fn(Option<&Tools>) -> Result<Verification>,
    ) -> Result<Verification> {
        match simulator.start_if_present()? {
            Some(ngspice) => self.tools(&ngspice, terminal).in_each_form(|tools| verify(Some(tools))),
            None => {
                terminal.note(
                    "ngspice was not found, so the error is that of macromod's own evaluation of the model",
                );
                verify(None)
            }
        }
    }

    /// Write the model's files, with what `verification` found. `headline` opens the printed result.
    pub fn write(
        self,
        model: Model,
        verification: &Verification,
        headline: Option<String>,
        terminal: &Terminal,
    ) -> Result<Finished> {
        let model = Model { evidence: verification.evidence(), ..model };
        let dialects = Dialect::ALL.map(|dialect| self.templates.render(&model, dialect));
        let texts =
            [Ok(model.to_json())].into_iter().chain(dialects).chain([report::render(&model, verification)]);
        let texts = texts.map(|text| text.map(String::into_bytes)).collect::<Result<Vec<_>>>()?;
        let mut named: Vec<_> = file_names(&model.name).into_iter().zip(texts).collect();
        named.extend(
            symbols::files(&model.name, &[&model]).into_iter().map(|(name, text)| (name, text.into_bytes())),
        );
        // A fault in the compiled form must not lose the fit.
        let made = self.compiler.as_ref().map(|compiler| {
            let own = verification.compiled.clone().transpose()?;
            let remark = "The compiled form itself was NOT run.";
            compiled::files(&model, (compiler, &self.templates), &self.folder, own.as_deref(), remark)
        });
        let failure = made.and_then(|made| made.map(|files| named.extend(files)).err());
        let files = self.destination.write_sparing(&named, terminal)?;
        compiled::warn_if_stale(&model.name, &self.folder, &files, terminal);
        let mut finished = results::finished(&model, verification, &files, self.max_error);
        if let Some(error) = failure {
            terminal.problem(&error);
            finished.shortfall =
                Some(Shortfall { reason: "the compiled form was not written".to_owned(), status: 1 });
        }
        headline.inspect(|line| finished.text.insert_str(0, &format!("{line}\n\n")));
        Ok(Finished { inputs: self.inputs, ..finished })
    }
}
