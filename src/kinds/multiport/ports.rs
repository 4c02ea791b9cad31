//! A block's pins as the inputs and outputs of a graph.
//!
//! Every voltage here is over the reference pin. For a block that hangs from its positive rail, such as a negative regulator, voltages and currents are mirrored.

use crate::bench::{Harness, Readings, Role};
use crate::common::error::Result;
use crate::solve::graph::{Unit, name};

/// The input that is the positive rail, or a regulator's line.
pub const EXCESS: &str = "excess";

/// Every pin has a DC path of at most these ohms.
pub const LEAK_OHMS: f64 = 1e12;

#[derive(Debug, Clone, Copy)]
pub struct Port {
    pub pin: usize,
    /// Of its signal, which is its voltage less `rest`. An output's is `out` and a suffix.
    pub name: &'static str,
    pub rest: f64,
}

#[derive(Debug, Clone)]
pub struct Ports {
    pub harness: Harness,
    /// None is ground.
    pub reference: Option<usize>,
    /// Its voltage over ground.
    pub base: f64,
    pub sign: f64,
    /// The signal inputs, and then every held pin but the reference.
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    /// The unit of current in the equations.
    pub amperes: f64,
    /// The voltage at each pin that is fed a current.
    pub fed: Vec<(usize, f64)>,
    /// What each output has to the reference, whatever the fit finds.
    pub least_farads: f64,
    pub leak_ohms: f64,
}

impl Port {
    /// That of the first pin with this role, if there is one.
    pub fn of(harness: &Harness, role: Role, name: &'static str, rest: f64) -> Option<Self> {
        harness.pin(role).map(|pin| Self { pin, name, rest })
    }

    pub fn suffix(&self) -> &'static str {
        self.name.trim_start_matches("out")
    }
}

impl Ports {
    /// Until [`Self::settled`], any pin at a rail's voltage stands for that rail.
    pub fn new(harness: &Harness, inputs: Vec<Port>, outputs: Vec<Port>, sign: f64) -> Self {
        let (harness, base) = (harness.clone(), if sign > 0.0 { harness.bottom } else { harness.top });
        let bare = Self {
            harness,
            reference: None,
            base,
            sign,
            inputs,
            outputs,
            amperes: 1.0,
            fed: Vec::new(),
            least_farads: 0.0,
            leak_ohms: LEAK_OHMS,
        };
        bare.with_rails(|_| 0.0)
    }

    fn with_rails(mut self, current: impl Fn(usize) -> f64) -> Self {
        let (rails, pins) = (self.harness.rails(current), &self.harness.pins);
        let supply;
        [self.reference, supply] = self.sides([rails.negative, rails.positive]);
        self.inputs.retain(|port| pins[port.pin].role.is_signal());
        let supply = supply.filter(|_| self.harness.span() > 0.0 && self.input(EXCESS).is_none());
        for (pin, found) in pins.iter().enumerate().filter(|pin| Some(pin.0) != self.reference) {
            let Role::Volts(volts) = found.role else { continue };
            let name = if Some(pin) == supply { EXCESS } else { name(&["held", &(pin + 1).to_string()]) };
            self.inputs.push(Port { pin, name, rest: self.sign * (volts - self.base) });
        }
        self
    }

    /// With what an operating point shows: which pins carry the supply, and where the fed ones sit.
    pub fn settled(self, at_rest: &Readings) -> Result<Self> {
        self.with_rails(|pin| at_rest.value(&Harness::source_current(pin)).unwrap_or(0.0)).with_feeds(at_rest)
    }

    /// With the voltages at which an operating point shows the fed pins.
    pub fn with_feeds(self, at_rest: &Readings) -> Result<Self> {
        let is_fed = |pin: &usize| matches!(self.harness.pins[*pin].role, Role::Amperes(_));
        let volts = |pin: usize| Ok((pin, at_rest.value(&format!("v({})", self.harness.node(pin)))?));
        Ok(Self {
            fed: (0..self.harness.pins.len()).filter(is_fed).map(volts).collect::<Result<_>>()?,
            ..self
        })
    }

    /// A pair as a deck has it: the other way round if the block is mirrored. That suits its two sides, and a branch's two ends.
    pub fn sides<T>(&self, [near, far]: [T; 2]) -> [T; 2] {
        if self.sign > 0.0 { [near, far] } else { [far, near] }
    }

    pub fn all(&self) -> impl Iterator<Item = &Port> + Clone {
        self.inputs.iter().chain(&self.outputs)
    }

    /// The inputs that `--pins` holds at a voltage.
    pub fn held(&self) -> impl Iterator<Item = &Port> + Clone {
        self.inputs.iter().filter(|port| !self.harness.pins[port.pin].role.is_signal())
    }

    /// Each held input, and the share of a rail's moves that it follows. Side 0 is the reference.
    pub fn following_rail(&self, side: usize) -> impl Iterator<Item = (&Port, f64)> {
        let shares = self.held().map(|port| (port, self.harness.upper_share(port.rest)));
        shares.map(move |(port, upper)| (port, [1.0 - upper, upper][side]))
    }

    /// The pin of the rail that is not the reference; none is ground.
    pub fn supply(&self) -> Option<usize> {
        self.input(EXCESS).map(|port| port.pin)
    }

    pub fn input(&self, name: &str) -> Option<&Port> {
        self.inputs.iter().find(|port| port.name == name)
    }

    /// Among [`Self::all`].
    pub fn place(&self, name: &str) -> usize {
        self.all().position(|port| port.name == name).unwrap_or_else(|| panic!("there is no port `{name}`"))
    }

    pub fn set_rest(&mut self, name: &str, volts: f64) {
        let all = self.inputs.iter_mut().chain(&mut self.outputs);
        all.filter(|port| port.name == name).for_each(|port| port.rest = volts);
    }

    /// A voltage as a deck has it, over ground.
    pub fn absolute(&self, volts: f64) -> f64 {
        self.base + self.sign * volts
    }

    /// The same of a span, in rising order.
    pub fn absolute_span(&self, (low, high): (f64, f64)) -> (f64, f64) {
        crate::common::trace::bounds([low, high].map(|volts| self.absolute(volts)))
    }

    /// A graph's inputs, of which all but the named ones are zero.
    pub fn row(&self, values: &[(&str, f64)]) -> Vec<f64> {
        let value = |name: &str| values.iter().find(|entry| entry.0 == name).map_or(0.0, |entry| entry.1);
        self.units().into_iter().map(|unit| value(unit.0)).collect()
    }

    /// A graph's first units: each input, and then each output's load.
    pub fn units(&self) -> Vec<(&'static str, Unit)> {
        let loads = self.outputs.iter().map(|port| name(&["load", port.suffix()]));
        self.inputs.iter().map(|port| port.name).chain(loads).map(|name| (name, Unit::Input)).collect()
    }
}
