//! Logic as events beside its transistors, and what must be left alone.

use std::collections::BTreeSet;

use super::{deck, flat, ngspice, reduced, simulated};
use crate::circuit::{Flat, Net};
use crate::common::trace::crossings;
use crate::reduce::{Pass, exercise};

/// The circuit of `cards` on the fixtures' kit.
fn on_kit(cards: &str, named: &str) -> Flat {
    let kit = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/kit");
    let cards =
        format!(".lib \"{kit}/process.lib\" typical\n.include \"{kit}/cells.cir\"\nvdd vdd 0 1.8\n{cards}");
    flat(&cards, named, &ngspice())
}

/// That circuit, before and after.
fn converted(cards: &str, named: &str, analysis: &str) -> [Flat; 2] {
    let (original, ngspice) = (on_kit(cards, named), ngspice());
    let events = reduced(&original, &[Pass::Parallel, Pass::Logic], analysis, &ngspice).flat;
    [original, events]
}

fn transistors(flat: &Flat, prefix: &str) -> usize {
    flat.devices.iter().filter(|device| device.name.starts_with(&format!("m.{prefix}"))).count()
}

#[test]
fn a_counter_has_the_edges_of_its_transistors() {
    let cards = "vc clk 0 pulse(0 1.8 2n 0.2n 0.2n 1.8n 4n)\nvr rn 0 pwl(0 0 1n 0 1.2n 1.8 19n 1.8 19.2n 0)\n\
                 x1 an clk rn a vdd 0 dff\nx2 a an vdd 0 inv\nx3 bn an rn b vdd 0 dff\nx4 b bn vdd 0 inv\ncb b 0 30f";
    let analysis = ".tran 20p 22n";
    let both = converted(cards, "a b", analysis);
    assert_eq!(transistors(&both[1], ""), 0);
    let [wanted, found] = both.map(|own| simulated(&ngspice(), deck(&own, analysis)));
    for (probe, count) in [("v(a)", 6), ("v(b)", 2)] {
        let [wanted, found] = [&wanted, &found].map(|own| crossings(own.trace(probe).unwrap(), 0.9, 0.4));
        assert!(wanted.len() == count && found.len() == count, "{wanted:?} {found:?}");
        // Each edge follows one of the clock's, or the reset's.
        let delay = |time: f64| if time > 19e-9 { time - 19.1e-9 } else { (time - 2.1e-9) % 4e-9 };
        assert!(
            wanted.iter().zip(&found).all(|(a, b)| (delay(b.0) / delay(a.0) - 1.0).abs() < 0.15),
            "{wanted:?} {found:?}"
        );
    }
}

#[test]
fn a_ring_an_amplifier_and_a_switch_are_left_alone() {
    let ring: String = (0..21).map(|k| format!("xring{k} r{k} r{} vdd 0 inv\n", k + 1)).collect();
    let cards = format!(
        "{ring}xring21 r21 r22 vdd 0 inv\nxring22 r22 en r0 vdd 0 nand\nve en 0 pwl(0 0 1n 0 1.1n 1.8)\n\
         vs s 0 sin(0.8 0.01 100meg)\nxamp1 s a1 vdd 0 inv4\nra s a1 10k\nxamp2 a1 a2 vdd 0 inv4\nxamp3 s a3 vdd 0 inv4\n\
         xc1 en c1 vdd 0 inv\nxc2 c1 c2 vdd 0 inv\nxc3 c2 en c3 vdd 0 nand\nxc4 c3 en c4 vdd 0 nand\n\
         xswitch s held c4 c3 vdd 0 gate\nch held 0 10f"
    );
    let [original, events] = converted(&cards, "held a2 a3", ".tran 20p 12n");
    assert_eq!(transistors(&events, "xring"), transistors(&original, "xring"));
    assert_eq!(["xamp1", "xamp3", "xswitch"].map(|name| transistors(&events, name)), [2, 2, 2]);
}

#[test]
fn a_ring_that_is_not_enabled_in_the_run_is_left_alone() {
    let ring: String = (0..8).map(|k| format!("xring{k} r{k} r{} vdd 0 inv\n", k + 1)).collect();
    let cards = format!(
        "{ring}xring8 r8 en r0 vdd 0 nand\nve en 0 0\nvc clk 0 pulse(0 1.8 1n 0.2n 0.2n 2n 4n)\nxflop clk clk vdd q vdd 0 dff"
    );
    let [_, events] = converted(&cards, "q r8", ".tran 0.1n 4n");
    assert_eq!(["xring", "xflop"].map(|name| transistors(&events, name)), [20, 0]);
}

#[test]
fn tied_logic_is_folded_and_a_source_stays_live() {
    let cards = "ve en 0 1.8\nx1 0 t1 vdd 0 inv\nx2 t1 t2 vdd 0 inv\nx3 t2 en tied vdd 0 nand\nx4 tied en e1 vdd 0 nand\nx5 e1 live vdd 0 inv";
    let [_, events] = converted(cards, "tied live", ".tran 1n 10n");
    let tables = events.devices.iter().filter(|device| device.name.starts_with("amm_gate")).count();
    assert_eq!((transistors(&events, ""), tables), (0, 2));
    let levels = |text: String| {
        let readings = simulated(&ngspice(), text);
        ["v(tied)", "v(live)"].map(|probe| (10.0 * readings.trace(probe).unwrap().y[0]).round() / 10.0)
    };
    let text = deck(&events, ".tran 1n 10n");
    assert_eq!(
        [levels(text.clone()), levels(text.replace("ve en 0 1.8", "ve en 0 0"))],
        [[1.8, 1.8], [1.8, 0.0]]
    );
}

#[test]
fn a_supply_whose_current_is_named_keeps_its_transistors() {
    let [_, events] = converted(
        "vc clk 0 pulse(0 1.8 1n 0.2n 0.2n 2n 4n)\nx1 clk clk vdd q vdd 0 dff",
        "q vdd",
        ".tran 0.1n 4n",
    );
    assert!(transistors(&events, "") > 20);
}

#[test]
fn a_flip_flop_finds_its_operating_point_whatever_its_inputs_start_at() {
    let [_, events] = converted(
        "vd d 0 0\nvc clk 0 0\nvr rn 0 0\nx1 d clk rn a vdd 0 dff\nx2 a clk rn q vdd 0 dff",
        "q",
        ".tran 1n 2n",
    );
    assert_eq!(transistors(&events, ""), 0);
    for levels in 0..8 {
        let set = |text: String, (at, card): (usize, &str)| {
            text.replace(&format!("{card} 0 0"), &format!("{card} 0 {}", 1.8 * f64::from(levels >> at & 1)))
        };
        let text = ["vd d", "vc clk", "vr rn"].into_iter().enumerate().fold(deck(&events, ".op"), set);
        assert!(simulated(&ngspice(), text).value("v(q)").unwrap().abs() < 0.01, "{levels}");
    }
}

#[test]
fn a_supply_is_named_through_any_source_on_its_way_and_is_renamed_otherwise() {
    let cards = "vm vdd core 0\nvc clk 0 pulse(0 1.8 1n 0.2n 0.2n 2n 4n)\nx1 clk clk core q core 0 dff";
    assert!(transistors(&converted(cards, "q vdd", ".tran 0.1n 4n")[1], "") > 20);
    let [_, events] = converted(cards, "q", ".tran 0.1n 4n");
    let sources = events.devices.iter().filter(|device| device.source().is_some());
    assert_eq!(
        sources.map(|device| &*device.name).collect::<Vec<_>>(),
        ["vdd_without_logic", "vm_without_logic", "vc"]
    );
}

/// The edges that the transistors and the events make at `v(y)`.
fn edges(cards: &str, checked: &str, edit: (&str, &str)) -> [Vec<(f64, bool)>; 2] {
    let both = converted(cards, "y", checked);
    assert_eq!(transistors(&both[1], ""), 0);
    both.map(|own| {
        let readings = simulated(&ngspice(), deck(&own, checked).replace(edit.0, edit.1));
        crossings(readings.trace("v(y)").unwrap(), 0.9, 0.4)
    })
}

#[test]
fn a_pulse_too_short_for_a_gate_dies_in_it() {
    let cards = "va a 0 pulse(0 1.8 1n 50p 50p 1n 9n)\nvb b 0 pulse(1.8 0 1.5n 50p 50p 1n 9n)\n\
                 x1 a a1 vdd 0 inv\nx2 a1 a2 vdd 0 inv\nx3 b b1 vdd 0 inv\nx4 b1 b2 vdd 0 inv\n\
                 x5 a2 b2 g vdd 0 nand\ncg g 0 40f\nx6 g y vdd 0 inv4";
    let counts = |overlap| edges(cards, ".tran 10p 9n", ("0 1.5n", overlap)).map(|own| own.len());
    assert_eq!([counts("0 1.5n"), counts("0 1.04n")], [[2, 2], [0, 0]]);
}

#[test]
fn the_nets_of_a_bus_can_be_inputs() {
    let cards = "va a<0> 0 pulse(0 1.8 1n 50p 50p 1n 9n)\nvb b[1] 0 pulse(1.8 0 1.5n 50p 50p 1n 9n)\n\
                 x1 a<0> a1 vdd 0 inv\nx2 a1 a2 vdd 0 inv\nx3 b[1] b1 vdd 0 inv\nx4 b1 b2 vdd 0 inv\n\
                 x5 a2 b2 g vdd 0 nand\ncg g 0 40f\nx6 g y vdd 0 inv4";
    assert_eq!(edges(cards, ".tran 10p 9n", ("0 1.5n", "0 1.6n")).map(|own| own.len()), [2, 2]);
}

#[test]
fn a_short_pulse_at_an_output_is_not_stepped_over() {
    let chain: String = (0..9).map(|k| format!("x{k} n{k} n{} vdd 0 inv\n", k + 1)).collect();
    let cards = format!("va n0 0 pulse(0 1.8 10u 0.1n 0.1n 20u 40u)\n{chain}xy n0 n9 y vdd 0 nand");
    let [_, events] = edges(&cards, ".tran 1u 100u", ("", ""));
    assert_eq!(events.len(), 6, "{events:?}");
}

#[test]
fn a_level_shifter_joins_two_supplies() {
    let cards = "vl low 0 1.2\nva a 0 pulse(0 1.2 1n 0.1n 0.1n 3n 6n)\nx1 a an low 0 inv4\nx2 an ap low 0 inv4\n\
                 xn1 l ap 0 0 nfet w=3\nxn2 r an 0 0 nfet w=3\nxp1 l r vdd vdd pfet w=0.42 l=0.5\n\
                 xp2 r l vdd vdd pfet w=0.42 l=0.5\nx3 l y vdd 0 inv";
    let [wanted, found] = edges(cards, ".tran 10p 7n", ("", ""));
    let delay = |time: f64| (time - 1.05e-9) % 3.1e-9;
    let is_close = wanted.iter().zip(&found).all(|(a, b)| (delay(b.0) / delay(a.0) - 1.0).abs() < 0.15);
    assert!(wanted.len() == 2 && found.len() == 2 && is_close, "{wanted:?} {found:?}");
}

#[test]
fn the_walk_switches_a_wide_gate_from_each_input() {
    let stack: String = (0..5)
        .map(|k| {
            format!("xn{k} s{k} i{k} s{} 0 nfet\nxp{k} s0 i{k} vdd vdd pfet\n", k + 1).replace("s5", "0")
        })
        .collect();
    let flat = on_kit(&stack, "s0");
    let inputs = [0, 1, 2, 3, 4]
        .map(|k| flat.nets.iter().position(|net| **net == format!("i{k}")).map(|at| Net(at as u32)));
    let (mut levels, mut arcs) = (0, BTreeSet::new());
    for input in exercise(&flat, &inputs, (0, 100), 7) {
        let before = levels;
        levels ^= 1 << input;
        arcs.extend((before == 31 || levels == 31).then_some((before, levels)));
    }
    assert_eq!(arcs.len(), 10);
}
