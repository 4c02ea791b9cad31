//! Opens a model file of any format so far.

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
pub const MIGRATIONS: [Migration; 0] = [];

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
            let mut file: Value = serde_json::from_str(&text).map_err(located)?;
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
    use crate::model::Model;

    /// The second needs the first.
    const LATER: [Migration; 2] = [
        |file| {
            file["title"] = file["name"].take();
            Ok(())
        },
        |file| {
            let title =
                file.as_object_mut().and_then(|fields| fields.remove("title")).ok_or("it has no title")?;
            file["name"] = title;
            Ok(())
        },
    ];

    #[test]
    fn every_saved_file_opens_whole_after_two_more_formats() {
        for file in Path::new("fixtures/models").read_dir().unwrap() {
            let path = file.unwrap().path();
            assert_eq!(
                read::<Model>(&path, &LATER).unwrap(),
                Model { format: 3, ..Model::load(&path).unwrap() }
            );
        }
    }

    #[test]
    fn a_file_takes_only_the_steps_after_its_own_format() {
        let folder = folder_with(&[("two", r#"{"format": 2, "name": "a"}"#), ("four", r#"{"format": 4}"#)]);
        let refusal = |name: &str| read::<Value>(&folder.path().join(name), &LATER).unwrap_err().to_string();
        assert!(
            refusal("two").contains("it has no title") && refusal("four").contains("reads up to format 3")
        );
    }
}
