//! The benches of an op amp's noise, rejection and limits.

use std::f64::consts::TAU;

use super::fixture::{Analysis, Drive, Fixture};
use super::part::{Part, follow};
use super::stimuli::past_the_range;
use super::{OUT, fit};
use crate::bench::{Bench, Check, Floor, Harness, Lab, Role, Stimulus};
use crate::common::error::Result;
use crate::common::units::{engineering as e, literal as n, round_to};
use crate::model::{FAIR, SmallSignal};
use crate::pipeline::verify::compare;
use crate::pipeline::{Curve, Datasheet};
use crate::solve::Sense;

/// Rejection counts down to these at the input: 130 dB at DC, and 66 dB at the crossover.
const LEAST_RESPONSE: (f64, f64) = (3e-7, 5e-4);
/// Current noise is measured behind these ohms, or fewer if the bias would drop more than this share of the usable levels.
const SOURCE_OHMS: f64 = 1e7;
const MOST_DROP: f64 = 0.05;
/// The feedback at which the input stage's noise is all that shows.
const FAINT: f64 = 0.03;

/// What has the small signal.
#[derive(Clone, Copy, PartialEq)]
enum Excited {
    Nothing,
    /// Side 0 is the negative one.
    Rail(usize),
    Common,
}

impl Excited {
    fn of(self) -> SmallSignal {
        match self {
            Self::Nothing => SmallSignal::Noise,
            Self::Rail(_) => SmallSignal::Rejection,
            Self::Common => SmallSignal::CommonMode,
        }
    }
}

/// A loop about the centre level. Both inputs ride on `mm_in`.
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
    fn cards(&self, part: &Part, excited: Excited) -> String {
        let harness = &part.harness;
        let mut cards = match excited {
            Excited::Rail(side) => harness.rippled_sources(side),
            _ => harness.sources(0.0),
        };
        for ((role, node), ohms) in
            [(Role::InPlus, "plus"), (Role::InMinus, "minus")].into_iter().zip(self.ohms)
        {
            let (pin, far) =
                (harness.pin(role).unwrap_or_default(), if node == "plus" { "mm_in" } else { "mm_back" });
            let behind = if ohms > 0.0 { format!("mm_{node}_source") } else { far.to_owned() };
            cards += &format!("vmm_pin{pin} mm_{node} {behind} 0\n.save {}\n", Harness::source_current(pin));
            cards.extend((ohms > 0.0).then(|| format!("rmm_{node} {behind} {far} {} noisy=0\n", n(ohms))));
        }
        let back = match self.resistor {
            Some(ohms) => format!(
                "rmm_f mm_out mm_back {}\nrmm_g mm_back mm_in {}",
                n(ohms),
                n(ohms / (1.0 / self.feedback - 1.0))
            ),
            None => format!("emm_back mm_back mm_in mm_out mm_centre {}", n(self.feedback)),
        };
        format!(
            "{cards}{}vmm_centre mm_centre 0 {}\nvmm_in mm_in mm_centre 0 ac {}\n{back}\ncmm_load mm_out 0 {}\n\
             .options reltol=1e-5\n.save {OUT}\n",
            harness.instance("xmm", &[]),
            n(harness.middle() + part.centre()),
            u8::from(excited == Excited::Common),
            n(self.farads),
        )
    }

    fn response(&self, part: &Part, name: &str, excited: Excited, (low, high): (f64, f64)) -> Check {
        let cards = format!(
            "{}.ac dec 4 {} {}\n",
            self.cards(part, excited),
            n(round_to(low, 2)),
            n(round_to(high, 2))
        );
        let source = self.ohms[0].max(self.ohms[1]);
        let behind = if source > 0.0 { format!(", behind {}", e(source, "ohm")) } else { String::new() };
        let what = format!("at a gain of {:.0}{behind}, into {}", 1.0 / self.feedback, e(self.farads, "F"));
        let check = Check::new(Bench { steps: Some(0), ..Bench::new(name, cards) }, what, OUT, "Hz");
        match excited {
            Excited::Nothing => check.noise(),
            _ => {
                let hertz = LEAST_RESPONSE.0 / LEAST_RESPONSE.1 / (TAU * part.time_constant);
                check.rejection(Floor { size: LEAST_RESPONSE.0 / self.feedback, hertz })
            }
        }
    }
}

fn noise(part: &Part, tight: Loop, top: f64) -> Vec<Curve> {
    let low = (top / 1e3).min(1.0);
    let ohms = round_to(
        SOURCE_OHMS.min(MOST_DROP * tight.feedback * (part.levels.1 - part.levels.0) / part.bias_current),
        1,
    );
    // Above this, the input's capacitance takes the current.
    let corner = (0.1 / (TAU * ohms * part.input_farads.max(1e-15))).clamp(10.0 * low, 0.1 * top);
    let curve = |title, found: Loop, high: f64, figures: &[(&'static str, f64)]| {
        let is_current = found.ohms != [0.0; 2];
        Curve {
            of: SmallSignal::Noise,
            title,
            check: found.response(part, "noise", Excited::Nothing, (low, high)),
            per: if is_current { ohms } else { 1.0 } / found.feedback,
            is_current,
            figures: figures.iter().copied().filter(|figure| figure.1 <= high).collect(),
        }
    };
    let amplifier = Loop { feedback: tight.feedback.min(FAINT), ..tight };
    let of_current = [("current noise, at 10 Hz", 10.0), ("current noise, at 1 kHz", 1e3)];
    vec![
        curve(
            "Voltage noise",
            tight,
            top,
            &[("voltage noise, at 10 Hz", 10.0), ("voltage noise, at 10 kHz", 1e4)],
        ),
        curve("Noise of an amplifier, at its input", amplifier, top, &[]),
        curve("Current noise of in+", Loop { ohms: [ohms, 0.0], ..tight }, corner, &of_current),
        curve("Current noise of in-", Loop { ohms: [0.0, ohms], ..tight }, corner, &[]),
    ]
}

/// For each thing that it rejects: its bench's name, its curve's title, and its figures' names.
const REJECTED: [(Excited, [&str; 4]); 3] = [
    (
        Excited::Rail(1),
        [
            "positive rail",
            "Response to the positive rail",
            "positive PSRR, at DC",
            "positive PSRR, at a tenth of the bandwidth",
        ],
    ),
    (
        Excited::Rail(0),
        [
            "negative rail",
            "Response to the negative rail",
            "negative PSRR, at DC",
            "negative PSRR, at a tenth of the bandwidth",
        ],
    ),
    (
        Excited::Common,
        ["common mode", "Response to the common mode", "CMRR, at DC", "CMRR, at a tenth of the bandwidth"],
    ),
];

fn past_its_range(part: &Part) -> Vec<(&'static str, Check)> {
    let shown = |(side, plan): (usize, super::stimuli::Plan)| {
        let check = Check::in_time(
            plan.bench(&part.harness),
            "as a follower whose input goes to the rail".to_owned(),
            OUT,
        );
        (["Input below its range", "Input above its range"][side], check)
    };
    (0..2).filter_map(|side| Some((side, past_the_range(part, side)?))).map(shown).collect()
}

fn back_driven(part: &Part) -> Check {
    let period = 400.0 * (part.slew_time(part.output_span()) + part.recovery + 10.0 * part.time_constant);
    let amperes = [-part.current_limits.0, part.current_limits.1]
        .map(|limit| round_to(limit + limit.signum() * 5e-3, 2));
    let mut current = Stimulus::at(0.0);
    current
        .ramp(amperes[0], period / 4.0)
        .ramp(0.0, period / 4.0)
        .ramp(amperes[1], period / 4.0)
        .ramp(0.0, period / 4.0);
    let drive = Drive { current, ..follow(part, &Stimulus::at(part.centre())) };
    // Where no junction holds it, this does.
    let fixture = Fixture { conductance: 5e-3 / part.harness.span(), ..part.fixture() };
    let bench = fixture.bench(
        "back-driven",
        &part.harness,
        &drive,
        Analysis::Transient { step: period / 800.0, stop: period },
    );
    Check::in_time(
        bench,
        format!("with {} into the output, and then {} out of it", e(-amperes[0], "A"), e(amperes[1], "A")),
        OUT,
    )
}

/// Whether a model is at least fair where the inputs leave their range together.
pub fn holds_past_its_range(part: &Part, circuit: &impl Lab, model: &impl Lab) -> Result<bool> {
    let checks: Vec<_> = past_its_range(part).into_iter().map(|found| found.1).collect();
    Ok(compare::run(&checks, circuit, model)?.iter().all(|outcome| outcome.result.score.error() <= FAIR))
}

pub fn datasheet(part: &Part) -> Datasheet {
    let top = 1.0 / (TAU * part.time_constant);
    let tight =
        Loop { feedback: part.loading.feedback, ohms: [0.0; 2], farads: part.loading.light, resistor: None };
    let ohms = 1.0 / part.working_conductance(0.1);
    let real = Loop {
        feedback: tight.feedback.min(0.2),
        ohms: [0.0; 2],
        farads: 2.0 * tight.farads,
        resistor: Some(ohms),
    };
    // From below the first pole, or as near as makes no difference.
    let band = (0.2 * top / (tight.feedback * part.small_signal.gain.y[0].norm()).clamp(10.0, 1e7), top);
    let is_there = |found: &(Excited, _)| !matches!(found.0, Excited::Rail(side) if [part.rails.negative, part.rails.positive][side].is_none());
    let rejected = || REJECTED.into_iter().filter(is_there);
    let rejection = rejected().map(|(excited, [name, title, at_dc, at_speed])| Curve {
        of: excited.of(),
        title,
        check: tight.response(part, name, excited, band),
        per: 1.0 / tight.feedback,
        is_current: false,
        figures: vec![(at_dc, band.0), (at_speed, top / 10.0)],
    });
    let judged = |name, excited| {
        // A real network would carry the common mode to the output itself.
        let found = Loop { resistor: real.resistor.filter(|_| excited != Excited::Common), ..real };
        found.response(part, name, excited, (1.7 * band.0, 0.7 * top))
    };
    let sourced = Loop { ohms: [round_to(0.3 * ohms, 2), 0.0], ..real }.response(
        part,
        "noise",
        Excited::Nothing,
        ((top / 1e3).min(3.0), 0.7 * top),
    );
    let inputs = [Role::InPlus, Role::InMinus].map(|role| (part.harness.pin(role), 0.5));
    Datasheet {
        frame: fit::frame(part),
        rest: Bench::new(
            "at rest",
            Loop { feedback: tight.feedback.min(0.1), ..tight }.cards(part, Excited::Nothing) + ".op\n",
        ),
        outputs: vec![("mm_out".to_owned(), "driven".to_owned())],
        noise: noise(part, tight, top),
        rejection: rejection.collect(),
        common_mode: Some(Sense::new(
            &[inputs[0], inputs[1], (part.rails.negative, -1.0)],
            -part.centre() - part.harness.span() / 2.0,
        )),
        checks: rejected()
            .map(|(excited, names)| (excited.of(), judged(names[0], excited)))
            .chain([(SmallSignal::Noise, sourced)])
            .collect(),
        beyond: past_its_range(part)
            .into_iter()
            .chain([("Output driven past its limits", back_driven(part))])
            .collect(),
    }
}
