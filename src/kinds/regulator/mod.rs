//! Linear regulators and references: an error amplifier and a pass device, whose errors are weighed in millivolts.

mod applications;
mod fit;
mod guess;
mod probe;

use std::f64::consts::TAU;

pub use probe::Regulator;

use super::multiport::board::{Application, Board};
use super::multiport::sheet::{self, SmallSignals};

use super::multiport::growth::{Effect, Workshop};
use super::multiport::poles::Path;
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::{Multiport, OUTPUT_CURRENT};
use crate::bench::{Family, Figure, Harness, Role};
use crate::common::error::{Error, Result};
use crate::common::units::{engineering, literal, round_to};
use crate::model::{Facts, Kind, Origin};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Effort};
use crate::solve::experiment::Usage;
use crate::solve::graph::Graph;

/// No regulator has more, so a larger number lacks its suffix.
const MOST_FARADS: f64 = 0.1;

impl Multiport for Regulator {
    const KIND: Kind = Kind(&Facts {
        optional: &[Role::Feedback, Role::Enable(0.0)],
        flags: &["--load", "--cout"],
        is_building_block: true,
        follows_ranges: true,
        parts: &[include_str!("parts.txt"), super::multiport::PARTS],
        ..Facts::usual("regulator", "a regulator", &[&[Role::Line(0.0)], &[Role::Out]])
    });
    const LENIENCY: Leniency = Leniency::Strictest;
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINING_DRAWS: usize = 3;
    const RANGES: &[(&str, &str)] = &[
        (applications::LINE, "V"),
        (applications::OUTPUT, "V"),
        (OUTPUT_CURRENT, "A"),
        (applications::CAPACITOR, "F"),
    ];
    const NOT_MODELLED: &[&str] = &["a capacitor's series resistance", "thermal shutdown"];
    const MAPS: &[[&str; 3]] = &[
        ["pass", "Pass device", "Its current, as a share of the highest load, against its drive."],
        [
            "dropout",
            "Dropout",
            "The share of that current that is left, against the volts across the pass device.",
        ],
        [
            "shortfall",
            "Start-up",
            "How far the reference is below its value, against a timer that ends at 0.",
        ],
    ];

    /// That is its highest load, from which Newton's method comes down a pass device's curve without overshoot.
    const STARTS_AS_SWEPT: bool = true;

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        guess::guesses(deck)
    }

    fn check(choices: &Choices, _: &Harness) -> Result<()> {
        match choices.cout.filter(|&farads| farads > MOST_FARADS) {
            Some(farads) => {
                Err(Error::new(format!("--cout {farads} is in farads"))
                    .hint("give its suffix, as in --cout 1u"))
            }
            None => Ok(()),
        }
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        probe::probe(harness, origin, circuit)
    }

    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn ports_mut(&mut self) -> &mut Ports {
        &mut self.ports
    }

    fn assumptions(&self, origin: &Origin) -> Option<String> {
        let (low, high) = self.loads;
        let load = origin.load.is_none().then(|| format!(" --load={}:{}", literal(low), literal(high)));
        let cout = origin.cout.is_none().then(|| format!(" --cout {}", literal(round_to(self.cout, 3))));
        load.into_iter()
            .chain(cout)
            .reduce(|a, b| a + &b)
            .map(|flags| format!("from its current limit:{flags}"))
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

    fn paths(&self, _: &Graph) -> Vec<Path> {
        self.pole_paths()
    }

    fn time_constants(&self) -> Vec<f64> {
        let (low, high) = self.band();
        [high / 2.0, self.crossover / 2.0, self.crossover / 12.0, (low * self.crossover).sqrt() / 3.0]
            .map(|hertz| 1.0 / (TAU * hertz))
            .to_vec()
    }

    fn standard(&self, _: Effort) -> Vec<Application> {
        self.standard_benches()
    }

    fn everyday(&self) -> Application {
        self.pulsed_load()
    }

    fn resting(&self) -> Board<'_> {
        self.loaded(self.usual_load())
    }

    fn small_signals(&self) -> Option<SmallSignals<'_>> {
        let at =
            |amperes: f64| (format!("with a load of {}", engineering(amperes, "A")), self.loaded(amperes));
        let trained = [self.usual_load(), self.light(), self.loads.1].map(at).into();
        // Its own fit has the line's rejection.
        Some(SmallSignals {
            trained,
            judged: at(0.6 * self.loads.1 + 0.4 * self.light()),
            band: self.band(),
            rejects: false,
        })
    }

    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        sheet::output_level(&Multiport::resting(self), lab)
    }

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.figures(lab)
    }
}
