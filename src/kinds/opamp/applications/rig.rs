//! What all random circuits share: the part on its supply, signal ground, a load, and the scales
//! that values are drawn to.
//!
//! The watched instance has the nodes `mm_plus`, `mm_minus` and `mm_out`. Networks hang on `mm_o`,
//! behind an ammeter, so that a miss can be replayed in the fit. Signal ground is `mm_ref`.

use crate::bench::{Bench, Check, Draw, Measure, Stimulus};
use crate::common::units::{engineering, literal as n, round_to};
use crate::kinds::opamp::fixture::Bias;
use crate::kinds::opamp::part::{self, Part};
use crate::kinds::opamp::{Fixture, LOAD_CURRENT, MINUS, OUT, PLUS};

/// Resistors are drawn from the heaviest ordinary load up to this many times as much.
pub const RESISTOR_RANGE: f64 = 60.0;

/// A random circuit.
#[derive(Debug, Clone)]
pub struct Application {
    pub check: Check,
    /// The loop and the load that the watched instance sees, roughly.
    pub replay: Fixture,
    /// The share of the supply that is there, in time.
    pub power: Stimulus,
    /// Where it was aimed, if it is a test of stability.
    pub weak_spot: Option<Bias>,
}

impl AsRef<Check> for Application {
    fn as_ref(&self) -> &Check {
        &self.check
    }
}

pub(super) struct Rig<'a> {
    pub part: &'a Part,
    /// Signal ground, from the middle of the supply, and how far from it both inputs and output work.
    pub ground: f64,
    pub room: f64,
    /// A feedback resistor.
    pub ohms: f64,
    pub load: Fixture,
    pub power: Stimulus,
    pub measure: Measure,
    pub probe: &'static str,
    /// Whether the run starts with every node at zero.
    pub is_cold: bool,
    /// How far the input's time constant may go beyond the loop's.
    daring: f64,
    method: &'static str,
    cards: String,
    covers: Vec<(&'static str, (f64, f64))>,
}

impl<'a> Rig<'a> {
    pub fn new(part: &'a Part, draw: &mut Draw) -> Self {
        let ground = part.level(draw.between(0.35, 0.65));
        let heaviest = part.heaviest_ohms();
        let is_resistive = draw.chance(0.5);
        let conductance = if is_resistive { 1.0 / (heaviest * draw.ratio(1.0, 30.0)) } else { 0.0 };
        Self {
            part,
            ground,
            room: (part.levels.1 - ground).min(ground - part.levels.0),
            ohms: round_to(heaviest * draw.ratio(2.0, RESISTOR_RANGE), 3),
            load: Fixture { conductance, capacitance: part.loading.draw(draw), ..Fixture::default() },
            power: Stimulus::at(1.0),
            measure: Measure::Waveform,
            probe: OUT,
            is_cold: false,
            daring: draw.ratio(1.0, 8.0),
            method: draw.method(),
            cards: String::new(),
            covers: Vec::new(),
        }
    }

    /// For a circuit whose loop closes at unity gain: none if the part is not stable there.
    pub fn at_unity(part: &'a Part, draw: &mut Draw) -> Option<Self> {
        (part.loading.feedback == 1.0).then(|| Self::new(part, draw))
    }

    pub fn add(&mut self, cards: impl AsRef<str>) {
        self.cards += cards.as_ref();
        self.cards.push('\n');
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
        let jump = self.part.travel(self.part.output_span(), self.load.capacitance) + self.part.recovery;
        (jump + 150.0 * self.part.time_constant) * draw.ratio(30.0, 400.0)
    }

    /// The feedback resistor `mm_o` to `mm_minus`. Where the input's capacitance would make the loop
    /// ring hard, a designer would choose a smaller one, and so does this.
    pub fn feedback_ohms(&mut self, gain: f64) -> f64 {
        let most = self.daring * gain * self.time_constant(gain) / self.part.input_farads.max(1e-18);
        self.ohms = round_to(self.ohms.min(most.max(2.0 * self.part.heaviest_ohms())), 3);
        self.ohms
    }

    /// A non-inverting loop of this gain.
    pub fn close(&mut self, gain: f64) {
        self.load.feedback = 1.0 / gain;
        if gain > 1.0 {
            let ohms = self.feedback_ohms(gain);
            self.add(format!(
                "rmm_f mm_o mm_minus {}\nrmm_g mm_minus mm_ref {}",
                n(ohms),
                n(ohms / (gain - 1.0))
            ));
        } else {
            self.add("vmm_f mm_o mm_minus 0");
        }
    }

    /// An inverting loop from `mm_in`.
    pub fn invert(&mut self, gain: f64) {
        self.load.feedback = 1.0 / (1.0 + gain);
        let ohms = self.feedback_ohms(1.0 + gain);
        self.add(format!("rmm_f mm_o mm_minus {}\nrmm_g mm_in mm_minus {}", n(ohms), n(ohms / gain)));
        self.add("vmm_p mm_plus mm_ref 0");
    }

    /// Two steps about signal ground at `node`: up at a tenth of `length`, and down half way.
    pub fn steps(&mut self, node: &str, (low, high): (f64, f64), edge: f64, length: f64) {
        let mut source = Stimulus::at(low);
        source.hold(0.08 * length).ramp(high, edge).hold(0.45 * length).ramp(low, edge);
        self.add(format!("vmm_in {node} mm_ref {}", source.source()));
        self.covers.push((part::EDGE_RATE, (0.0, (high - low).abs() / edge)));
    }

    pub fn sine(&mut self, node: &str, (level, amplitude): (f64, f64), period: f64) {
        self.add(format!("v{node} {node} mm_ref sin({} {} {})", n(level), n(amplitude), n(1.0 / period)));
    }

    /// The voltage from ground of a level over signal ground.
    pub fn absolute(&self, volts: f64) -> f64 {
        self.part.harness.middle() + self.ground + volts
    }

    pub fn finish(mut self, name: &str, what: String, stop: f64, points: f64) -> Application {
        if self.load.capacitance == self.part.loading.least && self.part.works_bare(self.load.feedback) {
            self.load.capacitance = 0.0;
        }
        let (harness, Fixture { conductance, capacitance, .. }) = (&self.part.harness, self.load);
        let mut loads = Vec::new();
        if conductance > 0.0 {
            self.add(format!("rmm_load mm_o mm_ref {}", n(round_to(1.0 / conductance, 3))));
            loads.push(engineering(1.0 / conductance, "ohm"));
        }
        if capacitance > 0.0 {
            self.add(format!("cmm_load mm_out 0 {}", n(capacitance)));
            loads.push(engineering(capacitance, "F"));
        }
        let cards = format!(
            "{}{}vmm_ref mm_ref 0 {}\nvmm_load mm_out mm_o 0\n{}{}.save {OUT} {PLUS} {MINUS} {LOAD_CURRENT} {}\n",
            harness.ramped_sources(&self.power),
            harness.instance("xmm", &[]),
            Stimulus(self.power.0.map(|share| share * self.absolute(0.0))).source(),
            self.cards,
            self.method,
            if self.probe == OUT { "v(mm_ref)" } else { self.probe },
        );
        let mut bench = Bench::transient(name, &cards, stop / points, stop);
        if self.is_cold {
            bench.cards.insert_str(bench.cards.len() - 1, " uic");
        }
        let load =
            if loads.is_empty() { "no load".to_owned() } else { format!("into {}", loads.join(" and ")) };
        let description = format!("{what}, about {}, {load}", engineering(self.absolute(0.0), "V"));
        if self.load.feedback >= self.part.loading.feedback {
            self.covers.push((part::LOAD, (capacitance, capacitance)));
        }
        Application {
            check: Check {
                measure: self.measure,
                covers: self.covers,
                ..Check::in_time(bench, description, self.probe)
            },
            replay: Fixture { conductance: conductance + 1.0 / self.ohms, ..self.load },
            power: self.power,
            weak_spot: None,
        }
    }
}
