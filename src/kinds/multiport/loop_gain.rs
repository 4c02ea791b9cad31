//! An amplifier's loop at any load, worked out from its unloaded gain and output impedance.

use std::f64::consts::TAU;

use nalgebra::Complex;

use crate::bench::Draw;
use crate::common::trace::{Spectrum, Trace};
use crate::common::units::engineering;

/// Phase margins in degrees: a loop that hardly rings, a usable one, and one that rings hard.
const EASY_MARGIN: f64 = 60.0;
const USABLE_MARGIN: f64 = 28.0;
const RINGING_MARGIN: f64 = 18.0;
/// A load begins to matter where it takes this many degrees of margin, or this share of the bandwidth.
const NOTICED: (f64, f64) = (4.0, 0.15);
/// The gains, as shares of feedback, that a part is tried at until it is stable.
const FEEDBACKS: [f64; 6] = [1.0, 0.5, 0.2, 0.1, 0.03, 0.01];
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
    /// Zero, unless the part needs a load to be stable.
    pub least: f64,
    /// The loads that matter most.
    pub light: f64,
    pub heavy: f64,
}

impl Loading {
    /// Often none at all, and never one with which the part rings hard.
    pub fn draw(&self, draw: &mut Draw) -> f64 {
        let (is_bare, top) = (draw.chance(0.3), (0.5 * self.heavy).max(self.light));
        if is_bare { self.least } else { draw.ratio((0.3 * self.light).max(self.least), top) }
    }

    /// What the user should know of the loop of the block `name`. `unclipped` is their own range of loads.
    pub fn warnings(&self, name: &str, wanted: Option<(f64, f64)>) -> Vec<String> {
        let (gain, [least, heavy]) =
            (1.0 / self.feedback, [self.least, self.heavy].map(|load| engineering(load, "F")));
        let all = [
            (
                gain > 1.0,
                format!("rings or oscillates as a follower; it is modelled at gains of {gain:.0} and more"),
            ),
            (self.least > 0.0, format!("rings or oscillates with less than {least} of load")),
            (
                wanted.is_some_and(|(_, high)| high > self.heavy),
                format!("rings hard or hardly works with more than {heavy}, so --cload is cut there"),
            ),
        ];
        all.into_iter().filter(|warning| warning.0).map(|warning| format!("`{name}` {}", warning.1)).collect()
    }

    pub fn middling(&self) -> f64 {
        (self.light * self.heavy).sqrt()
    }

    /// From no load to far beyond the heavy one.
    pub fn ladder(&self) -> impl Iterator<Item = f64> {
        let loads = std::iter::successors(Some(0.25 * self.light), |load| Some(2.0 * load));
        let heavy = self.heavy;
        std::iter::once(0.0).chain(loads.take_while(move |&load| load < 30.0 * heavy))
    }
}

impl SmallSignal {
    pub fn crossover(&self, feedback: f64, capacitance: f64) -> Option<Crossover> {
        let loaded = self.gain.points().zip(&self.output_impedance.y).map(|((hertz, gain), impedance)| {
            (hertz, feedback * gain / (1.0 + impedance * Complex::new(0.0, TAU * hertz * capacitance)))
        });
        crossover(&loaded.collect())
    }

    /// `None` if no feedback and no load give a usable loop. `unclipped` is the user's own range of loads.
    pub fn loading(&self, wanted: Option<(f64, f64)>) -> Option<Loading> {
        let ladder = (0..CAPACITANCE_STEPS).map(|step| LEAST_CAPACITANCE * CAPACITANCE_RATIO.powi(step));
        let loads: Vec<f64> = std::iter::once(0.0).chain(ladder).collect();
        // A transconductor is meant to be a follower on its load. Any other part is rather used at a higher gain.
        let mut tries = FEEDBACKS
            .map(|feedback| (feedback, feedback == 1.0))
            .into_iter()
            .chain(FEEDBACKS.map(|feedback| (feedback, true)));
        tries.find_map(|(feedback, may_need_load)| {
            let loops: Vec<_> =
                loads.iter().filter_map(|&load| Some((load, self.crossover(feedback, load)?))).collect();
            let bare = loops.first()?.1;
            // A large enough capacitor tames any loop by stifling it. That is a load for an
            // amplifier that it compensates, whose margin only rises on the way there.
            let is_calm = |found: &Crossover| {
                found.margin > bare.margin - 10.0 && found.hertz * MOST_SLOWING > bare.hertz
            };
            let reaches = |margin: f64| {
                loops
                    .iter()
                    .take_while(|(_, found)| is_calm(found))
                    .position(|(_, found)| found.margin >= margin)
            };
            let first = reaches(USABLE_MARGIN).filter(|&first| first == 0 || may_need_load)?;
            let best = reaches(EASY_MARGIN).unwrap_or(first);
            let fastest = loops[best].1;
            // A Miller stage rings as its load grows; a load-compensated one only slows down.
            let suits = |found: &Crossover| {
                let slowing = if found.margin > EASY_MARGIN { MOST_SLOWING } else { 12.0 };
                found.margin > RINGING_MARGIN && found.hertz * slowing > fastest.hertz
            };
            let heavy =
                loops[best..].iter().take_while(|(_, found)| suits(found)).last()?.0.max(LEAST_CAPACITANCE);
            let is_noticed = |found: &Crossover| {
                found.margin < fastest.margin - NOTICED.0 || found.hertz < (1.0 - NOTICED.1) * fastest.hertz
            };
            let noticed =
                loops[best..].iter().find(|(_, found)| is_noticed(found)).map_or(heavy, |found| found.0);
            let least = if bare.margin > RINGING_MARGIN { 0.0 } else { loops[first].0 };
            let own = Loading { feedback, least, light: noticed.min(heavy / 8.0).max(least), heavy };
            Some(wanted.map_or(own, |(low, high)| {
                let heavy = (2.0 * high)
                    .clamp(least.max(LEAST_CAPACITANCE), own.heavy.max(high.min(MOST_SLOWING * own.heavy)));
                let stable =
                    loops[first..].iter().take_while(|(_, found)| found.margin > RINGING_MARGIN).last();
                let heavy = heavy.min(stable.map_or(own.heavy, |found| found.0.max(own.heavy)));
                Loading { light: low.max(least).max(heavy / 100.0).min(heavy), heavy, ..own }
            }))
        })
    }
}
