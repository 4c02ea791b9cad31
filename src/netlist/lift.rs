//! One subcircuit, or a deck's own bench, written out with the definitions it needs and no
//! others.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Write;

use super::bins::Census;
use super::card::Card;
use super::definition::{Definition, clash};
use super::dialect::{Remarks, Translator, given_value, misnamed};
use super::element;
use super::expression::identifiers;
use super::reference::{self, Reference};
use super::settings::Settings;
use super::terminals::Terminals;
use super::token::edited;
use super::tree::{Address, Item, Kind, Namespace, Parameter, Scope, Tree};
use super::{Options, include, path, size, spectre};
use crate::common::error::{Error, Result, nearest};
use crate::common::units::literal;

/// Netlist text that stands alone: no includes, commands or analyses of the user's.
#[derive(Debug, Clone, Default)]
pub struct Lifted {
    pub text: String,
    /// Whether a transistor has a bin only by the width of one finger, for which ngspice needs its HSPICE mode.
    pub needs_finger_bins: bool,
    pub remarks: Remarks,
    /// Global nodes that it connects to, ground aside.
    pub globals: Vec<String>,
    /// In degrees Celsius, where the deck sets one.
    pub temperature: Option<f64>,
    /// The compiled Verilog-A that it needs, if it is a model of ours in that form.
    pub osdi: Option<std::sync::Arc<[u8]>>,
    /// Its `.option scale`.
    pub(super) scale: Option<f64>,
    /// The lines of bins that the subcircuit's own devices do not fall in.
    idle_lines: HashSet<String>,
    model_lines: HashMap<Address, String>,
    cards: Vec<Card>,
    definitions: Vec<Definition>,
}

impl Lifted {
    /// The first name that `other` defines differently, at this text's own card. A simulator would keep just one.
    pub fn clash_with(&self, other: &Self) -> Option<Error> {
        clash(&self.definitions, &other.definitions)
    }

    /// Text that already stands alone, such as an emitted model.
    pub fn from_text(text: String) -> Self {
        Self { text, ..Self::default() }
    }

    /// The unit of what its analysis sweeps; none for a DC sweep, which may be of anything.
    pub fn axis_unit(&self) -> &'static str {
        let text = format!("\n{}", self.text.to_lowercase());
        [("\n.tran", "s"), ("\n.ac", "Hz")]
            .iter()
            .find(|entry| text.contains(entry.0))
            .map_or("", |entry| entry.1)
    }

    /// The same after its text has been edited.
    pub fn with_text(&self, text: String) -> Self {
        Self { text, ..self.clone() }
    }

    /// The same at another temperature.
    pub fn at(&self, celsius: f64) -> Self {
        let others = self.text.lines().filter(|line| !line.starts_with(".temp "));
        let text = others.flat_map(|line| [line, "\n"]).collect::<String>()
            + &format!(".temp {}\n", literal(celsius));
        Self { temperature: Some(celsius), ..self.with_text(text) }
    }

    /// Without the bins that the subcircuit does not use, for benches that place nothing else.
    pub fn lean(&self) -> Self {
        let lines = self.text.lines().filter(|line| !self.idle_lines.contains(*line));
        self.with_text(lines.flat_map(|line| [line, "\n"]).collect())
    }

    /// Whether it has binned models, as a process kit does.
    pub fn has_bins(&self) -> bool {
        !self.idle_lines.is_empty()
    }

    pub(super) fn note_bins(&mut self, census: &Census) {
        let mut lines = std::mem::take(&mut self.model_lines);
        // Two subcircuits may hold the same line, and only one of them need it.
        let mut spare: HashMap<String, usize> = HashMap::new();
        census
            .idle_bins
            .iter()
            .filter_map(|bin| lines.remove(bin))
            .for_each(|line| *spare.entry(line).or_default() += 1);
        for written in self.text.lines() {
            match spare.get_mut(written) {
                Some(0) => drop(spare.remove(written)),
                Some(count) => *count -= 1,
                None => {}
            }
        }
        self.idle_lines = spare.into_keys().collect();
        self.needs_finger_bins = census.needs_finger_bins;
    }

    /// Whether ground is one of its rails. In a macromodel it is often no more than a reference,
    /// so there only a transistor on it counts.
    pub fn conducts_to_ground(&self) -> bool {
        let is_macromodel = self.cards.iter().any(|card| "befgh".contains(card.letter()));
        let letters = if is_macromodel { "mqjzn" } else { "mqjzndrx" };
        let models: BTreeSet<_> = self
            .cards
            .iter()
            .filter_map(|card| match card.tokens()[..] {
                [keyword, name, ..] if keyword.is(".model") => Some(name.lower()),
                _ => None,
            })
            .collect();
        let is_model = |name: &str| {
            models.contains(name) || models.range(format!("{name}.")..format!("{name}/")).next().is_some()
        };
        self.cards
            .iter()
            .filter(|card| letters.contains(card.letter()))
            .filter_map(|card| Terminals::of(&card.text, is_model))
            .any(|terminals| terminals.nodes.iter().any(|node| super::is_ground(&node.lower())))
    }

    /// These definitions, and then a bench that uses them.
    pub fn joined(&self, bench: &Self) -> Self {
        Self {
            text: format!("{}\n{}", self.text, bench.text),
            needs_finger_bins: self.needs_finger_bins || bench.needs_finger_bins,
            osdi: self.osdi.clone().or(bench.osdi.clone()),
            cards: [&self.cards[..], &bench.cards].concat(),
            ..bench.clone()
        }
    }

    pub(super) fn cards(&self) -> impl Iterator<Item = &Card> {
        self.cards.iter()
    }
}

/// Collects the items that some starting items depend on.
pub struct Lifter<'a> {
    tree: &'a Tree,
    needed: HashSet<Address>,
    /// A subcircuit that the caller defines itself.
    replaced: Option<String>,
    /// The scope whose own parameters the command line may set, besides the deck's.
    pub subject: usize,
    /// Whether it is the user's own bench, to which the solver's options belong.
    pub is_bench: bool,
}

impl<'a> Lifter<'a> {
    pub fn new(tree: &'a Tree, replaced: Option<&str>) -> Self {
        Self {
            tree,
            needed: HashSet::new(),
            replaced: replaced.map(str::to_lowercase),
            subject: 0,
            is_bench: replaced.is_some(),
        }
    }

    pub fn require(&mut self, mut queue: Vec<Address>) -> Result<()> {
        queue.reverse();
        while let Some(address) = queue.pop() {
            if self.needed.insert(address) {
                queue.extend(self.dependencies(address)?.into_iter().rev());
            }
        }
        Ok(())
    }

    fn dependencies(&self, address: Address) -> Result<Vec<Address>> {
        let Item { card, kind } = self.tree.item(address);
        let mut scope = address.0;
        let mut found = Vec::new();
        let mut text = card.text.as_str();
        match kind {
            Kind::Missing => return Err(missing_file(card)),
            Kind::Flaw(flaw) => return Err(flaw.clone()),
            Kind::Parameter(parameter) => text = &parameter.value,
            Kind::Subckt(body) => {
                scope = *body;
                let belongs = |item: &Item| match item.kind {
                    Kind::Element | Kind::Model | Kind::Parameter(_) | Kind::Flaw(_) => true,
                    Kind::Missing => !is_library(&item.card),
                    Kind::Subckt(_) | Kind::Analysis | Kind::Setting => false,
                };
                let items = self.tree.scopes[scope].items.iter().enumerate();
                found.extend(items.filter(|(_, item)| belongs(item)).map(|(at, _)| (scope, at)));
            }
            Kind::Element => match reference::of(self.tree, scope, card) {
                Some(wanted)
                    if wanted.space == Namespace::Subckt && self.replaced == Some(wanted.name.lower()) => {}
                // The simulator decides whether it counts.
                Some(wanted) if wanted.definitions.is_empty() && self.tree.is_conditional(address) => {}
                Some(wanted) => found.extend(self.checked(scope, card, wanted)?),
                None => {}
            },
            Kind::Model | Kind::Analysis | Kind::Setting => {}
        }
        // Any word may name an optional model or a parameter; one too many does no harm.
        let values = if matches!(kind, Kind::Parameter(_)) {
            text.to_owned()
        } else {
            edited(text, |_, value| Some(value.to_owned()))
        };
        for word in identifiers(&values) {
            found.extend(self.tree.resolve(scope, Namespace::Parameter, &word));
        }
        for word in super::token::tokenize(text).iter().skip(1).map(|token| token.lower()) {
            found.extend(self.tree.resolve(scope, Namespace::Model, word.trim_start_matches("ako:")));
        }
        Ok(found)
    }

    fn checked(&self, scope: usize, card: &Card, wanted: Reference) -> Result<Vec<Address>> {
        let Some(&first) = wanted.definitions.first() else {
            return Err(self.undefined(scope, card, &wanted));
        };
        if let Kind::Subckt(body) = self.tree.item(first).kind {
            let Scope { pins, optional, .. } = &self.tree.scopes[body];
            element::check_nodes(card, pins, optional.len())?;
        }
        Ok(wanted.definitions)
    }

    fn undefined(&self, scope: usize, card: &Card, wanted: &Reference) -> Error {
        let (noun, name) =
            (if wanted.space == Namespace::Model { "model" } else { "subcircuit" }, wanted.name.text);
        if let Some(error) =
            spectre::lacking(card, name).or_else(|| misnamed(self.tree, scope, card, wanted.name))
        {
            return error;
        }
        let mut items = self.tree.scopes.iter().flat_map(|scope| &scope.items);
        if let Some(item) = items.find(|item| matches!(item.kind, Kind::Missing)) {
            let missing = missing_file(&item.card);
            return item
                .card
                .error(format!("{}, and {noun} `{name}` is defined nowhere else", missing.message()))
                .hint(missing.advice().unwrap_or_default());
        }
        let known = self.tree.scopes.iter().flat_map(|scope| scope.names.keys());
        let alike = nearest(name, known.filter(|key| key.0 == wanted.space).map(|key| key.1.as_str()), 4);
        let alike = if alike.is_empty() { alike } else { format!("; defined are: {alike}") };
        Error::new(format!("{noun} `{name}` is not defined")).at(card.place_of(wanted.name.span())).hint(
            format!("add the file that defines it with --include FILE, or --include FILE:SECTION{alike}"),
        )
    }

    /// Write the required items in the deck's order, as plain ngspice.
    pub fn finish(self, options: &Options) -> Result<Lifted> {
        size::check(self.tree, self.subject, self.replaced.as_deref())?;
        let settings = Settings::of(self.tree, self.is_bench);
        let mut needed: Vec<_> = self.needed.iter().copied().collect();
        needed.sort();
        let has_models = needed.iter().any(|&address| matches!(self.tree.item(address).kind, Kind::Model));
        settings.refusal.clone().filter(|_| has_models).map_or(Ok(()), Err)?;
        let is_placed_outside = |body: usize| {
            body == self.subject || self.replaced == Some(self.tree.scopes[body].name.to_lowercase())
        };
        let mut translator = Translator::new(self.tree, options, &settings, is_placed_outside);
        let is_subject = |address: &Address| matches!(self.tree.item(*address).kind, Kind::Subckt(body) if body == self.subject);
        let header = needed.iter().copied().find(is_subject);
        let (temperature, nominal) = translator.temperatures(header, needed.first().copied());
        let mut lifted =
            Lifted { text: settings.text.clone(), temperature, scale: settings.scale, ..Lifted::default() };
        if options.bins_by_finger && self.tree.option("wnflag").is_none() {
            lifted.text += ".option wnflag=1\n";
        }
        if let Some(celsius) = temperature {
            let _ = writeln!(lifted.text, ".temp {}", literal(celsius));
        }
        for (name, value) in &self.tree.overrides {
            let _ = writeln!(lifted.text, ".param {name}={}", given_value(name, value));
        }
        if let Some(celsius) = nominal {
            let _ = writeln!(lifted.text, ".option tnom={}", literal(celsius));
        }
        self.write_scope(0, &mut translator, &mut lifted)?;
        lifted.globals = translator.globals.into_iter().collect();
        if !lifted.globals.is_empty() {
            lifted.text.insert_str(0, &format!(".global {}\n", lifted.globals.join(" ")));
        }
        lifted.remarks = translator.remarks;
        lifted.remarks.warnings.extend(settings.warnings);
        lifted.remarks.warnings.extend(self.empty_subckts(&needed));
        lifted.remarks.warnings.extend(header.and_then(|header| self.loose_pins(header)));
        Ok(lifted)
    }

    /// An extractor leaves a pin loose where it splits a net, or misses a label.
    fn loose_pins(&self, header: Address) -> Option<Error> {
        let Scope { name, items, pins, .. } = &self.tree.scopes[self.subject];
        let mut cards =
            items.iter().filter(|item| matches!(item.kind, Kind::Element)).map(|item| &item.card).peekable();
        cards.peek()?;
        let mut loose: HashSet<_> = pins.iter().map(|pin| pin.to_lowercase()).collect();
        // These names say that a package's pin is not connected.
        loose.retain(|pin| {
            !["?", "nc"].contains(&pin.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_'))
        });
        while let Some(card) = cards.next().filter(|_| !loose.is_empty()) {
            let probed = element::node_places(&card.text).into_iter().map(|place| &card.text[place]);
            for word in card.tokens().iter().skip(1).map(|token| token.text).chain(probed) {
                // XSPICE has brackets around a list of nodes, and a tilde before an inverted node.
                let bare = word.trim_start_matches(['[', '~']);
                for node in [word, bare, bare.strip_suffix(']').unwrap_or(bare)] {
                    loose.remove(&node.to_lowercase());
                }
            }
        }
        let listed: Vec<_> = pins
            .iter()
            .filter(|pin| loose.contains(&pin.to_lowercase()))
            .map(|pin| format!("`{pin}`"))
            .collect();
        let noun = if listed.len() == 1 { "pin" } else { "pins" };
        (!listed.is_empty()).then(|| {
            let warning = self
                .tree
                .item(header)
                .card
                .error(format!("no element of `{name}` touches the {noun} {}", listed.join(", ")));
            warning.hint("if a pin should be connected, look for its net under another name")
        })
    }

    /// A netlister leaves a subcircuit empty when it finds no insides for it.
    fn empty_subckts(&self, needed: &[Address]) -> Vec<Error> {
        let warning = |address: &Address| {
            let Item { card, kind: Kind::Subckt(body) } = self.tree.item(*address) else { return None };
            let Scope { name, items, pins, .. } = &self.tree.scopes[*body];
            (pins.len() > 1 && !items.iter().any(|item| matches!(item.kind, Kind::Element))).then(|| {
                card.error(format!("subcircuit `{name}` has no elements, so its pins are left open"))
                    .hint("if it should have some, netlist it again with its insides")
            })
        };
        needed.iter().filter_map(warning).collect()
    }

    fn write_scope(&self, scope: usize, translator: &mut Translator, lifted: &mut Lifted) -> Result<()> {
        let given = |name: &str| self.tree.overrides.get(name);
        for (at, item @ Item { card, kind }) in self.tree.scopes[scope].items.iter().enumerate() {
            let address = (scope, at);
            if !self.needed.contains(&address) {
                // What a nested subcircuit needs may lie beside it, inside an unused one.
                if let Kind::Subckt(body) = kind {
                    self.write_scope(*body, translator, lifted)?;
                }
                continue;
            }
            lifted.cards.push(card.clone());
            let lines = match kind {
                Kind::Parameter(found) => match given(&found.name) {
                    Some(_) if scope == 0 => continue,
                    Some(value) if scope == self.subject => {
                        translator.parameter(address, &Parameter { value: value.clone(), ..found.clone() })?
                    }
                    _ => translator.parameter(address, found)?,
                },
                Kind::Subckt(body) => {
                    let set = |name: &str| given(name).filter(|_| *body == self.subject);
                    let header = translator.header(address, *body)?;
                    edited(&header, |name, _| {
                        set(name).map(|value| format!("{name}={}", given_value(name, value)))
                    }) + "\n"
                }
                _ => translator.item(address)?,
            };
            let start = lifted.text.len();
            lifted.text += &lines;
            match kind {
                Kind::Subckt(body) => {
                    self.write_scope(*body, translator, lifted)?;
                    lifted.text.push_str(".ends\n");
                }
                Kind::Model => drop(lifted.model_lines.insert(address, lines.trim_end().to_owned())),
                _ => {}
            }
            if scope == 0 {
                lifted.definitions.extend(Definition::of(self.tree, item, &lifted.text[start..]));
            }
        }
        Ok(())
    }
}

/// A `.lib` only offers definitions, so its absence matters only if one is wanted.
pub fn is_library(card: &Card) -> bool {
    card.keyword().starts_with(".lib")
}

pub fn missing_file(card: &Card) -> Error {
    let file = include::target(card).map_or("", |target| target.0);
    card.error(format!("cannot find `{file}`")).hint(match path::expanded(file) {
        Err(variable) => format!("set the environment variable {variable}"),
        Ok(whole) if whole != file => format!("that is `{whole}`; correct it, or its environment variables"),
        Ok(_) => "correct the path, or put the file beside the one that names it".to_owned(),
    })
}
