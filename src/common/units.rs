//! Numbers as engineers write them: SPICE suffixes in, engineering prefixes out.

use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_while};
use nom::character::complete::{char, digit1, one_of};
use nom::combinator::{opt, recognize, value};
use nom::{IResult, Parser};

/// A number without a sign, and the unit letters after its suffix: `2.2uF` is (2.2e-6, "F").
pub fn unsigned_quantity(input: &str) -> IResult<&str, (f64, &str)> {
    // Not `digit0`: in nom 8.0 it misleads `recognize` at the end of the input.
    let decimals = take_while(|c: char| c.is_ascii_digit());
    let mantissa = alt((recognize((digit1, opt((char('.'), decimals)))), recognize((char('.'), digit1))));
    let exponent = recognize((opt(one_of("+-")), digit1));
    let (rest, (mantissa, exponent, suffix, unit)) =
        (mantissa, opt((one_of("eE"), exponent)), opt(suffix), take_while(|c: char| c.is_alphabetic()))
            .parse(input)?;
    let (factor, shift) = suffix.unwrap_or((1.0, 0));
    let exponent = exponent.map_or(0.0, |(_, digits)| digits.parse().unwrap_or(f64::INFINITY));
    // One decimal conversion, so that `2.2u` is exactly `2.2e-6`.
    let text = format!("{mantissa}e{}", (exponent + f64::from(shift)).clamp(-9999.0, 9999.0));
    Ok((rest, (factor * text.parse().unwrap_or(f64::NAN), unit)))
}

/// A factor and a power of ten.
fn suffix(input: &str) -> IResult<&str, (f64, i32)> {
    alt((
        value((1.0, 6), tag_no_case("meg")),
        value((25.4, -6), tag_no_case("mil")),
        value((1.0, 12), one_of("tT")),
        value((1.0, 9), one_of("gG")),
        value((1.0, 3), one_of("kK")),
        // SPICE reads `M` as milli, but nobody who writes `MHz` means that.
        value((1.0, 6), (tag("M"), nom::combinator::peek(tag("Hz")))),
        value((1.0, -3), one_of("mM")),
        value((1.0, -6), one_of("uUµμ")),
        value((1.0, -9), one_of("nN")),
        value((1.0, -12), one_of("pP")),
        value((1.0, -15), one_of("fF")),
    ))
    .parse(input)
}

/// A whole word as a finite number and its unit letters.
pub fn parse_quantity(word: &str) -> Option<(f64, &str)> {
    let word = word.trim();
    let (sign, digits) = match word.strip_prefix(['-', '−']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, word.strip_prefix('+').unwrap_or(word)),
    };
    match unsigned_quantity(digits) {
        Ok(("", (number, unit))) if number.is_finite() => Some((sign * number, unit)),
        _ => None,
    }
}

/// Three significant digits with an engineering prefix: `4.70 kHz`.
pub fn engineering(number: f64, unit: &str) -> String {
    const PREFIXES: [&str; 10] = ["f", "p", "n", "u", "m", "", "k", "M", "G", "T"];
    let rounded = round_to(number, 3);
    if !(1e-15..1e15).contains(&rounded.abs()) {
        let text = if rounded.abs() < 1e-15 { "0".to_owned() } else { format!("{rounded:e}") };
        return format!("{text} {unit}").trim_end().to_owned();
    }
    let decade = (rounded.abs().log10() + 1e-9).floor() as i32;
    let group = decade.div_euclid(3);
    let decimals = (2 - decade.rem_euclid(3)) as usize;
    let prefix = PREFIXES[(group + 5) as usize];
    format!("{:.decimals$} {prefix}{unit}", rounded / 1e3f64.powi(group)).trim_end().to_owned()
}

/// Round to `digits` significant decimal digits.
pub fn round_to(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1).parse().unwrap_or(number)
}

/// The shortest text that every simulator reads back as `number`: no suffix, ever.
pub fn literal(number: f64) -> String {
    if number == 0.0 {
        "0".to_owned()
    } else if (1e-3..1e6).contains(&number.abs()) {
        format!("{number}")
    } else {
        format!("{number:e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suffixes_scale_and_units_are_kept() {
        for (word, number, unit) in [
            ("2.2uF", 2.2e-6, "F"),
            ("-5.5uA", -5.5e-6, "A"),
            ("1M", 1e-3, ""),
            ("1MEG", 1e6, ""),
            ("3MHz", 3e6, "Hz"),
            ("10KHZ", 1e4, "HZ"),
            ("+.5e3k", 5e5, ""),
            ("4µ", 4e-6, ""),
            ("15V", 15.0, "V"),
        ] {
            assert_eq!(parse_quantity(word), Some((number, unit)), "{word}");
        }
        for word in ["", "k", "1e999", "4k7", "1..2", "nan", "--1"] {
            assert_eq!(parse_quantity(word), None, "{word}");
        }
    }

    #[test]
    fn engineering_notation_keeps_three_digits() {
        assert_eq!(engineering(4700.0, "Hz"), "4.70 kHz");
        assert_eq!(engineering(-0.99996e-3, "A"), "-1.00 mA");
        assert_eq!(engineering(123.4e-12, "F"), "123 pF");
        assert_eq!(engineering(0.0, "V"), "0 V");
    }
}
