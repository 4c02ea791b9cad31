//! The places at which a network may drift, and the signals that make it do so.

use std::collections::HashSet;

use crate::solve::frame::Frame;
use crate::solve::table::Table;
use crate::solve::{Mix, Network, Node, ONE, Part, mix};

/// What is scaled or shifted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    /// A map's argument, or its value.
    Argument,
    Value,
    /// A state's rate, or the current of an output's branch.
    Sum,
    /// The terms of such a sum, or of any other, that read an output: a conductance.
    Conductance,
}

#[derive(Debug, Clone)]
pub struct Site {
    place: Place,
    /// One for each half of a symmetrical block.
    names: Vec<String>,
    pub is_scaled: bool,
    /// Nothing is added where a block with no supply would then give current.
    pub is_shifted: bool,
}

/// The signals that are an output's voltage.
fn outputs(network: &Network, frame: &Frame) -> Vec<String> {
    let is_output = |node: &Node| matches!(node, Node::Sense(sense) if sense.pins.iter().any(|pin| frame.outputs.contains(&pin.0)));
    network.signals.iter().filter(|signal| is_output(&signal.1)).map(|signal| signal.0.clone()).collect()
}

/// The signals that move with more than the supply.
fn moving<'a>(network: &'a Network, frame: &Frame) -> HashSet<&'a str> {
    let mut found = HashSet::new();
    found.extend(
        network
            .signals
            .iter()
            .filter(|signal| matches!(signal.1, Node::State { .. }))
            .map(|signal| signal.0.as_str()),
    );
    for (own, node) in &network.signals {
        let moves = match node {
            Node::Sense(sense) => sense.pins.iter().any(|pin| !frame.rails.contains(&Some(pin.0))),
            _ => node.sources().iter().any(|source| found.contains(source)),
        };
        found.extend(moves.then_some(own.as_str()));
    }
    found
}

/// `is_used` tells the signals that reach an output.
pub fn sites(network: &Network, frame: &Frame, is_used: impl Fn(&str) -> bool) -> Vec<Site> {
    let (moving, outputs, mut all) = (moving(network, frame), outputs(network, frame), Vec::new());
    let mut add = |place, own: &str, is_scaled, is_shifted| {
        let names = network.twins(own);
        all.extend((!names.is_empty()).then_some(Site { place, names, is_scaled, is_shifted }));
    };
    let conducts =
        |terms: &Mix| terms.iter().any(|(source, gain)| outputs.contains(source) && gain.abs() != 1.0);
    let is_junction = |own: &str| network.branches.iter().any(|branch| branch.element.sources() == [own]);
    for (own, node) in
        network.signals.iter().filter(|signal| moving.contains(signal.0.as_str()) && is_used(&signal.0))
    {
        match node {
            Node::Map { table, .. }
                if !is_junction(own) && table.slope(0) * table.slope(table.points().len() - 2) >= 0.0 =>
            {
                add(Place::Argument, own, false, true);
                // A clip passes its argument as it is, which is what keeps an output between its rails.
                if (table.slope(table.segment(0.0)) - 1.0).abs() > 1e-5 || !is_taken_back(network, own) {
                    if !is_share(network, own, table) {
                        add(Place::Value, own, true, true);
                    }
                    if table.points().len() > 2 {
                        add(Place::Argument, own, true, true);
                    }
                }
            }
            Node::State { .. } => {
                add(Place::Sum, own, false, true);
                add(Place::Sum, own, true, true);
            }
            _ => {}
        }
        if matches!(node, Node::State { rate: terms, .. } | Node::Mix(terms) if conducts(terms)) {
            add(Place::Conductance, own, true, false);
        }
    }
    for branch in network.branches.iter().filter(|branch| branch.part == Some(Part::OutputStage)) {
        add(Place::Sum, &branch.name, true, false);
    }
    all
}

fn is_bounded(table: &Table) -> bool {
    [0, table.points().len() - 2].iter().all(|&end| table.slope(end) == 0.0)
}

/// Whether a map is flat at both ends and multiplies another signal, which must keep its sign.
fn is_share(network: &Network, map: &str, table: &Table) -> bool {
    let is_factor = |node: &Node| matches!(node, Node::Product(..)) && node.sources().contains(&map);
    is_bounded(table) && network.signals.iter().any(|signal| is_factor(&signal.1))
}

/// Whether a sum reads a map less a part of its own argument, or the map is flat at both ends: a clip at a rail, or a gate.
fn is_taken_back(network: &Network, map: &str) -> bool {
    let Some(Node::Map { of, table }) = network.node(map) else { return false };
    let parts = network.node(of).map_or(Vec::new(), Node::sources);
    is_bounded(table)
        || network.signals.iter().any(|(_, node)| {
            matches!(node, Node::Mix(terms) if terms.contains_key(map) && parts.iter().any(|part| *part != ONE && terms.get(*part) == Some(&-1.0)))
        })
}

impl Site {
    /// The names of the sums of bases that scale it and that shift it, where it is the site of this number.
    pub fn knobs(number: usize) -> [String; 2] {
        ["gain", "shift"].map(|knob| format!("drift{number}_{knob}"))
    }

    /// The signal whose size a shift is measured by.
    pub fn signal<'a>(&'a self, network: &'a Network) -> &'a str {
        match (self.place, network.node(&self.names[0])) {
            (Place::Argument, Some(Node::Map { of, .. })) => of,
            _ => &self.names[0],
        }
    }

    /// Make what is there `x + x * gain + shift`.
    pub fn apply(&self, network: &mut Network, frame: &Frame, number: usize, sums: [Mix; 2]) {
        let ([gain, shift], outputs) = (Self::knobs(number), outputs(network, frame));
        let [scales, shifts] = [0, 1].map(|k| !sums[k].is_empty());
        for (own, sum) in [&gain, &shift].into_iter().zip(sums).filter(|knob| !knob.1.is_empty()) {
            network.add_first(own, Node::Mix(sum));
        }
        for (half, own) in self.names.iter().enumerate() {
            let [plain, change, drifted] =
                ["plain", "change", "sum"].map(|part| format!("drift{number}_{part}{half}"));
            let mut added = Vec::new();
            let mut at = network.position(own).unwrap_or(network.signals.len());
            let is_state = matches!(network.node(own), Some(Node::State { .. }));
            let source = match self.place {
                Place::Argument => {
                    let Node::Map { of, .. } = &mut network.signals[at].1 else { continue };
                    std::mem::replace(of, drifted.clone())
                }
                Place::Value => {
                    network.redirect(own, &drifted);
                    at += 1;
                    own.clone()
                }
                Place::Sum | Place::Conductance => {
                    let Some(terms) = network.terms(own) else { continue };
                    let is_taken = |source: &String| self.place == Place::Sum || outputs.contains(source);
                    let (taken, kept): (Mix, Mix) =
                        std::mem::take(terms).into_iter().partition(|term| is_taken(&term.0));
                    // A node near a volt in size, whatever it stands for.
                    let size = taken.values().fold(0.0, |most: f64, gain| most.max(gain.abs()));
                    let size = if is_state && self.place == Place::Sum || size == 0.0 { 1.0 } else { size };
                    *terms = kept;
                    terms.insert(drifted.clone(), size);
                    added.push((
                        plain.clone(),
                        Node::Mix(taken.into_iter().map(|(source, gain)| (source, gain / size)).collect()),
                    ));
                    at = if is_state { network.signals.len() } else { at };
                    plain
                }
            };
            added.extend(scales.then(|| (change.clone(), Node::Product(source.clone(), gain.clone()))));
            let terms = [(source.as_str(), 1.0), (&change, f64::from(scales)), (&shift, f64::from(shifts))];
            added.push((drifted, Node::Mix(mix(terms))));
            network.signals.splice(at..at, added);
        }
    }
}
