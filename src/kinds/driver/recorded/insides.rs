//! The report's charts of a port's model.

use crate::bench::{Pin, Role};
use crate::model::Model;
use crate::pipeline::Inside;

const STATES: [&str; 2] = ["low", "high"];

fn at(model: &Model, map: &str, x: f64) -> f64 {
    model.table(map).map_or(0.0, |table| table.at(x))
}

/// Within the voltages and currents that were recorded.
fn curves(model: &Model) -> Option<Inside> {
    let (volts, amperes) = (model.range("output")?, model.range("output current")?);
    let held = |pin: &Pin| if let Role::Volts(volts) = pin.role { Some(volts) } else { None };
    let rail = model.pins.iter().filter_map(held).reduce(f64::min).unwrap_or(0.0);
    let curves = ["low_curve", "high_curve"].map(|name| {
        let current = |volts: f64| {
            [name, "low_clamp", "high_clamp"].iter().map(|part| at(model, part, volts - rail)).sum()
        };
        let whole = Inside::sampled((volts.low, volts.high), current);
        whole.points().filter(|point| (amperes.low..=amperes.high).contains(&point.1)).collect()
    });
    let description = "The current out of the port against its voltage.";
    Some(Inside::new("I-V curves", description, ["V", "A"], curves.into()).named(STATES))
}

pub fn weights(model: &Model) -> Vec<Inside> {
    let chart = |(title, gate): (&str, f64)| {
        let weight = |state: &str, phase: f64| {
            let [whole, falling, change] =
                ["", "_falling", "_change"].map(|part| at(model, &format!("{state}_weight{part}"), phase));
            whole + falling + gate * change
        };
        let curves = STATES.map(|state| {
            Inside::sampled((0.0, 6.0), |time| weight(state, gate + (1.0 - 2.0 * gate) * (-time).exp()))
        });
        let description = "Against the time constants since the dead time ended.";
        Inside::new(title, description, ["", ""], curves.into()).named(STATES)
    };
    [("Weights as the output rises", 1.0), ("Weights as it falls", 0.0)].map(chart).into()
}

pub fn insides(model: &Model) -> Vec<Inside> {
    curves(model).into_iter().chain(weights(model)).collect()
}
