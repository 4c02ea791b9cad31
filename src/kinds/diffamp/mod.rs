//! Fully differential amplifiers: two mirrored halves, and a loop that holds their mean.

mod applications;
mod fit;
mod guess;
mod probe;

use std::f64::consts::TAU;

pub use probe::Diffamp;

use super::multiport::board::{Application, Board, voltage};
use super::multiport::loop_gain::Loading;
use super::multiport::sheet::SmallSignals;
use crate::common::units::engineering;

use super::multiport::growth::{Effect, Workshop};
use super::multiport::poles::Path;
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::{COMMON_MODE, LOAD, LOW_SUPPLY, Multiport};
use crate::bench::{Family, Figure, Harness, Lab, Role};
use crate::common::error::{Error, Result};
use crate::model::{Facts, Kind, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Effort};
use crate::solve::experiment::Usage;
use crate::solve::graph::Graph;

/// Of a source whose noise is measured.
const MOST_OHMS: f64 = 3e4;
const ROLES: &[&[Role]] = &[&[Role::InPlus], &[Role::InMinus], &[Role::OutPlus], &[Role::OutMinus]];

impl Multiport for Diffamp {
    const KIND: Kind = Kind(&Facts {
        optional: &[Role::CommonMode(0.0)],
        flags: &["--cload"],
        is_building_block: true,
        follows_ranges: true,
        parts: &[include_str!("parts.txt"), super::multiport::PARTS],
        ..Facts::usual("diffamp", "a fully differential amplifier", ROLES)
    });
    const LENIENCY: Leniency = Leniency::Strict;
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINING_DRAWS: usize = 4;
    const RANGES: &[(&str, &str)] = &[(COMMON_MODE, "V"), (applications::OUTPUT_MEAN, "V"), (LOAD, "F")];
    const NOT_MODELLED: &[&str] = &[LOW_SUPPLY, "inputs outside the common-mode range"];
    const MAPS: &[[&str; 3]] = &[
        ["pair_p", "Input stage", "One half's current against the difference of the inputs, both in volts."],
        ["drive_p", "Output stage", "Its current against its own drive; 1 is the current of ordinary use."],
        [
            "mean_pull",
            "Common-mode loop",
            "Its current against the error of the outputs' mean, both in volts.",
        ],
    ];

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        guess::guesses(deck)
    }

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

    fn ports_mut(&mut self) -> &mut Ports {
        &mut self.ports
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

    fn standard(&self, _: Effort) -> Vec<Application> {
        self.standard_benches()
    }

    fn everyday(&self) -> Application {
        self.square_wave()
    }

    fn resting(&self) -> Board<'_> {
        Diffamp::resting(self, self.loading.feedback, self.loading.light)
    }

    fn small_signals(&self) -> Option<SmallSignals<'_>> {
        let Loading { feedback, light, .. } = self.loading;
        let resistive = |gain: f64, ohms: f64| {
            let mut board = self.board(2.0 * light);
            board.hold("source", self.centre() + (self.centre() - self.mean) / gain);
            [(0, "in_n"), (1, "in_p")]
                .into_iter()
                .for_each(|(output, input)| board.divider(output, input, "source", [gain * ohms, ohms]));
            (format!("at a gain of {gain:.0}, with {}", engineering(ohms, "ohm")), board)
        };
        let ohms = (1.0 / (TAU * self.unity * self.input_farads)).min(MOST_OHMS);
        Some(SmallSignals {
            trained: vec![
                ("in an ideal loop".to_owned(), Diffamp::resting(self, feedback, light)),
                resistive(2.0 / feedback, 10.0 * ohms),
            ],
            judged: resistive(5.0 / feedback, ohms),
            band: (self.band().0, feedback * self.unity),
            rejects: true,
        })
    }

    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        let run = lab
            .run("measuring the spread", &[Diffamp::resting(self, 1.0, 0.0).operating_point("at rest")])?
            .remove(0);
        Ok(run.and_then(|run| run.value(&voltage("apart"))).ok().map(|volts| ("offset", volts)))
    }

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.figures(lab)
    }

    fn ranges(&self) -> Vec<Range> {
        vec![Range::new("each output", self.ports.absolute_span(self.swing), "V")]
    }
}
