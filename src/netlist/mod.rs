//! SPICE text to a tree with source spans, and from the tree one subcircuit with all it needs.
//!
//! The forms accepted are in grammar/netlist.ebnf and grammar/spectre.ebnf.

mod bias;
mod bins;
pub mod card;
mod complaint;
mod deck;
mod definition;
mod dialect;
pub mod element;
pub mod expression;
mod fault;
mod generated;
mod include;
mod input_dialect;
mod instance;
mod language;
mod lift;
mod outline;
mod path;
mod reference;
mod script;
mod settings;
mod size;
mod spectre;
mod summary;
pub mod terminals;
#[cfg(test)]
mod tests;
pub mod token;
pub mod tree;

use std::path::{Path, PathBuf};

pub use bias::Bias;
pub use deck::Deck;
pub use dialect::{GLOBAL_MARK, Randomness};
pub use fault::{Fault, Severity};
pub use input_dialect::InputDialect;
pub use lift::Lifted;
pub use outline::Outline;
pub use path::{included_paths, locate};
pub use script::{Role, Statement, without_requests};
pub use summary::{Summary, is_netlist};

use crate::common::error::{Error, Place, Result, nearest};
use crate::common::output::has_mark;
use lift::Lifter;
use tree::{Address, Item, Kind, Namespace, Standing, Tree};

const GROUNDS: [&str; 3] = ["0", "gnd", "gnd!"];

fn is_ground(node: &str) -> bool {
    GROUNDS.contains(&node)
}

/// What the command line adds to a netlist.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// Files, each with an optional `.lib` section, read after the netlist itself.
    pub includes: Vec<(PathBuf, Option<String>)>,
    /// Names and expressions that replace or add to its parameters.
    pub parameters: Vec<(String, String)>,
    /// Read in place of the section that a `.lib` card asks for, where its file has this one.
    pub section: Option<String>,
    /// In degrees Celsius.
    pub temperature: Option<f64>,
    /// In place of what the files themselves show.
    pub dialect: Option<InputDialect>,
    /// Which draw random parameters take; without one they are nominal.
    pub mismatch: Option<u32>,
    /// Whether the user's ngspice is set to pick a transistor's bin by the width of one finger.
    pub bins_by_finger: bool,
}

const TWO_BINS: &str = "transistors with fingers are binned by their whole width, as in plain ngspice; if yours runs \
                        with ngbehavior=hsa, add `.option wnflag=1` to the netlist to bin them by one finger";

/// A library or a whole deck, with its includes read.
#[derive(Debug, Clone)]
pub struct Netlist {
    pub tree: Tree,
    options: Options,
    /// Every file that was read; the first is the netlist itself.
    pub files: Vec<PathBuf>,
    /// The `.lib` sections of the netlist itself, which are read only on request.
    sections: Vec<String>,
    temperature_commands: Vec<card::Card>,
    osdi_commands: Vec<card::Card>,
    sources: std::collections::HashMap<PathBuf, std::sync::Arc<card::Source>>,
}

/// A subcircuit that can be simulated on its own.
#[derive(Debug, Clone)]
pub struct Circuit {
    pub name: String,
    /// Its own pins, then the global nodes that it uses.
    pub pins: Vec<String>,
    /// For each pin, the DC source that the deck's own bench connects to it.
    pub deck_bias: Vec<Option<Bias>>,
    pub lifted: Lifted,
    /// Its `.subckt` card.
    pub place: Place,
    /// Whether macromod wrote it.
    pub is_model: bool,
    /// About how many transistors would take as long to simulate.
    pub size: usize,
    pub transistors: usize,
    /// Those that an instance may set, with the values that they have here.
    pub parameters: Vec<(String, f64)>,
}

impl Circuit {
    /// Without the global nodes.
    pub fn own_pins(&self) -> &[String] {
        &self.pins[..self.pins.len() - self.lifted.globals.len()]
    }
}

impl Netlist {
    pub fn read(path: &Path, options: &Options) -> Result<Self> {
        let mut expansion = include::Expansion::new(options);
        expansion.read(path, None, None)?;
        for (path, section) in &options.includes {
            expansion.read(path, section.as_deref(), None)?;
        }
        expansion.check_section()?;
        spectre::name_instances(&mut expansion.cards);
        let tree = Tree::build(expansion.cards, expansion.after_end, &options.parameters)?;
        Ok(Self {
            tree,
            options: options.clone(),
            osdi_commands: expansion.osdi_commands,
            sources: expansion.sources,
            files: expansion.files,
            sections: expansion.sections,
            temperature_commands: expansion.temperature_commands,
        })
    }

    fn items(&self) -> impl Iterator<Item = (Address, &Item)> {
        let scopes = self.tree.scopes.iter().enumerate();
        scopes.flat_map(|(scope, found)| {
            found.items.iter().enumerate().map(move |(at, item)| ((scope, at), item))
        })
    }

    /// Each subcircuit's card and its own scope.
    fn definitions(&self) -> impl Iterator<Item = (Address, usize)> {
        self.items().filter_map(|(address, item)| match item.kind {
            Kind::Subckt(body) => Some((address, body)),
            _ => None,
        })
    }

    /// An error for each include whose file was not found.
    pub fn missing_files(&self) -> Vec<Error> {
        let missing = self.items().filter(|(_, item)| matches!(item.kind, Kind::Missing));
        missing.map(|(_, item)| lift::missing_file(&item.card)).collect()
    }

    /// Refuse a scope that contains itself, or that is too large with its instances expanded.
    pub fn check_size(&self, scope: usize) -> Result<()> {
        size::check(&self.tree, scope, None)
    }

    /// The card and the scope of a subcircuit.
    pub fn definition(&self, name: &str) -> Result<(Address, usize)> {
        let is_wanted =
            |&(_, body): &(Address, usize)| self.tree.scopes[body].name.to_lowercase() == name.to_lowercase();
        self.definitions().find(is_wanted).ok_or_else(|| self.no_subckt(name))
    }

    /// Each card that cannot be read. It stops only what needs it.
    fn flaws(&self) -> impl Iterator<Item = &Error> {
        self.items().filter_map(|(_, item)| if let Kind::Flaw(flaw) = &item.kind { Some(flaw) } else { None })
    }

    /// A warning for each command that would load compiled device models.
    pub fn osdi_commands(&self) -> impl Iterator<Item = Error> {
        self.osdi_commands.iter().map(|card| {
            card.error("commands are never run, so this file is not loaded")
                .hint("loading it runs its code; if you trust it, name it with --osdi FILE")
        })
    }

    /// A warning if the deck asks for a temperature that is not used, and the user chose none.
    pub fn unused_temperature(&self) -> Option<Error> {
        let is_list = |card: &&card::Card| {
            let numbers = card.tokens().iter().filter(|word| self.tree.evaluate(word.text).is_ok()).count();
            card.keyword().starts_with(".temp") && numbers > 1
        };
        let settings = self.items().filter(|(_, item)| matches!(item.kind, Kind::Setting));
        let listed = settings.map(|(_, item)| &item.card).find(is_list);
        let warning = match (listed, self.temperature_commands.first()) {
            (Some(card), _) => card.error("only the first of these temperatures is used"),
            (None, Some(card)) => card.error("commands are never run, so this temperature is not used"),
            (None, None) => return None,
        };
        self.options.temperature.is_none().then(|| warning.hint("choose the temperature with --temp CELSIUS"))
    }

    /// Take the two options that do not change how it is read: the temperature, and the draw of its mismatch.
    pub fn set_options(&mut self, options: &Options) {
        (self.options.temperature, self.options.mismatch) = (options.temperature, options.mismatch);
    }

    /// Has all that is lifted from now on follow this rule for bins, unless the deck has its own.
    pub fn set_bins_by_finger(&mut self, by_finger: bool) {
        self.options.bins_by_finger = by_finger;
    }

    /// The temperature that the deck itself sets, in degrees Celsius.
    pub fn own_temperature(&self) -> Option<f64> {
        settings::Settings::of(&self.tree, false).temperature
    }

    /// The name of the one subcircuit that no other one uses.
    pub fn top_subckt(&self) -> Result<&str> {
        let scopes = &self.tree.scopes;
        // xschem's top level is a bench if it has a supply of its own.
        let has_supply = |scope: &tree::Scope| {
            let is_zero = |card: &card::Card| card.tokens().last().is_some_and(|value| value.is("0"));
            scope.items.iter().any(|item| item.card.letter() == 'v' && !is_zero(&item.card))
        };
        let rank = |scope: &tree::Scope| match scope.standing {
            Standing::Commented if has_supply(scope) => 1,
            Standing::Plain | Standing::Commented => 0,
            Standing::AfterEnd => 2,
        };
        let best = self.definitions().map(|found| rank(&scopes[found.1])).min();
        let inner =
            self.items().filter(|(address, _)| address.0 != 0 && Some(rank(&scopes[address.0])) == best);
        let used: std::collections::HashSet<_> = inner
            .filter_map(|(_, item)| element::instance(&item.card))
            .map(|(_, name)| name.lower())
            .collect();
        let outermost: Vec<_> = (self.definitions())
            .filter(|&(address, body)| address.0 == 0 && Some(rank(&scopes[body])) == best)
            .map(|(_, body)| (scopes[body].name.as_str(), body))
            .collect();
        let unused: Vec<_> = outermost
            .iter()
            .map(|found| found.0)
            .filter(|name| !used.contains(&name.to_lowercase()))
            .collect();
        if unused.is_empty() {
            outermost.iter().try_for_each(|found| size::check(&self.tree, found.1, None))?;
        }
        match unused[..] {
            [only] => Ok(only),
            [] => Err(self.no_subckt("")),
            ref several => {
                Err(Error::new(format!("{} defines several subcircuits", self.files[0].display()))
                    .hint(format!("choose one with --subckt: {}", nearest("", several.iter().copied(), 20))))
            }
        }
    }

    fn no_subckt(&self, wanted: &str) -> Error {
        let path = self.files[0].display();
        let names =
            nearest(wanted, self.definitions().map(|found| self.tree.scopes[found.1].name.as_str()), 8);
        match self
            .missing_files()
            .into_iter()
            .next()
            .or_else(|| self.flaws().next().cloned().filter(|_| names.is_empty()))
        {
            Some(missing) => missing,
            None if !self.sections.is_empty() => {
                Error::new(format!("{path} has no subcircuit `{wanted}` outside its sections")).hint(format!(
                    "choose a section with --include {path}:SECTION; it has: {}",
                    self.sections.join(", ")
                ))
            }
            None if names.is_empty() => Error::new(format!("{path} defines no subcircuit"))
                .hint("put the block between `.subckt NAME PIN...` and `.ends`"),
            None => Error::new(format!("{path} has no subcircuit `{wanted}`"))
                .hint(format!("it defines: {names}")),
        }
    }

    /// Lift a subcircuit out, with the models, parameters and subcircuits that it needs.
    pub fn circuit(&self, name: &str) -> Result<Circuit> {
        let (address, body) = self.definition(name)?;
        self.lift(address, body)
    }

    fn lift(&self, address: Address, body: usize) -> Result<Circuit> {
        let (header, name) = (&self.tree.item(address).card, &self.tree.scopes[body].name);
        let mut lifter = Lifter::new(&self.tree, None);
        lifter.subject = body;
        lifter.require(self.top_level(|_| false).chain([address]).collect())?;
        let mut lifted = lifter.finish(&self.options)?;
        let census = bins::census(&self.tree, Some(header), body, lifted.scale.unwrap_or(1.0));
        lifted.note_bins(&census);
        let is_decided = census.needs_finger_bins || self.options.bins_by_finger;
        if census.has_two_bins && !is_decided && self.tree.option("wnflag").is_none() {
            lifted.remarks.notes.insert(TWO_BINS.to_owned());
        }

        let defaults = element::defaults(&header.text);
        for name in self.tree.overrides.keys() {
            if !self
                .items()
                .any(|(_, item)| expression::identifiers(&item.card.text).any(|word| word == *name))
            {
                let known = self.tree.scopes.iter().flat_map(|scope| scope.names.keys());
                let known = known.filter(|key| key.0 == Namespace::Parameter).map(|key| key.1.as_str());
                let known = nearest(name, known.chain(defaults.iter().map(|default| default.name)), 6);
                return Err(Error::new(format!("--param {name}: the netlist has no such parameter")).hint(
                    if known.is_empty() {
                        "it has none at all".to_owned()
                    } else {
                        format!("it has: {known}")
                    },
                ));
            }
        }

        let bias = bias::of_nodes(&self.tree);
        let mut instances = self.tree.scopes[0].items.iter().filter_map(|item| element::instance(&item.card));
        let scope = &self.tree.scopes[body];
        let placed = instances.find(|(nodes, called)| called.is(name) && nodes.len() == scope.pins.len());
        let mut deck_bias: Vec<_> = match placed {
            Some((nodes, _)) => nodes.iter().map(|node| bias.get(&node.lower()).copied()).collect(),
            None => vec![None; scope.pins.len()],
        };
        deck_bias.extend(lifted.globals.iter().map(|node| bias.get(node).copied()));
        let pins = scope.pins.iter().chain(&lifted.globals).cloned().collect();
        let is_model = header.comments_above().any(|line| has_mark(line.as_bytes()));
        Ok(Circuit {
            name: scope.name.clone(),
            pins,
            deck_bias,
            lifted,
            place: header.place(),
            is_model,
            size: census.size(),
            transistors: census.transistors,
            parameters: bins::parameters(&self.tree, header, body),
        })
    }

    /// The deck's own items that `wanted` picks, and each missing `.include`, which is an error.
    fn top_level(&self, wanted: impl Fn(&Item) -> bool) -> impl Iterator<Item = Address> {
        let keep = move |item: &Item| {
            wanted(item) || (matches!(item.kind, Kind::Missing) && !lift::is_library(&item.card))
        };
        self.items().filter(move |(address, item)| address.0 == 0 && keep(item)).map(|(address, _)| address)
    }

    /// The deck's own elements, and the cards that cannot be read and may be such.
    fn own_elements(&self) -> impl Iterator<Item = Address> {
        self.top_level(|item| {
            matches!(item.kind, Kind::Element)
                || item.card.flaw.is_some()
                || matches!(item.kind, Kind::Flaw(_)) && item.card.letter() != '.'
        })
    }

    /// What a probe may name at the top level: the currents of voltage sources, or else the words that may be nodes.
    pub fn signals(&self, are_currents: bool) -> Vec<String> {
        let elements = self.tree.scopes[0].items.iter().filter(|item| matches!(item.kind, Kind::Element));
        let names = elements.flat_map(|Item { card, .. }| match are_currents {
            true => "vleh".contains(card.letter()).then(|| card.keyword().to_owned()).into_iter().collect(),
            false => {
                token::fields(&card.tokens()).iter().skip(1).map(|word| word.lower()).collect::<Vec<_>>()
            }
        });
        names.filter(|name| !is_ground(name)).collect()
    }

    /// The deck's own elements and its first sweep, without the definition of `circuit`.
    pub fn bench(&self, circuit: &Circuit) -> Result<Lifted> {
        let (path, subckt) = (self.files[0].display(), circuit.name.as_str());
        let mut analyses = self.top_level(|item| matches!(item.kind, Kind::Analysis));
        let Some(analysis) = analyses.find(|&address| self.tree.item(address).card.keyword() != ".op") else {
            return Err(Error::new(format!("{path} has no .tran, .ac or .dc card"))
                .hint("add one; commands in `.control` blocks are never run"));
        };
        let mut lifter = Lifter::new(&self.tree, Some(subckt));
        lifter.require(self.own_elements().chain([analysis]).collect())?;
        let lifted = lifter.finish(&self.options)?;
        let mut is_placed = false;
        for card in
            lifted.cards().filter(|card| element::instance(card).is_some_and(|found| found.1.is(subckt)))
        {
            element::check_nodes(card, circuit.own_pins(), 0)?;
            is_placed = true;
        }
        if !is_placed {
            return Err(Error::new(format!("{path} has no instance of `{subckt}`"))
                .hint(format!("the bench must place the block, as in `X1 ... {subckt}`")));
        }
        Ok(lifted)
    }
}
