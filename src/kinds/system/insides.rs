//! The report's charts of a black box.

use crate::common::trace::{Spectrum, Trace};
use crate::methods::state_space::Shape;
use crate::model::{Body, Model};
use crate::pipeline::Inside;

pub fn insides(model: &Model) -> Vec<Inside> {
    let Body::System(system) = &model.body else { return Vec::new() };
    let bands = model.valid_range.iter().filter(|range| range.unit == "Hz");
    let highest = bands.map(|range| range.high).reduce(f64::max).unwrap_or(1.0);
    let lowest = (0.2 / system.memory()).min(highest / 100.0);
    let hertz = (0..=400).map(|k| lowest * (highest / lowest).powf(f64::from(k) / 400.0));
    let responses: Vec<Spectrum> =
        (0..system.inputs.len()).map(|input| system.response(input, hertz.clone())).collect();
    let bode = |title, unit, part: fn(&Spectrum) -> Trace| {
        let description = "To the first output, for small signals about the inputs' means, without any pure delay or hysteresis.";
        Inside::new(title, description, ["Hz", unit], responses.iter().map(part).collect())
            .named(model.pins[..responses.len()].iter().map(|pin| pin.name.as_str()))
    };
    let maps = system.maps.iter().zip(1..).map(|(map, number)| {
        let (places, dots) = match &map.shape {
            Shape::Lines(table) => (table.thresholds().collect(), "breakpoints"),
            Shape::Gaussians { centres, .. } => (centres.clone(), "centres"),
        };
        let description = format!(
            "Against its argument, a fitted sum of states and inputs, of which the data span -1 to 1. The dots are its {dots}."
        );
        let curve = Inside::sampled((-1.2, 1.2), |z| map.shape.at(z));
        Inside {
            marks: places.iter().map(|&z| (z, map.shape.at(z))).collect(),
            ..Inside::new(&format!("Nonlinear curve {number}"), &description, ["", ""], vec![curve])
        }
    });
    [bode("Gain", "dB", Spectrum::decibels), bode("Phase", "deg", Spectrum::degrees)]
        .into_iter()
        .chain(maps)
        .collect()
}
