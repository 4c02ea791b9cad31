//! Runs ngspice jobs: each a child process in a private folder, several at once, under a time
//! limit, with its complaints explained.

mod log;
mod process;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::netlist::Lifted;
use process::Ending;

/// On Windows plain `ngspice` opens a window.
const PROGRAM: &str = if cfg!(windows) { "ngspice_con.exe" } else { "ngspice" };
const OLDEST_VERSION: u32 = 39;
/// Printing a version takes milliseconds; this allows for a cold network drive.
const VERSION_TIME_LIMIT: Duration = Duration::from_secs(20);

#[derive(Debug, Clone)]
pub struct Ngspice {
    program: PathBuf,
    jobs: usize,
    time_limit: Duration,
    pub version: u32,
}

/// One analysis of one deck.
pub struct Job<'a> {
    /// What it is for, as in "the step bench".
    pub label: String,
    pub definitions: &'a Lifted,
    /// Elements, analyses and `.save` cards.
    pub cards: String,
}

pub struct Run {
    /// The raw file.
    pub raw: Vec<u8>,
    pub seconds: f64,
}

/// Why a job gave no result.
#[derive(Debug)]
enum Failure {
    /// The circuit did not converge on this bench; another bench may still run.
    Diverged(Error),
    /// No job can be expected to do better.
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl Ngspice {
    pub fn is_on_path() -> bool {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|folder| folder.join(PROGRAM).is_file())
    }

    /// Check that `program`, or else `ngspice` on the PATH, is a supported ngspice.
    pub fn find(program: Option<&Path>, jobs: usize, time_limit: Duration) -> Result<Self> {
        let (is_named, program) = (program.is_some(), program.unwrap_or(Path::new(PROGRAM)));
        // Jobs run in their own folders, where a relative path would point nowhere.
        let program = match program.components().count() {
            1 if !(is_named && program.is_file()) => program.to_owned(),
            _ => std::path::absolute(program).unwrap_or_else(|_| program.to_owned()),
        };
        let mut found = Self { program, jobs, time_limit, version: 0 };
        let _cleanup = crate::interrupt::defer();
        let folder = private_folder()?;
        let mut command = Command::new(&found.program);
        command.arg("--version");
        let (_, log) = found.execute(
            command,
            folder.path(),
            time_limit.min(VERSION_TIME_LIMIT),
            "printing its version",
        )?;
        let shown = found.program.display();
        let hint = format!("name an ngspice {OLDEST_VERSION} or newer with --ngspice PATH");
        found.version = match log::version(&log) {
            Some(version) if version >= OLDEST_VERSION => version,
            Some(version) => {
                return Err(Error::new(format!("{shown} is ngspice {version}, which is too old")).hint(hint));
            }
            None => {
                let said = log::complaint(&log);
                return Err(Error::new(format!(
                    "{shown} does not answer `--version` as ngspice does: {said}"
                ))
                .hint(hint));
            }
        };
        Ok(found)
    }

    /// Run all jobs, calling `finished` with the count so far. A fatal failure ends them all.
    pub fn run_all(&self, jobs: &[Job], finished: impl Fn(usize) + Sync) -> Result<Vec<Result<Run>>> {
        let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let results = Mutex::new(Vec::new());
        let work = || loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(index) else { break };
            let result = self.run(job);
            if matches!(result, Err(Failure::Fatal(_))) {
                next.store(jobs.len(), Ordering::Relaxed);
            }
            results.lock().expect("no worker panics while it holds the lock").push((index, result));
            finished(done.fetch_add(1, Ordering::Relaxed) + 1);
        };
        std::thread::scope(|scope| (0..self.jobs.min(jobs.len())).for_each(|_| drop(scope.spawn(work))));
        let mut results = results.into_inner().expect("the workers have ended");
        results.sort_by_key(|entry| entry.0);
        let sort_out = |(_, result)| match result {
            Ok(run) => Ok(Ok(run)),
            Err(Failure::Diverged(error)) => Ok(Err(error)),
            Err(Failure::Fatal(error)) => Err(error),
        };
        results.into_iter().map(sort_out).collect()
    }

    fn run(&self, job: &Job) -> std::result::Result<Run, Failure> {
        let _cleanup = crate::interrupt::defer();
        let folder = private_folder()?;
        let deck = folder.path().join("deck.cir");
        let text = format!("macromod\n{}\n{}\n.end\n", job.definitions.text, job.cards);
        std::fs::write(&deck, text).map_err(|cause| Error::io("write", &deck, &cause))?;

        let mut command = Command::new(&self.program);
        // `-n` keeps the user's .spiceinit out, so that results depend on the netlist alone.
        command.args(["-n", "-b", "-r", "result.raw"]);
        if let Some(mode) = job.definitions.compatibility.ngbehavior() {
            command.arg("-D").arg(format!("ngbehavior={mode}"));
        }
        // Idle OpenMP workers spin, which slows the other jobs and skews the timings.
        command.arg("deck.cir").env("OMP_THREAD_LIMIT", "1").env_remove("SPICE_ASCIIRAWFILE");
        let (ending, log) = self.execute(command, folder.path(), self.time_limit, &job.label)?;
        let raw = std::fs::read(folder.path().join("result.raw")).unwrap_or_default();
        match log::explain(job, ending.status, &log, !raw.is_empty()) {
            Some(failure) => Err(failure),
            None => Ok(Run { raw, seconds: ending.seconds }),
        }
    }

    fn execute(
        &self,
        command: Command,
        folder: &Path,
        limit: Duration,
        label: &str,
    ) -> Result<(Ending, String)> {
        let shown = self.program.display();
        match process::run(command, folder, limit) {
            Ok(Some(done)) => Ok(done),
            Ok(None) if crate::interrupt::requested() => Err(Error::new("interrupted")),
            Ok(None) => Err(Error::new(format!("{shown} was stopped after {limit:?}, while {label}")).hint(
                "allow more time with --timeout SECONDS, or check that ngspice runs the circuit by itself",
            )),
            Err(cause) => Err(Error::new(format!("cannot start {shown}: {cause}")).hint(
                "install ngspice (Debian and Ubuntu: `apt install ngspice`), or name it with --ngspice PATH",
            )),
        }
    }
}

fn private_folder() -> Result<tempfile::TempDir> {
    let made = tempfile::Builder::new().prefix("macromod-").tempdir();
    made.map_err(|cause| Error::io("make a folder in", &std::env::temp_dir(), &cause))
}
