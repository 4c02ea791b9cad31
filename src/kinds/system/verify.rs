//! A black box's error on rows that it was not fitted to: in our own free run, and in ngspice's.

use std::ops::Range;

use crate::bench::{Bench, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Trace, bounds, median, swing};
use crate::common::units::literal;
use crate::methods::state_space::{Record, System};
use crate::model::{Body, Model};
use crate::pipeline::verify::compare::{Outcome, sample_score};
use crate::pipeline::verify::replay::Replay;
use crate::pipeline::verify::{Tools, Verification, replay};

/// ngspice replays at most this many scored rows, after at most as many that let the model settle.
const MOST_ROWS: usize = 3000;
/// Its steps in each of the record's: the trapezoidal rule detunes a resonance by their square.
const STEPS_A_ROW: f64 = 16.0;

/// A model's free run on a record.
#[derive(Debug, Clone, Default)]
pub struct Prediction {
    pub name: String,
    pub record: Record,
    /// The rows that count.
    pub rows: Vec<Range<usize>>,
    pub output: Vec<f64>,
    /// The best linear model's output.
    pub linear: Option<Vec<f64>>,
    /// The model's states at the first row that ngspice replays, if they are known.
    pub states: Vec<f64>,
}

impl Prediction {
    /// The rows that ngspice replays. They start early where not all states can be handed over.
    pub fn replayed(time: &[f64], rows: &[Range<usize>], system: Option<&System>) -> Range<usize> {
        let last = &rows[rows.len() - 1];
        let lead = system.map_or(f64::INFINITY, |system| {
            if system.delay() > 0.0 { 3.0 * system.delay() + system.memory() } else { 0.0 }
        });
        let start =
            time.partition_point(|&t| t < time[last.start] - lead).max(last.start.saturating_sub(MOST_ROWS));
        start..last.end.min(last.start + MOST_ROWS)
    }

    fn counted(&self, values: &[f64]) -> Trace {
        self.rows.iter().flat_map(Range::clone).map(|row| (self.record.time[row], values[row])).collect()
    }

    /// Of an output, on the rows that count.
    pub fn errors(&self, output: &[f64]) -> Vec<f64> {
        self.rows.iter().flat_map(Range::clone).map(|row| output[row] - self.record.output[row]).collect()
    }

    pub fn swing(&self) -> f64 {
        swing(&self.record.output)
    }

    fn outcome(&self) -> Outcome {
        let score = |output: &[f64]| {
            sample_score(&self.counted(&self.record.output), &self.counted(output), self.swing())
        };
        let last = self.rows[self.rows.len() - 1].clone();
        let shown = |values: &[f64]| Trace {
            x: self.record.time[last.clone()].to_vec(),
            y: values[last.clone()].to_vec(),
        };
        let description = format!(
            "{} rows with their noise, in macromod's own free run",
            self.rows.iter().map(Range::len).sum::<usize>()
        );
        let curves = (shown(&self.record.output), Some(shown(&self.output)));
        let outcome =
            Outcome::against_record(&self.name, description, |_, _| score(&self.output), curves, ["s", "V"]);
        Outcome {
            baseline: self.linear.as_deref().map(|output| ("the best linear model", score(output))),
            ..outcome
        }
    }

    fn replay(&self, model: &Model, tools: &Tools) -> Replay {
        // A deck cannot set the states inside a compiled model, so that one starts from its operating point.
        let (system, states) = match &model.body {
            _ if tools.runs_compiled => (None, &[][..]),
            Body::System(system) => (Some(system), &self.states[..]),
            _ => (None, &self.states[..]),
        };
        let (Record { time, inputs, output }, rows) =
            (&self.record, Self::replayed(&self.record.time, &self.rows, system));
        let part = |values: &[f64], from: usize| {
            (from..rows.end).map(|row| (time[row] - time[rows.start], values[row])).collect::<Trace>()
        };
        let source = |(k, input): (usize, &Vec<f64>)| {
            format!("vmm_in{k} mm_in{k} 0 {}\n", Stimulus(part(input, rows.start)).source())
        };
        let start = |(k, &value): (usize, &f64)| {
            format!(".ic v(xmm.s_{})={}\n", System::state_name(k), literal(value))
        };
        let step = literal(
            median(time[rows.clone()].windows(2).map(|pair| pair[1] - pair[0]))
                .max((time[rows.end - 1] - time[rows.start]) / (4.0 * rows.len() as f64))
                / STEPS_A_ROW,
        );
        let wanted = part(output, self.rows[self.rows.len() - 1].start);
        let cards = format!(
            "{}{}xmm {}mm_out {}\n.save {}\n.options reltol=1e-5\n.tran {step} {} 0 {step}",
            inputs.iter().enumerate().map(source).collect::<String>(),
            states.iter().enumerate().map(start).collect::<String>(),
            (0..inputs.len()).map(|k| format!("mm_in{k} ")).collect::<String>(),
            model.name,
            replay::OUTPUT,
            literal(wanted.end())
        );
        let description = format!("{} of those rows, with the emitted file", wanted.x.len());
        Replay {
            bench: Bench::new(&format!("in ngspice {}", tools.ngspice.version), cards),
            description,
            wanted,
            swing: self.swing(),
        }
    }
}

/// Without `tools`, only our own free runs count.
pub fn verify_system(
    model: &Model,
    predictions: &[Prediction],
    tools: Option<&Tools>,
) -> Result<Verification> {
    let mut outcomes: Vec<Outcome> = predictions.iter().map(Prediction::outcome).collect();
    let Some(tools) = tools else {
        return Ok(Verification {
            simulator: "macromod's own integrator".to_owned(),
            outcomes,
            ..Verification::default()
        });
    };
    let first = &predictions[0];
    outcomes.extend(replay::run(model, &[first.replay(model, tools)], tools)?);
    // The replay is handed its states, so it does not show that ngspice finds an operating point.
    let at_rest = |share: f64| {
        let source = |(k, input): (usize, &Vec<f64>)| {
            let (low, high) = bounds(input.iter().copied());
            format!("vmm_in{k} mm_in{k} 0 {}\n", literal(low + share * (high - low)))
        };
        let nodes: String = (0..first.record.inputs.len()).map(|k| format!("mm_in{k} ")).collect();
        let sources: String = first.record.inputs.iter().enumerate().map(source).collect();
        Bench::new("operating point", format!("{sources}xmm {nodes}mm_out {}\n.op", model.name))
    };
    let rests = crate::bench::Lab::run(&tools.model_lab(model)?, "verifying", &[0.0, 0.5, 1.0].map(at_rest))?;
    if rests.iter().any(Result::is_err) {
        let description = "constant inputs at the ends and the middle of their range".to_owned();
        outcomes.push(Outcome::against_record(
            "operating point",
            description,
            |_, _| unreachable!("nothing was found"),
            (Trace::default(), None),
            ["", ""],
        ));
    }
    Ok(tools.verification(outcomes))
}
