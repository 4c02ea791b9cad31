//! What an element card connects to, and how ngspice spells it.

use std::ops::Range;

use nom::Offset;

use super::card::Card;
use super::token::{Assignment, Token, assignments, fields, tokenize};
use crate::common::error::Result;
use crate::common::units::parse_quantity;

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

/// Refuse an instance that has not one node for each of `pins`, of which the last `optional` may be left out.
pub fn check_nodes(card: &Card, pins: &[String], optional: usize) -> Result<()> {
    match instance(card) {
        Some((nodes, name)) if !(pins.len() - optional..=pins.len()).contains(&nodes.len()) => Err(card
            .error(format!(
                "this instance has {} nodes, but `{}` has {} pins",
                nodes.len(),
                name.text,
                pins.len()
            ))
            .hint(format!("its pins are: {}", pins.join(" ")))),
        _ => Ok(()),
    }
}

/// `NAME` of a bin `NAME.1`.
pub fn bin_family(model: &str) -> Option<&str> {
    model.rsplit_once('.').filter(|(_, bin)| bin.parse::<u32>().is_ok()).map(|parts| parts.0)
}

/// The pins after `OPTIONAL:` on a `.subckt` card, each with the node that it otherwise goes to; and its parameters.
pub fn optional_pins_and_defaults(header: &str) -> [Vec<Assignment<'_>>; 2] {
    let lower = header.to_ascii_lowercase();
    let start = lower.find("optional:").unwrap_or(lower.len());
    let pins = start..lower[start..].find("params:").map_or(lower.len(), |at| start + at);
    let (optional, defaults) =
        assignments(header).into_iter().partition(|found| pins.contains(&header.offset(found.name)));
    [optional, defaults]
}

pub fn defaults(header: &str) -> Vec<Assignment<'_>> {
    let [_, defaults] = optional_pins_and_defaults(header);
    defaults
}

/// The values on a card: each token after `=`, and a passive element's own.
fn values<'a>(tokens: &[Token<'a>]) -> impl Iterator<Item = usize> {
    let is_passive = tokens.first().is_some_and(|name| name.text.starts_with(['r', 'c', 'l', 'R', 'C', 'L']));
    (1..tokens.len()).filter(move |&at| is_passive && at == 3 || tokens[at - 1].is("="))
}

/// A value such as `10 fA`, and how it is written without the blank. `is_name` tells a model or a parameter.
pub fn parted_suffix(text: &str, is_name: impl Fn(&str) -> bool) -> Option<(Range<usize>, String)> {
    const UNITS: [&str; 10] = ["", "a", "v", "f", "h", "s", "m", "hz", "ohm", "ohms"];
    let tokens = tokenize(text);
    values(&tokens).find_map(|at| {
        let (number, suffix) = (tokens[at], tokens.get(at + 1)?);
        let joined = format!("{}{}", number.text.parse::<f64>().ok().map(|_| number.text)?, suffix.text);
        let unit = parse_quantity(&joined)?.1;
        let is_suffix = suffix.text.starts_with(char::is_alphabetic)
            && !suffix.text.starts_with(['e', 'E'])
            && unit.len() < suffix.text.len()
            && UNITS.contains(&unit.to_lowercase().as_str())
            && text[number.span().end..suffix.start].trim().is_empty();
        let is_free = !is_name(&suffix.lower()) && !tokens.get(at + 2).is_some_and(|next| next.is("="));
        (is_suffix && is_free).then(|| (number.start..suffix.span().end, joined))
    })
}

/// A word of digits and then a character that is neither a suffix nor a unit, which ngspice would pass over.
pub fn garbled_number(text: &str) -> Option<&str> {
    let is_garbled = |word: &&str| {
        let rest = word.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        let is_odd = |c: char| !c.is_ascii() && !"°º℃".contains(c);
        word[..word.len() - rest.len()].contains(|c: char| c.is_ascii_digit())
            && (rest.starts_with(is_odd) || rest == "?" || rest == "?F")
    };
    text.split([' ', '\t', '=', '(', ')', ',', '{', '}', '*', '/']).skip(1).find(is_garbled)
}

/// LTspice's `4k7` and HSPICE's `2x` (mega), of which ngspice would read only `4k` and `2`.
pub fn plain_number(word: &str) -> Option<String> {
    let word = word.to_lowercase().replace(['µ', 'μ'], "u");
    if let Some(number) = word.strip_suffix('x') {
        return number.parse::<f64>().ok().filter(|value| value.is_finite()).map(|_| format!("{number}meg"));
    }
    let is_digit = |c: char| c.is_ascii_digit();
    let suffix = word.trim_matches(is_digit);
    let (whole, fraction) = word.split_once(suffix)?;
    // Longer runs of digits are part numbers, such as 1n914.
    let is_value = ["p", "n", "u", "m", "r", "k", "meg"].contains(&suffix)
        && (1..=3).contains(&whole.len())
        && (1..=2).contains(&fraction.len());
    is_value.then(|| format!("{whole}.{fraction}{}", suffix.replace('r', "")))
}

/// The card as ngspice reads it: CDL's marks removed, and other dialects' numbers made plain.
pub fn spelling(card: &Card) -> String {
    let mut text = card.text.clone();
    let (tokens, is_passive) = (card.tokens(), "rcl".contains(card.letter()));
    for (at, token) in tokens.iter().enumerate().rev() {
        let lower = token.lower();
        let is_value = is_passive && at == 3 || at > 0 && tokens[at - 1].is("=");
        if let Some(number) = is_value.then(|| plain_number(token.text)).flatten() {
            text.replace_range(token.span(), &number);
            continue;
        }
        // ngspice 46 takes a diode's bare area for its model's name.
        let is_last_field = at == 4 && fields(&tokens).len() == 5;
        if card.letter() == 'd' && is_last_field && token.text.parse::<f64>().is_ok() {
            text.insert_str(token.start, "area=");
            continue;
        }
        // `tc=a,b` gives both temperature coefficients.
        if let [name, equals, first, second, after @ ..] = &tokens[at..]
            && is_passive
            && name.is("tc")
            && equals.is("=")
            && !after.first().is_some_and(|next| next.is("="))
        {
            let pair = format!("tc1={} tc2={}", first.text, second.text);
            if text.get(token.start..second.span().end) == card.text.get(token.start..second.span().end)
                && !card.text[token.start..second.start].contains('(')
            {
                text.replace_range(token.start..second.span().end, &pair);
            }
            continue;
        }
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
    text.replace(['µ', 'μ'], "u").replace(['\u{3a9}', '\u{2126}'], "ohm").replace("°C", "").replace("°c", "")
}
