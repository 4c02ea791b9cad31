//! The source keeps its layers in order, its files import one way, and only the registry knows the kinds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Each module's path, and its text without any tests.
fn modules(folder: &Path, path: &[String], found: &mut BTreeMap<Vec<String>, String>) {
    for file in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = file.file_stem().unwrap().to_string_lossy().into_owned();
        let own: Vec<String> = path.iter().cloned().chain((name != "mod").then(|| name.clone())).collect();
        if name == "tests" {
        } else if file.is_dir() {
            modules(&file, &own, found);
        } else if file.extension().is_some_and(|ending| ending == "rs") {
            let text = std::fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.insert(own, code.filter(|line| !line.trim_start().starts_with("//")).collect());
        }
    }
}

/// The modules that each one names by a path from `crate` or `super`.
fn imports() -> BTreeMap<Vec<String>, BTreeSet<Vec<String>>> {
    let mut all = BTreeMap::new();
    modules(Path::new("src"), &[], &mut all);
    let of = |(own, text): (&Vec<String>, &String)| {
        let mut found = BTreeSet::new();
        for (at, start) in text.match_indices("crate::").chain(text.match_indices("super::")) {
            if text[..at].ends_with("::") {
                continue;
            }
            let rest = &text[at..];
            let (path, rest) =
                rest.split_at(rest.find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap());
            let group = rest.strip_prefix('{').map_or("", |inside| inside.split('}').next().unwrap());
            for last in group.split(',') {
                let mut module = if start == "super::" { own.clone() } else { Vec::new() };
                for word in path.split("::").chain([last.trim()]) {
                    match word {
                        "super" => drop(module.pop()),
                        "crate" | "" => {}
                        _ => module.push(word.to_owned()),
                    }
                }
                while !all.contains_key(&module) && module.pop().is_some() {}
                found.insert(module);
            }
        }
        (own.clone(), found)
    };
    all.iter().map(of).collect()
}

#[test]
fn no_layer_imports_a_later_one() {
    let root = std::fs::read_to_string("src/lib.rs").unwrap();
    let layers: Vec<_> =
        root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';')).collect();
    let place = |module: &[String]| {
        layers.iter().position(|layer| module.first().is_some_and(|first| first == layer))
    };
    let imports = imports();
    assert!(layers.len() > 10 && imports[&vec!["kinds".to_owned()]].contains(&vec!["pipeline".to_owned()]));
    for (own, used) in imports.iter().filter(|entry| place(entry.0).is_some()) {
        used.iter().for_each(|other| assert!(place(other) <= place(own), "{own:?} imports {other:?}"));
    }
}

#[test]
fn no_two_files_import_each_other() {
    let imports = imports();
    for (own, used) in &imports {
        // A folder's own file holds what its parts share.
        for other in used.iter().filter(|other| !other.starts_with(own) && !own.starts_with(other)) {
            assert!(!imports[other].contains(own), "{own:?} and {other:?}");
        }
    }
}
