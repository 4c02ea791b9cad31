//! The benches of an op amp's noise, rejection and limits.

use std::f64::consts::TAU;

use super::fixture::{Drive, Fixture};
use super::part::Opamp;
use super::stimuli::past_the_range;
use crate::bench::{Check, Floor, Stimulus};
use crate::common::units::{engineering as e, literal as n, round_to};
use crate::kinds::multiport::board::{Board, Precision};
use crate::kinds::multiport::sheet;
use crate::model::SmallSignal;
use crate::pipeline::{Curve, Datasheet};
use crate::solve::Sense;

/// Rejection counts down to these at the input: 130 dB at DC, and 66 dB at the crossover.
const LEAST_RESPONSE: (f64, f64) = (3e-7, 5e-4);
/// Current noise is measured behind these ohms, or fewer if the bias would drop more than this share of the usable levels.
const SOURCE_OHMS: f64 = 1e7;
const MOST_DROP: f64 = 0.05;
/// The feedback at which the input stage's noise is all that shows.
const FAINT: f64 = 0.03;

/// For the negative rail and the positive, and then for the common mode: a bench's name, its curve's title, and its figures.
const REJECTED: [[&str; 4]; 3] = [
    [
        "negative rail",
        "Response to the negative rail",
        "negative PSRR, at DC",
        "negative PSRR, at a tenth of the bandwidth",
    ],
    [
        "positive rail",
        "Response to the positive rail",
        "positive PSRR, at DC",
        "positive PSRR, at a tenth of the bandwidth",
    ],
    ["common mode", "Response to the common mode", "CMRR, at DC", "CMRR, at a tenth of the bandwidth"],
];
const COMMON: usize = 2;
const BEHIND: [&str; 2] =
    ["The negative rail's, with a source resistor", "The positive rail's, with a source resistor"];

/// A loop about the centre level. Both inputs ride on the node `in`.
#[derive(Clone, Copy)]
struct Loop {
    feedback: f64,
    /// In series with in+ and with in-. They have no noise.
    ohms: [f64; 2],
    farads: f64,
    /// That of a real feedback resistor, in place of a controlled source.
    resistor: Option<f64>,
}

impl Loop {
    fn tight(part: &Opamp) -> Self {
        Self { feedback: part.loading.feedback, ohms: [0.0; 2], farads: part.loading.light, resistor: None }
    }

    /// The board, and the words for it.
    fn board<'a>(&self, part: &'a Opamp) -> (Board<'a>, String) {
        let mut board = Board::new(&part.ports, 0.5 * part.small_step());
        board.precision = Precision::FAINT_SIGNALS;
        ["in", "centre"].into_iter().for_each(|node| board.hold(node, part.ports.outputs[0].rest));
        for ((input, far), ohms) in [("plus", "in"), ("minus", "back")].into_iter().zip(self.ohms) {
            match ohms > 0.0 {
                true => board.card(&format!("r@{input} @{input} @{far} {} noisy=0", n(ohms))),
                false => board.part('v', [input, far], 0.0),
            }
        }
        match self.resistor {
            Some(ohms) => [("out", ohms), ("in", ohms / (1.0 / self.feedback - 1.0))]
                .into_iter()
                .for_each(|(node, ohms)| board.part('r', [node, "back"], ohms)),
            None => board.card(&format!("e@back @back @in @out @centre {}", n(self.feedback))),
        }
        board.feedback(0, "minus", self.feedback);
        board.capacitor(0, self.farads);
        let source = self.ohms[0].max(self.ohms[1]);
        let behind = if source > 0.0 { format!(", behind {}", e(source, "ohm")) } else { String::new() };
        (board, format!("at a gain of {:.0}{behind}, into {}", 1.0 / self.feedback, e(self.farads, "F")))
    }

    fn noise(&self, part: &Opamp, band: (f64, f64)) -> Check {
        let (board, what) = self.board(part);
        board.response("noise", &what, &[], band).check.noise()
    }

    /// To what has this place in [`REJECTED`].
    fn rejection(&self, part: &Opamp, place: usize, band: (f64, f64)) -> (SmallSignal, Check) {
        let ((board, what), name) = (self.board(part), REJECTED[place][0]);
        let (of, run) = match place {
            COMMON => (SmallSignal::CommonMode, board.response(name, &what, &[("in", 1.0)], band)),
            _ => (
                SmallSignal::Rejection,
                board.rail_response(name, &what, part.ports.sides([0, 1])[place], band),
            ),
        };
        let hertz = LEAST_RESPONSE.0 / LEAST_RESPONSE.1 / (TAU * part.time_constant);
        (of, run.check.rejection(Floor { size: LEAST_RESPONSE.0 / self.feedback, hertz }))
    }
}

pub fn resting(part: &Opamp) -> Board<'_> {
    Loop { feedback: part.loading.feedback.min(0.1), ..Loop::tight(part) }.board(part).0
}

fn noise(part: &Opamp, tight: Loop, top: f64) -> Vec<Curve> {
    let low = (top / 1e3).min(1.0);
    let ohms = round_to(
        SOURCE_OHMS.min(MOST_DROP * tight.feedback * (part.levels.1 - part.levels.0) / part.bias_current),
        1,
    );
    // Above this, the input's capacitance takes the current.
    let corner = (0.1 / (TAU * ohms * part.input_farads.max(1e-15))).clamp(10.0 * low, 0.1 * top);
    let curve = |title, found: Loop, high: f64, figures: &[(&'static str, f64)]| {
        let is_current = found.ohms[0] != found.ohms[1];
        Curve {
            of: SmallSignal::Noise,
            title,
            check: found.noise(part, (low, high)),
            per: if is_current { ohms } else { 1.0 } / found.feedback,
            is_current,
            figures: figures.iter().copied().filter(|figure| figure.1 <= high).collect(),
        }
    };
    let amplifier = Loop { feedback: tight.feedback.min(FAINT), ..tight };
    // Near the crossover, the input stage's own noise reaches such sources through its capacitance.
    let felt = round_to(ohms.min(1.0 / (TAU * top * part.input_farads.max(1e-15))), 1);
    let of_current = [("current noise, at 10 Hz", 10.0), ("current noise, at 1 kHz", 1e3)];
    vec![
        curve(
            "Voltage noise",
            tight,
            top,
            &[("voltage noise, at 10 Hz", 10.0), ("voltage noise, at 10 kHz", 1e4)],
        ),
        curve("Noise of an amplifier, at its input", amplifier, top, &[]),
        curve("The same behind resistors", Loop { ohms: [felt; 2], ..amplifier }, top, &[]),
        curve("Current noise of in+", Loop { ohms: [ohms, 0.0], ..tight }, corner, &of_current),
        curve("Current noise of in-", Loop { ohms: [0.0, ohms], ..tight }, corner, &[]),
    ]
}

pub fn past_its_range(part: &Opamp) -> Vec<(&'static str, Check)> {
    let shown = |(side, title)| {
        let description = "as a follower whose input goes to the rail".to_owned();
        let check = past_the_range(part, side)?.check;
        Some((title, Check { bench: check.bench.careful(), description, ..check }))
    };
    part.ports
        .sides([0, 1])
        .into_iter()
        .zip(["Input below its range", "Input above its range"])
        .filter_map(shown)
        .collect()
}

fn back_driven(part: &Opamp) -> Check {
    let period = 400.0 * (part.slew_time(part.swing_span()) + part.recovery + 10.0 * part.time_constant);
    let amperes = [-part.current_limits.0, part.current_limits.1]
        .map(|limit| round_to(limit + limit.signum() * 5e-3, 2));
    let mut current = Stimulus::at(0.0);
    [amperes[0], 0.0, amperes[1], 0.0].into_iter().for_each(|level| _ = current.ramp(level, period / 4.0));
    let drive = Drive { current, ..part.follow(&Stimulus::at(part.centre())) };
    // Where no junction holds it, this does.
    let fixture = Fixture { conductance: 5e-3 / part.span, ..part.fixture() };
    let [into, out] = part.ports.sides(amperes).map(|own| e(own.abs(), "A"));
    let description = format!("with {into} into the output, and {out} out of it");
    Check { description, ..fixture.transient("back-driven", &part.ports, &drive, period / 800.0).check }
}

pub fn datasheet(part: &Opamp) -> Datasheet {
    let (ports, top, tight) = (&part.ports, 1.0 / (TAU * part.time_constant), Loop::tight(part));
    let ohms = 1.0 / part.working_conductance(0.1);
    let real =
        Loop { feedback: tight.feedback.min(0.2), farads: 2.0 * tight.farads, resistor: Some(ohms), ..tight };
    // From below the first pole, or as near as makes no difference.
    let band = (0.2 * top / (tight.feedback * part.small_signal.gain.y[0].norm()).clamp(10.0, 1e7), top);
    let rails = ports.sides([ports.reference, ports.supply()]);
    let rejected = || [1, 0, COMMON].into_iter().filter(|&place| place == COMMON || rails[place].is_some());
    let curve = |place: usize| {
        let ((of, check), [_, title, at_dc, at_speed]) =
            (tight.rejection(part, place, band), REJECTED[place]);
        let figures = vec![(at_dc, band.0), (at_speed, top / 10.0)];
        Curve { of, title, check, per: 1.0 / tight.feedback, is_current: false, figures }
    };
    // Only behind a resistor does it show which rail the inputs' capacitance goes to.
    let behind = |place: usize| {
        let ohms = [round_to(0.3 * ohms, 2), 0.0];
        let (of, check) = Loop { ohms, ..tight }.rejection(part, place, band);
        Curve {
            of,
            title: BEHIND[place],
            check,
            per: 1.0 / tight.feedback,
            is_current: false,
            figures: Vec::new(),
        }
    };
    // A real network would carry the common mode to the output itself.
    let judged = |place: usize| {
        Loop { resistor: real.resistor.filter(|_| place != COMMON), ..real }.rejection(
            part,
            place,
            (1.7 * band.0, 0.7 * top),
        )
    };
    let sourced =
        Loop { ohms: [round_to(0.3 * ohms, 2), 0.0], ..real }.noise(part, ((top / 1e3).min(3.0), 0.7 * top));
    let [plus, minus] = [0, 1].map(|input| (Some(ports.inputs[input].pin), 0.5 * ports.sign));
    Datasheet {
        noise: noise(part, tight, top),
        rejection: rejected()
            .map(curve)
            .chain(rejected().filter(|&place| place != COMMON).map(behind))
            .collect(),
        common_mode: Some(Sense::new(&[plus, minus, (ports.reference, -ports.sign)], -ports.inputs[0].rest)),
        checks: rejected().map(judged).chain([(SmallSignal::Noise, sourced)]).collect(),
        beyond: past_its_range(part)
            .into_iter()
            .chain([("Output driven past its limits", back_driven(part))])
            .collect(),
        ..sheet::bare(&resting(part))
    }
}
