//! A digital output as two RBF submodels and their switching weights, after Ala and others:
//!
//! ```text
//! i = w_high(t) * i_high(v) + w_low(t) * i_low(v) + clamps(v) + feed(t) - (C + miller(t)) dv/dt
//! ```
//!
//! Time is kept by two states that the input pin drives, so the model follows any pattern.

mod course;
mod curves;
mod error_filter;
mod free_run;
pub mod records;
mod submodels;
mod supply;
mod timer;
mod weights;
mod wiring;

pub use wiring::Terminals;

use rayon::prelude::*;

use crate::block::driver::{Input, Records};
use crate::common::error::Result;

use curves::Stages;
use free_run::{Run, Switched};
use submodels::Submodels;
use supply::Supply;
use timer::{Edges, Timer};
use weights::Weights;

pub const MOST_BASES: usize = 40;
/// A storage time is modelled if it leaves no more than this share of the squared error.
const STORAGE_MUST_LEAVE: f64 = 0.7;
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
}

/// `supply` is the positive rail, if it has one. Without `bases`, held-back data choose their number.
pub fn fit(records: &Records, supply: Option<f64>, bases: Option<usize>) -> Result<PortModel> {
    let edges = Edges::of(records)?;
    let scales = Scales {
        levels: edges.levels,
        siemens: records::strongest_load(&records.switchings),
        transition: edges.transition,
    };
    let mut submodels = Submodels::fit(records, &scales, bases);
    submodels.farads = submodels.farads.max(LEAST_LAG * scales.transition * scales.siemens);
    let stages = Stages::of(&submodels.curves, supply, &scales);
    let spans = edges.settled;
    let with_timer = |edges: &Edges| {
        let timer = Timer::fit(records, edges);
        let runs: Vec<Run> =
            records.switchings.par_iter().map(|record| Run::new(record, &timer, spans)).collect();
        let port = Switched::new(&runs, &submodels, &stages, &scales);
        let (weights, values, error) = Weights::fit(&port, &runs);
        (error, Supply::fit(&port, &runs, &values, records.quiescent), weights, timer)
    };
    let plain = with_timer(&edges);
    let stored =
        edges.with_storage(records).filter(|_| stages.pulls[0].is_some()).map(|stored| with_timer(&stored));
    let (_, supply, weights, timer) =
        stored.filter(|stored| stored.0 < STORAGE_MUST_LEAVE * plain.0).unwrap_or(plain);
    Ok(PortModel { input: records.input.clone(), submodels, stages, timer, weights, supply })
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
                "two-state RBF submodels of order {}, with {} Gaussian(s)",
                self.submodels.filters.len(),
                self.bases()
            ),
        }
    }
}
