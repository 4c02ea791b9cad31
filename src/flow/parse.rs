//! A flow's text, as in docs/curves.md, to a [`Flow`].

use std::path::Path;

use nom::bytes::complete::take_while1;
use nom::character::complete::{char, one_of, space0};
use nom::combinator::{all_consuming, opt};
use nom::multi::many0;
use nom::sequence::{delimited, terminated};
use nom::{IResult, Offset, Parser};

use super::{Curve, Flow, Step};
use crate::common::error::{Error, Place, Result, nearest};
use crate::common::units::{parse_quantity, unsigned_quantity};
use crate::methods::wavelet::TRANSFER;
use crate::model::{Body, Model};
use crate::solve::Node;

const MAX_FILE_BYTES: u64 = 1 << 20;
const FORMS: &str = "a line is `clock HZ`, `input NAME`, `output NAME`, `model NAME = FILE`, `NAME = 2*a - b` or `NAME = MODEL(2*a - b)`";

type Terms<'a> = Vec<(f64, &'a str)>;

fn name(input: &str) -> IResult<&str, &str> {
    delimited(space0, take_while1(|c: char| c.is_alphanumeric() || c == '_'), space0).parse(input)
}

fn term(input: &str) -> IResult<&str, (f64, &str)> {
    let gain = terminated(delimited(space0, unsigned_quantity, space0), char('*'));
    (opt(gain), name).map(|(gain, name)| (gain.map_or(1.0, |gain| gain.0), name)).parse(input)
}

fn sum(input: &str) -> IResult<&str, Terms<'_>> {
    let (input, (_, sign, first, rest)) =
        (space0, opt(one_of("+-")), term, many0((one_of("+-"), term))).parse(input)?;
    let signed = [(sign.unwrap_or('+'), first)].into_iter().chain(rest);
    Ok((input, signed.map(|(sign, (gain, name))| (if sign == '-' { -gain } else { gain }, name)).collect()))
}

/// A signal's name, the model that it comes out of, and the sum that goes in.
fn assignment(line: &str) -> Option<(&str, Option<&str>, Terms<'_>)> {
    let through = (name, delimited(char('('), sum, char(')'))).map(|(model, terms)| (Some(model), terms));
    let (_, (name, _, (model, terms))) =
        all_consuming((name, char('='), through.or(sum.map(|terms| (None, terms))))).parse(line).ok()?;
    Some((name, model, terms))
}

fn transfer(path: &Path) -> Result<Curve> {
    let model = Model::load(path)?;
    let (range, reached) = (model.range("input").cloned(), (f64::INFINITY, f64::NEG_INFINITY).into());
    let signals = match model.body {
        Body::Network(network) => network.signals,
        Body::Periodic(_) | Body::System(_) | Body::Linear(_) => Vec::new(),
    };
    match signals.into_iter().find(|signal| signal.0 == TRANSFER) {
        Some((_, Node::Map { table, .. })) => Ok(Curve { table, range, reached }),
        _ => Err(Error::new(format!("{} has no transfer curve", path.display()))
            .hint("make one with `fit wavelet`, `compile --as static` or `compile --as sampled`")),
    }
}

impl Flow {
    pub fn read(path: &Path) -> Result<Self> {
        let text = crate::common::text::read(path, MAX_FILE_BYTES)?;
        let place =
            |part: &str| Place::within(path, &text, text.offset(part)..text.offset(part) + part.len());
        let (mut settings, mut models, mut assignments) =
            ([("clock", None), ("input", None), ("output", None)], Vec::new(), Vec::new());
        let (mut files, mut curves) = (vec![path.to_owned()], Vec::new());
        for line in text
            .lines()
            .filter_map(|line| line.split('#').next())
            .map(str::trim)
            .filter(|line| !line.is_empty())
        {
            let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            if let Some(found) = assignment(line) {
                assignments.push(found);
            } else if let Some((_, value)) =
                settings.iter_mut().find(|setting| setting.0 == word && !rest.is_empty())
            {
                if value.replace(rest.trim()).is_some() {
                    return Err(Error::new(format!("`{word}` is given twice"))
                        .at(place(word))
                        .hint("a flow has one of each"));
                }
            } else if let Some((name, file)) = rest.split_once('=').filter(|_| word == "model") {
                let file = path.with_file_name(file.trim());
                if !file.exists() {
                    return Err(Error::new(format!("cannot find {}", file.display()))
                        .at(place(line))
                        .hint("compile that model first; its path counts from this file's folder"));
                }
                curves.push(transfer(&file).map_err(|error| error.or_at(|| place(line)))?);
                files.push(file);
                models.push(name.trim());
            } else {
                return Err(Error::new("expected a line of a signal flow").at(place(line)).hint(FORMS));
            }
        }
        let [clock, input, output] = settings.map(|(word, value)| {
            value.ok_or_else(|| Error::new(format!("{} has no `{word}` line", path.display())).hint(FORMS))
        });
        let (clock, output) = (clock?, output?);
        let Some((clock, _)) = parse_quantity(clock).filter(|found| found.0 > 0.0) else {
            return Err(Error::new("the clock must be a frequency")
                .at(place(clock))
                .hint("write it as in `clock 200k`"));
        };
        let names: Vec<&str> = [input?].into_iter().chain(assignments.iter().map(|found| found.0)).collect();
        for list in [&names, &models] {
            let mut seen = std::collections::HashSet::new();
            if let Some(name) = list.iter().find(|name| !seen.insert(**name)) {
                return Err(Error::new(format!("`{name}` is defined twice"))
                    .at(place(name))
                    .hint("give each its own name"));
            }
        }
        let index = |list: &[&str], name: &str, message: String| {
            list.iter().position(|known| *known == name).ok_or_else(|| {
                let hint = if list.is_empty() {
                    FORMS.to_owned()
                } else {
                    format!("the nearest are: {}", nearest(name, list.iter().copied(), 5))
                };
                Error::new(message).at(place(name)).hint(hint)
            })
        };
        let signal = |name: &str| index(&names, name, format!("the signal `{name}` is not defined"));
        let step = |(_, model, terms): &(&str, Option<&str>, Terms)| {
            Ok(Step {
                curve: model
                    .map(|model| index(&models, model, format!("there is no model `{model}`")))
                    .transpose()?,
                terms: terms.iter().map(|&(gain, name)| Ok((gain, signal(name)?))).collect::<Result<_>>()?,
            })
        };
        let steps = assignments.iter().map(step).collect::<Result<_>>()?;
        Ok(Self {
            clock,
            output: signal(output)?,
            names: names.iter().map(|&name| name.to_owned()).collect(),
            files,
            curves,
            steps,
        })
    }
}
