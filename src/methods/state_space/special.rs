//! Systems that a free search would learn by heart, and that so have rules of their own: those with an integrator, and
//! hysteresis that was recorded at one frequency.

use super::growth::{Growth, Judged, WORTHWHILE};
use super::integrator::Law;
use super::refine::{Fit, Limits, Problem};
use super::split::Part;
use super::{Options, Scale, Section, System, linear};
use crate::common::progress::Progress;

/// An input is one tone if its band is within this factor; a triangle's is.
const ONE_TONE: f64 = 4.0;
/// The first widths of such a model's plays.
const PLAYS: [f64; 4] = [0.0, 0.02, 0.07, 0.2];
/// As a mean square error, in units of the output's variance.
const FITS_WITHOUT_DYNAMICS: f64 = 2e-3;
/// An integrator is tried if the output takes this share of the record to move, or a pole is as slow.
const SLOW: f64 = 0.01;
/// It is grown on if it gives the first share of the output's spread, and nothing else is if it gives the second.
pub const INTEGRAL_SHARES: (f64, f64) = (0.1, 0.6);
/// It may leave this many times the squared error of the model that has its other poles alone.
const INTEGRAL_ERROR: f64 = 1.2;
/// A law is not grown on if its linear model leaves this many times the squared error of another's.
const IMPLAUSIBLE: f64 = 4.0;
/// A leak, a drift or a map that feeds the integrator must leave no more than this share, since its error grows with time.
const WORTHWHILE_DRIFT: f64 = 0.3;

impl Growth<'_> {
    /// The best small linear models with an integrator, one of each law; and the share of the output that it gives.
    pub fn integrating(&self, stable: &[Judged]) -> (Vec<Judged>, f64) {
        let data = self.data;
        let slowest = self.chosen(stable).fit.system.memory() / 8.0 / data.duration();
        if self.options.zeros.is_some()
            || data.lags.iter().map(|lag| lag / data.duration()).fold(slowest, f64::max) < SLOW
        {
            return (Vec::new(), 0.0);
        }
        let starts: Vec<Vec<Section>> = match self.options.order {
            Some(order) => vec![linear::spread_poles(order - 1, data)],
            None => {
                let omegas = std::iter::successors(Some(0.5 / data.step), |omega| Some(omega / 6.0));
                omegas
                    .take_while(|omega| omega * data.duration() > 5.0)
                    .map(|omega| vec![Section { omega, damping: None }])
                    .collect()
            }
        };
        let best = |law: Law| {
            let guess = |poles: &Vec<Section>| Fit {
                law: Some(law),
                ..Fit::new(System::integrating(poles, data), data, &Limits::default())
            };
            Some(self.settled(self.race(starts.iter().map(guess).collect(), &[(6, 1)]).pop()?, |_| 0, 30))
        };
        let found: Vec<Judged> =
            [Law::Storage, Law::LossyStorage, Law::Motion].into_iter().filter_map(best).collect();
        let Some(Judged { fit, .. }) = found.last() else { return (found, 0.0) };
        let survey = fit.survey(&Problem::new(data, &[Part::Fitting], f64::INFINITY, usize::MAX));
        let gain = fit.system.c.iter().map(|gains| gains[0].abs()).fold(0.0, f64::max);
        let share = gain * Scale::of(std::iter::once(&survey.states[0][..])).spread;
        let rival = &stable[fit.system.order().saturating_sub(1).clamp(1, stable.len()) - 1].fit;
        let is_a_pole =
            fit.system.integrator.as_ref().is_some_and(|own| own.leak >= fit.system.most_leak(data));
        let share = if is_a_pole || fit.error > INTEGRAL_ERROR * rival.error { 0.0 } else { share };
        (found, share)
    }

    /// The best that grows from those, and the best of them.
    pub fn with_integrator(&self, models: &[Judged], progress: &dyn Progress) -> Option<[Judged; 2]> {
        let grown = |model: &Judged| {
            let first = self
                .first_map(&[model])
                .filter(|first| self.maps_wanted().is_some() || first.beats(model, WORTHWHILE));
            self.pruned(self.grown(first.unwrap_or_else(|| model.clone()), progress))
        };
        let least = models.iter().map(|model| model.fit.error).fold(f64::INFINITY, f64::min);
        let plausible = || models.iter().filter(|model| model.fit.error <= IMPLAUSIBLE * least);
        let rank = |found: &Judged| {
            found.error * if found.fit.law == Some(Law::Storage) { WORTHWHILE_DRIFT } else { 1.0 }
        };
        let by_rank = |a: &Judged, b: &Judged| rank(a).total_cmp(&rank(b));
        Some([plausible().map(grown).min_by(by_rank)?, plausible().cloned().min_by(by_rank)?])
    }

    /// At a single frequency a lag cannot be told from hysteresis, and would be wrong at any other. So a model with play
    /// and no dynamics is taken there, if it fits.
    pub fn without_dynamics(&self) -> Option<Judged> {
        let Options { order, maps, schedule, delay, .. } = self.options;
        let is_free = order.or(*maps).is_none()
            && schedule.is_empty()
            && delay.is_none()
            && self.data.scales[0].len() == 1;
        let (low, high) = is_free.then(|| super::band(&self.data.records, 0))?;
        if high > ONE_TONE * low {
            return None;
        }
        // Its one state is neither driven nor read, and so never will be. There is no structure to choose.
        let data = &self.data.without_choice();
        let idle = Fit::new(
            System::empty(&[Section { omega: 0.5 / data.step, damping: None }], data),
            data,
            self.limits,
        );
        let [plain, loose] =
            [&PLAYS[..1], &PLAYS].map(|widths| Growth { data, ..*self }.with_plays(&idle, widths));
        (loose.fit.error < FITS_WITHOUT_DYNAMICS.min(WORTHWHILE_DRIFT * plain.fit.error)).then_some(loose)
    }
}
