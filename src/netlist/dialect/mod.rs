//! Cards in any simulator's dialect to cards that mean the same in plain ngspice.
//!
//! What ngspice would refuse has only one meaning, and is always translated. What it would read
//! otherwise follows the file's dialect. Where that is not plain, the likeliest reading is taken,
//! with a warning that gives the other too.

mod controlled;
mod detect;
mod devices;
mod differences;
mod formulas;
mod models;
mod nodes;
mod random;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

pub use nodes::GLOBAL_MARK;
pub use random::Randomness;

use super::card::Card;
use super::input_dialect::{Finding, InputDialect};
use super::token::{assignments, tokenize};
use super::tree::{Address, Kind, Namespace, Parameter, Tree};
use super::{Options, element};
use crate::common::error::{Error, Result};
use differences::Differences;

/// A library that is full of one fault must not bury the rest.
const MOST_WARNINGS: usize = 30;
const MOST_REPEATS: usize = 3;

/// What a translation found on its way.
#[derive(Debug, Clone, Default)]
pub struct Remarks {
    /// How each file in another dialect was read.
    pub notes: BTreeSet<String>,
    pub warnings: Vec<Error>,
    /// What became of random parameters, if there are any.
    pub randomness: Option<Randomness>,
}

pub struct Translator<'a> {
    tree: &'a Tree,
    options: &'a Options,
    /// Every parameter and function that the netlist defines, anywhere.
    defined: HashSet<String>,
    /// Whether any instance has `m=`.
    has_multipliers: bool,
    /// From HSPICE's option `parhier`.
    decks_parameters_count: Option<bool>,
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
    pub fn new(tree: &'a Tree, options: &'a Options) -> Self {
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
        let has_multipliers =
            instances.any(|item| devices::setting(&item.card.text, "m").is_some_and(|copies| copies != "1"));
        let decks_parameters_count = tree.option("parhier").map(|rule| rule.eq_ignore_ascii_case("global"));
        let (models, candidates, globals, remarks) = Default::default();
        Self {
            tree,
            options,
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
        let finding = match self.options.dialect {
            _ if card.is_spectre => Finding::certain(InputDialect::Spectre, "its syntax"),
            Some(dialect) if dialect != InputDialect::Spectre => {
                Finding { candidates: vec![dialect], evidence: None }
            }
            _ => card.source.finding(),
        };
        if let Some(evidence) = finding.evidence.filter(|_| finding.candidates[0] != InputDialect::Ngspice) {
            let (file, title) = (card.source.path.display(), finding.candidates[0].differences().title);
            let other = if card.is_spectre { "" } else { "; --from chooses another dialect" };
            self.remarks
                .notes
                .insert(format!("{file} is read as {title} reads it, going by {evidence}{other}"));
        }
        (self.card, self.scope, self.candidates) = (Some(card), address.0, finding.candidates);
        card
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
        let text = self.numbers(element::spelling(card))?;
        let text = self.formulas_in(&text)?;
        let lines = self.device(card, text)?;
        Ok(lines.iter().filter_map(|line| self.connected(line)).map(|line| line + "\n").collect())
    }

    /// A `.subckt` card, whose own scope is `body`.
    pub fn header(&mut self, address: Address, body: usize) -> Result<String> {
        let text = element::spelling(self.take_up(address));
        let text = self.formulas_in(&text)?;
        element::defaults(&text).iter().for_each(|default| self.check_shadow(default.name));
        self.scope = body;
        let scope = &self.tree.scopes[body];
        let pins: String = scope.pins.iter().map(|pin| format!(" {}", self.node(pin))).collect();
        let defaults =
            element::defaults(&text).into_iter().map(|found| format!(" {}={}", found.name, found.value));
        let defaults: String = defaults.chain(self.draw_parameter()).collect();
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
        let value = self.numbers(format!("{name}={}", value.replace(['µ', 'μ'], "u")))?;
        let value = self.formula(&braced(&value[name.len() + 1..]), arguments)?;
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

    /// The temperature at which models' parameters hold in the dialect of this item, if that is not ngspice's.
    pub fn nominal_temperature(&mut self, address: Address) -> Option<f64> {
        self.take_up(address);
        (self.candidates[0] == InputDialect::Hspice).then_some(25.0)
    }

    /// Join a suffix to the number that a blank parts it from, and refuse one that is no suffix.
    fn numbers(&mut self, mut text: String) -> Result<String> {
        while let Some((span, joined)) = element::parted_suffix(&text, |word| self.is_name(word)) {
            let message = format!("`{}` is read as `{joined}`", &text[span.clone()]);
            self.warn(
                self.error(message)
                    .hint("remove the blank: a simulator would take the number without its suffix"),
            );
            text.replace_range(span, &joined);
        }
        match element::garbled_number(&text) {
            Some(word) => Err(self
                .error(format!(
                    "`{word}` has a suffix that is none; the file's encoding may have garbled a micro sign"
                ))
                .hint("write `u` for micro")),
            None => Ok(text),
        }
    }

    fn is_name(&self, word: &str) -> bool {
        self.defined.contains(word) || !self.tree.resolve(self.scope, Namespace::Model, word).is_empty()
    }
}

/// A parameter's value as one token, which is all that ngspice reads of it.
pub fn braced(value: &str) -> String {
    match tokenize(value)[..] {
        [only] if only.text == value && value.starts_with(['{', '\'', '"']) => value.to_owned(),
        _ => format!("{{{}}}", formulas::bracketed(value)),
    }
}
