//! An op amp's datasheet figures, measured by the same benches on circuit and model.

use std::f64::consts::TAU;

use super::fixture::{Bias, Drive, Fixture, SOURCES, inverted, output, short_circuit};
use super::part::Opamp;
use super::step::Step;
use crate::bench::{Figure, Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::kinds::multiport::board::voltage;
use crate::kinds::multiport::figure;
use crate::kinds::multiport::loop_gain::crossover;
use crate::kinds::multiport::ports::EXCESS;

fn difference(run: &Readings) -> Option<f64> {
    Some(run.value(&voltage("plus")).ok()? - run.value(&voltage("minus")).ok()?)
}

pub fn figures(part: &Opamp, lab: &impl Lab) -> Result<Vec<Figure>> {
    let (ports, centre, step, feedback) =
        (&part.ports, part.centre(), Step::new(part), part.loading.feedback);
    let loaded = Fixture { conductance: part.working_conductance(0.1), ..Fixture::default() };
    let limit = |volts: f64| loaded.board(ports, &Drive::apart(centre, volts)).operating_point("swing");
    let [low, high] = ports.sides([-part.overdrive, part.overdrive]);
    let benches = [
        step.run.check.bench.clone(),
        Bias { capacitance: part.loading.light, ..Bias::at(centre) }.open_loop(ports, SOURCES[1]).check.bench,
        Bias::at(centre).open_loop(ports, SOURCES[2]).check.bench,
        limit(high),
        limit(low),
        short_circuit(ports, centre, high),
        short_circuit(ports, centre, low),
    ];
    let results = lab.run("measuring figures", &benches)?;
    let run = |index: usize| results[index].as_ref().ok();
    let given = |index: usize, port: &str| run(index)?.value(&ports.ammeter(port)).ok();
    let swing = |index: usize| run(index)?.value(&voltage("out")).ok();

    let slew =
        run(0).filter(|run| !run.was_softened).and_then(|run| step.slew_rates(&output(ports, run).ok()?));
    let slew = |side: usize| slew.map(|rates| 1e-6 * ports.sides(rates.into())[side]);
    let gain = run(1).and_then(|run| inverted(ports, run).ok());
    let closed = |share: f64| crossover(&gain.as_ref()?.map(|value| value * feedback * share));
    let bandwidth = |share: f64| Some(closed(share)?.hertz / feedback);
    // Where the gain is nearly level as it passes 1, a tenth of it moves the crossover far.
    let leeway = bandwidth(1.0).zip(bandwidth(1.0 / 1.1)).map_or(0.0, |(own, lower)| (own - lower).abs());
    // A tenth of the loop's bandwidth: where these two matter to a circuit.
    let hertz = 0.1 / (TAU * part.time_constant);
    let impedance =
        run(2).and_then(|run| Some(inverted(ports, run).ok()?.map(|value| value.norm()).at(hertz)));
    let near_rail = 0.02 * part.span;
    Ok(vec![
        figure("open-loop gain", "dB", gain.as_ref().map(|gain| gain.decibels().y[0]), 3.0),
        figure("bandwidth", "Hz", bandwidth(1.0), leeway),
        figure("phase margin", "deg", closed(1.0).map(|found| found.margin), 5.0),
        figure("slew rate, rising", "V/us", slew(1), 0.0),
        figure("slew rate, falling", "V/us", slew(0), 0.0),
        figure("output swing, high", "V", swing(3), near_rail),
        figure("output swing, low", "V", swing(4), near_rail),
        figure("input offset", "V", run(1).and_then(difference), 1e-4),
        figure("current limit, source", "A", given(5, "out"), 0.0),
        figure("current limit, sink", "A", given(6, "out").map(|amperes| -amperes), 0.0),
        figure("output impedance", "ohm", impedance, 1.0),
        figure("input bias current", "A", given(1, "plus").map(|amperes| -amperes), 1e-10),
        figure(
            "input capacitance",
            "F",
            run(1).and_then(|run| ports.farads(run, "minus", hertz).ok()),
            1e-13,
        ),
        figure("supply current", "A", given(1, EXCESS).map(f64::abs), 0.0),
    ])
}

/// The inputs' difference at which it balances.
pub fn offset(part: &Opamp, lab: &impl Lab) -> Result<Option<f64>> {
    let board = part.fixture().board(&part.ports, &part.follow(&Stimulus::at(part.centre())));
    Ok(lab
        .run("measuring the spread", &[board.operating_point("offset")])?
        .remove(0)
        .ok()
        .as_ref()
        .and_then(difference))
}
