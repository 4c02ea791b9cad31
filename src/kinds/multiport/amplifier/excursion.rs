//! What an amplifier does when one input leaves its range, as in an overdriven inverter. It goes on pushing its output the
//! right way, or a junction to the rail conducts, or the output inverts.

use super::scales::Scales;
use crate::bench::{Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::kinds::multiport::board::{Application, Board, Precision, Purpose};
use crate::kinds::multiport::ports::Ports;

pub const INPUTS: [&str; 2] = ["plus", "minus"];
/// How far beyond a rail the source goes, as a share of the supply; and the input, in the runs of the main fit.
const BEYOND_THE_RAIL: f64 = 0.4;
const FITTED_BEYOND: f64 = 0.15;
/// The main fit's runs keep this share of the supply away from where the output gives way.
const CLEARANCE: f64 = 0.08;
/// An output that has come back by these shares of its swing gives way, and has inverted.
const RETURNS: (f64, f64) = (0.15, 0.5);
/// Source resistances in units of the heaviest load: one shows a junction's knee, and the other its slope.
const SOURCES: [f64; 2] = [1.0, 40.0];
const STEPS: usize = 40;
/// A junction counts if it drops this share of the supply across the larger of those resistances.
const LEAST_DROP: f64 = 0.03;

/// One input going one way from its rest, at DC, while the other stays there.
#[derive(Debug, Clone)]
pub struct Excursion {
    /// 0 is in+.
    pub pin: usize,
    /// 0 is toward the reference.
    pub side: usize,
    /// How far from its rest the input goes while it only holds the output at its limit.
    pub reach: f64,
    /// How many volts beyond the rail the output inverts, if it does.
    pub inverts_at: Option<f64>,
    /// The size of the input's current against its volts beyond the rail, if a junction conducts.
    pub junction: Option<Trace>,
}

/// A point of a sweep: volts beyond the rail, the size of the input's own current, and how far the output has come back.
type Point = (f64, f64, f64);

/// In open loop, with each input behind these ohms, and the source of the input `pin` moved from its rest by `wave`.
fn board<'a>(ports: &'a Ports, scales: &Scales, pin: usize, ohms: f64, wave: &Stimulus) -> Board<'a> {
    let mut board = Board::new(ports, 0.05 * scales.span);
    for (own, input) in INPUTS.into_iter().enumerate() {
        let (source, rest) = (format!("{input}_source"), Stimulus::at(scales.rest));
        board.part('r', [&source, input], ohms);
        board.drive(&source, if own == pin { rest.plus(1.0, wave) } else { rest });
    }
    board.precision = Precision::OPEN_LOOP;
    board
}

impl Excursion {
    /// Which way the input goes.
    pub fn direction(&self) -> f64 {
        [-1.0, 1.0][self.side]
    }

    /// Which way that should take the output.
    pub fn push(&self) -> f64 {
        self.direction() * [1.0, -1.0][self.pin]
    }

    /// The input's move from rest that takes it this share of the supply beyond its rail.
    fn beyond(&self, scales: &Scales, share: f64) -> f64 {
        self.direction() * (scales.room(self.side) + share * scales.span)
    }

    fn points(&self, ports: &Ports, scales: &Scales, between: &Trace, run: &Readings) -> Result<Vec<Point>> {
        let moved = |port: &str| Ok(ports.volts(run, port)?.map(|volts| volts - scales.rest).y);
        let [plus, minus, output]: [Result<Vec<f64>>; 3] = ["plus", "minus", "out"].map(moved);
        let (inputs, output, given) = ([plus?, minus?], output?, ports.currents(run, INPUTS[self.pin])?.y);
        let limit = scales.swing[usize::from(self.push() > 0.0)];
        let point = |k: usize| {
            (
                self.direction() * inputs[self.pin][k] - scales.room(self.side),
                -self.direction() * given[k] - self.push() * between.at(inputs[0][k] - inputs[1][k]),
                (limit - self.push() * output[k]) / scales.output_span(),
            )
        };
        Ok((0..output.len()).map(point).collect())
    }

    fn with(self, scales: &Scales, mut points: Vec<Point>) -> Self {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|next, kept| next.0 - kept.0 < 1e-3);
        let (span, least) = (scales.span, points.first().map_or(0.0, |point| point.2));
        let returns = |share: f64| points.iter().find(|point| point.2 > least + share).map(|point| point.0);
        let at_the_rail = points.iter().rfind(|point| point.0 <= 0.0).map_or(0.0, |point| point.1);
        let rising = points.iter().filter(|point| point.0 > 0.0).scan(0.0, |most: &mut f64, point| {
            *most = most.max(point.1 - at_the_rail);
            Some((point.0, *most))
        });
        let junction: Trace = [(0.0, 0.0)].into_iter().chain(rising).collect();
        let conducts = junction.swing() * SOURCES[1] * scales.heaviest_ohms > LEAST_DROP * span;
        let ends = [
            points.last().map_or(-span, |point| point.0),
            if conducts { 0.0 } else { FITTED_BEYOND * span },
            returns(RETURNS.0).map_or(span, |beyond| beyond - CLEARANCE * span),
        ];
        let distance = scales.room(self.side) + ends.into_iter().fold(f64::INFINITY, f64::min);
        Self {
            reach: self.direction() * distance.max(scales.overdrive),
            inverts_at: returns(RETURNS.1),
            junction: conducts.then_some(junction),
            ..self
        }
    }
}

/// In the order in+ down, in+ up, in- down, in- up. `between` is the current from in+ to in-.
pub fn measure(ports: &Ports, scales: &Scales, between: &Trace, lab: &impl Lab) -> Result<[Excursion; 4]> {
    let mut all = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(pin, side)| Excursion {
        pin,
        side,
        reach: 0.0,
        inverts_at: None,
        junction: None,
    });
    let bench = |own: &Excursion, ohms: f64| {
        let path =
            Stimulus::through([own.direction() * scales.overdrive, own.beyond(scales, BEYOND_THE_RAIL)]);
        let board = board(ports, scales, own.pin, ohms * scales.heaviest_ohms, &path);
        board.sweep("input past its range", "", STEPS).check.bench
    };
    let benches: Vec<_> = all.iter().flat_map(|found| SOURCES.map(|ohms| bench(found, ohms))).collect();
    for (excursion, runs) in all.iter_mut().zip(lab.run("training", &benches)?.chunks(SOURCES.len())) {
        let points = runs.iter().flatten().map(|run| excursion.points(ports, scales, between, run));
        *excursion = excursion.clone().with(scales, points.collect::<Result<Vec<_>>>()?.concat());
    }
    Ok(all)
}

/// The transients that take each input as far as the main fit follows it, and on to where the output inverts.
pub fn transients(ports: &Ports, scales: &Scales, all: &[Excursion; 4]) -> Vec<Application> {
    // The input goes through `levels`, each in a multiple of the time that the output takes to cross its swing.
    let run = |purpose: Purpose, pin: usize, start: f64, levels: &[(f64, f64)]| {
        let mut wave = Stimulus::at(start);
        for &(level, slowness) in levels {
            wave.ramp(level, slowness * scales.crossing).hold(0.6 * scales.crossing);
        }
        let mut board = board(ports, scales, pin, scales.heaviest_ohms, &wave);
        board.load(0, 20.0 * scales.heaviest_ohms, Stimulus::at(scales.span / 2.0));
        board.capacitor(0, scales.light_farads);
        board.replay.designed(purpose, 0.25);
        board.transient("input past its range", "", wave.0.end(), wave.0.end() / scales.crossing * 40.0 / 3.0)
    };
    let mut runs = Vec::new();
    for (pin, pair) in all.chunks(2).enumerate() {
        let levels =
            [(1, 1.0, 1.0), (0, 1.0, 1.0), (1, 0.45, 1.5), (0, 0.45, 0.7), (1, 1.0, 5.0), (0, 1.0, 5.0)]
                .map(|(side, share, slowness): (usize, _, _)| (share * pair[side].reach, slowness));
        runs.push(run(Purpose::Overdriven(pin), pin, pair[0].reach, &levels));
    }
    for (k, own) in all.iter().enumerate().filter(|found| found.1.inverts_at.is_some()) {
        let levels = [(1.0, 0.7), (0.5, 0.3), (1.0, 4.0)].map(|(share, slowness)| {
            [(own.beyond(scales, share * BEYOND_THE_RAIL), slowness), (own.reach / 2.0, slowness)]
        });
        runs.push(run(Purpose::Inversion(k), own.pin, own.reach / 2.0, &levels.concat()));
    }
    runs
}
