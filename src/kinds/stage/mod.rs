//! Any stable block with inputs and outputs: curves and products of its inputs, an amplifier for each output, and as
//! many poles as its responses show.

mod applications;
mod fit;
mod guess;
mod probe;

use std::f64::consts::TAU;

pub use probe::Stage;

use super::multiport::board::{Application, Board};
use super::multiport::sheet::{self, SmallSignals};

use super::multiport::growth::{Effect, Workshop};
use super::multiport::poles::Path;
use super::multiport::ports::Ports;
use super::multiport::record::Record;
use super::multiport::{LOAD, LOW_SUPPLY, Multiport, OUTPUT_CURRENT};
use crate::bench::{Family, Figure, Harness, Role};
use crate::common::error::{Error, Result};
use crate::common::units::literal;
use crate::model::{Facts, Kind, Origin, Range};
use crate::pipeline::surroundings::{Guess, Leniency, Surroundings};
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Choices, Effort};
use crate::solve::experiment::Usage;
use crate::solve::graph::Graph;

/// Each output takes two states, and the products grow with the square of the inputs.
const MOST_INPUTS: usize = 8;
const MOST_OUTPUTS: usize = 4;

impl Multiport for Stage {
    const KIND: Kind = Kind(&Facts {
        needs_supply: false,
        repeated: &[Role::Ranged(0.0, 0.0), Role::Out],
        flags: &["--band", "--cload"],
        follows_ranges: true,
        parts: &[include_str!("parts.txt"), super::multiport::PARTS],
        ..Facts::usual("stage", "a stage", &[&[Role::Ranged(0.0, 0.0)], &[Role::Out]])
    });
    const LENIENCY: Leniency = Leniency::MostLenient;
    const FAMILIES: &[Family<Self, Application>] = &applications::FAMILIES;
    const TRAINING_DRAWS: usize = 4;
    const RANGES: &[(&str, &str)] = &[(OUTPUT_CURRENT, "A"), (LOAD, "F")];
    const NOT_MODELLED: &[&str] = &[LOW_SUPPLY, "feedback around it", "inputs beyond their ranges"];
    const MAPS: &[[&str; 3]] = &[
        ["shaped1", "First input", "Its curve, where -1 and 1 are the ends of its range."],
        ["shaped2", "Second input", "Its curve, where -1 and 1 are the ends of its range."],
        ["drive1", "First output", "Its current against its own drive; 1 is the current of ordinary use."],
    ];

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        Vec::from_iter(guess::guess(deck))
    }

    fn check(choices: &Choices, harness: &Harness) -> Result<()> {
        if let Some(hertz) = choices.band.filter(|&hertz| hertz < 1.0) {
            return Err(Error::new(format!("--band is {hertz} Hz"))
                .hint("as in SPICE, M is milli; a megahertz is 1meg"));
        }
        let count = |role: Role| harness.pins.iter().filter(|pin| pin.role.is_like(role)).count();
        if count(Role::Ranged(0.0, 0.0)) > MOST_INPUTS || count(Role::Out) > MOST_OUTPUTS {
            return Err(Error::new(format!(
                "a stage has at most {MOST_INPUTS} inputs and {MOST_OUTPUTS} outputs"
            ))
            .hint("hold the inputs that do not move at a voltage, and leave unused outputs nc"));
        }
        // Resistors at an input may take it well beyond the rails, but not by orders of magnitude.
        let is_wild =
            |volts: f64| harness.span() > 0.0 && (volts - harness.middle()).abs() > 20.0 * harness.span();
        match harness
            .pins
            .iter()
            .find(|pin| matches!(pin.role, Role::Ranged(low, high) if is_wild(low) || is_wild(high)))
        {
            Some(pin) => Err(Error::new(format!(
                "the range `{}` of `{}` is far beyond the supplies",
                pin.role, pin.name
            ))
            .hint("give it in volts, with a suffix such as m for less")),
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
        origin.band.is_none().then(|| format!("from its bandwidth: --band {}", literal(self.band.1)))
    }

    fn designed(&self) -> Vec<Application> {
        self.sweeps_and_responses()
    }

    fn first_graph(&self, workshop: &Workshop, records: &[Record]) -> Graph {
        self.first_fit(workshop, records)
    }

    fn effects(&self, graph: &Graph, usage: &[Usage]) -> Vec<Effect> {
        // Where sweeps have shown its curves, more would only hide what is wrong in time.
        let curves = if self.passes_dc { Vec::new() } else { self.static_effects(graph, usage) };
        [self.dynamic_effects(graph, usage), curves].concat()
    }

    fn paths(&self, _: &Graph) -> Vec<Path> {
        self.pole_paths()
    }

    fn time_constants(&self) -> Vec<f64> {
        let (low, high) = self.band;
        let hertz = std::iter::successors(Some(2.0 * high), |hertz| Some(hertz / 5.0));
        hertz.take_while(|&hertz| hertz > 3.0 * low).map(|hertz| 1.0 / (TAU * hertz)).collect()
    }

    fn standard(&self, _: Effort) -> Vec<Application> {
        self.standard_benches()
    }

    fn everyday(&self) -> Application {
        self.steady_tones()
    }

    fn resting(&self) -> Board<'_> {
        self.at(&self.gains[0].levels)
    }

    fn small_signals(&self) -> Option<SmallSignals<'_>> {
        Some(self.quiet_boards())
    }

    fn spread(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        sheet::output_level(&Multiport::resting(self), lab)
    }

    fn own_figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        self.figures(lab)
    }

    fn ranges(&self) -> Vec<Range> {
        let pin = |place: usize| &self.ports.harness.pins[self.ports.inputs[place].pin].name;
        let input =
            |(k, &range)| Range::new(&format!("input {}", pin(k)), self.ports.absolute_span(range), "V");
        self.ranges
            .iter()
            .enumerate()
            .map(input)
            .chain([Range::new("frequency", (0.0, self.band.1), "Hz")])
            .collect()
    }
}
