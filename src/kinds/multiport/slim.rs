//! Takes from a finished graph what it can do without, and fits what is left again.

use super::amplifier::Fringes;
use super::growth::Trials;
use super::ports::{EXCESS, Ports};
use crate::common::units::round_to;
use crate::pipeline::{self, FINE_TABLES, Reduction, Slimmer, coarsen};
use crate::solve::experiment::{Data, Experiment};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::refine::Fit;
use crate::solve::{Duty, Element, Part};

/// A training run that the whole model misses may be missed by this many times as much.
const NO_WORSE: f64 = 1.3;
/// A small term adds no more than this share to the cost by going.
const SMALL: f64 = 0.2;
/// The trials of each new fit.
const TRIALS: usize = 14;
/// An effect is worth no trial if the cost is this many times as high without it.
const NEEDED: f64 = 6.0;

/// All that a network is made from.
#[derive(Clone)]
pub struct Design {
    pub graph: Graph,
    pub fringes: Fringes,
    /// Whether an amplifier's inputs may couple to its inner signals.
    pub couples: bool,
}

/// How a reduction is made.
#[derive(Clone)]
pub enum Step {
    /// Drop something from the design but its graph, and say whether it had that.
    Drop(fn(&mut Design) -> bool),
    /// Rebuild the graph for the nominal supply alone, on which it is then fitted.
    FixSupply(fn(&mut Graph)),
    /// Take these units for zero.
    Silence(&'static [&'static str]),
    /// Make lines of these maps.
    Straighten(&'static [&'static str]),
    /// The same for the maps of an effect, whose products are taken for zero.
    Undo(Vec<&'static str>),
    /// Put what a state follows in its place.
    Bypass {
        state: &'static str,
        follows: &'static str,
    },
    /// Take a term from these sums.
    Detach {
        term: &'static str,
        from: &'static [&'static str],
    },
    Prune,
    /// Leave out the branches that play this part.
    Unplug(Part),
    /// Hold this signal at rest.
    Hold(&'static str),
    /// The same for every sum with this duty.
    HoldAll(Duty),
    /// Make the supply a resistor that takes these amperes.
    PlainSupply(f64),
    Coarsen,
}

/// The reductions that suit any kind.
pub fn usual() -> Vec<(Reduction, Step)> {
    vec![
        (
            Reduction::lean("the finer points of its pins' currents", &["supply current"]),
            Step::HoldAll(Duty::InnerCurrent),
        ),
        (Reduction::lean("that it needs its supply", &[]), Step::Hold("power_good_ramp")),
        (FINE_TABLES, Step::Coarsen),
    ]
}

fn linearise(graph: &mut Graph, units: &[&'static str]) {
    for &unit in units {
        match graph.has(unit).then(|| graph.unit(unit)) {
            Some(Unit::Map { shape, .. }) => shape.sides = Default::default(),
            Some(own @ Unit::Product(..)) => *own = Unit::Mix(Vec::new()),
            _ => {}
        }
    }
}

impl Step {
    /// Make a step that is on the graph. Returns whether that had anything for it.
    fn change(&self, graph: &mut Graph) -> bool {
        let present = |names: &[&'static str], graph: &Graph| {
            names.iter().copied().filter(|name| graph.has(name)).collect::<Vec<_>>()
        };
        graph.tidy();
        let before = (graph.parameters().len(), graph.units.len(), graph.nonlinear().len());
        match *self {
            Self::FixSupply(rebuild) => rebuild(graph),
            Self::Silence(names) => present(names, graph).into_iter().for_each(|name| graph.silence(name)),
            Self::Straighten(names) => linearise(graph, names),
            Self::Undo(ref names) => linearise(graph, names),
            Self::Bypass { state, follows } if graph.has(state) && graph.has(follows) => {
                graph.redirect(state, follows, &[]);
            }
            Self::Detach { term, from } => {
                present(from, graph)
                    .into_iter()
                    .for_each(|name| graph.terms(name).retain(|own| own.0 != term));
            }
            _ => return false,
        }
        graph.tidy();
        (graph.parameters().len(), graph.units.len(), graph.nonlinear().len()) != before
    }
}

#[derive(Clone)]
struct Slim {
    design: Design,
    steps: Vec<Step>,
}

/// Gives a design's network.
type Wire<'a> = Box<dyn Fn(&Design) -> pipeline::Fit + 'a>;

pub struct Slimming<'a> {
    ports: &'a Ports,
    wire: Wire<'a>,
    reductions: Vec<(Reduction, Step)>,
    /// Those on the nominal supply come first.
    experiments: Vec<Experiment>,
    nominal: usize,
    /// The whole model's error in each.
    errors: Vec<f64>,
    kept: Slim,
    tried: Slim,
}

impl<'a> Slimming<'a> {
    /// Each effect that the search kept is tried, the last first, and then the kind's own `reductions`.
    pub fn new<'e>(
        ports: &'a Ports,
        (design, wire): (&Design, Wire<'a>),
        experiments: impl Iterator<Item = &'e Experiment>,
        reductions: Vec<(Reduction, Step)>,
        trials: &Trials,
    ) -> Self {
        let excess = ports.input(EXCESS).map(|port| (ports.place(EXCESS), 1e-6 * port.rest));
        let is_nominal = |experiment: &Experiment| match (&experiment.data, excess) {
            (Data::Record { inputs, .. }, Some((place, slight))) => {
                inputs.iter().all(|row| row[place].abs() < slight)
            }
            _ => true,
        };
        let (mut experiments, others): (Vec<_>, Vec<_>) = experiments
            .map(|own| Experiment::new(own.closure.clone(), own.data.clone()))
            .partition(is_nominal);
        let nominal = experiments.len();
        experiments.extend(others);
        let errors = Fit::new(design.graph.clone(), &experiments).errors();
        let undone = (trials.kept.iter().rev()).map(|(effect, units)| {
            (Reduction::unnoticed(name(&["the ", effect])), Step::Undo(units.clone()))
        });
        let (reductions, kept) =
            (undone.chain(reductions).collect(), Slim { design: design.clone(), steps: Vec::new() });
        Self { ports, wire, reductions, experiments, nominal, errors, tried: kept.clone(), kept }
    }

    /// Make a step on the design, if it is one of those.
    fn redesign(&mut self, step: &Step, allowed: f64) -> Option<()> {
        let Slim { design, steps } = &mut self.tried;
        let is_fixed = steps.iter().any(|step| matches!(step, Step::FixSupply(_)));
        let experiments = &self.experiments[..if is_fixed { self.nominal } else { self.experiments.len() }];
        let whole = || Fit::new(self.kept.design.graph.clone(), experiments);
        let fit = match step {
            Step::Drop(take) => return take(design).then_some(()),
            Step::Unplug(_) | Step::Hold(_) | Step::HoldAll(_) | Step::PlainSupply(_) | Step::Coarsen => {
                return Some(());
            }
            Step::FixSupply(_) if design.fringes.startup.is_some() => return None,
            Step::Prune => {
                let fit = whole();
                let allowance = SMALL * fit.cost;
                let mut pruned = fit.pruned(allowance);
                (pruned.graph.parameters().len() < design.graph.parameters().len()).then_some(pruned)?
            }
            _ => step.change(&mut design.graph).then(|| Fit::new(design.graph.clone(), experiments))?,
        };
        // An error of a few per cent in a training run can only be allowed to a lean model.
        if matches!(step, Step::Undo(_)) && allowed < 1.0 && fit.cost > NEEDED * whole().cost {
            return None;
        }
        let fit = fit.refined(TRIALS);
        let holds = |(own, whole): (f64, &f64)| own <= (allowed / 100.0).max(NO_WORSE * whole);
        let graph = fit.graph.clone().with_sums_of(&self.kept.design.graph);
        fit.errors().into_iter().zip(&self.errors).all(holds).then(|| design.graph = graph)
    }

    fn fit(&self, Slim { design, steps }: &Slim) -> pipeline::Fit {
        let mut fit = (self.wire)(design);
        for step in steps {
            let branches = &mut fit.network.branches;
            match *step {
                Step::Unplug(part) => branches.retain(|branch| branch.part != Some(part)),
                Step::Hold(signal) => fit.network.hold(|name| (name == signal).then_some(0.0)),
                Step::HoldAll(duty) => {
                    let duties = fit.network.duties.clone();
                    fit.network.hold(|name| (duties.get(name) == Some(&duty)).then_some(0.0));
                }
                Step::PlainSupply(amperes) => {
                    let ohms = round_to(self.ports.harness.span() / amperes, 4);
                    branches.retain(|branch| branch.name != "ground_return");
                    let supplies = branches.iter_mut().filter(|branch| branch.name == "supply");
                    supplies.for_each(|branch| branch.element = Element::Ohms(ohms));
                }
                Step::Coarsen => coarsen(&mut fit),
                _ => {}
            }
        }
        fit.network.trim();
        fit
    }
}

impl Slimmer for Slimming<'_> {
    fn reductions(&self) -> Vec<Reduction> {
        self.reductions.iter().map(|entry| entry.0).collect()
    }

    fn with(&mut self, reduction: usize, allowed: f64) -> Option<pipeline::Fit> {
        let step = self.reductions[reduction].1.clone();
        self.tried = self.kept.clone();
        self.tried.steps.push(step.clone());
        self.redesign(&step, allowed).map(|()| self.fit(&self.tried))
    }

    fn keep(&mut self) {
        self.kept = self.tried.clone();
    }
}
