//! The ranges of supply and temperature that a model follows: where the circuit works, and the runs there.
//!
//! The block is probed afresh at each point, so that its circuits and figures are sized to what it can do there.

use super::verify::{Outcome, SpiceLab};
use super::{Block, Effort, Judged, Searcher};
use crate::bench::{Draw, Harness};
use crate::common::error::{Error, Result};
use crate::common::parallel;
use crate::common::units::{literal, round_to};
use crate::model::{Condition, Origin, Range, Score, USUAL_CELSIUS};
use crate::solve::drift::{Axis, Bases};
use crate::solve::experiment::Experiment;
use crate::solve::frame::Frame;

/// An end at which the circuit fails is drawn in by this share of its first distance from nominal, at a time.
const CUT: f64 = 0.2;
/// The points that are drawn for the verdict, beside the extremes; and the lessons that are taken from each extreme.
const DRAWN: usize = 2;
const MOST_LESSONS: usize = 3;

/// Of a range.
const NEAR: f64 = 0.2;

/// Volts from pin to pin, and degrees Celsius.
type At = (f64, f64);

pub struct Point<'a, B> {
    pub at: At,
    pub block: B,
    pub searcher: Searcher<'a>,
}

pub struct Ranges<'a, B> {
    harness: Harness,
    /// With its ranges as they were cut.
    pub origin: Origin,
    pub nominal: At,
    /// The ends and the middle of each range, and then the corners of both.
    pub grid: Vec<Point<'a, B>>,
}

impl<B> Point<'_, B> {
    pub fn text(&self) -> String {
        Condition::text(self.at.0, self.at.1)
    }
}

impl<'a, B: Block> Ranges<'a, B> {
    /// A range is cut where the circuit no longer works as its kind, with a warning.
    pub fn new(harness: &Harness, origin: &Origin, searcher: &Searcher<'a>) -> Result<Self> {
        let nominal = (harness.span(), origin.celsius.unwrap_or(USUAL_CELSIUS));
        let mut ranges = Self { harness: harness.clone(), origin: origin.clone(), nominal, grid: Vec::new() };
        let mut first_failure = None;
        loop {
            let wanted = ranges.places();
            ranges.grid.retain(|point| wanted.contains(&point.at));
            let missing: Vec<At> =
                wanted.iter().copied().filter(|&at| ranges.grid.iter().all(|point| point.at != at)).collect();
            let mut failed = None;
            for (at, found) in missing.iter().zip(ranges.probed(&missing, searcher)?) {
                match found {
                    Ok(point) => ranges.grid.push(point),
                    Err(error) => _ = failed.get_or_insert((*at, error)),
                }
            }
            let Some((at, error)) = failed else {
                ranges.grid.sort_by_key(|point| wanted.iter().position(|&at| at == point.at));
                break;
            };
            first_failure
                .get_or_insert_with(|| format!("at {}, {}", Condition::text(at.0, at.1), error.message()));
            ranges.cut(at, origin);
        }
        let text = |flag: &str, range: Option<(f64, f64)>| match range {
            Some((low, high)) => format!("--{flag}={}:{}", literal(low), literal(high)),
            None => format!("one {}", if flag == "temp" { "temperature" } else { flag }),
        };
        let both = [
            ("supply", origin.supplies, ranges.origin.supplies),
            ("temp", origin.temperatures, ranges.origin.temperatures),
        ];
        let cuts: Vec<_> =
            both.into_iter().filter(|found| found.1 != found.2).map(|found| text(found.0, found.2)).collect();
        first_failure.inspect(|why| {
            searcher.tools.progress.warn(&format!("the range is cut to {}: {why}", cuts.join(" and ")))
        });
        Ok(ranges)
    }

    /// Draw in the end of each range that `failed` lies toward.
    fn cut(&mut self, failed: At, asked: &Origin) {
        let axes = [
            (&mut self.origin.supplies, asked.supplies, self.nominal.0, failed.0),
            (&mut self.origin.temperatures, asked.temperatures, self.nominal.1, failed.1),
        ];
        for (range, asked, nominal, failed) in axes {
            let (Some((low, high)), Some(asked)) = (range.as_mut(), asked) else { continue };
            let (end, first) = if failed < nominal { (&mut *low, asked.0) } else { (&mut *high, asked.1) };
            let left = (*end - nominal) / (first - nominal) - CUT;
            if failed != nominal {
                *end =
                    if left < CUT / 2.0 { nominal } else { round_to(nominal + left * (first - nominal), 3) };
            }
            range.take_if(|(low, high)| low >= high);
        }
    }

    fn places(&self) -> Vec<At> {
        let (Origin { supplies, temperatures, .. }, (supply, celsius)) = (&self.origin, self.nominal);
        let along = |range: &Option<(f64, f64)>| {
            range
                .iter()
                .flat_map(|&(low, high)| [low, round_to((low + high) / 2.0, 9), high])
                .collect::<Vec<_>>()
        };
        let mut all: Vec<At> = along(supplies).into_iter().map(|volts| (volts, celsius)).collect();
        all.extend(along(temperatures).into_iter().map(|degrees| (supply, degrees)));
        all.extend(self.extremes());
        let is_new = |(k, at): &(usize, At)| *at != self.nominal && !all[..*k].contains(at);
        all.iter().copied().enumerate().filter(is_new).map(|found| found.1).collect()
    }

    /// The corners of both ranges, or the ends of the one.
    fn extremes(&self) -> Vec<At> {
        let ends = |range: Option<(f64, f64)>, nominal: f64| {
            range.map_or(vec![nominal], |(low, high)| vec![low, high])
        };
        let degrees = ends(self.origin.temperatures, self.nominal.1);
        ends(self.origin.supplies, self.nominal.0)
            .into_iter()
            .flat_map(|volts| degrees.iter().map(move |&celsius| (volts, celsius)))
            .collect()
    }

    fn at_extremes(&self) -> impl Iterator<Item = &Point<'a, B>> {
        self.grid.iter().filter(|point| self.extremes().contains(&point.at))
    }

    fn probed(&self, places: &[At], searcher: &Searcher<'a>) -> Result<Vec<Result<Point<'a, B>>>> {
        parallel::each(places.len(), |k| {
            let at @ (supply, celsius) = places[k];
            let searcher = searcher.at(celsius, &Condition::text(supply, celsius));
            let factor = if self.origin.supplies.is_some() { supply / self.nominal.0 } else { 1.0 };
            match B::probe(&self.harness.scaled(factor), &self.origin, &searcher.lab) {
                Err(_) if crate::common::interrupt::requested() => Err(Error::new("interrupted")),
                found => Ok(found.map(|block| Point { at, block, searcher })),
            }
        })
    }

    pub fn bases(&self, frame: &Frame) -> Bases {
        Bases {
            sense: frame.supply(self.nominal.0),
            supply: self.origin.supplies.map(|range| Axis { nominal: self.nominal.0, range }),
            temperature: self.origin.temperatures.map(|range| Axis { nominal: self.nominal.1, range }),
        }
    }

    /// Open a valid range with them. What follows stays as it is at the nominal point.
    pub fn widen(&self, valid: &mut Vec<Range>) {
        let mut own = Vec::new();
        if let Some(range) = self.origin.supplies {
            valid.retain(|range| range.quantity != super::SUPPLY);
            own.push(Range::new(super::SUPPLY, range, "V"));
        }
        own.extend(self.origin.temperatures.map(|range| Range::new("temperature", range, "C")));
        own.extend(
            self.origin
                .supplies
                .map(|_| Range::new(super::NOMINAL_SUPPLY, (self.nominal.0, self.nominal.0), "V")),
        );
        valid.splice(..0, own);
    }

    /// Whether a point is so near the nominal one that it has little to teach.
    fn is_near(&self, (supply, celsius): At) -> bool {
        let is_near = |range: Option<(f64, f64)>, away: f64| {
            range.is_none_or(|(low, high)| away.abs() < NEAR * (high - low))
        };
        is_near(self.origin.supplies, supply - self.nominal.0)
            && is_near(self.origin.temperatures, celsius - self.nominal.1)
    }

    /// The designed runs across the ranges.
    pub fn training(&self, block: &B) -> Result<Vec<Experiment>> {
        let mut all = Vec::new();
        for Point { at, block: there, searcher } in self.grid.iter().filter(|point| !self.is_near(point.at)) {
            all.extend(
                block
                    .training_at(there, searcher)?
                    .into_iter()
                    .map(|run| run.with_input(at.1 - self.nominal.1)),
            );
        }
        Ok(all)
    }

    /// Of one draw at a point: every family where that is quick, and else every other, in turn.
    fn cases(block: &B, searcher: &Searcher, label: &str, turn: usize) -> Vec<B::Case> {
        let stride = if searcher.effort == Effort::Quick { 1 } else { 2 };
        block.draw(&searcher.draws(label)).into_iter().skip(turn % stride).step_by(stride).collect()
    }

    /// The random circuits that a model misses most at the extremes, and at the nominal point, whose power-ups pass every supply.
    pub fn lessons(&self, block: &B, model: &SpiceLab, searcher: &Searcher) -> Result<Vec<Experiment>> {
        let extremes = self.at_extremes().map(|point| (&point.block, &point.searcher, point.at.1));
        let mut all = Vec::new();
        for (turn, (there, searcher, celsius)) in
            extremes.chain([(block, searcher, self.nominal.1)]).enumerate()
        {
            for lesson in searcher.misses(
                &model.at(celsius),
                Self::cases(there, searcher, "ranges", turn),
                MOST_LESSONS,
            )? {
                all.extend(
                    block.lesson_at(there, &lesson)?.map(|run| run.with_input(celsius - self.nominal.1)),
                );
            }
        }
        Ok(all)
    }

    /// Fresh draws at the extremes, and at points that are drawn too.
    pub fn judge(&self, model: &SpiceLab, seed: u64, searcher: &Searcher<'a>) -> Result<Vec<Judged>> {
        let draw = &mut Draw::new(seed, "ranges");
        let mut within = |range: Option<(f64, f64)>, nominal: f64| {
            range.map_or(nominal, |(low, high)| round_to(draw.between(low, high), 3))
        };
        let place = |_| {
            (within(self.origin.supplies, self.nominal.0), within(self.origin.temperatures, self.nominal.1))
        };
        let places: Vec<At> = (0..if self.grid.is_empty() { 0 } else { DRAWN }).map(place).collect();
        let (drawn, mut all) = (self.probed(&places, searcher)?, Vec::new());
        for (turn, point) in self.at_extremes().chain(drawn.iter().flatten()).enumerate() {
            let cases = Self::cases(&point.block, &point.searcher, &format!("verdict {seed}"), turn);
            for (check, mut outcome) in point.searcher.judge_cases(&model.at(point.at.1), cases)? {
                outcome.result.description += &format!(", at {}", point.text());
                all.push((check, outcome));
            }
        }
        // Where the circuit could not be probed, as many circuits are void as a point has.
        for ((supply, celsius), _) in places.iter().zip(&drawn).filter(|found| found.1.is_err()) {
            for case in Self::cases(&self.grid[0].block, searcher, "void", 0) {
                let mut check = case.as_ref().clone();
                check.bench.name = format!("any circuit at {}", Condition::text(*supply, *celsius));
                "the circuit could not be probed there".clone_into(&mut check.description);
                all.push((check.clone(), Outcome::void(&check, Score::CircuitFailed)));
            }
        }
        Ok(all)
    }
}
