//! One compiled module for a whole library, so that a deck with several of its models pays for one.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::library::Entry;
use crate::common::error::Result;
use crate::common::output::File;
use crate::common::store::{Store, digest};
use crate::emit::{Dialect, Templates, osdi};
use crate::model::Model;
use crate::pipeline::verify::Compiler;
use crate::simulator::Openvaf;

/// The store's copy of the last module, which spares a build with no change the compiler.
const LAST: &str = "bundle";

#[derive(Serialize, Deserialize)]
struct Module {
    /// Stands for its code and its compiler.
    key: String,
    name: String,
    binary: Vec<u8>,
}

/// The entry's model, if it is compiled and its Verilog-A is what `templates` write.
fn member<'a>(entry: &'a Entry, templates: &Templates) -> Option<&'a Model> {
    let (model, texts) = entry.built.as_ref().filter(|_| entry.compiled.is_some())?;
    let own = Dialect::ALL.iter().zip(texts).find(|pair| *pair.0 == Dialect::VerilogA)?.1;
    (templates.can_bundle(model) && templates.render(model, Dialect::VerilogA).ok()? == *own).then_some(model)
}

/// If several entries can share a module, makes their compiled texts load it from `path`, and gives its file.
pub fn share(entries: &mut [Entry], path: &Path, openvaf: Openvaf, store: &Store) -> Result<Option<File>> {
    let templates = Templates::new(None)?;
    let (places, models): (Vec<usize>, Vec<&Model>) =
        entries.iter().enumerate().filter_map(|(at, entry)| Some((at, member(entry, &templates)?))).unzip();
    if models.len() < 2 {
        return Ok(None);
    }
    let key = digest([templates.bundle("models", &models)?.as_str(), &openvaf.version]);
    let module = match store.get::<Module>(LAST).filter(|last| last.key == key) {
        Some(last) => last,
        None => {
            let compiled = Compiler::new(openvaf, None).bundle(&models, &templates)?;
            let module = Module { key, name: compiled.module, binary: compiled.binary.to_vec() };
            store.put(LAST, &module).map(|()| module)?
        }
    };
    let headers: Vec<_> =
        places.iter().map(|&at| entries[at].compiled.as_deref().map_or("", osdi::header_of)).collect();
    for (at, text) in places.into_iter().zip(osdi::members(&models, &headers, &module.name, path)?) {
        entries[at].compiled = Some(text);
    }
    Ok(path.file_name().map(|name| (name.to_string_lossy().into(), module.binary)))
}
