//! `macromod.toml`, as one target for each model and corner. docs/build.md describes the file.
//!
//! A released file must open in every later version: keys may be added, and never change their meaning.

use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::common::error::{Error, Place, Result};
use crate::emit::{Dialect, model_name};
use crate::model::{TOOL, check_name, file_stem};

const FORMAT: &str = "1";
const MAX_FILE_BYTES: u64 = 4 << 20;

#[derive(Debug)]
pub struct Manifest {
    /// Its own, from the root.
    pub path: PathBuf,
    /// The library's.
    pub name: String,
    /// As written: from the manifest's folder.
    pub out: PathBuf,
    pub targets: Vec<Target>,
}

#[derive(Debug, Clone)]
pub struct Target {
    pub name: String,
    /// Every key but the name and the corners.
    pub settings: Vec<Setting>,
    pub place: Place,
}

#[derive(Debug, Clone)]
pub struct Setting {
    pub key: String,
    /// A list's items, or a table's as `NAME=VALUE`.
    pub values: Vec<String>,
    pub place: Place,
}

struct Reader<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Reader<'_> {
    fn place<T>(&self, found: &Spanned<T>) -> Place {
        Place::within(self.path, self.text, found.span())
    }

    fn word(&self, value: &Spanned<DeValue>) -> Result<String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Boolean(truth) => Ok(truth.to_string()),
            DeValue::Integer(_) | DeValue::Float(_) => Ok(self.text[value.span()].replace('_', "")),
            _ => Err(Error::new("a string, a number, true or false is needed here")
                .at(self.place(value))
                .hint("write numbers with suffixes as strings, such as \"10k\"")),
        }
    }

    /// The tables of `[[key]]`.
    fn tables<'t>(
        &self,
        table: &'t DeTable<'t>,
        key: &str,
        written: &str,
    ) -> Result<Vec<(&'t DeTable<'t>, Place)>> {
        let Some(list) = table.get(key) else { return Ok(Vec::new()) };
        let wrong = || {
            Error::new(format!("`{key}` must be a list of tables"))
                .at(self.place(list))
                .hint(format!("open each with [[{written}]]"))
        };
        let items = list.get_ref().as_array().ok_or_else(wrong)?;
        items
            .iter()
            .map(|item| Ok((item.get_ref().as_table().ok_or_else(wrong)?, self.place(item))))
            .collect()
    }

    fn target(&self, table: &DeTable, place: Place, others: &[&str]) -> Result<Target> {
        let missing = || Error::new("this has no name").at(place.clone()).hint("add name = \"...\"");
        let name = table.get("name").ok_or_else(missing)?;
        let setting = |(key, value): (&Spanned<_>, &Spanned<DeValue>)| {
            let values = match value.get_ref() {
                DeValue::Array(items) if items.iter().any(|item| item.get_ref().is_table()) => {
                    Err(Error::new(format!("`{}` cannot be a list of tables", key.get_ref()))
                        .at(self.place(key))
                        .hint("only corners are, and each opens with [[model.corner]]"))
                }
                DeValue::Array(items) => items.iter().map(|item| self.word(item)).collect(),
                DeValue::Table(pairs) => pairs
                    .iter()
                    .map(|(name, value)| Ok(format!("{}={}", name.get_ref(), self.word(value)?)))
                    .collect(),
                _ => self.word(value).map(|word| vec![word]),
            };
            Ok(Setting {
                key: str::replace(key.get_ref() as &std::borrow::Cow<str>, '_', "-"),
                values: values?,
                place: self.place(key),
            })
        };
        let own = table
            .iter()
            .filter(|(key, _)| key.get_ref() != "name" && !others.contains(&key.get_ref().as_ref()));
        Ok(Target {
            name: self.word(name)?,
            settings: own.map(setting).collect::<Result<_>>()?,
            place: self.place(name),
        })
    }
}

impl Target {
    /// A corner's keys replace the model's, but its parameters are added to them.
    fn at_corner(&self, corner: Self) -> Self {
        let is_kept =
            |own: &&Setting| own.key == "param" || corner.settings.iter().all(|other| other.key != own.key);
        let mut settings: Vec<Setting> = self.settings.iter().filter(is_kept).cloned().collect();
        settings.extend(corner.settings.iter().cloned());
        Self { name: format!("{}_{}", self.name, corner.name), settings, place: corner.place }
    }

    /// What it is called in each dialect and in a folder, where letter case may not count.
    fn spellings(&self) -> Vec<String> {
        let in_dialects =
            Dialect::ALL.map(|dialect| format!("{dialect} {}", model_name(&self.name, dialect)));
        in_dialects.into_iter().chain([file_stem(&self.name)]).map(|name| name.to_lowercase()).collect()
    }
}

impl Manifest {
    /// The one that its paths count from.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = crate::common::text::read(path, MAX_FILE_BYTES)?;
        let reader = Reader { path, text: &text };
        let top = DeTable::parse(&text).map_err(|cause| {
            Error::new(cause.message().trim())
                .at(Place::within(path, &text, cause.span().unwrap_or_default()))
                .hint("correct the TOML; docs/build.md has an example")
        })?;
        let top = top.get_ref();
        if let Some(format) =
            top.get("format").filter(|format| reader.word(format).ok().as_deref() != Some(FORMAT))
        {
            return Err(Error::new(format!("{TOOL} reads only format {FORMAT}"))
                .at(reader.place(format))
                .hint("a later format comes from a newer macromod: upgrade to read it"));
        }
        if let Some(key) =
            top.keys().find(|key| !["format", "name", "out", "model"].contains(&key.get_ref().as_ref()))
        {
            return Err(Error::new(format!("unknown key `{}`", key.get_ref()))
                .at(reader.place(key))
                .hint("the file has format, name, out, and a [[model]] for each model"));
        }
        let mut targets = Vec::new();
        for (table, place) in reader.tables(top, "model", "model")? {
            let model = reader.target(table, place, &["corner"])?;
            let corners = reader.tables(table, "corner", "model.corner")?.into_iter();
            let corners = corners
                .map(|(table, place)| Ok(model.at_corner(reader.target(table, place, &[])?)))
                .collect::<Result<Vec<_>>>()?;
            targets.extend([model].into_iter().chain(corners));
        }
        if targets.is_empty() {
            return Err(Error::new(format!("{} lists no model", path.display()))
                .hint("add a [[model]] with a name, a command and a file; docs/build.md has an example"));
        }
        let spellings: Vec<_> = targets.iter().map(Target::spellings).collect();
        for (index, target) in targets.iter().enumerate() {
            check_name(&target.name).map_err(|error| error.at(target.place.clone()))?;
            if let Some(twin) =
                (0..index).find(|&other| spellings[other].iter().any(|name| spellings[index].contains(name)))
            {
                return Err(Error::new(format!(
                    "`{}` collides with `{}` of line {}",
                    target.name, targets[twin].name, targets[twin].place.line
                ))
                .at(target.place.clone())
                .hint(
                    "rename one; letter case does not tell names apart, and some dialects write . and - as _",
                ));
            }
        }
        let word =
            |key: &str, usual: &str| top.get(key).map_or(Ok(usual.to_owned()), |value| reader.word(value));
        let name = word("name", "models")?;
        check_name(&name).map_err(|error| {
            top.get("name").into_iter().fold(error, |error, value| error.at(reader.place(value)))
        })?;
        // The file itself may be a link, whose paths still count from where it is.
        let path = super::whole(&Path::new(".").join(path.with_file_name("")))?
            .join(path.file_name().unwrap_or_default());
        Ok(Self { path, name, out: word("out", "out")?.into(), targets })
    }
}
