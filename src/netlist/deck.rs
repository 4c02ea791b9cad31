//! A user's whole deck: its elements, its sweeps, and the instances in it.

use super::card::spice_cards;
use super::instance::Instance;
use super::lift::Lifter;
use super::tree::Kind;
use super::{Circuit, Lifted, Netlist, bins};
use crate::common::error::{Error, Result};
use crate::common::units::literal;

const SWEEPS: [&str; 3] = [".tran", ".ac", ".dc"];

pub struct Deck {
    /// All but its analyses.
    pub elements: Lifted,
    /// Its `.tran`, `.ac` and `.dc` cards.
    pub sweeps: Vec<String>,
    /// Whether those were read from a `.control` block, for want of cards.
    pub has_only_commands: bool,
    pub instances: Vec<Instance>,
    /// As [`Instance::size`].
    pub size: usize,
    /// Every card and command that may name a signal or an analysis, in lower case.
    pub requests: Vec<String>,
}

impl Deck {
    /// An instance, and each that holds it.
    pub fn lineage(&self, instance: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(instance), |&inner| self.instances[inner].parent)
    }

    /// Whether it has a card or a command for this analysis.
    pub fn asks_for(&self, analysis: &str) -> bool {
        self.requests
            .iter()
            .any(|card| card.trim_start_matches('.').split_whitespace().next() == Some(analysis))
    }
}

impl Netlist {
    pub fn deck(&self) -> Result<Deck> {
        let mut lifter = Lifter::new(&self.tree, None);
        lifter.is_bench = true;
        let analyses = self.top_level(|item| matches!(item.kind, Kind::Analysis));
        lifter.require(self.own_elements().chain(analyses).collect())?;
        let mut whole = lifter.finish(&self.options)?;
        let census = bins::census(&self.tree, None, 0, whole.scale.unwrap_or(1.0));
        whole.note_bins(&census);

        let keyword = |line: &str| line.split_whitespace().next().unwrap_or_default().to_lowercase();
        let (sweeps, rest): (Vec<_>, Vec<_>) = whole
            .text
            .lines()
            .filter(|line| keyword(line) != ".op")
            .partition(|line| SWEEPS.contains(&keyword(line).as_str()));
        let is_plain = |c: char| c.is_ascii_alphanumeric() || " \t.+-_".contains(c);
        let commands = self.analysis_commands.iter().filter(|card| card.text.chars().all(is_plain));
        let has_only_commands = sweeps.is_empty();
        Ok(Deck {
            elements: whole.with_text(rest.join("\n") + "\n"),
            sweeps: match has_only_commands {
                true => commands.map(|card| format!(".{}", card.text.to_lowercase())).collect(),
                false => sweeps.into_iter().map(str::to_lowercase).collect(),
            },
            has_only_commands,
            size: census.size(),
            requests: self.requests(),
            instances: census.instances.ok_or_else(|| {
                Error::new(format!("{} has too many elements to follow", self.files[0].display()))
                    .hint("compile its blocks one by one, with --pins")
            })?,
        })
    }

    /// An instance's subcircuit, with the parameters that it is given.
    pub fn circuit_of(&self, instance: &Instance) -> Result<Circuit> {
        if instance.settings().next().is_none() {
            return self.lift(instance.header, instance.body);
        }
        let mut own = self.clone();
        for (name, value) in instance.settings() {
            let unknown = || {
                self.tree.item(instance.card).card.error(format!("its parameter `{name}` has no fixed value"))
            };
            own.tree.overrides.insert(name.clone(), literal(value.ok_or_else(unknown)?));
        }
        own.lift(instance.header, instance.body)
    }

    /// The parameters of the deck's own file that an instance's circuit depends on.
    pub fn parameters_behind(&self, instance: &Instance, circuit: &Circuit) -> Vec<(String, f64)> {
        let names = circuit
            .lifted
            .parameters_from(&self.files[0])
            .filter(|name| !instance.parameters.contains_key(*name));
        names.filter_map(|name| Some((name.to_owned(), self.tree.evaluate(name).ok()?))).collect()
    }

    fn requests(&self) -> Vec<String> {
        let cards = self.sources.values().flat_map(|source| spice_cards(source, 0..source.text.len()));
        let is_definition =
            |text: &str| [".model", ".param", ".subckt"].iter().any(|word| text.starts_with(word));
        cards.map(|card| card.text.to_lowercase()).filter(|text| !is_definition(text)).collect()
    }
}
