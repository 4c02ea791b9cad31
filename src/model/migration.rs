//! Opens a model file of any format so far.

use std::collections::HashMap;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::TOOL;
use crate::common::error::{Error, Place, Result};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Changes a file of one format to the next, or says why the file is damaged.
type Migration = fn(&mut Value) -> std::result::Result<(), String>;

/// The first is from format 1. One more here raises the format that is written.
pub const MIGRATIONS: [Migration; 1] = [to_format_2];

/// The entries of the list at a JSON pointer; none if there is no such list.
fn entries<'a>(file: &'a mut Value, pointer: &str) -> impl Iterator<Item = &'a mut Value> {
    file.pointer_mut(pointer).and_then(Value::as_array_mut).into_iter().flatten()
}

/// Renames a field, and makes it a list if it is a single output's entry. Such an entry is itself a list if it is a `row`.
fn as_list(owner: &mut Value, [old, new]: [&str; 2], is_row: bool) {
    let Some((entry, fields)) = owner.as_object_mut().and_then(|fields| Some((fields.remove(old)?, fields)))
    else {
        return;
    };
    let is_list = if is_row { entry[0].is_array() } else { entry.is_array() };
    fields.insert(new.to_owned(), if is_list { entry } else { Value::Array(vec![entry]) });
}

/// Words in the names of format 1's signals, and the words of format 2 for them. A signal's name is its node's in the emitted text.
const SIGNAL_WORDS: [(&str, &str); 16] = [
    ("awake", "power_good"),
    ("asleep", "power_off"),
    ("starved", "power_deficit"),
    ("withheld", "cut_current"),
    ("late_lack", "undervoltage_lag"),
    ("lack", "undervoltage"),
    ("stall", "lockout"),
    ("wanted", "unclipped"),
    ("drained", "ro_current"),
    ("_reach", "_gate_level"),
    ("_fading", "_tail_cutoff"),
    ("_beyond", "_forward"),
    ("_past", "_cm_excess"),
    ("_bell", "_gaussian"),
    ("hastened", "storage_rate"),
    ("haste", "storage"),
];

/// Replaces every string and every key within `value` that is among the `names`.
fn rename(value: &mut Value, names: &HashMap<String, String>) {
    let renamed = |name: String| names.get(&name).cloned().unwrap_or(name);
    match value {
        Value::String(name) => *name = renamed(std::mem::take(name)),
        Value::Array(all) => all.iter_mut().for_each(|own| rename(own, names)),
        Value::Object(all) => {
            all.values_mut().for_each(|own| rename(own, names));
            *all = std::mem::take(all).into_iter().map(|(key, own)| (renamed(key), own)).collect();
        }
        _ => {}
    }
}

/// The new name of each signal that has one. A parameter's name is the user's, and stays.
fn new_signal_names(file: &mut Value) -> HashMap<String, String> {
    let signals =
        entries(file, "/body/network/signals").filter(|signal| signal[1].get("parameter").is_none());
    let renamed = |name: &str| {
        let (old, new) = SIGNAL_WORDS.iter().find(|words| name.contains(words.0))?;
        Some((name.to_owned(), name.replace(old, new)))
    };
    signals.filter_map(|signal| renamed(signal[0].as_str()?)).collect()
}

/// Format 1 held a system's only output without a list around it, gave each charge a lag, had other names for some signals,
/// and told a stuck block's model by the words of its method.
fn to_format_2(file: &mut Value) -> std::result::Result<(), String> {
    let names = new_signal_names(file);
    file.pointer_mut("/body/network").into_iter().for_each(|network| rename(network, &names));
    if let Some(system) = file.pointer_mut("/body/system") {
        as_list(system, ["output", "outputs"], false);
        as_list(system, ["offset"; 2], false);
        as_list(system, ["c"; 2], true);
        as_list(system, ["d"; 2], true);
        entries(system, "/maps").for_each(|map| as_list(map, ["to_output", "to_outputs"], false));
    }
    for branch in entries(file, "/body/network/branches") {
        if let Some(Value::Object(charge)) = branch.pointer_mut("/element/charge") {
            charge.remove("lag");
        }
    }
    if file["method"] == "the DC curves of its pins" {
        let origin = file.get_mut("origin").and_then(Value::as_object_mut).ok_or("it has no origin")?;
        origin.insert("is_stuck".to_owned(), true.into());
    }
    Ok(())
}

pub fn damaged(path: &Path, why: &str) -> Error {
    Error::new(format!("{} is damaged, or is no model file: {why}", path.display()))
        .hint("give the NAME.model.json that macromod wrote, or make the model again")
}

pub fn read<T: DeserializeOwned>(path: &Path, migrations: &[Migration]) -> Result<T> {
    #[derive(Deserialize)]
    struct Version {
        format: usize,
    }
    let (text, newest) = (crate::common::text::read(path, MAX_FILE_BYTES)?, 1 + migrations.len());
    let located = |cause: serde_json::Error| {
        let line_start: usize =
            text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum();
        let at = (line_start + cause.column().saturating_sub(1)).min(text.len());
        let why = cause.to_string();
        damaged(path, why.split(" at line ").next().unwrap_or_default()).at(Place::within(
            path,
            &text,
            at..at + 1,
        ))
    };
    match serde_json::from_str::<Version>(&text).map_err(located)?.format {
        0 => Err(damaged(path, "there is no format 0")),
        // Straight from the text, so that an error has its place.
        format if format == newest => serde_json::from_str(&text).map_err(located),
        format if format < newest => {
            let mut file = Value::Object(serde_json::from_str(&text).map_err(located)?);
            migrations[format - 1..]
                .iter()
                .try_for_each(|step| step(&mut file))
                .map_err(|why| damaged(path, &why))?;
            file["format"] = newest.into();
            serde_json::from_value(file).map_err(|cause| damaged(path, &cause.to_string()))
        }
        format => Err(Error::new(format!(
            "{} has format {format}, and {TOOL} reads up to format {newest}",
            path.display()
        ))
        .hint("it comes from a newer macromod: upgrade to read it")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::folder_with;
    use crate::model::{Body, FORMAT, Model};
    use crate::solve::Element;

    fn opened(name: &str, edit: impl Fn(String) -> String) -> Result<Model> {
        let text = edit(std::fs::read_to_string(format!("fixtures/models/{name}.model.json")).unwrap());
        Model::load(&folder_with(&[("model.json", &text)]).path().join("model.json"))
    }

    #[test]
    fn every_saved_file_opens_and_is_saved_again_in_the_newest_format() {
        for file in Path::new("fixtures/models").read_dir().unwrap() {
            let model = Model::load(&file.unwrap().path()).unwrap();
            assert_eq!(opened("opamp", |_| model.to_json()).unwrap(), model);
            assert_eq!((model.format, model.origin.is_stuck), (FORMAT, model.method.contains("DC curves")));
        }
    }

    #[test]
    fn a_charge_of_format_1_loses_its_lag() {
        let charge = r#""branches": [{"name": "gate", "from": 0, "to": null, "element": {"charge": {"of": "input", "coulombs": 2, "lag": 1}}},"#;
        let model = opened("curve", |text| text.replace(r#""branches": ["#, charge)).unwrap();
        let Body::Network(network) = model.body else { panic!("{model:?}") };
        assert_eq!(network.branches[0].element, Element::Charge { of: "input".to_owned(), coulombs: 2.0 });
    }

    #[test]
    fn a_signal_of_format_1_gets_its_new_name_wherever_it_is_read() {
        let saved = std::fs::read_to_string("fixtures/models/drifting.model.json").unwrap();
        let migrated = opened("drifting", |text| text).unwrap().to_json();
        let count = |text: &str, name: &str| text.matches(&format!("\"{name}\"")).count();
        for (old, new) in [("starved", "power_deficit"), ("high_reach", "high_gate_level")] {
            assert!(count(&saved, old) > 1);
            assert_eq!([count(&migrated, old), count(&migrated, new)], [0, count(&saved, old)]);
        }
    }

    #[test]
    fn a_damaged_file_of_format_1_is_refused() {
        let damages = [
            ("\"output\": {", "\"output\": 3, \"was\": {"),
            ("\"maps\": [", "\"maps\": [7, "),
            ("\"c\":", "\"sea\":"),
        ];
        for (old, new) in damages {
            assert!(
                opened("tank", |text| text.replace(old, new)).unwrap_err().to_string().contains("is damaged"),
                "{new}"
            );
        }
        assert!(opened("tank", |_| "[1]".to_owned()).is_err());
    }
}
