//! Which pins of a block are its rails, and which of the others drive which: from DC sweeps about its state in the deck.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::usage::Usage;
use crate::bench::stimulus::sweep_card;
use crate::bench::{Bench, Lab};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds, largest};
use crate::common::units::{literal, round_to};
use crate::netlist::Circuit;

/// A pin that moves by less than this share of the supply may be a supply or a bias.
pub const STEADY: f64 = 0.12;
/// Levels within this share of the supply are one.
pub const SAME_LEVEL: f64 = 0.02;
/// Each pin is held through a resistor: of the second size if the deck gives it no current, so that an open pin stays so.
const OHMS: [f64; 2] = [1e3, 1e9];
const NO_CURRENT: f64 = 1e-10;
const SWEEP_STEPS: f64 = 40.0;
/// A pin drives another if it moves that one's current this many times as much as the other way round, and by these amperes.
const ONE_WAY: (f64, f64) = (10.0, 1e-10);
/// A step of a sweep is steep if it is this share of the steepest.
const STEEP: f64 = 0.2;
/// An output is driven at least this share as hard as the hardest.
const WEAKEST_OUTPUT: f64 = 0.2;

#[derive(Serialize, Deserialize)]
pub struct Supply {
    /// The lower and the upper rail.
    pub volts: [f64; 2],
    /// The pins that carry each.
    pub pins: [Vec<usize>; 2],
}

impl Supply {
    /// Each rail is the outermost steady pin that carries current the right way, or else ground.
    pub fn of(pins: &[Usage], is_grounded: bool) -> Self {
        let (low, high) = bounds(pins.iter().map(|pin| pin.level).chain(is_grounded.then_some(0.0)));
        let most = largest(&pins.iter().filter_map(|pin| pin.amperes).collect::<Vec<_>>());
        let rail = |sign: f64| {
            let carried = |pin: usize| pins[pin].amperes.map_or(most, |amperes| sign * amperes);
            let carriers = || {
                (0..pins.len())
                    .filter(|&pin| pins[pin].swing < STEADY * (high - low) && carried(pin) >= 1e-5 * most)
            };
            let levels = carriers().map(|pin| sign * pins[pin].level).chain(is_grounded.then_some(0.0));
            let level = sign * levels.reduce(f64::max).unwrap_or(0.0);
            let there =
                || carriers().filter(|&pin| (pins[pin].level - level).abs() <= SAME_LEVEL * (high - low));
            let busiest = there()
                .map(carried)
                .fold(if is_grounded && level == 0.0 { 0.2 * most } else { 0.0 }, f64::max);
            (level, there().filter(|&pin| carried(pin) >= 0.1 * busiest).collect())
        };
        let [(bottom, lower), (top, upper)] = [-1.0, 1.0].map(rail);
        Self { volts: [bottom, top], pins: [lower, upper] }
    }

    pub fn span(&self) -> f64 {
        self.volts[1] - self.volts[0]
    }

    /// A level, to three digits of the supply.
    pub fn rounded(&self, volts: f64) -> f64 {
        let step = 10f64.powf(self.span().log10().floor() - 2.0);
        round_to((volts / step).round() * step, 6) + 0.0
    }

    pub fn carries(&self, pin: usize) -> bool {
        self.pins.iter().any(|side| side.contains(&pin))
    }

    pub fn is_at_a_rail(&self, volts: f64) -> bool {
        self.volts.iter().any(|rail| (volts - rail).abs() < 3.0 * SAME_LEVEL * self.span())
    }
}

/// One pin's sweep from rail to rail.
#[derive(Serialize, Deserialize)]
struct Sweep {
    /// At the pin itself.
    volts: Vec<f64>,
    /// Out of each pin.
    amperes: Vec<Trace>,
    /// The step at which it is as in the deck.
    rest: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Influence {
    pub supply: Supply,
    /// None for a rail, and where it did not converge.
    sweeps: Vec<Option<Sweep>>,
    /// The pins that the deck gives no current.
    is_quiet: Vec<bool>,
}

impl Influence {
    pub fn measure(circuit: &Circuit, pins: &[Usage], lab: &impl Lab) -> Result<Self> {
        let supply = Supply::of(pins, circuit.lifted.conducts_to_ground());
        if supply.span() <= 0.0 {
            return Err(Error::new("none of its pins is a steady supply"));
        }
        let most = pins.iter().map(|pin| pin.swing).fold(0.0, f64::max);
        // An output with no load has no current either, but moves.
        let is_quiet =
            |pin: &Usage| pin.amperes.is_some() && pin.peak_amperes < NO_CURRENT && pin.swing <= 0.2 * most;
        let is_quiet: Vec<_> = pins.iter().map(is_quiet).collect();
        let own = circuit.own_pins().len();
        let node = |pin: usize| if pin < own { format!("mm_pin{pin}") } else { circuit.pins[pin].clone() };
        let is_held = |pin: usize| pin >= own || supply.carries(pin);
        let drop = |pin: usize| pins[pin].amperes.unwrap_or(0.0) * OHMS[usize::from(is_quiet[pin])];
        let mut cards =
            format!("xmm {} {}\n", (0..own).map(node).collect::<Vec<_>>().join(" "), circuit.name);
        for (pin, usage) in pins.iter().enumerate() {
            let (node, ohms) = (node(pin), literal(OHMS[usize::from(is_quiet[pin])]));
            let _ = match is_held(pin) {
                true => writeln!(cards, "vmm_pin{pin} {node} 0 {}", literal(usage.level)),
                false => writeln!(
                    cards,
                    "vmm_pin{pin} mm_far{pin} 0 {}\nrmm_pin{pin} mm_far{pin} {node} {ohms}",
                    literal(usage.level + drop(pin))
                ),
            };
            let _ = writeln!(cards, ".save v({node}) i(vmm_pin{pin})");
        }
        let swept: Vec<_> = (0..pins.len()).filter(|&pin| !is_held(pin)).collect();
        let bench = |&pin: &usize| {
            let range = supply.volts.map(|rail| rail + drop(pin)).into();
            Bench::new(
                "pins",
                format!("{cards}{}\n", sweep_card(&format!("vmm_pin{pin}"), range, SWEEP_STEPS)),
            )
        };
        let mut sweeps: Vec<_> = pins.iter().map(|_| None).collect();
        for (&pin, run) in swept.iter().zip(lab.run("probing", &swept.iter().map(bench).collect::<Vec<_>>())?)
        {
            let Ok(readings) = run else { continue };
            let amperes = (0..pins.len()).map(|other| readings.trace(&format!("i(vmm_pin{other})")).cloned());
            let volts = readings.trace(&format!("v({})", node(pin)))?.y.clone();
            let rest = (SWEEP_STEPS * (pins[pin].level - supply.volts[0]) / supply.span()) as usize;
            sweeps[pin] = Some(Sweep { rest, volts, amperes: amperes.collect::<Result<_>>()? });
        }
        Ok(Self { supply, sweeps, is_quiet })
    }

    /// The amperes by which one pin's sweep moves a pin's current.
    pub fn of(&self, from: usize, on: usize) -> f64 {
        self.sweeps[from].as_ref().map_or(0.0, |sweep| sweep.amperes[on].swing())
    }

    /// Whether raising one pin raises another: at the steep place nearest its level, since some inputs invert near a rail.
    pub fn raises(&self, from: usize, on: usize) -> bool {
        let Some(sweep) = &self.sweeps[from] else { return false };
        let steps: Vec<f64> = sweep.amperes[on].y.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let steep = (0..steps.len()).filter(|&k| steps[k].abs() >= STEEP * largest(&steps));
        steep.min_by_key(|k| k.abs_diff(sweep.rest)).is_some_and(|k| steps[k] > 0.0)
    }

    /// Whether the deck leaves a pin alone that sets its own voltage, or that leads nowhere.
    pub fn is_open(&self, pin: usize) -> bool {
        let follows = |sweep: &Sweep| crate::common::trace::swing(&sweep.volts) > 0.5 * self.supply.span();
        let has_effect = (0..self.sweeps.len()).any(|other| other != pin && self.of(pin, other) > ONE_WAY.1);
        self.is_quiet[pin] && !(has_effect && self.sweeps[pin].as_ref().is_some_and(follows))
    }

    /// The volts that would take a pin's current to zero, at its slope about this level.
    pub fn stiffness(&self, pin: usize, usage: &Usage) -> Option<f64> {
        let sweep = self.sweeps[pin].as_ref()?;
        let at = sweep
            .volts
            .partition_point(|&volts| volts < usage.level)
            .clamp(1, sweep.volts.len().checked_sub(1)?.max(1));
        let [volts, amperes] =
            [&sweep.volts, &sweep.amperes[pin].y].map(|values| Some(values.get(at)? - values[at - 1]));
        Some((usage.amperes? * volts? / amperes?).abs())
    }

    /// The pins that others drive. A block with none such may still hold one pin firmly, as a reference does.
    pub fn outputs(&self) -> Vec<usize> {
        let free = || (0..self.sweeps.len()).filter(|&pin| self.sweeps[pin].is_some());
        let strength = |on: usize| {
            let drives = |&from: &usize| {
                from != on
                    && !self.is_open(from)
                    && self.of(from, on) > (ONE_WAY.0 * self.of(on, from)).max(ONE_WAY.1)
            };
            free().filter(drives).map(|from| self.of(from, on)).fold(0.0, f64::max)
        };
        let hardest = free().map(strength).fold(0.0, f64::max);
        match hardest > 0.0 {
            true => free().filter(|&pin| strength(pin) >= WEAKEST_OUTPUT * hardest).collect(),
            false => free().max_by(|&a, &b| self.of(a, a).total_cmp(&self.of(b, b))).into_iter().collect(),
        }
    }
}
