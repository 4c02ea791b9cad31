//! An op amp's training runs as experiments, each weighted so that its cost is the square of
//! its relative error.

use std::f64::consts::TAU;

use super::structure::Scales;
use crate::bench::Role;
use crate::common::trace::{Spectrum, swing};
use crate::kinds::opamp::fixture::{BIAS_FEEDBACK, Bias};
use crate::kinds::opamp::training::Responses;
use crate::kinds::opamp::{Fixture, Part, Purpose, Recording, Training};
use crate::solve::Sense;
use crate::solve::experiment::{Data, Experiment, Target, thin};
use crate::solve::frame::Frame;
use crate::solve::program::Loop;

/// Samples that a straight line predicts within this share of the swing are left out.
const STRAIGHTNESS: f64 = 2e-4;
/// The longest time step, as a share of the run.
const LONGEST_STEP: f64 = 1.0 / 160.0;
/// How much of a drawn run's weight goes by time, and not by sample.
const BY_TIME: f64 = 0.97;
/// A drawn run counts up to this many times more where its circuit is judged on a smaller signal, as a rectifier is.
const MOST_EMPHASIS: f64 = 3.0;
/// The steps to each side along a path on which a model must be stable.
const STABLE_STEPS: i32 = 40;
/// A neper or a radian of error in a response, against an error of a whole swing in a run.
const RESPONSE_WEIGHT: f64 = 0.16;

/// The network's inputs (difference, common, excess, load) from the fixture's sources.
fn inputs(plus: f64, minus: f64, excess: f64, current: f64, scales: &Scales) -> Vec<f64> {
    vec![plus - minus, (plus + minus) / 2.0, excess, current / scales.current]
}

fn closure(fixture: &Fixture, scales: &Scales) -> Vec<Loop> {
    vec![Loop {
        feedback: inputs(0.0, fixture.feedback, 0.0, fixture.conductance + scales.leak, scales),
        inertia: fixture.capacitance / scales.current + scales.least_capacitance,
    }]
}

pub fn record(part: &Part, run: &Recording, scales: &Scales) -> Experiment {
    let kept = match run.time.last() {
        Some(stop) => {
            let curve = |values, least: f64| (values, STRAIGHTNESS * swing(values).max(least) + 1e-12);
            let [output, plus, minus] = [&run.output, &run.plus, &run.minus]
                .map(|values| curve(&values[..], 0.1 * swing(&run.output)));
            // A random circuit's load current is measured, and its ripple is no reason for more samples.
            let current = curve(
                &run.current[..],
                if run.purpose == Purpose::Lesson { 5.0 * scales.current } else { 0.0 },
            );
            // Once the supply is up, there is nothing more to learn of the start-up.
            let is_up = |&k: &usize| run.is_power_up() && run.rails.iter().all(|rail| rail[k] == 0.0);
            let stop = (0..run.time.len()).find(is_up).map_or(*stop, |k| run.time[k]);
            let mut kept = thin(&run.time, &[output, plus, minus, current], LONGEST_STEP * stop);
            kept.retain(|&k| run.time[k] <= stop);
            kept
        }
        None => (0..run.output.len()).collect(),
    };
    let time: Vec<f64> = kept.iter().filter_map(|&k| run.time.get(k).copied()).collect();
    // A run in which the output hardly moves is judged against what does move.
    let least = if time.is_empty() { 0.05 * part.harness.span() } else { 0.5 * part.small_step() };
    let importance = match run.purpose {
        Purpose::Normal | Purpose::Lesson => 1.0,
        Purpose::Extreme | Purpose::Inversion(_) | Purpose::PastRange(_) => 0.25,
        Purpose::Supply => 0.15,
    };
    // Samples crowd where the output moves, which is what a designed run is for. A drawn one is judged over time.
    let by_time = if run.purpose == Purpose::Lesson { BY_TIME } else { 0.0 };
    let own = swing(&run.output);
    let judged = run.judged_swing.map_or(own, |judged| judged.clamp(own / MOST_EMPHASIS, own));
    let scale = importance / judged.max(least);
    let weight = |k: usize| {
        let Some(stop) = time.last() else { return scale / (kept.len() as f64).sqrt() };
        let seconds = (time[(k + 1).min(time.len() - 1)] - time[k.saturating_sub(1)]) / 2.0;
        let share = by_time * seconds / stop + (1.0 - by_time) / kept.len() as f64;
        if time[k] < run.counts_from { 0.0 } else { scale * share.sqrt() }
    };
    // The equations take every voltage from the centre level, which moves with the negative rail.
    let (centre, fixture) = (|k: usize| part.centre() + run.rails[0][k], &run.fixture);
    let row = |&k: &usize| {
        let (plus, minus) = (run.plus[k] - centre(k), run.minus[k] + (fixture.feedback - 1.0) * centre(k));
        let excess = run.rails[1][k] - run.rails[0][k];
        let load = run.current[k] + fixture.conductance * centre(k) + scales.leak * scales.rest;
        inputs(plus, minus, excess, load, scales)
    };
    Experiment::new(
        closure(fixture, scales),
        Data::Record {
            inputs: kept.iter().map(row).collect(),
            outputs: vec![Target {
                values: kept.iter().map(|&k| run.output[k] - centre(k)).collect(),
                weights: (0..kept.len()).map(weight).collect(),
            }],
            time,
        },
    )
}

/// The sources are volts at in+ and in-, and amperes of load. The supply is wider than nominal by `excess`.
fn response(
    part: &Part,
    scales: &Scales,
    spectrum: &Spectrum,
    sources: (f64, f64, f64),
    at: Option<(&Bias, f64)>,
    excess: f64,
) -> Experiment {
    let (plus, minus, current) = sources;
    let crossover = 1.0 / (TAU * part.time_constant);
    let lowest = 0.05 * scales.bandwidth / TAU / scales.gain;
    // Errors matter most about the crossover, which a load brings down. Far below it feedback
    // hides them, the output impedance's above all. Above it they decide the gain margin.
    let importance = |hertz: f64| match hertz / crossover {
        ratio if ratio > 2.0 => (2.0 / ratio).powf(1.3),
        ratio if ratio > 0.03 => 1.0,
        _ if at.is_some() => 0.25,
        _ if current == 0.0 => 0.5,
        _ => 0.2,
    };
    let (highest, sparseness) = if at.is_some() { (8.0, 3) } else { (40.0, 1) };
    let band = spectrum
        .points()
        .filter(|point| (lowest..highest * crossover).contains(&point.0) && point.1.norm() > 0.0);
    let thinned = band
        .enumerate()
        .filter(|(k, point)| k % (sparseness * if point.0 > 0.03 * crossover { 1 } else { 4 }) == 0);
    let mut points: Vec<_> = thinned.map(|(_, (hertz, value))| (hertz, value, importance(hertz))).collect();
    let total = points.iter().map(|point| point.2 * point.2).sum::<f64>().sqrt();
    let share = at.map_or(if plus == 0.0 { 1.0 } else { 0.6 }, |at| at.1);
    points.iter_mut().for_each(|point| point.2 *= share * RESPONSE_WEIGHT / total);
    let bias = at.map(|(bias, _)| {
        let [common, output] = [bias.common, bias.output].map(|level| level - part.centre() + excess / 2.0);
        inputs(common, common - BIAS_FEEDBACK * output, excess, bias.amperes, scales)
    });
    let excitation = inputs(plus, minus, 0.0, current, scales);
    Experiment::new(
        closure(&Fixture { feedback: BIAS_FEEDBACK, ..Fixture::default() }, scales),
        Data::Response { output: 0, bias, excitation, points },
    )
}

const SOURCES: [(f64, f64, f64); 3] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)];

/// At the centre level: to in+, to in- and to the load.
pub fn responses(part: &Part, training: &Training, scales: &Scales) -> Vec<Experiment> {
    training
        .responses
        .iter()
        .zip(SOURCES)
        .map(|(spectrum, sources)| response(part, scales, spectrum, sources, None, 0.0))
        .collect()
}

/// At other operating points: to in- and to the load. `share` is how much each counts beside those at the centre.
pub fn responses_at(
    part: &Part,
    scales: &Scales,
    all: &[Responses],
    share: f64,
    excess: f64,
) -> Vec<Experiment> {
    let pair = |(bias, spectra): &Responses| {
        [0, 1].map(|k| response(part, scales, &spectra[k], SOURCES[k + 1], Some((bias, share)), excess))
    };
    all.iter().flat_map(pair).collect()
}

/// The runs and responses of `there`, which is `part` on another supply or at another temperature.
pub fn elsewhere(
    part: &Part,
    there: &Part,
    runs: Vec<Recording>,
    responses: &[Responses],
) -> Vec<Experiment> {
    let (scales, excess) = (Scales::of(part), there.harness.span() - part.harness.span());
    let moved = |mut run: Recording| {
        for (rail, share) in run.rails.iter_mut().zip([-0.5, 0.5]) {
            rail.iter_mut().for_each(|volts| *volts += share * excess);
        }
        record(part, &run, &scales)
    };
    runs.into_iter().map(moved).chain(responses_at(part, &scales, responses, 1.0, excess)).collect()
}

/// How these experiments see the pins.
pub fn frame(part: &Part) -> Frame {
    let (scales, harness) = (Scales::of(part), &part.harness);
    let [difference, common, excess, out] = [0, 1, 2, 3].map(Some);
    let volts = |pin: usize| match harness.pins[pin].role {
        Role::InPlus => Sense::new(&[(common, 1.0), (difference, 0.5)], scales.rest),
        Role::InMinus => Sense::new(&[(common, 1.0), (difference, -0.5)], scales.rest),
        Role::Out => Sense::new(&[(out, 1.0)], scales.rest),
        _ if Some(pin) == part.rails.positive => Sense::new(&[(excess, 1.0)], scales.span),
        _ => Sense::new(&[], 0.0),
    };
    // Where the positive rail is ground, it is the pins that move with the supply.
    let lowered = |mut sense: Sense| {
        if part.rails.positive.is_none() {
            sense.pins.push((2, -1.0));
            sense.constant -= scales.span;
        }
        sense
    };
    Frame {
        inputs: 3,
        outputs: harness.pin(Role::Out).into_iter().collect(),
        volts: (0..harness.pins.len()).map(volts).map(lowered).collect(),
        rails: [part.rails.negative, part.rails.positive],
        amperes: scales.current,
        given_farads: scales.least_capacitance * scales.current,
    }
}

/// The loop with the most feedback and a load of `capacitance`: across its levels, and from sinking to sourcing at three of them.
pub fn stable(part: &Part, scales: &Scales, capacitance: f64) -> Experiment {
    let fixture = Fixture { capacitance, ..part.fixture() };
    let row = |share: f64, current: f64| {
        let level = part.level(share) - part.centre();
        inputs(level, (1.0 - fixture.feedback) * level, 0.0, current * scales.current, scales)
    };
    let shares = || (-STABLE_STEPS..=STABLE_STEPS).map(|step| f64::from(step) / f64::from(STABLE_STEPS));
    let unloaded = shares().map(|share| row(0.5 + share / 2.0, 0.0));
    // An output stage changes most at small currents.
    let loaded = [(0.8, 0.9), (0.5, -0.9), (0.2, 0.9)]
        .into_iter()
        .flat_map(|(level, most)| shares().map(move |share| row(level, most * share.powi(3))));
    let path = unloaded.chain(loaded).collect();
    Experiment::new(closure(&fixture, scales), Data::Stable { path, seconds: part.time_constant })
}

/// With no loop and no capacitor, as the inputs part and drive the output into each limit.
pub fn stable_when_overdriven(part: &Part, scales: &Scales) -> Experiment {
    let conductance = part.working_conductance(0.1);
    let fixture = Fixture { conductance, ..Fixture::default() };
    let widest = (part.levels.1 - part.levels.0) / 2.0;
    let apart = (-STABLE_STEPS..=STABLE_STEPS)
        .map(|step| widest * (f64::from(step) / f64::from(STABLE_STEPS)).powi(5));
    let rows =
        apart.map(|volts| [inputs(volts, 0.0, 0.0, 0.0, scales), inputs(0.0, volts, 0.0, 0.0, scales)]);
    let (by_plus, by_minus): (Vec<_>, Vec<_>) = rows.map(Into::into).unzip();
    let path = [by_plus, by_minus].concat();
    Experiment::new(closure(&fixture, scales), Data::Stable { path, seconds: part.time_constant })
}
