//! The complex signals of a frequency sweep: a simulator's as they are, and a table's from pairs of its columns.

use std::f64::consts::TAU;

use nalgebra::Complex;
use strum::VariantArray;

use super::naming::{could_mean, find};
use super::parameters::{Pair, Parameter};
use super::{Plot, Signal};
use crate::common::error::{Error, Result, nearest};
use crate::common::trace::largest;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Angle {
    Deg,
    Rad,
}

/// What a column holds of its signal.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Part {
    Decibels,
    Phase,
    Imaginary,
    Real,
    Magnitude,
    /// In decibels or not.
    Gain,
    Unknown,
}

/// The words that mark each part, the most binding first.
#[rustfmt::skip]
const MARKS: [(Part, &[&str]); 9] = [
    (Part::Phase, &["phase", "ph", "cph", "vp", "ip", "angle", "ang", "arg", "theta", "θ", "phi", "φ", "deg", "degrees", "rad", "radians"]),
    (Part::Decibels, &["db", "vdb", "idb", "dbv", "dbm", "log", "logmag"]),
    (Part::Imaginary, &["im", "imag", "imaginary", "vi", "reactance", "xs"]),
    (Part::Real, &["re", "real", "vr", "resistance", "rs", "esr"]),
    (Part::Magnitude, &["mag", "magnitude", "vm", "abs", "modulus", "amplitude", "lin", "linear"]),
    (Part::Gain, &["gain"]),
    (Part::Imaginary, &["x"]),
    (Part::Real, &["r"]),
    (Part::Magnitude, &["ohm"]),
];
/// The words that mark an impedance.
const IMPEDANCES: [&str; 9] = ["z", "zin", "zout", "zs", "impedance", "ohm", "ohms", "reactance", "xs"];

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

fn has_word(signal: &Signal, among: &[&str]) -> bool {
    words(&format!("{} {}", signal.name, signal.unit).to_lowercase()).any(|word| among.contains(&word))
}

/// A column's part, and the name of the signal that it is a part of.
fn part(signal: &Signal) -> (Part, String) {
    let name = signal.name.trim().trim_start_matches('-');
    let is_mark = |word: &str| MARKS.iter().any(|marks| marks.1.contains(&word.to_lowercase().as_str()));
    // What stands inside `re(..)` is a name, whatever its words are.
    let call = name
        .strip_suffix(')')
        .and_then(|rest| rest.split_once('('))
        .filter(|call| is_mark(call.0) && !is_mark(call.1.trim()));
    // As in `ReS11` and `angS21`.
    let joined = name.rfind(['S', 'Y', 'Z']).map(|at| name.split_at(at)).filter(|parts| is_mark(parts.0));
    let (marks, stem) = match call.or(joined) {
        Some((mark, stem)) => (mark, stem.to_owned()),
        None => (name, words(name).filter(|word| !is_mark(word)).collect::<Vec<_>>().join(" ")),
    };
    let marks = Signal::new(marks, signal.unit.as_str());
    let found = MARKS.iter().find(|own| has_word(&marks, own.1)).map(|own| own.0);
    (
        found.unwrap_or(if name.starts_with('|') || has_word(signal, &IMPEDANCES) {
            Part::Magnitude
        } else {
            Part::Unknown
        }),
        stem,
    )
}

/// How a table's columns are to be read, where they do not say.
#[derive(Debug, Clone, Copy, Default)]
pub struct Columns {
    pub pair: Option<Pair>,
    pub angle: Option<Angle>,
}

impl Columns {
    fn joined(self, first: &Signal, second: &Signal) -> Result<Signal> {
        let ((kind, stem), (other_kind, other_stem)) = (part(first), part(second));
        let is_negative = first.real.iter().any(|&value| value < 0.0);
        let pair = match (self.pair, kind) {
            (Some(pair), _) => pair,
            _ if other_kind == Part::Imaginary => Pair::Ri,
            (_, Part::Decibels) => Pair::Db,
            _ if is_negative => Pair::Db,
            (_, Part::Magnitude) => Pair::Ma,
            _ => {
                return Err(Error::new(format!("nothing says whether `{}` is in decibels", first.name))
                    .hint("give --columns db if it is, and --columns ma if it is not"));
            }
        };
        let angle = match self.angle {
            Some(angle) => angle,
            None if has_word(second, &["rad", "radians"]) => Angle::Rad,
            None if pair == Pair::Ri
                || has_word(second, &["deg", "degrees"])
                || second.name.contains('°') =>
            {
                Angle::Deg
            }
            // ngspice's `cph` is unwrapped, so it passes a turn in radians too.
            None if largest(&second.real) > 1.01 * TAU && !has_word(second, &["cph"]) => Angle::Deg,
            None => {
                return Err(Error::new(format!(
                    "nothing says whether `{}` is in degrees or in radians",
                    second.name
                ))
                .hint("give --phase deg or --phase rad"));
            }
        };
        let to_degrees = if angle == Angle::Rad && pair != Pair::Ri { 360.0 / TAU } else { 1.0 };
        // Impedance spectroscopy plots and exports `-Im(Z)` and `-Phase`.
        let factor = if second.name.starts_with('-') { -to_degrees } else { to_degrees };
        let values = first.real.iter().zip(&second.real).map(|(&a, &b)| pair.value(a, b * factor));
        let (real, imaginary) = values.map(|value| (value.re, value.im)).unzip();
        let is_impedance = [first, second].iter().any(|own| has_word(own, &IMPEDANCES))
            || first.name.eq_ignore_ascii_case("r") && second.name.eq_ignore_ascii_case("x");
        let unit = if is_impedance {
            "ohm"
        } else if ["V", "A", "S"].contains(&first.unit.as_str()) {
            &first.unit
        } else {
            ""
        };
        let name = [stem, other_stem].into_iter().find(|stem| !stem.is_empty());
        Ok(Signal {
            real,
            imaginary,
            ..Signal::new(name.unwrap_or_else(|| if is_impedance { "Z" } else { "out" }.to_owned()), unit)
        })
    }

    /// The indices of the columns that belong together: each phase or imaginary part with its like, or else with its neighbour.
    fn pairs(self, signals: &[Signal]) -> Vec<(usize, usize)> {
        let parts: Vec<_> = signals.iter().map(part).collect();
        let real = || (1..signals.len()).filter(|&at| signals[at].imaginary.is_empty());
        let is_second = |at: &usize| matches!(parts[*at].0, Part::Phase | Part::Imaginary);
        let (mut free, mut pairs): (Vec<usize>, _) =
            (real().filter(|at| !is_second(at)).collect(), Vec::new());
        for second in real().filter(is_second) {
            let suits = |first: usize| (parts[first].0 == Part::Real) == (parts[second].0 == Part::Imaginary);
            let is_asked = |first: usize| {
                self.pair.is_none_or(|pair| (pair == Pair::Db) == (parts[first].0 == Part::Decibels))
            };
            let rank = |at: &usize| {
                let first = free[*at];
                (
                    parts[first].1 != parts[second].1,
                    parts[first].0 == Part::Unknown,
                    !is_asked(first),
                    first > second,
                    first.abs_diff(second),
                )
            };
            let found = (0..free.len()).filter(|&at| suits(free[at])).min_by_key(rank);
            pairs.extend(found.map(|at| (free.remove(at), second)));
        }
        if self.pair.is_some() && pairs.is_empty() {
            return real().step_by(2).zip(real().skip(1).step_by(2)).collect();
        }
        pairs.retain(|pair| {
            self.pair.is_none_or(|own| (own == Pair::Ri) == (parts[pair.1].0 == Part::Imaginary))
        });
        pairs
    }
}

/// A sweep's complex signals.
pub struct Phasors {
    pub signals: Vec<Signal>,
    /// For each, the file's own columns that it was made from: their indices, and their names.
    columns: Vec<Vec<(usize, Signal)>>,
}

impl Phasors {
    pub fn of(plot: Plot, columns: Columns) -> Result<Self> {
        let named = |at: usize| (at, Signal::new(plot.signals[at].name.as_str(), ""));
        let mut found: Vec<(Signal, Vec<_>)> = Vec::new();
        for (first, second) in columns.pairs(&plot.signals) {
            let joined = columns.joined(&plot.signals[first], &plot.signals[second])?;
            // Analysers may give one signal in both forms.
            let is_same = |other: &Signal| {
                other.name == joined.name
                    && other.values().zip(joined.values()).all(|(a, b)| (a - b).norm() <= 0.01 * a.norm())
            };
            if !found.iter().any(|other| is_same(&other.0)) {
                found.push((joined, vec![named(first), named(second)]));
            }
        }
        let listed = nearest("", plot.signals[1..].iter().map(|signal| signal.name.as_str()), 6);
        for (at, mut signal) in
            plot.signals.into_iter().enumerate().skip(1).filter(|own| !own.1.imaginary.is_empty())
        {
            let own = (at, Signal::new(signal.name.as_str(), ""));
            let ratio = signal.name.to_lowercase().replace(' ', "");
            if ratio.trim_start_matches('-').starts_with("v(") && ratio.replace('-', "").contains(")/i(")
                || IMPEDANCES.contains(&ratio.as_str())
            {
                "ohm".clone_into(&mut signal.unit);
            }
            found.push((signal, vec![own]));
        }
        if found.is_empty() {
            return Err(Error::new(format!("no two columns are named as a magnitude and a phase, or as a real and an imaginary part: {listed}"))
                .hint("say what the columns after the frequency are, with --columns ma, db or ri; a magnitude alone cannot be fitted"));
        }
        let (signals, columns) = found.into_iter().unzip();
        Ok(Self { signals, columns })
    }

    /// The signal that a word means: by a name or a number of the file's, or by the name that its two columns share.
    pub fn find(&self, word: &str) -> Result<&Signal> {
        let is_meant =
            |own: &Vec<(usize, Signal)>| own.iter().any(|(at, column)| could_mean(word, *at, column));
        let meant: Vec<usize> = (0..self.signals.len()).filter(|&at| is_meant(&self.columns[at])).collect();
        match meant[..] {
            [only] => Ok(&self.signals[only]),
            [] if word.parse::<usize>().is_ok() => {
                Err(Error::new(format!("column {word} is no part of a complex signal"))
                    .hint("`macromod inspect` lists the columns"))
            }
            _ => Ok(&self.signals[find(&self.signals, word)?]),
        }
    }

    /// The entries of a whole matrix of parameters, row by row, if the signals are named as those.
    pub fn matrix(&self) -> Option<(Parameter, Vec<&Signal>)> {
        Parameter::VARIANTS.iter().find_map(|&parameter| {
            let named =
                self.signals.iter().filter_map(|signal| Some((Parameter::entry(&signal.name)?, signal)));
            let mut entries: Vec<_> = named
                .filter(|own| own.0.0 == parameter)
                .map(|((_, row, column), signal)| ((row, column), signal))
                .collect();
            entries.sort_by_key(|entry| entry.0);
            let ports = entries.len().isqrt();
            let is_hybrid = matches!(parameter, Parameter::H | Parameter::G);
            let is_whole = ports > 0
                && entries
                    .iter()
                    .map(|entry| entry.0)
                    .eq((0..ports * ports).map(|at| (at / ports, at % ports)));
            (is_whole && (ports == 2 || !is_hybrid))
                .then(|| (parameter, entries.into_iter().map(|entry| entry.1).collect()))
        })
    }
}

impl Signal {
    /// The values of a complex signal.
    pub fn values(&self) -> impl Iterator<Item = Complex<f64>> + '_ {
        self.real.iter().zip(&self.imaginary).map(|(&re, &im)| Complex::new(re, im))
    }
}
