//! A library's folder: its models' last good files, the files that join them, and which are ours to replace.

use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use super::library::{self, Entry};
use super::manifest::Manifest;
use super::record::{Record, Stamp};
use crate::common::error::{Error, Result};
use crate::common::output::{self, Destination};
use crate::common::progress::Progress;
use crate::common::store::{Store, digest};
use crate::emit::Dialect;
use crate::model::{Model, file_stem};

/// Within the folder, for each model's own files.
pub const MODELS: &str = "models";
const INDEX: &str = "index.html";
/// The store's list of every file that the last build owned.
const OWNED: &str = "owned";
/// The store's note of how Make spells the folder, and of the way from there to where Make runs.
const MAKES_FOLDERS: &str = "make";

pub struct Folder {
    /// As it was given. What is kept between builds has whole paths, since the current folder may change.
    given: PathBuf,
    whole: PathBuf,
    store: Store,
}

fn record_key(name: &str) -> String {
    format!("model-{}", digest([name]))
}

/// The names of the stamp and of the depfile.
fn make_files(library: &str) -> (String, String) {
    let stem = file_stem(library);
    (format!("{stem}.stamp"), format!("{stem}.d"))
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).map_err(|cause| Error::io("read", path, &cause))
}

/// Refuse to replace a file that macromod did not write.
fn check(out: &Path, library: &str) -> Result<()> {
    let (stamp, depfile) = make_files(library);
    let is_ours = |name: &str, text: &[u8]| match name {
        // Ninja allows no comment in a depfile, so it is known by its target.
        _ if name == depfile => {
            String::from_utf8_lossy(text).lines().next().is_some_and(|line| line.ends_with(".stamp: \\"))
        }
        _ if name == stamp => text.is_empty(),
        _ => output::has_mark(text),
    };
    let names = Dialect::ALL.map(|dialect| dialect.file_name(library)).into_iter().chain([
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
        Store::folder_of(out).join("stage").join(file_stem(name))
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

    /// Take a model's `files` from its stage. It was made from `inputs`, beginning at `start`.
    pub fn accept(
        &self,
        name: &str,
        key: &str,
        files: &[String],
        inputs: &[PathBuf],
        start: SystemTime,
    ) -> Result<()> {
        let stage = Self::stage(&self.given, name);
        let texts = files.iter().map(|file| Ok((file.clone(), read(&stage.join(file))?)));
        let written =
            Destination::new(&self.whole.join(MODELS), inputs).write(&texts.collect::<Result<Vec<_>>>()?)?;
        let inputs = inputs.iter().map(|path| Stamp::of_input(path, start)).collect();
        let outputs = written.iter().map(|path| Stamp::of(path)).collect();
        self.store.put(&record_key(name), &Record { key: key.to_owned(), inputs, outputs })?;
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
        Entry { name: name.to_owned(), built: built(), failure }
    }

    /// Write the files that join the models, where they differ, and remove those of models that have gone.
    pub fn join(&self, manifest: &Manifest, entries: &[Entry], index: String) -> Result<Vec<PathBuf>> {
        let records: Vec<Record> =
            entries.iter().filter_map(|entry| self.store.get(&record_key(&entry.name))).collect();
        let mut inputs: Vec<PathBuf> =
            records.iter().flat_map(|record| &record.inputs).map(|stamp| stamp.path.clone()).collect();
        inputs.push(manifest.path.clone());
        inputs.sort();
        inputs.dedup();

        let ((stamp, depfile), destination) =
            (make_files(&manifest.name), Destination::new(&self.given, &inputs));
        let mut files = library::files(&manifest.name, entries);
        files.push((INDEX.to_owned(), index));
        files.push((depfile, self.depfile(&stamp, &inputs)?));
        let before: Vec<Stamp> = self.store.get(OWNED).unwrap_or_default();
        let differs =
            |(name, text): &(String, String)| read(&self.whole.join(name)).ok().as_ref() != Some(text);
        // A symbol that someone has drawn or redrawn is theirs.
        files.retain(|file| {
            let path = self.whole.join(&file.0);
            let is_ours = || before.iter().any(|stamp| stamp.is_of(&path));
            !file.0.ends_with(".asy") || !path.exists() || !differs(file) || is_ours()
        });
        let paths: Vec<PathBuf> =
            files.iter().map(|file| &file.0).chain([&stamp]).map(|name| self.whole.join(name)).collect();
        files.retain(differs);
        let written = destination.write(&files)?;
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

    /// Make knows a target by its spelling, so a build by hand from another folder keeps the one that Make
    /// used. Inputs count from where Make runs, so that a copy of the project watches its own files.
    fn depfile(&self, stamp: &str, inputs: &[PathBuf]) -> Result<String> {
        let here = super::whole(Path::new("."))?;
        let own = (self.given.clone(), relative(&here, &self.whole));
        if std::env::var_os("MAKELEVEL").is_some() {
            self.store.put(MAKES_FOLDERS, &own)?;
        }
        let (spelling, way_back): (PathBuf, PathBuf) = self.store.get(MAKES_FOLDERS).unwrap_or(own);
        let base = super::whole(&self.whole.join(way_back)).unwrap_or(here);
        let inputs: Vec<PathBuf> = inputs.iter().map(|path| relative(path, &base)).collect();
        Ok(library::depfile(&spelling.join(stamp), &inputs))
    }
}

/// The way from `base` to `path`; or all of `path` if they share only the root, as a project and its PDK may.
fn relative(path: &Path, base: &Path) -> PathBuf {
    let mut shared = path.components().zip(base.components()).take_while(|pair| pair.0 == pair.1);
    let is_near = shared.any(|pair| matches!(pair.0, Component::Normal(_)));
    pathdiff::diff_paths(path, base).filter(|_| is_near).unwrap_or_else(|| path.to_owned())
}
