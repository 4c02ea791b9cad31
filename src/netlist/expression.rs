//! Parameter expressions, evaluated as they are parsed (grammar/expression.ebnf).
//!
//! The simulator evaluates a circuit's expressions. This evaluator serves the values that
//! macromod itself must know: a deck's supply voltages, and the conditions of `.if`.

use std::cell::Cell;

use nom::branch::alt;
use nom::bytes::complete::{tag, take_while};
use nom::character::complete::{char, multispace0, one_of, satisfy};
use nom::combinator::{opt, recognize};
use nom::multi::separated_list0;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};

use crate::common::units::unsigned_quantity;

/// Brackets, signs and parameters that refer to parameters, counted together.
pub const MAX_NESTING: usize = 200;
/// Stops definitions that double their work at each level.
const MAX_OPERANDS: usize = 1_000_000;

/// Binary operators with their binding strength; longer spellings come first.
#[rustfmt::skip]
const OPERATORS: [(&str, u8); 17] = [
    ("**", 7), ("||", 1), ("&&", 2), ("==", 3), ("!=", 3), ("<=", 4), (">=", 4), ("^", 7), ("|", 1),
    ("&", 2), ("<", 4), (">", 4), ("+", 5), ("-", 5), ("*", 6), ("/", 6), ("%", 6),
];
const POWER: u8 = 7;

/// A `.param` or `.func` by its lower-case name: its arguments and its body.
pub type Lookup<'a> = &'a dyn Fn(&str) -> Option<(&'a [String], &'a str)>;

/// Why an expression has no value.
#[derive(Debug, Clone, PartialEq)]
pub enum Fault {
    Syntax,
    Undefined(String),
    TooDeep,
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Syntax => write!(f, "it is not a well-formed expression"),
            Self::Undefined(name) => write!(f, "`{name}` is not defined"),
            Self::TooDeep => write!(f, "it refers to itself, or is nested more than {MAX_NESTING} deep"),
        }
    }
}

impl<I> nom::error::ParseError<I> for Fault {
    fn from_error_kind(_: I, _: nom::error::ErrorKind) -> Self {
        Self::Syntax
    }

    fn append(_: I, _: nom::error::ErrorKind, other: Self) -> Self {
        other
    }
}

pub fn evaluate(text: &str, lookup: Lookup) -> Result<f64, Fault> {
    Evaluator { lookup, bound: &[], depth: &Cell::new(0), operands: &Cell::new(0) }.whole(text)
}

/// The words of a text that could name a parameter, a function or a model, in lower case.
pub fn identifiers(text: &str) -> impl Iterator<Item = String> {
    text.split(|c: char| !is_name_part(c))
        .filter(|word| word.starts_with(is_name_start))
        .map(str::to_lowercase)
}

/// The deepest nesting of brackets in a text.
pub fn nesting(text: &str) -> usize {
    let depths = text.bytes().scan(0usize, |depth, byte| {
        *depth =
            (*depth + usize::from(b"({".contains(&byte))).saturating_sub(usize::from(b")}".contains(&byte)));
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

fn is_name_start(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || "_.".contains(c)
}

type Parsed<'i> = IResult<&'i str, f64, Fault>;

#[derive(Clone, Copy)]
struct Evaluator<'a, 'b> {
    lookup: Lookup<'a>,
    /// The arguments of the function whose body this is.
    bound: &'b [(&'b str, f64)],
    depth: &'b Cell<usize>,
    operands: &'b Cell<usize>,
}

fn symbol<'i>(text: &'static str) -> impl Parser<&'i str, Output = &'i str, Error = Fault> {
    preceded(multispace0, tag(text))
}

impl Evaluator<'_, '_> {
    fn whole(self, text: &str) -> Result<f64, Fault> {
        match self.conditional(text) {
            Ok((rest, value)) if rest.trim().is_empty() => Ok(value),
            Err(nom::Err::Failure(fault)) => Err(fault),
            _ => Err(Fault::Syntax),
        }
    }

    fn nested<'i>(self, parse: impl FnOnce() -> Parsed<'i>) -> Parsed<'i> {
        self.operands.set(self.operands.get() + 1);
        if self.depth.get() > MAX_NESTING || self.operands.get() > MAX_OPERANDS {
            return Err(nom::Err::Failure(Fault::TooDeep));
        }
        self.depth.set(self.depth.get() + 1);
        let parsed = parse();
        self.depth.set(self.depth.get() - 1);
        parsed
    }

    fn conditional(self, input: &str) -> Parsed<'_> {
        let branch = |input| self.nested(|| self.conditional(input));
        let (input, test) = self.binary(input, 0)?;
        let (input, choice) = opt((symbol("?"), branch, symbol(":"), branch)).parse(input)?;
        Ok((input, choice.map_or(test, |(_, yes, _, no)| if test != 0.0 { yes } else { no })))
    }

    /// Precedence climbing over operators that bind at least as strongly as `weakest`.
    fn binary(self, input: &str, weakest: u8) -> Parsed<'_> {
        let (mut input, mut left) = self.nested(|| self.operand(input.trim_start()))?;
        while let Some(&(name, strength)) = OPERATORS.iter().find(|op| input.trim_start().starts_with(op.0)) {
            if strength < weakest {
                break;
            }
            let (rest, right) = self.binary(&input.trim_start()[name.len()..], strength + 1)?;
            (input, left) = (rest, apply(name, left, right));
        }
        Ok((input, left))
    }

    fn operand(self, input: &str) -> Parsed<'_> {
        if let Ok((rest, (number, _))) = unsigned_quantity(input) {
            return Ok((rest, number));
        }
        let inner = |input| self.conditional(input);
        let signed = (one_of("+-!"), |input| self.binary(input, POWER)).map(|(sign, value)| match sign {
            '-' => -value,
            '!' => f64::from(value == 0.0),
            _ => value,
        });
        alt((
            signed,
            delimited(char('('), inner, symbol(")")),
            delimited(char('{'), inner, symbol("}")),
            delimited(char('\''), inner, symbol("'")),
            |input| self.reference(input),
        ))
        .parse(input)
    }

    fn reference(self, input: &str) -> Parsed<'_> {
        let list = separated_list0(symbol(","), |input| self.conditional(input));
        let (rest, (name, arguments)) = (
            recognize((satisfy(is_name_start), take_while(is_name_part))),
            opt(delimited(symbol("("), list, symbol(")"))),
        )
            .parse(input)?;
        let value = self.call(&name.to_lowercase(), &arguments.unwrap_or_default());
        Ok((rest, value.map_err(nom::Err::Failure)?))
    }

    fn call(self, name: &str, arguments: &[f64]) -> Result<f64, Fault> {
        if let Some(&(_, value)) = self.bound.iter().find(|entry| entry.0 == name) {
            return Ok(value);
        }
        match (self.lookup)(name) {
            Some((names, body)) if names.len() == arguments.len() => {
                let bound: Vec<_> = names.iter().map(String::as_str).zip(arguments.iter().copied()).collect();
                Evaluator { bound: &bound, ..self }.whole(body)
            }
            _ => built_in(name, arguments).ok_or_else(|| Fault::Undefined(name.to_owned())),
        }
    }
}

fn apply(operator: &str, a: f64, b: f64) -> f64 {
    match operator {
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "%" => a % b,
        "<" => f64::from(a < b),
        ">" => f64::from(a > b),
        "<=" => f64::from(a <= b),
        ">=" => f64::from(a >= b),
        "==" => f64::from(a == b),
        "!=" => f64::from(a != b),
        "&&" | "&" => f64::from(a != 0.0 && b != 0.0),
        "||" | "|" => f64::from(a != 0.0 || b != 0.0),
        _ => a.powf(b),
    }
}

fn built_in(name: &str, arguments: &[f64]) -> Option<f64> {
    Some(match (name, arguments) {
        ("pi", []) => std::f64::consts::PI,
        ("abs", [x]) => x.abs(),
        ("sqrt", [x]) => x.sqrt(),
        ("exp", [x]) => x.exp(),
        ("ln" | "log", [x]) => x.ln(),
        ("log10", [x]) => x.log10(),
        ("sin", [x]) => x.sin(),
        ("cos", [x]) => x.cos(),
        ("tan", [x]) => x.tan(),
        ("atan", [x]) => x.atan(),
        ("tanh", [x]) => x.tanh(),
        ("floor", [x]) => x.floor(),
        ("ceil", [x]) => x.ceil(),
        ("int", [x]) => x.trunc(),
        ("min", [a, b]) => a.min(*b),
        ("max", [a, b]) => a.max(*b),
        ("pow", [a, b]) => a.powf(*b),
        ("pwr", [a, b]) => a.abs().powf(*b),
        ("limit", [x, low, high]) => x.max(*low).min(*high),
        ("if", [test, yes, no]) => *if *test != 0.0 { yes } else { no },
        _ => return None,
    })
}
