//! A model's page: whether it can be used, and then the evidence.

use serde_json::{Value, json};

use super::plot::{Axis, Chart, Lines, smith};
use super::{insides, page};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace};
use crate::common::units::round_to;
use crate::emit::{Dialect, port_names};
use crate::model::{Condition, Model, Proof, Search, Spread, USUAL_CELSIUS};
use crate::pipeline::NOMINAL_SUPPLY;
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};
use crate::pipeline::verify::{Candidate, Curves, Outcome, Speed, Verification, error_curve};

pub fn render(model: &Model, verification: &Verification) -> Result<String> {
    let (grade, reason) = model.evidence.verdict(model.kind);
    let simulator = &verification.simulator;
    let how = match model.kind.proof {
        Proof::RecordedCycle => format!("The ngspice file, run in {simulator} against the recorded cycle."),
        Proof::HeldBackRows => {
            "The model was simulated from the inputs alone, on rows that were not used in the fit.".to_owned()
        }
        Proof::HeldBackFrequencies => "The worst entry of the response, against the data.".to_owned(),
        Proof::HeldBackPoints => "The current at readings that were not used in the fit.".to_owned(),
        Proof::Benches => {
            format!("The ngspice file, run in {simulator} on stimuli that were not used in the fit.")
        }
    };
    let share_of = match model.kind.proof {
        Proof::HeldBackFrequencies => "the size that each value is weighed by",
        Proof::HeldBackPoints => "each reading",
        _ => "the reference's peak-to-peak swing",
    };
    let compiled = verification.compiled.as_ref().and_then(|found| found.as_deref().ok());
    let context = json!({
        "name": model.name,
        "summary": model.summary(),
        "tool": model.tool,
        "how": how,
        "share_of": share_of,
        "passivity": model.passivity(),
        "speed": verification.speed.map(Speed::text),
        "compiled": compiled.map(|found| {
            let (grade, reason) = found.evidence().verdict(model.kind);
            let speed = found.speed.map_or(String::new(), |speed| format!(" It is {}.", speed.text()));
            format!("is {grade} in {}; {reason}.{speed}", found.simulator)
        }),
        "lean": model.origin.lean,
        "excused": model.evidence.excused.iter().map(|check| [check.name.clone(), check.score.text()]).collect::<Vec<_>>(),
        "candidates": model.origin.lean.as_ref().and_then(|_| candidates(&verification.candidates)),
        "insides": insides::charts(model, &verification.companding),
        "grade": grade,
        "reason": reason,
        "baseline": verification.baseline(),
        "checks": verification.outcomes.iter().map(check).collect::<Vec<_>>(),
        "figures": verification.figures.iter().map(|figure| json!({"name": figure.name, "values": figure.texts()})).collect::<Vec<_>>(),
        "ranges": model.valid_range.iter().map(|range| [range.quantity.clone(), range.span_text()]).collect::<Vec<_>>(),
        "pins": model.pins.iter().map(|pin| [pin.name.clone(), pin.role.description()]).collect::<Vec<_>>(),
        "not_modelled": model.not_modelled,
        "conditions": conditions(model),
        "spread": model.evidence.spread.as_ref().map(Spread::text),
        "parameters": crate::emit::parameters(model).into_iter().map(|(name, default, meaning)| [format!("{name} = {default}"), meaning.to_owned()]).collect::<Vec<_>>(),
        "usage": usage(model),
        "well_off": model.evidence.names_well_off(),
        "search": verification.search.as_ref().map(Search::summary),
        "applications": verification.applications.iter().map(check).collect::<Vec<_>>(),
        "characteristics": verification.characteristics.iter().map(characteristic).collect::<Vec<_>>(),
    });
    page(include_str!("model.html"), context)
}

/// Error against speed: a line through those that were kept, and a dot for each.
fn candidates(all: &[Candidate]) -> Option<Value> {
    let point = |candidate: &Candidate| Some((candidate.speed_up?, candidate.error));
    let kept: Trace = all.iter().filter(|candidate| candidate.is_kept).filter_map(point).collect();
    let dots: Vec<_> = all.iter().filter_map(point).collect();
    let chart = Chart { axis: Axis::Linear(""), label: "worst error, per cent", unit: "", height: 260 };
    let row = |candidate: &Candidate| {
        let [error, speed_up] =
            [Some(candidate.error), candidate.speed_up].map(|value| value.map(|value| round_to(value, 2)));
        json!({"without": candidate.without, "error": error, "worst_in": candidate.worst_in, "speed_up": speed_up, "is_kept": candidate.is_kept})
    };
    (!all.is_empty()).then(|| {
        json!({"chart": chart.draw(Lines::Path(&kept, &dots)), "rows": all.iter().map(row).collect::<Vec<_>>()})
    })
}

fn bode([reference, model]: &[Spectrum; 2]) -> Vec<String> {
    let chart = |label, unit| Chart { axis: Axis::Frequency, label, unit, height: 175 };
    vec![
        chart("gain", "dB").draw_upper(Lines::Compared(&[&reference.decibels()], &[&model.decibels()])),
        chart("phase", "deg").draw(Lines::Compared(&[&reference.degrees()], &[&model.degrees()])),
    ]
}

fn densities(pair: &[Trace; 2], unit: &str) -> Vec<String> {
    vec![
        Chart { axis: Axis::Frequency, label: unit, unit: "", height: 220 }
            .draw_decades(std::slice::from_ref(pair)),
    ]
}

/// A table for the supply's range, one for the temperature's, and one for the corners of both. The first two have the
/// nominal point among their columns.
fn conditions(model: &Model) -> Vec<Value> {
    type Filter<'a> = &'a dyn Fn(&Condition) -> bool;
    let (evidence, origin) = (&model.evidence, &model.origin);
    let celsius = origin.celsius.unwrap_or(USUAL_CELSIUS);
    let supply = model
        .range(NOMINAL_SUPPLY)
        .map(|range| range.low)
        .or(evidence.conditions.first().map(|found| found.supply))
        .unwrap_or_default();
    let nominal = Condition { supply, celsius, figures: evidence.figures.clone() };
    let table = |(title, is_in): (&str, Filter)| {
        let mut columns: Vec<_> = evidence.conditions.iter().filter(|found| is_in(found)).collect();
        let names: Vec<_> = columns.first()?.figures.iter().map(|figure| &figure.name).collect();
        columns.extend(is_in(&nominal).then_some(&nominal));
        columns.sort_by(|a, b| a.supply.total_cmp(&b.supply).then(a.celsius.total_cmp(&b.celsius)));
        let cell = |column: &Condition, name: &String| {
            let figure = column.figures.iter().find(|figure| figure.name == *name)?;
            Some(json!({"values": figure.texts(), "is_off": figure.miss.is_some()}))
        };
        let rows = names.into_iter().map(|name| json!({"name": name, "cells": columns.iter().map(|column| cell(column, name)).collect::<Vec<_>>()}));
        let heads: Vec<_> =
            columns.iter().map(|column| Condition::text(column.supply, column.celsius)).collect();
        Some(json!({"title": title, "heads": heads, "rows": rows.collect::<Vec<_>>()}))
    };
    let is_usual =
        |found: &Condition| ((found.supply - supply).abs() <= 1e-3 * supply, found.celsius == celsius);
    let tables: [(&str, Filter); 3] = [
        ("Over the supply", &|found| is_usual(found).1),
        ("Over temperature", &|found| is_usual(found).0),
        ("At the corners", &|found| is_usual(found) == (false, false)),
    ];
    tables.into_iter().filter_map(table).collect()
}

fn characteristic(Characteristic { title, description, curves }: &Characteristic) -> Value {
    let charts = match curves {
        Pairs::Response(pair) => bode(pair),
        Pairs::Impedance(pair) => {
            let magnitudes = pair.each_ref().map(|own| own.map(|value| value.norm()));
            densities(&magnitudes, "ohm").into_iter().chain(bode(pair).pop()).collect()
        }
        Pairs::Smith(pair) => vec![smith(pair)],
        Pairs::Gains([reference, model]) => {
            vec![
                Chart { axis: Axis::Frequency, label: "", unit: "", height: 260 }
                    .draw(Lines::Compared(&[reference], &[model])),
            ]
        }
        Pairs::Densities(pair, unit) => densities(pair, unit),
        Pairs::Decades(pairs, [axis_unit, unit]) => {
            vec![Chart { axis: Axis::Linear(axis_unit), label: "", unit, height: 260 }.draw_decades(pairs)]
        }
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

pub(super) fn check(outcome: &Outcome) -> Value {
    let [axis_unit, unit] = outcome.units;
    let charts = match &outcome.curves {
        Curves::Waveforms([reference, model]) => {
            let chart = |label, height| Chart { axis: Axis::Linear(axis_unit), label, unit, height };
            let quantity = [("V", "voltage"), ("A", "current")]
                .into_iter()
                .find(|own| own.0 == unit)
                .map_or("value", |own| own.1);
            vec![
                chart(quantity, 200).draw_upper(Lines::Compared(&[reference], &[model])),
                chart("error", 130).draw(Lines::Compared(&[], &[&error_curve(reference, model)])),
            ]
        }
        Curves::Responses(pair) => bode(pair),
        Curves::Densities(pair) => densities(pair, "V/rtHz"),
        Curves::None => Vec::new(),
    };
    json!({
        "name": outcome.result.name,
        "description": outcome.result.description,
        "error": outcome.result.score.text(),
        "baseline": outcome.baseline.map(|baseline| baseline.1.text()),
        "charts": charts,
    })
}
