//! A swapped deck's page.

use serde_json::json;

use super::{address, model, page};
use crate::common::error::Result;
use crate::model::{TOOL, file_stem};
use crate::swap::{Request, Swap};

/// `verdict` is the line that the command ends with.
pub fn swap(request: &Request, found: &Swap, verdict: &str) -> Result<String> {
    let link = |name: &str| format!("{}/{}.html", address(&request.models_name()), address(&file_stem(name)));
    let rows = found
        .rows
        .iter()
        .map(|row| json!({"of": row, "link": row.model.as_ref().map(|stand| link(&stand.name))}));
    let outcomes = found.proof.iter().flat_map(|proof| &proof.outcomes);
    let context = json!({
        "name": request.file, "tool": TOOL, "verdict": verdict, "is_faster": found.proof.is_some(),
        "rows": rows.collect::<Vec<_>>(), "probes": outcomes.map(model::check).collect::<Vec<_>>(),
        "unchecked": found.unchecked,
    });
    page(include_str!("swap.html"), context)
}
