//! Black boxes, and `simulate` on saved models of every kind.

use crate::support::{Scratch, rms, rows};

const CLIPPER: &str = "waveforms/clipper.csv --input vin --output vout -o out";

#[test]
fn a_black_box_reaches_the_noise_in_our_run_and_in_ngspices() {
    let scratch = Scratch::new();
    for (family, limit) in [("mmgsd", 1.5e-3), ("rbf --order 3 --maps 1", 4e-3)] {
        let made = scratch.json(&format!("fit {family} {CLIPPER}"));
        let error = made["rms_error"].as_f64().unwrap();
        assert!(
            error < limit && made["linear_rms_error"].as_f64().unwrap() > 0.05 && made["verdict"] == "good",
            "{made}"
        );
        let replayed = made["checks"][1]["score"]["waveform"]["rms"].as_f64().unwrap();
        assert!(replayed < 1.5 * rms(&made, "held-back rows"), "{made}");
        let again = scratch.json("simulate out/clipper.model.json waveforms/clipper.csv -o again.csv");
        assert!(again["rms_error"].as_f64().unwrap() < limit, "{again}");
    }
}

#[test]
fn a_poor_fit_is_called_poor_and_needs_no_ngspice() {
    let scratch = Scratch::new();
    let mut command =
        scratch.command(&format!("fit mmgsd {CLIPPER} --order 1 --maps 0 --delay 0 --max-error 1%"));
    let ran = command.env("PATH", "").output().unwrap();
    assert_eq!(ran.status.code(), Some(3));
    assert!(String::from_utf8(ran.stdout).unwrap().contains("clipper: poor"));
    let published = scratch.json(&format!("fit mmgsd {CLIPPER} --method recursive --order 3"));
    assert!(
        rms(&published, "held-back rows") < 20.0 && scratch.read("out/clipper.va").contains("as published"),
        "{published}"
    );
}

#[test]
fn a_start_that_the_operating_point_does_not_give_is_told_of() {
    let scratch = Scratch::new();
    let is_told = |mut level: f64| {
        let (mut random, mut input, mut table) =
            (fastrand::Rng::with_seed(1), 0.0, "time (s),u,y\n".to_owned());
        for row in 0..600 {
            table += &format!("{row},{input},{level}\n");
            let next = random.f64() - 0.5;
            (level, input) = (level + ((input + next) / 2.0 - level) / 150.0, next);
        }
        scratch.write("lag.csv", table);
        let ran = scratch.run("fit mmgsd lag.csv --input u --output y --order 1 --maps 0 --delay 0 -o out");
        let said = [&ran.stderr, &scratch.read("out/lag.ngspice.lib"), &scratch.read("out/lag.html")];
        [
            said[0].contains("starting at the operating point"),
            said[1].contains("a start from"),
            said[2].contains("a start from"),
        ]
    };
    assert_eq!([is_told(0.0), is_told(3.0)], [[false; 3], [true; 3]]);
}

#[test]
fn simulate_runs_a_model_of_each_kind() {
    let scratch = Scratch::new();
    let step = |name: &str, seconds: f64, before: f64, after: f64| {
        let row =
            |k: i32| format!("{:e},{}\n", f64::from(k) * seconds / 20.0, if k < 5 { before } else { after });
        scratch.write(name, format!("time (s),drive\n{}", (0..=20).map(row).collect::<String>()));
    };
    step("slow.csv", 4e-6, -1.0, 1.0);
    step("fast.csv", 10e-9, 0.0, 3.3);
    for (words, first, last) in [
        ("opamp.model.json slow.csv --input drive out --load-capacitance 20p", -1.0, 1.0),
        ("driver.model.json fast.csv --input drive --load 1meg", 0.0, 3.3),
        ("inverter.model.json fast.csv --input drive", 5.0, 0.0),
    ] {
        let result = scratch.json(&format!("simulate models/{words} -o found.csv"));
        let found = rows(&scratch, "found.csv");
        assert!(
            (found[0][2] - first).abs() < 0.01
                && (found[20][2] - last).abs() < 0.2
                && result["rms_error"].is_null(),
            "{words}: {found:?}"
        );
    }
    scratch.json("fit wavelet waveforms/curve.csv --input vin --output vout -o out");
    let curve = scratch.json("simulate out/curve.model.json waveforms/curve.csv -o found.csv");
    assert!(curve["rms_error"].as_f64().unwrap() < 0.05, "{curve}");
    scratch.json("simulate models/heartbeat.model.json waveforms/heartbeat.csv -o found.csv");
    assert!(rows(&scratch, "found.csv").iter().any(|row| row[1] != 0.0));
}

#[test]
fn bad_records_are_explained() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let row =
        |(k, row): (usize, &Vec<f64>)| format!("{k},{0},{0},2.5,{1},{2}\n", row[1], random.f64(), row[2]);
    let table: String =
        rows(&scratch, "waveforms/clipper.csv").iter().take(1000).enumerate().map(row).collect();
    scratch.write("odd.csv", format!("time (s),u,twin,flat,hiss,y\n{table}"));
    let commands = [
        "fit mmgsd odd.csv --input flat --output y -o out",
        "fit mmgsd odd.csv --input u --output flat -o out",
        "fit rbf odd.csv --input u --output hiss -o out",
        "fit mmgsd odd.csv --input u --output u -o out",
        "fit mmgsd odd.csv --input u --output twin -o out",
        "fit mmgsd odd.csv --input u --output y --to 90 -o out",
        "fit mmgsd odd.csv --input u --output y --schedule hiss -o out",
        "fit mmgsd odd.csv waveforms/clipper.csv --input u --output y -o out",
        "simulate models/opamp.model.json odd.csv --input u -o out",
        "simulate models/driver.model.json odd.csv -o out",
        "simulate models/clipper.model.json odd.csv --input u -o out",
    ];
    insta::assert_snapshot!(commands.map(|command| scratch.refusal(1, command)).join("\n"));
}
