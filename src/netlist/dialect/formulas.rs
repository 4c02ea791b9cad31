//! Expressions: other dialects' functions and operators, written with those on which all versions
//! and modes of ngspice agree.

use std::ops::Range;

use nom::Offset;

use super::Translator;
use super::differences::{
    Differences, FOREIGN_FUNCTIONS, FOREIGN_NAMES, NGSPICE_FUNCTIONS, OTHERS_FUNCTIONS, Power, REMAINDER,
};
use crate::common::error::Result;
use crate::common::units::literal;
use crate::netlist::expression::{self, Expression, Node, XOR};
use crate::netlist::token::{assignments, setting, tokenize, words};

/// A translation may repeat an argument, so that nested calls multiply.
const MOST_BYTES: usize = 1 << 20;

/// Translated text, and whether it may change while the circuit runs.
#[derive(Clone)]
struct Spelt {
    text: String,
    varies: bool,
}

impl Power {
    /// The same with a plainer name, where a known exponent makes no difference between them.
    fn at(self, exponent: Option<f64>) -> Self {
        match (self, exponent.map(|exponent| exponent.rem_euclid(2.0))) {
            (Self::RealPart | Self::WholePart, Some(0.0)) => Self::Magnitude,
            (Self::RealPart | Self::WholePart, Some(1.0)) => Self::Signed,
            _ => self,
        }
    }

    fn reading(self) -> &'static str {
        match self {
            Self::Magnitude => "drops the sign of a negative number",
            Self::Signed => "keeps the sign of a negative number",
            Self::RealPart => "gives the real part for a negative number",
            Self::WholePart => "drops the exponent's fraction for a negative number",
        }
    }

    fn template(self, exponent: Option<f64>) -> String {
        // At zero, a root's slope would be infinite.
        let size =
            if exponent.is_some_and(|exponent| exponent >= 1.0) { "abs($1)" } else { "max(abs($1),1e-30)" };
        let whole = "(sgn($2)*floor(abs($2)))";
        match self {
            Self::Magnitude => format!("pow({size},$2)"),
            Self::Signed => format!("(sgn($1)*pow({size},$2))"),
            Self::RealPart => format!("(pow({size},$2)*($1<0 ? cos(3.141592653589793*$2) : 1))"),
            Self::WholePart => {
                format!("($1<0 ? pow({size},{whole})*cos(3.141592653589793*{whole}) : pow({size},$2))")
            }
        }
    }
}

fn constant(text: &str) -> Option<f64> {
    expression::evaluate(text, &|_| None).ok().filter(|value| value.is_finite())
}

/// With brackets for its braces and quotes.
pub fn bracketed(text: &str) -> String {
    let mut is_quoted = false;
    let plain = |c: char| match c {
        '\'' | '"' => {
            is_quoted = !is_quoted;
            if is_quoted { '(' } else { ')' }
        }
        '{' => '(',
        '}' => ')',
        _ => c,
    };
    text.chars().map(plain).collect()
}

/// A value as it may stand within an expression.
pub fn operand(value: &str) -> String {
    match constant(value) {
        Some(number) if number >= 0.0 => literal(number),
        Some(number) => format!("({})", literal(number)),
        None => format!("({})", bracketed(value)),
    }
}

/// A source of `current` in place of the element of `text`.
pub fn conducting(text: &str, current: &str) -> String {
    let (words, copies) =
        (words(text), setting(text, "m").map_or(String::new(), |copies| operand(copies) + "*"));
    format!("B{} {} {} I={copies}({current})", words[0], words[1], words[2])
}

/// The corners of a table whose `points`, each an x and then a y, are plain numbers. ngspice wants each x above the last,
/// and goes on along the outer segments, so a flat one is added at each end.
pub fn corners(points: &[&str]) -> Option<Vec<(f64, f64)>> {
    let numbers: Vec<f64> = points.iter().map(|point| constant(point)).collect::<Option<_>>()?;
    let mut pairs: Vec<_> = numbers.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect();
    (pairs.len() >= 2).then_some(())?;
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let span = (pairs[pairs.len() - 1].0 - pairs[0].0).max(1e-9);
    (1..pairs.len())
        .for_each(|k| pairs[k].0 = pairs[k].0.max(pairs[k - 1].0 + 1e-8 * span.max(pairs[k].0.abs())));
    let (first, last) = (pairs[0], pairs[pairs.len() - 1]);
    Some([(first.0 - span, first.1)].into_iter().chain(pairs).chain([(last.0 + span, last.1)]).collect())
}

/// Straight lines between `points`, each an x and then a y, held beyond the first and the last.
pub fn table(argument: &str, points: &[&str], varies: bool) -> String {
    if let Some(all) = corners(points).filter(|_| varies) {
        let list: String = all.into_iter().map(|(x, y)| format!(", {},{}", literal(x), literal(y))).collect();
        return format!("pwl({argument}{list})");
    }
    let points: Vec<_> = points.iter().map(|point| operand(point)).collect();
    let rise = |four: &[String]| {
        let [x0, y0, x1, y1] = [0, 1, 2, 3].map(|at| &four[at]);
        format!("+({y1}-{y0})*min(max((({argument})-{x0})/max({x1}-{x0},1e-30),0),1)")
    };
    format!("({}{})", points[1], points.windows(4).step_by(2).map(rise).collect::<String>())
}

fn is_test(operator: &str) -> bool {
    operator == XOR.0 || operator.contains(['<', '>', '=', '&', '|'])
}

fn is_logical(expression: &Expression) -> bool {
    match &expression.node {
        Node::Group(inner) => is_logical(inner),
        Node::Chain(_, links) => links.last().is_some_and(|link| is_test(link.0)),
        _ => false,
    }
}

/// Whether each exclusive or stands between truths or logic signals. Between other things its author meant a power.
fn has_sound_xors(expression: &Expression) -> bool {
    let is_truth = |part: &Expression| {
        let is_gate = matches!(part.node, Node::Call(name, _) if ["buf", "inv", "u", "stp"].contains(&name.to_lowercase().as_str()));
        is_gate || is_logical(part) || matches!(part.node, Node::Probe | Node::Unary('!' | '~', _))
    };
    let is_sound = match &expression.node {
        Node::Chain(first, links) => {
            links.iter().enumerate().filter(|(_, link)| link.0 == XOR.0).all(|(at, link)| {
                is_truth(&link.1) && if at == 0 { is_truth(first) } else { is_test(links[at - 1].0) }
            })
        }
        _ => true,
    };
    is_sound && expression.parts().into_iter().all(has_sound_xors)
}

fn filled(template: &str, arguments: &[Spelt]) -> String {
    let mut pieces = template.split('$');
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |text, piece| {
        format!("{text}({}){}", arguments[usize::from(piece.as_bytes()[0] - b'1')].text, &piece[1..])
    })
}

/// The template for an operation on the bits of two 32-bit whole numbers, as a sum over the bits that both have set.
fn bitwise(name: &str, pair: &[Spelt]) -> String {
    let known = [0, 1].map(|at| constant(&pair[at].text).map(|value| value as i32));
    let bit = |at: usize, place: u32| match known[at] {
        Some(value) => (value >> place & 1 == 1).then(String::new),
        None => Some(format!("*(floor(${0}/{1})-2*floor(${0}/{2}))", at + 1, 1u64 << place, 2u64 << place)),
    };
    let terms = (0..i32::BITS)
        .filter_map(|place| Some(format!("{:+}{}{}", 1i32 << place, bit(0, place)?, bit(1, place)?)));
    let both = format!("(0{})", terms.collect::<String>());
    match name {
        "bitand" => both,
        "bitor" => format!("($1+$2-{both})"),
        _ => format!("($1+$2-2*{both})"),
    }
}

/// Where a card has expressions.
fn places(text: &str) -> Vec<Range<usize>> {
    let first = text.chars().next().unwrap_or_default().to_ascii_lowercase();
    let is_law =
        |name: &str| ["v", "i", "r", "value", "vol", "cur"].iter().any(|law| name.eq_ignore_ascii_case(law));
    let laws = "begr".contains(first).then(|| assignments(text)).into_iter().flatten();
    let mut places: Vec<_> = (laws.filter(|found| is_law(found.name)))
        .map(|found| text.offset(found.value)..text.offset(found.value) + found.value.len())
        .collect();
    let marked = tokenize(text).into_iter().filter(|token| token.text.starts_with(['{', '\'']));
    let marked: Vec<_> =
        marked.filter(|token| !places.iter().any(|law| law.contains(&token.start))).collect();
    places.extend(marked.iter().map(|token| token.span()));
    places.sort_by_key(|place| place.start);
    places
}

/// What holds throughout one expression.
struct Context<'a> {
    /// Those of the function whose body it is.
    arguments: &'a [String],
    /// Whether braces within it must become brackets.
    is_braced: bool,
    whole: &'a str,
}

impl Translator<'_> {
    pub(super) fn formulas_in(&mut self, card: &str) -> Result<String> {
        let (mut text, mut done) = (String::new(), 0);
        for place in places(card) {
            text += &card[done.min(place.start)..place.start];
            let formula = self.formula(&card[place.clone()], &[])?;
            // LTspice needs no braces around a resistor's formula.
            let is_bare = card.starts_with(['r', 'R'])
                && formula.contains(['(', '*', '/'])
                && !formula.starts_with(['{', '\'']);
            text += &if is_bare { format!("{{{}}}", operand(&formula)) } else { formula };
            done = place.end;
        }
        Ok(text + &card[done..])
    }

    pub(super) fn formula(&mut self, text: &str, arguments: &[String]) -> Result<String> {
        let grammar = self.likeliest().grammar;
        let as_xor = grammar.caret_is_xor().then(|| Expression::parse_as(text, grammar).ok()).flatten();
        let is_arithmetic = as_xor.as_ref().is_some_and(|parsed| !has_sound_xors(parsed));
        if is_arithmetic && text.to_lowercase().contains("v(") {
            let title = self.likeliest().title;
            let warning = self.error(format!(
                "`^` is read as a power, as in ngspice, but it is an exclusive or in {title}"
            ));
            self.warn(warning.hint("write `**` for a power"));
        }
        let Some(parsed) = as_xor.filter(|_| !is_arithmetic).or_else(|| Expression::parse(text, false).ok())
        else {
            let is_in_doubt = ["**", "^", "pow", "pwr", "limit", "gauss", "unif"];
            if is_in_doubt.iter().any(|mark| text.to_lowercase().contains(mark)) {
                let warning =
                    self.error("this expression could not be read, and goes to ngspice as it is".to_owned());
                self.warn(
                    warning.hint(
                        "check its brackets; ngspice's powers and limits differ from other simulators'",
                    ),
                );
            }
            return Ok(text.to_owned());
        };
        // The points of ngspice's own pwl() must stay in their braces.
        let is_braced = matches!(parsed.node, Node::Group(_)) && !text.to_lowercase().contains("pwl");
        Ok(self.spell(&parsed, &Context { arguments, is_braced, whole: parsed.text })?.text)
    }

    fn spell(&mut self, expression: &Expression, context: &Context) -> Result<Spelt> {
        let (whole, parts) = (expression.text, expression.parts());
        let spelt = parts.iter().map(|part| self.spell(part, context)).collect::<Result<Vec<_>>>()?;
        let mut varies = spelt.iter().any(|part| part.varies);
        let own = match &expression.node {
            Node::Probe => return Ok(Spelt { text: whole.to_owned(), varies: true }),
            Node::Group(_)
                if context.is_braced && whole.starts_with('{') && whole.len() < context.whole.len() =>
            {
                Some(filled("$1", &spelt))
            }
            Node::Unary(sign, _) if *sign == '~' || *sign == '!' && self.likeliest().has_logic_levels => {
                Some(filled("($1<=0.5)", &spelt))
            }
            Node::Call(name, _) => {
                let name = name.to_lowercase();
                varies |= name == "time" || context.arguments.contains(&name);
                let is_own = context.arguments.contains(&name) || self.is_defined(&name) && spelt.is_empty();
                if is_own || self.is_function(&name) { None } else { self.call(&name, &spelt)? }
            }
            Node::Chain(first, links) => Some(self.chain(whole, first, links, &spelt)?),
            Node::Number(_) | Node::Group(_) | Node::Unary(..) | Node::Choice(_) => None,
        };
        let text = own.unwrap_or_else(|| expression.with_parts(spelt.iter().map(|part| part.text.as_str())));
        self.bounded(Spelt { text, varies })
    }

    fn bounded(&self, spelt: Spelt) -> Result<Spelt> {
        if spelt.text.len() <= MOST_BYTES {
            return Ok(spelt);
        }
        let error =
            self.error(format!("this expression grows past {} MiB as it is translated", MOST_BYTES >> 20));
        Err(error.hint("give its inner parts nodes or parameters of their own"))
    }

    fn is_function(&self, name: &str) -> bool {
        let found = self.tree.resolve(self.scope, super::Namespace::Parameter, name);
        let takes_arguments =
            |kind: &super::Kind| matches!(kind, super::Kind::Parameter(own) if !own.arguments.is_empty());
        found.first().is_some_and(|&address| takes_arguments(&self.tree.item(address).kind))
    }

    fn chain(
        &mut self,
        whole: &str,
        first: &Expression,
        links: &[(&str, Expression)],
        spelt: &[Spelt],
    ) -> Result<String> {
        let (mut left, mut before) = (spelt[0].clone(), first);
        for ((operator, part), right) in links.iter().zip(&spelt[1..]) {
            let mut pair = [left, right.clone()];
            if *operator == XOR.0 || *operator == "^" && (is_logical(before) || is_logical(part)) {
                self.compare("`^`", |own| {
                    if own.grammar.caret_is_xor() { "is an exclusive or" } else { "is a power" }
                });
            }
            let has_levels = self.likeliest().has_logic_levels;
            let template =
                match if has_levels && ["&&", "||"].contains(operator) { &operator[..1] } else { operator } {
                    "**" | "^" => self.power(&format!("the power `{operator}`"), 0, &pair),
                    "%" => Some(REMAINDER.to_owned()),
                    "&" => Some("(($1>0.5)&&($2>0.5))".to_owned()),
                    "|" => Some("(($1>0.5)||($2>0.5))".to_owned()),
                    _ => (*operator == XOR.0).then(|| "(($1>0.5)!=($2>0.5))".to_owned()),
                };
            let text = template.map(|template| filled(&template, &pair)).unwrap_or_else(|| {
                let between = &whole[whole.offset(before.text) + before.text.len()..whole.offset(part.text)];
                std::mem::take(&mut pair[0].text) + between + &right.text
            });
            (left, before) = (self.bounded(Spelt { text, varies: pair[0].varies || right.varies })?, part);
        }
        Ok(left.text)
    }

    /// The template for one of [`Differences::powers`]; none where ngspice's own will do.
    fn power(&mut self, what: &str, which: usize, pair: &[Spelt]) -> Option<String> {
        let (exponent, base) = (constant(&pair[1].text), pair[0].text.trim_start_matches('(').to_lowercase());
        let is_call = |name: &str| {
            base.starts_with(name)
                && Expression::parse(&base, false).is_ok_and(|found| matches!(found.node, Node::Call(..)))
        };
        if constant(&pair[0].text).is_some_and(|value| value >= 0.0) || is_call("abs") || is_call("exp") {
            return None;
        }
        let meaning = |own: &Differences| own.powers[which].at(exponent);
        if pair[0].varies {
            self.compare(what, |own| meaning(own).reading());
        }
        (self.candidates[0] != super::InputDialect::Ngspice)
            .then(|| meaning(self.likeliest()).template(exponent))
    }

    /// HSPICE's `pow()` takes the whole part of its exponent, though a writer who only mentions HSPICE would not expect that.
    fn whole_power(&mut self, pair: &[Spelt]) -> Option<String> {
        let exponent = constant(&pair[1].text);
        if !self.likeliest().pow_is_whole || exponent.is_some_and(|exponent| exponent.fract() == 0.0) {
            return None;
        }
        if exponent.is_some() {
            let taken = if self.is_foreign() { "HSPICE" } else { "ngspice" };
            let warning =
                self.error("pow() drops its exponent's fraction in HSPICE, but not in ngspice".to_owned());
            self.warn(
                warning.hint(format!(
                    "it is read as {taken} reads it; write pwr() or `**` to keep the fraction"
                )),
            );
        }
        let whole = "(sgn($2)*floor(abs($2)))";
        self.is_foreign()
            .then(|| format!("(pow(max(abs($1),1e-30),{whole})*($1<0 ? cos(3.141592653589793*{whole}) : 1))"))
    }

    /// The text for a call; none where ngspice's own function will do.
    fn call(&mut self, name: &str, arguments: &[Spelt]) -> Result<Option<String>> {
        let (count, varies) = (arguments.len(), arguments.iter().any(|argument| argument.varies));
        let template = match (name, count) {
            (_, 0) => {
                let variable =
                    FOREIGN_NAMES.iter().find(|entry| entry.0 == name).map(|entry| entry.1.to_owned());
                return Ok(
                    variable.or_else(|| expression::constant(name).map(|value| operand(&literal(value))))
                );
            }
            ("pow", 2) => self.whole_power(arguments).or_else(|| self.power("the power pow()", 0, arguments)),
            ("pwr", 2) => self.power("the power pwr()", 1, arguments),
            ("log", 1) if self.likeliest().log_is_decimal => {
                self.compare("log()", |own| if own.log_is_decimal { "is to base 10" } else { "is natural" });
                Some("log10($1)".to_owned())
            }
            ("if", 3) if self.likeliest().has_logic_levels => Some("($1>0.5 ? $2 : $3)".to_owned()),
            ("pwrs", 2) => Some(Power::Signed.template(constant(&arguments[1].text))),
            ("bitand" | "bitor" | "bitxor", 2) => Some(bitwise(name, arguments)),
            ("min" | "max", 3..) => {
                return Ok(arguments
                    .iter()
                    .map(|argument| argument.text.clone())
                    .reduce(|all, next| format!("{name}({all},{next})")));
            }
            ("table" | "tbl", 3..) if count % 2 == 1 => {
                let points: Vec<_> = arguments[1..].iter().map(|point| point.text.as_str()).collect();
                return Ok(Some(table(&arguments[0].text, &points, varies)));
            }
            _ => {
                let may_differ = varies || constant(&arguments[0].text).is_some_and(|value| value < 0.0);
                // ngspice's parameters lack the two steps.
                let is_others =
                    self.candidates[0] != super::InputDialect::Ngspice || !varies && name != "nint";
                let own = self.likeliest().functions.iter().filter(|_| may_differ);
                let mut known =
                    own.chain(&FOREIGN_FUNCTIONS).chain(OTHERS_FUNCTIONS.iter().filter(|_| is_others));
                let found = known.find(|function| (function.0, function.1) == (name, count));
                let template =
                    found.map(|function| function.2.to_owned()).or_else(|| self.random(name, count));
                if template.is_none() && !NGSPICE_FUNCTIONS.contains(&name) && !self.is_defined(name) {
                    let error = self.error(format!("the function `{name}`, with {count} argument(s), is not defined and is not translated"));
                    return Err(error.hint("define it with `.func`, or build its effect from elements"));
                }
                template
            }
        };
        Ok(template.map(|template| filled(&template, arguments)))
    }
}
