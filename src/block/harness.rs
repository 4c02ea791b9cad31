//! The cards common to every bench: the block's instance, and the sources that hold its pins.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::{Kind, Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::trace::bounds;
use crate::common::units::literal;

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
}

impl Harness {
    pub fn new(name: &str, kind: Kind, pins: &[Pin]) -> Result<Self> {
        let held = pins.iter().filter_map(|pin| match pin.role {
            Role::Volts(volts) => Some(volts),
            _ => None,
        });
        let (bottom, top) = match bounds(held) {
            (low, high) if low < high => (low, high),
            (low, high) => (low.min(0.0), high.max(0.0)),
        };
        // A static block may be passive, and a driver a bare switch.
        if top <= bottom && !matches!(kind, Kind::Static | Kind::Driver) {
            return Err(Error::new(format!("no pin of `{name}` is held at a supply voltage"))
                .hint("give the supplies as numbers in --pins, as in --pins=in+,in-,out,5,0"));
        }
        Ok(Self { name: name.to_owned(), pins: pins.to_vec(), top, bottom })
    }

    pub fn pin(&self, role: Role) -> Option<usize> {
        self.pins.iter().position(|pin| pin.role == role)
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

    /// The instance, the sources, and a `.save` of what they draw. The supply is wider by
    /// `excess` volts about its middle; other held pins move with the nearer rail.
    pub fn cards(&self, excess: f64) -> String {
        self.sources(excess) + &self.instance("xmm", &[])
    }

    /// An instance, with some of the bench's nodes replaced by others.
    pub fn instance(&self, name: &str, moved: &[(&str, &str)]) -> String {
        let own =
            (0..self.pins.len()).filter(|&index| !self.pins[index].global).map(|index| self.node(index));
        let place =
            |node: String| moved.iter().find(|pair| pair.0 == node).map_or(node, |pair| pair.1.to_owned());
        format!("{name} {} {}\n", own.map(place).collect::<Vec<_>>().join(" "), self.name)
    }

    pub fn sources(&self, excess: f64) -> String {
        let mut cards = String::new();
        for (index, pin) in self.pins.iter().enumerate() {
            let node = self.node(index);
            let _ = match pin.role {
                Role::Volts(volts) => {
                    let volts = literal(volts + (volts - self.middle()).signum() * excess / 2.0);
                    writeln!(cards, "vmm_pin{index} {node} 0 {volts}\n.save {}", Self::source_current(index))
                }
                Role::Amperes(amperes) => {
                    writeln!(cards, "imm_pin{index} 0 {node} {}\n.save v({node})", literal(amperes))
                }
                // A pin that leads nowhere inside would make the matrix singular.
                Role::Open => writeln!(cards, "rmm_pin{index} {node} 0 1e12"),
                _ => Ok(()),
            };
        }
        cards
    }
}
