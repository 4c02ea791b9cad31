//! `macromod simulate` on a saved model.

use std::path::{Path, PathBuf};

use super::{Args, signal};
use crate::bench::Role;
use crate::cli::data::record;
use crate::cli::terminal::Terminal;
use crate::cli::{Finished, convert};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::{largest, rms, swing};
use crate::common::units::{engineering, round_to};
use crate::methods::state_space::Record;
use crate::model::{Model, Proof};
use crate::pipeline::simulate;
use crate::pipeline::simulate::Surroundings;
use crate::waveform::{NO_SIGNAL, Selection};

impl Args {
    /// The signals that drive a model's input pins, and the one that its output is compared with.
    fn words(&self, model: &Model) -> Result<(Vec<String>, String)> {
        let pins = simulate::input_pins(model);
        let saved = model.origin.signals.split_last().filter(|saved| saved.1.len() == pins.len());
        let output = saved.map_or(&model.pins[simulate::output_pin(model)].name, |saved| saved.0);
        let inputs = match saved {
            _ if !self.input.is_empty() => self.input.clone(),
            Some((_, inputs)) => inputs.to_vec(),
            None => pins.iter().map(|&pin| pin.to_owned()).collect(),
        };
        if inputs.len() != pins.len() {
            return Err(Error::new(format!(
                "--input has {} signal(s), but `{}` has {} input(s)",
                inputs.len(),
                model.name,
                pins.len()
            ))
            .hint(format!("give one for each of its input pins, in order: {}", pins.join(" "))));
        }
        Ok((inputs, self.output.as_ref().unwrap_or(output).clone()))
    }

    /// The record, without an output if the file has none, and its axis's name.
    fn read(
        &self,
        model: &Model,
        data: &Path,
        (inputs, output): (&[String], &String),
        terminal: &Terminal,
    ) -> Result<(Record, String)> {
        // A static curve needs no time, and its input may be the file's axis.
        let in_time = model.kind.has_time;
        let required: Vec<String> =
            inputs.iter().filter(|&word| word != output).chain(&self.output).cloned().collect();
        let selection = Selection { in_time, ..self.reading.selection(&required) };
        let optional = self.output.is_none().then_some(output);
        let unasked = |error: Error| match error.advice() {
            Some(advice) if self.input.is_empty() && error.message().starts_with(NO_SIGNAL) => {
                let hint = format!("choose the model's input(s) with --input; {advice}");
                error.hint(hint)
            }
            _ => error,
        };
        let mut signals = self
            .reading
            .load_with(data, &selection, optional, terminal)
            .map_err(unasked)?
            .signals
            .into_iter();
        let axis = signals.next().unwrap_or_default();
        let mut columns = vec![if in_time {
            axis.real.clone()
        } else {
            (0..axis.real.len()).map(|row| row as f64).collect()
        }];
        for word in inputs {
            let is_own = word != output && !axis.is_meant_as_axis(word);
            columns.push(if is_own { signals.next().unwrap_or_default().real } else { axis.real.clone() });
        }
        let recorded =
            signals.find(|signal| !required.is_empty() || signal.name.eq_ignore_ascii_case(output));
        Ok((
            record(columns, recorded.unwrap_or_default().real),
            if in_time { axis.name } else { "row".to_owned() },
        ))
    }
}

pub fn run(args: &Args, data: &PathBuf, terminal: &Terminal) -> Result<Finished> {
    let model = Model::load(&args.model)?;
    let (inputs, output) = args.words(&model)?;
    let fed_back = inputs.iter().position(|word| *word == output);
    let mut score = None;
    let mut finished = convert::to_csv(&args.out, [&args.model, data], || {
        let (record, axis) = args.read(&model, data, (&inputs, &output), terminal)?;
        if args.start_rows > 0 && args.start_rows >= record.output.len() {
            return Err(Error::new(format!(
                "--start-rows {} needs more rows than that of the recorded output",
                args.start_rows
            ))
            .hint("name it with --output, or give fewer rows"));
        }
        let around = Surroundings {
            ohms: args.load,
            farads: args.load_capacitance,
            fed_back,
            start_rows: args.start_rows,
        };
        let found = simulate::run(&model, &record, &around)?;
        let errors: Vec<f64> = found
            .iter()
            .zip(&record.output)
            .skip(args.start_rows)
            .map(|(found, wanted)| found - wanted)
            .collect();

        let early = errors.len() / 10;
        if model.kind.proof == Proof::HeldBackRows
            && args.start_rows == 0
            && rms(&errors) > 2.0 * rms(&errors[early..])
        {
            terminal.note("most of the error is at the start, where the model is at rest and the record may not be; try --start-rows 50");
        }
        score = (!errors.is_empty()).then(|| [rms(&errors), largest(&errors), swing(&record.output)]);
        let driven = inputs
            .iter()
            .zip(record.inputs)
            .filter(|input| *input.0 != output)
            .map(|(name, values)| signal(name, values));
        Ok([signal(&axis, record.time)].into_iter().chain(driven).chain([signal(&output, found)]).collect())
    })?;
    if let Some([rms, peak, swing]) = score {
        let unit = if model.pins[simulate::output_pin(&model)].role == Role::CurrentOut { "A" } else { "V" };
        let share = if swing > 0.0 {
            format!(" ({} % of its swing)", round_to(100.0 * rms / swing, 2))
        } else {
            String::new()
        };
        finished.text += &format!(
            "error against `{output}`: {} rms{share}, {} peak\n",
            engineering(rms, unit),
            engineering(peak, unit)
        );
        (finished.json["rms_error"], finished.json["peak_error"]) = (rms.into(), peak.into());
    }
    Ok(finished)
}
