//! The whole fit of a black box: scales, delays, growth, and the last refinement.

use super::data::{Data, Record, lag};
use super::growth::{Growth, Judged, WORTHWHILE};
use super::integrator::Law;
use super::options::{Options, Schedule};
use super::refine::{Fit, Limits, Problem};
use super::split::{Part, Split};
use super::{Fitted, Scale, Section, System, dot, linear};
use crate::common::progress::Progress;
use crate::common::trace::mean;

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
/// An input is one tone if its band is within this factor; a triangle's is.
const ONE_TONE: f64 = 4.0;
/// The first widths of such a model's plays.
const PLAYS: [f64; 4] = [0.0, 0.02, 0.07, 0.2];
/// As a mean square error, in units of the output's variance.
const FITS_WITHOUT_DYNAMICS: f64 = 2e-3;
/// An integrator is tried if the output takes this share of the record to move, or a pole is as slow.
const SLOW: f64 = 0.01;
/// It is grown on if it gives the first share of the output's spread, and nothing else is if it gives the second.
const INTEGRAL_SHARES: (f64, f64) = (0.1, 0.6);
/// It may leave this many times the squared error of the model that has its other poles alone.
const INTEGRAL_ERROR: f64 = 1.2;
/// A law is not grown on if its linear model leaves this many times the squared error of another's.
const IMPLAUSIBLE: f64 = 4.0;
/// A leak, a drift or a map that feeds the integrator must leave no more than this share, since its error grows with time.
const WORTHWHILE_DRIFT: f64 = 0.3;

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

    /// The best small linear models with an integrator, one of each law; and the share of the output that it gives.
    fn integrating(&self, shifted: &Shifted, stable: &[Judged]) -> (Vec<Judged>, f64) {
        let (growth, data) = (self.on(shifted), &shifted.data);
        let slowest = growth.chosen(stable).fit.system.memory() / 8.0 / data.duration();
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
            Some(growth.settled(growth.race(starts.iter().map(guess).collect(), &[(6, 1)]).pop()?, |_| 0, 30))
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
    fn with_integrator(
        &self,
        shifted: &Shifted,
        models: &[Judged],
        progress: &dyn Progress,
    ) -> Option<[Judged; 2]> {
        let growth = self.on(shifted);
        let grown = |model: &Judged| {
            let first = growth
                .first_map(&[model])
                .filter(|first| growth.maps_wanted().is_some() || first.beats(model, WORTHWHILE));
            growth.pruned(growth.grown(first.unwrap_or_else(|| model.clone()), progress))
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
    fn without_dynamics(&self, shifted: &Shifted) -> Option<Judged> {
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
        let data = &shifted.data.without_choice();
        let idle = Fit::new(
            System::empty(&[Section { omega: 0.5 / data.step, damping: None }], data),
            data,
            &self.limits,
        );
        let [plain, loose] =
            [&PLAYS[..1], &PLAYS].map(|widths| Growth { data, ..self.on(shifted) }.with_plays(&idle, widths));
        (loose.fit.error < FITS_WITHOUT_DYNAMICS.min(WORTHWHILE_DRIFT * plain.fit.error)).then_some(loose)
    }

    /// The best system and the best linear one, each with its data.
    fn best(&self, progress: &dyn Progress) -> [(Shifted, Judged); 2] {
        progress.status("fitting linear models");
        let all_linear = self.linear();
        let [(plain, models), (shifted, last)] = [&all_linear[0], &all_linear[all_linear.len() - 1]];
        let linear = (shifted.clone(), self.on(shifted).chosen(last).clone());
        if let Some(found) = self.without_dynamics(plain) {
            return [(plain.clone(), found), linear];
        }
        let plain = &Shifted { data: plain.data.forecasting(), ..plain.clone() };
        let (integrating, share) = self.integrating(plain, models);
        let integrating = (share > INTEGRAL_SHARES.0)
            .then(|| self.with_integrator(plain, &integrating, progress))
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

impl Fit {
    /// Its system, with what [`super::start_from`] and an instance's start need.
    fn with_its_start(&self, problem: &Problem) -> System {
        let (mut system, data, errors) = (self.system.clone(), problem.data, self.errors(problem));
        let longest = (0..errors.len()).max_by_key(|&piece| errors[piece].len()).unwrap_or_default();
        let counted: Vec<f64> = errors[longest].iter().copied().filter(|&error| error != 0.0).collect();
        let (error, step) =
            (self.error_on(problem).min(1.0), data.records[problem.pieces[longest].record].step());
        system.fitted =
            Some(Fitted { step: data.step, error: error.sqrt(), wander: step * lag(&counted, error) as f64 });
        if let Some(own) = &mut system.integrator {
            own.start = mean(&self.starts.iter().map(|start| start[0]).collect::<Vec<_>>());
            // The first output's mean slope, at rest, over all that the integrator does.
            let (low, high) = crate::common::trace::bounds(self.survey(problem).states.swap_remove(0));
            let output = |integral: f64| {
                let (system, states) = (&self.system, self.system.rest(&own.idle, integral));
                let mapped = system.maps.iter().map(|map| {
                    map.to_outputs[0] * map.at_rest(system.argument(map, &states, &own.idle), &own.idle)
                });
                system.outputs[0].spread * (dot(&system.c[0], &states) + mapped.sum::<f64>())
            };
            own.per_unit = Some((high - low) / (output(high) - output(low)))
                .filter(|gain| gain.is_finite())
                .unwrap_or(1.0);
        }
        system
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
    let linear = if is_linear {
        best.clone()
    } else {
        search.finished(linear.1.fit, &linear.0, &all, &crate::common::progress::Silent)
    };
    [best, linear]
}
