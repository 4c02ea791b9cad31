//! Grows a graph by what its experiments show to be worth the simulation time: effects and thresholds here, and
//! [poles](super::poles).

use crate::common::progress::Progress;
use crate::solve::HALVES;
use crate::solve::experiment::{Experiment, Usage};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::refine::Fit;
use crate::solve::search::{Move, Refusals, Search, grow, heat};

/// An addition must remove as much of the cost as one run's error falling from 1 % to 0.2 % does.
pub const PRICE: f64 = 5e-5;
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
