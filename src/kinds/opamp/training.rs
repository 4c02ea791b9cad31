//! What the circuit makes of the training stimuli.

use super::applications::Application;
use super::excursion::{Excursion, excursions};
use super::fixture::{Analysis, Bias, Fixture, SOFT_EDGE, Source};
use super::inputs::differential_current;
use super::part::Part;
use super::stimuli::{self, Plan, Purpose, plans};
use super::{LOAD_CURRENT, MINUS, OUT, PLUS};
use crate::bench::{Bench, Harness, Lab, Measure, Readings, Role};
use crate::common::error::{Error, Result};
use crate::common::progress::Progress;
use crate::common::trace::{Spectrum, Trace};

/// An output that moves by this share of its swing, once the inputs have left their range, has given up.
const CLIFF: f64 = 0.02;

/// One run in the [`Fixture`]. Voltages are from the middle of the supply.
#[derive(Debug, Clone, Default)]
pub struct Recording {
    pub purpose: Purpose,
    pub fixture: Fixture,
    /// Empty for a DC sweep.
    pub time: Vec<f64>,
    pub plus: Vec<f64>,
    pub minus: Vec<f64>,
    pub current: Vec<f64>,
    pub output: Vec<f64>,
    /// How far the negative and the positive rail are from their nominal voltages.
    pub rails: [Vec<f64>; 2],
    /// The seconds before which the output is not fitted.
    pub counts_from: f64,
    /// The swing of a random circuit's own output, which may be far less than the op amp's.
    pub judged_swing: Option<f64>,
    /// Into in+ and in-; empty for a random circuit.
    pub input_currents: [Vec<f64>; 2],
    /// Into the positive and out of the negative supply pin, where the part has one.
    pub supply_currents: [Option<Vec<f64>>; 2],
}

/// An operating point, and the open-loop output there for a volt at in- and for an ampere of load.
pub type Responses = (Bias, [Spectrum; 2]);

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
    /// Open-loop output for a volt at in+, a volt at in-, and an ampere of load.
    pub responses: [Spectrum; 3],
    /// The responses to in- and to the load at other levels of the inputs and the output.
    pub elsewhere: Vec<Responses>,
    /// The current into each input (rows: in+, in-) for a volt at each (columns).
    pub input_admittance: [[Spectrum; 2]; 2],
    /// From in+ to in-, against the voltage between them; empty if it is not known.
    pub differential_current: Trace,
    /// Into each input, against the common mode; likewise.
    pub bias_current: Trace,
    pub excursions: [Excursion; 4],
    /// In the order of the pins.
    pub ports: Vec<Port>,
}

impl Plan {
    pub fn bench(&self, harness: &Harness) -> Bench {
        self.fixture.bench(self.name, harness, &self.drive, self.analysis)
    }

    /// Every closed-loop transient starts in balance, unless the simulator found another of the
    /// circuit's operating points.
    fn is_latched(&self, part: &Part, readings: &Readings) -> Result<bool> {
        let difference = readings.trace(PLUS)?.y[0] - readings.trace(MINUS)?.y[0];
        let is_balanced = matches!(self.analysis, Analysis::Transient { .. }) && self.fixture.feedback > 0.0;
        Ok(is_balanced && difference.abs() > part.overdrive)
    }

    fn sweeps_common_mode(&self) -> bool {
        matches!(self.analysis, Analysis::Sweep { source: Source::Common, .. })
    }

    /// Past its input range a circuit may do anything, so a sweep is kept only as far as it goes on as before.
    fn up_to_the_cliffs(&self, part: &Part, mut readings: Readings) -> Result<Readings> {
        if !self.sweeps_common_mode() {
            return Ok(readings);
        }
        let (output, (low, high)) = (readings.trace(OUT)?, part.common_mode);
        let is_off = |&k: &usize| {
            let at_the_edge = output.at(output.x[k].clamp(low, high));
            (output.y[k] - at_the_edge).abs() > CLIFF * part.output_span()
        };
        let (middle, count) = (output.x.partition_point(|&level| level < part.centre()), output.x.len());
        let kept =
            (0..middle).rfind(is_off).map_or(0, |k| k + 1)..(middle..count).find(is_off).unwrap_or(count);
        for trace in readings.traces.values_mut() {
            *trace = Trace { x: trace.x[kept.clone()].to_vec(), y: trace.y[kept.clone()].to_vec() };
        }
        Ok(readings)
    }

    fn recording(&self, part: &Part, readings: &Readings) -> Result<Recording> {
        let supply = |pin: Option<usize>, sign: f64| {
            pin.map(|pin| {
                Ok::<_, Error>(readings.trace(&Harness::source_current(pin))?.map(|amperes| sign * amperes).y)
            })
            .transpose()
        };
        let (harness, run) = (&part.harness, Recording::of(part, self.fixture, readings)?);
        let drawn = |name: &str| Ok::<_, Error>(readings.trace(name)?.map(|amperes| -amperes).y);
        let current = match self.analysis {
            Analysis::Transient { step, .. } if readings.was_softened => {
                self.drive.current.softened(SOFT_EDGE * step)
            }
            _ => self.drive.current.clone(),
        };
        Ok(Recording {
            purpose: self.purpose,
            current: run.time.iter().map(|&time| current.0.at(time)).collect(),
            rails: [harness.bottom, harness.top]
                .map(|rail| vec![harness.shift(rail, self.fixture.excess); run.time.len()]),
            time: if matches!(self.analysis, Analysis::Transient { .. }) {
                run.time.clone()
            } else {
                Vec::new()
            },
            input_currents: [drawn("i(vmm_plus)")?, drawn("i(vmm_minus)")?],
            supply_currents: [supply(part.rails.positive, -1.0)?, supply(part.rails.negative, 1.0)?],
            ..run
        })
    }
}

impl Recording {
    /// The charge that an input (0 is in+) has taken in time, beside its DC current.
    pub fn input_charge(&self, pin: usize, training: &Training) -> Trace {
        let between = |k: usize| {
            let (curve, difference) = (
                &training.differential_current,
                self.plus[k] - self.minus[k] - self.fixture.feedback * self.output[k],
            );
            if curve.x.is_empty() { 0.0 } else { [1.0, -1.0][pin] * curve.at(difference) }
        };
        let own = |k: usize| self.input_currents[pin][k] - between(k);
        (0..self.time.len()).map(|k| (self.time[k], own(k) - own(0))).collect::<Trace>().integral()
    }

    /// Whether its supply comes up from nothing.
    pub fn is_power_up(&self) -> bool {
        self.rails.iter().any(|rail| rail.first() != rail.last())
    }

    /// The signal pins' voltages, with the share that `fixture` feeds back taken off the inverting one.
    fn of(part: &Part, fixture: Fixture, readings: &Readings) -> Result<Self> {
        let relative =
            |name| Ok::<Trace, Error>(readings.trace(name)?.map(|volts| volts - part.harness.middle()));
        let (output, plus, minus) = (relative(OUT)?, relative(PLUS)?, relative(MINUS)?);
        let minus =
            minus.y.iter().zip(&output.y).map(|(minus, out)| minus - fixture.feedback * out).collect();
        Ok(Self { fixture, time: output.x, plus: plus.y, minus, output: output.y, ..Self::default() })
    }

    /// A random circuit as a run in the fixture: its sources are whatever makes the pins do what they did.
    /// That is exact for a model that is right, and about as sensitive as the circuit to one that is not.
    pub fn of_lesson(part: &Part, application: &Application, readings: &Readings) -> Result<Self> {
        let (harness, run) = (&part.harness, Self::of(part, application.replay, readings)?);
        let given = readings.trace(LOAD_CURRENT)?.y.iter().zip(&run.output);
        let missing = |time: &f64| application.power.0.at(*time) - 1.0;
        Ok(Self {
            purpose: Purpose::Lesson,
            judged_swing: Some(readings.trace(&application.check.probe)?.swing()),
            current: given.map(|(amperes, volts)| amperes - run.fixture.conductance * volts).collect(),
            rails: [harness.bottom, harness.top]
                .map(|rail| run.time.iter().map(|time| rail * missing(time)).collect()),
            counts_from: if let Measure::Waking { from, .. } = application.check.measure {
                from
            } else {
                0.0
            },
            ..run
        })
    }
}

/// Run the circuit through every training stimulus.
pub fn record(part: &Part, lab: &impl Lab, progress: &dyn Progress) -> Result<Training> {
    let differential_current = differential_current(part, lab)?;
    let excursions = excursions(part, &differential_current, lab)?;
    let plans = plans(part, &excursions);
    let benches: Vec<_> = plans.iter().map(|plan| plan.bench(&part.harness)).collect();
    let mut recordings = Vec::new();
    let (mut failures, mut bias_current) = (Vec::new(), Trace::default());
    for (plan, result) in plans.iter().zip(lab.run("training", &benches)?) {
        match result {
            Ok(readings) if plan.is_latched(part, &readings)? => {
                let error =
                    Error::new(format!("the circuit starts latched up on the bench \"{}\"", plan.name));
                failures.push(error.hint("check its bias and its start-up"));
            }
            Ok(readings) => {
                let readings = plan.up_to_the_cliffs(part, readings)?;
                if plan.sweeps_common_mode() {
                    let both =
                        readings.trace("i(vmm_plus)")?.points().zip(&readings.trace("i(vmm_minus)")?.y);
                    bias_current =
                        both.map(|((level, plus), minus)| (level, -(plus + minus) / 2.0)).collect();
                }
                recordings.push(plan.recording(part, &readings)?);
            }
            Err(error) => failures.push(error),
        }
    }
    if recordings.is_empty() {
        return Err(failures.swap_remove(0));
    }
    failures.iter().for_each(|error| progress.warn(&format!("trained without one run: {}", error.message())));

    let centre = part.centre();
    let sources = [Source::Plus, Source::Minus, Source::Current];
    let [plus, minus, load] =
        lab.run_all("training", sources.map(|source| Bias::at(centre).open_loop(&part.harness, source)))?;
    let admittances = |sense: &str| {
        Ok::<_, Error>([
            plus.spectrum(sense)?.map(|value| -value),
            minus.spectrum(sense)?.map(|value| -value),
        ])
    };
    Ok(Training {
        recordings,

        responses: [plus.spectrum(OUT)?.clone(), minus.spectrum(OUT)?.clone(), load.spectrum(OUT)?.clone()],
        input_admittance: [admittances("i(vmm_plus)")?, admittances("i(vmm_minus)")?],
        elsewhere: elsewhere(part, lab)?,
        differential_current,
        excursions,
        bias_current,
        ports: ports(part, &plus)?,
    })
}

/// A few runs, and the responses at the centre level.
pub fn essentials(part: &Part, lab: &impl Lab) -> Result<(Vec<Recording>, Vec<Responses>)> {
    let (plans, mut recordings) = (stimuli::essentials(part), Vec::new());
    let benches: Vec<_> = plans.iter().map(|plan| plan.bench(&part.harness)).collect();
    for (plan, readings) in
        plans.iter().zip(lab.run("training", &benches)?).filter_map(|(plan, run)| Some((plan, run.ok()?)))
    {
        if !plan.is_latched(part, &readings)? {
            recordings.push(plan.recording(part, &plan.up_to_the_cliffs(part, readings)?)?);
        }
    }
    let bias = Bias::at(part.centre());
    Ok((
        recordings,
        Bias::responses(&[bias], &part.harness, lab)?
            .into_iter()
            .flatten()
            .map(|found| (bias, found))
            .collect(),
    ))
}

/// As a follower across the usable levels, and with the output alone nearer its limits.
fn elsewhere(part: &Part, lab: &impl Lab) -> Result<Vec<Responses>> {
    let beyond = part.output_stretches().into_iter().map(|(low, high)| (low + high) / 2.0);
    let is_clear =
        |level: &f64| (level - (part.swing.0 + part.swing.1) / 2.0).abs() < 0.42 * part.output_span();
    let bias = |output: f64| Bias {
        output,
        ..Bias::at(if (part.levels.0..part.levels.1).contains(&output) { output } else { part.centre() })
    };
    let biases: Vec<Bias> = beyond.filter(is_clear).map(bias).collect();
    let found = Bias::responses(&biases, &part.harness, lab)?;
    Ok(biases.into_iter().zip(found).filter_map(|(bias, pair)| Some((bias, pair?))).collect())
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
