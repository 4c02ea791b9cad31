//! Records in a system's own units, and the pieces of them that are run side by side.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::Scale;
use super::split::{Part, Split};
use crate::common::trace::{group_means, median, rms};

/// A piece is no shorter than this many samples, nor than this many warm-ups.
const SHORTEST_PIECE: (usize, usize) = (1500, 5);
/// That of a record with longer steps, each of which costs many of the integration's.
const SHORTEST_SLOW_PIECE: usize = 100;
/// In rows.
const LONG: usize = 24_000;
/// A sample of this many pieces also has the one in which the output goes farthest.
const SEVERAL_PIECES: f64 = 3.0;
/// The search averages a record down while its output stays within this share of its spread, and
/// this many samples are left, and this many in each record.
const AVERAGING: (f64, usize, usize) = (0.003, 20_000, 200);
/// Records whose steps are within this factor are weighed together.
const ONE_RATE: f64 = 4.0;

/// About half a minute of one core.
const MOST_WORK: u64 = 15_000_000_000;
/// The shares of the user's seconds by which the search ends, and all refinement.
const DEADLINES: [f64; 2] = [0.55, 0.9];

/// Inputs are linear between their samples, as a simulator's sources are. Time rises.
#[derive(Debug, Clone, Default)]
pub struct Record {
    pub time: Vec<f64>,
    pub inputs: Vec<Vec<f64>>,
    pub outputs: Vec<Vec<f64>>,
}

/// What a search may spend.
#[derive(Debug, Default)]
struct Budget {
    /// In derivatives of one state over one step.
    work: AtomicU64,
    deadlines: Option<[Instant; 2]>,
}

#[derive(Debug, Clone)]
pub struct Data {
    pub records: Vec<Record>,
    /// Of the inputs and of the outputs.
    pub scales: [Vec<Scale>; 2],
    /// The shortest of the records' usual time steps, and each one's.
    pub step: f64,
    steps: Vec<f64>,
    /// For each record, the seconds in which its first output moves by half its spread.
    pub lags: Vec<f64>,
    splits: Vec<Split>,
    /// Shared with its shifted copies.
    budget: Arc<Budget>,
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
    pub fn of<'a>(signals: impl Iterator<Item = &'a [f64]> + Clone) -> Self {
        let values = || signals.clone().flatten();
        let count = values().count() as f64;
        let mean = values().sum::<f64>() / count;
        Self { mean, spread: (values().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt() }
    }
}

/// The rows in which `values` change by this much, in the mean square, which noise hardly changes; a power of two.
pub fn lag(values: &[f64], square: f64) -> usize {
    let moves = |lag: &usize| {
        values.iter().zip(&values[*lag..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
            > square * (values.len() - lag) as f64
    };
    let mut lags = (0..).map(|power| 1usize << power).take_while(|lag| 4 * lag < values.len());
    lags.find(moves).unwrap_or(values.len() / 4).max(1)
}

impl Record {
    pub fn duration(&self) -> f64 {
        self.time[self.time.len() - 1] - self.time[0]
    }

    /// The usual one. A simulator's steps crowd about its corners.
    pub fn step(&self) -> f64 {
        median(self.time.windows(2).map(|pair| pair[1] - pair[0]))
            .max(0.25 * self.duration() / (self.time.len() - 1) as f64)
    }

    /// With each column changed.
    pub fn map(&self, change: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        let [inputs, outputs] =
            [&self.inputs, &self.outputs].map(|all| all.iter().map(|values| change(values)).collect());
        Self { time: change(&self.time), inputs, outputs }
    }
}

impl Data {
    /// `records` are in the units of `scales`.
    pub fn new(records: Vec<Record>, scales: [Vec<Scale>; 2], splits: Vec<Split>) -> Self {
        let steps: Vec<f64> = records.iter().map(Record::step).collect();
        let lag = |(record, step): (&Record, &f64)| {
            let output = &record.outputs[0];
            step * lag(output, 0.25 * Scale::of(std::iter::once(&output[..])).spread.powi(2)) as f64
        };
        let (lags, step) = (
            records.iter().zip(&steps).map(lag).collect(),
            steps.iter().copied().fold(f64::INFINITY, f64::min),
        );
        Self { records, scales, step, steps, lags, splits, budget: Arc::default() }
    }

    /// With the clock for its budget, and not a count of work.
    pub fn timed(self, seconds: Option<f64>) -> Self {
        let after = |seconds: f64| {
            DEADLINES.map(|share| Instant::now() + Duration::from_secs_f64((share * seconds).min(1e9)))
        };
        Self { budget: Arc::new(Budget { deadlines: seconds.map(after), ..Budget::default() }), ..self }
    }

    /// See [`Split::forecasting`].
    pub fn forecasting(&self) -> Self {
        let splits = self.splits.iter().zip(&self.records).map(|(split, record)| split.forecasting(record));
        Self { splits: splits.collect(), ..self.clone() }
    }

    /// With the rows that would choose a structure fitted too.
    pub fn without_choice(&self) -> Self {
        Self { splits: self.splits.iter().map(|split| split.without_choice()).collect(), ..self.clone() }
    }

    pub fn spend(&self, work: f64) {
        self.budget.work.fetch_add(work as u64, Ordering::Relaxed);
    }

    /// Whether the search should stop. Work is counted, not timed, so that the result is the same on any machine.
    pub fn is_exhausted(&self) -> bool {
        self.budget
            .deadlines
            .map_or(self.budget.work.load(Ordering::Relaxed) > MOST_WORK, |ends| Instant::now() > ends[0])
    }

    /// Whether even a refinement should.
    pub fn is_overdue(&self) -> bool {
        self.budget.deadlines.is_some_and(|ends| Instant::now() > ends[1])
    }

    pub fn rows(&self) -> usize {
        self.records.iter().map(|record| record.time.len()).sum()
    }

    /// Whether a search sees only a small sample of it.
    pub fn is_long(&self) -> bool {
        self.rows() > LONG
    }

    pub fn duration(&self) -> f64 {
        self.records.iter().map(Record::duration).fold(0.0, f64::max)
    }

    /// The first with the shortest steps.
    pub fn finest(&self) -> &Record {
        &self.records[self.steps.iter().position(|&step| step < 1.01 * self.step).unwrap_or(0)]
    }

    /// The same number for records with about the same steps.
    pub fn rate_of(&self, record: usize) -> usize {
        (self.steps[record] / self.step).log(ONE_RATE) as usize
    }

    /// Averaged down, if it is sampled far more finely than its outputs move.
    pub fn coarser(&self) -> Option<Self> {
        let bends = |values: &Vec<f64>| {
            rms(&values.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect::<Vec<_>>())
        };
        let (mut chosen, mut factor, mut last) = (None, 2, 0.0);
        while self.rows() / factor >= AVERAGING.1
            && self.records.iter().all(|record| record.time.len() / factor >= AVERAGING.2)
        {
            let records: Vec<_> =
                self.records.iter().map(|record| record.map(|values| group_means(values, factor))).collect();
            // Straight lines miss a smooth curve by an eighth of its bends. Bends that shrink are noise.
            let miss = records.iter().flat_map(|record| &record.outputs).map(bends).fold(0.0, f64::max) / 8.0;
            if miss <= AVERAGING.0 || miss < last {
                chosen = Some(records);
            } else if factor > 2 {
                break;
            }
            (factor, last) = (2 * factor, miss);
        }
        chosen.map(|records| Self {
            budget: self.budget.clone(),
            ..Self::new(records, self.scales.clone(), self.splits.clone())
        })
    }

    /// The stretches of a record that hold its `wanted` parts.
    fn spans(&self, index: usize, wanted: &[Part], memory: f64) -> Vec<Range<usize>> {
        let (all, step) = (self.records[index].time.len(), self.steps[index]);
        let warm_up = ((memory / step).ceil() as usize).saturating_add(4).min(all);
        let shortest =
            ((SHORTEST_PIECE.0 as f64 * self.step / step).round() as usize).max(SHORTEST_SLOW_PIECE);
        let (length, mut spans) = (shortest.max(SHORTEST_PIECE.1 * warm_up), Vec::<Range<usize>>::new());
        for (rows, _) in
            self.splits[index].parts(all).filter(|block| wanted.contains(&block.1) && !block.0.is_empty())
        {
            let count = (rows.len() / length).max(1);
            for rows in (0..count)
                .map(|k| rows.start + k * rows.len() / count..rows.start + (k + 1) * rows.len() / count)
            {
                match spans.last_mut().filter(|last| last.len() < length && rows.start - last.end < warm_up) {
                    Some(last) => last.end = rows.end,
                    None => spans.push(rows),
                }
            }
        }
        spans
    }

    fn piece(&self, record: usize, rows: Range<usize>, wanted: &[Part], memory: f64) -> Piece {
        let time = &self.records[record].time;
        let start =
            time.partition_point(|&t| t < time[rows.start] - memory).min(rows.start.saturating_sub(4));
        let mut weights = vec![0.0; rows.end - start];
        for (block, _) in self.splits[record].parts(time.len()).filter(|block| wanted.contains(&block.1)) {
            for k in block.start.max(rows.start)..block.end.min(rows.end) {
                let seconds = (time[(k + 1).min(time.len() - 1)] - time[k.saturating_sub(1)]) / 2.0;
                weights[k - start] = (seconds / self.steps[record]).min(4.0).sqrt() as f32;
            }
        }
        Piece { record, rows: start..rows.end, weights }
    }

    /// Pieces of the `wanted` parts, for a system that forgets in `memory` seconds. Those at each rate hold about
    /// `budget` rows, or fewer where steps are longer; but a system that never forgets runs every record whole.
    pub fn pieces(&self, wanted: &[Part], memory: f64, budget: usize) -> Vec<Piece> {
        let rates: std::collections::BTreeSet<usize> =
            (0..self.records.len()).map(|index| self.rate_of(index)).collect();
        let at_rate = |rate: usize| {
            let records = (0..self.records.len()).filter(move |&index| self.rate_of(index) == rate);
            let spans: Vec<_> = records
                .flat_map(|index| {
                    self.spans(index, wanted, memory).into_iter().map(move |rows| (index, rows))
                })
                .collect();
            let steps: f64 = spans
                .iter()
                .map(|(index, rows)| rows.len() as f64 * (self.steps[*index] / self.step).sqrt())
                .sum();
            let share = if memory.is_finite() { (budget as f64 / steps).min(1.0) } else { 1.0 };
            let reach = |(index, rows): &(usize, Range<usize>)| {
                self.records[*index].outputs[0][rows.clone()]
                    .iter()
                    .fold(0.0, |most: f64, value| most.max(value.abs()))
            };
            // The ends of a map are shaped by the few rows that reach them.
            let widest = (spans.iter().map(reach).enumerate().max_by(|a, b| a.1.total_cmp(&b.1)))
                .filter(|_| share * spans.len() as f64 >= SEVERAL_PIECES);
            let is_kept = move |k: usize| {
                k == 0
                    || widest.is_some_and(|widest| widest.0 == k)
                    || (k as f64 * share) as usize > ((k - 1) as f64 * share) as usize
            };
            spans.into_iter().enumerate().filter(move |span| is_kept(span.0)).map(|span| span.1)
        };
        rates
            .into_iter()
            .flat_map(at_rate)
            .map(|(record, rows)| self.piece(record, rows, wanted, memory))
            .collect()
    }
}
