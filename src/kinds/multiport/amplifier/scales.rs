//! An amplifier's figures, to which its equations and the benches of its inputs are sized.

use crate::bench::Readings;
use crate::common::error::{Error, Result};
use crate::common::trace::Trace;
use crate::kinds::multiport::board::{Application, Purpose};
use crate::kinds::multiport::ports::Ports;
use crate::kinds::multiport::record::Record;

/// Each state costs a simulator a node.
pub const MOST_STATES: usize = 8;
/// From this share of the supply on, the model is wholly up.
pub const UP: f64 = 0.85;
/// In time constants. Far faster large edges break down the junctions of some input stages.
pub const FASTEST_EDGE: f64 = 0.2;
/// The resistors around an amplifier are from its heaviest ordinary load up to this many times as much.
pub const RESISTOR_RANGE: f64 = 60.0;
/// An output that moves by this share of its swing, once the inputs have left their range, has given up.
const CLIFF: f64 = 0.02;

/// Currents are in the ports' unit, and pairs are for the reference's side and then the supply's.
#[derive(Debug, Clone)]
pub struct Scales {
    pub current_limits: [f64; 2],
    /// Volts a second.
    pub slew_rate: f64,
    pub slew_shares: [f64; 2],
    /// Gain times angular frequency.
    pub bandwidth: f64,
    pub gain: f64,
    /// The input at which an input stage that stayed linear would slew, and one that drives the output to its limits.
    pub linear_input: f64,
    pub overdrive: f64,
    /// Of the loop with the most feedback.
    pub time_constant: f64,
    /// The seconds in which the output crosses its swing in open loop, after an overdrive.
    pub crossing: f64,
    pub span: f64,
    /// The share of that supply which it must work down to.
    pub lowest: f64,
    /// The level at which inputs and output rest, over the reference.
    pub rest: f64,
    /// Distances from that level.
    pub swing: [f64; 2],
    pub common_mode: [f64; 2],
    /// The same of the edges between the output's stretches, outward.
    pub stretches: [Vec<f64>; 2],
    /// The output's conductance at DC and near the crossover, and its capacitance with the light load.
    pub conductances: (f64, f64),
    pub capacitance: f64,
    /// The heaviest load of ordinary use, the light capacitive one, and an input's own capacitance.
    pub heaviest_ohms: f64,
    pub light_farads: f64,
    pub input_farads: f64,
}

impl Scales {
    /// [`UP`], for a model that may follow a range of supplies.
    pub fn up(&self) -> f64 {
        UP.min(0.95 * self.lowest)
    }

    /// From the resting level to a rail.
    pub fn room(&self, side: usize) -> f64 {
        [self.rest, self.span - self.rest][side]
    }

    pub fn output_span(&self) -> f64 {
        self.swing[0] + self.swing[1]
    }

    pub fn largest_ohms(&self) -> f64 {
        RESISTOR_RANGE * self.heaviest_ohms
    }

    /// Whether it amplifies at a sample of a record, with its output well within its swing and the input range.
    pub fn is_linear(&self, ports: &Ports, record: &Record, k: usize) -> bool {
        let [below, above] = [0, 1].map(|side| 0.8 * self.swing[side].min(self.common_mode[side]));
        (record.volts[0][k] - record.volts[1][k]).abs() < 0.2 * self.linear_input
            && (-below..above).contains(&record.volts[ports.inputs.len()][k])
    }

    /// As much of a training run as can be learnt from.
    pub fn vetted(&self, ports: &Ports, case: &Application, mut readings: Readings) -> Result<Readings> {
        let Some(replay) = case.replay.as_ref().filter(|_| !readings.traces.is_empty()) else {
            return Ok(readings);
        };
        let [plus, minus, out] = ["plus", "minus", "out"].map(|port| ports.volts(&readings, port));
        let (plus, minus, out) = (plus?.y, minus?.y, out?.y);
        // Every closed loop starts in balance, unless the simulator found another of the circuit's operating points.
        let is_closed = !replay.is_sweep && replay.feedback.iter().any(|path| path.2 > 0.0);
        if is_closed && (plus[0] - minus[0]).abs() > self.overdrive {
            let name = &case.check.bench.name;
            return Err(Error::new(format!("the circuit starts latched up on the bench \"{name}\""))
                .hint("check its bias and its start-up"));
        }
        // Past its input range a circuit may do anything, so a sweep is kept only as far as it goes on as before.
        if replay.purpose == Purpose::CommonMode {
            let curve = Trace { x: plus.iter().map(|level| level - self.rest).collect(), y: out };
            let is_off = |&k: &usize| {
                let at_the_edge = curve.at(curve.x[k].clamp(-self.common_mode[0], self.common_mode[1]));
                (curve.y[k] - at_the_edge).abs() > CLIFF * self.output_span()
            };
            let (middle, count) = (curve.x.partition_point(|&level| level < 0.0), curve.x.len());
            let kept =
                (0..middle).rfind(is_off).map_or(0, |k| k + 1)..(middle..count).find(is_off).unwrap_or(count);
            for trace in readings.traces.values_mut() {
                *trace = Trace { x: trace.x[kept.clone()].to_vec(), y: trace.y[kept.clone()].to_vec() };
            }
        }
        Ok(readings)
    }
}
