//! JSON laid out for people and for diffs: indented, but with short lists on one line.

use serde::Serialize;

const WIDTH: usize = 100;
/// Only the branches of a formula lie deeper than this. Each takes one line, however long.
const DEEPEST: usize = 9;

pub fn readable(value: &impl Serialize) -> String {
    let pretty = serde_json::to_string_pretty(value).expect("a model has only string keys");
    let mut lines: Vec<String> = Vec::new();
    // The first line of each list or object that is still open.
    let mut open = Vec::new();
    for line in pretty.lines() {
        lines.push(line.to_owned());
        if line.ends_with(['[', '{']) {
            open.push(lines.len() - 1);
        } else if let Some(first) = open.pop_if(|_| line.trim_start().starts_with([']', '}'])) {
            let inner: Vec<_> =
                lines[first + 1..lines.len() - 1].iter().map(|line| line.trim_start()).collect();
            let joined = format!("{}{}{}", lines[first], inner.join(" "), line.trim_start());
            if joined.len() <= WIDTH || open.len() >= DEEPEST {
                lines.truncate(first);
                lines.push(joined);
            }
        }
    }
    lines.join("\n") + "\n"
}
