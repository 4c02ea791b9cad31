//! What an amplifier's inputs draw, which matters once its sources and networks are real.

use super::excursion::{self, Excursion, INPUTS};
use super::scales::Scales;
use crate::bench::{Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, bounds};
use crate::kinds::multiport::board::{Application, Board, Precision, Purpose};
use crate::kinds::multiport::ports::Ports;
use crate::kinds::multiport::record::Record;
use crate::pipeline::Lesson;

/// In series with each input, so that a clamp between them carries no more than it would in use.
const SERIES_OHMS: f64 = 1e3;
const STEPS: usize = 120;

pub struct Survey {
    pub scales: Scales,
    /// From in+ to in-, against the voltage between them, beside what flows at none.
    pub between: Trace,
    pub excursions: [Excursion; 4],
    /// Into each input at rest; and into either, against the common mode from rest.
    pub biases: [f64; 2],
    pub bias_curve: Trace,
    /// The current into each input (rows) for a volt at each (columns).
    pub admittances: [[Spectrum; 2]; 2],
}

/// The current from in+ to in-; none if the circuit could not be run.
fn between(ports: &Ports, scales: &Scales, lab: &impl Lab) -> Result<Trace> {
    let bench = |(ends, steps): ([f64; 2], usize)| {
        let mut board = Board::new(ports, 0.0);
        for (input, sign) in INPUTS.into_iter().zip([0.5, -0.5]) {
            let source = format!("{input}_source");
            board.part('r', [&source, input], SERIES_OHMS);
            board.drive(&source, Stimulus::through(ends.map(|volts| scales.rest + sign * volts)));
        }
        board.load(0, 10.0 * scales.heaviest_ohms, Stimulus::at(scales.rest));
        board.precision = Precision::OPEN_LOOP;
        board.sweep("input currents", "", steps).check.bench
    };
    let (widest, mut all) = (2.0 * scales.room(0).min(scales.room(1)), Vec::new());
    // A sweep that starts with a clamp hard on often finds no first point, so the wide ones go outward.
    let outward = |end: f64| ([end / (STEPS / 2) as f64, end], STEPS / 2 - 1);
    let narrow = widest.min(0.6) / 2.0;
    for run in lab
        .run("training", &[outward(-widest), outward(widest), ([-narrow, narrow], STEPS)].map(bench))?
        .iter()
        .flatten()
    {
        let [plus, minus] = at_inputs(ports, run)?;
        all.extend(plus.points().zip(minus.points()).map(|(a, b)| (a.0 - b.0, (a.1 - b.1) / 2.0)));
    }
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.dedup_by(|next, kept| next.0 - kept.0 < 1e-4);
    let curve = if all.is_empty() { Trace::steady(0.0) } else { all.into_iter().collect() };
    Ok(curve.map(|amperes| amperes - curve.at(0.0)))
}

/// The current into each input, against that input's voltage.
fn at_inputs(ports: &Ports, run: &Readings) -> Result<[Trace; 2]> {
    let [plus, minus] = INPUTS.map(|input| -> Result<Trace> {
        Ok(Trace { x: ports.volts(run, input)?.y, y: ports.currents(run, input)?.map(|given| -given).y })
    });
    Ok([plus?, minus?])
}

impl Survey {
    /// It is whole once it has [noted](Self::note) the kind's training runs.
    pub fn new(ports: &Ports, scales: Scales, lab: &impl Lab) -> Result<Self> {
        let between = between(ports, &scales, lab)?;
        Ok(Self {
            excursions: excursion::measure(ports, &scales, &between, lab)?,
            scales,
            between,
            biases: [0.0; 2],
            bias_curve: Trace::steady(0.0),
            admittances: Default::default(),
        })
    }

    /// The training runs that it calls for.
    pub fn runs(&self, ports: &Ports) -> Vec<Application> {
        excursion::transients(ports, &self.scales, &self.excursions)
    }

    pub fn note(&mut self, ports: &Ports, (case, run): &Lesson<Application>) -> Result<()> {
        match case.replay.as_ref().map(|replay| replay.purpose) {
            Some(Purpose::CommonMode) => {
                let [plus, minus] = at_inputs(ports, run)?;
                let mean = |(a, b): ((f64, f64), &f64)| (a.0 - self.scales.rest, (a.1 + b) / 2.0);
                self.bias_curve = plus.points().zip(&minus.y).map(mean).collect();
            }
            Some(Purpose::Admittance(driven)) => {
                for (own, input) in INPUTS.into_iter().enumerate() {
                    self.biases[own] = -ports.current(run, input)?;
                    self.admittances[own][driven] =
                        run.spectrum(&ports.ammeter(input))?.map(|given| -given * ports.sign);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// The charge that an input has taken at each sample of a transient, beside its DC current.
    pub fn charge(&self, record: &Record, input: usize) -> Vec<f64> {
        let across = |k: usize| [1.0, -1.0][input] * self.between.at(record.volts[0][k] - record.volts[1][k]);
        let own = -record.amperes[input][0] - across(0);
        let steady: Trace =
            record.time.iter().enumerate().map(|(k, &time)| (time, own + across(k))).collect();
        record.coulombs[input]
            .iter()
            .zip(steady.integral().y)
            .map(|(given, steady)| -given - steady)
            .collect()
    }

    /// Whether a junction holds in- in a run. The sources that would replay that run are then no longer known.
    pub fn is_clamped(&self, record: &Record) -> bool {
        let (low, high) = bounds(record.volts[1].iter().copied());
        let [below, above] =
            [0, 1].map(|side| self.excursions[2 + side].reach.abs().max(self.scales.room(side)));
        low < -below || high > above
    }
}
