//! A whole deck made faster: its blocks are found, compiled, put in place and checked at the probes.

mod choice;
mod conditions;
mod fast;
mod guess;
mod influence;
mod models;
mod runs;
mod summary;
mod survey;
#[cfg(test)]
mod tests;
mod watch;

use std::path::{Path, PathBuf};

pub use conditions::Conditions;
pub use summary::Row;

use crate::bench::Seen;
use crate::common::error::{Error, Result};
use crate::common::output::File;
use crate::common::parallel;
use crate::common::store::Store;
use crate::model::{Kind, Model, Score};
use crate::netlist::{Circuit, Deck, Netlist};
use crate::pipeline::verify::{Outcome, Tools, Verification, probe_of};
use crate::simulator::Ngspice;
use choice::Choice;
use runs::Runs;
use survey::Surveyor;

/// Analyses that the probes cannot be compared in.
const UNCHECKED: [&str; 7] = ["noise", "tf", "pz", "sens", "disto", "sp", "pss"];

pub struct Request<'a> {
    /// The deck's name, and the same without its ending.
    pub file: String,
    pub stem: String,
    pub out: &'a Path,
    pub probes: &'a [String],
    /// In per cent rms.
    pub max_error: f64,
    pub keep: &'a [String],
    /// Makes a model's report.
    pub page: fn(&Model, &Verification) -> Result<String>,
}

impl Request<'_> {
    pub fn models_name(&self) -> String {
        format!("{}.models", self.stem)
    }

    pub fn models_folder(&self) -> PathBuf {
        self.out.join(self.models_name())
    }
}

/// What every step works on.
struct Site<'a> {
    netlist: &'a Netlist,
    deck: &'a Deck,
    tools: &'a Tools<'a>,
    store: &'a Store,
}

impl Site<'_> {
    /// The one that runs the deck, with models or without.
    fn ngspice(&self) -> &Ngspice {
        self.tools.compiled().map_or(self.tools.ngspice, |compiled| compiled.ngspice)
    }
}

pub struct Swap {
    pub text: String,
    /// Those of the models' folder.
    pub files: Vec<File>,
    pub rows: Vec<Row>,
    /// None if no block was swapped.
    pub proof: Option<Proof>,
    /// The deck's analyses that it was not compared in.
    pub unchecked: Vec<String>,
}

/// The fast deck beside the original.
pub struct Proof {
    pub outcomes: Vec<Outcome>,
    /// The worst, in per cent rms.
    pub error: f64,
    /// The original's, and its own.
    pub seconds: [f64; 2],
    pub simulator: String,
}

impl Proof {
    pub fn speed_up(&self) -> f64 {
        self.seconds[0] / self.seconds[1]
    }

    /// The worst waveform's error and the worst response's, each in its own unit.
    pub fn errors_text(&self) -> String {
        let worst = |is_waveform: bool| {
            let scores = self.outcomes.iter().map(|outcome| outcome.result.score);
            let alike = scores.filter(|score| matches!(score, Score::Waveform { .. }) == is_waveform);
            alike.max_by(|a, b| runs::error_of(*a).total_cmp(&runs::error_of(*b))).map(runs::text_of)
        };
        [true, false].into_iter().filter_map(worst).collect::<Vec<_>>().join(" and ")
    }
}

pub fn swap(netlist: &Netlist, request: &Request, tools: &Tools) -> Result<Swap> {
    let (deck, progress) = (netlist.deck()?, tools.progress);
    if deck.sweeps.is_empty() {
        return Err(Error::new(format!("{} has no .tran, .ac or .dc card", netlist.files[0].display()))
            .hint("add the analysis that is slow; the models are checked in it"));
    }
    let probes: Vec<_> =
        request.probes.iter().map(|probe| probe_of(netlist, probe)).collect::<Result<_>>()?;
    let kept = survey::kept(&deck, request.keep)?;
    netlist.rewritten(&deck.instances, &fast::Plan::new(), &|_, _| Ok(String::new()))?;
    deck.elements.remarks.warnings.iter().for_each(|warning| progress.warn_once(warning));
    for note in &deck.elements.remarks.notes {
        progress.warn(&format!(
            "{note}. The fast deck keeps that text, so ngspice needs what the original does to read it"
        ));
    }
    netlist.unused_temperature().inspect(|warning| progress.warn_once(warning));
    if deck.has_only_commands {
        progress.note(&format!(
            "from its .control block, whose other commands are not obeyed: {}",
            deck.sweeps.join("; ")
        ));
    }

    let store = Store::open(request.out, progress)?;
    let site = Site { netlist, deck: &deck, tools, store: &store };
    progress.status("running the deck, and watching its blocks");
    let surveyor = Surveyor { netlist, deck: &deck, tools, store: Some(&store) };
    let (runs, survey) = parallel::both(
        || Runs::new(&deck, &request.stem, &probes, site.ngspice(), &store),
        || surveyor.survey(&kept),
    );
    let runs = runs.inspect_err(|_| store.discard())?;
    progress.note(&format!("the deck takes {:.1} s", runs.seconds()));

    let mut choice = Choice::new(survey?, &runs, request, &site)?;
    let (fast, trial) = choice.settle()?;
    if choice.uses_klu() {
        progress.note("the fast deck has `.option klu`, and part of its speed-up may be that solver's");
    }
    runs.tidy();
    let proof = trial.map(|trial| Proof {
        error: trial.error(),
        seconds: [runs.seconds(), trial.seconds],
        outcomes: trial.outcomes,
        simulator: format!("ngspice {}", site.ngspice().version),
    });
    Ok(Swap {
        rows: summary::rows(&deck, &choice, &fast.names),
        text: fast.text,
        files: fast.files,
        proof,
        unchecked: unchecked(&deck).map(|word| format!(".{word}")).collect(),
    })
}

fn unchecked(deck: &Deck) -> impl Iterator<Item = &'static str> {
    UNCHECKED.into_iter().filter(|analysis| deck.asks_for(analysis))
}

/// What the first instance of a subcircuit shows of it, and what its pins did; none if the deck has no instance.
pub fn infer(
    netlist: &Netlist,
    circuit: &Circuit,
    kind: Option<Kind>,
    tools: &Tools,
) -> Result<Option<(Conditions, Vec<Seen>)>> {
    let deck = netlist.deck()?;
    let first =
        deck.instances.iter().position(|instance| instance.subckt.eq_ignore_ascii_case(&circuit.name));
    first
        .map(|index| Surveyor { netlist, deck: &deck, tools, store: None }.one(index, circuit, kind))
        .transpose()
}
