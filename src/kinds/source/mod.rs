//! A recording to a periodic source.

mod verify;

pub use verify::verify_source;

use crate::bench::{Pin, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::{Tolerance, Trace, bounds};
use crate::common::units::{engineering, literal, round_to};
use crate::methods::periodic::{Cycle, EDGE_SHARE, Even, Periodic, Rule, Style};
use crate::model::{Body, Facts, Kind, Model, Origin, Proof, Range};
use crate::pipeline::Inside;

pub const KIND: Kind = Kind(&Facts {
    title: Some("periodic source"),
    is_from_records: true,
    proof: Proof::RecordedCycle,
    ..Facts::usual("source", "a source", &[&[Role::Plus], &[Role::Minus]])
});
const LEAST_SAMPLES: usize = 3;
/// Past the first a simulation is slow, and past the second out of the question.
const MANY_KNOTS: usize = 1000;
const MOST_KNOTS: usize = 20_000;
/// A swing below this share of the level is rounding error.
const LEAST_SWING: f64 = 1e-9;

pub struct WaveJob<'a> {
    pub name: &'a str,
    pub record: &'a Trace,
    pub origin: Origin,
    /// Where the cycle starts; otherwise early in the record, where it closes well.
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub period: Option<f64>,
    pub average: bool,
    pub tolerance: Tolerance,
    pub rule: Rule,
    pub style: Style,
    pub limiter: bool,
    pub current: bool,
}

/// The model before it is verified, and the cycle that it stands for.
pub fn wave(job: &WaveJob, progress: &dyn Progress) -> Result<(Model, Cycle)> {
    let (mut cycle, variation) = cycle(job, progress)?;
    let unit = if job.current { "A" } else { "V" };
    let tolerance = round_to(job.tolerance.of(&cycle.trace), 6);
    let allowed = (1.0 - EDGE_SHARE) * tolerance;
    if cycle.seam().abs() > 2.0 * allowed {
        progress.warn(&format!(
            "the cycle ends {} from where it starts, more than the tolerance can bridge, so the source jumps back there; another --from or --period may close it",
            engineering(cycle.seam().abs(), unit)
        ));
        cycle.close_with_edge();
    }
    let knots = match (job.style, job.rule) {
        (Style::Rwbm, Rule::Optimal) => cycle.levels(allowed, MOST_KNOTS),
        _ => cycle.knots(job.rule, allowed),
    };
    let way_out = "raise --tolerance above the noise, clean the cycle with --average, or take less with --period or --to";
    match knots.len() {
        count if count > MOST_KNOTS => {
            return Err(Error::new(format!(
                "this tolerance needs more than the limit of {MOST_KNOTS} knots"
            ))
            .hint(way_out));
        }
        count if count > MANY_KNOTS => progress.warn(&format!(
            "{count} knots will be slow to simulate, and most may only follow noise: {way_out}"
        )),
        _ => {}
    }
    let body = Periodic {
        style: job.style,
        period: cycle.period(),
        knots,
        tolerance,
        limiter: job.limiter,
        current: job.current,
    };
    if body.fault().is_some() {
        return Err(Error::new(format!(
            "a constant is within the tolerance of {}",
            engineering(tolerance, unit)
        ))
        .hint(format!(
            "the swing is {}; give a smaller --tolerance, such as 2%",
            engineering(cycle.trace.swing(), unit)
        )));
    }
    Ok((model(job, body, unit, variation), cycle))
}

/// Also gives how far the cycles differ from their mean, in per cent rms; zero if no period was found.
fn cycle(job: &WaveJob, progress: &dyn Progress) -> Result<(Cycle, f64)> {
    let whole = job.record;
    let (from, to) = (job.from.unwrap_or(whole.x[0]), job.to.map_or(whole.end(), |to| to.min(whole.end())));
    let seconds = |time: f64| engineering(time, "s");
    if from < whole.x[0] {
        return Err(Error::new(format!("--from {} is before the record starts", literal(from)))
            .hint(format!("it starts at {}", literal(whole.x[0]))));
    }
    let inside = whole.points().filter(|point| from < point.0 && point.0 < to);
    let record: Trace =
        [(from, whole.at(from))].into_iter().chain(inside).chain([(to, whole.at(to))]).collect();
    check_varies(&record, "the record")?;
    // Samples that were taken evenly each stand for one step, the last one too.
    let span = to - from;
    let step = span / (record.x.len() - 1) as f64;
    if let Some(period) = job.period.filter(|&period| period > span + 1.001 * step) {
        return Err(Error::new(format!(
            "--period {} is longer than the {} of record from {}",
            literal(period),
            seconds(span),
            seconds(from)
        ))
        .hint("give a shorter period or an earlier --from, or leave --period out to have it found"));
    }

    let repeats = job.period.is_none().then(|| Even::new(&record).repeats()).flatten();
    let period = job.period.or(repeats.as_ref().map(|found| round_to(found.period, 7)));
    let Some(period) = period else {
        if job.average {
            return Err(Error::new("the record has no period, so there are no cycles to average")
                .hint("give --period, or leave --average out"));
        }
        let is_closed = (record.y[record.y.len() - 1] - record.y[0]).abs() <= 1e-6 * record.swing();
        let period = round_to(if is_closed { span } else { span + step }, 9);
        progress.note(&format!("found no period; the whole record of {} is repeated", seconds(period)));
        return Ok((Cycle::cut(&record, from, period), 0.0));
    };
    let variation =
        repeats.as_ref().map_or(0.0, |found| (100.0 * (1.0 - found.explained).max(0.0).sqrt()).round());
    if let Some(found) = &repeats {
        progress.note(&format!(
            "found a period of {} s ({}), over {} cycles that differ from their mean by {variation} % rms",
            literal(period),
            engineering(1.0 / period, "Hz"),
            found.starts.len()
        ));
    }
    let start = match (job.from, job.period) {
        (None, _) if job.average => Cycle::calm_start(&record, period),
        (None, None) => Cycle::quiet_start(&record, period, job.tolerance.of(&record)),
        _ => from,
    };
    if job.from.is_none() && start != 0.0 {
        progress.note(&format!(
            "the source starts as the record does at {} s; --from chooses another start",
            literal(round_to(start, 9))
        ));
    }
    let cycle = if job.average {
        let later = record.points().filter(|point| point.0 > start);
        let even = Even::new(&[(start, record.at(start))].into_iter().chain(later).collect());
        let (cycle, count) = Cycle::average(&record, &even.track(period).starts, period, even.step);
        if count < 2 {
            return Err(Error::new("the record holds fewer than two whole cycles to average")
                .hint("give a longer record, or leave --average out"));
        }
        progress.note(&format!("averaged {count} cycles"));
        cycle
    } else {
        Cycle::cut(&record, start, period)
    };
    check_varies(&cycle.trace, &format!("the period of {} from {}", seconds(period), seconds(start)))?;
    Ok((cycle, variation))
}

fn check_varies(trace: &Trace, what: &str) -> Result<()> {
    let (low, high) = bounds(trace.y.iter().copied());
    if trace.x.len() < LEAST_SAMPLES || trace.end() <= trace.x[0] {
        Err(Error::new(format!(
            "{what} is too short: a waveform needs at least {LEAST_SAMPLES} samples at different times"
        ))
        .hint("check --from, --to and --period, and the unit of the time column"))
    } else if high - low <= LEAST_SWING * high.abs() {
        Err(Error::new(format!("{what} is constant, at {}", literal(low)))
            .hint("choose another --signal or another part of it; a constant needs only a DC source"))
    } else if !(1e-30..1e30).contains(&(high - low)) || !(1e-18..1e12).contains(&(trace.end() - trace.x[0])) {
        Err(Error::new(format!("{what} is of a size that no simulator can take"))
            .hint("check the units of its columns, and look for marks of overrange such as 9.9e37"))
    } else {
        Ok(())
    }
}

fn model(job: &WaveJob, body: Periodic, unit: &str, variation: f64) -> Model {
    let size =
        if variation > 0.0 { format!(", which is {variation} % rms in the record") } else { String::new() };
    let mut not_modelled =
        vec![format!("any change from one cycle to the next{size}"), "source impedance".to_owned()];
    if job.style == Style::Owbm {
        let limited =
            if job.limiter { "only clamped to the signal's range" } else { "far outside the signal's range" };
        not_modelled.push(format!("in SPICE, the first period, which is {limited}"));
    }
    let rule = match job.rule {
        Rule::Optimal => "the fewest",
        Rule::Paper => "the OWBM paper's",
        Rule::Uniform => "evenly spaced",
    };
    let method = format!(
        "{} knots, {rule} for a tolerance of {}",
        body.knots.len(),
        engineering(body.tolerance, unit)
    );
    let pins = [("plus", Role::Plus), ("minus", Role::Minus)].map(Pin::new).to_vec();
    Model {
        origin: job.origin.clone(),
        valid_range: vec![
            Range::new("one period", (0.0, body.period), "s"),
            Range::new("output", bounds(body.knots.iter().map(|knot| knot.1)), unit),
        ],
        not_modelled,
        ..Model::new(job.name, KIND, method, pins, Body::Periodic(body))
    }
}

pub fn insides(model: &Model) -> Vec<Inside> {
    let Body::Periodic(source) = &model.body else { return Vec::new() };
    let closed = source.knots.iter().copied().chain([(source.period, source.knots[0].1)]).collect();
    let chart = Inside::new("Knots", "The points of one period.", ["s", model.unit("output")], vec![closed]);
    vec![Inside { marks: source.knots.clone(), ..chart }]
}
