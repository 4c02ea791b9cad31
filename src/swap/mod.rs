//! A whole deck made faster: the cheap steps first, then models of its blocks, each checked at the probes.

mod blocks;
mod choice;
mod conditions;
mod data;
mod decide;
mod drop_in;
mod fast;
mod guards;
mod measures;
mod models;
mod original;
mod plan;
mod probes;
mod requests;
mod runs;
mod score;
mod startup;
mod stimuli;
mod summary;
mod survey;
#[cfg(test)]
mod tests;
mod transistors;
mod triage;
mod trial;
mod watch;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

pub use conditions::Conditions;
pub use decide::{Ready, Swap, swap};
pub use drop_in::{DropIn, Fitted, SCALE, logic, reduced, reduced_and_fitted, reduction_gain};
pub use summary::Row;

use crate::bench::Seen;
use crate::common::error::Result;
use crate::common::store::Store;
use crate::model::{Kind, Model};
use crate::netlist::{Circuit, InputDialect, Netlist};
use crate::pipeline::verify::{Tools, Verification};
use crate::simulator::{Ngspice, Openvaf};
use original::Original;
use requests::Requests;
use survey::Surveyor;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub deck: &'a Path,
    pub dialect: Option<InputDialect>,
    /// Those that the user's own ngspice is given, which may name settings.
    pub arguments: &'a [OsString],
    pub out: &'a Path,
    pub probes: &'a [String],
    /// In per cent rms.
    pub max_error: f64,
    /// The CPU time that the checks may take.
    pub seconds: f64,
    /// A block's model must pay for its compile within this many runs.
    pub runs: f64,
    pub keep: &'a [String],
    /// Whether what an earlier swap decided serves, if only the stimulus has changed since.
    pub reuses: bool,
    /// Compiles the module of fitted transistors; none if there is no OpenVAF, or if the deck's ngspice has no OSDI.
    pub openvaf: Option<&'a Openvaf>,
    /// Makes a model's report.
    pub page: fn(&Model, &Verification) -> Result<String>,
}

impl Request<'_> {
    /// The deck's name.
    pub fn file(&self) -> String {
        self.deck.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The deck's name without its ending.
    pub fn stem(&self) -> String {
        self.deck.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The deck's folder.
    pub fn folder(&self) -> &Path {
        self.deck.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    pub fn models_name(&self) -> String {
        format!("{}.models", self.stem())
    }

    pub fn models_folder(&self) -> PathBuf {
        self.out.join(self.models_name())
    }
}

/// What every step works on.
struct Site<'a> {
    original: &'a Original,
    request: &'a Request<'a>,
    tools: &'a Tools<'a>,
    store: &'a Store,
}

/// The ngspice that runs a deck, with models or without.
pub fn simulator<'a>(tools: &Tools<'a>) -> &'a Ngspice {
    tools.compiled().map_or(tools.ngspice, |compiled| compiled.ngspice)
}

impl Site<'_> {
    fn ngspice(&self) -> &Ngspice {
        simulator(self.tools)
    }
}

/// What the first instance of a subcircuit shows of it, and what its pins did; none if the deck has no instance.
pub fn infer(
    netlist: &Netlist,
    circuit: &Circuit,
    kind: Option<Kind>,
    tools: &Tools,
) -> Result<Option<(Conditions, Vec<Seen>)>> {
    let (deck, analyses) = (netlist.deck()?, Requests::of(&netlist.script(), &netlist.tree).analyses);
    let first = |kind: &str| analyses.iter().find(|analysis| analysis.kind() == kind);
    let analysis = first("tran").or(first("dc")).map_or(".op", |analysis| &analysis.card);
    let index =
        deck.instances.iter().position(|instance| instance.subckt.eq_ignore_ascii_case(&circuit.name));
    index
        .map(|index| {
            Surveyor { netlist, deck: &deck, analysis, tools, store: None }.one(index, circuit, kind)
        })
        .transpose()
}
