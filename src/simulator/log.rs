//! Reads what ngspice printed. Its exit status alone does not tell: a run that gave up may
//! still exit with 0 and leave half a raw file.

use std::process::ExitStatus;

use super::{Account, Failure, Job};
use crate::common::error::{Cause, Error};

const GAVE_UP: [&str; 4] =
    ["timestep too small", "simulation(s) aborted", "doanalyses:", "operating point could not"];
const COMPLAINTS: [&str; 6] =
    ["error", "netlist line no", "undefined parameter", "unknown", "fatal", "can't find"];
const QUOTED_LINES: usize = 4;

pub fn version(log: &str) -> Option<u32> {
    let digits = log.split_once("ngspice-")?.1;
    digits[..digits.find(|c: char| !c.is_ascii_digit()).unwrap_or(digits.len())].parse().ok()
}

fn figure(log: &str, label: &str) -> Option<f64> {
    let rest = log.split_once(label)?.1.trim_start().strip_prefix('=')?;
    rest.split_whitespace().next()?.parse().ok()
}

/// How long ngspice says that it ran.
pub fn seconds(log: &str) -> Option<f64> {
    figure(log, "Total elapsed time (seconds)").filter(|&seconds| seconds > 0.0)
}

pub fn account(log: &str) -> Option<Account> {
    Some(Account {
        seconds: figure(log, "Transient analysis time")?,
        iterations: figure(log, "Total iterations")?,
    })
}

/// Whether ngspice fell back on its last way to an operating point: a short transient, which may end before the circuit settles.
pub fn is_unsettled(log: &str) -> bool {
    settlings(log).0 > 0
}

/// How many of those short transients have started, and how many have ended.
pub fn settlings(log: &str) -> (usize, usize) {
    let count = |word: &str| log.matches(&format!("Transient op {word}")).count();
    (count("started"), count("finished") + count("failed"))
}

/// The lines from the first complaint on, or else the last lines.
fn relevant<'a>(log: &'a str, marks: &[&str]) -> Vec<&'a str> {
    let lines: Vec<_> = log.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).collect();
    let first = lines.iter().position(|line| {
        !line.starts_with("Note:") && marks.iter().any(|mark| line.to_lowercase().contains(mark))
    });
    let from = first.unwrap_or(lines.len().saturating_sub(QUOTED_LINES));
    let is_noise = |line: &&str| {
        ["Simulation interrupted", "Note:", "Netlist line no."].iter().any(|start| line.starts_with(start))
    };
    lines[from..].iter().copied().take(QUOTED_LINES).filter(|line| !is_noise(line)).collect()
}

fn quote(lines: &[&str]) -> String {
    match crate::common::text::plain(&lines.join(" | ")) {
        text if text.is_empty() => "it printed nothing".to_owned(),
        text => text.chars().take(400).collect(),
    }
}

pub fn complaint(log: &str) -> String {
    quote(&relevant(log, &COMPLAINTS))
}

/// Whether ngspice gave up on an analysis.
pub fn gave_up(log: &str) -> bool {
    let lower = log.to_lowercase();
    GAVE_UP.iter().any(|mark| lower.contains(mark))
}

/// What went wrong in a job, if anything did.
pub(super) fn explain(job: &Job, status: ExitStatus, log: &str, wrote_results: bool) -> Option<Failure> {
    let lower = log.to_lowercase();
    if gave_up(log) && !lower.contains("fatal") {
        let said = quote(&relevant(log, &GAVE_UP)[..1]);
        let error = Error::of(Cause::NoConvergence { activity: job.label.to_string(), how: said });
        return Some(Failure::Diverged(
            error.hint("check the voltages and currents in --pins, and look for floating nodes"),
        ));
    }
    if status.success() && wrote_results {
        return None;
    }
    let lines = relevant(log, &COMPLAINTS);
    let ending = if status.success() { "no results".to_owned() } else { status.to_string() };
    let error = Error::new(format!("ngspice failed ({ending}) while {}: {}", job.label, quote(&lines)));
    if let Some(device) = job.definitions.compiled_device() {
        if lower.contains("unknown device type") {
            let error = Error::new("this ngspice cannot load compiled Verilog-A models").at(device);
            return Some(Failure::Fatal(
                error.hint("name one that was built with OSDI, with --ngspice PATH"),
            ));
        } else if lower.contains("osdi")
            || lower.contains("unknown model type")
            || lower.contains("definition of model")
        {
            return Some(Failure::Fatal(error.at(device).hint(
                "check that --osdi names each model that the circuit uses, compiled for this machine",
            )));
        }
    }
    Some(Failure::Aborted(match job.definitions.culprit(&lines.join("\n")) {
        Some(place) if lower.contains("undefined parameter") => {
            error.at(place).hint("define it with `.param`, or give it with --param NAME=VALUE")
        }
        Some(place) => error.at(place).hint("correct this card so that ngspice accepts it"),
        None => {
            error.hint("check that ngspice runs the circuit by itself, or choose another with --ngspice PATH")
        }
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complaint_starts_at_its_cause() {
        let log = "Circuit: m\r\n\nNote: can't find the initialization file spinit.\r\nNetlist line no. 5:\r\n Mismatch: 0 formal but 1 actual params.\r\nERROR: fatal error\r\n";
        assert_eq!(complaint(log), "Mismatch: 0 formal but 1 actual params. | ERROR: fatal error");
    }
}
