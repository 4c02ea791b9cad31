//! Each MOSFET becomes an instance of one compiled module, with a fit of its own device on a model card.
//!
//! The fits take a run of the circuit, to learn its biases, and most of a second each. So the caller makes them once, by
//! [`Survey`], and the pass only puts them in place.

mod bench;
mod biases;
mod characterise;
mod junctions;
mod kinds;
mod portable;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use characterise::Fitted;
use kinds::{Candidate, Kind, single_card};
pub use portable::{Element, Placed, Portable};

use super::{Reliance, Work};
use crate::bench::{Lab, Readings};
use crate::circuit::{Device, Flat, Model, Modelled, Net, Part, Rules, Settings, number_text};
use crate::common::error::Result;
use crate::common::parallel;
use crate::common::units::round_to;

/// The start of the module's name, by which a fitted device is known.
pub const MODULE: &str = "macromod_mosfet";
/// The digits of a coefficient on a model card, and of an instance's parameter.
const DIGITS: (usize, usize) = (9, 5);
/// A deck gets no fit whose current or whose capacitances are further off than these shares over the survey.
const WORST: [f64; 2] = [0.25, 0.12];
/// An analog device's error is taken to matter this many times as much as a switching one's.
const ANALOG_RISK: f64 = 10.0;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fits {
    /// The compiled module's name, and the cards that load it.
    pub module: String,
    pub loading: String,
    pub kinds: BTreeMap<String, Fitted>,
    /// The volts of each net at the operating point that the circuit had before. The search for it starts there, so that
    /// a latch wakes in the same state.
    pub start: BTreeMap<String, f64>,
}

/// The kinds of MOSFET in a circuit, the most numerous first.
pub struct Survey<'a> {
    flat: &'a Flat,
    kinds: Vec<(String, Kind)>,
}

impl<'a> Survey<'a> {
    pub fn of_all(flat: &'a Flat) -> Self {
        let mut kinds: Vec<_> = kinds::kinds(flat).into_iter().collect();
        kinds.sort_by_key(|kind| std::cmp::Reverse(kind.1.members.len()));
        Self { flat, kinds }
    }

    /// Of at most so many kinds, which a fit would make faster.
    pub fn of_costly(flat: &'a Flat, most: usize) -> Self {
        Self {
            flat,
            kinds: Self::of_all(flat).kinds.into_iter().filter(|kind| kind.1.is_costly).take(most).collect(),
        }
    }

    /// The name of a device that a [`Portable`] circuit could not have, however well its MOSFETs were fitted.
    pub fn obstacle(&self) -> Option<&str> {
        let is_known = |device: &Device| match &device.part {
            Part::Modelled(_) => {
                "rcd".contains(device.letter()) || Candidate::of(self.flat, device).is_some()
            }
            Part::Source(source) => source.level().is_some(),
            part => matches!(part, Part::Resistor(_) | Part::Capacitor(_)),
        };
        self.flat.devices.iter().find(|device| !is_known(device)).map(|device| &*device.name)
    }

    pub fn count(&self) -> usize {
        self.kinds.len()
    }

    /// The nets whose voltages the fits want to know.
    pub fn nets(&self) -> BTreeSet<Net> {
        self.kinds.iter().flat_map(|kind| kind.1.nets(self.flat)).collect()
    }

    /// `runs` have those nets. A kind that cannot be fitted is left out.
    pub fn fit(
        &self,
        supply: f64,
        runs: &[Readings],
        lab: &(dyn Lab + Sync),
    ) -> Result<BTreeMap<String, Fitted>> {
        let found =
            parallel::each(self.kinds.len(), |at| self.kinds[at].1.fit(self.flat, supply, runs, lab))?;
        Ok(self
            .kinds
            .iter()
            .zip(found)
            .filter_map(|(kind, fitted)| Some((kind.0.clone(), fitted?)))
            .collect())
    }
}

impl Fitted {
    fn is_close(&self) -> bool {
        self.elsewhere.iter().zip(WORST).all(|(&error, worst)| error <= worst)
    }

    fn card(&self, module: &str) -> String {
        let word =
            |(name, value): (String, f64)| format!(" {name}={}", number_text(round_to(value, DIGITS.0)));
        module.to_owned() + &self.mosfet.parameters().map(word).collect::<String>()
    }

    fn text(&self, count: usize) -> String {
        let [[current, charge], [other_current, other_charge]] =
            [self.in_use, self.elsewhere].map(|errors| errors.map(|share| round_to(100.0 * share, 2)));
        format!(
            "is fitted, for {count} device(s): current and capacitances are {current} % and {charge} % off at the deck's \
             biases, and {other_current} % and {other_charge} % at others"
        )
    }
}

/// The nets on transistors that no source, inductor or event can hold at a voltage.
pub fn free_nets(flat: &Flat) -> BTreeSet<Net> {
    let nets = |keep: fn(&Device) -> bool| {
        flat.devices.iter().filter(|device| keep(device)).flat_map(|device| device.nets.clone()).collect()
    };
    let (on_transistors, held): (BTreeSet<_>, BTreeSet<_>) =
        (nets(Device::is_transistor), nets(|device| "velhax".contains(device.letter())));
    on_transistors.into_iter().filter(|net| *net != Net::GROUND && !held.contains(net)).collect()
}

pub(super) fn run(work: &mut Work) {
    let fits = work.conditions.fits.as_ref();
    for (number, (name, kind)) in (1..).zip(kinds::kinds(work.flat)) {
        let fitted = fits.and_then(|fits| fits.kinds.get(&name)).filter(|own| own.is_close());
        // Before there are fits, all that can be told is how much might be gained.
        if !kind.is_costly || !work.may_change(&name) || fits.is_some() && fitted.is_none() {
            continue;
        }
        let card = fits.zip(fitted).map_or(MODULE.to_owned(), |(fits, fitted)| fitted.card(&fits.module));
        let (model, mut count) =
            (work.flat.add_model(Model::new(format!("mm_fit{number}"), card, &Rules::default())), 0);
        for index in kind.members {
            let device = &work.flat.devices[index];
            let instance = fitted.map(|fitted| fitted.instances.get(&single_card(work.flat, device)));
            let Some(Candidate { own, .. }) =
                Candidate::of(work.flat, device).filter(|_| instance != Some(None))
            else {
                continue;
            };
            let parameters = instance.flatten().into_iter().flat_map(|instance| instance.parameters());
            let settings =
                Settings(parameters.map(|(name, value)| (name.into(), round_to(value, DIGITS.1))).collect());
            let part = Modelled { model: Some(model), flags: String::new(), settings, copies: own.copies };
            let device = &mut work.flat.devices[index];
            (device.name, device.part, device.written) =
                (format!("n{}", device.name).into(), Part::Modelled(part.into()), None);
            count += 1;
        }
        let risk =
            fitted.map_or(0.0, |own| (own.in_use[0] + own.elsewhere[0]) * (1.0 + ANALOG_RISK * own.analog));
        work.log(
            &name,
            risk / f64::from(count.max(1)).sqrt(),
            fitted.map(|own| own.text(count as usize)).unwrap_or_default(),
        );
        work.reliances.extend([Reliance::Temperature, Reliance::SupplyCeiling]);
    }
    let has_any = work.changes.last().is_some_and(|change| change.pass == work.pass);
    let Some(fits) = fits.filter(|_| has_any) else { return };
    let hint = |net: Net| {
        let name = work.flat.name(net);
        Some(format!(".nodeset v({name})={}\n", number_text(round_to(*fits.start.get(name)?, DIGITS.1 + 2))))
    };
    let hints: String = free_nets(work.flat).into_iter().filter_map(hint).collect();
    work.flat.additions.push(fits.loading.clone());
    if !hints.is_empty() {
        work.flat
            .additions
            .push(format!("* The search for the operating point starts at the transistors' own.\n{hints}"));
        work.reliances.insert(Reliance::OperatingPoint);
    }
}
