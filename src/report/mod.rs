//! The HTML report: one file that works offline.

mod plot;

use serde_json::{Value, json};

use crate::block::Kind;
use crate::error::{Error, Result};
use crate::model::{Evidence, Model};
use crate::trace::{Spectrum, Trace};
use crate::verify::{Curves, Outcome, Verification, error_curve};
use plot::{Axis, Chart};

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
            format!("the worst error is {} % rms, on \"{name}\"", crate::units::round_to(error, 2)),
        ),
    }
}

pub fn render(model: &Model, verification: &Verification) -> Result<String> {
    let (grade, reason) = verdict(&model.evidence, model.kind);
    let nodes: Vec<_> = model.pins.iter().filter(|pin| !pin.global).map(|pin| pin.name.as_str()).collect();
    let context = json!({
        "name": model.name,
        "summary": model.summary(),
        "tool": model.tool,
        "simulator": verification.simulator,
        "grade": grade,
    "is_source": model.kind == Kind::Source,
        "reason": reason,
        "baseline": verification.baseline(),
        "checks": verification.outcomes.iter().map(check).collect::<Vec<_>>(),
        "figures": verification.figures.iter().map(|figure| json!({"name": figure.name, "values": figure.texts()})).collect::<Vec<_>>(),
        "ranges": model.valid_range.iter().map(|range| [range.quantity.clone(), range.span_text()]).collect::<Vec<_>>(),
        "pins": model.pins.iter().map(|pin| [pin.name.clone(), pin.role.description()]).collect::<Vec<_>>(),
        "not_modelled": model.not_modelled,
        "usage": format!(".include \"{}\"\nX1 {} {}", crate::emit::Dialect::Ngspice.file_name(&model.name), nodes.join(" "), model.name),
    });
    let page = tera::Context::from_value(context)
        .and_then(|context| tera::Tera::one_off(include_str!("page.html"), &context, true));
    page.map_err(|cause| Error::new(format!("cannot make the report: {cause:?}")))
}

fn check(outcome: &Outcome) -> Value {
    let [axis_unit, unit] = outcome.units;
    let charts = match &outcome.curves {
        Curves::Waveforms([reference, model]) => {
            let chart = |label, height| Chart { axis: Axis::Linear(axis_unit), label, unit, height };
            vec![
                chart("", 220).draw(&[reference, model]),
                chart("error", 130).draw(&[&error_curve(reference, model)]),
            ]
        }
        Curves::Responses([reference, model]) => {
            let bode = |label, unit, part: &dyn Fn(&Spectrum) -> Trace| {
                Chart { axis: Axis::Frequency, label, unit, height: 175 }
                    .draw(&[&part(reference), &part(model)])
            };
            vec![
                bode("gain", "dB", &|found| found.map(|value| 20.0 * value.norm().max(1e-30).log10())),
                bode("phase", "deg", &|found| found.map(|value| value.arg().to_degrees())),
            ]
        }
        Curves::None => Vec::new(),
    };
    json!({
        "name": outcome.result.name,
        "description": outcome.result.description,
        "error": outcome.result.score.text(),
        "speed_up": outcome.speed_up.map(|ratio| format!("{ratio:.1}")),
        "baseline": outcome.baseline.map(|baseline| baseline.1.text()),
        "charts": charts,
    })
}
