//! An op amp's checks and datasheet figures, for circuit and model side by side.

use super::compare::{self, waveform_score};
use super::{Tools, Verification};
use crate::block::opamp::{MINUS, OUT, PLUS, Part, checks, figures, step_bench};
use crate::block::{Lab, Role};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::equations::{Connection, Repetition, integrate, lower};
use crate::model::{Model, Score};

/// Two integrators on the same steps agree far better than this, in per cent rms.
const AGREEMENT: f64 = 0.5;

pub fn verify_opamp(model: &Model, part: &Part, circuit: &impl Lab, tools: &Tools) -> Result<Verification> {
    let lab = tools.model_lab(model)?;
    let outcomes = compare::run(&checks(part), circuit, &lab)?;

    if let Some(rms) = disagreement(model, part, &lab)?.filter(|&rms| rms > AGREEMENT) {
        tools.progress.warn(&format!(
            "ngspice's run of the model differs from its equations by {rms} % rms, so the other dialects may not share the errors stated"
        ));
    }
    Ok(tools.verification(outcomes).with_figures(figures(part, circuit)?, figures(part, &lab)?))
}

/// The method of a faulty op amp's model, where that no longer amplifies. Saved files are known by it, so it never changes.
pub const STUCK: &str = "the DC curves of its pins";

/// On the benches of the `healthy` part, and in per cent of that part's swing, since a stuck output has none.
pub fn verify_stuck(
    model: &Model,
    healthy: &Part,
    circuit: &impl Lab,
    tools: &Tools,
) -> Result<Verification> {
    let mut part = healthy.clone();
    part.harness.name.clone_from(&model.name);
    let checks: Vec<_> = checks(&part).into_iter().filter(|check| check.axis_unit != "Hz").collect();
    let mut outcomes = compare::run(&checks, circuit, &tools.model_lab(model)?)?;
    for (outcome, _) in outcomes.iter_mut().zip(&checks).filter(|pair| !pair.1.is_supply) {
        if let compare::Curves::Waveforms([reference, found]) = &outcome.curves {
            outcome.result.score = compare::score_over(reference, found, part.swing.1 - part.swing.0);
        }
    }
    Ok(tools.verification(outcomes))
}

/// Only the ngspice text is checked against the circuit. Its errors hold for the other dialects
/// if it means what the equations do, which a step through the built-in integrator shows.
fn disagreement(model: &Model, part: &Part, lab: &impl Lab) -> Result<Option<f64>> {
    let Ok(readings) = lab.run("verifying", &[step_bench(part)])?.remove(0) else { return Ok(None) };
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
