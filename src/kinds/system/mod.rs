//! A black box: from records of its inputs and its outputs.

mod held_out;
mod insides;
mod prediction;
mod verify;

pub use insides::insides;
pub use prediction::Prediction;
pub use verify::verify_system;

use held_out::HeldOut;

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::text::counted;
use crate::common::trace::{Trace, bounds, rms};
use crate::common::units::engineering;
use crate::methods::mmgsd::recursive::{Settings, estimate};
use crate::methods::state_space;
use crate::methods::state_space::{Basis, Options, Record, Scale, System};
use crate::model::{Body, Facts, Kind, Model, Origin, Proof, Range};
use crate::pipeline::simulate;
use crate::pipeline::simulate::Surroundings;
use crate::solve::Network;

pub const KIND: Kind = Kind(&Facts {
    title: Some("black-box model"),
    repeated: &[Role::In, Role::Out],
    is_from_records: true,
    proof: Proof::HeldBackRows,
    parts: &[include_str!("parts.txt")],
    ..Facts::usual("system", "a black box", &[&[Role::In], &[Role::Out]])
});
const LEAST_ROWS: usize = 200;
const LEAST_ROWS_A_RECORD: usize = 40;
/// An output of which a model leaves more than this share, by rms, does not come from the inputs.
const UNRELATED: f64 = 0.93;
/// An output may pass each end of its recorded range by this share of that range.
const HEADROOM: f64 = 0.25;
/// The share of its record that the paper's estimator is given.
const RECURSIVE_SHARE: f64 = 0.85;

pub struct SystemJob<'a> {
    pub name: &'a str,
    /// Its `signals` are the inputs' names, and then the outputs'.
    pub origin: Origin,
    /// Each with its file's name.
    pub records: Vec<(String, Record)>,
    /// For the error alone.
    pub checks: Vec<(String, Record)>,
    pub options: Options,
    /// Use the MMGSD paper's own estimator.
    pub recursive: bool,
}

/// A model before it is verified, and its free runs on rows that it was not fitted to.
pub struct FittedSystem {
    pub model: Model,
    pub predictions: Vec<Prediction>,
    /// Why those prove little, if they do.
    pub doubt: Option<String>,
}

/// An input, or after those an output.
fn column(record: &Record, k: usize) -> &[f64] {
    record.inputs.get(k).unwrap_or_else(|| &record.outputs[k - record.inputs.len()])
}

/// The values that a model's output may take: those in the records, and [`HEADROOM`].
fn output_bounds(records: &[Record], output: usize) -> (f64, f64) {
    let (low, high) = bounds(records.iter().flat_map(|record| &record.outputs[output]).copied());
    let room = HEADROOM * (high - low);
    let Range { low, high, .. } = Range::new("", (low - room, high + room), "");
    (low, high)
}

fn check(job: &SystemJob) -> Result<()> {
    let records = || job.records.iter().map(|named| &named.1);
    let rows: usize = records().map(|record| record.time.len()).sum();
    let shortest = job.records.iter().chain(&job.checks).map(|named| named.1.time.len()).min().unwrap_or(0);
    if rows < LEAST_ROWS || shortest < LEAST_ROWS_A_RECORD {
        return Err(Error::new(format!(
            "too few rows: {} with times of their own",
            if rows < LEAST_ROWS { rows } else { shortest }
        ))
        .hint(format!(
            "a fit needs {LEAST_ROWS} in all and {LEAST_ROWS_A_RECORD} in each record; thousands are better"
        )));
    }
    if let Some((name, _)) =
        job.checks.iter().find(|check| records().any(|record| record.outputs == check.1.outputs))
    {
        return Err(Error::new(format!("--check {name} is a record that is fitted too"))
            .hint("give another one, or leave --check out"));
    }
    let longest = records().map(Record::duration).fold(0.0, f64::max);
    if job.options.delay.is_some_and(|delay| delay > longest / 2.0) {
        return Err(Error::new("--delay is longer than half the record")
            .hint("give it in seconds, with a suffix such as 20u"));
    }
    let (names, inputs) = (&job.origin.signals, job.records[0].1.inputs.len());
    let signal = |k: usize| records().map(move |record| column(record, k));
    for (k, name) in names.iter().enumerate() {
        let scale = Scale::of(signal(k));
        if !(scale.spread > 1e-9 * scale.mean.abs() && (1e-100..1e100).contains(&scale.spread)) {
            let (what, hint) = match k < inputs {
                true => {
                    ("input", "leave it out of --input, or record with it moving over the range that matters")
                }
                false => ("output", "check --output, and that the input is large enough to move it"),
            };
            return Err(Error::new(format!(
                "the {what} `{name}` is constant, or too large or small to be a signal"
            ))
            .hint(hint));
        }
        if let Some(twin) = (0..k).find(|&other| signal(other).eq(signal(k))) {
            return Err(Error::new(format!("`{}` and `{name}` hold the same numbers", names[twin]))
                .hint("give --input and --output signals that differ"));
        }
    }
    Ok(())
}

impl SystemJob<'_> {
    /// `fitted` are the records that its valid range is of.
    fn model(&self, method: String, body: Body, fitted: &[Record]) -> Model {
        let (names, inputs) = (&self.origin.signals, fitted[0].inputs.len());
        let pins = names
            .iter()
            .enumerate()
            .map(|(k, name)| Pin::new((name, if k < inputs { Role::In } else { Role::Out })));
        let values = |k: usize| fitted.iter().flat_map(move |record| column(record, k)).copied();
        let mut valid_range: Vec<_> =
            names.iter().enumerate().map(|(k, name)| Range::new(name, bounds(values(k)), "V")).collect();
        let band =
            |k: usize| Range::new(&format!("frequency of {}", names[k]), state_space::band(fitted, k), "Hz");
        valid_range.extend((0..inputs).map(band));
        let not_modelled = [
            "noise",
            "frequencies and waveforms that the records lack, such as DC where they never dwell",
            "inputs far outside the range, where any nonlinear curves and the outputs level off",
            "loading; the pins carry the data's numbers as volts",
        ];
        Model {
            origin: self.origin.clone(),
            valid_range,
            not_modelled: not_modelled.map(String::from).to_vec(),
            ..Model::new(self.name, KIND, method, pins.collect(), body)
        }
    }
}

fn method(system: &System, basis: Basis) -> String {
    let counts: Vec<String> = system.maps.iter().map(|map| map.shape.bases().to_string()).collect();
    let (name, bases) = (basis.method, basis.noun);
    let maps = if counts.is_empty() {
        "no nonlinear curve".to_owned()
    } else {
        format!("{} of {} {bases}", counted(counts.len(), "nonlinear curve"), counts.join(" and "))
    };
    let delay = if system.delay() > 0.0 {
        format!(", after a delay of {}", engineering(system.delay(), "s"))
    } else {
        String::new()
    };
    let integrator = if system.integrator.is_some() { ", one of them an integrator," } else { "" };
    let play = match system.maps.iter().filter(|map| map.play.is_some()).count() {
        0 => String::new(),
        count => format!(", {count} with hysteresis"),
    };
    format!("{name} with {}{integrator} and {maps}{play}{delay}", counted(system.order(), "state"))
}

fn refined(mut job: SystemJob, progress: &dyn Progress) -> Result<FittedSystem> {
    let held_out = HeldOut::new(std::mem::take(&mut job.records), std::mem::take(&mut job.checks), progress);
    let mut found = state_space::fit(&held_out.fitted, &held_out.splits, &job.options, progress);
    // A linear system's output grows with its input, and an integral with time.
    if !found[0].maps.is_empty() && found[0].integrator.is_none() {
        found[0].bounds =
            (0..found[0].outputs.len()).map(|output| output_bounds(&held_out.fitted, output)).collect();
    }
    let mut model = job.model(
        method(&found[0], job.options.basis),
        Body::System(found[0].clone().into()),
        &held_out.fitted,
    );
    let (doubt, outputs) = (held_out.doubt(&found[0]), &job.origin.signals[found[0].inputs.len()..]);
    let predictions = held_out.predictions(&found, outputs)?;
    if found[0].integrator.is_some() {
        model.not_modelled.insert(
            0,
            "a start in motion: it starts from rest, where its parameter `start` puts it".to_owned(),
        );
    } else if predictions.iter().any(|scored| scored.suffers_from_its_start(&found[0])) {
        progress.warn(
            "much of the error comes from starting at the operating point, as a deck does; \
             if the record began at rest, do not trust the model's DC level",
        );
        model.not_modelled.insert(0, "a start from other states than its operating point's".to_owned());
    }
    Ok(FittedSystem { model, predictions, doubt })
}

fn as_published(mut job: SystemJob) -> Result<FittedSystem> {
    let record = &job.records[0].1;
    if job.records.len() > 1 || record.outputs.len() > 1 {
        return Err(Error::new("--method recursive takes one record, with one output")
            .hint("give the longest, or leave --method out"));
    }
    let rows = if job.checks.is_empty() {
        (RECURSIVE_SHARE * record.time.len() as f64) as usize
    } else {
        record.time.len()
    };
    let period = (record.time[rows - 1] - record.time[0]) / (rows - 1) as f64;
    let even = |values: &Vec<f64>| {
        let trace = Trace { x: record.time.clone(), y: values.clone() };
        (0..rows).map(|k| trace.at(record.time[0] + k as f64 * period)).collect::<Vec<_>>()
    };
    let (inputs, output): (Vec<_>, _) = (record.inputs.iter().map(even).collect(), even(&record.outputs[0]));
    let usual = Settings::default();
    let settings = Settings {
        order: job.options.order.unwrap_or(usual.order),
        intervals: job.options.bases.map_or(usual.intervals, |count| count + 1),
    };
    let models = estimate(&inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(), &output, period, &settings);

    let mut network = Network::default();
    let names: Vec<String> = (1..=inputs.len()).map(|number| format!("u{number}")).collect();
    names.iter().enumerate().for_each(|(pin, name)| network.sense(name, &[(Some(pin), 1.0)], 0.0));
    let result =
        models.realise(&mut network, &names.iter().map(String::as_str).collect::<Vec<_>>(), bounds(output));
    let result = network.bounded(&result, output_bounds(std::slice::from_ref(record), 0));
    network.drive_last_pins(&[&result], inputs.len());
    let method = format!(
        "MMGSD as published, of order {} with {}",
        settings.order,
        counted(models.thresholds.len(), "threshold")
    );
    let model = job.model(method, Body::Network(network), std::slice::from_ref(record));
    let own = job.checks.is_empty().then(|| ("held-back rows".to_owned(), job.records.remove(0).1, rows));
    let checks = job.checks.into_iter().map(|(name, record)| {
        let from = prediction::start_rows(&record);
        (name, record, from)
    });
    let run = |(name, record, from): (String, Record, usize)| {
        let output = simulate::run(&model, &record, &Surroundings::default())?.swap_remove(0);
        Ok(Prediction {
            name,
            rows: from..output.len(),
            record: record.into(),
            output,
            ..Prediction::default()
        })
    };
    let predictions = own.into_iter().chain(checks).map(run).collect::<Result<_>>()?;
    Ok(FittedSystem { predictions, model, doubt: None })
}

pub fn black_box(job: SystemJob, progress: &dyn Progress) -> Result<FittedSystem> {
    check(&job)?;
    if job.recursive {
        return as_published(job);
    }
    let (names, is_own) = (job.origin.signals.clone(), job.checks.is_empty());
    let fitted = refined(job, progress)?;
    let Body::System(system) = &fitted.model.body else { return Ok(fitted) };
    let (inputs, outputs) = names.split_at(system.inputs.len());
    for (index, (output, scale)) in
        outputs.iter().zip(&system.outputs).enumerate().filter(|_| is_own && system.integrator.is_none())
    {
        let own = || fitted.predictions.iter().filter(|found| found.index == index);
        let errors: Vec<f64> = own().flat_map(|found| found.errors(&found.output)).collect();
        let moves: Vec<f64> =
            own().flat_map(|found| found.errors(&vec![scale.mean; found.output.len()])).collect();
        let is_explained = system.fitted.is_some_and(|known| outputs.len() == 1 && known.error < 0.5);
        if !is_explained && rms(&errors) > UNRELATED * rms(&moves) && rms(&moves) > 0.2 * scale.spread {
            return Err(Error::new(format!("`{output}` seems unrelated to `{}`: on held-back rows no model does better than its mean", inputs.join("` and `")))
                .hint("check that --input and --output are not exchanged, and that both were recorded together; give a long delay with --delay"));
        }
    }
    Ok(fitted)
}
