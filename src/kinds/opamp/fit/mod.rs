//! Fits an op amp: a linear model from its frequency responses, then the limits, then whichever
//! further effects the training runs show to be worth their simulation time.

mod capacitance;
mod class_b;
mod data;
mod effects;
mod fading;
mod inversion;
mod network;
mod paper;
mod pins;
mod savings;
mod slim;
mod startup;
mod structure;
pub mod stuck;

use rayon::prelude::*;

pub use data::{elsewhere, frame};
pub use paper::fit_as_published;
pub use slim::Slimming;

use super::excursion::Excursion;
use super::fixture::Bias;
use super::{Part, Purpose, Recording, Training};
use crate::common::progress::Progress;
use crate::common::trace::{Spectrum, bounds};
use crate::pipeline::Effort;
use crate::solve::Network;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::refine::Fit;
use fading::{Fading, faded};
use startup::Startup;
use structure::{Compensation, Scales};

/// A cost at which every run is within about 0.2 %: more terms would only cost time.
const GOOD_ENOUGH: f64 = 0.8e-4;
/// The same for a further effect, which costs a table or two.
const NO_MORE_EFFECTS: f64 = 2.2e-4;
/// A further effect is kept if it removes this share of the cost, and at least as much as one
/// run's error falling from 1 % to 0.2 % does.
const WORTHWHILE: f64 = 0.05;
const PRICE: f64 = 5e-5;
/// How much a response counts beside those at the centre: at each other level, and where the model was found to ring.
const ELSEWHERE: f64 = 0.25;
const WEAK_SPOT: f64 = 0.7;
/// A first guess that costs this many times what the best does is not refined.
const HOPELESS: f64 = 12.0;
/// The work after which no more lessons are taken, for a circuit that simulates quickly, for a small one of a process kit, and for any other.
/// Effects are tried within this share of it.
const BUDGETS: (u64, u64, u64) = (21_000_000_000, 55_000_000_000, 40_000_000_000);
const FOR_EFFECTS: f64 = 0.75;
/// Every effect is tried again once lessons have raised the cost by this factor.
const NEWS: f64 = 1.5;

/// A power-up is spoilt if it is off by this share of its swing, and by this many times what it could be.
const SPOILT: (f64, f64) = (0.015, 1.3);

/// All that a network is made from.
#[derive(Clone)]
pub struct Design {
    graph: Graph,
    startup: Option<Startup>,
    fadings: Vec<Fading>,
    /// Whether it may have phase inversion, and inputs that couple to inner nodes.
    inverts: bool,
    couples: bool,
}

/// A fit that can be given more runs to learn from.
pub struct Fitter<'a> {
    part: &'a Part,
    training: &'a Training,
    progress: &'a dyn Progress,
    scales: Scales,
    experiments: Vec<Experiment>,
    /// Each joins the experiments once the graph fails it.
    stabilities: Vec<Experiment>,
    power_ups: Vec<Experiment>,
    inversions: Vec<(&'a Excursion, Experiment)>,
    graph: Graph,
    startup: Startup,
    fadings: Vec<Fading>,
    /// For each effect: the cost that its last trial took away, or none once the graph has it.
    gains: [Option<f64>; effects::EFFECTS.len()],
    /// The cost when the effects were last all tried.
    cost_then: f64,
    /// In the unit of [`Experiment::work`].
    budget: u64,
}

impl<'a> Fitter<'a> {
    /// `lessons` show how the part powers up, and works in open loop. `stable_loads` are in farads.
    pub fn new(
        part: &'a Part,
        training: &'a Training,
        lessons: &[Recording],
        stable_loads: &[f64],
        effort: Effort,
        progress: &'a dyn Progress,
    ) -> Self {
        let scales = Scales::of(part);
        let (mut experiments, mut inversions, mut past_range) = (Vec::new(), Vec::new(), Vec::new());
        for run in &training.recordings {
            let experiment = data::record(part, run, &scales);
            match run.purpose {
                Purpose::Inversion(k) => inversions.push((&training.excursions[k], experiment)),
                Purpose::PastRange(side) => {
                    past_range.push(((side, fading::inverts(run, side, &scales)), experiment))
                }
                _ => experiments.push(experiment),
            }
        }
        experiments.extend(data::responses(part, training, &scales));

        progress.status("fitting the linear model");
        let responses = data::responses(part, training, &scales);
        let starts = linear_models(&scales, &responses);
        progress.status("fitting the limits");
        let mut guesses = with_limits(starts, &scales);
        if class_b::is_likely(&scales) {
            let is_plain = |graph: &Graph| !graph.has("inner") && !graph.has("shunt");
            let mut graph = linear_model(Compensation::Buffered, &scales, &responses, is_plain).graph;
            structure::add_limits(&mut graph, Compensation::Buffered, &scales);
            class_b::add_gap(&mut graph, &scales);
            guesses.push(graph);
        }
        let mut elsewhere = data::responses_at(part, &scales, &training.elsewhere, ELSEWHERE, 0.0);
        // No guess can be told from another while all of them miss the largest effect.
        if output_varies(part, training) {
            for graph in &mut guesses {
                effects::bend_output_capacitance(graph, &scales, &[]);
                effects::bend_output_conductance(graph, &scales, &[]);
            }
            experiments.append(&mut elsewhere);
        }
        let mut fits: Vec<_> = guesses.into_iter().map(|graph| Fit::new(graph, &experiments)).collect();
        let least = fits.iter().map(|fit| fit.cost).fold(f64::INFINITY, f64::min);
        fits.retain(|fit| fit.cost <= HOPELESS * least);
        for (trials, survivors) in [(12, 3), (20, 1)] {
            fits = fits.into_iter().map(|fit| fit.refined(trials)).collect();
            fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            fits.truncate(survivors);
        }
        let graph = best(fits).refined(30).graph;
        experiments.append(&mut elsewhere);
        let gains = [Some(f64::INFINITY); effects::EFFECTS.len()];
        let startup = Startup::fit(&graph, &scales, &[]);
        let in_a_loop = stable_loads.iter().map(|&load| data::stable(part, &scales, load));
        let stabilities = in_a_loop.chain([data::stable_when_overdriven(part, &scales)]).collect();
        let mut fitter = Self {
            stabilities,
            part,
            training,
            progress,
            scales,
            experiments,
            power_ups: Vec::new(),
            inversions,
            graph,
            startup,
            fadings: Vec::new(),
            gains,
            cost_then: 0.0,
            budget: match effort {
                Effort::Quick => BUDGETS.0,
                Effort::Kit => BUDGETS.1,
                Effort::Large | Effort::Huge => BUDGETS.2,
            },
        };
        fitter.take(lessons);
        fitter.grow();
        fitter.fadings = past_range
            .iter()
            .filter_map(|(way, run)| Fading::fit(&fitter.graph, &fitter.scales, *way, run))
            .collect();
        fitter.fit_startup();
        fitter
    }

    /// `weak_spots` are operating points at which the model is less stable than the circuit, with the responses there.
    pub fn learn(&mut self, lessons: &[Recording], weak_spots: &[(Bias, [Spectrum; 2])]) {
        let before = (self.experiments.len(), self.power_ups.len());
        self.take(lessons);
        self.experiments.extend(data::responses_at(self.part, &self.scales, weak_spots, WEAK_SPOT, 0.0));
        if self.experiments.len() > before.0 {
            self.grow();
        }
        if self.power_ups.len() > before.1 {
            self.fit_startup();
        }
    }

    /// The share of its budget that it has used.
    pub fn spent(&self) -> f64 {
        spent(&self.experiments, self.budget)
    }

    /// A supply that rises from nothing takes the inputs past their range too. Fading is given up if it spoils that.
    fn fit_startup(&mut self) {
        self.progress.status("fitting the start-up");
        let fitted = |fadings: &[Fading]| {
            let graph = faded(&self.graph, &self.scales, fadings);
            let startup = Startup::fit(&graph, &self.scales, &self.power_ups);
            let errors = Fit::new(startup.added_to(&graph, &self.scales), &self.power_ups).errors();
            (errors.into_iter().fold(0.0, f64::max), startup)
        };
        let (error, startup) = fitted(&self.fadings);
        let plain = (error > SPOILT.0 && !self.fadings.is_empty()).then(|| fitted(&[]));
        self.startup = startup;
        if let Some((_, plain)) = plain.filter(|plain| error > SPOILT.1 * plain.0) {
            (self.startup, self.fadings) = (plain, Vec::new());
        }
    }

    fn take(&mut self, lessons: &[Recording]) {
        // Where a junction holds an input, the sources that would replay a run are no longer known.
        let half = self.part.harness.span() / 2.0;
        let is_clamped = |run: &Recording| {
            let minus =
                run.minus.iter().zip(&run.output).map(|(minus, out)| minus + run.fixture.feedback * out);
            let (low, high) = bounds(minus);
            let [below, above] = [2, 3].map(|k| self.training.excursions[k].reach);
            !run.is_power_up() && (low < below.min(-half) || high > above.max(half))
        };
        for lesson in lessons.iter().filter(|lesson| !is_clamped(lesson)) {
            let run = data::record(self.part, lesson, &self.scales);
            if lesson.is_power_up() { &mut self.power_ups } else { &mut self.experiments }.push(run);
        }
    }

    /// Refine, and add the effects and thresholds that pay.
    fn grow(&mut self) {
        self.progress.status("refining the fit");
        let mut fit = Fit::new(self.graph.clone(), &self.experiments);
        fit = fit.refined(30);
        // It mends only the runs on other supplies, so it is not weighed against the rest of the cost.
        let mut clamped = fit.graph.clone();
        if effects::add_moving_clamp(&mut clamped, &self.scales) {
            let trial = Fit::new(clamped, &self.experiments).refined(10);
            fit = if fit.cost - trial.cost > PRICE / 2.0 { trial } else { fit };
        }
        // Lessons that changed little leave an effect as useless as it was.
        let mut has_grown = self.cost_then == 0.0;
        let is_news = fit.cost > NEWS * self.cost_then + 3.0 * PRICE * f64::from(!has_grown);
        for ((name, add), gain) in effects::EFFECTS.iter().zip(&mut self.gains) {
            let (mut graph, price) = (fit.graph.clone(), PRICE.max(WORTHWHILE * fit.cost));
            let has_promise = gain.is_some_and(|gain| is_news || gain > price / 2.0);
            let has_time = spent(&self.experiments, self.budget) < FOR_EFFECTS;
            if fit.cost < NO_MORE_EFFECTS
                || !has_promise
                || !has_time
                || !add(&mut graph, &self.scales, &fit.usage())
            {
                continue;
            }
            self.progress.status(&format!("fitting the {name}"));
            let mut trial = Fit::new(graph, &self.experiments).refined(8);
            if fit.cost - trial.cost > price / 3.0 {
                trial = trial.refined(25);
            }
            *gain = Some(fit.cost - trial.cost).filter(|&gain| gain <= price);
            if gain.is_none() {
                (fit, has_grown) = (trial, true);
            }
        }
        if is_news {
            self.cost_then = fit.cost;
        }
        if has_grown {
            self.progress.status("dropping idle terms");
            let allowance = 0.01 * fit.cost.max(2.0 * GOOD_ENOUGH);
            fit = straightened(fit).pruned(allowance);
        }
        self.progress.status("adding thresholds");
        let finer = fit.with_more_thresholds().refined(20);
        if finer.cost < fit.cost - 0.03 * fit.cost.max(GOOD_ENOUGH) {
            fit = finer;
        }
        fit = fit.refined(20);
        self.graph = fit.graph;
        self.stabilise();
    }

    fn stabilise(&mut self) {
        loop {
            let fails =
                |test: &mut Experiment| Fit::new(self.graph.clone(), std::slice::from_ref(test)).cost > 0.0;
            let failed: Vec<_> = self.stabilities.extract_if(.., fails).collect();
            if failed.is_empty() {
                return;
            }
            self.progress.status("stabilising the model");
            self.experiments.extend(failed);
            self.graph = Fit::new(self.graph.clone(), &self.experiments).refined(30).graph;
        }
    }

    pub fn design(&self) -> Design {
        Design {
            graph: self.graph.clone(),
            startup: Some(self.startup.clone()),
            fadings: self.fadings.clone(),
            inverts: true,
            couples: true,
        }
    }

    pub fn network(&self, design: &Design) -> Network {
        let inversions = if design.inverts { &self.inversions[..] } else { &[] };
        let mut graph = faded(
            &inversion::added_to(&design.graph, &self.scales, inversions),
            &self.scales,
            &design.fadings,
        );
        design.startup.iter().for_each(|startup| graph = startup.added_to(&graph, &self.scales));
        network::network(&graph, design.couples, self.part, self.training, &self.scales)
    }
}

fn spent(experiments: &[Experiment], budget: u64) -> f64 {
    experiments.iter().map(Experiment::work).sum::<u64>() as f64 / budget as f64
}

/// Whether the output's admittance near the crossover changes severalfold along its swing.
fn output_varies(part: &Part, training: &Training) -> bool {
    let hertz = 1.0 / (std::f64::consts::TAU * part.time_constant);
    let (least, most) = bounds(
        training.elsewhere.iter().map(|(_, [_, impedance])| impedance.map(|value| value.norm()).at(hertz)),
    );
    most > 5.0 * least
}

/// Make a line of each inner map that does not earn the time that a table takes.
fn straightened(mut fit: Fit) -> Fit {
    for name in ["inner_drive", "inner_output", "inner_leak", "drive", "windup"] {
        if !fit.graph.has(name) || fit.graph.clone().shape(name).corners().is_empty() {
            continue;
        }
        let (mut trial, most) =
            (fit.with(|graph| graph.shape(name).sides = Default::default()), fit.cost + 0.6 * PRICE);
        if trial.cost < 6.0 * fit.cost {
            trial = trial.refined(10);
        }
        if trial.cost < most {
            fit = trial;
        }
    }
    fit
}

/// Each linear model with its first limits, and a Miller stage with each guess at a push-pull output.
fn with_limits(starts: Vec<(Compensation, Graph)>, scales: &Scales) -> Vec<Graph> {
    let mut guesses = Vec::new();
    for (compensation, mut graph) in starts {
        structure::add_limits(&mut graph, compensation, scales);
        if graph.has("inner") && compensation == Compensation::Miller {
            for side in 0..2 {
                let mut handed = graph.clone();
                structure::hand_to_inner_stage(&mut handed, scales, side);
                guesses.push(handed);
            }
        }
        guesses.push(graph);
    }
    guesses
}

fn best<'a>(fits: impl IntoIterator<Item = Fit<'a>>) -> Fit<'a> {
    fits.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there is always a first guess")
}

/// For each way of compensating an op amp, the smallest linear model that matches the responses.
fn linear_models(scales: &Scales, responses: &[Experiment]) -> Vec<(Compensation, Graph)> {
    let fit = |&compensation: &Compensation| {
        (compensation, linear_model(compensation, scales, responses, |_| true))
    };
    let fits: Vec<_> = Compensation::ALL.par_iter().map(fit).collect();
    let least = fits.iter().map(|fit| fit.1.cost).fold(f64::INFINITY, f64::min).max(GOOD_ENOUGH / 8.0);
    fits.into_iter()
        .filter(|fit| fit.1.cost <= 10.0 * least)
        .map(|(compensation, fit)| (compensation, fit.graph))
        .collect()
}

/// The smallest one for a way of compensating it, among those that are allowed.
fn linear_model<'a>(
    compensation: Compensation,
    scales: &Scales,
    responses: &'a [Experiment],
    is_allowed: impl Fn(&Graph) -> bool,
) -> Fit<'a> {
    let mut chosen = Fit::new(structure::linear(compensation, scales), responses).refined(60);
    for _ in 0..if compensation == Compensation::Load { 4 } else { 3 } {
        if chosen.cost < GOOD_ENOUGH / 8.0 {
            break;
        }
        let grown = structure::with_another_pole(&chosen.graph, scales);
        let rank = |fit: &Fit| {
            let is_usual = fit.graph.has(compensation.usual_pole());
            fit.cost.max(GOOD_ENOUGH / 8.0) * if is_usual { 0.6 } else { 1.0 }
        };
        let fits = grown.into_iter().filter(&is_allowed).map(|graph| Fit::new(graph, responses).refined(120));
        let Some(richer) = fits.min_by(|a, b| rank(a).total_cmp(&rank(b))) else { break };
        if richer.cost > 0.6 * chosen.cost {
            break;
        }
        chosen = richer;
    }
    chosen
}
