//! `macromod build`.

mod words;

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::json;

use super::args::SimulatorFlags;
use super::compiled::CompiledFlags;
use super::terminal::Terminal;
use super::{Cli, Finished, Shortfall, results};
use crate::common::error::{Cause, Error, Result};
use crate::common::parallel;
use crate::common::store::{digest, digest_file};
use crate::emit::osdi;
use crate::model::{TOOL, file_stem};
use crate::pipeline::build::{Entry, Folder, MODELS, Manifest, Target};
use crate::pipeline::verify::Speed;
use crate::report;
use crate::simulator::Openvaf;

const COMPILED: &str = "--compiled";
const MANIFEST: &str = "macromod.toml";

/// Make every model that a macromod.toml lists, and join them in one library for each dialect
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod build lib/macromod.toml --jobs 8")]
pub struct Args {
    /// The list of models, or its folder
    #[arg(default_value = MANIFEST)]
    manifest: PathBuf,
    /// The library's folder [default: the file's `out`, or `out` beside it]
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    /// Make every model again, changed or not
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    compiled: CompiledFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

/// A target's command, and what stands for its options.
struct Plan<'a> {
    target: &'a Target,
    command: Cli,
    stage: PathBuf,
    key: String,
}

enum Outcome {
    Current,
    Made,
    Failed(Shortfall),
}

impl<'a> Plan<'a> {
    fn new(target: &'a Target, args: &Args, manifest: &Manifest, out: &Path) -> Result<Self> {
        let (mut flags, files) = words::words(target, manifest.folder())?;
        let mut devices: Vec<_> = args.simulator.osdi.iter().filter_map(|file| digest_file(file)).collect();
        if args.compiled.is_wanted || flags.iter().any(|flag| flag == COMPILED) {
            flags.retain(|flag| flag != COMPILED);
            flags.push(COMPILED.to_owned());
            flags.extend(
                args.compiled.openvaf.iter().map(|program| format!("--openvaf={}", program.display())),
            );
            // The files hold their own path, and are made once there is an OpenVAF.
            devices.push(osdi::loading(&out.join(MODELS))?);
            devices.extend(Openvaf::find(args.compiled.openvaf.as_deref())?.map(|found| found.version));
        }
        let key =
            digest([TOOL].into_iter().chain(flags.iter().chain(&files).chain(&devices).map(String::as_str)));
        let stage = Folder::stage(out, &target.name);
        let own = [format!("--out={}", stage.display()), "--".to_owned()];
        let command = words::parse(target, [flags, args.simulator.words(), own.to_vec(), files].concat())?;
        Ok(Self { target, command, stage, key })
    }

    /// An error that has no place of its own, at the key of the file that it is about, or else at the model.
    fn placed(&self, error: Error) -> Error {
        let is_named = |value: &String| {
            matches!(error.typed(), Some(Cause::File { path, .. }) if path.to_string_lossy().ends_with(value))
                && Path::new(value).extension().is_some()
        };
        match self.target.settings.iter().find(|setting| setting.values.iter().any(is_named)) {
            Some(setting) if error.place().is_none() => {
                error.at(setting.place.clone()).hint("check the path, which counts from this file's folder")
            }
            _ => error.or_at(|| self.target.place.clone()),
        }
    }

    fn make(&self, folder: &Folder, terminal: &Terminal) -> Result<Outcome> {
        let (name, start) = (&self.target.name, SystemTime::now());
        let terminal = terminal.about(name);
        let _ = std::fs::remove_dir_all(&self.stage);
        let made = self.command.dispatch(&terminal).and_then(|finished| match finished.shortfall {
            Some(shortfall) => {
                let report = self.stage.join(format!("{}.html", file_stem(name)));
                let hint = format!("its report is {}", report.display());
                terminal.problem(&Error::new(shortfall.reason.clone()).hint(hint));
                Ok(Outcome::Failed(shortfall))
            }
            None => {
                let speed = serde_json::from_value(finished.json["speed"].clone()).ok();
                folder.accept(name, &self.key, (&finished.inputs, start), speed, &terminal)?;
                Ok(Outcome::Made)
            }
        });
        match made {
            Err(error) if !crate::common::interrupt::requested() => {
                terminal.problem(&self.placed(error.clone()));
                Ok(Outcome::Failed(Shortfall { reason: error.message().to_owned(), status: 1 }))
            }
            other => other,
        }
    }
}

impl Outcome {
    fn failure(&self) -> Option<&Shortfall> {
        if let Self::Failed(shortfall) = self { Some(shortfall) } else { None }
    }

    fn word(&self) -> &'static str {
        match self {
            Self::Current => "up to date",
            Self::Made => "made",
            Self::Failed(_) => "failed",
        }
    }
}

fn finished(entries: &[Entry], outcomes: &[Outcome], files: &[PathBuf]) -> Finished {
    let described = |(entry, outcome): (&Entry, &Outcome)| {
        let verdict = entry.built.as_ref().map(|(model, _)| model.evidence.verdict(model.kind));
        let grade = verdict.as_ref().map_or(String::new(), |verdict| verdict.0.to_string());
        let kept = if entry.failure.is_some() && verdict.is_some() {
            "; the last good one is kept, which is"
        } else {
            ""
        };
        let row = [
            entry.name.clone(),
            format!("{}{kept}", outcome.word()),
            verdict.map_or(String::new(), |(grade, reason)| format!("{grade}; {reason}")),
        ];
        (row, json!({"name": entry.name, "state": outcome.word(), "verdict": grade, "speed": entry.speed}))
    };
    let (rows, models): (Vec<_>, Vec<_>) = entries.iter().zip(outcomes).map(described).unzip();
    let statuses = || outcomes.iter().filter_map(Outcome::failure).map(|failure| failure.status);
    let shortfall = statuses().min().map(|status| Shortfall {
        reason: format!("{} of {} model(s) failed", statuses().count(), rows.len()),
        status,
    });
    let slow = entries.iter().filter_map(|entry| {
        let speed = entry.speed.filter(|speed| speed.speed_up < Speed::LEAST_GAIN)?;
        Some(format!("{}: {}\n", entry.name, speed.text()))
    });
    let text = results::columns(rows) + &results::written(files) + &slow.collect::<String>();
    Finished { shortfall, ..Finished::new(text, json!({"models": models, "files": results::paths(files)})) }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let path = if args.manifest.is_dir() { args.manifest.join(MANIFEST) } else { args.manifest.clone() };
    let manifest = Manifest::read(&path)?;
    let out = args.out.clone().unwrap_or_else(|| path.with_file_name(&manifest.out));
    let plans = manifest.targets.iter().map(|target| Plan::new(target, args, &manifest, &out));
    let plans = plans.collect::<Result<Vec<_>>>()?;
    let folder = Folder::open(out, &manifest.name, terminal)?;
    args.simulator.start_threads();
    let outcomes = parallel::each(plans.len(), |index| {
        let plan = &plans[index];
        let is_current = !args.force && folder.is_current(&plan.target.name, &plan.key);
        if is_current { Ok(Outcome::Current) } else { plan.make(&folder, terminal) }
    })?;
    let entry = |(plan, outcome): (&Plan, &Outcome)| {
        folder.entry(&plan.target.name, outcome.failure().map(|failure| failure.reason.clone()))
    };
    let mut entries: Vec<Entry> = plans.iter().zip(&outcomes).map(entry).collect();
    let (index, compiled) =
        (report::index(&manifest.name, &entries, MODELS)?, entries.iter().flat_map(|own| &own.compiled));
    let openvaf = if compiled.count() > 1 { Openvaf::find(args.compiled.openvaf.as_deref())? } else { None };
    let files = folder.join(&manifest, &mut entries, (index, openvaf), terminal)?;
    Ok(finished(&entries, &outcomes, &files))
}
