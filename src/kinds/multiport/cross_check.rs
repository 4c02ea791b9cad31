//! Whether a model's ngspice text means what its equations do.
//!
//! Only that text is checked against the circuit. Its errors hold for the other dialects if a transient of it agrees with
//! the built-in integrator.

use super::board::{Application, Replay, voltage};
use super::ports::Ports;
use crate::bench::{Lab, Readings, Role};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::equations::{Connection, Repetition, integrate, lower};
use crate::model::{Model, Score};
use crate::pipeline::verify::compare::waveform_score;

/// Two integrators on the same steps agree far better than this, in per cent rms.
const AGREEMENT: f64 = 0.5;

/// `case` has no load but its capacitors, and feeds back no more than one output to each input.
pub fn doubt(model: &Model, ports: &Ports, case: &Application, lab: &impl Lab) -> Result<Option<String>> {
    let run = lab.run("verifying", std::slice::from_ref(&case.check.bench))?.remove(0).ok();
    let found =
        run.zip(case.replay.as_ref()).and_then(|(run, replay)| disagreement(model, ports, replay, &run));
    Ok(match found {
        Some(rms) if rms <= AGREEMENT => None,
        Some(rms) => Some(format!("ngspice's run of the model differs from its equations by {rms} % rms")),
        None => Some("ngspice's run of the model could not be checked against its equations".to_owned()),
    })
}

fn disagreement(model: &Model, ports: &Ports, replay: &Replay, run: &Readings) -> Option<f64> {
    let loaded =
        |siemens, farads, amperes| Connection::Loaded { siemens, farads, amperes: Trace::steady(amperes) };
    let held = |role| match role {
        Role::Volts(volts) => Connection::Driven { volts: Trace::steady(volts), follows: None },
        Role::Amperes(amperes) => loaded(0.0, 0.0, amperes),
        _ => loaded(1e-12, 0.0, 0.0),
    };
    let mut connections: Vec<_> = model.pins.iter().map(|pin| held(pin.role)).collect();
    for (place, port) in ports.inputs.iter().enumerate() {
        let (mut volts, mut follows) = (run.trace(&voltage(port.name)).ok()?.clone(), None);
        for &(_, output, gain) in replay.feedback.iter().filter(|path| path.0 == place) {
            let fed = run.trace(&voltage(ports.outputs[output].name)).ok()?;
            volts.y.iter_mut().zip(&fed.y).for_each(|(own, fed)| *own -= gain * fed);
            follows = Some((ports.outputs[output].pin, gain));
        }
        connections[port.pin] = Connection::Driven { volts, follows };
    }
    for (port, &farads) in ports.outputs.iter().zip(&replay.farads) {
        connections[port.pin] = loaded(1e-12, farads, 0.0);
    }
    let wanted = run.trace(&voltage(ports.outputs[0].name)).ok()?;
    let found = integrate(&lower(model, Repetition::Either), &connections, &wanted.x).ok()?;
    match waveform_score(&found[ports.outputs[0].pin], wanted) {
        Score::Waveform { rms, .. } => Some(rms),
        _ => None,
    }
}
