//! The HTML pages, each one file that works offline, and their charts.

mod campaign;
mod index;
mod insides;
mod model;
mod plot;

use serde_json::Value;

pub use campaign::campaign;
pub use index::index;
pub use model::render;
pub use plot::{Axis, stacked};

use crate::block::Kind;
use crate::common::error::{Error, Result};
use crate::model::Evidence;

/// The worst rms errors, in per cent, up to which a model is called good, and fair.
const GRADES: [(f64, &str); 2] = [(2.0, "good"), (5.0, "fair")];
/// A black box is allowed this share of those: its records are like noise, whose swing is large beside its rms.
const BLACK_BOX_SHARE: f64 = 0.5;

/// One word for a model, and the reason for it.
pub fn verdict(evidence: &Evidence, kind: Kind) -> (&'static str, String) {
    let share = if kind == Kind::System { BLACK_BOX_SHARE } else { 1.0 };
    match evidence.worst() {
        None => (
            "unknown",
            if evidence.checks.is_empty() { "it was not verified" } else { "no waveform was compared" }
                .to_owned(),
        ),
        Some((name, error)) if error.is_infinite() => {
            ("poor", format!("the model did not converge on \"{name}\""))
        }
        Some((name, error)) => (
            GRADES.iter().find(|grade| error <= share * grade.0).map_or("poor", |grade| grade.1),
            format!(
                "the worst error is {} % rms, on \"{name}\"",
                crate::common::units::round_to(error.max(0.001), 2)
            ),
        ),
    }
}

/// `body` is a template that extends the one page that all share.
fn page(body: &str, context: Value) -> Result<String> {
    let render = || {
        let mut tera = tera::Tera::default();
        tera.add_raw_templates([("base.html", include_str!("base.html")), ("page.html", body)])?;
        tera.render("page.html", &tera::Context::from_value(context)?)
    };
    render().map_err(|cause| Error::new(format!("cannot make the report: {cause:?}")))
}
