//! The benches that characterise a MOSFET as a black box. Each bias has a copy of the device on sources of its own, so
//! one operating point and one frequency give all currents, conductances and capacitances.

use std::f64::consts::TAU;
use std::fmt::Write;

use crate::bench::{Bench, Lab, Readings};
use crate::circuit::number_text;
use crate::common::error::Result;
use crate::common::trace::median;

/// Low enough for any inner node to follow.
const HERTZ: f64 = 1e5;
const TERMINALS: [char; 3] = ['g', 'd', 's'];
/// Noise is taken at each decade from about this frequency, for this many.
const NOISE_BAND: (f64, usize) = (1.0, 10);

/// One copy of a device at one bias. Voltages are over the bulk and times the polarity, in the order gate, drain, source.
#[derive(Clone, Copy)]
pub struct Trial<'a> {
    /// What follows the nodes on its card.
    pub card: &'a str,
    pub bias: [f64; 3],
    /// The terminal that the small signal is on.
    pub moved: usize,
}

/// What flows into each terminal but the bulk, as for an n channel.
pub struct Reading {
    pub amperes: [f64; 3],
    pub siemens: [f64; 3],
    pub farads: [f64; 3],
}

pub struct Rig<'a> {
    pub lab: &'a dyn Lab,
    pub model_card: String,
    pub letter: char,
    pub polarity: f64,
}

impl Rig<'_> {
    /// The simulator's own leak at each junction is left out, since a fitted device gets it too.
    fn run(&self, trials: &[Trial], rest: &str) -> Result<Option<Readings>> {
        let mut cards = format!("{}.option gmin=1e-30 reltol=1e-5\n", self.model_card);
        for (at, trial) in trials.iter().enumerate() {
            for (place, (terminal, volts)) in TERMINALS.iter().zip(trial.bias).enumerate() {
                let signal = if place == trial.moved { " ac 1" } else { "" };
                let volts = number_text(self.polarity * volts);
                let _ = writeln!(cards, "v{terminal}{at} {terminal}{at} 0 dc {volts}{signal}");
            }
            // A part with two terminals lies between the bulk and the drain, as a junction does.
            let nodes =
                if "rcd".contains(self.letter) { format!("0 d{at}") } else { format!("d{at} g{at} s{at} 0") };
            let _ = writeln!(cards, "{}{at} {nodes} {}", self.letter, trial.card);
        }
        Ok(self
            .lab
            .run("characterising transistors", &[Bench::new("transistor", cards + rest)])?
            .remove(0)
            .ok())
    }

    /// None if the simulator cannot run them.
    pub fn read(&self, trials: &[Trial]) -> Result<Option<Vec<Reading>>> {
        let found = self.run(trials, &format!(".op\n.ac lin 1 {HERTZ} {HERTZ}\n"))?.unwrap_or_default();
        let reading = |at: usize| {
            let mut own = Reading { amperes: [0.0; 3], siemens: [0.0; 3], farads: [0.0; 3] };
            for (place, terminal) in TERMINALS.iter().enumerate() {
                let name = format!("i(v{terminal}{at})");
                let admittance = -found.spectrum(&name).ok()?.y.first()?;
                own.amperes[place] = -self.polarity * found.value(&name).ok()?;
                (own.siemens[place], own.farads[place]) = (admittance.re, admittance.im / (TAU * HERTZ));
            }
            [own.amperes, own.siemens, own.farads]
                .as_flattened()
                .iter()
                .all(|value| value.is_finite())
                .then_some(own)
        };
        Ok((0..trials.len()).map(reading).collect())
    }

    /// The power of the frequency that the drain current's flicker noise falls by; and for each trial its white power and
    /// its flicker power at 1 Hz.
    pub fn noise(&self, trials: &[Trial]) -> Result<Option<(f64, Vec<[f64; 2]>)>> {
        // The analyses' results come end to end, so each has frequencies of its own to be known by.
        let first = |at: usize| NOISE_BAND.0 * (1.0 + 0.01 * at as f64);
        let analysis = |at: usize| {
            let [from, to] =
                [first(at), first(at) * 1.001 * 10f64.powi(NOISE_BAND.1 as i32 - 1)].map(number_text);
            format!("h{at} o{at} 0 vd{at} 1\n.noise v(o{at}) vg{at} dec 1 {from} {to}\n")
        };
        let found =
            self.run(trials, &(0..trials.len()).map(analysis).collect::<String>())?.unwrap_or_default();
        let Ok(all) = found.trace("onoise_spectrum") else { return Ok(None) };
        let powers = |at: usize| {
            let start = all.x.iter().position(|hertz| (hertz / first(at) - 1.0).abs() < 1e-4)?;
            Some(
                all.y
                    .get(start..start + NOISE_BAND.1)?
                    .iter()
                    .map(|density| density * density)
                    .collect::<Vec<_>>(),
            )
        };
        let Some(curves) = (0..trials.len()).map(powers).collect::<Option<Vec<_>>>() else { return Ok(None) };
        let fall = |own: &Vec<f64>| ((own[0] - own[1]) / (own[1] - own[2])).log10();
        let falls: Vec<_> = curves.iter().map(fall).filter(|fall| fall.is_finite()).collect();
        let exponent = if falls.is_empty() { 1.0 } else { median(falls).clamp(0.5, 2.0) };
        let parts = |(at, own): (usize, &Vec<f64>)| {
            let flicker = ((own[0] - own[1]) / (1.0 - 10f64.powf(-exponent))).max(0.0);
            // Capacitances add to the noise at the highest frequencies, so the white part is the least that is left.
            let left = own
                .iter()
                .zip(0..)
                .map(|(power, decade)| power - flicker * 10f64.powf(-exponent * f64::from(decade)));
            let white = left
                .zip(own)
                .filter(|(left, whole)| *left > 0.3 * *whole)
                .map(|pair| pair.0)
                .reduce(f64::min);
            [white.unwrap_or(0.0), flicker * first(at).powf(exponent)]
        };
        Ok(Some((exponent, curves.iter().enumerate().map(parts).collect())))
    }
}
