//! The current in a channel: a smooth law of threshold, saturation and mobility, times a bounded correction.
//!
//! All voltages are over the bulk, and those of an n-channel device. The law is written for the lower of drain and
//! source as its source, with both found smoothly, so that the current is odd in the voltage across the channel.

use super::coefficients::coefficients;
use crate::solve::parameter::Parameter;
use crate::solve::real::{Real, STRAIGHT};

/// The voltage across a channel is rounded off within these volts of zero.
const ROUNDING: f64 = 0.006;
/// The body effect is the root of the source's voltage and of twice these volts. A forward bias takes away only half of
/// those, as softly as the second number says.
const POTENTIAL: (f64, f64) = (0.4, 0.2);
/// The drain's first volts lower the barrier more than later ones do, up to about this many.
const NEAR_DRAIN: f64 = 0.3;
/// While a simulator iterates, the nodes that stand for volts are held within these.
const LEAST_PINCH_OFF: f64 = 1e-4;
const MOST_VOLTS: f64 = 1e6;
/// This share of the mobility stays at any field, so that the current goes on rising with the gate.
const LEAST_MOBILITY: f64 = 0.03;

/// A bias as the channel sees it.
#[derive(Clone, Copy)]
pub struct Ends<T> {
    pub gate: T,
    /// The lower end's voltage, and the positive voltage from there to the higher end.
    pub source: T,
    pub swing: T,
    /// 1 where the drain is the higher end, and -1 where the source is.
    pub direction: T,
    /// The root of the depletion layer's voltage, less that with no body bias; and the same squeezed between -1 and 1.
    pub depletion: T,
    pub body: T,
}

impl<T: Real> Ends<T> {
    pub fn of([gate, drain, source]: [T; 3]) -> Self {
        let across = (drain - source).named("channel_volts");
        let swing = (across * across + ROUNDING * ROUNDING).sqrt().named("swing");
        let source = ((drain + source - swing) * 0.5).node("low_end", None);
        let root =
            ((source + POTENTIAL.0).ramp(POTENTIAL.1.into()) + POTENTIAL.0).sqrt().named("depletion_root");
        let unbiased = (POTENTIAL.0.ramp(POTENTIAL.1) + POTENTIAL.0).sqrt();
        let depletion = root - unbiased;
        let body = (depletion / (root + unbiased)).node("body_bias", Some((-1.0, 1.0)));
        Self { gate, source, swing, direction: (across / swing).named("direction"), depletion, body }
    }

    /// The part of the swing that lies along the channel: the smooth lesser of the swing and `saturation`.
    pub fn along(&self, saturation: T, knee: T, name: &str) -> T {
        let sum = (self.swing + saturation + knee).named(&format!("{name}_sum"));
        let product = (self.swing * saturation * 2.0).named(&format!("{name}_product"));
        (product / (sum + (sum * sum - product * 2.0).sqrt())).named(name)
    }
}

coefficients! {
    /// In volts and amperes. The fit's freedom for each keeps the current rising with gate and drain.
    Core {
        threshold = Parameter::linear(0.5, 0.3),
        /// How the source's voltage, and its depletion layer, take from the overdrive.
        source_coupling = Parameter::log(1.0),
        body_effect = Parameter::log(0.4),
        /// How the drain lowers the barrier: evenly, and by its first volts; and how body bias changes that.
        drain_coupling = Parameter::log(0.01),
        drain_coupling_near = Parameter::log(0.003),
        drain_coupling_body = Parameter::linear(0.0, 0.05),
        /// Below threshold, the current grows by a factor of e in this many volts; body bias takes a share from that.
        slope = Parameter::log(0.037),
        slope_body = Parameter::fraction(0.2),
        /// How late weak inversion gives way to strong.
        moderate_inversion = Parameter::log(1.0),
        /// In amperes for each square volt.
        beta = Parameter::log(1e-3),
        /// The saturation voltage in weak inversion.
        least_saturation = Parameter::log(0.07),
        bulk_charge = Parameter::log(1.2),
        bulk_charge_body = Parameter::fraction(0.2),
        /// The inverse of the voltage at which carriers reach their top speed, and the share of that which slows them.
        speed_limit = Parameter::log(0.3),
        speed_limit_share = Parameter::fraction(0.7),
        /// How round the knee of saturation is, at threshold and for each volt above.
        knee = Parameter::log(0.01),
        knee_growth = Parameter::log(0.01),
        /// How the gate's field and series resistance take from the mobility.
        degradation = Parameter::log(0.2),
        /// How the current grows beyond saturation: evenly, and more near threshold.
        modulation = Parameter::log(0.02),
        modulation_weak = Parameter::log(0.005),
        /// The overdrive, and the swing beyond saturation, at which the correction's coordinates reach a half.
        half_inversion = Parameter::log(0.6),
        half_excess = Parameter::log(1.0),
    }
}

/// The correction's terms in groups. Each has powers of saturation, excess and body bias, times a polynomial in inversion
/// with so many terms, and perhaps a term in the onset of inversion.
const GROUPS: [([usize; 3], usize, bool); 10] = [
    ([0, 0, 0], 5, true),
    ([1, 0, 0], 4, true),
    ([2, 0, 0], 3, true),
    ([0, 1, 0], 3, true),
    ([0, 2, 0], 3, true),
    ([0, 3, 0], 2, false),
    ([0, 0, 1], 3, true),
    ([1, 0, 1], 2, false),
    ([0, 1, 1], 2, false),
    ([0, 0, 2], 2, false),
];

pub const TERMS: usize = {
    let (mut count, mut at) = (0, 0);
    while at < GROUPS.len() {
        count += GROUPS[at].1 + GROUPS[at].2 as usize;
        at += 1;
    }
    count
};

/// What a channel does at one bias.
pub struct Conduction<T> {
    /// From drain to source.
    pub amperes: T,
    /// The current over the voltage along the channel, and the share of its saturation voltage that the latter is.
    pub siemens: T,
    pub saturation: T,
    /// The mobile charge at the source, in volts, with the least saturation voltage added.
    pub drive: T,
}

/// The correction's sum. `coordinates` are saturation, excess and body bias.
fn polynomial<T: Real>(terms: &[T], coordinates: [T; 3], inversion: T, onset: T) -> T {
    let (mut sum, mut terms) = (T::from(0.0), terms);
    for (powers, count, has_onset) in GROUPS {
        let Some((own, rest)) = terms.split_at_checked(count + usize::from(has_onset)) else { break };
        let mut value =
            own[..count - 1].iter().rev().fold(own[count - 1], |sum, &term| sum * inversion + term);
        if has_onset {
            value = value + own[count] * onset;
        }
        for (coordinate, power) in coordinates.into_iter().zip(powers) {
            value = (0..power).fold(value, |value, _| value * coordinate);
        }
        (sum, terms) = (sum + value, rest);
    }
    sum
}

impl<T: Real> Core<T> {
    /// `correction` has [`TERMS`] numbers, or none.
    pub fn conduction(&self, correction: &[T], ends: &Ends<T>) -> Conduction<T> {
        let overdrive = ends.gate
            - self.threshold
            - self.source_coupling * ends.source
            - self.body_effect * ends.depletion
            + (self.drain_coupling
                + self.drain_coupling_body * ends.body
                + self.drain_coupling_near / (ends.swing + NEAR_DRAIN))
                * ends.swing;
        let width = (self.slope * 2.0 * (-self.slope_body * ends.body + 1.0)).named("width");
        let level = (overdrive / width).node("overdrive", None);
        let growth = level.at_most(STRAIGHT).exp().named("growth");
        let onset = (growth / (growth + self.moderate_inversion)).node("onset", Some((0.0, 1.0)));
        let softplus = level.softplus_from(growth);
        let exact = (width * softplus * growth / (growth + self.moderate_inversion)).named("mobile");
        // The current keeps its decades through the exact charge. All else reads a node, which keeps formulas short.
        let mobile = exact.node("channel_charge", Some((0.0, MOST_VOLTS)));

        let drive = (mobile + self.least_saturation).named("drive");
        let bulk = (self.bulk_charge * (-self.bulk_charge_body * ends.body + 1.0)).named("bulk");
        let shortening = (bulk + self.speed_limit * drive).recip().named("shortening");
        let pinch_off = (drive * shortening).node("pinch_off", Some((LEAST_PINCH_OFF, MOST_VOLTS)));
        let along = ends.along(pinch_off, self.knee + self.knee_growth * mobile, "along");
        let saturation = (along / pinch_off).node("saturation", Some((0.0, 1.0)));
        let excess = (ends.swing - along).node("excess", Some((0.0, MOST_VOLTS)));

        let mut factor = excess * (self.modulation + self.modulation_weak / drive) + 1.0;
        if !correction.is_empty() {
            let inversion = (mobile / (mobile + self.half_inversion)).node("inversion", Some((0.0, 1.0)));
            let beyond = (excess / (excess + self.half_excess)).node("beyond", Some((0.0, 1.0)));
            let sum = polynomial(correction, [saturation, beyond, ends.body], inversion, onset);
            let sum = sum.node("correction", Some((-10.0, 10.0)));
            // Like the exponential near zero, and positive for any sum.
            factor = factor * (sum + (sum * sum + 1.0).sqrt());
        }
        let slowing = self.degradation * mobile + self.speed_limit * self.speed_limit_share * along + 1.0;
        let mean_charge = exact * (-(bulk * shortening * saturation) * 0.5 + 1.0);
        let siemens =
            (self.beta * mean_charge * factor * (slowing.recip() + LEAST_MOBILITY)).named("conductance");
        Conduction { amperes: siemens * along * ends.direction, siemens, saturation, drive }
    }
}
