//! Runs a whole deck, and scores it at the probes against the original.

use std::sync::Mutex;
use std::time::Duration;

use crate::bench::{Bench, Check, Readings};
use crate::common::error::{Error, Result};
use crate::common::output::Destination;
use crate::common::store::{Store, digest};
use crate::common::units::{engineering, round_to};
use crate::model::Score;
use crate::netlist::{Deck, Lifted};
use crate::pipeline::verify::{Curves, Outcome, compare, readings_of};
use crate::simulator::{Expectation, Failure, Job, Ngspice};

/// A whole deck may take this many times `--timeout`, which is meant for one block's bench.
const PATIENCE: u32 = 300;
/// A deck with models is given up after this many times the original's seconds, and these many more.
const SLOWEST: (f64, f64) = (4.0, 20.0);

pub fn patient(ngspice: &Ngspice) -> Ngspice {
    let mut own = ngspice.clone();
    own.time_limit = own.time_limit.saturating_mul(PATIENCE);
    own
}

/// One analysis, which saves these signals.
pub fn cards(analysis: &str, signals: &[String]) -> String {
    signals.iter().map(|signal| format!(".save {signal}\n")).collect::<String>() + analysis
}

/// How a deck with models did.
pub struct Trial {
    /// For each analysis, at each probe.
    pub outcomes: Vec<Outcome>,
    pub seconds: f64,
}

/// In per cent rms. A waveform's peak does not count.
pub fn error_of(score: Score) -> f64 {
    if let Score::Waveform { rms, .. } = score { rms } else { score.error() }
}

pub fn text_of(score: Score) -> String {
    if let Score::Waveform { rms, .. } = score { format!("{} % rms", round_to(rms, 2)) } else { score.text() }
}

impl Trial {
    /// The worst, in per cent rms.
    pub fn error(&self) -> f64 {
        self.outcomes.iter().map(|outcome| error_of(outcome.result.score)).fold(0.0, f64::max)
    }

    /// Which probe is worst, by how much, and where.
    pub fn complaint(&self) -> String {
        let error = |outcome: &Outcome| error_of(outcome.result.score);
        let worst = self.outcomes.iter().max_by(|a, b| error(a).total_cmp(&error(b)));
        let Some(Outcome { result, curves, units, .. }) = worst.filter(|worst| error(worst).is_finite())
        else {
            return "the deck does not converge".to_owned();
        };
        let place = match curves {
            Curves::Waveforms([wanted, found]) => {
                let gaps = wanted.points().map(|(x, y)| (x, (found.at(x) - y).abs()));
                gaps.max_by(|a, b| a.1.total_cmp(&b.1))
                    .map(|gap| format!(", most at {}", engineering(gap.0, units[0])))
            }
            _ => None,
        };
        let analysis = result.description.split_whitespace().next().unwrap_or_default();
        format!(
            "{} is off by {} in {analysis}{}",
            result.name,
            text_of(result.score),
            place.unwrap_or_default()
        )
    }
}

/// Keeps each run's results in the store.
pub struct Runs<'a> {
    store: &'a Store,
    /// Opens the names of this deck's results there.
    prefix: String,
    probes: &'a [String],
    used: Mutex<Vec<String>>,
    /// The original's, for each analysis.
    reference: Vec<Readings>,
}

impl<'a> Runs<'a> {
    /// Runs the original.
    pub fn new(
        deck: &Deck,
        stem: &str,
        probes: &'a [String],
        ngspice: &Ngspice,
        store: &'a Store,
    ) -> Result<Self> {
        let prefix = format!("run-{}-", &digest([stem])[..16]);
        let mut runs = Self { store, prefix, probes, used: Mutex::default(), reference: Vec::new() };
        for sweep in &deck.sweeps {
            let readings = runs.run("running the deck", deck, sweep, &patient(ngspice));
            runs.reference.push(readings.map_err(|failure| match failure {
                Failure::Diverged(error) | Failure::Stalled(error) | Failure::Aborted(error) => {
                    error.within("the deck fails by itself").hint("mend it until `ngspice -n` runs it")
                }
                other => other.into_error(),
            })?);
        }
        Ok(runs)
    }

    /// The original's.
    pub fn seconds(&self) -> f64 {
        self.reference.iter().map(|readings| readings.seconds).sum()
    }

    fn run(
        &self,
        label: &str,
        deck: &Deck,
        sweep: &str,
        ngspice: &Ngspice,
    ) -> std::result::Result<Readings, Failure> {
        let (label, cards) = (label.to_owned(), cards(sweep, self.probes));
        let job = Job { label, definitions: &deck.elements, cards, expectation: Expectation::default() };
        let key =
            self.prefix.clone() + &digest([&ngspice.identity(), &job.definitions.text, job.cards.as_str()]);
        let file = format!("{key}.raw");
        self.used.lock().iter_mut().for_each(|used| used.push(key.clone()));
        let (raw, seconds) = match std::fs::read(self.store.folder.join(&file)).ok().zip(self.store.get(&key))
        {
            Some(kept) => kept,
            None => {
                let run = ngspice.run(&job)?;
                Destination::new(&self.store.folder, []).write(&[(file, &run.raw)])?;
                self.store.put(&key, &run.seconds)?;
                (run.raw, run.seconds)
            }
        };
        Ok(Readings { seconds, ..readings_of(raw)? })
    }

    /// A run that fails is scored so, and is no error.
    pub fn trial(&self, deck: &Deck, ngspice: &Ngspice) -> Result<Trial> {
        let (mut ngspice, mut trial) = (ngspice.clone(), Trial { outcomes: Vec::new(), seconds: 0.0 });
        ngspice.time_limit =
            ngspice.time_limit.max(Duration::from_secs_f64(SLOWEST.0 * self.seconds() + SLOWEST.1));
        if deck.sweeps.len() != self.reference.len() {
            return Err(Error::new("the deck with models has other analyses than the original")
                .hint("this is a fault in macromod"));
        }
        for (sweep, reference) in deck.sweeps.iter().zip(&self.reference) {
            let found = match self.run("running the deck with its models", deck, sweep, &ngspice) {
                Err(Failure::Fatal(error)) => return Err(error),
                other => other.ok(),
            };
            trial.seconds += found.as_ref().map_or(0.0, |readings| readings.seconds);
            for probe in self.probes {
                let unit = Lifted::from_text(sweep.clone()).axis_unit();
                let check = Check::new(Bench::new(probe, String::new()), sweep.clone(), probe, unit);
                trial.outcomes.push(compare::outcome(&check, Some(reference), found.as_ref())?);
            }
        }
        Ok(trial)
    }

    /// Remove the results of the deck's earlier forms.
    pub fn tidy(&self) {
        let Ok(used) = self.used.lock() else { return };
        for entry in self.store.folder.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.starts_with(&self.prefix) && !used.iter().any(|key| name.starts_with(key)) {
                // One that stays only takes room.
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
