//! Tells a run that has stalled from one that is only long.
//!
//! A stalled transient mostly goes on taking tiny steps, and its file of results shows that. Such a
//! test gives the same answer on every machine. Its CPU time is the last resort, so a pause changes nothing.

use std::path::PathBuf;
use std::time::Duration;

use super::growing::Growing;
use super::{log, process};

/// A run has stalled when it has taken this many times the steps that its bench needs, and this many more.
const MOST_STEPS: (u64, u64) = (12, 10_000);
/// Or when this many steps in a row together are shorter than one of the bench's own.
const CRAWL: u64 = 2_000;
/// Or when it has written nothing for this many times the length of the circuit's first run, and this long besides.
const LONGEST_SILENCE: (u32, Duration) = (50, Duration::from_secs(3));
/// Or when ngspice's last way to an operating point has taken this many times as long as all before it, and this long besides.
const LONGEST_SETTLING: (u32, Duration) = (3, Duration::from_secs(2));

/// What is known of a bench before it runs.
#[derive(Debug, Clone, Copy, Default)]
pub struct Expectation {
    pub steps: Option<usize>,
    /// How long the same circuit took on its first bench.
    pub first_run: Option<Duration>,
}

pub struct Watch {
    results: PathBuf,
    expectation: Expectation,
    /// Of a transient, in seconds.
    step: Option<f64>,
    /// The file's size, and when it reached that.
    last: (u64, Duration),
    /// How many stretches of [`CRAWL`] steps have been looked at.
    passed: u64,
    /// The size of ngspice's messages, and the [settlings](log::settlings) in them.
    messages: (u64, (usize, usize)),
    /// When the last of those started.
    settling_since: Duration,
}

impl Watch {
    pub fn new(results: PathBuf, cards: &str, expectation: Expectation) -> Self {
        let step =
            cards.lines().find_map(|line| line.strip_prefix(".tran ")?.split(' ').next()?.parse().ok());
        let (last, passed, messages, settling_since) = Default::default();
        Self { results, expectation, step, last, passed, messages, settling_since }
    }

    /// Whether ngspice is lost in the search for an operating point.
    fn is_lost(&mut self, elapsed: Duration) -> bool {
        let errors = self.results.with_file_name(process::ERRORS);
        let size = std::fs::metadata(&errors).map_or(0, |found| found.len());
        if size > self.messages.0 {
            let settlings =
                log::settlings(&String::from_utf8_lossy(&std::fs::read(errors).unwrap_or_default()));
            if settlings.0 > self.messages.1.0 {
                self.settling_since = elapsed;
            }
            self.messages = (size, settlings);
        }
        let ((started, ended), (factor, besides)) = (self.messages.1, LONGEST_SETTLING);
        started > ended && elapsed > factor * self.settling_since + besides
    }

    /// `elapsed` is the run's CPU time.
    pub fn has_stalled(&mut self, elapsed: Duration) -> bool {
        if self.is_lost(elapsed) {
            return true;
        }
        let Expectation { steps: Some(steps), first_run } = self.expectation else { return false };
        let size = std::fs::metadata(&self.results).map_or(0, |found| found.len());
        if size > self.last.0 {
            self.last = (size, elapsed);
            return self.crawls(MOST_STEPS.0 * steps as u64 + MOST_STEPS.1).unwrap_or(false);
        }
        first_run.is_some_and(|first| elapsed > self.last.1 + LONGEST_SILENCE.0 * first + LONGEST_SILENCE.1)
    }

    /// None if the results are not yet there, or not those of a transient.
    fn crawls(&mut self, most_steps: u64) -> Option<bool> {
        let (step, mut results) = (self.step?, Growing::open(&self.results)?);
        let points = results.rows();
        let mut time = |point: u64| results.axis(point);
        while (self.passed + 1) * CRAWL < points {
            if time((self.passed + 1) * CRAWL)? - time(self.passed * CRAWL)? < step {
                return Some(true);
            }
            self.passed += 1;
        }
        Some(points > most_steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stalls(times: impl Iterator<Item = f64>) -> bool {
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows = times.flat_map(|time| [time, 0.0]).flat_map(f64::to_ne_bytes);
        std::fs::write(&file, b"No. Variables: 2\nBinary:\n".iter().copied().chain(rows).collect::<Vec<_>>())
            .unwrap();
        let expectation = Expectation { steps: Some(1000), first_run: None };
        Watch::new(file.path().to_owned(), ".tran 1e-3 1", expectation).has_stalled(Duration::ZERO)
    }

    #[test]
    fn a_run_stalls_in_an_endless_search_for_its_operating_point() {
        let folder = tempfile::tempdir().unwrap();
        let stalls = |messages: &str| {
            std::fs::write(folder.path().join(process::ERRORS), messages).unwrap();
            let mut watch = Watch::new(folder.path().join("result.raw"), ".op", Expectation::default());
            [1, 10].map(|seconds| watch.has_stalled(Duration::from_secs(seconds)))
        };
        let (started, once) =
            ("Note: Transient op started\n", "Transient op started\nTransient op finished successfully\n");
        assert_eq!(stalls(&once.repeat(3)), [false; 2]);
        assert_eq!(stalls(started), [false, true]);
    }

    #[test]
    fn a_run_stalls_by_crawling_or_by_far_too_many_steps() {
        let even = |count: u32, step: f64| (0..count).map(move |k| f64::from(k) * step);
        assert!(!stalls(even(10_000, 1e-4)));
        assert!(stalls(even(2_000, 1e-4).chain(even(2_500, 1e-9).map(|time| 0.2 + time))));
        assert!(stalls(even(30_000, 1e-5)));
    }
}
