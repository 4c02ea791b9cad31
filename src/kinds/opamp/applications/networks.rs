//! Circuits with capacitors or diodes in the loop.

use std::f64::consts::TAU;

use super::rig::Rig;
use crate::bench::{Draw, Stimulus};
use crate::common::units::{engineering, literal as n};
use crate::kinds::multiport::board::{Application, voltage};
use crate::kinds::opamp::part::Opamp;

/// The rig, an amplitude, and a period at which the network's capacitors are larger than the part's own.
fn timed<'a>(part: &'a Opamp, draw: &mut Draw) -> Option<(Rig<'a>, f64, f64)> {
    let mut rig = Rig::at_unity(part, draw)?;
    rig.load.feedback = 0.5;
    let amplitude = rig.room * draw.between(0.3, 0.9);
    let period = rig.period(amplitude, 2.0, draw).max(40.0 * rig.ohms * part.input_farads);
    Some((rig, amplitude, period))
}

fn described(rig: &Rig, amplitude: f64, period: f64) -> String {
    let [ohms, volts, hertz] = [(rig.ohms, "ohm"), (amplitude, "V"), (1.0 / period, "Hz")]
        .map(|(value, unit)| engineering(value, unit));
    format!("made of {ohms} for {hertz}, with a signal of {volts}")
}

pub fn integrator(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let (mut rig, amplitude, period) = timed(part, draw)?;
    let (ohms, leak) = (rig.ohms, draw.ratio(1.0, 3.0));
    rig.steps("in", (-amplitude / leak, amplitude), period / draw.ratio(30.0, 300.0), period);
    rig.parts(&[
        ('r', "in", "minus", ohms),
        ('r', "minus", "out", leak * ohms),
        ('c', "minus", "out", period / (2.5 * ohms)),
    ]);
    rig.ground_at("plus");
    let what = described(&rig, amplitude, period);
    Some(rig.finish("integrator", &what, period, 600.0))
}

/// Sallen and Key's, with equal resistors.
pub fn low_pass(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let (mut rig, amplitude, period) = timed(part, draw)?;
    let (ohms, quality) = (rig.ohms, draw.ratio(0.6, 2.0));
    let farads = period / (TAU * ohms);
    rig.close(1.0);
    rig.steps("in", (-0.5 * amplitude, 0.5 * amplitude), period / 50.0, 5.0 * period);
    rig.parts(&[('r', "in", "a", ohms), ('r', "a", "plus", ohms)]);
    rig.parts(&[
        ('c', "a", "out", 2.0 * quality * farads),
        ('c', "plus", "ground", farads / (2.0 * quality)),
    ]);
    let what = described(&rig, amplitude, period);
    Some(rig.finish("low-pass filter", &what, 5.0 * period, 700.0))
}

/// With multiple feedback, and a gain of 1 at its centre.
pub fn band_pass(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let (mut rig, amplitude, period) = timed(part, draw)?;
    let (ohms, quality) = (rig.ohms, draw.ratio(0.9, 2.0));
    let period = period * 2.0 * quality;
    rig.sine("in", [0.0, amplitude], period * draw.ratio(0.8, 1.25));
    let (shunt, farads) =
        (2.0 * ohms / (2.0 * quality * quality - 1.0), quality * period / (2.0 * TAU * ohms));
    rig.parts(&[
        ('r', "in", "a", 2.0 * ohms),
        ('r', "a", "ground", shunt),
        ('r', "minus", "out", 4.0 * ohms),
    ]);
    rig.parts(&[('c', "a", "out", farads), ('c', "a", "minus", farads)]);
    rig.ground_at("plus");
    let what = described(&rig, amplitude, period);
    Some(rig.finish("band-pass filter", &what, 3.0 * period, 700.0))
}

/// A photodiode's capacitance on the summing node, and the capacitor that makes up for it.
pub fn transimpedance(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let mut rig = Rig::at_unity(part, draw)?;
    let (ohms, tau) = (rig.ohms * draw.ratio(1.0, 4.0), rig.time_constant(1.0));
    let (diode, size) =
        (tau / ohms * draw.ratio(2.0, 100.0), rig.room * draw.between(0.3, 1.0) * draw.sign());
    let lag = ((diode + part.input_farads) * ohms * tau).sqrt() * draw.ratio(0.8, 4.0);
    let length = 25.0 * lag + 3.0 * rig.settling(size, 1.0);
    let mut light = Stimulus::at(0.0);
    light.hold(0.05 * length).ramp(size / ohms, length / 150.0).hold(0.45 * length).ramp(0.0, length / 150.0);
    rig.load.feedback = 0.3;
    rig.board
        .card(&format!("i@in @minus @ground {}", Stimulus::at(0.0).plus(part.ports.sign, &light).source()));
    rig.parts(&[
        ('c', "minus", "ground", diode),
        ('r', "minus", "out", ohms),
        ('c', "minus", "out", lag / ohms),
    ]);
    rig.ground_at("plus");
    let what = format!(
        "steps of {} across {}, with {} at the input",
        engineering(size, "V"),
        engineering(ohms, "ohm"),
        engineering(diode, "F")
    );
    Some(rig.finish("transimpedance amplifier", &what, length, 700.0))
}

/// Half wave: the loop is open while the output crosses from one diode to the other.
pub fn rectifier(part: &Opamp, draw: &mut Draw) -> Option<Application> {
    let (mut rig, amplitude, period) = timed(part, draw)?;
    let (amplitude, period) = (0.7 * amplitude, period + 20.0 * rig.settling(1.2, 1.0));
    let [pass, catch] = if draw.chance(0.5) {
        ["@out @rectified", "@minus @out"]
    } else {
        ["@rectified @out", "@out @minus"]
    };
    rig.sine("in", [0.0, amplitude], period);
    let [saturation, farads] =
        [amplitude / rig.ohms * draw.ratio(1e-5, 1e-3), (period / rig.ohms * 1e-3).min(3e-12)].map(n);
    rig.board.card(&format!(".model mm_diode d is={saturation} n=1.5 rs=2 cjo={farads}"));
    rig.board.card(&format!("d@pass {pass} mm_diode\nd@catch {catch} mm_diode"));
    rig.parts(&[('r', "in", "minus", rig.ohms), ('r', "minus", "rectified", rig.ohms)]);
    rig.ground_at("plus");
    // The op amp's own output also crosses both diodes' drops, and so has the larger swing.
    rig.board.replay.importance = (1.0 + 1.2 / amplitude).min(3.0);
    (rig.board.probe, rig.load.feedback) = (voltage("rectified"), 0.2);
    let what = described(&rig, amplitude, period);
    Some(rig.finish("rectifier", &what, 1.6 * period, 800.0))
}
