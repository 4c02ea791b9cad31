//! Fault campaigns, and models of faulty blocks.

use std::process::Stdio;

use crate::support::{Scratch, wait_until};

const LOWPASS: &str =
    "faults benches/lowpass.cir --subckt opamp --model models/opamp.model.json --probe v(out) -o out";

#[test]
fn equivalent_faults_are_one() {
    let scratch = Scratch::new();
    let listed = scratch.json("faults benches/cascade.cir --subckt opamp --list");
    let all = listed["faults"].as_array().unwrap();
    let own: Vec<_> = all.iter().filter(|fault| fault["instance"] == "xc.x2").collect();
    assert_eq!(all.len(), 12 * own.len());
    let same = |name: &str| {
        own.iter().find(|fault| fault["fault"] == name).map(|fault| fault["same_as"].to_string())
    };
    assert_eq!(same("rz.open").unwrap(), r#"["cc.open"]"#);
    assert!(same("m1.short.d-s").unwrap() == "[]" && same("m3.short.d-s").unwrap().contains("m4.short.g-s"));
    // Its gate is its drain already.
    assert_eq!(same("m3.short.d-g"), None);
    let nested = scratch.json("faults drivers/bench.cir --subckt driver --list --only xl2.xp.mn.open");
    assert_eq!(nested["faults"].as_array().unwrap().len(), 3);
}

#[test]
fn a_stopped_campaign_resumes_and_agrees_with_the_transistor_level() {
    let scratch = Scratch::new();
    let command = format!("{LOWPASS} --check --only x2:m6 x2:rz x3:m1.open");
    let mut killed =
        scratch.command(&format!("{command} -j 1 --job-folder cells")).stderr(Stdio::null()).spawn().unwrap();
    let kept = || {
        scratch.path("out/.macromod").read_dir().map_or(Vec::new(), |entries| {
            let whole = entries
                .flatten()
                .filter(|entry| entry.path().extension().is_some_and(|ending| ending == "json"));
            whole.map(|entry| (entry.path(), entry.metadata().unwrap().modified().unwrap())).collect()
        })
    };
    wait_until("some runs are kept", || kept().len() > 6);
    killed.kill().unwrap();
    killed.wait().unwrap();
    let before = kept();
    assert!(!scratch.path("out/faults.csv").exists());

    let result = scratch.json(&command);
    assert!(before.iter().all(|run| kept().contains(run)));
    assert!(
        result["agreement"] == 100.0
            && result["missed"].as_u64() > Some(0)
            && result["detected"].as_u64() > Some(4),
        "{result}"
    );
    let table = scratch.read("out/faults.csv");
    assert!(
        table.starts_with("instance,fault,detected,deviation,circuit_detected\n")
            && table.contains("\nx2,m6.open.d,yes,")
            && table.contains("\nx2,rz.short,no,"),
        "{table}"
    );
    let wide = scratch.run(&format!("{command} --band 100"));
    assert!(wide.stdout.contains(": 0 detected") && wide.stderr.contains("--band 5%"), "{}", wide.stderr);
}

#[test]
fn a_model_of_an_older_circuit_is_noticed() {
    let scratch = Scratch::new();
    let command = format!("{LOWPASS} --only x1:rz.short");
    assert_eq!(scratch.run(&command).stderr, "");
    assert!(
        scratch
            .run(&format!("{command} --param cc=400p"))
            .stderr
            .contains("with no fault, the model moves v(out)")
    );
}

#[cfg(unix)]
#[test]
fn a_run_that_does_not_converge_is_neither_detected_nor_missed() {
    let scratch = Scratch::new();
    scratch.write(
        "picky",
        "grep -qs mm_open deck.cir && exec echo 'doAnalyses: TRAN:  Timestep too small'\nexec \"$@\"\n",
    );
    let mut command = scratch.command(&format!("{LOWPASS} --only x1:rz --json --launcher"));
    let output = command.arg(format!("sh '{}'", scratch.path("picky").display())).output().unwrap();
    let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(result["not_converged"] == 1 && result["missed"] == 1 && result["coverage"] == 0.0, "{result}");
    assert!(scratch.read("out/faults.csv").contains("x1,rz.open,not_converged,\n"));
}

#[cfg(unix)]
#[test]
fn an_unsettled_start_with_models_is_not_taken_for_the_fault() {
    let scratch = Scratch::new();
    // Faulty runs with models start with 1 V on the output's capacitor, and say what ngspice says then.
    scratch.write(
        "unsettled",
        "if grep -qs mm_open deck.cir && grep -qs mm_model deck.cir; then\n\
         echo 'Note: Transient op started'\n\
         awk '/^.tran/ { print \".ic v(out)=1\" } 1' deck.cir > edited && mv edited deck.cir\n\
         fi\nexec \"$@\"\n",
    );
    let mut command = scratch.command(&format!("{LOWPASS} --only x1:m8.open.g x1:m6.open.d --launcher"));
    let output = command.arg(format!("sh '{}'", scratch.path("unsettled").display())).output().unwrap();
    let (said, table) = (String::from_utf8_lossy(&output.stderr), scratch.read("out/faults.csv"));
    assert!(table.contains("x1,m8.open.g,no,") && table.contains("x1,m6.open.d,yes,"), "{table}");
    assert_eq!(said.matches("those run at transistor level").count(), 1, "{said}");
}

#[test]
fn a_faulty_block_is_modelled_or_said_not_to_be() {
    let scratch = Scratch::new();
    let compile = "compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 -o out --fault m6.short.d-s";
    let made = scratch.json(&format!("{compile} --max-error 2%"));
    let again = scratch.json("verify out/opamp_m6_short_d_s.model.json --against opamps/opamp.cir");
    assert_eq!(made["worst_rms_error"], again["worst_rms_error"]);
    let strict = scratch.run(&format!("{compile} --max-error 1e-9"));
    assert!(
        strict.status == Some(3) && strict.stderr.contains("cannot be modelled within the error asked for"),
        "{}",
        strict.stderr
    );
}

#[test]
fn a_stuck_block_on_a_single_supply_is_measured_between_its_rails() {
    let made =
        Scratch::new().json("compile opamps/opamp.cir --pins=in+,in-,out,5,0 -o out --fault m4.short.d-s");
    assert!(made["worst_rms_error"].as_f64().unwrap() < 1.5, "{made}");
}

#[test]
fn bad_campaigns_are_explained() {
    let scratch = Scratch::new();
    let commands = [
        format!("{LOWPASS} --only m99"),
        LOWPASS.replace("v(out)", "v(nowhere)"),
        LOWPASS.replace("benches/lowpass", "opamps/opamp"),
        LOWPASS.replace("models/opamp", "models/rail"),
        format!("{LOWPASS} --launcher no-such-scheduler"),
        "compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 --fault m6.open -o out".to_owned(),
    ];
    insta::assert_snapshot!(commands.map(|command| scratch.refusal(1, &command)).join("\n"));
}
