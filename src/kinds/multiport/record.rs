//! What a circuit did at its ports, and the experiments that a graph is fitted to.

use nalgebra::Complex;

use super::board::{Replay, voltage};
use super::ports::{Port, Ports};
use crate::bench::{Harness, Readings, Role};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, swing};
use crate::solve::experiment::{Data, Experiment, Target, thin};
use crate::solve::program::{Loop, Phasor};
use crate::solve::tones::Tone;

const FEWEST_STEPS: f64 = 120.0;
/// A response that is off by its whole size, against an error of a whole swing in a run.
pub const RESPONSE_WEIGHT: f64 = 0.16;
/// A response's errors are shares of its size, down to this share of its peak.
const DEEPEST: f64 = 2e-3;
/// The conductance that keeps an output with nothing on it solvable, in the equations' units.
const LEAK: f64 = 1e-9;

/// A sweep or a transient. Each list has one entry for each port, and that one for each sample.
pub struct Record {
    pub replay: Replay,
    /// Empty for a sweep.
    pub time: Vec<f64>,
    /// From each port's rest.
    pub volts: Vec<Vec<f64>>,
    /// Out of the block, and the integral of that.
    pub amperes: Vec<Vec<f64>>,
    pub coulombs: Vec<Vec<f64>>,
    /// What the block passes to ground other than through a pin.
    pub grounded: Vec<f64>,
}

impl Ports {
    fn reference_probe(&self) -> Option<String> {
        self.reference.map(|pin| format!("v({})", self.harness.node(pin)))
    }

    /// A node's voltage over the reference.
    pub fn volts(&self, readings: &Readings, node: &str) -> Result<Trace> {
        let mut trace = readings.trace(&voltage(node))?.clone();
        if let Some(probe) = self.reference_probe() {
            trace.y.iter_mut().zip(&readings.trace(&probe)?.y).for_each(|(volts, base)| *volts -= base);
        }
        Ok(trace.map(|volts| self.sign * volts))
    }

    /// The same at an operating point.
    pub fn level(&self, readings: &Readings, node: &str) -> Result<f64> {
        Ok(self.sign * (readings.value(&voltage(node))? - self.base))
    }

    pub fn phasors(&self, readings: &Readings, node: &str) -> Result<Spectrum> {
        Ok(readings.spectrum(&voltage(node))?.map(|value| value * self.sign))
    }

    /// The name under which the current out of a port is saved.
    pub fn ammeter(&self, port: &str) -> String {
        Harness::source_current(self.all().nth(self.place(port)).expect("it has a place").pin)
    }

    /// The current out of a port, at an operating point.
    pub fn current(&self, readings: &Readings, port: &str) -> Result<f64> {
        Ok(self.sign * readings.value(&self.ammeter(port))?)
    }

    /// The capacitance at a frequency of the input that has a response's signal.
    pub fn farads(&self, readings: &Readings, port: &str, hertz: f64) -> Result<f64> {
        let siemens = readings.spectrum(&self.ammeter(port))?.map(|given| -self.sign * given.im);
        Ok(siemens.at(hertz) / (std::f64::consts::TAU * hertz))
    }

    /// The current into each pin that is fed one.
    pub fn fed_amperes(&self) -> impl Iterator<Item = f64> {
        self.harness.pins.iter().filter_map(|pin| match pin.role {
            Role::Amperes(amperes) => Some(self.sign * amperes),
            _ => None,
        })
    }

    pub fn currents(&self, readings: &Readings, port: &str) -> Result<Trace> {
        Ok(readings.trace(&self.ammeter(port))?.map(|amperes| self.sign * amperes))
    }
}

impl Replay {
    pub fn closure(&self, ports: &Ports) -> Vec<Loop> {
        let (inputs, outputs) = (ports.inputs.len(), ports.outputs.len());
        let closed = |output: usize| {
            let mut feedback = vec![0.0; inputs + outputs];
            for &(input, _, gain) in self.feedback.iter().filter(|path| path.1 == output) {
                feedback[input] += gain;
            }
            feedback[inputs + output] = self.siemens[output] / ports.amperes + LEAK;
            Loop { feedback, inertia: (self.farads[output] + ports.least_farads) / ports.amperes }
        };
        (0..outputs).map(closed).collect()
    }
}

/// A graph's inputs, from each port's voltage and current: what was measured, less what the loops give.
fn inputs(
    ports: &Ports,
    closure: &[Loop],
    volts: impl Fn(usize) -> f64,
    amperes: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let count = ports.inputs.len();
    let input = |k: usize| {
        let fed: f64 =
            closure.iter().zip(count..).map(|(found, output)| found.feedback[k] * volts(output)).sum();
        (if k < count { volts(k) } else { amperes(k) / ports.amperes }) - fed
    };
    (0..count + closure.len()).map(input).collect()
}

impl Record {
    pub fn new(ports: &Ports, replay: &Replay, readings: &Readings) -> Result<Self> {
        let from_rest = |port: &Port| Ok(ports.volts(readings, port.name)?.map(|volts| volts - port.rest));
        let volts: Vec<Trace> = ports.all().map(from_rest).collect::<Result<_>>()?;
        let amperes: Vec<Trace> =
            ports.all().map(|port| ports.currents(readings, port.name)).collect::<Result<_>>()?;
        let (axis, count) = (&volts[0].x, ports.inputs.len());
        let kept = match replay.is_sweep {
            true => (0..axis.len()).collect(),
            false => {
                let least = volts[count..].iter().map(Trace::swing).fold(replay.least, f64::max);
                let curves = (volts.iter())
                    .map(|trace| (&trace.y[..], replay.straightness * trace.swing().max(0.1 * least)));
                let loads = (amperes[count..].iter()).map(|trace| {
                    (&trace.y[..], 10.0 * replay.straightness * trace.swing().max(0.01 * ports.amperes))
                });
                let stop = replay.until.unwrap_or(volts[0].end());
                let axis = &axis[..axis.partition_point(|&seconds| seconds <= stop)];
                thin(axis, &curves.chain(loads).collect::<Vec<_>>(), stop / FEWEST_STEPS)
            }
        };
        let picked = |values: &[f64]| kept.iter().map(|&k| values[k]).collect::<Vec<_>>();
        let reference =
            ports.reference.map(|pin| readings.trace(&Harness::source_current(pin))).transpose()?;
        let fed: f64 = ports.fed_amperes().sum();
        let grounded = |&k: &usize| {
            let given = amperes.iter().map(|trace| trace.y[k]).sum::<f64>();
            reference.map_or(0.0, |trace| fed - given - ports.sign * trace.y[k])
        };
        Ok(Self {
            grounded: kept.iter().map(grounded).collect(),
            replay: replay.clone(),
            time: if replay.is_sweep { Vec::new() } else { picked(axis) },
            volts: volts.iter().map(|trace| picked(&trace.y)).collect(),
            amperes: amperes.iter().map(|trace| picked(&trace.y)).collect(),
            coulombs: amperes.iter().map(|trace| picked(&trace.integral().y)).collect(),
        })
    }

    pub fn len(&self) -> usize {
        self.volts[0].len()
    }

    /// A graph's inputs at each sample.
    pub fn rows(&self, ports: &Ports) -> Vec<Vec<f64>> {
        let closure = self.replay.closure(ports);
        let row =
            |k: usize| inputs(ports, &closure, |port| self.volts[port][k], |port| self.amperes[port][k]);
        (0..self.len()).map(row).collect()
    }

    /// Weighted so that its cost is the square of its relative error.
    pub fn experiment(&self, ports: &Ports) -> Experiment {
        let (Self { replay, time, .. }, count) = (self, self.len() as f64);
        let outputs = &self.volts[ports.inputs.len()..];
        let first = time.partition_point(|&seconds| seconds < replay.from).min(self.len() - 1);
        let scale = outputs.iter().map(|values| swing(&values[first..])).fold(replay.least, f64::max);
        let weight = |k: usize| {
            let share = time.last().map_or(1.0 / count, |stop| {
                let seconds = (time[(k + 1).min(time.len() - 1)] - time[k.saturating_sub(1)]) / 2.0;
                replay.by_time * seconds / (stop - replay.from) + (1.0 - replay.by_time) / count
            });
            if k < first { 0.0 } else { replay.importance / scale * (share / outputs.len() as f64).sqrt() }
        };
        let weights: Vec<f64> = (0..self.len()).map(weight).collect();
        let outputs =
            outputs.iter().map(|values| Target { values: values.clone(), weights: weights.clone() });
        let data = Data::Record { time: time.clone(), inputs: self.rows(ports), outputs: outputs.collect() };
        Experiment::new(replay.closure(ports), data)
    }

    /// That a graph be stable wherever the circuit is.
    pub fn stability(&self, ports: &Ports) -> Option<Experiment> {
        let seconds = self.replay.stable_within?;
        let path = self.rows(ports).into_iter().step_by(2).collect();
        Some(Experiment::new(self.replay.closure(ports), Data::Stable { path, seconds }))
    }
}

/// A graph's inputs at a run's operating point.
pub fn bias(ports: &Ports, closure: &[Loop], readings: &Readings) -> Result<Vec<f64>> {
    let at_rest = |port: &Port| {
        Ok((ports.level(readings, port.name)? - port.rest, ports.current(readings, port.name)?))
    };
    let rests: Vec<(f64, f64)> = ports.all().map(at_rest).collect::<Result<_>>()?;
    Ok(inputs(ports, closure, |port| rests[port].0, |port| rests[port].1))
}

/// The experiment of an AC analysis.
pub fn response(ports: &Ports, replay: &Replay, readings: &Readings) -> Result<Experiment> {
    let (closure, count) = (replay.closure(ports), ports.inputs.len());
    let small = |port: &Port| {
        let amperes = readings.spectrum(&ports.ammeter(port.name))?.map(|value| value * ports.sign);
        Ok((ports.phasors(readings, port.name)?, amperes))
    };
    let spectra: Vec<(Spectrum, Spectrum)> = ports.all().map(small).collect::<Result<_>>()?;
    let hertz = &spectra[0].0.x;
    let size = |k: usize| spectra[count..].iter().map(|port| port.0.y[k].norm()).fold(0.0, f64::max);
    let least = (0..hertz.len()).map(|k| DEEPEST * size(k)).fold(replay.least, f64::max);
    let picked: Vec<usize> = (0..hertz.len()).rev().step_by(2).collect();
    let weight = replay.importance * RESPONSE_WEIGHT / ((picked.len() * closure.len()) as f64).sqrt();
    let tone = |&k: &usize| {
        let part = |pick: fn(Phasor) -> f64| {
            inputs(ports, &closure, |port| pick(spectra[port].0.y[k]), |port| pick(spectra[port].1.y[k]))
        };
        let parts = part(|value| value.re).into_iter().zip(part(|value| value.im));
        Tone {
            hertz: hertz[k],
            inputs: parts.map(|(re, im)| Complex::new(re, im)).collect(),
            outputs: spectra[count..].iter().map(|port| port.0.y[k]).collect(),
            scale: size(k).max(least),
            weight,
        }
    };
    let bias = bias(ports, &closure, readings)?;
    let tones = picked.iter().map(tone).collect();
    Ok(Experiment::new(closure, Data::Tones { bias, tones }))
}
