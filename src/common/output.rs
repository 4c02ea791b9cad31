//! Writes a set of files so that each appears whole or not at all, none replaces an input, and no edit is lost.

use std::collections::BTreeMap;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::error::{Error, Result};
use super::progress::Progress;

/// Starts the name of a file until it is whole.
const STAGED: &str = ".macromod-";
/// Lists the digest of each file that macromod wrote in a folder, in the format of `sha256sum`.
pub const LEDGER: &str = ".macromod.sha256";

/// Whether this is, by its own word, a model, a library or a page that macromod wrote.
pub fn has_mark(text: &[u8]) -> bool {
    ["Written by macromod", "\"tool\": \"macromod"]
        .iter()
        .any(|mark| memchr::memmem::find(text, mark.as_bytes()).is_some())
}

/// Whether a file is a schematic editor's symbol, which users redraw.
pub fn is_symbol(name: &str) -> bool {
    [".kicad_sym", ".sym", ".asy"].iter().any(|ending| name.ends_with(ending))
}

/// The SHA-256 of a file's content, in hexadecimal.
pub fn digest_file(path: &Path) -> Option<String> {
    let mut hash = digest_io::IoWrapper(Sha256::new());
    std::io::copy(&mut std::fs::File::open(path).ok()?, &mut hash).ok()?;
    Some(base16ct::lower::encode_string(&hash.0.finalize()))
}

/// A folder's [`LEDGER`]. It is locked while it is open, since two runs may write in one folder.
struct Ledger {
    file: std::fs::File,
    /// By the files' names.
    digests: BTreeMap<String, String>,
}

impl Ledger {
    fn open(folder: &Path) -> std::io::Result<Self> {
        let mut options = std::fs::File::options();
        let mut file =
            options.read(true).write(true).create(true).truncate(false).open(folder.join(LEDGER))?;
        // Where files cannot be locked, a lost entry costs only a needless copy.
        let _ = file.lock();
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let entry = |line: &str| line.split_once("  ").map(|(digest, name)| (name.into(), digest.into()));
        Ok(Self { file, digests: String::from_utf8_lossy(&bytes).lines().filter_map(entry).collect() })
    }

    /// Entries of files that have left `folder` are dropped.
    fn save(mut self, folder: &Path) -> std::io::Result<()> {
        self.digests.retain(|name, _| folder.join(name).exists());
        let text: String = self.digests.iter().map(|(name, digest)| format!("{digest}  {name}\n")).collect();
        self.file.set_len(0)?;
        self.file.rewind()?;
        self.file.write_all(text.as_bytes())
    }
}

/// Remove the unfinished files of a run that was killed. No other may be writing in `folder`.
pub fn remove_leftovers(folder: &Path) {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(STAGED))
        .for_each(|entry| drop(std::fs::remove_file(entry.path())));
}

/// A name, and what is in it.
pub type File = (String, Vec<u8>);

/// A whole file under a temporary name, and the path that it is to have.
type Staged = (tempfile::NamedTempFile, PathBuf);

pub struct Destination {
    folder: PathBuf,
    inputs: Vec<PathBuf>,
}

impl Destination {
    pub fn new<'a>(folder: &Path, inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        Self {
            folder: folder.to_owned(),
            inputs: inputs.into_iter().filter_map(|path| path.canonicalize().ok()).collect(),
        }
    }

    /// Refuse what could not be written. Called before long work.
    pub fn check<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Result<()> {
        self.check_names(names)?;
        // Only a trial tells, since permissions say nothing of a read-only mount.
        let folder = Path::new(".").join(&self.folder);
        let nearest = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
        tempfile::Builder::new().prefix(STAGED).tempfile_in(nearest).map(drop).map_err(|cause| {
            Error::new(format!("cannot write in {}: {}", self.folder.display(), cause.kind()))
                .hint("give -o a folder in which you may write")
        })
    }

    fn check_names<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Result<()> {
        if let Some(blocker) =
            self.folder.ancestors().find(|path| path.exists()).filter(|path| !path.is_dir())
        {
            return Err(Error::new(format!(
                "{} is a file, so nothing can be written in it",
                blocker.display()
            ))
            .hint("give -o a folder"));
        }
        for path in names.into_iter().map(|name| self.folder.join(name)) {
            if path.canonicalize().is_ok_and(|path| self.inputs.contains(&path)) {
                return Err(Error::new(format!("writing {} would replace an input", path.display()))
                    .hint("give -o another place"));
            }
            // Renaming over a device or a pipe, such as /dev/null, would destroy it.
            if path.exists() && !path.is_file() {
                return Err(Error::new(format!("{} is there already, and is no plain file", path.display()))
                    .hint("move it, or give -o another place"));
            }
        }
        Ok(())
    }

    /// As [`Self::write`], but any file in the way that macromod did not write, or that was edited since, is kept as `.bak`.
    pub fn write_sparing(
        &self,
        files: &[(String, impl AsRef<[u8]>)],
        progress: &dyn Progress,
    ) -> Result<Vec<PathBuf>> {
        let _cleanup = crate::common::interrupt::defer();
        self.commit_sparing(self.stage_all(files)?, progress)
    }

    /// Write (name, text) pairs, all to temporary files first. Returns their paths.
    pub fn write(&self, files: &[(String, impl AsRef<[u8]>)]) -> Result<Vec<PathBuf>> {
        let _cleanup = crate::common::interrupt::defer();
        self.stage_all(files)?.into_iter().map(commit).collect()
    }

    /// As [`Self::stream`], and sparing as [`Self::write_sparing`] is.
    pub fn stream_sparing(
        &self,
        name: &String,
        fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
        progress: &dyn Progress,
    ) -> Result<PathBuf> {
        self.check_names([name])?;
        let _cleanup = crate::common::interrupt::defer();
        Ok(self.commit_sparing(vec![self.stage(name, fill)?], progress)?.remove(0))
    }

    /// Write one file that is too large to build in memory first.
    pub fn stream(
        &self,
        name: &String,
        fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<PathBuf> {
        self.check_names([name])?;
        let _cleanup = crate::common::interrupt::defer();
        commit(self.stage(name, fill)?)
    }

    fn stage_all(&self, files: &[(String, impl AsRef<[u8]>)]) -> Result<Vec<Staged>> {
        self.check_names(files.iter().map(|file| &file.0))?;
        files.iter().map(|(name, text)| self.stage(name, |file| file.write_all(text.as_ref()))).collect()
    }

    /// Put the files in their places. A file that is in the way is renamed, unless the ledger shows that macromod wrote
    /// just what it holds.
    fn commit_sparing(&self, staged: Vec<Staged>, progress: &dyn Progress) -> Result<Vec<PathBuf>> {
        if staged.is_empty() {
            return Ok(Vec::new());
        }
        let failed = |cause| Error::io("write", &self.folder.join(LEDGER), &cause);
        let (mut ledger, mut paths) = (Ledger::open(&self.folder).map_err(failed)?, Vec::new());
        for (file, path) in staged {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let new = digest_file(file.path()).unwrap_or_default();
            let is_ours = |old: String| old == new || ledger.digests.get(&name) == Some(&old);
            if path.metadata().is_ok_and(|old| old.len() > 0) && !digest_file(&path).is_some_and(is_ours) {
                let mut spares = (1..).map(|count| format!("{name}{}", ".bak".repeat(count)));
                let spare = spares
                    .find(|spare| !path.with_file_name(spare).exists())
                    .expect("the names never run out");
                std::fs::rename(&path, path.with_file_name(&spare))
                    .map_err(|cause| Error::io("keep a copy of", &path, &cause))?;
                progress.warn(&format!(
                    "{} is not as macromod wrote it, so it is kept as {spare}",
                    path.display()
                ));
            }
            paths.push(commit((file, path))?);
            ledger.digests.insert(name, new);
        }
        ledger.save(&self.folder).map_err(failed)?;
        Ok(paths)
    }

    fn stage(&self, name: &str, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<Staged> {
        let path = self.folder.join(name);
        let staged = || {
            std::fs::create_dir_all(&self.folder)?;
            // Made as any other file is, so that it gets the usual permissions.
            let create = |path: &Path| std::fs::File::create_new(path);
            let mut file =
                tempfile::Builder::new().prefix(STAGED).make_in(Path::new(".").join(&self.folder), create)?;
            let mut buffered = std::io::BufWriter::with_capacity(1 << 16, &mut file);
            fill(&mut buffered)?;
            buffered.flush()?;
            drop(buffered);
            Ok(file)
        };
        staged()
            .map(|file| (file, path.clone()))
            .map_err(|cause: std::io::Error| Error::io("write", &path, &cause))
    }
}

fn commit((file, path): Staged) -> Result<PathBuf> {
    file.persist(&path).map_err(|failure| Error::io("write", &path, &failure.error))?;
    Ok(path)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::progress::Silent;
    use crate::common::testing::folder_with;

    #[test]
    fn only_untouched_output_is_replaced_without_a_copy() {
        let folder = folder_with(&[("a", "* Written by macromod, it says")]);
        let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).ok();
        let write = |text: &str| {
            Destination::new(folder.path(), []).write_sparing(&[("a".to_owned(), text)], &Silent).unwrap()
        };
        write("* Written by macromod\nfirst");
        write("* Written by macromod\nsecond");
        assert_eq!([read("a.bak"), read("a.bak.bak")], [Some("* Written by macromod, it says".into()), None]);
        std::fs::write(folder.path().join("a"), "* Written by macromod\nedited").unwrap();
        write("third");
        assert!(read("a.bak.bak").unwrap().ends_with("edited") && read("a").unwrap() == "third");
    }

    /// Not even root may make a file in `/proc`.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_folder_that_takes_no_file_is_refused_at_once() {
        let error = Destination::new(Path::new("/proc/absent/out"), []).check([]).unwrap_err();
        assert!(error.message().starts_with("cannot write in /proc/absent/out"), "{error}");
    }
}
