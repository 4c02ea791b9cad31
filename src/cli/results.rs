//! What the commands that make or check a model print.

use std::path::PathBuf;

use serde_json::json;

use super::{Finished, Shortfall};
use crate::model::{GOOD, Grade, Model};
use crate::pipeline::verify::Verification;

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
                outcome.speed_up.map_or(String::new(), |ratio| format!("{ratio:.1}x")),
                outcome.baseline.map_or(String::new(), |baseline| baseline.1.text()),
            ]
        });
        let is_timed = verification.outcomes.iter().any(|outcome| outcome.speed_up.is_some());
        text += &(columns(
            [[
                "bench",
                "error",
                if is_timed { "speed-up" } else { "" },
                verification.baseline().unwrap_or(""),
            ]
            .map(String::from)]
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
            &(columns([["off in", "error", "drawn as"].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    if !verification.figures.is_empty() {
        let rows = verification.figures.iter().map(|figure| {
            let [circuit, model] = figure.texts();
            [figure.name.clone(), circuit, model, figure.miss.map_or("", |_| "well off").to_owned()]
        });
        text +=
            &(columns([["figure", "circuit", "model", ""].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    text += &written(files);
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
        "checks": checks.collect::<Vec<_>>(),
        "figures": verification.figures,
        "figures_well_off": evidence.figures_well_off(),
        "valid_range": model.valid_range,
        "files": paths(files),
    });
    let about_fault = |reason: String| match &model.origin.fault {
        Some((fault, _)) => {
            format!("the fault {fault} cannot be modelled within the error asked for: {reason}")
        }
        None => reason,
    };
    let shortfall = match (evidence.worst(), max_error) {
        (_, None) if model.origin.fault.is_some() && grade == Grade::Poor => Some(reason),
        (Some((error, _)), _) if error.is_infinite() => Some(reason),
        (Some((error, what)), Some(limit)) if error > limit => {
            Some(format!("{what}, which is over --max-error {limit}%"))
        }
        (_, Some(_)) if grade == Grade::Unknown => Some(format!("--max-error cannot be judged: {reason}")),
        _ => None,
    };
    Finished {
        shortfall: shortfall.map(|reason| Shortfall { reason: about_fault(reason), status: OVER_LIMIT }),
        ..Finished::new(text, json)
    }
}
