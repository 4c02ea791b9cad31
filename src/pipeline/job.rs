//! What the user asks of a compile.

use super::Fit;
use crate::bench::{Harness, Pin, Role, Seen};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::methods::mmgsd::Estimator;
use crate::methods::wavelet;
use crate::model::{Body, Kind, Model, Origin};
use crate::netlist::Circuit;

/// A subcircuit whose pins are understood.
#[derive(Clone)]
pub struct Job<'a> {
    /// As the user typed it.
    pub name: &'a str,
    pub circuit: &'a Circuit,
    pub kind: Kind,
    /// Whether the user named it, so that its behaviour may not choose another.
    pub is_kind_given: bool,
    pub pins: Vec<Pin>,
    pub origin: Origin,
    pub choices: Choices,
    /// Of the random circuits.
    pub seed: u64,
    /// With `--lean`, the error that it must hold, in per cent.
    pub lean: Option<f64>,
    /// With `--spread`, the circuit at each draw of its mismatch.
    pub mismatched: &'a [Circuit],
    /// What its instances did in the user's deck.
    pub seen: &'a [Seen],
}

/// The flags that only some kinds take, as they were given.
#[derive(Debug, Clone, Default)]
pub struct Choices {
    pub estimator: Estimator,
    pub cload: Option<(f64, f64)>,
    pub range: Option<(f64, f64)>,
    pub bias: Option<f64>,
    pub clock: Option<f64>,
    pub curve: wavelet::Request,
    pub load: Option<(f64, f64)>,
    pub cout: Option<f64>,
    pub band: Option<f64>,
}

impl Job<'_> {
    /// All that its model depends on, beside the circuit.
    pub fn settings(&self) -> String {
        format!(
            "{:?}",
            (self.name, self.kind.word, &self.pins, &self.origin, &self.choices, self.seed, self.lean)
        )
    }

    pub fn harness(&self) -> Harness {
        Harness::new(self.name, &self.pins, self.circuit.lifted.conducts_to_ground())
            .over(self.origin.supplies)
    }

    /// The model before it is verified.
    pub fn model(&self, fit: &Fit) -> Model {
        let body = Body::Network(fit.network.clone());
        let bare = Model::new(self.name, self.kind, fit.method.clone(), self.pins.clone(), body);
        Model { origin: self.origin.clone(), ..bare }
    }
}

impl Choices {
    /// The error for a kind that cannot do without `what`.
    pub fn missing(kind: Kind, what: &str, flag: &str) -> Error {
        Error::new(format!("--as {} needs {what}", kind.word)).hint(format!("give it, as in {flag}"))
    }

    /// The input's range of a block that works with no loop around it: from the flag, or else the
    /// supplies. `unpowered` says what is missing without either, and gives an example.
    pub fn input_range(
        &self,
        kind: Kind,
        harness: &Harness,
        unpowered: (&str, &str),
        progress: &dyn Progress,
    ) -> Result<(f64, f64)> {
        let given = [("--method", self.estimator != Estimator::Refined), ("--cload", self.cload.is_some())];
        if let Some((flag, _)) = given.into_iter().find(|flag| flag.1) {
            return Err(Error::new(format!("{flag} is for op amps")).hint("leave it out"));
        }
        match self.range {
            Some(range) => Ok(range),
            None if harness.pin(Role::CurrentIn).is_some() => {
                Err(Self::missing(kind, "the range of the input current", "--range=-50u:50u"))
            }
            None if harness.span() <= 0.0 => Err(Self::missing(kind, unpowered.0, unpowered.1)),
            None => {
                progress.note(&format!("from the supplies: --range={}:{}", harness.bottom, harness.top));
                Ok((harness.bottom, harness.top))
            }
        }
    }

    /// Refuse the flags that only regulators and stages take, unless this kind is the one.
    pub fn refuse_rare(&self, kind: Kind) -> Result<()> {
        let given = [
            ("--load", self.load.is_some()),
            ("--cout", self.cout.is_some()),
            ("--band", self.band.is_some()),
        ];
        Self::refuse(kind, &given)
    }

    /// The same for all other flags, for a kind that lists all of its own.
    pub fn refuse_others(&self, kind: Kind) -> Result<()> {
        let given = [
            ("--method", self.estimator != Estimator::Refined),
            ("--cload", self.cload.is_some()),
            ("--range", self.range.is_some()),
            ("--bias", self.bias.is_some()),
            ("--clock", self.clock.is_some()),
            ("--tolerance", self.curve.per_cent.is_some()),
            ("--bases", self.curve.bases.is_some()),
            ("--companding", self.curve.companding.is_some()),
        ];
        Self::refuse(kind, &given)
    }

    fn refuse(kind: Kind, given: &[(&str, bool)]) -> Result<()> {
        let Some((flag, _)) = given.iter().find(|flag| flag.1 && !kind.flags.contains(&flag.0)) else {
            return Ok(());
        };
        let own = if kind.flags.is_empty() {
            String::new()
        } else {
            format!("; it takes {}", kind.flags.join(" and "))
        };
        Err(Error::new(format!("{flag} does nothing for {}", kind.noun)).hint(format!("leave it out{own}")))
    }

    pub fn refuse_clock(&self, kind: Kind) -> Result<()> {
        let error = |_| Error::new(format!("a {} block has no clock", kind.word)).hint("leave --clock out");
        self.clock.map(error).map_or(Ok(()), Err)
    }
}
