//! Adds poles to a graph while its frequency responses call for them.

use super::growth::{PRICE, Workshop, best, twinned};
use super::units::{fixed, maybe, sum};
use crate::solve::HALVES;
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::search::{Move, Refusals, Search, grow};

/// Poles are added until each response is within this, and each must leave no more than this share of their cost.
const RESPONDS_WELL: f64 = 0.0035;
const POLE_LEAVES: f64 = 0.8;
/// No run could show a pole that is this many times slower than any that was tried.
const SLOWER: f64 = 20.0;
/// The engine is slow with more, and each costs a simulator a node.
const MOST_STATES: usize = 12;

/// Where a pole may be added. It passes what is fast in `source` to each of the sums `sinks`, so it changes nothing at DC.
#[derive(Clone)]
pub struct Path {
    pub source: &'static str,
    /// Each with the size of a large weight there.
    pub sinks: Vec<(&'static str, f64)>,
}

/// The poles' states, in the order of the graph.
fn poles(graph: &Graph) -> impl Iterator<Item = &'static str> {
    graph.units.iter().map(|unit| unit.0).filter(|name| name.starts_with("slow"))
}

/// With `is_in_series` it starts as a lag in the way to its first sink; without, it starts with no effect.
fn with_pole(graph: &Graph, path: &Path, seconds: f64, is_in_series: bool) -> Option<Graph> {
    let suffix = if path.source.ends_with(HALVES[0]) { HALVES[0] } else { "" };
    let number = (1..)
        .map(|k: usize| k.to_string())
        .find(|k| poles(graph).all(|own| !own.starts_with(&format!("slow{k}"))))?;
    let [slow, fast] = ["slow", "fast"].map(|stem| name(&[stem, &number, suffix]));
    let mut grown = graph.clone();
    // Poles that feed each other can ring.
    let is_alike = |other: &&str| {
        if suffix.is_empty() { !HALVES.iter().any(|half| other.ends_with(half)) } else { true }
    };
    let is_beside = |other: &&str| {
        other.starts_with("fast")
            && path.sinks.iter().any(|sink| graph.clone().terms(sink.0).iter().any(|term| term.0 == *other))
    };
    let others = graph.units.iter().map(|unit| unit.0).filter(is_beside).filter(is_alike);
    let rate = [(fast, fixed(1.0))].into_iter().chain(others.map(|other| (other, maybe(1.0)))).collect();
    let lagging = Unit::State { time_constant: Parameter::log(seconds), rate };
    grown.units.extend([(fast, sum(&[(path.source, 1.0), (slow, -1.0)])), (slow, lagging)]);
    for &(sink, size) in &path.sinks {
        grown.terms(sink).push((fast, maybe(size)));
    }
    if let Some(earlier) = path.source.strip_prefix("slow") {
        grown.terms(path.source).push((fast, maybe(1.0)));
        // In series with a lag, it takes over what that one passes.
        let (before, terms) = (name(&["fast", earlier]), grown.terms(path.sinks[0].0));
        let gain = terms.iter().find(|term| term.0 == before).map_or(0.0, |term| term.1.value);
        terms.last_mut().filter(|_| is_in_series).into_iter().for_each(|term| term.1.value = gain);
    } else if is_in_series {
        let terms = grown.terms(path.sinks[0].0);
        let gain = terms.iter().find(|term| term.0 == path.source)?.1.value;
        terms.last_mut()?.1.value = -0.9 * gain;
    }
    Some(twinned(grown)).filter(|grown| grown.state_count() <= MOST_STATES)
}

struct PoleSearch<'w, 'a> {
    workshop: &'w Workshop<'a>,
    paths: &'w dyn Fn(&Graph) -> Vec<Path>,
    /// The time constants at which each pole is first tried.
    seconds: &'w [f64],
    /// The share of the budget at which it ends.
    until: f64,
}

impl<'a> PoleSearch<'_, 'a> {
    /// What is wrong only with large signals is for no pole to mend.
    fn small_signal(&self, graph: &Graph) -> Fit<'a> {
        Fit::new(graph.clone(), self.workshop.responses)
    }

    /// The graph with one more pole, on each path and behind each pole that it has.
    fn guesses(&self, graph: &Graph) -> Vec<Graph> {
        let mut all = (self.paths)(graph);
        for pole in poles(graph).filter(|pole| !pole.ends_with(HALVES[1])) {
            let Unit::Mix(terms) = graph.clone().unit(name(&["fast", &pole[4..]])).clone() else { continue };
            let sinks = all.iter().find(|path| path.source == terms[0].0).map(|path| path.sinks.clone());
            all.extend(sinks.map(|sinks| Path { source: pole, sinks }));
        }
        let ways = all
            .iter()
            .flat_map(|path| self.seconds.iter().flat_map(move |&at| [(path, at, false), (path, at, true)]));
        ways.filter_map(|(path, at, is_in_series)| with_pole(graph, path, at, is_in_series)).collect()
    }

    fn is_sound(&self, graph: &Graph) -> bool {
        let longest = SLOWER * self.seconds.iter().copied().fold(0.0, f64::max);
        let is_slow =
            |unit: &Unit| matches!(unit, Unit::State { time_constant, .. } if time_constant.value > longest);
        !graph.units.iter().any(|unit| unit.0.starts_with("slow") && is_slow(&unit.1))
    }
}

impl<'a> Search for PoleSearch<'_, 'a> {
    type Model = Fit<'a>;
    type Change = Vec<Graph>;

    fn cost(fit: &Fit) -> f64 {
        fit.cost
    }

    fn moves(&self, fit: &Fit, refusals: &Refusals) -> Vec<Move<Vec<Graph>>> {
        let name = "pole".to_owned();
        let is_off = || self.small_signal(&fit.graph).errors().iter().any(|&error| error > RESPONDS_WELL);
        if refusals.has(&name) || !is_off() || self.workshop.spent() >= self.until {
            return Vec::new();
        }
        vec![Move { name, reopens_at: f64::INFINITY, change: self.guesses(&fit.graph) }]
    }

    fn attempt(&mut self, fit: &Fit<'a>, _: &str, guesses: Vec<Graph>) -> Option<Fit<'a>> {
        self.workshop.progress.status("adding poles");
        // The maps are held still while so many are tried, and the responses alone judge them.
        let screened =
            best(guesses.into_iter().map(Graph::with_maps_held).collect(), self.workshop.responses, 5, 4);
        let freed = screened.into_iter().map(|trial| trial.graph.with_maps_of(&fit.graph));
        let trials = best(freed.collect(), fit.experiments, 8, 2).into_iter().map(|trial| trial.refined(20));
        let before = self.small_signal(&fit.graph).cost;
        trials.filter(|trial| self.is_sound(&trial.graph)).find(|trial| {
            fit.cost - trial.cost > PRICE / 2.0 && self.small_signal(&trial.graph).cost < POLE_LEAVES * before
        })
    }
}

impl<'a> Workshop<'a> {
    /// Add poles while they pay, until this share of the budget is spent. Each is first tried at these time constants.
    pub fn with_poles(
        &self,
        fit: Fit<'a>,
        paths: &dyn Fn(&Graph) -> Vec<Path>,
        seconds: &[f64],
        until: f64,
    ) -> Fit<'a> {
        grow(&mut PoleSearch { workshop: self, paths, seconds, until }, fit, &mut Refusals::default())
    }
}
