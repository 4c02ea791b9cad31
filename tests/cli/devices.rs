//! `macromod fit device`.

use std::process::Command;

use crate::support::{Scratch, rms};

/// The volts of the net `o` at the end of a transient of these cards around the model `part`.
fn settled(scratch: &Scratch, dialect: &str, cards: &str) -> f64 {
    let mode =
        ["ltspice", "pspice"].iter().position(|own| dialect.starts_with(own)).map(|at| ["lta", "psa"][at]);
    let commands = ".control\ntran 0.1u 10u\nmeas tran result find v(o) at=10u\n.endc";
    scratch.write("out/use.cir", format!("use\n.include part.{dialect}\n{cards}\n{commands}\n.end\n"));
    let mut ngspice = Command::new("ngspice");
    ngspice.args(mode.map(|mode| format!("-Dngbehavior={mode}"))).args(["-n", "-b", "use.cir"]);
    let log = String::from_utf8(ngspice.current_dir(scratch.path("out")).output().unwrap().stdout).unwrap();
    let value =
        log.lines().find_map(|line| line.strip_prefix("result")?.split_once('=')?.1.trim().parse().ok());
    value.unwrap_or_else(|| panic!("{dialect}: {log}"))
}

#[test]
fn each_kind_of_part_is_fitted_and_works_in_a_circuit_as_its_original_does() {
    // The levels are those of the cards in trace_curves.py.
    for (file, part, cards, level) in [
        ("pfet.mdm", "mosfet", "v1 t 0 1.8\nv2 g 0 pwl(0 1.8 1u 0.9)\nx1 o g t t part\nr1 o 0 10k", 0.4990),
        ("jfet.csv", "jfet", "v1 t 0 pwl(0 0 1u 9)\nx1 t 0 o part\nr1 o 0 1k", 1.1221),
        ("pnp.csv", "bipolar", "v1 t 0 pwl(0 0 1u 5)\nx1 o b t part\nrb b 0 200k\nr1 o 0 500", 2.2354),
        ("led.csv", "diode", "v1 t 0 pwl(0 -1 1u 5)\nr1 t o 470\nx1 o 0 part", 1.9084),
    ] {
        let scratch = Scratch::new();
        let made = scratch.json(&format!("fit device devices/{file} --name part -o out"));
        assert!(
            made["part"] == part && made["verdict"] == "good" && rms(&made, "held-back readings") < 1.5,
            "{made}"
        );
        for dialect in ["ngspice.lib", "ltspice.lib", "pspice.cir"] {
            let found = settled(&scratch, dialect, cards);
            assert!((found / level - 1.0_f64).abs() < 0.015, "{file} {dialect}: {found}");
        }
        assert!(scratch.read("out/part.html").contains("logarithmic"));
    }
}

#[test]
fn columns_without_names_can_be_named_and_a_simulators_signs_do_no_harm() {
    let scratch = Scratch::new();
    let turned = |line: &str| {
        let (volts, amperes) = line.split_once(',').unwrap();
        format!("{:e} {volts}\n", -amperes.parse::<f64>().unwrap())
    };
    scratch
        .write("bare.txt", scratch.read("devices/led.csv").lines().skip(1).map(turned).collect::<String>());
    assert!(scratch.refusal(1, "fit device bare.txt -o out").contains("--column id=2"));
    let [named, bare] = ["devices/led.csv", "bare.txt --column v=2 --column i=1"]
        .map(|words| scratch.json(&format!("fit device {words} --name part -o out")));
    assert_eq!(named["checks"], bare["checks"]);
}

#[test]
fn bad_curves_of_devices() {
    let scratch = Scratch::new();
    let whole = scratch.read("devices/pfet.mdm");
    scratch.write("cut.mdm", &whole[..whole.find("  -0.60").unwrap() + 9]);
    scratch.write("ragged.mdm", whole.replacen("  -0.60", "  -0.60 1", 1));
    scratch.write("transfer.csv", "Vgs,Id\n1,1e-6\n2,1e-4\n3,1e-3\n");
    scratch.write("open.csv", "V,I\n0,0\n1,0\n2,0\n3,0\n");
    scratch.write("gap.csv", scratch.read("devices/led.csv").replacen("-0.950", "n/a", 1));
    scratch.write("mac.mdm", whole.replace('\n', "\r"));
    assert_eq!(scratch.json("inspect mac.mdm"), scratch.json("inspect devices/pfet.mdm"));
    for (file, cause) in [
        ("gap.csv", "has a gap or no finite number at line 4"),
        ("cut.mdm", "cut short after row 10"),
        ("ragged.mdm", "a row has 3 values for 2 names"),
        ("transfer.csv", "is known to be the drain's voltage"),
        ("open.csv", "only 0 reading(s)"),
    ] {
        let message = scratch.refusal(1, &format!("fit device {file} -o out"));
        assert!(message.contains(cause) && message.contains("help:"), "{message}");
    }
}
