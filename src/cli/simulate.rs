//! `macromod simulate`.

use std::path::{Path, PathBuf};

use super::data::{DataFlags, record, ticks};
use super::terminal::Terminal;
use super::values;
use super::{Finished, convert};
use crate::block::{Kind, Role};
use crate::error::{Error, Result};
use crate::fit::system::Record;
use crate::flow::Flow;
use crate::model::Model;
use crate::simulate::{self, Surroundings};
use crate::trace::{bounds, largest, rms};
use crate::units::{engineering, round_to};
use crate::waveform::{Input, Selection, Signal};

const POINTS_A_DECADE: f64 = 20.0;
/// Slower sines would take too many samples.
const LOWEST_SHARE: f64 = 1e-6;

/// Run a saved model or a signal flow on recorded inputs; needs no simulator
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  macromod simulate out/box.model.json scope.csv -o predicted.csv\n  macromod simulate filter.flow input.csv -o output.csv\n  macromod simulate filter.flow --response 1k:80k --amplitude 10u -o gain.csv"
)]
pub struct Args {
    /// A NAME.model.json file, or a signal-flow description
    model: PathBuf,
    /// A record of the inputs; a flow reads it at each tick of its clock
    #[arg(required_unless_present = "response")]
    data: Option<PathBuf>,
    /// A signal for each input pin, by name or column number; the output's name closes a loop
    /// [default: those that the model was fitted to, or its pins' names; for a flow, the only one]
    #[arg(long, value_name = "SIGNAL", num_args = 1..)]
    input: Vec<String>,
    /// The recorded output, to score the model against [default: as for --input, if the record has it]
    #[arg(long, value_name = "SIGNAL", help_heading = "Models")]
    output: Option<String>,
    /// Leave this many rows out of the score; a black box takes its first states from them
    #[arg(long, value_name = "N", default_value = "0", help_heading = "Models")]
    start_rows: usize,
    /// A resistor from the output to ground
    #[arg(long, value_name = "OHMS", value_parser = values::positive, help_heading = "Models")]
    load: Option<f64>,
    /// A capacitor there
    #[arg(long, value_name = "FARADS", value_parser = values::positive, help_heading = "Models")]
    load_capacitance: Option<f64>,
    /// Give a flow's gain and phase over these frequencies instead
    #[arg(long, value_name = "LO:HI", value_parser = values::range, conflicts_with_all = ["data", "input"], requires = "amplitude", help_heading = "Flows")]
    response: Option<(f64, f64)>,
    /// The size of the sines of --response
    #[arg(long, value_parser = values::positive, requires = "response", conflicts_with = "data", help_heading = "Flows")]
    amplitude: Option<f64>,
    /// The CSV file to write
    #[arg(short, long = "out", value_name = "FILE", help_heading = "Output")]
    out: PathBuf,
    #[command(flatten)]
    reading: DataFlags,
}

fn signal(name: &str, real: Vec<f64>) -> Signal {
    Signal { name: name.to_owned(), real, ..Signal::default() }
}

fn unstable(what: String) -> Error {
    Error::new(what).hint("the flow is unstable; check the gains and signs around its loops")
}

fn in_time(flow: &Flow, data: &Path, args: &Args, terminal: &Terminal) -> Result<Vec<Signal>> {
    let selection = Selection { in_time: true, ..args.reading.selection(&args.input) };
    let record = args.reading.record(data, &selection, "--input", terminal)?;
    let times = ticks(&record, flow.clock)?;
    let inputs: Vec<f64> = times.iter().map(|&time| record.at(time)).collect();
    let outputs: Vec<f64> = inputs.iter().copied().map(flow.runner()).collect();
    if let Some(at) = outputs.iter().position(|value| !value.is_finite()) {
        return Err(unstable(format!("the output overflows at {}", engineering(times[at], "s"))));
    }
    Ok(vec![signal("time", times), signal(&flow.names[0], inputs), signal(&flow.names[flow.output], outputs)])
}

fn in_frequency(flow: &Flow, (low, high): (f64, f64), amplitude: f64) -> Result<Vec<Signal>> {
    let (least, most) = (LOWEST_SHARE * flow.clock, 0.49 * flow.clock);
    if low < least || high > most {
        return Err(Error::new("--response must lie between a millionth of the clock and 49 % of it")
            .hint(format!("stay between {} and {}", engineering(least, "Hz"), engineering(most, "Hz"))));
    }
    let steps = (POINTS_A_DECADE * (high / low).log10()).ceil();
    let frequencies: Vec<f64> =
        (0..=steps as usize).map(|k| low * (high / low).powf(k as f64 / steps)).collect();
    let gain = |&hertz: &f64| {
        flow.response(hertz, amplitude)
            .ok_or_else(|| unstable(format!("the output never settles at {}", engineering(hertz, "Hz"))))
    };
    let gains = frequencies.iter().map(gain).collect::<Result<Vec<_>>>()?;
    Ok(vec![
        signal("frequency", frequencies),
        signal("gain (dB)", gains.iter().map(|gain| 20.0 * gain.norm().max(1e-30).log10()).collect()),
        signal("phase (deg)", gains.iter().map(|gain| gain.arg().to_degrees()).collect()),
    ])
}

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
        let in_time = model.kind != Kind::Curve;
        let required: Vec<String> =
            inputs.iter().filter(|&word| word != output).chain(&self.output).cloned().collect();
        let selection = Selection { in_time, ..self.reading.selection(&required) };
        let optional = self.output.is_none().then_some(output);
        let mut signals = self.reading.load_with(data, &selection, optional, terminal)?.signals.into_iter();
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

fn run_model(args: &Args, data: &PathBuf, terminal: &Terminal) -> Result<Finished> {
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
        let (low, high) = bounds(record.output.iter().copied());
        score = (!errors.is_empty()).then(|| [rms(&errors), largest(&errors), high - low]);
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

pub fn run(args: &Args, terminal: &Terminal) -> Result<Finished> {
    let is_model =
        Input::open(&args.model)?.plain_start().is_some_and(|start| crate::model::is_model(&start));
    let has_model_flags =
        args.output.is_some() || args.start_rows > 0 || args.load.or(args.load_capacitance).is_some();
    match &args.data {
        Some(data) if is_model => return run_model(args, data, terminal),
        None if is_model => {
            return Err(Error::new("--response is for a signal flow")
                .hint("run a model on a record, or in a simulator's AC analysis"));
        }
        _ if has_model_flags || args.input.len() > 1 => {
            return Err(Error::new("a signal flow has one input, no load and no score")
                .hint("leave out the flags for models, and give --input one signal"));
        }
        _ => {}
    }
    let flow = Flow::read(&args.model)?;
    convert::to_csv(&args.out, flow.files.iter().chain(&args.data), || {
        match (&args.data, args.response.zip(args.amplitude)) {
            (Some(data), _) => in_time(&flow, data, args, terminal),
            (None, Some((range, amplitude))) => in_frequency(&flow, range, amplitude),
            (None, None) => unreachable!("clap asks for one of them"),
        }
    })
}
