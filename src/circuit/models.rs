//! Model cards with their values in place, each distinct one once, and the bin that a transistor falls in.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::element::formulas;
use super::rules::Rules;
use super::signals::spliced;
use super::value::{Evaluator, Frame, number};
use super::write::number_text;
use super::{ModelId, Settings};
use crate::netlist::token::{assignments, edited, tokenize};
use crate::netlist::tree::{Address, Kind, Namespace, Tree};

/// ngspice takes a size this near a bin's edge, in metres, to be in the bin.
const EDGE: f64 = 1e-9;

#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    pub name: String,
    /// In lower case, such as `nmos`.
    pub kind: String,
    /// Its card's text after the name.
    pub text: String,
    /// The parameters that are numbers.
    pub numbers: HashMap<String, f64>,
    /// The top-level card that it is, under the same name.
    pub written: Option<Address>,
}

impl Model {
    pub fn new(name: String, text: String, rules: &Rules) -> Self {
        let card = format!(".model m {text}");
        let numbers = assignments(&card)
            .into_iter()
            .filter_map(|found| Some((found.name.to_lowercase(), number(found.value, rules)?)));
        let (numbers, kind) =
            (numbers.collect(), tokenize(&text).first().map(|word| word.lower()).unwrap_or_default());
        Self { name, kind, text, numbers, written: None }
    }

    pub fn get(&self, name: &str) -> Option<f64> {
        self.numbers.get(name).copied()
    }

    /// The same under another name, with other values for some of the parameters that it has.
    pub fn varied(&self, name: String, values: &[(&str, f64)]) -> Self {
        let set = |own: &str, _: &str| {
            values.iter().find(|entry| entry.0 == own).map(|entry| format!("{own}={}", number_text(entry.1)))
        };
        let mut numbers = self.numbers.clone();
        numbers.extend(values.iter().map(|&(name, value)| (name.to_owned(), value)));
        Self { name, kind: self.kind.clone(), text: edited(&self.text, set), numbers, written: None }
    }

    /// Whether ngspice bins this kind of model: BSIM3 and BSIM4, and HiSIM.
    fn is_binnable(level: f64) -> bool {
        [8.0, 49.0, 14.0, 54.0, 68.0, 73.0].contains(&level)
    }
}

/// A `.model` card, and where its formulas are.
struct Template<'a> {
    name: String,
    /// After the name.
    text: &'a str,
    formulas: Vec<Range<usize>>,
}

/// The cards of one name: a model, or the bins of one.
struct Family {
    /// Each bin with its `lmin`, `lmax`, `wmin` and `wmax`.
    cards: Vec<(Address, Option<[f64; 4]>)>,
    bytes: usize,
}

pub struct Models<'a> {
    tree: &'a Tree,
    rules: &'a Rules,
    pub all: Vec<Arc<Model>>,
    /// The bytes of cards that ngspice copies for the instances of subcircuits.
    pub copied_bytes: usize,
    families: HashMap<(usize, String), Rc<Family>>,
    templates: HashMap<Address, Rc<Template<'a>>>,
    shared: HashMap<(Address, Vec<String>), ModelId>,
    by_text: HashMap<String, ModelId>,
    names: HashSet<String>,
}

impl<'a> Models<'a> {
    pub fn new(tree: &'a Tree, rules: &'a Rules) -> Self {
        let (all, copied_bytes, families, templates, shared, by_text) = Default::default();
        let names = tree.scopes[0]
            .names
            .keys()
            .filter(|key| key.0 == Namespace::Model)
            .map(|key| key.1.clone())
            .collect();
        Self { tree, rules, all, copied_bytes, families, templates, shared, by_text, names }
    }

    fn family(&mut self, scope: usize, name: &str) -> Rc<Family> {
        let (tree, rules) = (self.tree, self.rules);
        let make = || {
            let edges = |address: Address| {
                let own = assignments(&tree.item(address).card.text);
                let get = |name: &str| {
                    number(own.iter().rfind(|found| found.name.eq_ignore_ascii_case(name))?.value, rules)
                };
                get("level").filter(|&level| Model::is_binnable(level))?;
                Some([get("lmin")?, get("lmax")?, get("wmin")?, get("wmax")?])
            };
            let mut cards = tree.resolve(scope, Namespace::Model, name);
            // A model of the very name comes before its bins.
            let is_exact = |address: &Address| {
                tree.item(*address).card.tokens().get(1).is_some_and(|word| word.is(name))
            };
            let exact = cards.iter().copied().find(is_exact);
            let bytes =
                cards.iter().filter(|card| card.0 != 0).map(|&card| tree.item(card).card.text.len()).sum();
            cards.retain(|card| exact.is_none_or(|exact| exact == *card));
            Rc::new(Family {
                cards: cards
                    .into_iter()
                    .map(|card| (card, exact.is_none().then(|| edges(card)).flatten()))
                    .collect(),
                bytes,
            })
        };
        self.families.entry((scope, name.to_owned())).or_insert_with(make).clone()
    }

    /// The card that a device takes. `outer` has the plain numbers on the card of the instance that holds it.
    pub fn choose(
        &mut self,
        (scope, name): (usize, &str),
        settings: &Settings,
        outer: &Settings,
        scale: f64,
    ) -> Option<Address> {
        let family = self.family(scope, name);
        if let [(only, None)] = family.cards[..] {
            self.copied_bytes += family.bytes;
            return matches!(self.tree.item(only).kind, Kind::Model).then_some(only);
        }
        let by_finger = self.rules.is_binned_by_finger();
        let fingers = |settings: &Settings| {
            settings
                .get("nf")
                .filter(|_| settings.get("wnflag").map_or(by_finger, |flag| flag != 0.0))
                .unwrap_or(1.0)
        };
        let (length, width) = (settings.get("l")? * scale, settings.get("w")? * scale / fingers(settings));
        // ngspice thins the bins in single precision.
        let thinned =
            outer.get("l").zip(outer.get("w")).filter(|_| self.rules.thins_bins() && family.bytes > 0);
        let thinned =
            thinned.map(|(l, w)| [scale as f32 * l as f32, scale as f32 * w as f32 / fingers(outer) as f32]);
        self.copied_bytes += family.bytes / if thinned.is_some() { family.cards.len() } else { 1 };
        let holds = |edges: &[f64; 4]| {
            let is_within = |size: f64, at: usize| size > edges[at] - EDGE && size < edges[at + 1] + EDGE;
            let is_left = |size: f32, at: usize| (edges[at] as f32..edges[at + 1] as f32).contains(&size);
            is_within(length, 0)
                && is_within(width, 2)
                && thinned.is_none_or(|[l, w]| is_left(l, 0) && is_left(w, 2))
        };
        family.cards.iter().all(|card| card.1.is_some()).then_some(())?;
        let mut holding =
            family.cards.iter().filter(|card| card.1.as_ref().is_some_and(holds)).map(|card| card.0);
        if self.rules.takes_last_bin() { holding.next_back() } else { holding.next() }
    }

    /// The model of a card, as `frame` or the caller that defines it sees it. None if a value is open.
    pub fn evaluated(
        &mut self,
        address: Address,
        frame: &Frame<'a, '_>,
        evaluator: &Evaluator<'a>,
    ) -> Option<ModelId> {
        let (frame, card) =
            (frame.callers().find(|frame| frame.scope == address.0)?, &self.tree.item(address).card);
        let template = self.templates.entry(address).or_insert_with(|| {
            let name = card.tokens()[1];
            let text = card.text[name.span().end..].trim_start();
            Rc::new(Template {
                name: name.lower(),
                text,
                formulas: formulas(text, frame, evaluator, self.rules),
            })
        });
        let template = template.clone();
        let words =
            template.formulas.iter().map(|span| evaluator.value(frame, &template.text[span.clone()]).word());
        let key = (address, words.collect::<Option<Vec<_>>>()?);
        if let Some(&id) = self.shared.get(&key) {
            return Some(id);
        }
        let text = spliced(template.text, template.formulas.iter().cloned().zip(&key.1));
        let is_own = address.0 == 0 && !template.name.contains('.');
        let id = self.by_text.get(&text).copied().filter(|_| !is_own).unwrap_or_else(|| {
            let stem = template.name.replace('.', "_");
            let mut names = (self.all.len() + 1..).map(|count| format!("{stem}_{count}"));
            let name = if is_own {
                stem.clone()
            } else {
                names.find(|name| self.names.insert(name.clone())).expect("names never run out")
            };
            self.all.push(Arc::new(Model {
                written: is_own.then_some(address),
                ..Model::new(name, text.clone(), self.rules)
            }));
            ModelId(self.all.len() - 1)
        });
        self.by_text.extend((!is_own).then_some((text, id)));
        self.shared.insert(key, id);
        Some(id)
    }
}
