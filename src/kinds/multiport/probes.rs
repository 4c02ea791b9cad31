//! Runs that several kinds make before they know a block's time scale.

use super::board::{Board, voltage};
use super::ports::{EXCESS, Port, Ports};
use crate::bench::{Bench, Draw, Harness, Lab, Readings, Role, Stimulus};
use crate::common::error::{Cause, Error, Result};
use crate::common::trace::{Trace, bounds, crossings, largest, swing};
use crate::common::units::engineering;

/// A step comes at this share of its run.
pub const STEP_AT: f64 = 0.02;
/// An output has settled within this share of its swing.
const SETTLED: f64 = 0.02;
/// Each run that was too short is followed by one this many times as long, up to this many runs.
const LONGER: (f64, usize) = (5.0, 12);
/// An oscillation is looked for in runs of these seconds.
const WINDOWS: [f64; 5] = [3e-8, 1e-6, 3e-5, 1e-3, 3e-2];
const FEWEST_EDGES: usize = 6;
/// A block has memory if it answers the same inputs with outputs this share of their swing apart, in this share of a sweep.
const MEMORY: (f64, f64) = (0.2, 0.03);
const POINTS_A_LEG: usize = 12;

/// The error for a block that does not do what its kind does.
pub fn unlike(message: String) -> Error {
    Error::of(Cause::Behaviour(message))
}

pub fn run(lab: &impl Lab, bench: Bench) -> Result<Readings> {
    let [readings] = lab.run_all("probing", [bench])?;
    Ok(readings)
}

/// A step from one level to another, in a run of `window` seconds.
pub fn step(from: f64, to: f64, window: f64) -> Stimulus {
    let mut wave = Stimulus::at(from);
    wave.hold(STEP_AT * window).ramp(to, window / 500.0);
    wave
}

/// How long a node takes to settle after it has moved by `least` volts or more, and how it moved from the step on.
/// `board` has a [`step`] for a run of the length that it is given.
pub fn settling<'a>(
    lab: &impl Lab,
    (node, least): (&str, f64),
    shortest: f64,
    board: impl Fn(f64) -> Board<'a>,
) -> Result<Option<(f64, Trace)>> {
    for window in std::iter::successors(Some(shortest), |window| Some(LONGER.0 * window)).take(LONGER.1) {
        let board = board(window);
        let readings = run(lab, board.transient("step", "", window, 300.0).check.bench.careful())?;
        let whole = board.ports.volts(&readings, node)?;
        let trace: Trace = whole.points().map(|(time, volts)| (time - STEP_AT * window, volts)).collect();
        let (last, swing) = (trace.at(window), trace.swing());
        let seconds = trace
            .points()
            .rfind(|point| (point.1 - last).abs() > SETTLED * swing)
            .map_or(0.0, |point| point.0);
        if swing > least && seconds < 0.4 * window {
            return Ok(Some((seconds.max(window / 200.0), trace)));
        }
    }
    Ok(None)
}

/// The hertz of a swing of more than `least` that has not died down by the end of a run.
fn sustained(trace: &Trace, least: f64) -> Option<f64> {
    let [earlier, later] =
        [0.5, 0.75].map(|from| trace.between(from * trace.end(), (from + 0.25) * trace.end()));
    let (low, high) = bounds(later.y.iter().copied());
    let edges = (high - low > least).then(|| crossings(&later, (low + high) / 2.0, (high - low) / 4.0))?;
    let is_kept_up = edges.len() >= FEWEST_EDGES && high - low > 0.9 * earlier.swing();
    is_kept_up.then(|| (edges.len() - 1) as f64 / (2.0 * (edges[edges.len() - 1].0 - edges[0].0)))
}

/// Refuse a block that never comes to rest once it is powered up on one of these boards.
pub fn refuse_oscillator(lab: &impl Lab, boards: &[Board]) -> Result<()> {
    for window in WINDOWS {
        let powered = |board: &Board| {
            let mut board = board.clone();
            board.power_up(step(0.0, 1.0, window));
            board.card(".options method=gear");
            board.transient("at rest", "", window, 400.0).check.bench
        };
        let runs = lab.run("probing", &boards.iter().map(powered).collect::<Vec<_>>())?;
        for (Board { ports, .. }, readings) in
            boards.iter().zip(&runs).filter_map(|(a, b)| Some((a, b.as_ref().ok()?)))
        {
            let at_output = |port: &Port| {
                let trace = readings.trace(&voltage(port.name)).ok()?;
                sustained(trace, 0.02 * ports.harness.span().max(largest(&trace.y)))
            };
            let chopped = || {
                let trace = readings.trace(&ports.ammeter(ports.input(EXCESS)?.name)).ok()?;
                sustained(trace, (0.5 * largest(&trace.between(window / 2.0, window).y)).max(1e-7))
            };
            let how = match (ports.outputs.iter().find_map(at_output), chopped()) {
                (Some(hertz), _) => format!("its output swings at about {}", engineering(hertz, "Hz")),
                (None, Some(_)) => "its supply current is chopped".to_owned(),
                (None, None) => continue,
            };
            let name = &ports.harness.name;
            return Err(Error::new(format!("`{name}` fits no kind: with its inputs held still, {how}")).hint(
                "an oscillator or a switching converter has no resting point to model; leave it as transistors, or \
                 record its output and use `macromod wave`. If it should be stable, check its load and --cout",
            ));
        }
    }
    Ok(())
}

/// Each output's levels as the inputs go along their paths and back. Refuses a block that does not retrace its steps.
pub fn retraced(lab: &impl Lab, mut board: Board, paths: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
    let ports = board.ports;
    for (port, path) in ports.inputs.iter().zip(paths) {
        board.drive(port.name, Stimulus::through(path.iter().chain(path.iter().rev().skip(1)).copied()));
    }
    let readings = run(lab, board.sweep("inputs", "", 2 * POINTS_A_LEG * (paths[0].len() - 1)).check.bench)?;
    let checked = |port: &Port| {
        let levels = ports.volts(&readings, port.name)?.y;
        let gap = MEMORY.0 * swing(&levels).max(0.01 * ports.harness.span()).max(1e-3);
        let apart = levels.iter().zip(levels.iter().rev()).filter(|(a, b)| (*a - *b).abs() > gap).count();
        if apart as f64 > MEMORY.1 * levels.len() as f64 {
            let (name, pin) = (&ports.harness.name, &ports.harness.pins[port.pin].name);
            return Err(Error::new(format!("`{name}` fits no kind: it has memory, since `{pin}` can rest at two levels for the same inputs"))
                .hint("leave a latch as transistors; for a Schmitt trigger with two inputs, give in+ and in-, and --as comparator"));
        }
        Ok(levels)
    };
    ports.outputs.iter().map(checked).collect()
}

/// Refuse an oscillator or a latch, whatever its pins were said to be.
pub fn refuse_misfit(harness: &Harness, lab: &impl Lab) -> Result<()> {
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for (pin, found) in harness.pins.iter().enumerate().filter(|pin| pin.1.role.is_signal()) {
        let is_output = found.role.is_output();
        let name = crate::solve::graph::name(&[if is_output { "out" } else { "in" }, &pin.to_string()]);
        let rest = found.role.volts().unwrap_or(harness.middle()) - harness.bottom;
        let rest = if found.role == Role::InPlus { 1.1 * rest } else { rest };
        if is_output { &mut outputs } else { &mut inputs }.push(Port { pin, name, rest });
    }
    let (draw, is_free) =
        (&mut Draw::new(0, "misfit"), |port: &&Port| harness.pins[port.pin].role.volts().is_none());
    let path = |_| [(); 20].map(|()| harness.span() * draw.between(0.0, 0.7)).to_vec();
    let paths: Vec<_> = inputs.iter().take_while(is_free).map(path).collect();
    let ports = Ports::new(harness, inputs, outputs, 1.0);
    refuse_oscillator(lab, &[Board::new(&ports, 0.0)])?;
    match (paths.len() > 1).then(|| retraced(lab, Board::new(&ports, 0.0), &paths)) {
        Some(Err(error)) if error.typed().is_none() => Err(error),
        _ => Ok(()),
    }
}
