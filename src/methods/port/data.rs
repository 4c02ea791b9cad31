//! The records that a port is fitted to.
//!
//! Pairs are (low, high) or (falling, rising), always of the output. Voltages are over the negative rail.

use super::edges::Response;
use crate::common::trace::{Trace, bounds, crossings};
use crate::solve::least_squares::NormalEquations;

/// A port's voltage, and the current out of it.
#[derive(Debug, Clone, Default)]
pub struct Port {
    pub time: Vec<f64>,
    pub volts: Vec<f64>,
    pub amperes: Vec<f64>,
}

/// The port as its input switches it, into one load.
#[derive(Debug, Clone)]
pub struct Switching {
    pub input: Trace,
    pub port: Port,
    /// Into the positive supply pin, at the port's times.
    pub supply: Option<Vec<f64>>,
}

/// The logic input.
#[derive(Debug, Clone, Default)]
pub struct Input {
    pub levels: (f64, f64),
    /// Where a falling and a rising input switch the output.
    pub thresholds: [f64; 2],
    pub inverts: bool,
    /// How far the thresholds move for a volt more of supply.
    pub supply_share: f64,
    pub farads: f64,
    /// The current into it, against its voltage.
    pub curve: Option<Trace>,
}

/// All that a port's model is fitted to.
#[derive(Debug, Clone)]
pub struct Records {
    pub input: Input,
    /// In each state, driven by a multilevel source.
    pub states: [Port; 2],
    /// Each state's current against its voltage at DC, where that can be measured.
    pub curves: Option<[Trace; 2]>,
    /// Into the positive supply pin in each state, with no load; zero where it is not known.
    pub quiescent: [f64; 2],
    pub switchings: Vec<Switching>,
    /// Into one load, with input edges of several speeds; its first two are those of `switchings`.
    pub slow_inputs: Option<Switching>,
    /// Pulses that end before the output has answered them. They choose the timer, but not the weights.
    pub runts: Vec<Switching>,
    /// Each state's current as a share of its usual one, against the supply.
    pub strengths: [Option<Trace>; 2],
}

impl Port {
    pub fn voltage(&self) -> Trace {
        Trace { x: self.time.clone(), y: self.volts.clone() }
    }
}

impl Input {
    /// The level that puts the output in a state.
    pub fn level(&self, high: bool) -> f64 {
        if high != self.inverts { self.levels.1 } else { self.levels.0 }
    }

    pub fn threshold(&self) -> f64 {
        (self.thresholds[0] + self.thresholds[1]) / 2.0
    }
}

/// The siemens and the farads that best give the current from the voltage.
pub fn admittance(port: &Port) -> (f64, f64) {
    let mut equations = NormalEquations::new(3);
    for k in (1..port.time.len()).filter(|&k| port.time[k] > port.time[k - 1]) {
        let (seconds, mean) =
            (port.time[k] - port.time[k - 1], |values: &[f64]| (values[k - 1] + values[k]) / 2.0);
        let row = [mean(&port.volts), 1.0, (port.volts[k] - port.volts[k - 1]) / seconds];
        equations.add(seconds.sqrt(), &row, mean(&port.amperes));
    }
    let found = equations.solve();
    (found[0], found[2])
}

pub fn slope(port: &Port) -> f64 {
    admittance(port).0
}

/// Of the load in a switching record.
pub fn load_conductance(port: &Port) -> f64 {
    slope(port).max(1e-15)
}

/// The conductance of the strongest of these records' loads.
pub fn strongest_load<'a>(switchings: impl IntoIterator<Item = &'a Switching>) -> f64 {
    bounds(switchings.into_iter().map(|run| load_conductance(&run.port))).1
}

/// Each input edge of a record: its time, whether the output rises, and how it does.
pub fn responses(run: &Switching, input: &Input) -> Vec<(f64, bool, Option<Response>)> {
    let (threshold, output) = (input.threshold(), run.port.voltage());
    let margin = 0.3 * (threshold - input.levels.0).min(input.levels.1 - threshold);
    let edges = crossings(&run.input, threshold, margin);
    let response = |(k, &(start, rises)): (usize, &(f64, bool))| {
        let end = edges.get(k + 1).map_or(output.end(), |next| start + 0.95 * (next.0 - start));
        (start, rises != input.inverts, Response::of(&output, start, end))
    };
    edges.iter().enumerate().map(response).collect()
}
