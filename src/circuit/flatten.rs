//! Expands a deck's or a subcircuit's instances down to their devices.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use super::demands::Demands;
use super::element::{Element, formulas};
use super::models::Models;
use super::multiplier::multiplied;
use super::needs::Needs;
use super::rules::Rules;
use super::signals::{mentions, spliced};
use super::value::{Evaluator, Frame, Value, number};
use super::write::number_text;
use super::{Device, Flat, Instance, Net, Opaque, Part, Settings, Source};
use crate::common::error::Result;
use crate::netlist::Netlist;
use crate::netlist::element::defaults;
use crate::netlist::token::tokenize;
use crate::netlist::tree::{Address, Item, Kind, Namespace, Tree};

/// An instance that is nested deeper than this is not expanded.
const DEEPEST: usize = 300;
/// The cards of a subcircuit with at most this many are split once and kept; a larger one is seldom placed twice.
const MOST_KEPT_CARDS: usize = 2000;
const RANDOM_WORDS: [&str; 4] = ["agauss", "gauss", "aunif", "unif"];

/// One instance while it is expanded.
struct Site<'a, 'f> {
    frame: Frame<'a, 'f>,
    instance: Option<u32>,
    /// Its path and a dot; empty at the top level.
    prefix: String,
    pins: HashMap<String, Net>,
    /// What `m` is for its cards, if ngspice gives them one.
    multiplier: Option<f64>,
    /// The plain numbers on its card.
    numbers: Settings,
    depth: usize,
}

impl Site<'_, '_> {
    fn device_name(&self, own: &str) -> String {
        match own.chars().next() {
            Some(letter) if letter != 'x' && !self.prefix.is_empty() => {
                format!("{letter}.{}{own}", self.prefix)
            }
            _ => format!("{}{own}", self.prefix),
        }
    }
}

struct Flattener<'a> {
    tree: &'a Tree,
    rules: &'a Rules,
    demands: &'a Demands,
    evaluator: &'a Evaluator<'a>,
    models: Models<'a>,
    multiplied: HashSet<usize>,
    elements: HashMap<Address, Option<Rc<Element<'a>>>>,
    /// The words of each subcircuit that was not expanded, and of all that it needs.
    words: HashMap<Address, Rc<HashSet<String>>>,
    nets: HashMap<Arc<str>, Net>,
    /// The devices whose currents a formula reads.
    read: HashSet<String>,
    instances: Vec<Instance>,
    flat: Flat,
}

impl Flat {
    /// A whole deck. The parameters of its own file stay live where they can.
    pub fn of_deck(netlist: &Netlist, rules: &Rules, demands: &Demands) -> Result<Self> {
        let own = netlist.tree.scopes[0].items.iter().filter(|item| item.card.source.has_title);
        let live =
            own.filter_map(
                |item| if let Kind::Parameter(own) = &item.kind { Some(own.name.clone()) } else { None },
            );
        Self::expanded(netlist, None, live.collect(), rules, demands)
    }

    /// The insides of one subcircuit, under their own names. The parameters on its card stay live where they can.
    pub fn of_subckt(netlist: &Netlist, name: &str, rules: &Rules) -> Result<Self> {
        let (header, body) = netlist.definition(name)?;
        let live = defaults(&netlist.tree.item(header).card.text)
            .iter()
            .map(|own| own.name.to_lowercase())
            .collect();
        let named = netlist.tree.scopes[body]
            .pins
            .iter()
            .map(|pin| pin.to_lowercase())
            .chain(netlist.tree.globals.iter().cloned())
            .collect();
        Self::expanded(netlist, Some((header, body)), live, rules, &Demands { named, ..Demands::default() })
    }

    fn expanded(
        netlist: &Netlist,
        subckt: Option<(Address, usize)>,
        live: HashSet<String>,
        rules: &Rules,
        demands: &Demands,
    ) -> Result<Self> {
        let (tree, top) = (&netlist.tree, subckt.map_or(0, |found| found.1));
        netlist.check_size(top)?;
        let mut rules = rules.clone();
        let option = |name: &str| tree.evaluate(tree.option(name)?).ok();
        rules.bins_by_finger = option("wnflag").map(|flag| flag != 0.0).or(rules.bins_by_finger);
        let mut evaluator = Evaluator::new(tree, &rules, &demands.altered);
        evaluator.live = if subckt.is_none() { live.clone() } else { HashSet::new() };
        let deck = evaluator.frame((0, ""), &[], None);
        let frame = match subckt {
            None => deck,
            Some((header, body)) => {
                let frame = evaluator.frame((body, &tree.item(header).card.text), &[], Some(&deck));
                for name in &live {
                    if let Some(Value::Fixed { number, .. }) = evaluator.parameter(
                        &evaluator.frame((body, &tree.item(header).card.text), &[], Some(&deck)),
                        name,
                    ) {
                        frame.set(name, Value::Fixed { number, live: Some(name.as_str().into()) });
                    }
                }
                frame
            }
        };
        evaluator.live = live;
        let mut flattener = Flattener {
            tree,
            rules: &rules,
            demands,
            evaluator: &evaluator,
            models: Models::new(tree, &rules),
            multiplied: multiplied(tree, top, &evaluator),
            elements: HashMap::new(),
            words: HashMap::new(),
            nets: HashMap::new(),
            read: HashSet::new(),
            instances: Vec::new(),
            flat: Self {
                scale: option("scale").or(rules.scale).unwrap_or(1.0),
                scales_diodes: rules.version < 44,
                ..Self::default()
            },
        };
        flattener.net_called("0");
        let site = Site {
            frame,
            instance: None,
            prefix: String::new(),
            pins: HashMap::new(),
            multiplier: None,
            numbers: Settings::default(),
            depth: 0,
        };
        for condition in tree.conditions.iter().filter(|_| top == 0) {
            if evaluator.freeze(&evaluator.value(&site.frame, condition)).is_none() {
                return Err(crate::common::error::Error::new(format!(
                    "the deck's `.if {condition}` depends on a parameter that it sweeps or draws"
                ))
                .hint("give each branch a deck of its own"));
            }
        }
        if let Err(card) = flattener.scope(&site) {
            return Err(tree
                .item(card)
                .card
                .error("this card cannot be written without the netlist that it is in")
                .hint(
                    "its values must be fixed, and it must be an element that ngspice's manual describes",
                ));
        }
        Ok(flattener.finish(&site.frame))
    }
}

impl<'a> Flattener<'a> {
    fn finish(mut self, top: &Frame) -> Flat {
        let (flat, live, frozen) = (&mut self.flat, &self.evaluator.live, self.evaluator.frozen.borrow());
        flat.frozen = top.known();
        flat.frozen.retain(|name, _| frozen.contains(name) || !live.contains(name) && top.scope == 0);
        flat.named =
            self.nets.iter().filter(|entry| self.demands.names(entry.0)).map(|entry| *entry.1).collect();
        for device in &mut flat.devices {
            device.is_named |= self.demands.names(&device.name) || self.read.contains(&*device.name);
        }
        let cards = self
            .tree
            .scopes
            .iter()
            .flat_map(|scope| &scope.items)
            .filter(|item| matches!(item.kind, Kind::Model));
        let model_bytes = self.models.copied_bytes + cards.map(|item| item.card.text.len()).sum::<usize>();
        Flat { models: self.models.all, instances: Arc::new(self.instances), model_bytes, ..self.flat }
    }

    fn net_called(&mut self, name: &str) -> Net {
        if let Some(&net) = self.nets.get(name) {
            return net;
        }
        let net = self.flat.add_net(name.to_owned());
        self.nets.insert(self.flat.nets[net.index()].clone(), net);
        net
    }

    fn net(&mut self, site: &Site, written: &str) -> Net {
        let name = written.to_lowercase();
        match site.pins.get(&name) {
            _ if name == "0" || name == "gnd" && !self.rules.gnd_is_a_node => Net::GROUND,
            _ if self.tree.globals.contains(&name) => self.net_called(&name),
            Some(&net) => net,
            None => self.net_called(&format!("{}{name}", site.prefix)),
        }
    }

    /// `text` with the nodes and elements of its `v()` and `i()` under their whole names. The nets join `nets`.
    fn with_whole_names(&mut self, site: &Site, text: &str, nets: &mut Vec<Net>) -> String {
        let (lower, mut edits) = (text.to_ascii_lowercase(), Vec::new());
        for mention in mentions(&lower) {
            for (name, span) in mention.names {
                let whole = if mention.is_voltage {
                    nets.push(self.net(site, name));
                    self.flat.name(nets[nets.len() - 1]).to_owned()
                } else {
                    self.read.insert(site.device_name(name));
                    site.device_name(name)
                };
                edits.push((span, whole));
            }
        }
        spliced(text, edits)
    }

    /// Expands each card of a scope, or gives the first that cannot be.
    fn scope(&mut self, site: &Site<'a, '_>) -> std::result::Result<(), Address> {
        // For each open `.if`: whether its cards count, and whether a branch of it has.
        let (scope, mut branches) = (site.frame.scope, Vec::<(bool, bool)>::new());
        for (at, item) in self.tree.scopes[scope].items.iter().enumerate() {
            let (address, card) = ((scope, at), &item.card);
            let keyword = if card.letter() == '.' { card.keyword() } else { String::new() };
            let done = match (&item.kind, keyword.as_str()) {
                (Kind::Element, ".if" | ".elseif" | ".else" | ".endif") => {
                    let is_done = keyword != ".if" && branches.pop().ok_or(address)?.1;
                    let is_open = !is_done && branches.iter().all(|branch| branch.0);
                    let holds = || {
                        self.evaluator
                            .freeze(&self.evaluator.value(&site.frame, card.text[keyword.len()..].trim()))
                    };
                    if keyword != ".endif" {
                        let counts = is_open && (keyword == ".else" || holds().ok_or(address)? != 0.0);
                        branches.push((counts, counts || is_done));
                    }
                    Some(())
                }
                (Kind::Model, _) => branches.is_empty().then_some(()),
                _ if !branches.iter().all(|branch| branch.0) => Some(()),
                (Kind::Element | Kind::Analysis, ".ic" | ".nodeset" | ".save") if scope != 0 => {
                    self.directive(site, &card.text)
                }
                (Kind::Element, _) => self.element(site, address),
                (Kind::Flaw(_) | Kind::Missing, _) => None,
                _ => Some(()),
            };
            match done {
                None if scope == 0 => self.as_written(site, address),
                other => other.ok_or(address)?,
            }
        }
        Ok(())
    }

    fn directive(&mut self, site: &Site<'a, '_>, text: &'a str) -> Option<()> {
        let spans = formulas(text, &site.frame, self.evaluator, self.rules).into_iter();
        let edits =
            spans.map(|span| Some((span.clone(), self.evaluator.value(&site.frame, &text[span]).word()?)));
        let (text, mut nets) = (spliced(text, edits.collect::<Option<Vec<_>>>()?), Vec::new());
        let text = self.with_whole_names(site, &text, &mut nets);
        let (keyword, rest) = text.split_once(char::is_whitespace).filter(|parts| !parts.1.contains('@'))?;
        self.flat.devices.push(Device {
            instance: site.instance,
            ..Device::opaque(keyword.to_lowercase(), nets, rest.to_owned())
        });
        Some(())
    }

    /// Notes what a card that is not expanded may touch, and whether it draws at random.
    fn note_words(&mut self, words: &HashSet<String>, nets: &mut Vec<Net>) {
        self.flat.is_random |= RANDOM_WORDS.iter().any(|word| words.contains(*word));
        for global in &self.tree.globals {
            nets.push(self.net_called(global));
        }
    }

    fn note_draws(&mut self, text: &str) {
        let mut needs = Needs::new(self.tree);
        needs.add_text(text);
        self.flat.is_random |= RANDOM_WORDS.iter().any(|word| needs.words.contains(*word));
    }

    /// A top-level card, of which any word may be a net.
    fn as_written(&mut self, site: &Site, address: Address) {
        let (card, mut nets) = (&self.tree.item(address).card, Vec::new());
        let element = self.split(address);
        let words = element.as_ref().map_or_else(
            || tokenize(&card.text).into_iter().skip(1).collect(),
            |found| found.terminals.nodes.clone(),
        );
        nets.extend(words.iter().map(|word| self.net(site, word.text)));
        self.with_whole_names(site, &card.text, &mut nets);
        self.read.extend(element.iter().flat_map(|found| &found.terminals.controls).map(|word| word.lower()));
        let definition = element.and_then(|found| self.definition(0, &found));
        if let Some((header, _)) = definition {
            let words = self.words_of(header);
            self.note_words(&words, &mut nets);
        }
        self.note_draws(
            definition.map_or(&card.text, |_| card.text.split_once('=').map_or("", |parts| parts.1)),
        );
        let opaque = Opaque { definition: definition.map(|found| found.0), ..Opaque::default() };
        let device = Device::new(card.keyword(), nets, Part::Opaque(Box::new(opaque)));
        self.flat.devices.push(Device { written: Some(address.1 as u32), ..device });
    }

    fn split(&mut self, address: Address) -> Option<Rc<Element<'a>>> {
        let tree = self.tree;
        let is_model = |name: &str| !tree.resolve(address.0, Namespace::Model, name).is_empty();
        let split = || Element::of(&tree.item(address).card.text, is_model).map(Rc::new);
        match tree.scopes[address.0].items.len() <= MOST_KEPT_CARDS {
            true => self.elements.entry(address).or_insert_with(split).clone(),
            false => split(),
        }
    }

    fn definition(&self, scope: usize, element: &Element) -> Option<(Address, usize)> {
        let name = element.terminals.model.filter(|_| element.letter == 'x')?.lower();
        let header = *self.tree.resolve(scope, Namespace::Subckt, &name).first()?;
        if let Kind::Subckt(body) = self.tree.item(header).kind { Some((header, body)) } else { None }
    }

    fn words_of(&mut self, definition: Address) -> Rc<HashSet<String>> {
        let find = || {
            let mut needs = Needs::new(self.tree);
            needs.add(vec![definition]);
            Rc::new(needs.words)
        };
        self.words.entry(definition).or_insert_with(find).clone()
    }

    /// The multiplier that counts for a card, given its own.
    fn copies(&self, site: &Site, element: &Element, own: Option<f64>) -> f64 {
        let is_current = element.named.first().is_some_and(|law| law.0 == "i");
        match site.multiplier.filter(|_| self.rules.multiplies(element.letter, is_current)) {
            Some(outer) if self.rules.is_hspice() => outer * own.unwrap_or(1.0),
            outer => outer.or(own).unwrap_or(1.0),
        }
    }

    fn element(&mut self, site: &Site<'a, '_>, address: Address) -> Option<()> {
        let (element, is_top) = (self.split(address)?, address.0 == 0);
        let name = site.device_name(&element.name);
        let mut nets: Vec<_> = element.terminals.nodes.iter().map(|node| self.net(site, node.text)).collect();
        let model = element.terminals.model.map(|word| word.lower());
        // A multiplier would be folded into a plain part's value, which a command then replaces.
        let is_multiplied = site.multiplier.is_some() || element.named.iter().any(|found| found.0 == "m");
        let is_altered = element.letter != 'x'
            && (model.is_some() || is_multiplied && element.is_typed())
            && [&name].into_iter().chain(&model).any(|word| self.demands.altered.contains(word));
        if is_altered || is_top && self.demands.keeps_top_level && !"vi".contains(element.letter) {
            return None;
        } else if element.letter == 'x' {
            return self.instance(site, &element, name, nets);
        }
        let (frame, evaluator) = (&site.frame, self.evaluator);
        let values = element.is_typed().then(|| element.values(frame, evaluator));
        let mut part = values
            .and_then(|values| values.part(&element, evaluator, |own| self.copies(site, &element, own)));
        let mut model_of = |settings: &Settings| {
            let Some(model) = &model else { return Some(None) };
            let card = self.models.choose((frame.scope, model), settings, &site.numbers, self.flat.scale)?;
            self.models.evaluated(card, frame, evaluator).map(Some)
        };
        match &mut part {
            Some(Part::Modelled(modelled)) => modelled.model = model_of(&modelled.settings)?,
            Some(Part::Formula(formula)) => {
                formula.ohms = self.with_whole_names(site, &formula.ohms, &mut nets)
            }
            Some(_) => {}
            None if is_top && "vi".contains(element.letter) => {
                let text = &element.text[element.terminals.values..];
                // Its card stays as it is, so no parameter is frozen by this.
                let value = |word: &str| number(word, self.rules).or_else(|| self.tree.evaluate(word).ok());
                part = Some(Part::Source(Box::new(Source::new(text, value))));
                self.note_draws(text);
            }
            None if is_top => return None,
            None => {
                let model = model_of(&Settings::default())?;
                part = Some(self.untyped(site, &element, model, &mut nets)?);
            }
        }
        let part = part?;
        let written = (is_top && !matches!(part, Part::Modelled(_))).then_some(address.1 as u32);
        self.flat.devices.push(Device { instance: site.instance, written, ..Device::new(name, nets, part) });
        Some(())
    }

    /// A card that keeps its form, with whole names and evaluated formulas.
    fn untyped(
        &mut self,
        site: &Site<'a, '_>,
        element: &Element<'a>,
        model: Option<super::ModelId>,
        nets: &mut Vec<Net>,
    ) -> Option<Part> {
        let terminals = &element.terminals;
        let nodes = terminals
            .nodes
            .iter()
            .zip(&*nets)
            .map(|(word, &net)| (word.span(), self.flat.name(net).to_owned()));
        let controls: Vec<_> =
            terminals.controls.iter().map(|word| (word.span(), site.device_name(&word.lower()))).collect();
        let model_name = model.map(|id| self.models.all[id.0].name.clone());
        let own_model =
            terminals.model.zip(model_name.clone()).filter(|found| found.0.start < terminals.values);
        let mut edits: Vec<_> =
            nodes.chain(controls).chain(own_model.map(|(word, name)| (word.span(), name))).collect();
        edits.sort_by_key(|edit| edit.0.start);
        let head = spliced(&element.text[..terminals.values], edits);
        let mut rest = element.rest(&site.frame, self.evaluator, self.rules)?;
        if let Some((word, name)) =
            terminals.model.zip(model_name).filter(|found| found.0.start >= terminals.values)
        {
            let span = tokenize(&rest).iter().find(|found| found.text == word.text)?.span();
            rest.replace_range(span, &name);
        }
        let mut rest = self.with_whole_names(site, &rest, nets);
        let own = element
            .named
            .iter()
            .rfind(|found| found.0 == "m")
            .map(|found| self.evaluator.value(&site.frame, found.1));
        if site.multiplier.is_some() {
            let own = own.map_or(Some(None), |value| self.evaluator.freeze(&value).map(Some))?;
            let copies = self.copies(site, element, own);
            rest.extend((copies != own.unwrap_or(1.0)).then(|| format!(" m={}", number_text(copies))));
        }
        let text = format!("{}{rest}", head[element.name.len()..].trim_start());
        Some(match "vi".contains(element.letter) {
            true => Part::Source(Box::new(Source::new(&rest, |word| {
                number(word, self.rules).or_else(|| self.tree.evaluate(word).ok())
            }))),
            false => Part::Opaque(Box::new(Opaque { text, model, definition: None })),
        })
    }

    fn instance(
        &mut self,
        outer: &Site<'a, '_>,
        element: &Element<'a>,
        path: String,
        nets: Vec<Net>,
    ) -> Option<()> {
        let (header, body) = self.definition(outer.frame.scope, element)?;
        let (scope, Item { card, .. }) = (&self.tree.scopes[body], self.tree.item(header));
        (scope.pins.len() == nets.len()).then_some(())?;
        let frame = self.evaluator.frame((body, &card.text), &element.named, Some(&outer.frame));
        let own = element
            .named
            .iter()
            .rfind(|found| found.0 == "m")
            .map(|found| self.evaluator.freeze(&self.evaluator.value(&outer.frame, found.1)));
        let is_given = own.is_some() || outer.multiplier.is_some();
        let copies = self.copies(outer, element, own.map_or(Some(None), |own| own.map(Some))?);
        let multiplier = self.multiplied.contains(&body).then_some(copies);
        if multiplier.is_some() || is_given && outer.multiplier.is_some() && frame.has("m") {
            frame.set("m", Value::of(copies));
        }
        let (before, index) = (self.flat.devices.len(), self.instances.len());
        self.instances.push(Instance {
            path: path.as_str().into(),
            parent: outer.instance,
            body,
            pins: nets.clone(),
            copies,
        });
        let numbers = element
            .named
            .iter()
            .filter_map(|(name, text)| Some((name.as_str().into(), number(text, self.rules)?)));
        let site = Site {
            frame,
            instance: Some(index as u32),
            prefix: format!("{path}."),
            pins: scope.pins.iter().map(|pin| pin.to_lowercase()).zip(nets.iter().copied()).collect(),
            multiplier,
            numbers: Settings(numbers.collect()),
            depth: outer.depth + 1,
        };
        let is_kept = [&path, &element.name, &scope.name.to_lowercase()]
            .iter()
            .any(|name| self.demands.kept.contains(*name))
            || site.depth > DEEPEST;
        if !is_kept && self.scope(&site).is_ok() {
            return Some(());
        }
        self.flat.devices.truncate(before);
        self.instances.truncate(index + 1);
        let device = self
            .unexpanded(outer, &site, element, header, nets)
            .filter(|_| outer.frame.scope != 0 && !self.is_alone(outer))?;
        self.flat.devices.push(Device { instance: site.instance, ..Device { name: path.into(), ..device } });
        Some(())
    }

    /// Whether the site is within a subcircuit that is expanded for itself, and so must need no other.
    fn is_alone(&self, site: &Site) -> bool {
        site.frame.callers().count() > site.depth + 1
    }

    /// An instance as one card of the top level, if it needs nothing from the instances around it.
    fn unexpanded(
        &mut self,
        outer: &Site<'a, '_>,
        site: &Site<'a, '_>,
        element: &Element,
        header: Address,
        mut nets: Vec<Net>,
    ) -> Option<Device> {
        let words = self.words_of(header);
        let is_inherited = |word: &String| {
            !site.frame.has(word) && outer.frame.callers().any(|frame| frame.scope != 0 && frame.has(word))
        };
        if header.0 != 0 || words.iter().any(is_inherited) {
            return None;
        }
        let mut text: String = nets.iter().map(|&net| format!("{} ", self.flat.name(net))).collect();
        text += &self.tree.scopes[site.frame.scope].name;
        let mut given: Vec<_> = element
            .named
            .iter()
            .map(|found| found.0.as_str())
            .chain(site.multiplier.map(|_| "m"))
            .filter(|name| site.frame.has(name))
            .collect();
        given.dedup();
        for name in given {
            text += &format!(" {name}={}", self.evaluator.parameter(&site.frame, name)?.word()?);
        }
        self.note_words(&words, &mut nets);
        Some(Device::new(
            String::new(),
            nets,
            Part::Opaque(Box::new(Opaque { text, model: None, definition: Some(header) })),
        ))
    }
}
