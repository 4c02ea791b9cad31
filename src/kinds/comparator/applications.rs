//! The circuits that a comparator is trained and tried in, with values drawn to suit it.

use super::probe::{Comparator, HIGHEST_PULL};
use crate::bench::{Draw, Family, Measure, Stimulus};
use crate::common::units::{engineering as e, literal};
use crate::kinds::multiport::board::{Application, Board, voltage};
use crate::kinds::multiport::ports::EXCESS;
use crate::kinds::multiport::{COMMON_MODE, LOAD, power_up};

pub const OVERDRIVE: &str = "overdrive";
pub const PULLED_TO: &str = "output pulled to";
/// An edge may be off by this share of its delay before that counts.
const SLACK: f64 = 0.1;
/// The overdrives at which its delay is taken on each further supply and at each further temperature.
const DELAYS: u8 = 6;

pub const FAMILIES: [Family<Comparator, Application>; 8] = [
    ("small steps", |part, draw| steps(part, draw, 0)),
    ("large steps", |part, draw| steps(part, draw, 1)),
    ("triangle", triangle),
    ("pulse-width modulator", modulator),
    ("Schmitt trigger", schmitt),
    ("oscillator", oscillator),
    ("window detector", window),
    ("power-up", waking),
];

/// What is on an output.
struct Load {
    ohms: Option<f64>,
    far: f64,
    farads: f64,
    /// About what an edge takes with it.
    seconds: f64,
}

impl Load {
    fn draw(part: &Comparator, draw: &mut Draw) -> Self {
        let (ohms, far) = match part.pull() {
            Some(far) => {
                let far = if draw.chance(0.5) { far } else { far * draw.ratio(0.45, 0.9 * HIGHEST_PULL) };
                (Some(far.max(part.span - far) / (part.strength * draw.ratio(0.015, 0.4))), far)
            }
            None => {
                let ohms = part.span / (part.strength * draw.ratio(0.02, 0.5));
                (draw.chance(0.5).then_some(ohms), part.span * draw.pick(&[0.0, 0.5, 1.0]))
            }
        };
        let driving = ohms.filter(|_| part.pull().is_some()).unwrap_or(part.span / part.strength);
        let farads = match part.cload {
            Some((low, high)) => draw.between(low, high),
            None => f64::from(draw.chance(0.85)) * part.delays[1] / driving * draw.ratio(0.03, 1.2),
        };
        Self { ohms, far, farads, seconds: driving * farads }
    }

    fn put_on(&self, part: &Comparator, board: &mut Board) {
        self.ohms.inspect(|&ohms| board.load(0, ohms, Stimulus::at(self.far)));
        board.capacitor(0, self.farads);
        board.covers(LOAD, [self.farads]);
        part.pull().inspect(|_| board.covers(PULLED_TO, [part.ports.absolute(self.far)]));
    }

    /// A resistor that hardly loads the output.
    fn light(&self, part: &Comparator, draw: &mut Draw) -> f64 {
        self.ohms.filter(|_| part.pull().is_some()).unwrap_or(3.0 * part.span / part.strength)
            * draw.ratio(4.0, 12.0)
    }

    /// About the output's level in each state.
    fn levels(&self, part: &Comparator) -> [f64; 2] {
        [0, 1].map(|state| if part.drives[state] { state as f64 * part.span } else { self.far })
    }
}

/// An input level, and how far the other input may go from it.
fn level(part: &Comparator, draw: &mut Draw) -> (f64, f64) {
    let level = draw.between(part.levels.0, part.levels.1);
    (level, level.min(part.span - level).min(0.3 * part.span).max(1.5 * part.overdrives[1]))
}

/// The share of a change in their difference that in+ makes.
fn share(draw: &mut Draw) -> f64 {
    *draw.pick(&[1.0, 0.0, 1.0, 0.5])
}

/// The inputs cross at `level`, and are `difference` from the threshold.
fn driven<'a>(
    part: &'a Comparator,
    (level, share): (f64, f64),
    difference: &Stimulus,
    load: &Load,
    draw: &mut Draw,
) -> Board<'a> {
    let mut board = Board::new(&part.ports, 0.25 * part.span);
    board.drive("plus", Stimulus(difference.0.map(|volts| level + part.offset + share * volts)));
    board.drive("minus", Stimulus(difference.0.map(|volts| level - (1.0 - share) * volts)));
    board.covers(COMMON_MODE, [part.ports.absolute(level)]);
    load.put_on(part, &mut board);
    board.card(draw.method());
    board
}

fn with_slack(board: &Board, name: &str, what: &str, stop: f64, slack: f64) -> Application {
    let what = format!("{what}; for the peak error, an edge may be {} off", e(slack, "s"));
    let steps = (2.0 * stop / slack).clamp(300.0, 2000.0);
    board.transient(name, &what, stop, steps).measured(Measure::Edges(slack))
}

fn stepped(
    part: &Comparator,
    name: &str,
    inputs: (f64, f64),
    (overdrive, far): (f64, [f64; 2]),
    load: &Load,
    draw: &mut Draw,
) -> Application {
    let (delay, sign) = (part.delay(overdrive) + load.seconds, draw.sign());
    let (edge, hold) =
        (part.delays[1] * draw.ratio(0.03, 0.3), 3.0 * delay + 3.0 * load.seconds + part.delays[1]);
    let beyond = |volts: f64| sign * (volts + volts.signum() * part.hysteresis);
    let mut input = Stimulus::at(beyond(-far[0]));
    input.hold(0.1 * hold).steps([overdrive, far[1], -overdrive].map(beyond), edge, hold);
    let mut board = driven(part, inputs, &input, load, draw);
    board.covers(OVERDRIVE, [overdrive]);
    let what = format!(
        "{} beyond each threshold, from {} and {}",
        e(overdrive, "V"),
        e(far[0], "V"),
        e(far[1], "V")
    );
    with_slack(&board, name, &what, input.0.end(), SLACK * delay)
}

fn steps(part: &Comparator, draw: &mut Draw, size: usize) -> Option<Application> {
    let ([small, large], (level, reach)) = (part.overdrives, level(part, draw));
    let ends = [small, 0.4 * large, reach];
    let overdrive = draw.ratio(ends[size], ends[size + 1]);
    let far = [(); 2].map(|()| draw.ratio(overdrive.min(large), reach));
    let load = Load::draw(part, draw);
    Some(stepped(
        part,
        ["small steps", "large steps"][size],
        (level, share(draw)),
        (overdrive, far),
        &load,
        draw,
    ))
}

/// The delay on a ramp of this slope, and the time in which that crosses a small overdrive.
fn ramp_delay(part: &Comparator, slope: f64) -> f64 {
    let crossing = part.overdrives[0] / slope;
    part.delays[1] + (2.0 * crossing * (part.delays[0] - part.delays[1]).max(0.0)).sqrt() + crossing
}

fn triangle(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let ((level, reach), load) = (level(part, draw), Load::draw(part, draw));
    let is_slow = draw.chance(0.35);
    let height = if is_slow {
        draw.ratio(2.0, 10.0) * part.overdrives[0]
    } else {
        draw.ratio(part.overdrives[1], reach)
    };
    let (height, quickest) = (height + part.hysteresis, part.delay(height / 2.0) + load.seconds);
    let seconds = quickest * if is_slow { draw.ratio(60.0, 3000.0) } else { draw.ratio(6.0, 150.0) };
    let mut input = Stimulus::at(draw.sign() * height);
    let start = input.level();
    input.ramp(-start, seconds).ramp(start, seconds).hold(2.0 * quickest);
    let what = format!("of {} each way in {}", e(height, "V"), e(seconds, "s"));
    let slack = SLACK * (ramp_delay(part, 2.0 * height / seconds) + load.seconds);
    Some(with_slack(
        &driven(part, (level, share(draw)), &input, &load, draw),
        "triangle",
        &what,
        input.0.end(),
        slack,
    ))
}

/// A filter on the output, and the probe behind it.
fn filtered(board: &mut Board, ohms: f64, seconds: f64) {
    board.part('r', ["out", "mean"], ohms);
    board.part('c', ["mean", "0"], seconds / ohms);
    board.probe = voltage("mean");
}

fn modulator(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let (load, centre) = (Load::draw(part, draw), part.centre());
    let height = (part.levels.1 - centre).max(2.0 * part.overdrives[1]) * draw.between(0.6, 1.0);
    let period = (part.delay(height / 4.0) + 2.0 * load.seconds) * draw.ratio(25.0, 120.0);
    let (mut carrier, mut signal) = (Stimulus::at(centre - height), Stimulus::at(centre + part.offset));
    (0..10).for_each(|_| _ = carrier.ramp(centre + height, period / 2.0).ramp(centre - height, period / 2.0));
    signal.sine(0.65 * height, 10.0 * period, 1.0);
    let mut board = Board::new(&part.ports, 0.0);
    board.drive("plus", signal);
    board.drive("minus", carrier);
    load.put_on(part, &mut board);
    filtered(&mut board, load.light(part, draw), 1.5 * period);
    board.card(draw.method());
    let what = format!("at {}, after a filter", e(1.0 / period, "Hz"));
    Some(board.transient("pulse-width modulator", &what, 10.0 * period, 1500.0).untaught())
}

/// Positive feedback that sets the thresholds about the centre of the input range. Also gives them, and its larger resistor.
fn regenerative<'a>(part: &'a Comparator, load: &Load, draw: &mut Draw) -> (Board<'a>, [f64; 2], f64) {
    let ([low, high], ohms) = (load.levels(part), load.light(part, draw));
    let level = part.centre().clamp(low + 0.15 * (high - low), low + 0.75 * (high - low));
    let room = (part.levels.1 - part.levels.0).max(4.0 * part.overdrives[1]);
    let share = (room / (high - low)).min(0.4) * draw.between(0.3, 0.7);
    let mut board = Board::new(&part.ports, 0.25 * part.span);
    board.hold("reference", level + part.offset);
    board.divider(0, "plus", "reference", [ohms, ohms * share / (1.0 - share)]);
    load.put_on(part, &mut board);
    board.card(draw.method());
    (board, [low, high].map(|out| level + share * (out - level)), ohms)
}

fn schmitt(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let load = Load::draw(part, draw);
    let (mut board, [low, high], _) = regenerative(part, &load, draw);
    let (margin, seconds) = (
        0.5 * (high - low) + 2.0 * part.hysteresis,
        (part.delays[1] + load.seconds) * draw.ratio(15.0, 1500.0),
    );
    let mut input = Stimulus::at(low - margin);
    input.ramp(high + margin, seconds).ramp(low - margin, seconds);
    let slack = SLACK * (ramp_delay(part, input.0.swing() / seconds) + load.seconds) + 0.003 * seconds;
    board.drive("minus", input);
    let what = format!("with thresholds {} apart", e(high - low, "V"));
    Some(with_slack(&board, "Schmitt trigger", &what, 2.0 * seconds, slack))
}

fn oscillator(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let load = Load::draw(part, draw);
    let (mut board, [low, high], ohms) = regenerative(part, &load, draw);
    let [bottom, top] = load.levels(part);
    let turns = ((top - low) / (top - high)).ln() + ((high - bottom) / (low - bottom)).ln();
    let period = (part.delay(part.overdrives[1] / 2.0) + 2.0 * load.seconds) * draw.ratio(20.0, 200.0);
    board.part('r', ["out", "minus"], ohms);
    board.part('c', ["minus", "0"], period / turns / ohms);
    board.card(&format!(".ic v(@minus)={}", literal(part.ports.absolute(low - 0.3 * (high - low)))));
    board.probe = voltage("minus");
    let what = format!("a relaxation oscillator near {}", e(1.0 / period, "Hz"));
    Some(board.transient("oscillator", &what, 6.0 * period, 1800.0).measured(Measure::Oscillation).untaught())
}

/// Open outputs are wired together, and others are summed.
fn window(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let (load, centre) = (Load::draw(part, draw), part.centre());
    let half = ((part.levels.1 - centre) * draw.between(0.3, 0.7)).max(part.overdrives[1]);
    let period = (part.delay(half / 4.0) + 2.0 * load.seconds) * draw.ratio(80.0, 800.0);
    let (mut board, mut input, ohms) =
        (Board::new(&part.ports, 0.0), Stimulus::at(centre), load.light(part, draw));
    input.sine(1.7 * half, period, 2.0);
    board.drive("minus", input);
    board.hold("plus", centre + half + part.offset);
    board.hold("lower", centre - half - part.offset);
    let other = if part.pull().is_some() { "out" } else { "other" };
    board.another(&[("plus", "minus"), ("minus", "lower"), ("out", other)])?;
    load.put_on(part, &mut board);
    board.part('r', [other, "mean"], ohms);
    filtered(&mut board, ohms, 0.4 * period);
    board.card(draw.method());
    let what = format!("two, with a window of {}, after a filter", e(2.0 * half, "V"));
    Some(board.transient("window detector", &what, 2.0 * period, 1500.0).untaught())
}

fn waking(part: &Comparator, draw: &mut Draw) -> Option<Application> {
    let load = Load::draw(part, draw);
    let hold = 300.0 * (part.delays[1] + load.seconds);
    power_up(draw, (hold, hold), |draw, from| {
        let height = draw.sign() * (part.overdrives[1] + part.hysteresis);
        let mut input = Stimulus::at(height);
        input.hold(from + 0.3 * hold).ramp(-height, hold / 100.0);
        let mut board = part.board(part.centre(), &input);
        load.put_on(part, &mut board);
        board
    })
}

impl Comparator {
    /// A sweep of the inputs and of the load in one state, which shows the pins' currents.
    fn sweep(&self, sign: f64, draw: &mut Draw) -> Board<'_> {
        let points = [(); 12].map(|()| {
            let (level, reach) = level(self, draw);
            (
                level,
                level + self.offset + sign * (self.hysteresis + draw.ratio(2.0 * self.overdrives[0], reach)),
            )
        });
        let mut board = Board::new(&self.ports, self.span);
        board.drive("minus", Stimulus::through(points.map(|point| point.0)));
        board.drive("plus", Stimulus::through(points.map(|point| point.1)));
        let far = Stimulus::through([0.0, 1.0, 0.5, 1.0, 0.0].map(|share| share * self.span));
        board.load(0, 3.0 * self.span / self.strength, far);
        board
    }

    fn sweeps(&self, draw: &mut Draw) -> Vec<Application> {
        [-1.0, 1.0].map(|sign| self.sweep(sign, draw).sweep("pin currents", "", 110)).to_vec()
    }

    /// Beside the sweeps, its delay from the least overdrive to a large one, which is what a supply or a temperature changes most.
    pub fn sweeps_and_delays(&self) -> Vec<Application> {
        let (draw, [small, large]) = (&mut Draw::new(0, "essential"), self.overdrives);
        let mut all = self.sweeps(draw);
        for k in 0..DELAYS {
            let overdrive = small * (large / small).powf(f64::from(k) / f64::from(DELAYS));
            let ((level, _), load) = (level(self, draw), Load::draw(self, draw));
            all.push(stepped(self, "delays", (level, share(draw)), (overdrive, [large; 2]), &load, draw));
        }
        all
    }

    /// Beside the sweeps, the longest steps of each input, which draws seldom reach.
    pub fn sweeps_and_leaps(&self) -> Vec<Application> {
        let draw = &mut Draw::new(0, "designed");
        let mut all = self.sweeps(draw);
        for (share, [near, far]) in [0.0, 1.0]
            .into_iter()
            .flat_map(|share| [[0.9, 0.9], [0.6, 0.15], [0.15, 0.8]].map(|sizes| (share, sizes)))
        {
            let ((level, reach), load) = (level(self, draw), Load::draw(self, draw));
            all.push(stepped(self, "leaps", (level, share), (near * reach, [far * reach; 2]), &load, draw));
        }
        all
    }

    pub fn standard_benches(&self) -> Vec<Application> {
        let (draw, [small, large]) = (&mut Draw::new(0, "standard"), self.overdrives);
        let mut all = Vec::new();
        for (name, overdrive) in [("delay, small overdrive", 1.5 * small), ("delay, large overdrive", large)]
        {
            let load = Load::draw(self, draw);
            all.push(stepped(self, name, (self.centre(), 1.0), (overdrive, [large; 2]), &load, draw));
        }
        for (name, sign) in [("output low", -1.0), ("output high", 1.0)] {
            let what = "as its inputs and its load move";
            let board = self.sweep(sign, draw);
            all.push(board.sweep(name, what, 100).measured(Measure::AtLeast(self.span)));
        }
        if self.ports.input(EXCESS).is_some() {
            let board = self.sweep(1.0, draw);
            all.push(
                board
                    .sweep("supply current", "as its inputs and its load move", 100)
                    .of_supply_currents(&self.ports),
            );
        }
        all
    }

    pub fn square_wave(&self) -> Application {
        let (height, hold) = (self.overdrives[1] + self.hysteresis, 25.0 * self.delays[1]);
        let mut input = Stimulus::at(-height);
        input.steps([height, -height, height, -height], 0.3 * hold, hold);
        self.usual(&input).without_ammeters().transient("square wave", "", input.0.end(), 500.0)
    }
}
