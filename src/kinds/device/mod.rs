//! A diode or a transistor with real terminals, from its measured DC curves.

mod columns;
mod data;
mod verify;

pub use columns::Quantity;
pub use data::{Curves, Request};
pub use verify::verify_device;

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::trace::bounds;
use crate::common::units::engineering;
use crate::methods::device::{Device, Part, Point};
use crate::model::{Body, Facts, Kind, Model, Origin, Proof, Range};

pub const KIND: Kind = Kind(&Facts {
    title: Some("model of a measured device"),
    repeated: &[Role::Terminal],
    is_from_records: true,
    needs_supply: false,
    has_time: false,
    proof: Proof::HeldBackPoints,
    parts: &[include_str!("parts.txt")],
    ..Facts::usual("device", "a measured device", &[&[Role::Terminal], &[Role::Terminal]])
});
/// One point in this many is kept out of the fit, if at least the second number are above the noise.
const HELD_BACK: (usize, usize) = (5, 25);
/// A fit needs this many points above the noise, and takes at most about this many in all.
const POINTS: (usize, usize) = (5, 2000);
/// The current passes through zero near where these volts are across the part, so no relative error is taken there.
const NEAR_ZERO: [f64; 2] = [1e-6, 0.05];

/// A model before it is verified, with its data.
pub struct Fitted {
    pub model: Model,
    pub curves: Curves,
    device: Device,
    /// The points that the error is measured on.
    judged: Vec<Point>,
    /// Why those prove little, if they do.
    doubt: Option<String>,
}

impl Curves {
    /// As in "an n-channel MOSFET".
    pub fn noun(&self) -> &'static str {
        match (self.part, self.polarity > 0.0) {
            (Part::Mosfet, true) => "an n-channel MOSFET",
            (Part::Mosfet, false) => "a p-channel MOSFET",
            (Part::Jfet, true) => "an n-channel JFET",
            (Part::Jfet, false) => "a p-channel JFET",
            (Part::Bipolar, true) => "an NPN transistor",
            (Part::Bipolar, false) => "a PNP transistor",
            (Part::Diode, _) => "a diode",
        }
    }

    /// Whether a point's relative error means anything.
    fn counts(&self, point: &Point) -> bool {
        let least = NEAR_ZERO[usize::from(self.part == Part::Bipolar)];
        point.amperes.abs() > self.floors[0] && (point.volts[1] - point.volts[2]).abs() > least
    }

    fn ranges(&self) -> Vec<Range> {
        let (pins, all) = (self.part.pins(), || self.sweeps.iter().flatten());
        let common = pins[pins.len().min(3) - 1];
        let range = |quantity: String, unit: &str, value: &dyn Fn(&Point) -> f64| {
            let own =
                bounds(all().map(|point| self.polarity * value(point) + 0.0).filter(|own| own.is_finite()));
            (own.0 <= own.1).then(|| Range::new(&quantity, own, unit))
        };
        let over = |pin: usize, value: &dyn Fn(&Point) -> f64| {
            range(format!("{} over {common}", pins.get(pin).filter(|&&own| own != common)?), "V", value)
        };
        let driven =
            |point: &Point| point.gate_amperes.filter(|_| point.is_driven_by_current).unwrap_or(f64::NAN);
        [
            over(0, &|point| point.volts[1] - point.volts[2]),
            over(1, &|point| point.volts[0] - point.volts[2]),
            over(3, &|point| -point.volts[2]),
            range(format!("{} current", pins[0]), "A", &|point| point.amperes),
            range(format!("{} current", pins[1]), "A", &driven),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    fn not_modelled(&self) -> Vec<String> {
        let all = || self.sweeps.iter().flatten();
        let guessed = match self.part {
            Part::Bipolar if all().all(|point| point.volts[0].is_nan()) => {
                Some("the base's own voltage, which is silicon's usual")
            }
            Part::Bipolar if all().all(|point| point.gate_amperes.is_none()) => {
                Some("the current gain, which is taken as 100")
            }
            Part::Mosfet | Part::Jfet => {
                Some("its junctions' own curves beyond the data, which are silicon's usual")
            }
            _ => None,
        };
        let floor =
            format!("currents below {}, where the data have only noise", engineering(self.floors[0], "A"));
        let usual = ["capacitances and charge storage; each pin has only 1 fF", "temperature", "noise"];
        let breakdown = (self.part != Part::Diode).then_some("breakdown and self-heating");
        usual.into_iter().chain(breakdown).chain(guessed).map(String::from).chain([floor]).collect()
    }
}

pub fn fit(name: &str, file: String, curves: Curves) -> Result<Fitted> {
    let all: Vec<Point> = curves.sweeps.concat();
    let counting = all.iter().filter(|point| curves.counts(point)).count();
    if counting < POINTS.0 {
        let floor = engineering(curves.floors[0], "A");
        return Err(Error::new(format!(
            "only {counting} reading(s) of {file} are above its noise floor of {floor}"
        ))
        .hint("check which column is the current, with `macromod inspect`; --column names another"));
    }
    let (mut fitted, mut judged) = (Vec::new(), Vec::new());
    for (number, sweep) in curves.sweeps.iter().enumerate() {
        for (row, &point) in sweep.iter().enumerate() {
            let is_spare = counting >= HELD_BACK.1
                && (row + 2 * number) % HELD_BACK.0 == 2
                && row > 0
                && row + 1 < sweep.len();
            if is_spare { &mut judged } else { &mut fitted }.push(point);
        }
    }
    judged.retain(|point| curves.counts(point));
    let doubt = judged.is_empty().then(|| "there are too few readings to hold any back".to_owned());
    if doubt.is_some() {
        judged = all.iter().copied().filter(|point| curves.counts(point)).collect();
    }
    let fitted: Vec<_> = fitted.iter().copied().step_by(fitted.len().div_ceil(POINTS.1)).collect();
    let device = Device::fit(curves.part, &fitted, curves.floors).ok_or_else(|| {
        Error::new(format!("the curves of {file} are not those of {}", curves.noun()))
            .hint("check the columns with `macromod inspect --svg`; --as names another kind of part")
    })?;
    let pins = curves.part.pins().iter().map(|&name| Pin::new((name, Role::Terminal))).collect();
    let method = format!("a companded fit of the law of {}", curves.noun());
    let model = Model {
        origin: Origin { file, ..Origin::default() },
        valid_range: curves.ranges(),
        not_modelled: curves.not_modelled(),
        ..Model::new(name, KIND, method, pins, Body::Network(device.network(curves.polarity)))
    };
    Ok(Fitted { model, curves, device, judged, doubt })
}
