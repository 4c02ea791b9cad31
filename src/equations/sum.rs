//! A sum in its shortest form: like terms gathered, pin voltages paired off, and one table for each argument.

use std::collections::BTreeMap;

use super::{Probe, Sum, Term};
use crate::solve::table::Table;

/// A weight below this share of the largest pin's is what rounding left of two that cancel.
const CANCELLED: f64 = 1e-13;

impl Term {
    pub(super) fn scaled(&self, gain: f64) -> Self {
        match self {
            Self::Linear(weight, probe) => Self::Linear(gain * weight, *probe),
            Self::Table(table, probe) => Self::Table(table.transform(|x, y| (x, gain * y)), *probe),
            Self::Product(weight, a, b) => Self::Product(gain * weight, *a, *b),
            Self::Gaussian(weight, axes) => Self::Gaussian(gain * weight, axes.clone()),
            Self::Formula(weight, formula) => Self::Formula(gain * weight, formula.clone()),
        }
    }

    pub(super) fn probes(&mut self) -> Vec<&mut Probe> {
        match self {
            Self::Linear(_, probe) | Self::Table(_, probe) => vec![probe],
            Self::Product(_, a, b) => vec![a, b],
            Self::Gaussian(_, axes) => axes.iter_mut().collect(),
            Self::Formula(_, formula) => formula.inputs_mut(),
        }
    }

    pub fn reads(&self, wanted: Probe) -> bool {
        match self {
            Self::Linear(_, probe) | Self::Table(_, probe) => *probe == wanted,
            Self::Product(_, a, b) => [*a, *b].contains(&wanted),
            Self::Gaussian(_, axes) => axes.contains(&wanted),
            Self::Formula(_, formula) => formula.inputs().contains(&&wanted),
        }
    }
}

impl From<Term> for Sum {
    fn from(term: Term) -> Self {
        Self { constant: 0.0, terms: vec![term] }
    }
}

impl Sum {
    pub(super) fn add(&mut self, gain: f64, other: &Self) {
        self.constant += gain * other.constant;
        self.terms.extend(other.terms.iter().filter(|_| gain != 0.0).map(|term| term.scaled(gain)));
    }

    /// Its gain and its probe, if it is no more than a constant and those.
    pub(super) fn as_line(&self) -> Option<(f64, Probe)> {
        if let [Term::Linear(gain, probe)] = self.terms[..] { Some((gain, probe)) } else { None }
    }

    pub(super) fn gathered(&self) -> Self {
        let (mut constant, mut others) = (self.constant, Vec::new());
        let (mut lines, mut tables) = (BTreeMap::<Probe, f64>::new(), BTreeMap::<Probe, Table>::new());
        for term in &self.terms {
            match term {
                Term::Linear(gain, probe) => *lines.entry(*probe).or_default() += gain,
                Term::Table(table, probe) => {
                    let both = tables.get(probe).map_or_else(|| table.clone(), |other| other.plus(table));
                    tables.insert(*probe, both);
                }
                _ => others.push(term.clone()),
            }
        }
        let mut bent = Vec::new();
        for (probe, table) in tables {
            let slope = lines.remove(&probe).unwrap_or(0.0);
            let table = table.transform(|x, y| (x, y + slope * x)).corners_only();
            if table.points().len() > 2 {
                bent.push(Term::Table(table, probe));
            } else {
                constant += table.at(0.0);
                lines.insert(probe, table.slope(0));
            }
        }
        let mut pins = BTreeMap::new();
        lines.retain(|probe, gain| {
            let Probe::Across(plus, minus) = *probe else { return *gain != 0.0 };
            *pins.entry(plus).or_default() += *gain;
            minus.into_iter().for_each(|pin| *pins.entry(pin).or_default() -= *gain);
            false
        });
        let lines = lines.into_iter().map(|(probe, gain)| Term::Linear(gain, probe));
        Self { constant, terms: paired(pins).into_iter().chain(lines).chain(bent).chain(others).collect() }
    }
}

/// Weighted pin voltages as the fewest differences. Weights that cancel need no ground, and one source fewer.
fn paired(mut pins: BTreeMap<usize, f64>) -> Vec<Term> {
    let least = CANCELLED * pins.values().fold(0.0, |most: f64, weight| most.max(weight.abs()));
    pins.retain(|_, weight| weight.abs() > least);
    let mut terms = Vec::new();
    for (plus, weight) in pins.clone().into_iter().filter(|pin| pin.1 > 0.0) {
        if let Some((&minus, _)) = pins.iter().find(|other| (other.1 + weight).abs() <= least) {
            terms.push(Term::Linear(weight, Probe::Across(plus, Some(minus))));
            pins.retain(|pin, _| ![plus, minus].contains(pin));
        }
    }
    let floats = pins.values().sum::<f64>().abs() <= least;
    let reference = pins.iter().filter(|_| floats).min_by(|a, b| a.1.total_cmp(b.1)).map(|pin| *pin.0);
    let others = pins.into_iter().filter(|pin| Some(pin.0) != reference);
    terms.extend(others.map(|(pin, weight)| Term::Linear(weight, Probe::Across(pin, reference))));
    terms
}
