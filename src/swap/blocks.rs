//! Models of whole blocks, where the cheaper steps leave enough to gain and a compile pays.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::choice::{Choice, Tried};
use super::models::{self, Made};
use super::plan::{Plan, StandIn};
use super::runs::time_text;
use super::survey::{Survey, Surveyor};
use super::triage::Family;
use super::{Site, guards};
use crate::common::error::{Error, Result};
use crate::common::output::{Destination, File};
use crate::emit::{Dialect, osdi};
use crate::model::{Model, file_stem};
use crate::netlist::Deck;
use crate::pipeline::verify::Speed;
use crate::simulator::Ngspice;

/// A compile takes about these CPU seconds for a block of up to this cost, and more in proportion.
const COMPILE: (f64, f64) = (45.0, 20.0);
/// A model saves about this share of its block's time.
const SAVING: f64 = 0.8;
/// Models tie a deck to its stimulus, so their blocks must have at least this share of its time.
const LEAST_SHARE: f64 = 0.6;
/// Half of some instances is to blame alone if its error is this many times the other half's.
const CLEARLY: f64 = 2.0;

/// A compiled model with up to this many instances shares a module with others. With more, the other members' empty places
/// in the matrix cost more than a module of its own does.
const FEW_INSTANCES: usize = 4;
const BUNDLE: &str = "all-models.osdi";

/// Gives a reason to each family whose model would not pay within `runs` of a deck that takes `seconds`.
pub fn weigh(families: &mut [Family], seconds: f64, runs: f64) {
    let compile = |family: &Family| COMPILE.0 * (family.cost / COMPILE.1).max(1.0);
    let saved = |family: &Family| SAVING * family.share * seconds;
    let mut leaves: Vec<&mut Family> =
        families.iter_mut().filter(|family| family.left.is_none() && !family.is_parent).collect();
    leaves.sort_by(|a, b| (compile(a) / saved(a)).total_cmp(&(compile(b) / saved(b))));
    let (mut cost, mut saving, mut share) = (0.0, 0.0, 0.0);
    let unpaid = |family: &Family| {
        format!(
            "its model would take about {} to make, and pay after {:.0} runs; see --runs",
            time_text(compile(family)),
            compile(family) / saved(family)
        )
    };
    for family in &mut leaves {
        if cost + compile(family) > runs * (saving + saved(family)) {
            family.left = Some(unpaid(family));
        } else {
            (cost, saving, share) = (cost + compile(family), saving + saved(family), share + family.share);
        }
    }
    // A block that holds others, as a regulator holds its amplifier, may be the one that fits a kind.
    for family in families.iter_mut().filter(|family| family.left.is_none() && family.is_parent) {
        family.left = (compile(family) > runs * saved(family)).then(|| unpaid(family));
    }
    let largest = families
        .iter()
        .filter(|family| family.left.is_none())
        .map(|family| family.share)
        .fold(share, f64::max);
    for family in families.iter_mut().filter(|family| family.left.is_none() && largest < LEAST_SHARE) {
        family.left =
            Some(format!("the blocks that would pay take only {:.0} % of the time", 100.0 * largest));
    }
}

pub struct Blocks {
    pub deck: Deck,
    pub survey: Survey,
    pub models: BTreeMap<usize, Made>,
    /// The group whose model each instance gets.
    pub placed: BTreeMap<usize, usize>,
    /// The groups whose whole models have been tried.
    refitted: BTreeSet<usize>,
}

/// A deck's models as they are written.
pub struct Written {
    pub stand_ins: Vec<StandIn>,
    /// Each model's own files.
    pub files: Vec<File>,
    /// The name that each group's model has in the deck.
    pub names: BTreeMap<usize, String>,
}

impl Written {
    /// If models are compiled, have one module stand in for these, each of which comes with its stand-in's place.
    fn bundle(&mut self, members: &[(usize, Model)], site: &Site) -> Result<()> {
        let (tools, models) = (site.tools, members.iter().map(|member| &member.1).collect::<Vec<_>>());
        let Some(compiler) = tools.compiled().and(tools.compiler).filter(|_| models.len() > 1) else {
            return Ok(());
        };
        let compiled = compiler.bundle(&models, tools.templates)?;
        let texts =
            osdi::members(&models, &[], &compiled.module, &site.request.models_folder().join(BUNDLE))?;
        for ((at, _), text) in members.iter().zip(texts) {
            self.stand_ins[*at].definition = format!("{}\n", text.trim_end());
        }
        self.files.push((BUNDLE.to_owned(), compiled.binary.to_vec()));
        Ok(())
    }
}

impl Blocks {
    /// Finds what the instances of these families are. Compiles the outermost that fit a kind, and then those within
    /// any that got no model.
    pub fn new(families: &[Family], choice: &Choice) -> Result<Self> {
        let Site { original, tools, store, .. } = choice.site;
        let first =
            |kind: &str| choice.runs.references.iter().find(|reference| reference.analysis.kind() == kind);
        let analysis = first("tran")
            .or(first("dc"))
            .map_or(".op".to_owned(), |reference| reference.analysis.card_until(reference.until));
        let (mut deck, flat) = (original.netlist.deck()?, &original.flat);
        deck.elements.text = original.data.with_whole_paths(&deck.elements.text);
        let paths = families
            .iter()
            .filter(|family| family.left.is_none())
            .flat_map(|family| &family.paths)
            .map(String::as_str)
            .collect();
        let instances: HashMap<&str, _> =
            flat.instances.iter().map(|instance| (&*instance.path, instance)).collect();
        let pins = |path: &str| instances[path].pins.iter().map(|&net| flat.name(net).to_owned()).collect();
        tools.progress.status("watching the deck's blocks");
        let survey = Surveyor {
            netlist: &original.netlist,
            deck: &deck,
            analysis: &analysis,
            tools,
            store: Some(store),
        }
        .survey(&paths, &pins)?;
        let mut blocks = Self {
            deck,
            survey,
            models: BTreeMap::new(),
            placed: BTreeMap::new(),
            refitted: BTreeSet::new(),
        };
        loop {
            let (groups, left) = (&blocks.survey.groups, &blocks.survey.left);
            let all = groups
                .iter()
                .enumerate()
                .flat_map(|(at, group)| group.instances.iter().map(move |&index| (index, at)));
            let all: BTreeMap<_, _> = all.filter(|entry| !left.contains_key(&entry.0)).collect();
            blocks.placed = all.clone();
            blocks.placed.retain(|&index, _| {
                blocks.deck.lineage(index).skip(1).all(|above| !all.contains_key(&above))
            });
            let mut wanted = blocks.in_use();
            wanted.retain(|at| !blocks.models.contains_key(at));
            if wanted.is_empty() {
                return Ok(blocks);
            }
            wanted.sort_by_key(|&at| std::cmp::Reverse(groups[at].circuit.size));
            // A lean model knows one supply.
            let jobs: Vec<_> = wanted.iter().map(|&at| (&groups[at], groups[at].is_powered_up)).collect();
            for (&at, made) in wanted.iter().zip(models::make(&jobs, choice.site)?) {
                match made {
                    Ok(made) => drop(blocks.models.insert(at, made)),
                    Err(reason) => blocks.leave(&blocks.survey.groups[at].instances.clone(), &reason),
                }
            }
        }
    }

    pub fn in_use(&self) -> Vec<usize> {
        self.placed.values().copied().collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub fn instances_of(&self, group: usize) -> Vec<usize> {
        self.placed.iter().filter(|entry| *entry.1 == group).map(|entry| *entry.0).collect()
    }

    fn leave(&mut self, instances: &[usize], reason: &str) {
        for index in instances {
            self.placed.remove(index);
            self.survey.left.insert(*index, reason.to_owned());
        }
    }

    /// The models of those `instances` that have one.
    pub fn written(&self, instances: &[usize], site: &Site) -> Result<Written> {
        let (tools, mut written) =
            (site.tools, Written { stand_ins: Vec::new(), files: Vec::new(), names: BTreeMap::new() });
        let groups: BTreeSet<usize> = instances.iter().map(|index| self.placed[index]).collect();
        // An instance that is not expanded needs its definition under its own name.
        let has_definitions = site.original.flat.devices.iter().any(|device| device.definition().is_some());
        let mut rare = Vec::new();
        for at in groups {
            let (own, Made { model, page, .. }) = (&self.survey.groups[at].circuit.name, &self.models[&at]);
            let mut names = [own.clone()]
                .into_iter()
                .filter(|_| !has_definitions)
                .chain((1..).map(|count| format!("{own}_fast{count}")));
            let name = names
                .find(|name| written.names.values().all(|taken| taken != name))
                .expect("names never run out");
            let model = Model { name: name.clone(), ..model.clone() };
            written.files.extend([
                (Model::file_name(&name), model.to_json().into_bytes()),
                (format!("{}.html", file_stem(&name)), page.clone().into_bytes()),
            ]);
            let definition = match tools.compiled().and(tools.compiler) {
                Some(compiler) => {
                    let (compiled, [binary, library]) =
                        (compiler.compile(&model, tools.templates)?, osdi::file_names(&name));
                    let text = osdi::library(
                        &model,
                        &compiled.module,
                        &site.request.models_folder().join(&binary),
                        "compiled",
                        "",
                    )?;
                    written
                        .files
                        .extend([(binary, compiled.binary.to_vec()), (library, text.clone().into_bytes())]);
                    text
                }
                // The deck's own guards are tighter than a model's, and are there once for all instances.
                None => tools.templates.render_waived(&model, Dialect::Ngspice, true)?,
            };
            let paths = instances
                .iter()
                .filter(|index| self.placed[index] == at)
                .map(|&index| self.deck.instances[index].path.clone());
            let paths: Vec<_> = paths.collect();
            if paths.len() <= FEW_INSTANCES && tools.templates.can_bundle(&model) {
                rare.push((written.stand_ins.len(), model));
            }
            let definition = format!("{}\n", definition.trim_end());
            written.stand_ins.push(StandIn { name: name.clone(), definition, paths });
            written.names.insert(at, name);
        }
        written.bundle(&rare, site)?;
        Ok(written)
    }

    /// Does `work` with an ngspice that has the compiled models of `written` loaded.
    pub fn with_loaded<T>(
        written: &Written,
        site: &Site,
        work: impl FnOnce(&Ngspice) -> Result<T>,
    ) -> Result<T> {
        let within = &site.store.folder;
        let folder =
            tempfile::tempdir_in(within).map_err(|cause| Error::io("make a folder in", within, &cause))?;
        let binaries: Vec<_> =
            written.files.iter().filter(|file| file.0.ends_with(".osdi")).cloned().collect();
        work(&site.ngspice().clone().with_osdi(&Destination::new(folder.path(), []).write(&binaries)?)?)
    }

    /// The plan `base` with models for only these instances.
    fn attempt(&self, instances: &[usize], base: &Plan, choice: &Choice) -> Result<Tried> {
        let written = self.written(instances, choice.site)?;
        let plan = Plan {
            stand_ins: written.stand_ins.clone(),
            ranges: guards::ranges(&choice.site.original.flat),
            ..base.clone()
        };
        Self::with_loaded(&written, choice.site, |ngspice| {
            choice.attempt_in(ngspice, "checking the deck with models of its blocks", plan)
        })
    }

    /// Each group in use, and how the deck does with only its model.
    fn each_alone(&self, base: &Plan, choice: &Choice) -> Result<Vec<(usize, Tried)>> {
        self.in_use()
            .into_iter()
            .map(|at| Ok((at, self.attempt(&self.instances_of(at), base, choice)?)))
            .collect()
    }

    /// Refit the model that is most to blame, or else leave the worse of its instances as transistors.
    fn mend(&mut self, base: &Plan, choice: &Choice) -> Result<()> {
        let worst = self
            .each_alone(base, choice)?
            .into_iter()
            .max_by(|a, b| a.1.trial.error().total_cmp(&b.1.trial.error()));
        let Some((at, mut tried)) = worst else { return Ok(()) };
        if self.models[&at].model.origin.lean.is_some() && self.refitted.insert(at) {
            let name = &self.survey.groups[at].circuit.name;
            choice
                .site
                .tools
                .progress
                .note(&format!("the lean model of {name} is most to blame; trying the full one"));
            let whole = models::make(&[(&self.survey.groups[at], true)], choice.site)?.remove(0);
            self.models.extend(whole.ok().map(|made| (at, made)));
            return Ok(());
        }
        let mut suspects = self.instances_of(at);
        while suspects.len() > 1 && !choice.runs.is_spent() {
            let (first, second) = suspects.split_at(suspects.len() / 2);
            let mut halves = [first, second]
                .map(|half| self.attempt(half, base, choice).map(|tried| (half.to_vec(), tried)))
                .into_iter()
                .collect::<Result<Vec<_>>>()?;
            halves.sort_by(|a, b| b.1.trial.error().total_cmp(&a.1.trial.error()));
            (suspects, tried) = halves.remove(0);
            if tried.trial.error() <= CLEARLY * halves[0].1.trial.error() {
                break;
            }
        }
        self.leave(&suspects, &format!("with its model alone, {}", tried.trial.complaint()));
        Ok(())
    }

    /// The best plan with as many models as hold and make it faster.
    pub fn settle(&mut self, best: Tried, choice: &Choice) -> Result<Tried> {
        while !self.placed.is_empty() {
            let all: Vec<_> = self.placed.keys().copied().collect();
            let tried = self.attempt(&all, &best.plan, choice)?;
            if tried.holds && best.trial.seconds >= Speed::LEAST_GAIN * tried.trial.seconds {
                return Ok(tried);
            } else if choice.runs.is_spent() {
                let reason =
                    if tried.holds { "the deck is no faster".to_owned() } else { tried.trial.complaint() };
                self.leave(
                    &all,
                    &format!(
                        "with all the models, {reason}; --seconds gives more time to find the one to blame"
                    ),
                );
            } else if tried.holds {
                let slowest = self
                    .each_alone(&best.plan, choice)?
                    .into_iter()
                    .max_by(|a, b| a.1.trial.seconds.total_cmp(&b.1.trial.seconds));
                self.leave(
                    &slowest.map_or(all, |(at, _)| self.instances_of(at)),
                    "with its model, this deck is no faster",
                );
            } else {
                choice.site.tools.progress.note(&format!(
                    "with the models, {}; finding the instances to blame",
                    tried.trial.complaint()
                ));
                self.mend(&best.plan, choice)?;
            }
        }
        Ok(best)
    }
}
