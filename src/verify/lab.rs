//! Joins a block's benches to the simulator and to the raw-file reader.

use nalgebra::Complex;

use super::compare::rising;
use crate::block::{Bench, Lab, Readings};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::netlist::{Circuit, Lifted};
use crate::simulator::{Job, Ngspice, Run};
use crate::waveform::{self, Signal};

/// One definition of a block, ready to be run.
pub struct SpiceLab<'a> {
    ngspice: &'a Ngspice,
    progress: &'a dyn Progress,
    /// "the circuit" or "the model".
    subject: &'static str,
    definitions: Lifted,
}

impl<'a> SpiceLab<'a> {
    pub fn of_circuit(circuit: &Circuit, ngspice: &'a Ngspice, progress: &'a dyn Progress) -> Self {
        Self { ngspice, progress, subject: "the circuit", definitions: circuit.lifted.clone() }
    }

    /// `text` is a model's ngspice file.
    pub fn of_model(text: String, ngspice: &'a Ngspice, progress: &'a dyn Progress) -> Self {
        Self { ngspice, progress, subject: "the model", definitions: Lifted::from_text(text) }
    }

    /// The same block inside a user's own deck.
    pub fn within(&self, deck: &Lifted) -> Self {
        Self { definitions: self.definitions.joined(deck), ..*self }
    }
}

impl Lab for SpiceLab<'_> {
    fn run(&self, activity: &str, benches: &[Bench]) -> Result<Vec<Result<Readings>>> {
        let job = |bench: &Bench| Job {
            label: format!("{activity}: {} on the bench \"{}\"", self.subject, bench.name),
            definitions: &self.definitions,
            cards: bench.cards.clone(),
        };
        let jobs: Vec<_> = benches.iter().map(job).collect();
        let report = |done| {
            self.progress.status(&format!("{activity}: {done} of {} runs of {}", jobs.len(), self.subject))
        };
        report(0);
        let runs = self.ngspice.run_all(&jobs, report)?;
        runs.into_iter()
            .map(|run| run.map_or_else(|diverged| Ok(Err(diverged)), |run| readings(run).map(Ok)))
            .collect()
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
    let mut readings = Readings { seconds: run.seconds, ..Readings::default() };
    for plot in waveform::from_simulator(run.raw)? {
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
        // The steps of a nested sweep go end to end.
        for Signal { name, real, imaginary, .. } in signals {
            if imaginary.is_empty() {
                let trace = readings.traces.entry(name.to_lowercase()).or_default();
                trace.x.extend(&axis.real);
                trace.y.extend(real);
            } else {
                let y = real.iter().zip(imaginary).map(|(&re, &im)| Complex::new(re, im)).collect();
                readings.spectra.insert(name.to_lowercase(), Trace { x: axis.real.clone(), y });
            }
        }
    }
    Ok(readings)
}
