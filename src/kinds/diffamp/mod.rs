//! Fully differential amplifiers: two mirrored halves, and a loop that holds their mean.

mod applications;
mod fit;
mod probe;

use std::f64::consts::TAU;

pub use probe::Diffamp;

use super::multiport::board::Application;

use super::multiport::growth::{Effect, Path, Workshop};
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::{COMMON_MODE, LOAD, LOW_SUPPLY, Multiport};
use crate::bench::{Family, Figure, Harness, Role};
use crate::common::error::{Error, Result};
use crate::model::{Facts, Kind, Origin, Range};
use crate::pipeline::Choices;
use crate::pipeline::verify::SpiceLab;
use crate::solve::experiment::Usage;
use crate::solve::graph::Graph;

const ROLES: &[&[Role]] = &[&[Role::InPlus], &[Role::InMinus], &[Role::OutPlus], &[Role::OutMinus]];

impl Multiport for Diffamp {
    const KIND: Kind = Kind(&Facts {
        optional: &[Role::CommonMode(0.0)],
        flags: &["--cload"],
        ..Facts::usual("diffamp", "a fully differential amplifier", ROLES)
    });
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINING_DRAWS: usize = 4;
    const RANGES: &[(&str, &str)] = &[(COMMON_MODE, "V"), (applications::OUTPUT_MEAN, "V"), (LOAD, "F")];
    const NOT_MODELLED: &[&str] = &[LOW_SUPPLY, "inputs outside the common-mode range", "supply rejection"];
    const MAPS: &[[&str; 3]] = &[
        ["pair_p", "Input stage", "One half's current against the difference of the inputs, both in volts."],
        ["drive_p", "Output stage", "Its current against its own drive; 1 is the current of ordinary use."],
        [
            "mean_pull",
            "Common-mode loop",
            "Its current against the error of the outputs' mean, both in volts.",
        ],
    ];

    fn check(_: &Choices, harness: &Harness) -> Result<()> {
        let level = harness.pin(Role::CommonMode(0.0)).and_then(|pin| harness.pins[pin].role.volts());
        match level.filter(|&volts| volts <= harness.bottom || volts >= harness.top) {
            Some(volts) => Err(Error::new(format!("vcm={volts} is not between the supplies"))
                .hint(format!("give the outputs' mean, such as vcm={}", harness.middle()))),
            None => Ok(()),
        }
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        probe::probe(harness, origin.cload, circuit)
    }

    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn designed(&self) -> Vec<Application> {
        self.sweeps_and_responses()
    }

    fn first_graph(&self, workshop: &Workshop, _: &[Record]) -> Graph {
        self.first_fit(workshop)
    }

    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        self.further_effects(graph, usage)
    }

    fn paths(&self, graph: &Graph) -> Vec<Path> {
        fit::paths(graph)
    }

    fn time_constants(&self) -> Vec<f64> {
        [0.1, 0.7, 6.0].map(|share| share / (TAU * self.unity)).to_vec()
    }

    fn standard(&self) -> Vec<Application> {
        self.standard_benches()
    }

    fn everyday(&self) -> Application {
        self.square_wave()
    }

    fn datasheet(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.figures(lab)
    }

    fn ranges(&self) -> Vec<Range> {
        vec![Range::new("each output", self.ports.absolute_span(self.swing), "V")]
    }
}
