//! Makes a finished network follow its supply and its temperature.
//!
//! The network stays as it is at the nominal point. Elsewhere some of its signals are scaled and shifted by sums of a few
//! curves. The sites are chosen one at a time, by what Gauss and Newton's model says that each would gain.

mod bases;
mod sites;

use std::collections::BTreeMap;

use nalgebra::DVector;

pub use bases::{Axis, Bases, EXCESS};

use super::experiment::Experiment;
use super::frame::Frame;
use super::graph::{Graph, Unit};
use super::least_squares::Gram;
use super::parameter::Parameter;
use super::refine::Fit;
use super::search::{Move, Refusals, Search, grow, heat};
use super::{Mix, Network, SAVED_DIGITS};
use crate::common::units::round_to;
use sites::{Site, sites};

/// The share of the cost that a site must take away: one that only shifts, and one that scales, which costs a product.
const WORTHWHILE: [f64; 2] = [0.025, 0.04];
/// And at least as much as each experiment's squared error falling by this.
const PRICE: [f64; 2] = [1e-6, 3.5e-6];
const MOST_SITES: usize = 10;
/// No signal is scaled to less than this, so that no loop changes its sign; nor shifted by more than this many steps.
const SOUND: (f64, f64) = (0.1, 100.0);
/// How many of the most promising sites are tried in each round, and how often each is refined.
const TRIED: usize = 2;
const TRIALS: usize = 5;
/// A large step of a gain, and of a shift as a share of how far its signal goes.
const STEPS: [f64; 2] = [0.3, 0.03];
/// Terms go while they together add less than this share to the cost.
const SLIGHT: f64 = 0.12;

/// For each site in use, the sums that scale it and that shift it.
type Sums = BTreeMap<usize, [Mix; 2]>;
/// A free number: its site, which of those two sums it is in, and its basis.
type Column = (usize, usize, &'static str);

pub struct Drift {
    plain: Network,
    frame: Frame,
    bases: Bases,
    sites: Vec<Site>,
    /// Of each site's shift.
    steps: Vec<f64>,
    sums: Sums,
}

/// Its model is the cost of `drift`, which takes each site that pays.
struct SiteSearch<'a> {
    drift: &'a mut Drift,
    experiments: &'a [Experiment],
    thrift: f64,
    passed_over: Vec<usize>,
}

impl Search for SiteSearch<'_> {
    type Model = f64;
    type Change = ();

    fn cost(cost: &f64) -> f64 {
        *cost
    }

    /// Once the most promising sites have failed, the others get one chance.
    fn moves(&self, _: &f64, _: &Refusals) -> Vec<Move<()>> {
        let names =
            ["likeliest sites", "other sites"].into_iter().filter(|_| self.drift.sums.len() < MOST_SITES);
        names.map(|name| Move { name: name.to_owned(), reopens_at: f64::INFINITY, change: () }).collect()
    }

    fn attempt(&mut self, &cost: &f64, _: &str, (): ()) -> Option<f64> {
        let (drift, experiments, thrift) = (&*self.drift, self.experiments, self.thrift);
        let price = |site: usize| {
            let dear = usize::from(drift.sites[site].is_scaled);
            thrift * (WORTHWHILE[dear] * cost).max(PRICE[dear] * experiments.len() as f64)
        };
        let open: Vec<_> = (0..drift.sites.len())
            .filter(|k| !drift.sums.contains_key(k) && !self.passed_over.contains(k))
            .collect();
        let (graph, columns) = drift.graph(&drift.opened(open.iter().copied()));
        let gram = trusted(Fit::new(graph, experiments).nearby());
        let gain = |site: Option<usize>| {
            let is_in = |&k: &usize| Some(columns[k].0) == site || drift.sums.contains_key(&columns[k].0);
            gram.solve(&(0..columns.len()).filter(is_in).collect::<Vec<_>>()).dot(&gram.right)
        };
        let known = gain(None);
        let mut ranked: Vec<_> = open.into_iter().map(|k| (gain(Some(k)) - known - price(k), k)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        // The softened cost is more curved than it turns out to be, so a site gains about twice what it promises.
        ranked.retain(|&(profit, k)| profit > -0.6 * price(k));
        ranked.truncate(TRIED);
        let refined = |(_, k)| (k, drift.refined(&drift.opened([k]), experiments, TRIALS));
        let profit = |(k, (own, _)): &(usize, (f64, Sums))| cost - own - price(*k);
        let best = heat(ranked.clone(), refined, |tried| -profit(tried), 1).pop();
        let Some((_, (lower, sums))) = best.filter(|best| profit(best) > 0.0) else {
            self.passed_over.extend(ranked.iter().map(|found| found.1));
            return None;
        };
        self.drift.sums = sums;
        Some(lower)
    }
}

impl Drift {
    /// None if the network cannot be run as a graph. The last input of each experiment is its rise in temperature.
    pub fn new(network: &Network, frame: &Frame, bases: &Bases, experiments: &[Experiment]) -> Option<Self> {
        let graph = frame.graph(network)?;
        let sites = sites(network, frame, |name| graph.has(name));
        let usage = Fit::new(graph.clone(), experiments).usage();
        let step = |site: &Site| {
            let signal = Some(site.signal(network)).filter(|name| graph.has(name));
            let reach =
                signal.map_or(0.0, |name| usage[graph.position(name)].reach.into_iter().fold(0.0, f64::max));
            STEPS[1] * if reach > 0.0 { reach } else { 1.0 }
        };
        let (steps, mut plain) = (sites.iter().map(step).collect(), network.clone());
        bases.add_to(&mut plain);
        Some(Self { plain, frame: frame.clone(), bases: bases.clone(), sites, steps, sums: Sums::new() })
    }

    /// It also has every basis, used or not.
    pub fn network(&self) -> Network {
        self.network_of(&self.sums)
    }

    fn network_of(&self, sums: &Sums) -> Network {
        let mut network = self.plain.clone();
        sums.iter().for_each(|(&k, own)| self.sites[k].apply(&mut network, &self.frame, k, own.clone()));
        network
    }

    /// The same with every basis in these sites too.
    fn opened(&self, sites: impl IntoIterator<Item = usize>) -> Sums {
        let mut sums = self.sums.clone();
        for k in sites {
            let is_open = [self.sites[k].is_scaled, self.sites[k].is_shifted];
            for (sum, _) in sums.entry(k).or_default().iter_mut().zip(is_open).filter(|pair| pair.1) {
                self.bases.names().into_iter().for_each(|basis| _ = sum.entry(basis.to_owned()).or_default());
            }
        }
        sums
    }

    fn step(&self, (site, knob, _): Column) -> f64 {
        if knob == 0 { STEPS[0] } else { self.steps[site] }
    }

    /// With the terms of `sums` free, and those in the order of its parameters.
    fn graph(&self, sums: &Sums) -> (Graph, Vec<Column>) {
        // A term that is zero would be tidied away before it was freed.
        let mut marked = sums.clone();
        marked.values_mut().flatten().flat_map(Mix::values_mut).for_each(|value| *value = 1.0);
        let mut graph = self.frame.graph(&self.network_of(&marked)).expect("it was one without them");
        let knobs: Vec<_> =
            sums.keys().flat_map(|&k| Site::knobs(k).into_iter().zip([(k, 0), (k, 1)])).collect();
        let mut columns = Vec::new();
        for (own, unit) in &mut graph.units {
            let (Some(&(_, (site, knob))), Unit::Mix(terms)) =
                (knobs.iter().find(|found| found.0 == *own), unit)
            else {
                continue;
            };
            for (basis, parameter) in terms {
                columns.push((site, knob, *basis));
                *parameter = Parameter::linear(sums[&site][knob][*basis], self.step((site, knob, basis)));
            }
        }
        (graph, columns)
    }

    fn refined(&self, sums: &Sums, experiments: &[Experiment], trials: usize) -> (f64, Sums) {
        let (graph, columns) = self.graph(sums);
        let mut fit = Fit::new(graph, experiments);
        let before = fit.cost;
        fit = if columns.is_empty() || trials == 0 { fit } else { fit.refined(trials) };
        let found = gathered(columns.into_iter().zip(fit.graph.parameters().iter().map(|found| found.value)));
        if self.is_sound(&found) { (fit.cost, found) } else { (before, sums.clone()) }
    }

    fn is_sound(&self, sums: &Sums) -> bool {
        sums.iter().all(|(&k, [gain, shift])| {
            let (low, high) = self.bases.bounds(shift);
            1.0 + self.bases.bounds(gain).0 > SOUND.0 && high.max(-low) < SOUND.1 * self.steps[k]
        })
    }

    /// Add sites while they pay. `thrift` multiplies their price.
    pub fn grow(&mut self, experiments: &[Experiment], thrift: f64) {
        let cost;
        (cost, self.sums) = self.refined(&self.opened(self.sums.keys().copied()), experiments, TRIALS);
        let mut search = SiteSearch { drift: self, experiments, thrift, passed_over: Vec::new() };
        let cost = grow(&mut search, cost, &mut Refusals::default());
        self.prune(experiments, thrift * (SLIGHT * cost).min(PRICE[1] * experiments.len() as f64));
    }

    /// Drop whole bases, then whole gains, and then single terms, while the cost rises by less than `allowance` in all.
    fn prune(&mut self, experiments: &[Experiment], allowance: f64) {
        let (graph, columns) = self.graph(&self.sums);
        if columns.is_empty() {
            return;
        }
        let matrix = trusted(Fit::new(graph, experiments).nearby()).matrix;
        let in_steps =
            |&(site, knob, basis): &Column| self.sums[&site][knob][basis] / self.step((site, knob, basis));
        let here = DVector::from_iterator(columns.len(), columns.iter().map(in_steps));
        let right = &matrix * &here;
        let (gram, mut kept) =
            (Gram { squares: right.dot(&here), matrix, right }, (0..columns.len()).collect::<Vec<_>>());
        let groupings: [fn(Column, Column) -> bool; 3] =
            [|a, b| a.2 == b.2, |a, b| (a.0, a.1) == (b.0, b.1), |a, b| a == b];
        for is_alike in groupings {
            loop {
                let without = |&gone: &usize| {
                    kept.iter().copied().filter(|&k| !is_alike(columns[k], columns[gone])).collect::<Vec<_>>()
                };
                let rises = kept.iter().map(without).map(|rest| (gram.misfit(&gram.solve(&rest)), rest));
                match rises.min_by(|a, b| a.0.total_cmp(&b.0)) {
                    Some((rise, rest)) if rise < allowance => kept = rest,
                    _ => break,
                }
            }
        }
        let values = gram.solve(&kept);
        let thinned = gathered(kept.iter().map(|&k| (columns[k], values[k] * self.step(columns[k]))));
        let ((whole, _), (cost, thinned)) =
            (self.refined(&self.sums, experiments, 0), self.refined(&thinned, experiments, 2 * TRIALS));
        if cost < whole + 2.0 * allowance && self.is_sound(&thinned) {
            self.sums = thinned;
        }
    }
}

fn gathered(terms: impl IntoIterator<Item = (Column, f64)>) -> Sums {
    let mut sums = Sums::new();
    for ((site, knob, basis), value) in terms {
        sums.entry(site).or_default()[knob].insert(basis.to_owned(), round_to(value, SAVED_DIGITS));
    }
    sums
}

/// With a slight cost on each step, so that no site is credited with what only a wild one could do.
fn trusted(mut gram: Gram) -> Gram {
    let weight = 1e-3 * gram.squares;
    (0..gram.right.len()).for_each(|k| gram.matrix[(k, k)] += weight);
    gram
}
