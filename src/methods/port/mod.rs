//! A digital output as two RBF submodels and their switching weights, after Ala and others:
//!
//! ```text
//! i = w_high(t) * i_high(v) + w_low(t) * i_low(v) + clamps(v) + feed(t) - (C + miller(t)) dv/dt
//! ```
//!
//! Time is kept by two states that the input pin drives, so the model follows any pattern.

mod curves;
mod data;
mod edges;
mod error_filter;
mod free_run;
mod network;
mod profile;
pub mod records;
mod submodels;
mod supply;
#[cfg(test)]
mod tests;
mod timer;
mod weights;

pub use data::{Input, Port, Records, Switching, strongest_load};
pub use edges::Response;
pub use network::Terminals;

use rayon::prelude::*;

use crate::common::error::Result;
use crate::common::text::counted;
use crate::solve::table::Table;

use curves::Stages;
use free_run::{Run, Switched};
use submodels::Submodels;
use supply::Supply;
use timer::{Edges, Relayed, Timer, USUAL_RELAY};
use weights::Weights;

pub const MOST_BASES: usize = 40;
/// A storage time or a relay is modelled if it leaves no more than this share of the squared error.
const MUST_LEAVE: f64 = 0.7;
/// How much a runt pulse counts beside a whole one.
const RUNT_SHARE: f64 = 0.03;
/// The capacitance lags the strongest load by at least this share of an edge. With none, a shorter time step
/// does not help Newton's method over a table's corner, and the simulator gives up.
const LEAST_LAG: f64 = 0.002;

/// The sizes of a port's signals.
#[derive(Debug, Clone, Copy)]
struct Scales {
    /// The output's least and greatest voltage as it switches.
    levels: (f64, f64),
    /// The conductance of the strongest load.
    siemens: f64,
    /// Of the output's fastest edge.
    transition: f64,
}

impl Scales {
    fn swing(&self) -> f64 {
        self.levels.1 - self.levels.0
    }
}

#[derive(Debug, Clone)]
pub struct PortModel {
    input: Input,
    submodels: Submodels,
    stages: Stages,
    timer: Timer,
    weights: Weights,
    supply: Option<Supply>,
    /// What each state's weight is multiplied by, against the supply.
    strengths: [Option<Table>; 2],
}

/// The weights that suit one timer.
struct Timed {
    /// The mean square error of an edge, and the same with a share of the runts'.
    error: f64,
    cost: f64,
    relayed: Option<Relayed>,
    timer: Timer,
    weights: Weights,
    supply: Option<Supply>,
}

/// `supply` is the positive rail, if it has one. Without `bases`, held-back data choose their number.
/// An `earlier` fit of the same port saves the search for its timer.
pub fn fit(
    records: &Records,
    supply: Option<f64>,
    bases: Option<usize>,
    earlier: Option<&PortModel>,
) -> Result<PortModel> {
    let edges = Edges::of(records)?;
    let scales = Scales {
        levels: edges.levels,
        siemens: strongest_load(&records.switchings),
        transition: edges.transition,
    };
    let mut submodels = Submodels::fit(records, &scales, bases);
    submodels.farads = submodels.farads.max(LEAST_LAG * scales.transition * scales.siemens);
    let stages = Stages::of(&submodels.curves, supply, &scales);
    let spans = edges.settled;
    let with_timer = |timer: Timer, relayed: Option<Relayed>| {
        let [runs, runts]: [Vec<Run>; 2] = [&records.switchings, &records.runts]
            .map(|all| all.par_iter().map(|record| Run::new(record, &timer, spans)).collect());
        let port = Switched::new(&runs, &submodels, &stages, &scales);
        let (weights, values, error) = Weights::fit(&port, &runs);
        let of_runts: f64 =
            runts.iter().map(|run| port.error(run, &values, &[], None) / runts.len() as f64).sum();
        let supply = Supply::fit(&port, &runs, &values, records.quiescent);
        Timed { error, cost: error + RUNT_SHARE * of_runts, relayed, timer, weights, supply }
    };
    let timed = |edges: &Edges, relayed| with_timer(Timer::fit(records, edges), relayed);
    let chosen = match earlier {
        Some(earlier) => with_timer(earlier.timer.clone(), None),
        None => {
            let plain = timed(&edges, None);
            let stored = edges
                .with_storage(records)
                .filter(|_| stages.pulls[0].is_some())
                .map(|stored| timed(&stored, None));
            match stored.filter(|stored| stored.error < MUST_LEAVE * plain.error) {
                Some(stored) => stored,
                None if records.runts.is_empty() => plain,
                None => with_best_relay(plain, |relayed| timed(&edges.with_relay(relayed), Some(relayed))),
            }
        }
    };
    let Timed { timer, weights, supply: drawn, .. } = chosen;
    let strengths = [0, 1].map(|state| Some(curves::strength(records.strengths[state].as_ref()?, supply?)));
    Ok(PortModel {
        input: records.input.clone(),
        submodels,
        stages,
        timer,
        weights,
        supply: drawn,
        strengths,
    })
}

/// A relay if that pays, with each of its numbers moved for as long as that helps.
fn with_best_relay(plain: Timed, timed: impl Fn(Relayed) -> Timed) -> Timed {
    let mut best = timed(USUAL_RELAY);
    if best.cost > plain.cost {
        return plain;
    }
    for (which, factor) in [(0, 1.12), (1, 1.12), (2, 1.3), (3, 1.3)] {
        for factor in [factor, 1.0 / factor] {
            let before = best.cost;
            for _ in 0..3 {
                let mut relayed = best.relayed.unwrap_or(USUAL_RELAY);
                relayed[which] *= factor;
                let Some(better) = Some(timed(relayed)).filter(|trial| trial.cost < best.cost) else { break };
                best = better;
            }
            if best.cost < before {
                break;
            }
        }
    }
    if best.cost < MUST_LEAVE * plain.cost { best } else { plain }
}

impl PortModel {
    pub fn bases(&self) -> usize {
        self.submodels.bases()
    }

    /// Whether it is no more than two curves, a capacitor and the weights.
    pub fn is_plain(&self) -> bool {
        self.submodels.filters.is_empty()
    }

    pub fn method(&self) -> String {
        match self.is_plain() {
            true => "two-state tables".to_owned(),
            false => format!(
                "two-state RBF submodels of order {}, with {}",
                self.submodels.filters.len(),
                counted(self.bases(), "Gaussian")
            ),
        }
    }
}
