//! What was measured on a model's emitted text. Timings are not kept: they differ from run to
//! run, and the same input must give the same file.

use serde::{Deserialize, Serialize};

use crate::common::units::{engineering, round_to};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    /// What ran the checks; empty if they were not run.
    pub simulator: String,
    pub checks: Vec<CheckResult>,
    pub figures: Vec<FigurePair>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckResult {
    pub name: String,
    pub description: String,
    pub score: Score,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Score {
    /// Per cent of the reference's peak-to-peak swing.
    Waveform { rms: f64, peak: f64 },
    /// The worst over the band in which either is within 60 dB of the reference's peak.
    Response { decibels: f64, degrees: f64 },
    /// The model did not converge where the circuit did.
    ModelFailed,
    /// The circuit itself did not converge, so nothing is known.
    CircuitFailed,
}

/// A datasheet figure of circuit and model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FigurePair {
    pub name: String,
    pub unit: String,
    pub circuit: Option<f64>,
    pub model: Option<f64>,
}

impl Score {
    pub fn text(&self) -> String {
        let short = |value: f64| {
            if value < 0.001 { 0.001 } else { round_to(value, if value < 10.0 { 2 } else { 3 }) }
        };
        match *self {
            Self::Waveform { rms, peak } => format!("{} % rms, {} % peak", short(rms), short(peak)),
            Self::Response { decibels, degrees } => format!("{} dB, {} deg", short(decibels), short(degrees)),
            Self::ModelFailed => "THE MODEL DID NOT CONVERGE".to_owned(),
            Self::CircuitFailed => "not checked: the circuit did not converge".to_owned(),
        }
    }
}

impl FigurePair {
    /// The circuit's value and the model's, with their unit.
    pub fn texts(&self) -> [String; 2] {
        [self.circuit, self.model].map(|value| match (value, self.unit.as_str()) {
            (None, _) => "none".to_owned(),
            (Some(value), unit @ ("dB" | "deg")) => format!("{value:.1} {unit}"),
            (Some(value), unit @ "V/us") => format!("{} {unit}", round_to(value, 3)),
            (Some(value), unit) => engineering(value, unit),
        })
    }
}

impl Evidence {
    /// The check with the largest rms error, in per cent; a failed one's is infinite.
    pub fn worst(&self) -> Option<(&str, f64)> {
        let errors = self.checks.iter().filter_map(|check| match check.score {
            Score::Waveform { rms, .. } => Some((check.name.as_str(), rms)),
            Score::ModelFailed => Some((check.name.as_str(), f64::INFINITY)),
            Score::Response { .. } | Score::CircuitFailed => None,
        });
        errors.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}
