//! The fast deck's text and files, and its run from that very text.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Mutex;

use super::models::Made;
use super::runs::{Runs, Trial};
use super::survey::Group;
use super::{Request, Site, unchecked};
use crate::common::error::{Error, Result};
use crate::common::output::{Destination, File};
use crate::emit::{Dialect, guard, osdi};
use crate::model::{Model, file_stem};
use crate::netlist::{Deck, Netlist, Options};

/// With many models, ngspice's default solver can choose pivots that fill the matrix: 115 op amps gave ten times
/// its own entries, and KLU a quarter more.
const KLU: &str = "* KLU solves a deck with this many models faster. Some analyses, such as .noise, may refuse it.\n\
                   .option klu\n";
const FIRST_VERSION_WITH_KLU: u32 = 42;
const MANY_MODELS: usize = 16;

/// Whether to ask for KLU. The deck's own choice of solver stands, and an analysis that is not checked may refuse another.
pub fn suits_klu(version: u32, models: usize, deck: &Deck) -> bool {
    let options = deck.requests.iter().filter(|card| card.trim_start_matches('.').starts_with("opt"));
    let has_chosen =
        options.flat_map(|card| card.split_whitespace()).any(|word| ["klu", "sparse"].contains(&word));
    version >= FIRST_VERSION_WITH_KLU
        && models >= MANY_MODELS
        && !has_chosen
        && unchecked(deck).next().is_none()
}

/// The group whose model each instance gets.
pub type Plan = BTreeMap<usize, usize>;

pub struct Fast {
    pub text: String,
    /// Each model's own files, and the name that each group's has in the deck.
    pub files: Vec<File>,
    pub names: BTreeMap<usize, String>,
}

pub fn write(
    plan: &Plan,
    uses_klu: bool,
    (groups, models): (&[Group], &BTreeMap<usize, Made>),
    request: &Request,
    site: &Site,
) -> Result<Fast> {
    let (tools, made) = (site.tools, Mutex::new((Vec::new(), BTreeMap::new())));
    let substitute = |number: usize, name: &str| {
        let (group, Made { model, page, .. }) = (&groups[number], &models[&number]);
        let model = Model { name: name.to_owned(), ..model.clone() };
        let mut files = vec![
            (Model::file_name(name), model.to_json().into_bytes()),
            (format!("{}.html", file_stem(name)), page.clone().into_bytes()),
        ];
        let text = match tools.compiled().and(tools.compiler) {
            Some(compiler) => {
                let (compiled, [binary, library]) =
                    (compiler.compile(&model, tools.templates)?, osdi::file_names(name));
                let text = osdi::library(
                    &model,
                    &compiled.module,
                    &request.models_folder().join(&binary),
                    "compiled",
                    "",
                )?;
                files.extend([(binary, compiled.binary.to_vec()), (library, text.clone().into_bytes())]);
                text
            }
            None => tools.templates.render(&model, Dialect::Ngspice)?,
        };
        if let Ok(mut made) = made.lock() {
            made.0.extend(files);
            made.1.insert(number, name.to_owned());
        }
        let behind = site.netlist.parameters_behind(&site.deck.instances[group.instances[0]], &group.circuit);
        let guarded = |(word, value): &(String, f64)| {
            format!(
                "* The model holds only for this value of {word}; swap again after you change it.\n{}",
                guard(word, *value)
            )
        };
        let (body, end) = text.split_at(text.rfind(".ends").unwrap_or(text.len()));
        let solver = if uses_klu { KLU } else { "" };
        Ok(format!("{solver}{body}{}{end}", behind.iter().map(guarded).collect::<String>()))
    };
    let text = site.netlist.rewritten(&site.deck.instances, plan, &substitute)?;
    let (files, names) = made.into_inner().unwrap_or_default();
    Ok(Fast { text, files, names })
}

impl Fast {
    /// It is read back as any deck is, so no command in it is run.
    pub fn run(&self, runs: &Runs, site: &Site) -> Result<Trial> {
        let within = &site.store.folder;
        let folder =
            tempfile::tempdir_in(within).map_err(|cause| Error::io("make a folder in", within, &cause))?;
        let destination = Destination::new(folder.path(), []);
        let path = destination
            .stream(&"fast.cir".to_owned(), |file| Write::write_all(file, self.text.as_bytes()))?;
        let binaries: Vec<_> = self.files.iter().filter(|file| file.0.ends_with(".osdi")).cloned().collect();
        let ngspice = site.ngspice().clone().with_osdi(&destination.write(&binaries)?)?;
        runs.trial(&Netlist::read(&path, &Options::default())?.deck()?, &ngspice)
    }
}
