//! Runs a user's whole deck: in private, with its own settings and data files and perhaps only in part; or in the
//! open, as the user would.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use super::growing::Growing;
use super::{Expectation, Failure, Job, Ngspice, RESULTS, log, process};
use crate::common::error::{Error, Result};
use crate::common::output::File;
use crate::netlist::Lifted;

/// How long an idle thread of the user's ngspice spins before it sleeps. At libgomp's default of 300,000, threads that
/// wait for each other on a busy machine take many times as long as a fast deck's own work.
const BRIEF_SPIN: &str = "3000";

/// A transient that is cut short has at least this many points.
const FEWEST_ROWS: u64 = 60;
/// Nor are more results than this kept.
const MOST_BYTES: u64 = 400 << 20;

/// When a transient has gone far enough.
#[derive(Debug, Clone, Copy)]
pub enum Until {
    End,
    /// When its analysis has taken this much CPU time.
    Seconds(f64),
    /// When it has simulated this much time.
    Time(f64),
}

pub struct DeckJob<'a> {
    pub label: &'a str,
    /// Without a title or an `.end`.
    pub text: &'a str,
    /// The lines of its `.spiceinit`.
    pub settings: &'a str,
    pub files: &'a [File],
    pub until: Until,
    /// The CPU time after which it counts as failed.
    pub most_seconds: f64,
    /// Is told the CPU time so far, and the last value of the axis.
    pub on_progress: &'a (dyn Fn(f64, f64) + Sync),
}

pub struct DeckRun {
    pub raw: Vec<u8>,
    /// Of CPU time: in all, and before the analysis began.
    pub seconds: f64,
    pub loading_seconds: f64,
    pub is_partial: bool,
}

impl Ngspice {
    pub fn run_deck(&self, job: &DeckJob) -> std::result::Result<DeckRun, Failure> {
        let _cleanup = crate::common::interrupt::defer();
        let folder = self.private_folder()?;
        let (folder, results) = (folder.path(), folder.path().join(RESULTS));
        let deck = format!("macromod\n{}{}\n.end\n", self.device_loading(folder)?, job.text);
        // The folder's own start-up file keeps the user's out.
        let own = [("deck.cir", deck.as_bytes()), (".spiceinit", job.settings.as_bytes())];
        for (name, bytes) in
            own.into_iter().chain(job.files.iter().map(|file| (file.0.as_str(), &file.1[..])))
        {
            std::fs::write(folder.join(name), bytes)
                .map_err(|cause| Error::io("write", &folder.join(name), &cause))?;
        }
        let (mut growing, mut seconds, mut loading_seconds, mut is_enough) = (None, 0.0_f64, 0.0, false);
        let mut watch = |clock: super::Clock| {
            let now = if self.cluster.launcher.is_empty() { clock.cpu } else { clock.wall }.as_secs_f64();
            if now <= seconds {
                return false;
            }
            seconds = now;
            if growing.is_none() {
                (growing, loading_seconds) = (Growing::open(&results), now);
            }
            if let Some((rows, reached)) = growing.as_mut().and_then(|file| {
                let rows = file.rows();
                Some((rows, file.axis(rows.checked_sub(1)?)?))
            }) {
                (job.on_progress)(now, reached);
                let is_full = || std::fs::metadata(&results).is_ok_and(|file| file.len() > MOST_BYTES);
                is_enough = match job.until {
                    Until::End => false,
                    Until::Seconds(most) => {
                        rows >= FEWEST_ROWS && (now - loading_seconds >= most || is_full())
                    }
                    Until::Time(time) => reached >= time,
                };
            }
            is_enough || now > job.most_seconds
        };
        let limit =
            self.time_limit.max(Duration::from_secs_f64(job.most_seconds.min(1e6)).saturating_mul(20));
        match self.execute(&["-b", "-r", RESULTS, "deck.cir"], folder, limit, &mut watch, job.label) {
            Err(Failure::Stalled(_)) if is_enough => {
                let raw = growing
                    .and_then(|mut file: Growing| {
                        let rows = file.rows();
                        file.first(rows)
                    })
                    .unwrap_or_default();
                Ok(DeckRun { raw, seconds, loading_seconds, is_partial: true })
            }
            Err(Failure::Stalled(_)) => Err(Failure::OutOfTime(
                Error::new(format!("ngspice was stopped after {seconds:.0} s, while {}", job.label))
                    .hint("allow more time with --timeout SECONDS"),
            )),
            Err(failure) => Err(failure),
            Ok((ending, log)) => {
                let raw = std::fs::read(&results).unwrap_or_default();
                let plain = Job {
                    label: job.label.to_owned(),
                    definitions: &Lifted::default(),
                    cards: String::new(),
                    expectation: Expectation::default(),
                };
                let seconds = log::seconds(&log)
                    .filter(|_| !self.cluster.launcher.is_empty())
                    .unwrap_or(ending.seconds);
                log::explain(&plain, ending.status, &log, !raw.is_empty()).map_or(Ok(()), Err)?;
                Ok(DeckRun { raw, seconds, loading_seconds: loading_seconds.min(seconds), is_partial: false })
            }
        }
    }

    /// What ngspice prints for commands that work on the results of a run. They must start no program.
    pub fn post_process(&self, raw: &[u8], commands: &str) -> Result<String> {
        let _cleanup = crate::common::interrupt::defer();
        let folder = self.private_folder()?;
        let deck = format!("macromod\n.control\nload {RESULTS}\n{commands}quit\n.endc\n.end\n");
        for (name, bytes) in [("deck.cir", deck.as_bytes()), (RESULTS, raw)] {
            std::fs::write(folder.path().join(name), bytes)
                .map_err(|cause| Error::io("write", folder.path(), &cause))?;
        }
        let ran = self.execute(
            &["-n", "-b", "deck.cir"],
            folder.path(),
            self.time_limit,
            &mut |_| false,
            "measuring",
        );
        ran.map(|ran| ran.1).map_err(Failure::into_error)
    }

    /// Runs ngspice in batch mode in `folder`, with the user's own start-up file, output and `arguments`. A `deck` that is
    /// given goes to its standard input, so that it counts as being in that folder. Also tells whether it gave up.
    pub fn run_for_user(
        &self,
        folder: &Path,
        arguments: &[OsString],
        deck: Option<&str>,
    ) -> Result<(ExitStatus, bool)> {
        let words: Vec<OsString> = self
            .cluster
            .launcher
            .iter()
            .map(OsString::from)
            .chain([self.program.clone().into(), "-b".into()])
            .collect();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).args(arguments).current_dir(folder).stderr(Stdio::piped());
        if ["GOMP_SPINCOUNT", "OMP_WAIT_POLICY"].iter().all(|name| std::env::var_os(name).is_none()) {
            command.env("GOMP_SPINCOUNT", BRIEF_SPIN);
        }
        let mut run = || {
            let mut child =
                command.stdin(if deck.is_some() { Stdio::piped() } else { Stdio::inherit() }).spawn()?;
            #[cfg(unix)]
            let _guardian = process::Guardian::of(&child.id().to_string());
            let (input, mut errors) = (child.stdin.take(), child.stderr.take().expect("it is piped"));
            std::thread::scope(|scope| {
                // An ngspice that ends early says why itself.
                scope.spawn(|| input.zip(deck).map(|(mut input, deck)| input.write_all(deck.as_bytes())));
                let (mut piece, mut recent, mut gave_up) = ([0; 4096], String::new(), false);
                while let length @ 1.. = errors.read(&mut piece)? {
                    let _ = std::io::stderr().write_all(&piece[..length]);
                    recent = recent.rsplit(['\n', '\r']).next().unwrap_or_default().to_owned()
                        + &String::from_utf8_lossy(&piece[..length]);
                    gave_up |= log::gave_up(&recent);
                }
                Ok((child.wait()?, gave_up))
            })
        };
        run().map_err(|cause: std::io::Error| Error::io("run", &self.program, &cause))
    }
}
