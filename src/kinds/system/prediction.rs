//! A model's free run on a record, from the start that a user's would have.

use std::ops::Range;
use std::sync::Arc;

use crate::common::error::{Error, Result};
use crate::common::trace::{rms, swing};
use crate::methods::state_space::{Record, Start, System, start_from};

/// A record's first rows, this many at most, give the states that a model with an integrator starts from.
const START_ROWS: usize = 50;
/// A start at DC is told of if it leaves this many times the error, and this share of the swing.
const POOR_START: (f64, f64) = (2.0, 0.005);
/// ngspice replays at most this many scored rows, after at most as many that let the model settle.
const MOST_REPLAYED: usize = 3000;

/// Of one output.
#[derive(Debug, Clone, Default)]
pub struct Prediction {
    pub name: String,
    pub record: Arc<Record>,
    pub index: usize,
    /// The rows that count.
    pub rows: Range<usize>,
    pub output: Vec<f64>,
    /// The best linear model's output.
    pub linear: Option<Vec<f64>>,
    /// The model's states at the first row that ngspice replays, if they are known.
    pub states: Vec<f64>,
}

pub fn start_rows(record: &Record) -> usize {
    START_ROWS.min(record.time.len() / 4)
}

impl Prediction {
    /// One for each of the `outputs`, of the best system and the linear one.
    pub fn all(
        name: &str,
        record: Record,
        rows: Range<usize>,
        systems: &[System; 2],
        outputs: &[String],
    ) -> Result<Vec<Self>> {
        let (from, mut states) = (Self::replayed(&record.time, &rows, Some(&systems[0])).start, Vec::new());
        let run = |system: &System, visit: &mut dyn FnMut(usize, &[f64])| {
            let first = system.integrator.as_ref().map(|_| start_from(system, &record, start_rows(&record)));
            system.respond(&record, first.as_deref().map_or(Start::OperatingPoint(0.0), Start::States), visit)
        };
        let found = run(&systems[0], &mut |row, found| states.extend(found.iter().filter(|_| row == from)))
            .ok_or_else(|| {
            Error::new(format!("the time steps of {name} are far too long for the model"))
                .hint("check the unit of its time column")
        })?;
        let (mut linear, record) =
            (run(&systems[1], &mut |_, _| ()).into_iter().flatten(), Arc::new(record.clone()));
        let each = |(index, output): (usize, Vec<f64>)| Self {
            name: if outputs.len() > 1 { format!("{}, {name}", outputs[index]) } else { name.to_owned() },
            record: record.clone(),
            index,
            rows: rows.clone(),
            output,
            linear: linear.next(),
            states: states.clone(),
        };
        Ok(found.into_iter().enumerate().map(each).collect())
    }

    /// The rows that ngspice replays. They start early where not all states can be handed over.
    pub fn replayed(time: &[f64], rows: &Range<usize>, system: Option<&System>) -> Range<usize> {
        let lead = system.map_or(f64::INFINITY, |system| {
            if system.delay() > 0.0 { 3.0 * system.delay() + system.memory() } else { 0.0 }
        });
        let start = time
            .partition_point(|&t| t < time[rows.start] - lead)
            .max(rows.start.saturating_sub(MOST_REPLAYED));
        start..rows.end.min(rows.start + MOST_REPLAYED)
    }

    pub fn wanted(&self) -> &[f64] {
        &self.record.outputs[self.index]
    }

    /// Of an output, on the rows that count.
    pub fn errors(&self, output: &[f64]) -> Vec<f64> {
        self.rows.clone().map(|row| output[row] - self.wanted()[row]).collect()
    }

    pub fn swing(&self) -> f64 {
        swing(self.wanted())
    }

    /// Whether it would be far better from the states that the record's first rows show.
    pub fn suffers_from_its_start(&self, system: &System) -> bool {
        let error = rms(&self.errors(&self.output));
        let from_the_rows = || {
            let first = start_from(system, &self.record, start_rows(&self.record));
            Some(rms(
                &self.errors(&system.respond(&self.record, Start::States(&first), |_, _| ())?[self.index])
            ))
        };
        error > POOR_START.1 * self.swing()
            && from_the_rows().is_some_and(|other| error > POOR_START.0 * other)
    }
}
