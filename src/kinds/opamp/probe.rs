//! Finds an op amp's scales with a few short runs, and refuses what is no op amp.

use std::f64::consts::TAU;

use super::fixture::{BIAS_FEEDBACK, Bias, Drive, Fixture, SOURCES, inverted, level, short_circuit};
use super::part::{Opamp, centre};
use super::step::{passive_above, recovery, settled_slew_rates};
use crate::bench::{Harness, Lab, Readings, Role};
use crate::common::error::{Cause, Error, Result};
use crate::common::trace::median;
use crate::common::units::{engineering, literal, round_to};
use crate::kinds::multiport::loop_gain::{SmallSignal, crossover};
use crate::kinds::multiport::ports::{EXCESS, LEAK_OHMS, Port, Ports};
use crate::kinds::multiport::probes::unlike;

/// The input difference that drives any op amp to its limits, as a share of the supply; and a
/// gentler one for inputs that cannot take it.
const OVERDRIVES: [f64; 2] = [0.08, 0.01];
/// An output that moves by less than this share of the supply under overdrive is dead.
const LEAST_SWING: f64 = 0.2;
const LEAST_GAIN: f64 = 10.0;
const COMMON_MODE_STEPS: usize = 20;
/// The input range ends where the bandwidth has fallen to this share of its usual value. Under
/// a half, because a rail-to-rail input has half its bandwidth near each rail.
const LEAST_BANDWIDTH: f64 = 0.42;
/// Or where the offset has moved by this many volts.
const MOST_OFFSET_CHANGE: f64 = 0.015;

/// With less output capacitance than makes this share of the loop's time constant, a shorter time step does not help Newton's
/// method through a jump in positive feedback, and the simulator gives up.
const LEAST_LAG: f64 = 0.002;
/// The output's DC path takes this share of the gain, and has at least these ohms.
const LEAK: (f64, f64) = (1e-3, 1e9);

/// A part whose positive rail is ground, and no pin, is mirrored.
fn ports(harness: &Harness) -> Ports {
    let port = |role, name| Port::of(harness, role, name, harness.span() / 2.0);
    let inputs = [port(Role::InPlus, "plus"), port(Role::InMinus, "minus")].into_iter().flatten().collect();
    let sign = if harness.rails(|_| 0.0).positive.is_some() { 1.0 } else { -1.0 };
    Ports::new(harness, inputs, Vec::from_iter(port(Role::Out, "out")), sign)
}

/// `loads` are the user's own, from `--cload`.
pub fn probe(harness: &Harness, loads: Option<(f64, f64)>, lab: &impl Lab) -> Result<Opamp> {
    let (overdrive, swing, ports) = polarity(harness, lab)?;
    let common_mode = common_mode_range(&ports, lab, swing)?;
    let margin = 0.06 * (swing.1 - swing.0);
    let levels = (common_mode.0.max(swing.0 + margin), common_mode.1.min(swing.1 - margin));
    if levels.1 - levels.0 < 0.02 * harness.span() {
        return Err(unlike(format!(
            "the input range of `{}` hardly overlaps its output range",
            harness.name
        ))
        .hint("check the supplies and the bias in --pins"));
    }
    let centre = centre(levels);

    let [gain, impedance] = lab.run_all(
        "probing",
        [SOURCES[1], SOURCES[2]].map(|source| Bias::at(centre).open_loop(&ports, source).check.bench),
    )?;
    let small_signal =
        SmallSignal { gain: inverted(&ports, &gain)?, output_impedance: inverted(&ports, &impedance)? };
    let shorts = lab.run(
        "probing",
        &[-overdrive, overdrive].map(|difference| short_circuit(&ports, centre, difference)),
    )?;
    let shorted =
        |side: usize| Some(ports.current(shorts[side].as_ref().ok()?, "out").ok()? * [-1.0, 1.0][side]);
    // Where a short cannot be run, the other side's current serves, or what the output's resistance would pass.
    let unlimited = (swing.1 - swing.0) / small_signal.output_impedance.y[0].norm();
    let limit = |side: usize| shorted(side).or(shorted(1 - side)).unwrap_or(unlimited);
    let current_limits = (limit(0), limit(1));
    if current_limits.0.min(current_limits.1) < 1e-12 {
        return Err(unlike(format!("the output of `{}` cannot both source and sink current", harness.name))
            .hint("for an open-collector or open-drain output, put the pull-up inside the subcircuit"));
    }
    let loading = small_signal.loading(loads).ok_or_else(|| unstable(harness, &small_signal))?;
    let found = small_signal
        .crossover(loading.feedback, loading.light)
        .ok_or_else(|| unstable(harness, &small_signal))?;
    let mut part = Opamp {
        span: harness.span(),
        swing,
        common_mode,
        levels,
        current_limits,
        quiescent_current: ports.current(&gain, EXCESS)?.abs().max(1e-12),
        small_signal,
        loading,
        time_constant: 1.0 / (TAU * found.hertz),
        slew_rates: (0.0, 0.0),
        recovery: 0.0,
        overdrive,
        input_farads: ports.farads(&gain, "minus", found.hertz / 10.0)?,
        bias_current: ports.current(&gain, "minus")?.abs().max(1e-15),
        passive_above: 0.0,
        loops: Vec::new(),
        ports: ports.with_feeds(&gain)?,
    };
    ["plus", "minus", "out"].into_iter().for_each(|port| part.ports.set_rest(port, part.span / 2.0 + centre));
    let omega = 1.0 / part.time_constant;
    part.ports.amperes = part.working_current();
    part.ports.least_farads = LEAST_LAG * (part.admittance(omega).norm() / omega).min(10.0 * loading.light);
    part.ports.leak_ohms = round_to(1.0 / (LEAK.0 * part.admittance(0.0).norm()), 1).clamp(LEAK.1, LEAK_OHMS);
    part.slew_rates = settled_slew_rates(&part, lab)?;
    part.recovery = recovery(&part, lab)?;
    part.passive_above = passive_above(&part, lab)?;
    Ok(part)
}

/// The output levels under overdrive, negative then positive, at the input level where they
/// differ most; and the readings at the second.
fn overdriven(harness: &Harness, overdrive: f64, lab: &impl Lab) -> Result<(f64, f64, Readings)> {
    let ports = ports(harness);
    let mut best: Option<(f64, f64, Readings)> = None;
    let mut failure = None;
    for share in [0.0, 0.25, -0.25] {
        let bench = |sign: f64| {
            let drive = Drive::apart(share * harness.span(), sign * overdrive);
            Fixture::default().board(&ports, &drive).operating_point("overdrive")
        };
        match lab.run("probing", &[bench(-1.0), bench(1.0)])?.into_iter().collect::<Result<Vec<_>>>() {
            Ok(mut pair) => {
                let (low, high) = (level(&ports, &pair[0], "out")?, level(&ports, &pair[1], "out")?);
                if best.as_ref().is_none_or(|best| (high - low).abs() > 1.1 * (best.1 - best.0).abs()) {
                    best = Some((low, high, pair.remove(1)));
                }
            }
            Err(error) => failure = Some(error),
        }
    }
    best.ok_or_else(|| failure.expect("a level gave either readings or a failure"))
}

/// The overdrive, the output's limits and the ports, if the part amplifies the right way round.
fn polarity(harness: &Harness, lab: &impl Lab) -> Result<(f64, (f64, f64), Ports)> {
    let (least, name) = (LEAST_SWING * harness.span(), &harness.name);
    let overdrives = OVERDRIVES.map(|share| share * harness.span());
    let mut results = Vec::new();
    for overdrive in overdrives {
        match overdriven(harness, overdrive, lab) {
            Ok((low, high, readings)) if high - low > least => {
                return Ok((overdrive, (low, high), ports(harness).settled(&readings)?));
            }
            // A fatal failure would only repeat itself, after as long a wait.
            Err(error) if !matches!(error.typed(), Some(Cause::NoConvergence { .. })) => return Err(error),
            other => results.push(other.map(|(low, high, _)| high - low)),
        }
    }
    if results.iter().flatten().any(|&moved| moved < -least) {
        return Err(Error::new(format!(
            "the inputs of `{name}` are swapped: its output falls when in+ rises"
        ))
        .hint("exchange in+ and in- in --pins"));
    }
    if overdriven(&harness.with_supplies_swapped(), overdrives[0], lab)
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
    let (moved, by) = (engineering(results.remove(0)?.abs(), "V"), engineering(2.0 * overdrives[0], "V"));
    Err(no_gain(harness, &format!("its output moves {moved} for {by} between its inputs")))
}

fn no_gain(harness: &Harness, evidence: &str) -> Error {
    unlike(format!("`{}` does not amplify: {evidence}", harness.name))
        .hint("check that --pins follows the order on the .subckt card, and that every bias and enable pin is driven")
}

fn unstable(harness: &Harness, small_signal: &SmallSignal) -> Error {
    match small_signal.crossover(1.0, 0.0) {
        Some(found) => unlike(format!(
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

/// The widest run of input levels over which the part keeps its gain and its bandwidth.
fn common_mode_range(ports: &Ports, lab: &impl Lab, swing: (f64, f64)) -> Result<(f64, f64)> {
    let harness = &ports.harness;
    let level = |step: usize| harness.span() * (step as f64 / COMMON_MODE_STEPS as f64 - 0.5);
    let output = (swing.0 + swing.1) / 2.0;
    let benches: Vec<_> = (0..=COMMON_MODE_STEPS)
        .map(|step| Bias { output, ..Bias::at(level(step)) }.open_loop(ports, SOURCES[1]).check.bench)
        .collect();
    let mut best_gain: f64 = 0.0;
    let mut alive = Vec::new();
    for result in lab.run("probing", &benches)? {
        let Ok(readings) = result else {
            alive.push(None);
            continue;
        };
        let gain = inverted(ports, &readings)?;
        let offset = ports.level(&readings, "plus")? - ports.level(&readings, "minus")?;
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
