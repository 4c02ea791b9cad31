//! A probed digital output or switch, and the cards of its benches.
//!
//! Pairs are (low, high) or (falling, rising), always of the output. Voltages are over the negative rail.

use crate::bench::{Bench, Harness, Rails, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::literal;
use crate::methods::port::Input;

pub const IN: &str = "v(mm_in)";
pub const OUT: &str = "v(mm_out)";

/// What the probes found.
#[derive(Debug, Clone)]
pub struct Driver {
    pub harness: Harness,
    pub rails: Rails,
    pub input: Input,
    /// The highest voltage of a load.
    pub top: f64,
    /// A load about as strong as the port.
    pub ohms: f64,
    /// Whether it drives in each state; an open drain does not when high.
    pub drives: [bool; 2],
    /// From the input's edge until the output has settled.
    pub settling: [f64; 2],
    /// From 10 % to 90 % of the output's edge.
    pub transition: [f64; 2],
    /// Of the input, where a bench does not vary it.
    pub edge: f64,
    /// Each pin that is fed a current, and the resistance that it shows to the negative rail.
    pub fed_pins: Vec<(usize, f64)>,
}

impl Driver {
    /// A source's value in a deck, from one that is over the negative rail.
    pub fn source(&self, stimulus: &Stimulus) -> String {
        Stimulus(stimulus.0.map(|volts| volts + self.harness.bottom)).source()
    }

    /// A resistor from the node `mm_load` to a source.
    pub fn resistor(&self, ohms: f64, far: &Stimulus) -> String {
        format!("rmm_load mm_load mm_far {}\nvmm_far mm_far 0 {}\n", literal(ohms), self.source(far))
    }

    /// The same, to a share of the way up to `top`.
    pub fn tied(&self, ohms: f64, share: f64) -> String {
        self.resistor(ohms, &Stimulus::at(share * self.top))
    }

    /// Where a single resistor must lead, as such a share, for both states to show.
    pub fn termination(&self) -> f64 {
        match self.drives {
            [true, false] => 1.0,
            [false, true] => 0.0,
            _ => 0.5,
        }
    }

    /// `rest` has the load, on the node `mm_load`, and the analysis.
    pub fn bench(&self, name: &str, input: &Stimulus, excess: f64, rest: &str) -> Bench {
        let cards = format!(
            "{}vmm_in mm_in 0 {}\nvmm_out mm_out mm_load 0\n.save {IN} {OUT} i(vmm_in) i(vmm_out)\n{rest}",
            self.harness.cards(excess),
            self.source(input)
        );
        Bench::new(name, cards)
    }

    /// The cards for a supply that follows the share `power`, with `input` from ground. The output
    /// is meant to be `high` or not, and `ohms` pull it the other way.
    pub fn powered(&self, power: &Stimulus, input: &Stimulus, high: bool, ohms: f64) -> String {
        let far = self.harness.bottom + if high { 0.0 } else { self.top };
        format!(
            "{}{}vmm_in mm_in 0 {}\nvmm_out mm_out mm_load 0\nrmm_load mm_load mm_far {}\nvmm_far mm_far 0 {}\n.save {OUT} i(vmm_out)\n",
            self.harness.ramped_sources(power),
            self.harness.instance("xmm", &[]),
            input.source(),
            literal(ohms),
            Stimulus(power.0.map(|share| share * far)).source()
        )
    }

    /// A transient as long as `input`, with steps fine enough for the faster edge.
    pub fn transient(&self, length: f64) -> String {
        let step = (self.transition[0].min(self.transition[1]) / 20.0).clamp(length / 8000.0, length / 500.0);
        format!(".tran {} {}", literal(step), literal(length))
    }

    /// Long enough for either state to settle.
    pub fn hold(&self) -> f64 {
        2.0 * self.settling[0].max(self.settling[1])
    }

    /// The input that starts the output low, and then changes it over after each of `holds`.
    pub fn pulses(&self, edge: f64, holds: impl IntoIterator<Item = f64>) -> Stimulus {
        let mut input = Stimulus::at(self.input.level(false));
        input.hold(0.1 * self.hold());
        for (k, hold) in holds.into_iter().enumerate() {
            input.ramp(self.input.level(k % 2 == 0), edge).hold((hold - edge).max(0.1 * edge));
        }
        input
    }

    pub fn over_rail(&self, readings: &Readings, name: &str) -> Result<Trace> {
        Ok(readings.trace(name)?.map(|volts| volts - self.harness.bottom))
    }

    /// The pin that feeds it, unless that is ground or it has none.
    pub fn supply_pin(&self) -> Option<usize> {
        self.rails.positive.filter(|_| self.harness.span() > 0.0)
    }
}
