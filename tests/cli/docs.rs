//! The manual's commands and links, and the help.

use std::path::{Path, PathBuf};

use crate::support::Scratch;

const LONG: [&str; 6] = ["blocks.md", "datasheet.md", "drivers.md", "opamps.md", "speed.md", "verdict.md"];

/// The README first, since other pages use the model that it makes.
fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut paths: Vec<_> =
        root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.sort();
    [root.join("README.md")]
        .into_iter()
        .chain(paths)
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
        .collect()
}

#[test]
fn every_command_of_the_manual_works() {
    let (scratch, mut count) = (Scratch::new(), 0);
    for (path, text) in pages() {
        for line in text.replace("\\\n", " ").lines() {
            let command = line.strip_prefix("    ").or(line.strip_prefix("$ "));
            let Some(words) = command.and_then(|command| command.trim().strip_prefix("macromod ")) else {
                continue;
            };
            // Other tests compile such blocks, at half a minute each. Here they go only as far as the simulator.
            let is_long = words.starts_with("swap") && !words.contains("kit/")
                || words.starts_with("compile") && LONG.iter().any(|page| path.ends_with(page));
            let words = words.replace("fixtures/", "") + if is_long { " --ngspice absent" } else { "" };
            let ran = scratch.command("").args(shlex::split(&words).unwrap()).output().unwrap();
            assert!(
                if is_long {
                    String::from_utf8_lossy(&ran.stderr).contains("cannot start absent")
                } else {
                    ran.status.success()
                },
                "{}: {line}\n{}",
                path.display(),
                String::from_utf8_lossy(&ran.stderr)
            );
            count += 1;
        }
    }
    assert!(count >= 15);
}

#[test]
fn every_link_leads_somewhere() {
    for (path, text) in pages() {
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let is_meant = |line: &str| {
                line.starts_with('#')
                    && line.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-") == anchor
            };
            assert!(
                target.exists()
                    && (anchor.is_empty() || std::fs::read_to_string(&target).unwrap().lines().any(is_meant)),
                "{}: {link}",
                path.display()
            );
        }
    }
}

#[test]
fn every_command_has_a_man_page_an_example_and_completions() {
    let scratch = Scratch::new();
    let files = scratch.json("man -o man")["files"].as_array().unwrap().clone();
    assert!(files.len() > 15);
    for file in &files {
        let words = Path::new(file.as_str().unwrap())
            .file_stem()
            .unwrap()
            .to_str()
            .unwrap()
            .replace("macromod", "")
            .replace('-', " ");
        assert!(scratch.run(&format!("{words} --help")).stdout.contains("\n  macromod "), "{words}");
    }
    assert!(
        ["bash", "zsh", "fish", "powershell"]
            .iter()
            .all(|shell| scratch.run(&format!("completions {shell}")).stdout.contains("launcher"))
    );
}
