//! A library's folder: its models' last good files, the files that join them, and which are ours to replace.

use std::fs::DirEntry;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::library::Entry;
use super::manifest::Manifest;
use super::record::{Lookup, Record, Stamp};
use super::{bundle, library, make};
use crate::common::error::{Error, Result};
use crate::common::output;
use crate::common::output::{Destination, File};
use crate::common::progress::Progress;
use crate::common::store::{Store, digest};
use crate::emit::{Dialect, osdi};
use crate::model::{Model, file_stem};
use crate::pipeline::verify::Speed;
use crate::simulator::Openvaf;

/// Within the folder, for each model's own files.
pub const MODELS: &str = "models";
const INDEX: &str = "index.html";
/// The store's list of every file that the last build owned.
const OWNED: &str = "owned";

pub struct Folder {
    /// As it was given. What is kept between builds has whole paths, since the current folder may change.
    given: PathBuf,
    whole: PathBuf,
    store: Store,
}

fn record_key(name: &str) -> String {
    format!("model-{}", digest([name]))
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).map_err(|cause| Error::io("read", path, &cause))
}

/// Refuse to replace a file that macromod did not write.
fn check(out: &Path, library: &str) -> Result<()> {
    let (stamp, depfile) = make::file_names(library);
    let is_ours = |name: &str, text: &[u8]| match name {
        // Ninja allows no comment in a depfile, so it is known by its target.
        _ if name == depfile => {
            String::from_utf8_lossy(text).lines().next().is_some_and(|line| line.ends_with(".stamp: \\"))
        }
        _ if name == stamp => text.is_empty(),
        _ => output::has_mark(text),
    };
    let names = Dialect::ALL.map(|dialect| dialect.file_name(library)).into_iter().chain([
        osdi::file_names(library)[1].clone(),
        INDEX.to_owned(),
        stamp.clone(),
        depfile.clone(),
    ]);
    let mut foreign =
        names.filter(|name| std::fs::read(out.join(name)).is_ok_and(|text| !is_ours(name, &text)));
    match foreign.next().map(|name| out.join(name)) {
        Some(path) => {
            Err(Error::new(format!("{} is there already, and macromod did not write it", path.display()))
                .hint("move it, or give -o another place"))
        }
        None => Ok(()),
    }
}

impl Folder {
    /// Where a model is made, so that one that fails leaves its last good files.
    pub fn stage(out: &Path, name: &str) -> PathBuf {
        Store::folder_of(out).join("stage").join(file_stem(name).replace("..", "__") + ".new")
    }

    /// Waits for any other build that is working there.
    pub fn open(out: PathBuf, library: &str, progress: &dyn Progress) -> Result<Self> {
        check(&out, library)?;
        let store = Store::open(&out, progress)?;
        output::remove_leftovers(&out);
        output::remove_leftovers(&out.join(MODELS));
        Ok(Self { whole: super::whole(&out)?, given: out, store })
    }

    /// Whether a model was last made with the options `key`, and no file of it has changed.
    pub fn is_current(&self, name: &str, key: &str) -> bool {
        self.store.get::<Record>(&record_key(name)).is_some_and(|record| record.is_current(key))
    }

    /// Take a model's files from its stage. It was made from `inputs`, beginning at `start`.
    pub fn accept(
        &self,
        name: &str,
        key: &str,
        (inputs, start): (&[PathBuf], SystemTime),
        speed: Option<Speed>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let (stage, home, [binary, library]) =
            (Self::stage(&self.given, name), self.whole.join(MODELS), osdi::file_names(name));
        let staged = || -> std::io::Result<Vec<File>> {
            let file = |entry: DirEntry| {
                Ok((entry.file_name().to_string_lossy().into(), std::fs::read(entry.path())?))
            };
            stage.read_dir()?.map(|entry| file(entry?)).collect()
        };
        let mut files = staged().map_err(|cause| Error::io("read", &stage, &cause))?;
        files.retain(|file| file.0 != output::LEDGER);
        files.sort();
        for (_, text) in files.iter_mut().filter(|file| file.0 == library) {
            let [old, new] = [&stage, &home].map(|folder| osdi::loading(&folder.join(&binary)));
            *text = String::from_utf8_lossy(text).replace(&old?, &new?).into_bytes();
        }
        let written = Destination::new(&home, inputs).write_sparing(&files, progress)?;
        let lookups = Lookup::all(inputs);
        let inputs = inputs.iter().map(|path| Stamp::of_input(path, start)).collect();
        let outputs = written.iter().map(|path| Stamp::of(path)).collect();
        self.store
            .put(&record_key(name), &Record { key: key.to_owned(), inputs, outputs, lookups, speed })?;
        let _ = std::fs::remove_dir_all(stage);
        Ok(())
    }

    pub fn entry(&self, name: &str, failure: Option<String>) -> Entry {
        let folder = self.given.join(MODELS);
        let built = || {
            let texts = Dialect::ALL.iter().map(|dialect| read(&folder.join(dialect.file_name(name))).ok());
            let texts = texts.collect::<Option<Vec<_>>>()?.try_into().ok()?;
            Some((Model::load(&folder.join(Model::file_name(name))).ok()?, texts))
        };
        // One that the last build did not write is about to go.
        let (library, record) =
            (osdi::file_names(name)[1].clone(), self.store.get::<Record>(&record_key(name)));
        let speed = record.as_ref().and_then(|record| record.speed);
        let own =
            record.and_then(|record| record.outputs.into_iter().find(|stamp| stamp.path.ends_with(&library)));
        Entry {
            name: name.to_owned(),
            built: built(),
            compiled: own.and_then(|stamp| read(&stamp.path).ok()),
            speed,
            failure,
        }
    }

    /// Write the files that join the models, where they differ, and remove those of models that have gone.
    pub fn join(
        &self,
        manifest: &Manifest,
        entries: &mut [Entry],
        (index, openvaf): (String, Option<Openvaf>),
        progress: &dyn Progress,
    ) -> Result<Vec<PathBuf>> {
        let records: Vec<Record> =
            entries.iter().filter_map(|entry| self.store.get(&record_key(&entry.name))).collect();
        let mut inputs: Vec<PathBuf> =
            records.iter().flat_map(|record| &record.inputs).map(|stamp| stamp.path.clone()).collect();
        inputs.push(manifest.path.clone());
        inputs.sort();
        inputs.dedup();

        let ((stamp, depfile), destination) =
            (make::file_names(&manifest.name), Destination::new(&self.given, &inputs));
        let binary = self.whole.join(&osdi::file_names(&manifest.name)[0]);
        let module =
            openvaf.map(|own| bundle::share(entries, &binary, own, &self.store)).transpose()?.flatten();
        let mut texts = library::files(&manifest.name, entries);
        texts.push((INDEX.to_owned(), index));
        texts.push((depfile, make::depfile(manifest, &self.given, &inputs, &self.store)?));
        let mut files: Vec<File> =
            texts.into_iter().map(|(name, text)| (name, text.into_bytes())).chain(module).collect();
        let before: Vec<Stamp> = self.store.get(OWNED).unwrap_or_default();
        let differs =
            |(name, bytes): &File| std::fs::read(self.whole.join(name)).ok().as_ref() != Some(bytes);
        // A symbol that someone has drawn or redrawn is theirs.
        files.retain(|file| {
            let path = self.whole.join(&file.0);
            let is_ours = || before.iter().any(|stamp| stamp.is_of(&path));
            !output::is_symbol(&file.0) || !path.exists() || !differs(file) || is_ours()
        });
        let paths: Vec<PathBuf> =
            files.iter().map(|file| &file.0).chain([&stamp]).map(|name| self.whole.join(name)).collect();
        files.retain(differs);
        let written = destination.write_sparing(&files, progress)?;
        match entries.iter().all(|entry| entry.failure.is_none()) {
            true => drop(destination.write(&[(stamp, String::new())])?),
            false => drop(std::fs::remove_file(self.whole.join(stamp))),
        }

        let outputs = records.into_iter().flat_map(|record| record.outputs);
        let owned: Vec<Stamp> = paths.iter().map(|path| Stamp::of(path)).chain(outputs).collect();
        self.remove_all_but(&before, owned.iter().map(|stamp| &stamp.path).chain(&inputs));
        self.store.put(OWNED, &owned)?;
        Ok(written)
    }

    /// A file that someone has edited since its stamp is theirs, and stays too.
    fn remove_all_but<'a>(&self, stamps: &[Stamp], kept: impl Iterator<Item = &'a PathBuf>) {
        let kept: Vec<_> = kept.filter_map(|path| super::whole(path).ok()).collect();
        let is_spare = |path: PathBuf| path.starts_with(&self.whole) && !kept.contains(&path);
        for stamp in
            stamps.iter().filter(|stamp| super::whole(&stamp.path).is_ok_and(is_spare) && stamp.holds())
        {
            let _ = std::fs::remove_file(&stamp.path);
        }
    }
}
