//! An op amp's loop at any load, worked out from its unloaded gain and output impedance.

use std::f64::consts::TAU;

use nalgebra::Complex;

use crate::common::trace::{Spectrum, Trace};

/// Phase margins in degrees: a loop that hardly rings, a usable one, and one that rings hard.
const EASY_MARGIN: f64 = 60.0;
const USABLE_MARGIN: f64 = 40.0;
const RINGING_MARGIN: f64 = 18.0;
/// No load that slows the loop by more than this factor is meant for the part.
const MOST_SLOWING: f64 = 40.0;
/// Loads are tried from a bare on-chip node to a decoupling capacitor.
const LEAST_CAPACITANCE: f64 = 20e-15;
const CAPACITANCE_RATIO: f64 = 1.25;
const CAPACITANCE_STEPS: i32 = 80;

/// Where a loop's gain falls through 1.
#[derive(Debug, Clone, Copy)]
pub struct Crossover {
    pub hertz: f64,
    /// In degrees.
    pub margin: f64,
}

pub fn crossover(loop_gain: &Spectrum) -> Option<Crossover> {
    let decibels: Trace = loop_gain.points().map(|(hertz, gain)| (hertz.ln(), gain.norm().ln())).collect();
    // The last crossing decides stability.
    let last_above = decibels.points().rfind(|point| point.1 > 0.0)?;
    let log_hertz = decibels.crossing(0.0, last_above.0)?;
    let turns = loop_gain.y.windows(2).scan(loop_gain.y[0].arg(), |phase, pair| {
        *phase += (pair[1] / pair[0]).arg();
        Some(*phase)
    });
    let phase = Trace { y: std::iter::once(loop_gain.y[0].arg()).chain(turns).collect(), x: decibels.x };
    Some(Crossover { hertz: log_hertz.exp(), margin: 180.0 + phase.at(log_hertz).to_degrees() })
}

#[derive(Debug, Clone)]
pub struct SmallSignal {
    /// From the inverting input, with its sign removed.
    pub gain: Spectrum,
    pub output_impedance: Spectrum,
}

/// The most feedback that a part is stable with, and the loads that suit it there.
#[derive(Debug, Clone, Copy)]
pub struct Loading {
    pub feedback: f64,
    pub light: f64,
    pub heavy: f64,
}

impl SmallSignal {
    pub fn crossover(&self, feedback: f64, capacitance: f64) -> Option<Crossover> {
        let loaded = self.gain.points().zip(&self.output_impedance.y).map(|((hertz, gain), impedance)| {
            (hertz, feedback * gain / (1.0 + impedance * Complex::new(0.0, TAU * hertz * capacitance)))
        });
        crossover(&loaded.collect())
    }

    /// `None` if no feedback and no load give a usable loop.
    pub fn loading(&self) -> Option<Loading> {
        let loads = || (0..CAPACITANCE_STEPS).map(|step| LEAST_CAPACITANCE * CAPACITANCE_RATIO.powi(step));
        let as_follower = [EASY_MARGIN, USABLE_MARGIN, RINGING_MARGIN + 12.0].map(|margin| (1.0, margin));
        let with_gain = [0.5, 0.2, 0.1, 0.03, 0.01].map(|feedback| (feedback, USABLE_MARGIN));
        as_follower.into_iter().chain(with_gain).find_map(|(feedback, margin)| {
            let loops: Vec<_> =
                loads().filter_map(|load| Some((load, self.crossover(feedback, load)?))).collect();
            let first = loops.iter().position(|(_, found)| found.margin >= margin)?;
            let (least, fastest) = loops[first];
            // A large enough capacitor tames any loop by stifling it. That is a load for an
            // amplifier that it compensates, which is never near ringing on the way there.
            let rings_before =
                loops[..first].iter().any(|(_, found)| found.margin < loops[0].1.margin - 10.0);
            if rings_before || fastest.hertz * MOST_SLOWING < loops[0].1.hertz {
                return None;
            }
            // A Miller stage rings as its load grows; a load-compensated one only slows down.
            let suits = |found: &Crossover| {
                let slowing = if found.margin > EASY_MARGIN { MOST_SLOWING } else { 12.0 };
                found.margin > RINGING_MARGIN && found.hertz * slowing > fastest.hertz
            };
            let &(heavy, slowest) = loops[first..].iter().take_while(|(_, found)| suits(found)).last()?;
            let light = heavy / if slowest.margin > EASY_MARGIN { 10.0 } else { 36.0 };
            Some(Loading { feedback, light: light.max(1.5 * least).min(heavy), heavy })
        })
    }
}
