//! The training stimuli, scaled to the probed part.

use fastrand::Rng;

use super::fixture::{Bias, Drive, Fixture, SOURCES};
use super::part::{Opamp, SUPPLY_CHANGE};
use crate::bench::Stimulus;
use crate::kinds::multiport::amplifier::FASTEST_EDGE;
use crate::kinds::multiport::board::{Application, Purpose};

/// Time steps to a time constant: enough for the second pole, which is where ringing lives.
const STEPS_PER_TIME_CONSTANT: f64 = 4.0;
/// Bounds the cost of a part that slews for thousands of time constants.
const MOST_STEPS: f64 = 6_000.0;
const SWEEP_STEPS: usize = 160;
/// How far the inputs are swept past their range, as a share of the supply. A fit is free to put a
/// cliff where its runs end, so they must not end where the valid range does.
const BEYOND_THE_RANGE: f64 = 0.05;
/// How much a run counts: one of ordinary use; one that must come out sane but should not cost accuracy elsewhere, or a
/// response away from the centre; and one on another supply.
const NORMAL: f64 = 1.0;
const EXTREME: f64 = 0.25;
const OTHER_SUPPLY: f64 = 0.15;

/// The runs that show how a part differs on another supply or at another temperature.
const ESSENTIAL: [&str; 12] = [
    "steps, loaded",
    "steps, heavy load",
    "slew",
    "overdrive",
    "PRBS, light load",
    "PRBS, heavy load",
    "DC transfer",
    "DC transfer, loaded",
    "DC transfer, limiting load",
    "overdrive into a short",
    "common mode",
    "inputs past their range",
];

struct Planner<'a> {
    part: &'a Opamp,
    random: Rng,
    /// How many falling and rising edges there have been.
    edges: [u32; 2],
    plans: Vec<Application>,
}

impl Planner<'_> {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.random.f64()
    }

    /// The closed loop's time constant in a fixture.
    fn time_constant(&self, fixture: &Fixture) -> f64 {
        self.part.time_constant_at(fixture.feedback, fixture.capacitance)
    }

    /// With time steps of `step` once it is run carefully.
    fn stepped(&mut self, name: &str, role: (Purpose, f64), fixture: Fixture, drive: &Drive, step: f64) {
        let run = fixture.transient(name, &self.part.ports, drive, 3.0 * step).with_replay(|replay| {
            replay.designed(role.0, role.1);
            replay.least = 0.5 * self.part.small_step();
        });
        self.plans.push(run);
    }

    fn transient(&mut self, name: &str, importance: f64, fixture: Fixture, drive: Drive) {
        let stop = drive.plus.0.end().max(drive.minus.0.end()).max(drive.current.0.end());
        let step = self.time_constant(&fixture).min(3.0 * self.part.time_constant) / STEPS_PER_TIME_CONSTANT;
        self.stepped(name, (Purpose::Ordinary, importance), fixture, &drive, step.max(stop / MOST_STEPS));
    }

    fn sweep(&mut self, name: &str, role: (Purpose, f64), fixture: Fixture, drive: &Drive, steps: usize) {
        let run = fixture.board(&self.part.ports, drive).sweep(name, "", steps);
        self.plans.push(run.with_replay(|replay| replay.designed(role.0, role.1)));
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
            let hold = 1.15 * self.part.travel(level - wanted.level(), fixture.capacitance)
                + tau * self.between(12.0, 26.0);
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
                    slowness
                        * (self.part.travel(distance, fixture.capacitance) + 2.0 * tau + self.part.recovery),
                );
            }
        }
        let back = self.part.travel(wanted.level(), fixture.capacitance) + 4.0 * tau;
        wanted.ramp(self.part.centre(), back).hold(back);
        self.invert(fixture, &wanted)
    }

    fn small_signals(&mut self) {
        let part = self.part;
        // Small against the input stage's linear range, which is the slew in a time constant.
        let amplitude = 0.12 * part.slew_rates.0.min(part.slew_rates.1) * part.time_constant;
        let middling = part.loading.middling();
        let heavy = 0.7 * part.loading.heavy;
        for (name, capacitance, share, current) in [
            ("PRBS, no load, low", part.loading.least, 0.1, 0.0),
            ("PRBS, no load, high", part.loading.least, 0.9, 0.0),
            ("PRBS, light load", part.loading.light, 0.35, 0.0),
            ("PRBS", middling, 0.6, 0.0),
            ("PRBS, heavy load", heavy, 0.5, 0.0),
            ("PRBS, sourcing", heavy, 0.7, 0.12),
            ("PRBS, sinking", heavy, 0.3, -0.12),
        ] {
            let fixture = Fixture { capacitance, ..part.fixture() };
            let tau = self.time_constant(&fixture);
            let mut wanted = Stimulus::at(part.level(share));
            wanted.hold(tau).prbs(amplitude, 7.0 * tau, 0.2 * tau, 9).hold(10.0 * tau);
            let drive =
                Drive { current: Stimulus::at(current * part.working_current()), ..part.follow(&wanted) };
            self.transient(name, NORMAL, fixture, drive);
        }
    }

    fn large_signals(&mut self) {
        let part = self.part;
        let light = part.fixture();
        let middling = Fixture { capacitance: part.loading.middling(), ..light };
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
        let bare = Fixture { capacitance: part.loading.least, ..light };
        let easy = Fixture {
            conductance: part.working_conductance(0.15),
            capacitance: 2.0 * light.capacitance,
            ..light
        };
        // Fast and slow edges are in runs apart: what fast ones do to some parts cannot be fitted.
        for (name, fixture, fastest, shares) in [
            ("steps", bare, FASTEST_EDGE, &[0.75, 0.25, 0.35, 0.9, 0.8, 0.1, 0.6, 0.57, 0.4][..]),
            ("steps, small load", easy, FASTEST_EDGE, &[0.3, 0.7, 0.4, 0.6, 0.2, 0.65, 0.45, 0.8]),
            ("wide steps", light, 0.3, &[0.13, 0.87, 0.17, 0.83, 0.15]),
            ("slow steps", easy, 2.0, &[0.7, 0.15, 0.8, 0.5, 0.25, 0.6]),
            ("steps, loaded", loaded, 1.0, &[0.3, 0.7, 0.2, 0.85, 0.65, 0.7, 0.35, 0.5]),
            ("steps, heavy load", heavy, 0.5, &[0.65, 0.35, 0.42, 0.8, 0.6, 0.25, 0.5]),
            ("steps, ringing load", ringing, 0.5, &[0.7, 0.4, 0.75, 0.65, 0.3, 0.55]),
        ] {
            let wanted = self.steps(&fixture, fastest, shares);
            self.transient(name, NORMAL, fixture, part.follow(&wanted));
        }
        // Steps of a few times the input stage's linear range show how it bends on its way to the slew limit.
        let (knee, width) =
            (part.slew_rates.0.min(part.slew_rates.1) * part.time_constant, part.levels.1 - part.levels.0);
        let share = |knees: f64| ((part.centre() + knees * knee - part.levels.0) / width).clamp(0.1, 0.9);
        let wanted = self.steps(&middling, 1.0, &[1.0, -1.0, 0.0, 1.5, 0.5, -1.5, 1.5, 0.0].map(share));
        self.transient("steps at the onset of slewing", NORMAL, middling, part.follow(&wanted));
        // One edge each way and little else, so that the slopes count for as much as a whole run does.
        let (mut wanted, tau) = (Stimulus::at(part.level(0.15)), part.time_constant);
        let hold = 1.1 * self.part.travel(part.level(0.85) - wanted.level(), light.capacitance) + 3.0 * tau;
        wanted.hold(tau).ramp(part.level(0.85), tau / 2.0).hold(hold + 15.0 * tau);
        wanted.ramp(part.level(0.15), tau / 2.0).hold(hold);
        self.transient("slew", NORMAL, light, part.follow(&wanted));
        let amplifier = Fixture { feedback: light.feedback.min(0.1), ..Fixture::default() };
        if part.works_bare(amplifier.feedback) {
            let shares = [0.75, 0.9, 0.6, 0.25, 0.08, 0.3, 0.45].map(|share| {
                (part.swing.0 + share * part.swing_span() - part.levels.0) / (part.levels.1 - part.levels.0)
            });
            let wanted = self.steps(&amplifier, 2.0, &shares);
            self.transient("steps across the swing", NORMAL, amplifier, self.invert(&amplifier, &wanted));
        }
        let inverter = Fixture { feedback: light.feedback.min(0.5), ..middling };
        let wanted = self.steps(&inverter, 0.5, &[0.8, 0.15, 0.3, 0.7, 0.62, 0.4]);
        self.transient("steps, inverting", NORMAL, inverter, self.invert(&inverter, &wanted));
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
        self.transient("overdrive", NORMAL, amplifier, drive);
        let inverter = Fixture {
            feedback: light.feedback.min(0.4),
            conductance: part.working_conductance(0.3),
            ..light
        };
        let drive = self.overdrive(&inverter, &[(1.15, 6.0), (1.7, 1.6)]);
        self.transient("overdrive, low gain", NORMAL, inverter, drive);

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
        self.transient("triangle into a limiting load", NORMAL, limiting, part.follow(&wanted));

        let fixture = Fixture {
            conductance: part.working_conductance(0.5),
            capacitance: 2.0 * light.capacitance,
            ..light
        };
        let (tau, weaker) = (self.time_constant(&fixture), part.working_current());
        let mut drive = part.follow(&Stimulus::at(part.centre()));
        for share in [0.1, -0.1, 0.4, 0.0, -0.5, -0.2, 0.8, 0.0] {
            drive.current.hold(14.0 * tau).ramp(share * weaker, tau);
        }
        drive.current.hold(14.0 * tau);
        self.transient("load steps", EXTREME, fixture, drive);

        let open = Fixture { feedback: 0.0, ..amplifier };
        let crossing = 1.5 * self.part.travel(part.swing_span(), open.capacitance)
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
        self.transient("comparator", EXTREME, open, Drive { minus, ..Drive::still(part.centre(), 0.0) });
    }

    /// The output driven past both limits, with the inputs held still.
    fn transfer(&mut self, name: &str, importance: f64, fixture: Fixture) {
        let (centre, reach) = (self.part.centre(), fixture.feedback * 0.7 * self.part.span);
        let drive =
            Drive { minus: Stimulus::through([centre - reach, centre + reach]), ..Drive::still(centre, 0.0) };
        self.sweep(name, (Purpose::Ordinary, importance), fixture, &drive, SWEEP_STEPS);
    }

    /// Overdriven each way into all but a short, for long enough to settle.
    fn short_circuit(&mut self) {
        let (part, stronger) = (self.part, self.part.current_limits.0.max(self.part.current_limits.1));
        let fixture = Fixture { conductance: stronger / (0.005 * part.swing_span()), ..Fixture::default() };
        let hold = 100.0 * (part.slew_time(part.swing_span()) + part.recovery + 100.0 * part.time_constant);
        let mut half = Stimulus::at(-0.55 * part.overdrive);
        half.hold(hold).ramp(0.55 * part.overdrive, 0.2 * hold).hold(hold);
        let [plus, minus] = [1.0, -1.0].map(|sign| Stimulus(half.0.map(|half| part.centre() + sign * half)));
        let drive = Drive { plus, minus, current: Stimulus::at(-fixture.conductance * part.centre()) };
        self.stepped("overdrive into a short", (Purpose::Ordinary, EXTREME), fixture, &drive, hold / 40.0);
    }

    fn sweeps(&mut self) {
        let part = self.part;
        let at = |feedback, conductance| Fixture { feedback, conductance, ..Fixture::default() };
        let stronger = part.current_limits.0.max(part.current_limits.1) / (0.35 * part.swing_span());
        self.transfer("DC transfer", NORMAL, at(0.004, part.working_conductance(0.03)));
        self.transfer("DC transfer, loaded", NORMAL, at(0.03, part.working_conductance(0.9)));
        self.transfer("DC transfer, limiting load", NORMAL, at(0.1, part.limiting_conductance(0.5)));
        self.transfer("DC transfer, near short", EXTREME, at(0.2, stronger));
        for side in [-1.0, 1.0] {
            let excess = side * SUPPLY_CHANGE * part.span;
            self.transfer(
                "DC transfer, other supply",
                OTHER_SUPPLY,
                Fixture { excess, ..at(0.01, part.working_conductance(0.125)) },
            );
        }
        for share in [0.15, 0.85] {
            // The output hardly moves, and the feedback only spreads its turn over a few samples.
            let (level, reach) = (part.level(share), part.overdrive);
            let fixture = at(part.overdrive / part.span, 6.0 * stronger);
            let (minus, current) = (
                Stimulus::through([level - reach, level + reach]),
                Stimulus::at(-fixture.conductance * level),
            );
            let drive = Drive { plus: Stimulus::at(level), minus, current };
            self.sweep("short circuit", (Purpose::Ordinary, EXTREME), fixture, &drive, SWEEP_STEPS / 4);
        }
        let (rail, beyond) = (part.span / 2.0, BEYOND_THE_RANGE * part.span);
        let plus = Stimulus::through([
            (part.common_mode.0 - beyond).max(-rail),
            (part.common_mode.1 + beyond).min(rail),
        ]);
        let drive = Drive {
            minus: Stimulus::at(-0.05 * part.centre()).plus(1.0, &plus),
            plus,
            current: Stimulus::at(0.0),
        };
        self.sweep("common mode", (Purpose::CommonMode, EXTREME), at(0.05, 0.0), &drive, SWEEP_STEPS / 3);
    }

    /// With hardly any load, one input rests while the other goes far past it each way. How near its rails the output
    /// then comes depends on both inputs, and a comparator's jumps would hide that from the fit.
    fn deep_overdrive(&mut self) {
        let (part, centre) = (self.part, self.part.centre());
        let room = (part.common_mode.1 - centre).min(centre - part.common_mode.0);
        let swept = Stimulus::through([-0.8, -0.15, 0.15, 0.8].map(|share| centre + share * room));
        let conductance = part.working_conductance(0.01);
        let fixture = Fixture { feedback: 0.1 * room / part.span, conductance, ..Fixture::default() };
        let still = || Drive::still(centre, centre);
        for drive in [Drive { plus: swept.clone(), ..still() }, Drive { minus: swept, ..still() }] {
            let run = fixture.board(&part.ports, &drive).sweep("deep overdrive", "", SWEEP_STEPS / 3);
            self.plans.push(run.with_replay(|replay| {
                replay.designed(Purpose::Ordinary, EXTREME);
                replay.is_later = true;
            }));
        }
    }

    /// A follower whose input goes to a rail and back, slowly and then faster, unless its range or its swing ends near there.
    fn past_the_range(&mut self, side: usize) {
        let (part, sign, span) = (self.part, [-1.0, 1.0][side], self.part.span);
        let [end, limit] = [part.common_mode, part.swing].map(|(low, high)| sign * [low, high][side]);
        if limit.min(span / 2.0) - end < BEYOND_THE_RANGE * span {
            return;
        }
        let (inside, mut plus) =
            (sign * end + 0.3 * (part.centre() - sign * end), Stimulus::at(part.centre()));
        let quickest = part.slew_time(span / 2.0) + 10.0 * part.time_constant + part.recovery;
        for (seconds, to) in [(30.0 * quickest, inside), (6.0 * quickest, part.centre())] {
            plus.ramp(sign * span / 2.0, seconds).hold(seconds).ramp(to, seconds);
        }
        let fixture = Fixture { conductance: part.working_conductance(0.1), ..part.fixture() };
        let (step, minus) = (plus.0.end() / 1200.0, Stimulus::at(0.0).plus(1.0 - fixture.feedback, &plus));
        let drive = Drive { plus, minus, current: Stimulus::at(0.0) };
        self.stepped("inputs past their range", (Purpose::PastRange(side), EXTREME), fixture, &drive, step);
    }
}

fn planned(part: &Opamp, plan: impl FnOnce(&mut Planner)) -> Vec<Application> {
    let mut planner = Planner { part, random: Rng::with_seed(1), edges: [0; 2], plans: Vec::new() };
    plan(&mut planner);
    planner.plans
}

fn runs(part: &Opamp) -> Vec<Application> {
    planned(part, |planner| {
        planner.large_signals();
        planner.limits();
        planner.small_signals();
        planner.short_circuit();
        planner.sweeps();
        planner.deep_overdrive();
        (0..2).for_each(|side| planner.past_the_range(side));
    })
}

pub fn past_the_range(part: &Opamp, side: usize) -> Option<Application> {
    planned(part, |planner| planner.past_the_range(side)).pop()
}

pub fn essentials(part: &Opamp) -> Vec<Application> {
    let runs = runs(part).into_iter().filter(|run| ESSENTIAL.contains(&run.check.bench.name.as_str()));
    runs.chain(Bias::at(part.centre()).later_responses(&part.ports, NORMAL)).collect()
}

/// The runs, and the responses: at the centre level, as a follower across the usable levels, and with the output alone
/// nearer its limits.
pub fn designed(part: &Opamp) -> Vec<Application> {
    let roles =
        [(Purpose::Admittance(0), 0.6), (Purpose::Admittance(1), NORMAL), (Purpose::Ordinary, NORMAL)];
    let at_the_centre = SOURCES.into_iter().zip(roles).map(|(source, (purpose, importance))| {
        Bias::at(part.centre())
            .open_loop(&part.ports, source)
            .with_replay(|replay| replay.designed(purpose, importance))
    });
    let mut edges: Vec<f64> =
        part.output_edges(0).chain(part.output_edges(1)).chain(<[f64; 2]>::from(part.swing)).collect();
    edges.sort_by(f64::total_cmp);
    let is_clear =
        |level: &f64| (level - (part.swing.0 + part.swing.1) / 2.0).abs() < 0.42 * part.swing_span();
    let elsewhere =
        edges.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0).filter(is_clear).flat_map(|output| {
            let common =
                if (part.levels.0..part.levels.1).contains(&output) { output } else { part.centre() };
            Bias { output, ..Bias::at(common) }.later_responses(&part.ports, EXTREME)
        });
    runs(part).into_iter().chain(at_the_centre).chain(elsewhere).collect()
}
