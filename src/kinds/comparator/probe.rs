//! Finds a comparator's output, input range, thresholds and delays, and refuses what is none.
//!
//! Pairs are (low, high) or (falling, rising), always of the output.

use crate::bench::{Figure, Harness, Lab, Role, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Trace, largest};
use crate::common::units::engineering;
use crate::kinds::multiport::board::Board;
use crate::kinds::multiport::figure;
use crate::kinds::multiport::ports::{EXCESS, Port, Ports};
use crate::kinds::multiport::probes::{STEP_AT, run, settling, step, unlike};
use crate::solve::polyline::thinned;
use crate::solve::table::Table;

/// The input that decides any comparator, and the least that its output then moves, as shares of the supply.
const DECISIVE: f64 = 0.1;
const LEAST_SWING: f64 = 0.25;
const COMMON_MODE_STEPS: usize = 12;
/// Light enough for any output, and far heavier than any leak.
const TEST_OHMS: f64 = 1e5;
/// An open output may be pulled up to this many times the supply.
pub const HIGHEST_PULL: f64 = 2.0;
/// The input range ends where the delay is this many times that at its centre.
const SLOWEST: f64 = 1.2;
/// A ramp that takes this many delays shows the thresholds.
const SLOW_RAMP: f64 = 2e4;
/// An output that takes more than this share of a decisive input to cross its swing is an amplifier's.
const WIDEST_TRANSITION: f64 = 0.5;

#[derive(Debug, Clone)]
pub struct Comparator {
    pub ports: Ports,
    pub span: f64,
    /// Of its inputs' common mode.
    pub levels: (f64, f64),
    /// Whether it drives in each state; an open collector does not when high.
    pub drives: [bool; 2],
    /// In each state, the current out of the output against its voltage.
    pub curves: [Table; 2],
    /// The weaker of its currents, half way up the supply.
    pub strength: f64,
    pub offset: f64,
    /// From the offset to either threshold, and the input over which the output crosses its swing.
    pub hysteresis: f64,
    pub transition: f64,
    /// A small and a large overdrive beyond a threshold, and the longer delay at each.
    pub overdrives: [f64; 2],
    pub delays: [f64; 2],
    pub cload: Option<(f64, f64)>,
}

impl Comparator {
    pub fn centre(&self) -> f64 {
        (self.levels.0 + self.levels.1) / 2.0
    }

    /// With in- at `level`, and in+ at `difference` from there.
    pub fn board(&self, level: f64, difference: &Stimulus) -> Board<'_> {
        let mut board = Board::new(&self.ports, LEAST_SWING * self.span);
        board.hold("minus", level);
        board.drive("plus", Stimulus(difference.0.map(|volts| level + self.offset + volts)));
        board
    }

    /// Where a resistor must lead for both states to show; none for a push-pull output.
    pub fn pull(&self) -> Option<f64> {
        self.drives.iter().position(|drives| !drives).map(|state| state as f64 * self.span)
    }

    /// The same as `board` at the centre, with the load of its datasheet.
    pub fn usual(&self, difference: &Stimulus) -> Board<'_> {
        let mut board = self.board(self.centre(), difference);
        let (share, far) = self.pull().map_or((0.02, self.span / 2.0), |far| (0.1, far));
        board.load(0, self.span / (share * self.strength), Stimulus::at(far));
        board
    }

    /// About the longest delay at an overdrive.
    pub fn delay(&self, overdrive: f64) -> f64 {
        let [slow, fast] = self.delays;
        fast + (slow - fast).max(0.0) * (self.overdrives[0] / overdrive).powf(0.7)
    }

    /// From a step to the middle of the output's edge. The step is from `from` short of a threshold to `to` beyond it.
    fn timed(&self, lab: &impl Lab, sign: f64, [from, to]: [f64; 2], shortest: f64) -> Result<Option<f64>> {
        let [from, to] = [-from, to].map(|volts| sign * (volts + volts.signum() * self.hysteresis));
        let found = settling(lab, ("out", LEAST_SWING * self.span), shortest, |window| {
            self.usual(&step(from, to, window))
        })?;
        Ok(found.and_then(|(_, trace)| {
            let edge = trace.end() / (1.0 - STEP_AT) / 500.0;
            Some(
                (trace.crossing((trace.y[0] + trace.at(trace.end())) / 2.0, 0.0)? - edge / 2.0)
                    .max(edge / 2.0),
            )
        }))
    }

    /// On a slow triangle of `reach` volts: each threshold, from the offset, and the width of the transition.
    fn thresholds(&self, lab: &impl Lab, reach: f64) -> Result<Option<([f64; 2], f64)>> {
        let (seconds, mut input) = (SLOW_RAMP * self.delays[1], Stimulus::at(-reach));
        input.ramp(reach, seconds).ramp(-reach, seconds);
        let mut board = self.usual(&input);
        board.card(".options method=gear");
        let out = self
            .ports
            .volts(&run(lab, board.transient("thresholds", "", 2.0 * seconds, 1500.0).check.bench)?, "out")?;
        let (low, high) = (out.y[0], out.at(seconds));
        let at = |share: f64, from: f64| Some(input.0.at(out.crossing(low + share * (high - low), from)?));
        let found = || Some(([at(0.5, seconds)?, at(0.5, 0.0)?], (at(0.8, 0.0)? - at(0.2, 0.0)?).abs()));
        Ok(found().filter(|_| high - low > LEAST_SWING * self.span))
    }

    /// Wherever it lies, and not only near this one's.
    pub fn offset_in(&self, lab: &impl Lab) -> Result<Option<f64>> {
        let mut there = self.clone();
        for reach in [DECISIVE * self.span, self.fine_reach()] {
            let Some(([falling, rising], _)) = there.thresholds(lab, reach)? else { return Ok(None) };
            there.offset += (falling + rising) / 2.0;
        }
        Ok(Some(there.offset))
    }

    fn fine_reach(&self) -> f64 {
        3.0 * (self.hysteresis + self.transition) + 0.004 * self.span
    }

    pub fn figures(&self, lab: &impl Lab) -> Result<Vec<Figure>> {
        let [small, large] = self.overdrives;
        let found = self.thresholds(lab, self.fine_reach()).ok().flatten().map(|found| found.0);
        let delay =
            |sign: f64, to: f64| self.timed(lab, sign, [large, to], 4.0 * self.delay(to)).ok().flatten();
        let states =
            [-large, large].map(|input| self.usual(&Stimulus::at(input + input.signum() * self.hysteresis)));
        let states = lab.run("verifying", &states.map(|board| board.operating_point("at rest")))?;
        let level =
            |k: usize| Some(self.ports.absolute(self.ports.level(states[k].as_ref().ok()?, "out").ok()?));
        let supply = |k: usize| {
            Some(-self.ports.current(states[k].as_ref().ok()?, self.ports.input(EXCESS)?.name).ok()?)
        };
        let (volts, seconds, amperes) = (0.15 * small, 0.03 * self.delays[1], 1e-3 * self.strength);
        Ok(vec![
            figure("offset", "V", found.map(|[down, up]| self.offset + (down + up) / 2.0), volts),
            figure("hysteresis", "V", found.map(|[down, up]| (up - down).max(0.0)), volts),
            figure("rising delay, small overdrive", "s", delay(1.0, small), seconds),
            figure("falling delay, small overdrive", "s", delay(-1.0, small), seconds),
            figure("rising delay, large overdrive", "s", delay(1.0, large), seconds),
            figure("falling delay, large overdrive", "s", delay(-1.0, large), seconds),
            figure("output low", "V", level(0), 0.01 * self.span),
            figure("output high", "V", level(1), 0.01 * self.span),
            figure("supply current, output low", "A", supply(0), amperes),
            figure("supply current, output high", "A", supply(1), amperes),
        ])
    }

    /// The widest run of input levels that decide the output, its states there, and the rails.
    fn find_levels(&mut self, lab: &impl Lab) -> Result<()> {
        let (span, name) = (self.span, self.ports.harness.name.clone());
        let level = |k: usize| span * k as f64 / COMMON_MODE_STEPS as f64;
        let bench = |k: usize| {
            let difference = [-1.0, 1.0][k % 2] * DECISIVE * span;
            let mut board = self.board(level(k / 2) - difference / 2.0, &Stimulus::at(difference));
            board.load(0, TEST_OHMS, Stimulus::at(span / 2.0));
            board.operating_point("overdrive")
        };
        let runs = lab.run("probing", &(0..2 * COMMON_MODE_STEPS + 2).map(bench).collect::<Vec<_>>())?;
        let out = |k: usize| self.ports.level(runs[k].as_ref().ok()?, "out").ok();
        let moves: Vec<f64> = (0..=COMMON_MODE_STEPS)
            .map(|k| out(2 * k + 1).zip(out(2 * k)).map_or(0.0, |(a, b)| a - b))
            .collect();
        let most = moves.iter().copied().fold(0.0, f64::max);
        if most < LEAST_SWING * span {
            runs.iter().find(|run| run.is_ok()).unwrap_or(&runs[0]).as_ref().map_err(Clone::clone)?;
            return Err(match moves.iter().any(|&moved| moved < -LEAST_SWING * span) {
                true => unlike(format!("the inputs of `{name}` are swapped: its output falls when in+ rises"))
                    .hint("exchange in+ and in- in --pins"),
                false => unlike(format!("`{name}` does not compare: its output moves {} at most", engineering(largest(&moves), "V")))
                    .hint("check that --pins follows the order on the .subckt card, and that every bias and enable pin is driven; a clocked comparator fits no kind"),
            });
        }
        let steps: Vec<usize> = (0..=COMMON_MODE_STEPS).collect();
        let alive = steps.split(|&k| moves[k] < 0.9 * most).max_by_key(|run| run.len()).unwrap_or_default();
        let (first, last, middle) = (level(alive[0]), level(alive[alive.len() - 1]), alive[alive.len() / 2]);
        // Near either end it is far slower, and a large input is half outside.
        let margin = (0.22 * (last - first)).min(0.16 * span);
        self.levels = (first + margin.min(first), last - margin);
        self.levels.0 = self.levels.0.max(first + 0.5 * margin);
        self.drives = [0, 1].map(|state| {
            out(2 * middle + state).is_some_and(|volts| (volts - span / 2.0).abs() > 0.03 * span)
        });
        self.ports = self.ports.clone().settled(runs[2 * middle].as_ref().map_err(Clone::clone)?)?;
        Ok(())
    }

    /// Draw each end of the input range in, until the delay there is much as at the centre.
    fn trim_levels(&mut self, lab: &impl Lab) -> Result<()> {
        let (mut ends, centre, steps) =
            ([self.levels.0, self.levels.1], self.centre(), [self.overdrives[1]; 2]);
        for end in &mut ends {
            for _ in 0..4 {
                let there = Self { levels: (*end, *end), ..self.clone() };
                let timed = |sign: f64| there.timed(lab, sign, steps, 4.0 * self.delays[1]).ok().flatten();
                if [-1.0, 1.0]
                    .into_iter()
                    .all(|sign| timed(sign).is_some_and(|delay| delay < SLOWEST * self.delays[1]))
                {
                    break;
                }
                *end += 0.2 * (centre - *end);
            }
        }
        self.levels = ends.into();
        Ok(())
    }

    fn find_curves(&mut self, lab: &impl Lab) -> Result<()> {
        let span = self.span;
        // Short of any diode to a rail, which would be far stronger than the output.
        let beyond = (0.06 * span).min(0.3);
        let top = if self.drives[1] { span + beyond } else { HIGHEST_PULL * span };
        let curve = |sign: f64| -> Result<Trace> {
            let mut board = self.board(self.centre(), &Stimulus::at(sign * DECISIVE * span));
            board.drive("out", Stimulus::through([-beyond, top]));
            let readings = run(lab, board.sweep("output", "", 600).check.bench)?;
            Ok(Trace {
                x: self.ports.volts(&readings, "out")?.y,
                y: self.ports.currents(&readings, "out")?.y,
            })
        };
        let curves = [curve(-1.0)?, curve(1.0)?];
        let driving = (0..2).filter(|&state| self.drives[state]);
        self.strength = driving
            .map(|state| curves[state].at(span / 2.0).abs())
            .fold(f64::INFINITY, f64::min)
            .clamp(1e-9, 1e3);
        self.ports.amperes = self.strength;
        self.curves = curves.map(|curve| {
            // A current that rose with the voltage would give the output a second solution.
            let falling = curve.points().scan(f64::INFINITY, |least, (volts, amperes)| {
                *least = amperes.min(*least);
                Some((volts, *least))
            });
            thinned(&falling.collect(), |amperes| 0.002 * self.strength + 0.01 * amperes.abs())
        });
        Ok(())
    }
}

pub fn probe(harness: &Harness, cload: Option<(f64, f64)>, lab: &impl Lab) -> Result<Comparator> {
    let (span, name) = (harness.span(), &harness.name);
    let ports = |all: &[(Role, &'static str)]| {
        all.iter().filter_map(|&(role, name)| Port::of(harness, role, name, span / 2.0)).collect()
    };
    let inputs = ports(&[(Role::InPlus, "plus"), (Role::InMinus, "minus")]);
    let none = Table::new([(0.0, 0.0), (1.0, 0.0)]);
    let mut part = Comparator {
        ports: Ports::new(harness, inputs, ports(&[(Role::Out, "out")]), 1.0),
        span,
        levels: (0.0, span),
        drives: [true; 2],
        curves: [none.clone(), none],
        strength: 0.0,
        offset: 0.0,
        hysteresis: 0.0,
        transition: 0.0,
        overdrives: [DECISIVE * span; 2],
        delays: [0.0; 2],
        cload,
    };
    part.find_levels(lab)?;
    part.find_curves(lab)?;
    let unsettled = || {
        unlike(format!("the output of `{name}` does not settle after a step at its inputs")).hint(
            "check that every bias and enable pin is driven; a latch or a clocked comparator fits no kind",
        )
    };
    let slower = |part: &Comparator, steps: [f64; 2], shortest: f64| -> Result<f64> {
        let both = part.timed(lab, -1.0, steps, shortest)?.zip(part.timed(lab, 1.0, steps, shortest)?);
        both.map(|(falling, rising)| falling.max(rising)).ok_or_else(unsettled)
    };
    part.delays = [slower(&part, part.overdrives, 2e-8)?; 2];
    for pass in 0..2 {
        let reach = if pass == 0 { DECISIVE * span } else { part.fine_reach() };
        let ([falling, rising], transition) = part.thresholds(lab, reach)?.ok_or_else(unsettled)?;
        part.offset += (falling + rising) / 2.0;
        (part.hysteresis, part.transition) = ((rising - falling).max(0.0) / 2.0, transition);
    }
    if part.transition > WIDEST_TRANSITION * DECISIVE * span {
        return Err(unlike(format!(
            "`{name}` is no comparator: its output takes {} of input to cross its swing",
            engineering(part.transition, "V")
        ))
        .hint("for an amplifier of low gain, give each input its range, as in=LO:HI, and --as stage"));
    }
    let small = (0.6 * part.hysteresis + 2.0 * part.transition).max(0.0012 * span.min(8.0));
    part.overdrives = [small, (0.03 * span.min(8.0)).max(5.0 * small)];
    let large = part.overdrives[1];
    part.delays = [
        slower(&part, [large, small], 4.0 * part.delays[0])?,
        slower(&part, [large; 2], 4.0 * part.delays[0])?,
    ];
    part.trim_levels(lab)?;
    part.ports.set_rest("minus", part.centre());
    part.ports.set_rest("plus", part.centre() + part.offset);
    Ok(part)
}
