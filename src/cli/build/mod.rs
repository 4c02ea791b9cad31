//! `macromod build`.

mod words;

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::json;

use super::args::SimulatorFlags;
use super::terminal::Terminal;
use super::{Cli, Finished, Shortfall, product, results};
use crate::build::{self, Entry, Manifest, Record, Stamp, Target};
use crate::emit::Dialect;
use crate::error::{Error, Result};
use crate::model::{Model, TOOL, file_stem};
use crate::output::{self, Destination};
use crate::store::{Store, digest};
use crate::{parallel, report};

/// Within the output folder, for each model's own files.
const MODELS: &str = "models";
/// The store's list of every file that the last build owned.
const OWNED: &str = "owned";
/// The store's note of how Make spells the output folder.
const MAKES_FOLDER: &str = "make";
const INDEX: &str = "index.html";

/// Make every model that a macromod.toml lists, and join them in one library for each dialect
#[derive(clap::Args)]
#[command(after_help = "Example:\n  macromod build lib/macromod.toml --jobs 8")]
pub struct Args {
    /// The list of models
    #[arg(default_value = "macromod.toml")]
    manifest: PathBuf,
    /// The library's folder [default: the file's `out`, or `out` beside it]
    #[arg(short, long = "out", value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    /// Make every model again, changed or not
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

struct Build<'a> {
    args: &'a Args,
    /// As it was given. What is kept between builds has whole paths, since the current folder may change.
    out: PathBuf,
    whole_out: PathBuf,
    whole_manifest: PathBuf,
    store: Store,
    terminal: &'a Terminal,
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
    /// With the exit status that it calls for.
    Failed(String, u8),
}

fn record_key(name: &str) -> String {
    format!("model-{}", digest([name]))
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).map_err(|cause| Error::io("read", path, &cause))
}

impl<'a> Plan<'a> {
    fn new(target: &'a Target, args: &Args, manifest: &Path, out: &Path) -> Result<Self> {
        let (flags, files) = words::words(target, manifest.parent().unwrap_or(manifest))?;
        let key = digest([TOOL].into_iter().chain(flags.iter().chain(&files).map(String::as_str)));
        // A model is made apart, so that one that fails leaves its last good files.
        let stage = Store::folder_of(out).join("stage").join(file_stem(&target.name));
        let own = [format!("--out={}", stage.display()), "--".to_owned()];
        let command = words::parse(target, [flags, args.simulator.words(), own.to_vec(), files].concat())?;
        Ok(Self { target, command, stage, key })
    }
}

impl Build<'_> {
    fn make(&self, plan: &Plan) -> Result<Outcome> {
        let (name, start) = (&plan.target.name, SystemTime::now());
        if !self.args.force
            && self.store.get::<Record>(&record_key(name)).is_some_and(|record| record.is_current(&plan.key))
        {
            return Ok(Outcome::Current);
        }
        let terminal = self.terminal.about(name);
        let made = plan.command.dispatch(&terminal).and_then(|finished| match finished.shortfall {
            Some(Shortfall { reason, status }) => {
                let hint = format!(
                    "its report is {}",
                    plan.stage.join(format!("{}.html", file_stem(name))).display()
                );
                terminal.problem(&Error::new(reason.clone()).hint(hint));
                Ok(Outcome::Failed(reason, status))
            }
            None => {
                let files = product::file_names(name)
                    .into_iter()
                    .map(|file| Ok((file.clone(), read(&plan.stage.join(file))?)));
                let written = Destination::new(&self.whole_out.join(MODELS), &finished.inputs)
                    .write(&files.collect::<Result<Vec<_>>>()?)?;
                let inputs = finished.inputs.iter().map(|path| Stamp::of_input(path, start)).collect();
                let outputs = written.iter().map(|path| Stamp::of(path)).collect();
                self.store.put(&record_key(name), &Record { key: plan.key.clone(), inputs, outputs })?;
                let _ = std::fs::remove_dir_all(&plan.stage);
                Ok(Outcome::Made)
            }
        });
        match made {
            Err(error) if !crate::interrupt::requested() => {
                terminal.problem(&error.clone().or_at(|| plan.target.place.clone()));
                Ok(Outcome::Failed(error.message().to_owned(), 1))
            }
            other => other,
        }
    }

    fn entry(&self, name: &str, outcome: &Outcome) -> Entry {
        let folder = self.out.join(MODELS);
        let built = || {
            let texts: Vec<String> = Dialect::ALL
                .iter()
                .map(|dialect| read(&folder.join(dialect.file_name(name))).ok())
                .collect::<Option<_>>()?;
            Some((Model::load(&folder.join(&product::file_names(name)[0])).ok()?, texts.try_into().ok()?))
        };
        let failure = if let Outcome::Failed(reason, _) = outcome { Some(reason.clone()) } else { None };
        Entry { name: name.to_owned(), built: built(), failure }
    }

    /// Write the files that join the models, where they differ, and remove those of models that have gone.
    fn join(&self, manifest: &Manifest, entries: &[Entry]) -> Result<Vec<PathBuf>> {
        let records: Vec<Record> =
            entries.iter().filter_map(|entry| self.store.get(&record_key(&entry.name))).collect();
        let mut inputs: Vec<PathBuf> =
            records.iter().flat_map(|record| &record.inputs).map(|stamp| stamp.path.clone()).collect();
        inputs.push(self.whole_manifest.clone());
        inputs.sort();
        inputs.dedup();
        let (stem, destination) = (file_stem(&manifest.name), Destination::new(&self.out, &inputs));
        let stamp = format!("{stem}.stamp");
        let mut files = build::files(&manifest.name, entries);
        files.push((INDEX.to_owned(), report::index(&manifest.name, entries, MODELS)?));
        files.push((format!("{stem}.d"), build::depfile(&self.make_target(&stamp)?, &inputs)));
        let before: Vec<Stamp> = self.store.get(OWNED).unwrap_or_default();
        let differs =
            |(name, text): &(String, String)| read(&self.out.join(name)).ok().as_ref() != Some(text);
        // A symbol that someone has drawn or redrawn is theirs.
        files.retain(|file| {
            let path = self.whole_out.join(&file.0);
            let is_ours = || before.iter().any(|stamp| stamp.path == path && stamp.holds());
            !file.0.ends_with(".asy") || !path.exists() || !differs(file) || is_ours()
        });
        let paths: Vec<PathBuf> = files.iter().map(|file| self.whole_out.join(&file.0)).collect();
        files.retain(differs);
        let written = destination.write(&files)?;
        match entries.iter().all(|entry| entry.failure.is_none()) {
            true => drop(destination.write(&[(stamp.clone(), String::new())])?),
            false => drop(std::fs::remove_file(self.out.join(&stamp))),
        }

        let stamps = paths.iter().map(|path| Stamp::of(path)).chain([Stamp::of(&self.whole_out.join(stamp))]);
        let owned: Vec<Stamp> = stamps.chain(records.into_iter().flat_map(|record| record.outputs)).collect();
        let identity = |path: &Path| path.canonicalize().ok();
        let kept: Vec<_> =
            owned.iter().map(|stamp| &stamp.path).chain(&inputs).filter_map(|path| identity(path)).collect();
        let is_ours = |path: &PathBuf| {
            identity(&self.out).is_some_and(|out| path.starts_with(out)) && !kept.contains(path)
        };
        for gone in before {
            // A file that someone has edited since is theirs.
            if identity(&gone.path).as_ref().is_some_and(is_ours) && gone.holds() {
                let _ = std::fs::remove_file(&gone.path);
            }
        }
        self.store.put(OWNED, &owned)?;
        Ok(written)
    }

    /// Make knows a target by its spelling, so a build by hand from another folder keeps the one that Make used.
    fn make_target(&self, stamp: &str) -> Result<PathBuf> {
        if std::env::var_os("MAKELEVEL").is_some() {
            self.store.put(MAKES_FOLDER, &self.out.to_string_lossy())?;
        }
        Ok(self.store.get(MAKES_FOLDER).unwrap_or_else(|| self.out.clone()).join(stamp))
    }
}

/// Refuse to replace a library or a page that macromod did not write.
fn check_folder(out: &Path, library: &str) -> Result<()> {
    let names = Dialect::ALL.map(|dialect| dialect.file_name(library)).into_iter().chain([INDEX.to_owned()]);
    let is_foreign = |path: &PathBuf| {
        std::fs::read(path).is_ok_and(|bytes| memchr::memmem::find(&bytes, b"Written by macromod").is_none())
    };
    match names.map(|name| out.join(name)).find(is_foreign) {
        Some(path) => {
            Err(Error::new(format!("{} is there already, and macromod did not write it", path.display()))
                .hint("move it, or give -o another place"))
        }
        None => Ok(()),
    }
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let manifest = Manifest::read(&args.manifest)?;
    let out = args.out.clone().unwrap_or_else(|| args.manifest.with_file_name(&manifest.out));
    let whole = |path: &Path| path.canonicalize().map_err(|cause| Error::io("read", path, &cause));
    // The file itself may be a link, whose paths still count from where it is.
    let whole_manifest = whole(&Path::new(".").join(args.manifest.with_file_name("")))?
        .join(args.manifest.file_name().unwrap_or_default());
    let plans = manifest
        .targets
        .iter()
        .map(|target| Plan::new(target, args, &whole_manifest, &out))
        .collect::<Result<Vec<_>>>()?;
    check_folder(&out, &manifest.name)?;
    let store = Store::open(&out, terminal)?;
    let build = Build { args, whole_out: whole(&out)?, whole_manifest, out, store, terminal };
    [build.out.clone(), build.out.join(MODELS)].iter().for_each(|folder| output::remove_leftovers(folder));
    let outcomes =
        parallel::each(args.simulator.start_threads(), plans.len(), |index| build.make(&plans[index]))?;
    let entries: Vec<Entry> =
        plans.iter().zip(&outcomes).map(|(plan, outcome)| build.entry(&plan.target.name, outcome)).collect();
    let files = build.join(&manifest, &entries)?;

    let row = |(entry, outcome): (&Entry, &Outcome)| {
        let state = match outcome {
            Outcome::Current => "up to date",
            Outcome::Made => "made",
            Outcome::Failed(..) if entry.built.is_some() => "failed; the last good one is kept",
            Outcome::Failed(..) => "failed",
        };
        let verdict = entry.built.as_ref().map(|(model, _)| report::verdict(&model.evidence, model.kind));
        [
            entry.name.clone(),
            state.to_owned(),
            verdict.map_or(String::new(), |(grade, reason)| format!("{grade}; {reason}")),
        ]
    };
    let rows: Vec<_> = entries.iter().zip(&outcomes).map(row).collect();
    let models: Vec<_> = rows.iter().map(|[name, state, verdict]| json!({"name": name, "state": state.split(';').next(), "verdict": verdict.split(';').next()})).collect();
    let statuses: Vec<u8> = outcomes
        .iter()
        .filter_map(|outcome| if let Outcome::Failed(_, status) = outcome { Some(*status) } else { None })
        .collect();
    let shortfall = statuses.iter().min().map(|&status| Shortfall {
        reason: format!("{} of {} model(s) failed", statuses.len(), rows.len()),
        status,
    });
    let text = results::columns(rows) + &results::written(&files);
    Ok(Finished {
        shortfall,
        ..Finished::new(text, json!({"models": models, "files": results::paths(&files)}))
    })
}
