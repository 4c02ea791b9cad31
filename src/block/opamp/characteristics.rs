//! An op amp's datasheet curves, measured by the same benches on circuit and model.

use std::f64::consts::TAU;

use super::OUT;
use super::fixture::{Analysis, Drive, Fixture, Source, open_loop};
use super::part::{Part, follow};
use crate::block::{Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace};

/// The shares of the way through the usable levels at which the output is loaded. A current limit
/// often falls as the inputs near a rail.
const LEVELS: [f64; 3] = [0.15, 0.5, 0.85];
const STEPS: u32 = 300;
/// The load's source goes this far past the limit. Its own conductance takes up the excess.
const PAST_LIMIT: f64 = 1.4;

impl Part {
    /// With the lightest load, from well below its first pole to a few times its bandwidth.
    pub fn open_loop_gain(&self, lab: &impl Lab) -> Result<Option<Spectrum>> {
        let bench = open_loop(&self.harness, Source::Minus, self.centre(), self.centre(), self.loading.light);
        let Ok(readings) = lab.run("measuring figures", &[bench])?.remove(0) else { return Ok(None) };
        let top = 1.0 / (TAU * self.time_constant);
        let band = 0.02 * top / self.small_signal.gain.y[0].norm()..8.0 * top;
        let inside = readings.spectrum(OUT)?.points().filter(|point| band.contains(&point.0));
        Ok(Some(inside.map(|(hertz, value)| (hertz, -value)).collect()))
    }

    /// The lowest and the highest of the levels of [`Self::load_curves`].
    pub fn loaded_levels(&self) -> (f64, f64) {
        (self.level(LEVELS[0]), self.level(LEVELS[LEVELS.len() - 1]))
    }

    /// As much of the part's swing as the unloaded output reaches in `lab`.
    pub fn swing_in(&self, lab: &impl Lab) -> Result<(f64, f64)> {
        let bench = |side: f64| {
            let half = side * self.overdrive() / 2.0;
            let drive = Drive::still(self.centre() + half, self.centre() - half);
            Fixture::default().bench("swing", &self.harness, &drive, Analysis::OperatingPoint)
        };
        let runs = lab.run("measuring figures", &[-1.0, 1.0].map(bench))?;
        let reached = |side: usize| Some(runs[side].as_ref().ok()?.value(OUT).ok()? - self.harness.middle());
        let (low, high) = (reached(0).unwrap_or(self.levels.0), reached(1).unwrap_or(self.levels.1));
        Ok((low.clamp(self.swing.0, self.centre()), high.clamp(self.centre(), self.swing.1)))
    }

    /// The output's voltage in a closed loop against the current that it sources, or else sinks: one
    /// curve for each of three levels, where that converges. The points of every run are of the same loads.
    pub fn load_curves(&self, sources: bool, lab: &impl Lab) -> Result<Vec<Option<Trace>>> {
        let (sign, limit) =
            if sources { (1.0, self.current_limits.1) } else { (-1.0, self.current_limits.0) };
        let conductance = limit / ((self.swing.1 - self.swing.0) / 2.0);
        let fixture = Fixture { conductance, ..self.fixture() };
        let bench = |share: f64| {
            let from = -conductance * self.level(share);
            let to = from + sign * PAST_LIMIT * limit;
            let sweep = Analysis::Sweep { source: Source::Current, from, to, steps: STEPS };
            fixture.bench("load sweep", &self.harness, &follow(self, &Stimulus::at(self.level(share))), sweep)
        };
        let curve = |readings: &Readings| {
            let point = |(amperes, volts): (f64, f64)| {
                (sign * (amperes + conductance * (volts - self.harness.middle())), volts)
            };
            Ok(readings.trace(OUT)?.points().map(point).collect())
        };
        let runs = lab.run("measuring figures", &LEVELS.map(bench))?;
        runs.iter().map(|run| run.as_ref().ok().map(curve).transpose()).collect()
    }
}
