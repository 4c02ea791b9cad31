//! Noise, drift and instance parameters, in decks that no compile draws.

use std::process::{Command, Output};

use crate::support::Scratch;

fn ngspice(scratch: &Scratch, library: &str, cards: &str, commands: &str) -> Output {
    scratch.write(
        "deck.cir",
        format!("A bench\n.include {library}\n{cards}\n.control\n{commands}\nquit\n.endc\n.end\n"),
    );
    let mode = if library.contains("ltspice") { "ngbehavior=lta" } else { "plain" };
    Command::new("ngspice")
        .args(["-n", "-b", "-D", mode, "deck.cir"])
        .current_dir(scratch.path(""))
        .output()
        .unwrap()
}

/// What the commands leave in `found`.
fn found(ran: &Output) -> Option<f64> {
    let text = String::from_utf8_lossy(&ran.stdout);
    text.lines().find_map(|line| line.strip_prefix("found = ")?.trim().parse().ok())
}

fn measure(scratch: &Scratch, library: &str, cards: &str, commands: &str) -> f64 {
    let ran = ngspice(scratch, library, cards, &format!("{commands}\nset numdgt=10\nprint found"));
    found(&ran).unwrap_or_else(|| panic!("{library}: {}", String::from_utf8_lossy(&ran.stderr)))
}

/// The commands that find the density at `v(o)`.
fn density(hertz: f64) -> String {
    format!("noise v(o) v1 lin 2 {hertz} {}\nsetplot noise1\nlet found = onoise_spectrum[0]", 1.01 * hertz)
}

fn assert_near(pair: [f64; 2], share: f64) {
    assert!((pair[1] / pair[0] - 1.0).abs() < share, "{pair:?}");
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_regulator_has_its_circuits_noise_and_drift() {
    let scratch = Scratch::new();
    scratch.json("compile blocks/bipolar_regulator.cir --pins=fb,vin=12,0,out --load=1m:100m --cout 10u --temp=-20:100 -o out");
    let both = |celsius: f64, commands: &str| {
        let cards = format!(
            "v1 a 0 12 ac 1\nx1 f a 0 o bipolar_regulator\nr1 o f 6.8k\nr2 f 0 2.4k\nrl o 0 150\ncl o 0 15u\n.temp {celsius}"
        );
        ["blocks/bipolar_regulator.cir", "out/bipolar_regulator.ngspice.lib"]
            .map(|library| measure(&scratch, library, &cards, commands))
    };
    let [cold, usual, hot] = [-10.0, 27.0, 90.0].map(|celsius| both(celsius, "op\nlet found = v(o)"));
    let drift = |at: [f64; 2]| [at[0] - usual[0], at[1] - usual[1]];
    let largest = drift(cold)[0].abs().max(drift(hot)[0].abs());
    assert!(largest > 2e-3, "{largest}");
    for [circuit, model] in [drift(cold), drift(hot)] {
        assert!((model - circuit).abs() < 0.2 * largest, "{circuit} {model}");
    }
    for (celsius, hertz) in [(27.0, 30.0), (27.0, 2e3), (90.0, 300.0)] {
        assert_near(both(celsius, &density(hertz)), 0.2);
    }
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_comparators_delay_follows_its_supply() {
    let scratch = Scratch::new();
    scratch.json(
        "compile blocks/bipolar_comparator.cir --as comparator --pins=out,0,in-,12,in+ --supply 8:15 -o out",
    );
    let [low, high] = [8.5, 14.5].map(|supply| {
        let cards = format!(
            "vcc vcc 0 {supply}\nvl low 0 5\nvr r 0 4\nvi i r pulse(-0.1 0.02 1u 2n 2n 5u)\nx1 o 0 r vcc i bipolar_comparator\nrl low o 4.7k\ncl o 0 15p"
        );
        let commands = "tran 2n 3u\nmeas tran edge when v(o)=1.5 rise=1\nlet found = edge - 1u";
        ["blocks/bipolar_comparator.cir", "out/bipolar_comparator.ngspice.lib"].map(|library| measure(&scratch, library, &cards, commands))
    });
    assert!(low[0] > 1.2 * high[0], "{low:?} {high:?}");
    assert_near(low, 0.12);
    assert_near(high, 0.12);
}

#[test]
#[ignore = "long: scripts/bench long"]
fn an_op_amp_states_its_spread_and_takes_parameters_in_each_spice() {
    let scratch = Scratch::new();
    scratch.write(
        "opamps/part.cir",
        ".include bipolar.cir\n.subckt part inp inn out vcc vee params: rs=100\nvm inp a {agauss(0,3m,3)}\nr1 a p {rs}\n\
         x1 vcc inn p vee out bipolar\n.ends\n",
    );
    let made =
        scratch.json("compile opamps/part.cir --subckt part --pins=in+,in-,out,18,-18 --spread 40 -o out");
    let deviation = made["spread"]["deviation"].as_f64().unwrap();
    assert_near([1e-3, deviation], 0.35);
    assert!(scratch.read("out/part.va").contains("standard deviation"));

    let follower = |parameters: &str| {
        format!(
            "vp p 0 18\nvn n 0 -18\nv1 i 0 0 ac 1\nrs i s 10k\nx1 s o o p n part {parameters}\nrl o 0 10k"
        )
    };
    for library in ["out/part.ngspice.lib", "out/part.ltspice.lib"] {
        let at = |parameters: &str, what: &str| {
            measure(&scratch, library, &follower(parameters), &format!("op\nlet found = {what}"))
        };
        assert_near([2e-3, at("vos=2m", "v(o)") - at("", "v(o)")], 0.01);
        assert_near([3.0 * at("", "i(v1)"), at("ib=3", "i(v1)")], 0.02);
        assert_near([at("", "v(o)"), at("rs=100", "v(o)")], 1e-9);
    }
    let changed =
        ngspice(&scratch, "out/part.ngspice.lib", &follower("rs=200"), "op\nlet found = v(o)\nprint found");
    assert!(found(&changed).is_none());
    assert!(String::from_utf8_lossy(&[changed.stdout, changed.stderr].concat()).contains("rs_is_fixed"));
    for hertz in [20.0, 5e3] {
        let libraries = ["opamps/part.cir", "out/part.ngspice.lib"];
        assert_near(
            libraries.map(|library| measure(&scratch, library, &follower(""), &density(hertz))),
            0.12,
        );
    }
}

/// The warning comes before the long fit, which is not waited for.
#[test]
fn a_range_is_cut_where_the_circuit_stops_working() {
    let scratch = Scratch::new();
    let words =
        "compile blocks/bandgap.cir --pins=vin=3.3,0,out --load=0:500u --cout 100p --supply 0.5:3.6 -o out";
    let range = scratch.first_told(words, "the range is cut to --supply=");
    let ends: Vec<f64> = range.split(':').take(2).map(|end| end.parse().unwrap()).collect();
    assert!((1.3..3.0).contains(&ends[0]) && ends[1] == 3.6, "{ends:?}");
}

#[test]
fn bad_ranges_and_spreads() {
    let scratch = Scratch::new();
    let opamp = "opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5";
    let messages = [
        (2, format!("{opamp} --supply 5.5:3")),
        (2, format!("{opamp} --supply 0:5")),
        (2, format!("{opamp} --supply 90%:5.5")),
        (2, format!("{opamp} --temp=-300:85")),
        (2, format!("{opamp} --temp=85:-40")),
        (2, format!("{opamp} --spread 1")),
        (1, format!("{opamp} --spread 20")),
        (1, "drivers/slow.cir --as driver --pins=in,out,5,0 --temp=0:85".to_owned()),
    ];
    let refused = |(status, words)| scratch.refusal(status, &format!("compile {words} -o out"));
    insta::assert_snapshot!(messages.map(refused).join("\n"));
}
