//! Digital outputs: `driver` has Gaussians and supply pins; `lowside` has a storage time and none.

use super::*;
use crate::common::trace::bounds;

#[test]
fn a_driver_matches_its_snapshot_and_its_vhdl_passes_analysis() {
    insta::assert_snapshot!("driver-ngspice", text(&fixture("driver"), Dialect::Ngspice));
    analyse_vhdl(&fixture("driver"));
    analyse_vhdl(&fixture("lowside"));
}

#[test]
fn the_simulated_dialects_of_a_port_agree_with_the_integrator() {
    for (name, nodes, top, bit) in [("driver", "in out top 0", 3.3, 4e-9), ("lowside", "in out", 5.0, 2.5e-6)]
    {
        let model = fixture(name);
        let corners = [(0.0, 0.0), (0.2, 0.0), (0.25, top), (1.2, top), (1.25, 0.0), (2.2, 0.0)];
        let input: Trace = corners.into_iter().map(|(time, volts)| (time * bit, volts)).collect();
        let farads = bit / 2000.0;
        let connect = |role| match role {
            Role::In => Connection::Driven { volts: input.clone(), follows: None },
            Role::Volts(volts) => Connection::Driven { volts: Trace::steady(volts), follows: None },
            _ => Connection::Loaded { siemens: 0.01, farads, amperes: Trace::steady(0.01 * top) },
        };
        let connections: Vec<_> = model.pins.iter().map(|pin| connect(pin.role)).collect();
        let times: Vec<f64> = (0..=4400).map(|step| f64::from(step) * bit / 2000.0).collect();
        let wanted = integrate(&lower(&model, Repetition::Either), &connections, &times).unwrap().remove(1);
        assert!(wanted.swing() > 0.7 * top);
        let points: String = input.points().map(|(time, volts)| format!(" {time:e} {volts}")).collect();
        let cards = format!(
            "vt top 0 {top}\nvi in 0 pwl({points})\nx1 {nodes} {name}\nrl out top 100\ncl out 0 {farads:e}\n.tran {:e} {:e}",
            times[1],
            wanted.end()
        );
        for dialect in SIMULATED {
            let found = simulate(&model, dialect, &cards);
            let worst =
                wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
            assert!(worst < 0.03 * top, "{name} in {dialect} is off by {worst} V");
        }
    }
}

fn driven(cards: &str) -> Trace {
    simulate(
        &fixture("driver"),
        Dialect::Ngspice,
        &format!("vt top low 3.3\nx1 in pad top low driver\n{cards}"),
    )
}

#[test]
fn a_driver_starts_in_its_inputs_state_wherever_its_rails_are() {
    for (rail, logic) in [(0.0, 0.0), (0.0, 3.3), (-7.0, 0.0), (12.0, 3.3)] {
        let out = driven(&format!("vl low 0 {rail}\nvi in low {logic}\nrs pad out 1\n.tran 0.1n 10n"));
        assert!(
            out.y.iter().all(|volts| (volts - rail - logic).abs() < 1e-3),
            "{rail} {logic}: {:?}",
            out.y[0]
        );
    }
}

#[test]
fn a_driver_survives_runt_pulses_into_an_open_line() {
    for width in ["0.1n", "0.5n", "0.8n", "1.2n", "1.7n"] {
        let out = driven(&format!(
            "vl low 0 0\nvi a 0 pulse(0 3.3 1n 0.1n 0.1n {width} 2.5n)\nvg g 0 pwl(0 1 30n 1 30.1n 0)\nbi in 0 v=v(a)*v(g)\n\
             t1 pad 0 out 0 z0=75 td=1.25n\ncl out 0 2p\n.tran 20p 90n"
        ));
        let (low, high) = bounds(out.y.iter().copied());
        assert!(
            low > -5.0 && high < 8.3 && out.between(80e-9, 90e-9).y.iter().all(|volts| volts.abs() < 0.01),
            "{width}"
        );
    }
}

#[test]
fn a_drivers_edges_keep_their_time_under_long_steps() {
    let edge = |step: &str| {
        let cards = format!(
            "vl low 0 0\nvi in 0 pwl(0 0 50n 0 50.3n 3.3)\nrs pad out 22\ncl out 0 10p\n.tran {step} 200n"
        );
        driven(&cards).crossing(1.65, 0.0).unwrap()
    };
    assert!((edge("4n") - edge("10p")).abs() < 0.1e-9);
}
