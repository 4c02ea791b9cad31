//! Parameters, temperatures, noises and the mark of the operating point. Each has a node only where its readers need one.

use serde::Serialize;

use super::{Builder, Probe};
use crate::emit::names::LEEWAY;
use crate::emit::{Dialect, names};
use crate::equations::{self, Given, Law, Term};
use crate::model::{Model, USUAL_CELSIUS};

/// In LTspice and PSpice, noise is the shot noise of two diodes that carry these amperes.
const DIODE_AMPERES: f64 = 1e-5;
/// In coulombs, in joules a kelvin, and in kelvins.
const ELECTRON: f64 = 1.602_176_634e-19;
const BOLTZMANN: f64 = 1.380_649e-23;
const FREEZING: f64 = 273.15;

#[derive(Serialize)]
pub struct Input {
    pub(super) kind: &'static str,
    /// That of its probe, and its own.
    pub(super) name: String,
    pub(super) word: String,
    /// A default, a nominal temperature, a white noise's power for a hertz, or the seconds in which the mark falls.
    value: String,
    noise: Option<Noise>,
    /// Whether all its readers can do without a node for it.
    pub(super) is_direct: bool,
}

/// Powers for a hertz, the 1/f part's at 1 Hz.
#[derive(Serialize, Clone)]
pub struct Noise {
    white: String,
    flicker: Option<String>,
    diodes: Option<Diodes>,
}

/// Two like diodes: their current, their KF, and the gain from the voltage between them at a temperature in kelvins.
#[derive(Serialize, Clone)]
struct Diodes {
    amperes: String,
    kf: String,
    gain: String,
    kelvins: String,
}

/// A parameter of the circuit, which an instance may repeat but not change.
#[derive(Serialize)]
pub struct Fixed {
    word: String,
    value: String,
    low: String,
    high: String,
}

impl Builder<'_> {
    /// Each term that reads an input, and whether its sum is a current into a node of every dialect.
    fn readers(&self, index: usize) -> Vec<(&Term, bool)> {
        let signals =
            self.equations.signals.iter().map(|signal| (&signal.sum, signal.time_constant.is_some()));
        let branches = self.equations.branches.iter().filter_map(|branch| match &branch.law {
            Law::Current(sum) => Some((sum, true)),
            _ => None,
        });
        let own = [equations::Probe::Input(index), equations::Probe::Parameter(index)];
        let terms = signals
            .chain(branches)
            .flat_map(|(sum, has_node)| sum.terms.iter().map(move |term| (term, has_node)));
        terms.filter(|(term, _)| own.iter().any(|&probe| term.reads(probe))).collect()
    }

    fn is_direct(&self, index: usize) -> bool {
        let (readers, is_fixed) =
            (self.readers(index), |probe| matches!(probe, equations::Probe::Parameter(_)));
        match self.equations.inputs[index].given {
            Given::Parameter { .. } => readers.iter().all(|(term, _)| match **term {
                Term::Product(_, a, b) => is_fixed(a) != is_fixed(b),
                _ => matches!(term, Term::Linear(..)),
            }),
            Given::Temperature { .. } => readers.iter().all(|(term, _)| matches!(term, Term::Table(..))),
            Given::Resting { .. } => false,
            // Two readers must share one noise.
            Given::Noise { .. } => match (&readers[..], self.dialect) {
                ([(Term::Linear(..), _)], Dialect::Ngspice) => true,
                ([(Term::Linear(..), has_node)], Dialect::VerilogA) => *has_node,
                _ => false,
            },
        }
    }

    pub(super) fn input_probe(&self, index: usize) -> Probe {
        let input = &self.equations.inputs[index];
        let (kind, direct) = match input.given {
            Given::Parameter { .. } => ("signal", Some("parameter")),
            Given::Temperature { .. } => ("signal", Some("temperature")),
            Given::Noise { .. } => ("state", None),
            Given::Resting { .. } => ("signal", None),
        };
        let (name, direct) = (format!("mm_in_{}", input.name), direct.filter(|_| self.is_direct(index)));
        Probe {
            kind,
            plus: name.clone(),
            minus: None,
            name,
            direct,
            word: direct.map(|_| input.name.clone()),
        }
    }

    fn noise(&self, density: f64, corner: f64) -> Noise {
        let flicker = (corner > 0.0).then(|| self.number(density * density * corner));
        Noise { white: self.number(density * density), flicker, diodes: None }
    }

    pub(super) fn direct_noise(&self, term: &Term) -> Option<Noise> {
        let Term::Linear(gain, equations::Probe::Input(index)) = *term else { return None };
        let Given::Noise { density, corner } = self.equations.inputs[index].given else { return None };
        self.is_direct(index).then(|| self.noise(gain * density, corner))
    }

    /// The inputs of a model that was fitted at `celsius`.
    pub(super) fn inputs(&self, celsius: Option<f64>) -> Vec<Input> {
        let mut inputs = Vec::new();
        for (index, input) in self.equations.inputs.iter().enumerate() {
            let (kind, value, noise) = match input.given {
                Given::Parameter { default } => ("parameter", default, None),
                Given::Temperature { nominal } => ("temperature", nominal, None),
                Given::Resting { seconds } => ("resting", seconds, None),
                Given::Noise { density, corner } => {
                    let kelvins = FREEZING + celsius.unwrap_or(USUAL_CELSIUS);
                    let of_diodes = 2.0 * BOLTZMANN * kelvins / (ELECTRON * DIODE_AMPERES).sqrt();
                    let [amperes, kf, gain, kelvins] =
                        [DIODE_AMPERES, 2.0 * ELECTRON * corner, density / of_diodes, kelvins]
                            .map(|value| self.number(value));
                    let diodes = Some(Diodes { amperes, kf, gain, kelvins });
                    ("noise", density * density, Some(Noise { diodes, ..self.noise(density, corner) }))
                }
            };
            let (name, word) = (self.input_probe(index).name, input.name.clone());
            inputs.push(Input {
                kind,
                name,
                word,
                value: self.number(value),
                noise,
                is_direct: self.is_direct(index),
            });
        }
        inputs
    }

    pub(super) fn fixed(&self, model: &Model) -> Vec<Fixed> {
        let fixed = |(word, value): (&str, f64)| {
            let [value, low, high] =
                [0.0, -LEEWAY, LEEWAY].map(|share| self.number(value + share * value.abs()));
            Fixed { word: word.to_owned(), value, low, high }
        };
        names::fixed_parameters(model, self.dialect).map(fixed).collect()
    }
}
