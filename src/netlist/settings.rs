//! The deck's `.option` and `.temp` cards, as far as they belong to what is lifted.

use std::fmt::Write;

use super::token::{assignments, tokenize};
use super::tree::{Kind, Tree};
use crate::common::error::Error;
use crate::common::units::literal;

/// Options that change what a circuit is. The rest tune or print the user's own analyses.
const CIRCUIT_OPTIONS: [&str; 10] =
    ["scale", "temp", "tnom", "defl", "defw", "defad", "defas", "wnflag", "rshunt", "cshunt"];

/// Options that tune how the user's own bench is solved, and so belong to it.
const SOLVER_OPTIONS: [&str; 10] =
    ["reltol", "abstol", "vntol", "chgtol", "trtol", "gmin", "itl1", "itl2", "itl4", "maxord"];

#[derive(Default)]
pub struct Settings {
    /// Cards for all but the temperature.
    pub text: String,
    /// In degrees Celsius.
    pub temperature: Option<f64>,
    pub scale: Option<f64>,
    /// One for each setting that would change the circuit, but has no value.
    pub warnings: Vec<Error>,
}

impl Settings {
    pub fn of(tree: &Tree, is_bench: bool) -> Self {
        let mut found = Self::default();
        let items = tree.scopes.iter().flat_map(|scope| &scope.items);
        for card in items.filter(|item| matches!(item.kind, Kind::Setting)).map(|item| &item.card) {
            let after_keyword = card.text.trim_start_matches(|c: char| c == '.' || c.is_alphabetic());
            if is_bench && after_keyword.split_whitespace().any(|word| word.eq_ignore_ascii_case("klu")) {
                found.text += ".option klu\n";
            }
            let options =
                assignments(&card.text).into_iter().map(|option| (option.name.to_lowercase(), option.value));
            let temperature = card.keyword().starts_with(".temp").then(|| ("temp".to_owned(), after_keyword));
            for (name, text) in temperature.into_iter().chain(options) {
                let first =
                    tokenize(text).into_iter().find(|token| !token.is("=")).map_or("", |token| token.text);
                let first = first.split(['°', 'º', '℃']).next().unwrap_or_default();
                let is_of_circuit = CIRCUIT_OPTIONS.contains(&name.as_str());
                match (name.as_str(), tree.evaluate(first).ok().filter(|number| number.is_finite())) {
                    ("temp", Some(celsius)) => found.temperature = Some(celsius),
                    ("method", _) if is_bench && first.to_lowercase().starts_with("gear") => {
                        found.text += ".option method=gear\n";
                    }
                    (name, Some(number)) if is_of_circuit || is_bench && SOLVER_OPTIONS.contains(&name) => {
                        found.scale = if name == "scale" { Some(number) } else { found.scale };
                        let _ = writeln!(found.text, ".option {name}={}", literal(number));
                    }
                    (name, None) if is_of_circuit => {
                        let warning =
                            card.error(format!("`{name}` is not set, since `{first}` has no value"));
                        found.warnings.push(warning.hint("write a number, or define its parameters"));
                    }
                    _ => {}
                }
            }
        }
        found
    }
}
