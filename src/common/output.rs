//! Writes a set of files so that each appears whole or not at all, and none replaces an input.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::error::{Error, Result};
use super::progress::Progress;

/// Starts the name of a file until it is whole.
const STAGED: &str = ".macromod-";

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

/// Whether `new` may replace `old` unasked. A table has no mark, and a user's template may leave it out; such
/// a file is known by how it opens.
fn is_earlier_output(old: &[u8], new: &[u8]) -> bool {
    let texts = [old, new].map(String::from_utf8_lossy);
    let [old_first, first] = texts.each_ref().map(|text| text.lines().next().unwrap_or_default());
    let is_wider =
        |wide: &str, narrow| wide.strip_prefix(narrow).is_some_and(|rest: &str| rest.starts_with(','));
    let opens_alike = first == old_first || is_wider(first, old_first) || is_wider(old_first, first);
    old.is_empty() || has_mark(old) || !has_mark(new) && opens_alike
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

    /// Refuse what could not be written. Called before long work, and again by [`Self::write`].
    pub fn check<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Result<()> {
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

    /// As [`Self::write`], for files whose names the user did not choose: any of the user's own that is in the way is copied first.
    pub fn write_sparing(
        &self,
        files: &[(String, impl AsRef<[u8]>)],
        progress: &dyn Progress,
    ) -> Result<Vec<PathBuf>> {
        self.check(files.iter().map(|file| &file.0))?;
        for (name, text) in files {
            let path = self.folder.join(name);
            // A compiled module has no mark, but the library that loads it does.
            let is_theirs = |old: &Vec<u8>| match name.ends_with(".osdi") {
                true => !std::fs::read(path.with_extension("osdi.lib")).is_ok_and(|old| has_mark(&old)),
                false if is_symbol(name) => old != text.as_ref(),
                false => !is_earlier_output(old, text.as_ref()),
            };
            let Some(theirs) = std::fs::read(&path).ok().filter(is_theirs) else {
                continue;
            };
            let mut spares = (1..).map(|count| format!("{name}{}", ".bak".repeat(count)));
            let spare =
                spares.find(|spare| !self.folder.join(spare).exists()).expect("the names never run out");
            self.stream(&spare, |file| file.write_all(&theirs))?;
            progress
                .warn(&format!("{} does not look like macromod's, so it is kept as {spare}", path.display()));
        }
        self.write(files)
    }

    /// Write (name, text) pairs, all to temporary files first. Returns their paths.
    pub fn write(&self, files: &[(String, impl AsRef<[u8]>)]) -> Result<Vec<PathBuf>> {
        self.check(files.iter().map(|file| &file.0))?;
        let _cleanup = crate::common::interrupt::defer();
        let staged = files.iter().map(|(name, text)| self.stage(name, |file| file.write_all(text.as_ref())));
        staged.collect::<Result<Vec<_>>>()?.into_iter().map(commit).collect()
    }

    /// Write one file that is too large to build in memory first.
    pub fn stream(
        &self,
        name: &String,
        fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<PathBuf> {
        self.check([name])?;
        let _cleanup = crate::common::interrupt::defer();
        commit(self.stage(name, fill)?)
    }

    fn stage(
        &self,
        name: &str,
        fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
    ) -> Result<(tempfile::NamedTempFile, PathBuf)> {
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

fn commit((file, path): (tempfile::NamedTempFile, PathBuf)) -> Result<PathBuf> {
    file.persist(&path).map_err(|failure| Error::io("write", &path, &failure.error))?;
    Ok(path)
}
