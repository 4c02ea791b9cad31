//! The user's deck, read once: its statements, what it asks for, and its circuit.

use std::collections::BTreeSet;
use std::path::Path;

use super::data::DataFiles;
use super::probes::{self, Probes};
use super::requests::{Analysis, Requests};
use super::startup::Startup;
use super::{Request, fast};
use crate::circuit::{Flat, Net, number_text};
use crate::common::error::{Error, Result, nearest};
use crate::common::text::plain;
use crate::model::USUAL_CELSIUS;
use crate::netlist::{InputDialect, Netlist, Options, Role, Statement};
use crate::reduce::{Assumption, Conditions};

/// ngspice's default for `reltol`, and the share of a deck's own that a careful run has.
const USUAL_TOLERANCE: f64 = 1e-3;
const CAREFUL_SHARE: f64 = 0.2;

pub struct Original {
    pub netlist: Netlist,
    pub script: Vec<Statement>,
    pub startup: Startup,
    pub requests: Requests,
    pub flat: Flat,
    pub probes: Probes,
    pub data: DataFiles,
}

/// A deck in another dialect as one in plain ngspice, with its analyses and commands as they are.
pub fn translated(netlist: &Netlist) -> Result<Netlist> {
    let elements = netlist.elements()?;
    if elements.remarks.randomness.is_some() {
        return Err(Error::new(format!(
            "{} has random parameters, which a translation would freeze",
            netlist.files[0].display()
        ))
        .hint("write the deck in ngspice's own dialect"));
    }
    let script = netlist.script();
    let requests = script.iter().filter(|found| [Role::Request, Role::Command].contains(&found.role));
    let requests: String = requests.map(|found| format!("{}\n", found.text())).collect();
    from_text(&format!("* Translated to ngspice's dialect\n{}{requests}.end\n", elements.text))
}

/// A deck of our own making, in plain ngspice.
pub fn from_text(deck: &str) -> Result<Netlist> {
    let folder =
        tempfile::tempdir().map_err(|cause| Error::io("make a folder in", &std::env::temp_dir(), &cause))?;
    let path = folder.path().join("translated.cir");
    std::fs::write(&path, deck).map_err(|cause| Error::io("write", &path, &cause))?;
    Netlist::read(&path, &Options { dialect: Some(InputDialect::Ngspice), ..Options::default() })
}

impl Original {
    /// `folder` is that of the deck's own file.
    pub fn read(mut netlist: Netlist, folder: &Path, startup: Startup, request: &Request) -> Result<Self> {
        // Blocks are watched and compiled without the start-up file.
        netlist.set_bins_by_finger(startup.rules.is_binned_by_finger());
        let script = netlist.script();
        let mut requests = Requests::of(&script, &netlist.tree);
        if requests.analyses.is_empty() {
            return Err(Error::new(format!("{} has no .tran, .ac or .dc card", request.deck.display()))
                .hint("add the analysis that is slow, with plain numbers; the fast deck is checked in it"));
        }
        request.probes.iter().for_each(|probe| requests.name(&probes::spelt(probe)));
        requests.demands.kept.extend(request.keep.iter().map(|name| name.to_lowercase()));
        let mut flat = Flat::of_deck(&netlist, &startup.rules, &requests.demands)?;
        let is_undefined = |device: &crate::circuit::Device| {
            device.written.is_some()
                && device.definition().is_none()
                && (device.letter() == 'x' || device.is_transistor())
        };
        if !netlist.missing_files().is_empty() || flat.devices.iter().any(is_undefined) {
            netlist.elements()?;
        }
        check_kept(&netlist, &flat, request.keep)?;
        let probes = Probes::of(request.probes, &requests, &flat)?;
        let probed: BTreeSet<_> = probes.names.iter().flat_map(|name| name.split(['(', ',', ')'])).collect();
        flat.named.extend(
            (0..flat.nets.len() as u32).map(Net).filter(|net| probed.contains(&*flat.nets[net.index()])),
        );

        if requests.writes_all && request.probes.is_empty() {
            flat.devices.iter_mut().for_each(|device| device.is_named |= device.letter() == 'v');
        }

        let supplies = flat.supplies();
        let swept = flat.devices.iter().find(|device| {
            device.letter() == 'v'
                && requests.demands.altered.contains(&*device.name)
                && device.nets.iter().any(|net| supplies.contains_key(net))
        });
        if let Some(name) = swept.map(|device| &*device.name).or(requests
            .demands
            .altered
            .contains("temp")
            .then_some("the temperature"))
        {
            requests.restrict(Assumption::Speed, format!("the deck sweeps {name}"));
        }
        let data = DataFiles::of(&fast::write(&netlist, &script, &flat), folder)?;
        Ok(Self { netlist, script, startup, requests, flat, probes, data })
    }

    /// What the passes may rely on before the deck has been run. `limit` is in per cent.
    pub fn conditions(&self, limit: f64) -> Conditions {
        Conditions {
            limit: limit / 100.0,
            quick: self.requests.quick(&self.netlist.tree),
            step: self
                .requests
                .analyses
                .iter()
                .filter_map(Analysis::longest_step)
                .reduce(f64::min)
                .unwrap_or(0.0),
            celsius: self.netlist.own_temperature().unwrap_or(USUAL_CELSIUS),
            rails: self.flat.rails(),
            ..Conditions::default()
        }
    }

    /// The `reltol` of a more careful run.
    pub fn careful_tolerance(&self) -> String {
        let tree = &self.netlist.tree;
        let own = tree.option("reltol").and_then(|text| tree.evaluate(text).ok()).unwrap_or(USUAL_TOLERANCE);
        number_text(CAREFUL_SHARE * own)
    }

    /// Whether the deck or its start-up file sets this option.
    pub fn sets(&self, option: &str) -> bool {
        self.requests.options.contains(option) || self.startup.lines.contains(&format!("option {option}"))
    }

    /// The deck with its includes written out in their places.
    pub fn whole(&self) -> String {
        fast::unchanged(&self.script)
    }
}

/// Refuse a name of `--keep` that is no subcircuit, path or instance.
fn check_kept(netlist: &Netlist, flat: &Flat, names: &[String]) -> Result<()> {
    let own = |instance: &'_ crate::circuit::Instance| {
        [netlist.tree.scopes[instance.body].name.to_lowercase(), instance.path.to_string()]
    };
    let known: BTreeSet<_> = flat.instances.iter().filter(|_| !names.is_empty()).flat_map(own).collect();
    let is_known = |name: &String| {
        known
            .iter()
            .any(|own| own.eq_ignore_ascii_case(name) || own.ends_with(&format!(".{}", name.to_lowercase())))
    };
    match names.iter().find(|name| !is_known(name)) {
        Some(name) => {
            Err(Error::new(format!("--keep {}: the deck has no such subcircuit or instance", plain(name)))
                .hint(format!("it has: {}", nearest(name, known.iter().map(String::as_str), 10))))
        }
        None => Ok(()),
    }
}
