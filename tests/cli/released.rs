//! What programs were written against at the first release. The lists in `fixtures/released/` come from that binary.

use serde_json::Value;

use crate::support::Scratch;

/// Each line's command, and the words after its arrow.
fn listed<'a>(text: &'a str) -> Vec<(&'a str, Vec<&'a str>)> {
    let line =
        |line: &'a str| line.split_once(" => ").map(|(command, words)| (command, words.split(' ').collect()));
    let all: Vec<_> = text.lines().filter_map(line).collect();
    assert!(all.len() > 10);
    all
}

#[test]
fn every_flag_and_its_words_are_still_there() {
    let scratch = Scratch::new();
    for (command, flags) in listed(&scratch.read("released/flags.txt")) {
        let help = scratch.run(&format!("{command} --help")).stdout;
        let words: Vec<_> = help.split([' ', '\n', ',', ']', '.']).collect();
        flags.iter().for_each(|flag| assert!(words.contains(flag), "`{command}` has lost {flag}"));
    }
}

/// A field is a path with its type, as in `checks.*.name:string`, where `*` is any entry of a list.
fn has(value: &Value, path: &[&str], kind: &str) -> bool {
    match (path, value) {
        ([], Value::Number(_)) => kind == "number",
        ([], Value::String(_)) => kind == "string",
        ([], Value::Bool(_)) => kind == "boolean",
        ([], Value::Array(_)) => kind == "list",
        ([], _) => kind == "null",
        (["*", rest @ ..], Value::Array(entries)) => entries.iter().any(|entry| has(entry, rest, kind)),
        ([name, rest @ ..], _) => value.get(name).is_some_and(|inner| has(inner, rest, kind)),
    }
}

#[test]
fn every_json_field_is_still_there_with_its_type() {
    let scratch = Scratch::new();
    for (command, fields) in listed(&scratch.read("released/json.txt")) {
        let result = scratch.json(command);
        for (path, kind) in fields.iter().map(|field| field.split_once(':').unwrap()) {
            assert!(
                has(&result, &path.split('.').collect::<Vec<_>>(), kind),
                "`{command}` has lost {path}:{kind}"
            );
        }
    }
}
