//! Cards in any simulator's dialect to cards that mean the same in plain ngspice.
//!
//! What ngspice would refuse has only one meaning, and is always translated. What it would read
//! otherwise follows the file's dialect. Where that is not plain, the likeliest reading is taken,
//! with a warning that gives the other too. Each word is translated, or is known to have no effect, or is refused.

mod cdl;
mod controlled;
mod detect;
mod devices;
mod differences;
mod diodes;
mod formulas;
mod instances;
mod lacking;
mod models;
mod nodes;
mod numbers;
mod passives;
mod random;
mod slips;
mod switches;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

pub use lacking::misnamed;
pub use nodes::GLOBAL_MARK;
pub use random::Randomness;

use super::card::{Card, Source, is_indented_card};
use super::input_dialect::{Finding, InputDialect};
use super::settings::Settings;
use super::token::{assignments, setting, tokenize};
use super::tree::{Address, Kind, Namespace, Parameter, Tree};
use super::{Options, element};
use crate::common::error::{Error, Place, Result};
use differences::Differences;

/// A library that is full of one fault must not bury the rest.
const MOST_WARNINGS: usize = 30;
const MOST_REPEATS: usize = 3;

/// What a translation found on its way.
#[derive(Debug, Clone, Default)]
pub struct Remarks {
    /// How the netlist was read where there is a choice, as for a file in another dialect.
    pub notes: BTreeSet<String>,
    pub warnings: Vec<Error>,
    /// What became of random parameters, if there are any.
    pub randomness: Option<Randomness>,
}

pub struct Translator<'a> {
    tree: &'a Tree,
    options: &'a Options,
    settings: &'a Settings,
    /// Every parameter and function that the netlist defines, anywhere.
    defined: HashSet<String>,
    /// Whether any instance has `m=`.
    has_multipliers: bool,
    /// From HSPICE's option `parhier`.
    decks_parameters_count: Option<bool>,
    undeclared: instances::Undeclared,
    /// Whether Xyce's `.preprocess replaceground true` stands in any file, once that has been asked.
    replaces_ground: Option<bool>,
    /// What each file that has been met says in CDL's comments, and what the file in hand does.
    files: HashMap<*const Source, Rc<cdl::Directives>>,
    cdl: Rc<cdl::Directives>,
    models: HashMap<Address, Rc<models::Model>>,
    /// The card in hand, its scope, and the dialects that it may be in.
    card: Option<&'a Card>,
    scope: usize,
    candidates: Vec<InputDialect>,
    /// How many random numbers have been placed.
    draws: usize,
    /// Global nodes that the cards so far connect to, ground aside.
    pub globals: BTreeSet<String>,
    pub remarks: Remarks,
}

impl<'a> Translator<'a> {
    /// `is_placed_outside` tells the scope of a subcircuit that some other text places or defines.
    pub fn new(
        tree: &'a Tree,
        options: &'a Options,
        settings: &'a Settings,
        is_placed_outside: impl Fn(usize) -> bool,
    ) -> Self {
        let mut defined: HashSet<String> = tree.overrides.keys().cloned().collect();
        for scope in &tree.scopes {
            defined.extend(
                scope.names.keys().filter(|key| key.0 == Namespace::Parameter).map(|key| key.1.clone()),
            );
            let headers = scope.items.iter().filter(|item| matches!(item.kind, Kind::Subckt(_)));
            defined.extend(
                headers.flat_map(|item| assignments(&item.card.text)).map(|found| found.name.to_lowercase()),
            );
        }
        let mut instances =
            tree.scopes.iter().flat_map(|scope| &scope.items).filter(|item| item.card.letter() == 'x');
        let has_multipliers = instances.any(|item| {
            ["m", "$mfactor"]
                .iter()
                .any(|name| setting(&item.card.text, name).is_some_and(|copies| copies != "1"))
        });
        let decks_parameters_count = tree.option("parhier").map(|rule| rule.eq_ignore_ascii_case("global"));
        let (files, cdl, models, candidates, globals, remarks) = Default::default();
        Self {
            tree,
            options,
            settings,
            undeclared: instances::Undeclared::of(tree, options, is_placed_outside),
            replaces_ground: None,
            files,
            cdl,
            defined,
            has_multipliers,
            decks_parameters_count,
            models,
            card: None,
            scope: 0,
            candidates,
            draws: 0,
            globals,
            remarks,
        }
    }

    fn take_up(&mut self, address: Address) -> &'a Card {
        let card = &self.tree.item(address).card;
        let finding = finding(card, &card.source, self.options);
        if let Some(evidence) = finding.evidence.filter(|_| finding.candidates[0] != InputDialect::Ngspice) {
            let (file, title) = (card.source.path.display(), finding.candidates[0].differences().title);
            let other = if card.is_spectre { "" } else { "; --from chooses another dialect" };
            self.remarks
                .notes
                .insert(format!("{file} is read as {title} reads it, going by {evidence}{other}"));
        }
        (self.card, self.scope, self.candidates) = (Some(card), address.0, finding.candidates);
        if !self.files.contains_key(&Arc::as_ptr(&card.source)) {
            self.meet(&card.source);
        }
        self.cdl = self.files[&Arc::as_ptr(&card.source)].clone();
        card
    }

    /// Take note of what a file's comments say, and of lines that are comments only to Xyce.
    fn meet(&mut self, source: &Arc<Source>) {
        let at = |line: &str| {
            let start = nom::Offset::offset(source.text.as_str(), line);
            Place::within(&source.path, &source.text, start..start + line.len())
        };
        let (directives, untranslated) = cdl::Directives::of(&source.text);
        if let Some(line) = untranslated {
            let warning =
                Error::new("this is a comment to a simulator, and is read as one, but a directive in CDL")
                    .at(at(line));
            self.warn(warning.hint("write what it says with SPICE's own cards"));
        }
        self.files.insert(Arc::as_ptr(source), Rc::new(directives));
        let is_in_doubt = self.candidates[0] == InputDialect::Xyce && self.candidates.len() > 1;
        if let Some(line) =
            source.text.lines().take_while(|_| is_in_doubt).find(|line| is_indented_card(line))
        {
            let warning = Error::new("an indented line is a comment in Xyce, but a card in other simulators")
                .at(at(line));
            self.warn(warning.hint("it is read as Xyce reads it; say whose netlist this is with --from"));
        }
    }

    fn error(&self, message: String) -> Error {
        self.card.expect("a card has been taken up").error(message)
    }

    fn warn(&mut self, warning: Error) {
        let line = |error: &Error| error.place().map(|place| (place.path.clone(), place.line));
        let warnings = &mut self.remarks.warnings;
        let is_new =
            warnings.iter().all(|old| old.message() != warning.message() || line(old) != line(&warning));
        let repeats = warnings.iter().filter(|old| old.message() == warning.message()).count();
        if is_new && repeats < MOST_REPEATS && warnings.len() < MOST_WARNINGS {
            warnings.push(warning);
        }
    }

    fn likeliest(&self) -> &'static Differences {
        self.candidates[0].differences()
    }

    /// Whether more than a comment or a name shows that the card in hand is not ngspice's.
    fn is_foreign(&self) -> bool {
        !self.candidates.contains(&InputDialect::Ngspice)
    }

    /// Warn if another candidate reads `what` otherwise than the likeliest does.
    fn compare(&mut self, what: &str, reading: impl Fn(&Differences) -> &'static str) {
        let (own, mut others) = (self.likeliest(), self.candidates.iter().map(|one| one.differences()));
        if let Some(other) = others.find(|other| reading(other) != reading(own)) {
            let message = format!(
                "{what} {} in {}, but {} in {}",
                reading(own),
                own.title,
                reading(other),
                other.title
            );
            let hint = format!("it is read as {} reads it; say whose netlist this is with --from", own.title);
            self.warn(self.error(message).hint(hint));
        }
    }

    /// The lines for an element, a model or an analysis; perhaps none.
    pub fn item(&mut self, address: Address) -> Result<String> {
        if matches!(self.tree.item(address).kind, Kind::Model) {
            return self.model_card(address);
        }
        let card = self.take_up(address);
        let text = self.with_pins_in_order(card, nodes::without_primes(element::spelling(card)))?;
        self.check_element(card, &text)?;
        let text = self.numbers(text)?;
        let text = self.formulas_in(&text)?;
        let lines = self.device(card, text)?;
        Ok(lines.iter().filter_map(|line| self.connected(line)).map(|line| line + "\n").collect())
    }

    /// A `.subckt` card, whose own scope is `body`.
    pub fn header(&mut self, address: Address, body: usize) -> Result<String> {
        let text = element::spelling(self.take_up(address));
        let text = self.numbers(text)?;
        let text = self.formulas_in(&text)?;
        element::defaults(&text).iter().for_each(|default| self.check_shadow(default.name));
        self.scope = body;
        let scope = &self.tree.scopes[body];
        let pins: String = scope.pins.iter().map(|pin| format!(" {}", self.node(pin))).collect();
        let defaults =
            element::defaults(&text).into_iter().map(|found| format!(" {}={}", found.name, found.value));
        // Each instance sets these, so their defaults do not count.
        let passed = self.undeclared.added_to(body).map(|name| format!(" {name}=0"));
        let defaults: String = defaults.chain(passed).chain(self.draw_parameter()).collect();
        Ok(format!(
            ".subckt {}{pins}{}{defaults}\n",
            scope.name,
            if defaults.is_empty() { "" } else { " params:" }
        ))
    }

    pub fn parameter(
        &mut self,
        address: Address,
        Parameter { name, arguments, value }: &Parameter,
    ) -> Result<String> {
        self.take_up(address);
        if address.0 != 0 {
            self.check_shadow(name);
        }
        let head = format!(".param {name}=");
        let value = self.numbers(format!("{head}{}", element::in_ascii(value)))?;
        let value = self.formula(&braced(&value[head.len()..]), arguments)?;
        Ok(match arguments.as_slice() {
            [] => format!(".param {name}={value}\n"),
            _ => format!(".func {name}({}) {value}\n", arguments.join(",")),
        })
    }

    /// Warn of a subcircuit's parameter that the deck sets too, where the deck's would count.
    fn check_shadow(&mut self, name: &str) {
        let is_global = self.decks_parameters_count.unwrap_or(self.candidates[0] == InputDialect::Hspice);
        if is_global && !self.tree.resolve(0, Namespace::Parameter, &name.to_lowercase()).is_empty() {
            let message =
                format!("the deck sets `{name}` too; the deck's counts in HSPICE, but this one in ngspice");
            self.warn(
                self.error(message)
                    .hint("it is read as ngspice reads it; rename one, or write `.option parhier=local`"),
            );
        }
    }

    /// The temperature to run at, and the `tnom` to add, where they are not ngspice's defaults. `header` is the card of
    /// the subcircuit that is lifted, if one is; and `first` is the first item.
    pub fn temperatures(
        &self,
        header: Option<Address>,
        first: Option<Address>,
    ) -> (Option<f64>, Option<f64>) {
        let stated = self.options.temperature.or(self.settings.temperature);
        let Some(card) = header.or(first).map(|address| &self.tree.item(address).card) else {
            return (stated, None);
        };
        let [own, deck] = [&card.source, card.source.lineage().last().unwrap_or(&card.source)]
            .map(|source| finding(card, source, self.options).candidates[0].differences());
        let is_unusual = |celsius: &f64| *celsius != InputDialect::Ngspice.differences().nominal_temperature;
        let nominal = Some(deck.nominal_temperature)
            .filter(is_unusual)
            .or(stated.and(header).map(|_| own.nominal_temperature))
            .filter(is_unusual);
        let default = self
            .settings
            .nominal_temperature
            .or(nominal)
            .filter(|celsius| deck.runs_at_nominal && is_unusual(celsius));
        (stated.or(default), nominal.filter(|_| self.settings.nominal_temperature.is_none()))
    }

    /// Whether the netlist gives a lower-case name a value anywhere.
    fn is_defined(&self, name: &str) -> bool {
        self.defined.contains(name) || self.undeclared.names.contains(name)
    }

    fn is_name(&self, word: &str) -> bool {
        self.is_defined(word) || self.is_model(word)
    }

    fn is_model(&self, word: &str) -> bool {
        !self.tree.resolve(self.scope, Namespace::Model, &word.to_lowercase()).is_empty()
    }
}

/// The dialects that a card may be in, going by `source`: its own file, or one that includes it.
fn finding(card: &Card, source: &Arc<Source>, options: &Options) -> Finding {
    match options.dialect {
        _ if card.is_spectre => Finding::certain(InputDialect::Spectre, "its syntax"),
        Some(dialect) if dialect != InputDialect::Spectre => {
            Finding { candidates: vec![dialect], evidence: None }
        }
        _ => source.finding(),
    }
}

/// The value that the command line gives a parameter.
pub fn given_value(name: &str, value: &str) -> String {
    braced(&numbers::in_given(name, value))
}

/// A parameter's value as one token, which is all that ngspice reads of it.
fn braced(value: &str) -> String {
    match tokenize(value)[..] {
        [only] if only.text == value && value.starts_with(['{', '\'', '"']) => value.to_owned(),
        _ => format!("{{{}}}", formulas::bracketed(value)),
    }
}
