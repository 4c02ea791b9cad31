//! A digital output that is fitted to records of its port.

mod insides;
mod verify;

pub use insides::{insides, weights};
pub use verify::{BASELINE, PortRecord, verify_port};

use crate::bench::{Pin, Role};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::{Trace, bounds};
use crate::common::units::round_to;
use crate::methods::port::records::{self, Named};
use crate::methods::port::{self, Port, PortModel, Records, Switching, Terminals};
use crate::model::{Body, Facts, Kind, Model, Origin, Range};

pub const KIND: Kind = Kind(&Facts {
    is_from_records: true,
    parts: &[include_str!("../parts.txt")],
    ..Facts::usual("port", "a digital output", &[&[Role::In], &[Role::Out]])
});
/// The end of each state's record, this share of it, is kept for verifying.
const KEPT_BACK: f64 = 0.15;

pub fn fit(
    records: &Records,
    supply: Option<f64>,
    bases: Option<usize>,
    progress: &dyn Progress,
) -> Result<PortModel> {
    progress.status("fitting the port");
    let found = port::fit(records, supply, bases, None)?;
    if let Some(bases) = bases.filter(|&bases| found.bases() < bases) {
        progress.warn(&format!(
            "only {} of {bases} Gaussians are used: more would add nothing, or make the port active",
            found.bases()
        ));
    }
    Ok(found)
}

/// The same port without its Gaussians, unless it has none.
pub fn plain_tables(found: &PortModel, records: &Records, supply: Option<f64>) -> Result<Option<PortModel>> {
    (!found.is_plain()).then(|| port::fit(records, supply, Some(0), Some(found))).transpose()
}

/// `rail` is the negative one's voltage.
pub fn ranges(records: &Records, rail: f64) -> Vec<Range> {
    let ports = || records.states.iter().chain(records.switchings.iter().map(|run| &run.port));
    let (low, high) = records.input.levels;
    vec![
        Range::new("input", (rail + low, rail + high), "V"),
        Range::new("output", bounds(ports().flat_map(|port| &port.volts).map(|volts| rail + volts)), "V"),
        Range::new("output current", bounds(ports().flat_map(|port| port.amperes.iter().copied())), "A"),
    ]
}

/// A port's records, as they were read.
pub struct PortJob<'a> {
    pub name: &'a str,
    pub origin: Origin,
    pub states: [Named<Port>; 2],
    pub switchings: Vec<Named<Switching>>,
    /// For verifying only.
    pub checks: Vec<Named<Switching>>,
    /// The rails.
    pub supply: Option<(f64, f64)>,
    pub threshold: Option<f64>,
    pub input_farads: f64,
    pub bases: Option<usize>,
}

/// A port that was fitted to records, before it is verified.
pub struct FittedPort {
    pub model: Model,
    pub plain: Option<Model>,
    pub unseen: Vec<PortRecord>,
    /// The strongest load's ohms, and the logic swing.
    pub scale: (f64, f64),
}

pub fn from_records(job: PortJob, progress: &dyn Progress) -> Result<FittedPort> {
    let (mut records, is_reversed) = records::assemble(job.states, job.switchings, job.threshold)?;
    if is_reversed {
        progress.note("the current was recorded into the port; its sign is reversed");
    }
    if job.threshold.is_none() {
        progress.note(&format!(
            "from the input's levels: --threshold {}",
            round_to(records.input.threshold(), 3)
        ));
    }
    records.input.farads = job.input_farads;
    let mut unseen = Vec::new();
    for (name, Switching { input, mut port, .. }) in job.checks {
        port.amperes.iter_mut().filter(|_| is_reversed).for_each(|amperes| *amperes = -*amperes);
        unseen.push(PortRecord { name, input, port });
    }
    for (high, port) in [false, true].into_iter().zip(&mut records.states) {
        let at = ((1.0 - KEPT_BACK) * port.time.len() as f64) as usize;
        let [time, volts, amperes] =
            [&mut port.time, &mut port.volts, &mut port.amperes].map(|values| values.split_off(at));
        let input = Trace::from_iter([(time[0], records.input.level(high))]);
        unseen.push(PortRecord {
            name: format!("{} state", if high { "high" } else { "low" }),
            input,
            port: Port { time, volts, amperes },
        });
    }
    let (rail, span) = (job.supply.map_or(0.0, |rails| rails.0), job.supply.map(|rails| rails.1 - rails.0));
    records::refer_to_rails(&mut records, job.supply)?;
    let found = fit(&records, span, job.bases, progress)?;
    let plain = plain_tables(&found, &records, span)?;

    let rails = job
        .supply
        .into_iter()
        .flat_map(|(low, high)| [("vdd", Role::Volts(high)), ("vss", Role::Volts(low))]);
    let pins: Vec<_> =
        [("in", Role::In), ("out", Role::Out)].into_iter().chain(rails).map(Pin::new).collect();
    let terminals = Terminals {
        input: 0,
        output: 1,
        negative: job.supply.map(|_| 3),
        positive: span.map(|volts| (Some(2), volts)),
        idle: Vec::new(),
    };
    let own = [
        "noise",
        "temperature",
        "other supplies",
        "other input edges",
        "the input's current",
        "the supply current of inner stages",
    ];
    let model = |found: &PortModel| Model {
        origin: job.origin.clone(),
        valid_range: ranges(&records, rail),
        not_modelled: own.map(String::from).to_vec(),
        ..Model::new(job.name, KIND, found.method(), pins.clone(), Body::Network(found.network(&terminals)))
    };
    let siemens = port::strongest_load(&records.switchings);
    let (low, high) = bounds(records.switchings.iter().flat_map(|run| run.port.volts.iter().copied()));
    Ok(FittedPort {
        model: model(&found),
        plain: plain.as_ref().map(model),
        unseen,
        scale: (round_to(1.0 / siemens, 2), high - low),
    })
}
