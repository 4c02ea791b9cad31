//! Runs equations without a simulator: nodal analysis, the trapezoidal rule and Newton's method.
//!
//! It shares no code with the fitter or the templates, so it is an independent check of both.

use nalgebra::{DMatrix, DVector};

use super::{Equations, Law, Probe, Sum, Term, Terminal};
use crate::common::error::{Error, Result};
use crate::common::trace::Trace;
use crate::common::units::engineering;
use crate::solve::real::Dual;

const NEWTON_ITERATIONS: usize = 30;
/// A step that does not converge is halved, up to this many times.
const MOST_HALVINGS: u32 = 24;
/// A step is also halved, up to this many times, while that moves a state by more than this.
const FINEST: u32 = 14;
const TOLERANCE: f64 = 1e-4;
/// The operating point is approached in time, by steps that grow between these, in seconds.
const SETTLING: (f64, f64) = (1e-15, 1e9);
/// The conductance behind a voltage source, in siemens.
const STIFF_SOURCE: f64 = 1e6;
const MOST_SETTLING_STEPS: usize = 5000;

/// What the outside does to a pin.
#[derive(Debug, Clone)]
pub enum Connection {
    /// Forces it to `volts`, plus a share of another pin's voltage.
    Driven { volts: Trace, follows: Option<(usize, f64)> },
    /// A load to ground, and a current fed into the pin.
    Loaded { siemens: f64, farads: f64, amperes: Trace },
}

/// `mass * dx/dt = force(x, t)`, where `x` is the pin voltages and then the signals.
struct System<'a> {
    equations: &'a Equations,
    connections: &'a [Connection],
    mass: DMatrix<f64>,
    /// The time of the operating point.
    start: f64,
}

#[derive(Clone)]
struct Solution {
    x: DVector<f64>,
    /// `mass * dx/dt`.
    force: DVector<f64>,
}

/// The voltage of each pin at each of `times`, from the operating point at the first.
pub fn integrate(equations: &Equations, connections: &[Connection], times: &[f64]) -> Result<Vec<Trace>> {
    let system = System::new(equations, connections, times.first().copied().unwrap_or_default());
    let stuck = |time: f64| {
        Error::new(format!("the model's equations have no solution at {}", engineering(time, "s")))
            .hint("check that the inputs are within the model's valid range")
    };
    let mut pins = vec![Trace { x: times.to_vec(), y: Vec::with_capacity(times.len()) }; connections.len()];
    let Some(&start) = times.first() else { return Ok(pins) };
    let mut now = system.operating_point(start).ok_or_else(|| stuck(start))?;
    for (k, &time) in times.iter().enumerate() {
        let before = times[k.saturating_sub(1)];
        if time > before {
            now = system.advance(&now, before, time, 0).ok_or_else(|| stuck(time))?;
        }
        pins.iter_mut().zip(&now.x).for_each(|(pin, &volts)| pin.y.push(volts));
    }
    Ok(pins)
}

impl<'a> System<'a> {
    fn new(equations: &'a Equations, connections: &'a [Connection], start: f64) -> Self {
        let pins = connections.len();
        let mut mass = DMatrix::zeros(pins + equations.signals.len(), pins + equations.signals.len());
        for branch in &equations.branches {
            let (coulombs, of) = match branch.law {
                Law::Farads(farads) => (farads, (branch.from, branch.to)),
                Law::Charge(coulombs, signal) => (coulombs, (Some(pins + signal), None)),
                _ => continue,
            };
            for (row, row_sign) in ends(branch.from, branch.to) {
                ends(of.0, of.1).for_each(|(column, sign)| mass[(row, column)] += row_sign * sign * coulombs);
            }
        }
        for (pin, connection) in connections.iter().enumerate() {
            match connection {
                Connection::Driven { .. } => mass.row_mut(pin).fill(0.0),
                Connection::Loaded { farads, .. } => mass[(pin, pin)] += farads,
            }
        }
        for (index, signal) in equations.signals.iter().enumerate() {
            mass[(pins + index, pins + index)] = signal.time_constant.unwrap_or(0.0);
        }
        Self { equations, connections, mass, start }
    }

    /// The force and its Jacobian.
    fn force(&self, x: &DVector<f64>, time: f64) -> (DVector<f64>, DMatrix<f64>) {
        let pins = self.connections.len();
        let (mut force, mut jacobian) = (DVector::zeros(x.len()), DMatrix::zeros(x.len(), x.len()));
        let columns = |probe: Probe| match probe {
            Probe::Signal(index) => ends(Some(pins + index), None),
            Probe::Across(plus, minus) => ends(Some(plus), minus),
            Probe::Source(_) | Probe::Input(_) | Probe::Parameter(_) => ends(None, None),
        };
        let read = |probe: Probe| match probe {
            Probe::Source(index) => self.equations.sources[index].at(time),
            Probe::Input(index) | Probe::Parameter(index) => {
                self.equations.inputs[index].given.usual(time - self.start)
            }
            _ => columns(probe).map(|(column, sign)| sign * x[column]).sum::<f64>(),
        };
        let mut add = |row: usize, sign: f64, sum: &Sum| {
            force[row] += sign * sum.constant;
            for term in &sum.terms {
                let mut slope = |probe, slope: f64| {
                    columns(probe).for_each(|(column, way)| jacobian[(row, column)] += sign * way * slope)
                };
                force[row] += sign
                    * match *term {
                        Term::Linear(gain, probe) => {
                            slope(probe, gain);
                            gain * read(probe)
                        }
                        Term::Table(ref table, probe) => {
                            slope(probe, table.slope(table.segment(read(probe))));
                            table.at(read(probe))
                        }
                        Term::Product(gain, a, b) => {
                            slope(a, gain * read(b));
                            slope(b, gain * read(a));
                            gain * read(a) * read(b)
                        }
                        Term::Formula(gain, ref formula) => {
                            for moved in formula
                                .inputs()
                                .into_iter()
                                .copied()
                                .collect::<std::collections::BTreeSet<_>>()
                            {
                                let input = |&probe: &Probe| Dual {
                                    value: read(probe),
                                    slope: f64::from(probe == moved),
                                };
                                slope(moved, gain * formula.at(&input).slope);
                            }
                            gain * formula.at(&|&probe| read(probe))
                        }
                        Term::Gaussian(gain, ref axes) => {
                            let value =
                                gain * (-axes.iter().map(|&axis| read(axis).powi(2)).sum::<f64>()).exp();
                            axes.iter().for_each(|&axis| slope(axis, -2.0 * read(axis) * value));
                            value
                        }
                    };
            }
        };
        let linear = |constant, terms: &[(f64, Probe)]| Sum {
            constant,
            terms: terms.iter().map(|term| Term::Linear(term.0, term.1)).collect(),
        };
        for (index, signal) in self.equations.signals.iter().enumerate() {
            add(pins + index, 1.0, &signal.sum);
            if signal.time_constant.is_none() {
                add(pins + index, 1.0, &linear(0.0, &[(-1.0, Probe::Signal(index))]));
            }
        }
        for branch in &self.equations.branches {
            for (pin, sign) in ends(branch.from, branch.to)
                .filter(|end| matches!(self.connections[end.0], Connection::Loaded { .. }))
            {
                let own = Probe::Across(pin, if sign > 0.0 { branch.to } else { branch.from });
                match branch.law {
                    Law::Current(ref sum) => add(pin, -sign, sum),
                    Law::Ohms(ohms) => add(pin, -1.0, &linear(0.0, &[(1.0 / ohms, own)])),
                    Law::Generator { is_current: true, gain, of, level } => {
                        add(pin, sign, &linear(level, &[(gain, of)]))
                    }
                    Law::Generator { gain, of, level, .. } => {
                        add(pin, sign * STIFF_SOURCE, &linear(level, &[(gain, of), (-sign, own)]))
                    }
                    Law::Farads(_) | Law::Charge(..) => {}
                }
            }
        }
        for (pin, connection) in self.connections.iter().enumerate() {
            let own = Probe::Across(pin, None);
            match *connection {
                Connection::Driven { ref volts, follows } => {
                    let (leader, share) = follows.unwrap_or((pin, 0.0));
                    add(
                        pin,
                        1.0,
                        &linear(volts.at(time), &[(-1.0, own), (share, Probe::Across(leader, None))]),
                    );
                }
                Connection::Loaded { siemens, ref amperes, .. } => {
                    add(pin, 1.0, &linear(amperes.at(time), &[(-siemens, own)]))
                }
            }
        }
        (force, jacobian)
    }

    /// Solve `mass * rate * (x - last.x) - carried = force(x)`.
    fn solve(&self, last: &Solution, time: f64, rate: f64, carried: &DVector<f64>) -> Option<Solution> {
        let mut x = last.x.clone();
        for _ in 0..NEWTON_ITERATIONS {
            let (force, jacobian) = self.force(&x, time);
            let inertia = &self.mass * (&x - &last.x) * rate - carried;
            let step = (&self.mass * rate - jacobian).lu().solve(&(force - inertia))?;
            x += &step;
            if step.iter().zip(&x).all(|(step, x)| step.abs() <= 1e-8 * (1.0 + x.abs())) {
                return Some(Solution { force: &self.mass * (&x - &last.x) * rate - carried, x });
            }
        }
        None
    }

    fn operating_point(&self, time: f64) -> Option<Solution> {
        let zero = DVector::zeros(self.mass.nrows());
        let mut now = Solution { x: zero.clone(), force: zero.clone() };
        let mut step = SETTLING.0;
        for _ in 0..MOST_SETTLING_STEPS {
            match self.solve(&now, time, 1.0 / step, &zero) {
                Some(next) if step > SETTLING.1 => return Some(Solution { force: zero, ..next }),
                Some(next) => (now, step) = (next, 2.0 * step),
                None => step /= 8.0,
            }
        }
        None
    }

    /// One step if two halves agree with it, or else each half in the same way.
    fn advance(&self, last: &Solution, from: f64, to: f64, halvings: u32) -> Option<Solution> {
        let (middle, step) = ((from + to) / 2.0, |last: &Solution, from: f64, to: f64| {
            self.solve(last, to, 2.0 / (to - from), &last.force)
        });
        let halves = step(last, from, middle).and_then(|half| step(&half, middle, to));
        let is_near = |(whole, halves): (&Solution, &Solution)| {
            let is_close = |k: usize| {
                self.mass[(k, k)] == 0.0
                    || (whole.x[k] - halves.x[k]).abs() <= TOLERANCE * (1.0 + halves.x[k].abs())
            };
            halvings >= FINEST || (0..whole.x.len()).all(is_close)
        };
        if step(last, from, to).as_ref().zip(halves.as_ref()).is_some_and(is_near) {
            return halves;
        }
        let half = (halvings < MOST_HALVINGS).then(|| self.advance(last, from, middle, halvings + 1))??;
        self.advance(&half, middle, to, halvings + 1)
    }
}

/// The terminals that are not ground, with +1 for the first and -1 for the second.
fn ends(from: Terminal, to: Terminal) -> impl Iterator<Item = (usize, f64)> {
    from.map(|pin| (pin, 1.0)).into_iter().chain(to.map(|pin| (pin, -1.0)))
}
