//! The probes in time: an op amp's slew rates, its recovery from overdrive, and how it powers up.

use super::fixture::{Drive, Fixture, output};
use super::part::Opamp;
use crate::bench::{Lab, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds};
use crate::common::units::engineering;
use crate::kinds::multiport::board::{Application, Board};

/// No transistor pair is linear over less than this, which bounds the time that a slew takes.
const LEAST_LINEAR_INPUT: f64 = 0.025;

/// The shares of the usable levels that are stepped over, until the part follows and settles.
const STEP_SHARES: [f64; 3] = [0.7, 0.2, 0.03];
/// The linear input range of a pair, in volts, for a part whose slew rate cannot be measured.
const USUAL_LINEAR_INPUT: f64 = 0.1;
/// An output that is this share of the supply beyond a rail is driven there.
const BEYOND_RAIL: f64 = 0.003;

/// A large step up and back, with the time to settle after each.
pub struct Step {
    pub run: Application,
    levels: (f64, f64),
    half_period: f64,
}

impl Step {
    pub fn new(part: &Opamp) -> Self {
        Self::over(part, STEP_SHARES[0])
    }

    /// Over a `share` of the usable levels.
    fn over(part: &Opamp, share: f64) -> Self {
        let (fixture, tau) = (part.fixture(), part.time_constant);
        let levels = (part.level(0.5 - share / 2.0), part.level(0.5 + share / 2.0));
        let size = levels.1 - levels.0;
        let charging = size * fixture.capacitance / part.current_limits.0.min(part.current_limits.1);
        let half_period = (80.0 + size * fixture.feedback / LEAST_LINEAR_INPUT) * tau + 2.0 * charging;
        let mut plus = Stimulus::at(levels.0);
        plus.hold(tau)
            .ramp(levels.1, tau / 2.0)
            .hold(half_period)
            .ramp(levels.0, tau / 2.0)
            .hold(half_period);
        Self {
            run: fixture.transient("slew", &part.ports, &part.follow(&plus), tau / 2.0),
            levels,
            half_period,
        }
    }

    /// How far the output still swings long after a step, if it does.
    fn ripple(&self, part: &Opamp, output: &Trace) -> Option<f64> {
        [self.half_period, 2.0 * self.half_period].into_iter().find_map(|end| {
            let late = output.between(end - 25.0 * part.time_constant, end).y;
            let (low, high) = bounds(late.iter().copied());
            let turns = late
                .windows(2)
                .filter(|pair| (pair[0] < (low + high) / 2.0) != (pair[1] < (low + high) / 2.0));
            let least = 0.005 * (part.levels.1 - part.levels.0);
            (turns.count() > 1 && high - low > least).then_some(high - low)
        })
    }

    /// Falling and rising, between 30 % and 70 % of the step. Each of those times is the mean over
    /// a band of levels, since a single crossing leaps where the edge has a kink.
    pub fn slew_rates(&self, output: &Trace) -> Option<(f64, f64)> {
        let size = self.levels.1 - self.levels.0;
        let rate = |from: f64| {
            let crossing = |share: f64| output.crossing(self.levels.0 + share * size, from);
            let time = |share: f64| {
                let times = (-10..=10).map(|hundredths| crossing(share + 0.01 * f64::from(hundredths)));
                Some(times.sum::<Option<f64>>()? / 21.0)
            };
            Some(0.4 * size / (time(0.7)? - time(0.3)?).abs())
        };
        rate(self.half_period).zip(rate(0.0))
    }
}

/// Refuses a part that oscillates after even the smallest step.
pub fn settled_slew_rates(part: &Opamp, lab: &impl Lab) -> Result<(f64, f64)> {
    let mut ripple = None;
    for share in STEP_SHARES {
        let step = Step::over(part, share);
        let Ok(readings) = lab.run("probing", std::slice::from_ref(&step.run.check.bench))?.remove(0) else {
            continue;
        };
        let output = &output(&part.ports, &readings)?;
        ripple = step.ripple(part, output);
        if let Some(rates) = step.slew_rates(output).filter(|_| ripple.is_none()) {
            return Ok(rates);
        }
    }
    let guess = USUAL_LINEAR_INPUT * part.least_gain() / part.time_constant;
    ripple.map_or(Ok((guess, guess)), |volts| {
        let (name, volts) = (&part.ports.harness.name, engineering(volts, "V"));
        Err(Error::new(format!("`{name}` oscillates: long after a step its output still swings by {volts}"))
            .hint("check its compensation and its bias; only a part that settles can be modelled"))
    })
}

/// See [`Opamp::passive_above`].
pub fn passive_above(part: &Opamp, lab: &impl Lab) -> Result<f64> {
    let rise = 100.0 * (part.slew_time(part.swing_span()) + part.recovery + 150.0 * part.time_constant);
    let (mut board, mut power) = (Board::new(&part.ports, 0.0), Stimulus::at(0.0));
    board.power_up(power.hold(0.1 * rise).ramp(1.0, rise).clone());
    ["out", "plus"]
        .into_iter()
        .for_each(|node| board.part('r', [node, "minus"], 10.0 * part.heaviest_ohms()));
    board.hold("plus", part.span / 2.0 + part.centre());
    board.card(".options method=gear");
    let bench = board.transient("power-up", "", 0.6 * rise, 90.0).check.bench;
    let Ok(readings) = lab.run("probing", &[bench])?.remove(0) else { return Ok(0.0) };
    let out = part.ports.volts(&readings, "out")?;
    let shares = out.points().map(|(time, volts)| (power.0.at(time), volts / part.span));
    Ok(shares
        .filter(|(supply, out)| (-out).max(out - supply) > BEYOND_RAIL)
        .map(|point| point.0 + 0.02)
        .fold(0.0, f64::max))
}

/// Inner nodes wind up under overdrive, and some take far longer to return than any slew.
pub fn recovery(part: &Opamp, lab: &impl Lab) -> Result<f64> {
    let (centre, edge) = (part.centre(), part.time_constant);
    let stop = 40.0 * (part.slew_time(part.swing_span()) + 20.0 * edge);
    let bench = |side: f64| {
        let mut minus = Stimulus::at(centre + side * part.overdrive);
        minus.ramp(centre - side * part.overdrive, edge).hold(stop);
        let fixture = Fixture { feedback: 0.0, conductance: part.working_conductance(0.1), ..part.fixture() };
        fixture
            .transient("recovery", &part.ports, &Drive { minus, ..Drive::still(centre, 0.0) }, stop / 2000.0)
            .check
            .bench
    };
    let mut longest: f64 = 0.0;
    for readings in lab.run("probing", &[bench(-1.0), bench(1.0)])?.iter().flatten() {
        let output = output(&part.ports, readings)?;
        let level = output.y[0] + 0.2 * (centre - output.y[0]);
        longest = longest.max(output.crossing(level, 0.0).unwrap_or(0.0));
    }
    Ok(longest)
}
