//! The blocks of a deck: which instances are worth a model, what each is, and which can share one.

use std::collections::{BTreeMap, BTreeSet};

use super::conditions::Conditions;
use super::watch::{Metered, Watched};
use crate::bench::Seen;
use crate::common::error::{Error, Result};
use crate::common::progress::Silent;
use crate::common::store::{Store, digest};
use crate::kinds;
use crate::model::{Kind, Origin, TOOL};
use crate::netlist::{Circuit, Deck, Netlist};
use crate::pipeline::named_roles;
use crate::pipeline::surroundings::{Influence, STEADY, Surroundings, hints};
use crate::pipeline::verify::Tools;

/// No model is faster than this few transistors.
pub const FEWEST_TRANSISTORS: usize = 6;
/// The instances of one circuit whose waveforms are kept, and those of them that are replayed.
const MOST_WATCHED: usize = 12;
const MOST_REPLAYED: usize = 4;
/// An instance that is this share amplifiers and regulators is a circuit of those, and they get the models.
const MOSTLY: f64 = 0.7;

/// Instances that one model can serve.
pub struct Group {
    pub circuit: Circuit,
    pub conditions: Conditions,
    pub instances: Vec<usize>,
    pub seen: Vec<Seen>,
    /// Whether a supply of theirs comes up or goes down in the deck.
    pub is_powered_up: bool,
}

#[derive(Default)]
pub struct Survey {
    pub groups: Vec<Group>,
    /// Why an instance gets no model. One that is neither here nor in a group only holds others.
    pub left: BTreeMap<usize, String>,
}

/// Instances of one circuit.
struct Family {
    circuit: Circuit,
    instances: Vec<usize>,
}

pub struct Surveyor<'a> {
    pub netlist: &'a Netlist,
    pub deck: &'a Deck,
    /// The card of the analysis that the blocks are watched in.
    pub analysis: &'a str,
    pub tools: &'a Tools<'a>,
    pub store: Option<&'a Store>,
}

/// Those whose operating points are furthest apart, so that each supply and bias is among them.
fn spread_out(instances: &[usize], rests: &BTreeMap<usize, Vec<f64>>) -> Vec<usize> {
    let mut chosen = instances[..1].to_vec();
    while chosen.len() < instances.len().min(MOST_WATCHED) {
        let apart = |a: usize, b: usize| {
            let volts = rests.get(&a).into_iter().flatten().zip(rests.get(&b).into_iter().flatten());
            volts.map(|(a, b)| (a - b).abs()).sum::<f64>() + 1e-9 * a.abs_diff(b) as f64
        };
        let room = |&own: &usize| chosen.iter().map(|&other| apart(own, other)).fold(f64::INFINITY, f64::min);
        chosen.extend(instances.iter().copied().max_by(|a, b| room(a).total_cmp(&room(b))));
    }
    chosen
}

impl Surveyor<'_> {
    /// The instances at these paths by their circuits, the smallest circuit first.
    fn families(&self, paths: &BTreeSet<&str>, left: &mut BTreeMap<usize, String>) -> Vec<Family> {
        let (all, mut sets) = (&self.deck.instances, Vec::<Vec<usize>>::new());
        for (index, instance) in all.iter().enumerate().filter(|found| paths.contains(found.1.path.as_str()))
        {
            match sets.iter_mut().find(|set| all[set[0]].is_like(instance)) {
                Some(set) => set.push(index),
                None => sets.push(vec![index]),
            }
        }
        sets.sort_by_key(|set| (all[set[0]].size, std::cmp::Reverse(self.deck.lineage(set[0]).count())));
        let family = |instances: Vec<usize>| {
            let circuit =
                self.netlist.circuit_of(&all[instances[0]]).and_then(|circuit| match circuit.is_model {
                    true => Err(Error::new("it is a model already")),
                    false => Ok(circuit),
                });
            let circuit = circuit.inspect_err(|error| {
                left.extend(instances.iter().map(|&index| (index, error.message().to_owned())))
            });
            circuit.ok().map(|circuit| Family { circuit, instances })
        };
        sets.into_iter().filter_map(family).collect()
    }

    fn remembered<T: serde::Serialize + serde::de::DeserializeOwned>(
        &self,
        parts: [&str; 2],
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        match self.store {
            Some(store) => store.or_make(
                &format!(
                    "survey-{}",
                    digest([TOOL, &self.tools.ngspice.identity()].into_iter().chain(parts))
                ),
                make,
            ),
            None => make(),
        }
    }

    /// The first guess that its kind's probe accepts.
    fn accepted(&self, circuit: &Circuit, guesses: &[Conditions]) -> Result<Conditions> {
        let quiet = Tools { progress: &Silent, ..*self.tools };
        let flags: String = guesses.iter().map(Conditions::flags).collect();
        let first = self.remembered([&circuit.lifted.text, &flags], || {
            let mut refusal = None;
            for (at, guess) in guesses.iter().enumerate() {
                match guess.job(circuit, Origin::default()).and_then(|job| kinds::probe(&job, &quiet)) {
                    Ok(()) => return Ok(at),
                    Err(error) => refusal = Some(error),
                }
            }
            Err(refusal.unwrap_or_else(|| Error::new("what its pins do fits no kind of block")))
        })?;
        Ok(guesses[first].clone())
    }

    /// The guesses that need no run of the block.
    fn hinted(circuit: &Circuit, watched: &Watched) -> Vec<Conditions> {
        let sets = hints(&watched.pins, &named_roles(circuit), circuit.lifted.conducts_to_ground());
        kinds::suiting(&sets).into_iter().map(Conditions::from).collect()
    }

    /// What `choose` makes of the hinted guesses; or, if it takes none of those, of the guesses from sweeps of the block.
    fn chosen<T>(
        &self,
        circuit: &Circuit,
        instance: (usize, &Watched),
        metered: &Metered,
        mut choose: impl FnMut(Vec<Conditions>) -> Result<T>,
    ) -> Result<T> {
        choose(Self::hinted(circuit, instance.1))
            .or_else(|_| choose(self.guesses(circuit, instance, metered)?))
    }

    fn guesses(
        &self,
        circuit: &Circuit,
        (index, watched): (usize, &Watched),
        metered: &Metered,
    ) -> Result<Vec<Conditions>> {
        let influence = self.remembered([&circuit.lifted.text, &format!("{:?}", watched.pins)], || {
            Influence::measure(circuit, &watched.pins, &self.tools.circuit_lab(circuit))
        })?;
        let farads = |pin: usize| {
            let request = format!("the load on pin {pin} of {}", self.deck.instances[index].path);
            self.remembered([&metered.elements.text, &request], || metered.farads(index, pin)).ok()
        };
        let surroundings = Surroundings::new(&watched.pins, &influence, &farads);
        let mut guesses: Vec<_> = kinds::guesses(&surroundings).into_iter().map(Conditions::from).collect();
        // A stage's model knows nothing of switching, so a circuit of other blocks is never taken for one.
        let holds_blocks = self.deck.instances[index + 1..]
            .iter()
            .take_while(|inner| inner.parent >= Some(index))
            .any(|inner| inner.size >= FEWEST_TRANSISTORS);
        guesses.retain(|guess| guess.kind.word != "stage" || !holds_blocks || self.store.is_none());
        Ok(guesses)
    }

    /// What one instance is, of this kind if one is given.
    pub fn one(
        &self,
        index: usize,
        circuit: &Circuit,
        kind: Option<Kind>,
    ) -> Result<(Conditions, Vec<Seen>)> {
        let metered = Metered::new(self.deck, self.analysis, [(index, circuit)], self.tools.ngspice);
        let watched =
            metered.watch()?.remove(&index).ok_or_else(|| Error::new("its pins could not be watched"))?;
        let conditions = self.chosen(circuit, (index, &watched), &metered, |mut guesses| {
            guesses.retain(|guess| kind.is_none_or(|kind| kind == guess.kind));
            self.accepted(circuit, &guesses)
        })?;
        Ok((conditions, watched.seen.into_iter().collect()))
    }

    /// Put a watched instance in the first of its family's groups that can serve it, or in a new one.
    fn place(
        &self,
        circuit: &Circuit,
        (index, watched): (usize, &Watched),
        metered: &Metered,
        groups: &mut Vec<Group>,
    ) -> Result<()> {
        let (at, conditions) = self.chosen(circuit, (index, watched), metered, |guesses| {
            let merged = |(at, group): (usize, &Group)| {
                Some((at, guesses.iter().find_map(|guess| group.conditions.merged(guess))?))
            };
            let known = groups.iter().enumerate().find_map(merged);
            known.map_or_else(|| Ok((groups.len(), self.accepted(circuit, &guesses)?)), Ok)
        })?;
        match groups.get_mut(at) {
            Some(group) => group.conditions = conditions,
            None => {
                let (instances, seen) = Default::default();
                groups.push(Group {
                    circuit: circuit.clone(),
                    conditions,
                    instances,
                    seen,
                    is_powered_up: false,
                });
            }
        }
        let group = &mut groups[at];
        let mut held =
            group.conditions.roles.iter().zip(&watched.pins).filter(|pair| pair.0.volts().is_some());
        group.is_powered_up |=
            held.any(|(_, pin)| pin.range.1 - pin.range.0 > 2.0 * STEADY * pin.level.abs().max(1.0));
        group.instances.push(index);
        group.seen.extend(watched.seen.clone().filter(|_| group.seen.len() < MOST_REPLAYED));
        Ok(())
    }

    /// Of the instances at these paths. `pins` gives the names of the nets on an instance's pins.
    pub fn survey(&self, paths: &BTreeSet<&str>, pins: &dyn Fn(&str) -> Vec<String>) -> Result<Survey> {
        let (mut survey, all) = (Survey::default(), &self.deck.instances);
        let families = self.families(paths, &mut survey.left);
        if families.is_empty() {
            return Ok(survey);
        }
        let has_many = families.iter().any(|family| family.instances.len() > MOST_WATCHED);
        let nets = families.iter().filter(|_| has_many).flat_map(|family| {
            family.instances.iter().map(|&index| {
                (index, [pins(&all[index].path), family.circuit.lifted.globals.clone()].concat())
            })
        });
        let rests = Metered::new(self.deck, self.analysis, [], self.tools.ngspice).at_rest(nets.collect());
        let chosen = families.iter().flat_map(|family| {
            spread_out(&family.instances, &rests).into_iter().map(|index| (index, &family.circuit))
        });
        let metered = Metered::new(self.deck, self.analysis, chosen, self.tools.ngspice);
        let request = metered.signals().concat() + self.analysis;
        let watched = self.remembered([&metered.elements.text, &request], || metered.watch())?;

        // The size of the building blocks within each instance.
        let mut within = vec![0; all.len()];
        for Family { circuit, instances } in &families {
            let mut groups = Vec::new();
            let whole =
                instances.iter().filter(|&&index| (within[index] as f64) < MOSTLY * all[index].size as f64);
            let (known, others): (Vec<usize>, Vec<usize>) =
                whole.partition(|index| watched.contains_key(index));
            for index in known {
                self.tools.progress.status(&format!("finding what {} is", all[index].path));
                if let Err(error) = self.place(circuit, (index, &watched[&index]), &metered, &mut groups) {
                    survey.left.insert(index, error.message().to_owned());
                }
            }
            for index in others {
                match groups.iter_mut().find(|group| group.rests_like(index, &rests)) {
                    Some(group) => group.instances.push(index),
                    None => {
                        let shared = instances
                            .iter()
                            .find_map(|other| survey.left.get(other))
                            .filter(|_| groups.is_empty());
                        survey.left.insert(
                            index,
                            shared
                                .map_or("what its pins do in the deck could not be found", String::as_str)
                                .to_owned(),
                        );
                    }
                }
            }
            let blocks = groups.iter().filter(|group| group.conditions.kind.is_building_block);
            for &index in blocks.flat_map(|group| &group.instances) {
                let more = all[index].size - within[index].min(all[index].size);
                self.deck.lineage(index).skip(1).for_each(|above| within[above] += more);
            }
            groups.iter_mut().for_each(|group| group.instances.sort());
            survey.groups.extend(groups);
        }
        Ok(survey)
    }
}

impl Group {
    /// Whether an instance's held pins are at the levels of its first's, at the operating point.
    fn rests_like(&self, index: usize, rests: &BTreeMap<usize, Vec<f64>>) -> bool {
        rests.get(&index).zip(rests.get(&self.instances[0])).is_some_and(|(own, first)| {
            let mut held = (0..own.len()).filter(|&pin| {
                !self.conditions.roles[pin].is_signal() || self.conditions.roles[pin].volts().is_some()
            });
            held.all(|pin| (own[pin] - first[pin]).abs() <= self.conditions.leeway())
        })
    }
}
