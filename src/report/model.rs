//! A model's page: whether it can be used, and then the evidence.

use serde_json::{Value, json};

use super::plot::{Axis, Chart, Lines};
use super::{insides, page};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, bounds};
use crate::emit::{Dialect, port_names};
use crate::model::{Model, Proof, Search};
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};
use crate::pipeline::verify::{Curves, Outcome, Verification, error_curve};

pub fn render(model: &Model, verification: &Verification) -> Result<String> {
    let (grade, reason) = model.evidence.verdict(model.kind);
    let simulator = &verification.simulator;
    let how = match model.kind.proof {
        Proof::RecordedCycle => format!("The ngspice file, run in {simulator} against the recorded cycle."),
        Proof::HeldBackRows => "Free runs on rows that were not used in the fit.".to_owned(),
        Proof::Benches => {
            format!("The ngspice file, run in {simulator} on stimuli that were not used in the fit.")
        }
    };
    // A sweep's time is mostly ngspice's start.
    let transients = verification.outcomes.iter().filter(|outcome| outcome.units[0] == "s");
    let (slowest, fastest) = bounds(transients.filter_map(|outcome| outcome.speed_up));
    let mut speeds = vec![format!("{slowest:.1}"), format!("{fastest:.1}")];
    speeds.dedup();
    let context = json!({
        "name": model.name,
        "summary": model.summary(),
        "tool": model.tool,
        "how": how,
        "speed_up": slowest.is_finite().then(|| speeds.join(" to ")),
        "insides": insides::charts(model, &verification.companding),
        "grade": grade,

        "reason": reason,
        "baseline": verification.baseline(),
        "checks": verification.outcomes.iter().map(check).collect::<Vec<_>>(),
        "figures": verification.figures.iter().map(|figure| json!({"name": figure.name, "values": figure.texts()})).collect::<Vec<_>>(),
        "ranges": model.valid_range.iter().map(|range| [range.quantity.clone(), range.span_text()]).collect::<Vec<_>>(),
        "pins": model.pins.iter().map(|pin| [pin.name.clone(), pin.role.description()]).collect::<Vec<_>>(),
        "not_modelled": model.not_modelled,
        "usage": usage(model),
        "well_off": model.evidence.figures_well_off(),
        "search": verification.search.as_ref().map(Search::summary),
        "applications": verification.applications.iter().map(check).collect::<Vec<_>>(),
        "characteristics": verification.characteristics.iter().map(characteristic).collect::<Vec<_>>(),
    });
    page(include_str!("model.html"), context)
}

fn bode([reference, model]: &[Spectrum; 2]) -> Vec<String> {
    let chart = |label, unit, part: fn(&Spectrum) -> Trace| {
        Chart { axis: Axis::Frequency, label, unit, height: 175 }
            .draw(Lines::Compared(&[&part(reference)], &[&part(model)]))
    };
    vec![chart("gain", "dB", Spectrum::decibels), chart("phase", "deg", Spectrum::degrees)]
}

fn characteristic(Characteristic { title, description, curves }: &Characteristic) -> Value {
    let charts = match curves {
        Pairs::Response(pair) => bode(pair),
        Pairs::Family(pairs, [axis_unit, unit]) => {
            let [references, models] = [0, 1].map(|k| pairs.iter().map(|pair| &pair[k]).collect::<Vec<_>>());
            let chart = Chart { axis: Axis::Linear(axis_unit), label: "", unit, height: 260 };
            vec![chart.draw(Lines::Compared(&references, &models))]
        }
    };
    json!({"title": title, "description": description, "charts": charts})
}

/// For each simulator, the lines that place the model.
fn usage(model: &Model) -> Vec<[String; 2]> {
    let lines = |(simulator, dialect): (&str, Dialect)| {
        let ports = port_names(&model.pins, &model.name, dialect);
        let own = model.pins.iter().zip(ports).filter(|pin| !pin.0.global).map(|pin| pin.1);
        let (file, nodes) = (dialect.file_name(&model.name), own.collect::<Vec<_>>().join(" "));
        let include = if dialect == Dialect::Pspice { ".inc" } else { ".include" };
        [simulator.to_owned(), format!("{include} \"{file}\"\nX1 {nodes} {}", model.name)]
    };
    [
        ("ngspice and KiCad", Dialect::Ngspice),
        ("LTspice", Dialect::Ltspice),
        ("PSpice and TINA", Dialect::Pspice),
    ]
    .map(lines)
    .to_vec()
}

fn check(outcome: &Outcome) -> Value {
    let [axis_unit, unit] = outcome.units;
    let charts = match &outcome.curves {
        Curves::Waveforms([reference, model]) => {
            let chart = |label, height| Chart { axis: Axis::Linear(axis_unit), label, unit, height };
            vec![
                chart("", 220).draw(Lines::Compared(&[reference], &[model])),
                chart("error", 130).draw(Lines::Compared(&[], &[&error_curve(reference, model)])),
            ]
        }
        Curves::Responses(pair) => bode(pair),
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
