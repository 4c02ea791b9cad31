//! Which records and rows are fitted, which choose the structure, and which only measure the error.

use std::ops::Range;

use super::{Record, Scale};
use crate::common::trace::{bounds, mean};

/// A record is cut into this many equal blocks, of which this many in a row are the test, and as many apart choose.
const BLOCKS: usize = 20;
const HELD_BLOCKS: usize = 3;
/// Records are alike if their usual steps, and their lengths, are within these factors.
const ALIKE: (f64, f64) = (2.0, 3.0);
/// No record is held out whole unless this many rows are left.
const LEAST_LEFT: usize = 1000;
/// A stretch has signal if that is at least this share of the record's usual.
const LEAST_SIGNAL: f64 = 0.25;
/// It repeats another if their inputs differ by less than this share of its spread, at this many rows.
const REPEAT: (f64, usize) = (0.15, 200);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Fitting,
    /// Chooses the structure, and joins the last refinement.
    Choosing,
    /// Is used for nothing but the error that is reported.
    Test,
}

/// What each block of a record is for.
#[derive(Debug, Clone, Copy)]
pub struct Split([Part; BLOCKS]);

fn block(rows: usize, blocks: Range<usize>) -> Range<usize> {
    blocks.start * rows / BLOCKS..blocks.end * rows / BLOCKS
}

fn spread(values: &[f64]) -> f64 {
    Scale::of(std::iter::once(values)).spread
}

impl Record {
    /// How much its busiest input moves in these rows, as a share of what it does in all.
    fn signal_in(&self, rows: Range<usize>) -> f64 {
        self.inputs.iter().map(|input| spread(&input[rows.clone()]) / spread(input)).fold(0.0, f64::max)
    }

    /// How far its signals go in these rows beyond all that they do in the others, as a share of their swing.
    fn novelty(&self, rows: Range<usize>) -> f64 {
        let of = |values: &Vec<f64>| {
            let (own, rest) = (&values[rows.clone()], values[..rows.start].iter().chain(&values[rows.end..]));
            let ((low, high), (least, most)) = (bounds(own.iter().copied()), bounds(rest.copied()));
            (least - low).max(high - most) / (high.max(most) - low.min(least))
        };
        self.inputs.iter().chain(&self.outputs).map(of).fold(0.0, f64::max)
    }

    /// Whether an output ends far from where it began, so that no stretch is like another.
    fn drifts(&self) -> bool {
        let third = self.time.len() / 3;
        self.outputs
            .iter()
            .any(|values| (mean(&values[..third]) - mean(&values[2 * third..])).abs() > spread(values))
    }

    fn is_like(&self, other: &Self) -> bool {
        let is_within = |a: f64, b: f64, factor: f64| a < factor * b && b < factor * a;
        is_within(self.step(), other.step(), ALIKE.0) && is_within(self.duration(), other.duration(), ALIKE.1)
    }

    /// Whether the inputs in these rows are those of some stretch of the `known` rows of another record.
    pub fn repeats(&self, rows: Range<usize>, other: &Self, known: Range<usize>) -> bool {
        let picked: Vec<usize> = (0..rows.len().min(known.len()).max(rows.len() / 2))
            .step_by(rows.len().div_ceil(REPEAT.1))
            .collect();
        let allowed: Vec<f64> = (self.inputs.iter())
            .map(|own| picked.len() as f64 * (REPEAT.0 * spread(&own[rows.clone()])).powi(2))
            .collect();
        let is_same = |from: usize| {
            self.inputs.iter().zip(&other.inputs).zip(&allowed).all(|((own, theirs), &allowed)| {
                let mut sum = 0.0;
                picked.iter().all(|&k| {
                    sum += (own[rows.start + k] - theirs[from + k]).powi(2);
                    sum <= allowed
                })
            })
        };
        (self.step() / other.step() - 1.0).abs() < 0.01
            && (known.start..known.end.saturating_sub(picked[picked.len() - 1])).any(is_same)
    }
}

impl Split {
    /// The record that is best held out whole, if the others can do without one: among those that are alike, the one
    /// of middling size. Where records are few, a stretch of each costs less.
    pub fn spare(records: &[Record]) -> Option<usize> {
        let like = |own: usize| {
            (0..records.len()).filter(|&other| records[other].is_like(&records[own])).collect::<Vec<_>>()
        };
        let mut alike = (0..records.len()).map(like).max_by_key(Vec::len)?;
        alike.sort_by(|&a, &b| spread(&records[a].inputs[0]).total_cmp(&spread(&records[b].inputs[0])));
        let least = if alike.iter().all(|&index| records[index].drifts()) { 2 } else { 3 };
        let (spare, rows) =
            (alike[(alike.len() - 1) / 2], records.iter().map(|record| record.time.len()).sum::<usize>());
        (alike.len() >= least && rows - records[spare].time.len() >= LEAST_LEFT).then_some(spare)
    }

    /// All rows are fitted.
    pub(super) fn whole() -> Self {
        Self([Part::Fitting; BLOCKS])
    }

    /// A test is a stretch with signal in it, as late as may be, that shows little which the other rows do not.
    pub fn new(record: &Record, has_test: bool) -> Self {
        let (rows, mut parts) = (record.time.len(), [Part::Fitting; BLOCKS]);
        let signal: Vec<f64> = (0..BLOCKS).map(|k| record.signal_in(block(rows, k..k + 1))).collect();
        let merit = |first: usize| {
            let quietest = signal[first..first + HELD_BLOCKS].iter().copied().fold(1.0, f64::min);
            quietest - record.novelty(block(rows, first..first + HELD_BLOCKS))
                + 0.2 * first as f64 / BLOCKS as f64
        };
        let merits = (1..=BLOCKS - HELD_BLOCKS).filter(|_| has_test).map(|first| (first, merit(first)));
        if let Some((first, _)) = merits.max_by(|a, b| a.1.total_cmp(&b.1)) {
            parts[first..first + HELD_BLOCKS].fill(Part::Test);
        }
        let others: Vec<usize> = (1..BLOCKS).filter(|&k| parts[k] == Part::Fitting).collect();
        let most = others.iter().map(|&k| signal[k]).fold(0.0, f64::max);
        let lively: Vec<usize> = others.into_iter().filter(|&k| signal[k] >= LEAST_SIGNAL * most).collect();
        let count = (lively.len() / 4).clamp(1, HELD_BLOCKS);
        (0..count).for_each(|k| parts[lively[(2 * k + 1) * lively.len() / (2 * count)]] = Part::Choosing);
        Self(parts)
    }

    /// The same for a system that never forgets. Rows between fitted ones cannot show its drift, so the last ones choose,
    /// if the rest of the record is like them.
    pub(super) fn forecasting(mut self, record: &Record) -> Self {
        if !record.drifts() {
            for (rank, part) in self.0.iter_mut().rev().filter(|part| **part != Part::Test).enumerate() {
                *part = if rank <= HELD_BLOCKS { Part::Choosing } else { Part::Fitting };
            }
        }
        self
    }

    pub(super) fn without_choice(self) -> Self {
        Self(self.0.map(|part| if part == Part::Choosing { Part::Fitting } else { part }))
    }

    /// The rows of each block of a record, and what they are for.
    pub fn parts(self, rows: usize) -> impl Iterator<Item = (Range<usize>, Part)> {
        (0..BLOCKS).map(move |k| (block(rows, k..k + 1), self.0[k]))
    }

    /// The test's rows, and whether they have signal in them.
    pub fn test(self, record: &Record) -> Option<(Range<usize>, bool)> {
        let first = self.0.iter().position(|&part| part == Part::Test)?;
        let rows = block(record.time.len(), first..first + HELD_BLOCKS);
        Some((rows.clone(), record.signal_in(rows) >= LEAST_SIGNAL))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(rows: usize, step: f64, input: impl FnMut(usize) -> f64) -> Record {
        let input: Vec<f64> = (0..rows).map(input).collect();
        Record {
            time: (0..rows).map(|row| row as f64 * step).collect(),
            inputs: vec![input.clone()],
            outputs: vec![input],
        }
    }

    #[test]
    fn neither_the_test_nor_the_choice_falls_in_silence() {
        let mut random = fastrand::Rng::with_seed(1);
        let burst =
            record(2000, 1.0, |row| if (200..1100).contains(&row) { random.f64() - 0.5 } else { 0.0 });
        let split = Split::new(&burst, true);
        let held: Vec<_> =
            split.parts(2000).filter(|part| part.1 != Part::Fitting).map(|part| part.0).collect();
        assert!(
            held.len() > HELD_BLOCKS && held.iter().all(|rows| rows.start >= 200 && rows.end <= 1100),
            "{held:?}"
        );
        assert!(split.test(&burst).unwrap().1);
    }

    #[test]
    fn a_record_is_spared_only_if_others_are_like_it() {
        let sine = |size: f64, step: f64| record(1000, step, |row| size * (row as f64 / 7.0).sin());
        assert_eq!(Split::spare(&[sine(8.0, 1.0), sine(1.0, 1.0), sine(2.0, 1.0)]), Some(2));
        assert_eq!(Split::spare(&[sine(8.0, 1.0), sine(1.0, 100.0), sine(2.0, 1.0)]), None);
        let ramp = record(1000, 1.0, |row| row as f64);
        assert_eq!(Split::spare(&[ramp.clone(), ramp]), Some(0));
    }

    #[test]
    fn a_periodic_input_repeats_itself() {
        let mut random = fastrand::Rng::with_seed(1);
        let noise = record(3000, 1.0, |_| random.f64());
        let periodic = record(3000, 1.0, |row| noise.inputs[0][row % 700]);
        assert_eq!([&noise, &periodic].map(|own| own.repeats(2500..3000, own, 0..2500)), [false, true]);
    }
}
