//! Digital outputs, from subcircuits and from records.

use crate::support::{Scratch, rms, rows};

const NAND: &str = "--input CH1 --output CH2 --far-end CH3 --series 50 --name gate -o out";
const STATES: &str = "--low ports/nand_low.csv --high ports/nand_high.csv";
const LOADS: &str = "--switching ports/nand_to_ground.csv ports/nand_to_supply.csv";

#[test]
#[ignore = "long: scripts/bench long"]
fn outputs_of_every_kind_compile() {
    let scratch = Scratch::new();
    for (file, flags, limit) in [
        ("slow", "--pins=in,out,5,0", 1.0),
        ("open_drain", "--pins=0,3.3,in,out", 0.6),
        ("nand", "--pins=in,5,out,5,0", 2.5),
        ("switch", "--pins=in,out,0 --range=0:5", 2.0),
    ] {
        let made = scratch.json(&format!("compile drivers/{file}.cir --as driver {flags} -o out"));
        assert!(rms(&made, "line") < limit && rms(&made, "RC load") < limit, "{made}");
    }
    let again = scratch.json("verify out/nand.model.json --against drivers/nand.cir");
    assert!(rms(&again, "supply current") < 3.5, "{again}");
    let drawn = scratch.json("verify out/open_drain.model.json --against drivers/open_drain.cir");
    assert!(rms(&drawn, "supply current") < 5.0 && rms(&drawn, "weak pull") < 0.8, "{drawn}");
    assert!(scratch.read("out/nand.va").contains("module NAND("));
}

#[test]
fn an_open_collector_converges_and_holds_at_the_weakest_pull_up_that_it_states() {
    let scratch = Scratch::new();
    let made =
        scratch.json("compile drivers/open_collector.cir --as driver --pins=in,out --range=0:5 -o out");
    for (bench, limit) in [("line", 2.5), ("fast bits", 8.0), ("RC load", 2.0), ("weak pull", 3.0)] {
        assert!(rms(&made, bench) < limit, "{made}");
    }
    let named = |list: &str, key: &str, name: &str| {
        made[list].as_array().unwrap().iter().find(|item| item[key] == name).unwrap()
    };
    let kilohms = named("valid_range", "quantity", "pull resistor")["high"].as_f64().unwrap() / 1e3;
    assert_eq!(named("checks", "name", "weak pull")["description"], format!("into {kilohms:.2} kohm alone"));
}

#[test]
#[ignore = "long: scripts/bench long"]
fn gaussians_beat_plain_tables_on_a_line() {
    let scratch = Scratch::new();
    let command = "compile drivers/pad.cir --subckt driver --as driver --pins=in,out,3.3,0 -o out";
    let made = scratch.json(&format!("{command} --bases 4"));
    assert_eq!(scratch.read("out/driver.ngspice.lib").matches("exp(").count(), 4);
    let plain = scratch.json(&format!("{command} --bases 0"));
    assert!(!scratch.read("out/driver.ngspice.lib").contains("exp("));
    assert_eq!(made["checks"][0]["baseline"], plain["checks"][0]["score"]);
    assert!(rms(&made, "line") < rms(&plain, "line").min(0.5), "{made} {plain}");
    for (board, limit) in [
        ("no load", 1.5),
        ("chain", 2.0),
        ("package inductance", 2.0),
        ("runt pulses", 3.5),
        ("power-up", 3.0),
    ] {
        let worst =
            made["search"]["worst"].as_array().unwrap().iter().find(|draw| draw["name"] == board).unwrap();
        assert!(worst["score"]["waveform"]["rms"].as_f64().unwrap() < limit, "{worst}");
    }
}

#[test]
fn the_papers_examples_fit_from_noisy_records() {
    let scratch = Scratch::new();
    let gate = scratch
        .json(&format!("fit port {STATES} {LOADS} --check ports/nand_series_rc.csv --supply 5 {NAND}"));
    assert!(rms(&gate, "nand_series_rc.csv") < 1.5 && rms(&gate, "low state") < 1.0, "{gate}");
    assert!(scratch.read("out/gate.ngspice.lib").contains(".subckt gate in out vdd vss"));
    let switch = scratch.json(
        "fit port --low ports/switch_low.csv --high ports/switch_high.csv --switching ports/switch_heavy.csv \
         ports/switch_light.csv --check ports/switch_parallel_rc.csv --input drive --output collector --drop drop \
         --series 22 --name switch -o out",
    );
    assert!(rms(&switch, "switch_parallel_rc.csv") < 2.5, "{switch}");
    assert!(scratch.read("out/switch.ngspice.lib").contains(".subckt switch in out params: m=1\n"));
}

#[test]
fn a_port_on_a_negative_rail_needs_its_rails_and_then_fits_alike() {
    let scratch = Scratch::new();
    for name in
        ["low", "high", "to_ground", "to_supply", "series_rc"].map(|part| format!("ports/nand_{part}.csv"))
    {
        let lowered = rows(&scratch, &name)
            .into_iter()
            .map(|row| format!("{:e},{},{},{}\n", row[0], row[1] - 5.0, row[2] - 5.0, row[3] - 5.0));
        scratch.write(&name, format!("time (s),CH1,CH2,CH3\n{}", lowered.collect::<String>()));
    }
    let command = format!("fit port {STATES} {LOADS} --check ports/nand_series_rc.csv {NAND}");
    assert!(scratch.refusal(1, &format!("{command} --supply 5")).contains("outside its rails"));
    assert!(rms(&scratch.json(&format!("{command} --supply=-5:0")), "nand_series_rc.csv") < 1.5);
}

#[test]
fn the_stimulus_goes_beyond_the_rails_in_both_files() {
    let scratch = Scratch::new();
    scratch.json("stimulus --range=0:3.3 --edge 1n --beyond 0.5 -o bench");
    let samples = rows(&scratch, "bench/stimulus.csv");
    assert!([-0.5, 3.8].iter().all(|level| samples.iter().any(|row| row[1] == *level)));
    for line in scratch.read("bench/stimulus.pwl").lines() {
        let corner: Vec<f64> = line.split(' ').map(|word| word.parse().unwrap()).collect();
        assert!((samples[(corner[0] / 0.2e-9).round() as usize][1] - corner[1]).abs() < 1e-4, "{line}");
    }
}

#[test]
fn bad_ports_are_named_as_such() {
    let scratch = Scratch::new();
    let rewrite = |from: &str, to: &str, change: &dyn Fn(&[f64]) -> Option<[f64; 4]>| {
        let kept = rows(&scratch, from).into_iter().filter_map(|row| change(&row));
        let text: String = kept.map(|[time, a, b, c]| format!("{time:e},{a},{b},{c}\n")).collect();
        scratch.write(to, format!("time (s),CH1,CH2,CH3\n{text}"));
    };
    rewrite("ports/nand_high.csv", "timid.csv", &|row| {
        (row[3] - 1.0).abs().lt(&0.7).then(|| [row[0], row[1], row[2], row[3]])
    });
    rewrite("ports/nand_to_supply.csv", "stuck.csv", &|row| Some([row[0], row[1], 5.0, 5.0]));
    let compile = "compile drivers/nand.cir --as driver -o out";
    let commands = [
        format!("{compile} --pins=in,0,out,5,0"),
        format!("{compile} --pins=in,5,out,5,0 --bases 99"),
        "compile drivers/switch.cir --as driver --pins=in,out,0 -o out".to_owned(),
        format!("fit port --low ports/nand_low.csv {LOADS} {NAND}"),
        format!("fit port --low ports/nand_high.csv --high ports/nand_low.csv {LOADS} {NAND}"),
        format!("fit port --low ports/nand_low.csv --high ports/nand_low.csv {LOADS} {NAND}"),
        format!("fit port --low ports/nand_low.csv --high ports/nand_to_ground.csv {LOADS} {NAND}"),
        format!("fit port --low ports/nand_low.csv --high timid.csv {LOADS} {NAND}"),
        format!("fit port {STATES} --switching ports/nand_to_ground.csv {NAND}"),
        format!("fit port {STATES} --switching ports/nand_to_ground.csv ports/nand_to_ground.csv {NAND}"),
        format!("fit port {STATES} --switching ports/nand_to_ground.csv ports/nand_high.csv {NAND}"),
        format!("fit port {STATES} --switching ports/nand_to_ground.csv stuck.csv {NAND}"),
        format!("fit port {STATES} {LOADS} --input CH1 --output CH2 --current CH2 -o out"),
    ];
    insta::assert_snapshot!(commands.map(|command| scratch.refusal(1, &command)).join("\n"));
}
