//! Controlled sources: tables, HSPICE's keywords and limits, and currents that must follow a multiplier.

use super::formulas::{conducting, corners, operand, table};
use super::{InputDialect, Translator};
use crate::common::error::Result;
use crate::common::units::literal;
use crate::netlist::token::{assignments, setting, tokenize, words};

const LIMITS: [&str; 4] = ["scale", "abs", "min", "max"];
/// A table is a clamp if its steepest segment is narrower than this share of its span.
const NARROW: f64 = 1e-3;
/// A clamp's corners are rounded over this share of the shorter segment beside each.
const ROUNDING: f64 = 1e-4;

/// A `G` source whose table is a clamp, as XSPICE's `pwl` block. Newton's method leaps over a narrow, steep segment from
/// one flat part to the other for ever, and that block limits its steps.
fn clamp([name, plus, minus]: [&str; 3], argument: &str, points: &[&str]) -> Option<Vec<String>> {
    let all = corners(points).filter(|_| name.starts_with(['g', 'G']))?;
    let slope = |pair: &&[(f64, f64)]| ((pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)).abs();
    let steepest = all.windows(2).max_by(|a, b| slope(a).total_cmp(&slope(b)))?;
    (steepest[1].0 - steepest[0].0 <= NARROW * (all[all.len() - 2].0 - all[1].0)).then_some(())?;
    let (x, y): (Vec<_>, Vec<_>) = all.into_iter().map(|(x, y)| (literal(x), literal(y))).unzip();
    let (x, y) = (x.join(" "), y.join(" "));
    Some(vec![
        format!("B{name}_in {name}_in 0 V={argument}"),
        format!("A{name} {name}_in {name}_out {name}_table"),
        format!(
            ".model {name}_table pwl(x_array=[{x}] y_array=[{y}] input_domain={ROUNDING:e} fraction=true)"
        ),
        format!("{name} {plus} {minus} {name}_out 0 1"),
    ])
}

/// What an `E` or `G` card of HSPICE's gives before its limits, if it is in one of the plain forms.
fn law(text: &str) -> Option<String> {
    let words = words(text);
    let is_kind = |word: &&&str| ["vcvs", "vccs", "vcr"].iter().any(|kind| word.eq_ignore_ascii_case(kind));
    match &words[3 + usize::from(words.get(3).filter(is_kind).is_some() && words.len() > 6)..] {
        [kind, "1", plus, minus, points @ ..]
            if kind.eq_ignore_ascii_case("pwl") && points.len() % 2 == 0 && points.len() > 2 =>
        {
            Some(table(&format!("V({plus},{minus})"), points, true))
        }
        [plus, minus, gain] => Some(format!("{}*V({plus},{minus})", operand(gain))),
        [] => ["value", "vol", "cur"].iter().find_map(|name| setting(text, name)).map(operand),
        _ => None,
    }
}

/// The card as a formula, if it has a keyword or a limit that ngspice lacks.
fn with_limits(text: &str) -> Option<String> {
    let words = words(text);
    let has = |kind: &str| words.len() > 6 && words[3..5].iter().any(|word| word.eq_ignore_ascii_case(kind));
    if words.len() < 3
        || !has("vcr") && !has("pwl") && LIMITS.iter().all(|name| setting(text, name).is_none())
    {
        return None;
    }
    let limited =
        LIMITS.iter().fold(law(text)?, |law, &name| match (name, setting(text, name).map(operand)) {
            ("scale", Some(factor)) => format!("{factor}*{law}"),
            ("abs", Some(flag)) if flag != "0" => format!("abs({law})"),
            ("min", Some(least)) => format!("max({law},{least})"),
            ("max", Some(most)) => format!("min({law},{most})"),
            _ => law,
        });
    Some(match text.starts_with(['e', 'E']) {
        true => format!("{} VALUE={{{limited}}}", words[..3].join(" ")),
        false if has("vcr") => conducting(text, &format!("V({},{})/max({limited},1e-6)", words[1], words[2])),
        false => conducting(text, &limited),
    })
}

impl Translator<'_> {
    pub(super) fn controlled_source(&mut self, mut text: String) -> Result<Vec<String>> {
        let tokens = tokenize(&text);
        let rest = |from: usize| {
            tokens[from..].iter().map(|word| word.text).filter(|word| *word != "=").collect::<Vec<_>>()
        };
        let is_table = |at: usize| tokens.get(at).is_some_and(|word| word.is("table") || word.is("tbl"));
        let (argument, points) = match tokens[..] {
            [_, _, _, _, of, ..] if is_table(3) && of.text.starts_with('{') => (operand(of.text), rest(5)),
            [_, _, _, plus, minus, ..] if is_table(5) => {
                (format!("V({},{})", plus.text, minus.text), rest(6))
            }
            [_, _, _, word, law, ..] if word.is("value") && law.text.starts_with('{') => {
                text.insert(law.start, '=');
                return Ok(vec![text]);
            }
            _ => {
                let Some(limited) = with_limits(&text) else { return Ok(vec![text]) };
                // The copies of a source of voltage give the same voltage, and `ic` is only a first guess.
                self.check_settings(
                    &text,
                    &[&LIMITS[..], &["value", "vol", "cur", "m", "ic", "delta"]].concat(),
                )?;
                if setting(&text, "delta").is_some_and(|width| operand(width) != "0") {
                    let warning = self.error(
                        "the corners of this source stay sharp, though `delta` rounds them in HSPICE"
                            .to_owned(),
                    );
                    self.warn(warning.hint("if the rounding matters, add points that follow it"));
                }
                return Ok(vec![limited]);
            }
        };
        self.compare(
            "a TABLE",
            |own| if own.rounds_tables { "has rounded corners" } else { "has sharp corners" },
        );
        if self.candidates[0] == InputDialect::Ngspice || points.len() < 2 || points.len() % 2 == 1 {
            return Ok(vec![text]);
        }
        self.check_names(points.iter().copied().filter(|word| setting(&text, word).is_some()), &[])?;
        let plain =
            || vec![format!("{}VALUE={{{}}}", &text[..tokens[3].start], table(&argument, &points, true))];
        Ok(clamp([0, 1, 2].map(|at| tokens[at].text), &argument, &points).unwrap_or_else(plain))
    }

    /// An instance's `m=` passes over a `B` source's current in ngspice 39, but not over a `G` source's.
    pub(super) fn multipliable(&self, line: String) -> String {
        let is_needed = self.has_multipliers
            && line.starts_with(['b', 'B'])
            && self.candidates[0] != InputDialect::Ngspice;
        match (&words(&line)[..], &assignments(&line)[..]) {
            ([name, plus, minus], [law]) if is_needed && law.name.eq_ignore_ascii_case("i") => {
                format!("G{name} {plus} {minus} VALUE={{{}}}", operand(law.value))
            }
            _ => line,
        }
    }
}
