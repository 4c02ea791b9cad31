//! One child process under a time limit. Whatever it starts ends with it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use process_wrap::std::CommandWrap;

use super::clock::{Clock, Stopwatch, reaped};

/// The cause of a failure is at the start of a log or at its end; this much of each is kept.
const LOG_PART_BYTES: u64 = 64 << 10;

/// The file that takes the standard error of a run.
pub const ERRORS: &str = "errors.txt";
const LOGS: [&str; 2] = ["output.txt", ERRORS];

/// How long a launcher has to end after SIGTERM.
const GRACE: Duration = Duration::from_secs(3);

pub struct Ending {
    pub status: ExitStatus,
    /// Of CPU time, where the system tells that.
    pub seconds: f64,
}

/// Ends a process group when macromod ends, however that does: the system then closes the pipe that it waits on.
#[cfg(unix)]
pub struct Guardian(Option<std::process::Child>);

#[cfg(unix)]
impl Guardian {
    /// `target` is as `kill` takes it: a process, or a group with a minus sign.
    pub fn of(target: &str) -> Self {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", r#"read -r _; kill -s TERM -- "$0""#, target]);
        std::os::unix::process::CommandExt::process_group(&mut shell, 0);
        // Without a shell, a job is still ended by anything that macromod can catch.
        Self(shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok())
    }
}

#[cfg(unix)]
impl Drop for Guardian {
    fn drop(&mut self) {
        if let Some(shell) = &mut self.0 {
            let _ = shell.kill();
            let _ = reaped(|| shell.wait());
        }
    }
}

/// Run `command` in `folder` and return how it ended and what it printed, or `None` if it
/// was stopped: by an interrupt, or because `is_overdue` said so of the time that it had run.
pub fn run(
    mut command: Command,
    folder: &Path,
    mut is_overdue: impl FnMut(Clock) -> bool,
    is_launcher: bool,
) -> io::Result<Option<(Ending, String)>> {
    // A file, unlike a pipe, cannot fill up and block the child. In one file the two streams' lines would mix.
    let logs = LOGS.map(|name| folder.join(name));
    command
        .current_dir(folder)
        .stdin(Stdio::null())
        .stdout(File::create(&logs[0])?)
        .stderr(File::create(&logs[1])?);
    let mut command = CommandWrap::from(command);
    #[cfg(unix)]
    command.wrap(process_wrap::std::ProcessGroup::leader());
    #[cfg(windows)]
    command.wrap(process_wrap::std::JobObject);

    let start = Instant::now();
    let mut child = command.spawn()?;
    #[cfg(unix)]
    let _guardian = Guardian::of(&format!("-{}", child.id()));
    let mut stopwatch = Stopwatch::start(child.id());
    let (status, cpu) = loop {
        match reaped(|| child.try_wait()) {
            (Ok(None), _) if !is_overdue(stopwatch.read()) && !crate::common::interrupt::requested() => {
                // Polling at a hundredth of the time so far wastes at most 1 % of it.
                let pause =
                    (start.elapsed() / 100).clamp(Duration::from_micros(300), Duration::from_millis(20));
                std::thread::sleep(pause);
            }
            other => break other,
        }
    };
    let seconds = cpu.unwrap_or(start.elapsed()).as_secs_f64();
    // A launcher that is killed outright cannot withdraw its job.
    if is_launcher && matches!(status, Ok(None)) {
        #[cfg(unix)]
        let _ = child.signal(15);
        let asked = Instant::now();
        while cfg!(unix) && asked.elapsed() < GRACE && matches!(child.try_wait(), Ok(None)) {
            std::thread::sleep(Duration::from_millis(20));
        }
    }
    // Fails, harmlessly, when the whole group has already gone.
    let _ = child.start_kill();
    let _ = reaped(|| child.wait());
    status?.map(|status| Ok((Ending { status, seconds }, log(folder)?))).transpose()
}

/// What a command that [`run`] started in `folder` has printed.
fn log(folder: &Path) -> io::Result<String> {
    Ok(read_ends(&folder.join(LOGS[0]))? + "\n" + &read_ends(&folder.join(LOGS[1]))?)
}

fn read_ends(path: &Path) -> io::Result<String> {
    let mut file = File::open(path)?;
    let mut bytes = Vec::new();
    (&mut file).take(LOG_PART_BYTES).read_to_end(&mut bytes)?;
    let tail = file.metadata()?.len().saturating_sub(LOG_PART_BYTES);
    file.seek(SeekFrom::Start(tail.max(bytes.len() as u64)))?;
    file.take(LOG_PART_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
