//! What the commands that make or check a model print.

use std::path::PathBuf;

use serde_json::json;

use super::{Finished, Shortfall};
use crate::model::{Evidence, GOOD, Grade, Model};
use crate::pipeline::verify::{Speed, Verification};

/// The exit status of a model that was written, but is not good enough.
const OVER_LIMIT: u8 = 3;

/// Rows as aligned columns.
pub fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] =
        std::array::from_fn(|k| rows.iter().map(|row| row[k].chars().count()).max().unwrap_or(0).min(60));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .filter(|cell| cell.1 > 0)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
    };
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}

pub fn written(files: &[PathBuf]) -> String {
    files.iter().map(|path| format!("wrote {}\n", path.display())).collect()
}

pub fn paths(files: &[PathBuf]) -> Vec<String> {
    files.iter().map(|path| path.display().to_string()).collect()
}

/// Why a model with this evidence is not good enough, if it is not.
fn shortfall(model: &Model, evidence: &Evidence, max_error: Option<f64>) -> Option<String> {
    let (grade, reason) = evidence.verdict(model.kind);
    match (evidence.worst(), max_error) {
        (_, None) if model.origin.fault.is_some() && grade == Grade::Poor => Some(reason),
        (Some((error, _)), _) if error.is_infinite() => Some(reason),
        (Some((error, what)), Some(limit)) if error > limit => {
            Some(format!("{what}, which is over --max-error {limit}%"))
        }
        (_, Some(_)) if grade == Grade::Unknown => Some(format!("--max-error cannot be judged: {reason}")),
        _ => None,
    }
}

pub fn finished(
    model: &Model,
    verification: &Verification,
    files: &[PathBuf],
    max_error: Option<f64>,
) -> Finished {
    let evidence = verification.evidence();
    let (grade, reason) = evidence.verdict(model.kind);
    let mut text = String::new();
    if !verification.outcomes.is_empty() {
        let rows = verification.outcomes.iter().map(|outcome| {
            [
                outcome.result.name.clone(),
                outcome.result.score.text(),
                outcome.baseline.map_or(String::new(), |baseline| baseline.1.text()),
            ]
        });
        text += &(columns(
            [["bench", "error", verification.baseline().unwrap_or("")].map(String::from)]
                .into_iter()
                .chain(rows),
        ) + "\n");
    }
    let misses = verification
        .applications
        .iter()
        .map(|outcome| &outcome.result)
        .filter(|result| result.score.error() > GOOD);
    let rows: Vec<_> =
        misses.map(|result| [result.name.clone(), result.score.text(), result.description.clone()]).collect();
    if !rows.is_empty() {
        text +=
            &(columns([["off in", "error", "its values"].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    if !verification.figures.is_empty() {
        let rows = verification.figures.iter().map(|figure| {
            let [circuit, model] = figure.texts();
            [figure.name.clone(), circuit, model, figure.miss.map_or("", |_| "far off").to_owned()]
        });
        text +=
            &(columns([["figure", "circuit", "model", ""].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    let elsewhere = evidence.figures_well_off().into_iter().filter(|(name, figure)| *name != figure.name);
    let rows: Vec<_> = elsewhere
        .map(|(name, figure)| (name, figure.texts()))
        .map(|(name, [circuit, model])| [name, circuit, model])
        .collect();
    if !rows.is_empty() {
        text +=
            &(columns([["far off in", "circuit", "model"].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    text.extend(evidence.spread.iter().map(|spread| format!("the circuit's {}\n\n", spread.text())));
    if !evidence.excused.is_empty() {
        let rows = evidence.excused.iter().map(|check| [check.name.clone(), check.score.text()]);
        text += &(columns([["not counted", "error"].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    if let Some(lean) = &model.origin.lean {
        text += &match &lean.left_out[..] {
            [] => "nothing could be left out for speed\n\n".to_owned(),
            all => format!("left out for speed:\n  {}\n\n", all.join("\n  ")),
        };
    }
    if !model.not_modelled.is_empty() {
        text += &format!("not modelled:\n  {}\n\n", model.not_modelled.join("\n  "));
    }
    text += &written(files);
    let compiled = verification.compiled.as_ref().and_then(|found| found.as_deref().ok());
    if let Some(compiled) = compiled {
        let (grade, reason) = compiled.evidence().verdict(model.kind);
        text += &compiled
            .speed
            .map_or(String::new(), |speed| format!("{}, compiled: {}\n", model.name, speed.text()));
        text += &format!("{}, compiled: {grade} in {}; {reason}\n", model.name, compiled.simulator);
    }
    text += &verification.speed.map_or(String::new(), |speed| format!("{}: {}\n", model.name, speed.text()));
    if verification.speed.is_some_and(|speed| speed.speed_up < Speed::LEAST_GAIN) && compiled.is_none() {
        let flags = if model.origin.lean.is_some() { "--compiled" } else { "--lean or --compiled" };
        text += &format!("{}: for more speed, try {flags}\n", model.name);
    }
    if let Some(search) = &evidence.search {
        text += &format!("{}: {}\n", model.name, search.summary());
    }
    text += &format!("{}: {grade}; {reason}\n", model.name);

    let checks = verification.outcomes.iter().map(|outcome| {
        json!({"name": outcome.result.name, "description": outcome.result.description, "score": outcome.result.score, "speed_up": outcome.speed_up, "baseline": outcome.baseline.map(|baseline| baseline.1)})
    });
    let json = json!({
        "name": model.name,
        "verdict": grade,
        "worst_rms_error": evidence.worst_rms(),
        "search": evidence.search,
        "speed": verification.speed,
        "lean": model.origin.lean,
        "excused": evidence.excused,
        "candidates": verification.candidates,
        "compiled": compiled.map(|found| json!({
            "simulator": found.simulator,
            "verdict": found.evidence().verdict(model.kind).0,
            "worst_rms_error": found.evidence().worst_rms(),
            "search": found.search,
            "speed": found.speed,
        })),
        "checks": checks.collect::<Vec<_>>(),
        "figures": verification.figures,
        "figures_well_off": evidence.names_well_off(),
        "conditions": evidence.conditions,
        "spread": evidence.spread,
        "valid_range": model.valid_range,
        "files": paths(files),
    });
    let about_fault = |reason: String| match &model.origin.fault {
        Some((fault, _)) => {
            format!("the fault {fault} cannot be modelled within the error asked for: {reason}")
        }
        None => reason,
    };
    let of_compiled =
        || Some(format!("in its compiled form, {}", shortfall(model, &compiled?.evidence(), max_error)?));
    let shortfall = shortfall(model, &evidence, max_error).or_else(of_compiled);
    Finished {
        shortfall: shortfall.map(|reason| Shortfall { reason: about_fault(reason), status: OVER_LIMIT }),
        ..Finished::new(text, json)
    }
}
