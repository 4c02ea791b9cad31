//! Saved comparators, regulators, differential amplifiers and stages, in decks that no compile draws.

use super::*;

/// A saved model, its deck on the supply `top`, that supply's volts, the analysis, and the least that `out` moves in it.
const CASES: [(&str, &str, f64, &str, f64); 4] = [
    (
        "comparator",
        "r1 top p 20k\nr2 p 0 10k\nr3 q p 20k\nrt q out 10k\nct out 0 100p\nx1 p out q top 0 comparator",
        5.0,
        ".ic v(out)=0.8\n.tran 0.5n 1.5u",
        1.5,
    ),
    (
        "regulator",
        "x1 top 0 top out ldo\nco out 0 1u\nro out 0 330\nil out 0 pulse(0 70m 5u 1u 1u 40u 1)",
        5.0,
        ".tran 50n 100u",
        0.02,
    ),
    (
        "diffamp",
        "ec c 0 top 0 0.5\nvi i c pulse(0 1 0.1u 10n 10n 1 2)\nr1 i p 20k\nr2 p on 40k\nr3 c n 20k\nr4 n out 40k\n\
         x1 p n out on c top 0 diffamp\ncl out 0 10p",
        5.0,
        ".tran 0.5n 1u",
        0.9,
    ),
    (
        "stage",
        "ee low 0 top 0 -1\nvx x 0 sin(0 1 1meg)\nx1 x 0 x 0 out on top low gilbert\nrl out 0 5k",
        5.0,
        ".tran 1n 2u",
        0.4,
    ),
];

#[test]
fn every_dialect_runs_them_alike() {
    for (name, deck, volts, analysis, least) in CASES {
        let (model, cards) = (fixture(name), format!("vt top 0 {volts}\n{deck}\n{analysis}"));
        let wanted = simulate(&model, Dialect::Ngspice, &cards);
        assert!(wanted.swing() > least, "{name} moves {} V", wanted.swing());
        for dialect in &SIMULATED[1..] {
            let found = simulate(&model, *dialect, &cards);
            let worst =
                wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
            assert!(worst < 0.01 * wanted.swing(), "{name} in {dialect} is off by {worst} V");
        }
        analyse_vhdl(&model);
    }
}

#[test]
fn with_no_supply_they_give_nothing() {
    for (name, deck, ..) in CASES {
        let found =
            simulate(&fixture(name), Dialect::Ngspice, &format!("vt top 0 0\n{deck}\n.dc vt 0 0.1 0.1"));
        assert!(found.y[0].abs() < 1e-3, "{name} gives {} V", found.y[0]);
    }
}

/// Where ngspice finds no operating point it runs a short transient in its place, and goes on from a wrong one.
#[test]
fn they_find_their_operating_points_from_cold() {
    let level = |name: &str, cards: String| {
        simulate(&fixture(name), Dialect::Ngspice, &format!("{cards}\n.tran 1n 2n")).y[0]
    };
    for (line, ohms, wanted) in [(5.0, 1e5, 3.305), (5.0, 40.0, 3.3), (3.6, 300.0, 3.303), (2.8, 1e3, 2.795)]
    {
        let found = level(
            "regulator",
            format!("vt top 0 {line}\nx1 top 0 top out ldo\nco out 0 10u\nro out 0 {ohms}"),
        );
        assert!((found - wanted).abs() < 0.01, "{found} V from {line} V into {ohms} ohm");
    }
    // The last is just beyond its hysteresis.
    for (difference, wanted) in [(-1.0, 0.0), (1.0, 5.0), (0.016, 5.0)] {
        let cards =
            format!("vt top 0 5\nvn n 0 2\nvp p n {difference}\nx1 p n out top 0 comparator\ncl out 0 1u");
        assert!((level("comparator", cards) - wanted).abs() < 0.1, "at {difference} V");
    }
}

/// The load switches on when `gmin` has fallen to a microsiemens, as a transistor's gate does.
#[test]
fn a_regulator_stays_in_balance_while_gmin_is_stepped() {
    let model = fixture("regulator");
    for dialect in [Dialect::Ngspice, Dialect::VerilogA] {
        let deck = Deck::new(&text(&model, dialect), &model, dialect);
        for (line, enable, ohms, option, wanted) in [
            (5.0, 5.0, 50.0, "", 3.3),
            (5.0, 5.0, 1e3, "", 3.3),
            (5.0, 0.0, 1e3, "", 0.0),
            // A conductance that the deck leaves on every node is not taken for the search's.
            (2.8, 5.0, 1e3, "rshunt=1e7", 2.795),
            (2.8, 5.0, 1e3, "gmin=1e-7", 2.795),
            (2.8, 5.0, 1e3, "gshunt=1e-7", 2.795),
            (2.8, 5.0, 1e3, "gshunt=4.7e-8", 2.795),
        ] {
            let cards = format!(
                "vt top 0 {line}\nve en 0 {enable}\nx1 top 0 en out ldo\nco out 0 1u\nro out 0 1meg\niw 0 w 1u\nrw w 0 3meg\n\
                 bl out 0 i=v(out)/{ohms}*pwl(v(w), 0,0, 0.99,0, 1,1, 2,1)\n.option noopiter {option}\n.tran 1n 2n"
            );
            let (Trace { y, .. }, said) = deck.output_and_log(&cards);
            let found = y[0];
            assert!(!said.contains("stepping failed"), "{dialect}, {ohms} ohm, {option}:\n{said}");
            assert!((found - wanted).abs() < 0.01, "{dialect} gives {found} V into {ohms} ohm, {option}");
        }
    }
}
