//! Periodic sources in every style.

use super::*;
use crate::methods::periodic::{Periodic, Style};
use crate::model::Body;

const STYLES: [(Style, &str); 5] = [
    (Style::Auto, "auto"),
    (Style::Owbm, "owbm"),
    (Style::Hats, "hats"),
    (Style::Rwbm, "rwbm"),
    (Style::Pwl, "pwl"),
];

/// The fixture, a heartbeat of about a millivolt, with a change to its body.
fn heartbeat(change: impl FnOnce(&mut Periodic)) -> (Model, Periodic) {
    let mut model = fixture("heartbeat");
    let Body::Periodic(body) = &mut model.body else { panic!("the fixture is periodic") };
    change(body);
    let body = body.clone();
    (model, body)
}

fn lines(body: &Periodic) -> Trace {
    body.knots.iter().copied().chain([(body.period, body.knots[0].1)]).collect()
}

/// The largest error in a span of periods, as a share of the swing: at the simulator's own points,
/// where a glitch would be, and at the knots, where a lost corner would.
fn worst(found: &Trace, body: &Periodic, periods: std::ops::Range<u32>) -> f64 {
    let wanted = lines(body);
    let span = f64::from(periods.start) * body.period..f64::from(periods.end) * body.period;
    let corners = periods
        .flat_map(|period| body.knots.iter().map(move |knot| knot.0 + f64::from(period) * body.period));
    let times = found.x.iter().copied().filter(|time| span.contains(time)).chain(corners);
    times
        .map(|time| (found.at(time) - wanted.at(time % body.period)).abs() / wanted.swing())
        .fold(0.0, f64::max)
}

fn deck(body: &Periodic, step: f64, periods: u32) -> String {
    format!(
        "x1 out 0 heartbeat\nr1 out 0 1\n.tran {} {}",
        step * body.period,
        f64::from(periods) * body.period
    )
}

/// What the edges of pulses may cost: a fiftieth of the fixture's tolerance of 5 %.
const EDGE_ERROR: f64 = 1.1e-3;

#[test]
fn each_style_matches_its_snapshot() {
    for (style, word) in STYLES {
        let (model, _) = heartbeat(|body| body.style = style);
        for dialect in
            Dialect::ALL.into_iter().filter(|&dialect| style == Style::Auto || dialect == Dialect::Ngspice)
        {
            let text = text(&model, dialect);
            assert!(text.lines().all(|line| line.len() <= 80 && line.is_ascii()), "{dialect}");
            insta::assert_snapshot!(format!("{word}-{dialect}"), text);
        }
        analyse_vhdl(&model);
    }
    analyse_vhdl(&heartbeat(|body| body.current = true).0);
}

#[test]
fn no_print_step_shows_a_glitch_or_loses_a_corner() {
    for (style, first) in [(Style::Hats, 0), (Style::Owbm, 1)] {
        let (model, body) = heartbeat(|body| body.style = style);
        for (dialect, step) in
            SIMULATED.into_iter().flat_map(|dialect| [0.7, 0.013, 2e-4].map(|step| (dialect, step)))
        {
            let error = worst(&simulate(&model, dialect, &deck(&body, step, 4)), &body, first..4);
            assert!(error < EDGE_ERROR, "{style:?} in {dialect} at a step of {step}: {error}");
        }
    }
}

#[test]
#[ignore = "long: scripts/bench long"]
fn there_is_no_drift_after_a_thousand_periods() {
    for (style, dialect) in
        [(Style::Auto, Dialect::Ngspice), (Style::Owbm, Dialect::Ngspice), (Style::Auto, Dialect::VerilogA)]
    {
        let (model, body) = heartbeat(|body| body.style = style);
        let error = worst(&simulate(&model, dialect, &deck(&body, 0.05, 1001)), &body, 1..1001);
        assert!(error < EDGE_ERROR, "{style:?} in {dialect}: {error}");
    }
}

#[test]
fn the_limiter_clamps_the_start_up_of_a_millivolt_signal() {
    let overshoot = |limiter| {
        let (model, body) = heartbeat(|body| (body.style, body.limiter) = (Style::Owbm, limiter));
        let (low, high) = crate::common::trace::bounds(lines(&body).y);
        let (least, most) =
            crate::common::trace::bounds(simulate(&model, Dialect::Ngspice, &deck(&body, 0.01, 2)).y);
        (most - high).max(low - least) / (high - low)
    };
    assert!(overshoot(false) > 0.1 && overshoot(true) < 0.01, "{} and {}", overshoot(false), overshoot(true));
}

#[test]
fn steps_tables_and_currents_agree_with_the_integrator() {
    for (style, current) in
        [(Style::Rwbm, false), (Style::Pwl, false), (Style::Hats, true), (Style::Owbm, true)]
    {
        let (model, body) = heartbeat(|body| (body.style, body.current) = (style, current));
        for (dialect, repetition) in
            [(Dialect::Ngspice, Repetition::Pulses), (Dialect::VerilogA, Repetition::Tables)]
        {
            let found = simulate(&model, dialect, &deck(&body, 0.01, 3));
            let load = Connection::Loaded { siemens: 1.0, farads: 0.0, amperes: Trace::steady(0.0) };
            let ground = Connection::Driven { volts: Trace::steady(0.0), follows: None };
            let wanted = integrate(&lower(&model, repetition), &[load, ground], &found.x).unwrap().remove(0);
            let error = found
                .points()
                .zip(&wanted.y)
                .map(|(point, wanted)| (point.1 - wanted).abs())
                .fold(0.0, f64::max);
            assert!(
                error < 0.01 * wanted.swing() && wanted.swing() > 1e-3,
                "{style:?} in {dialect}: {error}"
            );
        }
    }
}

#[test]
fn an_instance_sets_gain_offset_delay_and_rate() {
    for (style, dialect) in [
        (Style::Hats, Dialect::Ngspice),
        (Style::Hats, Dialect::Pspice),
        (Style::Pwl, Dialect::Ngspice),
        (Style::Auto, Dialect::VerilogA),
    ] {
        let (model, body) = heartbeat(|body| body.style = style);
        let found = simulate(
            &model,
            dialect,
            "x1 out 0 heartbeat gain=-1000 offset=2 delay=0.3 rate=2\nr1 out 0 1\n.tran 1m 1.5",
        );
        let wanted = |time: f64| 2.0 - 1000.0 * lines(&body).at(2.0 * (time - 0.3).max(0.0) % body.period);
        let error = found.points().map(|(time, volts)| (volts - wanted(time)).abs()).fold(0.0, f64::max);
        assert!(error < 2e-3, "{style:?} in {dialect}: {error}");
    }
}
