//! What circuit and model are compared on.

use super::{Bench, Harness, Role};

const NOISE: &str = "onoise_spectrum";

/// A bench that circuit and model both run, and the signal on which they are compared.
#[derive(Debug, Clone)]
pub struct Check {
    pub bench: Bench,
    pub description: String,
    pub probe: String,
    /// The currents of further pins, each with its pin's name. The worst of these and the probe gives the score.
    pub other_pins: Vec<(String, String)>,
    /// The unit of the swept quantity.
    pub axis_unit: &'static str,
    pub measure: Measure,
    /// The span of each quantity of the valid range that it is evidence for.
    pub covers: Vec<(&'static str, (f64, f64))>,
}

/// How two runs of a check are compared.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    /// Point by point, against the reference's swing.
    Waveform,
    /// The same, but against the reference's peak where that is larger: a current that hardly
    /// moves is still mostly quiescent current.
    SupplyCurrent,
    /// The same, but against this swing where that is larger: an output may be asked to hardly move.
    AtLeast(f64),
    /// For an output that jumps. Any error in time would make the peak error a whole swing, so
    /// that is taken to the nearest point within these seconds.
    Switching(f64),
    /// The same in a verdict, for a block whose edges are its signal. A fit cannot bring such edges nearer than these
    /// seconds, so what it learns from is chosen as by [`Self::Waking`].
    Edges(f64),
    /// As [`Self::Switching`], for a block that comes to life: what comes before the time `from` does not count.
    Settled { from: f64, slack: f64 },
    /// For a block that may come to life `slack` seconds early or late, so that the rms error too is taken to the nearest
    /// point within those. What comes before the time `from` does not count.
    Waking { from: f64, slack: f64 },
    /// Point by point, for the change from the first point, so that an offset does not count.
    Change,
    /// By period and swing, since the phases drift apart.
    Oscillation,
    /// The density of a noise analysis.
    Noise,
    /// A response to the supply or to the common mode.
    Rejection(Floor),
    /// One sample a period, from the time `first` on.
    Samples { first: f64, period: f64 },
}

/// The least response that matters: `size`, and rising with frequency from `hertz` on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Floor {
    pub size: f64,
    pub hertz: f64,
}

impl Floor {
    pub fn at(self, hertz: f64) -> f64 {
        self.size * (hertz / self.hertz).max(1.0)
    }
}

impl AsRef<Self> for Check {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Check {
    /// The same as a rejection. Its plot may part below the floor, so its words say why that does not count.
    pub fn rejection(self, floor: Floor) -> Self {
        let description = format!("{}; not compared where it is negligibly small", self.description);
        Self { measure: Measure::Rejection(floor), description, ..self }
    }

    pub fn new(bench: Bench, description: String, probe: &str, axis_unit: &'static str) -> Self {
        let (probe, measure) = (probe.to_owned(), Measure::Waveform);
        Self { bench, description, probe, other_pins: Vec::new(), axis_unit, measure, covers: Vec::new() }
    }

    /// The same as it is scored while a model is fitted and chosen.
    pub fn while_learning(&self) -> Self {
        match self.measure {
            Measure::Edges(slack) => Self { measure: Measure::Waking { from: 0.0, slack }, ..self.clone() },
            _ => self.clone(),
        }
    }

    /// The same, scored on the current of the pin `supply` and of every other pin that `harness` holds at a voltage.
    pub fn of_supply_currents(self, harness: &Harness, supply: usize) -> Self {
        let held = harness
            .pins
            .iter()
            .enumerate()
            .filter(|(pin, found)| *pin != supply && matches!(found.role, Role::Volts(_)));
        Self {
            probe: Harness::source_current(supply),
            other_pins: held.map(|(pin, found)| (Harness::source_current(pin), found.name.clone())).collect(),
            measure: Measure::SupplyCurrent,
            ..self
        }
    }

    /// The noise at the probe of an AC analysis, over the same band.
    pub fn noise(self) -> Self {
        let card = |line: &str| match line.strip_prefix(".ac ") {
            Some(band) => Some(format!(".noise {} vmm_quiet {band}\n", self.probe)),
            None => (line != ".op" && !line.starts_with(".save")).then(|| format!("{line}\n")),
        };
        let cards: String = self.bench.cards.lines().filter_map(card).collect();
        let cards = format!("{cards}vmm_quiet mm_quiet 0 dc 0 ac 1\nrmm_quiet mm_quiet 0 1\n.save {NOISE}\n");
        Self {
            bench: Bench { cards, ..self.bench },
            probe: NOISE.to_owned(),
            measure: Measure::Noise,
            ..self
        }
    }

    pub fn in_time(bench: Bench, description: String, probe: &str) -> Self {
        Self::new(bench, description, probe, "s")
    }
}

/// A datasheet figure. It has no value where the part does not show it.
#[derive(Debug, Clone, PartialEq)]
pub struct Figure {
    pub name: &'static str,
    pub unit: &'static str,
    pub value: Option<f64>,
    /// A difference below this does not matter, however small the value.
    pub slight: f64,
}

impl Figure {
    /// How far another value is off this one, where 1 is a tenth, or what is slight if that is more.
    pub fn miss(&self, other: Option<f64>) -> f64 {
        // Decibels and degrees are already relative.
        let share = if ["dB", "deg"].contains(&self.unit) { 0.0 } else { 0.1 };
        match (self.value, other) {
            (None, _) => 0.0,
            (_, None) => f64::INFINITY,
            (Some(own), Some(other)) => (other - own).abs() / self.slight.max(share * own.abs()).max(1e-30),
        }
    }
}
