//! Saved models: `emit`, templates, damaged files, and behaviour far outside the training.

use std::process::Command;

use crate::support::Scratch;

#[test]
fn emit_writes_the_dialects_asked_for_from_the_templates_given() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("own")).unwrap();
    scratch.write("own/ltspice.tera", "* {{ name }} has {{ ports | length }} pins");
    let result = scratch.json("emit models/opamp.model.json --to ltspice veriloga --templates own -o lib");
    assert_eq!(result["files"].as_array().unwrap().len(), 2);
    assert_eq!(scratch.read("lib/opamp.ltspice.lib"), "* opamp has 5 pins\n");
    assert!(scratch.read("lib/opamp.va").contains("module opamp(inp, inn, out, vdd, vss);"));
    // The third file lists the digests of the two.
    assert_eq!(scratch.path("lib").read_dir().unwrap().count(), 3);
}

#[test]
fn a_kicad_symbol_takes_a_packages_pin_numbers() {
    let scratch = Scratch::new();
    scratch.json("emit models/opamp.model.json --package 3,2,1,8,4 -o lib");
    let symbol = scratch.read("lib/opamp.kicad_sym");
    assert!(symbol.contains("(on_board yes)") && symbol.contains("(number \"8\""), "{symbol}");
    assert!(symbol.contains("3=inp 2=inn 1=out 8=vdd 4=vss"), "{symbol}");
    let refusal = scratch.refusal(1, "emit models/opamp.model.json --package 3,2,1,1,4 -o lib");
    assert!(refusal.contains("5 different pin numbers"), "{refusal}");
}

#[test]
fn pins_take_their_words_by_name() {
    let (scratch, compile) = (Scratch::new(), "compile kit/adc.cir --subckt dff --as reduced -o out");
    assert!(scratch.refusal(1, &format!("{compile} --pin supply=1.8")).contains("has no pin `supply`"));
    let refusal = scratch.refusal(1, &format!("{compile} --pin VDD=1.8"));
    assert!(refusal.contains("=WORD") && !refusal.contains("--pin vdd"), "{refusal}");
}

#[test]
fn a_file_that_the_user_wrote_is_kept() {
    let scratch = Scratch::new();
    for (text, spare) in [("// my macromodel", "opamp.va.bak"), ("// another", "opamp.va.bak.bak")] {
        scratch.write("opamp.va", text);
        assert!(
            scratch.run("emit models/opamp.model.json -o .").stderr.contains(&format!("kept as {spare}"))
        );
        assert_eq!(scratch.read(spare), text);
    }
    assert_eq!(scratch.run("emit models/opamp.model.json -o .").stderr, "");

    scratch.write("stimulus.csv", "t,mine\n");
    scratch.json("stimulus --range=0:5 --edge 4n -o .");
    assert_eq!(scratch.read("stimulus.csv.bak"), "t,mine\n");
    assert_eq!(scratch.run("stimulus --range=0:5 --edge 2n -o .").stderr, "");
}

#[test]
fn verify_says_what_the_model_does_not_stand_for() {
    let scratch = Scratch::new();
    let verify = "verify models/opamp.model.json --bench bench.cir --probe o --against";
    let cards =
        "bench\nvp p 0 2.5\nvm m 0 -2.5\nvi i 0 sin(0 1 100k) ac 1\nx1 i a a p m opamp\nx2 a o o p m opamp\n";
    scratch.write("bench.cir", format!("{cards}.temp 85\n.tran 20n 10u"));
    assert!(scratch.run(&format!("{verify} opamps/opamp.cir")).stderr.contains("fitted at 27 C"));

    scratch.write(
        "own.cir",
        scratch
            .read("opamps/opamp.cir")
            .replace("\n.param cc", " cc")
            .replace(".include ", ".include opamps/"),
    );
    scratch.write("bench.cir", format!("{} cc=40p\n.ac dec 5 1k 1meg", cards.trim_end()));
    let mixed = scratch.run(&format!("{verify} own.cir"));
    assert!(
        mixed.stderr.contains("stay at transistor level")
            && mixed.stdout.contains("opamp: good; the response"),
        "{}{}",
        mixed.stdout,
        mixed.stderr
    );
    scratch.write("bench.cir", format!("{cards}.ac dec 5 1k 1meg"));
    assert_eq!(scratch.json(&format!("{verify} own.cir --param cc=40p"))["verdict"], "poor");

    scratch.json("emit models/opamp.model.json -o lib");
    assert!(scratch.run(&format!("{verify} lib/opamp.ngspice.lib")).stderr.contains("is itself a model"));
    let pasted = scratch.read("lib/opamp.ngspice.lib").replace(" opamp", " other");
    scratch.write("both.cir", pasted + &scratch.read("own.cir"));
    assert_eq!(scratch.run(&format!("{verify} both.cir")).stderr, "");

    let saved = scratch.read("models/opamp.model.json");
    scratch.write("models/opamp.model.json", saved.replace("\"origin\": {", "\"origin\": {\"celsius\": 85,"));
    scratch.write("bench.cir", format!("{cards}.temp 125\n.ac dec 5 1k 1meg"));
    assert!(
        scratch
            .run(&format!("{verify} own.cir"))
            .stderr
            .contains("sets 125 C, but is run at the model's 85 C")
    );
}

#[test]
fn a_bench_and_its_circuit_never_take_each_others_definitions() {
    let scratch = Scratch::new();
    let outside = ".subckt half a b\nr1 a b 1k\n.ends\n.model dx d\n.param cc=4p\n";
    let own = scratch.read("opamps/opamp.cir").replace("\n.param cc=4p", "\nx9 vss vss half\nd9 vss vdd dx");
    scratch.write("opamps/own.cir", own + outside);
    let verify = |cards: &str| {
        let loop_cards = "vp p 0 2.5\nvm m 0 -2.5\nvi i 0 0 ac 1\nx1 i o o p m opamp\n.ac dec 5 1k 1meg";
        scratch.write("bench.cir", format!("bench\n{cards}\n{loop_cards}"));
        scratch.run("verify models/opamp.model.json --against opamps/own.cir --bench bench.cir --probe o")
    };
    for (cards, status, said) in [
        (".param cc=1n\nc1 i 0 {cc}", 1, "parameter `cc` is defined differently"),
        (".model DX d n=2\nd1 m i dx", 1, "model `dx` is defined differently"),
        (".subckt half a b\nr1 a b 2k\n.ends\nx2 i 0 half", 1, "subcircuit `half` is defined differently"),
        (".include opamps/own.cir\n.param cc=16p", 0, "`opamp` is run as --against has it"),
        (".include opamps/own.cir\nx2 i 0 half", 0, ""),
        (".PARAM CC = 4e-12\nc1 i 0 {cc}\n.MODEL dx  D\nd1 m i dx\n.subckt half a b\n.ends", 0, ""),
    ] {
        let ran = verify(cards);
        let is_said = if said.is_empty() { ran.stderr.is_empty() } else { ran.stderr.contains(said) };
        assert!(ran.status == Some(status) && is_said, "{cards}\n{}", ran.stderr);
    }
}

#[test]
fn bad_models_and_templates() {
    let scratch = Scratch::new();
    let model = scratch.read("models/opamp.model.json");
    scratch.write("cut.json", &model[..60]);
    scratch.write("newer.json", model.replace("\"format\": 1", "\"format\": 7, \"novelty\": true"));
    scratch.write("loose.json", model.replace("\"of\": \"gate\"", "\"of\": \"gait\""));
    scratch.write("named.json", model.replace("\"name\": \"opamp\"", "\"name\": \"a\\n.control\""));
    scratch.write("opamp.va", &model);
    std::fs::create_dir(scratch.path("own")).unwrap();
    scratch.write("own/veriloga.tera", "{{ nmae }}");
    for (name, rest) in [("bench", "0 opamp"), ("short", "opamp"), ("passes", "0 opamp cc=1p")] {
        scratch.write(&format!("{name}.cir"), format!("bench\nv1 a 0 1\nx1 a b b a {rest}\n.tran 1u 2u"));
    }
    let verify = "verify models/opamp.model.json --against opamps/opamp.cir --bench";
    let messages = [
        "emit cut.json -o out",
        "emit newer.json -o out",
        "emit loose.json -o out",
        "emit named.json -o out",
        "emit opamp.va -o .",
        "emit models/opamp.model.json --templates own -o out",
        "emit models/opamp.model.json --templates opamps -o out",
        &format!("{verify} opamps/opamp.cir --probe out"),
        &format!("{verify} bench.cir --probe v(c)"),
        &format!("{verify} short.cir --probe b"),
        &format!("{verify} passes.cir --probe b"),
        "simulate waveforms/clipper.csv models/clipper.model.json -o out/a.csv",
        "simulate models/clipper.model.json waveforms/step.csv -o out/a.csv",
        "simulate cells/filter.flow waveforms/step.csv -o out/a.csv",
    ];
    insta::assert_snapshot!(messages.map(|words| scratch.refusal(1, words)).join("\n"));
    assert_eq!(scratch.read("opamp.va"), model);
}

/// Inputs of 40 times the supply, open loop and in a chain, on supplies that float or start at zero.
#[test]
fn models_converge_and_stay_between_the_rails_far_outside_their_training() {
    let scratch = Scratch::new();
    for name in ["opamp", "rail"] {
        scratch.json(&format!("emit models/{name}.model.json --to ngspice -o lib"));
        for (bottom, supply, analysis) in [
            (0.0, "4", ".dc vi -200 200 3"),
            (300.0, "4", ".dc vi 0.01 -0.01 -0.2m"),
            (-2.0, "4", ".tran 20n 40u"),
            (0.0, "pwl(0 0 10u 4)", ".tran 20n 40u"),
        ] {
            let stage = |k, from, to| {
                format!("r{k} {from} n{k} 1k\nrf{k} n{k} {to} 1meg\nx{k} m n{k} {to} p b {name}\n")
            };
            let deck = format!(
                "far out\n.include lib/{name}.ngspice.lib\nvb b 0 {bottom}\nvp p b {supply}\nem m b p b 0.5\n\
                 vi i m pulse(-200 200 1u 1n 1n 5u 10u)\nx0 i m a p b {name}\n{}{}eo y 0 o b 1\n{analysis}\n\
                 .meas {kind} top max v(y)\n.meas {kind} low min v(y)\n.end\n",
                stage(1, "a", "c"),
                stage(2, "c", "o"),
                kind = analysis[1..].split(' ').next().unwrap(),
            );
            scratch.write("deck.cir", deck);
            let output = Command::new("ngspice")
                .args(["-n", "-b", "deck.cir"])
                .current_dir(scratch.path(""))
                .output()
                .unwrap();
            let log = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
            let measured = |name: &str| {
                log.lines()
                    .find_map(|line| line.strip_prefix(name)?.split_whitespace().nth(1)?.parse::<f64>().ok())
            };
            let (Some(low), Some(top)) = (measured("low "), measured("top ")) else {
                panic!("{name} {analysis}:\n{log}")
            };
            assert!(
                (-0.3..0.5).contains(&low) && (3.5..4.3).contains(&top),
                "{name} {analysis}: {low} to {top}"
            );
            assert!(!log.contains("Transient op") && !log.contains("too small"), "{name} {analysis}:\n{log}");
        }
    }
}

/// The values are those of the version that saved the files. They must never change.
#[test]
fn saved_models_of_every_family_simulate_as_they_did() {
    let scratch = Scratch::new();
    let mut found = String::new();
    for (name, seconds, size, flags) in [
        ("opamp", 8e-6, 1.0, "--input u out --load-capacitance 20p"),
        ("driver", 12e-9, 3.3, "--input u --load 50"),
        ("inverter", 1.0, 3.0, "--input u"),
        ("memory", 10e-6, 20e-6, "--input u phi1 phi2"),
        ("heartbeat", 1.0, 1.0, ""),
        ("clipper", 1e-3, 2.0, "--input u"),
        ("echo", 1e-3, 2.0, "--input u"),
        ("rail", 8e-6, 1.0, "--input u out --load-capacitance 20p"),
        ("stuck", 8e-6, 1.0, "--input u out --load 100"),
        ("lowside", 8e-6, 5.0, "--input u --load-capacitance 1p"),
        ("curve", 1.0, 1.0, "--input u"),
    ] {
        let row = |k: i32| {
            let (input, phi1) = (size * (f64::from(k) * 0.13).sin().abs(), 5 * (1 - k / 10 % 2));
            format!("{:e},{input:e},{phi1},{}\n", seconds * f64::from(k) / 40.0, 5 - phi1)
        };
        scratch.write("in.csv", format!("time,u,phi1,phi2\n{}", (0..=40).map(row).collect::<String>()));
        scratch.json(&format!("simulate models/{name}.model.json in.csv {flags} -o found.csv"));
        let outputs: Vec<f64> =
            crate::support::rows(&scratch, "found.csv").iter().map(|row| row[row.len() - 1]).collect();
        let peak = outputs.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let shares: Vec<_> =
            outputs.iter().skip(3).step_by(4).map(|value| (100.0 * value / peak).round() as i32).collect();
        found += &format!("{name}: peak {peak:.2e}, and in per cent of that {shares:?}\n");
    }
    insta::assert_snapshot!(found);
}
