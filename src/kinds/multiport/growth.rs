//! Grows a graph by what its experiments show to be worth the simulation time: poles, effects and thresholds.

use super::units::{fixed, maybe, sum};
use crate::common::progress::Progress;
use crate::solve::HALVES;
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::refine::Fit;
use crate::solve::search::{Move, Refusals, Search, grow, heat};

/// An addition must remove as much of the cost as one run's error falling from 1 % to 0.2 % does.
pub const PRICE: f64 = 5e-5;
/// Poles are added until each response is within this, and each must leave no more than this share of their cost.
const RESPONDS_WELL: f64 = 0.0035;
const POLE_LEAVES: f64 = 0.8;
/// No run could show a pole that is this many times slower than any that was tried.
const SLOWER: f64 = 20.0;
/// The engine is slow with more, and each costs a simulator a node.
const MOST_STATES: usize = 12;
/// First guesses are told apart on this many experiments.
const EARLY: usize = 24;
/// An effect that did not pay is tried again once the cost has changed by this factor.
const REOPENS_AT: f64 = 2.0;

/// What a kind's search for structure spends, and what it asks of each addition.
pub struct Tuning {
    /// The work of a whole fit, in the unit of [`Experiment::work`]: for a circuit that simulates quickly, for a small one
    /// of a process kit, and for any other.
    pub budgets: [u64; 3],
    /// The shares of the budget at which the search for effects ends, in the first fit and in later ones.
    pub for_effects: [f64; 2],
    /// The same for thresholds.
    pub for_thresholds: [f64; 2],
    /// The share of the budget after which no more circuits are learnt from.
    pub for_lessons: f64,
    /// The cost of one run below which no effect is added, and below which no threshold is.
    pub good_enough: [f64; 2],
    /// An effect must remove this share of the cost, for each of its tables and products up to this many.
    pub effect_price: (f64, usize),
    /// A round of thresholds must remove this share of the cost, and at least this much.
    pub threshold_price: (f64, f64),
    pub threshold_rounds: usize,
    /// A term is dropped if that adds no more than this share to the cost.
    pub idle: f64,
    /// The maps that become lines where their bends do not pay.
    pub optional_bends: &'static [&'static str],
}

impl Tuning {
    pub const USUAL: Self = Self {
        budgets: [22_000_000_000; 3],
        for_effects: [0.6, 0.8],
        for_thresholds: [0.7, 0.85],
        for_lessons: 0.85,
        // That is a run within 0.25 %.
        good_enough: [6e-6; 2],
        effect_price: (0.06, 3),
        threshold_price: (0.06, PRICE),
        threshold_rounds: usize::MAX,
        idle: 0.004,
        optional_bends: &[],
    };
}

/// The effects that have been tried.
#[derive(Default)]
pub struct Trials {
    refused: Refusals,
    pub kept: Vec<Kept>,
}

/// An effect that paid, with the tables and products that it brought.
pub type Kept = (String, Vec<&'static str>);

/// A graph with one more effect, and that effect's name.
pub type Effect = (String, Graph);
/// An effect's name, whether a graph lacks it, and what adds it.
pub type Change<'a> = (&'a str, bool, &'a dyn Fn(&mut Graph));
/// Gives the effects that a graph lacks, from how its units are exercised.
pub type Effects<'a> = &'a dyn Fn(&Graph, &[Usage]) -> Vec<Effect>;

/// Where a pole may be added. It passes what is fast in `source` to each of the sums `sinks`, so it changes nothing at DC.
#[derive(Clone)]
pub struct Path {
    pub source: &'static str,
    /// Each with the size of a large weight there.
    pub sinks: Vec<(&'static str, f64)>,
}

/// The experiments by how long they take, and what may be spent on them.
pub struct Workshop<'a> {
    pub sweeps: &'a [Experiment],
    pub responses: &'a [Experiment],
    /// Both of those.
    pub brief: &'a [Experiment],
    /// All but those that the first graph is chosen without.
    pub early: &'a [Experiment],
    pub all: &'a [Experiment],
    pub tuning: &'a Tuning,
    /// In the unit of [`Experiment::work`].
    pub budget: u64,
    pub progress: &'a dyn Progress,
}

/// Those of the named changes that a graph still lacks, each made.
pub fn lacking(graph: &Graph, changes: &[Change]) -> Vec<Effect> {
    let made = |(name, _, change): &Change| {
        let mut graph = graph.clone();
        change(&mut graph);
        ((*name).to_owned(), twinned(graph))
    };
    changes.iter().filter(|change| change.1).map(made).collect()
}

/// An effect of this name, if `add` finds that it applies to the graph.
pub fn effect(name: &str, graph: &Graph, add: impl FnOnce(&mut Graph) -> bool) -> Option<Effect> {
    let mut graph = graph.clone();
    add(&mut graph).then(|| (name.to_owned(), twinned(graph)))
}

/// The same in the order of evaluation, with a twin for each unit of the first half that has none.
pub fn twinned(mut graph: Graph) -> Graph {
    for own in graph.units.iter().map(|unit| unit.0).collect::<Vec<_>>() {
        let Some(twin) = own.strip_suffix(HALVES[0]).map(|stem| name(&[stem, HALVES[1]])) else { continue };
        match graph.has(twin) {
            true if matches!(graph.unit(twin), Unit::Input) => *graph.unit(twin) = Unit::Twin(own),
            true => {}
            false => graph.units.insert(graph.position(own) + 1, (twin, Unit::Twin(own))),
        }
    }
    graph.in_order()
}

/// The poles' states, in the order of the graph.
pub fn poles(graph: &Graph) -> impl Iterator<Item = &'static str> {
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

/// The `count` best of these graphs after `trials` each, the best first.
pub fn best<'a>(
    graphs: Vec<Graph>,
    experiments: &'a [Experiment],
    trials: usize,
    count: usize,
) -> Vec<Fit<'a>> {
    heat(graphs, |graph| Fit::new(graph, experiments).refined(trials), |fit| fit.cost, count)
}

fn is_good_enough(fit: &Fit, cost_a_run: f64) -> bool {
    fit.cost < cost_a_run * fit.experiments.len() as f64
}

struct EffectSearch<'w, 'a> {
    workshop: &'w Workshop<'a>,
    effects: Effects<'w>,
    kept: &'w mut Vec<Kept>,
    /// The share of the budget at which it ends.
    until: f64,
    /// How the records exercise the graph so far.
    usage: Vec<Usage>,
}

impl<'a> Search for EffectSearch<'_, 'a> {
    type Model = Fit<'a>;
    type Change = Graph;

    fn cost(fit: &Fit) -> f64 {
        fit.cost
    }

    /// Those that have never been tried come first.
    fn moves(&self, fit: &Fit, refusals: &Refusals) -> Vec<Move<Graph>> {
        if is_good_enough(fit, self.workshop.tuning.good_enough[0]) || self.workshop.spent() >= self.until {
            return Vec::new();
        }
        let mut effects = (self.effects)(&fit.graph, &self.usage);
        effects.retain(|effect| self.kept.iter().all(|kept| kept.0 != effect.0));
        effects.sort_by_key(|effect| refusals.has(&effect.0));
        effects.into_iter().map(|(name, change)| Move { name, reopens_at: REOPENS_AT, change }).collect()
    }

    fn attempt(&mut self, fit: &Fit<'a>, effect: &str, graph: Graph) -> Option<Fit<'a>> {
        self.workshop.progress.status(&format!("fitting the {effect}"));
        let (share, dearest) = self.workshop.tuning.effect_price;
        let (mut trial, price) = (Fit::new(graph, fit.experiments).refined(10), PRICE.max(share * fit.cost));
        if fit.cost - trial.cost > price / 3.0 {
            trial = trial.refined(25);
        }
        let [before, after] = [fit, &trial].map(|own| own.graph.untwinned().nonlinear().len());
        (fit.cost - trial.cost > price * after.saturating_sub(before).clamp(1, dearest) as f64)
            .then_some(())?;
        let (known, mut added) = (fit.graph.nonlinear(), trial.graph.nonlinear());
        added.retain(|unit| !known.contains(unit));
        self.kept.push((effect.to_owned(), added));
        self.usage = trial.usage();
        Some(trial)
    }
}

impl<'a> Workshop<'a> {
    /// The share of the budget that has been used.
    pub fn spent(&self) -> f64 {
        self.all.iter().map(Experiment::work).sum::<u64>() as f64 / self.budget as f64
    }

    /// The best of some first guesses. They are told apart on no more than the first `EARLY` experiments.
    pub fn chosen(&self, guesses: Vec<Graph>, experiments: &'a [Experiment]) -> Fit<'a> {
        let early = &experiments[..experiments.len().min(EARLY)];
        let better = best(guesses, early, 15, 2).into_iter().map(|fit| fit.graph).collect();
        let better = best(better, early, 20, 1).into_iter().map(|fit| fit.graph).collect();
        best(better, experiments, 10, 1).remove(0)
    }

    /// Add poles while they pay, until this share of the budget is spent. Each is first tried at these time constants.
    pub fn with_poles(
        &self,
        mut fit: Fit<'a>,
        paths: &dyn Fn(&Graph) -> Vec<Path>,
        seconds: &[f64],
        until: f64,
    ) -> Fit<'a> {
        // What is wrong only with large signals is for no pole to mend.
        let small = |graph: &Graph| Fit::new(graph.clone(), self.responses);
        let longest = SLOWER * seconds.iter().copied().fold(0.0, f64::max);
        let is_sound = |trial: &Fit| {
            let is_slow = |unit: &Unit| matches!(unit, Unit::State { time_constant, .. } if time_constant.value > longest);
            !trial.graph.units.iter().any(|unit| unit.0.starts_with("slow") && is_slow(&unit.1))
        };
        while small(&fit.graph).errors().iter().any(|&error| error > RESPONDS_WELL) && self.spent() < until {
            self.progress.status("adding poles");
            let mut all = paths(&fit.graph);
            for pole in poles(&fit.graph).filter(|pole| !pole.ends_with(HALVES[1])) {
                let Unit::Mix(terms) = fit.graph.clone().unit(name(&["fast", &pole[4..]])).clone() else {
                    continue;
                };
                let sinks = all.iter().find(|path| path.source == terms[0].0).map(|path| path.sinks.clone());
                all.extend(sinks.map(|sinks| Path { source: pole, sinks }));
            }
            let ways = all
                .iter()
                .flat_map(|path| seconds.iter().flat_map(move |&at| [(path, at, false), (path, at, true)]));
            let guesses =
                ways.filter_map(|(path, at, is_in_series)| with_pole(&fit.graph, path, at, is_in_series));
            // The maps are held still while so many are tried, and the responses alone judge them.
            let screened = best(guesses.map(Graph::with_maps_held).collect(), self.responses, 5, 4);
            let freed = screened.into_iter().map(|trial| trial.graph.with_maps_of(&fit.graph));
            let trials =
                best(freed.collect(), fit.experiments, 8, 2).into_iter().map(|trial| trial.refined(20));
            let before = small(&fit.graph).cost;
            let pays = |trial: &Fit| {
                fit.cost - trial.cost > PRICE / 2.0 && small(&trial.graph).cost < POLE_LEAVES * before
            };
            match trials.filter(is_sound).find(pays) {
                Some(trial) => fit = trial,
                _ => break,
            }
        }
        fit
    }

    /// Add each effect that pays, until this share of the budget is spent.
    pub fn with_effects(&self, fit: Fit<'a>, effects: Effects, trials: &mut Trials, until: f64) -> Fit<'a> {
        let Trials { refused, kept } = trials;
        grow(&mut EffectSearch { workshop: self, effects, kept, until, usage: fit.usage() }, fit, refused)
    }

    /// With a line in place of each optional bend that does not earn the time that a table takes.
    pub fn straightened(&self, mut fit: Fit<'a>) -> Fit<'a> {
        for name in self.tuning.optional_bends {
            if !fit.graph.nonlinear().contains(name) {
                continue;
            }
            let mut trial = fit.with(|graph| graph.shape(name).sides = Default::default());
            if trial.cost < 6.0 * fit.cost {
                trial = trial.refined(10);
            }
            if trial.cost < fit.cost + 0.6 * PRICE {
                fit = trial;
            }
        }
        fit
    }

    /// With more thresholds while they pay, and without the terms that do not. A stair must pay as an effect does.
    pub fn finished(&self, mut fit: Fit<'a>, until: f64) -> Fit<'a> {
        self.progress.status("dropping idle terms");
        let Tuning { idle, threshold_rounds, threshold_price: (share, least), good_enough, .. } =
            *self.tuning;
        let allowance = idle * fit.cost.max(4.0 * PRICE);
        // Later effects may read a sum that nothing reads now.
        fit = Fit::new(fit.clone().pruned(allowance).graph.with_sums_of(&fit.graph), fit.experiments);
        for _ in 0..threshold_rounds {
            if is_good_enough(&fit, good_enough[1]) || self.spent() >= until {
                break;
            }
            self.progress.status("adding breakpoints");
            let finer = fit.with_more_thresholds().refined(20);
            if fit.cost - finer.cost < least.max(share * fit.cost) {
                break;
            }
            fit = finer;
        }
        let fit = fit.refined(15);
        let price = PRICE.max(self.tuning.effect_price.0 * fit.cost);
        fit.without_stairs(price)
    }
}
