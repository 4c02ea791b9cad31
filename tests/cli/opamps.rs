//! Op amps of unlike design compile with no tuning, and their models drop in.

use std::process::Command;

use serde_json::Value;

use crate::support::{Scratch, rows};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

fn range(result: &Value, quantity: &str) -> (f64, f64) {
    let found =
        result["valid_range"].as_array().unwrap().iter().find(|range| range["quantity"] == quantity).unwrap();
    (number(&found["low"]), number(&found["high"]))
}

fn assert_accurate(result: &Value, rms: f64, peak: f64) {
    assert!(!result["checks"].as_array().unwrap().is_empty());
    for check in result["checks"].as_array().unwrap() {
        let (waveform, response) = (&check["score"]["waveform"], &check["score"]["response"]);
        let (noise, rejection) = (&check["score"]["noise"], &check["score"]["rejection"]);
        let holds = match response.is_null() {
            true if !noise.is_null() => number(&noise["decibels"]) <= 0.75 * rms.max(2.0),
            true if !rejection.is_null() => number(&rejection["decibels"]) <= 3.0,
            true => number(&waveform["rms"]) <= rms && number(&waveform["peak"]) <= peak,
            false => number(&response["decibels"]) <= 0.5 && number(&response["degrees"]) <= 4.0,
        };
        assert!(holds, "{check}");
    }
}

fn assert_figures_agree(result: &Value) {
    let figures = result["figures"].as_array().unwrap();
    assert!(figures.len() >= 18);
    for figure in figures {
        let (circuit, model) = (number(&figure["circuit"]), number(&figure["model"]));
        let allowed = match figure["name"].as_str().unwrap() {
            "open-loop gain" => 1.0,
            "phase margin" => 3.0,
            name if name.contains("RR, at") => 3.0,
            name if name.contains("noise") => 0.15 * circuit,
            "input offset" => 2e-4,
            "output swing, high" | "output swing, low" => 0.03 + 0.01 * circuit.abs(),
            // A short circuit is far from where the model is fitted.
            "current limit, source" | "current limit, sink" => 0.3 * circuit.abs(),
            "input bias current" => 1e-11 + 0.02 * circuit.abs(),
            _ => 0.1 * circuit.abs(),
        };
        assert!((model - circuit).abs() <= allowed, "{figure}");
    }
}

/// The largest voltage at the node `o` of a deck that includes `library`.
fn largest_in_ngspice(scratch: &Scratch, library: &str, deck: &str) -> f64 {
    scratch.write("plain.cir", format!("plain\n.include {library}\n{deck}\n.save v(o)\n.end\n"));
    let program = if cfg!(windows) { "ngspice_con" } else { "ngspice" };
    let ran = Command::new(program)
        .args(["-n", "-b", "-r", "plain.raw", "plain.cir"])
        .current_dir(scratch.path(""))
        .output();
    assert!(ran.unwrap().status.success());
    scratch.json("convert plain.raw -o plain.csv");
    let rows = rows(scratch, "plain.csv");
    assert!(rows.len() > 50);
    rows.iter().map(|row| row[1].abs()).fold(0.0, f64::max)
}

/// The worst error of a saved model after `spoil` has changed its network.
fn error_when_spoilt(scratch: &Scratch, name: &str, spoil: impl Fn(&mut Value)) -> f64 {
    let mut model: Value = serde_json::from_str(&scratch.read(&format!("out/{name}.model.json"))).unwrap();
    spoil(&mut model["body"]["network"]);
    scratch.write("spoilt.json", model.to_string());
    let ran = scratch.run(&format!("verify spoilt.json --against opamps/{name}.cir --max-error 2% --json"));
    assert_eq!(ran.status, Some(3), "{}", ran.stderr);
    number(&serde_json::from_str::<Value>(&ran.stdout).unwrap()["worst_rms_error"])
}

/// Compile a fixture, and judge it on the standard benches, within `limit` per cent, and on `bench`.
fn compile_and_try(scratch: &Scratch, name: &str, pins: &str, limit: f64, bench: &str) -> Value {
    let result =
        scratch.json(&format!("compile opamps/{name}.cir --pins={pins} --max-error {limit}% -o out"));
    assert_accurate(&result, limit, 6.0);
    assert_figures_agree(&result);
    scratch.write("bench.cir", format!("bench\n{bench}"));
    let verify =
        format!("verify out/{name}.model.json --against opamps/{name}.cir --bench bench.cir --probe o");
    assert_accurate(&scratch.json(&verify), 1.0, 5.0);
    result
}

#[test]
fn two_stage_cmos() {
    let scratch = Scratch::new();
    let single_supply =
        "vp p 0 5\nvi i 0 pulse(1.8 3.9 1u 20n 20n 3u 6u)\nx1 i o o p 0 opamp\ncl o 0 35p\n.tran 5n 12u";
    let compiled = compile_and_try(&scratch, "opamp", "in+,in-,out,2.5,-2.5", 2.0, single_supply);
    let verify = "verify out/opamp.model.json --against opamps/opamp.cir";
    assert_accurate(&scratch.json(&format!("{verify} --bench benches/biquad.cir --probe V(LOW)")), 0.5, 2.0);
    let search = &compiled["search"];
    assert!(number(&search["tried"]) >= 50.0 && search["good"] == search["tried"], "{search}");
    assert_eq!(range(&compiled, "load capacitance").0, 0.0);

    // With no supply it gives nothing, whatever its inputs do.
    let unpowered = "vp p 0 0\nvi i 0 sin(0 1 1k)\nx1 i 0 o p 0 opamp\nrl o 0 1meg\n.tran 10u 1m";
    assert!(largest_in_ngspice(&scratch, "out/opamp.ngspice.lib", unpowered) < 1e-6);

    // Within the stated current the model holds. Its limit for a short circuit is far beyond that.
    let (low, high) = range(&compiled, "output current");
    assert!(low < -2e-4 && high > 2e-3, "{low} to {high}");
    let (bottom, top) = range(&compiled, "output at that current");
    let (level, reach) = ((top + bottom) / 2.0, (top - bottom) / 2.0);
    let loaded = format!(
        "vp p 0 2.5\nvm m 0 -2.5\nvi i 0 sin({level} {reach} 1k)\nx1 i o o p m opamp\nil o 0 pwl(0 {} 5m {})\n.tran 5u 5m",
        0.9 * low,
        0.9 * high
    );
    scratch.write("bench.cir", format!("bench\n{loaded}"));
    assert_accurate(&scratch.json(&format!("{verify} --bench bench.cir --probe o")), 2.0, 5.0);

    // The same input gives the same bytes, on any number of threads, and `emit` gives them too.
    let again =
        scratch.run("compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 -j 1 --max-error 0.01% -o again");
    assert_eq!(again.status, Some(3), "{}", again.stderr);
    assert!(again.stdout.contains("phase margin") && again.stderr.contains("over --max-error"));
    scratch.json("emit out/opamp.model.json -o emitted");
    assert_eq!(scratch.read("out/opamp.model.json"), scratch.read("again/opamp.model.json"));
    for ending in ["ngspice.lib", "ltspice.lib", "pspice.cir", "va", "vhd"] {
        let [first, second, emitted] =
            ["out", "again", "emitted"].map(|folder| scratch.read(&format!("{folder}/opamp.{ending}")));
        assert!(first == second && first == emitted, "{ending}");
    }
    let report = scratch.read("out/opamp.html");
    assert!(
        ["Verdict: good", "In random circuits", "Schmitt trigger: ", "Open-loop gain"]
            .iter()
            .all(|text| report.contains(text))
    );
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_fast_folded_cascode_on_two_volts_is_close_until_it_is_spoilt() {
    let bench = "vp p 0 2\nib b 0 100u\nvc c 0 0.8\nvi i 0 pulse(0.6 1 2n 0.5n 0.5n 40n 80n)\nr1 i n 40k\nr2 n o 80k\n\
                 cf n o 0.1p\nx1 c n o b p 0 folded\ncl o 0 3p\n.tran 50p 160n";
    let scratch = Scratch::new();
    let made = compile_and_try(&scratch, "folded", "in+,in-,out,-100uA,2,0", 2.0, bench);

    let without_capacitor = error_when_spoilt(&scratch, "folded", |network| {
        network["branches"].as_array_mut().unwrap().retain(|branch| branch["name"] != "out_capacitance");
    });
    let with_pole_moved = error_when_spoilt(&scratch, "folded", |network| {
        let charge =
            network["signals"].as_array_mut().unwrap().iter_mut().find(|signal| signal[0] == "charge");
        let seconds = &mut charge.unwrap()[1]["state"]["time_constant"];
        *seconds = (4.0 * number(seconds)).into();
    });
    for error in [without_capacitor, with_pole_moved] {
        assert!(error > number(&made["worst_rms_error"]), "{error}");
    }
}

#[test]
#[ignore = "long: scripts/bench long"]
fn slow_bipolar_on_thirty_six_volts() {
    let bench = "vp p 0 18\nvm m 0 -18\nvi i 0 sin(0 3 60)\nr1 i n 100k\nr2 n o 820k\nx1 p n 0 m o bipolar\n\
                 rl o 0 30k\n.tran 10u 40m";
    compile_and_try(&Scratch::new(), "bipolar", "18,in-,in+,-18,out", 2.0, bench);
}

#[test]
fn a_vendors_macromodel_rests_at_half_its_supply_until_it_wakes() {
    let scratch = Scratch::new();
    assert_eq!(
        scratch.json("compile opamps/clamped.cir --pins=in+,in-,12,-12,out -o out")["verdict"],
        "good"
    );
    // Its input is 2 V below the rail, where it needs 4.
    let starved = "vp p 0 8\nvi i 0 6\nx1 i o p 0 o clamped unguarded=1\nrl o 0 10k\n.tran 1u 100u";
    let volts = largest_in_ngspice(&scratch, "out/clamped.ngspice.lib", starved);
    assert!((volts - 4.0).abs() < 0.2, "{volts}");
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_weak_sink_holds_over_its_stated_range_and_a_seed_draws_other_circuits() {
    let scratch = Scratch::new();
    let result =
        scratch.json("compile opamps/weak_sink.cir --pins=in+,in-,out,12,0 --cload=20p:100p --seed 7 -o out");
    assert!((50e-12..=200e-12).contains(&range(&result, "load capacitance").1), "{}", result["valid_range"]);
    let search = |flags: &str| {
        scratch.json(&format!("verify out/weak_sink.model.json --against opamps/weak_sink.cir {flags}"))["search"].take()
    };
    assert_eq!(search(""), result["search"]);
    assert_ne!(search("--seed 8")["worst"], result["search"]["worst"]);
    let (low, high) = range(&result, "output");
    assert!(low < 0.2 && high > 10.5, "{low} to {high}");
    scratch.write(
        "bench.cir",
        format!("bench\nvp p 0 12\nvi i 0 0\nx1 i o o p 0 weak_sink\n.dc vi {low} 3 0.01"),
    );
    let verify = "verify out/weak_sink.model.json --against opamps/weak_sink.cir --bench bench.cir --probe o";
    assert_accurate(&scratch.json(verify), 0.5, 2.0);

    // Unloaded, it idles on its weak sink at any level, so it has no gap to cross before it rises.
    scratch.write("bench.cir", "bench\nvp p 0 12\nvi i 0 pulse(2 7.5 5u 3u 3u 30u 70u)\nx1 i o o p 0 weak_sink\ncl o 0 50p\n.tran 50n 70u");
    assert_accurate(&scratch.json(verify), 3.0, 10.0);

    // Below ground a junction holds in+, and the output inverts to the other rail.
    let below = "vp p 0 12\nvi i 0 pwl(0 -3 1m -4)\nri i a 10k\n";
    let [output, input] = ["x1 a o o p 0 weak_sink", "x1 a b b p 0 weak_sink\neo o 0 a 0 1"].map(|rest| {
        largest_in_ngspice(&scratch, "out/weak_sink.ngspice.lib", &format!("{below}{rest}\n.tran 10u 1m"))
    });
    assert!(output > 9.0 && (0.5..0.9).contains(&input), "{output} V out, and {input} V in");
}

#[test]
fn a_whole_deck_needs_no_flags_and_its_global_supplies_stay_global() {
    let scratch = Scratch::new();
    let own = scratch
        .read("opamps/opamp.cir")
        .replace("inp inn out vdd vss", "inp inn out")
        .replace(".include ", ".include opamps/");
    // ngspice runs in a folder of its own, so the mark of a command needs a whole path, and one without a space.
    let marks = tempfile::tempdir().unwrap();
    let mark = marks.path().join("commands-were-run");
    let bench = format!(
        "vi i 0 sin(0 1 100k)\nx1 i o o opamp\n.tran 20n 20u\n.control\necho ran > {}\n.endc",
        mark.display()
    );
    scratch.write(
        "deck.cir",
        format!("{own}.global vdd vss\n.param rail=2.5\nv1 vdd 0 {{rail}}\nv2 0 vss {{rail}}\n{bench}"),
    );
    let ran = scratch.run("compile deck.cir --param cc=8p -o out");
    assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    assert!(
        ran.stderr.contains("--pins=in+,in-,out,2.5,-2.5") && ran.stderr.contains("--as opamp"),
        "{}",
        ran.stderr
    );
    assert!(
        scratch
            .read("out/opamp.ngspice.lib")
            .contains(".global vdd\n.global vss\n.subckt opamp inp inn out params: m=1 ")
    );
    let result = scratch.json("verify out/opamp.model.json --against deck.cir");
    assert_accurate(&result, 1.0, 6.0);
    // Twice the compensation, half the bandwidth.
    assert!((2.0e6..2.4e6).contains(&number(&result["figures"][1]["model"])), "{}", result["figures"][1]);
    assert_accurate(
        &scratch.json("verify out/opamp.model.json --against deck.cir --bench deck.cir --probe o"),
        0.5,
        2.0,
    );
    assert!(!mark.exists());
    // ngspice itself does leave the mark.
    largest_in_ngspice(&scratch, "deck.cir", "");
    assert!(mark.exists());
}

#[test]
fn the_published_method_runs_and_is_called_poor() {
    let ran =
        Scratch::new().run("compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 --method recursive -o out");
    assert!(matches!(ran.status, Some(0 | 3)), "{}", ran.stderr);
    assert!(ran.stdout.contains("opamp.va\n") && ran.stdout.contains("opamp: poor"), "{}", ran.stdout);
}
