//! Makes the fits of a deck's transistors, and the compiled module that runs them.

use std::path::PathBuf;

use super::Site;
use super::plan::Plan;
use super::runs::Runs;
use crate::common::error::{Error, Result};
use crate::common::output::{Destination, File};
use crate::common::store::digest;
use crate::emit::osdi;
use crate::reduce::{Fits, MODULE, Survey, free_nets};
use crate::simulator::Openvaf;

/// The compiled module's file among a deck's models.
pub const FILE: &str = "transistors.osdi";
/// A fit takes about these CPU seconds, and all of them get at most this share of the budget.
const FIT_SECONDS: f64 = 0.5;
const BUDGET_SHARE: f64 = 0.3;

/// The compiled module of all fitted MOSFETs.
pub struct Module {
    pub name: String,
    /// Its file in the store.
    pub path: PathBuf,
}

impl Module {
    /// Compiles it, unless the store has it.
    pub fn new(site: &Site, openvaf: &Openvaf) -> Result<Self> {
        let templates = site.tools.templates;
        // With a digest in its name, no deck can bind to the module of another version.
        let key = digest([templates.transistors(MODULE)?.as_str(), &openvaf.version]);
        let name = format!("{MODULE}_{}", &key[..8]);
        let file = format!("{name}.osdi");
        let path = site.store.folder.join(&file);
        if !path.exists() {
            site.tools.progress.status("compiling the transistors' module");
            Destination::new(&site.store.folder, [])
                .write(&[(file, openvaf.compile(&templates.transistors(&name)?)?)])?;
        }
        Ok(Self { name, path })
    }

    pub fn file(&self) -> Result<File> {
        let bytes = std::fs::read(&self.path).map_err(|cause| Error::io("read", &self.path, &cause))?;
        Ok((FILE.to_owned(), bytes))
    }
}

/// Runs the deck of `plan` to learn its transistors' biases, and fits them there.
pub fn fit(plan: &Plan, module: &Module, site: &Site, runs: &Runs) -> Result<Fits> {
    let reduction = plan.reduction(site)?;
    let flat = reduction.flat.clone();
    let survey =
        Survey::of_costly(&flat, (BUDGET_SHARE * site.request.seconds / FIT_SECONDS).ceil() as usize);
    let nets: Vec<_> = survey.nets().into_iter().map(|net| flat.name(net)).collect();
    let deck = plan.text(reduction, site.original);
    let seen = runs.watch("watching the transistors' biases", &deck, &nets)?;
    let kinds = survey.fit(plan.conditions.rails.1 - plan.conditions.rails.0, &seen, site)?;
    runs.spend(FIT_SECONDS * survey.count() as f64, None);
    let loading = osdi::loading(&site.request.models_folder().join(FILE))?;
    let loading = format!("* The fitted transistors' compiled module.\n.control\n{loading}\n.endc\n");
    let free: Vec<_> = free_nets(&flat).into_iter().map(|net| flat.name(net)).collect();
    // Hints of ours would overrule the deck's own.
    let has_hints = site.original.script.iter().any(|statement| statement.card().keyword() == ".nodeset");
    let start = if has_hints { Default::default() } else { runs.operating_point(&deck, &free)? };
    Ok(Fits { module: module.name.clone(), loading, kinds, start })
}
