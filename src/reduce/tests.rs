//! Each pass on small netlists, and the exact ones against ngspice on random ones.

mod logic;
mod transistors;

use std::time::Duration;

use proptest::prelude::*;

use super::{Activity, Conditions, Pass, Reduction, reduce};
use crate::bench::{Bench, Lab, Readings};
use crate::circuit::tests::netlist;
use crate::circuit::{Demands, Flat, Part, Rules};
use crate::common::progress::Silent;
use crate::common::testing::seeded;
use crate::netlist::Lifted;
use crate::pipeline::verify::SpiceLab;
use crate::simulator::{Cluster, Ngspice};

const MODELS: &str = ".model n nmos level=54 version=4.8 toxe=4n toxp=4n toxm=4n vth0=0.45 u0=0.03 rsh=100 rbodymod=1\n\
                      .model p pmos level=54 version=4.8 toxe=4n toxp=4n toxm=4n vth0=-0.45 u0=0.01\n";

fn ngspice() -> Ngspice {
    Ngspice::find(None, Duration::from_secs(60), Cluster::default()).unwrap()
}

fn lab(ngspice: &Ngspice, scale: f64) -> SpiceLab<'_> {
    SpiceLab::of_model(Lifted::from_text(format!(".option scale={scale:e}\n")), ngspice, &Silent)
}

fn simulated(ngspice: &Ngspice, cards: String) -> Readings {
    let [readings] = SpiceLab::of_model(Lifted::default(), ngspice, &Silent)
        .run_all("testing", [Bench::new("test", cards)])
        .unwrap();
    readings
}

/// The circuit of `cards`, in which the nets and devices `named` must stay.
fn flat(cards: &str, named: &str, ngspice: &Ngspice) -> Flat {
    let demands = Demands { named: named.split(' ').map(str::to_owned).collect(), ..Demands::default() };
    Flat::of_deck(&netlist(cards), &Rules { version: ngspice.version, ..Rules::default() }, &demands).unwrap()
}

/// As a swap does it: the passes say what to watch, the original is run, and they run again.
fn reduced(flat: &Flat, passes: &[Pass], analysis: &str, ngspice: &Ngspice) -> Reduction {
    let mut conditions =
        Conditions { limit: 0.01, quick: 1e-11, celsius: 27.0, rails: flat.rails(), ..Conditions::default() };
    let (selection, lab) = (passes.iter().map(|&pass| (pass, None)).collect(), lab(ngspice, flat.scale));
    let watched = reduce(flat.clone(), &conditions, &selection, &lab).unwrap().watched;
    let readings =
        if watched.is_empty() { Readings::default() } else { simulated(ngspice, deck(flat, analysis)) };
    let activity = |(&net, &rails)| {
        (
            flat.name(net).to_owned(),
            Activity::of(
                readings.trace(&format!("v({})", flat.name(net))).unwrap(),
                rails,
                false,
                watched.len(),
            ),
        )
    };
    conditions.activity = Some(watched.iter().map(activity).collect());
    reduce(flat.clone(), &conditions, &selection, &lab).unwrap()
}

fn deck(flat: &Flat, analysis: &str) -> String {
    format!(".option scale={:e}\n{}{analysis}\n", flat.scale, flat.text_of(&flat.devices))
}

/// The netlist that one pass makes, and then its log.
fn passed(pass: Pass, cards: &str, named: &str) -> String {
    let ngspice = ngspice();
    let found =
        reduced(&flat(&format!("{MODELS}{cards}"), named, &ngspice), &[pass], ".tran 1n 10n", &ngspice);
    let log: String =
        found.changes.iter().map(|change| format!("* {} {}\n", change.subject, change.text)).collect();
    found.flat.text_of(&found.flat.devices) + &log
}

#[test]
fn parallel_devices_merge_unless_they_are_named() {
    insta::assert_snapshot!(passed(
        Pass::Parallel,
        "m1 d g s 0 n w=1u l=1u ad=1p as=2p\nm2 s g d 0 n w=1u l=1u ad=4p as=3p m=3\nm3 d g s 0 n w=2u l=1u\n\
         m4 d g s 0 n w=2u l=1u\nr1 d s 1k\nr2 s d 3k\nc1 g 0 1p\nc2 0 g 2p",
        "m4"
    ));
}

#[test]
fn a_formula_becomes_plain_only_where_it_hardly_varies() {
    insta::assert_snapshot!(passed(
        Pass::Formulas,
        "v1 a 0 2\nr1 a b r={1k*(1+0.002*v(a,b))} tc1=1m\nr2 b 0 r={1k*(1+0.1*v(b))}\nr3 a 0 r={1k*(1+time)}",
        ""
    ));
}

#[test]
fn inner_nodes_go_where_they_are_quick_and_weak() {
    insta::assert_snapshot!(passed(
        Pass::InnerNodes,
        "v1 d 0 1.8\nm1 d g 0 0 n w=1u l=0.2u nrd=0.3 nrs=0.3\nm2 d g 0 0 n w=1u l=10u nrd=0.3 nrs=0.3\nm3 d g 0 0 n w=9m l=1u",
        ""
    ));
}

#[test]
fn dummies_become_what_they_amount_to() {
    let text = passed(
        Pass::Dummies,
        "v1 vdd 0 1.8\nr1 vdd a 1k\nm1 0 vdd 0 0 n w=10u l=4u\nm2 a 0 0 0 n w=4u l=1u ad=4p pd=10u\nm3 0 0 0 0 n w=1u l=1u\n\
         m4 0 a 0 0 n w=1u l=1u\ni1 b 0 1u\nm5 b 0 0 0 n w=1u l=1u",
        "",
    );
    // The measured values' last digits may differ between builds of ngspice.
    let rounded = |word: &str| {
        let (name, value) =
            word.rsplit_once('=').map_or((String::new(), word), |(name, value)| (format!("{name}="), value));
        value.parse().map_or(word.to_owned(), |value| {
            format!("{name}{}", crate::circuit::number_text(crate::common::units::round_to(value, 2)))
        })
    };
    insta::assert_snapshot!(
        text.lines()
            .map(|line| line.split(' ').map(rounded).collect::<Vec<_>>().join(" ") + "\n")
            .collect::<String>()
    );
}

#[test]
fn a_wire_loses_its_quick_nodes_and_a_divider_keeps_its_tap() {
    insta::assert_snapshot!(passed(
        Pass::Meshes,
        "v1 a 0 1\nr1 a w1 10\nc1 w1 0 2f\nr2 w1 w2 30\nc2 w2 other 1f\nr3 w2 g 5\nm1 d g 0 0 n w=1u l=0.2u\nr4 w2 slow 1k\nc3 slow 0 1p\n\
         r5 a tap 100\nr6 tap 0 100\nm2 d tap 0 0 n w=1u l=0.2u\nv2 d 0 1",
        "other"
    ));
}

/// A subcircuit's card, from numbers that are drawn.
fn random_card(at: usize, (kind, a, b, size): (u8, usize, usize, u8), inner: Option<usize>) -> String {
    let [a, b] = [a, b].map(|node| ["i", "o", "n1", "n2", "0"][node]);
    match (kind, inner) {
        (0, _) => format!("r{at} {a} {b} {{k*{size}k}}"),
        (1, _) => format!("r{at} {a} {b} 'max(double(k),{size})*1k' m=2"),
        (2, _) => format!("c{at} {a} {b} {size}n"),
        (3, _) => format!(
            "m{at} {a} i {b} 0 n w={{k*1u}} l=1u ad={size}p as=1p pd=9u ps=9u\nm{at}b {b} i {a} 0 n w={{k*1u}} l=1u ad=2p as=3p pd=9u ps=9u"
        ),
        (4, _) => format!("d{at} {a} {b} own\nd{at}b {a} {b} own"),
        (5, _) => format!("g{at} {a} {b} {a} {b} {{1m/k}}"),
        (6, _) => format!("b{at} {a} {b} i=1u*k*tanh(v({a},{b})+{size})"),
        (7, Some(inner)) => format!("x{at} {a} {b} s{inner} k={{k+{size}}} m={size}"),
        (_, Some(inner)) => format!("x{at} {a} {b} s{inner}"),
        _ => format!(".if (k>{size})\nr{at} {a} {b} 2k\n.else\nc{at} {a} {b} 1n\n.endif"),
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn expanding_and_merging_leave_ngspices_result_unchanged(
        levels in prop::collection::vec(prop::collection::vec((0..10u8, 0..5usize, 0..5usize, 1..4u8), 2..6), 3),
        is_reversed: bool,
    ) {
        let subckt = |(level, cards): (usize, &Vec<_>)| {
            let cards: Vec<_> = cards.iter().enumerate().map(|(at, &card)| random_card(at, card, level.checked_sub(1))).collect();
            format!(".subckt s{level} i o k={}\n.model own d is={{k*1e-14}}\nra i n1 9k\nrb n1 n2 9k\nrc n2 o 9k\n{}\n.ends\n", level + 1, cards.join("\n"))
        };
        let mut subckts: Vec<_> = levels.iter().enumerate().map(subckt).collect();
        if is_reversed {
            subckts.reverse();
        }
        let cards = format!("{MODELS}.func double(x) {{2*x}}\n{}v1 a 0 dc 1.5 ac 1\nr1 a b 1k\nr2 c 0 1k\nx1 b c s2\nx2 c 0 s1 m=2\n", subckts.concat());
        let (ngspice, analyses) = (ngspice(), ".option reltol=1e-7\n.op\n.ac lin 1 100k 100k\n");
        let merged = reduced(&flat(&cards, "", &ngspice), &[Pass::Parallel], "", &ngspice).flat;
        prop_assert!(merged.devices.iter().all(|device| device.definition().is_none()));
        let [wanted, found] = [cards + analyses, deck(&merged, analyses)].map(|text| simulated(&ngspice, text));
        for node in ["v(b)", "v(c)", "v(x1.n1)", "v(x2.n2)"] {
            prop_assert!((wanted.value(node).unwrap() - found.value(node).unwrap()).abs() < 1e-6, "{node}");
            prop_assert!((wanted.spectrum(node).unwrap().y[0] - found.spectrum(node).unwrap().y[0]).norm() < 1e-5, "{node}");
        }
    }

    #[test]
    fn a_mesh_stays_passive_and_keeps_its_resistance_and_its_capacitance(
        branches in prop::collection::vec((0..30usize, 1.0..100.0f64, 0.1..5.0f64), 30),
    ) {
        let card = |(at, (other, ohms, femtos)): (usize, &(usize, f64, f64))| {
            let link = if at % 4 == 0 { format!("rb{at} n{at} n{other} 50\n") } else { String::new() };
            format!("ra{at} n{at} n{} {ohms}\n{link}c{at} n{at} 0 {femtos}f\n", at + 1)
        };
        let cards: String = branches.iter().enumerate().map(card).collect();
        let ngspice = ngspice();
        let original = flat(&format!("{cards}i1 0 n0 1m\nv1 n30 0 0"), "", &ngspice);
        let small = reduced(&original, &[Pass::Meshes, Pass::Parallel], "", &ngspice).flat;
        let farads = |flat: &Flat| flat.devices.iter().map(|device| if let Part::Capacitor(own) = device.part { own } else { 0.0 }).sum::<f64>();
        let volts = |flat: &Flat| simulated(&ngspice, deck(flat, ".op")).value("v(n0)").unwrap();
        prop_assert!(small.devices.len() < original.devices.len() / 2);
        prop_assert!(small.devices.iter().all(|device| !matches!(device.part, Part::Resistor(..=0.0) | Part::Capacitor(..=0.0))));
        prop_assert!((farads(&small) / farads(&original) - 1.0).abs() < 1e-7 && (volts(&small) / volts(&original) - 1.0).abs() < 1e-7);
    }
}
