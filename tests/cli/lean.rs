//! `--lean`, and the speed that a compile states.

use crate::support::Scratch;

const COMPILE: &str = "compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5";

fn behavioural_sources(text: &str) -> usize {
    text.lines().filter(|line| line.starts_with('B') && !line.starts_with("Bmacromod_")).count()
}

#[test]
#[ignore = "long: scripts/bench long"]
fn a_lean_model_holds_its_limit_and_says_what_it_lacks() {
    let scratch = Scratch::new();
    let result = scratch.json(&format!("{COMPILE} --lean --max-error 2% -o out"));
    let text = scratch.read("out/opamp.ngspice.lib");
    assert!(behavioural_sources(&text) <= 5, "{text}");
    assert!(result["verdict"] == "good" && result["search"]["broken"] == 0, "{result}");
    assert!(result["speed"]["instances"] == 100 && result["speed"]["speed_up"].is_f64());

    let header = text.replace("\n* ", " ");
    assert!(
        result["lean"]["left_out"]
            .as_array()
            .unwrap()
            .iter()
            .all(|what| header.contains(what.as_str().unwrap()))
    );
    // Its range is what counted, and what did not count is still stated.
    assert!(
        header.contains("supply, pin to pin      5.00 V ") && header.contains("lower supply"),
        "{header}"
    );
    let names = |result: &serde_json::Value| {
        result["excused"]
            .as_array()
            .unwrap()
            .iter()
            .map(|check| check["name"].to_string())
            .collect::<Vec<_>>()
    };
    assert!(names(&result).contains(&"\"power-up\"".to_owned()));
    let kept =
        |wanted: bool| result["candidates"].as_array().unwrap().iter().any(|one| one["is_kept"] == wanted);
    assert!(kept(true) && kept(false) && scratch.read("out/opamp.html").contains("Error against speed-up"));

    let again = scratch.json("verify out/opamp.model.json --against opamps/opamp.cir --seed 77");
    assert!(names(&again) == names(&result) && again["search"]["broken"] == 0, "{again}");
}
