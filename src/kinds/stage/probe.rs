//! Finds what a stage's outputs do, how fast and how strongly, and refuses a block that has no one answer to its inputs.

use std::f64::consts::TAU;

use crate::bench::{Draw, Figure, Harness, Lab, Role, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::{Spectrum, Trace, bounds, largest};
use crate::common::units::{engineering, round_to};
use crate::kinds::multiport::board::{Application, Board};
use crate::kinds::multiport::figure;
use crate::kinds::multiport::ports::{EXCESS, Port, Ports};
use crate::kinds::multiport::probes::{refuse_oscillator, retraced, run, unlike};
use crate::model::Origin;
use crate::solve::graph::name;

const WIDE_BAND: (f64, f64) = (0.01, 1e11);
/// Operating points at which its gains are taken.
const POINTS: usize = 8;
/// A gain under this share of the best from its input is not worth a response.
const LIVE: f64 = 0.3;

/// An output is at its limit once it has given way by this share of the supply.
const GIVE: f64 = 0.15;
/// An output that DC does not move is taken to clip if a step across an input's range moves it by less than the first share of
/// what a step of the second share predicts.
const CLIPPING: (f64, f64) = (0.95, 0.1);

/// An operating point at which an input has gain, and the output that has most.
#[derive(Debug, Clone)]
pub struct Gain {
    pub levels: Vec<f64>,
    pub input: usize,
    pub output: usize,
    pub peak: f64,
}

#[derive(Debug, Clone)]
pub struct Output {
    /// What it reaches; and whether it stays at each end, as one that clips does.
    pub swing: (f64, f64),
    pub clips: [bool; 2],
    /// What it sinks and sources, at most.
    pub limits: [f64; 2],
    /// At DC, and its greatest within the band.
    pub ohms: (f64, f64),
}

#[derive(Debug, Clone)]
pub struct Stage {
    pub ports: Ports,
    /// Of each input.
    pub ranges: Vec<(f64, f64)>,
    pub outputs: Vec<Output>,
    /// The supply; or for a block with none, what its signals span.
    pub span: f64,
    /// The widest that an output moves.
    pub swing: f64,
    /// Whether it moves that far at DC.
    pub passes_dc: bool,
    /// The best first.
    pub gains: Vec<Gain>,
    /// From where its responses start to change, to the highest frequency that it must hold at.
    pub band: (f64, f64),
    /// Where its best gain has fallen by 3 dB.
    pub bandwidth: f64,
    /// Of each input, at the top of the band.
    pub input_ohms: Vec<f64>,
    pub cload: Option<(f64, f64)>,
}

/// Its peak, and where it last falls 3 dB below that.
fn peak_and_corner(response: &Spectrum) -> (f64, Option<f64>) {
    let sizes: Trace = response.points().map(|(hertz, value)| (hertz.ln(), value.norm())).collect();
    let peak = largest(&sizes.y);
    let at = sizes.points().find(|point| point.1 == peak).map_or(0.0, |point| point.0);
    (peak, sizes.crossing(peak / 2f64.sqrt(), at).map(f64::exp))
}

impl Stage {
    pub fn board(&self) -> Board<'_> {
        Board::new(&self.ports, 0.02 * self.swing)
    }

    /// With each input on its wave.
    pub fn driven(&self, waves: impl IntoIterator<Item = Stimulus>) -> Board<'_> {
        let mut board = self.board();
        self.ports.inputs.iter().zip(waves).for_each(|(port, wave)| board.drive(port.name, wave));
        board
    }

    pub fn at(&self, levels: &[f64]) -> Board<'_> {
        self.driven(levels.iter().map(|&volts| Stimulus::at(volts)))
    }

    /// A path of so many legs for each input, which reaches the ends of its range too.
    pub fn wander(&self, draw: &mut Draw, legs: usize) -> Vec<Vec<f64>> {
        // A long one starts at the corners, where outputs clip.
        let mut share = |input: usize, leg: usize| match legs >= 16 && leg < 4 {
            true => [0.0, 1.0, 1.0, 0.0][(leg + input) % 4],
            false => draw.between(-0.15, 1.15).clamp(0.0, 1.0),
        };
        let path = |(input, &(low, high)): (usize, &(f64, f64))| {
            (0..=legs).map(|leg| low + (high - low) * share(input, leg)).collect()
        };
        self.ranges.iter().enumerate().map(path).collect()
    }

    pub fn response(&self, board: &Board, gain: &Gain, name: &str, band: (f64, f64)) -> Application {
        let [input, output] = [self.ports.inputs[gain.input], self.ports.outputs[gain.output]];
        let [from, to] = [input, output].map(|port| &self.ports.harness.pins[port.pin].name);
        let mut board = board.clone();
        (board.probe, board.replay.least) =
            (crate::kinds::multiport::board::voltage(output.name), 0.02 * gain.peak);
        board.response(name, &format!("from {from} to {to}"), &[(input.name, 1.0)], band)
    }

    fn impedance(&self, lab: &impl Lab, output: &Port, band: (f64, f64)) -> Result<Trace> {
        let bench = self
            .at(&self.gains[0].levels)
            .response("output impedance", "", &[(output.name, 1.0)], band)
            .check
            .bench;
        Ok(self.ports.phasors(&run(lab, bench)?, output.name)?.map(|ohms| ohms.norm()))
    }

    pub fn figures(&self, lab: &impl Lab) -> Result<Vec<Figure>> {
        let (gain, ports, band) = (&self.gains[0], &self.ports, self.band);
        let (input, output) = (ports.inputs[gain.input], ports.outputs[gain.output]);
        let readings = run(lab, self.response(&self.at(&gain.levels), gain, "gain", band).check.bench).ok();
        let readings = readings.as_ref();
        let response = readings
            .and_then(|found| ports.phasors(found, output.name).ok())
            .map(|found| peak_and_corner(&found));
        let middle = (band.0 * band.1).sqrt();
        let input_siemens = readings.and_then(|found| {
            Some(found.spectrum(&ports.ammeter(input.name)).ok()?.map(|y| y.norm()).at(band.1 / 4.0))
        });
        let supply = || Some(-ports.current(readings?, ports.input(EXCESS)?.name).ok()?);
        let light = self.swing / ports.amperes;
        Ok(vec![
            figure("gain", "dB", response.map(|found| 20.0 * found.0.log10()), 0.5),
            figure(
                "bandwidth",
                "Hz",
                response.and_then(|found| found.1).filter(|_| self.bandwidth < 0.8 * band.1),
                0.0,
            ),
            figure(
                "output level",
                "V",
                readings.and_then(|found| Some(ports.absolute(ports.level(found, output.name).ok()?))),
                0.01 * self.swing,
            ),
            figure("input admittance", "S", input_siemens, 0.3 / self.input_ohms[gain.input]),
            figure(
                "output impedance",
                "ohm",
                self.impedance(lab, &output, band).ok().map(|ohms| ohms.at(middle)),
                0.01 * light,
            ),
            figure("supply current", "A", supply(), 1e-9),
        ])
    }

    /// From a sweep of its inputs, there and back.
    fn find_swings(&mut self, lab: &impl Lab) -> Result<()> {
        for levels in retraced(lab, self.board(), &self.wander(&mut Draw::new(0, "probe"), 24))? {
            let (low, high) = bounds(levels.iter().copied());
            let share = |count: usize| count as f64 / levels.len() as f64;
            let stays = |end: f64| {
                share(levels.iter().filter(|volts| (*volts - end).abs() < 0.004 * (high - low)).count())
                    > 0.015
            };
            self.outputs.push(Output {
                swing: (low, high),
                clips: [low, high].map(stays),
                limits: [0.0; 2],
                ohms: (0.0, 0.0),
            });
        }
        Ok(())
    }

    fn find_gains(&mut self, lab: &impl Lab, band: Option<f64>) -> Result<()> {
        let draw = &mut Draw::new(0, "gains");
        let mut level = |&(low, high): &(f64, f64), k: usize| {
            low + (high - low) * if k == 0 { 0.5 } else { draw.between(0.15, 0.85) }
        };
        let points: Vec<Vec<f64>> =
            (0..POINTS).map(|k| self.ranges.iter().map(|range| level(range, k)).collect()).collect();
        let cases: Vec<_> = (0..self.ranges.len())
            .flat_map(|input| points.iter().map(move |levels| (input, levels)))
            .collect();
        let wide = (WIDE_BAND.0, band.unwrap_or(WIDE_BAND.1));
        let bench = |&(input, levels): &(usize, &Vec<f64>)| {
            self.at(levels)
                .response(
                    "gain",
                    "",
                    &[(self.ports.inputs[input].name, 1.0)],
                    (wide.0.min(1e-3 * wide.1), wide.1),
                )
                .check
                .bench
        };
        let runs = lab.run("probing", &cases.iter().map(bench).collect::<Vec<_>>())?;
        let mut found = Vec::new();
        for ((input, levels), readings) in
            cases.into_iter().zip(&runs).filter_map(|(case, run)| Some((case, run.as_ref().ok()?)))
        {
            let all = self
                .ports
                .outputs
                .iter()
                .map(|port| self.ports.phasors(readings, port.name))
                .collect::<Result<Vec<_>>>()?;
            let peaks = all
                .into_iter()
                .enumerate()
                .map(|(output, response)| (output, peak_and_corner(&response).0, response));
            let Some((output, peak, response)) = peaks.max_by(|a, b| a.1.total_cmp(&b.1)) else { continue };
            let siemens = readings
                .spectrum(&self.ports.ammeter(self.ports.inputs[input].name))?
                .map(|value| value.norm());
            found.push((Gain { levels: levels.clone(), input, output, peak }, response, siemens));
        }
        let moved = |gain: &Gain| gain.peak * (self.ranges[gain.input].1 - self.ranges[gain.input].0);
        found.sort_by(|a, b| moved(&b.0).total_cmp(&moved(&a.0)));
        let widest = self.outputs.iter().map(|output| output.swing.1 - output.swing.0).fold(0.0, f64::max);
        let most = found.first().map_or(0.0, |best| moved(&best.0));
        if most < 1e-4 * self.span {
            let (name, why) = (
                &self.ports.harness.name,
                if widest > 0.1 * self.span { "only jump" } else { "do not answer its inputs" },
            );
            return Err(unlike(format!("the outputs of `{name}` {why}")).hint(
                "check that --pins follows the order on the .subckt card, and each input's range; logic is --as driver, and a comparator --as comparator",
            ));
        }
        self.passes_dc = widest > 0.1 * most.min(self.span);
        self.swing = if self.passes_dc { widest } else { most.min(0.9 * self.span) };
        let corner = peak_and_corner(&found[0].1).1;
        let top = band.or(corner.map(|hertz| round_to(2.0 * hertz, 2))).ok_or_else(|| {
            Error::new(format!(
                "the gain of `{}` does not fall by {}",
                self.ports.harness.name,
                engineering(WIDE_BAND.1, "Hz")
            ))
            .hint("give the highest frequency that matters with --band")
        })?;
        let best = |input: usize| found.iter().find(|other| other.0.input == input);
        let is_live = |gain: &Gain| {
            best(gain.input).is_some_and(|best| gain.peak > LIVE * best.0.peak) && moved(gain) > 0.02 * most
        };
        let starts = |(gain, response, _): &(Gain, Spectrum, Trace)| {
            response
                .points()
                .find(|point| (point.1 - response.y[0]).norm() > 0.05 * gain.peak)
                .map(|point| point.0)
        };
        let lowest =
            found.iter().filter(|found| is_live(&found.0)).filter_map(starts).fold(0.02 * top, f64::min);
        (self.band, self.bandwidth) = ((lowest / 2.0, top), corner.unwrap_or(top));
        let ohms = |input: usize| best(input).map_or(1e6, |best| (1.0 / best.2.at(top / 4.0)).min(1e6));
        self.input_ohms = (0..self.ranges.len()).map(ohms).collect();
        self.gains = found.iter().map(|found| found.0.clone()).filter(is_live).collect();
        Ok(())
    }

    /// The swings of the outputs that only a changing input moves, as behind a coupling capacitor.
    fn find_coupled_swings(&mut self, lab: &impl Lab) -> Result<()> {
        for k in 0..self.outputs.len() {
            let (low, high) = self.outputs[k].swing;
            let Some(gain) = self.gains.iter().find(|gain| gain.output == k && high - low < 0.1 * self.swing)
            else {
                continue;
            };
            let [whole, small] = [self.excursions(lab, gain, 1.0)?, self.excursions(lab, gain, CLIPPING.1)?];
            let clips = [0, 1].map(|side| {
                let predicted = small[side] / CLIPPING.1;
                predicted > self.swing / 4.0 && whole[side] < CLIPPING.0 * predicted
            });
            let [down, up] = [0, 1].map(|side| if clips[side] { whole[side] } else { self.swing / 2.0 });
            let (own, rest) = (&mut self.outputs[k], self.ports.outputs[k].rest);
            (own.swing, own.clips) = ((rest - down, rest + up), clips);
        }
        Ok(())
    }

    /// How far a gain's output falls and rises, when its input leaves either end of its range by this share of that range.
    /// The steps are too slow for slewing to show.
    fn excursions(&self, lab: &impl Lab, gain: &Gain, share: f64) -> Result<[f64; 2]> {
        let ((low, high), seconds) = (self.ranges[gain.input], 3.0 / self.bandwidth);
        let bench = |(from, to): (f64, f64)| {
            let mut waves: Vec<_> = gain.levels.iter().map(|&volts| Stimulus::at(volts)).collect();
            waves[gain.input] = Stimulus::at(from);
            waves[gain.input].ramp(from + share * (to - from), seconds);
            self.driven(waves).transient("swing", "", 2.0 * seconds, 200.0).check.bench
        };
        let mut farthest = [0.0f64; 2];
        for readings in lab.run_all("probing", [(low, high), (high, low)].map(bench))? {
            let volts = self.ports.volts(&readings, self.ports.outputs[gain.output].name)?.y;
            let (least, most) = bounds(volts.iter().map(|level| level - volts[0]));
            farthest = [farthest[0].max(-least), farthest[1].max(most)];
        }
        Ok(farthest)
    }

    fn find_strengths(&mut self, lab: &impl Lab) -> Result<()> {
        for (k, port) in self.ports.outputs.clone().iter().enumerate() {
            let ohms = self.impedance(lab, port, self.band)?;
            let pulled = |sign: f64| {
                let mut board = self.board();
                board.hold(port.name, port.rest - sign * GIVE * self.span);
                Ok(self
                    .ports
                    .current(&run(lab, board.operating_point("current limit"))?, port.name)?
                    .abs()
                    .max(1e-9))
            };
            let limits = [pulled(-1.0)?, pulled(1.0)?];
            let own = &mut self.outputs[k];
            (own.limits, own.ohms) = (limits, (ohms.y[0].max(1e-4), largest(&ohms.y).max(1e-4)));
        }
        // An output that only sources, or only sinks, is still loaded that way.
        let working = |output: &Output| {
            let (weak, strong) = bounds(output.limits);
            if weak < 1e-3 * strong.min(MOST_AMPERES) { 0.1 * strong.min(MOST_AMPERES) } else { weak }
        };
        self.ports.amperes = self.outputs.iter().map(working).fold(MOST_AMPERES, f64::min);
        Ok(())
    }

    /// The capacitor that takes all of an output's current, for a third of its swing at a third of its band.
    pub fn heavy_farads(&self) -> f64 {
        self.ports.amperes / (TAU * self.band.1.min(2.0 * self.bandwidth) * self.swing / 9.0)
    }
}

/// An ideal source has no limit of its own.
const MOST_AMPERES: f64 = 0.02;

pub fn probe(harness: &Harness, origin: &Origin, lab: &impl Lab) -> Result<Stage> {
    let (mut inputs, mut outputs, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
    for (pin, found) in harness.pins.iter().enumerate() {
        match found.role {
            Role::Ranged(low, high) => {
                ranges.push((low - harness.bottom, high - harness.bottom));
                let name = name(&["in", &ranges.len().to_string()]);
                inputs.push(Port { pin, name, rest: (low + high) / 2.0 - harness.bottom });
            }
            Role::Out => {
                outputs.push(Port { pin, name: name(&["out", &(outputs.len() + 1).to_string()]), rest: 0.0 })
            }
            _ => {}
        }
    }
    let span = if harness.span() > 0.0 {
        harness.span()
    } else {
        ranges.iter().map(|range| range.1 - range.0).fold(0.0, f64::max)
    };
    let mut part = Stage {
        ports: Ports::new(harness, inputs, outputs, 1.0),
        ranges,
        outputs: Vec::new(),
        span,
        swing: span,
        passes_dc: true,
        gains: Vec::new(),
        band: WIDE_BAND,
        bandwidth: 0.0,
        input_ohms: Vec::new(),
        cload: origin.cload,
    };
    let corners = [0.5, 0.0, 1.0].map(|share| {
        part.ranges.iter().map(|range| range.0 + share * (range.1 - range.0)).collect::<Vec<_>>()
    });
    refuse_oscillator(lab, &corners.each_ref().map(|levels| part.at(levels)))?;
    let at_rest = run(lab, part.board().operating_point("at rest"))?;
    part.ports = part.ports.clone().settled(&at_rest)?;
    for port in part.ports.outputs.clone() {
        part.ports.set_rest(port.name, part.ports.level(&at_rest, port.name)?);
    }
    part.find_swings(lab)?;
    part.find_gains(lab, origin.band)?;
    part.find_coupled_swings(lab)?;
    part.find_strengths(lab)?;
    Ok(part)
}
