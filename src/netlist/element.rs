//! What an element card connects to and refers to, and how ngspice spells it.

use super::card::Card;
use super::token::{Token, fields};
use super::tree::{Address, Namespace, Tree};

/// A model or subcircuit that a card cannot do without.
pub struct Reference<'a> {
    pub space: Namespace,
    pub name: Token<'a>,
    /// Empty where it is not defined.
    pub definitions: Vec<Address>,
}

/// The nodes and the subcircuit's name on an `X` card. CDL puts a slash between them.
pub fn instance(card: &Card) -> Option<(Vec<Token<'_>>, Token<'_>)> {
    if card.letter() != 'x' {
        return None;
    }
    let mut words = fields(&card.tokens());
    words.retain(|word| !word.is("/"));
    let mut name = words.pop().filter(|_| !words.is_empty())?;
    if let Some(bare) = name.text.strip_prefix('/') {
        (name.text, name.start) = (bare, name.start + 1);
    }
    Some((words.split_off(1), name))
}

pub fn reference<'a>(tree: &Tree, scope: usize, card: &'a Card) -> Option<Reference<'a>> {
    let find = |space, name: Token<'a>| Reference {
        space,
        name,
        definitions: tree.resolve(scope, space, &name.lower()),
    };
    if let Some((_, name)) = instance(card) {
        return Some(find(Namespace::Subckt, name));
    }
    let mut words = fields(&card.tokens());
    let cdl_model = words.iter_mut().find_map(|word| {
        (word.text, word.start) = (word.text.strip_prefix("$[")?.strip_suffix(']')?, word.start + 2);
        Some(*word)
    });
    if let Some(name) = cdl_model {
        return Some(find(Namespace::Model, name));
    }
    let least_nodes = match card.letter() {
        'd' => 2,
        'q' | 'j' | 'z' | 'm' | 'w' => 3,
        's' | 'o' => 4,
        _ => return None,
    };
    // Optional nodes come before the model; areas and flags come after it.
    let is_name = |word: &&Token| {
        crate::units::parse_quantity(word.text).is_none()
            && !word.text.starts_with(['{', '\''])
            && !["off", "on", "thermal"].iter().any(|flag| word.is(flag))
    };
    let candidates = words.get(1 + least_nodes..)?;
    let defined = candidates
        .iter()
        .map(|&word| find(Namespace::Model, word))
        .rfind(|found| !found.definitions.is_empty());
    defined.or_else(|| {
        candidates.iter().rfind(is_name).or(candidates.last()).map(|&word| find(Namespace::Model, word))
    })
}

/// The card as ngspice reads it: CDL's marks removed, and micro as `u`.
pub fn spelling(card: &Card) -> String {
    let mut text = card.text.clone();
    for token in card.tokens().iter().rev() {
        let lower = token.lower();
        let replacement = match token.text.strip_prefix("$[").and_then(|name| name.strip_suffix(']')) {
            Some(model) => model,
            None if lower == "$w" || lower == "$l" => &token.text[1..],
            None if lower == "$sub" || lower == "$ea" => {
                // Layout facts with no electrical meaning: drop the name and its value.
                let after =
                    text[token.start..].find(char::is_whitespace).map_or(text.len(), |at| token.start + at);
                text.replace_range(token.start..after, "");
                continue;
            }
            None if card.letter() == 'x' && token.is("/") => "",
            None => continue,
        };
        text.replace_range(token.span(), replacement);
    }
    if let Some((_, name)) = instance(card).filter(|(_, name)| card.text[..name.start].ends_with('/')) {
        text = text.replacen(&format!("/{}", name.text), name.text, 1);
    }
    text.replace(['µ', 'μ'], "u")
}
