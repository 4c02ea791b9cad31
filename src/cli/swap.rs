//! `macromod swap`, and what `run` shares with it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::json;

use super::args::SimulatorFlags;
use super::compiled::{CompiledFlags, offered_openvaf};
use super::terminal::Terminal;
use super::{Finished, results, values};
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::emit::{Templates, osdi};
use crate::model::TOOL;
use crate::netlist::InputDialect;
use crate::pipeline::verify::Tools;
use crate::report;
use crate::simulator::Ngspice;
use crate::swap::{self, Ready, Request, Row, Swap};

/// More instances or nets than this are only counted.
const MOST_NAMED: usize = 4;
/// The runs within which a block's model must pay for itself: for `swap`, and for `run`, whose user is waiting.
const USUAL_RUNS: [u32; 2] = [60, 10];

/// Write a faster deck: reduce its circuit, model its blocks where that pays, and check it against the original
#[derive(clap::Args)]
#[command(
    override_usage = "macromod swap <DECK> [--probe <SIGNAL>...] --out <DIR> [OPTIONS]",
    after_help = "Example:\n  macromod swap front_end.cir --probe 'v(o)' -o out\n  ngspice out/front_end.fast.cir"
)]
pub struct Args {
    /// The folder for the fast deck and its report
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    deck: DeckFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = None)]
pub struct DeckFlags {
    /// A deck that ngspice runs
    pub deck: PathBuf,
    /// The signals that must stay right, such as v(out) or i(vdd), besides those that the deck measures
    /// [default: those that it saves, plots or writes]
    #[arg(long = "probe", value_name = "SIGNAL", num_args = 1..)]
    probes: Vec<String>,
    /// The most error at any probe: rms as a share of its swing, or an edge's shift as a share of the run
    #[arg(long, value_name = "PER_CENT", default_value = "1%", value_parser = values::per_cent)]
    max_error: f64,
    /// The CPU time for the checks; a deck that takes longer is checked over its first part
    #[arg(long, value_name = "BUDGET", default_value = "180", value_parser = values::positive)]
    seconds: f64,
    /// Compile models of blocks only if they pay within this many runs [default: 60 for swap, 10 for run]
    #[arg(long, value_name = "N")]
    runs: Option<u32>,
    /// Leave a subcircuit or an instance (x1, or x2.x1 within x2) as it is
    #[arg(long, value_name = "NAME", num_args = 1..)]
    keep: Vec<String>,
    /// Translate the deck from this dialect [default: ngspice's own, unless ngspice refuses the deck]
    #[arg(long = "from", value_name = "DIALECT", value_parser = values::word::<InputDialect>())]
    dialect: Option<InputDialect>,
    #[command(flatten)]
    compiled: CompiledFlags,
    #[command(flatten)]
    pub simulator: SimulatorFlags,
}

/// A swap's outcome, with its files written.
pub struct Swapped {
    /// As [`Ready::text`].
    pub text: Option<String>,
    pub finished: Finished,
    pub ngspice: Ngspice,
}

fn listed(names: &[String]) -> String {
    match names.len() {
        count if count > MOST_NAMED => format!("{} and {} more", names[0], count - 1),
        _ => names.join(" "),
    }
}

fn line(row: &Row) -> [String; 5] {
    let (kind, fate) = match &row.model {
        Some(stand) => (
            stand.kind,
            stand.verdict.to_string()
                + &stand.speed_up.map_or(String::new(), |ratio| format!(", {ratio} times as fast")),
        ),
        None => ("", format!("none: {}", row.left.as_deref().unwrap_or_default())),
    };
    [row.subckt.clone(), listed(&row.instances), format!("{:.0} %", row.share), kind.to_owned(), fate]
}

fn tables(found: &Swap) -> String {
    fn table<const N: usize>(heading: [&str; N], rows: Vec<[String; N]>) -> String {
        if rows.is_empty() {
            String::new()
        } else {
            results::columns([heading.map(String::from)].into_iter().chain(rows)) + "\n"
        }
    }
    let steps = found.steps.iter().map(|step| {
        [step.name.clone(), step.gain.map(|gain| gain.to_string()).unwrap_or_default(), step.outcome.clone()]
    });
    let findings = found.proof.iter().flat_map(|proof| &proof.trial.findings);
    let probes = findings
        .map(|own| [own.outcome.result.name.clone(), own.outcome.result.description.clone(), own.text()]);
    let unchecked = found
        .unchecked
        .iter()
        .filter(|_| found.proof.is_some())
        .map(|what| format!("not checked: the deck's {what}\n"));
    let lost = (!found.lost_nets.is_empty()).then(|| {
        format!("nets that the fast deck lacks: {}; --probe keeps a net\n", listed(&found.lost_nets))
    });
    table(["step", "gain", "outcome"], steps.collect())
        + &table(["block", "instances", "time", "kind", "model"], found.rows.iter().map(line).collect())
        + &table(["probe", "in", "error"], probes.collect())
        + &unchecked.chain(lost).collect::<String>()
}

fn file_names(request: &Request) -> [String; 2] {
    ["fast.cir", "html"].map(|ending| format!("{}.{ending}", request.stem()))
}

fn write(request: &Request, found: &Swap, verdict: &str, terminal: &Terminal) -> Result<Vec<PathBuf>> {
    let mut page = format!("{verdict}.");
    page[..1].make_ascii_uppercase();
    let deck =
        format!("{}\n* Written by {TOOL}: {}.\n", found.text.trim_end(), crate::common::text::plain(verdict));
    let [destination, for_models] =
        [request.out, &request.models_folder()].map(|folder| Destination::new(folder, &found.inputs));
    for_models.write_sparing(&found.files, terminal)?;
    destination.write_sparing(&found.beside, terminal)?;
    let texts: Vec<_> =
        file_names(request).into_iter().zip([deck, report::swap(request, found, &page)?]).collect();
    destination.write_sparing(&texts, terminal)
}

impl DeckFlags {
    /// `arguments` are those of the user's ngspice, if the deck is to be run.
    pub fn swap(&self, out: &Path, arguments: Option<&[OsString]>, terminal: &Terminal) -> Result<Swapped> {
        let started = Instant::now();
        let request = Request {
            deck: &self.deck,
            dialect: self.dialect,
            arguments: arguments.unwrap_or_default(),
            out,
            probes: &self.probes,
            max_error: self.max_error,
            seconds: self.seconds,
            runs: self.runs.unwrap_or(USUAL_RUNS[usize::from(arguments.is_some())]).into(),
            keep: &self.keep,
            reuses: arguments.is_some(),
            openvaf: None,
            page: report::render,
        };
        Destination::new(out, [&self.deck]).check(&file_names(&request))?;
        Destination::new(&request.models_folder(), []).check([])?;
        if self.compiled.is_wanted {
            osdi::loading(&request.models_folder())?;
        }
        let (ngspice, templates) = (self.simulator.start()?, Templates::new(None)?);
        let compiler =
            self.compiled.start(&self.simulator, terminal)?.filter(|compiler| compiler.ngspice.is_some());
        let tools = Tools::new(&ngspice, &templates, compiler.as_ref(), terminal);
        let openvaf = match &compiler {
            Some(compiler) => Some(compiler.openvaf.clone()),
            None => offered_openvaf(self.compiled.openvaf.as_deref())?.filter(|_| ngspice.has_osdi()),
        };
        let request = Request { openvaf: openvaf.as_ref(), ..request };
        let Ready { text, verdict, swap: found } = swap::swap(&request, &tools)?;

        let last = format!("{}: {}\n", request.stem(), verdict.text);
        let mut finished = match found {
            None => {
                let files: Vec<_> = file_names(&request)
                    .iter()
                    .map(|name| out.join(name))
                    .filter(|file| file.exists())
                    .collect();
                Finished::new(last, json!({"files": results::paths(&files)}))
            }
            Some(found) => {
                let (files, proof) =
                    (write(&request, &found, &verdict.text, terminal)?, found.proof.as_ref());
                let probes = proof.iter().flat_map(|proof| &proof.trial.findings).map(|own| {
                    let result = &own.outcome.result;
                    json!({"name": result.name, "description": result.description, "score": result.score, "edges": own.edges})
                });
                let json = json!({
                    "time": found.shares.iter().map(|(class, share)| json!({"class": class, "share": share})).collect::<Vec<_>>(),
                    "steps": found.steps,
                    "blocks": found.rows,
                    "probes": probes.collect::<Vec<_>>(),
                    "not_checked": found.unchecked,
                    "lost_nets": found.lost_nets,
                    "deck_seconds": proof.map(|proof| proof.seconds),
                    "is_partial": proof.map(|proof| proof.is_partial),
                    "seconds": started.elapsed().as_secs_f64(),
                    "files": results::paths(&files),
                });
                Finished::new(tables(&found) + &results::written(&files) + &last, json)
            }
        };
        let json = &mut finished.json;
        (json["verdict"], json["speed_up"], json["rms_error"]) =
            (json!(verdict.text), json!(verdict.speed_up), json!(verdict.rms_error));
        Ok(Swapped { text, finished, ngspice: swap::simulator(&tools).clone() })
    }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    args.deck.swap(&args.out, None, terminal).map(|swapped| swapped.finished)
}
