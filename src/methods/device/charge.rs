//! The charges of a MOSFET's gate and channel, and of its junctions. The bulk holds the rest, so charge is conserved.

use super::channel::Ends;
use super::coefficients::coefficients;
use crate::solve::parameter::Parameter;
use crate::solve::real::Real;

/// The built-in potential of a junction's graded capacitance.
const BUILT_IN: f64 = 0.6;
/// The volts over which accumulation gives way to depletion, and over which the oxide comes to its full capacitance.
const FLAT_BAND_WIDTH: f64 = 0.15;
const FULL_OXIDE: f64 = 0.4;

coefficients! {
    /// In volts and farads. Capacitances keep their signs in the fit.
    Charges {
        oxide = Parameter::log(1e-15),
        /// The share of the oxide's capacitance that the channel lacks near threshold.
        oxide_deficit = Parameter::fraction(0.05),
        /// As the current's coefficients of these names.
        charge_threshold = Parameter::linear(0.5, 0.3),
        charge_source_coupling = Parameter::log(1.0),
        charge_body_effect = Parameter::log(0.4),
        charge_drain_coupling = Parameter::linear(0.0, 0.03),
        charge_slope = Parameter::log(0.06),
        charge_bulk = Parameter::log(1.2),
        charge_bulk_body = Parameter::fraction(0.2),
        charge_knee = Parameter::log(0.02),
        /// How far the source's share of the channel's charge exceeds a half in saturation.
        partition = Parameter::fraction(0.2),
        /// The depletion layer under the gate: where it begins, its body factor, and its share of the oxide.
        flat_band = Parameter::linear(-0.8, 0.5),
        depletion_factor = Parameter::log(0.5),
        depletion_share = Parameter::log(1.0),
        /// From the gate to each end: a fixed part, and a part that sets in about a voltage, over a width.
        overlap = Parameter::log(1e-16),
        overlap_varying = Parameter::log(1e-17),
        overlap_voltage = Parameter::linear(-0.3, 0.5),
        overlap_width = Parameter::log(0.6),
    }
}

impl<T: Real> Charges<T> {
    /// The coulombs on gate, drain and source, whose voltages `bias` has in that order.
    pub fn at(&self, ends: &Ends<T>, bias: [T; 3]) -> [T; 3] {
        let overdrive = ends.gate
            - self.charge_threshold
            - self.charge_source_coupling * ends.source
            - self.charge_body_effect * ends.depletion
            + self.charge_drain_coupling * ends.swing;
        let level = (overdrive * self.charge_slope.recip()).named("charge_overdrive");
        // The trace of charge keeps the ratios below finite.
        let sheet = (self.charge_slope * level.softplus() + 1e-12).named("sheet");
        let bulk = (self.charge_bulk * (-self.charge_bulk_body * ends.body + 1.0)).named("sheet_bulk");
        let along = ends.along((sheet / bulk).named("sheet_pinch_off"), self.charge_knee, "sheet_along");
        let fall = (bulk * along).named("fall");
        // The charge-sheet model: the channel's mean voltage is less than half its end's, by the bow of its profile.
        let taper = (fall / (sheet * 2.0 - fall)).named("taper");
        let mean_voltage = (along * (-taper * (1.0 / 6.0) + 0.5)).named("mean_voltage");
        let oxide = self.oxide * (-self.oxide_deficit * FULL_OXIDE / (sheet + FULL_OXIDE) + 1.0);
        let oxide = oxide.named("channel_oxide");
        let channel = (oxide * (sheet - bulk * mean_voltage) * 0.5).named("half_channel");
        let lean =
            (oxide * self.partition * fall * (-taper * taper * 0.2 + 1.0) * (5.0 / 12.0) * ends.direction)
                .named("lean");

        let surface = (ends.gate - sheet - self.flat_band).named("surface");
        let depleting = surface.ramp(FLAT_BAND_WIDTH.into()).named("depleting");
        let half = self.depletion_factor * 0.5;
        let depletion =
            surface - depleting + self.depletion_factor * ((half * half + depleting).sqrt() - half);
        let gate = oxide * (sheet - mean_voltage) + self.oxide * self.depletion_share * depletion;

        let [to_drain, to_source] =
            [(bias[1], "drain_overlap"), (bias[2], "source_overlap")].map(|(end, name)| {
                let volts = bias[0] - end;
                let varying = (volts - self.overlap_voltage).ramp(self.overlap_width);
                (self.overlap * volts + self.overlap_varying * varying).named(name)
            });
        [gate + to_drain + to_source, lean - channel - to_drain, -lean - channel - to_source]
    }
}

/// One junction of one instance.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Junction<T = f64> {
    /// In farads: the part that no bias changes, and the graded part at no bias.
    pub fixed: T,
    pub graded: T,
    /// In amperes.
    pub saturation: T,
}

coefficients! {
    /// What the junctions of all instances of one device share.
    Diode {
        /// The volts for a factor of e, and the number of those beyond which the current goes straight on.
        emission,
        straight_from,
    }
}

impl Junction {
    /// The same in another kind of number.
    pub fn of<T: Real>(self) -> Junction<T> {
        Junction { fixed: self.fixed.into(), graded: self.graded.into(), saturation: self.saturation.into() }
    }
}

impl<T: Real> Junction<T> {
    /// The coulombs at a reverse voltage. In forward bias the graded part levels off at twice its size.
    pub fn charge(&self, reverse: T) -> T {
        let forward = reverse.at_most(0.0).named("forward_volts");
        let root = ((reverse - forward * 2.0) * (1.0 / BUILT_IN) + 1.0).sqrt();
        self.fixed * reverse + self.graded * ((root - 1.0) * BUILT_IN + forward) * 2.0
    }

    /// The amperes that a reverse voltage drives into the bulk. Only a forward bias costs an exponential. Some
    /// languages work out both sides of a choice, so each is finite for any voltage.
    pub fn current(&self, diode: &Diode<T>, reverse: T) -> T {
        let forward = (-reverse * diode.emission.recip()).named("forward");
        let past = forward - diode.straight_from;
        let growth = forward.if_below(
            1e-9,
            || forward / (-forward.at_most(0.5) + 1.0),
            || (past.at_most(0.0) + diode.straight_from).exp() * (past - past.at_most(0.0) + 1.0) - 1.0,
        );
        -self.saturation * growth
    }
}
