//! Equations to text: one Tera template for each dialect, and none for any model family.

mod bundle;
mod dialect;
mod formula;
mod glossary;
mod guards;
mod header;
mod names;
pub mod osdi;
mod paths;
pub mod symbols;
#[cfg(test)]
mod tests;
mod transistors;
mod view;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Serialize;
use tera::{Context, ErrorKind, Tera};

pub use dialect::Dialect;
pub use guards::{Guards, WAIVER};
pub use header::{lines as description, parameters};
pub use names::{guard, model as model_name, ports as port_names};
pub use transistors::Subcircuit;

use crate::common::error::{Error, Place, Result};
use crate::model::{Body, Model};
use crate::solve::{Node, ONE, mix};

const MAX_TEMPLATE_BYTES: u64 = 4 << 20;

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../templates/", $name)))),*] };
}

const BUILT_IN: [(&str, &str); 16] = embedded!(
    "spice.tera",
    "guards-ngspice.tera",
    "guards-spice.tera",
    "ngspice.tera",
    "ltspice.tera",
    "pspice.tera",
    "veriloga.tera",
    "veriloga-parts.tera",
    "veriloga-tables.tera",
    "veriloga-statements.tera",
    "veriloga-bundle.tera",
    "vhdl-ams.tera",
    "vhdl-ams-if.tera",
    "transistors.tera",
    "transistors-veriloga.tera",
    "transistors-vhdl-ams.tera"
);

pub struct Templates {
    tera: Tera,
    texts: BTreeMap<String, String>,
    /// The user's own files among them.
    pub files: Vec<PathBuf>,
}

impl Templates {
    /// The built-in templates, replaced by or joined with the `.tera` files in `folder`.
    pub fn new(folder: Option<&Path>) -> Result<Self> {
        let mut texts: BTreeMap<_, _> =
            BUILT_IN.iter().map(|(name, text)| ((*name).to_owned(), (*text).to_owned())).collect();
        let mut files = Vec::new();
        if let Some(folder) = folder {
            let mut replaces_one = false;
            for entry in folder.read_dir().map_err(|cause| Error::io("read", folder, &cause))?.flatten() {
                let name = entry.file_name().to_string_lossy().into_owned();
                if name.ends_with(".tera") {
                    replaces_one |= texts
                        .insert(name, crate::common::text::read(&entry.path(), MAX_TEMPLATE_BYTES)?)
                        .is_some();
                    files.push(entry.path());
                }
            }
            if !replaces_one {
                return Err(Error::new(format!("{} replaces no template", folder.display())).hint(format!(
                    "name the files as the built-in ones are: {}",
                    BUILT_IN.map(|entry| entry.0).join(", ")
                )));
            }
        }
        let mut tera = Tera::default();
        tera.add_raw_templates(&texts).map_err(|cause| template_error(&cause, &texts))?;
        Ok(Self { tera, texts, files })
    }

    /// The cards that guard an ngspice subcircuit with these pins, which must declare the parameter [`WAIVER`].
    pub fn guard_cards(&self, guards: &Guards, ports: &[String]) -> Result<String> {
        let mut context = Context::new();
        context.insert("guards", &view::of_guards(guards, ports));
        Ok(self
            .tera
            .render("guards-ngspice.tera", &context)
            .map_err(|cause| template_error(&cause, &self.texts))?
            + "\n")
    }

    pub fn render(&self, model: &Model, dialect: Dialect) -> Result<String> {
        self.render_waived(model, dialect, false)
    }

    /// As [`Self::render`], with the guards off by default if `is_waived`.
    pub fn render_waived(&self, model: &Model, dialect: Dialect, is_waived: bool) -> Result<String> {
        let plain = (!names::can_pass_parameters(model, dialect)).then(|| without_parameters(model));
        let guards = Guards::of(model, dialect, is_waived);
        let view = view::View::new(plain.as_ref().unwrap_or(model), dialect, guards.as_ref())?;
        Ok(dialect.fold(&self.filled(&format!("{dialect}.tera"), &view)?))
    }

    fn filled(&self, template: &str, variables: &impl Serialize) -> Result<String> {
        let render = || self.tera.render(template, &Context::from_serialize(variables)?);
        render().map_err(|cause| template_error(&cause, &self.texts))
    }
}

/// A model with its parameters at their defaults, for a file that cannot pass them.
fn without_parameters(model: &Model) -> Model {
    let mut model = model.clone();
    let Body::Network(network) = &mut model.body else { return model };
    if network.parameters().next().is_some() {
        model.not_modelled.push("in this file, instance parameters".to_owned());
    }
    for (_, node) in &mut network.signals {
        if let Node::Parameter { default, .. } = *node {
            *node = Node::Mix(mix([(ONE, default)]));
        }
    }
    model
}

fn template_error(error: &tera::Error, texts: &BTreeMap<String, String>) -> Error {
    let error = match error.kind() {
        ErrorKind::SyntaxError(report) | ErrorKind::RenderingError(report)
            if texts.contains_key(report.filename()) =>
        {
            let (file, span) = (report.filename(), report.span().range.clone());
            Error::new(report.message()).at(Place::within(Path::new(file), &texts[file], span))
        }
        other => Error::new(other.to_string()),
    };
    error.hint(
        "correct the template; docs/templates.md lists what it can use, and CHANGELOG.md what has changed",
    )
}
