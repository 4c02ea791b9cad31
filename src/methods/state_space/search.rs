//! The whole fit of a black box: scales, delays, growth, and the last refinement.

use super::data::{Data, Record};
use super::growth::{Growth, Judged, WORTHWHILE};
use super::options::{Options, Schedule};
use super::refine::{Fit, Limits, Problem};
use super::special::INTEGRAL_SHARES;
use super::split::{Part, Split};
use super::{Scale, System};
use crate::common::progress::{Progress, Silent};

/// The last refinement makes about this many rows' worth of iterations, within these counts.
const LAST_WORK: (usize, usize, usize) = (4_000_000, 5, 60);
/// It ends when three iterations gain less than this share; the second is for a linear model.
const LAST_STALL: [f64; 2] = [0.004, 0.02];
/// Records of this many rows or fewer are short.
const SHORT: usize = 4000;
/// A delay must leave no more than this share of a linear model's squared error, or spare it this many poles.
const WORTHWHILE_DELAY: (f64, usize) = (0.7, 3);

/// A further pole that is this many times as slow as all others only follows the errors, and makes every run long.
const SLOWER: f64 = 30.0;

/// Data whose inputs have been shifted by these seconds.
#[derive(Clone)]
struct Shifted {
    data: Data,
    delays: Vec<f64>,
}

struct Search<'a> {
    /// Unshifted, and perhaps averaged down.
    data: Data,
    options: &'a Options,
    limits: Limits,
}

impl Shifted {
    fn new(data: &Data, delays: Vec<f64>) -> Self {
        Self { data: data.delayed(&delays), delays }
    }

    fn with(&self, unshifted: &Data, input: usize, seconds: f64) -> Self {
        let mut delays = self.delays.clone();
        delays[input] = seconds;
        Self::new(unshifted, delays)
    }
}

impl Search<'_> {
    fn on<'s>(&'s self, shifted: &'s Shifted) -> Growth<'s> {
        Growth { data: &shifted.data, options: self.options, limits: &self.limits }
    }

    /// The linear models of each order: with no delays sought, and then with each that serves them better.
    fn linear(&self) -> Vec<(Shifted, Vec<Judged>)> {
        let inputs = self.data.records[0].inputs.len();
        let shifted = Shifted::new(&self.data, vec![self.options.delay.unwrap_or(0.0); inputs]);
        let models = self.on(&shifted).linear_models();
        let mut found = vec![(shifted, models)];
        for input in (0..inputs).filter(|_| self.options.delay.is_none()) {
            let (shifted, models) = &found[found.len() - 1];
            let seconds = shifted.data.likeliest_delay(input);
            if seconds > 0.5 * self.data.step {
                let trial = shifted.with(&self.data, input, seconds);
                let others = self.on(&trial).linear_models();
                let (with, without) = (self.on(&trial).chosen(&others), self.on(shifted).chosen(models));
                let is_smaller = with.fit.system.order() + WORTHWHILE_DELAY.1 <= without.fit.system.order();
                if with.beats(without, WORTHWHILE_DELAY.0) || is_smaller && with.error < 1.02 * without.error
                {
                    found.push((trial, others));
                }
            }
        }
        found
    }

    /// The best system and the best linear one, each with its data.
    fn best(&self, progress: &dyn Progress) -> [(Shifted, Judged); 2] {
        progress.status("fitting linear models");
        let all_linear = self.linear();
        let [(plain, models), (shifted, last)] = [&all_linear[0], &all_linear[all_linear.len() - 1]];
        let linear = (shifted.clone(), self.on(shifted).chosen(last).clone());
        if let Some(found) = self.on(plain).without_dynamics() {
            return [(plain.clone(), found), linear];
        }
        let plain = &Shifted { data: plain.data.forecasting(), ..plain.clone() };
        let (integrating, share) = self.on(plain).integrating(models);
        let integrating = (share > INTEGRAL_SHARES.0)
            .then(|| self.on(plain).with_integrator(&integrating, progress))
            .flatten();
        let stable = (share < INTEGRAL_SHARES.1).then(|| [self.stable(&all_linear, progress), linear]);
        let found =
            stable.into_iter().chain(integrating.map(|pair| pair.map(|found| (plain.clone(), found))));
        // The two were chosen on different rows.
        found
            .min_by(|a, b| a[0].1.fit.error.total_cmp(&b[0].1.fit.error))
            .expect("one of the two is always tried")
    }

    /// The best that grows with no integrator.
    fn stable(&self, all_linear: &[(Shifted, Vec<Judged>)], progress: &dyn Progress) -> (Shifted, Judged) {
        let (shifted, models) = &all_linear[all_linear.len() - 1];
        let mut best = (shifted.clone(), self.on(shifted).chosen(models).clone());
        let mut seeds = vec![(shifted, self.near_best(shifted, models))];
        // On a short record the linear fit is a poor guide, and more tries cost little.
        let (plain, models) = &all_linear[0];
        let is_short = self.options.order.is_none() && self.data.rows() <= SHORT;
        seeds.extend(models.iter().take(3).filter(|_| is_short).map(|model| (plain, vec![model])));
        for (shifted, found) in seeds
            .into_iter()
            .enumerate()
            .filter(|seed| seed.0 == 0 || !self.data.is_exhausted())
            .filter_map(|(_, (shifted, models))| self.grown(shifted, &models, progress))
        {
            let is_owed = best.1.fit.system.maps.is_empty() && self.on(&shifted).maps_wanted().is_some();
            if is_owed
                || found.beats(&best.1, if best.1.fit.system.maps.is_empty() { WORTHWHILE } else { 1.0 })
            {
                best = (shifted, found);
            }
        }
        best
    }

    /// The linear models that a first map is tried on: a nonlinearity can hide a pole from the linear
    /// fit, or pass for one.
    fn near_best<'m>(&self, shifted: &Shifted, models: &'m [Judged]) -> Vec<&'m Judged> {
        let chosen = &self.on(shifted).chosen(models).fit.system;
        let is_near = |own: &System| {
            own.order().abs_diff(chosen.order()) <= usize::from(self.options.order.is_none())
                && (own.memory() < SLOWER * chosen.memory() || self.data.rows() <= SHORT)
        };
        models.iter().filter(|model| is_near(&model.fit.system)).collect()
    }

    /// A linear model's error is too large to show that a delay is a step or two too long, as that
    /// of a model with a map does.
    fn shortened(&self, mut shifted: Shifted, mut first: Judged) -> (Shifted, Judged) {
        let mut cut = 2.0 * self.data.step;
        while self.options.delay.is_none() && shifted.delays.iter().any(|&seconds| seconds > 0.0) {
            let trial = Shifted::new(
                &self.data,
                shifted.delays.iter().map(|seconds| (seconds - cut).max(0.0)).collect(),
            );
            match self.on(&trial).first_map(&self.near_best(&trial, &self.on(&trial).linear_models())) {
                Some(found) if found.fit.error < WORTHWHILE * first.fit.error => {
                    (shifted, first, cut) = (trial, found, 2.0 * cut)
                }
                _ => break,
            }
        }
        (shifted, first)
    }

    /// The best that grows from these linear models.
    fn grown(
        &self,
        shifted: &Shifted,
        models: &[&Judged],
        progress: &dyn Progress,
    ) -> Option<(Shifted, Judged)> {
        progress.status("looking for the nonlinearity");
        let (shifted, first) = self.shortened(shifted.clone(), self.on(shifted).first_map(models)?);
        let best = self.on(&shifted).pruned(self.on(&shifted).grown(first, progress));
        Some((shifted, best))
    }

    /// Refined on every row of `all` but the test's, and in the form that is saved.
    fn finished(&self, fit: Fit, shifted: &Shifted, all: &Data, progress: &dyn Progress) -> System {
        let all = all.delayed(&shifted.delays);
        let problem = Problem::new(&all, &[Part::Fitting, Part::Choosing], fit.memory(&all), usize::MAX);
        let iterations = (LAST_WORK.0 / all.rows()).clamp(LAST_WORK.1, LAST_WORK.2);
        let stall = LAST_STALL[usize::from(fit.system.maps.is_empty())];
        let last = fit
            .clone()
            .tidied(&problem, |map| map.shape.bases())
            .with_enough_steps(&problem)
            .refined(&problem, iterations, stall);
        // It may count its prior for more than the search did, and so lose.
        let last = if last.error <= fit.error_on(&problem) { last } else { fit.clone() };
        let last = if last.is_stable(&shifted.data) || !fit.is_stable(&shifted.data) { last } else { fit };
        let system = last.with_its_start(&problem);

        // What all inputs share goes after the output, whose band is the narrowest.
        let shared = shifted.delays.iter().copied().fold(f64::INFINITY, f64::min);
        let each = shifted.delays.iter().map(|seconds| seconds - shared).chain([shared]);
        let (delays, reaches): (Vec<_>, Vec<bool>) = each.map(|seconds| self.data.realise(seconds)).unzip();
        if reaches.contains(&false) {
            progress.warn("the delay is too long for its all-pass sections to cover the output's whole band; shift the record, and add a delay line in your deck");
        }
        System { delays, ..system }.rounded()
    }
}

/// The best system, and the best linear one. No input may be constant, nor any output.
pub fn fit(records: &[Record], splits: &[Split], options: &Options, progress: &dyn Progress) -> [System; 2] {
    let scales = |signals: fn(&Record) -> &Vec<Vec<f64>>| -> Vec<Scale> {
        (0..signals(&records[0]).len())
            .map(|k| Scale::of(records.iter().map(move |record| &signals(record)[k][..])))
            .collect()
    };
    let [inputs, outputs] = [scales(|record| &record.inputs), scales(|record| &record.outputs)];
    let inward = records.iter().map(|record| record.inward(&inputs, &outputs)).collect();
    let all = Data::new(inward, [inputs, outputs], splits.to_vec()).timed(options.seconds);
    let limits = Limits {
        zeros: options.zeros,
        schedule: !options.schedule.is_empty(),
        output: options.schedule.iter().any(|signal| matches!(signal, Schedule::Output(_))),
    };
    let search = Search { data: all.coarser().unwrap_or_else(|| all.clone()), options, limits };

    let [best, linear] = search.best(progress);
    progress.status("refining on all rows");
    let is_linear = best.1.fit.system.maps.is_empty();
    let best = search.finished(best.1.fit, &best.0, &all, progress);
    let linear =
        if is_linear { best.clone() } else { search.finished(linear.1.fit, &linear.0, &all, &Silent) };
    [best, linear]
}
