//! From one kind of MOSFET to its fit: junctions, a survey, the biases that the deck showed, and noise.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::bench::{Rig, Trial};
use super::biases::{self, Extent, Order, Visit};
use super::junctions;
use super::kinds::{Candidate, Kind, fingers, single_card};
use crate::bench::{Lab, Readings};
use crate::circuit::{Flat, Net};
use crate::common::error::Result;
use crate::methods::device::{
    Channel, Charges, Core, Diode, Ends, Instance, Junction, Mosfet, Noise, Sample,
};
use crate::solve::real::Dual;

/// The most instances of one kind whose biases are looked at.
const MOST_WATCHED: usize = 48;
/// One sample of the survey in this many is kept out of the fit, to judge it by.
const HELD_BACK: usize = 6;
/// Noise is taken at these overdrives, each in saturation and with these volts across the channel.
const NOISE_OVERDRIVES: [f64; 5] = [-0.1, 0.03, 0.15, 0.4, 0.9];
const NOISE_ACROSS: f64 = 0.05;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fitted {
    pub mosfet: Mosfet,
    /// By what follows the nodes on the card of one copy.
    pub instances: BTreeMap<String, Instance>,
    /// The rms errors of its current and of its capacitances as shares: at the deck's biases, and at held-back biases of
    /// the survey.
    pub in_use: [f64; 2],
    pub elsewhere: [f64; 2],
    /// The share of its instances that rest in conduction.
    pub analog: f64,
}

impl Kind {
    fn watched<'a>(&'a self, flat: &'a Flat) -> impl Iterator<Item = Candidate<'a>> {
        let members = self.members.iter().step_by(self.members.len().div_ceil(MOST_WATCHED));
        members.filter_map(|&index| Candidate::of(flat, &flat.devices[index]))
    }

    /// The nets whose voltages its fit wants to know.
    pub fn nets<'a>(&'a self, flat: &'a Flat) -> impl Iterator<Item = Net> + 'a {
        self.watched(flat).flat_map(|own| own.terminals).filter(|&net| net != Net::GROUND)
    }

    /// None if the simulator cannot characterise it, or if the law does not suit it.
    pub fn fit(&self, flat: &Flat, supply: f64, runs: &[Readings], lab: &dyn Lab) -> Result<Option<Fitted>> {
        let (first, polarity) = (&flat.devices[self.members[0]], self.polarity);
        let model_card = first.model().map(|id| flat.model_card(id)).unwrap_or_default();
        let rig = Rig { lab, model_card, letter: first.letter(), polarity };
        let visits: Vec<Vec<Visit>> =
            self.watched(flat).map(|own| biases::visits(flat, own.terminals, polarity, runs)).collect();
        let extent = Extent::of(&visits, supply);

        let described = |&index: &usize| {
            let device = &flat.devices[index];
            Some((single_card(flat, device), fingers(device.modelled()?).to_bits()))
        };
        let cards: BTreeSet<_> = self.members.iter().filter_map(described).collect();
        let texts: Vec<_> = cards.iter().map(|card| card.0.as_str()).collect();
        let reverse = extent.across.max(extent.source) / 1.2;
        let Some((diode, junctions)) = junctions::measure(&rig, &texts, reverse)? else { return Ok(None) };
        let sample = |orders: &[Order]| samples(&rig, texts[0], (&diode, &junctions[0]), orders);

        let Some(survey) = sample(&extent.survey())? else { return Ok(None) };
        let held_back: Vec<_> = survey.iter().copied().skip(HELD_BACK / 2).step_by(HELD_BACK + 1).collect();
        let mut all: Vec<_> =
            survey.into_iter().filter(|own| held_back.iter().all(|other| other.bias != own.bias)).collect();
        let rough = Channel::rough(&all);
        let core: Core = rough.law().0;
        let (orders, analog) =
            biases::seen(&visits, extent, |bias| core.conduction(&[], &Ends::of(bias)).amperes);
        let Some(seen) = (if orders.is_empty() { Some(Vec::new()) } else { sample(&orders)? }) else {
            return Ok(None);
        };
        all.extend(&seen);
        let conducting: Vec<_> = all.iter().copied().filter(|own| own.weights.current > 0.0).collect();
        let Some(channel) = rough.fitted(&conducting, extent.across) else { return Ok(None) };
        let (core, correction) = channel.law();
        let charges = Charges::fitted(&core, &all);
        let errors = |samples: &[Sample]| [channel.error(samples), charges.error(samples)];
        let (elsewhere, in_use) =
            (errors(&held_back), errors(if seen.is_empty() { &held_back } else { &seen }));

        let across = |overdrive: f64| {
            [NOISE_ACROSS, 0.6 * extent.across].map(|volts| [core.threshold + overdrive, volts, 0.0])
        };
        let trials: Vec<_> = NOISE_OVERDRIVES
            .into_iter()
            .flat_map(across)
            .map(|bias| Trial { card: texts[0], bias, moved: 0 })
            .collect();
        let Some((exponent, powers)) = rig.noise(&trials)? else { return Ok(None) };
        let states = trials.iter().map(|trial| core.conduction(&correction, &Ends::of(trial.bias)));
        let noise = Noise::fitted(&states.zip(powers).collect::<Vec<_>>(), exponent);

        let count = |card: &(String, u64)| f64::from_bits(card.1);
        let own_fingers = cards.first().map_or(1.0, count);
        let instance = |(card, junctions): (&(String, u64), [Junction; 2])| {
            (card.0.clone(), Instance { fingers: count(card) / own_fingers, junctions })
        };
        Ok(Some(Fitted {
            mosfet: Mosfet { polarity, core, correction, charges, diode, noise },
            instances: cards.iter().zip(junctions.iter().copied()).map(instance).collect(),
            in_use: in_use.map(|error| if error.is_finite() { error } else { 0.0 }),
            elsewhere,
            analog,
        }))
    }
}

/// The device of this `card` at each bias, less what its junctions do.
fn samples(
    rig: &Rig,
    card: &str,
    (diode, junctions): (&Diode, &[Junction; 2]),
    orders: &[Order],
) -> Result<Option<Vec<Sample>>> {
    let trials: Vec<_> =
        orders.iter().map(|order| Trial { card, bias: order.bias, moved: order.moved }).collect();
    let [drain, source] = junctions.map(Junction::of::<Dual>);
    let sample = |(&Order { bias, moved, weights }, own): (&Order, super::bench::Reading)| {
        let volts = Dual::along(bias, moved);
        let leak = source.current(&Diode::of(&diode.list()), volts[2]);
        let farads = [
            own.farads[0],
            own.farads[1] - drain.charge(volts[1]).slope,
            own.farads[2] - source.charge(volts[2]).slope,
        ];
        Sample {
            bias,
            moved,
            amperes: leak.value - own.amperes[2],
            siemens: leak.slope - own.siemens[2],
            farads,
            weights,
        }
    };
    Ok(rig.read(&trials)?.map(|readings| orders.iter().zip(readings).map(sample).collect()))
}
