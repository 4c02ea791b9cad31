//! A black box: from records of its inputs and its output.

mod insides;
mod verify;

use std::ops::Range as Rows;

pub use insides::insides;
pub use verify::{Prediction, verify_system};

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::{Trace, bounds, rms};
use crate::common::units::{engineering, round_to};
use crate::methods::mmgsd::recursive::{Settings, estimate};
use crate::methods::state_space;
use crate::methods::state_space::{Basis, Options, Part, Record, Scale, System, parts};
use crate::model::{Body, Facts, Kind, Model, Origin, Proof, Range};
use crate::pipeline::simulate;
use crate::pipeline::simulate::Surroundings;
use crate::solve::Network;

pub const KIND: Kind = Kind(&Facts {
    title: Some("black-box model"),
    repeated: &[Role::In],
    proof: Proof::HeldBackRows,
    ..Facts::usual("system", "a black box", &[&[Role::In], &[Role::Out]])
});
const LEAST_ROWS: usize = 200;
const LEAST_ROWS_A_RECORD: usize = 40;
/// An output of which a model leaves more than this share, by rms, does not come from the inputs.
const UNRELATED: f64 = 0.93;
/// A check record's first rows, this many at most, give the states that it starts from.
const START_ROWS: usize = 50;
/// A start at DC is told of if it leaves this many times the error, and this share of the swing.
const POOR_START: (f64, f64) = (2.0, 0.005);
/// The share of its record that the paper's estimator is given.
const RECURSIVE_SHARE: f64 = 0.85;

pub struct SystemJob<'a> {
    pub name: &'a str,
    /// Its `signals` are the inputs' names, and then the output's.
    pub origin: Origin,
    pub records: Vec<Record>,
    /// Each with its file's name; for the error alone.
    pub checks: Vec<(String, Record)>,
    pub options: Options,
    /// Use the MMGSD paper's own estimator.
    pub recursive: bool,
}

/// A model before it is verified, and its free runs on rows that it was not fitted to.
pub struct FittedSystem {
    pub model: Model,
    pub predictions: Vec<Prediction>,
}

fn check(job: &SystemJob) -> Result<()> {
    let rows: usize = job.records.iter().map(|record| record.time.len()).sum();
    let shortest = job
        .records
        .iter()
        .chain(job.checks.iter().map(|check| &check.1))
        .map(|record| record.time.len())
        .min()
        .unwrap_or(0);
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
        job.checks.iter().find(|check| job.records.iter().any(|record| record.output == check.1.output))
    {
        return Err(Error::new(format!("--check {name} is a record that is fitted too"))
            .hint("give another one, or leave --check out"));
    }
    let longest = job
        .records
        .iter()
        .map(|record| record.time[record.time.len() - 1] - record.time[0])
        .fold(0.0, f64::max);
    if job.options.delay.is_some_and(|delay| delay > longest / 2.0) {
        return Err(Error::new("--delay is longer than half the record")
            .hint("give it in seconds, with a suffix such as 20u"));
    }
    let (names, inputs) = (&job.origin.signals, job.records[0].inputs.len());
    let signal =
        |k: usize| job.records.iter().map(move |record| record.inputs.get(k).unwrap_or(&record.output));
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
    fn model(&self, method: String, body: Body) -> Model {
        let (names, inputs) = (&self.origin.signals, self.records[0].inputs.len());
        let pins = names
            .iter()
            .enumerate()
            .map(|(k, name)| Pin::new((name, if k < inputs { Role::In } else { Role::Out })));
        let values = |k: usize| {
            self.records
                .iter()
                .flat_map(move |record| record.inputs.get(k).unwrap_or(&record.output))
                .copied()
        };
        let mut valid_range: Vec<_> =
            names.iter().enumerate().map(|(k, name)| Range::new(name, bounds(values(k)), "V")).collect();
        let band = |k: usize| {
            Range::new(&format!("frequency of {}", names[k]), state_space::band(&self.records, k), "Hz")
        };
        valid_range.extend((0..inputs).map(band));
        let not_modelled = [
            "noise",
            "frequencies and waveforms that the records lack, such as DC where they never dwell",
            "inputs far outside the range, where the maps level off",
            "loading; the pins carry the data's numbers as volts",
        ];
        Model {
            origin: self.origin.clone(),
            valid_range,
            not_modelled: not_modelled.map(String::from).to_vec(),
            ..Model::new(self.name, KIND, method.into(), pins.collect(), body)
        }
    }
}

fn method(system: &System, basis: Basis) -> String {
    let counts: Vec<String> = system.maps.iter().map(|map| map.shape.bases().to_string()).collect();
    let (name, bases) = (basis.method, basis.noun);
    let maps = if counts.is_empty() {
        "no map".to_owned()
    } else {
        format!("{} map(s) of {} {bases}", counts.len(), counts.join(" and "))
    };
    let delay = if system.delay() > 0.0 {
        format!(", after a delay of {}", engineering(system.delay(), "s"))
    } else {
        String::new()
    };
    format!("{name} with {} state(s) and {maps}{delay}", system.order())
}

fn start_rows(record: &Record) -> usize {
    START_ROWS.min(record.time.len() / 4)
}

/// A free run on a record, of which `rows` count.
fn predict(
    name: &str,
    record: Record,
    rows: Vec<Rows<usize>>,
    [best, linear]: [(&System, Vec<f64>); 2],
) -> Result<Prediction> {
    let too_slow = || {
        Error::new(format!("the time steps of {name} are far too long for the model"))
            .hint("check the unit of its time column")
    };
    let mut prediction = Prediction { name: name.to_owned(), rows, ..Prediction::default() };
    let from = Prediction::replayed(&record.time, &prediction.rows, Some(best.0)).start;
    let mut states = Vec::new();
    let keep = |row: usize, found: &[f64]| states.extend(found.iter().filter(|_| row == from));
    prediction.output = best.0.respond(&record, Some(&best.1), keep).ok_or_else(too_slow)?;
    prediction.linear = linear.0.respond(&record, Some(&linear.1), |_, _| ());
    Ok(Prediction { record, states, ..prediction })
}

/// A scored run starts from fitted states, but a deck starts from the operating point. This is the error of
/// that start, as a share of the swing, if it still shows in the later half of the rows that count.
fn lasting_error_from_rest(system: &System, scored: &Prediction) -> Option<f64> {
    let later = |output: &[f64]| {
        let errors = scored.errors(output);
        rms(&errors[errors.len() / 2..]) / scored.swing()
    };
    let error = later(&system.respond(&scored.record, None, |_, _| ())?);
    (error > POOR_START.1.max(POOR_START.0 * later(&scored.output))).then_some(error)
}

fn refined(job: SystemJob, progress: &dyn Progress) -> Result<FittedSystem> {
    let found = state_space::fit(&job.records, &job.options, progress);
    let mut model = job.model(method(&found[0].0, job.options.basis), Body::System(found[0].0.clone()));
    let (count, mut predictions) = (job.records.len(), Vec::new());
    for (index, record) in job.records.into_iter().enumerate().filter(|_| job.checks.is_empty()) {
        let rows = parts(record.time.len(), true)
            .filter(|block| block.1 == Part::Test)
            .map(|block| block.0)
            .collect();
        let name = if count == 1 {
            "held-back rows".to_owned()
        } else {
            format!("held-back rows of record {}", index + 1)
        };
        let started =
            found.each_ref().map(|(system, starts)| (system, starts.get(index).cloned().unwrap_or_default()));
        predictions.push(predict(&name, record, rows, started)?);
    }
    for (name, record) in job.checks {
        let (rows, start) = (record.time.len(), start_rows(&record));
        let started =
            found.each_ref().map(|(system, _)| (system, state_space::start_from(system, &record, start)));
        predictions.push(predict(&name, record, vec![start..rows; 1], started)?);
    }
    let from_rest = predictions.iter().filter_map(|scored| lasting_error_from_rest(&found[0].0, scored));
    if let Some(error) = from_rest.reduce(f64::max) {
        let error = round_to(100.0 * error, 2);
        progress.warn(&format!(
            "started from its operating point, as in a deck, the model is still off by {error} % rms late in the record; \
             if the record began at rest, do not trust the model's DC level"
        ));
        model.not_modelled.insert(0, format!("a start from the operating point, which leaves {error} % rms"));
    }
    Ok(FittedSystem { model, predictions })
}

fn as_published(mut job: SystemJob) -> Result<FittedSystem> {
    if job.records.len() > 1 {
        return Err(
            Error::new("--method recursive takes one record").hint("give the longest, or leave --method out")
        );
    }
    let record = &job.records[0];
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
    let (inputs, output): (Vec<_>, _) = (record.inputs.iter().map(even).collect(), even(&record.output));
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
    network.drive_last_pin(&result, inputs.len());
    let method = format!(
        "MMGSD as published, of order {} with {} threshold(s)",
        settings.order,
        models.thresholds.len()
    );
    let model = job.model(method, Body::Network(network));
    let own = job.checks.is_empty().then(|| ("held-back rows".to_owned(), job.records.remove(0), rows));
    let checks = job.checks.into_iter().map(|(name, record)| {
        let from = start_rows(&record);
        (name, record, from)
    });
    let run = |(name, record, from): (String, Record, usize)| {
        let output = simulate::run(&model, &record, &Surroundings::default())?;
        Ok(Prediction { name, rows: vec![from..output.len(); 1], record, output, ..Prediction::default() })
    };
    Ok(FittedSystem { predictions: own.into_iter().chain(checks).map(run).collect::<Result<_>>()?, model })
}

pub fn black_box(job: SystemJob, progress: &dyn Progress) -> Result<FittedSystem> {
    check(&job)?;
    if job.recursive {
        return as_published(job);
    }
    let (names, scale) =
        (job.origin.signals.clone(), Scale::of(job.records.iter().map(|record| &record.output)));
    let is_own = job.checks.is_empty();
    let fitted = refined(job, progress)?;
    let errors: Vec<f64> = fitted.predictions.iter().flat_map(|found| found.errors(&found.output)).collect();
    let own: Vec<f64> = fitted
        .predictions
        .iter()
        .flat_map(|found| found.errors(&vec![scale.mean; found.output.len()]))
        .collect();
    if is_own && rms(&errors) > UNRELATED * rms(&own) && rms(&own) > 0.2 * scale.spread {
        let (output, inputs) = names.split_last().expect("there is an output");
        return Err(Error::new(format!("`{output}` seems unrelated to `{}`: on held-back rows no model does better than its mean", inputs.join("` and `")))
            .hint("check that --input and --output are not exchanged, and that both were recorded together; give a long delay with --delay"));
    }
    Ok(fitted)
}
