//! The rows that a black box is never fitted to, and whether they are enough to know its error by.

use std::ops::Range;

use super::prediction::{Prediction, start_rows};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::Trace;
use crate::common::trace::{crossings, mean};
use crate::methods::state_space::{Record, Scale, Split, System};

/// A test needs this many rows, and a stretch as many swings of its output about their mean.
const LEAST_ROWS: usize = 60;
const LEAST_SWINGS: usize = 4;
/// A whole record's first rows do not count while the model forgets its start, up to this share of them.
const SETTLING: f64 = 0.1;

pub struct HeldOut {
    pub fitted: Vec<Record>,
    pub splits: Vec<Split>,
    /// Each with its file's name. Without any, each fitted record has a stretch held out.
    whole: Vec<(String, Record)>,
}

impl HeldOut {
    pub fn new(
        records: Vec<(String, Record)>,
        mut whole: Vec<(String, Record)>,
        progress: &dyn Progress,
    ) -> Self {
        let (mut names, mut fitted): (Vec<_>, Vec<_>) = records.into_iter().unzip();
        if let Some(spare) = whole.is_empty().then(|| Split::spare(&fitted)).flatten() {
            progress.note(&format!(
                "{} is held out, to measure the error; --check chooses another",
                names[spare]
            ));
            whole.push((names.remove(spare), fitted.remove(spare)));
        }
        Self {
            splits: fitted.iter().map(|record| Split::new(record, whole.is_empty())).collect(),
            fitted,
            whole,
        }
    }

    /// Each fitted record's stretch, and whether that has signal in it.
    fn stretches(&self) -> impl Iterator<Item = (&Record, Range<usize>, bool)> {
        let test = |(record, split): (_, &Split)| {
            split.test(record).map(|(rows, has_signal)| (record, rows, has_signal))
        };
        self.fitted.iter().zip(&self.splits).filter_map(test)
    }

    /// Why the error on them may be far from a fresh record's.
    pub fn doubt(&self, system: &System) -> Option<String> {
        let whole = self.whole.iter().map(|(_, record)| (record, 0..record.time.len(), true));
        let all: Vec<_> = self.stretches().chain(whole).filter(|test| test.2).collect();
        let repeats = |(own, rows, _): &(&Record, Range<usize>, bool)| {
            self.fitted.iter().any(|other| {
                let (end, is_own) = (other.time.len(), std::ptr::eq(*own, other));
                let known = if is_own { [0..rows.start, rows.end..end] } else { [0..end, 0..0] };
                known.into_iter().any(|known| own.repeats(rows.clone(), other, known))
            })
        };
        let swings = |(record, rows, _): &(&Record, Range<usize>, bool)| {
            let (x, y) = (record.time[rows.clone()].to_vec(), record.outputs[0][rows.clone()].to_vec());
            let (level, margin) =
                (mean(&y), 0.25 * Scale::of(std::iter::once(&record.outputs[0][..])).spread);
            crossings(&Trace { x, y }, level, margin).len()
        };
        let why = if all.is_empty() {
            "no stretch with signal in it could be held out"
        } else if self.whole.is_empty() && system.integrator.is_some() {
            "an integrator's error grows with time, and only a second record can show how far"
        } else if all.iter().all(repeats) {
            "the held-out inputs only repeat fitted ones"
        } else if all.iter().map(|test| test.1.len()).sum::<usize>() < LEAST_ROWS
            || self.whole.is_empty() && all.iter().map(swings).sum::<usize>() < LEAST_SWINGS
        {
            "too little could be held out to know its error"
        } else {
            return None;
        };
        Some(why.to_owned())
    }

    /// Each record is run from its first row, so that a wrong operating point or a latch shows.
    pub fn predictions(self, systems: &[System; 2], outputs: &[String]) -> Result<Vec<Prediction>> {
        let (count, mut all) = (self.fitted.len(), Vec::new());
        for ((record, split), number) in self.fitted.into_iter().zip(self.splits).zip(1..) {
            let Some((rows, _)) = split.test(&record) else { continue };
            let name = if count == 1 {
                "held-back rows".to_owned()
            } else {
                format!("held-back rows of record {number}")
            };
            all.extend(Prediction::all(&name, record, rows, systems, outputs)?);
        }
        for (name, record) in self.whole {
            let settled =
                record.time[0] + (systems[0].memory() + systems[0].delay()).min(SETTLING * record.duration());
            let first = if systems[0].integrator.is_some() {
                start_rows(&record)
            } else {
                record.time.partition_point(|&time| time < settled)
            };
            let rows = first..record.time.len();
            all.extend(Prediction::all(&name, record, rows, systems, outputs)?);
        }
        Ok(all)
    }
}
