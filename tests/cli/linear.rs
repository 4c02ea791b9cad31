//! `fit linear`: networks, impedances and transfer functions.

use crate::support::{Scratch, rms, rows};

/// Run a deck in ngspice, into `ac.raw`.
fn ngspice(scratch: &Scratch, cards: &str) {
    scratch.write("deck.cir", format!("test\n{cards}\n.end\n"));
    let mut command = std::process::Command::new("ngspice");
    assert!(
        command
            .args(["-n", "-b", "-r", "ac.raw", "deck.cir"])
            .current_dir(scratch.path(""))
            .output()
            .unwrap()
            .status
            .success()
    );
}

fn worst(result: &serde_json::Value) -> f64 {
    assert_eq!((result["checks"].as_array().unwrap().len(), &result["verdict"]), (2, &"good".into()));
    result["worst_rms_error"].as_f64().unwrap()
}

#[test]
fn a_touchstone_file_becomes_a_passive_subcircuit_with_its_charts() {
    let scratch = Scratch::new();
    let result = scratch.json("fit linear spectra/lowpass.s2p -o out");
    assert!(worst(&result) < 0.1 && rms(&result, "held-back frequencies") > 0.01);
    assert!(scratch.read("out/lowpass.va").contains("It is passive at every frequency"));
    assert!(
        ["Transmission", "Smith chart", "Largest singular value"]
            .iter()
            .all(|title| scratch.read("out/lowpass.html").contains(title))
    );
    // Its CSV is the same network.
    scratch.json("convert spectra/lowpass.s2p -o lowpass.csv");
    assert_eq!(
        scratch.json("fit linear lowpass.csv --reference 50 -o again")["rms_error"],
        result["rms_error"]
    );
}

#[test]
fn an_impedance_sweep_becomes_a_part_that_holds_its_charge() {
    let scratch = Scratch::new();
    assert!(worst(&scratch.json("fit linear spectra/capacitor.csv -o out")) < 0.2);
    ngspice(
        &scratch,
        ".include out/capacitor.ngspice.lib\nv1 s 0 pwl(0 0 1n 1)\nr1 s a 1k\nx1 a 0 capacitor\n.save v(a)\n.tran 10u 0.1",
    );
    scratch.json("convert ac.raw -o step.csv");
    let rows = rows(&scratch, "step.csv");
    let after_one_time_constant = rows.iter().find(|row| row[1] > 1.0 - (-1f64).exp()).unwrap()[0];
    assert!(
        (after_one_time_constant / 1e-4 - 1.0).abs() < 0.1 && (rows.last().unwrap()[1] - 1.0).abs() < 1e-5
    );
}

#[test]
fn an_ac_analysis_gives_a_transfer_function_or_an_impedance() {
    let scratch = Scratch::new();
    ngspice(&scratch, "v1 in 0 dc 0 ac 2\nr1 in out 1k\nc1 out 0 1u\n.op\n.ac dec 10 1 1e5");
    let gain = scratch.json("fit linear ac.raw --input in --output out --name lag -o out");
    assert!(worst(&gain) < 1e-3 && gain["order"] == 1 && gain["passivity"].is_null());
    scratch.write("step.csv", "time,v(in)\n0,0\n1e-9,1\n1e-3,1\n");
    scratch.json("simulate out/lag.model.json step.csv -o lag.csv");
    assert!((rows(&scratch, "lag.csv")[2][2] - 0.632).abs() < 2e-3);
    let part = scratch.json("fit linear ac.raw --input i(v1) --output in --name part -o out");
    assert!(worst(&part) < 1e-3 && part["passivity"]["is_passive"] == true);
}

#[test]
fn gain_is_kept_and_the_header_says_so() {
    let scratch = Scratch::new();
    let row = |k: i32| {
        format!(
            "{k} 0.1 0 {} {} 0 0 0.1 0\n",
            10.0 / f64::from(k).hypot(1.0),
            -f64::from(k).atan().to_degrees()
        )
    };
    scratch.write("amp.s2p", format!("# MHz S MA R 50\n{}", (0..40).map(row).collect::<String>()));
    assert!(scratch.run("fit linear amp.s2p -o out").stderr.contains("a gain of up to 10"));
    assert!(scratch.read("out/amp.ngspice.lib").contains("It is NOT PASSIVE"));
}

#[test]
fn bad_spectra_are_explained() {
    let scratch = Scratch::new();
    let whole = scratch.read("spectra/lowpass.s2p");
    let mut lines: Vec<&str> = whole.lines().collect();
    scratch.write("cut.s2p", &whole[..1000]);
    scratch.write("four.s4p", &whole);
    scratch.write("few.s2p", lines[..4].join("\n") + "\n");
    lines.swap(10, 11);
    scratch.write("mixed.s2p", lines.join("\n"));
    scratch.write("bare.csv", "frequency,a,b\n1,2,3\n2,2,3\n3,2,3\n");
    ngspice(&scratch, "v1 in 0 dc 0 ac 1\nr1 in out 1k\nc1 out 0 1u\n.ac dec 10 1 1e5");
    let refusals =
        ["cut.s2p", "four.s4p", "mixed.s2p", "few.s2p", "bare.csv", "ac.raw", "waveforms/step.csv"]
            .map(|file| format!("fit linear {file} -o out"))
            .into_iter()
            .chain(["simulate models/lowpass.model.json waveforms/step.csv -o out/x.csv".to_owned()])
            .map(|words| scratch.refusal(1, &words));
    insta::assert_snapshot!(refusals.collect::<Vec<_>>().join("\n"));
}
