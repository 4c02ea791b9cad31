//! What the circuit makes of the training stimuli.

use super::fixture::{Analysis, BIAS_FEEDBACK, Fixture, Source, open_loop};
use super::part::Part;
use super::stimuli::{Plan, Purpose, plans};
use super::{MINUS, OUT, PLUS};
use crate::block::{Bench, Harness, Lab, Readings, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::{Spectrum, Trace};

/// One run in the [`Fixture`]. Voltages are from the middle of the supply.
#[derive(Debug, Clone)]
pub struct Recording {
    pub purpose: Purpose,
    pub fixture: Fixture,
    /// Empty for a DC sweep.
    pub time: Vec<f64>,
    pub plus: Vec<f64>,
    pub minus: Vec<f64>,
    pub current: Vec<f64>,
    pub output: Vec<f64>,
    /// Into the positive and out of the negative supply pin, where the part has one.
    pub supply_currents: [Option<Vec<f64>>; 2],
}

/// How a pin that is neither output nor supply loads its source, at the operating point.
#[derive(Debug, Clone, Copy)]
pub struct Port {
    pub pin: usize,
    /// From the middle of the supply.
    pub volts: f64,
    /// Into the pin.
    pub amperes: f64,
}

#[derive(Debug, Clone)]
pub struct Training {
    pub recordings: Vec<Recording>,
    /// The fixture of the three responses, at the part's centre level.
    pub bias: Fixture,
    /// Open-loop output for a volt at in+, a volt at in-, and an ampere of load.
    pub responses: [Spectrum; 3],
    /// The current into each input (rows: in+, in-) for a volt at each (columns).
    pub input_admittance: [[Spectrum; 2]; 2],
    /// In the order of the pins.
    pub ports: Vec<Port>,
}

impl Plan {
    fn bench(&self, harness: &Harness) -> Bench {
        self.fixture.bench(self.name, harness, &self.drive, self.analysis)
    }

    /// Every closed-loop transient starts in balance, unless the simulator found another of the
    /// circuit's operating points.
    fn is_latched(&self, part: &Part, readings: &Readings) -> Result<bool> {
        let difference = readings.trace(PLUS)?.y[0] - readings.trace(MINUS)?.y[0];
        let is_balanced = matches!(self.analysis, Analysis::Transient { .. }) && self.fixture.feedback > 0.0;
        Ok(is_balanced && difference.abs() > part.overdrive())
    }

    fn recording(&self, part: &Part, readings: &Readings) -> Result<Recording> {
        let relative =
            |name| Ok::<Trace, Error>(readings.trace(name)?.map(|volts| volts - part.harness.middle()));
        let (output, plus, minus) = (relative(OUT)?, relative(PLUS)?, relative(MINUS)?);
        let is_transient = matches!(self.analysis, Analysis::Transient { .. });
        let supply = |pin: Option<usize>, sign: f64| {
            pin.map(|pin| {
                Ok::<_, Error>(readings.trace(&Harness::source_current(pin))?.map(|amperes| sign * amperes).y)
            })
            .transpose()
        };
        Ok(Recording {
            purpose: self.purpose,
            fixture: self.fixture,
            plus: plus.y,
            minus: minus
                .y
                .iter()
                .zip(&output.y)
                .map(|(minus, out)| minus - self.fixture.feedback * out)
                .collect(),
            current: output.x.iter().map(|&time| self.drive.current.0.at(time)).collect(),
            time: if is_transient { output.x } else { Vec::new() },
            output: output.y,
            supply_currents: [supply(part.rails.positive, -1.0)?, supply(part.rails.negative, 1.0)?],
        })
    }
}

/// Run the circuit through every training stimulus.
pub fn record(part: &Part, lab: &impl Lab, progress: &dyn Progress) -> Result<Training> {
    let plans = plans(part);
    let benches: Vec<_> = plans.iter().map(|plan| plan.bench(&part.harness)).collect();
    let mut recordings = Vec::new();
    let mut failures = Vec::new();
    for (plan, result) in plans.iter().zip(lab.run("training", &benches)?) {
        match result {
            Ok(readings) if plan.is_latched(part, &readings)? => {
                let error =
                    Error::new(format!("the circuit starts latched up on the bench \"{}\"", plan.name));
                failures.push(error.hint("check its bias and its start-up"));
            }
            Ok(readings) => recordings.push(plan.recording(part, &readings)?),
            Err(error) => failures.push(error),
        }
    }
    if failures.len() * 4 > benches.len() {
        return Err(failures.swap_remove(0));
    }
    failures.iter().for_each(|error| progress.warn(&format!("trained without one run: {}", error.message())));

    let (centre, capacitance) = (part.centre(), part.loading.light);
    let sources = [Source::Plus, Source::Minus, Source::Current];
    let [plus, minus, load] = lab.run_all(
        "training",
        sources.map(|source| open_loop(&part.harness, source, centre, centre, capacitance)),
    )?;
    let admittances = |sense: &str| {
        Ok::<_, Error>([
            plus.spectrum(sense)?.map(|value| -value),
            minus.spectrum(sense)?.map(|value| -value),
        ])
    };
    Ok(Training {
        recordings,
        bias: Fixture { feedback: BIAS_FEEDBACK, capacitance, ..Fixture::default() },
        responses: [plus.spectrum(OUT)?.clone(), minus.spectrum(OUT)?.clone(), load.spectrum(OUT)?.clone()],
        input_admittance: [admittances("i(vmm_plus)")?, admittances("i(vmm_minus)")?],
        ports: ports(part, &plus)?,
    })
}

fn ports(part: &Part, readings: &Readings) -> Result<Vec<Port>> {
    let harness = &part.harness;
    let mut ports = Vec::new();
    for (pin, found) in harness.pins.iter().enumerate() {
        let (volts, amperes) = match found.role {
            _ if [part.rails.positive, part.rails.negative].contains(&Some(pin)) => continue,
            Role::InPlus => (readings.value(PLUS)?, -readings.value("i(vmm_plus)")?),
            Role::InMinus => (readings.value(MINUS)?, -readings.value("i(vmm_minus)")?),
            Role::Volts(volts) => (volts, -readings.value(&Harness::source_current(pin))?),
            Role::Amperes(amperes) => (readings.value(&format!("v({})", harness.node(pin)))?, amperes),
            _ => continue,
        };
        ports.push(Port { pin, volts: volts - harness.middle(), amperes });
    }
    Ok(ports)
}
