//! The training runs: stimuli scaled to the probed part, and what the circuit made of them.

use std::f64::consts::TAU;

use fastrand::Rng;

use super::fixture::{Analysis, Drive, Fixture, Source};
use super::probe::{BIAS_FEEDBACK, Part, follow, open_loop};
use super::{MINUS, OUT, PLUS};
use crate::block::stimulus::Stimulus;
use crate::block::{Bench, Harness, Lab, Readings, Role};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::trace::{Spectrum, Trace};

/// Time steps to a time constant: enough for the second pole, which is where ringing lives.
const STEPS_PER_TIME_CONSTANT: f64 = 4.0;
/// Bounds the cost of a part that slews for thousands of time constants.
const MOST_STEPS: f64 = 30_000.0;
/// In time constants. Far faster large edges break down the junctions of some input stages.
pub const FASTEST_EDGE: f64 = 0.2;
const SWEEP_STEPS: u32 = 160;
/// How far the supply is moved each way, as a share of itself.
pub const SUPPLY_CHANGE: f64 = 0.1;

/// What a run teaches.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Ordinary use, small signal or large.
    Normal,
    /// Conditions that must come out sane but should not cost accuracy elsewhere.
    Extreme,
    /// Another supply voltage.
    Supply,
}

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

struct Plan {
    name: &'static str,
    purpose: Purpose,
    fixture: Fixture,
    drive: Drive,
    analysis: Analysis,
}

struct Planner<'a> {
    part: &'a Part,
    random: Rng,
    /// How many falling and rising edges there have been.
    edges: [u32; 2],
    plans: Vec<Plan>,
}

impl Planner<'_> {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.random.f64()
    }

    /// The closed loop's time constant in a fixture.
    fn time_constant(&self, fixture: &Fixture) -> f64 {
        let found = self.part.small_signal.crossover(fixture.feedback, fixture.capacitance);
        found.map_or(self.part.time_constant, |found| 1.0 / (TAU * found.hertz))
    }

    /// The time to move the output by `volts`, whether the input stage or the load limits it.
    fn travel(&self, fixture: &Fixture, volts: f64) -> f64 {
        let limits = self.part.current_limits;
        self.part.slew_time(volts).max(volts.abs() * fixture.capacitance / limits.0.min(limits.1))
    }

    fn transient(&mut self, name: &'static str, purpose: Purpose, fixture: Fixture, drive: Drive) {
        let stop = drive.plus.0.end().max(drive.minus.0.end()).max(drive.current.0.end());
        let step = (self.time_constant(&fixture).min(3.0 * self.part.time_constant)
            / STEPS_PER_TIME_CONSTANT)
            .max(stop / MOST_STEPS);
        self.plans.push(Plan { name, purpose, fixture, drive, analysis: Analysis::Transient { step, stop } });
    }

    /// Steps of every size within `shares` of the usable levels, with edges from `fastest` time
    /// constants to five times as long.
    fn steps(&mut self, fixture: &Fixture, fastest: f64, shares: &[f64]) -> Stimulus {
        let tau = self.time_constant(fixture);
        let mut wanted = Stimulus::at(self.part.centre());
        wanted.hold(tau);
        for &share in shares {
            let level = self.part.level(share);
            // Golden-ratio strides cover the range for rising and falling edges alike.
            let count = &mut self.edges[usize::from(level > wanted.level())];
            *count += 1;
            let slowness = (0.618 * f64::from(*count)).fract();
            let edge = self.part.time_constant * fastest * 5f64.powf(slowness);
            let hold = 1.15 * self.travel(fixture, level - wanted.level()) + tau * self.between(12.0, 26.0);
            // In pieces, because the simulator takes only about four steps between two corners.
            for pieces_left in [3.0, 2.0, 1.0] {
                wanted.ramp(wanted.level() + (level - wanted.level()) / pieces_left, edge / 3.0);
            }
            wanted.hold(hold);
        }
        wanted
    }

    /// The drive that makes the output follow `wanted` with the inputs held still.
    fn invert(&self, fixture: &Fixture, wanted: &Stimulus) -> Drive {
        let centre = self.part.centre();
        Drive {
            minus: Stimulus(wanted.0.map(|level| centre - fixture.feedback * level)),
            ..Drive::still(centre, 0.0)
        }
    }

    /// Triangles that overshoot the output's limits by each factor, in each multiple of the
    /// fastest time that the loop could follow.
    fn overdrive(&self, fixture: &Fixture, sweeps: &[(f64, f64)]) -> Drive {
        let (low, high) = self.part.swing;
        let tau = self.time_constant(fixture);
        let mut wanted = Stimulus::at(self.part.centre());
        for &(factor, slowness) in sweeps {
            for side in [1.0, -1.0] {
                let level = (low + high) / 2.0 + side * factor * (high - low) / 2.0;
                let distance = level - wanted.level();
                wanted.ramp(
                    level,
                    slowness * (self.travel(fixture, distance) + 2.0 * tau + self.part.recovery),
                );
            }
        }
        let back = self.travel(fixture, wanted.level()) + 4.0 * tau;
        wanted.ramp(self.part.centre(), back).hold(back);
        self.invert(fixture, &wanted)
    }

    fn small_signals(&mut self) {
        let part = self.part;
        // Small against the input stage's linear range, which is the slew in a time constant.
        let amplitude = 0.12 * part.slew_rates.0.min(part.slew_rates.1) * part.time_constant;
        let middling = (part.loading.light * part.loading.heavy).sqrt();
        let heavy = 0.7 * part.loading.heavy;
        for (name, capacitance, share, current) in [
            ("PRBS, light load", part.loading.light, 0.35, 0.0),
            ("PRBS", middling, 0.6, 0.0),
            ("PRBS, heavy load", heavy, 0.5, 0.0),
            ("PRBS, sourcing", heavy, 0.7, 0.12),
            ("PRBS, sinking", heavy, 0.3, -0.12),
        ] {
            let fixture = Fixture { capacitance, ..part.fixture() };
            let tau = self.time_constant(&fixture);
            let mut wanted = Stimulus::at(part.level(share));
            wanted.hold(tau).prbs(amplitude, 7.0 * tau, 0.2 * tau, 14).hold(10.0 * tau);
            let drive =
                Drive { current: Stimulus::at(current * part.working_current()), ..follow(part, &wanted) };
            self.transient(name, Purpose::Normal, fixture, drive);
        }
    }

    fn large_signals(&mut self) {
        let part = self.part;
        let light = part.fixture();
        let middling = Fixture { capacitance: (part.loading.light * part.loading.heavy).sqrt(), ..light };
        let loaded = Fixture { conductance: part.working_conductance(0.7), ..middling };
        let heavy = Fixture {
            capacitance: 0.45 * part.loading.heavy,
            conductance: part.working_conductance(0.15),
            ..light
        };
        let ringing = Fixture {
            capacitance: 1.2 * part.loading.heavy,
            conductance: part.working_conductance(0.4),
            ..light
        };
        let easy = Fixture {
            conductance: part.working_conductance(0.15),
            capacitance: 2.0 * light.capacitance,
            ..light
        };
        // Fast and slow edges are in runs apart: what fast ones do to some parts cannot be fitted.
        for (name, fixture, fastest, shares) in [
            ("steps", light, FASTEST_EDGE, &[0.75, 0.25, 0.35, 0.9, 0.8, 0.1, 0.6, 0.57, 0.4][..]),
            ("steps, small load", easy, FASTEST_EDGE, &[0.3, 0.7, 0.4, 0.6, 0.2, 0.65, 0.45, 0.8]),
            ("slow steps", easy, 2.0, &[0.7, 0.15, 0.8, 0.5, 0.25, 0.6]),
            ("steps, loaded", loaded, 1.0, &[0.3, 0.7, 0.2, 0.85, 0.65, 0.7, 0.35, 0.5]),
            ("steps, heavy load", heavy, 0.5, &[0.65, 0.35, 0.42, 0.8, 0.6, 0.25, 0.5]),
            ("steps, ringing load", ringing, 0.5, &[0.7, 0.4, 0.75, 0.65, 0.3, 0.55]),
        ] {
            let wanted = self.steps(&fixture, fastest, shares);
            self.transient(name, Purpose::Normal, fixture, follow(part, &wanted));
        }
        let inverter = Fixture { feedback: light.feedback.min(0.5), ..middling };
        let wanted = self.steps(&inverter, 0.5, &[0.8, 0.15, 0.3, 0.7, 0.62, 0.4]);
        self.transient("steps, inverting", Purpose::Normal, inverter, self.invert(&inverter, &wanted));
    }

    fn limits(&mut self) {
        let part = self.part;
        let light = part.fixture();
        let amplifier = Fixture {
            feedback: light.feedback.min(0.12),
            conductance: part.working_conductance(0.08),
            ..light
        };
        let drive = self.overdrive(&amplifier, &[(1.3, 5.0), (2.2, 1.8), (3.5, 0.7)]);
        self.transient("overdrive", Purpose::Normal, amplifier, drive);
        let inverter = Fixture {
            feedback: light.feedback.min(0.4),
            conductance: part.working_conductance(0.3),
            ..light
        };
        let drive = self.overdrive(&inverter, &[(1.15, 6.0), (1.7, 1.6)]);
        self.transient("overdrive, low gain", Purpose::Normal, inverter, drive);

        let limiting = Fixture { conductance: part.limiting_conductance(0.3), ..light };
        let mut wanted = Stimulus::at(part.centre());
        for (share, slowness) in
            [(0.8, 12.0), (0.15, 12.0), (0.9, 4.0), (0.05, 4.0), (0.7, 1.5), (0.2, 1.5), (0.6, 6.0)]
        {
            let level = part.level(share);
            wanted.ramp(
                level,
                slowness
                    * (part.slew_time(level - wanted.level()) + 2.0 * part.time_constant + part.recovery),
            );
        }
        self.transient("triangle into a limiting load", Purpose::Normal, limiting, follow(part, &wanted));

        let fixture = Fixture {
            conductance: part.working_conductance(0.5),
            capacitance: 2.0 * light.capacitance,
            ..light
        };
        let (tau, weaker) = (self.time_constant(&fixture), part.working_current());
        let mut drive = follow(part, &Stimulus::at(part.centre()));
        for share in [0.1, -0.1, 0.4, 0.0, -0.5, -0.2, 0.8, 0.0] {
            drive.current.hold(14.0 * tau).ramp(share * weaker, tau);
        }
        drive.current.hold(14.0 * tau);
        self.transient("load steps", Purpose::Extreme, fixture, drive);

        let open = Fixture { feedback: 0.0, ..amplifier };
        let crossing = 1.5 * self.travel(&open, part.swing.1 - part.swing.0)
            + 15.0 * part.time_constant
            + 1.5 * part.recovery;
        let room = (part.common_mode.1 - part.centre()).min(part.centre() - part.common_mode.0);
        let mut minus = Stimulus::at(part.centre() + room);
        for share in [-1.0, 0.3, -0.3, 1.0] {
            minus
                .hold(part.time_constant)
                .ramp(part.centre() + share * room, part.time_constant)
                .hold(crossing);
        }
        self.transient(
            "comparator",
            Purpose::Extreme,
            open,
            Drive { minus, ..Drive::still(part.centre(), 0.0) },
        );
    }

    /// The output driven past both limits, with the inputs held still.
    fn transfer(&mut self, name: &'static str, purpose: Purpose, fixture: Fixture) {
        let (centre, reach) = (self.part.centre(), fixture.feedback * 0.7 * self.part.harness.span());
        let analysis = Analysis::Sweep {
            source: Source::Minus,
            from: centre - reach,
            to: centre + reach,
            steps: SWEEP_STEPS,
        };
        self.plans.push(Plan { name, purpose, fixture, drive: Drive::still(centre, 0.0), analysis });
    }

    fn sweeps(&mut self) {
        let part = self.part;
        let at = |feedback, conductance| Fixture { feedback, conductance, ..Fixture::default() };
        let stronger =
            part.current_limits.0.max(part.current_limits.1) / (0.35 * (part.swing.1 - part.swing.0));
        self.transfer("DC transfer", Purpose::Normal, at(0.004, part.working_conductance(0.03)));
        self.transfer("DC transfer, loaded", Purpose::Normal, at(0.03, part.working_conductance(0.9)));
        self.transfer("DC transfer, limiting load", Purpose::Normal, at(0.1, part.limiting_conductance(0.5)));
        self.transfer("DC transfer, near short", Purpose::Extreme, at(0.2, stronger));
        for side in [-1.0, 1.0] {
            let excess = side * SUPPLY_CHANGE * part.harness.span();
            self.transfer(
                "DC transfer, other supply",
                Purpose::Supply,
                Fixture { excess, ..at(0.01, part.working_conductance(0.125)) },
            );
        }
        let (from, to) = part.common_mode;
        let analysis = Analysis::Sweep { source: Source::Common, from, to, steps: SWEEP_STEPS / 4 };
        let drive = Drive::still(0.0, -0.05 * part.centre());
        self.plans.push(Plan {
            name: "common mode",
            purpose: Purpose::Extreme,
            fixture: at(0.05, 0.0),
            drive,
            analysis,
        });
    }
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
    let mut planner = Planner { part, random: Rng::with_seed(1), edges: [0; 2], plans: Vec::new() };
    planner.large_signals();
    planner.limits();
    planner.small_signals();
    planner.sweeps();
    let benches: Vec<_> = planner.plans.iter().map(|plan| plan.bench(&part.harness)).collect();
    let mut recordings = Vec::new();
    let mut failures = Vec::new();
    for (plan, result) in planner.plans.iter().zip(lab.run("training", &benches)?) {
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

/// The MMGSD paper's experiment (its section 4.2): the open-loop part with a triangle and a
/// PRBS on in-, and smaller, slower ones on in+. The samples are evenly spaced.
pub fn open_loop_recording(part: &Part, lab: &impl Lab) -> Result<Recording> {
    const SAMPLES: usize = 14_000;
    let fixture = Fixture { feedback: 0.0, ..part.fixture() };
    // As in the paper, a sample is long enough for the output to move a good way.
    let period = part.slew_time(part.swing.1 - part.swing.0) / 4.0 + part.time_constant;
    let room = (part.common_mode.1 - part.centre()).min(part.centre() - part.common_mode.0);
    let stimulus = |amplitude: f64, samples_a_cycle: f64, skip: usize| {
        let bits = crate::block::stimulus::prbs7().skip(skip);
        let levels = bits.take(SAMPLES).enumerate().map(|(k, bit)| {
            let triangle = 1.0 - 4.0 * ((k as f64 / samples_a_cycle + 0.25).fract() - 0.5).abs();
            (k as f64 * period, part.centre() + amplitude * (0.8 * triangle + if bit { 0.2 } else { -0.2 }))
        });
        levels.collect::<Trace>()
    };
    let (plus, minus) = (stimulus(room / 10.0, 3100.0, 50), stimulus(room, 1200.0, 0));
    // ngspice searches a PWL source from its start at every step, so the run is cut into pieces.
    const PIECE: usize = 500;
    const RUN_IN: usize = 20;
    let starts = (0..SAMPLES).step_by(PIECE);
    let piece = |whole: &Trace, start: usize| {
        let levels = &whole.y[start.saturating_sub(RUN_IN)..start + PIECE];
        Stimulus(levels.iter().enumerate().map(|(k, &level)| (k as f64 * period, level)).collect())
    };
    let bench = |start| {
        let drive =
            Drive { plus: piece(&plus, start), minus: piece(&minus, start), current: Stimulus::at(0.0) };
        let analysis = Analysis::Transient { step: period / 4.0, stop: drive.plus.0.end() };
        fixture.bench("triangle and PRBS", &part.harness, &drive, analysis)
    };
    let mut output = Vec::new();
    for (start, result) in starts.clone().zip(lab.run("training", &starts.map(bench).collect::<Vec<_>>())?) {
        let readings = result?;
        let trace = readings.trace(OUT)?;
        output.extend(
            (0..PIECE).map(|k| trace.at((k + start.min(RUN_IN)) as f64 * period) - part.harness.middle()),
        );
    }
    Ok(Recording {
        purpose: Purpose::Normal,
        fixture,
        time: plus.x,
        plus: plus.y,
        minus: minus.y,
        current: vec![0.0; SAMPLES],
        output,
        supply_currents: [None, None],
    })
}
