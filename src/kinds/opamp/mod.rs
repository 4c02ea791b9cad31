//! Op amps: an [amplifier](super::multiport::amplifier) that is probed and trained in an ideal loop, and tried in textbook
//! circuits.

mod applications;
mod characteristics;
mod checks;
mod figures;
mod fit;
mod fixture;
mod margins;
mod paper;
mod part;
mod probe;
mod sheet;
mod step;
mod stimuli;

pub use part::Opamp;

use super::multiport::amplifier::{Scales, effects, reductions};
use super::multiport::board::{Application, Board, Replay};
use super::multiport::growth::{Effect, Tuning, Workshop};
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::slim::Step;
use super::multiport::{LOAD, Multiport};
use crate::bench::{Family, Figure, Harness, Readings, Role};
use crate::common::error::Result;
use crate::model::{Facts, Kind, Origin};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Claims, Datasheet, Effort, Fit, Judged, Reduction};
use crate::solve::Network;
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::Graph;

impl Multiport for Opamp {
    const KIND: Kind = Kind(&Facts {
        flags: &["--cload", "--method"],
        is_building_block: true,
        follows_ranges: true,
        parts: &[super::multiport::amplifier::PARTS, super::multiport::PARTS],
        ..Facts::usual("opamp", "an op amp", &[&[Role::InPlus], &[Role::InMinus], &[Role::Out]])
    });
    const LENIENCY: Leniency = Leniency::Strict;
    const METHOD: &str =
        "an extension of MMGSD that gives the model an op amp's stages, each with a piecewise-linear curve";
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINED_IN: &[Family<Self, Application>] = &applications::BEYOND_THE_FIXTURE;
    const TRAINING_DRAWS: usize = 1;
    const DRAWN_ELSEWHERE: &[Family<Self, Application>] = applications::BEYOND_THE_FIXTURE.split_at(2).0;
    const TUNING: &Tuning = &fit::TUNING;
    const RANGES: &[(&str, &str)] = &[(LOAD, "F"), (part::EDGE_RATE, "V/s"), (part::FREQUENCY, "Hz")];
    const NOT_MODELLED: &[&str] = &[];
    const MAPS: &[[&str; 3]] = &[
        [
            "pair",
            "Input stage",
            "Its current against the volts between the inputs; 1 gives about the slew rate.",
        ],
        ["drive", "Output stage", "Its current against its own drive; 1 is the current of ordinary use."],
    ];

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        deck.as_amplifier()
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        probe::probe(harness, origin.cload, circuit)
    }

    fn studied(self, circuit: &SpiceLab) -> Result<Self> {
        Ok(Self { loops: margins::measure(&self, circuit)?, ..self })
    }

    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn ports_mut(&mut self) -> &mut Ports {
        &mut self.ports
    }

    fn output_span(&self) -> f64 {
        self.swing_span()
    }

    fn amplifier(&self) -> Option<Scales> {
        Some(self.scales())
    }

    fn warnings(&self, origin: &Origin) -> Vec<String> {
        self.loading.warnings(&self.ports.harness.name, origin.cload)
    }

    fn designed(&self) -> Vec<Application> {
        stimuli::designed(self)
    }

    fn essentials(&self) -> Vec<Application> {
        stimuli::essentials(self)
    }

    fn response(&self, ports: &Ports, replay: &Replay, readings: &Readings) -> Result<Experiment> {
        fit::open_loop_response(self, ports, replay, readings)
    }

    fn stabilities(&self) -> Vec<Experiment> {
        fit::stabilities(self, &margins::stable_loads(self))
    }

    fn as_published(&self, circuit: &SpiceLab, wire: &dyn Fn(Graph) -> Network) -> Result<Option<Fit>> {
        paper::fit(self, circuit, wire).map(Some)
    }

    fn first_graph(&self, workshop: &Workshop, _: &[Record]) -> Graph {
        fit::first_graph(&self.ports, &self.scales(), workshop)
    }

    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        effects::effects(graph, &self.scales(), usage)
    }

    fn weak_spots(&self, model: &SpiceLab) -> Result<Vec<Application>> {
        margins::weak_spot(self, model).map(Vec::from_iter)
    }

    fn reductions(&self) -> Vec<(Reduction, Step)> {
        reductions::reductions(self.quiescent_current)
    }

    fn standard(&self, effort: Effort) -> Vec<Application> {
        checks::standard(self, effort)
    }

    fn everyday(&self) -> Application {
        checks::everyday(self)
    }

    fn smooth_step(&self) -> Option<Application> {
        Some(step::Step::new(self).run)
    }

    fn resting(&self) -> Board<'_> {
        sheet::resting(self)
    }

    fn sheet(&self) -> Datasheet {
        sheet::datasheet(self)
    }

    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        Ok(figures::offset(self, lab)?.map(|volts| ("input offset", volts)))
    }

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        figures::figures(self, lab)
    }

    fn measured_claims(&self, usual: Claims, judged: &[Judged], labs: [&SpiceLab; 2]) -> Result<Claims> {
        characteristics::claims(self, usual, judged, labs)
    }
}
