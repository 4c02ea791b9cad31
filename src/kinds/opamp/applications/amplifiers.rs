//! Followers and amplifiers with resistive feedback.

use super::rig::Rig;
use crate::bench::{Draw, Measure, Stimulus};
use crate::common::units::{engineering, round_to};
use crate::kinds::multiport::amplifier::RESISTOR_RANGE;
use crate::kinds::multiport::board::Application;
use crate::kinds::opamp::fixture::Bias;
use crate::kinds::opamp::part::Opamp;

fn volts(value: f64) -> String {
    engineering(value, "V")
}

/// Steps between two levels at the output, at the least gain that the part takes.
fn stepped(mut rig: Rig, name: &str, (low, high): (f64, f64), edge: f64, source_ohms: f64) -> Application {
    let gain = rig.part.least_gain();
    let length = 3.0 * rig.settling(high - low, gain) + 40.0 * rig.time_constant(gain) + 2.0 * edge;
    rig.close(gain);
    rig.steps("in", (low / gain, high / gain), edge, length);
    rig.board.part(if source_ohms > 0.0 { 'r' } else { 'v' }, ["in", "plus"], source_ohms);
    let source =
        if source_ohms > 0.0 { format!(" from {}", engineering(source_ohms, "ohm")) } else { String::new() };
    let what =
        format!("steps from {} to {} with {} edges{source}", volts(low), volts(high), engineering(edge, "s"));
    let points = (4.0 * length / rig.time_constant(gain)).clamp(400.0, 1500.0);
    rig.finish(name, &what, length, points)
}

pub fn follower(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let rig = Rig::new(part, draw);
    let size = rig.room * draw.between(0.3, 1.0) * draw.sign();
    let edge = (part.slew_time(size) / 30.0).max(0.5 * part.time_constant) * draw.ratio(1.0, 15.0);
    let source_ohms = if draw.chance(0.3) { rig.ohms } else { 0.0 };
    Some(stepped(rig, "follower", (-size, size), edge, source_ohms))
}

pub fn unloaded(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    (rig.load.conductance, rig.load.capacitance) = (0.0, part.loading.least);
    let (from, size) = (rig.room * draw.between(-0.6, 0.6), rig.room * draw.ratio(0.03, 0.4) * draw.sign());
    Some(stepped(
        rig,
        "unloaded follower",
        (from, from + size),
        part.time_constant * draw.ratio(0.7, 3.0),
        0.0,
    ))
}

pub fn small_step(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let rig = Rig::new(part, draw);
    let (from, size) = (rig.room * draw.between(-0.7, 0.7), part.small_step() * draw.ratio(0.5, 3.0));
    Some(stepped(rig, "small step", (from, from + size), part.time_constant, 0.0))
}

/// A small step at a given operating point and load.
pub fn ringing(part: &Opamp, bias: Bias, capacitance: f64) -> Application {
    let Bias { output: level, amperes, .. } = bias;
    let mut rig = Rig::new(part, &mut Draw::new(0, "ringing"));
    (rig.ground, rig.load.conductance, rig.load.capacitance) = (level, 0.0, capacitance);
    rig.board.draw(0, Stimulus::at(amperes));
    let mut found = stepped(rig, "least phase margin", (0.0, part.small_step()), part.time_constant, 0.0);
    found.check.description += &format!(", giving {}", engineering(amperes, "A"));
    found.check.covers.clear();
    found.check.measure = Measure::Change;
    found
}

pub fn load_step(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let (mut rig, gain) = (Rig::new(part, draw), part.least_gain());
    let (amplitude, amperes) =
        (rig.room * draw.between(0.2, 0.6), part.working_current() * draw.ratio(0.03, 0.4) * draw.sign());
    let (period, edge) = (
        rig.settling(2.0 * amplitude, gain) * draw.ratio(8.0, 25.0),
        rig.time_constant(gain) * draw.ratio(1.0, 8.0),
    );
    rig.close(gain);
    rig.sine("plus", [0.0, amplitude / gain], period);
    let mut current = Stimulus::at(0.0);
    for level in [amperes, 0.0, -0.5 * amperes, 0.0] {
        current.hold(0.19 * period).ramp(level, edge);
    }
    rig.board.draw(0, current);
    let what = format!("load steps of {} on a {} sine", engineering(amperes, "A"), volts(amplitude));
    Some(rig.finish("load step", &what, period, 900.0))
}

/// The output's amplitude if it could follow: within its limits, or far past them.
fn wanted_amplitude(rig: &Rig, draw: &mut Draw) -> f64 {
    let (low, high) = rig.part.swing;
    match draw.chance(0.5) {
        true => (high - rig.ground).min(rig.ground - low) * draw.between(0.2, 0.85),
        false => (high - low) * draw.between(0.6, 1.7),
    }
}

fn amplified(rig: Rig, name: &str, gain: f64, amplitude: f64, period: f64) -> Application {
    let what = format!(
        "gain of {} with {}, a {} sine at {}",
        round_to(gain, 3),
        engineering(rig.ohms, "ohm"),
        volts(amplitude),
        engineering(1.0 / period, "Hz")
    );
    rig.finish(name, &what, 1.6 * period, 800.0)
}

pub fn inverting(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (gain, wanted) = (draw.ratio(1.0, 25.0) + part.least_gain() - 1.0, wanted_amplitude(&rig, draw));
    // Under overdrive the inverting input leaves signal ground, but it stays between the rails.
    let to_rail = part.span / 2.0 - rig.ground.abs();
    let amplitude = wanted.min(rig.room + (1.0 + gain) * to_rail) / gain;
    let period = rig.period(wanted.min(part.swing_span()), gain + 1.0, draw) + 4.0 * part.recovery;
    rig.invert(gain);
    rig.sine("in", [0.0, amplitude], period);
    Some(amplified(rig, "inverting amplifier", -gain, amplitude, period))
}

/// At a low gain, so that the inverting input leaves its range and may pass the rails.
pub fn overdriven(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let gain = draw.ratio(1.0, 3.0) + part.least_gain() - 1.0;
    let farthest = part.span * draw.between(0.25, 0.7);
    let amplitude = (part.swing_span() / 2.0 + (1.0 + gain) * farthest) / gain;
    let period = rig.period(part.swing_span(), gain + 1.0, draw) + 4.0 * part.recovery;
    rig.invert(gain);
    rig.sine("in", [0.0, amplitude], period);
    rig.measure = Measure::Switching(0.003 * period);
    Some(amplified(rig, "overdriven inverter", -gain, amplitude, period))
}

/// With resistors as large as its bias current allows, whatever they do to the phase margin.
pub fn high_impedance(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (gain, wanted) = (draw.ratio(2.0, 20.0) + part.least_gain() - 1.0, rig.room * draw.between(0.4, 1.0));
    let ohms = round_to(part.heaviest_ohms() * RESISTOR_RANGE * draw.ratio(0.3, 2.0), 3);
    let ringing = (ohms * part.input_farads * rig.time_constant(gain + 1.0)).sqrt();
    let period = rig.period(wanted, gain + 1.0, draw) + 60.0 * ringing;
    (rig.ohms, rig.load.feedback) = (gain * ohms, 1.0 / (1.0 + gain));
    rig.parts(&[('r', "out", "minus", gain * ohms), ('r', "in", "minus", ohms)]);
    rig.ground_at("plus");
    rig.sine("in", [0.0, wanted / gain], period);
    Some(amplified(rig, "high-impedance inverter", -gain, wanted / gain, period))
}

pub fn non_inverting(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (gain, wanted) = (draw.ratio(1.5, 40.0) + part.least_gain() - 1.0, wanted_amplitude(&rig, draw));
    let amplitude = (wanted / gain).min(rig.room);
    let period = rig.period(wanted.min(part.swing_span()), gain, draw) + 4.0 * part.recovery;
    rig.close(gain);
    rig.sine("plus", [0.0, amplitude], period);
    Some(amplified(rig, "non-inverting amplifier", gain, amplitude, period))
}

/// Its inputs ride on a common-mode sine.
pub fn difference(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::new(part, draw);
    let (gain, size) = (draw.ratio(1.0, 8.0) + part.least_gain() - 1.0, rig.room * draw.between(0.3, 0.8));
    let (period, ohms) = (rig.period(size, gain + 1.0, draw), rig.feedback_ohms(gain + 1.0));
    rig.sine("common", [0.0, 0.6 * rig.room], 1.7 * period);
    rig.board.sine(["in", "common"], [0.0, size / gain], period, 0.0);
    rig.parts(&[
        ('r', "common", "minus", ohms / gain),
        ('r', "minus", "out", ohms),
        ('r', "in", "plus", ohms / gain),
        ('r', "plus", "ground", ohms),
    ]);
    Some(amplified(rig, "difference amplifier", gain, size / gain, period))
}

/// A buffer that drives an inverting amplifier.
pub fn two_stages(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::at_unity(part, draw)?;
    rig.board.another(&[("plus", "source"), ("minus", "in"), ("out", "in")])?;
    let gain = draw.ratio(1.0, 4.0);
    let amplitude = rig.room * draw.between(0.4, 0.9) / gain;
    let period = rig.period(gain * amplitude, gain + 1.0, draw);
    rig.invert(gain);
    rig.board.part('c', ["in", "0"], part.loading.light);
    rig.sine("source", [0.0, amplitude], period);
    Some(amplified(rig, "two stages", -gain, amplitude, period))
}
