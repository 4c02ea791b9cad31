//! A DC sweep as a very slow transient, for a circuit whose sweep does not converge.
//!
//! Where Newton's method fails at a point of a sweep, ngspice starts that point from nothing. In a transient it takes a
//! shorter step from the last solution, which gets a vendor's macromodel past the corners of its clamps.

use crate::bench::Readings;
use crate::common::trace::Trace;
use crate::common::units::literal;

/// How long the ramp takes, and how long its source then stays still.
const SECONDS: (f64, f64) = (100.0, 10.0);
/// A signal that moves by more than this share of its swing once the source is still was lagging behind it.
const LAG: f64 = 0.01;
/// Less than these volts or amperes is the simulator's own noise.
const NOISE: f64 = 1e-9;

pub struct Ramp {
    pub cards: String,
    /// The values that the sweep would have given its source.
    levels: Vec<f64>,
}

impl Ramp {
    /// None unless `cards` sweep one source.
    pub fn of(cards: &str) -> Option<Self> {
        let sweep = cards.lines().find(|line| line.starts_with(".dc "))?;
        let [_, source, from, to, step] = sweep.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let [from, to, step]: [f64; 3] = [from.parse().ok()?, to.parse().ok()?, step.parse().ok()?];
        let steps = Some(((to - from) / step) as u32).filter(|&steps| steps > 0)?;
        let levels: Vec<f64> = (0..=steps).map(|k| from + f64::from(k) * step).collect();
        let card = cards.lines().find(|line| line.split(' ').next() == Some(source))?;
        let head = card.split(' ').take(3).collect::<Vec<_>>().join(" ");
        let [first, last, step, end, stop] =
            [from, levels[steps as usize], SECONDS.0 / f64::from(steps), SECONDS.0, SECONDS.0 + SECONDS.1]
                .map(literal);
        let changed = |line: &str| match line {
            _ if line == card => format!("{head} pwl(0 {first} {end} {last})\n"),
            _ if line == sweep => format!(".tran {step} {stop} 0 {step}\n.options method=gear\n"),
            _ => format!("{line}\n"),
        };
        Some(Self { cards: cards.lines().map(changed).collect(), levels })
    }

    /// The transient's `readings` at the sweep's own points. None if the circuit was too slow to follow the ramp.
    pub fn as_sweep(&self, mut readings: Readings) -> Option<Readings> {
        let step = SECONDS.0 / (self.levels.len() - 1) as f64;
        for trace in readings.traces.values_mut() {
            let drift = trace.at(trace.end()) - trace.at(SECONDS.0);
            (drift.abs() <= LAG * trace.swing() + NOISE).then_some(())?;
            let y = (0..self.levels.len()).map(|k| trace.at(k as f64 * step)).collect();
            *trace = Trace { x: self.levels.clone(), y };
        }
        Some(readings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_gives_the_sweeps_points_unless_the_circuit_lags() {
        let ramp = Ramp::of("vin a 0 dc 0\nr1 a 0 1\n.dc vin 2 -2.01 -1\n").unwrap();
        assert_eq!(
            ramp.cards,
            "vin a 0 pwl(0 2 100 -2)\nr1 a 0 1\n.tran 25 110 0 25\n.options method=gear\n"
        );
        let run = |last: f64| {
            let trace = Trace { x: vec![0.0, 100.0, 110.0], y: vec![4.0, -4.0, last] };
            ramp.as_sweep(Readings { traces: [("v(b)".to_owned(), trace)].into(), ..Readings::default() })
        };
        let found = run(-4.0).unwrap().traces.remove("v(b)").unwrap();
        assert_eq!((found.x, found.y), (vec![2.0, 1.0, 0.0, -1.0, -2.0], vec![4.0, 2.0, 0.0, -2.0, -4.0]));
        assert!(run(-4.5).is_none());
        assert!(
            Ramp::of("vin a 0 0\n.tran 1 2\n").is_none()
                && Ramp::of("v1 a 0 0\n.dc v1 0 1 1 v2 0 1 1\n").is_none()
        );
    }
}
