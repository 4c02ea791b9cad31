//! An op amp's steps of the pipeline.

use super::applications::{Application, FAMILIES, FIRST_LESSONS, replay};
use super::characteristics::characteristics;
use super::fit::fit_as_published;
use super::lessons::{self, Learner};
use super::margins::Margins;
use super::paper::open_loop_recording;
use super::part::{COMMON_MODE, EDGE_RATE, FREQUENCY, LOAD, SUPPLY};
use super::{Part, Recording, Training, checks, cross_check, datasheet, faulty, fit, probe, sheet, training};
use crate::bench::{Check, Draws, Figure, Harness, Role, Seen, Setup};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::units::engineering;
use crate::methods::mmgsd::Estimator;
use crate::model::{Facts, Kind, Model, Origin, Range};
use crate::pipeline::surroundings::{Guess, Surroundings};
use crate::pipeline::verify::{SpiceLab, Tools, Verification};
use crate::pipeline::{
    Block, Choices, Claims, Datasheet, Effort, Fit, Fitter, Inside, Job, Judged, Lesson, Searcher, covered,
};
use crate::solve::experiment::Experiment;

const NOT_MODELLED: [&str; 1] = ["any effect of the bias and unused pins"];

/// The maps that a report shows: each one's signal, its title, and what it gives.
const MAPS: [(&str, &str, &str); 2] = [
    ("pair", "Input stage", "Its current against the difference of the inputs; 1 gives about the slew rate."),
    ("drive", "Output stage", "Its current against its own drive; 1 is the current of ordinary use."),
];

pub struct Opamp {
    part: Part,
    margins: Margins,
}

impl Block for Opamp {
    const KIND: Kind = Kind(&Facts {
        is_building_block: true,
        follows_ranges: true,
        ..Facts::usual("opamp", "an op amp", &[&[Role::InPlus], &[Role::InMinus], &[Role::Out]])
    });
    type Case = Application;
    type Training = Training;

    fn guesses(deck: &Surroundings) -> Vec<Guess> {
        deck.as_amplifier()
    }

    fn accept(choices: &Choices, _: &Harness, _: &dyn Progress) -> Result<Option<Setup>> {
        if choices.range.is_some()
            || choices.bias.or(choices.clock).is_some()
            || choices.curve != Default::default()
        {
            return Err(Error::new("the flags for static and sampled blocks do nothing for an op amp")
                .hint("leave out --range, --bias, --clock, --tolerance, --bases and --companding"));
        }
        Ok(None)
    }

    fn probe(harness: &Harness, origin: &Origin, circuit: &SpiceLab) -> Result<Self> {
        let part = probe::probe(harness, origin.cload, circuit)?;
        Ok(Self { margins: Margins::measure(&part, circuit)?, part })
    }

    fn train(&self, job: &Job, searcher: &Searcher) -> Result<Training> {
        warn_of_loading(job, &self.part, searcher.tools);
        training::record(&self.part, &searcher.lab, searcher.tools.progress)
    }

    fn fit<'a>(
        &'a self,
        training: &'a Training,
        job: &Job,
        searcher: &'a Searcher,
    ) -> Result<Box<dyn Fitter<Application> + 'a>> {
        Ok(match job.choices.estimator {
            Estimator::Refined => Box::new(Learner::new(&self.part, &self.margins, training, searcher)?),
            Estimator::Recursive => {
                let recording = open_loop_recording(&self.part, &searcher.lab)?;
                Box::new(Fit::new("MMGSD as published", fit_as_published(&self.part, training, &recording)))
            }
        })
    }

    fn draw(&self, draws: &Draws) -> Vec<Application> {
        draws.of(&self.part, &FAMILIES)
    }

    fn replay(&self, seen: &Seen) -> Option<Application> {
        replay(&self.part, seen)
    }

    fn hunt(&self, model: &SpiceLab) -> Result<Vec<Application>> {
        self.margins.weak_spot(&self.part, model)
    }

    fn checks(&self, effort: Effort) -> Vec<Check> {
        checks::checks(&self.part, effort)
    }

    fn figures(&self, lab: &SpiceLab) -> Result<Vec<Figure>> {
        datasheet::figures(&self.part, lab)
    }

    fn datasheet(&self) -> Option<Datasheet> {
        Some(sheet::datasheet(&self.part))
    }

    fn offset(&self, lab: &SpiceLab) -> Result<Option<(&'static str, f64)>> {
        Ok(datasheet::offset(&self.part, lab)?.map(|volts| ("input offset", volts)))
    }

    fn training_at(&self, there: &Self, searcher: &Searcher) -> Result<Vec<Experiment>> {
        let (mut runs, responses) = training::essentials(&there.part, &searcher.lab)?;
        runs.extend(lessons::drawn(&there.part, searcher, &FIRST_LESSONS[1..3])?);
        Ok(fit::elsewhere(&self.part, &there.part, runs, &responses))
    }

    fn lesson_at(&self, there: &Self, (case, readings): &Lesson<Application>) -> Result<Option<Experiment>> {
        let run = Recording::of_lesson(&there.part, case, readings)?;
        Ok(fit::elsewhere(&self.part, &there.part, vec![run], &[]).pop())
    }

    fn claims(&self, _: &Training, judged: &[Judged], [circuit, model]: [&SpiceLab; 2]) -> Result<Claims> {
        let part = &self.part;
        let (characteristics, currents) = characteristics(part, circuit, model)?;
        let mut claims =
            Claims::new(valid_range(part, judged, part.swing_in(model)?, currents), &NOT_MODELLED);
        if !sheet::holds_past_its_range(part, circuit, model)? {
            claims
                .not_modelled
                .push("what it does with both inputs outside the common-mode range".to_owned());
        }
        if part.passive_above > 0.0 {
            let volts = engineering(part.passive_above * part.harness.span(), "V");
            claims
                .not_modelled
                .push(format!("the circuit's output beyond its rails on a supply below {volts}"));
        }
        Ok(Claims { characteristics, ..claims })
    }

    fn insides(model: &Model) -> Vec<Inside> {
        let chart = |(map, title, what): (&str, &str, &str)| {
            Inside::of_map(model, map, [title, &format!("{what} The dots are its thresholds.")], ["V", ""])
        };
        MAPS.into_iter().filter_map(chart).collect()
    }

    fn doubt(&self, model: &Model, lab: &SpiceLab) -> Result<Option<String>> {
        cross_check::doubt(model, &self.part, lab)
    }

    fn compile_faulty(job: &Job, harness: &Harness, tools: &Tools) -> Option<Result<(Model, Verification)>> {
        Some(faulty::compile(job, harness, tools, crate::pipeline::compile_healthy::<Self>))
    }

    fn verify_faulty(model: &Model, healthy: &Harness, searcher: &Searcher) -> Option<Result<Verification>> {
        let verified = || faulty::verify(model, &probe::probe(healthy, None, &searcher.lab)?, searcher);
        model.origin.is_stuck.then(verified)
    }
}

fn warn_of_loading(job: &Job, part: &Part, tools: &Tools) {
    let (name, loading, warn) = (job.name, part.loading, |text: String| tools.progress.warn(&text));
    if loading.feedback < 1.0 {
        warn(format!(
            "`{name}` rings or oscillates as a follower; it is modelled at gains of {:.0} and more",
            part.least_gain()
        ));
    }
    if loading.least > 0.0 {
        warn(format!(
            "`{name}` rings or oscillates with less than {} of load",
            engineering(loading.least, "F")
        ));
    }
    if job.origin.cload.is_some_and(|(_, high)| high > loading.heavy) {
        warn(format!(
            "`{name}` rings hard or hardly works with more than {}, so --cload is cut there",
            engineering(loading.heavy, "F")
        ));
    }
}

/// What the checks that ran have covered. `swing` is what circuit and model both reach, and
/// `currents` are the most that the model sinks and sources as the circuit does.
fn valid_range(part: &Part, judged: &[Judged], swing: (f64, f64), currents: [f64; 2]) -> Vec<Range> {
    let millivolts = |volts: f64| (volts * 1e3).round() / 1e3 + 0.0;
    let rounded = |(low, high): (f64, f64)| (millivolts(low), millivolts(high));
    let from_ground =
        |(low, high): (f64, f64)| rounded((part.harness.middle() + low, part.harness.middle() + high));
    let span = |quantity: &str| covered(judged, quantity).unwrap_or_default();
    let inputs = covered(judged, COMMON_MODE).map_or(from_ground(part.loaded_levels()), rounded);
    vec![
        Range::new(SUPPLY, span(SUPPLY), "V"),
        Range::new(COMMON_MODE, inputs, "V"),
        Range::new("output", from_ground(swing), "V"),
        Range::new("output current", (-currents[0], currents[1]), "A"),
        Range::new("output at that current", from_ground(part.loaded_levels()), "V"),
        Range::new(LOAD, span(LOAD), "F"),
        Range::new(EDGE_RATE, span(EDGE_RATE), "V/s"),
        Range::new(FREQUENCY, span(FREQUENCY), "Hz"),
    ]
}
