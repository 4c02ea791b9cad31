//! The runs that a driver's model is fitted to.

use super::rig::{Driver, IN, OUT};
use crate::bench::{Bench, Harness, Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Trace, crossings};
use crate::common::units::literal;
use crate::methods::port::{Input, Port, Records, Switching};

/// Currents are fitted, and under the trapezoidal rule those of capacitors ring.
const CAREFUL: &str = ".options method=gear reltol=1e-4\n";
const LEVELS: usize = 40;
/// The multilevel source goes beyond each rail by this share of the swing.
const BEYOND: f64 = 0.5;
/// The input's edges in the run that shows their effect, as multiples of the usual one, and how
/// far the input goes from its threshold to its level.
pub(super) const INPUT_EDGES: [(f64, f64); 6] =
    [(1.0, 1.0), (0.3, 1.0), (2.5, 1.0), (5.0, 1.0), (10.0, 1.0), (2.0, 0.65)];
/// The time constants of two exponential edges, in the same unit.
const RC_EDGES: [f64; 2] = [1.5, 3.0];
/// The widths of the runt pulses in each of two loads, as shares of the time that the output takes to settle.
const RUNTS: [[f64; 3]; 2] = [[0.22, 0.38, 0.62], [0.3, 0.45, 0.75]];
/// The strength is measured up to this share of the supply.
const MOST_SUPPLY: f64 = 1.2;

impl Driver {
    /// The standard loads of IBIS, and lighter ones: ohms in units of the port's own, and the
    /// share of the swing that they lead to.
    fn loads(&self) -> Vec<(f64, f64)> {
        match self.drives {
            [true, true] => vec![(1.0, 0.0), (1.0, 1.0), (1.0, 0.5), (4.0, 0.0), (4.0, 1.0), (20.0, 0.5)],
            _ => {
                let far = self.termination();
                vec![(1.0, far), (2.5, far), (6.0, far), (20.0, far), (2.0, 0.5), (150.0, far)]
            }
        }
    }

    fn run(&self, name: &str, input: &Stimulus, load: &str, length: f64) -> Bench {
        self.bench(name, input, 0.0, &format!("{load}{CAREFUL}{}", self.transient(length)))
    }

    fn state_bench(&self, high: bool) -> Bench {
        let (fast, slow) =
            (self.transition[0].min(self.transition[1]), self.transition[0].max(self.transition[1]));
        let source =
            Stimulus::multilevel((-BEYOND * self.top, (1.0 + BEYOND) * self.top), LEVELS, |chance| {
                let edge = 0.5 * fast * (4.0 * slow / fast).powf(chance);
                (edge, 2.5 * edge.max(fast))
            });
        let input = Stimulus::at(self.input.level(high));
        self.run("one state", &input, &self.resistor(self.ohms, &source), source.0.end())
    }

    /// A strong source reaches as far as a line's reflections do, and a weak one finds the levels at light loads.
    fn curve_benches(&self, high: bool) -> [Bench; 3] {
        [0.25, 8.0, 1000.0].map(|share| {
            let sweep = self.sweep("vmm_far", (-0.75 * self.top, 2.0 * self.top), 500.0);
            let rest = format!("{}.options reltol=1e-5\n{sweep}", self.tied(share * self.ohms, 0.0));
            self.bench("output sweep", &Stimulus::at(self.input.level(high)), 0.0, &rest)
        })
    }

    /// The current out of the port against its voltage from ground, in one state.
    pub fn static_curve(&self, high: bool, lab: &impl Lab) -> Result<Option<Trace>> {
        let [strong, ..] = self.curve_benches(high);
        let Ok(readings) = lab.run("measuring figures", &[strong])?.remove(0) else { return Ok(None) };
        Ok(Some(Trace { x: readings.trace(OUT)?.y.clone(), y: readings.trace("i(vmm_out)")?.y.clone() }))
    }

    fn switching_bench(&self, (share, far): (f64, f64)) -> Bench {
        let bit = self.hold() / 2.0;
        let input = self.pulses(self.edge, [self.hold(), self.hold(), bit, 0.75 * bit, 0.75 * bit, bit]);
        let mut load = self.tied(share * self.ohms, far);
        if share > 10.0 && self.drives == [true; 2] {
            load += &format!(
                "cmm_load mm_load 0 {}\n",
                literal(0.5 * self.transition[0].min(self.transition[1]) / self.ohms)
            );
        }
        self.run("switching", &input, &load, input.0.end())
    }

    /// Short pulses each way.
    fn runt_bench(&self, widths: [f64; 3], share: f64) -> Bench {
        let rest = 0.7 * self.hold();
        let runts =
            |side: usize| widths.into_iter().flat_map(move |width| [width * self.settling[side], rest]);
        let holds = runts(1).chain([rest]).chain(runts(0));
        let input = self.pulses(self.edge.min(0.2 * self.settling[0].min(self.settling[1])), holds);
        let farads = 0.5 * self.transition[0].min(self.transition[1]) / self.ohms;
        let share = if self.drives == [true; 2] { share } else { share.min(3.0) };
        let load = format!(
            "{}cmm_load mm_load 0 {}\n",
            self.tied(share * self.ohms, self.termination()),
            literal(farads)
        );
        self.run("runts", &input, &load, input.0.end())
    }

    /// How a state's current falls with the supply, beside its `curve` at the same distance from its rail.
    fn strength(&self, high: bool, curve: &Trace, lab: &impl Lab) -> Result<Option<Trace>> {
        if self.supply_pin().is_none() || !self.drives[usize::from(high)] {
            return Ok(None);
        }
        let (harness, rise) = (&self.harness, 3000.0 * self.hold());
        let mut power = Stimulus::at(0.0);
        power.ramp(MOST_SUPPLY, rise);
        let input = Stimulus(power.0.map(|share| share * (harness.bottom + self.input.level(high))));
        let cards = self.powered(&power, &input, high, 2.0 * self.ohms) + CAREFUL;
        let Ok(readings) =
            lab.run("training", &[Bench::transient("supply ramp", &cards, rise / 240.0, rise)])?.remove(0)
        else {
            return Ok(None);
        };
        let (volts, amperes) = (readings.trace(OUT)?, readings.trace("i(vmm_out)")?);
        let least = 1e-3 * amperes.y[amperes.y.len() - 1].abs();
        let point = |step: u32| {
            let share = f64::from(step) / 100.0;
            let (time, rail) = (rise * share / MOST_SUPPLY, if high { harness.top } else { harness.bottom });
            let usual = curve.at(volts.at(time) + (1.0 - share) * rail - harness.bottom);
            let sign = if high { 1.0 } else { -1.0 };
            (share * harness.span(), (sign * amperes.at(time)).max(0.0) / (sign * usual).max(least))
        };
        Ok(Some((0..=(100.0 * MOST_SUPPLY) as u32).map(point).collect()))
    }

    fn slow_input_bench(&self) -> Bench {
        let mut input = Stimulus::at(self.input.level(false));
        input.hold(0.1 * self.hold());
        for (count, (slowness, reach)) in INPUT_EDGES.into_iter().enumerate() {
            // After the fast edges come those of another such port, which end slowly.
            for (lag, high) in
                RC_EDGES.into_iter().filter(|_| count == 3).flat_map(|lag| [(lag, true), (lag, false)])
            {
                let (level, lag) = (self.input.level(high), lag * self.edge);
                for _ in 0..10 {
                    input.ramp(level + (input.level() - level) * (-0.4f64).exp(), 0.4 * lag);
                }
                input.ramp(level, lag).hold(self.hold());
            }
            for high in [true, false] {
                let level = self.input.level(high);
                let threshold = self.input.thresholds[usize::from(level > self.input.threshold())];
                input.ramp(threshold + reach * (level - threshold), slowness * self.edge).hold(self.hold());
            }
        }
        self.run("slow inputs", &input, &self.tied(self.ohms, self.termination()), input.0.end())
    }

    fn port(&self, readings: &Readings) -> Result<Port> {
        let Trace { x: time, y: volts } = self.over_rail(readings, OUT)?;
        Ok(Port { time, volts, amperes: readings.trace("i(vmm_out)")?.y.clone() })
    }

    pub fn switching(&self, readings: &Readings) -> Result<Switching> {
        let supply =
            self.supply_pin().map(|pin| readings.trace(&Harness::source_current(pin))).transpose()?;
        Ok(Switching {
            input: self.over_rail(readings, IN)?,
            port: self.port(readings)?,
            supply: supply.map(|trace| trace.map(|amperes| -amperes).y),
        })
    }

    /// The charge that the third rise and fall of the slow inputs take, beyond the DC current.
    fn input_capacitance(&self, readings: &Readings) -> Result<f64> {
        let (volts, current) = (self.over_rail(readings, IN)?, readings.trace("i(vmm_in)")?);
        let steady = |volts: f64| self.input.curve.as_ref().map_or(0.0, |curve| curve.at(volts));
        let charging: Trace = current
            .points()
            .zip(&volts.y)
            .map(|((time, out), &volts)| (time, -out - steady(volts)))
            .collect();
        let (low, high) = self.input.levels;
        let half = 0.51 * INPUT_EDGES[2].0 * self.edge;
        let edges = crossings(&volts, (low + high) / 2.0, 0.0).into_iter().skip(4).take(2);
        let charges = edges.map(|(time, rises)| {
            charging.between(time - half, time + half).area() * if rises { 1.0 } else { -1.0 }
        });
        Ok((charges.sum::<f64>() / (2.0 * (high - low))).max(0.0))
    }

    pub fn record(&self, lab: &impl Lab) -> Result<Records> {
        let mut benches = vec![self.slow_input_bench(), self.state_bench(false), self.state_bench(true)];
        benches.extend([false, true].into_iter().flat_map(|high| self.curve_benches(high)));
        benches.extend(self.loads().into_iter().map(|load| self.switching_bench(load)));
        let loads = benches.len();
        benches.extend([self.runt_bench(RUNTS[0], 20.0), self.runt_bench(RUNTS[1], 3.0)]);
        let mut results = lab.run("training", &benches)?;
        // The runts, and loads beyond the first two, can be done without.
        let runts = results
            .split_off(loads)
            .iter()
            .flatten()
            .map(|run| self.switching(run))
            .collect::<Result<_>>()?;
        let spare = results.split_off(11).into_iter().filter(Result::is_ok);
        let runs = results.into_iter().chain(spare).collect::<Result<Vec<_>>>()?;
        let curve = |sweeps: &[Readings]| -> Result<Trace> {
            let ports = sweeps.iter().map(|run| self.port(run)).collect::<Result<Vec<_>>>()?;
            let mut points: Vec<_> =
                ports.into_iter().flat_map(|port| port.volts.into_iter().zip(port.amperes)).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            points.dedup_by(|next, kept| next.0 - kept.0 < 1e-5 * self.top);
            Ok(points.into_iter().collect())
        };
        let quiescent = |sweep: &Readings| -> Result<f64> {
            let (run, least) =
                (self.switching(sweep)?, |a: &(f64, f64), b: &(f64, f64)| a.0.abs().total_cmp(&b.0.abs()));
            Ok(run
                .port
                .amperes
                .into_iter()
                .zip(run.supply.unwrap_or_default())
                .min_by(least)
                .map_or(0.0, |unloaded| unloaded.1))
        };
        let curves = [curve(&runs[3..6])?, curve(&runs[6..9])?];
        Ok(Records {
            runts,
            strengths: [self.strength(false, &curves[0], lab)?, self.strength(true, &curves[1], lab)?],
            quiescent: [quiescent(&runs[5])?, quiescent(&runs[8])?],
            input: Input { farads: self.input_capacitance(&runs[0])?, ..self.input.clone() },
            slow_inputs: Some(self.switching(&runs[0])?),
            states: [self.port(&runs[1])?, self.port(&runs[2])?],
            curves: Some(curves),
            switchings: runs[9..].iter().map(|run| self.switching(run)).collect::<Result<_>>()?,
        })
    }
}
