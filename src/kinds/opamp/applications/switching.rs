//! Circuits in which the part is no amplifier: open loop, in positive feedback, or not yet powered.

use super::rig::Rig;
use crate::bench::{Draw, Measure, Stimulus};
use crate::common::units::{engineering, literal as n};
use crate::kinds::multiport::board::{Application, Purpose};
use crate::kinds::opamp::part::Opamp;

/// How far in time a jump may be off before it counts as a peak error, as a share of the period.
const SLACK: f64 = 0.003;
/// And the moment at which a part wakes, as a share of the time that its supply takes to rise.
const ONSET_SLACK: f64 = 0.03;

fn swept(mut rig: Rig, name: &str, what: String, period: f64) -> Application {
    rig.measure = Measure::Switching(SLACK * period);
    rig.finish(name, &format!("{what} at {}", engineering(1.0 / period, "Hz")), 1.3 * period, 1800.0)
}

pub fn comparator(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    rig.ground = part.level(draw.between(0.25, 0.75));
    let room = (part.levels.1 - rig.ground).min(rig.ground - part.levels.0);
    let (amplitude, period) = (room * draw.between(0.3, 0.8), rig.slow_period(draw));
    let [driven, held] = if draw.chance(0.5) { ["plus", "minus"] } else { ["minus", "plus"] };
    rig.sine(driven, [-0.25 * amplitude, amplitude], period);
    rig.ground_at(held);
    Some(swept(rig, "comparator", format!("a {} sine", engineering(amplitude, "V")), period))
}

/// Positive feedback whose thresholds are at most `reach` from signal ground. Returns the one at a high output.
fn hysteresis(rig: &mut Rig, reach: f64) -> f64 {
    let (low, high) = rig.part.swing;
    let share = (reach / (high - rig.ground).max(rig.ground - low)).min(0.5);
    rig.parts(&[
        ('r', "out", "plus", 2.0 * rig.ohms),
        ('r', "plus", "ground", 2.0 * rig.ohms * share / (1.0 - share)),
    ]);
    share * (high - rig.ground)
}

pub fn schmitt_trigger(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (amplitude, period) = (rig.room * draw.between(0.5, 1.0), rig.slow_period(draw));
    let threshold = hysteresis(&mut rig, amplitude * draw.between(0.15, 0.6));
    // It starts at the sine's trough, where it has one state.
    rig.board.sine(["minus", "ground"], [0.0, amplitude], period, -90.0);
    let what =
        format!("a threshold of {} and a {} sine", engineering(threshold, "V"), engineering(amplitude, "V"));
    Some(swept(rig, "Schmitt trigger", what, period))
}

pub fn oscillator(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (reach, period) = (rig.room * draw.between(0.4, 0.9), 0.5 * rig.slow_period(draw));
    let threshold = hysteresis(&mut rig, reach);
    let (up, down) = (part.swing.1 - rig.ground, rig.ground - part.swing.0);
    let share = threshold / up;
    let time_constants =
        ((up + share * down) / (up - share * up)).ln() + ((down + share * up) / (down - share * down)).ln();
    rig.parts(&[
        ('r', "out", "minus", rig.ohms),
        ('c', "minus", "ground", period / (time_constants * rig.ohms)),
    ]);
    let [minus, plus] = [-0.3 * reach, threshold].map(|volts| n(part.absolute(rig.ground + volts)));
    rig.board.card(&format!(".ic v(@minus)={minus} v(@plus)={plus}"));
    rig.measure = Measure::Oscillation;
    let what = format!(
        "a threshold of {}, at about {}",
        engineering(threshold, "V"),
        engineering(1.0 / period, "Hz")
    );
    Some(rig.finish("relaxation oscillator", &what, 3.6 * period, 2500.0))
}

/// An amplifier whose supplies, biases, signal ground and signal all rise from zero together.
pub fn power_up(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    powering(Rig::new(part, draw), draw)
}

/// Only a load shows how much current a part has while it wakes.
pub fn loaded_power_up(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    rig.load.conductance = 1.0 / (part.heaviest_ohms() * draw.ratio(1.0, 3.0));
    powering(rig, draw)
}

fn powering(mut rig: Rig, draw: &mut Draw) -> Option<Application> {
    let part = rig.part;
    let (rise, gain) = (rig.slow_period(draw), draw.ratio(1.0, 3.0) + part.least_gain() - 1.0);
    let (amplitude, period, stop) =
        (rig.room * draw.between(0.4, 0.8) / gain, rise * draw.ratio(0.7, 1.5), 4.0 * rise);
    let mut power = Stimulus::at(0.0);
    power.hold(0.15 * rise).ramp(1.0, rise);
    let times = (0..=240).map(|k| stop * f64::from(k) / 240.0);
    rig.drive(
        "in",
        &Stimulus(
            times.map(|time| (time, amplitude * (std::f64::consts::TAU * time / period).sin())).collect(),
        ),
    );
    rig.invert(gain);
    rig.measure = Measure::Waking {
        from: power.0.crossing(part.passive_above, 0.0).unwrap_or(0.0),
        slack: ONSET_SLACK * rise,
    };
    // Once the supply is up, there is nothing more to learn of the start-up.
    (rig.board.replay.purpose, rig.board.replay.until) = (Purpose::PowerUp, Some(power.0.end()));
    rig.board.power_up(power);
    let what = format!("an inverting amplifier whose supply rises in {}", engineering(rise, "s"));
    Some(rig.finish("power-up", &what, stop, 800.0))
}

/// No operating point is looked for. How a circuit's bias comes up is its own affair, so only the later half counts.
pub fn cold_start(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (gain, period) = (part.least_gain() * draw.ratio(1.5, 4.0), rig.slow_period(draw));
    rig.close(gain);
    rig.sine("plus", [0.0, 0.7 * rig.room / gain], period);
    rig.measure = Measure::Waking { from: period, slack: 0.0 };
    rig.board.is_cold = true;
    Some(rig.finish("cold start", "an amplifier that starts with every node at zero", 2.0 * period, 500.0))
}
