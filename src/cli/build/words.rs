//! A target of `macromod.toml` as the words of a command: its keys are that command's flags.

use std::any::TypeId;
use std::path::{Path, PathBuf};

use clap::CommandFactory;

use crate::cli::Cli;
use crate::common::error::{Error, Result, nearest};
use crate::pipeline::build::{Setting, Target};

const COMMANDS: [&str; 8] =
    ["compile", "wave", "fit mmgsd", "fit rbf", "fit linear", "fit device", "fit port", "fit wavelet"];
/// These belong to the build as a whole. A file that someone else wrote must not name a program to run.
const NOT_KEYS: [&str; 10] =
    ["out", "openvaf", "json", "help", "ngspice", "osdi", "launcher", "job-folder", "jobs", "timeout"];

/// The subcommand's words and flags, and then its files. Paths are taken from `folder`.
pub fn words(target: &Target, folder: &Path) -> Result<(Vec<String>, Vec<String>)> {
    let list = COMMANDS.join(", ");
    let Some(given) = target.settings.iter().find(|setting| setting.key == "command") else {
        return Err(Error::new(format!("`{}` has no command", target.name))
            .at(target.place.clone())
            .hint(format!("add command = \"...\", with one of: {list}")));
    };
    let Some(name) = COMMANDS.iter().find(|name| given.values == [**name]) else {
        return Err(Error::new("this is no command that makes a model")
            .at(given.place.clone())
            .hint(format!("give one of: {list}")));
    };
    let root = Cli::command();
    let command = name
        .split(' ')
        .fold(&root, |command, word| command.find_subcommand(word).expect("it is one of ours"));
    let flags = || {
        command
            .get_arguments()
            .map(|arg| (arg.get_long().unwrap_or("file"), arg))
            .filter(|flag| !NOT_KEYS.contains(&flag.0))
    };

    let (mut words, mut files): (Vec<String>, _) = (name.split(' ').map(String::from).collect(), Vec::new());
    for Setting { key, values, place } in target.settings.iter().filter(|setting| setting.key != "command") {
        let Some((_, arg)) = flags().find(|flag| flag.0 == key) else {
            let hint = match NOT_KEYS.contains(&key.as_str()) {
                true => "it is for the whole build: give it to `macromod build`".to_owned(),
                false => format!(
                    "the keys are its flags; the nearest are: {}",
                    nearest(key, flags().map(|flag| flag.0), 5)
                ),
            };
            return Err(Error::new(format!("a model of `{name}` has no key `{key}`"))
                .at(place.clone())
                .hint(hint));
        };
        let is_path = arg.get_value_parser().type_id() == TypeId::of::<PathBuf>();
        for value in values.iter().map(|value| {
            if is_path { folder.join(value).to_string_lossy().into_owned() } else { value.clone() }
        }) {
            match (arg.is_positional(), arg.get_action().takes_values(), value.as_str()) {
                (true, ..) => files.push(value),
                (_, true, _) => words.push(format!("--{key}={value}")),
                (.., "true") => words.push(format!("--{key}")),
                (.., "false") => {}
                _ => {
                    return Err(Error::new(format!("`{key}` is a switch"))
                        .at(place.clone())
                        .hint("give it true or false"));
                }
            }
        }
    }
    words.push(format!("--name={}", target.name));
    Ok((words, files))
}

/// What clap makes of a target's words, or its complaint at the key that it is about.
pub fn parse(target: &Target, words: Vec<String>) -> Result<Cli> {
    <Cli as clap::Parser>::try_parse_from(["macromod".to_owned()].into_iter().chain(words)).map_err(|cause| {
        let text = cause.to_string();
        let said = text
            .trim_start_matches("error: ")
            .split("\n\n")
            .next()
            .unwrap_or_default()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ");
        let is_meant = |setting: &&Setting| {
            [" ", "'"].iter().any(|end| said.contains(&format!("--{}{end}", setting.key)))
        };
        let place = target.settings.iter().rfind(is_meant).map_or(&target.place, |setting| &setting.place);
        Error::new(format!("in `{}`: {said}", target.name))
            .at(place.clone())
            .hint("keys are the command's flags, and `file` is what it reads; see its --help")
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::common::testing::{mutated, seeded};
    use crate::pipeline::build::Manifest;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_mutated_list_is_read_or_refused_with_a_hint(bytes in mutated(include_bytes!("../../../fixtures/library/macromod.toml").to_vec())) {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, bytes).unwrap();
            let parsed = |target: &Target| {
                let (flags, files) = words(target, Path::new(""))?;
                parse(target, [flags, vec!["--out=x".to_owned(), "--".to_owned()], files].concat()).map(drop)
            };
            let read = Manifest::read(file.path()).and_then(|manifest| manifest.targets.iter().try_for_each(parsed));
            prop_assert!(read.err().is_none_or(|error| error.advice().is_some()));
        }
    }
}
