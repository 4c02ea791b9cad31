//! Measures the junctions of each distinct instance, however its card sizes them.

use super::bench::{Reading, Rig, Trial};
use crate::common::error::Result;
use crate::methods::device::{Diode, Junction};
use crate::solve::least_squares::NormalEquations;
use crate::solve::real::Dual;

/// The shares of the largest reverse voltage at which a capacitance is taken.
const REVERSE: [f64; 4] = [0.0, 0.2, 0.5, 0.85];
/// The forward voltages that give the saturation current, the emission, and where the current goes straight on.
const FORWARD: [f64; 3] = [0.55, 0.45, 1.1];
/// The gate is this far below the lower end, so that the channel is off.
const OFF: f64 = 1.0;

fn into_bulk(values: [f64; 3]) -> f64 {
    values.iter().sum()
}

/// Both ends are at one voltage, and `side` is 1 for the drain and 2 for the source.
fn reverse(card: &str, side: usize, volts: f64) -> Trial<'_> {
    Trial { card, bias: [-OFF, volts, volts], moved: side }
}

fn forward(card: &str, side: usize, volts: f64) -> Trial<'_> {
    let mut bias = [-OFF - volts, 0.0, 0.0];
    bias[side] = -volts;
    Trial { card, bias, moved: side }
}

/// From the currents at the [`FORWARD`] voltages.
fn diode(amperes: [f64; 3]) -> Diode {
    let emission = (FORWARD[0] - FORWARD[1]) / (amperes[0] / amperes[1]).ln();
    let emission = if emission.is_finite() { emission.clamp(0.015, 0.1) } else { 0.026 };
    let (top, wanted) = (FORWARD[2] / emission, (amperes[2] / amperes[0]).ln() + FORWARD[0] / emission);
    let straight_from = (0..20).fold(wanted, |knee, _| wanted - (1.0 + (top - knee).max(0.0)).ln());
    Diode { emission, straight_from: straight_from.min(top).max(FORWARD[0] / emission) }
}

fn junction(readings: &[Reading], diode: &Diode, span: f64) -> Junction {
    let mut equations = NormalEquations::new(2);
    for (share, reading) in REVERSE.iter().zip(readings) {
        let unit = Junction { graded: 1.0, ..Junction::default() }.of::<Dual>();
        equations.add(
            1e15,
            &[1.0, unit.charge(Dual::along([share * span], 0)[0]).slope],
            into_bulk(reading.farads),
        );
    }
    let farads = equations.gram().solve_non_negative(|_| true);
    let saturation = -into_bulk(readings[REVERSE.len()].amperes) / (FORWARD[0] / diode.emission).exp_m1();
    Junction { fixed: farads[0], graded: farads[1], saturation: saturation.max(0.0) }
}

/// What the junctions of these `cards` share, and each card's drain and source. `span` is the largest reverse voltage.
pub fn measure(rig: &Rig, cards: &[&str], span: f64) -> Result<Option<(Diode, Vec<[Junction; 2]>)>> {
    let mut trials = FORWARD.map(|volts| forward(cards[0], 1, volts)).to_vec();
    for (card, side) in cards.iter().flat_map(|card| [(card, 1), (card, 2)]) {
        trials.extend(REVERSE.map(|share| reverse(card, side, share * span)));
        trials.push(forward(card, side, FORWARD[0]));
    }
    Ok(rig.read(&trials)?.map(|readings| {
        let diode = diode([0, 1, 2].map(|at| -into_bulk(readings[at].amperes)));
        let sides = |own: &[Reading]| [0, own.len() / 2].map(|at| junction(&own[at..], &diode, span));
        (diode, readings[FORWARD.len()..].chunks(2 * (REVERSE.len() + 1)).map(sides).collect())
    }))
}
