//! An op amp: probe, train, fit, verify.

use super::{Job, Method};
use crate::block::Harness;
use crate::block::opamp::{self, FASTEST_EDGE, Part, SUPPLY_CHANGE};
use crate::common::error::Result;
use crate::fit::mmgsd::opamp::{fit, fit_as_published};
use crate::fit::stuck;
use crate::model::{Body, Model, Range};
use crate::verify::{STUCK, Tools, Verification, characteristics, verify_opamp, verify_stuck};

const NOT_MODELLED: [&str; 8] = [
    "noise",
    "temperature",
    "inputs outside the common-mode range",
    "the effect of the supply on speed and current limits",
    "the effect of the input level on current limits",
    "diodes from the output to the rails",
    "supply rejection above DC",
    "any effect of the bias and unused pins",
];

/// A faulty op amp that still amplifies is kept as that if its rms error is no more than this, in per cent.
const STILL_AN_AMPLIFIER: f64 = 2.0;

/// The better of an amplifier's model and a stuck one's.
pub fn compile_faulty(job: &Job, harness: &Harness, tools: &Tools) -> Result<(Model, Verification)> {
    let lab = tools.circuit_lab(job.circuit);
    let healthy = opamp::probe(&Harness { name: job.circuit.name.clone(), ..harness.clone() }, &lab)?;
    let error =
        |found: &(Model, Verification)| found.1.evidence().worst().map_or(f64::INFINITY, |worst| worst.1);
    let amplifier = compile(job, harness, tools).ok();
    if let Some(good) = amplifier.as_ref().filter(|found| error(found) <= STILL_AN_AMPLIFIER) {
        return Ok(good.clone());
    }
    let body = Body::Network(stuck::network(
        &opamp::measure_stuck(harness, harness.middle() + healthy.centre(), &lab)?,
        harness,
        healthy.rails,
    ));
    let supply = vec![Range::new("supply, pin to pin", (harness.span(), harness.span()), "V")];
    let model = job.model(
        STUCK,
        body,
        supply,
        &["noise", "temperature", "anything but DC", "how one input changes the other's effect"],
    );
    let verification = verify_stuck(&model, &healthy, &lab, tools)?;
    let stuck = (model, verification);
    Ok(amplifier.filter(|found| error(found) < error(&stuck)).unwrap_or(stuck))
}

pub fn compile(job: &Job, harness: &Harness, tools: &Tools) -> Result<(Model, Verification)> {
    let lab = tools.circuit_lab(job.circuit);
    let part = opamp::probe(harness, &lab)?;
    if part.loading.feedback < 1.0 {
        let gain = 1.0 / part.loading.feedback;
        tools.progress.warn(&format!(
            "`{}` rings or oscillates as a follower; it is modelled at gains of {gain:.0} and more",
            job.name
        ));
    }
    let training = opamp::record(&part, &lab, tools.progress)?;
    let (method, network) = match job.method {
        Method::Refined => ("MMGSD with free-run refinement", fit(&part, &training, tools.progress)?),
        Method::Recursive => (
            "MMGSD as published",
            fit_as_published(&part, &training, &opamp::open_loop_recording(&part, &lab)?),
        ),
    };
    let model = job.model(method, Body::Network(network), Vec::new(), &NOT_MODELLED);
    let verification = verify_opamp(&model, &part, &lab, tools)?;
    let (characteristics, currents) = characteristics::of_opamp(&model, &part, &lab, tools)?;
    let swing = part.swing_in(&tools.model_lab(&model)?)?;
    Ok((
        Model { valid_range: valid_range(&part, swing, currents), ..model },
        Verification { characteristics, ..verification },
    ))
}

/// `swing` is what both reach, and `currents` are the most that the model sinks and sources as the circuit does.
fn valid_range(part: &Part, swing: (f64, f64), currents: [f64; 2]) -> Vec<Range> {
    let (middle, span) = (part.harness.middle(), part.harness.span());
    let millivolts = |volts: f64| ((middle + volts) * 1e3).round() / 1e3 + 0.0;
    let from_ground = |(low, high): (f64, f64)| (millivolts(low), millivolts(high));
    vec![
        Range::new("supply, pin to pin", (span * (1.0 - SUPPLY_CHANGE), span * (1.0 + SUPPLY_CHANGE)), "V"),
        Range::new("input common mode", from_ground(part.common_mode), "V"),
        Range::new("output", from_ground(swing), "V"),
        Range::new("output current", (-currents[0], currents[1]), "A"),
        Range::new("output at that current", from_ground(part.loaded_levels()), "V"),
        Range::new("load capacitance", (part.loading.light, part.loading.heavy), "F"),
        Range::new(
            "input edge rate",
            (0.0, (part.levels.1 - part.levels.0) / (2.0 * FASTEST_EDGE * part.time_constant)),
            "V/s",
        ),
        Range::new("frequency", (0.0, 1.0 / (std::f64::consts::TAU * part.time_constant)), "Hz"),
    ]
}
