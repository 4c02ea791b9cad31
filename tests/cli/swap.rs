//! `macromod swap` on whole decks.

use std::process::Command;

use crate::support::Scratch;

#[test]
fn a_deck_keeps_its_lines_and_its_models_are_made_once() {
    let scratch = Scratch::new();
    let block = scratch.read("opamps/opamp.cir").replace(".ends", "Cextra out vss {extra*size}\n.ends");
    let block = block.replace("inp inn out vdd vss", "inp inn out vdd vss params: size=1");
    scratch.write("opamps/opamp.cir", block);
    let commands = ".param extra=1p\n.control\nshell touch ran\n.endc\n.end\n";
    let deck = scratch.read("decks/low_pass.cir").replace(".end\n", commands);
    scratch.write("decks/low_pass.cir", &deck);
    let made = scratch.json("swap decks/low_pass.cir --probe out -o out");
    let (block, fast) = (&made["blocks"][0], scratch.read("out/low_pass.fast.cir"));
    assert!(block["instances"].as_array().unwrap().len() == 4 && block["model"]["kind"] == "opamp", "{made}");
    assert!(made["rms_error"].as_f64().unwrap() < 0.2, "{made}");
    let mut lines = fast.lines();
    assert!(
        deck.lines().filter(|line| !line.starts_with(".include")).all(|own| lines.any(|line| line == own))
    );
    assert!(!fast.contains("Cextra") && scratch.read("decks/low_pass.cir") == deck);
    assert!(
        scratch.read("out/low_pass.html").contains("low_pass.models&#x2F;opamp.html")
            && scratch.path("out/low_pass.models/opamp.html").exists()
    );

    // It runs from another folder, with another stimulus; but not with another circuit.
    let runs = |change: &str| {
        scratch.write(
            "models/changed.cir",
            fast.replace("shell touch ran", "").replace(".param extra=1p", change),
        );
        let words = ["-n", "-b", "-r", "changed.raw", "changed.cir"];
        Command::new("ngspice")
            .args(words)
            .current_dir(scratch.path("models"))
            .output()
            .unwrap()
            .status
            .success()
    };
    assert_eq!([runs(".param extra=1p level=0.2"), runs(".param extra=2p")], [true, false]);

    scratch.write("decks/low_pass.cir", deck.replace("level=0.15", "level=0.2"));
    let again = scratch.run("swap decks/low_pass.cir --probe out --keep x3.x1 -o out");
    assert!(
        !again.stderr.contains("compiling") && again.stdout.contains("--keep names it"),
        "{}{}",
        again.stderr,
        again.stdout
    );

    // A lean model has no supply current to speak of.
    let blamed = scratch.run("swap decks/low_pass.cir --probe i(vdd) --json -o out");
    let made: serde_json::Value = serde_json::from_str(&blamed.stdout).unwrap();
    assert!(
        ["i(vdd) is off by", "% rms in .tran, most at", "to blame"]
            .iter()
            .all(|words| blamed.stderr.contains(words))
            && made["rms_error"].as_f64().unwrap_or(0.0) <= 1.0,
        "{}{made}",
        blamed.stderr
    );
    assert!(["ran", "decks/ran", "out/ran"].iter().all(|file| !scratch.path(file).exists()));
}

#[test]
fn a_deck_with_nothing_to_gain_is_told_so() {
    let scratch = Scratch::new();
    scratch.write(
        "rc.cir",
        "rc\nv1 i 0 sin(0 1 1k)\nr1 i o 1k\nc1 o 0 1u\n.control\ntran 10u 1m\n.endc\n.end\n",
    );
    let ran = scratch.run("swap rc.cir --probe o -o out");
    assert!(ran.status == Some(0) && ran.stdout.contains("nothing is worth swapping"), "{}", ran.stderr);
    assert!(scratch.read("out/rc.fast.cir").starts_with(&scratch.read("rc.cir")));
}

#[test]
fn bad_decks_are_explained() {
    let scratch = Scratch::new();
    scratch.write("still.cir", "still\nv1 o 0 1\n.op\n.end\n");
    scratch.write("short.cir", "short\nv1 o 0 1\nv2 o 0 2\n.tran 1u 10u\n.end\n");
    let commands = [
        "swap still.cir --probe o -o out",
        "swap short.cir --probe o -o out",
        "swap decks/low_pass.cir --probe v(nowhere) -o out",
        "swap decks/low_pass.cir --probe out --keep opmap -o out",
    ];
    insta::assert_snapshot!(commands.map(|command| scratch.refusal(1, command)).join("\n"));
}

/// The note comes before the long fit, which is not waited for.
#[test]
fn compile_finds_the_pins_roles_from_the_deck() {
    let scratch = Scratch::new();
    scratch.write(
        "plain.cir",
        "plain\n.include opamps/opamp.cir\n.subckt part p1 p2 p3 p4 p5\nx1 p4 p2 p1 p5 p3 opamp\n.ends\n\
         v1 a 0 3\nv2 b 0 -2\nv3 c 0 sin(0 0.2 10k)\nr1 c d 20k\nr2 d e 60k\nx1 e d b 0 a part\n.tran 1u 200u\n.end\n",
    );
    let note = scratch.first_told("compile plain.cir --subckt part -o out", "--pins=");
    assert!(note.starts_with("out,in-,-2,in+,3"), "{note}");
}
