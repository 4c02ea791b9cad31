//! Each element to its translation; and the sources and couplings that ngspice reads otherwise.

use super::formulas::{conducting, operand};
use super::{InputDialect, Translator};
use crate::common::error::Result;
use crate::common::units::literal;
use crate::netlist::card::Card;
use crate::netlist::reference;
use crate::netlist::token::{edited, fields, setting, tokenize, words};
use crate::netlist::tree::Kind;

/// Settings of LTspice's `B` source that only steer its solver.
const SOLVER_HINTS: [&str; 3] = ["ic", "tripdv", "tripdt"];

/// One `K` card for each pair of the inductors that it couples.
fn in_pairs(name: &str, inductors: &[&str], coupling: &str) -> Vec<String> {
    let pairs = (0..inductors.len())
        .flat_map(|at| inductors[at + 1..].iter().map(move |other| (inductors[at], other)));
    pairs.map(|(one, other)| format!("{name}_{one}_{other} {one} {other} {coupling}")).collect()
}

impl Translator<'_> {
    /// `text` is the card with its numbers and expressions translated.
    pub(super) fn device(&mut self, card: &Card, mut text: String) -> Result<Vec<String>> {
        if let Some(word) =
            tokenize(&text).iter().skip(3).find(|word| word.is("noiseless")).map(|word| word.span())
        {
            text.replace_range(word, "");
            text += if card.letter() == 'r' { " noisy=0" } else { "" };
        }
        let used = reference::of(self.tree, self.scope, card).map(|found| found.definitions);
        let used =
            used.or_else(|| reference::optional_model(self.tree, self.scope, card)).unwrap_or_default();
        let model = match used.first().map(|&address| (address, &self.tree.item(address).kind)) {
            Some((_, &Kind::Subckt(body))) => return Ok(vec![self.instance(text, body)?]),
            Some((address, Kind::Model)) => Some(self.model(address)?),
            _ => None,
        };
        for (theirs, own) in [("t_abs", "temp"), ("t_rel_global", "dtemp")] {
            text.extend(
                model
                    .as_ref()
                    .and_then(|model| model.setting(theirs))
                    .map(|celsius| format!(" {own}={celsius}")),
            );
        }
        let lines =
            match (card.letter(), &words(&text)[..], model.as_deref()) {
                ('s', [_, _, _, _, _, _, ..], Some(model)) | ('w', [_, _, _, _, _, ..], Some(model)) => {
                    self.switch(&text, model)?
                }
                ('d', [_, _, _, _, ..], Some(model)) => self.diode(text, model)?,
                (letter @ ('r' | 'c' | 'l'), _, model) => self.passive(text, letter, model)?,
                ('v', ..) => super::passives::with_parasitics(&self.with_absolute_times(text), 'v'),
                ('i', ..) => vec![self.with_absolute_times(text)],
                ('e' | 'g', ..) => self.controlled_source(text)?,
                ('b', [_, _, _], _) => self.behavioural(&text)?,
                ('k', [name, inductors @ .., coupling], _) if inductors.len() > 2 => {
                    self.check_settings(&text, &[])?;
                    in_pairs(name, inductors, coupling)
                }
                ('m', ..) => {
                    let defaults = self
                        .settings
                        .mosfet_defaults
                        .iter()
                        .filter(|default| setting(&text, &default.0).is_none());
                    vec![defaults.fold(text.clone(), |text, (name, value)| {
                        format!("{text} {name}={}", literal(*value))
                    })]
                }
                // PSpice may put the substrate in square brackets.
                ('q', [_, _, _, _, substrate, _, ..], _) if substrate.starts_with('[') => {
                    vec![text.replacen(substrate, substrate.trim_matches(['[', ']']), 1)]
                }
                ('.', [keyword, one, other], _) if keyword.eq_ignore_ascii_case(".connect") => {
                    vec![format!("Vconnect_{one}_{other} {one} {other} 0")]
                }
                _ => vec![text],
            };
        Ok(lines.into_iter().map(|line| self.multipliable(line)).collect())
    }

    /// A `B` source, which in LTspice may be a resistor, and may have parasitics and a multiplier.
    fn behavioural(&self, text: &str) -> Result<Vec<String>> {
        let text = edited(text, |name, _| SOLVER_HINTS.contains(&name).then(String::new));
        let mut lines = super::passives::with_parasitics(&text, 'b');
        let (own, nodes) = (&lines[0], words(&lines[0]));
        let current = match (setting(own, "r"), setting(own, "i").zip(setting(own, "m"))) {
            (Some(ohms), _) => format!("V({},{})/{}", nodes[1], nodes[2], operand(ohms)),
            (None, Some((current, _))) => operand(current),
            (None, None) => return Ok(lines),
        };
        // A source of current in its place takes the same temperature coefficients, but with the other effect on a resistance.
        let kept: &[&str] = if setting(own, "r").is_some() { &[] } else { &["tc1", "tc2", "temp", "dtemp"] };
        self.check_settings(own, &[&["r", "i", "m"], kept].concat())?;
        let kept: String =
            kept.iter().filter_map(|name| Some(format!(" {name}={}", setting(own, name)?))).collect();
        lines[0] = conducting(own, &current) + &kept;
        Ok(lines)
    }

    /// In LTspice and PSpice, a PWL source's time with a plus sign counts from the time before.
    fn with_absolute_times(&self, text: String) -> String {
        // A plus sign before braces goes inside them, so that each time is one token.
        let text =
            if text.to_lowercase().contains("pwl") { text.replace(" +{", " {+") } else { return text };
        let words = fields(&tokenize(&text));
        let times: Vec<_> =
            words.iter().skip(3).skip_while(|word| !word.is("pwl")).skip(1).step_by(2).collect();
        let as_written = times.iter().map(|time| time.text.parse::<f64>().unwrap_or(f64::NAN));
        let may_be_relative = [InputDialect::Ltspice, InputDialect::Pspice].contains(&self.candidates[0])
            || !as_written.is_sorted_by(|a, b| a < b);
        let (mut absolute, mut done, mut last) = (String::new(), 0, "0".to_owned());
        for time in times.iter().filter(|_| may_be_relative) {
            let Some(step) = Some(time.text).filter(|time| time.trim_start_matches('{').starts_with('+'))
            else {
                last = operand(time.text);
                continue;
            };
            last = operand(&format!("{}+{}", last, operand(step)));
            absolute += &format!("{}{{{last}}}", &text[done..time.start]);
            done = time.span().end;
        }
        absolute + &text[done..]
    }
}
