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
use crate::model::{Body, Model, Proof};
use crate::pipeline::simulate;
use crate::pipeline::simulate::Surroundings;
use crate::waveform::{self, NO_SIGNAL, Selection};

impl Args {
    /// The signals that drive a model's input pins, and those that its outputs are compared with.
    fn words(&self, model: &Model, data: &Path) -> Result<(Vec<String>, Vec<String>)> {
        let (pins, count) = (simulate::input_pins(model), simulate::output_count(model));
        let saved = model.origin.signals.split_at_checked(pins.len()).filter(|saved| saved.1.len() == count);
        let own = model.pins[simulate::output_pin(model)..].iter().take(count).map(|pin| pin.name.clone());
        let outputs = if self.output.is_empty() {
            saved.map_or_else(|| own.collect(), |saved| saved.1.to_vec())
        } else {
            self.output.clone()
        };
        let inputs = match saved {
            _ if !self.input.is_empty() => self.input.clone(),
            Some((inputs, _))
                if !waveform::is_sound(data) || inputs.iter().all(|name| waveform::is_channel(name)) =>
            {
                inputs.to_vec()
            }
            _ if waveform::is_sound(data) => (0..pins.len()).map(waveform::channel).collect(),
            _ => pins.iter().map(|&pin| pin.to_owned()).collect(),
        };
        if outputs.len() != count {
            return Err(Error::new(format!(
                "--output is given {} time(s), but `{}` has {count} output(s)",
                outputs.len(),
                model.name
            ))
            .hint("give it once for each, in order"));
        }
        if inputs.len() != pins.len() {
            return Err(Error::new(format!(
                "--input has {} signal(s), but `{}` has {} input(s)",
                inputs.len(),
                model.name,
                pins.len()
            ))
            .hint(format!("give one for each of its input pins, in order: {}", pins.join(" "))));
        }
        Ok((inputs, outputs))
    }

    /// The record, without outputs if the file lacks them, and its axis's name.
    fn read(
        &self,
        model: &Model,
        data: &Path,
        (inputs, outputs): (&[String], &[String]),
        terminal: &Terminal,
    ) -> Result<(Record, String)> {
        // A static curve needs no time, and its input may be the file's axis.
        let (in_time, output) = (model.kind.has_time, &outputs[0]);
        let required: Vec<String> =
            inputs.iter().filter(|&word| word != output).chain(&self.output).cloned().collect();
        let selection = Selection { in_time, ..self.reading.selection(&required) };
        let optional = if self.output.is_empty() { outputs } else { &[] };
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
            signals.filter(|signal| !required.is_empty() || signal.name.eq_ignore_ascii_case(output));
        let recorded = recorded.map(|signal| signal.real).take(outputs.len()).collect();
        Ok((record(columns, recorded), if in_time { axis.name } else { "row".to_owned() }))
    }
}

pub fn run(args: &Args, data: &PathBuf, terminal: &Terminal) -> Result<Finished> {
    let model = Model::load(&args.model)?;
    if model.pins.iter().any(|pin| pin.role == Role::Port) {
        return Err(Error::new(format!("`{}` has ports, and no input or output of its own", model.name))
            .hint("place it in a deck with its source and its loads, and run that in a simulator"));
    }
    let (inputs, outputs) = args.words(&model, data)?;
    let has_start = matches!(&model.body, Body::System(system) if system.integrator.is_some());
    if args.start.is_some() && !has_start {
        return Err(Error::new(format!("`{}` has no integrator, and so no start to set", model.name))
            .hint("leave --start out"));
    }
    let fed_back = inputs.iter().position(|word| *word == outputs[0]);
    let mut scores = Vec::new();
    let mut finished = convert::to_file(&args.out, [&args.model, data], terminal, || {
        let (record, axis) = args.read(&model, data, (&inputs, &outputs), terminal)?;
        if args.start_rows > 0 && args.start_rows >= record.outputs.first().map_or(0, Vec::len) {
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
            start: args.start.unwrap_or_default(),
        };
        if !args.extrapolate {
            simulate::check_inputs(&model, &record, &inputs, &around)?;
        }
        let found = simulate::run(&model, &record, &around)?;
        let bounds = if let Body::System(system) = &model.body { &system.bounds[..] } else { &[] };
        for ((name, values), (low, high)) in outputs.iter().zip(&found).zip(bounds) {
            if values.contains(low) || values.contains(high) {
                terminal.warn(&format!(
                    "`{name}` is held at a bound that no record came near, so the model does not know this input"
                ));
            }
        }
        for (found, wanted) in found.iter().zip(&record.outputs) {
            let errors: Vec<f64> = found
                .iter()
                .zip(wanted)
                .skip(args.start_rows)
                .map(|(found, wanted)| found - wanted)
                .collect();
            let is_at_the_start = scores.is_empty() && rms(&errors) > 2.0 * rms(&errors[errors.len() / 10..]);
            if model.kind.proof == Proof::HeldBackRows && args.start_rows == 0 && is_at_the_start {
                terminal.note("most of the error is at the start, where the model is at rest and the record may not be; try --start-rows 50");
            }
            scores.push([rms(&errors), largest(&errors), swing(wanted)]);
        }
        let is_shown = |input: &(&String, Vec<f64>)| *input.0 != outputs[0] && !waveform::is_sound(&args.out);
        let columns = inputs.iter().zip(record.inputs).filter(is_shown).chain(outputs.iter().zip(found));
        Ok([(&axis, record.time)]
            .into_iter()
            .chain(columns)
            .map(|(name, values)| signal(name, values))
            .collect())
    })?;
    let unit = if model.pins[simulate::output_pin(&model)].role == Role::CurrentOut { "A" } else { "V" };
    for (output, &[rms, peak, swing]) in outputs.iter().zip(&scores) {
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
    }
    if !scores.is_empty() {
        let [errors, peaks] = [0, 1].map(|k| scores.iter().map(|score| score[k]).collect::<Vec<_>>());
        let each = outputs
            .iter()
            .zip(&errors)
            .map(|(name, error)| serde_json::json!({"name": name, "rms_error": error}));
        (finished.json["rms_error"], finished.json["peak_error"]) =
            (rms(&errors).into(), largest(&peaks).into());
        finished.json["outputs"] = each.collect();
    }
    Ok(finished)
}
