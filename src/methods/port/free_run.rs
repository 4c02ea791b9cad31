//! The switching port, simulated into a record's load, with the derivatives of its voltage with
//! respect to the values of its profiles.

use super::curves::Stages;
use super::data::admittance;
use super::profile::Knots;
use super::submodels::Submodels;
use super::timer::Timer;
use super::{Port, Scales, Switching, curves};
use crate::common::units::round_to;
use crate::solve::flushed;
use crate::solve::gear::gear;
use crate::solve::least_squares::NormalEquations;

/// The profiles, in the order of their values: the two states' weights come first.
pub const FEED: usize = 2;
pub const MILLER: usize = 3;
pub const PROFILES: usize = 4;
/// The filter that stands for `d/dt` in the Miller term, as a share of the fastest edge.
const MILLER_FILTER: f64 = 0.15;
/// The error is sampled this often in an edge, and whenever the voltage has moved by one such share.
const SAMPLES_AN_EDGE: f64 = 60.0;

/// A record, with what is known at each of its samples.
pub struct Run<'a> {
    pub port: &'a Port,
    pub supply: Option<&'a [f64]>,
    /// The gate and the phase.
    pub timer: Vec<(f64, f64)>,
    pub delays: Vec<f64>,
    /// The step up to it as a share of its edge's time, so that a fast edge counts as a slow one does.
    pub shares: Vec<f64>,
    /// The load's siemens and farads. They say what its current would be at another voltage.
    pub load: (f64, f64),
}

impl<'a> Run<'a> {
    /// `spans` are the times that a falling and a rising edge take.
    pub fn new(record: &'a Switching, timer: &Timer, spans: [f64; 2]) -> Self {
        let (port, (states, delays)) = (&record.port, timer.run(record));
        let share = |(k, &(gate, phase)): (usize, &(f64, f64))| {
            let is_resting = (gate - phase).abs() < 1e-4;
            let edge = spans[usize::from(gate > 0.5)];
            (port.time[k] - port.time[k.saturating_sub(1)])
                / if is_resting { spans[0].max(spans[1]) } else { edge }
        };
        let (siemens, farads) = admittance(port);
        Self {
            port,
            supply: record.supply.as_deref(),
            shares: states.iter().enumerate().map(share).collect(),
            timer: states,
            delays,
            load: (siemens.max(1e-12), farads.max(0.0)),
        }
    }
}

/// The parts of the port that the weights are fitted around.
pub struct Switched<'a> {
    pub knots: Knots,
    pub submodels: &'a Submodels,
    pub stages: &'a Stages,
    pub scales: &'a Scales,
    /// The submodels' filters, and then the Miller term's.
    pub filters: Vec<f64>,
}

/// A quantity at the last two samples.
type Past<T> = [T; 2];

/// The currents at one trial voltage.
#[derive(Default)]
struct Balance {
    /// What each profile multiplies.
    parts: [f64; PROFILES],
    /// The current out of the port, apart from its capacitor's, and how fast that falls with the voltage.
    amperes: f64,
    siemens: f64,
    /// How fast it falls with each filter's state, and those states.
    gains: [f64; 3],
    states: [f64; 3],
}

impl<'a> Switched<'a> {
    pub fn new(runs: &[Run], submodels: &'a Submodels, stages: &'a Stages, scales: &'a Scales) -> Self {
        let filters = [&submodels.filters[..], &[round_to(MILLER_FILTER * scales.transition, 2)]].concat();
        let timed: Vec<_> = runs.iter().map(|run| (run.port, &run.timer[..])).collect();
        Self { knots: Knots::place(&timed), submodels, stages, scales, filters }
    }

    /// The amperes, or siemens, that a profile's value of 1 stands for.
    pub fn unit(&self, profile: usize) -> f64 {
        match profile {
            FEED => self.scales.siemens * self.scales.swing(),
            MILLER => self.scales.siemens / MILLER_FILTER,
            _ => 1.0,
        }
    }

    fn balance(&self, volts: f64, states: [f64; 3], profiles: &[f64; PROFILES]) -> Balance {
        let mut found = Balance { states, ..Balance::default() };
        for (state, weight) in profiles[..2].iter().enumerate() {
            let (pull, clamp) =
                (curves::at(&self.stages.pulls[state], volts), curves::at(&self.stages.clamps[state], volts));
            found.parts[state] = pull.0;
            found.amperes += clamp.0;
            found.siemens += weight * pull.1 + clamp.1;
        }
        for term in &self.submodels.terms {
            let (filter, gain) = (
                self.filters.iter().position(|&filter| filter == term.filter).unwrap_or(0),
                term.gain(volts),
            );
            found.parts[term.state] -= gain * states[filter];
            found.gains[filter] += profiles[term.state] * gain;
        }
        let last = self.filters.len() - 1;
        (found.parts[FEED], found.parts[MILLER]) = (self.unit(FEED), -self.unit(MILLER) * states[last]);
        found.gains[last] += profiles[MILLER] * self.unit(MILLER);
        found.amperes += found.parts.iter().zip(profiles).map(|(part, value)| part * value).sum::<f64>();
        found
    }

    /// The mean square error of an edge, as a share of the swing. `values` are those of every
    /// profile; `normal` gathers the derivatives for the profiles in `fitted`.
    pub fn error(
        &self,
        run: &Run,
        values: &[f64],
        fitted: &[usize],
        mut normal: Option<&mut NormalEquations>,
    ) -> f64 {
        let (port, size, swing) = (run.port, self.knots.unknowns(), self.scales.swing());
        let width = if normal.is_some() { size * fitted.len() } else { 0 };
        let farads = self.submodels.farads + run.load.1;
        let (mut volts, mut states): (Past<f64>, Past<[f64; 3]>) = ([port.volts[0]; 2], Default::default());
        let mut measured: Past<f64> = volts;
        // Derivatives of the voltage, and of each filter's state.
        let mut slopes: Vec<Past<Vec<f64>>> =
            vec![[vec![0.0; width], vec![0.0; width]]; 1 + self.filters.len()];
        let (mut carried, mut row) = (vec![0.0; width], vec![0.0; width]);
        let (mut times, mut error, mut waiting, mut sampled) = (vec![port.time[0]], 0.0, 0.0, port.volts[0]);
        for k in 1..port.time.len() {
            if port.time[k] <= times[times.len() - 1] {
                continue;
            }
            times.push(port.time[k]);
            let [a0, a1, a2] = gear(&times[times.len().saturating_sub(3)..]).0;
            let profiles: [f64; PROFILES] =
                std::array::from_fn(|profile| self.knots.value(&values[profile * size..], run.timer[k]));
            let history = a1 * volts[0] + a2 * volts[1];
            // A filter's state is `passed * (dv/dt - its own history)`.
            let passed: [f64; 3] =
                std::array::from_fn(|j| self.filters.get(j).map_or(0.0, |filter| 1.0 / (a0 + 1.0 / filter)));
            let source = port.amperes[k]
                - run.load.0 * port.volts[k]
                - run.load.1 * (a0 * port.volts[k] + a1 * measured[0] + a2 * measured[1]);
            let excess = |v: f64| {
                let filtered = std::array::from_fn(|j| {
                    passed[j] * (a0 * v + history - a1 * states[0][j] - a2 * states[1][j])
                });
                let found = self.balance(v, filtered, &profiles);
                let dynamic: f64 = found.gains.iter().zip(passed).map(|(gain, passed)| gain * passed).sum();
                let stiffness = (found.siemens + run.load.0 + a0 * (farads + dynamic)).max(0.1 * run.load.0);
                (
                    found.amperes - source - run.load.0 * v - farads * (a0 * v + history),
                    stiffness,
                    (found, dynamic),
                )
            };
            let (v, stiffness, (found, dynamic)) = falling_root(excess, volts[0], swing);

            if let Some(normal) = &mut normal {
                let (own, filters) = slopes.split_first_mut().expect("the voltage has its derivatives");
                for (column, entry) in row.iter_mut().enumerate() {
                    carried[column] = a1 * own[0][column] + a2 * own[1][column];
                    *entry = -(farads + dynamic) * carried[column];
                }
                for (j, [last, older]) in filters.iter().enumerate() {
                    let gain = found.gains[j] * passed[j];
                    row.iter_mut()
                        .zip(last.iter().zip(older))
                        .for_each(|(entry, (last, older))| *entry += gain * (a1 * last + a2 * older));
                }
                for (place, &profile) in fitted.iter().enumerate() {
                    self.knots.shares(run.timer[k]).for_each(|(column, share)| {
                        row[place * size + column] += share * found.parts[profile]
                    });
                }
                row.iter_mut().for_each(|entry| *entry = flushed(*entry / stiffness));
                for (j, past) in filters.iter_mut().enumerate() {
                    past.swap(0, 1);
                    let [newest, last] = past;
                    for column in 0..width {
                        newest[column] = flushed(
                            passed[j]
                                * (a0 * row[column] + carried[column]
                                    - a1 * last[column]
                                    - a2 * newest[column]),
                        );
                    }
                }
                own.swap(0, 1);
                own[0].copy_from_slice(&row);
                if waiting + run.shares[k] > 1.0 / SAMPLES_AN_EDGE
                    || (port.volts[k] - sampled).abs() > 2.0 * swing / SAMPLES_AN_EDGE
                {
                    normal.add((waiting + run.shares[k]).sqrt() / swing, &row, v - port.volts[k]);
                    (waiting, sampled) = (-run.shares[k], port.volts[k]);
                }
                waiting += run.shares[k];
            }
            error += run.shares[k] * ((v - port.volts[k]) / swing).powi(2);
            (volts, states, measured) =
                ([v, volts[0]], [found.states, states[0]], [port.volts[k], measured[0]]);
        }
        error
    }
}

/// Where a falling function is zero: Newton's method, kept within what it has bracketed.
/// `function` gives its value, how fast it falls, and anything else that is wanted at the root.
fn falling_root<T>(function: impl Fn(f64) -> (f64, f64, T), start: f64, scale: f64) -> (f64, f64, T) {
    let (mut x, mut low, mut high) = (start, f64::NEG_INFINITY, f64::INFINITY);
    for count in 0.. {
        let (value, fall, rest) = function(x);
        *(if value > 0.0 { &mut low } else { &mut high }) = x;
        let step = (value / fall).clamp(-scale, scale);
        if step.abs() < 1e-7 * scale || count == 60 {
            return (x, fall, rest);
        }
        x = if low < x + step && x + step < high { x + step } else { (low + high) / 2.0 };
    }
    unreachable!("the loop ends by its count")
}
