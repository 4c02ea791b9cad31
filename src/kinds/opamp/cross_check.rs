//! Whether an op amp's ngspice text means what its equations do.

use super::step::Step;
use super::{MINUS, OUT, PLUS, Part};
use crate::bench::{Lab, Role};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::equations::{Connection, Repetition, integrate, lower};
use crate::model::{Model, Score};
use crate::pipeline::verify::compare::waveform_score;

/// Two integrators on the same steps agree far better than this, in per cent rms.
const AGREEMENT: f64 = 0.5;

pub fn doubt(model: &Model, part: &Part, lab: &impl Lab) -> Result<Option<String>> {
    Ok(match disagreement(model, part, lab)? {
        Some(rms) if rms <= AGREEMENT => None,
        Some(rms) => Some(format!("ngspice's run of the model differs from its equations by {rms} % rms")),
        None => Some("ngspice's run of the model could not be checked against its equations".to_owned()),
    })
}

/// Only the ngspice text is checked against the circuit. Its errors hold for the other dialects
/// if it means what the equations do, which a step through the built-in integrator shows.
/// None if either could not be run.
fn disagreement(model: &Model, part: &Part, lab: &impl Lab) -> Result<Option<f64>> {
    let Ok(readings) = lab.run("verifying", &[Step::new(part).bench])?.remove(0) else { return Ok(None) };
    let (plus, minus, out) = (readings.trace(PLUS)?, readings.trace(MINUS)?, readings.trace(OUT)?);
    let fixture = part.fixture();
    let output = model.pins.iter().position(|pin| pin.role == Role::Out).unwrap_or_default();
    let connect = |role: Role| match role {
        Role::InPlus => Connection::Driven { volts: plus.clone(), follows: None },
        Role::InMinus => {
            let volts = minus
                .points()
                .zip(&out.y)
                .map(|((time, minus), out)| (time, minus - fixture.feedback * out))
                .collect();
            Connection::Driven { volts, follows: Some((output, fixture.feedback)) }
        }
        Role::Volts(volts) => Connection::Driven { volts: Trace::steady(volts), follows: None },
        Role::Amperes(amperes) => {
            Connection::Loaded { siemens: 0.0, farads: 0.0, amperes: Trace::steady(amperes) }
        }
        _ => Connection::Loaded { siemens: 1e-12, farads: fixture.capacitance, amperes: Trace::steady(0.0) },
    };
    let connections: Vec<_> = model.pins.iter().map(|pin| connect(pin.role)).collect();
    Ok(
        match integrate(&lower(model, Repetition::Either), &connections, &out.x)
            .map(|pins| waveform_score(&pins[output], out))
        {
            Ok(Score::Waveform { rms, .. }) => Some(rms),
            _ => None,
        },
    )
}
