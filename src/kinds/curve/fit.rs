//! A static curve that is fitted to points.

use crate::bench::{Pin, Role};
use crate::common::error::Result;
use crate::common::progress::Progress;
use crate::common::trace::{Trace, bounds};
use crate::common::units::engineering;
use crate::methods::wavelet::{self, Expansion, Options, TRANSFER};
use crate::model::{Body, Facts, Kind, Model, Origin, Range};
use crate::pipeline::Inside;
use crate::solve::Network;
use crate::solve::table::Table;

pub const ROLES: &[&[Role]] = &[&[Role::In, Role::CurrentIn], &[Role::Out, Role::CurrentOut]];
pub const KIND: Kind = Kind(&Facts {
    title: Some("static curve"),
    has_time: false,
    is_from_records: true,
    parts: &[include_str!("parts.txt")],
    ..Facts::usual("curve", "a curve", ROLES)
});

/// One point in this many is kept out of a fit, to measure it.
const HOLD_BACK: usize = 5;
/// With fewer points, none can be spared.
const LEAST_TO_HOLD_BACK: usize = 20;
/// A gap in the data is over this share of the range, and this many times as wide as the steps beside it.
const GAP: (f64, f64) = (0.1, 5.0);

pub const BEYOND_RANGE: &str = "inputs outside the range, where the curve holds its end values";

pub fn insides(model: &Model) -> Vec<Inside> {
    let words = ["Transfer curve", "The dots are the corners of its table."];
    Vec::from_iter(Inside::of_map(model, TRANSFER, words, [model.unit("input"), model.unit("output")]))
}

/// From pin 0 to pin 1, as voltages over ground.
fn network(transfer: Table) -> Network {
    let mut network = Network::default();
    network.sense("input", &[(Some(0), 1.0)], 0.0);
    network.map(TRANSFER, "input", transfer);
    network.drive_last_pins(&[TRANSFER], 1);
    network
}

pub fn expand(samples: &Trace, options: &Options, progress: &dyn Progress) -> Expansion {
    let found = wavelet::fit(samples, options);
    if found.stand_in.is_some() {
        progress.warn("wavelets cannot follow this curve within the tolerance, so straight lines through its points are used; it may have a step, an outlier, or inputs over many decades");
    }
    found
}

/// A curve that was fitted to data, before it is verified.
pub struct Fitted {
    pub model: Model,
    pub expansion: Expansion,
    /// Empty if there were too few points.
    pub held_back: Trace,
}

/// Each stretch of the rising `inputs` that has no point, though it is wide and those beside it are not.
fn gaps(inputs: &[f64]) -> impl Iterator<Item = String> {
    let least = GAP.0 * (inputs[inputs.len() - 1] - inputs[0]);
    let width = |k: usize| inputs.get(k + 1).map_or(0.0, |next| next - inputs[k]);
    let is_gap =
        move |&k: &usize| width(k) > least.max(GAP.1 * width(k + 1).max(k.checked_sub(1).map_or(0.0, width)));
    (0..inputs.len() - 1).filter(is_gap).map(|k| {
        format!("inputs between {} and {}", engineering(inputs[k], "V"), engineering(inputs[k + 1], "V"))
    })
}

/// `samples` are in the order in which they were taken.
pub fn from_data(
    name: &str,
    origin: Origin,
    samples: &Trace,
    options: &Options,
    progress: &dyn Progress,
) -> Result<Fitted> {
    wavelet::check(samples)?;
    let all = wavelet::sorted(samples);
    let count = all.x.len();
    let part = |held: bool| -> Trace {
        let is_held =
            |k: usize| count >= LEAST_TO_HOLD_BACK && k % HOLD_BACK == HOLD_BACK / 2 && k < count - 1;
        all.points().enumerate().filter(|point| is_held(point.0) == held).map(|point| point.1).collect()
    };
    let expansion = expand(&part(false), options, progress);
    if expansion.noise > 0.1 * options.tolerance * all.swing() {
        progress.note(&format!(
            "the output has noise of about {} rms, which is averaged out",
            engineering(expansion.noise, "")
        ));
    }
    let mut not_modelled = [BEYOND_RANGE, "delay", "loading; both pins carry the data's numbers as volts"]
        .map(String::from)
        .to_vec();
    for gap in gaps(&all.x) {
        progress.warn(&format!("the data have no {gap}, so the curve is a guess there"));
        not_modelled.push(gap);
    }
    let table = expansion.table();
    let pins = [("in", Role::In), ("out", Role::Out)].map(Pin::new).to_vec();
    let model = Model {
        origin,
        valid_range: vec![
            Range::new("input", expansion.range, "V"),
            Range::new("output", bounds(table.points().iter().map(|point| point.1)), "V"),
        ],
        not_modelled,
        ..Model::new(name, KIND, expansion.method(), pins, Body::Network(network(table)))
    };
    Ok(Fitted { model, expansion, held_back: part(true) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_is_a_gap_and_growing_steps_are_not() {
        let holed: Vec<f64> = (0..=10).chain(30..=40).map(|k| f64::from(k) / 10.0).collect();
        assert_eq!(gaps(&holed).collect::<Vec<_>>(), ["inputs between 1.00 V and 3.00 V"]);
        assert_eq!(gaps(&[1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0]).count(), 0);
    }
}
