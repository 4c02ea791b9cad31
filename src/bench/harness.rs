//! The cards common to every bench: the block's instance, and the sources that hold its pins.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::{Pin, Role, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::bounds;
use crate::common::units::{literal, round_to};

/// A pin within this share of the supply from its middle belongs to neither rail.
const MID_SUPPLY: f64 = 0.05;

/// A block's supply pins by index. `None` is ground, which some subcircuits use directly.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rails {
    pub positive: Option<usize>,
    pub negative: Option<usize>,
}

#[derive(Debug, Clone)]
pub struct Harness {
    pub name: String,
    pub pins: Vec<Pin>,
    /// The highest and the lowest voltage that a pin is held at.
    pub top: f64,
    pub bottom: f64,
    /// The share of this supply that a model must work down to.
    pub lowest: f64,
}

/// The conditions that a block is measured in.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setup {
    /// Of the input, in volts or amperes.
    pub range: (f64, f64),
    /// The voltage at which a current output is held, or to which a driver's load pulls it up.
    pub bias: Option<f64>,
    /// In hertz.
    pub clock: Option<f64>,
}

impl Setup {
    /// The highest voltage of a driver's load, from ground.
    pub fn load_top(&self, harness: &Harness) -> f64 {
        self.bias.unwrap_or(if harness.span() > 0.0 { harness.top } else { self.range.1 })
    }
}

impl Harness {
    /// With `is_grounded`, the block conducts to ground itself, so that is a rail beside those on its pins.
    pub fn new(name: &str, pins: &[Pin], is_grounded: bool) -> Self {
        let held = pins.iter().filter_map(|pin| match pin.role {
            Role::Volts(volts) | Role::Line(volts) => Some(volts),
            _ => None,
        });
        let (bottom, top) = match bounds(held) {
            (low, high) if low < high && !is_grounded => (low, high),
            (low, high) => (low.min(0.0), high.max(0.0)),
        };
        Self { name: name.to_owned(), pins: pins.to_vec(), top, bottom, lowest: 1.0 }
    }

    /// For a model that follows this range of supplies, if it follows one.
    pub fn over(&self, supplies: Option<(f64, f64)>) -> Self {
        Self { lowest: supplies.map_or(1.0, |range| range.0 / self.span()), ..self.clone() }
    }

    /// The same block on a supply that is `factor` times as high. An input's range moves with it, but grows no wider.
    pub fn scaled(&self, factor: f64) -> Self {
        let scaled = |pin: &Pin| {
            let role = match pin.role {
                Role::Ranged(low, high) if factor > 1.0 => {
                    let moved = (factor - 1.0) * (low + high) / 2.0;
                    Role::Ranged(low + moved, high + moved)
                }
                role => role.scaled(factor),
            };
            Pin { role, ..pin.clone() }
        };
        let [top, bottom] = [self.top, self.bottom].map(|volts| round_to(factor * volts, 9));
        Self { pins: self.pins.iter().map(scaled).collect(), top, bottom, ..self.clone() }
    }

    pub fn check_supply(&self) -> Result<()> {
        if self.span() <= 0.0 {
            return Err(Error::new(format!("no pin of `{}` is held at a supply voltage", self.name))
                .hint("give the supplies as numbers in --pins, as in --pins=in+,in-,out,5,0"));
        }
        Ok(())
    }

    pub fn pin(&self, role: Role) -> Option<usize> {
        self.pins.iter().position(|pin| pin.role.is_like(role))
    }

    pub fn span(&self) -> f64 {
        self.top - self.bottom
    }

    pub fn middle(&self) -> f64 {
        (self.top + self.bottom) / 2.0
    }

    /// The same block with its highest and lowest voltages exchanged.
    pub fn with_supplies_swapped(&self) -> Self {
        let mut swapped = self.clone();
        for pin in &mut swapped.pins {
            match pin.role {
                Role::Volts(volts) if volts == self.top => pin.role = Role::Volts(self.bottom),
                Role::Volts(volts) if volts == self.bottom => pin.role = Role::Volts(self.top),
                _ => {}
            }
        }
        swapped
    }

    /// The bench's node at a pin. The prefix keeps it apart from the circuit's global nodes.
    pub fn node(&self, index: usize) -> String {
        match self.pins[index].role {
            _ if self.pins[index].global => self.pins[index].name.to_lowercase(),
            Role::InPlus => "mm_plus".to_owned(),
            Role::InMinus => "mm_minus".to_owned(),
            Role::In | Role::CurrentIn => "mm_in".to_owned(),
            Role::Out | Role::CurrentOut => "mm_out".to_owned(),
            _ => format!("mm_pin{index}"),
        }
    }

    /// The current through the source that holds a pin: positive out of the block.
    pub fn source_current(index: usize) -> String {
        format!("i(vmm_pin{index})")
    }

    /// The pins that carry the supply: of those at the highest and at the lowest voltage, the
    /// ones with the most current.
    pub fn rails(&self, current: impl Fn(usize) -> f64) -> Rails {
        let busiest = |volts: f64| {
            let held = (0..self.pins.len()).filter(|&index| self.pins[index].role == Role::Volts(volts));
            held.max_by(|&a, &b| current(a).abs().total_cmp(&current(b).abs()))
        };
        Rails { positive: busiest(self.top), negative: busiest(self.bottom) }
    }

    /// The instance, the sources, and a `.save` of what they draw. The supply is wider by `excess` volts.
    pub fn cards(&self, excess: f64) -> String {
        self.sources(excess) + &self.instance("xmm", &[])
    }

    /// How far a pin that is held at `volts` moves when the supply is wider by `excess`: with the
    /// nearer rail, or not at all if it is between them. A rail that is ground stays.
    pub fn shift(&self, volts: f64, excess: f64) -> f64 {
        let has_pin = |rail: f64| self.pins.iter().any(|pin| pin.role == Role::Volts(rail));
        let down = match (has_pin(self.bottom), has_pin(self.top)) {
            (true, true) => 0.5,
            (true, false) => 1.0,
            (false, _) => 0.0,
        };
        (self.upper_share(volts - self.bottom) - down) * excess
    }

    /// The share of the far rail's moves that a pin follows, if it is held these volts from the near rail.
    pub fn upper_share(&self, volts: f64) -> f64 {
        match volts / self.span() {
            place if (place - 0.5).abs() < MID_SUPPLY => 0.5,
            place => f64::from(place > 0.5),
        }
    }

    /// An instance, with some of the bench's nodes replaced by others.
    pub fn instance(&self, name: &str, moved: &[(&str, &str)]) -> String {
        let own =
            (0..self.pins.len()).filter(|&index| !self.pins[index].global).map(|index| self.node(index));
        let place =
            |node: String| moved.iter().find(|pair| pair.0 == node).map_or(node, |pair| pair.1.to_owned());
        format!("{name} {} {}\n", own.map(place).collect::<Vec<_>>().join(" "), self.name)
    }

    /// A further instance on the same supplies, with bias currents of its own. None if it would
    /// have to share one, through a global node.
    pub fn another(&self, name: &str, moved: &[(&str, &str)]) -> Option<String> {
        let (mut cards, mut private) = (String::new(), Vec::new());
        for (index, pin) in self.pins.iter().enumerate() {
            let node = format!("{name}_pin{index}");
            match pin.role {
                Role::Volts(_) => continue,
                _ if pin.global => return None,
                Role::Amperes(amperes) => cards += &format!("i{node} 0 {node} {}\n", literal(amperes)),
                Role::Open => cards += &format!("r{node} {node} 0 1e12\n"),
                _ => continue,
            }
            private.push((self.node(index), node));
        }
        let all: Vec<_> = private
            .iter()
            .map(|(from, to)| (from.as_str(), to.as_str()))
            .chain(moved.iter().copied())
            .collect();
        Some(cards + &self.instance(&format!("x{name}"), &all))
    }

    pub fn sources(&self, excess: f64) -> String {
        self.held(|volts| literal(volts + self.shift(volts, excess)), literal)
    }

    /// The same with a small signal on each pin that is held at a voltage.
    pub fn rippled_sources(&self) -> String {
        self.held(|volts| format!("{} ac 1", literal(volts)), literal)
    }

    /// The same with every voltage and current multiplied by `share`, as at power-up.
    pub fn ramped_sources(&self, share: &Stimulus) -> String {
        let ramped = |value: f64| Stimulus(share.0.map(|share| share * value)).source();
        self.held(ramped, ramped)
    }

    fn held(&self, voltage: impl Fn(f64) -> String, current: impl Fn(f64) -> String) -> String {
        let mut cards = String::new();
        for (index, pin) in self.pins.iter().enumerate() {
            let node = self.node(index);
            let _ = match pin.role {
                Role::Volts(volts) => {
                    let (volts, drawn) = (voltage(volts), Self::source_current(index));
                    writeln!(cards, "vmm_pin{index} {node} 0 {volts}\n.save {drawn}")
                }
                Role::Amperes(amperes) => {
                    writeln!(cards, "imm_pin{index} 0 {node} {}\n.save v({node})", current(amperes))
                }
                // A pin that leads nowhere inside would make the matrix singular.
                Role::Open => writeln!(cards, "rmm_pin{index} {node} 0 1e12"),
                _ => Ok(()),
            };
        }
        cards
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn harness(volts: &[f64], is_grounded: bool) -> Harness {
        let pins: Vec<_> = volts.iter().map(|&volts| Pin::new(("p", Role::Volts(volts)))).collect();
        Harness::new("block", &pins, is_grounded)
    }

    #[test]
    fn a_second_supply_is_no_negative_rail() {
        let (grounded, floating) = (harness(&[5.0, 3.3], true), harness(&[5.0, 3.3], false));
        assert_eq!([grounded.bottom, floating.bottom], [0.0, 3.3]);
        assert_eq!(grounded.rails(|_| 1.0), Rails { positive: Some(0), negative: None });
        assert_eq!(grounded.shift(5.0, 1.0), 1.0);
    }

    #[test]
    fn a_pin_at_mid_supply_stays_there() {
        let split = harness(&[2.5, 0.0, -1.8, -2.5], false);
        assert_eq!([2.5, 0.0, -1.8].map(|volts| split.shift(volts, 1.0)), [0.5, 0.0, -0.5]);
    }
}
