//! Finds a driver's polarity, strength, input threshold and time scale.

use super::rig::{Driver, OUT};
use crate::bench::stimulus::sweep_card;
use crate::bench::{Harness, Lab, Rails, Role, Setup, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, largest};
use crate::common::units::{engineering, literal, round_to};
use crate::methods::port::{Input, Response};

/// Currents that differ by less than this share, or these amperes, are one state.
const LEAST_CHANGE: (f64, f64) = (0.05, 1e-9);
/// A state with less than this share of the other's current does not drive.
const IDLE: f64 = 0.01;
/// Runs of these lengths are tried in turn, until one holds the whole edge.
const LENGTHS: [f64; 5] = [1e-8, 1e-6, 1e-4, 1e-2, 1.0];
/// Thresholds closer than this share of the input's swing are one.
const LEAST_HYSTERESIS: f64 = 0.02;
const SWEEP_STEPS: f64 = 400.0;

pub fn probe(harness: &Harness, setup: &Setup, lab: &impl Lab) -> Result<Driver> {
    let mut driver = Driver {
        harness: harness.clone(),
        rails: Rails { positive: None, negative: None },
        input: Input {
            levels: (setup.range.0 - harness.bottom, setup.range.1 - harness.bottom),
            ..Input::default()
        },
        top: setup.load_top(harness) - harness.bottom,
        ohms: 0.0,
        drives: [true; 2],
        settling: [0.0; 2],
        transition: [0.0; 2],
        edge: 0.0,
        fed_pins: Vec::new(),
    };
    driver.find_strength(lab)?;
    let levels = driver.find_thresholds(lab)?;
    driver.find_times(levels, lab)?;
    Ok(driver)
}

impl Driver {
    /// A sweep of a source between two voltages over the negative rail.
    pub(super) fn sweep(&self, source: &str, (from, to): (f64, f64), steps: f64) -> String {
        sweep_card(source, (self.harness.bottom + from, self.harness.bottom + to), steps)
    }

    fn never_switches(&self, detail: &str) -> Error {
        let [low, high] = [self.input.levels.0, self.input.levels.1]
            .map(|volts| engineering(volts + self.harness.bottom, "V"));
        Error::new(format!("`{}` never switches: with its input at {low} and at {high}, {detail}", self.harness.name))
            .hint("check the order of --pins, hold any enable or second input at its active level, and give other logic levels with --range")
    }

    /// Force the output from rail to rail, at each input level.
    fn find_strength(&mut self, lab: &impl Lab) -> Result<()> {
        let rest = self.tied(0.01, 0.0) + &self.sweep("vmm_far", (0.0, self.top), 20.0);
        let levels = [self.input.levels.0, self.input.levels.1];
        let mut runs = lab.run_all(
            "probing",
            levels.map(|level| self.bench("forced output", &Stimulus::at(level), 0.0, &rest)),
        )?;
        let [first, second] = [runs[0].trace("i(vmm_out)")?, runs[1].trace("i(vmm_out)")?];
        let middle = self.harness.bottom + self.top / 2.0;
        let change = second.at(middle) - first.at(middle);
        if change.abs() < LEAST_CHANGE.1.max(LEAST_CHANGE.0 * largest(&[first.at(middle), second.at(middle)]))
        {
            return Err(self.never_switches("the output gives the same current"));
        }
        self.input.inverts = change < 0.0;
        if self.input.inverts {
            runs.swap(0, 1);
        }
        let strengths = [-runs[0].trace("i(vmm_out)")?.at(middle), runs[1].trace("i(vmm_out)")?.at(middle)];
        let strongest = strengths[0].max(strengths[1]);
        if strongest <= 0.0 {
            return Err(self.never_switches("the output is not driven"));
        }
        self.drives = strengths.map(|amperes| amperes > IDLE * strongest);
        let [low, high] =
            strengths.map(|amperes| if amperes > IDLE * strongest { amperes } else { strongest });
        // A switch is used well inside what it can carry.
        let lightness = if self.drives == [true; 2] { 0.75 } else { 2.0 };
        self.ohms = round_to(lightness * self.top / (low * high).sqrt(), 2);

        let drawn = |pin| {
            let of_run = |run: &crate::bench::Readings| {
                run.trace(&Harness::source_current(pin)).map_or(0.0, |trace| largest(&trace.y))
            };
            of_run(&runs[0]) + of_run(&runs[1])
        };
        self.rails = self.harness.rails(drawn);
        for (index, pin) in self.harness.pins.iter().enumerate() {
            if let Role::Amperes(amperes) = pin.role {
                let volts = self.over_rail(&runs[0], &format!("v({})", self.harness.node(index)))?.at(middle);
                self.fed_pins.push((index, volts / amperes));
            }
        }
        Ok(())
    }

    /// Sweep the input both ways, and at a higher supply. Returns the output's two levels.
    fn find_thresholds(&mut self, lab: &impl Lab) -> Result<[f64; 2]> {
        let (low, high) = self.input.levels;
        let excess = 0.05 * self.harness.span();
        let bench = |(range, excess): ((f64, f64), f64)| {
            let rest = self.tied(self.ohms, self.termination()) + &self.sweep("vmm_in", range, SWEEP_STEPS);
            self.bench("input sweep", &Stimulus::at(range.0), excess, &rest)
        };
        let runs = lab
            .run_all("probing", [((high, low), 0.0), ((low, high), 0.0), ((low, high), excess)].map(bench))?;
        let mut found = [0.0; 3];
        for (threshold, run) in found.iter_mut().zip(&runs) {
            let output = run.trace(OUT)?;
            let half = (output.y[0] + output.y[output.y.len() - 1]) / 2.0;
            let crossing = output.crossing(half, f64::NEG_INFINITY);
            *threshold = crossing.ok_or_else(|| self.never_switches("the output has one level"))?
                - self.harness.bottom;
        }
        let [falling, rising, raised] = found;
        let has_hysteresis = rising - falling > LEAST_HYSTERESIS * (high - low);
        self.input.thresholds = if has_hysteresis { [falling, rising] } else { [rising; 2] };
        let [down, up] =
            [self.rails.negative, self.rails.positive].map(|pin| pin.map_or(0.0, |_| excess / 2.0));
        if excess > 0.0 && high == self.harness.span() {
            let share = ((raised - rising + down) / (down + up)).clamp(0.0, 1.0);
            self.input.supply_share = if share > 0.1 { round_to(share, 2) } else { 0.0 };
        }
        let current = runs[1].trace("i(vmm_in)")?;
        self.input.curve =
            Some(current.points().map(|(volts, amperes)| (volts - self.harness.bottom, -amperes)).collect());
        let output = self.over_rail(&runs[1], OUT)?;
        let ends = [output.y[0], output.y[output.y.len() - 1]];
        Ok(if self.input.inverts { [ends[1], ends[0]] } else { ends })
    }

    /// The output after one sharp input edge each way, in runs of these lengths.
    fn steps(&self, lengths: [f64; 2], ohms: f64, lab: &impl Lab) -> Result<[Trace; 2]> {
        let bench = |rises: bool| {
            let length = lengths[usize::from(rises)];
            let mut input = Stimulus::at(self.input.level(!rises));
            input.ramp(self.input.level(rises), length / 2000.0);
            let analysis =
                format!(".options method=gear\n.tran {} {}", literal(length / 600.0), literal(length));
            self.bench("step", &input, 0.0, &(self.tied(ohms, self.termination()) + &analysis))
        };
        let [falling, rising] = lab.run_all("probing", [false, true].map(bench))?;
        Ok([self.over_rail(&falling, OUT)?, self.over_rail(&rising, OUT)?])
    }

    fn find_times(&mut self, levels: [f64; 2], lab: &impl Lab) -> Result<()> {
        let swing = levels[1] - levels[0];
        let mut settled = [None; 2];
        for length in LENGTHS {
            let outputs = self.steps([length; 2], self.ohms, lab)?;
            for (side, output) in outputs.iter().enumerate() {
                let last_unsettled =
                    output.y.iter().rposition(|volts| (volts - levels[side]).abs() > 0.01 * swing);
                let time = output.x[last_unsettled.unwrap_or(0)].max(length / 1000.0);
                settled[side] = settled[side].or((time < 0.5 * length).then_some(time));
            }
            if !settled.contains(&None) {
                break;
            }
        }
        let unsettled = || {
            Error::new(format!("the output of `{}` does not settle after an input edge", self.harness.name))
                .hint("a driver's output follows its input alone; check that it is no oscillator, latch or counter")
        };
        let [Some(falling), Some(rising)] = settled else { return Err(unsettled()) };
        let lengths = [6.0 * falling, 6.0 * rising];
        let mut soonest = f64::INFINITY;
        // A light load may be the slower one: a saturated transistor stores more charge there.
        for ohms in [4.0 * self.ohms, self.ohms] {
            for (side, output) in self.steps(lengths, ohms, lab)?.iter().enumerate() {
                let Some(response) = Response::of(output, 0.0, lengths[side]) else { continue };
                self.settling[side] = self.settling[side].max(response.settled);
                self.transition[side] = response.transition;
                soonest = soonest.min(response.middle.max(response.transition));
            }
        }
        if self.settling.contains(&0.0) {
            return Err(unsettled());
        }
        self.edge = round_to(0.25 * soonest, 2);
        Ok(())
    }
}
