//! Cards to a tree of scopes: the deck, its subcircuits, and theirs.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::card::Card;
use super::expression::{self, Fault, MAX_NESTING};
use super::include;
use super::token::{assignments, fields, unquote};
use crate::common::error::Result;

const MAX_SUBCKT_NESTING: usize = 64;

/// Analyses, in the spellings of every dialect.
pub const ANALYSES: [&str; 4] = [".tran", ".ac", ".dc", ".op"];
/// Other cards that run, steer or print an analysis, or that mean nothing to a circuit.
/// They are matched by their first letters, as ngspice does.
const NOT_CIRCUIT: [&str; 33] = [
    ".noise",
    ".tf",
    ".pz",
    ".sens",
    ".disto",
    ".four",
    ".fft",
    ".sp",
    ".pss",
    ".hb",
    ".net",
    ".step",
    ".mc",
    ".wcase",
    ".meas",
    ".print",
    ".plot",
    ".probe",
    ".save",
    ".graph",
    ".watch",
    ".wave",
    ".width",
    ".title",
    ".backanno",
    ".prot",
    ".unprot",
    ".autoconverge",
    ".preprocess",
    ".endl",
    ".endc",
    ".data",
    ".enddata",
];

/// A `.param`, or with arguments a `.func`.
#[derive(Debug, Clone)]
pub struct Parameter {
    pub name: String,
    pub arguments: Vec<String>,
    pub value: String,
}

#[derive(Debug, Clone)]
pub enum Kind {
    /// An element, or a card that is passed on unread.
    Element,
    Model,
    Parameter(Parameter),
    /// The index of the subcircuit's own scope.
    Subckt(usize),
    Analysis,
    /// `.option` or `.temp`.
    Setting,
    /// An include whose file was not found.
    Missing,
}

#[derive(Debug, Clone)]
pub struct Item {
    pub card: Card,
    pub kind: Kind,
}

/// Models, parameters and subcircuits may share a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Namespace {
    Model,
    Parameter,
    Subckt,
}

#[derive(Debug, Default, Clone)]
pub struct Scope {
    pub parent: Option<usize>,
    /// As written; empty for the deck itself.
    pub name: String,
    pub pins: Vec<String>,
    pub items: Vec<Item>,
    /// Lower-case name to the items that define it: several for a binned model.
    pub names: HashMap<(Namespace, String), Vec<usize>>,
}

/// Scope 0 is the deck.
#[derive(Debug, Clone)]
pub struct Tree {
    pub scopes: Vec<Scope>,
    /// Global nodes, in lower case.
    pub globals: BTreeSet<String>,
    /// Values that replace or add to the deck's own parameters, by lower-case name.
    pub overrides: BTreeMap<String, String>,
}

/// An item, by its scope and its index there.
pub type Address = (usize, usize);

/// Where the reader stands in one `.if` ... `.endif`.
#[derive(Clone, Copy, PartialEq)]
enum Branch {
    Seeking,
    Reading,
    Done,
}

impl Tree {
    pub fn build(cards: Vec<Card>, overrides: &[(String, String)]) -> Result<Self> {
        let overrides = overrides.iter().map(|(name, value)| (name.to_lowercase(), value.clone())).collect();
        let mut tree = Self { scopes: vec![Scope::default()], globals: BTreeSet::new(), overrides };
        let mut open: Vec<(usize, Card)> = Vec::new();
        let mut conditions = Vec::new();
        for card in cards {
            if expression::nesting(&card.text) > MAX_NESTING {
                return Err(card
                    .error(format!("brackets are nested more than {MAX_NESTING} deep"))
                    .hint("split the expression with `.param` or `.func`"));
            }
            let scope = open.last().map_or(0, |entry| entry.0);
            match card.keyword().as_str() {
                // Inside a subcircuit a condition depends on the instance: the simulator decides.
                keyword @ (".if" | ".elseif" | ".else" | ".endif") if scope == 0 => {
                    tree.follow_condition(keyword, &card, &mut conditions)?;
                }
                _ if conditions.iter().any(|branch| *branch != Branch::Reading) => {}
                ".subckt" | ".macro" if open.len() >= MAX_SUBCKT_NESTING => {
                    return Err(card
                        .error(format!("subcircuits are defined more than {MAX_SUBCKT_NESTING} deep"))
                        .hint("look for missing `.ends` cards"));
                }
                ".subckt" | ".macro" => open.push((tree.open_subckt(scope, &card)?, card)),
                // A stray `.ends` closes nothing and harms nothing.
                ".ends" | ".eom" => drop(open.pop()),
                keyword => tree.add_card(scope, keyword, card)?,
            }
        }
        match open.pop() {
            Some((scope, card)) => Err(card
                .error(format!("subcircuit `{}` is never closed", tree.scopes[scope].name))
                .hint("end it with `.ends`; the file may have been cut short")),
            None => Ok(tree),
        }
    }

    fn follow_condition(&self, keyword: &str, card: &Card, open: &mut Vec<Branch>) -> Result<()> {
        if keyword == ".if" {
            let reading = open.iter().all(|branch| *branch == Branch::Reading);
            open.push(if reading { Branch::Seeking } else { Branch::Done });
        }
        let Some(branch) = open.pop() else {
            return Err(card.error(format!("`{keyword}` has no `.if`")).hint("remove it, or add the `.if`"));
        };
        let holds = || match self.evaluate(card.text.get(keyword.len()..).unwrap_or_default()) {
            Ok(value) => Ok(value != 0.0),
            Err(fault) => Err(card
                .error(format!("this condition has no value: {fault}"))
                .hint("define its parameters before it, or set them with --param NAME=VALUE")),
        };
        match (keyword, branch) {
            (".endif", _) => {}
            (_, Branch::Reading | Branch::Done) => open.push(Branch::Done),
            _ if keyword == ".else" || holds()? => open.push(Branch::Reading),
            _ => open.push(Branch::Seeking),
        }
        Ok(())
    }

    fn open_subckt(&mut self, parent: usize, card: &Card) -> Result<usize> {
        let words = fields(&card.tokens());
        let Some(name) = words.get(1) else {
            return Err(card.error("this subcircuit has no name").hint("write `.subckt NAME PIN...`"));
        };
        let index = self.scopes.len();
        self.scopes.push(Scope {
            parent: Some(parent),
            name: name.text.to_owned(),
            pins: words[2..].iter().map(|pin| pin.text.to_owned()).collect(),
            ..Scope::default()
        });
        self.define(parent, Namespace::Subckt, name.lower(), card, Kind::Subckt(index));
        Ok(index)
    }

    fn add_card(&mut self, scope: usize, keyword: &str, card: Card) -> Result<()> {
        let kind = match keyword {
            ".model" => return self.add_model(scope, &card),
            ".param" | ".params" | ".parameter" | ".parameters" | ".global_param" | ".func" => {
                return self.add_parameters(scope, &card);
            }
            ".global" => {
                let tokens = card.tokens();
                self.globals.extend(tokens[1..].iter().filter(|node| !node.is("+")).map(|node| node.lower()));
                return Ok(());
            }
            _ if include::target(&card).is_some() => Kind::Missing,
            _ if keyword.starts_with(".opt") || keyword.starts_with(".temp") => Kind::Setting,
            _ if ANALYSES.iter().any(|word| keyword.starts_with(word)) => Kind::Analysis,
            _ if NOT_CIRCUIT.iter().any(|word| keyword.starts_with(word)) => return Ok(()),
            _ => Kind::Element,
        };
        self.scopes[scope].items.push(Item { card, kind });
        Ok(())
    }

    fn add_model(&mut self, scope: usize, card: &Card) -> Result<()> {
        let tokens = card.tokens();
        let [_, name, _, ..] = tokens[..] else {
            return Err(card
                .error("this model has no name or no type")
                .hint("write `.model NAME TYPE (...)`"));
        };
        let name = name.lower();
        match name.rsplit_once('.').filter(|(_, bin)| bin.parse::<u32>().is_ok()) {
            Some((family, _)) => {
                let Scope { items, names, .. } = &mut self.scopes[scope];
                names.entry((Namespace::Model, family.to_owned())).or_default().push(items.len());
                self.define(scope, Namespace::Model, name.clone(), card, Kind::Model);
            }
            None => self.define(scope, Namespace::Model, name, card, Kind::Model),
        }
        Ok(())
    }

    fn add_parameters(&mut self, scope: usize, card: &Card) -> Result<()> {
        // `.func f(x) {body}` and LTspice's `.param a 1` leave the equals sign out.
        let tokens = card.tokens();
        let head_end = match tokens.get(1) {
            Some(_) if card.keyword() == ".func" => card.text.find(')').map(|at| at + 1),
            name => name.map(|name| name.span().end).filter(|_| !tokens.iter().any(|token| token.is("="))),
        };
        let text = match head_end.map(|at| card.text.split_at(at)) {
            Some((head, body)) if !body.trim_start().starts_with('=') => format!("{head}={body}"),
            _ => card.text.clone(),
        };
        for found in assignments(&text) {
            if found.value.is_empty() {
                return Err(card
                    .error(format!("parameter `{}` has no value", found.name))
                    .hint("write `NAME=VALUE`"));
            }
            let parameter = Parameter {
                name: found.name.to_lowercase(),
                arguments: found.arguments.iter().map(|name| name.to_lowercase()).collect(),
                value: super::element::plain_number(found.value).unwrap_or_else(|| found.value.to_owned()),
            };
            self.define(
                scope,
                Namespace::Parameter,
                parameter.name.clone(),
                card,
                Kind::Parameter(parameter),
            );
        }
        Ok(())
    }

    /// As in ngspice, the first model or subcircuit of a name counts, and the last parameter.
    fn define(&mut self, scope: usize, space: Namespace, name: String, card: &Card, kind: Kind) {
        let Scope { items, names, .. } = &mut self.scopes[scope];
        let entry = names.entry((space, name)).or_default();
        if space == Namespace::Parameter {
            entry.clear();
        }
        if entry.is_empty() {
            entry.push(items.len());
        }
        items.push(Item { card: card.clone(), kind });
    }

    pub fn item(&self, address: Address) -> &Item {
        &self.scopes[address.0].items[address.1]
    }

    /// The definitions of a lower-case name that are in sight from `scope`.
    pub fn resolve(&self, scope: usize, space: Namespace, name: &str) -> Vec<Address> {
        let key = (space, name.to_owned());
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
            .find_map(|scope| {
                Some(self.scopes[scope].names.get(&key)?.iter().map(|&at| (scope, at)).collect())
            })
            .unwrap_or_default()
    }

    /// The value of an expression over the deck's own parameters.
    pub fn evaluate(&self, text: &str) -> std::result::Result<f64, Fault> {
        let lookup = |name: &str| {
            if let Some(value) = self.overrides.get(name) {
                return Some((&[][..], value.as_str()));
            }
            match &self.item(*self.resolve(0, Namespace::Parameter, name).first()?).kind {
                Kind::Parameter(found) => Some((found.arguments.as_slice(), unquote(&found.value))),
                _ => None,
            }
        };
        expression::evaluate(unquote(text), &lookup)
    }
}
