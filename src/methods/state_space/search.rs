//! The whole fit of a black box: scales, delays, growth, and the last refinement.

use super::data::{Data, Part, Piece, Record};
use super::delay::shifted;
use super::growth::{Growth, Judged, WORTHWHILE};
use super::options::{Options, Schedule};
use super::refine::{Fit, Limits, Problem};
use super::{Scale, System};
use crate::common::progress::Progress;

/// The last refinement makes about this many rows' worth of iterations, within these counts.
const LAST_WORK: (usize, usize, usize) = (4_000_000, 5, 60);
/// Records of this many rows or fewer are short.
const SHORT: usize = 4000;
/// A delay must leave no more than this share of a linear model's squared error, or spare it this many poles.
const WORTHWHILE_DELAY: (f64, usize) = (0.7, 3);

/// A system, and each record's states at its first row.
pub type Started = (System, Vec<Vec<f64>>);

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

    /// The linear models that a first map is tried on: a nonlinearity can hide a pole from the linear
    /// fit, or pass for one.
    fn near_best<'m>(&self, shifted: &Shifted, models: &'m [Judged]) -> Vec<&'m Judged> {
        let order = self.on(shifted).chosen(models).fit.system.order();
        models
            .iter()
            .filter(|model| {
                model.fit.system.order().abs_diff(order) <= usize::from(self.options.order.is_none())
            })
            .collect()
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
    fn finished(&self, fit: Fit, shifted: &Shifted, all: &Data, progress: &dyn Progress) -> Started {
        let all = all.delayed(&shifted.delays);
        let problem = Problem::new(&all, &[Part::Fitting, Part::Choosing], fit.system.memory(), usize::MAX);
        let iterations = (LAST_WORK.0 / all.rows()).clamp(LAST_WORK.1, LAST_WORK.2);
        let last = fit
            .clone()
            .tidied(&problem, |map| map.shape.bases())
            .with_enough_steps(&problem)
            .refined(&problem, iterations, 0.002);
        let Fit { system, starts, .. } =
            if last.is_stable(&shifted.data) || !fit.is_stable(&shifted.data) { last } else { fit };

        // What all inputs share goes after the output, whose band is the narrowest.
        let shared = shifted.delays.iter().copied().fold(f64::INFINITY, f64::min);
        let each = shifted.delays.iter().map(|seconds| seconds - shared).chain([shared]);
        let (delays, reaches): (Vec<_>, Vec<bool>) = each.map(|seconds| self.data.realise(seconds)).unzip();
        if reaches.contains(&false) {
            progress.warn("the delay is too long for its all-pass sections to cover the output's whole band; shift the record, and add a delay line in your deck");
        }
        (System { delays, ..system }.rounded(), starts)
    }
}

/// The best system, and the best linear one. No input may be constant, nor the output.
pub fn fit(records: &[Record], options: &Options, progress: &dyn Progress) -> [Started; 2] {
    let inputs: Vec<Scale> = (0..records[0].inputs.len())
        .map(|k| Scale::of(records.iter().map(|record| &record.inputs[k])))
        .collect();
    let output = Scale::of(records.iter().map(|record| &record.output));
    let all =
        Data::new(records.iter().map(|record| record.inward(&inputs, &output)).collect(), options.has_test);
    let limits = Limits {
        zeros: options.zeros,
        schedule: !options.schedule.is_empty(),
        output: options.schedule.contains(&Schedule::Output),
        all: false,
    };
    let search = Search { data: all.coarser().unwrap_or_else(|| all.clone()), options, limits };

    progress.status("fitting linear models");
    let all_linear = search.linear();
    let (shifted, models) = &all_linear[all_linear.len() - 1];
    let linear = search.on(shifted).chosen(models);
    let mut seeds = vec![(shifted, search.near_best(shifted, models))];
    // On a short record the linear fit is a poor guide, and more tries cost little.
    let (plain, models) = &all_linear[0];
    seeds.extend(
        models
            .iter()
            .take(3)
            .filter(|_| options.order.is_none() && all.rows() <= SHORT)
            .map(|model| (plain, vec![model])),
    );
    let mut best = (shifted.clone(), linear.clone());
    for (shifted, found) in seeds
        .into_iter()
        .enumerate()
        .filter(|seed| seed.0 == 0 || !search.data.is_exhausted())
        .filter_map(|(_, (shifted, models))| search.grown(shifted, &models, progress))
    {
        let is_owed = best.1.fit.system.maps.is_empty() && search.on(&shifted).maps_wanted().is_some();
        if is_owed || found.beats(&best.1, if best.1.fit.system.maps.is_empty() { WORTHWHILE } else { 1.0 }) {
            best = (shifted, found);
        }
    }
    progress.status("refining on all rows");
    let linear = search.finished(linear.fit.clone(), shifted, &all, progress);
    let best = if best.1.fit.system.maps.is_empty() {
        linear.clone()
    } else {
        search.finished(best.1.fit, &best.0, &all, progress)
    };
    [best, linear].map(|(system, starts)| (System { inputs: inputs.clone(), output, ..system }, starts))
}

/// The states at the first row that best explain the first `rows` of a record.
pub fn start_from(system: &System, record: &Record, rows: usize) -> Vec<f64> {
    let mut record = record.inward(&system.inputs, &system.output);
    record.inputs.iter_mut().zip(&system.delays).for_each(|(input, delay)| delay.apply(&record.time, input));
    record.output = shifted(&record.time, &record.output, -system.delays[system.inputs.len()].seconds);
    let data = Data::new(vec![record], false);
    let problem = Problem::of(&data, vec![Piece { record: 0, rows: 0..rows, weights: vec![1.0; rows] }]);
    let fit =
        Fit { substeps: 4.0, ..Fit::new(system.clone(), &data, &Limits { all: true, ..Limits::default() }) };
    fit.refined(&problem, 30, 1e-4).starts.remove(0)
}
