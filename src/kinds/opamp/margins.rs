//! Looks for the level, current and load at which a model is least stable beside its circuit.

use super::applications::{Application, ringing};
use super::fixture::Bias;
use super::part::Part;
use super::small_signal::SmallSignal;
use crate::bench::Lab;
use crate::common::error::Result;
use crate::common::trace::Spectrum;

/// Shares of the usable levels, and of the working current.
const LEVELS: [f64; 4] = [0.05, 0.35, 0.65, 0.95];
const CURRENTS: [f64; 3] = [0.0, 0.4, -0.4];
/// With less phase margin than this, in degrees, the circuit hardly counts as stable.
const BARELY_STABLE: f64 = 12.0;
/// A model that keeps this share of the circuit's margin is not suspected.
const KEPT: f64 = 0.6;
const LEAST_GAIN: f64 = 20.0;

/// The loop at each of a grid of operating points, where that could be run.
pub struct Margins(Vec<(Bias, Option<SmallSignal>)>);

impl Margins {
    pub fn measure(part: &Part, lab: &impl Lab) -> Result<Self> {
        let bias = |level: f64, share: f64| Bias {
            amperes: share * part.working_current(),
            ..Bias::at(part.level(level))
        };
        let grid: Vec<Bias> =
            LEVELS.iter().flat_map(|&level| CURRENTS.map(|share| bias(level, share))).collect();
        let as_loop = |pair: [Spectrum; 2]| {
            let [gain, output_impedance] = pair.map(|response| response.map(|value| -value));
            SmallSignal { gain, output_impedance }
        };
        let found = Bias::responses(&grid, &part.harness, lab)?.into_iter().map(|pair| pair.map(as_loop));
        Ok(Self(grid.into_iter().zip(found).collect()))
    }

    /// The loads at which it is stable at every point.
    pub fn stable_loads(&self, part: &Part) -> Vec<f64> {
        let loops = || self.0.iter().filter_map(|point| point.1.as_ref());
        let is_stable = |&load: &f64| {
            loops()
                .filter_map(|found| found.crossover(part.loading.feedback, load))
                .all(|found| found.margin > BARELY_STABLE)
        };
        [part.loading.least, part.loading.middling(), part.loading.heavy]
            .into_iter()
            .filter(is_stable)
            .collect()
    }

    /// The responses to in- and to the load at one of its points.
    pub fn responses(&self, bias: Bias) -> Option<(Bias, [Spectrum; 2])> {
        let found = self.0.iter().find(|point| point.0 == bias)?.1.as_ref()?;
        Some((bias, [&found.gain, &found.output_impedance].map(|response| response.map(|value| -value))))
    }

    /// A small step where `model` keeps least of the circuit's phase margin, if it loses much anywhere.
    pub fn weak_spot(&self, part: &Part, model: &impl Lab) -> Result<Vec<Application>> {
        let mut spots = Vec::new();
        for ((bias, own), (_, other)) in self.0.iter().zip(Self::measure(part, model)?.0) {
            let Some((own, other)) = own.as_ref().zip(other) else { continue };
            // At a current limit there is no loop, and the valid range tells of those.
            if own.gain.y[0].re.min(other.gain.y[0].re) < LEAST_GAIN {
                continue;
            }
            for load in part.loading.ladder() {
                let margin = |found: &SmallSignal| Some(found.crossover(part.loading.feedback, load)?.margin);
                if let Some((wanted, found)) =
                    margin(own).filter(|&margin| margin > BARELY_STABLE).zip(margin(&other))
                {
                    // Beyond a right angle more margin changes nothing that can be seen.
                    spots.push((found / wanted.min(90.0), bias, load));
                }
            }
        }
        let least = spots.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).filter(|spot| spot.0 < KEPT);
        Ok(least.map(|(_, bias, load)| ringing(part, *bias, load)).into_iter().collect())
    }
}
