//! Records in a system's own units, their parts, and the pieces that are run side by side.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Scale;
use crate::common::trace::{group_means, median, rms};

/// A record is cut into equal blocks, so that every part sees all of it.
const BLOCKS: usize = 20;
const CHOOSING_BLOCKS: [usize; 3] = [4, 10, 18];
const TEST_BLOCKS: [usize; 2] = [14, 19];
/// A piece is no shorter than this many samples, nor than this many warm-ups.
const SHORTEST_PIECE: (usize, usize) = (1500, 5);
/// The search averages a record down while its output stays within this share of its spread, and
/// this many samples are left.
const AVERAGING: (f64, usize) = (0.003, 20_000);

/// About half a minute of one core.
const MOST_WORK: u64 = 15_000_000_000;

/// Inputs are linear between their samples, as a simulator's sources are. Time rises.
#[derive(Debug, Clone, Default)]
pub struct Record {
    pub time: Vec<f64>,
    pub inputs: Vec<Vec<f64>>,
    pub output: Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Fitting,
    /// Chooses the structure, and joins the last refinement.
    Choosing,
    /// Is used for nothing but the error that is reported.
    Test,
}

/// The rows of each block of a record, and what they are for.
pub fn parts(rows: usize, has_test: bool) -> impl Iterator<Item = (Range<usize>, Part)> {
    (0..BLOCKS).map(move |block| {
        let part = match block {
            _ if CHOOSING_BLOCKS.contains(&block) => Part::Choosing,
            _ if has_test && TEST_BLOCKS.contains(&block) => Part::Test,
            _ => Part::Fitting,
        };
        (block * rows / BLOCKS..(block + 1) * rows / BLOCKS, part)
    })
}

#[derive(Debug, Clone)]
pub struct Data {
    pub records: Vec<Record>,
    /// The usual time step.
    pub step: f64,
    has_test: bool,
    /// Spent on these data and their shifted copies, in derivatives of one state over one step.
    work: Arc<AtomicU64>,
}

/// Rows of one record, run from rest or from the record's start.
#[derive(Debug, Clone)]
pub struct Piece {
    pub record: usize,
    pub rows: Range<usize>,
    /// For each of those rows; zero in the warm-up, and in the parts that are left out.
    pub weights: Vec<f32>,
}

impl Scale {
    pub fn of<'a>(signals: impl Iterator<Item = &'a Vec<f64>> + Clone) -> Self {
        let values = || signals.clone().flatten();
        let count = values().count() as f64;
        let mean = values().sum::<f64>() / count;
        Self { mean, spread: (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt() }
    }
}

impl Record {
    /// Means of groups of `factor` samples.
    fn averaged(&self, factor: usize) -> Self {
        let means = |values: &Vec<f64>| group_means(values, factor);
        Self {
            time: means(&self.time),
            inputs: self.inputs.iter().map(means).collect(),
            output: means(&self.output),
        }
    }
}

impl Data {
    pub fn new(records: Vec<Record>, has_test: bool) -> Self {
        let steps = || records.iter().flat_map(|record| record.time.windows(2).map(|pair| pair[1] - pair[0]));
        // A simulator's steps crowd about its corners.
        let step = median(steps()).max(0.25 * steps().sum::<f64>() / steps().count() as f64);
        Self { records, step, has_test, work: Arc::default() }
    }

    pub fn spend(&self, work: f64) {
        self.work.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// Whether the search should stop. Work is counted, not timed, so that the result is the same on any machine.
    pub fn is_exhausted(&self) -> bool {
        self.work.load(Ordering::Relaxed) > MOST_WORK
    }

    pub fn rows(&self) -> usize {
        self.records.iter().map(|record| record.time.len()).sum()
    }

    pub fn duration(&self) -> f64 {
        self.records
            .iter()
            .map(|record| record.time[record.time.len() - 1] - record.time[0])
            .fold(0.0, f64::max)
    }

    /// Averaged down, if it is sampled far more finely than its output moves.
    pub fn coarser(&self) -> Option<Self> {
        let bends = |values: &[f64]| {
            values.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect::<Vec<_>>()
        };
        let (mut chosen, mut factor, mut last) = (None, 2, 0.0);
        while self.rows() / factor >= AVERAGING.1
            && self.records.iter().all(|record| record.time.len() / factor >= 10 * BLOCKS)
        {
            let records: Vec<_> = self.records.iter().map(|record| record.averaged(factor)).collect();
            // Straight lines miss a smooth curve by an eighth of its bends. Bends that shrink are noise.
            let miss = records.iter().map(|record| rms(&bends(&record.output)) / 8.0).fold(0.0, f64::max);
            if miss <= AVERAGING.0 || miss < last {
                chosen = Some(records);
            } else if factor > 2 {
                break;
            }
            (factor, last) = (2 * factor, miss);
        }
        chosen.map(|records| Self::new(records, self.has_test))
    }

    /// Pieces that hold about `budget` rows of the `wanted` parts, for a system that forgets in `memory` seconds.
    pub fn pieces(&self, wanted: &[Part], memory: f64, budget: usize) -> Vec<Piece> {
        let warm_up = ((memory / self.step).ceil() as usize).saturating_add(4).min(self.rows());
        let length = SHORTEST_PIECE.0.max(SHORTEST_PIECE.1 * warm_up);
        let mut spans: Vec<(usize, Range<usize>)> = Vec::new();
        for (index, record) in self.records.iter().enumerate() {
            for (rows, _) in parts(record.time.len(), self.has_test)
                .filter(|block| wanted.contains(&block.1) && !block.0.is_empty())
            {
                let count = (rows.len() / length).max(1);
                for rows in (0..count)
                    .map(|k| rows.start + k * rows.len() / count..rows.start + (k + 1) * rows.len() / count)
                {
                    match spans.last_mut().filter(|last| {
                        last.0 == index && last.1.len() < length && rows.start - last.1.end < warm_up
                    }) {
                        Some(last) => last.1.end = rows.end,
                        None => spans.push((index, rows)),
                    }
                }
            }
        }
        let share = (budget as f64 / spans.iter().map(|span| span.1.len()).sum::<usize>() as f64).min(1.0);
        let is_kept = |k: usize| k == 0 || (k as f64 * share) as usize > ((k - 1) as f64 * share) as usize;
        let piece = |(record, rows): (usize, Range<usize>)| {
            let time = &self.records[record].time;
            let start =
                time.partition_point(|&t| t < time[rows.start] - memory).min(rows.start.saturating_sub(4));
            let mut weights = vec![0.0; rows.end - start];
            for (block, _) in parts(time.len(), self.has_test).filter(|block| wanted.contains(&block.1)) {
                for k in block.start.max(rows.start)..block.end.min(rows.end) {
                    let seconds = (time[(k + 1).min(time.len() - 1)] - time[k.saturating_sub(1)]) / 2.0;
                    weights[k - start] = (seconds / self.step).min(4.0).sqrt() as f32;
                }
            }
            Piece { record, rows: start..rows.end, weights }
        };
        spans.into_iter().enumerate().filter(|span| is_kept(span.0)).map(|span| piece(span.1)).collect()
    }
}
