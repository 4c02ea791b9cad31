//! Comparators: a slewing decision with hysteresis, before a push-pull or an open output. It is fitted to when its edges come.

mod applications;
mod fit;
mod probe;

pub use probe::Comparator;

use super::multiport::board::{Application, Board};

use super::multiport::growth::{Effect, Tuning, Workshop};
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::{COMMON_MODE, LOAD, LOW_SUPPLY, Multiport};
use crate::bench::{Family, Figure, Harness, Role, Stimulus};
use crate::common::error::Result;
use crate::model::{Facts, Kind, Origin};
use crate::pipeline::Effort;
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::Graph;

impl Multiport for Comparator {
    const KIND: Kind = Kind(&Facts {
        flags: &["--cload"],
        shows_itself: true,
        is_building_block: true,
        follows_ranges: true,
        parts: &[include_str!("parts.txt"), super::multiport::PARTS],
        ..Facts::usual("comparator", "a comparator", &[&[Role::InPlus], &[Role::InMinus], &[Role::Out]])
    });
    const LENIENCY: Leniency = Leniency::Lenient;
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINING_DRAWS: usize = 10;
    /// Its runs take steps of their own choice, and few of them.
    const TUNING: &Tuning = &Tuning { budgets: [60_000_000_000; 3], ..Tuning::USUAL };
    const RANGES: &[(&str, &str)] =
        &[(COMMON_MODE, "V"), (applications::OVERDRIVE, "V"), (LOAD, "F"), (applications::PULLED_TO, "V")];
    const NOT_MODELLED: &[&str] =
        &[LOW_SUPPLY, "both inputs outside the common-mode range", "the supply current's spike at an edge"];
    const MAPS: &[[&str; 3]] = &[
        ["pair", "Input stage", "Its current against the inputs' difference from the threshold, in volts."],
        ["leak", "First stage", "What holds its node back, against that node: how far it can wind up."],
    ];

    /// That is a decided state. From its threshold, Newton's method goes the wrong way in positive feedback.
    const STARTS_AS_SWEPT: bool = true;

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        deck.as_amplifier()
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
        self.sweeps_and_leaps()
    }

    fn essentials(&self) -> Vec<Application> {
        self.sweeps_and_delays()
    }

    fn experiment(&self, record: &Record) -> Option<Experiment> {
        self.edges(record)
    }

    fn first_graph(&self, workshop: &Workshop, _: &[Record]) -> Graph {
        workshop.chosen(self.guesses(), workshop.all).graph
    }

    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        self.further_effects(graph, usage)
    }

    fn standard(&self, _: Effort) -> Vec<Application> {
        self.standard_benches()
    }

    fn everyday(&self) -> Application {
        self.square_wave()
    }

    fn resting(&self) -> Board<'_> {
        self.usual(&Stimulus::at(-self.overdrives[1] - self.hysteresis))
    }

    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        Ok(self.offset_in(lab)?.map(|volts| ("offset", volts)))
    }

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.figures(lab)
    }
}
