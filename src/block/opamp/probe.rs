//! Finds an op amp's scales with a few short runs, and refuses what is no op amp.

use std::f64::consts::TAU;

use super::fixture::{Analysis, Drive, Fixture, Source};
use super::small_signal::{Loading, SmallSignal, crossover};
use super::{MINUS, OUT, PLUS};
use crate::block::stimulus::Stimulus;
use crate::block::{Bench, Harness, Lab, Rails, Readings};
use crate::error::{Error, Result};
use crate::trace::{Trace, bounds, median};
use crate::units::{engineering, literal};

/// The input difference that drives any op amp to its limits, as a share of the supply.
const OVERDRIVE: f64 = 0.08;
/// An output that moves by less than this share of the supply under overdrive is dead.
const LEAST_SWING: f64 = 0.2;
const LEAST_GAIN: f64 = 10.0;
const COMMON_MODE_STEPS: usize = 20;
/// The input range ends where the bandwidth has fallen to this share of its usual value. Under
/// a half, because a rail-to-rail input has half its bandwidth near each rail.
const LEAST_BANDWIDTH: f64 = 0.42;
/// Or where the offset has moved by this many volts.
const MOST_OFFSET_CHANGE: f64 = 0.015;
/// No transistor pair is linear over less than this, which bounds the time that a slew takes.
const LEAST_LINEAR_INPUT: f64 = 0.025;

/// An op amp's scales. Voltages are from the middle of the supply.
#[derive(Debug, Clone)]
pub struct Part {
    pub harness: Harness,
    pub rails: Rails,
    /// The unloaded output's limits.
    pub swing: (f64, f64),
    pub common_mode: (f64, f64),
    /// The levels that both the inputs and the output can take.
    pub levels: (f64, f64),
    /// The most current that the output sinks and sources, both positive.
    pub current_limits: (f64, f64),
    pub quiescent_current: f64,
    pub small_signal: SmallSignal,
    pub loading: Loading,
    /// Of the loop with the most feedback and the light load, in seconds.
    pub time_constant: f64,
    /// Falling and rising, both positive, in volts a second with the light load.
    pub slew_rates: (f64, f64),
    /// How long the output stays at a limit after a long overdrive has ended, in seconds.
    pub recovery: f64,
}

impl Part {
    /// The level about which small signals are applied: mid-supply, if the part allows.
    pub fn centre(&self) -> f64 {
        centre(self.levels)
    }

    /// The level at a `share` of the way through the usable levels.
    pub fn level(&self, share: f64) -> f64 {
        self.levels.0 + share * (self.levels.1 - self.levels.0)
    }

    pub fn slew_time(&self, volts: f64) -> f64 {
        volts.abs() / self.slew_rates.0.min(self.slew_rates.1)
    }

    /// The load conductance at which the weaker side limits at a `share` of its swing.
    pub fn limiting_conductance(&self, share: f64) -> f64 {
        self.current_limits.0.min(self.current_limits.1) / (share * (self.swing.1 - self.swing.0) / 2.0)
    }

    /// The output current of ordinary use. A class-AB stage can give far more than it idles at,
    /// but behaves quite differently there.
    pub fn working_current(&self) -> f64 {
        self.current_limits.0.min(self.current_limits.1).min(3.0 * self.quiescent_current)
    }

    /// The load conductance that takes a `share` of the working current at full swing.
    pub fn working_conductance(&self, share: f64) -> f64 {
        share * self.working_current() / ((self.swing.1 - self.swing.0) / 2.0)
    }

    pub fn overdrive(&self) -> f64 {
        OVERDRIVE * self.harness.span()
    }

    /// The fixture with the most feedback and the light load.
    pub fn fixture(&self) -> Fixture {
        Fixture { feedback: self.loading.feedback, capacitance: self.loading.light, ..Fixture::default() }
    }
}

fn centre(levels: (f64, f64)) -> f64 {
    let margin = 0.3 * (levels.1 - levels.0);
    0f64.clamp(levels.0 + margin, levels.1 - margin)
}

pub fn probe(harness: &Harness, lab: &impl Lab) -> Result<Part> {
    let (swing, rails) = polarity(harness, lab)?;
    let common_mode = common_mode_range(harness, lab, swing)?;
    let margin = 0.06 * (swing.1 - swing.0);
    let levels = (common_mode.0.max(swing.0 + margin), common_mode.1.min(swing.1 - margin));
    if levels.1 - levels.0 < 0.02 * harness.span() {
        return Err(Error::new(format!(
            "the input range of `{}` hardly overlaps its output range",
            harness.name
        ))
        .hint("check the supplies and the bias in --pins"));
    }
    let centre = centre(levels);

    let overdrive = OVERDRIVE * harness.span();
    let [gain, impedance, sinking, sourcing] = lab.run_all(
        "probing",
        [
            open_loop(harness, Source::Minus, centre, centre, 0.0),
            open_loop(harness, Source::Current, centre, centre, 0.0),
            short_circuit(harness, centre, -overdrive),
            short_circuit(harness, centre, overdrive),
        ],
    )?;
    let small_signal = SmallSignal {
        gain: gain.spectrum(OUT)?.map(|value| -value),
        output_impedance: impedance.spectrum(OUT)?.map(|value| -value),
    };
    let current_limits = (-sinking.value(SHORT_CURRENT)?, sourcing.value(SHORT_CURRENT)?);
    if current_limits.0.min(current_limits.1) < 1e-12 {
        return Err(Error::new(format!(
            "the output of `{}` cannot both source and sink current",
            harness.name
        ))
        .hint("for an open-collector or open-drain output, put the pull-up inside the subcircuit"));
    }
    let loading = small_signal.loading().ok_or_else(|| unstable(harness, &small_signal))?;
    let found = small_signal
        .crossover(loading.feedback, loading.light)
        .ok_or_else(|| unstable(harness, &small_signal))?;
    let mut part = Part {
        harness: harness.clone(),
        rails,
        swing,
        common_mode,
        levels,
        current_limits,
        quiescent_current: gain
            .value(&Harness::source_current(rails.positive.or(rails.negative).unwrap_or_default()))?
            .abs()
            .max(1e-12),
        small_signal,
        loading,
        time_constant: 1.0 / (TAU * found.hertz),
        slew_rates: (0.0, 0.0),
        recovery: 0.0,
    };
    part.slew_rates = settled_slew_rates(&part, lab)?;
    part.recovery = recovery(&part, lab)?;
    Ok(part)
}

/// The output levels under overdrive, negative then positive, at the input level where they
/// differ most; and the readings at the second.
fn overdriven(harness: &Harness, lab: &impl Lab) -> Result<(f64, f64, Readings)> {
    let half = OVERDRIVE * harness.span() / 2.0;
    let mut best: Option<(f64, f64, Readings)> = None;
    let mut failure = None;
    for share in [0.0, 0.25, -0.25] {
        let level = share * harness.span();
        let bench = |sign: f64| {
            let drive = Drive::still(level + sign * half, level - sign * half);
            Fixture::default().bench("overdrive", harness, &drive, Analysis::OperatingPoint)
        };
        match lab.run("probing", &[bench(-1.0), bench(1.0)])?.into_iter().collect::<Result<Vec<_>>>() {
            Ok(mut pair) => {
                let (low, high) =
                    (pair[0].value(OUT)? - harness.middle(), pair[1].value(OUT)? - harness.middle());
                if best.as_ref().is_none_or(|best| (high - low).abs() > 1.1 * (best.1 - best.0).abs()) {
                    best = Some((low, high, pair.remove(1)));
                }
            }
            Err(error) => failure = Some(error),
        }
    }
    best.ok_or_else(|| failure.expect("a level gave either readings or a failure"))
}

/// The output's limits and the supply pins, if the part amplifies the right way round.
fn polarity(harness: &Harness, lab: &impl Lab) -> Result<((f64, f64), Rails)> {
    let least = LEAST_SWING * harness.span();
    let name = &harness.name;
    match overdriven(harness, lab) {
        Ok((low, high, readings)) if high - low > least => Ok((
            (low, high),
            harness.rails(|pin| readings.value(&Harness::source_current(pin)).unwrap_or(0.0)),
        )),
        other => {
            if let Ok((low, high, _)) = &other
                && low - high > least
            {
                return Err(Error::new(format!(
                    "the inputs of `{name}` are swapped: its output falls when in+ rises"
                ))
                .hint("exchange in+ and in- in --pins"));
            }
            // A fatal failure would only repeat itself, after as long a wait.
            let (low, high) = match other {
                Err(error) if !error.message().contains("did not converge") => return Err(error),
                ref other => other.as_ref().map_or((0.0, 0.0), |found| (found.0, found.1)),
            };
            if overdriven(&harness.with_supplies_swapped(), lab)
                .is_ok_and(|(low, high, _)| (high - low).abs() > least)
            {
                return Err(Error::new(format!(
                    "the supplies of `{name}` are swapped: it amplifies only with them exchanged"
                ))
                .hint(format!(
                    "exchange {} and {} in --pins",
                    literal(harness.top),
                    literal(harness.bottom)
                )));
            }
            other?;
            let (moved, by) =
                (engineering((high - low).abs(), "V"), engineering(2.0 * OVERDRIVE * harness.span(), "V"));
            Err(no_gain(harness, &format!("its output moves {moved} for {by} between its inputs")))
        }
    }
}

fn no_gain(harness: &Harness, evidence: &str) -> Error {
    Error::new(format!("`{}` does not amplify: {evidence}", harness.name))
        .hint("check that --pins follows the order on the .subckt card, and that every bias and enable pin is driven")
}

fn unstable(harness: &Harness, small_signal: &SmallSignal) -> Error {
    match small_signal.crossover(1.0, 0.0) {
        Some(found) => Error::new(format!(
            "`{}` oscillates in a loop at every gain up to 100: as a follower its phase margin is {:.0} degrees at {}",
            harness.name,
            found.margin,
            engineering(found.hertz, "Hz")
        ))
        .hint("put its compensation inside the subcircuit"),
        None => Error::new(format!("the gain of `{}` never falls with frequency", harness.name))
            .hint("give its transistor models their capacitances, or put its compensation inside the subcircuit"),
    }
}

/// The open-loop response with the inputs at `common` and the output at `output`.
pub(super) fn open_loop(
    harness: &Harness,
    source: Source,
    common: f64,
    output: f64,
    capacitance: f64,
) -> Bench {
    // Little feedback, so that a part outside its range does not drag its input further out.
    let fixture = Fixture { feedback: BIAS_FEEDBACK, capacitance, ..Fixture::default() };
    let analysis = Analysis::OpenLoop { source, from: 1e-3, to: 1e11, per_decade: 10 };
    fixture.bench(
        "open-loop response",
        harness,
        &Drive::still(common, common - BIAS_FEEDBACK * output),
        analysis,
    )
}

pub(super) const BIAS_FEEDBACK: f64 = 0.2;
pub(super) const SHORT_CURRENT: &str = "i(vmm_short)";

pub(super) fn short_circuit(harness: &Harness, level: f64, difference: f64) -> Bench {
    let drive = Drive::still(level + difference / 2.0, level - difference / 2.0);
    let mut bench = Fixture::default().bench("short circuit", harness, &drive, Analysis::OperatingPoint);
    bench.cards += &format!("vmm_short mm_out mm_middle {}\n.save {SHORT_CURRENT}\n", literal(level));
    bench
}

/// The widest run of input levels over which the part keeps its gain and its bandwidth.
fn common_mode_range(harness: &Harness, lab: &impl Lab, swing: (f64, f64)) -> Result<(f64, f64)> {
    let level = |step: usize| harness.span() * (step as f64 / COMMON_MODE_STEPS as f64 - 0.5);
    let output = (swing.0 + swing.1) / 2.0;
    let benches: Vec<_> = (0..=COMMON_MODE_STEPS)
        .map(|step| open_loop(harness, Source::Minus, level(step), output, 0.0))
        .collect();
    let mut best_gain: f64 = 0.0;
    let mut alive = Vec::new();
    for result in lab.run("probing", &benches)? {
        let Ok(readings) = result else {
            alive.push(None);
            continue;
        };
        let gain = readings.spectrum(OUT)?.map(|value| -value);
        let offset = readings.value(PLUS)? - readings.value(MINUS)?;
        let balanced = offset.abs() < 0.3 * BIAS_FEEDBACK * (swing.1 - swing.0);
        best_gain = best_gain.max(gain.y[0].re);
        // Taken where the gain is 5, below the poles that move with the load.
        let bandwidth = crossover(&gain.map(|value| value / 5.0)).map_or(gain.end(), |found| found.hertz);
        alive.push((balanced && gain.y[0].re > LEAST_GAIN).then_some((gain.y[0].re, bandwidth, offset)));
    }
    if alive.iter().all(Option::is_none) {
        return Err(no_gain(
            harness,
            &format!("its open-loop gain is {best_gain:.1}, and an op amp needs {LEAST_GAIN}"),
        ));
    }
    let usual_gain = median(alive.iter().flatten().map(|point| point.0));
    let usual_bandwidth = median(alive.iter().flatten().map(|point| point.1));
    let usual_offset = median(alive.iter().flatten().map(|point| point.2));
    let is_usual = |point: &(f64, f64, f64)| {
        point.0 > usual_gain / 5.0 && (point.2 - usual_offset).abs() < MOST_OFFSET_CHANGE
    };
    let bandwidths: Vec<f64> =
        alive.iter().map(|point| point.filter(is_usual).map_or(0.0, |point| point.1)).collect();
    let steps: Vec<usize> = (0..=COMMON_MODE_STEPS).collect();
    let runs = steps.split(|&step| bandwidths[step] < LEAST_BANDWIDTH * usual_bandwidth);
    let mut run = runs.max_by_key(|run| run.len()).unwrap_or_default();
    // An end that is already falling steeply is no place to work.
    let falls = |end: usize, inner: usize| {
        bandwidths[end] < 0.85 * bandwidths[inner] && bandwidths[end] < usual_bandwidth
    };
    while run.len() > 3 && falls(run[0], run[1]) {
        run = &run[1..];
    }
    while run.len() > 3 && falls(run[run.len() - 1], run[run.len() - 2]) {
        run = &run[..run.len() - 1];
    }
    let half_step = if run.len() < 3 { 0.4 * (level(1) - level(0)) } else { 0.0 };
    match run {
        [] => Err(no_gain(harness, "no input level gives it both gain and bandwidth")),
        _ => Ok((level(run[0]) - half_step, level(run[run.len() - 1]) + half_step)),
    }
}

/// A large step up and back, with the time to settle after each.
pub(super) struct Step {
    pub bench: Bench,
    levels: (f64, f64),
    half_period: f64,
}

impl Step {
    pub fn new(part: &Part) -> Self {
        let (fixture, tau) = (part.fixture(), part.time_constant);
        let levels = (part.level(0.15), part.level(0.85));
        let size = levels.1 - levels.0;
        let charging = size * fixture.capacitance / part.current_limits.0.min(part.current_limits.1);
        let half_period = (80.0 + size * fixture.feedback / LEAST_LINEAR_INPUT) * tau + 2.0 * charging;
        let mut plus = Stimulus::at(levels.0);
        plus.hold(tau)
            .ramp(levels.1, tau / 2.0)
            .hold(half_period)
            .ramp(levels.0, tau / 2.0)
            .hold(half_period);
        let stop = plus.0.end();
        let bench = fixture.bench(
            "slew",
            &part.harness,
            &follow(part, &plus),
            Analysis::Transient { step: tau / 2.0, stop },
        );
        Self { bench, levels, half_period }
    }

    /// Falling and rising, between 30 % and 70 % of the step.
    pub fn slew_rates(&self, harness: &Harness, output: &Trace) -> Option<(f64, f64)> {
        let size = self.levels.1 - self.levels.0;
        let rate = |from: f64| {
            let time = |share: f64| output.crossing(harness.middle() + self.levels.0 + share * size, from);
            Some(0.4 * size / (time(0.7)? - time(0.3)?).abs())
        };
        rate(self.half_period).zip(rate(0.0))
    }
}

/// A large step up and back in [`Part::fixture`].
pub fn step_bench(part: &Part) -> Bench {
    Step::new(part).bench
}

/// The drive that makes the output follow `wanted`, with the most feedback that the part takes.
pub(super) fn follow(part: &Part, wanted: &Stimulus) -> Drive {
    let rest = (1.0 - part.loading.feedback) * part.centre();
    Drive {
        plus: Stimulus(wanted.0.map(|level| rest + part.loading.feedback * level)),
        ..Drive::still(0.0, rest)
    }
}

fn settled_slew_rates(part: &Part, lab: &impl Lab) -> Result<(f64, f64)> {
    let step = Step::new(part);
    let [readings] = lab.run_all("probing", [step.bench.clone()])?;
    let output = readings.trace(OUT)?;
    let name = &part.harness.name;
    for end in [step.half_period, 2.0 * step.half_period] {
        let late: Vec<f64> = output
            .points()
            .filter(|point| (end - 25.0 * part.time_constant..end).contains(&point.0))
            .map(|point| point.1)
            .collect();
        let (low, high) = bounds(late.iter().copied());
        let turns = late
            .windows(2)
            .filter(|pair| (pair[0] < (low + high) / 2.0) != (pair[1] < (low + high) / 2.0))
            .count();
        if turns > 1 && high - low > 0.005 * (step.levels.1 - step.levels.0) {
            return Err(Error::new(format!(
                "`{name}` oscillates: long after a step its output still swings by {}",
                engineering(high - low, "V")
            ))
            .hint("check its compensation and its bias; only a part that settles can be modelled"));
        }
    }
    step.slew_rates(&part.harness, output).ok_or_else(|| {
        Error::new(format!("`{name}` does not follow a step in a closed loop: it latches or oscillates"))
            .hint("check its compensation and its bias; only a part that settles can be modelled")
    })
}

/// Inner nodes wind up under overdrive, and some take far longer to return than any slew.
fn recovery(part: &Part, lab: &impl Lab) -> Result<f64> {
    let (centre, edge) = (part.centre(), part.time_constant);
    let stop = 40.0 * (part.slew_time(part.swing.1 - part.swing.0) + 20.0 * edge);
    let bench = |side: f64| {
        let mut minus = Stimulus::at(centre + side * part.overdrive());
        minus.ramp(centre - side * part.overdrive(), edge).hold(stop);
        let fixture = Fixture { feedback: 0.0, conductance: part.working_conductance(0.1), ..part.fixture() };
        fixture.bench(
            "recovery",
            &part.harness,
            &Drive { minus, ..Drive::still(centre, 0.0) },
            Analysis::Transient { step: stop / 2000.0, stop },
        )
    };
    let mut longest: f64 = 0.0;
    for readings in lab.run("probing", &[bench(-1.0), bench(1.0)])?.iter().flatten() {
        let output = readings.trace(OUT)?;
        let level = output.y[0] + 0.2 * (part.harness.middle() + centre - output.y[0]);
        longest = longest.max(output.crossing(level, 0.0).unwrap_or(0.0));
    }
    Ok(longest)
}
