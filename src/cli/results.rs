//! What the commands that make or check a model print.

use std::path::PathBuf;

use serde_json::json;

use super::{Finished, Shortfall};
use crate::common::units::round_to;
use crate::model::Model;
use crate::verify::Verification;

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
    if !verification.figures.is_empty() {
        let rows = verification.figures.iter().map(|figure| {
            let [circuit, model] = figure.texts();
            let is_astray = verification.astray.contains(&figure.name.as_str());
            [figure.name.clone(), circuit, model, if is_astray { "well off" } else { "" }.to_owned()]
        });
        text +=
            &(columns([["figure", "circuit", "model", ""].map(String::from)].into_iter().chain(rows)) + "\n");
    }
    text += &format!("{}{}: {grade}; {reason}\n", written(files), model.name);

    let checks = verification.outcomes.iter().map(|outcome| {
        json!({"name": outcome.result.name, "description": outcome.result.description, "score": outcome.result.score, "speed_up": outcome.speed_up, "baseline": outcome.baseline.map(|baseline| baseline.1)})
    });
    let json = json!({
        "name": model.name,
        "verdict": grade,
        "worst_rms_error": evidence.worst().map(|worst| worst.1),
        "checks": checks.collect::<Vec<_>>(),
        "figures": verification.figures,
        "figures_well_off": verification.astray,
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
        (_, None) if model.origin.fault.is_some() && grade == "poor" => Some(reason),
        (Some((_, error)), _) if error.is_infinite() => Some(reason),
        (Some((name, error)), Some(limit)) if error > limit => Some(format!(
            "the worst error is {} % rms, on \"{name}\", which is over --max-error {limit}%",
            round_to(error, 2)
        )),
        (None, Some(_)) => {
            Some(format!("--max-error cannot be judged, since no waveform was compared: {reason}"))
        }
        _ => None,
    };
    Finished {
        shortfall: shortfall.map(|reason| Shortfall { reason: about_fault(reason), status: OVER_LIMIT }),
        ..Finished::new(text, json)
    }
}
