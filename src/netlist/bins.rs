//! Follows a subcircuit down to its devices: how many there are, and which bins of a binned
//! model they fall in.
//!
//! A process kit keeps some fifty bins inside each transistor's subcircuit, and ngspice copies
//! and evaluates them all for every instance. That takes far longer than a bench does.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use super::card::Card;
use super::element;
use super::expression::{self, identifiers};
use super::instance::Instance;
use super::reference;
use super::token::{assignments, unquote};
use super::tree::{Address, Kind, Namespace, Tree};
use crate::common::units::literal;

/// Cards and parameters that are looked at before the walk gives up and keeps every bin.
const MOST_WORK: usize = 2_000_000;
const MOST_DEPTH: usize = 500;
const ELEMENTS_A_TRANSISTOR: usize = 8;
/// A size this near a bin's edge, in metres, is in the bin: twice ngspice's own allowance.
const EDGE: f64 = 2e-9;

#[derive(Debug, Default)]
pub struct Census {
    /// With every instance expanded.
    pub transistors: usize,
    pub other_elements: usize,
    /// Bins that no device falls in.
    pub idle_bins: HashSet<Address>,
    /// Whether a device has a bin only by the width of one finger, as HSPICE picks it.
    pub needs_finger_bins: bool,
    /// Whether a device has one bin by its whole width, and another by the width of one finger.
    pub has_two_bins: bool,
    /// Each after the one that holds it. None if there are too many to follow.
    pub instances: Option<Vec<Instance>>,
}

impl Census {
    /// About how many transistors would take as long to simulate.
    pub fn size(&self) -> usize {
        size(self.transistors, self.other_elements)
    }
}

fn size(transistors: usize, other_elements: usize) -> usize {
    transistors + other_elements / ELEMENTS_A_TRANSISTOR
}

/// One instance of a scope, with the parameters that it was given; `None` where one has no value here.
struct Frame<'a> {
    scope: usize,
    given: HashMap<String, Option<f64>>,
    defaults: HashMap<String, &'a str>,
    caller: Option<&'a Frame<'a>>,
}

struct Walk<'a> {
    tree: &'a Tree,
    scale: f64,
    work: Cell<usize>,
    census: Census,
    instances: Vec<Instance>,
    used: HashSet<Address>,
    /// The width and the length that each bin spans, where those are plain numbers.
    spans: HashMap<Address, Option<[f64; 4]>>,
}

/// `header` is the subcircuit's own card, or none for the whole deck; and `scale` is the deck's `.option scale`.
pub fn census(tree: &Tree, header: Option<&Card>, body: usize, scale: f64) -> Census {
    let mut walk = Walk::new(tree, scale);
    walk.visit(&Frame::outermost(tree, header, body), None, 0);
    if walk.work.get() <= MOST_WORK {
        walk.census.instances = Some(walk.instances);
        walk.census.idle_bins = walk.spans.into_keys().filter(|bin| !walk.used.contains(bin)).collect();
    }
    walk.census
}

/// The parameters on a subcircuit's own card that have values.
pub fn parameters(tree: &Tree, header: &Card, body: usize) -> Vec<(String, f64)> {
    let (walk, frame) = (Walk::new(tree, 1.0), Frame::outermost(tree, Some(header), body));
    let names = element::defaults(&header.text).into_iter().map(|found| found.name.to_lowercase());
    names
        .filter_map(|name| {
            walk.parameter(&frame, &name, 0).filter(|value| value.is_finite()).map(|value| (name, value))
        })
        .collect()
}

impl<'a> Frame<'a> {
    fn outermost(tree: &Tree, header: Option<&'a Card>, body: usize) -> Self {
        let given =
            tree.overrides.iter().map(|(name, text)| (name.clone(), tree.evaluate(text).ok())).collect();
        Self { scope: body, given, defaults: header.map(settings).unwrap_or_default(), caller: None }
    }
}

fn settings(card: &Card) -> HashMap<String, &str> {
    assignments(&card.text).into_iter().map(|found| (found.name.to_lowercase(), found.value)).collect()
}

impl<'a> Walk<'a> {
    fn new(tree: &'a Tree, scale: f64) -> Self {
        let (census, instances, used, spans) = Default::default();
        Self { tree, scale, work: Cell::new(0), census, instances, used, spans }
    }

    fn spend(&self, depth: usize) -> Option<()> {
        self.work.set(if depth > MOST_DEPTH { usize::MAX } else { self.work.get().saturating_add(1) });
        (self.work.get() <= MOST_WORK).then_some(())
    }

    /// The text of a parameter that the instance's own subcircuit defines.
    fn own<'f>(&'f self, frame: &'f Frame, name: &str) -> Option<&'f str> {
        let local = self.tree.scopes[frame.scope].names.get(&(Namespace::Parameter, name.to_owned()));
        match local.map(|items| &self.tree.item((frame.scope, items[0])).kind) {
            Some(Kind::Parameter(found)) => Some(&found.value),
            _ => frame.defaults.get(name).copied(),
        }
    }

    /// As in ngspice, a name is looked for in the instance, then in its callers, then in the deck.
    fn parameter(&self, frame: &Frame, name: &str, depth: usize) -> Option<f64> {
        self.spend(depth)?;
        match (frame.given.get(name), self.own(frame, name), frame.caller) {
            (Some(&value), ..) => value,
            (_, Some(text), _) => self.value(frame, text, depth + 1),
            (.., Some(caller)) => self.parameter(caller, name, depth),
            _ => self.tree.evaluate(name).ok(),
        }
    }

    fn value(&self, frame: &Frame, text: &str, depth: usize) -> Option<f64> {
        let known: HashMap<String, String> = identifiers(text)
            .filter_map(|name| self.parameter(frame, &name, depth).map(|value| (name, literal(value))))
            .collect();
        let lookup = |name: &str| known.get(name).map(|value| (&[][..], value.as_str()));
        let plain = element::plain_number(text);
        expression::evaluate(plain.as_deref().unwrap_or(unquote(text)), &lookup).ok()
    }

    fn visit(&mut self, frame: &Frame, parent: Option<usize>, depth: usize) {
        let tree = self.tree;
        let items = tree.scopes[frame.scope].items.iter().enumerate();
        for (at, item) in items.filter(|(_, item)| matches!(item.kind, Kind::Element)) {
            let card = &item.card;
            if self.spend(depth).is_none() {
                return;
            }
            let targets = reference::of(tree, frame.scope, card).map(|found| found.definitions);
            let targets = targets.unwrap_or_default();
            match targets.first().map(|&first| tree.item(first)) {
                Some(super::tree::Item { card: header, kind: Kind::Subckt(body) }) => {
                    let given =
                        settings(card).into_iter().map(|(name, text)| (name, self.value(frame, text, 0)));
                    let (given, defaults): (HashMap<_, _>, _) = (given.collect(), settings(header));
                    let (index, above) = (self.instances.len(), parent.map(|above| &self.instances[above]));
                    self.instances.push(Instance {
                        path: above
                            .map_or(card.keyword(), |above| format!("{}.{}", above.path, card.keyword())),
                        parent,
                        subckt: tree.scopes[*body].name.clone(),
                        parameters: given.clone().into_iter().collect(),
                        size: 0,
                        card: (frame.scope, at),
                        header: targets[0],
                        body: *body,
                    });
                    let before = (self.census.transistors, self.census.other_elements);
                    self.visit(
                        &Frame { scope: *body, given, defaults, caller: Some(frame) },
                        Some(index),
                        depth + 1,
                    );
                    self.instances[index].size =
                        size(self.census.transistors - before.0, self.census.other_elements - before.1);
                }
                _ if "mqjzn".contains(card.letter()) => {
                    self.census.transistors += 1;
                    self.place(frame, card, &targets);
                }
                _ => self.census.other_elements += 1,
            }
        }
    }

    /// Mark the bins that a transistor may fall in, by either rule; all of them if its size is not known.
    fn place(&mut self, frame: &Frame, card: &Card, bins: &[Address]) {
        let tree = self.tree;
        for &bin in bins {
            self.spans.entry(bin).or_insert_with(|| {
                let set = settings(&tree.item(bin).card);
                let edge = |name: &str| expression::evaluate(unquote(set.get(name)?), &|_| None).ok();
                Some([edge("wmin")?, edge("wmax")?, edge("lmin")?, edge("lmax")?])
            });
        }
        let set = settings(card);
        let size = |name: &str| self.value(frame, set.get(name)?, 0);
        let fingers = if set.contains_key("nf") { size("nf") } else { Some(1.0) };
        let holding = |fingers: f64| -> Option<Vec<Address>> {
            let (width, length) = (size("w")? * self.scale / fingers, size("l")? * self.scale);
            let within = |size: f64, low: f64, high: f64| (low - EDGE..=high + EDGE).contains(&size);
            let holds = |[w0, w1, l0, l1]: [f64; 4]| within(width, w0, w1) && within(length, l0, l1);
            Some(bins.iter().copied().filter(|bin| self.spans[bin].is_none_or(holds)).collect())
        };
        match holding(1.0).zip(fingers.and_then(holding)) {
            Some((whole, each)) if !(whole.is_empty() && each.is_empty()) => {
                self.census.needs_finger_bins |= whole.is_empty();
                self.census.has_two_bins |= !whole.is_empty() && each.iter().any(|bin| !whole.contains(bin));
                self.used.extend(whole.into_iter().chain(each));
            }
            _ => self.used.extend(bins),
        }
    }
}
