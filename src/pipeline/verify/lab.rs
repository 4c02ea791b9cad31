//! Joins a block's benches to the simulator and to the raw-file reader, and tries a bench again
//! where the circuit fails on it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use nalgebra::Complex;

use super::compare::rising;
use super::ramp::Ramp;
use super::settling;
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::{Error, Result};
use crate::common::parallel;
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::netlist::{Circuit, Lifted};
use crate::simulator::{Expectation, Failure, Job, Ngspice, Run, batch};
use crate::waveform;
use crate::waveform::Signal;

/// ngspice's own tolerances or wider ones, more iterations, and a trace of a load on every node.
const FORGIVING: &str = "abstol=1e-10 vntol=1e-5 itl1=400 itl2=200 itl4=60 cshunt=1e-16";
/// The operating point is approached by ramping every source up from zero.
const FROM_A_RAMP: &str = "noopiter gminsteps=0 rshunt=1e12";

/// One definition of a block, ready to be run.
pub struct SpiceLab<'a> {
    ngspice: &'a Ngspice,
    progress: &'a dyn Progress,
    /// "the circuit" or "the model".
    subject: &'static str,
    definitions: Lifted,
    /// A circuit is run again more gently where it fails. A model is not, since a user's deck would not be.
    is_gentle: bool,
    /// Whether it is a block's circuit, whose operating points are taken for the truth.
    is_reference: bool,
    /// Set once any bench has run, which shows that the netlist and the simulator are sound.
    first_run: OnceLock<Duration>,
    /// Each group of benches' results, by their cards.
    memory: OnceLock<Mutex<HashMap<String, Vec<Result<Readings>>>>>,
}

enum Attempt {
    AsItIs,
    Ramp(Ramp),
    Forgiving,
    Softer,
}

/// The cards of the forgiving attempt, and of the softer one.
fn gentler(bench: &Bench) -> [String; 2] {
    let with = |cards: &str, method: &str, options: &str| {
        let is_option = |line: &&str| {
            [".options method=", ".options reltol="].iter().any(|start| line.starts_with(start))
        };
        let kept: String =
            cards.lines().filter(|line| !is_option(line)).flat_map(|line| [line, "\n"]).collect();
        format!("{kept}.options method={method} {options}\n")
    };
    let [own, other] = if bench.cards.contains("method=gear") { ["gear", "trap"] } else { ["trap", "gear"] };
    let softer = bench.softer.as_ref().unwrap_or(&bench.cards);
    [with(&bench.cards, other, FORGIVING), with(softer, own, &format!("{FORGIVING} {FROM_A_RAMP}"))]
}

impl<'a> SpiceLab<'a> {
    pub fn of_circuit(circuit: &Circuit, ngspice: &'a Ngspice, progress: &'a dyn Progress) -> Self {
        let (definitions, first_run, memory) = (circuit.lifted.lean(), OnceLock::new(), OnceLock::new());
        Self {
            ngspice,
            progress,
            subject: "the circuit",
            definitions,
            is_gentle: true,
            is_reference: true,
            first_run,
            memory,
        }
    }

    pub fn of_model(definitions: Lifted, ngspice: &'a Ngspice, progress: &'a dyn Progress) -> Self {
        // Any model loads at once.
        let (first_run, memory) = (OnceLock::from(Duration::from_millis(100)), OnceLock::new());
        Self {
            ngspice,
            progress,
            subject: "the model",
            definitions,
            is_gentle: false,
            is_reference: false,
            first_run,
            memory,
        }
    }

    /// The same definition at another temperature.
    pub fn at(&self, celsius: f64) -> Self {
        let (definitions, first_run) = (self.definitions.at(celsius), self.first_run.clone());
        Self { definitions, first_run, memory: OnceLock::new(), ..*self }
    }

    /// From now on, run no bench twice. Before the fit that would only hold the training in memory.
    pub fn remember(&self) {
        self.memory.get_or_init(Mutex::default);
    }

    /// The same for a user's own deck, which is run just as it is. `whole` has the block's definition too.
    pub fn of_deck(self, whole: impl FnOnce(&Lifted) -> Lifted) -> Self {
        Self {
            definitions: whole(&self.definitions),
            is_gentle: false,
            is_reference: false,
            first_run: OnceLock::new(),
            ..self
        }
    }

    /// The same for another subject, which is tried again where it fails, as a circuit is.
    pub fn gently(self, subject: &'static str) -> Self {
        Self { subject, is_gentle: true, first_run: OnceLock::new(), ..self }
    }

    fn job(&self, activity: &str, bench: &Bench, cards: String) -> Job<'_> {
        Job {
            label: format!("{activity}: {} on the bench \"{}\"", self.subject, bench.name),
            definitions: &self.definitions,
            cards,
            expectation: Expectation { steps: bench.steps, first_run: self.first_run.get().copied() },
        }
    }

    fn pass_on_warnings(&self, run: &Run) {
        run.warnings.iter().for_each(|warning| self.progress.warn_once(warning));
    }

    /// The ways in which a bench is tried, in order, each with its cards.
    fn attempts(&self, bench: &Bench) -> Vec<(Attempt, String)> {
        let mut all = vec![(Attempt::AsItIs, bench.cards.clone())];
        if self.is_gentle {
            all.extend(
                Ramp::of(&bench.cards)
                    .map(|ramp| (ramp.cards.clone(), ramp))
                    .map(|(cards, ramp)| (Attempt::Ramp(ramp), cards)),
            );
            all.extend([Attempt::Forgiving, Attempt::Softer].into_iter().zip(gentler(bench)));
        }
        all
    }

    /// A circuit's run counts only from an operating point that has [settled](settling).
    fn run_settled(&self, activity: &str, bench: &Bench, cards: &str) -> std::result::Result<Run, Failure> {
        let with = |more: &str| self.ngspice.run(&self.job(activity, bench, format!("{more}{cards}")));
        let run = with(if self.is_reference && Ramp::of(cards).is_some() { settling::NONE } else { "" })?;
        if !run.is_unsettled || !self.is_reference {
            return Ok(run);
        }
        let earlier = with(settling::SHORTER).ok().map(readings).transpose()?;
        let own = readings_of(run.raw.clone())?;
        match earlier.is_some_and(|earlier| settling::agree(&own, &earlier)) {
            true => Ok(run),
            false => with(settling::LONGER),
        }
    }

    fn run_one(&self, activity: &str, bench: &Bench) -> Result<Result<Readings>> {
        let mut failure: Option<Error> = None;
        for (attempt, cards) in self.attempts(bench) {
            let is_sound = self.first_run.get().is_some();
            match self.run_settled(activity, bench, &cards) {
                Ok(run) => {
                    self.pass_on_warnings(&run);
                    self.first_run.get_or_init(|| Duration::from_secs_f64(run.seconds));
                    let was_aided = !matches!(attempt, Attempt::AsItIs);
                    let was_softened = matches!(attempt, Attempt::Softer) && bench.softer.is_some();
                    let found = Readings { was_aided, was_softened, ..readings(run)? };
                    let Attempt::Ramp(ramp) = attempt else { return Ok(Ok(found)) };
                    if let Some(sweep) = ramp.as_sweep(found) {
                        return Ok(Ok(sweep));
                    }
                }
                Err(Failure::Diverged(error) | Failure::Stalled(error)) => drop(failure.get_or_insert(error)),
                Err(Failure::OutOfTime(error)) if is_sound => return Ok(Err(failure.unwrap_or(error))),
                Err(Failure::Aborted(error)) if is_sound && self.is_gentle => {
                    failure.get_or_insert(error);
                }
                Err(other) => return Err(other.into_error()),
            }
        }
        Ok(Err(failure.expect("there is always a first attempt")))
    }

    /// Benches that can share a run. Any that fails there is run by itself.
    fn run_group(&self, activity: &str, group: &[&Bench]) -> Result<Vec<Result<Readings>>> {
        let mut runs = Vec::new();
        if group.len() > 1 {
            let script = batch::script(&group.iter().map(|bench| bench.cards.as_str()).collect::<Vec<_>>());
            let script = [if self.is_reference { settling::NONE } else { "" }, &script].concat();
            runs = self
                .ngspice
                .run_batch(&self.job(activity, group[0], script), group.len())
                .unwrap_or_default();
        }
        let mut shared = runs
            .into_iter()
            .inspect(|run| self.pass_on_warnings(run))
            .map(|run| readings(run).ok().filter(|found| !found.spectra.is_empty()));
        let result = |bench: &&Bench| match shared.next().flatten() {
            Some(found) => Ok(Ok(found)),
            None => self.run_one(activity, bench),
        };
        group.iter().map(result).collect()
    }
}

impl Lab for SpiceLab<'_> {
    fn run(&self, activity: &str, benches: &[Bench]) -> Result<Vec<Result<Readings>>> {
        let done = AtomicUsize::new(0);
        let report = |more: usize| {
            let done = more + done.fetch_add(more, Ordering::Relaxed);
            self.progress.status(&format!("{activity}: {done} of {} runs of {}", benches.len(), self.subject))
        };
        report(0);
        let groups = batch::groups(&benches.iter().map(|bench| bench.cards.as_str()).collect::<Vec<_>>());
        let results = parallel::each(groups.len(), |at| {
            let group: Vec<_> = groups[at].iter().map(|&index| &benches[index]).collect();
            let key: String = group.iter().map(|bench| bench.cards.as_str()).collect();
            let memory = || self.memory.get()?.lock().ok();
            let known = memory().and_then(|memory| memory.get(&key).cloned());
            let found = known.map_or_else(|| self.run_group(activity, &group), Ok)?;
            memory().map(|mut memory| memory.insert(key, found.clone()));
            report(group.len());
            Ok(found)
        })?;
        let mut results: Vec<_> = groups.iter().flatten().zip(results.into_iter().flatten()).collect();
        results.sort_by_key(|entry| entry.0);
        Ok(results.into_iter().map(|entry| entry.1).collect())
    }
}

/// One signal of a run; of an AC analysis, its magnitude.
pub fn probed(run: Run, probe: &str) -> Result<Trace> {
    let found = readings(run)?;
    if found.spectra.is_empty() {
        found.trace(probe).map(rising)
    } else {
        Ok(found.spectrum(probe)?.map(|value| value.norm()))
    }
}

fn readings(run: Run) -> Result<Readings> {
    Ok(Readings { seconds: run.seconds, account: run.account, ..readings_of(run.raw)? })
}

/// What a raw file holds.
pub fn readings_of(raw: Vec<u8>) -> Result<Readings> {
    let mut readings = Readings::default();
    for plot in waveform::from_simulator(raw)? {
        let Some((axis, signals)) = plot.signals.split_first().filter(|found| !found.0.real.is_empty())
        else {
            continue;
        };
        if plot.name.to_lowercase().starts_with("operating") {
            readings
                .operating_point
                .extend(plot.signals.iter().map(|signal| (signal.name.to_lowercase(), signal.real[0])));
            continue;
        }
        // The steps of a nested sweep, and several AC analyses, go end to end.
        for Signal { name, real, imaginary, .. } in signals {
            if imaginary.is_empty() {
                let trace = readings.traces.entry(name.to_lowercase()).or_default();
                trace.x.extend(&axis.real);
                trace.y.extend(real);
            } else {
                let spectrum = readings.spectra.entry(name.to_lowercase()).or_default();
                spectrum.x.extend(&axis.real);
                spectrum.y.extend(real.iter().zip(imaginary).map(|(&re, &im)| Complex::new(re, im)));
            }
        }
    }
    Ok(readings)
}
