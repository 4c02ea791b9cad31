//! The benches on which a model is judged. None is a training run: they are real resistor networks with sines and pulses, at
//! other gains, levels and loads, under default options.

use std::f64::consts::TAU;

use super::applications::Rig;
use super::fixture::{Drive, Fixture};
use super::part::{EDGE_RATE, FREQUENCY, Opamp, SUPPLY_CHANGE};
use crate::bench::Stimulus;
use crate::common::units::engineering as e;
use crate::kinds::multiport::COMMON_MODE;
use crate::kinds::multiport::board::Application;
use crate::pipeline::Effort;

/// Time points of each transient: enough that start-up does not hide the speed. A large circuit needs fewer.
const POINTS: [f64; 4] = [6_000.0, 3_000.0, 1_200.0, 600.0];

/// Three pulses between two levels of the output, at the least gain that the part takes.
fn pulses(
    mut rig: Rig,
    name: &str,
    [low, high]: [f64; 2],
    [edge, width]: [f64; 2],
    points: f64,
) -> Application {
    let gain = rig.part.least_gain();
    let mut source = Stimulus::at(low / gain);
    source.hold(width / 4.0).steps([high, low].repeat(3).into_iter().map(|level| level / gain), edge, width);
    rig.close(gain);
    rig.drive("plus", &source);
    rig.board.covers(EDGE_RATE, [0.0, (high - low) / gain / edge]);
    let what = format!("gain of {gain:.0}, {} pulses with {} edges", e(high - low, "V"), e(edge, "s"));
    rig.finish(name, &what, 6.0 * width, points)
}

fn large_steps(rig: Rig, name: &str, edge: f64, points: f64) -> Application {
    let (part, size) = (rig.part, 0.6 * rig.room);
    let width = 2.5 * part.travel(2.0 * size, rig.load.capacitance) + 40.0 * part.time_constant;
    pulses(rig, name, [-size, size], [edge * part.time_constant, width], points)
}

pub fn everyday(part: &Opamp) -> Application {
    let mut rig = Rig::standard(part);
    rig.board = rig.board.without_ammeters();
    large_steps(rig, "large step", 0.35, POINTS[0])
}

pub fn standard(part: &Opamp, effort: Effort) -> Vec<Application> {
    let (usual, points, tau) = (Rig::standard(part), POINTS[effort as usize], part.time_constant);
    let (least_gain, swing, room) = (part.least_gain(), part.swing_span(), usual.room);
    let mut all = vec![
        large_steps(usual.clone(), "large step", 0.35, points),
        large_steps(usual.clone(), "slow edges", 4.0, points),
    ];

    let (mut rig, size) = (usual.clone(), 0.15 * part.slew_rates.0.min(part.slew_rates.1) * tau);
    rig.load.conductance /= 10.0;
    rig.load.capacitance = (0.5 * part.loading.heavy).max(part.loading.light);
    let width = 25.0 * rig.time_constant(least_gain);
    all.push(pulses(rig, "small step", [0.1 * room, 0.1 * room + size], [0.3 * tau, width], points));

    let (gain, change) = (least_gain.max(5.0), 0.9 * SUPPLY_CHANGE);
    let period = 20.0 * (part.travel(swing, usual.load.capacitance) + gain * tau + part.recovery);
    for (name, share) in [("clipping", 0.0), ("lower supply", -change), ("higher supply", change)] {
        let mut rig = usual.clone();
        rig.load.excess = share * part.span;
        rig.invert(gain);
        rig.sine("in", [0.0, 0.8 * swing / gain], period);
        let supply = e(part.span + rig.load.excess, "V");
        let what =
            format!("gain of -{gain:.0} on {supply}, {} sine 60 % past the limits", e(1.0 / period, "Hz"));
        all.push(rig.finish(name, &what, 3.0 * period, points));
    }

    let sine = |name: &str, conductance: f64, period: f64, cycles: f64| {
        let mut rig = usual.clone();
        rig.load.conductance = conductance * swing / (2.0 * room);
        rig.close(least_gain);
        rig.sine("plus", [0.0, 0.75 * room / least_gain], period);
        rig.finish(
            name,
            &format!("gain of {least_gain:.0}, {} sine", e(0.75 * room, "V")),
            cycles * period,
            points,
        )
    };
    all.push(sine("current limit", 2.0 * part.limiting_conductance(1.0), period, 3.0));
    all.push(
        sine("supply current", part.working_conductance(0.8), 5.0 * period, 2.0)
            .of_supply_currents(&part.ports),
    );

    let mut rig = Rig { load: Fixture::default(), ..usual.clone() };
    rig.invert(50.0);
    rig.drive("in", &Stimulus::through([-0.65, 0.65].map(|share| share * swing / 50.0)));
    all.push(rig.loaded().0.sweep("DC transfer", "gain of -50, swept past both limits", 500));

    // An amplifier whose inputs cross their range while its output crosses most of its own.
    let (gain, (low, high), centre) = (least_gain.max(10.0), part.common_mode, part.centre());
    let lead = 1.3 * room / (high - low) / gain;
    let minus =
        Stimulus::through([low, high].map(|plus| (plus + lead * centre) / (1.0 + lead) - centre / gain));
    let drive = Drive { plus: Stimulus::through([low, high]), minus, current: Stimulus::at(0.0) };
    let mut board = Fixture { feedback: 1.0 / gain, ..Fixture::default() }.board(&part.ports, &drive);
    board.covers(COMMON_MODE, [low, high].map(|level| part.absolute(level)));
    all.push(board.sweep(
        "input range",
        &format!("gain of {gain:.0}, with both inputs swept across their range"),
        200,
    ));

    let (mut rig, gain, top) = (usual, least_gain.max(30.0), 1.0 / (TAU * tau));
    rig.close(gain);
    rig.drive("plus", &Stimulus::at(0.0));
    rig.board.covers(FREQUENCY, [0.0, top]);
    let what = format!("gain of {gain:.0}, up to {}", e(top, "Hz"));
    all.push(rig.loaded().0.response("AC response", &what, &[("plus", 1.0)], (top / 1e5, top)));
    all
}
