//! Grows a system on one set of data: each addition must earn its place on held-back rows.

use super::data::Data;
use super::integrator::Law;
use super::options::{Options, Schedule};
use super::play::Play;
use super::refine::{Fit, Limits, Problem};
use super::split::Part;
use super::{MAX_BASES, MAX_MAPS, MAX_STATES, Map, Section, linear};
use crate::common::progress::Progress;
use crate::common::trace::bounds;
use crate::solve::search::{Move, Refusals, Search, grow, heat};

/// Rows for ranking first guesses, for the search, and for judging.
const BUDGETS: (usize, usize, usize) = (3000, 11_000, 24_000);
/// More structure must leave no more than this share of the squared error on the held-back rows.
pub const WORTHWHILE: f64 = 0.93;
/// The same for a linear model's order, whose gains hide behind the nonlinear error.
const WORTHWHILE_ORDER: f64 = 0.985;
/// It must also lower the error's logarithm by this much for each parameter an independent sample,
/// as in Akaike's criterion. That is what decides on a short record.
const PARAMETER_COST: f64 = 2.0;
/// That count of samples is rough, so a model that leaves no more than this share always wins.
const ALWAYS_WORTHWHILE: f64 = 0.35;
/// The fitted rows' share in a score, by logarithms, where their error is the smaller.
const FITTED_SHARE: f64 = 0.3;
/// A mean square error, in units of the output's variance, that no one needs bettered.
const GOOD_ENOUGH: f64 = 1e-7;
/// A smaller model with this many times the error after a few iterations is not refined further.
const HOPELESS: f64 = 1.6;
/// Below this error, which is near a simulator's own tolerance, more structure must leave no more than this share.
const VERY_GOOD: (f64, f64) = (5e-7, 0.6);
/// On a long record, below this error, a move that leaves more than this share is not made again.
const NEAR_THE_NOISE: f64 = 1e-4;
const SLIGHT: f64 = 0.88;
/// A guess with play must leave this share of a plain one's error, to be ranked with it.
const PLAINER: f64 = 0.9;
/// Two fits are compared as they are unless one saw this many times the other's rows.
const MORE_ROWS: f64 = 1.3;
const HIGHEST_LINEAR_ORDER: usize = 10;
const MOST_MOVES: usize = 40;

/// A step that leaves no more than this share of the error is a large gain, and reopens those that have failed.
const LARGE_GAIN: f64 = 0.75;

/// The cheapest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
enum Step {
    Finer,
    Play,
    Section,
    Map,
}

struct StepSearch<'g> {
    growth: &'g Growth<'g>,
    progress: &'g dyn Progress,
    attempts: usize,
    /// The steps that gained so little, near the noise, that they are not made again before a large gain.
    spent: Vec<Step>,
}

pub struct Growth<'a> {
    pub data: &'a Data,
    pub options: &'a Options,
    pub limits: &'a Limits,
}

#[derive(Debug, Clone)]
pub struct Judged {
    pub fit: Fit,
    /// The mean square, mostly of the held-back rows.
    pub error: f64,
    /// How many independent samples its errors amount to.
    independent: f64,
}

impl Judged {
    /// Whether it leaves less than `share` of the other's error, and pays for its further parameters.
    pub fn beats(&self, other: &Self, share: f64) -> bool {
        let [mine, theirs] = [self, other].map(|judged| judged.fit.system.layout().count as f64);
        self.error
            < other.error
                * share
                    .min((-PARAMETER_COST * (mine - theirs) / self.independent).exp().max(ALWAYS_WORTHWHILE))
    }
}

impl Search for StepSearch<'_> {
    type Model = Judged;
    type Change = Step;

    fn cost(best: &Judged) -> f64 {
        best.error
    }

    fn moves(&self, best: &Judged, _: &Refusals) -> Vec<Move<Step>> {
        let (growth, system) = (self.growth, &best.fit.system);
        let can_grow = self.attempts < MOST_MOVES && (!system.maps.is_empty() || system.integrator.is_some());
        let wants_more = best.error > GOOD_ENOUGH && !growth.data.is_exhausted();
        let is_open = |&&step: &&Step| {
            can_grow && !self.spent.contains(&step) && (wants_more || growth.owes(step, best))
        };
        // More bases are cheap enough to be tried again after any gain.
        let reopens_at = |step| if step == Step::Finer { 1.0 } else { 1.0 / LARGE_GAIN };
        let open = <Step as strum::VariantArray>::VARIANTS.iter().filter(is_open);
        open.map(|&change| Move { name: change.to_string(), reopens_at: reopens_at(change), change })
            .collect()
    }

    fn attempt(&mut self, best: &Judged, _: &str, step: Step) -> Option<Judged> {
        let (growth, fit, maps) = (self.growth, &best.fit, best.fit.system.maps.len());
        self.attempts += 1;
        self.progress.status(&format!(
            "fitting: {} states and {maps} nonlinear curves leave {:.2} % of the output",
            fit.system.order(),
            100.0 * best.error.sqrt()
        ));
        let trial = match step {
            Step::Finer => growth.finer(best),
            Step::Section if growth.options.order.is_none() => growth.one_more_section(fit),
            Step::Play if growth.options.schedule.is_empty() => growth.looser(fit),
            Step::Map if maps < growth.maps_wanted().unwrap_or(MAX_MAPS) => growth.one_more_map(&[fit]),
            _ => None,
        };
        let is_owed = growth.owes(step, best);
        let trial = trial.filter(|trial| is_owed || growth.accepts(trial, best))?;
        self.spent.retain(|&other| other != Step::Finer && !is_owed && trial.error > LARGE_GAIN * best.error);
        let is_slight = !is_owed && trial.error > SLIGHT * best.error;
        if is_slight && trial.fit.error < NEAR_THE_NOISE && growth.data.rows() > BUDGETS.1 {
            self.spent.extend([step, Step::Finer]);
        }
        Some(trial)
    }
}

impl Growth<'_> {
    fn problem(&self, fits: &[Fit], budget: usize) -> Problem<'_> {
        Problem::new(
            self.data,
            &[Part::Fitting],
            fits.iter().map(|fit| fit.memory(self.data)).fold(0.0, f64::max),
            budget,
        )
    }

    fn judged(&self, fit: Fit) -> Judged {
        let error =
            fit.error_on(&Problem::new(self.data, &[Part::Choosing], fit.memory(self.data), BUDGETS.2));
        // On a short record the held-back rows alone are too few to rank by. On a long one a slow system is fitted on other
        // rows than a quick one, and the luck of those would rank them.
        let is_level = fit.system.integrator.is_some() || !self.data.is_long();
        let error = error * (fit.error / error).min(1.0).powf(if is_level { FITTED_SHARE } else { 0.0 });
        let independent = fit.independent(&self.problem(std::slice::from_ref(&fit), BUDGETS.1));
        Judged { fit, error, independent }
    }

    /// Refine every guess a little, and the better ones more. `heats` are (iterations, survivors).
    pub fn race(&self, mut fits: Vec<Fit>, heats: &[(usize, usize)]) -> Vec<Fit> {
        let rank = |fit: &Fit| {
            fit.error / PLAINER.powi(fit.system.maps.iter().filter(|map| map.play.is_some()).count() as i32)
        };
        for (k, &(iterations, survivors)) in heats.iter().enumerate() {
            let problem = self.problem(&fits, if k == 0 { BUDGETS.0 } else { BUDGETS.1 / 2 });
            fits = heat(fits, |fit| fit.refined(&problem, iterations, 0.003), rank, survivors);
        }
        fits
    }

    pub fn settled(&self, fit: Fit, bases: impl Fn(&Map) -> usize, iterations: usize) -> Judged {
        let problem = self.problem(std::slice::from_ref(&fit), BUDGETS.1);
        self.judged(
            fit.tidied(&problem, bases).with_enough_steps(&problem).refined(&problem, iterations, 0.012),
        )
    }

    /// A slow system is fitted on more rows than its quick rivals, and would beat them by that alone. So they get its rows too.
    fn level(&self, rivals: &mut [Judged], slow: &Fit) {
        let problem = self.problem(std::slice::from_ref(slow), BUDGETS.1);
        for rival in rivals {
            if problem.weight > MORE_ROWS * self.problem(std::slice::from_ref(&rival.fit), BUDGETS.1).weight {
                *rival = self.judged(rival.fit.clone().refined(&problem, 3, 0.012));
            }
        }
    }

    /// The best linear model of each order, from 1 up, until more poles have stopped helping.
    pub fn linear_models(&self) -> Vec<Judged> {
        let (mut found, mut idle): (Vec<Judged>, _) = (Vec::new(), 0);
        for order in 1..=self.options.order.unwrap_or(HIGHEST_LINEAR_ORDER) {
            let mut starts = vec![linear::spread_poles(order, self.data)];
            starts.extend(
                found.last().map(|last| {
                    [last.fit.system.sections.clone(), linear::spread_poles(1, self.data)].concat()
                }),
            );
            let direct = self.options.zeros.is_none_or(|zeros| zeros >= order);
            let guess = |poles: &Vec<Section>| {
                Fit::new(
                    linear::from_poles(poles, self.data, direct),
                    self.data,
                    &Limits { zeros: self.limits.zeros, ..Limits::default() },
                )
            };
            let mut guesses: Vec<Fit> = starts.iter().map(guess).collect();
            // Vector fitting sees only the first output.
            let last_two = found.iter().rev().take(2).filter(|_| self.data.scales[1].len() > 1);
            guesses.extend(
                last_two
                    .flat_map(|last| self.with_sections(&last.fit))
                    .filter(|fit| fit.system.order() == order),
            );
            let Some(fit) = self.race(guesses, &[(3, 1)]).pop() else { break };
            let judged = self.settled(fit, |_| 0, 15);
            self.level(&mut found, &judged.fit);
            let is_better =
                |other: &Judged| other.error > GOOD_ENOUGH && judged.error < WORTHWHILE_ORDER * other.error;
            idle = if found.iter().all(is_better) { 0 } else { idle + 1 };
            found.push(judged);
            if (idle == 2 || self.data.is_exhausted()) && self.options.order.is_none() {
                break;
            }
        }
        found
    }

    /// Of those, the smallest that is as good as any, or else the order that was asked for.
    pub fn chosen<'f>(&self, models: &'f [Judged]) -> &'f Judged {
        let is_enough = |model: &&Judged| {
            model.error < GOOD_ENOUGH || !models.iter().any(|other| other.beats(model, WORTHWHILE_ORDER))
        };
        let enough = models.iter().find(is_enough).filter(|_| self.options.order.is_none());
        enough.unwrap_or(&models[models.len() - 1])
    }

    /// Guesses with one more map, that so far feeds nothing.
    fn with_map(&self, fit: &Fit) -> Vec<Fit> {
        let (system, survey) = (&fit.system, fit.survey(&self.problem(std::slice::from_ref(fit), BUDGETS.1)));
        let blank = (self.options.basis.blank)(
            self.options.basis.sizes[0].min(self.options.bases.unwrap_or(MAX_BASES)),
        );
        let maps = match self.options.schedule.get(system.maps.len()) {
            Some(&Schedule::Input(input)) => system.curves(vec![system.input_direction(input)], &blank),
            Some(&Schedule::Output(output)) => system.curves(vec![system.output_direction(output)], &blank),
            None => {
                [system.curves(system.directions(), &blank), system.products(&blank), system.plays(&blank)]
                    .concat()
            }
        };
        let guess = |mut map: Map| {
            map.from_states[0] *= f64::from(fit.law != Some(Law::Motion));
            // Its width is that of an argument that spans the data.
            let width = map.play.map(|play| play.width);
            let has_signal = survey.moves(&map);
            map.centre(&survey);
            map.play = map.play.zip(width).map(|(play, width)| Play { width, ..play });
            let mut guess = Fit { limits: self.limits.clone(), ..fit.clone() };
            guess.system.maps.push(map);
            has_signal.then_some(guess)
        };
        maps.into_iter().filter_map(guess).collect()
    }

    /// With backlash in one of its maps.
    fn looser(&self, fit: &Fit) -> Option<Judged> {
        let guess = |(index, width): (usize, f64)| {
            let mut guess = fit.clone();
            guess.system.maps[index].play = Some(Play { width, is_friction: false, rest: 0.0 });
            guess
        };
        let is_plain = |&index: &usize| {
            fit.system.maps[index].play.is_none() && fit.system.maps[index].from_envelope.is_none()
        };
        let guesses = (0..fit.system.maps.len())
            .filter(is_plain)
            .flat_map(|index| [0.02, 0.1].map(|width| (index, width)));
        let best = self.race(guesses.map(guess).chain([fit.clone()]).collect(), &[(3, 1)]).pop()?;
        (best.system.layout().count > fit.system.layout().count)
            .then(|| self.settled(best, |map| map.shape.bases(), 30))
    }

    /// With a map on the first input for each of several widths of play, all at once (after Prandtl and Ishlinskii).
    pub fn with_plays(&self, fit: &Fit, widths: &[f64]) -> Judged {
        let (mut fit, survey) =
            (fit.clone(), fit.survey(&self.problem(std::slice::from_ref(fit), BUDGETS.1)));
        let line = (self.options.basis.blank)(self.options.bases.unwrap_or(self.options.basis.sizes[0]))
            .following(|z| (3.0 * z).tanh());
        for &width in widths {
            let mut map = fit.system.map_on(fit.system.input_direction(0), &line);
            map.play = (width > 0.0).then_some(Play { width, is_friction: false, rest: 0.0 });
            map.centre(&survey);
            map.play = map.play.map(|play| Play { width, ..play });
            map.to_outputs.fill(0.1);
            fit.system.maps.push(map);
        }
        // Each round moves the thresholds to where the curves bend.
        (0..3).fold(self.settled(fit, |map| map.shape.bases(), 4), |last, _| {
            self.settled(last.fit, |map| map.shape.bases(), 15)
        })
    }

    fn one_more_map(&self, fits: &[&Fit]) -> Option<Judged> {
        let guesses = fits.iter().flat_map(|fit| self.with_map(fit)).collect();
        // The first map decides most, and gets the longer race.
        let is_first = fits[0].system.maps.is_empty();
        let best =
            self.race(guesses, if is_first { &[(1, 6), (5, 3), (10, 3)] } else { &[(1, 4), (4, 2), (4, 2)] });
        let mut settled = best.into_iter().map(|fit| self.settled(fit, |map| map.shape.bases(), 30));
        let first = settled.next()?;
        if first.fit.is_stable(self.data) {
            Some(first)
        } else {
            settled.find(|next| next.fit.is_stable(self.data))
        }
    }

    fn with_sections(&self, fit: &Fit) -> Vec<Fit> {
        let usual = 1.0 / (self.data.step * self.data.duration()).sqrt();
        let (slowest, fastest) = bounds(
            fit.system
                .damped()
                .iter()
                .map(|section| section.omega)
                .chain(fit.system.damped().is_empty().then_some(usual)),
        );
        let singles = [slowest / 8.0, 0.7 * (slowest * fastest).sqrt(), 3.0 * fastest]
            .map(|omega| Section { omega, damping: None });
        let pairs = [0.8 * (slowest * fastest).sqrt(), 2.5 * fastest]
            .map(|omega| Section { omega, damping: Some(0.6) });
        let fitting = singles
            .into_iter()
            .chain(pairs)
            .filter(|section| fit.system.order() + section.order() <= MAX_STATES);
        // A section that nothing reads could never be read where the mixes are fixed.
        let ways = if self.limits.output { &[false][..] } else { &[false, true] };
        let guesses = fitting.flat_map(|section| {
            ways.iter().map(move |&is_driven| fit.with_section(section.within(self.data), is_driven))
        });
        guesses.collect()
    }

    fn one_more_section(&self, fit: &Fit) -> Option<Judged> {
        let guesses = self.with_sections(fit).into_iter();
        // Slow and fast guesses race apart, since a slow one makes every warm-up long.
        let (slow, fast) = guesses.partition(|guess| guess.system.memory() > 2.0 * fit.system.memory());
        let winners = [slow, fast].into_iter().flat_map(|guesses| self.race(guesses, &[(2, 2), (5, 1)]));
        let best = winners.map(|fit| self.judged(fit)).min_by(|a, b| a.error.total_cmp(&b.error))?;
        Some(self.settled(best.fit, |map| map.shape.bases(), 30))
    }

    /// With more bases. One size up may gain nothing where the next does, as at a sharp corner.
    fn finer(&self, best: &Judged) -> Option<Judged> {
        let trial = |skipped: usize| {
            let next = |map: &Map| {
                let larger =
                    self.options.basis.sizes.iter().copied().filter(|&size| size > map.shape.bases());
                self.options.bases.or(larger.take(skipped + 1).last()).unwrap_or(map.shape.bases())
            };
            best.fit
                .system
                .maps
                .iter()
                .any(|map| next(map) != map.shape.bases())
                .then(|| self.settled(best.fit.clone(), next, 20))
        };
        let first = trial(0)?;
        if self.options.bases.is_some() || self.accepts(&first, best) { Some(first) } else { trial(1) }
    }

    /// The first map, on whichever of these linear models takes it best; none if none is wanted.
    pub fn first_map(&self, models: &[&Judged]) -> Option<Judged> {
        let least = models.iter().map(|model| model.fit.error).fold(f64::INFINITY, f64::min);
        let is_owed = self.maps_wanted().is_some();
        if self.maps_wanted() == Some(0) || !is_owed && least < GOOD_ENOUGH {
            return None;
        }
        let first = self.one_more_map(&models.iter().map(|model| &model.fit).collect::<Vec<_>>())?;
        (is_owed || first.fit.error < WORTHWHILE * least).then_some(first)
    }

    pub fn maps_wanted(&self) -> Option<usize> {
        self.options.maps.or((!self.options.schedule.is_empty()).then_some(self.options.schedule.len()))
    }

    fn accepts(&self, trial: &Judged, best: &Judged) -> bool {
        trial.beats(best, if best.error < VERY_GOOD.0 { VERY_GOOD.1 } else { WORTHWHILE })
            && trial.fit.is_stable(self.data)
    }

    /// Add bases, sections and maps, the cheapest first, while any of them helps.
    pub fn grown(&self, best: Judged, progress: &dyn Progress) -> Judged {
        let mut search = StepSearch { growth: self, progress, attempts: 0, spent: Vec::new() };
        grow(&mut search, best, &mut Refusals::default())
    }

    /// Whether the options ask for a step, whatever it gains.
    fn owes(&self, step: Step, best: &Judged) -> bool {
        match step {
            Step::Finer => self.options.bases.is_some(),
            Step::Section | Step::Play => false,
            Step::Map => self.maps_wanted().is_some_and(|wanted| best.fit.system.maps.len() < wanted),
        }
    }

    /// Drop the sections, maps and play that later growth has made idle.
    pub fn pruned(&self, mut best: Judged) -> Judged {
        let most = best.clone();
        loop {
            let (fit, mut guesses) = (&best.fit, Vec::new());
            let sections = fit.system.sections.len();
            let can_drop = self.options.order.is_none()
                && sections > 1
                && self.options.schedule.is_empty()
                && self.options.zeros.is_none();
            guesses.extend(
                (fit.system.integrator.iter().count()..sections)
                    .filter(|_| can_drop)
                    .map(|index| fit.without_section(index)),
            );
            for index in (0..fit.system.maps.len())
                .filter(|_| self.maps_wanted().is_none() && fit.system.maps.len() > 1)
            {
                guesses.push(fit.clone());
                guesses.last_mut().expect("one was just added").system.maps.remove(index);
            }
            for index in (0..fit.system.maps.len())
                .filter(|&index| fit.system.maps[index].play.is_some_and(|play| !play.is_friction))
            {
                guesses.push(fit.clone());
                guesses.last_mut().expect("one was just added").system.maps[index].play = None;
            }
            guesses.retain(|_| !self.data.is_overdue());
            let smaller = self
                .race(guesses, &[(2, 2), (6, 1)])
                .pop()
                .filter(|smaller| smaller.error < HOPELESS * fit.error.max(GOOD_ENOUGH))
                .map(|fit| self.settled(fit, |map| map.shape.bases(), 30));
            match smaller.filter(|smaller| {
                (smaller.error < GOOD_ENOUGH || !most.beats(smaller, WORTHWHILE))
                    && smaller.fit.is_stable(self.data)
            }) {
                Some(smaller) => best = smaller,
                None => return best,
            }
        }
    }
}
