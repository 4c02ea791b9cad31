//! A whole fitted MOSFET: what its model card and an instance's card hold, and what they give at the terminals.

use serde::{Deserialize, Serialize};

use super::channel::{Core, Ends, TERMS};
use super::charge::{Charges, Diode, Junction};
use super::noise::Noise;
use crate::solve::formula::{Definitions, Formula, Recorder, Symbol};
use crate::solve::real::Real;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mosfet<T = f64> {
    /// 1 for an n channel, and -1 for a p channel.
    pub polarity: T,
    pub core: Core<T>,
    pub correction: Vec<T>,
    pub charges: Charges<T>,
    pub diode: Diode<T>,
    pub noise: Noise<T>,
}

/// What differs between the instances of one fit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Instance<T = f64> {
    /// Its channel's width beside the fitted one's, which has fingers of the same size.
    pub fingers: T,
    /// The drain's and the source's.
    pub junctions: [Junction<T>; 2],
}

/// What an n-channel device does. A p channel has all voltages, currents and charges turned round.
pub struct Response<T> {
    /// From drain to source.
    pub channel: T,
    /// From drain and from source into the bulk.
    pub junctions: [T; 2],
    /// On gate, drain and source.
    pub charges: [T; 3],
    pub noise: [T; 2],
}

/// The names of a [`Response`]'s parts in a [`Recording`], and of the flicker noise's exponent.
const RESULTS: [&str; 9] = [
    "i_channel",
    "i_drain",
    "i_source",
    "q_gate",
    "q_drain",
    "q_source",
    "white_power",
    "flicker_power",
    "flicker_fall",
];

/// A law as formulas. A MOSFET's read `v_gate`, `v_drain`, `v_source` and the parameters, and end with its [`RESULTS`].
pub struct Recording {
    pub model_parameters: Vec<String>,
    pub instance_parameters: Vec<String>,
    pub definitions: Vec<(String, Formula)>,
}

impl<T: Copy> Instance<T> {
    const NAMES: [&str; 7] = [
        "fingers",
        "drain_fixed",
        "drain_graded",
        "drain_leak",
        "source_fixed",
        "source_graded",
        "source_leak",
    ];

    fn of(own: &[T]) -> Self {
        let junction = |at: usize| Junction { fixed: own[at], graded: own[at + 1], saturation: own[at + 2] };
        Self { fingers: own[0], junctions: [junction(1), junction(4)] }
    }

    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, T)> {
        let junctions = self.junctions.into_iter().flat_map(|own| [own.fixed, own.graded, own.saturation]);
        Self::NAMES.into_iter().zip([self.fingers].into_iter().chain(junctions))
    }
}

impl<T: Copy> Mosfet<T> {
    fn names() -> Vec<String> {
        let numbered =
            |stem: &'static str, count: usize| (1..=count).map(move |number| format!("{stem}{number}"));
        let named =
            [&["polarity"], Core::<T>::NAMES, Charges::<T>::NAMES, Diode::<T>::NAMES, &["flicker_exponent"]];
        let named = named.concat().into_iter().map(String::from);
        named
            .chain(numbered("white", 3))
            .chain(numbered("flicker", 3))
            .chain(numbered("term", TERMS))
            .collect()
    }

    /// From the values of its [`parameters`](Self::parameters).
    pub fn of(values: &[T]) -> Self {
        let (core, rest) = values[1..].split_at(Core::<T>::NAMES.len());
        let (charges, rest) = rest.split_at(Charges::<T>::NAMES.len());
        let (diode, rest) = rest.split_at(Diode::<T>::NAMES.len());
        let noise = Noise {
            exponent: rest[0],
            white: [rest[1], rest[2], rest[3]],
            flicker: [rest[4], rest[5], rest[6]],
        };
        let (core, charges, diode) = (Core::of(core), Charges::of(charges), Diode::of(diode));
        Self { polarity: values[0], core, charges, diode, noise, correction: rest[7..].to_vec() }
    }

    pub fn parameters(&self) -> impl Iterator<Item = (String, T)> {
        let Self { polarity, core, correction, charges, diode, noise } = self;
        let noise = [&[noise.exponent][..], &noise.white, &noise.flicker].concat();
        let values = [vec![*polarity], core.list(), charges.list(), diode.list(), noise, correction.clone()];
        Self::names().into_iter().zip(values.concat())
    }
}

impl<T: Real> Mosfet<T> {
    /// `bias` is of gate, drain and source over the bulk, times the polarity.
    pub fn at(&self, instance: &Instance<T>, bias: [T; 3]) -> Response<T> {
        let (ends, fingers) = (Ends::of(bias), instance.fingers);
        let mut conduction = self.core.conduction(&self.correction, &ends);
        conduction.amperes = conduction.amperes.named("finger_current");
        let [gate, drain, source] = self.charges.at(&ends, bias).map(|coulombs| fingers * coulombs);
        let [at_drain, at_source] = &instance.junctions;
        Response {
            channel: fingers * conduction.amperes,
            junctions: [at_drain.current(&self.diode, bias[1]), at_source.current(&self.diode, bias[2])],
            charges: [gate, drain + at_drain.charge(bias[1]), source + at_source.charge(bias[2])],
            noise: self.noise.powers(&conduction).map(|power| fingers * power),
        }
    }
}

impl Recording {
    /// The law of any fit, whose coefficients are parameters.
    pub fn general() -> Self {
        let (recorder, names) = (Recorder::new(Definitions::Variables), Mosfet::<f64>::names());
        let own = Self::of_law(&recorder, &names.iter().map(|name| recorder.input(name)).collect::<Vec<_>>());
        Self { model_parameters: names, ..own }
    }

    /// The law of one fit, with its numbers in place.
    pub fn of(mosfet: &Mosfet) -> Self {
        let numbers: Vec<_> = mosfet.parameters().map(|own| own.1.into()).collect();
        Self::of_law(&Recorder::new(Definitions::Variables), &numbers)
    }

    fn of_law<'a>(recorder: &'a Recorder, coefficients: &[Symbol<'a>]) -> Self {
        let (mosfet, bias) =
            (Mosfet::of(coefficients), ["v_gate", "v_drain", "v_source"].map(|name| recorder.input(name)));
        let own = mosfet.at(&Instance::of(&Instance::<f64>::NAMES.map(|name| recorder.input(name))), bias);
        let values =
            [&[own.channel][..], &own.junctions, &own.charges, &own.noise, &[mosfet.noise.exponent]].concat();
        Self::ending(recorder, &Instance::<f64>::NAMES, RESULTS.into_iter().zip(values))
    }

    /// A junction by itself. It reads `v_reverse`, and gives `i_reverse` and `q_reverse`.
    pub fn of_diode(diode: &Diode) -> Self {
        let (recorder, names) = (Recorder::new(Definitions::Variables), ["fixed", "graded", "leak"]);
        let ([fixed, graded, saturation], volts) =
            (names.map(|name| recorder.input(name)), recorder.input("v_reverse"));
        let own = Junction { fixed, graded, saturation };
        let results =
            [("i_reverse", own.current(&Diode::of(&diode.list()), volts)), ("q_reverse", own.charge(volts))];
        Self::ending(&recorder, &names, results.into_iter())
    }

    fn ending<'a>(
        recorder: &Recorder,
        parameters: &[&str],
        results: impl Iterator<Item = (&'a str, Symbol<'a>)>,
    ) -> Self {
        results.for_each(|(name, value)| _ = recorder.define(name, value));
        let instance_parameters = parameters.iter().map(|&name| name.to_owned()).collect();
        Self { model_parameters: Vec::new(), instance_parameters, definitions: recorder.definitions() }
    }
}
