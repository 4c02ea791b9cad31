//! What each part of a model stands for, from its kind's lists.
//!
//! A line of such a list has names, a colon, and their meaning. The names have no digits, and no suffix for the half of a
//! symmetrical block; a `*` in one stands for any text. The first line that fits counts.

use crate::solve::HALVES;

fn stem(name: &str) -> String {
    let name = name.replace(|c: char| c.is_ascii_digit(), "");
    let is_half = |word: &&str| HALVES.iter().any(|half| half[1..] == **word);
    name.split('_').filter(|word| !is_half(word)).collect::<Vec<_>>().join("_")
}

fn fits(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        None => pattern == name,
        Some((start, rest)) => name
            .strip_prefix(start)
            .is_some_and(|left| (0..=left.len()).filter_map(|at| left.get(at..)).any(|end| fits(rest, end))),
    }
}

/// The meaning of a signal or a branch, by its name in the model's network.
pub fn meaning(lists: &[&'static str], name: &str) -> Option<&'static str> {
    let (stem, mut entries) =
        (stem(name), lists.iter().flat_map(|list| list.lines()).filter_map(|line| line.split_once(": ")));
    entries.find(|entry| entry.0.split(", ").any(|pattern| fits(pattern, &stem))).map(|entry| entry.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_found_without_its_number_and_its_half_and_a_kinds_own_list_comes_first() {
        let lists = ["gate, *_to_*: own\n", "gate: shared\nout_*: any output\n"];
        let found = ["gate2_p", "in_n_to_in_p", "out1_low", "out", "gates"].map(|name| meaning(&lists, name));
        assert_eq!(found, [Some("own"), Some("own"), Some("any output"), None, None]);
    }
}
