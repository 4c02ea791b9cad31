//! What a long job keeps in its output folder, so that it can resume and need not repeat itself.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::common::error::{Error, Result};
pub use crate::common::output::digest_file;
use crate::common::output::{self, Destination};
use crate::common::progress::Progress;

const FOLDER: &str = ".macromod";

/// Holds the folder's lock. The system frees that when the process ends, however it ends.
pub struct Store {
    pub folder: PathBuf,
    /// The outermost folder that was made for it, if any was.
    made: Option<PathBuf>,
    _lock: File,
}

/// A name for these texts together.
pub fn digest<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    let hash = parts.into_iter().fold(Sha256::new(), |hash, part| {
        hash.chain_update((part.len() as u64).to_le_bytes()).chain_update(part)
    });
    base16ct::lower::encode_string(&hash.finalize())
}

impl Store {
    pub fn folder_of(out: &Path) -> PathBuf {
        out.join(FOLDER)
    }

    /// Waits for any other macromod that is working in `out`.
    pub fn open(out: &Path, progress: &dyn Progress) -> Result<Self> {
        Destination::new(out, []).check([])?;
        let folder = Self::folder_of(out);
        let made = folder
            .ancestors()
            .take_while(|path| !path.as_os_str().is_empty() && !path.exists())
            .last()
            .map(Path::to_owned);
        let path = folder.join("lock");
        let locked = || {
            std::fs::create_dir_all(&folder)?;
            // Windows cannot lock a file that is open only for appending.
            let lock = File::options().create(true).write(true).truncate(false).open(&path)?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    progress
                        .note(&format!("waiting for another macromod that is working in {}", out.display()));
                    lock.lock()?;
                }
                Err(TryLockError::Error(cause)) => return Err(cause),
                Ok(()) => {}
            }
            Ok(lock)
        };
        let lock = locked().map_err(|cause| Error::io("lock", &path, &cause))?;
        output::remove_leftovers(&folder);
        Ok(Self { folder, made, _lock: lock })
    }

    /// Remove it if it is new, with the folders that were made for it, as far as those are empty.
    pub fn discard(&self) {
        let Some(made) = &self.made else { return };
        // Where this fails, only an empty store stays.
        let _ = std::fs::remove_dir_all(&self.folder);
        let above = self.folder.ancestors().skip(1).take_while(|path| path.starts_with(made));
        above.for_each(|path| drop(std::fs::remove_dir(path)));
    }

    /// None if it is not there, or is not what this version writes.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_slice(&std::fs::read(self.folder.join(format!("{key}.json"))).ok()?).ok()
    }

    pub fn put(&self, key: &str, value: &impl Serialize) -> Result<()> {
        let fill = |file: &mut dyn std::io::Write| Ok(serde_json::to_writer(file, value)?);
        Destination::new(&self.folder, []).stream(&format!("{key}.json"), fill).map(drop)
    }

    /// The value that is kept under `key`, made first if need be.
    pub fn or_make<T: Serialize + DeserializeOwned>(
        &self,
        key: &str,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.get(key).map_or_else(|| make().and_then(|made| self.put(key, &made).map(|()| made)), Ok)
    }
}
