//! Fits an op amp: a linear model from its frequency responses, then the limits, then whichever
//! further effects the training runs show to be worth their simulation time.

mod data;
mod effects;
mod paper;
mod structure;
mod wiring;

use rayon::prelude::*;

pub use paper::fit_as_published;

use super::experiment::Experiment;
use super::graph::Graph;
use super::refine::Fit;
use crate::block::opamp::{Part, Training};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::fit::Network;
use structure::{Compensation, Scales};

/// A cost at which every run is within about 0.2 %: more terms would only cost time.
const GOOD_ENOUGH: f64 = 0.8e-4;
/// A further effect is kept if it removes this share of the cost, and at least as much as one
/// run's error falling from 0.7 % to 0.2 % does.
const WORTHWHILE: f64 = 0.08;
const PRICE: f64 = 3e-5;

pub fn fit(part: &Part, training: &Training, progress: &dyn Progress) -> Result<Network> {
    let scales = Scales::of(part);
    let responses = data::responses(part, training, &scales);
    let mut experiments = data::records(part, training, &scales);
    experiments.extend(data::responses(part, training, &scales));

    progress.status("fitting the linear model");
    let starts = linear_models(&scales, &responses);
    progress.status("fitting the limits");
    let mut guesses = Vec::new();
    for mut graph in starts {
        structure::add_limits(&mut graph, &scales);
        if graph.has("inner") && guesses.is_empty() {
            for side in 0..2 {
                guesses.push(graph.clone());
                structure::hand_to_inner_stage(
                    guesses.last_mut().expect("one was just added"),
                    &scales,
                    side,
                );
            }
        }
        guesses.push(graph);
    }
    let mut fits: Vec<_> = guesses.into_iter().map(|graph| Fit::new(graph, &experiments)).collect();
    for (trials, survivors) in [(15, 2), (25, 1)] {
        fits = fits.into_iter().map(|fit| fit.refined(trials)).collect();
        fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        fits.truncate(survivors);
    }
    let mut fit = best(fits).refined(80);
    if !fit.cost.is_finite() {
        return Err(Error::new(format!(
            "no model of `{}` could follow its training runs",
            part.harness.name
        ))
        .hint("check that it is a voltage-feedback op amp, and the bias in --pins"));
    }

    for (name, add) in effects::EFFECTS {
        if fit.cost < GOOD_ENOUGH {
            break;
        }
        progress.status(&format!("fitting the {name}"));
        let mut graph = fit.graph.clone();
        if add(&mut graph, &scales, &fit.usage()) {
            let mut trial = Fit::new(graph, &experiments).refined(18);
            let price = PRICE.max(WORTHWHILE * fit.cost);
            if fit.cost - trial.cost > price / 3.0 {
                trial = trial.refined(45);
            }
            if fit.cost - trial.cost > price {
                fit = trial;
            }
        }
    }
    progress.status("adding thresholds");
    for _ in 0..2 {
        let finer = fit.with_more_thresholds().refined(30);
        if finer.cost > fit.cost - 0.03 * fit.cost.max(GOOD_ENOUGH) {
            break;
        }
        fit = finer;
    }
    progress.status("dropping idle terms");
    let allowance = 0.03 * fit.cost.max(GOOD_ENOUGH);
    fit = fit.pruned(allowance);
    fit = fit.refined(50);
    Ok(wiring::network(&fit.graph, part, training, &scales))
}

fn best<'a>(fits: impl IntoIterator<Item = Fit<'a>>) -> Fit<'a> {
    fits.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there is always a first guess")
}

/// For each way of compensating an op amp, the smallest linear model that matches the responses.
fn linear_models(scales: &Scales, responses: &[Experiment]) -> Vec<Graph> {
    let fit = |&compensation: &Compensation| {
        let mut chosen = Fit::new(structure::linear(compensation, scales), responses).refined(60);
        for _ in 0..2 {
            if chosen.cost < GOOD_ENOUGH / 8.0 {
                break;
            }
            let grown = structure::with_another_pole(&chosen.graph, scales);
            let richer = best(grown.into_iter().map(|graph| Fit::new(graph, responses).refined(150)));
            if richer.cost > 0.4 * chosen.cost {
                break;
            }
            chosen = richer;
        }
        chosen
    };
    let mut fits: Vec<_> = Compensation::ALL.par_iter().map(fit).collect();
    fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let least = fits[0].cost.max(GOOD_ENOUGH / 8.0);
    fits.into_iter()
        .filter(|fit| fit.cost <= 10.0 * least || !least.is_finite())
        .map(|fit| fit.graph)
        .collect()
}
