//! The training stimuli, scaled to the probed part.

use fastrand::Rng;

use super::excursion::{BEYOND_THE_RAIL, Excursion};
use super::fixture::{Analysis, Drive, Fixture, Source};
use super::part::{Part, follow};
use crate::bench::Stimulus;

/// Time steps to a time constant: enough for the second pole, which is where ringing lives.
const STEPS_PER_TIME_CONSTANT: f64 = 4.0;
/// Bounds the cost of a part that slews for thousands of time constants.
const MOST_STEPS: f64 = 6_000.0;
/// In time constants. Far faster large edges break down the junctions of some input stages.
pub const FASTEST_EDGE: f64 = 0.2;
const SWEEP_STEPS: u32 = 160;
/// How far the inputs are swept past their range, as a share of the supply. A fit is free to put a
/// cliff where its runs end, so they must not end where the valid range does.
const BEYOND_THE_RANGE: f64 = 0.05;
/// How far the supply is moved each way, as a share of itself.
pub const SUPPLY_CHANGE: f64 = 0.1;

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

/// What a run teaches.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Purpose {
    /// Ordinary use, small signal or large.
    #[default]
    Normal,
    /// Conditions that must come out sane but should not cost accuracy elsewhere.
    Extreme,
    /// Another supply voltage.
    Supply,
    /// The excursion of this index, as far as the output inverts.
    Inversion(usize),
    /// Both inputs leave their range, toward the rail on this side.
    PastRange(usize),
    /// A random circuit.
    Lesson,
}

pub(super) struct Plan {
    pub name: &'static str,
    pub purpose: Purpose,
    pub fixture: Fixture,
    pub drive: Drive,
    pub analysis: Analysis,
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
        self.part.time_constant_at(fixture.feedback, fixture.capacitance)
    }

    /// The time to move the output by `volts`, whether the input stage or the load limits it.
    fn travel(&self, fixture: &Fixture, volts: f64) -> f64 {
        self.part.travel(volts, fixture.capacitance)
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
                Drive { current: Stimulus::at(current * part.working_current()), ..follow(part, &wanted) };
            self.transient(name, Purpose::Normal, fixture, drive);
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
            self.transient(name, Purpose::Normal, fixture, follow(part, &wanted));
        }
        // One edge each way and little else, so that the slopes count for as much as a whole run does.
        let (mut wanted, tau) = (Stimulus::at(part.level(0.15)), part.time_constant);
        let hold = 1.1 * self.travel(&light, part.level(0.85) - wanted.level()) + 3.0 * tau;
        wanted.hold(tau).ramp(part.level(0.85), tau / 2.0).hold(hold + 15.0 * tau);
        wanted.ramp(part.level(0.15), tau / 2.0).hold(hold);
        self.transient("slew", Purpose::Normal, light, follow(part, &wanted));
        let amplifier = Fixture { feedback: light.feedback.min(0.1), ..Fixture::default() };
        if part.works_bare(amplifier.feedback) {
            let shares = [0.75, 0.9, 0.6, 0.25, 0.08, 0.3, 0.45].map(|share| {
                (part.swing.0 + share * part.output_span() - part.levels.0) / (part.levels.1 - part.levels.0)
            });
            let wanted = self.steps(&amplifier, 2.0, &shares);
            self.transient(
                "steps across the swing",
                Purpose::Normal,
                amplifier,
                self.invert(&amplifier, &wanted),
            );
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
        let crossing =
            1.5 * self.travel(&open, part.output_span()) + 15.0 * part.time_constant + 1.5 * part.recovery;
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

    /// In open loop, one input goes through `levels`, each in a multiple of the time that the output takes to cross its swing.
    fn excursion(&mut self, purpose: Purpose, pin: usize, start: f64, levels: &[(f64, f64)]) {
        let part = self.part;
        let fixture = Fixture {
            feedback: 0.0,
            conductance: part.working_conductance(0.03),
            source_ohms: part.heaviest_ohms(),
            ..part.fixture()
        };
        let crossing = self.travel(&fixture, part.output_span()) + 15.0 * part.time_constant + part.recovery;
        let (mut drive, mut moved) = (Drive::still(part.centre(), part.centre()), Stimulus::at(start));
        for &(level, slowness) in levels {
            moved.ramp(level, slowness * crossing).hold(0.6 * crossing);
        }
        *[&mut drive.plus, &mut drive.minus][pin] = moved;
        let stop = drive.plus.0.end().max(drive.minus.0.end());
        let analysis = Analysis::Transient { step: (crossing / 40.0).max(stop / MOST_STEPS), stop };
        self.plans.push(Plan { name: "input past its range", purpose, fixture, drive, analysis });
    }

    fn excursions(&mut self, excursions: &[Excursion; 4]) {
        let centre = self.part.centre();
        for (pin, pair) in excursions.chunks(2).enumerate() {
            let level = |side: usize, share: f64| centre + share * (pair[side].reach - centre);
            let levels =
                [(1, 1.0, 1.0), (0, 1.0, 1.0), (1, 0.45, 1.5), (0, 0.45, 0.7), (1, 1.0, 5.0), (0, 1.0, 5.0)]
                    .map(|(side, share, slowness)| (level(side, share), slowness));
            self.excursion(Purpose::Extreme, pin, level(0, 1.0), &levels);
        }
        for (k, found) in excursions.iter().enumerate().filter(|found| found.1.inverts_at.is_some()) {
            let level = |beyond: f64| found.direction() * (0.5 + beyond) * self.part.harness.span();
            let near = (centre + found.reach) / 2.0;
            let levels = [(1.0, 0.7), (0.5, 0.3), (1.0, 4.0)]
                .map(|(share, slowness)| [(level(share * BEYOND_THE_RAIL), slowness), (near, slowness)]);
            self.excursion(Purpose::Inversion(k), found.pin, near, &levels.concat());
        }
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

    /// Overdriven each way into all but a short, for long enough to settle.
    fn short_circuit(&mut self) {
        let (part, stronger) = (self.part, self.part.current_limits.0.max(self.part.current_limits.1));
        let fixture = Fixture { conductance: stronger / (0.005 * part.output_span()), ..Fixture::default() };
        let hold = 100.0 * (part.slew_time(part.output_span()) + part.recovery + 100.0 * part.time_constant);
        let mut half = Stimulus::at(-0.55 * part.overdrive);
        half.hold(hold).ramp(0.55 * part.overdrive, 0.2 * hold).hold(hold);
        let [plus, minus] = [1.0, -1.0].map(|sign| Stimulus(half.0.map(|half| part.centre() + sign * half)));
        let drive = Drive { plus, minus, current: Stimulus::at(-fixture.conductance * part.centre()) };
        let analysis = Analysis::Transient { step: hold / 40.0, stop: half.0.end() };
        self.plans.push(Plan {
            name: "overdrive into a short",
            purpose: Purpose::Extreme,
            fixture,
            drive,
            analysis,
        });
    }

    fn sweeps(&mut self) {
        let part = self.part;
        let at = |feedback, conductance| Fixture { feedback, conductance, ..Fixture::default() };
        let stronger = part.current_limits.0.max(part.current_limits.1) / (0.35 * part.output_span());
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
        for share in [0.15, 0.85] {
            // The output hardly moves, and the feedback only spreads its turn over a few samples.
            let (level, reach) = (part.level(share), part.overdrive);
            let fixture = at(part.overdrive / part.harness.span(), 6.0 * stronger);
            let analysis = Analysis::Sweep {
                source: Source::Minus,
                from: level - reach,
                to: level + reach,
                steps: SWEEP_STEPS / 4,
            };
            let drive =
                Drive { current: Stimulus::at(-fixture.conductance * level), ..Drive::still(level, 0.0) };
            self.plans.push(Plan {
                name: "short circuit",
                purpose: Purpose::Extreme,
                fixture,
                drive,
                analysis,
            });
        }
        let (rail, beyond) = (part.harness.span() / 2.0, BEYOND_THE_RANGE * part.harness.span());
        let (from, to) = ((part.common_mode.0 - beyond).max(-rail), (part.common_mode.1 + beyond).min(rail));
        let analysis = Analysis::Sweep { source: Source::Common, from, to, steps: SWEEP_STEPS / 3 };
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

/// A follower whose input goes to a rail and back, slowly and then faster. None if its range, or its swing, ends near there.
pub(super) fn past_the_range(part: &Part, side: usize) -> Option<Plan> {
    let (sign, span) = ([-1.0, 1.0][side], part.harness.span());
    let [end, limit] = [part.common_mode, part.swing].map(|(low, high)| sign * [low, high][side]);
    if limit.min(span / 2.0) - end < BEYOND_THE_RANGE * span {
        return None;
    }
    let (inside, mut level) = (sign * end + 0.3 * (part.centre() - sign * end), Stimulus::at(part.centre()));
    let quickest = part.slew_time(span / 2.0) + 10.0 * part.time_constant + part.recovery;
    for (slowness, to) in [(30.0, inside), (6.0, part.centre())] {
        level
            .ramp(sign * span / 2.0, slowness * quickest)
            .hold(slowness * quickest)
            .ramp(to, slowness * quickest);
    }
    let fixture = Fixture { conductance: part.working_conductance(0.1), ..part.fixture() };
    let (stop, minus) = (level.0.end(), Stimulus(level.0.map(|level| (1.0 - fixture.feedback) * level)));
    Some(Plan {
        name: "inputs past their range",
        purpose: Purpose::PastRange(side),
        fixture,
        drive: Drive { plus: level, minus, current: Stimulus::at(0.0) },
        analysis: Analysis::Transient { step: stop / 1200.0, stop },
    })
}

/// The few that show how a part differs on another supply or at another temperature.
pub(super) fn essentials(part: &Part) -> Vec<Plan> {
    planner(part).plans.into_iter().filter(|plan| ESSENTIAL.contains(&plan.name)).collect()
}

pub(super) fn plans(part: &Part, excursions: &[Excursion; 4]) -> Vec<Plan> {
    let mut planner = planner(part);
    planner.excursions(excursions);
    planner.plans
}

fn planner(part: &Part) -> Planner<'_> {
    let mut planner = Planner { part, random: Rng::with_seed(1), edges: [0; 2], plans: Vec::new() };
    planner.large_signals();
    planner.limits();
    planner.small_signals();
    planner.short_circuit();
    planner.sweeps();
    planner.plans.extend((0..2).filter_map(|side| past_the_range(part, side)));
    planner
}
