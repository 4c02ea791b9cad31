//! A missing, failing or hung ngspice, played by shell scripts.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use crate::support::{Scratch, wait_until};

const COMPILE: &str = "compile opamps/opamp.cir --pins=in+,in-,out,2.5,-2.5 -o out --ngspice";

/// An ngspice of this version that runs `script` for every job.
fn fake(scratch: &Scratch, name: &str, version: u32, script: &str) {
    scratch
        .write(name, format!("#!/bin/sh\n[ \"$1\" = --version ] && exec echo ngspice-{version}\n{script}\n"));
    std::fs::set_permissions(scratch.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
}

/// One that hangs in a child of its own, and notes that child's number.
fn hanging(scratch: &Scratch) {
    fake(scratch, "hangs", 40, "sleep 600 &\necho $! >> \"$(dirname \"$0\")/children\"\nwait");
}

fn assert_children_end(scratch: &Scratch) {
    let children = scratch.read("children");
    assert!(!children.is_empty());
    for child in children.lines() {
        // An ended child may linger as a zombie until init collects it.
        let state = || Command::new("ps").args(["-o", "stat=", "-p", child]).output().unwrap().stdout;
        wait_until("the children have ended", || matches!(state().first(), None | Some(b'Z')));
    }
}

#[test]
fn each_failure_is_explained() {
    let scratch = Scratch::new();
    fake(&scratch, "old", 36, "");
    fake(&scratch, "crashes", 40, "kill -SEGV $$");
    fake(&scratch, "silent", 40, "exit 0");
    fake(&scratch, "garbles", 40, "echo nonsense > result.raw");
    fake(&scratch, "gives-up", 40, "echo partial > result.raw; echo 'doAnalyses: TRAN:  Timestep too small'");
    for (program, cause) in [
        ("./absent", "cannot start"),
        ("true", "does not answer `--version` as ngspice does"),
        ("./old", "is ngspice 36, which is too old"),
        ("./crashes", "SIGSEGV"),
        ("./silent", "no results"),
        ("./garbles", "ngspice's results"),
        ("./gives-up", "did not converge"),
    ] {
        let message = scratch.refusal(1, &format!("{COMPILE} {program}"));
        assert!(message.contains(cause) && message.contains("help: "), "{message}");
    }
}

#[test]
fn a_hung_simulator_is_stopped_with_all_that_it_started() {
    let scratch = Scratch::new();
    hanging(&scratch);
    let message = scratch.refusal(1, &format!("{COMPILE} ./hangs --timeout 2"));
    assert!(message.contains("was stopped after 2s") && message.contains("--timeout"), "{message}");
    assert_children_end(&scratch);
}

#[test]
fn an_interrupt_leaves_no_process_and_no_file() {
    let scratch = Scratch::new();
    hanging(&scratch);
    let mut running = scratch.command(&format!("{COMPILE} ./hangs")).stderr(Stdio::null()).spawn().unwrap();
    wait_until("a job runs", || scratch.path("children").exists() && !scratch.read("children").is_empty());
    Command::new("sh").arg("-c").arg(format!("kill -INT {}", running.id())).status().unwrap();
    assert_eq!(running.wait().unwrap().code(), Some(130));
    assert_children_end(&scratch);
    assert!(!scratch.path("out").exists() && scratch.path("tmp").read_dir().unwrap().count() == 0);
}

#[test]
fn a_launcher_gets_every_job_in_a_folder_of_the_shared_path() {
    let scratch = Scratch::new();
    fake(&scratch, "submit", 0, "echo \"$1 $PWD\" >> \"$(dirname \"$0\")/jobs\"; shift; exec \"$@\"");
    std::fs::create_dir(scratch.path("shared")).unwrap();
    let mut command = scratch
        .command("compile static/blocks.cir --subckt inverter --pins=in,out,5,0 -o out --job-folder shared");
    assert!(command.args(["--launcher", "./submit '--queue=a b;c'"]).output().unwrap().status.success());
    let jobs = scratch.read("jobs");
    assert!(
        jobs.lines().count() > 10
            && jobs.lines().all(|job| job.starts_with("--queue=a b;c ") && job.contains("/shared/macromod-"))
    );
    assert_eq!(scratch.path("shared").read_dir().unwrap().count(), 0);
}

/// One that gives up on every deck that `grep` finds with these words, and is real otherwise.
fn failing_on(scratch: &Scratch, words: &str) {
    let script = format!(
        "grep -q 'Written by' deck.cir || ! grep -q {words} deck.cir || exec echo 'Timestep too small'\nexec ngspice \"$@\""
    );
    fake(scratch, "picky", 39, &script);
}

const VERIFY: &str = "verify models/opamp.model.json --against opamps/opamp.cir --ngspice ./picky";

#[test]
fn a_bench_that_fails_is_run_again_more_gently() {
    let scratch = Scratch::new();
    failing_on(&scratch, "-e reltol=1e-4 -e 'method=trap$'");
    let result: serde_json::Value =
        serde_json::from_str(&scratch.run(&format!("{VERIFY} --json")).stdout).unwrap();
    assert!(result["search"]["tried"].as_u64().unwrap() >= 50, "{}", result["search"]);
    assert!(result["figures"].as_array().unwrap().iter().all(|figure| figure["circuit"].is_number()));
}

#[test]
fn a_compile_survives_benches_that_never_run_and_claims_nothing_for_them() {
    let scratch = Scratch::new();
    failing_on(&scratch, "'^.tran'");
    let ran = scratch.run(&format!("{COMPILE} ./picky --max-error 5% --json"));
    assert!(ran.status == Some(3) && ran.stderr.contains("trained without one run"), "{}", ran.stderr);
    let result: serde_json::Value = serde_json::from_str(&ran.stdout).unwrap();
    assert!(result["verdict"] == "unknown" && result["search"]["tried"] == 0, "{result}");
    let header = scratch.read("out/opamp.ngspice.lib");
    assert!(!header.contains("input edge rate") && header.contains("not checked: the circuit"), "{header}");
}

#[test]
fn a_fault_keeps_the_simulators_own_complaint() {
    let scratch = Scratch::new();
    scratch.write(
        "opamps/opamp.cir",
        scratch.read("opamps/opamp.cir").replace("Rz d2 z 1.2k", "Rz d2 z 1.2k colour=3"),
    );
    let message = scratch.refusal(1, &format!("{COMPILE} ngspice --fault m6.short.d-s"));
    assert!(message.contains("unknown parameter (colour)") && message.contains("opamp.cir:14"), "{message}");
}
