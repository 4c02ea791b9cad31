//! Large steps, which give an op amp's slew rates and its recovery from overdrive.

use super::OUT;
use super::fixture::{Analysis, Drive, Fixture};
use super::part::{Part, follow};
use crate::block::{Bench, Harness, Lab, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds};
use crate::common::units::engineering;

/// No transistor pair is linear over less than this, which bounds the time that a slew takes.
const LEAST_LINEAR_INPUT: f64 = 0.025;

/// A large step up and back, with the time to settle after each.
pub(super) struct Step {
    pub bench: Bench,
    levels: (f64, f64),
    half_period: f64,
}

impl Step {
    pub fn new(part: &Part) -> Self {
        let (fixture, tau) = (part.fixture(), part.time_constant);
        let levels = (part.level(0.15), part.level(0.85));
        let size = levels.1 - levels.0;
        let charging = size * fixture.capacitance / part.current_limits.0.min(part.current_limits.1);
        let half_period = (80.0 + size * fixture.feedback / LEAST_LINEAR_INPUT) * tau + 2.0 * charging;
        let mut plus = Stimulus::at(levels.0);
        plus.hold(tau)
            .ramp(levels.1, tau / 2.0)
            .hold(half_period)
            .ramp(levels.0, tau / 2.0)
            .hold(half_period);
        let stop = plus.0.end();
        let bench = fixture.bench(
            "slew",
            &part.harness,
            &follow(part, &plus),
            Analysis::Transient { step: tau / 2.0, stop },
        );
        Self { bench, levels, half_period }
    }

    /// Falling and rising, between 30 % and 70 % of the step.
    pub fn slew_rates(&self, harness: &Harness, output: &Trace) -> Option<(f64, f64)> {
        let size = self.levels.1 - self.levels.0;
        let rate = |from: f64| {
            let time = |share: f64| output.crossing(harness.middle() + self.levels.0 + share * size, from);
            Some(0.4 * size / (time(0.7)? - time(0.3)?).abs())
        };
        rate(self.half_period).zip(rate(0.0))
    }
}

/// A large step up and back in [`Part::fixture`].
pub fn step_bench(part: &Part) -> Bench {
    Step::new(part).bench
}

pub(super) fn settled_slew_rates(part: &Part, lab: &impl Lab) -> Result<(f64, f64)> {
    let step = Step::new(part);
    let [readings] = lab.run_all("probing", [step.bench.clone()])?;
    let output = readings.trace(OUT)?;
    let name = &part.harness.name;
    for end in [step.half_period, 2.0 * step.half_period] {
        let late: Vec<f64> = output
            .points()
            .filter(|point| (end - 25.0 * part.time_constant..end).contains(&point.0))
            .map(|point| point.1)
            .collect();
        let (low, high) = bounds(late.iter().copied());
        let turns = late
            .windows(2)
            .filter(|pair| (pair[0] < (low + high) / 2.0) != (pair[1] < (low + high) / 2.0))
            .count();
        if turns > 1 && high - low > 0.005 * (step.levels.1 - step.levels.0) {
            return Err(Error::new(format!(
                "`{name}` oscillates: long after a step its output still swings by {}",
                engineering(high - low, "V")
            ))
            .hint("check its compensation and its bias; only a part that settles can be modelled"));
        }
    }
    step.slew_rates(&part.harness, output).ok_or_else(|| {
        Error::new(format!("`{name}` does not follow a step in a closed loop: it latches or oscillates"))
            .hint("check its compensation and its bias; only a part that settles can be modelled")
    })
}

/// Inner nodes wind up under overdrive, and some take far longer to return than any slew.
pub(super) fn recovery(part: &Part, lab: &impl Lab) -> Result<f64> {
    let (centre, edge) = (part.centre(), part.time_constant);
    let stop = 40.0 * (part.slew_time(part.swing.1 - part.swing.0) + 20.0 * edge);
    let bench = |side: f64| {
        let mut minus = Stimulus::at(centre + side * part.overdrive());
        minus.ramp(centre - side * part.overdrive(), edge).hold(stop);
        let fixture = Fixture { feedback: 0.0, conductance: part.working_conductance(0.1), ..part.fixture() };
        fixture.bench(
            "recovery",
            &part.harness,
            &Drive { minus, ..Drive::still(centre, 0.0) },
            Analysis::Transient { step: stop / 2000.0, stop },
        )
    };
    let mut longest: f64 = 0.0;
    for readings in lab.run("probing", &[bench(-1.0), bench(1.0)])?.iter().flatten() {
        let output = readings.trace(OUT)?;
        let level = output.y[0] + 0.2 * (part.harness.middle() + centre - output.y[0]);
        longest = longest.max(output.crossing(level, 0.0).unwrap_or(0.0));
    }
    Ok(longest)
}
