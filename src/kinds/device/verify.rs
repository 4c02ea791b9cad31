//! A measured device's relative error at readings that it was not fitted to, and its curves beside the data.

use std::fmt::Write;

use super::Fitted;
use crate::bench::{Bench, Lab};
use crate::common::error::Result;
use crate::common::trace::{Trace, largest, rms, swing};
use crate::common::units::{engineering, literal};
use crate::methods::device::{Part, Point};
use crate::model::{CheckResult, Score};
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};
use crate::pipeline::verify::compare::{Curves, Outcome, scored};
use crate::pipeline::verify::{Tools, Verification};

/// ngspice is asked for at most this many points, and a chart has at most this many curves.
const MOST_POINTS: usize = 150;
const MOST_CURVES: usize = 24;

impl Fitted {
    /// `found` are the model's currents at these points.
    fn outcome(&self, name: &str, points: &[Point], found: Option<Vec<f64>>) -> Outcome {
        let score = found.map_or(Score::ModelFailed, |found| {
            let errors: Vec<_> =
                found.iter().zip(points).map(|(own, point)| own / point.amperes - 1.0).collect();
            scored(rms(&errors), largest(&errors), 1.0)
        });
        let (pin, floor) = (self.curves.part.pins()[0], engineering(self.curves.floors[0], "A"));
        let description = format!("The {pin}'s current at {} readings above {floor}", points.len());
        let result = CheckResult { name: name.to_owned(), description, score };
        Outcome { result, speed_up: None, curves: Curves::None, units: ["V", "A"], baseline: None }
    }

    /// Each point has an instance of its own, and all must find their operating point together.
    fn in_ngspice(&self, tools: &Tools) -> Result<Outcome> {
        let points: Vec<_> =
            self.judged.iter().copied().step_by(self.judged.len().div_ceil(MOST_POINTS)).collect();
        let (part, polarity, mut cards) = (self.curves.part, self.curves.polarity, String::new());
        for (at, point) in points.iter().enumerate() {
            let [gate, drain, source] = point.volts.map(|volts| literal(polarity * volts));
            let nodes = match part {
                Part::Mosfet => format!("g{at} s{at} 0"),
                Part::Jfet | Part::Bipolar => format!("g{at} 0"),
                Part::Diode => "0".to_owned(),
            };
            let drive = match point.gate_amperes.filter(|_| point.is_driven_by_current) {
                Some(amperes) => format!("ig{at} 0 g{at} {}", literal(polarity * amperes)),
                None => format!("vg{at} g{at} 0 {gate}"),
            };
            let name = &self.model.name;
            let _ = writeln!(
                cards,
                "x{at} d{at} {nodes} {name}\nvd{at} d{at} 0 {drain}\nvs{at} s{at} 0 {source}\n{drive}"
            );
        }
        let bench = Bench::new("measured points", cards + ".op\n");
        let run = tools.model_lab(&self.model)?.run("verifying", &[bench])?.remove(0).ok();
        let current = |at: usize| Some(-polarity * run.as_ref()?.value(&format!("i(vd{at})")).ok()?);
        let name = format!("in ngspice {}", tools.ngspice.version);
        Ok(self.outcome(&name, &points, (0..points.len()).map(current).collect()))
    }

    /// The curves against the drain's voltage, and those against the gate's, each on both scales.
    fn charts(&self) -> Vec<Characteristic> {
        let (pins, polarity) = (self.curves.part.pins(), self.curves.polarity);
        let mut families = [Vec::new(), Vec::new()];
        for sweep in &self.curves.sweeps {
            let found = self.device.at(sweep);
            let gate =
                |at: usize| Some(sweep[at].volts[0]).filter(|own| own.is_finite()).unwrap_or(found[at][0]);
            let axes: [Vec<f64>; 2] =
                [&|at: usize| sweep[at].volts[1], &gate as &dyn Fn(usize) -> f64].map(|volts| {
                    (0..sweep.len()).map(|at| polarity * (volts(at) - sweep[at].volts[2])).collect()
                });
            let swept = usize::from(swing(&axes[1]) > swing(&axes[0]));
            let curve = |amperes: Vec<f64>| {
                let mut points: Vec<_> =
                    axes[swept].iter().zip(amperes).map(|(&x, y)| (x, polarity * y)).collect();
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                points.into_iter().collect::<Trace>()
            };
            families[swept].push(
                [sweep.iter().map(|own| own.amperes).collect(), found.iter().map(|own| own[2]).collect()]
                    .map(curve),
            );
        }
        let charts = |(swept, family): (usize, Vec<[Trace; 2]>)| {
            let shown: Vec<_> =
                family.iter().step_by(family.len().div_ceil(MOST_CURVES).max(1)).cloned().collect();
            let least = self.curves.floors[0] / 100.0;
            let sizes =
                shown.iter().map(|pair| pair.each_ref().map(|own| own.map(|y| y.abs().max(least)))).collect();
            let title = [
                if self.curves.part == Part::Diode { "Current" } else { "Output curves" },
                "Transfer curves",
            ][swept];
            let description = format!("The {}'s current against the {}'s voltage", pins[0], pins[swept]);
            let logarithmic = format!("{description}, on a logarithmic scale");
            [
                (description, Pairs::Family(shown, ["V", "A"])),
                (logarithmic, Pairs::Decades(sizes, ["V", "A"])),
            ]
            .map(|(description, curves)| Characteristic { title, description, curves })
        };
        families.into_iter().enumerate().filter(|own| !own.1.is_empty()).flat_map(charts).collect()
    }
}

/// Without `tools`, only our own evaluation counts.
pub fn verify_device(fitted: &Fitted, tools: Option<&Tools>) -> Result<Verification> {
    let name = if fitted.doubt.is_some() { "fitted readings" } else { "held-back readings" };
    let found = fitted.device.at(&fitted.judged).iter().map(|own| own[2]).collect();
    let mut outcomes = vec![fitted.outcome(name, &fitted.judged, Some(found))];
    outcomes.extend(tools.map(|tools| fitted.in_ngspice(tools)).transpose()?);
    Ok(Verification {
        doubt: fitted.doubt.clone(),
        characteristics: fitted.charts(),
        ..Verification::by(tools, outcomes)
    })
}
