//! A linear block from its frequency response: a network, a two-terminal part or a transfer function.

mod charts;
mod data;
mod verify;

pub use data::{Quantity, Request, Response};
pub use verify::verify_linear;

use std::f64::consts::TAU;

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::text::counted;
use crate::common::trace::rms;
use crate::common::units::round_to;
use crate::methods::rational::{self, Form, Linear, Options, Passivity, Phasor, Samples};
use crate::model::{Body, Facts, GOOD, Kind, Model, Origin, Proof, Range};

pub const KIND: Kind = Kind(&Facts {
    title: Some("linear model"),
    repeated: &[Role::Port, Role::Out],
    is_from_records: true,
    proof: Proof::HeldBackFrequencies,
    parts: &[include_str!("parts.txt")],
    ..Facts::usual("linear", "a linear block", &[&[Role::Port, Role::In], &[Role::Reference, Role::Out]])
});
/// One frequency in this many is kept out of the fit, if there are at least the second number.
const HELD_BACK: (usize, usize) = (10, 30);
/// Of a longer sweep, only about this many frequencies are fitted.
const MOST_FITTED: usize = 20_000;
/// The sweep is too sparse to spare any if the held-back frequencies have this many times the error of the others, and of the goal.
const SPARSE: f64 = 5.0;

/// A model before it is verified, with its data.
pub struct Fitted {
    pub model: Model,
    pub linear: Linear,
    pub samples: Samples,
    /// The rows that the error is measured on.
    judged: Vec<usize>,
    /// Why those prove little, if they do.
    doubt: Option<String>,
}

/// For each entry, its values at these rows.
fn values(linear: &Linear, samples: &Samples, rows: &[usize]) -> Vec<Vec<Phasor>> {
    let by_row: Vec<_> = rows.iter().map(|&row| linear.response.at(samples.omegas[row])).collect();
    (0..samples.values.len()).map(|entry| by_row.iter().map(|all| all[entry]).collect()).collect()
}

/// For each entry, the errors of the values `found` at these rows, as shares of their scales.
fn errors(samples: &Samples, rows: &[usize], found: &[Vec<Phasor>]) -> Vec<Vec<f64>> {
    let of = |(entry, found): (usize, &Vec<Phasor>)| {
        rows.iter()
            .zip(found)
            .map(|(&row, value)| (value - samples.values[entry][row]).norm() / samples.scales[entry][row])
            .collect()
    };
    found.iter().enumerate().map(of).collect()
}

impl Fitted {
    /// The rms of the model less the data, over all entries and frequencies. An impedance's is that of its reflection.
    pub fn rms_error(&self) -> f64 {
        let squares = |(row, &omega): (usize, &f64)| {
            self.linear
                .response
                .at(omega)
                .iter()
                .zip(&self.samples.values)
                .map(|(value, data)| (value - data[row]).norm_sqr())
                .sum::<f64>()
        };
        let count = self.samples.omegas.len() * self.samples.values.len();
        (self.samples.omegas.iter().enumerate().map(squares).sum::<f64>() / count as f64).sqrt()
    }

    /// As in `S21`.
    fn entry_name(&self, entry: usize) -> String {
        match (&self.linear.form, self.linear.form.inputs()) {
            (Form::Network { .. }, ports) => {
                format!("S{}{}{}", entry / ports + 1, if ports > 9 { "_" } else { "" }, entry % ports + 1)
            }
            (Form::Impedance { .. }, _) => "the impedance".to_owned(),
            (Form::Transfer { .. }, _) => self.model.pins[1 + entry].name.clone(),
        }
    }
}

fn model(name: &str, origin: Origin, linear: &Linear, samples: &Samples) -> Model {
    let pins: Vec<Pin> = match &linear.form {
        Form::Network { ohms } => {
            let ports = (1..=ohms.len()).map(|number| Pin::new((&format!("p{number}"), Role::Port)));
            ports.chain([Pin::new(("ref", Role::Reference))]).collect()
        }
        Form::Impedance { .. } => [("a", Role::Port), ("b", Role::Reference)].map(Pin::new).into(),
        Form::Transfer { .. } => origin
            .signals
            .iter()
            .enumerate()
            .map(|(k, name)| Pin::new((name, if k == 0 { Role::In } else { Role::Out })))
            .collect(),
    };
    let band = (samples.omegas[0] / TAU, samples.omegas[samples.omegas.len() - 1] / TAU);
    let not_modelled = [
        Some("noise, and anything that is not linear"),
        Some(if band.0 > 0.0 {
            "frequencies outside the range; DC is extrapolated"
        } else {
            "frequencies above the range"
        }),
        linear.passivity.is_none().then_some("loading; the pins carry the data's numbers as volts"),
    ];
    let method = format!("vector fitting with {}", counted(linear.response.order(), "pole"));
    Model {
        origin,
        valid_range: vec![Range::new("frequency", band, "Hz")],
        not_modelled: not_modelled.into_iter().flatten().map(String::from).collect(),
        ..Model::new(name, KIND, method, pins, Body::Linear(linear.clone()))
    }
}

pub fn fit(
    name: &str,
    file: String,
    response: Response,
    options: &Options,
    progress: &dyn Progress,
) -> Result<Fitted> {
    let Response { samples, signals } = response;
    let count = samples.omegas.len();
    let fit = |rows: &[usize]| {
        let rows: Vec<usize> =
            rows.iter().rev().step_by(rows.len().div_ceil(MOST_FITTED)).rev().copied().collect();
        rational::fit(&samples, &rows, options, progress).ok_or_else(|| {
            Error::new(format!("no stable and passive model could be fitted to {file}")).hint(
                "look at the data with `macromod inspect --svg`; --passivity keep fits them as they are",
            )
        })
    };
    let is_held_back =
        |row: &usize| count >= HELD_BACK.1 && row % HELD_BACK.0 == HELD_BACK.0 / 2 && row + 3 < count;
    let (mut judged, fitted): (Vec<_>, Vec<_>) = (0..count).partition(is_held_back);
    let mut linear = fit(&fitted)?;
    let mut doubt = judged.is_empty().then(|| "there are too few frequencies to hold any back".to_owned());
    let near: Vec<usize> = judged.iter().map(|row| row + 1).collect();
    let [held_back, beside] =
        [&judged, &near].map(|rows| rms(&errors(&samples, rows, &values(&linear, &samples, rows)).concat()));
    if held_back > SPARSE * beside.max(options.goal) {
        linear = fit(&(0..count).collect::<Vec<_>>())?;
        doubt = Some(format!(
            "all frequencies were fitted, since a fit without a tenth of them missed those by {} % rms",
            round_to(100.0 * held_back, 2)
        ));
    }
    if doubt.is_some() {
        judged = (0..count).collect();
    }
    if doubt.is_none() && beside > (GOOD / 100.0).max(SPARSE * samples.relative_noise()).max(options.goal) {
        progress.warn("the error is far above the data's noise: they may not be causal, or may span more wavelengths than the poles can follow; --to fits a narrower band");
    }
    if let Some(Passivity { is_passive: false, data_gain }) =
        linear.passivity.filter(|_| options.passive.is_none())
    {
        progress.warn(&format!(
            "the data have a gain of up to {}, which the model keeps; if the part is passive, give --passivity enforce",
            round_to(data_gain, 4)
        ));
    }
    let model = model(name, Origin { file, signals, ..Origin::default() }, &linear, &samples);
    Ok(Fitted { model, linear, samples, judged, doubt })
}
