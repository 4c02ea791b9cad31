//! Finds a fully differential amplifier's levels, loop and limits, and refuses what is none.

use std::f64::consts::TAU;

use crate::bench::{Figure, Harness, Lab, Readings, Role, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, bounds, median};
use crate::common::units::{engineering as e, literal};
use crate::kinds::multiport::board::{Board, voltage};
use crate::kinds::multiport::figure;
use crate::kinds::multiport::loop_gain::{Loading, SmallSignal, crossover};
use crate::kinds::multiport::ports::{EXCESS, Port, Ports};
use crate::kinds::multiport::probes::{run, settling, step, unlike};

const LEAST_GAIN: f64 = 10.0;
const COMMON_MODE_STEPS: usize = 14;
/// The input range ends where the bandwidth has fallen to this share of its usual value.
const LEAST_BANDWIDTH: f64 = 0.8;
/// The feedback with which the open loop is measured.
pub const FAINT: f64 = 0.003;
const WIDE_BAND: (f64, f64) = (0.1, 1e11);
/// The outputs' mean must rest at least this share of the supply inside the rails.
const LEAST_HEADROOM: f64 = 0.08;
pub const APART: [(&str, f64); 2] = [("source_p", 0.5), ("source_n", -0.5)];

#[derive(Debug, Clone)]
pub struct Diffamp {
    pub ports: Ports,
    pub span: f64,
    /// Of its inputs' common mode.
    pub levels: (f64, f64),
    /// The outputs' mean, and how far each goes.
    pub mean: f64,
    pub swing: (f64, f64),
    /// What one output sinks and sources, at most.
    pub limits: [f64; 2],
    /// Of one half, with no load.
    pub small_signal: SmallSignal,
    pub loading: Loading,
    /// Where the open loop's gain is 1, with the light load.
    pub unity: f64,
    /// Of the outputs' difference.
    pub slew_rate: f64,
    /// Of the outputs' mean, after a step of current.
    pub mean_settling: f64,
    /// Of each input, near the crossover.
    pub input_farads: f64,
}

impl Diffamp {
    pub fn centre(&self) -> f64 {
        (self.levels.0 + self.levels.1) / 2.0
    }

    /// How far the outputs' difference goes each way.
    pub fn reach(&self) -> f64 {
        2.0 * (self.swing.1 - self.mean).min(self.mean - self.swing.0)
    }

    /// With these farads on each output, and judged on their difference.
    pub fn board(&self, farads: f64) -> Board<'_> {
        let mut board = Board::new(&self.ports, 0.01 * self.span);
        (0..2).for_each(|output| board.capacitor(output, farads));
        board.card("e@apart @apart 0 @out_p @out_n 1");
        board.probe = voltage("apart");
        board
    }

    /// In a loop that loads nothing, and leaves the inputs' common mode to the sources.
    pub fn ideal(&self, feedback: f64, farads: f64, level: &Stimulus, difference: &Stimulus) -> Board<'_> {
        let mut board = self.board(farads);
        for (own, (half, other)) in [("p", "n"), ("n", "p")].into_iter().enumerate() {
            let (input, gain) = (format!("in_{half}"), feedback / 2.0);
            board.card(&format!(
                "e@{input} @{input} @source_{half} @out_{other} @out_{half} {}",
                literal(gain)
            ));
            board.drive(&format!("source_{half}"), level.plus(APART[own].1, difference));
            board.feedback(own, &input, -gain);
            board.feedback(1 - own, &input, gain);
        }
        board
    }

    /// The same at rest.
    pub fn resting(&self, feedback: f64, farads: f64) -> Board<'_> {
        self.ideal(feedback, farads, &Stimulus::at(self.centre()), &Stimulus::at(0.0))
    }

    fn apart(&self, readings: &Readings, stem: &str) -> Result<Spectrum> {
        let [plus, minus] = ["_p", "_n"].map(|half| self.ports.phasors(readings, &format!("{stem}{half}")));
        Ok(plus?.points().zip(minus?.y).map(|((hertz, plus), minus)| (hertz, plus - minus)).collect())
    }

    fn gain(&self, readings: &Readings) -> Result<Spectrum> {
        let (out, input) = (self.apart(readings, "out")?, self.apart(readings, "in")?);
        Ok(out.points().zip(input.y).map(|((hertz, out), input)| (hertz, out / input)).collect())
    }

    /// The open loop's gain with the light load.
    fn loaded_gain(&self, lab: &impl Lab) -> Result<Spectrum> {
        let board = self.resting(FAINT, self.loading.light);
        self.gain(&run(lab, board.response("open loop", "", &APART, WIDE_BAND).check.bench)?)
    }

    fn levels_of(&self, readings: &Readings) -> Result<[f64; 2]> {
        Ok([self.ports.level(readings, "out_p")?, self.ports.level(readings, "out_n")?])
    }

    fn overdriven(&self) -> Board<'_> {
        self.ideal(FAINT, 0.0, &Stimulus::at(self.centre()), &Stimulus::at(0.05 * self.span))
    }

    /// From 20 % to 80 % of a large step.
    fn slewing(&self, lab: &impl Lab) -> Result<Option<f64>> {
        let (feedback, level) = (self.loading.feedback, Stimulus::at(self.centre()));
        let height = 0.6 * self.reach() * feedback;
        let board = |window| self.ideal(feedback, self.loading.light, &level, &step(-height, height, window));
        let found = settling(lab, ("out_p", 0.2 * self.reach()), 8.0 / (self.unity * feedback), board)?;
        Ok(found.and_then(|(_, out)| {
            let (from, rise) = (out.y[0], out.at(out.end()) - out.y[0]);
            Some(
                1.2 * rise
                    / (out.crossing(from + 0.8 * rise, 0.0)? - out.crossing(from + 0.2 * rise, 0.0)?),
            )
        }))
    }

    pub fn figures(&self, lab: &impl Lab) -> Result<Vec<Figure>> {
        let gain = self.loaded_gain(lab).ok();
        let closed =
            gain.as_ref().and_then(|gain| crossover(&gain.map(|value| value * self.loading.feedback)));
        let boards = [self.resting(1.0, 0.0), self.overdriven()];
        let runs = lab.run("verifying", &boards.map(|board| board.operating_point("at rest")))?;
        let levels = |k: usize| {
            Some(self.levels_of(runs[k].as_ref().ok()?).ok()?.map(|volts| self.ports.absolute(volts)))
        };
        let supply =
            || Some(-self.ports.current(runs[0].as_ref().ok()?, self.ports.input(EXCESS)?.name).ok()?);
        Ok(vec![
            figure("DC gain", "dB", gain.as_ref().map(|gain| gain.decibels().y[0]), 3.0),
            figure("crossover", "Hz", closed.map(|found| found.hertz), 0.0),
            figure("phase margin", "deg", closed.map(|found| found.margin), 6.0),
            figure("slew rate", "V/s", self.slewing(lab).ok().flatten(), 0.0),
            figure("offset", "V", levels(0).map(|[plus, minus]| minus - plus), 2e-4 * self.span),
            figure(
                "output common mode",
                "V",
                levels(0).map(|[plus, minus]| (plus + minus) / 2.0),
                0.003 * self.span,
            ),
            figure("output swing", "V", levels(1).map(|[plus, minus]| plus - minus), 0.0),
            figure("supply current", "A", supply(), 0.0),
        ])
    }

    /// The widest run of input levels over which it keeps its gain and its bandwidth.
    fn find_levels(&mut self, lab: &impl Lab) -> Result<()> {
        let name = &self.ports.harness.name;
        let level = |k: usize| self.span * k as f64 / COMMON_MODE_STEPS as f64;
        let bench = |k: usize| {
            let board = self.ideal(FAINT, 0.0, &Stimulus::at(level(k)), &Stimulus::at(0.0));
            board.response("open loop", "", &APART, WIDE_BAND).check.bench
        };
        let runs = lab.run("probing", &(0..=COMMON_MODE_STEPS).map(bench).collect::<Vec<_>>())?;
        runs.iter().find(|run| run.is_ok()).unwrap_or(&runs[0]).as_ref().map_err(Clone::clone)?;
        let gains: Vec<_> = runs.iter().map(|run| self.gain(run.as_ref().ok()?).ok()).collect();
        let (least, most) = bounds(gains.iter().flatten().map(|gain| gain.y[0].re));
        if most < LEAST_GAIN || most < -least {
            return Err(match least < -LEAST_GAIN {
                true => unlike(format!("the outputs of `{name}` are swapped: out+ falls when in+ rises"))
                    .hint("exchange out+ and out- in --pins"),
                false => unlike(format!("`{name}` does not amplify: its gain is {:.1}, and it needs {LEAST_GAIN}", most.max(-least))).hint(
                    "check --pins, and that it has its own common-mode feedback; with a gain that is meant to be low, give each \
                     input as in=LO:HI and each output as out, with --as stage",
                ),
            });
        }
        let bandwidth = |gain: &Option<Spectrum>| {
            let gain = gain.as_ref().filter(|gain| gain.y[0].re > (most / 10.0).max(LEAST_GAIN))?;
            Some(crossover(&gain.map(|value| value / 5.0)).map_or(gain.end(), |found| found.hertz))
        };
        let bandwidths: Vec<_> = gains.iter().map(bandwidth).collect();
        let (usual, steps) =
            (median(bandwidths.iter().flatten().copied()), (0..=COMMON_MODE_STEPS).collect::<Vec<_>>());
        let is_odd =
            |&k: &usize| bandwidths[k].is_none_or(|hertz| (hertz / usual).ln().abs() > -LEAST_BANDWIDTH.ln());
        let alive = steps.split(is_odd).max_by_key(|run| run.len()).unwrap_or_default();
        let middle = runs[alive[alive.len() / 2]].as_ref().map_err(Clone::clone)?;
        let [plus, minus] = self.levels_of(middle)?;
        let (mean, half) = ((plus + minus) / 2.0, if alive.len() < 3 { 0.4 * level(1) } else { 0.0 });
        if (mean / self.span - 0.5).abs() > 0.5 - LEAST_HEADROOM {
            return Err(unlike(format!(
                "nothing holds the outputs of `{name}` between its rails: they rest at {}",
                e(self.ports.absolute(mean), "V")
            ))
            .hint(
                "put its common-mode feedback inside the subcircuit; one that is clocked cannot be modelled",
            ));
        }
        (self.levels, self.mean) = ((level(alive[0]) - half, level(alive[alive.len() - 1]) + half), mean);
        self.ports = self.ports.clone().settled(middle)?;
        Ok(())
    }
}

pub fn probe(harness: &Harness, cload: Option<(f64, f64)>, lab: &impl Lab) -> Result<Diffamp> {
    let span = harness.span();
    let ports = |all: &[(Role, &'static str)]| {
        let rest = |role| Some(harness.pins[harness.pin(role)?].role.volts()? - harness.bottom);
        all.iter()
            .filter_map(|&(role, name)| Port::of(harness, role, name, rest(role).unwrap_or(span / 2.0)))
            .collect()
    };
    let inputs = ports(&[(Role::InPlus, "in_p"), (Role::InMinus, "in_n"), (Role::CommonMode(0.0), "vcm")]);
    let mut part = Diffamp {
        ports: Ports::new(
            harness,
            inputs,
            ports(&[(Role::OutPlus, "out_p"), (Role::OutMinus, "out_n")]),
            1.0,
        ),
        span,
        levels: (0.0, span),
        mean: span / 2.0,
        swing: (0.0, span),
        limits: [0.0; 2],
        small_signal: SmallSignal { gain: Spectrum::default(), output_impedance: Spectrum::default() },
        loading: Loading { feedback: 1.0, least: 0.0, light: 0.0, heavy: 0.0 },
        unity: 0.0,
        slew_rate: 0.0,
        mean_settling: 0.0,
        input_farads: 0.0,
    };
    part.find_levels(lab)?;
    let open = |excited: &[(&str, f64)]| {
        part.resting(FAINT, 0.0).response("open loop", "", excited, WIDE_BAND).check.bench
    };
    let mut shorted = part.overdriven();
    ["out_p", "out_n"].into_iter().for_each(|output| shorted.hold(output, part.mean));
    let benches = [
        open(&APART),
        open(&[("out_p", -0.5), ("out_n", 0.5)]),
        part.overdriven().operating_point("overdrive"),
        shorted.operating_point("short circuit"),
    ];
    let [forward, backward, overdriven, shorted] = lab.run_all("probing", benches)?;
    let gain = part.gain(&forward)?;
    let closed = part.apart(&backward, "out")?;
    let output_impedance = closed
        .points()
        .zip(&gain.y)
        .map(|((hertz, ohms), gain)| (hertz, ohms * (1.0 + FAINT * gain)))
        .collect();
    part.small_signal = SmallSignal { gain, output_impedance };
    let unstable = || {
        unlike(format!("`{}` does not settle in a loop at any gain up to 100", harness.name))
            .hint("put its compensation inside the subcircuit, or give the load that it needs with --cload")
    };
    part.loading = part.small_signal.loading(cload).ok_or_else(unstable)?;
    let found =
        part.small_signal.crossover(part.loading.feedback, part.loading.light).ok_or_else(unstable)?;
    part.unity = found.hertz / part.loading.feedback;
    let siemens = forward.spectrum(&part.ports.ammeter("in_p"))?.map(|amperes| 2.0 * amperes.norm());
    part.input_farads = siemens.at(part.unity / 3.0) / (TAU * part.unity / 3.0);
    // An ideal current source would take an output far beyond a rail.
    part.swing = bounds(part.levels_of(&overdriven)?.map(|volts| volts.clamp(0.0, span)));
    part.limits = [part.ports.current(&shorted, "out_n")?, part.ports.current(&shorted, "out_p")?]
        .map(|amperes| amperes.abs().max(1e-9));
    part.ports.amperes = part.limits[0].min(part.limits[1]);
    for name in ["in_p", "in_n"] {
        part.ports.set_rest(name, part.ports.level(&forward, name)?);
    }
    ["out_p", "out_n"].into_iter().for_each(|name| part.ports.set_rest(name, part.mean));
    part.slew_rate = part.slewing(lab)?.ok_or_else(unstable)?;
    let pulled = |window: f64| {
        let mut board = part.resting(part.loading.feedback, part.loading.light);
        (0..2).for_each(|output| board.draw(output, step(0.0, 0.03 * part.ports.amperes, window)));
        board
    };
    let found = settling(lab, ("out_p", 0.0), 30.0 / (TAU * part.unity), pulled)?;
    part.mean_settling = found.ok_or_else(|| unstable().within("its common-mode loop rings"))?.0;
    Ok(part)
}
