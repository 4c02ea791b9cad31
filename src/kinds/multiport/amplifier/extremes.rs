//! What an amplifier does beyond ordinary use: as its supply comes up, and as its inputs leave their range.
//!
//! None of these effects changes ordinary use, so each is fitted by itself, with the rest of the graph held still.

use super::excursion::Excursion;
use super::fading::{Fading, faded};
use super::inversion;
use super::startup::Startup;
use super::survey::Survey;
use crate::kinds::multiport::board::Purpose;
use crate::kinds::multiport::ports::Ports;
use crate::kinds::multiport::record::Record;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::refine::Fit;

/// Fading may have spoilt a power-up that is off by this share of its swing.
const SPOILT: f64 = 0.008;
/// An output has inverted if it is this share of the supply from where a follower's should be.
const INVERTED: f64 = 0.6;

/// Those of these effects that a model has.
#[derive(Clone, Default)]
pub struct Fringes {
    pub startup: Option<Startup>,
    pub fadings: Vec<Fading>,
    /// Whether it may have phase inversion.
    pub inverts: bool,
}

/// The runs that show these effects.
pub struct Extremes<'a> {
    pub survey: &'a Survey,
    power_ups: Vec<Experiment>,
    inversions: Vec<(&'a Excursion, Experiment)>,
    /// Each with its side, and whether the output inverts.
    past_range: Vec<((usize, bool), Experiment)>,
}

impl<'a> Extremes<'a> {
    pub fn new(survey: &'a Survey) -> Self {
        Self { survey, power_ups: Vec::new(), inversions: Vec::new(), past_range: Vec::new() }
    }

    pub fn power_up_count(&self) -> usize {
        self.power_ups.len()
    }

    pub fn take(&mut self, ports: &Ports, record: &Record) {
        let run = record.experiment(ports);
        match record.replay.purpose {
            Purpose::Inversion(k) => self.inversions.push((&self.survey.excursions[k], run)),
            Purpose::PastRange(side) => {
                let mut gaps = record.volts[0]
                    .iter()
                    .zip(&record.volts[ports.inputs.len()])
                    .map(|(plus, out)| plus - out);
                let inverts = gaps.any(|gap| [-gap, gap][side] > INVERTED * self.survey.scales.span);
                self.past_range.push(((side, inverts), run));
            }
            _ => self.power_ups.push(run),
        }
    }

    pub fn fitted(&self, graph: &Graph) -> Fringes {
        let fadings = self
            .past_range
            .iter()
            .filter_map(|(way, run)| Fading::fit(graph, &self.survey.scales, *way, run));
        self.with_startup(graph, Fringes { startup: None, fadings: fadings.collect(), inverts: true })
    }

    /// A supply that rises from nothing takes the inputs past their range too. A faded input stage then moves the output
    /// so weakly that any path from the supply, added later, moves the moment of waking. So fading recedes on a low
    /// supply, unless the power-ups are better or good enough with it.
    pub fn with_startup(&self, graph: &Graph, fringes: Fringes) -> Fringes {
        let scales = &self.survey.scales;
        let fitted = |recedes: bool| {
            let mut fadings = fringes.fadings.clone();
            fadings.iter_mut().for_each(|fading| fading.recedes = recedes);
            let graph = faded(graph, scales, &fadings);
            let startup = Startup::fit(&graph, scales, &self.power_ups);
            let errors = Fit::new(startup.added_to(&graph, scales), &self.power_ups).errors();
            (errors.into_iter().fold(0.0, f64::max), Fringes { startup: Some(startup), fadings, ..fringes })
        };
        let (error, own) = fitted(false);
        let receding = (error > SPOILT && !own.fadings.is_empty()).then(|| fitted(true));
        receding.filter(|other| other.0 < error).map_or(own, |other| other.1)
    }

    pub fn added_to(&self, graph: &Graph, fringes: &Fringes) -> Graph {
        let (scales, inversions) =
            (&self.survey.scales, if fringes.inverts { &self.inversions[..] } else { &[] });
        let graph = faded(&inversion::added_to(graph, scales, inversions), scales, &fringes.fadings);
        fringes.startup.as_ref().map_or_else(|| graph.clone(), |startup| startup.added_to(&graph, scales))
    }
}
