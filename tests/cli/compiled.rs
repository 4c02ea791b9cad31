//! `--compiled`, with a real OpenVAF and an ngspice that has OSDI.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::Scratch;

fn tools() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(".tools/bin")
}

/// The JSON and the messages of a command that must succeed, with the tools last on the PATH.
fn with_tools(scratch: &Scratch, words: &str) -> (Value, String) {
    let path = format!("{}:{}", std::env::var("PATH").unwrap(), tools().display());
    let ran = scratch.command(&format!("{words} --json")).env("PATH", path).output().unwrap();
    let said = String::from_utf8(ran.stderr).unwrap();
    assert!(ran.status.success(), "{words}\n{said}");
    (serde_json::from_slice(&ran.stdout).unwrap(), said)
}

/// A value of the operating point, with the deck in another folder and ngspice in a third.
fn operating_point(scratch: &Scratch, library: &str, cards: &str, name: &str) -> f64 {
    let include = scratch.path(library);
    scratch
        .write("cells/deck.cir", format!("test\n.include \"{}\"\n{cards}\n.op\n.end\n", include.display()));
    let mut command = Command::new(tools().join("ngspice-osdi"));
    let ran =
        command.args(["-n", "-b"]).arg(scratch.path("cells/deck.cir")).current_dir("/").output().unwrap();
    let log = String::from_utf8_lossy(&ran.stdout);
    let line = log.lines().find_map(|line| line.trim().strip_prefix(name)?.trim().parse().ok());
    line.unwrap_or_else(|| panic!("{log}\n{}", String::from_utf8_lossy(&ran.stderr)))
}

#[test]
fn the_library_drops_in_from_any_folder_under_any_name() {
    let scratch = Scratch::new();
    // ngspice has a device of its own called `gain`.
    for name in ["gain", "LM1/NS"] {
        let model = scratch.read("models/opamp.model.json").replacen(
            "\"name\": \"opamp\"",
            &format!("\"name\": \"{name}\""),
            1,
        );
        scratch.write("renamed.json", model);
        let (_, said) = with_tools(&scratch, "emit renamed.json --to veriloga --compiled -o out");
        let library = format!("out/{}.osdi.lib", name.replace('/', "_"));
        assert!(scratch.read(&library).replace("\n* ", " ").contains("compiled form is within 0."), "{said}");
        let follower = |copies: &str| format!("vt t 0 5\nvi i 0 3\nx1 i o o t 0 {name} {copies}");
        assert!((operating_point(&scratch, &library, &follower(""), "o ") - 3.0).abs() < 1e-3);
        // ngspice refuses any parameter for the other name, with or without a model.
        if name.contains('/') {
            continue;
        }
        let [one, three] =
            ["", "m=3"].map(|copies| operating_point(&scratch, &library, &follower(copies), "vt#branch"));
        assert!((three / one - 3.0).abs() < 1e-3, "{name}: {one} {three}");
    }
}

#[test]
fn a_compile_judges_both_forms_and_a_later_one_notices_the_old_files() {
    let scratch = Scratch::new();
    let words = "compile drivers/slow.cir --as driver --pins=in,out,5,0 --lean -o out";
    let (result, _) = with_tools(&scratch, &format!("{words} --compiled"));
    let [own, compiled] =
        [&result, &result["compiled"]].map(|form| form["worst_rms_error"].as_f64().unwrap());
    assert!(
        (compiled / own - 1.0).abs() < 0.2 && result["compiled"]["speed"]["speed_up"].is_f64(),
        "{result}"
    );
    assert!(scratch.read("out/slow.osdi.lib").contains("Error of the compiled form"));
    let (_, said) = with_tools(&scratch, "emit out/slow.model.json --compiled -o out");
    assert!(!said.contains(".bak") && !said.contains("earlier run"), "{said}");
    assert!(
        scratch.run("emit out/slow.model.json -o out").stderr.contains("slow.osdi.lib is of an earlier run")
    );
}

#[test]
fn a_library_holds_compiled_sources_and_curves() {
    let scratch = Scratch::new();
    let rows = |row: fn(f64) -> String| (0..400).map(|k| row(f64::from(k) / 100.0)).collect::<String>();
    scratch.write(
        "ramp.csv",
        "time (s),v (V)\n".to_owned()
            + &rows(|t| format!("{t},{}\n", 2.0 + (std::f64::consts::TAU * t).cos())),
    );
    scratch.write("square.csv", "x (V),y (V)\n".to_owned() + &rows(|x| format!("{x},{}\n", 1.0 + x * x)));
    scratch.write(
        "macromod.toml",
        "[[model]]\nname = \"beat\"\ncommand = \"wave\"\nfile = \"ramp.csv\"\n\
         [[model]]\nname = \"law\"\ncommand = \"fit wavelet\"\nfile = \"square.csv\"\ninput = \"x\"\noutput = \"y\"\n\
         [[model]]\nname = \"root\"\ncommand = \"fit wavelet\"\nfile = \"square.csv\"\ninput = \"y\"\noutput = \"x\"\n",
    );
    with_tools(&scratch, "build --compiled");
    let cards = "x1 a 0 beat gain=0 offset=1.5\nx2 a b law\nr1 b 0 1k\nx3 b c root\nr2 c 0 1k";
    assert!((operating_point(&scratch, "out/models.osdi.lib", cards, "c ") - 1.5).abs() < 0.03);
    assert!((operating_point(&scratch, "out/models.osdi.lib", cards, "b ") - 3.25).abs() < 0.03);
    // The two curves share a module.
    assert_eq!(scratch.read("out/models.osdi.lib").matches("pre_osdi ").count(), 2);
    assert!(scratch.path("out/models.osdi").exists());
    assert_eq!(with_tools(&scratch, "build --compiled").0["models"][0]["state"], "up to date");
    with_tools(&scratch, "build");
    for file in ["models.osdi.lib", "models.osdi", "models/law.osdi"] {
        assert!(!scratch.path("out").join(file).exists(), "{file}");
    }
}

#[test]
fn a_copied_folder_loads_its_own_module() {
    let scratch = Scratch::new();
    with_tools(&scratch, "emit models/curve.model.json --compiled -o out");
    // ngspice cuts the folders that it searches at spaces, and the scratch folder's name has one.
    let copy = tempfile::tempdir().unwrap();
    for name in ["curve.osdi", "curve.osdi.lib"] {
        std::fs::copy(scratch.path("out").join(name), copy.path().join(name)).unwrap();
    }
    let cards = "vi i 0 1\nx1 i o curve\nrl o 0 1k";
    let wanted = operating_point(&scratch, "out/curve.osdi.lib", cards, "o ");
    std::fs::remove_dir_all(scratch.path("out")).unwrap();
    let library = copy.path().join("curve.osdi.lib");
    assert_eq!(operating_point(&scratch, library.to_str().unwrap(), cards, "o "), wanted);
}

#[test]
fn a_campaign_gives_the_same_verdicts() {
    let words = "faults benches/lowpass.cir --subckt opamp --model models/opamp.model.json --probe v(out) -o out \
                 --check --only x2:rz x3:m1.open --compiled";
    let (result, _) = with_tools(&Scratch::new(), words);
    assert!(
        result["compiled"] == true && result["agreement"] == 100.0 && result["detected"].as_u64() > Some(0),
        "{result}"
    );
}

#[test]
fn without_the_tools_the_rest_is_written() {
    let scratch = Scratch::new();
    let emit = "emit models/opamp.model.json --compiled -o";
    assert!(scratch.refusal(1, &format!("{emit} out --openvaf absent")).contains("--openvaf PATH"));
    let bare = scratch.command(&format!("{emit} bare")).env("PATH", scratch.path("tmp")).output().unwrap();
    assert!(bare.status.success() && String::from_utf8_lossy(&bare.stderr).contains("OpenVAF was not found"));
    assert!(scratch.path("bare/opamp.va").exists() && !scratch.path("bare/opamp.osdi.lib").exists());
    let odd =
        scratch.refusal(1, "compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 --compiled -o out/$HOME");
    assert!(odd.contains("could not load a compiled model from"), "{odd}");
}

#[test]
fn the_doctor_says_what_is_there_and_how_to_get_the_rest() {
    let (scratch, tools) = (Scratch::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/.tools/bin"));
    let with = |path: String| {
        let ran = scratch.command("doctor --json").env("PATH", path).output().unwrap();
        let found: serde_json::Value = serde_json::from_slice(&ran.stdout).unwrap();
        (
            ran.status.code(),
            ["ngspice", "osdi", "openvaf"]
                .map(|name| (found[name]["found"].is_string(), found[name]["hint"].is_string())),
        )
    };
    assert_eq!(with(format!("{tools}:{}", std::env::var("PATH").unwrap())), (Some(0), [(true, false); 3]));
    assert_eq!(with(String::new()), (Some(1), [(false, true); 3]));
}

/// A mirror and a source follower, which no other step can take away.
const ANALOG: &str = "analog\n.lib process.lib typical\n.param level=0.2\nvdd vdd 0 1.8\nvi i 0 sin(1.2 {level} 1meg)\n\
                      .subckt follower i o vdd vss\nr1 vdd b 60k\nxb b b vss vss nfet w=2 l=0.5\n\
                      xt o b vss vss nfet w=4 l=0.5 nf=2\nxf vdd i o vss nfet w=2 l=0.5\n.ends\n";

#[test]
fn a_deck_gets_fitted_transistors_with_no_flag_and_follows_an_edit_or_stops() {
    let scratch = Scratch::new();
    let stages: String =
        (0..40).map(|k| format!("x{k} i o{k} vdd 0 follower\nc{k} o{k} 0 {}f\n", 100 + k)).collect();
    let deck = format!("{ANALOG}{stages}.meas tran result pp v(o7)\n.tran 4n 6u\n.end\n");
    scratch.write("kit/deck.cir", &deck);
    let (made, _) = with_tools(&scratch, "swap kit/deck.cir --ngspice ngspice-osdi -o out");
    let fast = scratch.read("out/deck.fast.cir");
    assert!(
        made["rms_error"].as_f64().unwrap() < 0.5 && fast.matches("\n.model mm_fit").count() == 2,
        "{made}"
    );
    let printed = |name: &str, text: &str| {
        scratch.write(name, text);
        let mut ngspice = Command::new(tools().join("ngspice-osdi"));
        let ran =
            ngspice.env("OMP_THREAD_LIMIT", "1").args(["-n", "-b"]).arg(scratch.path(name)).output().unwrap();
        String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat()).into_owned()
    };
    let [wanted, found] = [("kit/edited.cir", &deck), ("out/edited.cir", &fast)].map(|(name, text)| {
        let log = printed(name, &text.replace("level=0.2", "level=0.45").replace("4n 6u", "4n 1u"));
        let line = log.lines().find(|line| line.starts_with("result")).unwrap_or_else(|| panic!("{log}"));
        line.split_whitespace().nth(2).unwrap().parse::<f64>().unwrap()
    });
    assert!((found / wanted - 1.0).abs() < 0.005, "{found} {wanted}");
    for (edit, cause) in [("4n 6u uic", "a_start_with_uic"), ("4n 6u\n.temp 85", "this_temperature")] {
        assert!(printed("out/edited.cir", &fast.replace("4n 6u", edit)).contains(cause), "{edit}");
    }
    assert!(scratch.first_told("swap kit/deck.cir -o plain", "fitted transistors could").contains("doctor"));
}

#[test]
fn a_reduced_subcircuit_gets_hdl_files_with_no_model_card() {
    let scratch = Scratch::new();
    let extras = "d1 vss o clamp\n.model clamp d cjo=5f\nc1 o 0 10f\nv1 b mirror 0\ni1 mirror vss 1u\n.ends";
    scratch.write("kit/part.cir", ANALOG.replace(".ends", extras));
    let (made, _) = with_tools(
        &scratch,
        "compile kit/part.cir --subckt follower --as reduced --pins=in,out,1.8,0 -o out",
    );
    assert!(made["fitted"]["fits"] == 2 && made["fitted"]["rms_error"].as_f64().unwrap() < 0.5, "{made}");
    assert!(!scratch.read("out/follower.va").contains("vth0"));
    let own = scratch.read("out/follower.vhd").replace("ieee.electrical_systems", "work.electrical_systems");
    scratch.write("model.vhd", scratch.read("vhdl/electrical_systems.vhd") + &own);
    let mut ghdl = Command::new(tools().join("ghdl"));
    let ran =
        ghdl.args(["-s", "--ams", "--std=08", "model.vhd"]).current_dir(scratch.path("")).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
}
