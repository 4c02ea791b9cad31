//! What an op amp does when one input leaves its range, as in an overdriven inverter. It goes on
//! pushing its output the right way, or a junction to the rail conducts, or the output inverts.

use super::fixture::{Analysis, Drive, Fixture, Source};
use super::part::Part;
use super::{MINUS, OUT, PLUS};
use crate::bench::{Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Trace;

/// How far beyond a rail the source goes, as a share of the supply; and the input, in the runs of the main fit.
pub const BEYOND_THE_RAIL: f64 = 0.4;
const FITTED_BEYOND: f64 = 0.15;
/// The main fit's runs keep this share of the supply away from where the output gives way.
const CLEARANCE: f64 = 0.08;
/// An output that has come back by these shares of its swing gives way, and has inverted.
const RETURNS: (f64, f64) = (0.15, 0.5);
/// Source resistances in units of the heaviest load: one shows a junction's knee, and the other its slope.
const SOURCES: [f64; 2] = [1.0, 40.0];
const STEPS: u32 = 40;
/// A junction counts if it drops this share of the supply across the larger of those.
const LEAST_DROP: f64 = 0.03;

/// One input going one way from the centre level, at DC, while the other stays there.
#[derive(Debug, Clone)]
pub struct Excursion {
    /// 0 is in+.
    pub pin: usize,
    /// 0 is toward the negative rail.
    pub side: usize,
    /// The level, from the middle of the supply, up to which it only holds the output at its limit.
    pub reach: f64,
    /// How many volts beyond the rail the output inverts, if it does.
    pub inverts_at: Option<f64>,
    /// The size of the input's current against its volts beyond the rail, if a junction conducts.
    pub junction: Option<Trace>,
}

/// A point of a sweep: volts beyond the rail, the size of the input's own current, and how far the output has come back.
type Point = (f64, f64, f64);

impl Excursion {
    /// Which way the input goes.
    pub fn direction(&self) -> f64 {
        [-1.0, 1.0][self.side]
    }

    /// Which way that should take the output.
    pub fn push(&self) -> f64 {
        self.direction() * [1.0, -1.0][self.pin]
    }

    fn points(&self, part: &Part, between: &Trace, run: &Readings) -> Result<Vec<Point>> {
        let (plus, minus, output) = (run.trace(PLUS)?, run.trace(MINUS)?, run.trace(OUT)?);
        let (given, harness) = (run.trace(["i(vmm_plus)", "i(vmm_minus)"][self.pin])?, &part.harness);
        let limit = harness.middle() + if self.push() > 0.0 { part.swing.1 } else { part.swing.0 };
        let point = |k: usize| {
            let across = if between.x.is_empty() { 0.0 } else { between.at(plus.y[k] - minus.y[k]) };
            (
                self.direction() * ([plus, minus][self.pin].y[k] - harness.middle()) - harness.span() / 2.0,
                -self.direction() * given.y[k] - self.push() * across,
                self.push() * (limit - output.y[k]) / part.output_span(),
            )
        };
        Ok((0..output.y.len()).map(point).collect())
    }

    fn with(self, part: &Part, mut points: Vec<Point>) -> Self {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|next, kept| next.0 - kept.0 < 1e-3);
        let (span, least) = (part.harness.span(), points.first().map_or(0.0, |point| point.2));
        let returns = |share: f64| points.iter().find(|point| point.2 > least + share).map(|point| point.0);
        let at_the_rail = points.iter().rfind(|point| point.0 <= 0.0).map_or(0.0, |point| point.1);
        let rising = points.iter().filter(|point| point.0 > 0.0).scan(0.0, |most: &mut f64, point| {
            *most = most.max(point.1 - at_the_rail);
            Some((point.0, *most))
        });
        let junction: Trace = [(0.0, 0.0)].into_iter().chain(rising).collect();
        let conducts = junction.swing() * SOURCES[1] * part.heaviest_ohms() > LEAST_DROP * span;
        let ends = [
            points.last().map_or(-span, |point| point.0),
            if conducts { 0.0 } else { FITTED_BEYOND * span },
            returns(RETURNS.0).map_or(span, |beyond| beyond - CLEARANCE * span),
        ];
        let level = span / 2.0 + ends.into_iter().fold(f64::INFINITY, f64::min);
        Self {
            reach: self.direction() * level.max(self.direction() * part.centre() + part.overdrive),
            inverts_at: returns(RETURNS.1),
            junction: conducts.then_some(junction),
            ..self
        }
    }
}

/// In the order in+ down, in+ up, in- down, in- up. `between` is the current from in+ to in-.
pub fn excursions(part: &Part, between: &Trace, lab: &impl Lab) -> Result<[Excursion; 4]> {
    let mut all = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(pin, side)| Excursion {
        pin,
        side,
        reach: 0.0,
        inverts_at: None,
        junction: None,
    });
    let bench = |excursion: &Excursion, ohms: f64| {
        let sweep = Analysis::Sweep {
            source: [Source::Plus, Source::Minus][excursion.pin],
            from: part.centre() + excursion.direction() * part.overdrive,
            to: excursion.direction() * (0.5 + BEYOND_THE_RAIL) * part.harness.span(),
            steps: STEPS,
        };
        let fixture = Fixture { source_ohms: ohms * part.heaviest_ohms(), ..Fixture::default() };
        fixture.bench(
            "input past its range",
            &part.harness,
            &Drive::still(part.centre(), part.centre()),
            sweep,
        )
    };
    let benches: Vec<_> = all.iter().flat_map(|found| SOURCES.map(|ohms| bench(found, ohms))).collect();
    for (excursion, runs) in all.iter_mut().zip(lab.run("training", &benches)?.chunks(SOURCES.len())) {
        let points = runs.iter().flatten().map(|run| excursion.points(part, between, run));
        *excursion = excursion.clone().with(part, points.collect::<Result<Vec<_>>>()?.concat());
    }
    Ok(all)
}
