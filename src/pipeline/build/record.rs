//! What a model was last built from, so that a build can tell whether it must be made again.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::common::store::digest_file;

/// A file may change again within its system's time step and keep its time: FAT's step is this long.
const COARSEST_CLOCK: Duration = Duration::from_secs(2);

/// A file's content at one moment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub path: PathBuf,
    digest: Option<String>,
    /// Its length and time, if it had been left alone for a while. While they hold it need not be read.
    settled: Option<(u64, SystemTime)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    /// Stands for the tool's version and the options.
    pub key: String,
    pub inputs: Vec<Stamp>,
    pub outputs: Vec<Stamp>,
}

fn length_and_time(path: &Path) -> Option<(u64, SystemTime)> {
    let found = path.metadata().ok()?;
    Some((found.len(), found.modified().ok()?))
}

impl Stamp {
    pub fn of(path: &Path) -> Self {
        let settled =
            length_and_time(path).filter(|found| found.1.elapsed().is_ok_and(|age| age > COARSEST_CLOCK));
        Self { path: path.to_owned(), digest: digest_file(path), settled }
    }

    /// Of an input of work that began at `start`. One that has changed since never holds, since it
    /// may have been read before the change.
    pub fn of_input(path: &Path, start: SystemTime) -> Self {
        let stamp = Self::of(path);
        let has_changed =
            length_and_time(path).is_some_and(|found| start < found.1 && found.1 <= SystemTime::now());
        if has_changed { Self { digest: None, settled: None, ..stamp } } else { stamp }
    }

    /// Whether `path` has its name and content, in this folder or in a copy of it.
    pub fn is_of(&self, path: &Path) -> bool {
        self.path.file_name() == path.file_name() && self.digest.is_some() && self.digest == digest_file(path)
    }

    pub fn holds(&self) -> bool {
        /// A shorter file is read in any case, which takes no time.
        const LONG: u64 = 1 << 20;
        let is_untouched =
            self.settled.is_some_and(|then| then.0 > LONG && Some(then) == length_and_time(&self.path));
        is_untouched || self.digest.is_some() && self.digest == digest_file(&self.path)
    }
}

impl Record {
    pub fn is_current(&self, key: &str) -> bool {
        self.key == key && self.inputs.iter().chain(&self.outputs).all(Stamp::holds)
    }
}
