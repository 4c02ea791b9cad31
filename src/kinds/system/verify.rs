//! A black box's error on rows that it was not fitted to: in our own free run, and in ngspice's.

use std::ops::Range;

use super::{FittedSystem, Prediction};
use crate::bench::{Bench, Lab, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Trace, bounds, median};
use crate::common::units::literal;
use crate::methods::state_space::{Start, System};
use crate::model::{Body, Model};
use crate::pipeline::verify::compare::{Outcome, sample_score};
use crate::pipeline::verify::replay::Replay;
use crate::pipeline::verify::{Tools, Verification, replay};

/// Its steps in each of the record's: the trapezoidal rule detunes a resonance by their square.
const STEPS_A_ROW: f64 = 16.0;

impl Prediction {
    fn outcome(&self) -> Outcome {
        let counted = |values: &[f64]| -> Trace {
            self.rows.clone().map(|row| (self.record.time[row], values[row])).collect()
        };
        let score = |output: &[f64]| sample_score(&counted(self.wanted()), &counted(output), self.swing());
        let description = format!(
            "{} rows with their noise, simulated by macromod from the record's start",
            self.rows.len()
        );
        let curves = (counted(self.wanted()), Some(counted(&self.output)));
        let outcome =
            Outcome::against_record(&self.name, description, |_, _| score(&self.output), curves, ["s", "V"]);
        Outcome {
            baseline: self.linear.as_deref().map(|output| ("the best linear model", score(output))),
            ..outcome
        }
    }

    /// The model, with each input driven as `source` says, and this output at [`replay::OUTPUT`].
    fn cards(&self, model: &Model, source: impl Fn(&[f64]) -> String) -> String {
        let inputs = || self.record.inputs.iter().enumerate();
        let output = |k: usize| if k == self.index { "mm_out ".to_owned() } else { format!("mm_other{k} ") };
        let nodes: String = inputs()
            .map(|(k, _)| format!("mm_in{k} "))
            .chain((0..self.record.outputs.len()).map(output))
            .collect();
        let sources: String =
            inputs().map(|(k, input)| format!("vmm_in{k} mm_in{k} 0 {}\n", source(input))).collect();
        format!("{sources}xmm {nodes}{}\n", model.name)
    }

    fn replay(&self, model: &Model, tools: &Tools) -> Replay {
        // A deck cannot set the states inside a compiled model, so that one starts from its operating point.
        let system = match &model.body {
            Body::System(system) => Some(&**system),
            _ => None,
        };
        let states = if tools.runs_compiled { &[][..] } else { &self.states[..] };
        let (time, rows) = (
            &self.record.time,
            Self::replayed(&self.record.time, &self.rows, system.filter(|_| !tools.runs_compiled)),
        );
        let part = |values: &[f64], rows: Range<usize>, origin: usize| {
            rows.map(|row| (time[row] - time[origin], values[row])).collect::<Trace>()
        };
        // Nor can it set a play or an integral. Such a model's text is held against our own run from the same start.
        let own = system.filter(|system| !system.has_plain_states()).and_then(|system| {
            let stretch = self.record.map(|values| values[rows.clone()].to_vec());
            let output =
                system.respond(&stretch, Start::OperatingPoint(0.0), |_, _| ())?.swap_remove(self.index);
            Some(stretch.time.iter().map(|own| own - stretch.time[0]).zip(output).skip(1).collect::<Trace>())
        });
        let (states, against) = if own.is_some() {
            (&[][..], ", against macromod's own run from the operating point")
        } else {
            (states, "")
        };
        let wanted = own.unwrap_or_else(|| part(self.wanted(), self.rows.start..rows.end, rows.start));
        let start = |(k, &value): (usize, &f64)| {
            format!(".ic v(xmm.s_{})={}\n", System::state_name(k), literal(value))
        };
        let step = literal(
            median(time[rows.clone()].windows(2).map(|pair| pair[1] - pair[0]))
                .max((time[rows.end - 1] - time[rows.start]) / (4.0 * rows.len() as f64))
                / STEPS_A_ROW,
        );
        let cards = format!(
            "{}{}.save {}\n.options reltol=1e-5\n.tran {step} {} 0 {step}",
            self.cards(model, |input| Stimulus(part(input, rows.clone(), rows.start)).source()),
            states.iter().enumerate().map(start).collect::<String>(),
            replay::OUTPUT,
            literal(wanted.end())
        );
        let of = if self.record.outputs.len() > 1 {
            format!("{}, ", model.pins[self.record.inputs.len() + self.index].name)
        } else {
            String::new()
        };
        Replay {
            bench: Bench::new(&format!("{of}in ngspice {}", tools.ngspice.version), cards),
            description: format!("{} of those rows, with the emitted file{against}", wanted.x.len()),
            wanted,
            swing: self.swing(),
        }
    }
}

/// Without `tools`, only our own free runs count.
pub fn verify_system(
    FittedSystem { model, predictions, doubt }: &FittedSystem,
    tools: Option<&Tools>,
) -> Result<Verification> {
    let mut outcomes: Vec<Outcome> = predictions.iter().map(Prediction::outcome).collect();
    let Some(tools) = tools else {
        let simulator = "macromod's own integrator".to_owned();
        return Ok(Verification { simulator, outcomes, doubt: doubt.clone(), ..Verification::default() });
    };
    let first = &predictions[0];
    let replays: Vec<_> =
        predictions[..first.record.outputs.len()].iter().map(|own| own.replay(model, tools)).collect();
    outcomes.extend(replay::run(model, &replays, tools)?);
    // The replay is handed its states, so it does not show that ngspice finds an operating point.
    let at_rest = |share: f64| {
        let level = |input: &[f64]| {
            let (low, high) = bounds(input.iter().copied());
            literal(low + share * (high - low))
        };
        Bench::new("operating point", first.cards(model, level) + ".op")
    };
    let rests = tools.model_lab(model)?.run("verifying", &[0.0, 0.5, 1.0].map(at_rest))?;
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
    Ok(Verification { doubt: doubt.clone(), ..tools.verification(outcomes) })
}
