//! What can be told of a deck before it is run: where its time goes, and the most that each step could gain.

use std::collections::BTreeMap;

use strum::VariantArray;

use super::Site;
use super::plan::{Plan, SolverOption};
use super::survey::FEWEST_TRANSISTORS;
use crate::circuit::{Device, Flat};
use crate::common::error::Result;
use crate::common::units::round_to;
use crate::emit::osdi;
use crate::reduce::cost::{self, Breakdown, Class};
use crate::reduce::{self, Assumption, Pass, Reduction, Watched};

/// A pass that ties the fast deck to its supplies or its temperature must gain at least this; so must all passes together.
pub const LEAST_GAIN: f64 = 1.05;
/// ngspice reads about this many bytes of model cards in a tenth of a second.
const MANY_BYTES: usize = 300_000;
/// KLU is tried with at least this many nets, and from this version on.
const MANY_NETS: usize = 50;
const FIRST_VERSION_WITH_KLU: u32 = 42;
/// A block gets no model if it takes less than this share of the time, or has more pins or transistors than these.
pub const LEAST_SHARE: f64 = 0.02;
const MOST_PINS: usize = 16;
const MOST_TRANSISTORS: usize = 120;
/// An instance that was not expanded is taken to have a transistor's cost for this many cards of its definition.
const CARDS_A_TRANSISTOR: usize = 4;

/// The instances of one subcircuit that share a fate.
pub struct Family {
    pub subckt: String,
    pub paths: Vec<String>,
    /// Of the deck's time, from 0 to 1.
    pub share: f64,
    /// Of one instance, in the units of [`cost`].
    pub cost: f64,
    /// Whether it holds an instance that could get a model.
    pub is_parent: bool,
    /// Why no model is tried.
    pub left: Option<String>,
}

pub struct Triage {
    /// Each class of work, and its share of the time in per cent.
    pub shares: Vec<(Class, f64)>,
    /// Every pass that is worth trying.
    pub plan: Plan,
    /// What [`offers`] gives.
    pub offers: BTreeMap<Pass, (usize, f64)>,
    /// Why a pass is not tried.
    pub declined: BTreeMap<Pass, String>,
    /// What fitted transistors might gain, if only the tools for them are missing.
    pub missed: Option<f64>,
    pub watched: Watched,
    pub options: Vec<SolverOption>,
    pub families: Vec<Family>,
    /// Whether far fewer model cards are needed than the original reads.
    pub saves_cards: bool,
}

/// For each pass with anything to change: how many changes it offers, and their estimated gain.
pub fn offers(reduction: &Reduction) -> BTreeMap<Pass, (usize, f64)> {
    let count = |pass: Pass| reduction.changes.iter().filter(|change| change.pass == pass).count();
    reduction.costs.iter().map(|(&pass, [before, after])| (pass, (count(pass), before / after))).collect()
}

/// Why a deck's logic is not offered, if it would be with no source's current asked for.
fn logic_behind_an_ammeter(site: &Site, plan: &Plan) -> Result<Option<&'static str>> {
    let (original, is_read) = (site.original, |device: &Device| device.letter() == 'v' && device.is_named);
    if !original.flat.devices.iter().any(is_read) {
        return Ok(None);
    }
    let (mut flat, mut selection) = (original.flat.clone(), plan.selection.clone());
    flat.devices.iter_mut().filter(|device| is_read(device)).for_each(|device| device.is_named = false);
    selection.retain(|&pass, _| pass <= Pass::Logic);
    let costs = reduce::reduce(flat, &plan.conditions, &selection, site)?.costs;
    let reason = match original.requests.writes_all && site.request.probes.is_empty() {
        true => {
            "the deck writes every vector, and events would change its supply's current; name the signals that you need with --probe"
        }
        false => "the deck reads its supply's current, which events would change",
    };
    Ok(costs.get(&Pass::Logic).filter(|[before, after]| before / after >= LEAST_GAIN).map(|_| reason))
}

impl Triage {
    pub fn of(site: &Site) -> Result<Self> {
        let (original, flat) = (site.original, &site.original.flat);
        let (allowed, barred): (Vec<Pass>, Vec<Pass>) =
            Pass::VARIANTS.iter().partition(|pass| original.requests.allows(pass.assumption()));
        let mut plan = Plan {
            conditions: original.conditions(site.request.max_error),
            selection: allowed.iter().map(|&pass| (pass, None)).collect(),
            ..Plan::default()
        };
        let reduction = plan.reduction(site)?;
        let mut offers = offers(&reduction);
        if offers.contains_key(&Pass::Logic) {
            // What looks like logic may turn out to be analog, and is then left to the later passes.
            let mut analog = plan.clone();
            analog.selection.remove(&Pass::Logic);
            for (pass, offer) in self::offers(&analog.reduction(site)?) {
                if offers.get(&pass).is_none_or(|own| own.1 < LEAST_GAIN.min(offer.1)) {
                    offers.insert(pass, offer);
                }
            }
        }
        let reason = || original.requests.bound.as_ref().map(|bound| bound.1.clone()).unwrap_or_default();
        let mut declined: BTreeMap<_, _> = barred.into_iter().map(|pass| (pass, reason())).collect();
        let slight = offers
            .iter()
            .filter(|(pass, offer)| pass.assumption() >= Assumption::Bias && offer.1 < LEAST_GAIN);
        declined.extend(slight.map(|(&pass, _)| (pass, "it would gain too little".to_owned())));
        let sweep = original
            .requests
            .analyses
            .iter()
            .find(|analysis| analysis.kind() != "tran")
            .filter(|_| offers.contains_key(&Pass::Logic));
        declined.extend(
            sweep.map(|sweep| (Pass::Logic, format!("the deck's .{} needs its transistors", sweep.kind()))),
        );
        if plan.selection.contains_key(&Pass::Logic) && !offers.contains_key(&Pass::Logic) {
            declined
                .extend(logic_behind_an_ammeter(site, &plan)?.map(|reason| (Pass::Logic, reason.to_owned())));
        }
        let mut missed = None;
        if let Some(offer) =
            offers.get(&Pass::Transistors).filter(|_| !declined.contains_key(&Pass::Transistors))
        {
            let obstacle = match site.request.openvaf {
                None => Some("they need OpenVAF and an ngspice with OSDI".to_owned()),
                Some(_) => {
                    osdi::loading(&site.request.models_folder()).err().map(|error| error.message().to_owned())
                }
            };
            missed = site.request.openvaf.is_none().then_some(offer.1);
            declined.extend(obstacle.map(|reason| (Pass::Transistors, reason)));
        }
        plan.selection.retain(|pass, _| offers.contains_key(pass) && !declined.contains_key(pass));

        let has_klu = site.ngspice().version >= FIRST_VERSION_WITH_KLU
            && original.requests.unchecked.iter().all(|word| !word.starts_with('.'));
        let may_change_solver =
            flat.nets.len() >= MANY_NETS && has_klu && !original.sets("klu") && !original.sets("sparse");
        let options = may_change_solver.then_some(SolverOption::Klu).into_iter().collect();
        let breakdown = Breakdown::of(flat);
        let shares = breakdown
            .0
            .iter()
            .map(|(&class, cost)| (class, round_to(100.0 * cost / breakdown.total(), 3)))
            .collect();
        let written: usize = Flat::models_of(&reduction.flat.devices)
            .iter()
            .map(|&id| reduction.flat.model(id).text.len())
            .sum();
        Ok(Self {
            shares,
            plan,
            offers,
            declined,
            missed,
            options,
            watched: reduction.watched,
            families: families(site),
            saves_cards: flat.model_bytes > 2 * written + MANY_BYTES,
        })
    }

    /// Rules out the steps that take more than `most` for granted.
    pub fn restrict(&mut self, most: Assumption, reason: &str) {
        let barred: Vec<_> = self.plan.selection.extract_if(.., |pass, _| pass.assumption() > most).collect();
        self.declined.extend(barred.into_iter().map(|(pass, _)| (pass, reason.to_owned())));
        for family in &mut self.families {
            family.left.get_or_insert_with(|| reason.to_owned());
        }
    }

    /// Whether any step could make the deck faster.
    pub fn is_hopeful(&self) -> bool {
        let gain: f64 = self.plan.selection.keys().map(|pass| self.offers[pass].1).product();
        gain >= LEAST_GAIN
            || self.saves_cards
            || !self.options.is_empty()
            || self.families.iter().any(|family| family.left.is_none())
    }

    pub fn text(&self) -> String {
        let shares: Vec<_> = self
            .shares
            .iter()
            .filter(|share| share.1 >= 1.0)
            .map(|(class, share)| format!("{class} {share:.0} %"))
            .collect();
        let gains =
            self.plan.selection.keys().map(|pass| format!("{pass} {}", round_to(self.offers[pass].1, 2)));
        let share: f64 = self
            .families
            .iter()
            .filter(|family| family.left.is_none() && !family.is_parent)
            .map(|family| family.share)
            .sum();
        let blocks = (share > 0.0)
            .then(|| format!("models of blocks {}", round_to(1.0 / (1.0 - 0.9 * share.min(1.0)), 2)));
        let gains: Vec<_> = gains.chain(blocks).collect();
        let gains = if gains.is_empty() {
            String::new()
        } else {
            format!("; the most that each step could gain: {}", gains.join(", "))
        };
        format!("the time goes to about: {}{gains}", shares.join(", "))
    }
}

/// What lies within an instance.
#[derive(Clone, Default)]
struct Contents {
    cost: f64,
    transistors: usize,
    is_named: bool,
    is_kept: bool,
    is_open: bool,
    holds_block: bool,
}

fn contents(site: &Site) -> Vec<Contents> {
    let (original, flat, tree) = (site.original, &site.original.flat, &site.original.netlist.tree);
    let mut all = vec![Contents::default(); flat.instances.len()];
    let closed = flat.top_instances();
    for device in &flat.devices {
        let Some(own) =
            device.instance.or_else(|| closed.get(&*device.name).copied()).map(|index| index as usize)
        else {
            continue;
        };
        let ((_, own_cost, matrix), inside) =
            (cost::of_device(flat, device), format!("{}.", flat.instances[own].path));
        let mut needs = crate::circuit::Needs::new(tree);
        needs.add(device.definition().into_iter().collect());
        let cards = needs.items.iter().filter(|&&address| "mqjz".contains(tree.item(address).card.letter()));
        let transistors =
            usize::from(device.is_transistor()) + cards.count().max(needs.items.len() / CARDS_A_TRANSISTOR);
        let is_looked_into = device.definition().is_some()
            && original.requests.demands.named.iter().any(|word| word.contains(&inside));
        let found = &mut all[own];
        found.cost +=
            own_cost + matrix + if device.definition().is_some() { transistors as f64 } else { 0.0 };
        found.transistors += transistors;
        found.is_named |=
            device.is_named && device.definition().is_none() || is_looked_into || device.letter() == '.';
        found.is_named |=
            device.nets.iter().any(|&net| flat.named.contains(&net) && flat.name(net).starts_with(&inside));
        found.is_open |= device.definition().is_some() && flat.is_random;
    }
    for (index, instance) in flat.instances.iter().enumerate().rev() {
        let names = [
            &*instance.path,
            instance.path.rsplit('.').next().unwrap_or_default(),
            &tree.scopes[instance.body].name.to_lowercase(),
        ];
        all[index].is_kept |= names.iter().any(|name| original.requests.demands.kept.contains(*name));
        let own = all[index].clone();
        if let Some(parent) = instance.parent.map(|parent| &mut all[parent as usize]) {
            (parent.cost, parent.transistors) =
                (parent.cost + own.cost, parent.transistors + own.transistors);
            (parent.is_named, parent.is_kept, parent.is_open) = (
                parent.is_named || own.is_named,
                parent.is_kept || own.is_kept,
                parent.is_open || own.is_open,
            );
            parent.holds_block |= own.transistors >= FEWEST_TRANSISTORS;
        }
    }
    all
}

/// Each subcircuit that is large enough for a model, the costliest first.
fn families(site: &Site) -> Vec<Family> {
    let (original, flat, all) = (site.original, &site.original.flat, contents(site));
    let total = flat
        .devices
        .iter()
        .filter(|device| device.instance.is_none() && device.definition().is_none())
        .map(|device| cost::of_device(flat, device))
        .map(|own| own.1 + own.2)
        .sum::<f64>()
        + flat
            .instances
            .iter()
            .zip(&all)
            .filter(|pair| pair.0.parent.is_none())
            .map(|pair| pair.1.cost)
            .sum::<f64>();
    let mut families: BTreeMap<(usize, Option<String>), Family> = BTreeMap::new();
    // A vendor's macromodel has few transistors, and costs as much as many.
    for (instance, own) in flat.instances.iter().zip(&all).filter(|pair| {
        pair.1.transistors >= FEWEST_TRANSISTORS
            || pair.1.cost >= 3.0 * FEWEST_TRANSISTORS as f64 && pair.0.pins.len() > 4
    }) {
        let left = match &original.requests.bound {
            _ if own.is_kept => Some("--keep names it".to_owned()),
            _ if own.is_named => Some("the deck names a node or a device inside it".to_owned()),
            _ if own.is_open => Some("it has random parameters".to_owned()),
            _ if instance.pins.len() > MOST_PINS => Some(format!("it has more than {MOST_PINS} pins")),
            _ if own.transistors > MOST_TRANSISTORS => {
                Some(format!("it has more than {MOST_TRANSISTORS} transistors"))
            }
            bound => bound.as_ref().map(|bound| bound.1.clone()),
        };
        let subckt = original.netlist.tree.scopes[instance.body].name.clone();
        let family = families.entry((instance.body, left.clone())).or_insert(Family {
            subckt,
            paths: Vec::new(),
            share: 0.0,
            cost: own.cost,
            is_parent: own.holds_block,
            left,
        });
        family.paths.push(instance.path.to_string());
        family.share += own.cost / total;
    }
    let mut families: Vec<_> = families.into_values().collect();
    for family in families.iter_mut().filter(|family| family.share < LEAST_SHARE) {
        family.left.get_or_insert_with(|| "it takes too little of the time".to_owned());
    }
    families.sort_by(|a, b| b.share.total_cmp(&a.share));
    families
}
