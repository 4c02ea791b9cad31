//! Runs a network that is being added to, as the text that it would be written as.

use crate::bench::{Bench, Lab, Readings};
use crate::common::error::Result;
use crate::common::parallel;
use crate::pipeline::search::Reference;
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::{Curve, Datasheet, Fit, Job, Searcher};
use crate::solve::Network;

pub struct Trial<'a> {
    pub job: &'a Job<'a>,
    pub searcher: &'a Searcher<'a>,
    pub sheet: &'a Datasheet,
}

/// Each curve's run, if all of them converge.
pub fn run(curves: &[Curve], lab: &SpiceLab) -> Result<Option<Vec<Readings>>> {
    let benches: Vec<Bench> = curves.iter().map(|curve| curve.check.bench.clone()).collect();
    Ok(lab.run("measuring small signals", &benches)?.into_iter().map(Result::ok).collect())
}

impl<'a> Trial<'a> {
    pub fn lab(&self, network: &Network) -> Result<SpiceLab<'a>> {
        self.searcher.tools.model_lab(&self.job.model(&Fit::new("", network.clone())))
    }

    /// The datasheet's fast step with the circuit's run of it, if it has one and that converges.
    pub fn fast_step(&self) -> Result<Option<Reference>> {
        let Some(check) = &self.sheet.fast_step else { return Ok(None) };
        let run = self.searcher.lab.run("probing", std::slice::from_ref(&check.bench))?.remove(0);
        Ok(run.ok().map(|readings| (check.clone(), readings)))
    }

    /// What `measure` finds of each network.
    pub fn each<T: Send>(
        &self,
        networks: &[Network],
        measure: impl Fn(&SpiceLab) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        parallel::each(networks.len(), |k| measure(&self.lab(&networks[k])?))
    }
}
