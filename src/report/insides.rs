//! Draws the charts of what a model is made of.

use serde_json::{Value, json};

use super::plot::{Axis, COLOURS, Chart, Lines};
use crate::common::trace::Trace;
use crate::kinds;
use crate::model::Model;
use crate::pipeline::Inside;

fn draw(Inside { title, description, units: [across, unit], curves, names, marks }: Inside) -> Value {
    let axis = if across == "Hz" { Axis::Frequency } else { Axis::Linear(&across) };
    let chart = Chart { axis, label: "", unit: &unit, height: 220 }.draw(Lines::Several(&curves, &marks));
    let keys = names
        .iter()
        .zip(COLOURS.iter().cycle())
        .map(|(name, colour)| json!([name, format!("rgb({},{},{})", colour.0, colour.1, colour.2)]));
    json!({"title": title, "description": description, "chart": chart, "keys": keys.collect::<Vec<_>>()})
}

pub fn charts(model: &Model, companding: &Option<Trace>) -> Vec<Value> {
    let description = "The warped input against the input. Wavelets lie closer together where it is steeper.";
    let warp = |curve| Inside::new("Companding curve", description, [model.unit("input"), ""], vec![curve]);
    kinds::insides(model).into_iter().chain(companding.clone().map(warp)).map(draw).collect()
}
