//! The experiments that only an op amp has: its open loop's responses, and its loop's stability.

use std::f64::consts::TAU;

use crate::bench::Readings;
use crate::common::error::Result;
use crate::kinds::multiport::board::Replay;
use crate::kinds::multiport::ports::Ports;
use crate::kinds::multiport::record::{RESPONSE_WEIGHT, bias};
use crate::kinds::opamp::fixture::{Drive, Fixture};
use crate::kinds::opamp::part::Opamp;
use crate::solve::experiment::{Data, Experiment};

/// The steps to each side along a path on which a model must be stable.
const STABLE_STEPS: i32 = 40;

/// A response is taken about the graph's origin, unless it is one of the later ones.
pub fn open_loop_response(
    part: &Opamp,
    ports: &Ports,
    replay: &Replay,
    run: &Readings,
) -> Result<Experiment> {
    let [plus, minus] =
        ["plus", "minus"].map(|input| ports.phasors(run, input).map(|own| own.y[0].re.round()));
    let load = (ports.sign * run.spectrum(&ports.ammeter("out"))?.y[0].re).round();
    let crossover = 1.0 / (TAU * part.time_constant);
    let lowest = 0.05 * crossover / part.loading.feedback / part.small_signal.gain.y[0].norm();
    // Errors matter most about the crossover, which a load brings down. Far below it feedback hides them, the output
    // impedance's above all. Above it they decide the gain margin.
    let importance = |hertz: f64| match hertz / crossover {
        ratio if ratio > 2.0 => (2.0 / ratio).powf(1.3),
        ratio if ratio > 0.03 => 1.0,
        _ if replay.is_later => 0.25,
        _ if load == 0.0 => 0.5,
        _ => 0.2,
    };
    let ((highest, sparseness), spectrum) =
        (if replay.is_later { (8.0, 3) } else { (40.0, 1) }, ports.phasors(run, "out")?);
    let band = spectrum
        .points()
        .filter(|point| (lowest..highest * crossover).contains(&point.0) && point.1.norm() > 0.0);
    let thinned = band
        .enumerate()
        .filter(|(k, point)| k % (sparseness * if point.0 > 0.03 * crossover { 1 } else { 4 }) == 0);
    let mut points: Vec<_> = thinned.map(|(_, (hertz, value))| (hertz, value, importance(hertz))).collect();
    let total = points.iter().map(|point| point.2 * point.2).sum::<f64>().sqrt();
    points.iter_mut().for_each(|point| point.2 *= replay.importance * RESPONSE_WEIGHT / total);
    let closure = replay.closure(ports);
    let bias = replay.is_later.then(|| bias(ports, &closure, run)).transpose()?;
    let excitation = ports.row(&[("plus", plus?), ("minus", minus?), ("load", load / ports.amperes)]);
    Ok(Experiment::new(closure, Data::Response { output: 0, bias, excitation, points }))
}

/// That a graph be stable in the loop with the most feedback, with each of these capacitors; and in open loop, as the inputs
/// part and drive the output into each limit.
pub fn stabilities(part: &Opamp, loads: &[f64]) -> Vec<Experiment> {
    let ports = &part.ports;
    let along = |fixture: Fixture, path: Vec<Vec<f64>>| {
        let closure = fixture.board(ports, &Drive::still(0.0, 0.0)).replay.closure(ports);
        Experiment::new(closure, Data::Stable { path, seconds: part.time_constant })
    };
    let shares = || (-STABLE_STEPS..=STABLE_STEPS).map(|step| f64::from(step) / f64::from(STABLE_STEPS));
    let row = |share: f64, load: f64| {
        let level = part.level(share) - part.centre();
        ports.row(&[("plus", level), ("minus", (1.0 - part.loading.feedback) * level), ("load", load)])
    };
    // Across its levels, and from sinking to sourcing at three of them. An output stage changes most at small currents.
    let loaded = [(0.8, 0.9), (0.5, -0.9), (0.2, 0.9)]
        .into_iter()
        .flat_map(|(level, most)| shares().map(move |share| row(level, most * share.powi(3))));
    let in_a_loop: Vec<_> = shares().map(|share| row(0.5 + share / 2.0, 0.0)).chain(loaded).collect();
    let widest = (part.levels.1 - part.levels.0) / 2.0;
    let apart = ["plus", "minus"]
        .into_iter()
        .flat_map(|input| shares().map(move |share| ports.row(&[(input, widest * share.powi(5))])));
    let open =
        along(Fixture { conductance: part.working_conductance(0.1), ..Fixture::default() }, apart.collect());
    let closed =
        loads.iter().map(|&capacitance| along(Fixture { capacitance, ..part.fixture() }, in_a_loop.clone()));
    closed.chain([open]).collect()
}
