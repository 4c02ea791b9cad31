//! `--compiled`: its flags, its tools and its two files.

use std::path::{Path, PathBuf};

use super::args::SimulatorFlags;
use super::terminal::Terminal;
use crate::common::error::Result;
use crate::common::output::File;
use crate::common::progress::Progress;
use crate::emit::{Templates, osdi};
use crate::model::Model;
use crate::pipeline::verify::{Compiler, Verification};
use crate::simulator::{Openvaf, missing_osdi};

#[derive(clap::Args)]
#[command(next_help_heading = "Simulator")]
pub struct CompiledFlags {
    /// Also compile the Verilog-A with OpenVAF, for an ngspice with OSDI: the fastest form
    #[arg(long = "compiled")]
    pub is_wanted: bool,
    /// The OpenVAF program [default: openvaf-r or openvaf on the PATH]
    #[arg(long, value_name = "PATH")]
    pub openvaf: Option<PathBuf>,
}

impl CompiledFlags {
    /// None unless it is wanted and there is an OpenVAF. Says how to get what is missing.
    pub fn start(&self, simulator: &SimulatorFlags, terminal: &Terminal) -> Result<Option<Compiler>> {
        if !self.is_wanted {
            return Ok(None);
        }
        let Some(openvaf) = Openvaf::find(self.openvaf.as_deref())? else {
            terminal.warning(&Openvaf::missing().within("there is no compiled form"));
            return Ok(None);
        };
        let ngspice = simulator.start_if_present()?.and_then(|found| found.with_osdi_support());
        if ngspice.is_none() {
            terminal.warning(&missing_osdi().within("the compiled form is not run"));
        }
        Ok(Some(Compiler::new(openvaf, ngspice)))
    }
}

/// The OpenVAF that the user named, or else one that happens to be there and works.
pub fn offered_openvaf(named: Option<&Path>) -> Result<Option<Openvaf>> {
    if named.is_some() { Openvaf::find(named) } else { Ok(Openvaf::find(None).unwrap_or_default()) }
}

/// The module and its subcircuit, for `folder`. The header has the errors of `own`, or else the ngspice form's and `remark`.
pub fn files(
    model: &Model,
    (compiler, templates): (&Compiler, &Templates),
    folder: &Path,
    own: Option<&Verification>,
    remark: &str,
) -> Result<[File; 2]> {
    let ([binary, library], compiled) = (osdi::file_names(&model.name), compiler.compile(model, templates)?);
    let evidence = own.map_or_else(|| model.evidence.clone(), Verification::evidence);
    let (form, remark) = if own.is_some() { ("compiled", "") } else { ("ngspice", remark) };
    let text = osdi::library(
        &Model { evidence, ..model.clone() },
        &compiled.module,
        &folder.join(&binary),
        form,
        remark,
    )?;
    Ok([(binary, compiled.binary.to_vec()), (library, text.into_bytes())])
}

/// Warn of a compiled form in `folder` that was not among the files just `written`.
pub fn warn_if_stale(name: &str, folder: &Path, written: &[PathBuf], terminal: &Terminal) {
    let [_, library] = osdi::file_names(name).map(|file| folder.join(file));
    if library.exists() && !written.contains(&library) {
        terminal.warn(&format!("{} is of an earlier run; --compiled writes it again", library.display()));
    }
}
