//! What is particular to each kind of model, and the one list of them.

mod comparator;
pub mod curve;
pub mod device;
mod diffamp;
pub mod driver;
pub mod linear;
mod multiport;
mod opamp;
mod regulator;
pub mod source;
mod stage;
pub mod system;

use serde::{Deserialize, Deserializer, de};

use crate::bench::{Harness, Pin, Role, Setup};
use crate::common::error::{Cause, Error, Result};
use crate::common::progress::Progress;
use crate::model::{Kind, Model, Origin, is_parameter_name};
use crate::netlist::Circuit;
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::{SpiceLab, Tools, Verification};
use crate::pipeline::{self, Block, Choices, Inside, Job};

/// Of kinds with the same pins, the last is taken where the user names none.
static REGISTRY: &[Entry] = &[
    Entry::of::<comparator::Comparator>(),
    Entry::of::<opamp::Opamp>(),
    Entry::of::<diffamp::Diffamp>(),
    Entry::of::<regulator::Regulator>(),
    Entry::of::<stage::Stage>(),
    Entry::of::<driver::Driver>(),
    Entry::of::<curve::Static>(),
    Entry::of::<curve::Sampled>(),
    Entry::of_data(source::KIND, source::insides),
    Entry::of_data(curve::KIND, curve::insides),
    Entry::of_data(driver::recorded::KIND, driver::recorded::insides),
    Entry::of_data(system::KIND, system::insides),
    Entry::of_data(linear::KIND, |_| Vec::new()),
    Entry::of_data(device::KIND, |_| Vec::new()),
];

struct Entry {
    kind: Kind,
    insides: fn(&Model) -> Vec<Inside>,
    /// None for a kind that is made from data, and never from a subcircuit.
    steps: Option<Steps>,
}

/// The pipeline, for one kind.
pub struct Steps {
    leniency: Leniency,
    guesses: fn(&Surroundings) -> Vec<Guess>,
    accept: fn(&Choices, &Harness, &dyn Progress) -> Result<Option<Setup>>,
    probe: fn(&Harness, &Origin, &SpiceLab) -> Result<()>,
    pub compile: fn(&Job, &Tools) -> Result<(Model, Verification)>,
    pub verify: fn(&Model, &Circuit, Option<u64>, &Tools) -> Result<Verification>,
}

impl Entry {
    const fn of<B: Block>() -> Self {
        let steps = Steps {
            leniency: B::LENIENCY,
            guesses: B::guesses,
            accept: B::accept,
            probe: |harness, origin, lab| B::probe(harness, origin, lab).map(drop),
            compile: pipeline::compile::<B>,
            verify: pipeline::verify::<B>,
        };
        Self { kind: B::KIND, insides: B::insides, steps: Some(steps) }
    }

    const fn of_data(kind: Kind, insides: fn(&Model) -> Vec<Inside>) -> Self {
        Self { kind, insides, steps: None }
    }
}

fn entry(word: &str) -> Option<&'static Entry> {
    REGISTRY.iter().find(|entry| entry.kind.word == word)
}

/// Those that a subcircuit can be.
pub fn of_circuits() -> Vec<Kind> {
    REGISTRY.iter().filter(|entry| entry.steps.is_some()).map(|entry| entry.kind).collect()
}

/// The kinds that a subcircuit can be, in the order in which their probes should be tried.
fn by_leniency() -> Vec<(Kind, &'static Steps)> {
    let mut all: Vec<_> =
        REGISTRY.iter().filter_map(|entry| Some((entry.kind, entry.steps.as_ref()?))).collect();
    all.sort_by_key(|entry| entry.1.leniency);
    all
}

/// What a block in a deck may be, in the order in which that should be tried.
pub fn guesses(deck: &Surroundings) -> Vec<(Kind, Guess)> {
    let of_kind =
        |(kind, steps): (Kind, &Steps)| (steps.guesses)(deck).into_iter().map(move |guess| (kind, guess));
    by_leniency().into_iter().flat_map(of_kind).collect()
}

/// The same for a block whose pins have one of these sets of roles.
pub fn suiting(sets: &[Vec<Role>]) -> Vec<(Kind, Guess)> {
    let of_kind = |(kind, _): (Kind, _)| {
        sets.iter().filter(move |roles| kind.suits(roles)).map(move |roles| (kind, Guess::of(roles.clone())))
    };
    by_leniency().into_iter().flat_map(of_kind).collect()
}

/// A compile with the usual seed, once its kind has accepted the flags. Its origin gains what the circuit and those tell.
pub fn job<'a>(
    (name, circuit): (&'a str, &'a Circuit),
    (kind, pins): (Kind, Vec<Pin>),
    choices: Choices,
    origin: Origin,
    progress: &dyn Progress,
) -> Result<Job<'a>> {
    choices.refuse_rare(kind)?;
    let harness = Harness::new(name, &pins, circuit.lifted.conducts_to_ground());
    if kind.needs_supply {
        harness.check_supply()?;
    }
    let fixed = circuit.parameters.iter().filter(|found| found.0 != "m" && is_parameter_name(&found.0));
    let origin = Origin {
        celsius: circuit.lifted.temperature,
        fixed: fixed.cloned().collect(),
        setup: (steps(kind, name)?.accept)(&choices, &harness, progress)?,
        cload: choices.cload,
        load: choices.load,
        cout: choices.cout,
        band: choices.band,
        randomness: circuit.lifted.remarks.randomness,
        ..origin
    };
    let (is_kind_given, seed) = (true, pipeline::DEFAULT_SEED);
    Ok(Job {
        name,
        circuit,
        kind,
        is_kind_given,
        pins,
        origin,
        choices,
        seed,
        lean: None,
        mismatched: &[],
        seen: &[],
    })
}

/// Refuse a block that does not behave as its job says, in a few short runs.
pub fn probe(job: &Job, tools: &Tools) -> Result<()> {
    (steps(job.kind, job.name)?.probe)(&job.harness(), &job.origin, &tools.circuit_lab(job.circuit))
}

/// `name` is the model's, for the error.
pub fn steps(kind: Kind, name: &str) -> Result<&'static Steps> {
    entry(kind.word).and_then(|entry| entry.steps.as_ref()).ok_or_else(|| {
        Error::new(format!("`{name}` was made from data, so it has no circuit to be run beside"))
            .hint("the command that made it verifies it against that data")
    })
}

/// Where the block does not behave as its kind, another with the same pins is taken or suggested, if it behaves as that.
pub fn compile(job: &Job, tools: &Tools) -> Result<(Model, Verification)> {
    let error = match (steps(job.kind, job.name)?.compile)(job, tools) {
        Err(error) if job.origin.fault.is_none() && matches!(error.typed(), Some(Cause::Behaviour(_))) => {
            error
        }
        other => return other,
    };
    let (harness, lab) = (job.harness(), tools.circuit_lab(job.circuit));
    let roles: Vec<_> = job.pins.iter().map(|pin| pin.role).collect();
    for kind in of_circuits().into_iter().filter(|&kind| kind != job.kind && kind.suits(&roles)) {
        let steps = steps(kind, job.name)?;
        if (steps.probe)(&harness, &job.origin, &lab).is_err() {
            continue;
        }
        if job.is_kind_given {
            return Err(error.hint(format!("it behaves as {}: give --as {}", kind.noun, kind.word)));
        }
        tools.progress.note(&format!("from its behaviour, it is {}: --as {}", kind.noun, kind.word));
        (steps.accept)(&job.choices, &harness, tools.progress)?;
        return (steps.compile)(&Job { kind, ..job.clone() }, tools);
    }
    multiport::probes::refuse_misfit(&harness, &lab)?;
    Err(match job.pins.iter().find(|pin| matches!(pin.role, Role::Amperes(_))) {
        Some(pin) => error.also(&format!(
            "check the bias: `{}` is {}, and a positive current flows into a pin",
            pin.name,
            pin.role.description()
        )),
        None => error,
    })
}

pub fn insides(model: &Model) -> Vec<Inside> {
    entry(model.kind.word).map_or(Vec::new(), |entry| (entry.insides)(model))
}

impl<'de> Deserialize<'de> for Kind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?;
        entry(&word)
            .map(|entry| entry.kind)
            .ok_or_else(|| de::Error::custom(format!("there is no kind `{word}`")))
    }
}
