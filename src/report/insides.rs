//! Charts of what a model is made of: its curves, with their thresholds or centres.

use serde_json::{Value, json};

use super::plot::{Axis, COLOURS, Chart, Lines};
use crate::block::{Kind, Pin, Role};
use crate::common::table::Table;
use crate::common::trace::{Spectrum, Trace};
use crate::fit::system::{Shape, System};
use crate::fit::{Network, Node};
use crate::model::{Body, Model, Range};

/// An op amp's maps: each one's signal, its title, and what it gives.
const OPAMP_MAPS: [(&str, &str, &str); 2] = [
    ("pair", "Input stage", "Its current against the difference of the inputs; 1 gives about the slew rate."),
    ("drive", "Output stage", "Its current against its own drive; 1 is the current of ordinary use."),
];
const DOTS: &str = "The dots are its thresholds.";

struct Inside<'a> {
    title: &'a str,
    description: &'a str,
    axis: Axis<'a>,
    unit: &'a str,
}

impl Inside<'_> {
    /// Curves that have names get a key.
    fn draw(&self, curves: &[Trace], names: &[&str], marks: &[(f64, f64)]) -> Value {
        let chart = Chart { axis: self.axis, label: "", unit: self.unit, height: 220 }
            .draw(Lines::Several(curves, marks));
        let keys = names
            .iter()
            .zip(COLOURS.iter().cycle())
            .map(|(name, colour)| json!([name, format!("rgb({},{},{})", colour.0, colour.1, colour.2)]));
        json!({"title": self.title, "description": self.description, "chart": chart, "keys": keys.collect::<Vec<_>>()})
    }
}

fn table<'a>(network: &'a Network, name: &str) -> Option<&'a Table> {
    network.signals.iter().find_map(|signal| match signal {
        (found, Node::Map { table, .. }) if found == name => Some(table),
        _ => None,
    })
}

fn sampled((low, high): (f64, f64), function: impl Fn(f64) -> f64) -> Trace {
    (0..=400).map(|k| low + (high - low) * f64::from(k) / 400.0).map(|x| (x, function(x))).collect()
}

/// A table's corners; its end points only carry its last slopes on.
fn corners(table: &Table) -> Vec<(f64, f64)> {
    table.points()[1..table.points().len() - 1].to_vec()
}

fn of_table(inside: Inside, table: &Table) -> Option<Value> {
    let marks = corners(table);
    (marks.len() > 1).then(|| inside.draw(&[marks.iter().copied().collect()], &[], &marks))
}

fn valid<'a>(model: &'a Model, quantity: &str) -> Option<&'a Range> {
    model.valid_range.iter().find(|range| range.quantity == quantity)
}

/// Within the voltages and currents that were recorded.
fn port_curves(model: &Model, at: impl Fn(&str, f64) -> f64) -> Option<Value> {
    let (volts, amperes) = (valid(model, "output")?, valid(model, "output current")?);
    let held = |pin: &Pin| if let Role::Volts(volts) = pin.role { Some(volts) } else { None };
    let rail = model.pins.iter().filter_map(held).reduce(f64::min).unwrap_or(0.0);
    let curves = ["low_curve", "high_curve"].map(|name| {
        let current =
            |volts: f64| [name, "low_clamp", "high_clamp"].iter().map(|part| at(part, volts - rail)).sum();
        let whole = sampled((volts.low, volts.high), current);
        whole.points().filter(|point| (amperes.low..=amperes.high).contains(&point.1)).collect()
    });
    let description = "The current out of the port against its voltage.";
    let inside = Inside { title: "I-V curves", description, axis: Axis::Linear("V"), unit: "A" };
    Some(inside.draw(&curves, &["low", "high"], &[]))
}

fn of_port(model: &Model, network: &Network) -> Vec<Value> {
    let at = |name: &str, x: f64| table(network, name).map_or(0.0, |table| table.at(x));
    // A driver's curves are shown beside its circuit's.
    let mut charts = Vec::from_iter((model.kind == Kind::Port).then(|| port_curves(model, at)).flatten());
    for (title, gate) in [("Weights as the output rises", 1.0), ("Weights as it falls", 0.0)] {
        let weight = |state: &str, phase: f64| {
            let [whole, falling, change] =
                ["", "_falling", "_change"].map(|part| at(&format!("{state}_weight{part}"), phase));
            whole + falling + gate * change
        };
        let curves = ["low", "high"].map(|state| {
            sampled((0.0, 6.0), |time| weight(state, gate + (1.0 - 2.0 * gate) * (-time).exp()))
        });
        let description = "Against the time constants since the dead time ended.";
        charts.push(Inside { title, description, axis: Axis::Linear(""), unit: "" }.draw(
            &curves,
            &["low", "high"],
            &[],
        ));
    }
    charts
}

fn of_system(model: &Model, system: &System) -> Vec<Value> {
    let bands = model.valid_range.iter().filter(|range| range.unit == "Hz");
    let highest = bands.map(|range| range.high).reduce(f64::max).unwrap_or(1.0);
    let lowest = (0.2 / system.memory()).min(highest / 100.0);
    let hertz = (0..=400).map(|k| lowest * (highest / lowest).powf(f64::from(k) / 400.0));
    let responses: Vec<Spectrum> =
        (0..system.inputs.len()).map(|input| system.response(input, hertz.clone())).collect();
    let names: Vec<&str> = model.pins[..responses.len()].iter().map(|pin| pin.name.as_str()).collect();
    let bode = |title, unit, part: fn(&Spectrum) -> Trace| {
        let description = "For small signals about the inputs' means, without any pure delay.";
        Inside { title, description, axis: Axis::Frequency, unit }.draw(
            &responses.iter().map(part).collect::<Vec<_>>(),
            &names,
            &[],
        )
    };
    let maps = system.maps.iter().zip(1..).map(|(map, number)| {
        let (places, dots) = match &map.shape {
            Shape::Lines { knots, .. } => (&knots[1..knots.len() - 1], DOTS),
            Shape::Gaussians { centres, .. } => (&centres[..], "The dots are its centres."),
        };
        let marks: Vec<_> = places.iter().map(|&z| (z, map.shape.at(z))).collect();
        let (title, description) = (
            &format!("Map {number}"),
            &format!("Against its scheduling signal, of which the data span -1 to 1. {dots}"),
        );
        Inside { title, description, axis: Axis::Linear(""), unit: "" }.draw(
            &[sampled((-1.2, 1.2), |z| map.shape.at(z))],
            &[],
            &marks,
        )
    });
    [bode("Gain", "dB", Spectrum::decibels), bode("Phase", "deg", Spectrum::degrees)]
        .into_iter()
        .chain(maps)
        .collect()
}

pub fn charts(model: &Model, companding: &Option<Trace>) -> Vec<Value> {
    let unit = |quantity: &str| valid(model, quantity).map_or("", |range| range.unit.as_str());
    let mut charts = match (&model.body, model.kind) {
        (Body::System(system), _) => of_system(model, system),
        (Body::Periodic(source), _) => {
            let inside = Inside {
                title: "Knots",
                description: "The points of one period.",
                axis: Axis::Linear("s"),
                unit: unit("output"),
            };
            let closed = source.knots.iter().copied().chain([(source.period, source.knots[0].1)]);
            vec![inside.draw(&[closed.collect()], &[], &source.knots)]
        }
        (Body::Network(network), Kind::Driver | Kind::Port) => of_port(model, network),
        (Body::Network(network), Kind::Opamp) => {
            let chart = |(name, title, what): (&str, &str, &str)| {
                of_table(
                    Inside {
                        title,
                        description: &format!("{what} {DOTS}"),
                        axis: Axis::Linear("V"),
                        unit: "",
                    },
                    table(network, name)?,
                )
            };
            OPAMP_MAPS.into_iter().filter_map(chart).collect()
        }
        (Body::Network(network), _) => {
            let description = "The dots are the corners of its table.";
            let inside = Inside {
                title: "Transfer curve",
                description,
                axis: Axis::Linear(unit("input")),
                unit: unit("output"),
            };
            table(network, crate::fit::wavelet::wiring::TRANSFER)
                .and_then(|table| of_table(inside, table))
                .into_iter()
                .collect()
        }
    };
    let description = "The warped input against the input. Wavelets lie closer together where it is steeper.";
    let inside =
        Inside { title: "Companding curve", description, axis: Axis::Linear(unit("input")), unit: "" };
    charts.extend(companding.as_ref().map(|curve| inside.draw(std::slice::from_ref(curve), &[], &[])));
    charts
}
