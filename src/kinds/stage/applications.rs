//! The stimuli, sources and loads that a stage is trained and tried with, drawn to suit it.

use std::f64::consts::TAU;

use super::probe::Stage;
use crate::bench::{Draw, Family, Measure, Stimulus};
use crate::common::units::engineering as e;
use crate::kinds::multiport::board::{Application, Board, voltage};
use crate::kinds::multiport::ports::EXCESS;
use crate::kinds::multiport::sheet::SmallSignals;
use crate::kinds::multiport::{LOAD, OUTPUT_CURRENT, power_up};

/// An output that is asked to hardly move is judged against this share of its whole swing.
const LEAST_SWING: f64 = 0.05;
/// Held pins are moved by this share of the supply, to see what they do.
const WIGGLE: f64 = 0.02;
/// How much a frequency response counts in the fit, beside a random run. With less, a lower bandwidth may stand in for slewing.
const RESPONSE_IMPORTANCE: f64 = 4.4;
/// The same for the one run that shows the recovery from clipping.
const OVERLOAD_IMPORTANCE: f64 = 3.0;

pub const FAMILIES: [Family<Stage, Application>; 9] = [
    ("small tones", |part, draw| tones(part, draw, "small tones", (0.1, 0.4), false)),
    ("large tones", |part, draw| tones(part, draw, "large tones", (0.5, 1.0), false)),
    ("source resistors", |part, draw| tones(part, draw, "source resistors", (0.3, 0.9), true)),
    ("small steps", |part, draw| steps(part, draw, "small steps", (0.04, 0.25))),
    ("large steps", |part, draw| steps(part, draw, "large steps", (0.3, 1.0))),
    // Few large steps are drawn so large, and a coupling capacitor passes twice what the largest tone does.
    ("full steps", |part, draw| steps(part, draw, "full steps", (0.9, 1.0))),
    ("DC path", path),
    ("response", response),
    ("power-up", waking),
];

impl Stage {
    /// The centre and the amplitude of a signal that takes this share of an input's range.
    fn signal(&self, input: usize, share: f64, draw: &mut Draw) -> (f64, f64) {
        let (low, high) = self.ranges[input];
        let amplitude = share * (high - low) / 2.0;
        (draw.between(low + amplitude, high - amplitude), amplitude)
    }

    /// Draw each output's load, and the output that is judged.
    fn load(&self, board: &mut Board, draw: &mut Draw) {
        for (k, output) in self.outputs.iter().enumerate() {
            let ((low, high), rest) = (output.swing, self.ports.outputs[k].rest);
            let ground = (-self.ports.base).clamp(0.0, self.span);
            let far = if draw.chance(0.65) { ground } else { rest };
            let amperes = self.ports.amperes * draw.ratio(0.05, 0.8);
            let ohms = (far - low).abs().max((far - high).abs()).max(LEAST_SWING * self.swing) / amperes;
            if draw.chance(0.7) {
                board.load(k, ohms, Stimulus::at(far));
                board.covers(OUTPUT_CURRENT, [low, high].map(|volts| (volts - far) / ohms));
            }
            let farads = match self.cload {
                Some((least, most)) => draw.between(least, most),
                None => f64::from(draw.chance(0.6)) * self.heavy_farads() * draw.ratio(0.03, 0.7),
            };
            board.capacitor(k, farads);
            board.covers(LOAD, [farads]);
        }
        board.probe = voltage(draw.pick(&self.ports.outputs).name);
    }

    fn judged(&self, found: Application) -> Application {
        found.measured(Measure::AtLeast(LEAST_SWING * self.swing))
    }

    /// A sine on each input, the fastest at `hertz`, from the time `from` for `seconds`.
    fn sines(
        &self,
        shares: (f64, f64),
        hertz: f64,
        [from, seconds]: [f64; 2],
        draw: &mut Draw,
    ) -> Vec<Stimulus> {
        let fastest = draw.index(self.ranges.len());
        let sine = |input: usize| {
            let (centre, amplitude) = self.signal(input, draw.ratio(shares.0, shares.1), draw);
            let (own, mut wave) =
                (hertz * if input == fastest { 1.0 } else { draw.ratio(0.2, 0.9) }, Stimulus::at(centre));
            wave.hold(from + 0.01 * seconds).sine(draw.sign() * amplitude, 1.0 / own, seconds * own);
            wave
        };
        (0..self.ranges.len()).map(sine).collect()
    }
}

fn tones(
    part: &Stage,
    draw: &mut Draw,
    name: &str,
    shares: (f64, f64),
    has_sources: bool,
) -> Option<Application> {
    // As in a datasheet, the whole swing is not asked for at the top of the band.
    let highest = part.band.1 * (0.25 / shares.1).min(0.8);
    let lowest = if draw.chance(0.6) { highest / 8.0 } else { part.band.0.min(highest / 8.0) };
    let hertz = draw.ratio(lowest, highest);
    let (stop, mut board) = (4.0 / hertz, part.board());
    for (input, wave) in part.sines(shares, hertz, [0.0, stop], draw).into_iter().enumerate() {
        let (node, source) = (part.ports.inputs[input].name, format!("source{input}"));
        if has_sources {
            board.part('r', [&source, node], part.input_ohms[input] * draw.ratio(0.03, 0.5));
        }
        board.drive(if has_sources { &source } else { node }, wave);
    }
    part.load(&mut board, draw);
    board.card(draw.method());
    Some(part.judged(board.transient(name, &format!("up to {}", e(hertz, "Hz")), stop, 400.0)))
}

/// Each input steps in its turn, from an operating point at which one has gain.
fn steps(part: &Stage, draw: &mut Draw, name: &str, shares: (f64, f64)) -> Option<Application> {
    let (count, gain) = (part.ranges.len(), draw.pick(&part.gains));
    let (edge, share) = (draw.ratio(0.2, 1.0) / part.band.1, draw.ratio(shares.0, shares.1));
    let hold = (draw.ratio(2.0, 5.0) + 3.0 * share) / part.bandwidth.min(part.band.1);
    let wave = |input: usize| {
        let ((low, high), level) = (part.ranges[input], gain.levels[input]);
        let height = share * (high - low);
        let least = (level - height / 2.0).clamp(low, (high - height).max(low));
        let mut ends = [least, least + height];
        ends.rotate_left(usize::from(draw.chance(0.5)));
        let mut wave = Stimulus::at(ends[0]);
        wave.hold(hold * (0.1 + input as f64))
            .ramp(ends[1], edge)
            .hold(hold * count as f64)
            .ramp(ends[0], edge);
        wave
    };
    let mut board = part.driven((0..count).map(wave).collect::<Vec<_>>());
    part.load(&mut board, draw);
    board.card(draw.method());
    let what = format!("of {:.0} % of each range, in {}", 100.0 * share, e(edge, "s"));
    Some(part.judged(board.transient(
        name,
        &what,
        (2.0 * count as f64 + 0.1) * hold + 2.0 * edge,
        250.0 * count as f64,
    )))
}

fn path(part: &Stage, draw: &mut Draw) -> Option<Application> {
    let legs = 3 * part.ranges.len();
    let mut board = part.driven(part.wander(draw, legs).into_iter().map(Stimulus::through));
    part.load(&mut board, draw);
    Some(part.judged(board.sweep("DC path", "through the ranges of all inputs", 15 * legs)))
}

fn response(part: &Stage, draw: &mut Draw) -> Option<Application> {
    let gain = draw.pick(&part.gains);
    let mut board = part.at(&gain.levels);
    part.load(&mut board, draw);
    Some(part.response(&board, gain, "response", part.band))
}

fn waking(part: &Stage, draw: &mut Draw) -> Option<Application> {
    let hertz = (part.band.0 * part.band.1).sqrt();
    power_up(draw, (0.5 / part.band.0, 2.0 / hertz), |draw, from| {
        let mut board = part.driven(part.sines((0.6, 0.9), hertz, [from, 2.0 / hertz], draw));
        part.load(&mut board, draw);
        board
    })
}

impl Stage {
    pub fn sweeps_and_responses(&self) -> Vec<Application> {
        let (draw, legs) = (&mut Draw::new(0, "designed"), 4 + 12 * (self.ranges.len() - 1));
        let mut whole = self.driven(self.wander(draw, legs).into_iter().map(Stimulus::through));
        whole.replay.importance = 2.0;
        let mut all = vec![whole.sweep("inputs", "", 60 + 8 * legs)];

        // Small signals ride on its levels wherever it has gain.
        let live = |input: usize| {
            Stimulus::through(
                self.gains.iter().chain(&self.gains[..1]).take(8).map(|gain| gain.levels[input]),
            )
        };
        for _ in 0..2 {
            let mut board = self.driven((0..self.ranges.len()).map(live));
            self.load(&mut board, draw);
            (board.replay.importance, board.replay.least) = (12.0, self.swing);
            all.push(board.sweep("levels", "", 21));
        }

        if self.outputs.iter().any(|output| output.clips.contains(&true)) {
            let leg = 30.0 / self.bandwidth;
            let wave =
                |path: Vec<f64>| Stimulus((0..).map(|k| leg * f64::from(k)).zip(path).take(6).collect());
            let mut board = self.driven(self.wander(draw, 16).into_iter().map(wave));
            self.load(&mut board, draw);
            board.replay.importance = OVERLOAD_IMPORTANCE;
            all.push(board.transient("overload and recovery", "", 5.0 * leg, 500.0));
        }

        let mut wiggled = self.driven(self.wander(draw, 12).into_iter().map(Stimulus::through));
        for port in self.ports.held() {
            wiggled.drive(
                port.name,
                Stimulus::through(
                    [(); 13].map(|()| port.rest + WIGGLE * self.span * draw.between(-1.0, 1.0)),
                ),
            );
        }
        wiggled.replay.importance = 0.5;
        all.push(wiggled.sweep("held pins", "", 72));

        let gain = &self.gains[0];
        for (k, port) in self.ports.outputs.iter().enumerate() {
            let (mut board, reach) = (self.board(), 0.3 * self.span);
            board.load(
                k,
                reach / (1.5 * self.ports.amperes),
                Stimulus::through([0.0, 1.0, -1.0].map(|sign| port.rest + sign * reach)),
            );
            (board.replay.importance, board.replay.least) = (0.5, self.swing);
            all.push(board.sweep("load", "", 40));
            let mut board = self.at(&gain.levels);
            (board.replay.importance, board.replay.least) = (0.5, 0.002 * self.swing / self.ports.amperes);
            all.push(board.response(
                "output impedance",
                "",
                &[(port.name, 1.0)],
                (self.band.0, 10.0 * self.band.1),
            ));
        }
        for farads in [0.0, self.heavy_farads()] {
            let mut board = self.driven(self.wander(draw, 6).into_iter().map(Stimulus::through));
            (0..self.outputs.len()).for_each(|k| board.capacitor(k, farads));
            (board.replay.importance, board.replay.stable_within) = (0.0, Some(1.0 / (TAU * self.band.1)));
            all.push(board.sweep("stability", "", 60));
        }
        for input in 0..self.ranges.len() {
            for (k, gain) in
                self.gains.iter().filter(|gain| gain.input == input).step_by(2).take(3).enumerate()
            {
                let mut board = self.at(&gain.levels);
                board.replay.importance = RESPONSE_IMPORTANCE;
                if k > 0 {
                    self.load(&mut board, draw);
                }
                all.push(self.response(&board, gain, "response", (self.band.0, 1.3 * self.band.1)));
            }
        }
        all
    }

    pub fn standard_benches(&self) -> Vec<Application> {
        let together = || self.driven(self.ranges.iter().map(|&(low, high)| Stimulus::through([low, high])));
        let mut all = vec![self.judged(together().sweep("DC transfer", "with all inputs together", 150))];
        for (input, port) in self.ports.inputs.iter().enumerate().take(self.ranges.len()) {
            let name = format!("response to {}", self.ports.harness.pins[port.pin].name);
            let unseen = self.gains.iter().filter(|gain| gain.input == input).nth(1);
            all.extend(unseen.map(|gain| self.response(&self.at(&gain.levels), gain, &name, self.band)));
        }
        if self.ports.input(EXCESS).is_some() {
            let mut board = together();
            self.load(&mut board, &mut Draw::new(0, "standard"));
            all.push(
                board
                    .sweep("supply current", "along that transfer, with a load", 150)
                    .of_supply_currents(&self.ports),
            );
        }
        all
    }

    /// Where it has most gain: bare, and behind source resistors.
    pub fn quiet_boards(&self) -> SmallSignals<'_> {
        let levels = &self.gains[0].levels;
        let behind = |share: f64| {
            let mut board = self.board();
            for (input, &level) in levels.iter().enumerate() {
                let source = format!("source{input}");
                board.part('r', [&source, self.ports.inputs[input].name], share * self.input_ohms[input]);
                board.hold(&source, level);
            }
            board
        };
        let mut loaded = behind(0.05);
        (0..self.outputs.len()).for_each(|k| loaded.capacitor(k, 0.1 * self.heavy_farads()));
        SmallSignals {
            trained: vec![
                ("where it has most gain".to_owned(), self.at(levels)),
                ("behind source resistors".to_owned(), behind(0.3)),
            ],
            judged: ("with source resistors and a capacitor".to_owned(), loaded),
            band: self.band,
            rejects: true,
        }
    }

    pub fn steady_tones(&self) -> Application {
        let (draw, hertz) = (&mut Draw::new(0, "everyday"), self.band.1 / 10.0);
        let waves = self.sines((0.4, 0.6), hertz, [0.0, 3.0 / hertz], draw);
        self.driven(waves).without_ammeters().transient("tones", "", 3.0 / hertz, 500.0)
    }
}
