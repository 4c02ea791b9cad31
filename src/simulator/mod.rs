//! Runs ngspice jobs: each a child process in a private folder, several at once, under a time
//! limit, with its complaints explained.

pub mod batch;
mod clock;
mod deck;
mod growing;
mod log;
mod openvaf;
mod process;
mod warnings;
mod watch;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

pub use deck::{DeckJob, Until};
pub use growing::cut_at;
pub use openvaf::Openvaf;
pub use watch::Expectation;

use crate::common::error::{Cause, Error, Result};
use crate::netlist::Lifted;
use clock::Clock;
use process::Ending;
use watch::Watch;

/// On Windows plain `ngspice` opens a window.
const PROGRAM: &str = if cfg!(windows) { "ngspice_con.exe" } else { "ngspice" };
const RESULTS: &str = "result.raw";
/// A folder that cannot take this much more is full.
const ROOM_BYTES: usize = 8192;
const OLDEST_VERSION: u32 = 39;
/// Printing a version takes milliseconds; this allows for a cold network drive.
const VERSION_TIME_LIMIT: Duration = Duration::from_secs(20);

#[derive(Debug, Clone)]
pub struct Ngspice {
    program: PathBuf,
    pub time_limit: Duration,
    cluster: Cluster,
    /// Compiled device models, from the command line alone.
    osdi: Vec<PathBuf>,
    pub version: u32,
}

/// How jobs reach other machines, if they do.
#[derive(Debug, Clone, Default)]
pub struct Cluster {
    /// A program and its arguments, which runs the command that follows them and waits for it.
    pub launcher: Vec<String>,
    /// Where job folders are made, in place of the system's temporary folder.
    pub folder: Option<PathBuf>,
}

/// One analysis of one deck.
pub struct Job<'a> {
    /// What it is for, as in "the step bench".
    pub label: String,
    pub definitions: &'a Lifted,
    /// Elements, analyses and `.save` cards.
    pub cards: String,
    pub expectation: Expectation,
}

pub struct Run {
    /// The raw file.
    pub raw: Vec<u8>,
    /// Of CPU time.
    pub seconds: f64,
    pub account: Option<Account>,
    /// It may have started off its true operating point. Not known for the runs of a batch.
    pub is_unsettled: bool,
    /// What ngspice said of the user's circuit.
    pub warnings: Vec<Error>,
}

/// What `.options acct` tells of a transient.
#[derive(Debug, Clone, Copy)]
pub struct Account {
    /// Without the start: reading the deck, and setting it up.
    pub seconds: f64,
    /// Of Newton's method, over all time steps.
    pub iterations: f64,
}

/// Why a job gave no result.
#[derive(Debug)]
pub enum Failure {
    /// The circuit did not converge on this bench; another bench may still run.
    Diverged(Error),
    /// It made no headway, and was stopped early.
    Stalled(Error),
    /// It ran into the user's own time limit.
    OutOfTime(Error),
    /// ngspice gave up for another reason: a card that it refuses, or a device driven out of its own range.
    Aborted(Error),
    /// No job can be expected to do better.
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl Failure {
    pub fn into_error(self) -> Error {
        let (Self::Diverged(error)
        | Self::Stalled(error)
        | Self::OutOfTime(error)
        | Self::Aborted(error)
        | Self::Fatal(error)) = self;
        error
    }
}

/// Every program of these names on the PATH.
fn on_path(names: &[&str]) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let within = |folder: PathBuf| names.iter().map(move |name| folder.join(name));
    std::env::split_paths(&path).flat_map(within).filter(|file| file.is_file()).collect()
}

/// Jobs run in their own folders, where a relative path would point nowhere.
fn from_anywhere(program: &Path) -> PathBuf {
    let is_path = program.components().count() > 1 || program.is_file();
    std::path::absolute(program).ok().filter(|_| is_path).unwrap_or_else(|| program.to_owned())
}

/// ngspice says little when its results do not fit, and its log may not fit either.
fn has_room(folder: &Path) -> Result<()> {
    std::fs::write(folder.join("room"), [0; ROOM_BYTES]).map_err(|cause| {
        Error::io("write the simulator's results in", folder.parent().unwrap_or(folder), &cause)
            .hint("free some space there, or name another folder with --job-folder DIR")
    })
}

/// For when no ngspice can load compiled Verilog-A.
pub fn missing_osdi() -> Error {
    Error::new("no ngspice with OSDI was found").hint(
        "put one on the PATH, or name it with --ngspice PATH; Debian 13, bookworm-backports and ngspice's own Windows package have one",
    )
}

impl Ngspice {
    pub fn description(&self) -> String {
        format!("version {} ({})", self.version, self.program.display())
    }

    pub fn is_on_path() -> bool {
        !on_path(&[PROGRAM]).is_empty()
    }

    /// This one if it can load compiled Verilog-A, or else the first on the PATH that can.
    pub fn with_osdi_support(&self) -> Option<Self> {
        let other = |program: PathBuf| {
            let found = Self::find(Some(&program), self.time_limit, self.cluster.clone()).ok()?;
            Some(Self { osdi: self.osdi.clone(), ..found })
        };
        let others = on_path(&[PROGRAM, "ngspice-osdi"]).into_iter().filter_map(other);
        std::iter::once(self.clone()).chain(others).find(Self::has_osdi)
    }

    pub fn has_osdi(&self) -> bool {
        let (cards, definitions) = (".control\nosdi\n.endc".to_owned(), &Lifted::default());
        let job = Job { label: String::new(), definitions, cards, expectation: Expectation::default() };
        self.run_into(&job, &[])
            .is_ok_and(|ran| ran.1.contains("osdi: too few args") || ran.1.contains("OSDI"))
    }

    /// Check that `program`, or else `ngspice` on the PATH, is a supported ngspice.
    pub fn find(program: Option<&Path>, time_limit: Duration, cluster: Cluster) -> Result<Self> {
        let program = program.map_or(PROGRAM.into(), from_anywhere);
        let mut found = Self { program, time_limit, cluster, osdi: Vec::new(), version: 0 };
        let _cleanup = crate::common::interrupt::defer();
        // A scheduler's queue counts against the limit too.
        let limit =
            if found.cluster.launcher.is_empty() { time_limit.min(VERSION_TIME_LIMIT) } else { time_limit };
        let (_, log) = found
            .execute(
                &["--version"],
                found.private_folder()?.path(),
                limit,
                &mut |_| false,
                "printing its version",
            )
            .map_err(Failure::into_error)?;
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

    pub fn with_osdi(self, files: &[PathBuf]) -> Result<Self> {
        for file in files {
            let mut first = [0];
            let read =
                std::fs::File::open(file).and_then(|mut opened| std::io::Read::read(&mut opened, &mut first));
            read.map_err(|cause| Error::io("read", file, &cause))?;
        }
        Ok(Self { osdi: [&self.osdi, files].concat(), ..self })
    }

    /// Stands for all of it that a result depends on.
    pub fn identity(&self) -> String {
        let devices = self.osdi.iter().filter_map(|file| crate::common::store::digest_file(file));
        self.version.to_string() + &devices.collect::<String>()
    }

    /// The commands that load compiled device models, if the job has any such device. The files are copied
    /// into its folder under plain names, so that no path of the user's is ever read as a command.
    fn loading(&self, job: &Job, folder: &Path) -> Result<String> {
        let mut loads = String::new();
        if let Some(binary) = &job.definitions.osdi {
            let path = folder.join("model.osdi");
            std::fs::write(&path, binary).map_err(|cause| Error::io("write", &path, &cause))?;
            loads += ".control\npre_osdi ./model.osdi\n.endc\n";
        }
        let Some(device) = job.definitions.compiled_device() else { return Ok(loads) };
        if self.osdi.is_empty() {
            let error =
                Error::new("this device's model is compiled Verilog-A, and none is loaded").at(device);
            return Err(error.hint("compile the model with OpenVAF, and name the result with --osdi FILE"));
        }
        Ok(loads + &self.device_loading(folder)?)
    }

    /// The commands that load the device models of the command line, from copies in `folder`.
    fn device_loading(&self, folder: &Path) -> Result<String> {
        let load = |(index, file): (usize, &PathBuf)| {
            let name = format!("models{index}.osdi");
            std::fs::copy(file, folder.join(&name)).map_err(|cause| Error::io("copy", file, &cause))?;
            Ok(format!("pre_osdi ./{name}\n"))
        };
        let loads = self.osdi.iter().enumerate().map(load).collect::<Result<String>>()?;
        Ok(if loads.is_empty() { loads } else { format!(".control\n{loads}.endc\n") })
    }

    /// None if it does not converge, or not in time.
    pub fn attempt(&self, job: &Job) -> Result<Option<Run>> {
        match self.run(job) {
            Err(Failure::Aborted(error) | Failure::Fatal(error)) => Err(error),
            other => Ok(other.ok()),
        }
    }

    pub fn run(&self, job: &Job) -> std::result::Result<Run, Failure> {
        let (ending, log, mut raws) = self.run_into(job, &[RESULTS.to_owned()])?;
        // Time in a scheduler's queue is not the simulator's.
        let seconds =
            log::seconds(&log).filter(|_| !self.cluster.launcher.is_empty()).unwrap_or(ending.seconds);
        let raw = raws.remove(0);
        match log::explain(job, ending.status, &log, !raw.is_empty()) {
            Some(failure) => Err(failure),
            None => Ok(Run {
                raw,
                seconds,
                // ngspice times itself by the wall clock.
                account: log::account(&log).map(|own| Account { seconds: own.seconds.min(seconds), ..own }),
                is_unsettled: log::is_unsettled(&log),
                warnings: warnings::of(&log, job.definitions),
            }),
        }
    }

    /// Run a [`batch::script`] of `count` benches. One that failed leaves its results empty or cut short.
    pub fn run_batch(&self, job: &Job, count: usize) -> std::result::Result<Vec<Run>, Failure> {
        let (ending, log, raws) =
            self.run_into(job, &(0..count).map(batch::file_name).collect::<Vec<_>>())?;
        let (seconds, mut warnings) = (ending.seconds / count as f64, warnings::of(&log, job.definitions));
        Ok(raws
            .into_iter()
            .map(|raw| Run {
                raw,
                seconds,
                account: None,
                is_unsettled: false,
                warnings: std::mem::take(&mut warnings),
            })
            .collect())
    }

    /// How a job ended, what it printed, and what it left in these files.
    fn run_into(
        &self,
        job: &Job,
        files: &[String],
    ) -> std::result::Result<(Ending, String, Vec<Vec<u8>>), Failure> {
        let _cleanup = crate::common::interrupt::defer();
        let folder = self.private_folder()?;
        let deck = folder.path().join("deck.cir");
        let text = format!(
            "macromod\n{}{}\n{}\n.end\n",
            self.loading(job, folder.path())?,
            job.definitions.text,
            job.cards
        );
        std::fs::write(&deck, text).map_err(|cause| Error::io("write", &deck, &cause))?;

        let mode = job.definitions.needs_finger_bins.then_some("ngbehavior=hsa");
        // `-n` keeps the user's .spiceinit out, so that results depend on the netlist alone.
        let words = ["-n", "-b", "-r", RESULTS]
            .into_iter()
            .chain(mode.iter().flat_map(|mode| ["-D", mode]))
            .chain(["deck.cir"]);
        // A job that waits in a scheduler's queue is silent too.
        let first_run = job.expectation.first_run.filter(|_| self.cluster.launcher.is_empty());
        let mut watch =
            Watch::new(folder.path().join(RESULTS), &job.cards, Expectation { first_run, ..job.expectation });
        let (ending, log) = self.execute(
            &words.collect::<Vec<_>>(),
            folder.path(),
            self.time_limit,
            &mut |clock| watch.has_stalled(clock.cpu),
            &job.label,
        )?;
        let read = |name: &String| std::fs::read(folder.path().join(name)).unwrap_or_default();
        Ok((ending, log, files.iter().map(read).collect()))
    }

    fn execute(
        &self,
        words: &[&str],
        folder: &Path,
        limit: Duration,
        watch: &mut dyn FnMut(Clock) -> bool,
        label: &str,
    ) -> std::result::Result<(Ending, String), Failure> {
        let (shown, launcher) = (self.program.display(), self.cluster.launcher.split_first());
        let mut command =
            launcher.map_or_else(|| Command::new(&self.program), |(program, _)| Command::new(program));
        if let Some((_, own)) = launcher {
            command.args(own).arg(&self.program);
        }
        // Idle OpenMP workers spin, which slows the other jobs and skews the timings.
        command
            .args(words)
            .env("OMP_THREAD_LIMIT", "1")
            .env_remove("SPICE_ASCIIRAWFILE")
            .env_remove("SPICE_USERINIT_DIR");
        let mut has_stalled = false;
        let mut is_overdue = |clock: Clock| {
            has_stalled = has_stalled || watch(clock);
            has_stalled || clock.wall >= limit
        };
        let ended = process::run(command, folder, &mut is_overdue, launcher.is_some());
        // A run that ended between two looks is judged as one that was caught.
        is_overdue(Clock::default());
        match (ended, launcher) {
            (Ok(None), _) if crate::common::interrupt::requested() => Err(Error::new("interrupted").into()),
            (Ok(_), _) if has_stalled => Err(Failure::Stalled(
                Error::of(Cause::NoConvergence { activity: label.to_string(), how: "it stalled".to_owned() })
                    .hint("check that ngspice runs the circuit by itself"),
            )),
            (Ok(Some(done)), _) => has_room(folder).map(|()| done).map_err(Failure::from),
            (Ok(None), _) => Err(Failure::OutOfTime(Error::new(format!("{shown} was stopped after {limit:?}, while {label}")).hint(
                "allow more time with --timeout SECONDS, or check that ngspice runs the circuit by itself",
            ))),
            (Err(cause), Some((program, _))) => Err(Error::new(format!("cannot start the launcher {program}: {cause}")).hint("check --launcher, and that it is on the PATH").into()),
            (Err(cause), None) => Err(Error::new(format!("cannot start {shown}: {cause}"))
                .hint("install ngspice (Debian and Ubuntu: `apt install ngspice`), or name it with --ngspice PATH")
                .into()),
        }
    }

    fn private_folder(&self) -> Result<tempfile::TempDir> {
        let parent = self.cluster.folder.clone().unwrap_or_else(std::env::temp_dir);
        let made = std::path::absolute(&parent)
            .and_then(|parent| tempfile::Builder::new().prefix("macromod-").tempdir_in(parent));
        made.map_err(|cause| Error::io("make a folder in", &parent, &cause))
    }
}
