//! Runs the built command in a scratch folder.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub struct Scratch(tempfile::TempDir);

pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    /// A folder, with a space and an accent in its name, that holds a copy of `fixtures/`.
    pub fn new() -> Self {
        let folder = tempfile::Builder::new().prefix("mod\u{e8}le test").tempdir().unwrap();
        copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures"), folder.path());
        std::fs::create_dir(folder.path().join("tmp")).unwrap();
        Self(folder)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The command for `words`, which are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_macromod"));
        command.args(words.split_whitespace()).current_dir(self.path("")).env("TMPDIR", self.path("tmp"));
        command
    }

    pub fn run(&self, words: &str) -> Ran {
        let Output { status, stdout, stderr } = self.command(words).output().unwrap();
        assert_eq!(self.path("tmp").read_dir().unwrap().count(), 0, "`{words}` left temporary files");
        Ran {
            status: status.code(),
            stdout: String::from_utf8(stdout).unwrap(),
            stderr: String::from_utf8(stderr).unwrap(),
        }
    }

    /// The JSON result of a command that must succeed.
    pub fn json(&self, words: &str) -> serde_json::Value {
        let ran = self.run(&format!("{words} --json"));
        assert_eq!(ran.status, Some(0), "`{words}` failed:\n{}", ran.stderr);
        serde_json::from_str(&ran.stdout).unwrap()
    }

    /// What follows `mark` in the first note or warning that has it. The command is stopped there.
    pub fn first_told(&self, words: &str, mark: &str) -> String {
        let mut child = self.command(words).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let found = lines.find_map(|line| Some(line.split_once(mark)?.1.to_owned()));
        child.kill().unwrap();
        child.wait().unwrap();
        found.unwrap_or_else(|| panic!("`{words}` never said `{mark}`"))
    }

    /// The message of a command that must fail with `status`, print no result and write nothing.
    pub fn refusal(&self, status: i32, words: &str) -> String {
        let ran = self.run(words);
        assert_eq!((ran.status, ran.stdout.as_str()), (Some(status), ""), "`{words}`:\n{}", ran.stderr);
        assert!(!self.path("out").exists(), "`{words}` left output behind");
        format!("$ macromod {words}\n{}", as_on_unix(ran.stderr))
    }
}

/// Snapshots have Unix's slashes, and its words for a missing file.
fn as_on_unix(message: String) -> String {
    if !cfg!(windows) {
        return message;
    }
    let missing = "No such file or directory (os error 2)";
    message
        .replace('\\', "/")
        .replace(&std::io::Error::from_raw_os_error(2).to_string(), missing)
        .replace("program not found", missing)
}

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

/// Of a bench in a JSON result, in per cent.
pub fn rms(result: &serde_json::Value, bench: &str) -> f64 {
    let check = result["checks"].as_array().unwrap().iter().find(|check| check["name"] == bench).unwrap();
    check["score"]["waveform"]["rms"].as_f64().unwrap()
}

/// The numbers of a CSV file.
pub fn rows(scratch: &Scratch, name: &str) -> Vec<Vec<f64>> {
    scratch
        .read(name)
        .lines()
        .filter(|line| !line.starts_with('#'))
        .skip(1)
        .map(|row| row.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect()
}

pub fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let waited =
        (0..3000).any(|_| holds() || (std::thread::sleep(std::time::Duration::from_millis(10)), false).1);
    assert!(waited, "gave up waiting until {what}");
}
