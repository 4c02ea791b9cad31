//! What the columns of a curve tracer's table stand for, by their names.

use std::str::FromStr;

use crate::common::units::parse_quantity;

/// Each terminal's letter and its names. `b` is a base or a bulk, by the terminals beside it.
const TERMINALS: [(char, &[&str]); 8] = [
    ('d', &["drain", "d"]),
    ('g', &["gate", "g"]),
    ('s', &["source", "s"]),
    ('b', &["bulk", "body", "substrate", "sub", "base", "b"]),
    ('c', &["collector", "c"]),
    ('e', &["emitter", "e"]),
    ('a', &["anode", "diode", "forward", "a", "f", ""]),
    ('k', &["cathode", "k"]),
];
const VOLTAGE: [&str; 4] = ["voltage", "volts", "v", "u"];
const CURRENT: [&str; 4] = ["current", "amperes", "amps", "i"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    /// Of a terminal over another, or over the instrument's ground.
    Volts(char, Option<char>),
    /// Into a terminal.
    Amperes(char),
}

fn terminal(name: &str) -> Option<char> {
    TERMINALS.iter().find(|own| own.1.contains(&name)).map(|own| own.0)
}

impl Quantity {
    /// Such as `Vgs`, `ID`, `DrainI`, `gate voltage`, `v(d)` or `i(vd)`.
    pub fn named(name: &str) -> Option<Self> {
        let word: String = name.to_lowercase().chars().filter(char::is_ascii_alphanumeric).collect();
        let rests = |marks: &'static [&str]| {
            marks
                .iter()
                .flat_map(|mark| [word.strip_prefix(mark), word.strip_suffix(mark)])
                .flatten()
                .collect::<Vec<_>>()
        };
        let pair = |rest: &str| {
            let (first, second) = rest.split_at_checked(1).filter(|_| rest.len() == 2)?;
            Some((terminal(first)?, terminal(second)?))
        };
        let amperes =
            |rest: &str| terminal(rest.strip_prefix('v').unwrap_or(rest)).or(pair(rest).map(|own| own.0));
        let volts = |rest: &str| {
            terminal(rest)
                .map(|own| Self::Volts(own, None))
                .or(pair(rest).map(|own| Self::Volts(own.0, Some(own.1))))
        };
        rests(&CURRENT)
            .into_iter()
            .find_map(amperes)
            .map(Self::Amperes)
            .or_else(|| rests(&VOLTAGE).into_iter().find_map(volts))
    }
}

impl FromStr for Quantity {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        Self::named(word)
            .ok_or_else(|| format!("`{word}` is no voltage or current of a terminal, such as vgs, id or ib"))
    }
}

/// A column's heading, taken apart.
#[derive(Debug, Default, PartialEq)]
pub struct Heading {
    pub quantity: Option<Quantity>,
    /// The curve that it is part of, in a table with columns for each.
    pub curve: Option<u32>,
    /// What was held during its curve, as in `Id (Vgs=2V)`.
    pub held: Vec<(Quantity, f64)>,
}

impl Heading {
    pub fn of(name: &str, unit: &str) -> Self {
        let tight = name.split('=').map(str::trim).collect::<Vec<_>>().join("=");
        let (mut heading, mut rest) = (Self::default(), String::new());
        let mut words = tight
            .split(|c: char| c.is_whitespace() || "()[],;@".contains(c))
            .filter(|word| !word.is_empty())
            .peekable();
        while let Some(word) = words.next() {
            if let Some((quantity, value)) = word.split_once('=') {
                let unit =
                    words.next_if(|next| next.len() <= 3 && next.ends_with(['V', 'A'])).unwrap_or_default();
                heading.held.extend(
                    Quantity::named(quantity).zip(parse_quantity(&format!("{value}{unit}")).map(|own| own.0)),
                );
            } else if let Some(number) = word.parse().ok().filter(|_| !rest.is_empty() && rest != "column") {
                heading.curve = Some(number);
            } else {
                rest += word;
            }
        }
        let fits = |own: &Quantity| {
            unit.is_empty() || unit == if matches!(own, Quantity::Amperes(_)) { "A" } else { "V" }
        };
        heading.quantity = Quantity::named(&rest).filter(|own| !rest.is_empty() && fits(own));
        heading
    }
}

#[cfg(test)]
mod tests {
    use super::Quantity::{Amperes, Volts};
    use super::*;

    #[test]
    fn headings_of_instruments_and_simulators_are_understood() {
        for (name, wanted) in [
            ("VGS", Some(Volts('g', Some('s')))),
            ("V_CE", Some(Volts('c', Some('e')))),
            ("Ids", Some(Amperes('d'))),
            ("DrainI", Some(Amperes('d'))),
            ("gate voltage", Some(Volts('g', None))),
            ("i(vd)", Some(Amperes('d'))),
            ("v(base)", Some(Volts('b', None))),
            ("Current", Some(Amperes('a'))),
            ("time", None),
            ("column 2", None),
        ] {
            assert_eq!(Heading::of(name, "").quantity, wanted, "{name}");
        }
        let held = vec![(Amperes('b'), 2e-5)];
        assert_eq!(
            Heading::of("Ic (Ib = 20 uA)", "A"),
            Heading { quantity: Some(Amperes('c')), curve: None, held }
        );
        assert_eq!(Heading::of("GateV(3)", "").curve, Some(3));
    }
}
