//! A fault campaign's page.

use serde_json::json;

use super::page;
use super::plot::{Axis, Chart, Lines};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::engineering;
use crate::model::{Model, TOOL};
use crate::pipeline::faults::{Campaign, Detection, Results};

/// Beyond this many, only the faults that are missed or disputed get a chart, to keep the page small.
const MOST_CHARTS: usize = 300;
/// Each chart repeats the fault-free run, thinned to this many stretches.
const STRETCHES: usize = 130;

pub fn campaign(campaign: &Campaign, found: &Results, model: &Model, bench: &str) -> Result<String> {
    let (unit, axis_unit) = (campaign.unit(), campaign.bench.axis_unit());
    let axis = if axis_unit == "Hz" { Axis::Frequency } else { Axis::Linear(axis_unit) };
    let fault_free = if axis_unit == "Hz" {
        found.fault_free.clone()
    } else {
        found.fault_free.with_peaks_only(STRETCHES)
    };
    let rows = campaign.cases.iter().zip(&found.runs).enumerate().map(|(index, (case, (mixed, full)))| {
        let (own, circuit) = (mixed.verdict(found.band), full.as_ref().map(|run| run.verdict(found.band)));
        let is_disputed = circuit.is_some_and(|circuit| circuit != own);
        let curve: Trace = mixed.points.iter().copied().collect();
        let chart = (mixed.deviation.is_some()
            && (index < MOST_CHARTS || own == Detection::No || is_disputed))
            .then(|| {
                Chart { axis, label: "", unit, height: 180 }.draw(Lines::Compared(&[&fault_free], &[&curve]))
            });
        json!({
            "instance": case.instance_name(), "fault": case.fault.name(), "same_as": case.fault.names[1..],
            "verdict": own, "circuit": circuit, "is_disputed": is_disputed, "chart": chart,
            "deviation": mixed.deviation.map(|value| engineering(value, unit)),
        })
    });
    let (grade, reason) = model.evidence.verdict(model.kind);
    let context = json!({
        "name": bench, "tool": TOOL, "subckt": campaign.circuit.name, "probe": campaign.probe,
        "band": engineering(found.band, unit), "counts": found.counts(), "rows": rows.collect::<Vec<_>>(),
        "coverage": found.coverage().map(|share| format!("{share:.1}")),
        "agreement": found.agreement().map(|(same, speed_up)| json!({"same": same, "speed_up": format!("{speed_up:.1}")})),
        "short": engineering(campaign.severity.short_ohms, "ohm"), "open": engineering(campaign.severity.open_ohms, "ohm"),
        "model": format!("{grade}; {reason}"),
    });
    page(include_str!("campaign.html"), context)
}
