//! Finds a regulator's output, limits and speed, and refuses what is none.

use std::f64::consts::TAU;

use crate::bench::{Figure, Harness, Lab, Role, Stimulus};
use crate::common::error::{Error, Result};
use crate::common::trace::{Spectrum, Trace};
use crate::common::units::{engineering as e, round_to};
use crate::kinds::multiport::board::Board;
use crate::kinds::multiport::figure;
use crate::kinds::multiport::ports::{EXCESS, Port, Ports};
use crate::kinds::multiport::probes::{refuse_oscillator, run, settling, step, unlike};
use crate::model::Origin;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;

/// Errors are shares of what the output does, but of no less than this share of its level.
pub const FINEST: f64 = 4e-4;
/// An output that follows more than this share of a change in the line is not regulated.
const MOST_FOLLOWING: f64 = 0.3;
/// Regulation has ended where the output is down by this share.
const DROOP: f64 = 0.02;
const FARADS_AN_AMPERE: f64 = 1e-5;
/// A divider takes this share of the highest load.
const DIVIDER_SHARE: f64 = 0.003;
/// Before any load is known, in amperes.
const TEST_LOAD: f64 = 1e-5;

#[derive(Debug, Clone)]
pub struct Regulator {
    pub ports: Ports,
    pub line: f64,
    /// The usual output. With a feedback pin, also that pin's level.
    pub output: f64,
    pub reference: Option<f64>,
    pub loads: (f64, f64),
    pub cout: f64,
    /// The least capacitor that it was seen to be stable with.
    pub least_cout: f64,
    /// The current back into its output against the volts by which that is above the line, if it takes much.
    pub reverse: Option<Table>,
    /// Into an output that is held half way down.
    pub limit: f64,
    /// At the least load and at the highest.
    pub dropouts: [f64; 2],
    /// At the usual load, without the capacitor; and the hertz at which the two meet.
    pub admittance: Spectrum,
    pub crossover: f64,
    /// After a step of the load, and from switching on.
    pub settling: f64,
    pub start_up: f64,
    /// The line at which it comes to life.
    pub wakes_at: f64,
}

impl Regulator {
    /// The least load that is drawn on a logarithmic scale.
    pub fn light(&self) -> f64 {
        self.loads.0.max(0.02 * self.loads.1)
    }

    pub fn usual_load(&self) -> f64 {
        (self.light() * self.loads.1).sqrt().max(0.3 * self.loads.1)
    }

    /// With its capacitor, and any divider that sets this output.
    pub fn board_at(&self, output: f64, farads: f64) -> Board<'_> {
        let mut board = Board::new(&self.ports, FINEST * output);
        board.capacitor(0, farads);
        // A replay with a current for its load has no solution beyond the limit, unless it sees some resistance.
        board.replay.siemens[0] = 0.02 * self.loads.1 / self.line;
        if let Some(reference) = self.reference {
            let (ohms, share) = (output / (DIVIDER_SHARE * self.loads.1), (reference / output).min(0.9999));
            board.divider(0, "fb", "0", [(1.0 - share) * ohms, share * ohms]);
        }
        board
    }

    pub fn board(&self) -> Board<'_> {
        self.board_at(self.output, self.cout)
    }

    /// With a resistor that takes these amperes.
    pub fn loaded(&self, amperes: f64) -> Board<'_> {
        let mut board = self.board();
        board.load(0, self.output / amperes, Stimulus::at(0.0));
        board
    }

    /// Move the line. An enable pin that rests there goes with it.
    pub fn drive_line(&self, board: &mut Board, wave: &Stimulus) {
        board.drive(EXCESS, wave.clone());
        if self.ports.input("en").is_some_and(|port| port.rest == self.line) {
            board.drive("en", wave.clone());
        }
    }

    /// The enable pin's levels, off and on. It is off at the rail that is farther from its rest.
    pub fn enable(&self) -> Option<[f64; 2]> {
        self.ports
            .input("en")
            .map(|port| [if port.rest > 0.15 * self.line { 0.0 } else { self.line }, port.rest])
    }

    /// The frequencies that its responses are taken over.
    pub fn band(&self) -> (f64, f64) {
        ((1e-3 * self.crossover).min(0.03 / self.settling), 4.0 * self.crossover)
    }

    fn level(&self, lab: &impl Lab, board: &Board) -> Result<f64> {
        self.ports.level(&run(lab, board.operating_point("at rest"))?, "out")
    }

    fn current_limit(&self, lab: &impl Lab) -> Result<f64> {
        let mut board = self.board();
        board.hold("out", 0.5 * self.output);
        self.ports.current(&run(lab, board.operating_point("current limit"))?, "out")
    }

    /// The least that the line may be above the output.
    fn dropout(&self, lab: &impl Lab, amperes: f64) -> Result<Option<f64>> {
        let mut board = self.loaded(amperes);
        self.drive_line(&mut board, &Stimulus::through([self.line, 0.8 * self.output]));
        let readings = run(lab, board.sweep("dropout", "", 300).check.bench)?;
        let [line, out] = [EXCESS, "out"].map(|node| self.ports.volts(&readings, node));
        let (line, out): (Trace, Trace) = (line?, out?);
        Ok(out.crossing((1.0 - DROOP) * out.y[0], 0.0).map(|along| line.at(along) - out.at(along)))
    }

    fn response(&self, lab: &impl Lab, source: &str, band: (f64, f64)) -> Result<Spectrum> {
        let bench =
            self.loaded(self.usual_load()).response("response", "", &[(source, 1.0)], band).check.bench;
        self.ports.phasors(&run(lab, bench)?, "out")
    }

    /// From switching on, by its enable pin or else by its line, until the output has settled.
    fn start_up_time(&self, lab: &impl Lab, shortest: f64) -> Result<Option<f64>> {
        let board = |window: f64| {
            let mut board = self.loaded(self.usual_load());
            match self.enable() {
                Some([off, on]) => board.drive("en", step(off, on, window)),
                None => board.drive(EXCESS, step(0.0, self.line, window)),
            }
            board
        };
        Ok(settling(lab, ("out", 0.9 * self.output), shortest, board)?.map(|found| found.0))
    }

    pub fn figures(&self, lab: &impl Lab) -> Result<Vec<Figure>> {
        let (light, usual, heavy) = (self.light(), self.usual_load(), self.loads.1);
        let mut higher = self.loaded(usual);
        self.drive_line(&mut higher, &Stimulus::at(1.1 * self.line));
        let boards = [self.loaded(light), self.loaded(usual), self.loaded(heavy), higher];
        let runs = lab.run("verifying", &boards.map(|board| board.operating_point("at rest")))?;
        let level = |k: usize| self.ports.level(runs[k].as_ref().ok()?, "out").ok();
        let change = |from: usize, to: usize| Some(level(to)? - level(from)?);
        let ground = || {
            let current = |port: &str| self.ports.current(runs[0].as_ref().ok()?, port).ok();
            Some(-current(EXCESS)? - current("out")?)
        };
        let (low, high) = self.band();
        let rejection = self.response(lab, EXCESS, (low, high)).ok().map(|found| found.decibels());
        let rejected = |hertz: f64| rejection.as_ref().map(|decibels| -decibels.at(hertz));
        let start_up = self.start_up_time(lab, 4.0 * self.start_up).ok().flatten();
        let volts = FINEST * self.output;
        Ok(vec![
            figure("output", "V", level(1).map(|volts| self.ports.sign * volts), 0.0),
            figure("load regulation", "V", change(2, 0), volts),
            figure("line regulation, for 10 %", "V", change(1, 3), volts),
            figure("dropout", "V", self.dropout(lab, heavy).ok().flatten(), 0.01 * self.output),
            figure("current limit", "A", self.current_limit(lab).ok(), 0.0),
            figure("ground current", "A", ground(), 0.02 * light),
            figure("rejection, at low frequency", "dB", rejected(low), 1.5),
            figure("rejection, near its crossover", "dB", rejected(self.crossover), 1.5),
            figure("start-up time", "s", start_up, 0.25 * self.start_up),
        ])
    }

    /// With a capacitor so much smaller, if at all, that it still does not oscillate at any load.
    fn least_capacitor(&self, lab: &impl Lab) -> f64 {
        let is_stable = |&farads: &f64| {
            let loaded = |amperes: f64| {
                let mut board = self.board_at(self.output, farads);
                board.load(0, self.output / amperes, Stimulus::at(0.0));
                board
            };
            refuse_oscillator(lab, &[self.light(), self.loads.1].map(loaded)).is_ok()
        };
        [0.0, 0.1 * self.cout].into_iter().find(is_stable).unwrap_or(self.cout)
    }

    /// With the line at zero, and the output pulled up.
    fn reverse_curve(&self, lab: &impl Lab) -> Option<Table> {
        let mut board = self.board();
        self.drive_line(&mut board, &Stimulus::at(0.0));
        board.load(0, self.output / self.limit, Stimulus::through([0.0, 1.2 * self.output]));
        let readings = run(lab, board.sweep("reverse current", "", 120).check.bench).ok()?;
        let (volts, amperes) =
            (self.ports.volts(&readings, "out").ok()?, self.ports.currents(&readings, "out").ok()?);
        let mut points: Vec<(f64, f64)> = vec![(-1.0, 0.0), (0.0, 0.0)];
        for (&volts, amperes) in volts.y.iter().zip(amperes.y) {
            let last = points[points.len() - 1];
            points.extend((volts > last.0 + 1e-6).then_some((volts, last.1.max(-amperes / self.loads.1))));
        }
        let takes_much = points[points.len() - 1].1 > self.light() / self.loads.1;
        takes_much.then(|| thinned(&points.into_iter().collect(), |share| 1e-5 + 0.15 * share))
    }

    /// Its output, and the reference of an adjustable one.
    fn find_output(&mut self, lab: &impl Lab) -> Result<()> {
        let name = self.ports.harness.name.clone();
        let at_line = |share: f64| {
            let mut board = self.board();
            board.load(0, self.line / self.loads.0.max(TEST_LOAD), Stimulus::at(0.0));
            self.drive_line(&mut board, &Stimulus::at(share * self.line));
            run(lab, board.operating_point("at rest"))
        };
        let [usual, higher] = [at_line(1.0)?, at_line(1.1)?];
        let (output, moved) = (self.ports.level(&usual, "out")?, self.ports.level(&higher, "out")?);
        let why = match (moved - output).abs() / (0.1 * self.line) {
            _ if output < 0.02 * self.line => Some(format!("its output is at {}", e(output, "V"))),
            share if share > MOST_FOLLOWING => {
                Some(format!("its output follows {:.0} % of a change in vin", 100.0 * share))
            }
            _ => None,
        };
        if let Some(why) = why {
            return Err(unlike(format!("`{name}` does not regulate: {why}")).hint(
                "check that --pins follows the order on the .subckt card, that vin has the right sign and is above the dropout, and that en=VOLTS turns it on",
            ));
        }
        self.ports = self.ports.clone().settled(&usual)?;
        self.reference = self.reference.map(|_| output);
        self.output = self.reference.map_or(output, |reference| reference.max(0.45 * self.line));
        Ok(())
    }

    fn find_loads(&mut self, lab: &impl Lab, wanted: Option<(f64, f64)>) -> Result<()> {
        self.limit = self.current_limit(lab)?;
        let unloaded = self.level(lab, &self.loaded(self.loads.0.max(TEST_LOAD)))?;
        let holds = |part: &Self, amperes: f64| {
            Ok(part.level(lab, &part.loaded(amperes))? > (1.0 - 5.0 * DROOP) * unloaded)
        };
        let mut highest =
            wanted.map_or(round_to(self.limit.abs().clamp(TEST_LOAD, 10.0) / 2.0, 1), |loads| loads.1);
        while !holds(self, highest)? {
            if wanted.is_some() || highest < TEST_LOAD {
                let (name, limit) = (&self.ports.harness.name, e(self.limit, "A"));
                return Err(Error::new(format!(
                    "`{name}` cannot hold its output with a load of {}; it limits at {limit}",
                    e(highest, "A")
                ))
                .hint("give a lower --load, in amperes with their suffix, or a higher vin"));
            }
            highest /= 2.0;
        }
        self.loads = (self.loads.0, highest);
        self.limit = self.limit.max(1.05 * highest);
        self.ports.amperes = highest;
        Ok(())
    }
}

pub fn probe(harness: &Harness, origin: &Origin, lab: &impl Lab) -> Result<Regulator> {
    let volts =
        |role: Role| harness.pin(role).and_then(|pin| harness.pins[pin].role.volts()).unwrap_or_default();
    let (sign, base) =
        if volts(Role::Line(0.0)) > harness.bottom { (1.0, harness.bottom) } else { (-1.0, harness.top) };
    let port = |role: Role, name: &'static str| Port::of(harness, role, name, sign * (volts(role) - base));
    let inputs = [port(Role::Line(0.0), EXCESS), port(Role::Enable(0.0), "en"), port(Role::Feedback, "fb")];
    let line = sign * (volts(Role::Line(0.0)) - base);
    let loads = origin.load.unwrap_or((0.0, 1e3 * TEST_LOAD));
    let mut part = Regulator {
        ports: Ports::new(
            harness,
            inputs.into_iter().flatten().collect(),
            port(Role::Out, "out").into_iter().collect(),
            sign,
        ),
        line,
        output: line,
        reference: harness.pin(Role::Feedback).map(|_| line),
        loads,
        cout: origin.cout.unwrap_or(FARADS_AN_AMPERE * loads.1),
        least_cout: 0.0,
        reverse: None,
        limit: 0.0,
        dropouts: [0.0; 2],
        admittance: Spectrum::default(),
        crossover: 0.0,
        settling: 0.0,
        start_up: 0.0,
        wakes_at: 0.0,
    };
    if let Err(error) = part.find_output(lab).and_then(|()| part.find_loads(lab, origin.load)) {
        refuse_oscillator(lab, &[part.loaded(part.loads.1)])?;
        return Err(error);
    }
    part.cout = origin.cout.unwrap_or(FARADS_AN_AMPERE * part.loads.1);
    refuse_oscillator(lab, &[part.loaded(part.usual_load())])?;
    let at_rest = run(lab, part.loaded(part.usual_load()).operating_point("at rest"))?;
    part.output = part.ports.level(&at_rest, "out")?;
    part.ports.set_rest("out", part.output);
    if part.reference.is_some() {
        part.ports.set_rest("fb", part.ports.level(&at_rest, "fb")?);
    }
    // A user who names no capacitor may well have none.
    part.least_cout = origin.cout.unwrap_or_else(|| part.least_capacitor(lab));
    part.reverse = part.reverse_curve(lab);
    let headroom = part.line - part.output;
    for (k, amperes) in [part.light(), part.loads.1].into_iter().enumerate() {
        part.dropouts[k] = part.dropout(lab, amperes)?.unwrap_or(0.0).clamp(1e-3 * headroom, 0.95 * headroom);
    }
    let impedance = part.response(lab, "out", (0.1, 1e9))?;
    let (siemens, farads) = (part.usual_load() / part.output, part.cout);
    let outside = |hertz: f64| nalgebra::Complex::new(siemens, TAU * hertz * farads);
    part.admittance = impedance.points().map(|(hertz, ohms)| (hertz, -1.0 / ohms - outside(hertz))).collect();
    // With little or no capacitor, the output's own takes its place, and the impedance peaks there.
    let meets = part.admittance.points().find(|&(hertz, siemens)| siemens.norm() < outside(hertz).im);
    let peak = impedance.points().max_by(|a, b| a.1.norm().total_cmp(&b.1.norm()));
    part.crossover = meets.into_iter().chain(peak.filter(|_| meets.is_none())).map(|point| point.0).sum();
    let unsettled = |after: &str| {
        unlike(format!("the output of `{}` does not settle after {after}", harness.name))
            .hint("check --cout and --load: with these it is not stable, or does not start")
    };
    let load_step = |window: f64| {
        let mut board = part.board();
        board.draw(0, step(part.usual_load(), (2.0 * part.light()).min(0.5 * part.usual_load()), window));
        board
    };
    let settling = settling(lab, ("out", 0.0), 5.0 / part.crossover, load_step)?;
    part.settling = settling.ok_or_else(|| unsettled("a step of its load"))?.0.max(0.5 / part.crossover);
    part.start_up =
        part.start_up_time(lab, 3.0 * part.settling)?.ok_or_else(|| unsettled("it is switched on"))?;
    let (mut board, mut line, seconds) =
        (part.loaded(part.usual_load()), Stimulus::at(0.0), 100.0 * part.start_up);
    part.drive_line(&mut board, line.ramp(part.line, seconds));
    let out =
        part.ports.volts(&run(lab, board.transient("start-up", "", seconds, 400.0).check.bench)?, "out")?;
    let woken = out.crossing(0.1 * part.output, 0.0).map_or(0.5, |time| time / seconds);
    part.wakes_at = part.line * woken.clamp(0.05, 0.8);
    Ok(part)
}
