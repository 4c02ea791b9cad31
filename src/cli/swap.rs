//! `macromod swap`.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;

use super::args::{SimulatorFlags, file_name};
use super::compiled::CompiledFlags;
use super::terminal::Terminal;
use super::{Finished, results, values};
use crate::common::error::Result;
use crate::common::output::Destination;
use crate::common::units::round_to;
use crate::emit::{Templates, osdi};
use crate::model::TOOL;
use crate::netlist::{Netlist, Options};
use crate::pipeline::verify::Tools;
use crate::report;
use crate::swap::{self, Proof, Request, Row};

/// More instances than this are only counted.
const MOST_NAMED: usize = 4;

/// Make a whole deck faster: find its slow blocks, compile them, and write the deck with their models
#[derive(clap::Args)]
#[command(
    override_usage = "macromod swap <DECK> --probe <SIGNAL>... --out <DIR> [OPTIONS]",
    after_help = "Example:\n  macromod swap front_end.cir --probe 'v(o)' -o out\n  ngspice out/front_end.fast.cir"
)]
pub struct Args {
    /// A deck that ngspice runs
    deck: PathBuf,
    /// The signals that must stay right, such as v(out) or i(vdd)
    #[arg(long = "probe", value_name = "SIGNAL", required = true, num_args = 1..)]
    probes: Vec<String>,
    /// The most rms error at any probe, as a share of its swing
    #[arg(long, value_name = "PER_CENT", default_value = "1%", value_parser = values::per_cent)]
    max_error: f64,
    /// Leave a subcircuit or an instance (x1, or x2.x1 within x2) as transistors
    #[arg(long, value_name = "NAME", num_args = 1..)]
    keep: Vec<String>,
    /// The folder for the fast deck and its report
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    compiled: CompiledFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

fn line(row: &Row) -> [String; 5] {
    let instances = match row.instances.len() {
        count if count > MOST_NAMED => format!("{} and {} more", row.instances[0], count - 1),
        _ => row.instances.join(" "),
    };
    let (kind, fate) = match &row.model {
        Some(stand) => (
            stand.kind,
            stand.verdict.to_string()
                + &stand.speed_up.map_or(String::new(), |ratio| format!(", {ratio} times as fast")),
        ),
        None => ("", format!("not replaced: {}", row.left.as_deref().unwrap_or_default())),
    };
    [row.subckt.clone(), instances, format!("{:.0} %", row.share), kind.to_owned(), fate]
}

fn verdict(proof: Option<&Proof>) -> String {
    let Some(proof @ Proof { seconds, simulator, .. }) = proof else {
        return "nothing is worth swapping, so the fast deck is the same circuit".to_owned();
    };
    let (errors, ratio) = (proof.errors_text(), round_to(proof.speed_up(), 2));
    let [before, after] = seconds.map(|seconds| round_to(seconds, 3));
    format!(
        "{ratio} times as fast ({after} s for {before} s in {simulator}), and within {errors} at the probes"
    )
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let (started, netlist) = (Instant::now(), Netlist::read(&args.deck, &Options::default())?);
    let request = Request {
        file: file_name(&args.deck),
        stem: args.deck.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        out: &args.out,
        probes: &args.probes,
        max_error: args.max_error,
        keep: &args.keep,
        page: report::render,
    };
    let names = ["fast.cir", "html"].map(|ending| format!("{}.{ending}", request.stem));
    let [destination, for_models] =
        [&args.out, &request.models_folder()].map(|folder| Destination::new(folder, &netlist.files));
    destination.check(&names)?;
    for_models.check([])?;
    if args.compiled.is_wanted {
        osdi::loading(&request.models_folder())?;
    }
    let (ngspice, templates) = (args.simulator.start()?, Templates::new(None)?);
    let compiler =
        args.compiled.start(&args.simulator, terminal)?.filter(|compiler| compiler.ngspice.is_some());
    let found =
        swap::swap(&netlist, &request, &Tools::new(&ngspice, &templates, compiler.as_ref(), terminal))?;

    let verdict = verdict(found.proof.as_ref());
    let mut page = verdict.clone() + ".";
    page[..1].make_ascii_uppercase();
    let deck = format!("{}\n* Written by {TOOL}: {verdict}.\n", found.text.trim_end());
    for_models.write_sparing(&found.files, terminal)?;
    let texts: Vec<_> = names.into_iter().zip([deck, report::swap(&request, &found, &page)?]).collect();
    let files = destination.write_sparing(&texts, terminal)?;

    let mut text = String::new();
    if !found.rows.is_empty() {
        let heading = ["block", "instances", "time", "kind", "model"].map(String::from);
        text += &(results::columns([heading].into_iter().chain(found.rows.iter().map(line))) + "\n");
    }
    let probes: Vec<_> =
        found.proof.iter().flat_map(|proof| &proof.outcomes).map(|outcome| &outcome.result).collect();
    if !probes.is_empty() {
        let rows = probes
            .iter()
            .map(|result| [result.name.clone(), result.description.clone(), result.score.text()]);
        text +=
            &(results::columns([["probe", "in", "error"].map(String::from)].into_iter().chain(rows)) + "\n");
        text.extend(found.unchecked.iter().map(|analysis| format!("not checked: the deck's {analysis}\n")));
    }
    text += &format!("{}{}: {verdict}\n", results::written(&files), request.stem);
    let json = json!({
        "blocks": found.rows,
        "probes": probes,
        "not_checked": found.unchecked,
        "rms_error": found.proof.as_ref().map(|proof| proof.error),
        "speed_up": found.proof.as_ref().map(Proof::speed_up),
        "deck_seconds": found.proof.as_ref().map(|proof| proof.seconds[0]),
        "seconds": started.elapsed().as_secs_f64(),
        "files": results::paths(&files),
    });
    Ok(Finished::new(text, json))
}
