//! One subcircuit as a file that takes its place and needs no kit: reduced, or as logic.
//!
//! Each form is checked as a deck is: the subcircuit on a bench is the original, and the emitted text on the same
//! bench is the fast deck.

mod fitted;
mod library;
mod logic;
mod reduced;
mod verilog;

pub use fitted::reduced_and_fitted;
pub use library::SCALE;
pub use logic::logic;
pub use reduced::{reduced, reduction_gain};

use super::original::{Original, from_text};
use super::startup::Startup;
use super::trial::Trial;
use super::{Request, Site};
use crate::bench::Role;
use crate::circuit::Flat;
use crate::common::error::{Error, Result};
use crate::common::store::Store;
use crate::common::units::literal;
use crate::netlist::Circuit;
use crate::pipeline::verify::Tools;
use library::Library;

/// The name of the bench's one instance.
const INSTANCE: &str = "xmm_part";

pub struct DropIn {
    pub library: Library,
    pub trial: Trial,
    /// The original's CPU time on the bench.
    pub seconds: f64,
    /// How many devices and nets it had, and has.
    pub sizes: [(usize, usize); 2],
    /// Of a subcircuit that is written as logic.
    pub digital: Option<Digital>,
    /// Of a reduced subcircuit: its form with fitted transistors, or why it has none.
    pub fitted: Option<std::result::Result<Fitted, String>>,
}

pub struct Fitted {
    /// In Verilog-A, and in VHDL-AMS.
    pub texts: [String; 2],
    /// How many fits it has, and the worst rms errors of their currents and capacitances at held-back biases, as shares.
    pub fits: usize,
    pub errors: [f64; 2],
    pub celsius: f64,
    /// The compiled module on the bench, where there are the tools for that.
    pub trial: Option<Trial>,
}

pub struct Digital {
    /// How many transistors are no logic, and stay.
    pub transistors: usize,
    /// How many edges its outputs made on the bench, and how far their delays were off in per cent: on average, and at worst.
    pub edges: usize,
    pub delay_errors: [f64; 2],
    /// Its module, or why it has none.
    pub verilog: std::result::Result<String, String>,
}

/// The cards around the one instance.
struct Bench {
    /// The node on each pin.
    nodes: Vec<String>,
    cards: String,
    analyses: String,
    probes: Vec<String>,
}

impl Bench {
    fn new(circuit: &Circuit, roles: Option<&[Role]>) -> Result<Self> {
        if let Some(roles) = roles.filter(|roles| roles.len() != circuit.pins.len()) {
            return Err(Error::new(format!(
                "--pins has {} words, but `{}` has {} pins",
                roles.len(),
                circuit.name,
                circuit.pins.len()
            ))
            .hint(format!("its pins are: {}", circuit.pins.join(" "))));
        }
        let own = circuit.own_pins().len();
        let nodes = circuit
            .pins
            .iter()
            .enumerate()
            .map(|(at, pin)| if at < own { format!("mm_pin{at}") } else { pin.clone() });
        Ok(Self { nodes: nodes.collect(), cards: String::new(), analyses: String::new(), probes: Vec::new() })
    }

    /// A whole deck, in which `definitions` define the subcircuit.
    fn deck(&self, circuit: &Circuit, definitions: &str) -> String {
        let temperature = circuit
            .lifted
            .temperature
            .map_or(String::new(), |celsius| format!(".temp {}\n", literal(celsius)));
        let nodes = self.nodes[..circuit.own_pins().len()].join(" ");
        format!(
            "* Bench\n{definitions}{}{INSTANCE} {nodes} {}\n{temperature}{}.end\n",
            self.cards, circuit.name, self.analyses
        )
    }

    /// Does `work` with the bench as the original deck, and with the subcircuit's own insides.
    fn on_site<T>(
        &self,
        circuit: &Circuit,
        request: &Request,
        tools: &Tools,
        work: impl FnOnce(&Site, Flat) -> Result<T>,
    ) -> Result<T> {
        let netlist = from_text(&self.deck(circuit, &circuit.lifted.text))?;
        let startup = Startup::of(
            if circuit.lifted.needs_finger_bins { "set ngbehavior=hsa" } else { "" },
            tools.ngspice.version,
        );
        let (request, flat) = (
            &Request { probes: &self.probes, ..*request },
            Flat::of_subckt(&netlist, &circuit.name, &startup.rules)?,
        );
        let original = Original::read(netlist, request.folder(), startup, request)?;
        let folder = tempfile::tempdir()
            .map_err(|cause| Error::io("make a folder in", &std::env::temp_dir(), &cause))?;
        work(
            &Site {
                original: &original,
                request,
                tools,
                store: &Store::open(folder.path(), tools.progress)?,
            },
            flat,
        )
    }
}

fn size(flat: &Flat) -> (usize, usize) {
    let nets: std::collections::HashSet<_> = flat.devices.iter().flat_map(|device| &device.nets).collect();
    (flat.devices.len(), nets.len())
}
