//! The DC voltages and currents that a deck's own sources put on its nodes.

use std::collections::HashMap;

use super::tree::{Kind, Tree};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bias {
    Volts(f64),
    /// Into the node.
    Amperes(f64),
}

/// By lower-case node. Only sources with nothing but a DC value count: the rest are stimuli.
pub fn of_nodes(tree: &Tree) -> HashMap<String, Bias> {
    let mut voltage_sources = Vec::new();
    let mut currents: HashMap<String, f64> = HashMap::new();
    for item in tree.scopes[0].items.iter().filter(|item| matches!(item.kind, Kind::Element)) {
        let mut words = item.card.tokens();
        words.retain(|word| !word.is("dc") && !word.is("="));
        let [_, plus, minus, value] = words[..] else { continue };
        match (item.card.letter(), tree.evaluate(value.text)) {
            ('v', Ok(volts)) => voltage_sources.push((plus.lower(), minus.lower(), volts)),
            ('i', Ok(amperes)) => {
                *currents.entry(plus.lower()).or_default() -= amperes;
                *currents.entry(minus.lower()).or_default() += amperes;
            }
            _ => {}
        }
    }
    let mut known: HashMap<String, f64> = super::GROUNDS.iter().map(|&node| (node.to_owned(), 0.0)).collect();
    // Sources may be stacked: each pass reaches one source further from ground.
    loop {
        let before = known.len();
        for (plus, minus, volts) in &voltage_sources {
            match (known.get(plus).copied(), known.get(minus).copied()) {
                (None, Some(low)) => known.insert(plus.clone(), low + volts),
                (Some(high), None) => known.insert(minus.clone(), high - volts),
                _ => None,
            };
        }
        if known.len() == before {
            break;
        }
    }
    let currents = currents.into_iter().map(|(node, amperes)| (node, Bias::Amperes(amperes)));
    currents.chain(known.into_iter().map(|(node, volts)| (node, Bias::Volts(volts)))).collect()
}
