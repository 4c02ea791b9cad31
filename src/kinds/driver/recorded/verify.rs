//! The checks of a digital output against records of it.

use crate::bench::{Bench, Role, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::{engineering, literal};
use crate::methods::port::Port;
use crate::model::Model;
use crate::pipeline::verify::compare::Outcome;
use crate::pipeline::verify::{Tools, Verification, replay};

pub const BASELINE: &str = "plain tables";

/// A record of a port that its model was not fitted to.
pub struct PortRecord {
    pub name: String,
    pub input: Trace,
    pub port: Port,
}

/// Each record's load is replaced by `ohms` and a source that make the real port do what it did.
/// `swing` is the logic swing, beside which a record of one state may hardly move.
pub fn verify_port(
    model: &Model,
    plain: Option<&Model>,
    records: &[PortRecord],
    (ohms, swing): (f64, f64),
    tools: &Tools,
) -> Result<Verification> {
    let nodes: Vec<_> = model.pins.iter().map(|pin| format!("mm_{}", pin.name)).collect();
    let held = model.pins.iter().zip(&nodes).filter_map(|(pin, node)| match pin.role {
        Role::Volts(volts) => Some(format!("v{node} {node} 0 {}\n", literal(volts))),
        _ => None,
    });
    let supplies: String = held.collect();
    let replayed = |record: &PortRecord| {
        let Port { time, volts, amperes } = &record.port;
        let shifted =
            |trace: &Trace| replay::shortened(&trace.points().map(|(x, y)| (x - time[0], y)).collect());
        let far =
            Trace { x: time.clone(), y: volts.iter().zip(amperes).map(|(v, i)| v - ohms * i).collect() };
        let wanted = shifted(&record.port.voltage());
        let cards = format!(
            "xmm {} {}\n{supplies}vmm_in mm_in 0 {}\nrmm mm_out mm_far {}\nvmm_far mm_far 0 {}\n.save {}\n.tran {} {}",
            nodes.join(" "),
            model.name,
            Stimulus(shifted(&record.input)).source(),
            literal(ohms),
            Stimulus(shifted(&far)).source(),
            replay::OUTPUT,
            literal(wanted.end() / wanted.x.len() as f64),
            literal(wanted.end())
        );
        let description = format!(
            "a record that was not fitted, with its noise, played back through {}; per cent is of the logic swing",
            engineering(ohms, "ohm")
        );
        replay::Replay {
            bench: Bench::new(&record.name, cards),
            description,
            swing: wanted.swing().max(swing),
            wanted,
        }
    };
    let replays: Vec<_> = records.iter().map(replayed).collect();
    let mut outcomes: Vec<Outcome> = replay::run(model, &replays, tools)?;
    if let Some(plain) = plain {
        for (outcome, other) in outcomes.iter_mut().zip(replay::run(plain, &replays, tools)?) {
            outcome.baseline = Some((BASELINE, other.result.score));
        }
    }
    Ok(tools.verification(outcomes))
}
