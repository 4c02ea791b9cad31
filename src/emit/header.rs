//! The comment that opens every file: what it models, its pins, its range and its error.

use crate::model::Model;
use crate::text::plain;
use crate::units::literal;

/// `ports` are the pins' names in the file.
pub fn lines(model: &Model, ports: &[String]) -> Vec<String> {
    let mut lines =
        vec![format!("{}: {}.", model.name, model.summary()), format!("Written by {}.", model.tool)];
    let mut section = |title: &str, rows: Vec<(String, String)>| {
        let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0).min(28);
        if !rows.is_empty() {
            lines.extend([String::new(), title.to_owned()]);
            lines.extend(rows.iter().map(|(name, text)| format!("  {name:width$}  {text}")));
        }
    };

    let pins = model.pins.iter().zip(ports).enumerate().map(|(index, (pin, port))| {
        let number = if pin.global { "global".to_owned() } else { (index + 1).to_string() };
        let renamed = if *port == pin.name { String::new() } else { format!(" (was {})", pin.name) };
        (format!("{number} {port}"), format!("{}{renamed}", pin.role.description()))
    });
    section("Pins, and how they were connected:", pins.collect());

    let ranges = model.valid_range.iter().map(|range| (range.quantity.clone(), range.span_text()));
    let celsius =
        model.origin.celsius.map(|celsius| ("temperature".to_owned(), format!("{} C", literal(celsius))));
    section("Valid range:", ranges.chain(celsius).chain(model.origin.parameters.iter().cloned()).collect());

    let evidence = &model.evidence;
    let title =
        format!("Error of the ngspice form, in {}, on benches not used in the fit:", evidence.simulator);
    section(&title, evidence.checks.iter().map(|check| (check.name.clone(), check.score.text())).collect());
    if evidence.checks.is_empty() {
        lines.extend([String::new(), "Its error has NOT been measured.".to_owned()]);
    }
    if !model.not_modelled.is_empty() {
        lines.extend([String::new(), format!("Not modelled: {}.", model.not_modelled.join("; "))]);
    }
    lines.iter().map(|line| plain(line.trim_end())).collect()
}
