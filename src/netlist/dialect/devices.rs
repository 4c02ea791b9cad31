//! Elements that ngspice lacks or reads otherwise, built from those that it has.

use super::Translator;
use super::differences::PART_RATINGS;
use super::formulas::operand;
use super::models::Model;
use crate::common::error::Result;
use crate::common::units::parse_quantity;
use crate::netlist::card::Card;
use crate::netlist::reference;
use crate::netlist::token::{Token, assignments, edited, fields, tokenize};
use crate::netlist::tree::Kind;

/// The card's name, nodes and values, up to its first `name=value`.
pub fn words(text: &str) -> Vec<&str> {
    fields(&tokenize(text)).iter().map(|word| word.text).collect()
}

pub fn setting<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    assignments(text).into_iter().find(|found| found.name.eq_ignore_ascii_case(name)).map(|found| found.value)
}

/// A source of `current` in place of the element of `text`.
pub fn conducting(text: &str, current: &str) -> String {
    let (words, copies) =
        (words(text), setting(text, "m").map_or(String::new(), |copies| operand(copies) + "*"));
    format!("B{} {} {} I={copies}({current})", words[0], words[1], words[2])
}

/// LTspice's diode: straight lines for off, on and breakdown, with a parabola at each knee that has a width.
fn ideal_diode(text: &str, model: &Model) -> String {
    let words = words(text);
    let in_series = setting(text, "n").map_or(String::new(), |count| format!("/{}", operand(count)));
    let (volts, off) = (format!("V({},{}){in_series}", words[1], words[2]), model.operand("roff", "1e12"));
    let branch = |beyond: String, ohms: String, width: &str, limit: &str| {
        let ramp = match model.setting(width).map(operand).filter(|width| width != "0") {
            Some(width) => {
                format!("(pow(min(max({beyond},0),{width}),2)/(2*{width})+max({beyond}-{width},0))")
            }
            None => format!("max({beyond},0)"),
        };
        let current = format!("{ramp}*(1/{ohms}-1/{off})");
        model
            .setting(limit)
            .map(operand)
            .map_or(current.clone(), |limit| format!("{limit}*tanh({current}/{limit})"))
    };
    let on = model.operand("ron", "1");
    let forward = branch(format!("{volts}-{}", model.operand("vfwd", "0")), on.clone(), "epsilon", "ilimit");
    let reverse = model.setting("vrev").map(|knee| {
        let ohms = model.setting("rrev").map_or(on, operand);
        format!("-{}", branch(format!("-{volts}-{}", operand(knee)), ohms, "revepsilon", "revilimit"))
    });
    conducting(text, &format!("{volts}/{off}+{forward}{}", reverse.unwrap_or_default()))
}

/// PSpice's switch: the logarithm of its resistance is a cubic of the control, from off to on.
fn smooth_switch(text: &str, model: &Model, [off, on]: [String; 2]) -> String {
    let words = words(text);
    let control = if model.kind == "iswitch" {
        format!("I({})", words[3])
    } else {
        format!("V({},{})", words[3], words[4])
    };
    let share = format!("min(max(({control}-{off})/({on}-{off}),0),1)");
    let (closed, open) =
        (model.operand("ron", "1"), model.operand("roff", if model.kind == "sw" { "1e12" } else { "1e6" }));
    let siemens = format!("exp(ln({open}/{closed})*{share}*{share}*(3-2*{share}))/{open}");
    conducting(text, &format!("V({},{})*{siemens}", words[1], words[2]))
}

/// PSpice's `R1 a b MODEL VALUE`, whose model multiplies the value.
fn with_multiplier(text: &str, model: &Model) -> Option<String> {
    const NAMES: [[&str; 3]; 3] =
        [["res", "r", "resistance"], ["cap", "c", "capacitance"], ["ind", "l", "inductance"]];
    let [_, factor, quantity] = NAMES.iter().find(|entry| entry[0] == model.kind)?;
    let [_, _, _, name, value] = fields(&tokenize(text))[..] else { return None };
    let is_value = |word: &str| word.starts_with(|c: char| c.is_ascii_digit() || "{'.-+".contains(c));
    let product =
        format!("{} {quantity}={{{}*{}}}", name.text, operand(value.text), model.operand(factor, "1"));
    is_value(value.text).then(|| format!("{}{product}{}", &text[..name.start], &text[value.span().end..]))
}

/// HSPICE's `R1 a b 1k TC1 TC2`, of which ngspice would take the last number for the value.
fn with_named_coefficients(mut text: String) -> String {
    let tokens = fields(&tokenize(&text));
    let is_value = |word: &Token| parse_quantity(word.text).is_some() || word.text.starts_with(['{', '\'']);
    let is_plain =
        !text.starts_with(['v', 'V']) && (5..=6).contains(&tokens.len()) && tokens[3..].iter().all(is_value);
    let starts: Vec<_> = tokens.iter().skip(4).filter(|_| is_plain).map(|word| word.start).collect();
    for (order, &start) in starts.iter().enumerate().rev() {
        text.insert_str(start, &format!("tc{}=", order + 1));
    }
    text
}

/// LTspice's `Rser=` and its kin, as elements of their own; ratings are dropped.
fn with_parasitics(text: &str, letter: char) -> Vec<String> {
    const PARASITICS: [(&str, char); 5] =
        [("rser", 'R'), ("lser", 'L'), ("rpar", 'R'), ("cpar", 'C'), ("rlshunt", 'R')];
    let is_dropped = |name: &str| {
        PARASITICS.iter().any(|entry| entry.0 == name)
            || "rcl".contains(letter) && PART_RATINGS.contains(&name)
    };
    let mut own = edited(text, |name, _| is_dropped(name).then(String::new));
    let (tokens, copies) =
        (tokenize(text), setting(text, "m").map_or(String::new(), |copies| format!(" m={copies}")));
    let [name, plus, minus, ..] = fields(&tokens)[..] else { return vec![own] };
    let (mut lines, mut inner, mut coil) = (Vec::new(), minus.text.to_owned(), None);
    for (word, kind) in PARASITICS {
        let Some(value) = setting(text, word).filter(|value| operand(value) != "0") else { continue };
        let label = format!("{}_{word}", name.text);
        let ends = match word {
            "rpar" | "cpar" => format!("{} {}", plus.text, minus.text),
            "rlshunt" => match coil.take() {
                Some(ends) => ends,
                None => continue,
            },
            _ => format!("{label} {}", std::mem::replace(&mut inner, label.clone())),
        };
        lines.push(format!("{kind}{label} {ends} {value}{copies}"));
        coil = if word == "lser" { Some(ends) } else { coil };
    }
    own.replace_range(minus.span(), &inner);
    [own].into_iter().chain(lines).collect()
}

impl Translator<'_> {
    /// `text` is the card with its numbers and expressions translated.
    pub(super) fn device(&mut self, card: &Card, mut text: String) -> Result<Vec<String>> {
        if let Some(word) =
            tokenize(&text).iter().skip(3).find(|word| word.is("noiseless")).map(|word| word.span())
        {
            text.replace_range(word, "");
        }
        let used = reference::of(self.tree, self.scope, card).map(|found| found.definitions);
        let used =
            used.or_else(|| reference::optional_model(self.tree, self.scope, card)).unwrap_or_default();
        let mut lines = Vec::new();
        match used.first().map(|&address| (address, &self.tree.item(address).kind)) {
            Some((_, &Kind::Subckt(body))) => return Ok(vec![self.instance(text, body)]),
            Some((address, Kind::Model)) => {
                let (model, count) = (self.model(address)?, words(&text).len());
                match model.transition() {
                    Some(transition) if count > 4 => {
                        return Ok(vec![self.multipliable(smooth_switch(&text, &model, transition))]);
                    }
                    _ if model.is_ideal_diode() && count > 3 => lines.push(ideal_diode(&text, &model)),
                    _ => text = with_multiplier(&text, &model).unwrap_or(text),
                }
                if !lines.is_empty() && !model.stores_charge() {
                    return Ok(vec![self.multipliable(lines.remove(0))]);
                }
                for (theirs, own) in [("t_abs", "temp"), ("t_rel_global", "dtemp")] {
                    text.extend(model.setting(theirs).map(|celsius| format!(" {own}={celsius}")));
                }
            }
            _ => {}
        }
        match (card.letter(), &words(&text)[..]) {
            (letter @ ('r' | 'c' | 'l' | 'v'), _) => {
                lines.extend(with_parasitics(&with_named_coefficients(text), letter))
            }
            ('e' | 'g', _) => lines.push(self.controlled_source(text)?),
            ('b', [_, plus, minus]) if setting(&text, "r").is_some() => {
                let ohms = setting(&text, "r").map(operand).unwrap_or_default();
                lines.push(conducting(&text, &format!("V({plus},{minus})/{ohms}")));
            }
            ('b', _) if setting(&text, "m").is_some() && setting(&text, "i").is_some() => {
                lines.push(conducting(&text, &setting(&text, "i").map(operand).unwrap_or_default()));
            }
            ('b', _) => lines.extend(with_parasitics(&text, 'b')),
            // PSpice may put the substrate in square brackets.
            ('q', [_, _, _, _, substrate, _, ..]) if substrate.starts_with('[') => {
                lines.push(text.replacen(substrate, substrate.trim_matches(['[', ']']), 1));
            }
            ('.', [keyword, one, other]) if keyword.eq_ignore_ascii_case(".connect") => {
                lines.push(format!("Vconnect_{one}_{other} {one} {other} 0"));
            }
            _ => lines.push(text),
        }
        Ok(lines.into_iter().map(|line| self.multipliable(line)).collect())
    }

    /// With a node for each optional pin that it leaves out.
    fn instance(&mut self, mut text: String, body: usize) -> String {
        let (scope, tokens) = (&self.tree.scopes[body], fields(&tokenize(&text)));
        let [name, ref nodes @ .., called] = tokens[..] else { return text };
        for (pin, node) in scope.pins.iter().zip(nodes) {
            self.check_ground_pin(&scope.name, pin, node.text);
        }
        let absent = scope.optional.len().saturating_sub(scope.pins.len().saturating_sub(nodes.len()));
        let more: String = scope.optional[absent..].iter().map(|node| format!("{node} ")).collect();
        let (at, argument) = (called.start, self.draw_argument(name.text));
        text.insert_str(at, &more);
        text + &argument.unwrap_or_default()
    }
}
