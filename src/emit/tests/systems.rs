//! Black boxes: `clipper` has a table, and `echo` has Gaussians and a delay.

use super::*;
use crate::methods::state_space::Record;

#[test]
fn a_black_box_matches_its_snapshot_and_its_vhdl_passes_analysis() {
    insta::assert_snapshot!("clipper-ngspice", text(&fixture("clipper"), Dialect::Ngspice));
    analyse_vhdl(&fixture("clipper"));
    analyse_vhdl(&fixture("echo"));
}

#[test]
fn the_simulated_dialects_of_a_black_box_agree_with_its_own_run() {
    let time: Vec<f64> = (0..200).map(|row| f64::from(row) * 2e-5).collect();
    let input = time.iter().map(|time| 0.9 + 2.0 * (4e3 * time).sin() * (1.1e3 * time).sin()).collect();
    let record = Record { time, inputs: vec![input], outputs: Vec::new() };
    let points: String = record
        .time
        .iter()
        .zip(&record.inputs[0])
        .map(|(time, volts)| format!("\n+ {time:e} {volts}"))
        .collect();
    for name in ["clipper", "echo"] {
        let model = fixture(name);
        let wanted =
            crate::pipeline::simulate::run(&model, &record, &Default::default()).unwrap().swap_remove(0);
        for dialect in SIMULATED {
            let found = simulate(
                &model,
                dialect,
                &format!("vi in 0 pwl({points})\nx1 in out {name}\nrl out 0 1k\n.tran 1u 4m"),
            );
            let worst = record
                .time
                .iter()
                .zip(&wanted)
                .map(|(&time, volts)| (found.at(time) - volts).abs())
                .fold(0.0, f64::max);
            assert!(worst < 2e-3, "{name} in {dialect} is off by {worst} V");
        }
    }
}
