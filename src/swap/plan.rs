//! All that was decided about a deck. With the deck it gives the fast deck, so a new stimulus needs no new check.

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use super::guards::{self, Ranges};
use super::original::Original;
use super::{Site, fast};
use crate::circuit::{Device, Flat, Needs, names_read, number_text};
use crate::common::error::Result;
use crate::common::store::digest;
use crate::model::TOOL;
use crate::netlist::Role;
use crate::netlist::tree::{Kind, Namespace};
use crate::reduce::{self, Assumption, Conditions, Pass, Reduction, Reliance, Selection};

/// A setting of ngspice's solver, which a deck gets if that makes it faster and the probes hold.
///
/// `bypass` is none of them: it can hold at one stimulus and be far off at another, and no guard can tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
pub enum SolverOption {
    #[strum(serialize = "KLU")]
    Klu,
    /// For a deck whose result is a matter of luck at its own tolerance.
    #[strum(serialize = "a tighter tolerance")]
    Tolerance,
}

impl SolverOption {
    fn cards(self, original: &Original) -> String {
        match self {
            Self::Klu => {
                "* KLU solves this deck's matrix faster. Some analyses, such as .noise, may refuse it.\n.option klu\n".to_owned()
            }
            Self::Tolerance => format!(
                "* At its own tolerance, this deck's result changes with the mere order of its devices.\n.option reltol={}\n",
                original.careful_tolerance()
            ),
        }
    }
}

/// A block's model, and the instances that it stands in for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StandIn {
    pub name: String,
    pub definition: String,
    pub paths: Vec<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub conditions: Conditions,
    pub selection: Selection,
    pub options: BTreeSet<SolverOption>,
    pub stand_ins: Vec<StandIn>,
    /// What the sources may do, where models of blocks limit that.
    pub ranges: Ranges,
}

impl Plan {
    /// The most that any of its steps takes for granted.
    pub fn assumption(&self) -> Assumption {
        let of_models = if self.stand_ins.is_empty() { Assumption::Nothing } else { Assumption::Behaviour };
        self.selection.keys().map(|pass| pass.assumption()).fold(of_models, Assumption::max)
    }

    pub fn is_exact(&self) -> bool {
        self.assumption() == Assumption::Nothing
    }

    pub fn reduction(&self, site: &Site) -> Result<Reduction> {
        let mut flat = site.original.flat.clone();
        self.substitute(&mut flat, site.original);
        reduce::reduce(flat, &self.conditions, &self.selection, site)
    }

    /// The fast deck, with data files as the original names them.
    pub fn text(&self, mut reduction: Reduction, original: &Original) -> String {
        reduction.reliances.extend((!self.stand_ins.is_empty()).then_some(Reliance::Temperature));
        let additions = &mut reduction.flat.additions;
        additions.extend(self.options.iter().map(|option| option.cards(original)));
        additions
            .extend(reduction.costs.contains_key(&Pass::Logic).then(|| own_tolerance(original)).flatten());
        additions.push(guards::cards(&original.flat, &reduction.reliances, &self.conditions, &self.ranges));
        fast::write(&original.netlist, &original.script, &reduction.flat)
    }

    /// Puts the blocks' models in place of their devices, and freezes the parameters that those followed.
    fn substitute(&self, flat: &mut Flat, original: &Original) {
        let names: HashMap<&str, &str> = self
            .stand_ins
            .iter()
            .flat_map(|own| own.paths.iter().map(|path| (path.as_str(), own.name.as_str())))
            .collect();
        if names.is_empty() {
            return;
        }
        let (tree, instances) = (&original.netlist.tree, flat.instances.clone());
        let is_replaced = |device: &Device| {
            names.contains_key(&*device.name)
                || flat
                    .lineage(device.instance)
                    .any(|above| names.contains_key(&*instances[above as usize].path))
        };
        let (gone, kept): (Vec<_>, Vec<_>) = flat.devices.iter().cloned().partition(is_replaced);
        let mut needs = Needs::new(tree);
        let own = flat.text_of(&gone);
        let mut words: BTreeSet<_> = names_read(&own).collect();
        words.iter().for_each(|word| needs.add_text(&format!(".{word}")));
        needs.add(
            gone.iter()
                .flat_map(|device| [device.definition(), device.written.map(|at| (0, at as usize))])
                .flatten()
                .collect(),
        );
        words.extend(needs.items.iter().flat_map(|&address| names_read(&tree.item(address).card.text)));
        let is_parameter = |word: &String| !tree.resolve(0, Namespace::Parameter, word).is_empty();
        let frozen = words.into_iter().filter(is_parameter).filter_map(|word| {
            let value = tree.evaluate(&word).ok()?;
            Some((word, value))
        });
        flat.frozen.extend(frozen);
        flat.devices = kept;
        for (instance, index) in instances.iter().zip(0..) {
            let Some(name) = names.get(&*instance.path) else { continue };
            let pins: String = instance.pins.iter().map(|&net| format!("{} ", flat.name(net))).collect();
            let copies = if instance.copies == 1.0 {
                String::new()
            } else {
                format!(" m={}", number_text(instance.copies))
            };
            let globals = flat
                .nets
                .iter()
                .zip(0..)
                .filter(|net| tree.globals.contains(&**net.0))
                .map(|net| crate::circuit::Net(net.1));
            let nets = instance.pins.iter().copied().chain(globals.take(tree.globals.len())).collect();
            flat.devices.push(Device {
                instance: Some(index),
                ..Device::opaque(instance.path.to_string(), nets, format!("{pins}{name}{copies}"))
            });
        }
        flat.additions.extend(self.stand_ins.iter().map(|own| own.definition.clone()));
    }
}

/// With any XSPICE device in the circuit, ngspice lowers `trtol` to 1 unless `xtrtol` is set (`cktdojob.c`). This card
/// keeps the original's, unless the original is subject to the same rule.
fn own_tolerance(original: &Original) -> Option<String> {
    const USUAL: f64 = 7.0;
    let tree = &original.netlist.tree;
    let is_mixed = tree.scopes.iter().flat_map(|scope| &scope.items).any(|item| item.card.letter() == 'a');
    let own = if original.sets("trtol") { tree.evaluate(tree.option("trtol")?).ok()? } else { USUAL };
    (!is_mixed && !original.sets("xtrtol") && !original.startup.lines.contains("xtrtol")).then(|| {
        format!(
            "* The events leave the control of the time step as it was.\n.option xtrtol={}\n",
            own.floor().max(1.0)
        )
    })
}

/// A name for all that a plan depends on: the circuit, its supplies and bias currents, its temperature and what is asked
/// of it. The waveforms of its sources, its data files and the lengths of its analyses are its stimulus, and play no part.
pub fn key(site: &Site) -> String {
    let Site { original, request, .. } = site;
    let (flat, tree) = (&original.flat, &original.netlist.tree);
    let (mut needs, mut circuit) = (Needs::new(tree), String::new());
    for device in &flat.devices {
        let card = match (device.source(), device.written) {
            (Some(source), _) => format!(
                "{} {:?} {:?}",
                device.name,
                device.nets,
                source.level().filter(|_| device.letter() == 'i')
            ),
            (None, Some(at)) => tree.item((0, at as usize)).card.text.clone(),
            (None, None) => flat.card(device),
        };
        if matches!(device.part, crate::circuit::Part::Opaque(_)) {
            circuit.extend(
                names_read(&card)
                    .filter_map(|word| tree.evaluate(&word).ok())
                    .map(|value| format!("{value} ")),
            );
            needs.add_text(&card);
        } else if let crate::circuit::Part::Resistor(value) | crate::circuit::Part::Capacitor(value) =
            device.part
        {
            circuit += &value.to_string();
        }
        needs.add(device.definition().into_iter().collect());
        circuit.extend([&card, "\n"]);
    }
    let definitions: BTreeSet<_> = needs
        .items
        .iter()
        .map(|&address| tree.item(address))
        .filter(|item| !matches!(item.kind, Kind::Parameter(_)))
        .map(|item| &item.card.text)
        .collect();
    let models: Vec<_> = flat.models.iter().map(|model| &model.text).collect();
    let texts = definitions.iter().chain(&models).flat_map(|text| names_read(text));
    let values: Vec<_> =
        texts.collect::<BTreeSet<_>>().iter().filter_map(|word| tree.evaluate(word).ok()).collect();
    let (requests, conditions) = (&original.requests, original.conditions(request.max_error));
    let kinds: BTreeSet<_> =
        requests.analyses.iter().map(|analysis| (analysis.kind(), analysis.has_uic())).collect();
    let settings = original.script.iter().filter(|statement| statement.role == Role::Setting);
    let settings: Vec<_> = settings.map(|statement| statement.text()).collect();
    let rest = format!(
        "{:?}",
        (
            (definitions, models, values, flat.supplies(), flat.scale),
            (conditions.limit, conditions.quick, conditions.celsius, kinds),
            (
                &requests.measures,
                &requests.bound,
                (&requests.options, settings, requests.writes_all),
                &original.probes.names,
                &original.startup.lines,
                request.keep
            ),
            (site.tools.compiled().is_some(), request.openvaf.map(|_| request.models_folder())),
        )
    );
    digest([TOOL, &site.ngspice().identity(), &circuit, &rest])
}
