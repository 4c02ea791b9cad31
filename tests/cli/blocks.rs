//! Comparators, regulators, fully differential amplifiers and stages.

use serde_json::Value;

use crate::support::{Scratch, rms};

/// The circuit's value of a figure, which the model must have within this share.
fn figure(made: &Value, name: &str, share: f64) -> f64 {
    let found = made["figures"].as_array().unwrap().iter().find(|figure| figure["name"] == name).unwrap();
    let [circuit, model] = ["circuit", "model"].map(|whose| found[whose].as_f64().unwrap());
    assert!((model / circuit - 1.0).abs() < share, "{found}");
    circuit
}

fn assert_unbroken(made: &Value) {
    let search = &made["search"];
    let [tried, good, broken] = ["tried", "good", "broken"].map(|count| search[count].as_u64().unwrap());
    assert!(tried >= 18 && 3 * good >= 2 * tried && broken == 0, "{search}");
}

#[test]
fn an_open_collector_comparator_is_known_by_its_behaviour_and_serves_in_a_campaign() {
    let scratch = Scratch::new();
    let ran = scratch.run("compile blocks/bipolar_comparator.cir --pins=out,0,in-,12,in+ -o out --json");
    assert!(ran.stderr.contains("from its behaviour, it is a comparator"), "{}", ran.stderr);
    let made: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_unbroken(&made);
    let [slow, fast] =
        ["small", "large"].map(|size| figure(&made, &format!("rising delay, {size} overdrive"), 0.12));
    assert!(slow > 2.0 * fast);

    scratch.write(
        "blocks/bench.cir",
        "A comparator that is pulled up to a lower rail\n.include bipolar_comparator.cir\nvcc vcc 0 12\nvl low 0 3.3\n\
         vr r 0 5\nvi i r sin(0 1 100k 0 0 -30)\nx1 q 0 r vcc i bipolar_comparator\nrl low q 2k\nrf q o 20k\ncf o 0 1n\n\
         .tran 20n 30u\n.end\n",
    );
    let model = "out/bipolar_comparator.model.json";
    let own = scratch.json(&format!(
        "verify {model} --against blocks/bipolar_comparator.cir --bench blocks/bench.cir --probe v(o)"
    ));
    assert_eq!(own["verdict"], "good", "{own}");
    let campaign = scratch.json(&format!(
        "faults blocks/bench.cir --subckt bipolar_comparator --model {model} --probe v(o) -o faults"
    ));
    assert!(campaign["detected"].as_u64().unwrap() > 10, "{campaign}");
}

#[test]
fn an_adjustable_regulator_is_known_by_its_names_and_holds_to_millivolts() {
    let scratch = Scratch::new();
    scratch.write(
        "blocks/deck.cir",
        "A supply\n.include bipolar_regulator.cir\nv1 a 0 12\nx1 f a 0 o bipolar_regulator\nr1 o f 7.5k\nr2 f 0 2.4k\n.end\n",
    );
    let ran = scratch.run("compile blocks/deck.cir --load=1m:100m --cout 10u -o out --json");
    assert!(ran.stderr.contains("--pins=fb,vin=12,0,out"), "{}", ran.stderr);
    let made: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_unbroken(&made);
    assert!(figure(&made, "load regulation", 0.12) < 0.02 && figure(&made, "current limit", 0.03) > 0.3);
    assert!(figure(&made, "output", 4e-4) > 5.0 && rms(&made, "input current") < 0.5, "{made}");
}

#[test]
fn a_stage_behind_a_coupling_capacitor_clips_as_its_circuit_does() {
    let scratch = Scratch::new();
    assert_unbroken(&scratch.json("compile blocks/filter.cir --as stage --pins=5,out,in=-1:1,0 -o out"));
    scratch.write(
        "blocks/bench.cir",
        "A step across the range\n.include filter.cir\nv1 top 0 5\nvi i 0 pulse(-0.98 0.98 5u 2u 2u 55u)\n\
         x1 top o i 0 filter\nrl o 0 20k\n.tran 0.2u 120u\n.end\n",
    );
    let own = scratch.json(
        "verify out/filter.model.json --against blocks/filter.cir --bench blocks/bench.cir --probe v(o)",
    );
    assert!(own["checks"][0]["score"]["waveform"]["rms"].as_f64().unwrap() < 4.0, "{own}");
}

#[test]
fn a_differential_transconductor_with_no_vcm_pin_keeps_both_its_loops() {
    let made =
        Scratch::new().json("compile blocks/folded_diffamp.cir --pins=out-,20uA,in+,0,out+,5,in- -o out");
    assert_unbroken(&made);
    assert!(
        (figure(&made, "output common mode", 0.01) - 2.18).abs() < 0.03
            && figure(&made, "crossover", 0.1) > 1e7
    );
    assert!(rms(&made, "DC transfer") < 1.0, "{made}");
}

#[test]
fn a_stage_multiplies_its_inputs_and_builds_from_a_list() {
    let scratch = Scratch::new();
    scratch.write(
        "blocks/macromod.toml",
        "format = 1\nname = \"parts\"\n[[model]]\nname = \"vga\"\ncommand = \"compile\"\nfile = \"vga.cir\"\npins = \"in=1:5,out,0,in=2.3:2.7,5\"\nband = \"5meg\"\n",
    );
    assert_eq!(scratch.json("build blocks/macromod.toml -o lib")["models"][0]["name"], "vga");
    let again = scratch.json("verify lib/models/vga.model.json --against blocks/vga.cir --seed 9");
    assert_unbroken(&again);
    assert!(figure(&again, "output impedance", 0.1) > 100.0 && rms(&again, "DC transfer") < 1.0, "{again}");
}

/// These messages quote measurements, so only their causes are compared.
#[test]
fn a_block_that_is_not_of_its_kind_is_told_why() {
    let scratch = Scratch::new();
    for (words, causes) in [
        (
            "misfits.cir --subckt ring --pins=in=0:5,out,5,0",
            &["fits no kind", "swings at about", "macromod wave"][..],
        ),
        ("misfits.cir --subckt latch --pins=in=0:5,in=0:5,out,5,0", &["fits no kind", "has memory"]),
        ("misfits.cir --subckt latch --pins=in+,in-,out,5,0", &["fits no kind", "has memory"]),
        ("misfits.cir --subckt buck --pins=vin=12,out,0 --load=0.1:0.5", &["fits no kind", "is chopped"]),
        ("comparator.cir --as opamp --pins=in+,in-,out,5,0", &["give --as comparator"]),
        ("comparator.cir --as comparator --pins=in-,in+,out,5,0", &["are swapped"]),
        ("comparator.cir --pins=in=0:5,2,out,5,0", &["only jump", "--as comparator"]),
        ("ldo.cir --pins=vin=5,0,en=0,out", &["does not regulate", "en=VOLTS"]),
        ("ldo.cir --pins=vin=5,0,en=5,out --load=1:100", &["cannot hold its output", "limits at 3"]),
        ("diffamp.cir --pins=in+,in-,out-,out+,vcm=2.5,5,0", &["exchange out+ and out-"]),
    ] {
        let message = scratch.refusal(1, &format!("compile blocks/{words} -o out"));
        assert!(causes.iter().chain(&["help: "]).all(|cause| message.contains(cause)), "{message}");
    }
}

#[test]
fn bad_blocks() {
    let scratch = Scratch::new();
    let messages = [
        (1, "misfits.cir --subckt ring --pins=5,out,5,0"),
        (1, "diffamp.cir --as opamp --pins=in+,in-,out+,out-,vcm=2.5,5,0"),
        (1, "diffamp.cir --pins=in+,in-,out+,out-,vcm=6,5,0"),
        (1, "vga.cir --as stage --pins=in,out,0,in,5"),
        (1, "vga.cir --pins=in=1:5,out,0,in=-200:200,5"),
        (2, "vga.cir --pins=in=5:1,out,0,2.5,5"),
        (1, "vga.cir --pins=in=1:5,out,0,2.5,5 --cout 1u"),
        (1, "vga.cir --pins=in=1:5,out,0,2.5,5 --band 1M"),
        (2, "ldo.cir --pins=vin,0,en=5,out"),
        (2, "ldo.cir --pins=vin=5A,0,en=5,out"),
        (2, "ldo.cir --pins=vdd=5,0,en=5,out"),
        (2, "ldo.cir --pins=vin=5,0,en=5,out --load=-1m:1m"),
        (1, "ldo.cir --pins=vin=5,0,en=5,out --cout 10"),
        (1, "ldo.cir --pins=vin=5,0,en=5,out --cload=1p:2p"),
    ];
    let refused = |(status, words)| scratch.refusal(status, &format!("compile blocks/{words} -o out"));
    insta::assert_snapshot!(messages.map(refused).join("\n"));
}
