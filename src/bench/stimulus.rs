//! Piecewise-linear stimuli, built step by step and written as SPICE sources.

use std::fmt::Write;

use crate::common::trace::Trace;
use crate::common::units::literal;

#[derive(Debug, Clone)]
pub struct Stimulus(pub Trace);

impl Stimulus {
    pub fn at(level: f64) -> Self {
        Self(Trace::steady(level))
    }

    pub fn level(&self) -> f64 {
        self.0.y[self.0.y.len() - 1]
    }

    pub fn ramp(&mut self, level: f64, seconds: f64) -> &mut Self {
        self.0.x.push(self.0.end() + seconds);
        self.0.y.push(level);
        self
    }

    pub fn hold(&mut self, seconds: f64) -> &mut Self {
        self.ramp(self.level(), seconds)
    }

    /// Whole or broken cycles of a sine about the present level.
    pub fn sine(&mut self, amplitude: f64, period: f64, cycles: f64) -> &mut Self {
        const CORNERS: f64 = 40.0;
        let centre = self.level();
        for corner in 1..=(cycles * CORNERS).ceil() as u32 {
            self.ramp(
                centre + amplitude * (std::f64::consts::TAU * f64::from(corner) / CORNERS).sin(),
                period / CORNERS,
            );
        }
        self
    }

    /// To each level in turn, for `hold` seconds.
    pub fn steps(&mut self, levels: impl IntoIterator<Item = f64>, edge: f64, hold: f64) -> &mut Self {
        levels.into_iter().for_each(|level| _ = self.ramp(level, edge).hold(hold));
        self
    }

    /// Through these levels, one a second: a path for a sweep.
    pub fn through(levels: impl IntoIterator<Item = f64>) -> Self {
        Self((0..).map(f64::from).zip(levels).collect())
    }

    pub fn times(&self, other: &Self) -> Self {
        self.combined(other, |own, other| own * other)
    }

    /// With `gain` times another added.
    pub fn plus(&self, gain: f64, other: &Self) -> Self {
        self.combined(other, |own, other| own + gain * other)
    }

    /// At the corners of either.
    fn combined(&self, other: &Self, both: impl Fn(f64, f64) -> f64) -> Self {
        let mut corners = [&self.0.x[..], &other.0.x].concat();
        corners.sort_by(f64::total_cmp);
        corners.dedup_by(|next, kept| *next - *kept <= 1e-9 * *next);
        Self(corners.into_iter().map(|time| (time, both(self.0.at(time), other.0.at(time)))).collect())
    }

    /// A two-level maximal-length sequence (x^7 + x^6 + 1) about the present level.
    pub fn prbs(&mut self, amplitude: f64, bit_time: f64, edge: f64, bits: usize) -> &mut Self {
        let centre = self.level();
        for bit in prbs7().take(bits) {
            self.ramp(centre + if bit { amplitude } else { -amplitude }, edge).hold(bit_time - edge);
        }
        self.ramp(centre, edge)
    }

    /// `steps` levels that cover `range` evenly, in a mixed order. `timing` gives each step's edge
    /// and hold from a random number between 0 and 1.
    pub fn multilevel(range: (f64, f64), steps: usize, timing: impl Fn(f64) -> (f64, f64)) -> Self {
        let mut random = fastrand::Rng::with_seed(7);
        let mut order: Vec<usize> = (0..steps).collect();
        random.shuffle(&mut order);
        let middle = (range.0 + range.1) / 2.0;
        let levels = order.iter().map(|&k| range.0 + (range.1 - range.0) * k as f64 / (steps - 1) as f64);
        let mut stimulus = Self::at(middle);
        stimulus.hold(timing(0.5).1);
        for level in levels.chain([middle]) {
            let (edge, hold) = timing(random.f64());
            stimulus.ramp(level, edge).hold(hold);
        }
        stimulus
    }

    /// With each corner put off until `edge` after the one before it, or as far as half way to the next that need not move.
    pub fn softened(&self, edge: f64) -> Self {
        let mut corners = self.0.clone();
        for k in 1..corners.x.len() {
            let is_edge = |k: usize| self.0.y[k] != self.0.y[k - 1];
            let Some(held) = (k..corners.x.len()).find(|&k| !is_edge(k)).filter(|_| is_edge(k)) else {
                continue;
            };
            let room = (self.0.x[held] - corners.x[k - 1]) / (2 * (held - k)) as f64;
            corners.x[k] = corners.x[k].max(corners.x[k - 1] + edge.min(room));
        }
        Self(corners)
    }

    /// The value of a `V` or `I` card.
    pub fn source(&self) -> String {
        if self.0.x.len() == 1 {
            return format!("dc {}", literal(self.level()));
        }
        let mut text = "pwl(".to_owned();
        for (time, level) in self.0.points() {
            let _ = write!(text, "\n+ {} {}", literal(time), literal(level));
        }
        text + ")"
    }
}

/// The `.dc` card that sweeps `source` from one value to another.
pub fn sweep_card(source: &str, (from, to): (f64, f64), steps: f64) -> String {
    let step = (to - from) / steps;
    // Rounding could lose the last step.
    format!(".dc {source} {} {} {}", literal(from), literal(to + step / 100.0), literal(step))
}

/// The 127-bit pseudo-random binary sequence, over and over.
pub fn prbs7() -> impl Iterator<Item = bool> {
    let shift = |register: &u8| Some((register << 1 | ((register >> 6 ^ register >> 5) & 1)) & 0x7f);
    std::iter::successors(Some(0x4d), shift).map(|register| register & 1 == 1)
}
