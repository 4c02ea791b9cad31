//! What all of an op amp's circuits share: signal ground, which is the node `ground`; a load; and the scales that values are
//! drawn to.

use crate::bench::{Draw, Measure, Stimulus};
use crate::common::units::{engineering, round_to};
use crate::kinds::multiport::LOAD;
use crate::kinds::multiport::amplifier::RESISTOR_RANGE;
use crate::kinds::multiport::board::{Application, Board, Precision, Purpose};
use crate::kinds::opamp::fixture::Fixture;
use crate::kinds::opamp::part::{EDGE_RATE, Opamp};
use crate::pipeline::SUPPLY;

#[derive(Clone)]
pub struct Rig<'a> {
    pub part: &'a Opamp,
    pub board: Board<'a>,
    /// Signal ground, from the middle of the supply, and how far from it both inputs and output work.
    pub ground: f64,
    pub room: f64,
    /// A feedback resistor.
    pub ohms: f64,
    /// The load, the supply, and roughly the loop that the watched instance sees.
    pub load: Fixture,
    pub measure: Measure,
    /// How far the input's time constant may go beyond the loop's.
    pub daring: f64,
}

impl<'a> Rig<'a> {
    fn about(part: &'a Opamp, ground: f64, ohms: f64, load: Fixture) -> Self {
        let mut board = Board::new(&part.ports, 0.5 * part.small_step());
        board.precision = Precision::OPEN_LOOP;
        board.replay.designed(Purpose::Ordinary, 1.0);
        // It is judged over time, and so it is fitted.
        (board.replay.by_time, board.replay.is_later) = (0.97, true);
        let room = (part.levels.1 - ground).min(ground - part.levels.0);
        Self { part, board, ground, room, ohms, load, measure: Measure::Waveform, daring: f64::INFINITY }
    }

    /// About the centre level, with a light load and a feedback resistor that hardly adds to it.
    pub fn standard(part: &'a Opamp) -> Self {
        let capacitance = (1.6 * part.loading.light).min(part.loading.heavy);
        let load =
            Fixture { conductance: part.working_conductance(0.125), capacitance, ..Fixture::default() };
        Self::about(part, part.centre(), 1.0 / part.working_conductance(0.1), load)
    }

    pub fn new(part: &'a Opamp, draw: &mut Draw) -> Self {
        let (ground, heaviest) = (part.level(draw.between(0.35, 0.65)), part.heaviest_ohms());
        let conductance = if draw.chance(0.5) { 1.0 / (heaviest * draw.ratio(1.0, 30.0)) } else { 0.0 };
        let ohms = round_to(heaviest * draw.ratio(2.0, RESISTOR_RANGE), 3);
        let load = Fixture { conductance, capacitance: part.loading.draw(draw), ..Fixture::default() };
        let mut rig = Self { daring: draw.ratio(1.0, 8.0), ..Self::about(part, ground, ohms, load) };
        rig.board.card(draw.method());
        rig
    }

    /// For a circuit whose loop closes at unity gain: none if the part is not stable there.
    pub fn at_unity(part: &'a Opamp, draw: &mut Draw) -> Option<Self> {
        (part.loading.feedback == 1.0).then(|| Self::new(part, draw))
    }

    /// Resistors and capacitors, each as its letter, its two nodes and its value.
    pub fn parts(&mut self, parts: &[(char, &str, &str, f64)]) {
        parts.iter().for_each(|&(letter, from, to, value)| self.board.part(letter, [from, to], value));
    }

    /// The closed loop's time constant at a noise gain, with this load.
    pub fn time_constant(&self, gain: f64) -> f64 {
        self.part.time_constant_at(1.0 / gain, self.load.capacitance)
    }

    /// The time to move the output by `volts`, and to settle at a noise gain.
    pub fn settling(&self, volts: f64, gain: f64) -> f64 {
        self.part.travel(volts, self.load.capacitance) + 10.0 * self.time_constant(gain)
    }

    /// A period that the part can follow, or nearly.
    pub fn period(&self, amplitude: f64, gain: f64, draw: &mut Draw) -> f64 {
        self.settling(2.0 * amplitude, gain) * draw.ratio(4.0, 60.0)
    }

    /// A period beside which the output's jump from limit to limit is short.
    pub fn slow_period(&self, draw: &mut Draw) -> f64 {
        let jump = self.part.travel(self.part.swing_span(), self.load.capacitance) + self.part.recovery;
        (jump + 150.0 * self.part.time_constant) * draw.ratio(30.0, 400.0)
    }

    /// The resistor from the output to in-, for a noise gain. Where the input's capacitance would make the loop ring hard, a
    /// designer would choose a smaller one, and so does this.
    pub fn feedback_ohms(&mut self, gain: f64) -> f64 {
        let most = self.daring * gain * self.time_constant(gain) / self.part.input_farads.max(1e-18);
        self.ohms = round_to(self.ohms.min(most.max(2.0 * self.part.heaviest_ohms())), 3);
        self.load.feedback = 1.0 / gain;
        self.ohms
    }

    /// A non-inverting loop of this gain.
    pub fn close(&mut self, gain: f64) {
        if gain > 1.0 {
            let ohms = self.feedback_ohms(gain);
            self.parts(&[('r', "out", "minus", ohms), ('r', "minus", "ground", ohms / (gain - 1.0))]);
        } else {
            self.load.feedback = 1.0;
            self.board.part('v', ["out", "minus"], 0.0);
        }
    }

    /// An inverting loop from the node `in`.
    pub fn invert(&mut self, gain: f64) {
        let ohms = self.feedback_ohms(1.0 + gain);
        self.parts(&[('r', "out", "minus", ohms), ('r', "in", "minus", ohms / gain)]);
        self.ground_at("plus");
    }

    /// A source at a node, whose wave is over signal ground.
    pub fn drive(&mut self, node: &str, wave: &Stimulus) {
        let ground = (self.part.span + self.load.excess) / 2.0 + self.ground;
        self.board.drive(node, Stimulus::at(ground).plus(1.0, wave));
    }

    pub fn ground_at(&mut self, node: &str) {
        self.drive(node, &Stimulus::at(0.0));
    }

    /// Two steps at a node: up at a tenth of `length`, and down half way.
    pub fn steps(&mut self, node: &str, (low, high): (f64, f64), edge: f64, length: f64) {
        self.drive(
            node,
            Stimulus::at(low).hold(0.08 * length).ramp(high, edge).hold(0.45 * length).ramp(low, edge),
        );
        self.board.covers(EDGE_RATE, [0.0, (high - low).abs() / edge]);
    }

    pub fn sine(&mut self, node: &str, level_and_amplitude: [f64; 2], period: f64) {
        self.board.sine([node, "ground"], level_and_amplitude, period, 0.0);
    }

    /// The board with its load, and the words for that and for signal ground.
    pub fn loaded(mut self) -> (Board<'a>, String) {
        let (part, Fixture { feedback, conductance, mut capacitance, excess }) = (self.part, self.load);
        if capacitance == part.loading.least && part.works_bare(feedback) {
            capacitance = 0.0;
        }
        self.ground_at("ground");
        let (mut board, mut loads) = (self.board, Vec::new());
        if conductance > 0.0 {
            board.part('r', ["out", "ground"], round_to(1.0 / conductance, 3));
            loads.push(engineering(1.0 / conductance, "ohm"));
        }
        loads.extend((capacitance > 0.0).then(|| engineering(capacitance, "F")));
        board.capacitor(0, capacitance);
        board.widen_supply(excess);
        board.feedback(0, "minus", feedback);
        board.replay.siemens[0] += conductance + 1.0 / self.ohms;
        board.covers(SUPPLY, [part.span + excess]);
        if feedback >= part.loading.feedback {
            board.covers(LOAD, [capacitance]);
        }
        let load =
            if loads.is_empty() { "no load".to_owned() } else { format!("into {}", loads.join(" and ")) };
        (board, format!("about {}, {load}", engineering(part.absolute(self.ground), "V")))
    }

    pub fn finish(self, name: &str, what: &str, stop: f64, points: f64) -> Application {
        let (measure, (mut board, setting)) = (self.measure, self.loaded());
        if let Measure::Waking { from, .. } = measure {
            board.replay.from = from;
        }
        board.transient(name, &format!("{what}, {setting}"), stop, points).measured(measure)
    }
}
