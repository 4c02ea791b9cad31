//! Frequency responses as rational functions with common, stable poles: vector fitting, made passive where the data are.
//!
//! [`samples`] weighs the data and finds their noise. [`order`] grows and prunes the poles of a [`problem::Problem`],
//! [`dc`] settles the response below the data, [`enforcement`] makes it passive, and [`passivity`] proves that.

mod clipping;
mod dc;
mod enforcement;
mod network;
mod order;
mod passivity;
mod problem;
mod pruning;
mod response;
mod samples;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use passivity::largest_singular_value;
pub use response::{Phasor, Rational};
pub use samples::Samples;

use crate::common::progress::Progress;
use problem::Problem;

pub const MAX_PORTS: usize = 128;
pub const MAX_ORDER: usize = 400;
/// Each port has a state for each pole. The test of passivity takes time with the cube of their number.
const MAX_STATES: usize = 2048;
/// The weighted rms error beyond which no poles are added, unless the user asks for another.
pub const USUAL_GOAL: f64 = 2e-4;
/// If passivity raises the error by this factor, half the poles are tried.
const COSTLY: f64 = 2.0;

/// What a response is of.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Form {
    /// S parameters, row by row, for ports with these reference resistances.
    Network { ohms: Vec<f64> },
    /// A two-terminal part, by its reflection against this resistance. That is bounded where an impedance is not.
    Impedance { ohms: f64 },
    /// The voltage gain from one input to each output.
    Transfer { outputs: usize },
}

/// The body of a model file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Linear {
    pub form: Form,
    pub response: Rational,
    /// None for a transfer function.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passivity: Option<Passivity>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Passivity {
    /// Whether the model was shown to be passive at every frequency.
    pub is_passive: bool,
    /// The largest singular value of the data.
    pub data_gain: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    /// The weighted rms error that is enough.
    pub goal: f64,
    pub max_order: usize,
    /// Whether to make the model passive; by default, if the data are.
    pub passive: Option<bool>,
}

impl Passivity {
    pub fn text(self) -> String {
        let gain = crate::common::units::round_to(self.data_gain, 5);
        let passive = "It is passive at every frequency, by the eigenvalues of its Hamiltonian matrix";
        match (self.is_passive, gain > 1.0) {
            (true, false) => format!("{passive}."),
            (true, true) => format!("{passive}; the data's gain of up to {gain} was taken for an error."),
            (false, true) => format!(
                "It is NOT PASSIVE: it keeps the data's gain of up to {gain}, and may oscillate under some loads."
            ),
            (false, false) => "It was NOT MADE PASSIVE, and may oscillate under some loads.".to_owned(),
        }
    }
}

impl Form {
    /// Each port's reference resistance; none for a transfer function.
    pub fn references(&self) -> &[f64] {
        match self {
            Self::Network { ohms } => ohms,
            Self::Impedance { ohms } => std::slice::from_ref(ohms),
            Self::Transfer { .. } => &[],
        }
    }

    pub fn inputs(&self) -> usize {
        self.references().len().max(1)
    }

    pub fn outputs(&self) -> usize {
        if let Self::Transfer { outputs } = self { *outputs } else { self.inputs() }
    }
}

impl Linear {
    /// Why this cannot belong to a block of `pins` pins, if it cannot.
    pub fn fault(&self, pins: usize) -> Option<String> {
        let (form, Rational { sections, gains }) = (&self.form, &self.response);
        let mut positive =
            (sections.iter().flat_map(|section| [section.omega, section.damping.unwrap_or(1.0)]))
                .chain(form.references().iter().copied());
        let is_sound = *form != Form::Network { ohms: Vec::new() }
            && form.outputs() == pins - 1
            && gains.len() == form.inputs() * form.outputs()
            && gains.iter().all(|entry| entry.len() == self.response.order() + 1)
            && !sections.is_empty()
            && positive.all(|value| value > 0.0);
        (!is_sound).then(|| "its poles, its gains and its pins do not suit each other".to_owned())
    }
}

/// Fit the `rows` of the samples. None if the numbers overflow, or if no fit could be made passive.
pub fn fit(samples: &Samples, rows: &[usize], options: &Options, progress: &dyn Progress) -> Option<Linear> {
    let (form, data_gain) = (samples.form.clone(), samples.largest_gain());
    let is_passive = data_gain.is_some() && options.passive.unwrap_or_else(|| samples.is_passive());
    let mut options = Options { max_order: options.max_order.min(MAX_STATES / form.inputs()), ..*options };
    let passivity = data_gain.map(|data_gain| Passivity { is_passive, data_gain });
    let mut best: Option<(f64, Rational)> = None;
    // Data that are not causal draw many poles into wild swings between the samples. Fewer poles then end up better.
    while options.max_order > 0 {
        let mut problem = Problem::new(samples, rows, is_passive, options.goal);
        let grown = order::search(&mut problem, &options, progress);
        let fit = dc::settled(&mut problem, grown, samples, &options);
        let price = order::price(&problem, &fit);
        let fit = pruning::sparse(&problem, fit, price);
        let (free, order) = (fit.error, crate::solve::poles::order(&fit.sections));
        if !is_passive {
            return free.is_finite().then(|| Linear {
                form,
                response: problem.response(&fit.sections, &fit.gains),
                passivity,
            });
        }
        if best.as_ref().is_some_and(|best| best.0 < free) {
            break;
        }
        let found = enforcement::passive(&mut problem, fit, &options, progress);
        best = best.into_iter().chain(found).min_by(|a, b| a.0.total_cmp(&b.0));
        if best.as_ref().is_some_and(|best| best.0 < COSTLY * free.max(options.goal)) {
            break;
        }
        options.max_order = order / 2;
    }
    Some(Linear { form, response: best?.1, passivity })
}
