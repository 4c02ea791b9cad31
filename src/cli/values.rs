//! Parsers of flags' values.

use std::time::Duration;

use crate::common::trace::Tolerance;
use crate::common::units::parse_quantity;

pub type Parsed<T> = std::result::Result<T, String>;

pub fn number(text: &str) -> Parsed<f64> {
    parse_quantity(text)
        .map(|found| found.0)
        .ok_or_else(|| "expected a number, such as 2.5, 1e-6 or 10k".to_owned())
}

pub fn positive(text: &str) -> Parsed<f64> {
    number(text)
        .and_then(|value| if value > 0.0 { Ok(value) } else { Err("it must be more than zero".to_owned()) })
}

pub fn not_negative(text: &str) -> Parsed<f64> {
    number(text)
        .and_then(|value| if value >= 0.0 { Ok(value) } else { Err("it cannot be negative".to_owned()) })
}

/// `1%` or `1`, as 1.
pub fn per_cent(text: &str) -> Parsed<f64> {
    positive(text.trim().trim_end_matches('%'))
}

/// A share of something, or an amount.
pub fn tolerance(text: &str) -> Parsed<Tolerance> {
    let parsed = if text.trim().ends_with('%') {
        per_cent(text).map(Tolerance::PerCent)
    } else {
        positive(text).map(Tolerance::Absolute)
    };
    parsed.map_err(|why| format!("{why}; give a share such as 1%, or a value such as 5m"))
}

pub fn range(text: &str) -> Parsed<(f64, f64)> {
    let (low, high) = text.split_once(':').ok_or("expected LO:HI, such as -2:2")?;
    let (low, high) = (number(low)?, number(high)?);
    let is_sound = high - low > 1e-6 * low.abs().max(1e-12) && high - low < 1e30;
    if is_sound { Ok((low, high)) } else { Err("the first number must be well below the second".to_owned()) }
}

pub fn capacitances(text: &str) -> Parsed<(f64, f64)> {
    let (low, high) = text.split_once(':').ok_or("expected LO:HI, such as 1p:20p")?;
    let (low, high) = (number(low)?, number(high)?);
    match 0.0 <= low && low <= high && (1e-16..0.1).contains(&high) {
        true => Ok((low, high)),
        false => Err("expected farads with their suffix, the least first, such as 0:20p".to_owned()),
    }
}

pub fn currents(text: &str) -> Parsed<(f64, f64)> {
    let (low, high) = range(text).map_err(|why| format!("{why}; give amperes, such as 1m:100m"))?;
    if low >= 0.0 {
        Ok((low, high))
    } else {
        Err("give the size of the load's current, from 0 up".to_owned())
    }
}

/// A value parser for a fixed set of words.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    words: Vec<(&'static str, T)>,
) -> impl clap::builder::TypedValueParser<Value = T> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    PossibleValuesParser::new(words.iter().map(|word| word.0)).try_map(move |given| {
        words.iter().find(|word| word.0.eq_ignore_ascii_case(&given)).map(|word| word.1).ok_or("unknown word")
    })
}

/// The same for the words of an enum's variants.
pub fn word<T>() -> impl clap::builder::TypedValueParser<Value = T>
where
    T: strum::VariantArray + Into<&'static str> + Copy + Send + Sync,
{
    one_of(T::VARIANTS.iter().map(|&variant| (variant.into(), variant)).collect())
}

pub fn seconds(text: &str) -> Parsed<Duration> {
    Duration::try_from_secs_f64(positive(text)?).map_err(|_| "that is too long".to_owned())
}

fn celsius(text: &str) -> Parsed<f64> {
    number(text).and_then(|value| {
        if value > -273.15 { Ok(value) } else { Err("that is below absolute zero".to_owned()) }
    })
}

/// One value, or a range for a model to follow.
#[derive(Debug, Clone, Copy)]
pub enum OneOrRange<T> {
    One(T),
    Range(T, T),
}

fn one_or_range<T>(
    text: &str,
    value: fn(&str) -> Parsed<T>,
    is_below: fn(&T, &T) -> bool,
) -> Parsed<OneOrRange<T>> {
    let Some((low, high)) = text.split_once(':') else { return value(text).map(OneOrRange::One) };
    let (low, high) = (value(low)?, value(high)?);
    if is_below(&low, &high) {
        Ok(OneOrRange::Range(low, high))
    } else {
        Err("give the lower end first, and both in one unit".to_owned())
    }
}

pub fn temperatures(text: &str) -> Parsed<OneOrRange<f64>> {
    one_or_range(text, celsius, |low, high| low < high)
}

pub fn supplies(text: &str) -> Parsed<OneOrRange<Tolerance>> {
    one_or_range(text, tolerance, |low, high| match (low, high) {
        (Tolerance::PerCent(low), Tolerance::PerCent(high))
        | (Tolerance::Absolute(low), Tolerance::Absolute(high)) => low < high,
        _ => false,
    })
}

/// The value is written into decks, so it may hold only what an expression does.
pub fn parameter(text: &str) -> Parsed<(String, String)> {
    let is_value = |value: &str| {
        !value.is_empty() && value.chars().all(|c| c.is_ascii_alphanumeric() || "_.+-*/(), ".contains(c))
    };
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim().replace(['µ', 'μ'], "u"))) {
        Some((name, value)) if crate::model::is_parameter_name(name) && is_value(&value) => {
            Ok((name.to_owned(), value))
        }
        _ => Err("expected NAME=VALUE, with a number or arithmetic as the value".to_owned()),
    }
}

/// The rails: `5` is 0 and 5.
pub fn rails(text: &str) -> Parsed<(f64, f64)> {
    let alone = || {
        positive(text)
            .map(|volts| (0.0, volts))
            .map_err(|why| format!("{why}; give other rails as LO:HI, such as -5:0"))
    };
    if text.contains(':') { range(text) } else { alone() }
}
