//! Proves a model: its emitted ngspice text runs beside the original on benches that it was not
//! trained on.

pub mod characteristics;
pub mod compare;
mod compiler;
mod lab;
mod own_bench;
mod ramp;
pub mod replay;
mod settling;

pub use compare::{Curves, Outcome, error_curve};
pub use compiler::Compiler;
pub use lab::{SpiceLab, probed, readings_of};
pub use own_bench::{STAND_IN, on_own_bench, probe_of};

use crate::bench::{Check, Figure};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::units::round_to;
use crate::emit::{Dialect, Templates};
use crate::model::{CheckResult, Condition, Evidence, FigurePair, Model, Search, Spread, USUAL_CELSIUS};
use crate::netlist::{Circuit, Lifted};
use crate::simulator::Ngspice;

/// What every step that simulates needs.
#[derive(Clone, Copy)]
pub struct Tools<'a> {
    pub ngspice: &'a Ngspice,
    pub templates: &'a Templates,
    pub progress: &'a dyn Progress,
    /// With `--compiled`.
    pub compiler: Option<&'a Compiler>,
    /// Whether models run in their compiled form, and not as their ngspice text.
    pub runs_compiled: bool,
    /// Whether models are timed without their guards, as they stand in a fast deck.
    pub waives_guards: bool,
}

/// How many times as fast as its circuit a model is, in a deck of so many instances.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Speed {
    pub instances: usize,
    pub speed_up: f64,
}

/// A model that `--lean` tried.
#[derive(Debug, Clone, serde::Serialize)]
pub struct Candidate {
    /// What it lacks, beside all that those before it were kept without; empty for the whole model.
    pub without: &'static str,
    /// Its worst in the circuits that it was chosen by, as an rms error in per cent.
    pub error: f64,
    pub worst_in: String,
    pub speed_up: Option<f64>,
    pub is_kept: bool,
}

impl Speed {
    /// Timings vary by this much from run to run.
    pub const LEAST_GAIN: f64 = 1.15;

    pub fn text(self) -> String {
        let ratio = round_to(self.speed_up, 2);
        if self.speed_up >= Self::LEAST_GAIN {
            return format!("{ratio} times as fast as its circuit, with {} instances", self.instances);
        }
        let how = if self.speed_up * Self::LEAST_GAIN < 1.0 { "SLOWER" } else { "NO FASTER" };
        format!("{how} than its circuit: {} instances run at {ratio} times its speed", self.instances)
    }
}

/// A model's measured error, with the curves and timings that its file does not keep.
#[derive(Debug, Clone, Default)]
pub struct Verification {
    pub simulator: String,
    pub outcomes: Vec<Outcome>,
    pub figures: Vec<FigurePair>,
    pub search: Option<Search>,
    /// The worst draw of each application, with its curves.
    pub applications: Vec<Outcome>,
    pub characteristics: Vec<characteristics::Characteristic>,
    /// How a wavelet fit warped its input, which the model does not keep either.
    pub companding: Option<crate::common::trace::Trace>,
    /// Of a lean model, in what it leaves out.
    pub excused: Vec<CheckResult>,
    pub conditions: Vec<Condition>,
    pub spread: Option<Spread>,
    /// As in [`Evidence`].
    pub doubt: Option<String>,
    pub speed: Option<Speed>,
    pub candidates: Vec<Candidate>,
    /// The same of the compiled form, if that was asked for and could be run.
    pub compiled: Option<Result<Box<Self>>>,
}

impl Verification {
    /// Without `tools`, the outcomes are of our own evaluation.
    pub fn by(tools: Option<&Tools>, outcomes: Vec<Outcome>) -> Self {
        match tools {
            Some(tools) => tools.verification(outcomes),
            None => Self { simulator: "macromod's own evaluation".to_owned(), outcomes, ..Self::default() },
        }
    }

    /// The name of the simpler model that was run beside it, if one was.
    pub fn baseline(&self) -> Option<&'static str> {
        self.outcomes.iter().find_map(|outcome| Some(outcome.baseline?.0))
    }

    /// Those of `judged` that count. Of each bench that `model` is excused from, the worst is noted.
    pub fn counted(&mut self, model: &Model, mut judged: Vec<(Check, Outcome)>) -> Vec<(Check, Outcome)> {
        let is_excused = |(_, outcome): &mut (Check, Outcome)| {
            model.is_excused(&outcome.result.name, Some(outcome.result.score))
        };
        for (_, Outcome { result, .. }) in judged.extract_if(.., is_excused) {
            match self.excused.iter_mut().find(|other| other.name == result.name) {
                Some(other) if result.score.error() > other.score.error() => *other = result,
                Some(_) => {}
                None => self.excused.push(result),
            }
        }
        judged
    }

    pub fn with_figures(mut self, circuit: Vec<Figure>, model: Vec<Figure>) -> Self {
        let rounded =
            |value: Option<f64>| value.filter(|value| value.is_finite()).map(|value| round_to(value, 4));
        for (circuit, model) in circuit.into_iter().zip(model) {
            let miss = circuit.miss(model.value);
            self.figures.push(FigurePair {
                name: circuit.name.to_owned(),
                unit: circuit.unit.to_owned(),
                circuit: rounded(circuit.value),
                model: rounded(model.value),
                miss: (miss > 1.0).then(|| round_to(miss.clamp(1.01, 999.0), 3)),
            });
        }
        self
    }

    pub fn evidence(&self) -> Evidence {
        let checks = self.outcomes.iter().map(|outcome| outcome.result.clone()).collect();
        Evidence {
            simulator: self.simulator.clone(),
            checks,
            figures: self.figures.clone(),
            search: self.search.clone(),
            excused: self.excused.clone(),
            conditions: self.conditions.clone(),
            spread: self.spread.clone(),
            doubt: self.doubt.clone(),
        }
    }
}

impl<'a> Tools<'a> {
    pub fn new(
        ngspice: &'a Ngspice,
        templates: &'a Templates,
        compiler: Option<&'a Compiler>,
        progress: &'a dyn Progress,
    ) -> Self {
        Self { ngspice, templates, progress, compiler, runs_compiled: false, waives_guards: false }
    }

    /// Those that run models in their compiled form, if that was asked for, can be done, and is not what these do.
    pub fn compiled(&self) -> Option<Self> {
        let ngspice = self.compiler?.ngspice.as_ref().filter(|_| !self.runs_compiled)?;
        Some(Self { ngspice, runs_compiled: true, ..*self })
    }

    /// What `verify` finds of the ngspice text, and of any compiled form.
    pub fn in_each_form(&self, verify: impl Fn(&Tools) -> Result<Verification>) -> Result<Verification> {
        let own = verify(self)?;
        Ok(Verification { compiled: self.compiled().map(|tools| verify(&tools).map(Box::new)), ..own })
    }

    /// A model's text or compiled form. `is_waived` turns its guards off.
    pub fn definition(&self, model: &Model, is_waived: bool) -> Result<Lifted> {
        Ok(match self.compiler.filter(|_| self.runs_compiled) {
            Some(compiler) => compiler.compile(model, self.templates)?.definition(model, is_waived),
            None => Lifted::from_text(self.templates.render_waived(model, Dialect::Ngspice, is_waived)?),
        })
    }

    pub fn circuit_lab(&self, circuit: &Circuit) -> SpiceLab<'a> {
        SpiceLab::of_circuit(circuit, self.ngspice, self.progress)
    }

    /// The model runs with its guards waived, since some benches leave its range on purpose.
    pub fn model_lab(&self, model: &Model) -> Result<SpiceLab<'a>> {
        self.lab_with(model, true)
    }

    /// The model runs as it will be used, so that its speed has the cost of any guards in it.
    pub fn timing_lab(&self, model: &Model) -> Result<SpiceLab<'a>> {
        self.lab_with(model, self.waives_guards)
    }

    fn lab_with(&self, model: &Model, is_waived: bool) -> Result<SpiceLab<'a>> {
        let lab = SpiceLab::of_model(self.definition(model, is_waived)?, self.ngspice, self.progress);
        Ok(model.origin.celsius.map(|celsius| lab.at(celsius)).unwrap_or(lab))
    }

    pub fn warn_of_temperature(&self, model: &Model, deck: &Lifted) {
        let [fitted, run] =
            [model.origin.celsius, deck.temperature].map(|celsius| celsius.unwrap_or(USUAL_CELSIUS));
        if let Some((low, high)) = model.origin.temperatures {
            if !(low..=high).contains(&run) {
                self.progress
                    .warn(&format!("the model follows {low} C to {high} C, but the circuit runs at {run} C"));
            }
        } else if fitted != run {
            self.progress.warn(&format!("the model was fitted at {fitted} C and does not drift, but the circuit runs at {run} C; set that with --temp"));
        }
    }

    pub fn verification(&self, outcomes: Vec<Outcome>) -> Verification {
        Verification {
            simulator: format!("ngspice {}", self.ngspice.version),
            outcomes,
            ..Verification::default()
        }
    }
}

pub fn check_pins(model: &Model, circuit: &Circuit) -> Result<()> {
    if model.pins.len() != circuit.pins.len() {
        return Err(Error::new(format!(
            "the model has {} pins, but this subcircuit has {}",
            model.pins.len(),
            circuit.pins.len()
        ))
        .at(circuit.place.clone())
        .hint("give the netlist that the model was compiled from"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::Bench;
    use crate::common::trace::Trace;
    use crate::model::{Lean, Score};

    #[test]
    fn what_a_lean_model_leaves_out_counts_only_where_it_breaks() {
        let mut model = Model::load("fixtures/models/opamp.model.json".as_ref()).unwrap();
        model.origin.lean = Some(Lean { excused: vec!["power-up".into()], ..Lean::default() });
        let judged = [("power-up", 4.0), ("power-up", 9.0), ("power-up", 30.0), ("follower", 4.0)].map(
            |(name, rms)| {
                let (score, curves) =
                    (Score::Waveform { rms, peak: rms }, (Trace::default(), Some(Trace::default())));
                let check = Check::in_time(Bench::new(name, String::new()), String::new(), "v(o)");
                (check, Outcome::against_record(name, String::new(), |_, _| score, curves, ["s", "V"]))
            },
        );
        let mut verification = Verification::default();
        let counted = verification.counted(&model, judged.into());
        assert_eq!(
            counted.iter().map(|pair| pair.1.result.score.error().floor()).collect::<Vec<_>>(),
            [30.0, 4.0]
        );
        assert_eq!(verification.excused[0].score, Score::Waveform { rms: 9.0, peak: 9.0 });
    }

    #[test]
    fn a_model_that_is_no_faster_is_called_so() {
        let text = |speed_up| Speed { instances: 100, speed_up }.text();
        assert!(text(0.4).starts_with("SLOWER") && text(1.1).starts_with("NO FASTER"));
        assert_eq!(text(5.43), "5.4 times as fast as its circuit, with 100 instances");
    }
}
