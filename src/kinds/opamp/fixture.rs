//! The ideal feedback loop in which an op amp is probed and trained. With voltages taken from the middle of the supply:
//!
//! ```text
//! in+  = plus
//! in-  = minus + feedback * out
//! load = current + conductance * out + capacitance * d(out)/dt
//! ```

use crate::bench::{Bench, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace};
use crate::common::units::literal;
use crate::kinds::multiport::board::{Application, Board, Precision};
use crate::kinds::multiport::ports::Ports;

/// The nodes of the fixture's three sources: at in+, behind in-, and of the load's current.
pub const SOURCES: [&str; 3] = ["plus", "source", "out"];
/// The feedback that holds an operating point whose open loop is measured. It is slight, so that a part outside its range
/// does not drag its input further out.
pub const BIAS_FEEDBACK: f64 = 0.2;
/// In time steps: the shortest edge of a bench that is tried again more gently.
const SOFT_EDGE: f64 = 24.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct Fixture {
    pub feedback: f64,
    pub conductance: f64,
    pub capacitance: f64,
    /// How much wider than nominal the supply is, in volts.
    pub excess: f64,
}

#[derive(Debug, Clone)]
pub struct Drive {
    pub plus: Stimulus,
    pub minus: Stimulus,
    pub current: Stimulus,
}

impl Drive {
    pub fn still(plus: f64, minus: f64) -> Self {
        Self { plus: Stimulus::at(plus), minus: Stimulus::at(minus), current: Stimulus::at(0.0) }
    }

    /// The inputs `volts` apart about a level.
    pub fn apart(level: f64, volts: f64) -> Self {
        Self::still(level + volts / 2.0, level - volts / 2.0)
    }
}

/// A node's voltage from the middle of the supply, at an operating point.
pub fn level(ports: &Ports, run: &Readings, node: &str) -> Result<f64> {
    Ok(ports.level(run, node)? - ports.harness.span() / 2.0)
}

/// The output's voltage from the middle of the supply, in time.
pub fn output(ports: &Ports, run: &Readings) -> Result<Trace> {
    Ok(ports.volts(run, "out")?.map(|volts| volts - ports.harness.span() / 2.0))
}

/// The output's response to in- or to the load, with its sign removed.
pub fn inverted(ports: &Ports, run: &Readings) -> Result<Spectrum> {
    Ok(ports.phasors(run, "out")?.map(|value| -value))
}

impl Fixture {
    /// The node `sensed` is fed back.
    fn sensing<'a>(&self, ports: &'a Ports, drive: &Drive, sensed: &str) -> Board<'a> {
        let (mut board, span) = (Board::new(ports, 0.05 * ports.harness.span()), ports.harness.span());
        let middle = Stimulus::at((span + self.excess) / 2.0);
        board.precision = Precision::OPEN_LOOP;
        board.widen_supply(self.excess);
        board.drive("plus", middle.plus(1.0, &drive.plus));
        board.drive("source", middle.plus(1.0, &drive.minus));
        board.card(&format!("e@back @minus @source @{sensed} @middle {}", literal(self.feedback)));
        board.feedback(0, "minus", self.feedback);
        board.draw(0, drive.current.clone());
        board.load(0, 1.0 / self.conductance.max(1e-12), middle.clone());
        board.capacitor(0, self.capacitance);
        board.drive("middle", middle);
        board
    }

    pub fn board<'a>(&self, ports: &'a Ports, drive: &Drive) -> Board<'a> {
        self.sensing(ports, drive, "out")
    }

    /// In steps of at most `step`, to the end of its drive. Gear's rule is the fit's too, so their errors largely cancel.
    pub fn transient(&self, name: &str, ports: &Ports, drive: &Drive, step: f64) -> Application {
        let stop = drive.plus.0.end().max(drive.minus.0.end()).max(drive.current.0.end());
        let with = |drive: &Drive| {
            let mut board = self.board(ports, drive);
            board.card(".options method=gear reltol=1e-4");
            board.transient(name, "", stop, stop / step)
        };
        let [plus, minus, current] =
            [&drive.plus, &drive.minus, &drive.current].map(|own| own.softened(SOFT_EDGE * step));
        let mut run = with(drive);
        run.check.bench.softer = Some(with(&Drive { plus, minus, current }).check.bench.cards);
        run
    }
}

/// An operating point, from the middle of the supply.
#[derive(Debug, Clone, Copy)]
pub struct Bias {
    pub common: f64,
    pub output: f64,
    /// Out of the output.
    pub amperes: f64,
    pub capacitance: f64,
}

impl Bias {
    /// That of an unloaded follower.
    pub fn at(level: f64) -> Self {
        Self { common: level, output: level, amperes: 0.0, capacitance: 0.0 }
    }

    /// The response to one of the [`SOURCES`]. The loop is closed for the operating point, and open at every frequency.
    pub fn open_loop(&self, ports: &Ports, source: &str) -> Application {
        let fixture =
            Fixture { feedback: BIAS_FEEDBACK, capacitance: self.capacitance, ..Fixture::default() };
        let inputs = Drive::still(self.common, self.common - BIAS_FEEDBACK * self.output);
        let mut board =
            fixture.sensing(ports, &Drive { current: Stimulus::at(self.amperes), ..inputs }, "slow");
        // A divider that passes DC whole, and nothing in the AC analysis.
        board.card("e@copy @copy @0 @out @0 1\nr@pass @copy @slow 1 ac=1e12\nr@stop @slow @0 1e12 ac=1e-3");
        board.response("open-loop response", "", &[(source, 1.0)], (1e-3, 1e11))
    }

    /// The responses to in- and to the load, to be fitted with this importance once the first graph is chosen.
    pub fn later_responses(&self, ports: &Ports, importance: f64) -> [Application; 2] {
        [SOURCES[1], SOURCES[2]].map(|source| {
            self.open_loop(ports, source)
                .with_replay(|replay| (replay.importance, replay.is_later) = (importance, true))
        })
    }
}

/// The output held at a level, while the inputs are `volts` apart about it.
pub fn short_circuit(ports: &Ports, level: f64, volts: f64) -> Bench {
    let mut board = Fixture::default().board(ports, &Drive::apart(level, volts));
    board.hold("out", ports.harness.span() / 2.0 + level);
    board.operating_point("short circuit")
}
