//! A fault campaign: each fault of each instance, with the other instances as models.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde::{Deserialize, Serialize};

use super::verify::{STAND_IN, Tools, error_curve, probed};
use crate::common::error::{Error, Result};
use crate::common::parallel;
use crate::common::store::{Store, digest};
use crate::common::trace::{Tolerance, Trace, largest};
use crate::common::units::engineering;
use crate::emit::Guards;
use crate::model::{Grade, Model, TOOL, USUAL_CELSIUS};
use crate::netlist::{Circuit, Fault, Lifted, Outline, Severity};
use crate::simulator::{Failure, Job};

/// A stored waveform is thinned to about this many stretches.
const STRETCHES: usize = 250;

pub struct Campaign<'a> {
    pub circuit: &'a Circuit,
    /// The user's deck, without the circuit's definition.
    pub bench: &'a Lifted,
    pub probe: &'a str,
    pub cases: Vec<Case>,
    pub severity: Severity,
    pub band: Tolerance,
    /// Also run each at full transistor level.
    pub check: bool,
}

#[derive(Debug, Clone)]
pub struct Case {
    /// From the deck's own cards down.
    pub instance: Vec<String>,
    pub fault: Fault,
}

/// One simulation.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Run {
    /// The probe's largest distance from the fault-free run; none if it did not converge.
    pub deviation: Option<f64>,
    pub seconds: f64,
    pub points: Vec<(f64, f64)>,
}

pub struct Results {
    /// The band, in the probe's unit.
    pub band: f64,
    pub fault_free: Trace,
    /// For each case: with models, and at transistor level if that was asked for.
    pub runs: Vec<(Run, Option<Run>)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Detection {
    Yes,
    No,
    NotConverged,
}

impl Run {
    /// None where it did not converge.
    pub fn is_detected(&self, band: f64) -> Option<bool> {
        self.deviation.map(|deviation| deviation > band)
    }

    pub fn verdict(&self, band: f64) -> Detection {
        match self.is_detected(band) {
            Some(true) => Detection::Yes,
            Some(false) => Detection::No,
            None => Detection::NotConverged,
        }
    }
}

impl Case {
    pub fn instance_name(&self) -> String {
        self.instance.join(".")
    }

    fn label(&self) -> String {
        format!("running {} with {}", self.instance_name(), self.fault.name())
    }
}

impl Results {
    /// Of the runs with models: how many are detected, missed, and not converged.
    pub fn counts(&self) -> [usize; 3] {
        [Some(true), Some(false), None]
            .map(|verdict| self.runs.iter().filter(|run| run.0.is_detected(self.band) == verdict).count())
    }

    /// In per cent of the runs that converged.
    pub fn coverage(&self) -> Option<f64> {
        let [detected, missed, _] = self.counts();
        (detected + missed > 0).then(|| 100.0 * detected as f64 / (detected + missed) as f64)
    }

    /// How many have the transistor level's verdict, and its simulator time over ours.
    pub fn agreement(&self) -> Option<(usize, f64)> {
        let pairs: Vec<(&Run, &Run)> =
            self.runs.iter().map(|(mixed, full)| Some((mixed, full.as_ref()?))).collect::<Option<_>>()?;
        let same =
            pairs.iter().filter(|(mixed, full)| mixed.verdict(self.band) == full.verdict(self.band)).count();
        // A run that was given up says nothing of speed.
        let timed = pairs.iter().filter(|(mixed, full)| mixed.deviation.and(full.deviation).is_some());
        let (ours, theirs) =
            timed.fold((0.0, 0.0), |sums, (mixed, full)| (sums.0 + mixed.seconds, sums.1 + full.seconds));
        Some((same, theirs / f64::max(ours, 1e-9)))
    }
}

impl Campaign<'_> {
    /// With one instance singled out, and with `model` in place of the others if there is one.
    fn deck(&self, instance: Option<&[String]>, fault: Option<&Fault>, model: Option<&Lifted>) -> Lifted {
        let whole = self.circuit.lifted.joined(self.bench);
        let mut outline = Outline::new(&whole.text);
        if let Some(path) = instance {
            outline.single_out(path, fault.map(|fault| (fault, self.severity)));
        }
        if model.is_some() {
            outline.substitute(&self.circuit.name, STAND_IN);
        }
        let deck = whole.with_text(outline.text());
        model.map_or_else(|| deck.clone(), |model| model.joined(&deck))
    }

    fn job<'d>(&self, label: String, deck: &'d Lifted) -> Job<'d> {
        Job {
            label,
            definitions: deck,
            cards: format!(".save {}", self.probe),
            expectation: Default::default(),
        }
    }

    /// Each run is kept in `store` as it ends, under a name that stands for all that it depends on.
    pub fn run(&self, model: &Model, store: &Store, tools: &Tools) -> Result<Results> {
        let stand_in = tools.stand_in(model, false)?;
        self.check_temperature(model)?;
        tools.warn_of_differences(model, self.bench);
        let (ngspice, version) = (tools.ngspice, tools.ngspice.identity());
        let key = |decks: &[&Lifted]| {
            digest(
                [TOOL, &version, self.probe].into_iter().chain(decks.iter().map(|deck| deck.text.as_str())),
            )
        };
        // Each instance's fault-free run has it at transistor level too, so that the models' own errors cancel.
        let mut instances: Vec<&[String]> = self.cases.iter().map(|case| &case.instance[..]).collect();
        instances.dedup();
        let mut decks: Vec<Lifted> =
            instances.iter().map(|&path| self.deck(Some(path), None, Some(&stand_in))).collect();
        decks.push(self.deck(None, None, None));
        tools.progress.status("running the fault-free bench");
        let references = parallel::each(decks.len(), |index| {
            let (key, job) =
                (key(&[&decks[index]]), self.job("running the fault-free bench".to_owned(), &decks[index]));
            if let Some(points) = store.get::<Vec<(f64, f64)>>(&key) {
                return Ok(points.into_iter().collect());
            }
            // Without --check the transistor level only tests the model, and may be too slow to run.
            let run = match index == instances.len() && !self.check {
                true => ngspice.attempt(&job)?,
                false => Some(ngspice.run(&job).map_err(Failure::into_error)?),
            };
            run.iter().flat_map(|run| &run.warnings).for_each(|warning| tools.progress.warn_once(warning));
            let found = run.map(|run| probed(run, self.probe)).transpose()?.unwrap_or_default();
            if !found.x.is_empty() {
                store.put(&key, &found.points().collect::<Vec<_>>())?;
            }
            Ok(found)
        })?;
        let band = self.checked_band(&references, tools)?;
        let distrust = self.distrust(model, &references, band);
        if let Some(why) = &distrust {
            if references[instances.len()].x.is_empty() {
                return Err(Error::new(format!(
                    "{why}, and the fault-free bench does not finish at transistor level"
                ))
                .hint("give a better model, or a longer --timeout"));
            }
            tools.progress.warn(&format!("{why}, so every fault runs at transistor level"));
        }

        let (levels, done) = (1 + usize::from(self.check), AtomicUsize::new(0));
        let runs = parallel::each(levels * self.cases.len(), |index| {
            let (case, is_full) = (&self.cases[index / levels], index % levels == 1 || distrust.is_some());
            let reference = instances
                .iter()
                .position(|&path| path == case.instance)
                .filter(|_| !is_full)
                .unwrap_or(instances.len());
            let deck = self.deck(Some(&case.instance), Some(&case.fault), (!is_full).then_some(&stand_in));
            let key = key(&[&deck, &decks[reference]]);
            let run = match store.get(&key) {
                Some(run) => run,
                None => {
                    let run = match ngspice.attempt(&self.job(case.label(), &deck))? {
                        Some(found) if found.is_unsettled && !is_full => {
                            self.without_models(case, found.seconds, &references[instances.len()], tools)?
                        }
                        Some(found) => self.compared(found, &references[reference])?,
                        // A fault that pulls the supply down makes the models stop the run.
                        None if !is_full => {
                            self.without_models(case, 0.0, &references[instances.len()], tools)?
                        }
                        None => Run::default(),
                    };
                    // One that did not end is tried again next time, perhaps with more time.
                    run.deviation.map_or(Ok(()), |_| store.put(&key, &run))?;
                    run
                }
            };
            tools.progress.status(&format!(
                "{} of {} runs",
                done.fetch_add(1, Ordering::Relaxed) + 1,
                levels * self.cases.len()
            ));
            Ok(run)
        })?;
        let runs = runs.chunks(levels).map(|pair| (pair[0].clone(), pair.get(1).cloned())).collect();
        Ok(Results { band, fault_free: references.into_iter().next().unwrap_or_default(), runs })
    }

    /// In place of a run that took `lost_seconds` and did not end, or started unsettled, which would pass for the
    /// fault's effect.
    fn without_models(
        &self,
        case: &Case,
        lost_seconds: f64,
        fault_free: &Trace,
        tools: &Tools,
    ) -> Result<Run> {
        if fault_free.x.is_empty() {
            return Ok(Run::default());
        }
        tools.progress.warn_once(&Error::new(
            "for some faults ngspice finds no settled operating point with the models, or they stop it, so those run at transistor level",
        ));
        let deck = self.deck(Some(&case.instance), Some(&case.fault), None);
        let attempt = tools.ngspice.attempt(&self.job(case.label(), &deck))?;
        let run = attempt.map_or(Ok(Run::default()), |found| self.compared(found, fault_free))?;
        Ok(Run { seconds: run.seconds + lost_seconds, ..run })
    }

    fn check_temperature(&self, model: &Model) -> Result<()> {
        let celsius = self.bench.temperature.unwrap_or(USUAL_CELSIUS);
        match Guards::celsius(model).filter(|&(low, high)| !(low..=high).contains(&celsius)) {
            Some((low, high)) => Err(Error::new(format!(
                "the bench runs at {celsius} C, but the model only from {low} C to {high} C"
            ))
            .hint(format!("compile it again with --temp={celsius}"))),
            None => Ok(()),
        }
    }

    /// Why the model's verdicts could not be trusted, if they could not. `references` are as for [`Self::checked_band`].
    fn distrust(&self, model: &Model, references: &[Trace], band: f64) -> Option<String> {
        let (circuit, mixed) = references.split_last().filter(|found| !found.0.x.is_empty()).unzip();
        let errors =
            mixed.into_iter().flatten().filter_map(|found| Some(largest(&error_curve(circuit?, found).y)));
        let (worst, (grade, reason)) = (errors.fold(0.0, f64::max), model.evidence.verdict(model.kind));
        if worst > band {
            let [worst, band] = [worst, band].map(|value| engineering(value, self.unit()));
            return Some(format!(
                "with no fault, the model moves {} by {worst}, which is more than the band of {band}",
                self.probe
            ));
        }
        matches!(grade, Grade::Poor | Grade::Unknown).then(|| format!("the model is {grade} ({reason})"))
    }

    /// The band in the probe's unit. The last of `references` is the transistor level's, or is empty.
    fn checked_band(&self, references: &[Trace], tools: &Tools) -> Result<f64> {
        let (band, probe) = (self.band.of(&references[0]), self.probe);
        if band <= 1e-6 * largest(&references[0].y) {
            return Err(Error::new(format!(
                "{probe} does not move in the fault-free run, so a share of its swing is no band"
            ))
            .hint("give --band in volts or amperes, as in --band 50m"));
        }
        let text = |value: f64| engineering(value, self.unit());
        if band > largest(&references[0].y).max(references[0].swing()) {
            tools.progress.warn(&format!(
                "the band of {} is more than {probe} ever reaches; a share needs its sign, as in --band 5%",
                text(band)
            ));
        }
        if references.last().is_some_and(|circuit| circuit.x.is_empty()) {
            tools.progress.warn(
                "the fault-free bench does not finish at transistor level, so the model was not tried on it",
            );
        }
        Ok(band)
    }

    pub fn unit(&self) -> &'static str {
        if self.probe.starts_with('i') { "A" } else { "V" }
    }

    fn compared(&self, run: crate::simulator::Run, reference: &Trace) -> Result<Run> {
        let (seconds, found) = (run.seconds, probed(run, self.probe)?);
        let deviation =
            found.y.iter().all(|value| value.is_finite()).then(|| largest(&error_curve(reference, &found).y));
        Ok(Run { deviation, seconds, points: found.with_peaks_only(STRETCHES).points().collect() })
    }
}
