//! Each kind of bad netlist or bad part, beside its exact message.

use crate::support::Scratch;

const PINS: &str = "--pins=in+,in-,out,2.5,-2.5 -o out";

#[test]
fn bad_netlists() {
    let scratch = Scratch::new();
    let part = |cards: &str| format!(".subckt amp p n o vdd vss\n{cards}\n.ends\n");
    let deep = format!("r1 p n {{{}1{}}}", "(".repeat(300), ")".repeat(300));
    let files = [
        ("no_model.cir", part("m1 o p vss vss\n+ nmso w=1u") + ".model nmos nmos"),
        ("no_include.cir", format!(".include parts.inc\n{}", part("r1 p n 1"))),
        ("no_section.cir", format!(".lib corners.lib slow\n{}", part("r1 p n 1"))),
        ("no_subckt.cir", part("x1 p n stage")),
        ("short_instance.cir", part("x1 p stage") + ".subckt stage a b\n.ends"),
        ("cycle.cir", ".include cycle.inc\n".to_owned()),
        ("recursive.cir", part("x1 p n o vdd vss amp")),
        ("unclosed.cir", ".subckt amp p n o vdd vss\nr1 p n 1".to_owned()),
        ("open_control.cir", part("r1 p n 1") + ".control\nrun"),
        ("deep.cir", part(&deep)),
        ("empty.cir", String::new()),
        ("binary.cir", "\u{1}\u{2}\0\0\0".to_owned()),
    ];
    scratch.write("cycle.inc", "* back again\n.inc cycle.cir");
    scratch.write("corners.lib", ".lib typical\n.endl\n.lib fast\n.endl");
    let mut messages = Vec::new();
    for (name, text) in files {
        scratch.write(name, text);
        messages.push(scratch.refusal(1, &format!("compile {name} --subckt amp {PINS}")));
    }
    insta::assert_snapshot!(messages.join("\n"));
}

#[test]
fn bad_requests() {
    let scratch = Scratch::new();
    let messages = [
        (1, "compile nowhere.cir -o out"),
        (1, "compile opamps/opamp.cir --subckt opmap -o out"),
        (1, "compile opamps/opamp.cir -o out"),
        (1, "compile opamps/opamp.cir --pins=in+,in-,out,5 -o out"),
        (1, "compile opamps/opamp.cir --as opamp --pins=in+,in+,out,5,0 -o out"),
        (1, "compile opamps/opamp.cir --pins=in+,in-,out,nc,nc -o out"),
        (1, "compile opamps/opamp.cir --pins=in+,in-,out,5,0 --param c=1p -o out"),
        (1, "compile opamps/opamp.cir --pins=in+,in-,out,5,0 -o opamps/opamp.cir"),
        (2, "compile opamps/opamp.cir --pins=in+,in-,output,5,0 -o out"),
        (2, "compile opamps/opamp.cir --cload=1:20 -o out"),
        (1, "compile drivers/pad.cir --subckt driver --as driver --pins=in,out,3.3,0 --cload=1p:2p -o out"),
        (2, "compile opamps/opamp.cir --param cc=1p}.control -o out"),
    ];
    insta::assert_snapshot!(messages.map(|(status, words)| scratch.refusal(status, words)).join("\n"));
}

/// These messages quote measurements, so only their causes are compared.
#[test]
fn bad_parts() {
    let scratch = Scratch::new();
    let opamp = scratch.read("opamps/opamp.cir");
    let ringing =
        "Lo t 0 1u\nCo t 0 10n\nBo t 0 I=-0.1*tanh(v(t))\nGk 0 t inp vss 1m\nGo 0 out t 0 1m\n.ends";
    scratch.write("opamps/oscillator.cir", opamp.replace(".ends", ringing));
    scratch.write("opamps/typo.cir", opamp.replace("Rz d2 z 1.2k", "Rz d2 z 1.2k colour=3"));
    scratch.write("opamps/unset.cir", opamp.replace("{cc}", "{cm}"));
    scratch
        .write("opamps/divider.cir", ".subckt d p n o vdd vss\nr1 p o 1k\nr2 o vss 9k\nr3 n vdd 1k\n.ends");
    for (file, pins, causes) in [
        ("opamp", "in-,in+,out,2.5,-2.5", &["inputs of `opamp` are swapped", "exchange in+ and in-"][..]),
        ("opamp", "in+,in-,out,-2.5,2.5", &["supplies of `opamp` are swapped", "exchange 2.5 and -2.5"]),
        ("bipolar", "-18,in-,in+,18,out", &["supplies of `bipolar` are swapped"]),
        ("divider", "in+,in-,out,2.5,-2.5", &["does not amplify"]),
        ("oscillator", "in+,in-,out,2.5,-2.5", &["oscillates"]),
        ("typo", "in+,in-,out,2.5,-2.5", &["unknown parameter (colour)", "typo.cir:14"]),
        ("unset", "in+,in-,out,2.5,-2.5", &["[cm]", "unset.cir:15"]),
    ] {
        let message = scratch.refusal(1, &format!("compile opamps/{file}.cir --pins={pins} -o out"));
        assert!(causes.iter().chain(&["help: "]).all(|cause| message.contains(cause)), "{message}");
    }
}

#[test]
fn slips_in_a_bias_are_pointed_at() {
    let scratch = Scratch::new();
    let told = |bias: &str| {
        scratch.refusal(1, &format!("compile opamps/folded.cir --pins=in+,in-,out,{bias},2,0 -o out"))
    };
    assert!(told("-100u").contains("held at -100 uV; a current needs its unit"));
    assert!(told("100uA").contains("is fed 100 uA, and a positive current flows into a pin"));
}

#[test]
fn a_suggested_command_keeps_its_flags_and_the_decks_rails() {
    let scratch = Scratch::new();
    scratch.write("my models.inc", ".model cell d\n");
    scratch.write(
        "gate.cir",
        "gate\n.subckt gate a y vp vn\nd1 a y cell\nr1 vp y 1k\nr2 y vn 1k\n.ends\nv1 p 0 5\nx1 i o p 0 gate\nr1 i 0 1k\n.end\n",
    );
    let words = ["compile", "gate.cir", "--include", "my models.inc", "--temp=-20", "-o", "out"];
    let told = String::from_utf8(scratch.command("").args(words).output().unwrap().stderr).unwrap();
    assert!(
        told.contains("--include='my models.inc' --temp=-20 --subckt gate -o out --pins=<a>,<y>,5,0"),
        "{told}"
    );
}
