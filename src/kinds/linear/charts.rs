//! The report's charts of a linear model against all of its data.

use std::f64::consts::TAU;

use super::Fitted;
use crate::common::trace::{Spectrum, Trace};
use crate::methods::rational::{Form, largest_singular_value};
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};

/// Of a larger response, the entries with the most energy are shown: this many reflections, and this many others.
const MOST_SHOWN: (usize, usize) = (4, 6);
/// The model is drawn at about this many of the data's frequencies, and wherever else it changes.
const POINTS: usize = 600;
/// The largest singular value is drawn to this factor beyond the data, on each side.
const BEYOND: f64 = 100.0;

/// An entry as its user knows it: an impedance in ohms, and not as its reflection.
pub fn shown(form: &Form, entry: Spectrum) -> Spectrum {
    if let Form::Impedance { ohms } = form {
        entry.map(|value| ohms * (1.0 + value) / (1.0 - value))
    } else {
        entry
    }
}

pub fn all(fitted: &Fitted) -> Vec<Characteristic> {
    let (samples, form, response) = (&fitted.samples, &fitted.linear.form, &fitted.linear.response);
    let hertz: Vec<f64> = samples.omegas.iter().map(|omega| omega / TAU).collect();
    let (low, high) = (hertz[usize::from(hertz[0] == 0.0)], hertz[hertz.len() - 1]);
    let decades = (0..=POINTS / 2)
        .map(|k| low / BEYOND * (BEYOND * BEYOND * high / low).powf(2.0 * k as f64 / POINTS as f64));
    let own = response
        .sweep()
        .into_iter()
        .map(|omega| omega / TAU)
        .filter(|own| (low / BEYOND..high * BEYOND).contains(own));
    let mut places: Vec<f64> = hertz
        .iter()
        .copied()
        .step_by(hertz.len().div_ceil(POINTS))
        .chain([high])
        .chain(decades)
        .chain(own)
        .collect();
    places.sort_by(f64::total_cmp);
    let found: Vec<_> = places.into_iter().map(|hertz| (hertz, response.at(TAU * hertz))).collect();
    let pair = |entry: usize| {
        let in_band = found.iter().filter(|point| (hertz[0]..=high).contains(&point.0));
        [
            Trace { x: hertz.clone(), y: samples.values[entry].clone() },
            in_band.map(|(hertz, all)| (*hertz, all[entry])).collect(),
        ]
    };
    let ports = form.references().len();
    let strongest = |is_reflection: bool, most: usize| {
        let energy = |entry: &usize| samples.values[*entry].iter().map(|value| value.norm_sqr()).sum::<f64>();
        let is_repeated = |entry: usize| {
            ports > 0
                && entry / ports < entry % ports
                && response.gains[entry] == response.gains[entry % ports * ports + entry / ports]
        };
        let own = (0..samples.values.len())
            .filter(|&entry| (ports > 0 && entry % (ports + 1) == 0) == is_reflection && !is_repeated(entry));
        let mut entries: Vec<_> = own.map(|entry| (energy(&entry), entry)).collect();
        entries.sort_by(|a, b| b.0.total_cmp(&a.0));
        entries.truncate(most);
        entries.sort_by_key(|entry| entry.1);
        entries.into_iter().map(|entry| entry.1)
    };
    let mut charts = Vec::new();
    let mut add =
        |title, description: String, curves| charts.push(Characteristic { title, description, curves });
    for entry in strongest(false, MOST_SHOWN.1) {
        add(
            if ports > 0 { "Transmission" } else { "Transfer function" },
            fitted.entry_name(entry),
            Pairs::Response(pair(entry)),
        );
    }
    for entry in strongest(true, MOST_SHOWN.0) {
        let ohms = crate::common::units::engineering(form.references()[entry / ports], "ohm");
        match form {
            Form::Impedance { .. } => add(
                "Impedance",
                "Between the two pins".to_owned(),
                Pairs::Impedance(pair(entry).map(|own| shown(form, own))),
            ),
            _ => add("Reflection", fitted.entry_name(entry), Pairs::Response(pair(entry))),
        }
        add(
            "Smith chart",
            format!("Of {}, against {ohms}", fitted.entry_name(entry)),
            Pairs::Smith(pair(entry)),
        );
    }
    if ports > 0 {
        let model = found.iter().map(|(hertz, all)| (*hertz, largest_singular_value(all))).collect();
        let description =
            "A passive network's is at most 1. The model is drawn for two decades beyond the data.";
        add(
            "Largest singular value",
            description.to_owned(),
            Pairs::Gains([Trace { x: hertz.clone(), y: samples.gains.clone() }, model]),
        );
    }
    charts
}
