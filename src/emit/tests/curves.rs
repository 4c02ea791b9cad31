//! Static blocks and clocked cells, in every dialect.

use super::*;

fn assert_dialects_agree(
    name: &str,
    cards: &str,
    read: impl Fn(&Trace) -> Vec<f64>,
    wanted: &[f64],
    allowed: f64,
) {
    let model = fixture(name);
    analyse_vhdl(&model);
    for dialect in SIMULATED {
        let found = read(&simulate(&model, dialect, cards));
        assert!(
            found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < allowed),
            "{dialect}: {found:?}"
        );
    }
}

#[test]
fn a_static_block_follows_its_curve_and_holds_its_ends() {
    let cards = "vt top 0 5\nvi in 0 0\nx1 in out top 0 inverter\n.dc vi -20 20 0.5";
    let read = |found: &Trace| [-20.0, 0.0, 5.0, 20.0].map(|x| found.at(x)).to_vec();
    assert_dialects_agree("inverter", cards, read, &[5.0, 5.0, 0.0, 0.0], 0.01);
}

#[test]
fn a_cell_gives_out_on_its_second_phase_what_it_took_on_its_first() {
    // `out` is the output current in microamperes. The input ends before it is given out.
    let cards = "vt top 0 5\nv1 p1 0 pulse(0 5 0 10n 10n 2.48u 5u)\nv2 p2 0 pulse(0 5 2.5u 10n 10n 2.48u 5u)
ii 0 in pwl(0 0 0.1u 10u 2.5u 10u 2.51u 0 5u 0 5.1u -40u 7.5u -40u 7.51u 0)\nci in 0 0.1p
x1 in held p1 p2 top 0 memory\nvo held 0 1.2\nho out 0 vo 1e6\n.options method=gear\n.tran 20n 10u";
    let read = |found: &Trace| [2e-6, 4.9e-6, 7e-6, 9.9e-6].map(|time| found.at(time)).to_vec();
    assert_dialects_agree("memory", cards, read, &[0.0, -10.0, 0.0, 22.6], 0.7);
}
