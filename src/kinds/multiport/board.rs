//! A circuit around a block, built part by part, and how a graph can stand in it.
//!
//! A node is named by a word; a port's has the port's name, and `0` is the reference. An input that nothing is wired
//! to is held at its rest.

use std::fmt::Write;

use super::ports::{EXCESS, Ports};
use crate::bench::stimulus::sweep_card;
use crate::bench::{Bench, Check, Harness, Measure, Role, Stimulus};
use crate::common::trace::bounds;
use crate::common::units::{literal as n, round_to};
use crate::pipeline::Lesson;

/// In cards, this stands for the start of a name that no circuit has.
const MARK: char = '@';
const PREFIX: &str = "mm_b_";

/// How a board's sweeps, responses and operating points are run.
#[derive(Debug, Clone, Copy)]
pub struct Precision {
    reltol: f64,
    points_a_decade: usize,
    /// As [`Bench::steps`].
    steps: Option<usize>,
}

impl Precision {
    const USUAL: Self = Self { reltol: 1e-5, points_a_decade: 6, steps: None };
    /// For an amplifier with little feedback, which converges less readily and whose phase margin is read off its response.
    pub const OPEN_LOOP: Self = Self { reltol: 1e-4, points_a_decade: 10, steps: Some(0) };
    /// For such an amplifier's noise and rejection.
    pub const FAINT_SIGNALS: Self = Self { reltol: 1e-5, points_a_decade: 4, steps: Some(0) };
}

/// A drawn or a designed circuit.
#[derive(Debug, Clone)]
pub struct Application {
    pub check: Check,
    /// None if it cannot be learnt from.
    pub replay: Option<Replay>,
    /// Runs of the circuit to learn from in this one's place, if a model misses it.
    pub stand_ins: Vec<Lesson<Self>>,
}

/// What a run is for, beyond or beside the fit of the graph.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Purpose {
    #[default]
    Ordinary,
    /// It also shows the currents into the inputs for a small signal at the input of this index.
    Admittance(usize),
    /// It also shows the inputs' bias currents as both cross their range.
    CommonMode,
    /// The input of this index goes far beyond its range.
    Overdriven(usize),
    /// An excursion of this index, as far as the output inverts. This and the next two are fitted apart from the rest.
    Inversion(usize),
    /// Both inputs leave their range, toward the rail on this side.
    PastRange(usize),
    PowerUp,
}

/// What closes a graph's loops when it replays a run. The run's own pin voltages and currents make up the rest, so
/// this need not be exact: it only decides how an error spreads.
#[derive(Debug, Clone, Default)]
pub struct Replay {
    /// At each output.
    pub siemens: Vec<f64>,
    pub farads: Vec<f64>,
    /// An input, an output, and the gain from that to this.
    pub feedback: Vec<(usize, usize, f64)>,
    /// How much it counts, where 1 is usual.
    pub importance: f64,
    /// Errors are shares of the outputs' swing, or of this if that is less.
    pub least: f64,
    /// What comes before the first of these times does not count, and what comes after the second is not replayed.
    pub from: f64,
    pub until: Option<f64>,
    /// The share of its weight that goes by time. The rest goes by sample, and samples crowd where an output moves.
    pub by_time: f64,
    /// Samples that a straight line predicts within this share of the swing are left out.
    pub straightness: f64,
    pub purpose: Purpose,
    /// Whether the first graph is chosen without it.
    pub is_later: bool,
    pub is_sweep: bool,
    /// Of a sweep along which the circuit is stable: its loop's time constant.
    pub stable_within: Option<f64>,
}

impl Replay {
    /// Make it that of a run that was designed to be fitted closely wherever its output moves.
    pub fn designed(&mut self, purpose: Purpose, importance: f64) {
        (self.purpose, self.importance, self.by_time, self.straightness) = (purpose, importance, 0.0, 2e-4);
    }
}

impl AsRef<Check> for Application {
    fn as_ref(&self) -> &Check {
        &self.check
    }
}

impl Application {
    pub fn measured(mut self, measure: Measure) -> Self {
        self.check.measure = measure;
        self
    }

    /// Scored on the current of every supply pin.
    pub fn of_supply_currents(self, ports: &Ports) -> Self {
        let supply = ports.inputs[ports.place(EXCESS)].pin;
        Self { check: self.check.of_supply_currents(&ports.harness, supply), ..self }
    }

    pub fn with_replay(mut self, change: impl FnOnce(&mut Replay)) -> Self {
        self.replay.as_mut().map(change);
        self
    }

    /// For judging only.
    pub fn untaught(self) -> Self {
        Self { replay: None, ..self }
    }
}

/// The name under which a node's voltage is saved.
pub fn voltage(node: &str) -> String {
    format!("v({PREFIX}{node})")
}

#[derive(Clone)]
struct Source {
    /// `v`, or `i` for a current that leaves the node.
    letter: char,
    node: String,
    wave: Stimulus,
}

#[derive(Clone)]
pub struct Board<'a> {
    pub ports: &'a Ports,
    pub replay: Replay,
    /// The signal that it is judged on: the first output, unless this is changed.
    pub probe: String,
    pub precision: Precision,
    /// Whether its transient starts with every node at zero.
    pub is_cold: bool,
    cards: String,
    sources: Vec<Source>,
    wired: Vec<String>,
    /// The share of their values that all sources have.
    power: Option<Stimulus>,
    covers: Vec<(&'static str, (f64, f64))>,
    has_ammeters: bool,
    /// Whether the reference pin has a small signal.
    is_reference_rippled: bool,
}

impl<'a> Board<'a> {
    /// `least` is as in [`Replay`].
    pub fn new(ports: &'a Ports, least: f64) -> Self {
        let zeros = vec![0.0; ports.outputs.len()];
        Self {
            ports,
            replay: Replay {
                siemens: zeros.clone(),
                farads: zeros,
                importance: 1.0,
                least,
                by_time: 0.85,
                straightness: 6e-4,
                ..Replay::default()
            },
            probe: voltage(ports.outputs[0].name),
            precision: Precision::USUAL,
            is_cold: false,
            cards: String::new(),
            sources: Vec::new(),
            wired: Vec::new(),
            power: None,
            covers: Vec::new(),
            has_ammeters: true,
            is_reference_rippled: false,
        }
    }

    /// One that is only timed, and so measures no current.
    pub fn without_ammeters(self) -> Self {
        Self { has_ammeters: false, ..self }
    }

    /// Add cards, in which `@` starts the name of each node and part.
    pub fn card(&mut self, text: &str) {
        let nodes = text.split_whitespace().filter_map(|word| word.strip_prefix(MARK));
        self.wired.extend(nodes.map(String::from));
        let _ = writeln!(self.cards, "{}", text.trim_end());
    }

    /// A resistor, a capacitor or any other part with two nodes and a value.
    pub fn part(&mut self, letter: char, [from, to]: [&str; 2], value: f64) {
        self.card(&format!("{letter}@p{} @{from} @{to} {}", self.cards.len(), n(round_to(value, 4))));
    }

    pub fn drive(&mut self, node: &str, wave: Stimulus) {
        self.wired.push(node.to_owned());
        self.sources.push(Source { letter: 'v', node: node.to_owned(), wave });
    }

    pub fn hold(&mut self, node: &str, volts: f64) {
        self.drive(node, Stimulus::at(volts));
    }

    /// A sine about `level` over the node `base`, which starts at these degrees. It does not follow a power-up.
    pub fn sine(&mut self, [node, base]: [&str; 2], [level, amplitude]: [f64; 2], period: f64, degrees: f64) {
        let [level, amplitude] = [level, amplitude].map(|volts| n(self.ports.sign * volts));
        self.card(&format!(
            "v@{node} @{node} @{base} sin({level} {amplitude} {} 0 0 {degrees})",
            n(1.0 / period)
        ));
    }

    /// Make the supply wider by these volts. Each held pin moves with the nearer rail.
    pub fn widen_supply(&mut self, volts: f64) {
        for (port, share) in self.ports.following_rail(1) {
            self.hold(port.name, port.rest + share * volts);
        }
    }

    /// Take a current from an output.
    pub fn draw(&mut self, output: usize, amperes: Stimulus) {
        self.sources.push(Source {
            letter: 'i',
            node: self.ports.outputs[output].name.to_owned(),
            wave: amperes,
        });
    }

    /// A resistor from an output to a source.
    pub fn load(&mut self, output: usize, ohms: f64, far: Stimulus) {
        let (node, ohms) = (format!("far{}", self.sources.len()), round_to(ohms, 4));
        self.part('r', [self.ports.outputs[output].name, &node], ohms);
        self.drive(&node, far);
        self.replay.siemens[output] += 1.0 / ohms;
    }

    /// It is on the block's side of the ammeter, since a graph takes it as its own.
    pub fn capacitor(&mut self, output: usize, farads: f64) {
        self.replay.farads[output] += round_to(farads, 4);
    }

    /// Resistors from an output to an input, and from there to the node `far`.
    pub fn divider(&mut self, output: usize, input: &str, far: &str, [upper, lower]: [f64; 2]) {
        self.part('r', [self.ports.outputs[output].name, input], upper);
        self.part('r', [input, far], lower);
        self.replay.siemens[output] += 1.0 / (upper + lower);
        self.feedback(output, input, lower / (upper + lower));
    }

    /// Say that the parts take this share of an output to an input.
    pub fn feedback(&mut self, output: usize, input: &str, gain: f64) {
        self.replay.feedback.push((self.ports.place(input), output, gain));
    }

    /// A further instance on the same supplies, with each signal port at the node given. None if there can be no other.
    pub fn another(&mut self, nodes: &[(&str, &str)]) -> Option<()> {
        let moved: Vec<_> = nodes
            .iter()
            .map(|(port, node)| (self.inner(self.ports.place(port)), format!("@{node}")))
            .collect();
        let moved: Vec<_> = moved.iter().map(|(from, to)| (from.as_str(), to.as_str())).collect();
        let mut harness = self.harness();
        self.ports
            .held()
            .for_each(|port| harness.pins[port.pin].role = self.ports.harness.pins[port.pin].role);
        self.card(&harness.another("mm_second", &moved)?);
        Some(())
    }

    /// Bring every source up from zero together.
    pub fn power_up(&mut self, share: Stimulus) {
        self.power = Some(share);
    }

    /// Say what it is evidence for.
    pub fn covers(&mut self, quantity: &'static str, values: impl IntoIterator<Item = f64>) {
        self.covers.push((quantity, bounds(values)));
    }

    /// The harness that leaves every port to the board.
    fn harness(&self) -> Harness {
        let mut harness = self.ports.harness.clone();
        self.ports.all().for_each(|port| harness.pins[port.pin].role = Role::Plus);
        harness
    }

    /// The node at the pin itself, of the port in this place.
    pub fn inner(&self, place: usize) -> String {
        let port = self.ports.all().nth(place).expect("it is one of the ports");
        match self.has_ammeters || self.ports.harness.pins[port.pin].global {
            true => self.harness().node(port.pin),
            false => format!("@{}", port.name),
        }
    }

    /// All but the analysis. `written` gives a source's card from its letter, its nodes and its wave.
    fn cards(&self, written: impl Fn(char, &str, &str, &Stimulus) -> String) -> String {
        let (ports, harness) = (self.ports, self.harness());
        let share = self.power.clone().unwrap_or(Stimulus::at(1.0));
        let mut cards = if self.is_reference_rippled {
            harness.rippled_sources()
        } else {
            harness.ramped_sources(&share)
        };
        let mut moved = Vec::new();
        for (place, port) in ports.all().enumerate() {
            let (pin, inner, outer) = (port.pin, self.inner(place), format!("@{}", port.name));
            if inner != outer {
                let saved = Harness::source_current(pin);
                let _ = writeln!(cards, "vmm_pin{pin} {inner} {outer} 0\n.save v({outer}) {saved}");
            }
            let farads = place.checked_sub(ports.inputs.len()).map(|output| self.replay.farads[output]);
            if let Some(farads) = farads.filter(|&farads| farads > 0.0) {
                let _ = writeln!(cards, "c{outer} {inner} @0 {}", n(farads));
            }
            moved.push((harness.node(pin), inner));
        }
        cards += &harness
            .instance("xmm", &moved.iter().map(|(a, b)| (a.as_str(), b.as_str())).collect::<Vec<_>>());
        let idle = ports.inputs.iter().filter(|port| !self.wired.iter().any(|node| node == port.name));
        let idle = idle.map(|port| Source {
            letter: 'v',
            node: port.name.to_owned(),
            wave: Stimulus::at(port.rest),
        });
        for Source { letter, node, wave } in self.sources.iter().cloned().chain(idle) {
            let wave = self.power.as_ref().map_or_else(|| wave.clone(), |share| wave.times(share));
            let wave = Stimulus(wave.0.map(|value| round_to(ports.sign * value, 9)));
            let _ =
                writeln!(cards, "{}", written(letter, &node, &format!("@{letter}_{node} @{node} @0"), &wave));
        }
        // The board stands on a source of its own, so that the reference pin's source carries only that pin's current.
        if let Some(pin) = ports.reference {
            let level = Stimulus(share.0.map(|share| share * ports.base)).source();
            let _ = writeln!(cards, "v@floor @floor 0 {level}\n.save v({})", harness.node(pin));
        }
        let cards = format!("{cards}{}.save {}\n", self.cards, self.probe);
        cards.replace("@0", if ports.reference.is_some() { "@floor" } else { "0" }).replace(MARK, PREFIX)
    }

    fn plain(letter: char, _: &str, head: &str, wave: &Stimulus) -> String {
        format!("{letter}{head} {}", wave.source())
    }

    fn application(&self, bench: Bench, what: &str, unit: &'static str) -> Application {
        let check = Check::new(bench, what.to_owned(), &self.probe, unit);
        Application {
            check: Check { covers: self.covers.clone(), ..check },
            replay: Some(self.replay.clone()),
            stand_ins: Vec::new(),
        }
    }

    /// A bench with no transient.
    fn steady(&self, name: &str, cards: &str) -> Bench {
        let Precision { reltol, steps, .. } = self.precision;
        Bench { steps, ..Bench::new(name, format!("{cards}.options reltol={}\n", n(reltol))) }
    }

    pub fn operating_point(&self, name: &str) -> Bench {
        Bench { steps: self.precision.steps, ..Bench::new(name, self.cards(Self::plain) + ".op\n") }
    }

    /// Until `stop`, in at least `steps` steps.
    pub fn transient(&self, name: &str, what: &str, stop: f64, steps: f64) -> Application {
        let [step, stop] = [stop / steps, stop].map(|seconds| round_to(seconds, 5));
        let mut bench = Bench::transient(name, &self.cards(Self::plain), step, stop);
        if self.is_cold {
            bench.cards.insert_str(bench.cards.len() - 1, " uic");
        }
        self.application(bench, what, "s")
    }

    /// A DC solution at each of `steps` points along its sources' waves.
    pub fn sweep(&self, name: &str, what: &str, steps: usize) -> Application {
        let along = |letter: char, node: &str, head: &str, wave: &Stimulus| {
            if wave.0.x.len() == 1 {
                return Self::plain(letter, node, head, wave);
            }
            // The table would go on along its last slope.
            let points = wave.0.points().chain([(1e3 * wave.0.end(), wave.level())]);
            let points: String = points.map(|(x, y)| format!(",\n+ {},{}", n(x), n(y))).collect();
            format!("b{head} {letter}=pwl(v(mm_along){points})")
        };
        let end = self.sources.iter().map(|source| source.wave.0.end()).fold(0.0, f64::max);
        let analysis = sweep_card("vmm_along", (0.0, end), steps as f64);
        let cards = format!("{}vmm_along mm_along 0 0\n{analysis}\n", self.cards(along));
        let mut found = self.application(
            self.steady(name, &cards),
            &format!("{what}; the axis counts the legs of the sweep"),
            "",
        );
        found.replay.iter_mut().for_each(|replay| replay.is_sweep = true);
        found
    }

    /// The answer to a small signal in the sources at these nodes. An output's name means a current out of it.
    pub fn response(&self, name: &str, what: &str, excited: &[(&str, f64)], band: (f64, f64)) -> Application {
        let mut board = self.clone();
        for (output, port) in self.ports.outputs.iter().enumerate() {
            if !self.sources.iter().any(|source| source.node == port.name) {
                board.draw(output, Stimulus::at(0.0));
            }
        }
        let with_signal = |letter: char, node: &str, head: &str, wave: &Stimulus| {
            let size = excited.iter().find(|found| found.0 == node).map(|found| self.ports.sign * found.1);
            Self::plain(letter, node, head, wave)
                + &size.map_or(String::new(), |size| format!(" ac {}", n(size)))
        };
        let [low, high] = [band.0, band.1].map(|hertz| n(round_to(hertz, 3)));
        let analysis = format!(".op\n.ac dec {} {low} {high}\n", self.precision.points_a_decade);
        self.application(self.steady(name, &(board.cards(with_signal) + &analysis)), what, "Hz")
    }

    /// The answer to a small signal on a rail: the reference, which is side 0, or the supply.
    pub fn rail_response(&self, name: &str, what: &str, side: usize, band: (f64, f64)) -> Application {
        let excited: Vec<_> =
            self.ports.following_rail(side).map(|(port, share)| (port.name, share)).collect();
        Self { is_reference_rippled: side == 0, ..self.clone() }.response(name, what, &excited, band)
    }
}
