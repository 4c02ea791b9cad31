//! Looks for the level, current and load at which a model is least stable beside its circuit.

use super::applications::ringing;
use super::fixture::{Bias, inverted};
use super::part::{Loop, Opamp};
use crate::bench::Lab;
use crate::common::error::Result;
use crate::kinds::multiport::board::Application;
use crate::kinds::multiport::loop_gain::SmallSignal;

/// Shares of the usable levels, and of the working current.
const LEVELS: [f64; 4] = [0.05, 0.35, 0.65, 0.95];
const CURRENTS: [f64; 3] = [0.0, 0.4, -0.4];
/// With less phase margin than this, in degrees, the circuit hardly counts as stable.
const BARELY_STABLE: f64 = 12.0;
/// A model that keeps this share of the circuit's margin is not suspected.
const KEPT: f64 = 0.6;
const LEAST_GAIN: f64 = 20.0;
/// How much the responses at a weak spot count beside those at the centre.
const IMPORTANCE: f64 = 0.7;

/// The loop at each of a grid of operating points, where that could be run.
pub fn measure(part: &Opamp, lab: &impl Lab) -> Result<Vec<Option<Loop>>> {
    let bias = |level: f64, share: f64| Bias {
        amperes: share * part.working_current(),
        ..Bias::at(part.level(level))
    };
    let grid: Vec<Bias> = LEVELS.iter().flat_map(|&level| CURRENTS.map(|share| bias(level, share))).collect();
    let cases: Vec<_> = grid.iter().flat_map(|bias| bias.later_responses(&part.ports, IMPORTANCE)).collect();
    let runs = lab
        .run("measuring responses", &cases.iter().map(|case| case.check.bench.clone()).collect::<Vec<_>>())?;
    let at = |(k, bias): (usize, Bias)| {
        let lessons = [2 * k, 2 * k + 1].map(|at| Some((cases[at].clone(), runs[at].clone().ok()?)));
        let lessons: Vec<_> = lessons.into_iter().collect::<Option<_>>()?;
        let [gain, impedance] = [0, 1].map(|at| inverted(&part.ports, &lessons[at].1).ok());
        Some(Loop { bias, small_signal: SmallSignal { gain: gain?, output_impedance: impedance? }, lessons })
    };
    Ok(grid.into_iter().enumerate().map(at).collect())
}

fn margin(part: &Opamp, at: &Loop, load: f64) -> Option<f64> {
    Some(at.small_signal.crossover(part.loading.feedback, load)?.margin)
}

/// The loads at which the circuit is stable at every point.
pub fn stable_loads(part: &Opamp) -> Vec<f64> {
    let is_stable = |&load: &f64| {
        part.loops.iter().flatten().filter_map(|at| margin(part, at, load)).all(|own| own > BARELY_STABLE)
    };
    [part.loading.least, part.loading.middling(), part.loading.heavy].into_iter().filter(is_stable).collect()
}

/// A small step where `model` keeps least of the circuit's phase margin, if it loses much anywhere. A run that rings shows
/// no way to a better fit, so the responses there stand in for it.
pub fn weak_spot(part: &Opamp, model: &impl Lab) -> Result<Option<Application>> {
    let mut spots = Vec::new();
    for (own, other) in
        part.loops.iter().zip(measure(part, model)?).filter_map(|(own, other)| own.as_ref().zip(other))
    {
        // At a current limit there is no loop, and the valid range tells of those.
        let has_gain = [own, &other].iter().all(|at| at.small_signal.gain.y[0].re >= LEAST_GAIN);
        for load in part.loading.ladder().filter(|_| has_gain) {
            let wanted = margin(part, own, load).filter(|&degrees| degrees > BARELY_STABLE);
            // Beyond a right angle more margin changes nothing that can be seen.
            spots.extend(
                wanted
                    .zip(margin(part, &other, load))
                    .map(|(wanted, found)| (found / wanted.min(90.0), own, load)),
            );
        }
    }
    let least = spots.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).filter(|spot| spot.0 < KEPT);
    Ok(least
        .map(|(_, at, load)| Application { stand_ins: at.lessons.clone(), ..ringing(part, at.bias, load) }))
}
