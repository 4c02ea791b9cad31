//! Runs any saved model on recorded inputs, with no simulator.

use crate::bench::{Harness, Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds};
use crate::equations::{Connection, Given, Repetition, integrate, lower};
use crate::methods::state_space::{Record, START, Start, start_from};
use crate::model::{Body, Model, Proof, Range};

/// Holds a current output at its bias, and shows the current as a small voltage.
const AMMETER_SIEMENS: f64 = 1.0;

/// An input is far outside its range if it passes an end by this share of the range. A black box's range is only what its
/// records happened to reach, so it gets the larger share.
const FAR: f64 = 0.25;
const FAR_FOR_A_BLACK_BOX: f64 = 0.75;

/// What surrounds the model.
#[derive(Debug, Clone, Default)]
pub struct Surroundings {
    /// From the output to ground.
    pub ohms: Option<f64>,
    pub farads: Option<f64>,
    /// The input, by its place among the inputs, that is wired to the output.
    pub fed_back: Option<usize>,
    /// A black box takes its first states from this many rows of the recorded output.
    pub start_rows: usize,
    /// Or else, if it has an integrator, from its parameter of this name.
    pub start: f64,
}

fn is_input(role: Role) -> bool {
    role.is_signal()
        && !role.is_output()
        && !matches!(role, Role::Minus | Role::Enable(_) | Role::CommonMode(_))
}

/// The names of the pins that a record must drive, in order.
pub fn input_pins(model: &Model) -> Vec<&str> {
    model.pins.iter().filter(|pin| is_input(pin.role)).map(|pin| pin.name.as_str()).collect()
}

/// The pin whose voltage or current is the result.
pub fn output_pin(model: &Model) -> usize {
    model.pins.iter().position(|pin| pin.role.is_output() && pin.role != Role::OutMinus).unwrap_or_default()
}

/// How many outputs a run gives. Only a black box or a transfer function has more than that one.
pub fn output_count(model: &Model) -> usize {
    match &model.body {
        Body::System(system) => system.outputs.len(),
        Body::Linear(linear) => linear.form.outputs(),
        _ => 1,
    }
}

/// The range of an input pin: the one that the model states for it, or else all between the supply rails.
fn input_range(model: &Model, pin: &Pin) -> Option<Range> {
    let is_the_input = matches!(pin.role, Role::In | Role::CurrentIn);
    let stated = match pin.role {
        Role::Ranged(low, high) => return Some(Range::new(&pin.name, (low, high), "V")),
        _ if model.kind.proof == Proof::HeldBackRows => model.range(&pin.name),
        _ => model.range("input").filter(|_| is_the_input),
    };
    let harness = Harness::new(&model.name, &model.pins, false);
    let growth = model.origin.supplies.filter(|_| matches!(pin.role, Role::Line(_)));
    let rails = harness.scaled(growth.map_or(1.0, |(_, highest)| highest / harness.span()));
    let rails = (rails.span() > 0.0).then(|| Range::new(&pin.name, (rails.bottom, rails.top), "V"));
    stated.cloned().or(rails)
}

/// Refuse the values of the signal `name` if they lie far outside `range`, which is that of a model with this proof.
pub fn check_range(name: &str, (low, high): (f64, f64), range: &Range, proof: Proof) -> Result<()> {
    let room =
        (range.high - range.low) * if proof == Proof::HeldBackRows { FAR_FOR_A_BLACK_BOX } else { FAR };
    if low >= range.low - room && high <= range.high + room {
        return Ok(());
    }
    let reached = Range::new(name, (low, high), &range.unit).span_text();
    Err(Error::new(format!(
        "`{name}` spans {reached}, far outside the model's range of {}",
        range.span_text()
    ))
    .hint("check the signal and its unit, or give --extrapolate to run the model all the same"))
}

/// Refuse a record with an input that is far outside the model's range. `names` are its signals, one for each input pin.
pub fn check_inputs(model: &Model, record: &Record, names: &[String], around: &Surroundings) -> Result<()> {
    let pins = model.pins.iter().filter(|pin| is_input(pin.role));
    for (index, (pin, values)) in pins.zip(&record.inputs).enumerate() {
        if let Some(range) = input_range(model, pin).filter(|_| around.fed_back != Some(index)) {
            check_range(&names[index], bounds(values.iter().copied()), &range, model.kind.proof)?;
        }
    }
    Ok(())
}

/// Each output at each row of `record`, which has one input for each of [`input_pins`].
pub fn run(model: &Model, record: &Record, around: &Surroundings) -> Result<Vec<Vec<f64>>> {
    let outputs = match &model.body {
        Body::System(system) if around.fed_back.is_none() => {
            let first = (around.start_rows > 0).then(|| start_from(system, record, around.start_rows));
            let start = first.as_deref().map_or(Start::OperatingPoint(around.start), Start::States);
            system.respond(record, start, |_, _| ()).ok_or_else(|| {
                Error::new("the record's time steps are thousands of times as long as the model's own")
                    .hint("check the unit of the time column, or --sample-rate")
            })?
        }
        _ => on_its_pins(model, record, around)?,
    };
    match outputs.iter().find_map(|output| output.iter().position(|value| !value.is_finite())) {
        Some(row) => Err(Error::new(format!("the model's output overflows at row {}", row + 1))
            .hint("check that the inputs are within its valid range")),
        None => Ok(outputs),
    }
}

fn on_its_pins(model: &Model, record: &Record, around: &Surroundings) -> Result<Vec<Vec<f64>>> {
    let (output, bias) = (output_pin(model), model.origin.setup.and_then(|setup| setup.bias).unwrap_or(0.0));
    let gives_current = model.pins[output].role == Role::CurrentOut;
    let is_current_source = matches!(&model.body, Body::Periodic(source) if source.current);
    let mut inputs = record.inputs.iter().enumerate();
    let connect = |role: Role| match (role, is_input(role).then(|| inputs.next()).flatten()) {
        (_, Some((index, _))) if around.fed_back == Some(index) => {
            Connection::Driven { volts: Trace::steady(0.0), follows: Some((output, 1.0)) }
        }
        (_, Some((_, values))) => {
            let recorded = Trace { x: record.time.clone(), y: values.clone() };
            match role {
                Role::CurrentIn => Connection::Loaded { siemens: 0.0, farads: 0.0, amperes: recorded },
                _ => Connection::Driven { volts: recorded, follows: None },
            }
        }
        (Role::Volts(volts) | Role::Enable(volts) | Role::CommonMode(volts), _) => {
            Connection::Driven { volts: Trace::steady(volts), follows: None }
        }
        (Role::Minus, _) => Connection::Driven { volts: Trace::steady(0.0), follows: None },
        (Role::Amperes(amperes), _) => {
            Connection::Loaded { siemens: 0.0, farads: 0.0, amperes: Trace::steady(amperes) }
        }
        (Role::CurrentOut, _) => Connection::Loaded {
            siemens: AMMETER_SIEMENS,
            farads: 0.0,
            amperes: Trace::steady(bias * AMMETER_SIEMENS),
        },
        (Role::Open, _) => Connection::Loaded { siemens: 1e-12, farads: 0.0, amperes: Trace::steady(0.0) },
        _ => Connection::Loaded {
            // A current into one ohm reads as the same number.
            siemens: 1.0 / around.ohms.unwrap_or(if is_current_source { 1.0 } else { 1e12 }),
            farads: around.farads.or(model.origin.cout).unwrap_or(0.0),
            amperes: Trace::steady(0.0),
        },
    };
    let connections: Vec<_> = model.pins.iter().map(|pin| pin.role).map(connect).collect();
    let repetition =
        if matches!(model.body, Body::Periodic(_)) { Repetition::Tables } else { Repetition::Either };
    let mut equations = lower(model, repetition);
    for input in equations.inputs.iter_mut().filter(|input| input.name == START.0) {
        input.given = Given::Parameter { default: around.start };
    }
    let pins =
        integrate(&equations, &connections, &record.time)?.into_iter().skip(output).take(output_count(model));
    Ok(pins
        .map(|pin| if gives_current { pin.map(|volts| (volts - bias) * AMMETER_SIEMENS).y } else { pin.y })
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_far_outside_the_range_is_refused() {
        let cases = [("clipper", 8.0, 12.0), ("curve", 2.0, 2.5), ("opamp", 3.5, 4.0), ("stage", 2.0, 2.5)];
        for (name, near, far) in cases {
            let model = Model::load(format!("fixtures/models/{name}.model.json").as_ref()).unwrap();
            let names = vec!["x".to_owned(); input_pins(&model).len()];
            let [near, far] = [near, far].map(|peak| {
                let record = Record {
                    time: vec![0.0, 1.0],
                    inputs: vec![vec![0.0, peak]; names.len()],
                    outputs: vec![],
                };
                check_inputs(&model, &record, &names, &Surroundings::default())
            });
            assert!(near.is_ok() && far.unwrap_err().message().contains("far outside"), "{name}");
        }
    }
}
