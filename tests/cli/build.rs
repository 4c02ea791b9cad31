//! Libraries from `macromod.toml`. `fixtures/library/macromod.toml` must open in every later version.

use std::process::{Command, Stdio};

use crate::support::{Scratch, wait_until};

const BUILD: &str = "build library/macromod.toml -o lib";

fn states(result: &serde_json::Value) -> String {
    result["models"].as_array().unwrap().iter().map(|model| &model["state"].as_str().unwrap()[..1]).collect()
}

fn edit(scratch: &Scratch, name: &str, from: &str, to: &str) {
    assert!(scratch.read(name).contains(from));
    scratch.write(name, scratch.read(name).replace(from, to));
}

#[test]
fn only_what_changed_is_made_again() {
    let scratch = Scratch::new();
    assert_eq!(states(&scratch.json(BUILD)), "mmmmm");
    scratch.write("deck.cir", "use\n.include lib/parts.ngspice.lib\nv1 a 0 5\nv2 p 0 3\nx1 a b p clamp\nx2 a c p clamp_hot unguarded=1\nx3 d 0 heartbeat\n.op\n.end\n");
    let said = Command::new("ngspice")
        .args(["-n", "-b", "-r", "op.raw", "deck.cir"])
        .current_dir(scratch.path(""))
        .output()
        .unwrap();
    assert!(said.status.success());
    let point = scratch.json("inspect op.raw");
    let volts = |node: &str| {
        point["plots"][0]["signals"].as_array().unwrap().iter().find(|signal| signal["name"] == node).unwrap()
            ["first"]
            .as_f64()
            .unwrap()
    };
    // The corner has 2.7 V, and a hot, leaky diode.
    assert!((volts("v(b)") - 3.66).abs() < 0.02 && (2.85..3.1).contains(&volts("v(c)")), "{point}");
    assert!(scratch.read("lib/clamp_hot.asy").contains("SYMATTR ModelFile parts.ltspice.lib"));
    assert!(
        scratch.read("lib/parts.d").starts_with("lib/parts.stamp: \\\n")
            && scratch.read("lib/parts.d").contains("\n  library/process.lib")
    );

    // Until Make has run, its file tells how it will spell the stamp.
    scratch.write("library/Makefile", "-include other/parts.d ../lib/parts.d\n");
    scratch.json(BUILD);
    let depfile = scratch.read("lib/parts.d");
    assert!(depfile.starts_with("../lib/parts.stamp:") && depfile.contains("\n  clamp.cir"), "{depfile}");

    scratch.write("library/clamp.cir", scratch.read("library/clamp.cir"));
    scratch.write("lib/clamp.asy", "redrawn");
    assert!(scratch.command(BUILD).env("MAKELEVEL", "0").output().unwrap().status.success());
    let elsewhere = scratch
        .command("build -o ../lib --ngspice ./absent --json")
        .current_dir(scratch.path("library"))
        .output();
    let idle: serde_json::Value = serde_json::from_slice(&elsewhere.unwrap().stdout).unwrap();
    assert_eq!(scratch.read("lib/clamp.asy"), "redrawn");
    assert_eq!((states(&idle).as_str(), idle["files"].as_array().unwrap().len()), ("uuuuu", 0));
    edit(&scratch, "library/process.lib", "1e-14", "2e-14");
    edit(&scratch, "library/macromod.toml", "\"2%\"", "\"3%\"");
    scratch.write("lib/models/curve.va", "damaged");
    assert_eq!(states(&scratch.json(BUILD)), "mmumm");
    assert_eq!(scratch.read("lib/models/curve.va.bak"), "damaged");

    let good = scratch.read("lib/models/clamp.ngspice.lib");
    edit(&scratch, "library/clamp.cir", "Dl 0 out dclip", "Dl 0 out absent");
    edit(&scratch, "library/macromod.toml", "name = \"curve\"", "name = \"bend\"");
    let failed = scratch.run(&format!("{BUILD} --json"));
    assert_eq!(
        (failed.status, states(&serde_json::from_str(&failed.stdout).unwrap()).as_str()),
        (Some(1), "ffuum")
    );
    let library = scratch.read("lib/parts.ngspice.lib");
    assert!(
        library.contains(&good) && library.contains(".subckt bend") && !library.contains(".subckt curve")
    );
    assert!(!scratch.path("lib/curve.asy").exists() && !scratch.path("lib/parts.stamp").exists());
    assert!(scratch.read("lib/index.html").contains("the last one failed"));
}

#[test]
fn a_killed_build_leaves_whole_files_and_two_at_once_finish_it() {
    let scratch = Scratch::new();
    // Job folders go elsewhere: nothing can clean up after SIGKILL.
    let start = |jobs: u32| {
        scratch
            .command(&format!("{BUILD} -j {jobs} --job-folder cells --json"))
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    };
    let mut killed = start(1);
    wait_until("the second model's files appear", || {
        scratch.path("lib/models/clamp_hot.model.json").exists()
    });
    killed.kill().unwrap();
    killed.wait().unwrap();
    // Whether a reduced circuit is written depends on a timing.
    let names = || -> Vec<String> {
        let all = scratch.path("lib/models").read_dir().unwrap();
        let all = all.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        all.filter(|name| !name.contains("_reduced.")).collect()
    };
    let early = names();
    let left: Vec<_> = early
        .iter()
        .filter(|name| !name.starts_with('.'))
        .map(|name| (name, scratch.read(&format!("lib/models/{name}"))))
        .collect();

    let results = [start(2), start(2)]
        .map(|child| serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap());
    let mut found = results.each_ref().map(states);
    found.sort();
    assert!(found[0].starts_with('u') && found[0].ends_with('m') && found[1] == "uuuuu", "{found:?}");
    for (name, text) in left {
        let is_whole = if name.ends_with(".html") {
            text.trim_end().ends_with("</html>")
        } else {
            text == scratch.read(&format!("lib/models/{name}"))
        };
        assert!(is_whole, "{name}");
    }
    assert_eq!(names().len(), 5 * 10 + 1);
}

#[test]
fn bad_lists_are_explained() {
    let scratch = Scratch::new();
    let model = "[[model]]\nname = \"a.b\"\ncommand = \"wave\"\nfile = \"x.csv\"\n";
    let lists = [
        "name = ".to_owned(),
        format!("format = 2\n{model}"),
        "name = \"empty\"".to_owned(),
        format!("{model}tolerence = \"1%\""),
        format!("{model}tolerance = \"much\""),
        format!("{model}launcher = \"touch x\""),
        format!("{model}average = \"yes\""),
        format!("{model}[[model.corners]]\nname = \"hot\""),
        model.replace("wave", "emit"),
        model.replace("file = \"x.csv\"", ""),
        format!("{model}{}", model.replace("a.b", "A_B")),
    ];
    let refused = lists.map(|list| {
        scratch.write("macromod.toml", list);
        scratch.refusal(1, "build")
    });
    for name in ["library/index.html", "library/parts.d", "library/parts.stamp"] {
        scratch.write(name, "mine");
        assert!(scratch.refusal(1, "build library -o library").contains("macromod did not write it"));
        std::fs::remove_file(scratch.path(name)).unwrap();
    }
    let corner = scratch.refusal(1, "compile library/clamp.cir --pins=in,out,3 --section slow -o out");
    insta::assert_snapshot!(format!("{}\n{corner}", refused.join("\n")));
}
