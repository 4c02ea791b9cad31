//! One element's card to a typed part.

use std::ops::Range;

use nom::Offset;

use super::rules::Rules;
use super::signals::{mentions, spliced};
use super::value::{Evaluator, Frame, VARIABLES, Value, number};
use super::{Formula, Modelled, Part, Settings};
use crate::netlist::expression::identifiers;
use crate::netlist::terminals::Terminals;
use crate::netlist::token::{Token, assignments, fields, tokenize};

/// Where a card's values are formulas: in braces or quotes, or with the name of a parameter in them.
pub fn formulas<'a>(
    text: &'a str,
    frame: &Frame<'a, '_>,
    evaluator: &Evaluator<'a>,
    rules: &Rules,
) -> Vec<Range<usize>> {
    let is_parameter = |word: &str| frame.callers().any(|frame| frame.has(word));
    let is_formula = |value: &'a str| {
        let is_marked =
            value.contains(['{', '\'', '(', '*', '/']) || identifiers(value).any(|word| is_parameter(&word));
        number(value, rules).is_none() && is_marked && evaluator.is_expression(value)
    };
    // The first word stands for a card's name.
    let card = format!("_ {text}");
    let named = assignments(&card);
    let span_of = |part: &str| card.offset(part) - 2..card.offset(part) - 2 + part.len();
    let mut spans: Vec<_> = named
        .iter()
        .map(|found| span_of(found.value))
        .filter(|span| is_formula(&text[span.clone()]))
        .collect();
    let tokens = tokenize(text);
    let is_loose = |&(at, word): &(usize, &Token)| {
        let is_name = tokens.get(at + 1).is_some_and(|next| next.is("="));
        let is_value = word.text.starts_with(['{', '\''])
            || !is_name && !text[word.span().end..].starts_with('(') && is_parameter(&word.lower());
        is_value && !spans.iter().any(|span| span.contains(&word.start))
    };
    let loose: Vec<_> = tokens.iter().enumerate().filter(is_loose).map(|found| found.1.span()).collect();
    spans.extend(loose);
    spans.sort_by_key(|span| span.start);
    spans
}

/// A card, split once for all the instances of its subcircuit.
pub struct Element<'a> {
    pub text: &'a str,
    pub letter: char,
    pub name: String,
    pub terminals: Terminals<'a>,
    /// The words after the nodes that have no name, but for the model.
    loose: Vec<&'a str>,
    pub named: Vec<(String, &'a str)>,
    /// Whether ngspice makes a behavioural source of it.
    is_behavioural: bool,
}

/// A card's values in one instance.
pub struct Values {
    loose: Vec<(String, Option<Value>)>,
    named: Vec<(String, Value)>,
}

impl<'a> Element<'a> {
    pub fn of(text: &'a str, is_model: impl Fn(&str) -> bool) -> Option<Self> {
        let (terminals, words) = (Terminals::of(text, is_model)?, fields(&tokenize(text)));
        let loose =
            words.iter().filter(|word| word.start >= terminals.values && Some(**word) != terminals.model);
        let named = if text.contains('=') { assignments(text) } else { Vec::new() };
        let name = words[0].lower();
        let (letter, values) = (name.chars().next()?, &text[terminals.values..]);
        let is_behavioural = match letter {
            // A lone table goes to `numparam` as any other card does.
            'b' => !named.iter().any(|found| found.value.to_ascii_lowercase().starts_with("pwl(")),
            'e' | 'g' => {
                identifiers(text).any(|word| ["value", "vol", "cur", "table"].contains(&word.as_str()))
            }
            'r' | 'c' | 'l' if values.contains(['{', '\'', '=']) => {
                identifiers(values).any(|word| VARIABLES.contains(&word.as_str()))
                    || mentions(&values.to_ascii_lowercase()).next().is_some()
            }
            _ => false,
        };
        Some(Self {
            text,
            letter,
            is_behavioural,
            name,
            loose: loose.map(|word| word.text).collect(),
            named: named.iter().map(|found| (found.name.to_lowercase(), found.value)).collect(),
            terminals,
        })
    }

    /// Whether passes may know it by its values.
    pub fn is_typed(&self) -> bool {
        "rcmdqjzn".contains(self.letter)
    }

    fn value(&self, frame: &Frame<'a, '_>, evaluator: &Evaluator<'a>, text: &'a str) -> Value {
        evaluator.on_card(frame, text, self.is_behavioural)
    }

    pub fn values(&self, frame: &Frame<'a, '_>, evaluator: &Evaluator<'a>) -> Values {
        let is_flag =
            |word: &str| ["off", "on", "thermal"].iter().any(|flag| word.eq_ignore_ascii_case(flag));
        let loose = self
            .loose
            .iter()
            .map(|word| (word.to_lowercase(), (!is_flag(word)).then(|| self.value(frame, evaluator, word))));
        Values {
            loose: loose.collect(),
            named: self
                .named
                .iter()
                .map(|(name, text)| (name.clone(), self.value(frame, evaluator, text)))
                .collect(),
        }
    }

    /// Its values' text with each formula evaluated; none if one is open.
    pub fn rest(&self, frame: &Frame<'a, '_>, evaluator: &Evaluator<'a>, rules: &Rules) -> Option<String> {
        let text = &self.text[self.terminals.values..];
        let word =
            |span: Range<usize>| Some((span.clone(), self.value(frame, evaluator, &text[span]).word()?));
        let spans = formulas(text, frame, evaluator, rules);
        // A law that could not be parsed may hold parameters.
        let is_unread =
            self.letter == 'b' && self.named.iter().any(|found| !evaluator.is_expression(found.1));
        let edits = spans.into_iter().map(word).collect::<Option<Vec<_>>>().filter(|_| !is_unread)?;
        Some(spliced(text, edits))
    }
}

impl Values {
    /// The typed part, but for its model; none where it has a value that must stay a formula.
    /// `copies` gives the multiplier that counts, from the card's own.
    pub fn part(
        mut self,
        element: &Element,
        evaluator: &Evaluator,
        copies: impl Fn(Option<f64>) -> f64,
    ) -> Option<Part> {
        let (letter, is_passive) = (element.letter, "rc".contains(element.letter));
        if is_passive {
            let key = letter.to_string();
            for (name, _) in self
                .named
                .iter_mut()
                .filter(|found| ["resistance", "capacitance", "cap"].contains(&found.0.as_str()))
            {
                name.clone_from(&key);
            }
            if let Some(value) = self.loose.pop() {
                self.named.insert(0, (key, value.1.filter(|_| self.loose.is_empty())?));
            }
        }
        let law = self
            .named
            .iter()
            .position(|found| letter == 'r' && found.0 == "r" && matches!(found.1, Value::Varying(_)));
        let law = law.map(|at| self.named.remove(at).1);
        // A transistor's size chooses its bin, so it cannot stay a formula.
        let fixed = |value: &Value| match value {
            Value::Fixed { live: Some(_), .. } if letter != 'm' => None,
            _ => evaluator.freeze(value),
        };
        let settings = self.named.iter().map(|(name, value)| Some((name.as_str().into(), fixed(value)?)));
        let mut settings = Settings(settings.collect::<Option<_>>()?);
        let copies = copies(settings.remove("m"));
        settings.0.retain(|(name, value)| {
            !(*value == 0.0 && element.terminals.model.is_none() && ["tc1", "tc2"].contains(&&**name))
        });
        if let Some(Value::Varying(ohms)) = law {
            settings.0.extend((copies != 1.0).then(|| ("m".into(), copies)));
            return Some(Part::Formula(Box::new(Formula { ohms: ohms.to_string(), settings })));
        }
        let flag = |(word, value): &(String, Option<Value>)| {
            value.as_ref().map_or(Some(word.clone()), |value| Value::of(fixed(value)?).word())
        };
        let flags = self.loose.iter().map(flag).collect::<Option<Vec<_>>>()?.join(" ");
        Some(match &settings.0[..] {
            [(name, ohms)]
                if &**name == "r"
                    && letter == 'r'
                    && element.terminals.model.is_none()
                    && *ohms * copies > 0.0 =>
            {
                Part::Resistor(ohms / copies)
            }
            [(name, farads)]
                if &**name == "c"
                    && letter == 'c'
                    && element.terminals.model.is_none()
                    && *farads * copies >= 0.0 =>
            {
                Part::Capacitor(farads * copies)
            }
            _ => Part::Modelled(Box::new(Modelled { model: None, flags, settings, copies })),
        })
    }
}
