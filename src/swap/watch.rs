//! What the pins of some instances do in the deck: one run, with an ammeter on each.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::bench::{Bench, Lab, Readings, Seen};
use crate::common::error::{Error, Result};
use crate::common::progress::Silent;
use crate::common::trace::{Trace, bounds, largest, swing};
use crate::common::units::literal;
use crate::netlist::{Circuit, Deck, Lifted, Outline};
use crate::pipeline::surroundings::Usage;
use crate::pipeline::verify::{SpiceLab, compare};
use crate::simulator::Ngspice;
use crate::solve::experiment::thin;

/// A whole deck may take this many times `--timeout`, which is meant for one block's bench.
pub const PATIENCE: u32 = 300;
/// A signal has two levels if it is within this share of its swing from either end, for this share of the time.
const TWO_LEVELS: (f64, f64) = (0.15, 0.8);
/// A load's peak is that of its mean over this many equal parts of the run.
const PARTS: usize = 100;
/// A replay has this many corners, and keeps each voltage within this share of its swing.
const CORNERS: usize = 160;
const STRAIGHTNESS: f64 = 2e-3;
/// A load's capacitance is measured at these hertz, with a signal that drowns the deck's own.
const TEST_TONE: (f64, f64) = (1e4, 1e12);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Watched {
    pub pins: Vec<Usage>,
    /// The busiest stretch of a transient.
    pub seen: Option<Seen>,
}

/// The names of a pin's voltage and of its current, and its ammeter's card.
struct Meter {
    volts: String,
    ammeter: Option<(String, String)>,
}

/// The deck with ammeters on the pins of some instances.
pub struct Metered<'a> {
    deck: &'a Deck,
    analysis: &'a str,
    pub elements: Lifted,
    meters: BTreeMap<usize, Vec<Meter>>,
    ngspice: Ngspice,
}

fn mean(trace: &Trace) -> f64 {
    let length = trace.end() - trace.x[0];
    if length > 0.0 { trace.area() / length } else { trace.y[0] }
}

fn later(trace: &Trace) -> Trace {
    let middle = (trace.x[0] + trace.end()) / 2.0;
    [(middle, trace.at(middle))].into_iter().chain(trace.between(middle, trace.end()).points()).collect()
}

fn usage(volts: &Trace, amperes: Option<&Trace>) -> Usage {
    let (late, (low, high)) = (later(volts), bounds(volts.y.iter().copied()));
    let is_at_an_end = |value: f64| (value - low).min(high - value) < TWO_LEVELS.0 * (high - low);
    let means = amperes.map_or(vec![0.0], |trace| {
        let (charge, part) = (trace.integral(), (trace.end() - trace.x[0]) / PARTS as f64);
        let at = |k: usize| charge.at(trace.x[0] + k as f64 * part);
        (PARTS / 2..PARTS).map(|k| if part > 0.0 { (at(k + 1) - at(k)) / part } else { trace.y[0] }).collect()
    });
    Usage {
        level: mean(&late),
        swing: late.swing(),
        range: (low, high),
        has_two_levels: mean(&volts.map(|value| f64::from(is_at_an_end(value)))) > TWO_LEVELS.1,
        amperes: amperes.map(|trace| mean(&later(trace))),
        current_swing: swing(&means),
        peak_amperes: largest(&means),
    }
}

fn busiest(volts: &[Trace], amperes: &[Option<Trace>]) -> Option<Seen> {
    let (time, most) = (&volts[0].x, volts.iter().map(Trace::swing).fold(0.0, f64::max));
    let curves: Vec<_> =
        volts.iter().map(|trace| (&trace.y[..], STRAIGHTNESS * trace.swing().max(0.1 * most))).collect();
    let corners = thin(time, &curves, (volts[0].end() - time[0]) / CORNERS as f64);
    let activity = |stretch: &[usize]| -> f64 {
        let of_pin = |trace: &Trace| swing(&stretch.iter().map(|&k| trace.y[k]).collect::<Vec<_>>());
        volts.iter().map(of_pin).sum()
    };
    let stretches = corners.windows(CORNERS.min(corners.len())).step_by(CORNERS / 4);
    let stretch = stretches
        .max_by(|a, b| activity(a).total_cmp(&activity(b)))
        .filter(|found| found.len() > 2 && most > 0.0)?;
    // The mean about each corner, since an ammeter's own samples ring under the trapezoidal rule.
    let averaged = |trace: &Option<Trace>| {
        let charge = trace.as_ref().map(Trace::integral);
        let about = |at: usize| {
            let [from, to] = [at.saturating_sub(1), (at + 1).min(stretch.len() - 1)]
                .map(|other| (time[stretch[at]] + time[stretch[other]]) / 2.0);
            charge.as_ref().map_or(0.0, |charge| (charge.at(to) - charge.at(from)) / (to - from))
        };
        (0..stretch.len()).map(about).collect()
    };
    Some(Seen {
        time: stretch.iter().map(|&k| time[k] - time[stretch[0]]).collect(),
        volts: volts.iter().map(|trace| stretch.iter().map(|&k| trace.y[k]).collect()).collect(),
        amperes: amperes.iter().map(averaged).collect(),
    })
}

impl<'a> Metered<'a> {
    pub fn new<'c>(
        deck: &'a Deck,
        analysis: &'a str,
        instances: impl IntoIterator<Item = (usize, &'c Circuit)>,
        ngspice: &Ngspice,
    ) -> Self {
        let (mut outline, mut meters) = (Outline::new(&deck.elements.text), BTreeMap::new());
        for (index, circuit) in instances {
            let mut path: Vec<_> = deck.lineage(index).map(|at| deck.instances[at].name()).collect();
            path.reverse();
            let Some(nodes) = outline.meter(&path).filter(|nodes| nodes.len() == circuit.own_pins().len())
            else {
                continue;
            };
            let above = deck.instances[index].parent.map(|parent| &deck.instances[parent].path);
            let [in_node, in_source] =
                ["", "v."].map(|mark| above.map_or(String::new(), |path| format!("{mark}{path}.")));
            let own = nodes.iter().map(|node| Meter {
                volts: format!("v({in_node}{node})"),
                ammeter: Some((format!("i({in_source}v{node})"), format!("v{node} "))),
            });
            let global = circuit
                .lifted
                .globals
                .iter()
                .map(|node| Meter { volts: format!("v({node})"), ammeter: None });
            meters.insert(index, own.chain(global).collect());
        }
        let mut ngspice = ngspice.clone();
        ngspice.time_limit = ngspice.time_limit.saturating_mul(PATIENCE);
        Self { deck, analysis, elements: deck.elements.with_text(outline.text()), meters, ngspice }
    }

    pub fn signals(&self) -> Vec<String> {
        let both = |meter: &Meter| {
            [meter.volts.clone()].into_iter().chain(meter.ammeter.clone().map(|found| found.0))
        };
        self.meters.values().flatten().flat_map(both).collect()
    }

    fn run(&self, elements: &Lifted, analysis: &str, signals: &[String]) -> Result<Readings> {
        // Ammeters change nothing but the way to a solution, and that may be enough to lose it.
        let lab =
            SpiceLab::of_model(elements.clone(), &self.ngspice, &Silent).gently("the deck, with ammeters");
        let saves: String = signals.iter().map(|signal| format!(".save {signal}\n")).collect();
        lab.run("watching", &[Bench::new(analysis, saves + analysis)])?.remove(0)
    }

    /// The voltages of each instance's `nets` at the operating point, if there is one.
    pub fn at_rest(&self, nets: BTreeMap<usize, Vec<String>>) -> BTreeMap<usize, Vec<f64>> {
        let readings = (!nets.is_empty())
            .then(|| self.run(&self.elements, ".op", &[]).ok())
            .flatten()
            .unwrap_or_default();
        let level =
            |net: &String| if net == "0" { Some(0.0) } else { readings.value(&format!("v({net})")).ok() };
        nets.into_iter()
            .filter_map(|(index, own)| Some((index, own.iter().map(level).collect::<Option<_>>()?)))
            .collect()
    }

    pub fn watch(&self) -> Result<BTreeMap<usize, Watched>> {
        let readings = self.run(&self.elements, self.analysis, &self.signals())?;
        let trace = |name: &str| {
            readings
                .trace(name)
                .map(compare::rising)
                .or_else(|_| readings.value(name).map(Trace::steady))
                .ok()
        };
        let watched = |index: usize, meters: &[Meter]| {
            let volts: Vec<Trace> = meters.iter().map(|meter| trace(&meter.volts)).collect::<Option<_>>()?;
            let each = |meter: &Meter| {
                Some(trace(&meter.ammeter.as_ref()?.0)?.map(|all| all / self.deck.instances[index].copies()))
            };
            let amperes: Vec<_> = meters.iter().map(each).collect();
            Some(Watched {
                pins: volts
                    .iter()
                    .zip(&amperes)
                    .map(|(volts, amperes)| usage(volts, amperes.as_ref()))
                    .collect(),
                seen: self.analysis.starts_with(".tran").then(|| busiest(&volts, &amperes)).flatten(),
            })
        };
        Ok(self.meters.iter().filter_map(|(&index, meters)| Some((index, watched(index, meters)?))).collect())
    }

    /// The capacitance that the deck has on a pin.
    pub fn farads(&self, instance: usize, pin: usize) -> Result<f64> {
        let unknown = || Error::new("the pin's load could not be measured");
        let Some(Meter { volts, ammeter: Some((current, card)) }) =
            self.meters.get(&instance).map(|own| &own[pin])
        else {
            return Err(unknown());
        };
        let [hertz, size] = [TEST_TONE.0, TEST_TONE.1].map(literal);
        let excited = |line: &str| {
            if line.starts_with(card) { format!("{line} ac {size}\n") } else { format!("{line}\n") }
        };
        let elements = self.elements.with_text(self.elements.text.lines().map(excited).collect());
        let readings =
            self.run(&elements, &format!(".ac lin 1 {hertz} {hertz}"), &[volts.clone(), current.clone()])?;
        let [inside, inward] = [volts, current].map(|name| readings.spectrum(name).map(|found| found.y[0]));
        let farads = (-inward? / (inside? + TEST_TONE.1)).im / (TAU * TEST_TONE.0);
        farads
            .is_finite()
            .then(|| farads.max(0.0) / self.deck.instances[instance].copies())
            .ok_or_else(unknown)
    }
}
