//! What was measured on a model's emitted text. Timings are not kept: they differ from run to
//! run, and the same input must give the same file.

use serde::{Deserialize, Serialize};

use crate::common::units::{engineering, literal, round_to};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    /// What ran the checks; empty if they were not run.
    pub simulator: String,
    pub checks: Vec<CheckResult>,
    pub figures: Vec<FigurePair>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<Search>,
    /// How far off a lean model is in what it leaves out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub excused: Vec<CheckResult>,
    /// Of a model that follows its supply or its temperature: the ends and the middle of each range.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spread: Option<Spread>,
    /// Why the checks prove little, however well they went.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doubt: Option<String>,
}

/// The datasheet figures at one supply and temperature.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    pub supply: f64,
    pub celsius: f64,
    pub figures: Vec<FigurePair>,
}

/// How a figure of the circuit varies over draws of its mismatch, in volts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spread {
    pub name: String,
    pub draws: usize,
    pub mean: f64,
    pub deviation: f64,
}

impl Condition {
    pub fn text(supply: f64, celsius: f64) -> String {
        format!("{} V and {} C", literal(round_to(supply, 3)), literal(celsius))
    }
}

impl Spread {
    pub fn text(&self) -> String {
        let [mean, deviation] = [self.mean, self.deviation].map(|volts| engineering(volts, "V"));
        format!(
            "{} has a standard deviation of {deviation} about {mean}, over {} draws of its mismatch",
            self.name, self.draws
        )
    }
}

/// How a model did in random circuits that its fit never saw.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Search {
    pub seed: u64,
    /// How many were judged, and how many of those came out good, and broken.
    pub tried: usize,
    pub good: usize,
    pub broken: usize,
    /// Those in which the circuit itself failed, or gave no repeatable result.
    pub void: usize,
    /// The worst draw of each application.
    pub worst: Vec<CheckResult>,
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
    /// The errors in per cent of an oscillator's period and swing.
    Oscillation { period: f64, swing: f64 },
    /// The worst over the band.
    Noise { decibels: f64 },
    /// The same for a response to the supply or to the common mode.
    Rejection { decibels: f64, degrees: f64 },
    /// The model did not converge where the circuit did.
    ModelFailed,
    /// The circuit itself did not converge, so nothing is known.
    CircuitFailed,
    /// The circuit's own result moves with the time step by about as much as the model is off, so nothing is known.
    Unrepeatable,
}

/// A datasheet figure of circuit and model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FigurePair {
    pub name: String,
    pub unit: String,
    pub circuit: Option<f64>,
    pub model: Option<f64>,
    /// Where the model is far off: by how many times the difference that is allowed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub miss: Option<f64>,
}

impl Score {
    /// A smaller error is shown as this one.
    pub const LEAST_SHOWN: f64 = 0.001;

    /// Whether it says nothing of the model.
    pub fn is_void(&self) -> bool {
        matches!(self, Self::CircuitFailed | Self::Unrepeatable)
    }

    pub fn text(&self) -> String {
        let short = |value: f64| {
            if value < Self::LEAST_SHOWN {
                Self::LEAST_SHOWN
            } else {
                round_to(value, if value < 10.0 { 2 } else { 3 })
            }
        };
        match *self {
            Self::Waveform { rms, peak } => format!("{} % rms, {} % peak", short(rms), short(peak)),
            Self::Noise { decibels } => format!("{} dB", short(decibels)),
            Self::Response { decibels, degrees } | Self::Rejection { decibels, degrees } => {
                format!("{} dB, {} deg", short(decibels), short(degrees))
            }
            Self::Oscillation { period, swing } => {
                format!("{} % in period, {} % in swing", short(period), short(swing))
            }
            Self::ModelFailed => "THE MODEL DID NOT CONVERGE".to_owned(),
            Self::CircuitFailed => "not checked: the circuit did not converge".to_owned(),
            Self::Unrepeatable => {
                "not checked: the circuit's own result changes with the time step".to_owned()
            }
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

impl Search {
    /// In one line: how many circuits were tried, and how the worst went.
    pub fn summary(&self) -> String {
        let worst = self.worst.iter().max_by(|a, b| a.score.error().total_cmp(&b.score.error()));
        let worst = worst.filter(|_| self.tried > 0).map_or(String::new(), |worst| {
            format!("; the worst was \"{}\", at {}", worst.name, worst.score.text())
        });
        let void =
            if self.void > 0 { format!(" ({} more could not be judged)", self.void) } else { String::new() };
        let tally = match self.broken {
            0 => format!("and good in {}", self.good),
            broken => format!("good in {}, and broken in {broken}", self.good),
        };
        format!("tried in {} random circuits{void}, {tally}{worst}", self.tried)
    }
}

impl Evidence {
    /// The standard checks, and then the drawn ones.
    pub fn results(&self) -> impl Iterator<Item = &CheckResult> {
        self.checks.iter().chain(self.search.iter().flat_map(|search| &search.worst))
    }

    /// The largest rms error, in per cent; a failed check's is infinite.
    pub fn worst_rms(&self) -> Option<f64> {
        let errors = self.results().filter_map(|check| match check.score {
            Score::Waveform { rms, .. } => Some(rms),
            Score::ModelFailed => Some(f64::INFINITY),
            _ => None,
        });
        errors.reduce(f64::max)
    }

    /// Each with its name, which for one of [`Self::conditions`] says where. Of those, only each figure's worst is given.
    pub fn figures_well_off(&self) -> Vec<(String, &FigurePair)> {
        let is_off = |figure: &&FigurePair| figure.miss.is_some();
        let mut elsewhere: Vec<(String, &FigurePair)> = Vec::new();
        for Condition { supply, celsius, figures } in &self.conditions {
            for figure in figures.iter().filter(is_off) {
                elsewhere.retain(|other| other.1.name != figure.name || other.1.miss >= figure.miss);
                if elsewhere.iter().all(|other| other.1.name != figure.name) {
                    elsewhere
                        .push((format!("{} at {}", figure.name, Condition::text(*supply, *celsius)), figure));
                }
            }
        }
        self.figures
            .iter()
            .filter(is_off)
            .map(|figure| (figure.name.clone(), figure))
            .chain(elsewhere)
            .collect()
    }

    pub fn names_well_off(&self) -> Vec<String> {
        self.figures_well_off().into_iter().map(|found| found.0).collect()
    }
}
