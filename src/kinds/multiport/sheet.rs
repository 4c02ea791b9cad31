//! The benches of a block's noise, rejection and junctions, and how its experiments see its pins.

use super::board::{Board, voltage};
use super::ports::{EXCESS, Ports};
use crate::bench::{Check, Floor, Lab, Role};
use crate::common::error::Result;
use crate::model::SmallSignal;
use crate::pipeline::{Curve, Datasheet};
use crate::solve::Sense;
use crate::solve::frame::Frame;

/// Noise is taken from this frequency up, or from the start of the band if that is lower.
const LOWEST_NOISE: f64 = 1.0;
const NOISE_FIGURES: [(&str, f64); 2] = [("output noise, at 10 Hz", 10.0), ("output noise, at 10 kHz", 1e4)];
/// A response to the supply counts down to this, which is 70 dB, and to 20 dB less at the top of the band.
const LEAST_RESPONSE: f64 = 3e-4;

/// Operating points, each with the words that describe it.
pub struct SmallSignals<'a> {
    /// The figures are of the first.
    pub trained: Vec<(String, Board<'a>)>,
    pub judged: (String, Board<'a>),
    pub band: (f64, f64),
    /// Whether its rejection of the supply is still to be fitted.
    pub rejects: bool,
}

fn frame(ports: &Ports) -> Frame {
    let mut volts = vec![Sense::new(&[], 0.0); ports.harness.pins.len()];
    for (place, port) in ports.all().enumerate() {
        volts[port.pin] = Sense::new(&[(Some(place), ports.sign)], ports.sign * port.rest);
    }
    Frame {
        inputs: ports.inputs.len(),
        outputs: ports.outputs.iter().map(|port| port.pin).collect(),
        volts,
        rails: [ports.reference, ports.input(EXCESS).map(|port| port.pin)],
        amperes: ports.sign * ports.amperes,
        given_farads: ports.least_farads,
    }
}

/// A board for each signal that it can be judged on: its own, and each output. The words name the pin where there are several.
fn probed<'a>((what, board): &(String, Board<'a>)) -> Vec<(String, Board<'a>)> {
    let ports = board.ports;
    let outputs = ports.outputs.iter().map(|port| voltage(port.name)).filter(|probe| *probe != board.probe);
    let with = |probe: String| {
        let port = ports.outputs.iter().find(|port| voltage(port.name) == probe && ports.outputs.len() > 1);
        let place = port.map_or(String::new(), |port| format!(", at {}", ports.harness.pins[port.pin].name));
        let mut board = board.clone();
        board.probe = probe;
        (format!("{what}{place}"), board)
    };
    [board.probe.clone()].into_iter().chain(outputs).map(with).collect()
}

impl SmallSignals<'_> {
    fn noise(&self, point: &(String, Board)) -> Vec<Check> {
        let band = (self.band.0.min(LOWEST_NOISE), self.band.1);
        probed(point)
            .iter()
            .map(|(what, board)| board.response("noise", what, &[], band).check.noise())
            .collect()
    }

    fn rejection(&self, point: &(String, Board)) -> Vec<Check> {
        let floor = Floor { size: LEAST_RESPONSE, hertz: self.band.1 / 10.0 };
        let response = |(what, board): (String, Board)| {
            board.response("supply rejection", &what, &[(EXCESS, 1.0)], self.band).check.rejection(floor)
        };
        let has_any = self.rejects && point.1.ports.input(EXCESS).is_some();
        probed(point).into_iter().filter(|_| has_any).map(response).collect()
    }
}

/// Only the first of `checks` has the figures.
fn curves(
    of: SmallSignal,
    title: &'static str,
    checks: Vec<Check>,
    mut figures: Vec<(&'static str, f64)>,
) -> Vec<Curve> {
    let curve = |check| Curve {
        of,
        title,
        check,
        per: 1.0,
        is_current: false,
        figures: std::mem::take(&mut figures),
    };
    checks.into_iter().map(curve).collect()
}

/// A datasheet with no small signals, for a block that rests on this board.
pub fn bare(board: &Board) -> Datasheet {
    let ports = board.ports;
    // A regulator has its own diode, back to the line.
    let has_rails = ports.input(EXCESS).is_some() && ports.harness.pin(Role::Line(0.0)).is_none();
    let outputs = ports
        .outputs
        .iter()
        .filter(|_| has_rails)
        .map(|port| (board.inner(ports.place(port.name)), format!("driven{}", port.suffix())));
    Datasheet {
        frame: frame(ports),
        rest: board.operating_point("at rest"),
        outputs: outputs.collect(),
        noise: Vec::new(),
        rejection: Vec::new(),
        common_mode: None,
        checks: Vec::new(),
        beyond: Vec::new(),
        fast_step: None,
    }
}

pub fn datasheet(resting: &Board, small_signals: Option<SmallSignals>) -> Datasheet {
    let mut sheet = bare(resting);
    if let Some(own) = small_signals {
        let figures = NOISE_FIGURES.into_iter().filter(|figure| figure.1 <= own.band.1).collect();
        sheet.noise = curves(
            SmallSignal::Noise,
            "Output noise",
            own.trained.iter().flat_map(|found| own.noise(found)).collect(),
            figures,
        );
        let figures = vec![
            ("supply rejection, at low frequency", own.band.0),
            ("supply rejection, high in its band", own.band.1 / 3.0),
        ];
        // A pair's difference may have none at all.
        let rejection = own.rejection(&own.trained[0]).into_iter().rev().collect();
        sheet.rejection = curves(SmallSignal::Rejection, "Response to the supply", rejection, figures);
        sheet.checks.push((SmallSignal::Noise, own.noise(&own.judged).remove(0)));
        sheet.checks.extend(own.rejection(&own.judged).pop().map(|check| (SmallSignal::Rejection, check)));
    }
    sheet
}

/// The first output's level at rest.
pub fn output_level(resting: &Board, lab: &impl Lab) -> Result<Option<(&'static str, f64)>> {
    let (ports, run) =
        (resting.ports, lab.run("measuring the spread", &[resting.operating_point("at rest")])?.remove(0));
    let level = run.and_then(|run| ports.level(&run, ports.outputs[0].name));
    Ok(level.ok().map(|volts| ("output", ports.absolute(volts))))
}
