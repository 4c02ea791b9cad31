//! The ideal feedback loop in which an op amp is probed and trained.
//!
//! With voltages taken from the middle of the supply:
//!
//! ```text
//! in+  = plus
//! in-  = minus + feedback * out
//! load = current + conductance * out + capacitance * d(out)/dt
//! ```

use crate::bench::stimulus::Stimulus;
use crate::bench::{Bench, Harness, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Spectrum;
use crate::common::units::literal;

/// In time steps: the shortest edge of a bench that is tried again more gently.
pub(super) const SOFT_EDGE: f64 = 24.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Fixture {
    pub feedback: f64,
    pub conductance: f64,
    pub capacitance: f64,
    /// How much wider than nominal the supply is, in volts.
    pub excess: f64,
    /// In series with each input, to limit what its clamps take.
    pub source_ohms: f64,
}

/// The fixture's three sources.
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

    /// The same with no edge shorter than `edge`, where the hold after it allows.
    pub fn softened(&self, edge: f64) -> Self {
        let [plus, minus, current] =
            [&self.plus, &self.minus, &self.current].map(|source| source.softened(edge));
        Self { plus, minus, current }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Plus,
    Minus,
    /// Both inputs together.
    Common,
    Current,
}

#[derive(Debug, Clone, Copy)]
pub enum Analysis {
    OperatingPoint,
    /// The loop is closed for the operating point, and open at every frequency.
    OpenLoop {
        source: Source,
        from: f64,
        to: f64,
        per_decade: u32,
    },
    Sweep {
        source: Source,
        from: f64,
        to: f64,
        steps: u32,
    },
    Transient {
        step: f64,
        stop: f64,
    },
}

impl Source {
    fn card(self) -> &'static str {
        match self {
            Self::Plus => "vmm_plus",
            Self::Minus => "vmm_minus",
            Self::Common => "vmm_common",
            Self::Current => "imm_load",
        }
    }
}

impl Fixture {
    pub fn bench(&self, name: &str, harness: &Harness, drive: &Drive, analysis: Analysis) -> Bench {
        let bench = Bench::new(name, self.cards(harness, drive, analysis));
        match analysis {
            Analysis::Transient { step, stop } => {
                let softer = self.cards(harness, &drive.softened(SOFT_EDGE * step), analysis);
                Bench { steps: Some((stop / step) as usize), softer: Some(softer), ..bench }
            }
            _ => Bench { steps: Some(0), ..bench },
        }
    }

    fn cards(&self, harness: &Harness, drive: &Drive, analysis: Analysis) -> String {
        let excited = |wanted| match analysis {
            Analysis::OpenLoop { source, .. } if source == wanted => " ac 1",
            _ => "",
        };
        let (sensed, analysis_cards) = match analysis {
            Analysis::OperatingPoint => ("mm_out", ".op".to_owned()),
            Analysis::OpenLoop { from, to, per_decade, .. } => (
                "mm_slow",
                // A divider that passes DC whole, and nothing in the AC analysis.
                format!(
                    "emm_slow mm_copy 0 mm_out 0 1\nrmm_pass mm_copy mm_slow 1 ac=1e12\nrmm_stop mm_slow 0 1e12 ac=1e-3\n.op\n.ac dec {per_decade} {} {}",
                    literal(from),
                    literal(to)
                ),
            ),
            Analysis::Sweep { source, from, to, steps } => {
                let step = (to - from) / f64::from(steps);
                (
                    "mm_out",
                    format!(".dc {} {} {} {}", source.card(), literal(from), literal(to), literal(step)),
                )
            }
            // Gear's rule is the fitter's too, so that their step errors largely cancel.
            Analysis::Transient { step, stop } => {
                ("mm_out", format!(".options method=gear\n.tran {0} {1} 0 {0}", literal(step), literal(stop)))
            }
        };
        let behind = if self.source_ohms > 0.0 { "_source" } else { "" };
        let sources = ["plus", "minus"].map(|pin| match behind {
            "" => String::new(),
            _ => format!("rmm_{pin} mm_{pin}_source mm_{pin} {}\n", literal(self.source_ohms)),
        });
        format!(
            "{harness}{sources}\
             vmm_middle mm_middle 0 {middle}\n\
             vmm_common mm_common mm_middle 0\n\
             vmm_plus mm_plus{behind} mm_common {plus}{plus_ac}\n\
             vmm_minus mm_minus{behind} mm_back {minus}{minus_ac}\n\
             emm_back mm_back mm_common {sensed} mm_middle {feedback}\n\
             imm_load mm_out mm_middle {current}{current_ac}\n\
             rmm_load mm_out mm_middle {resistance}\n\
             cmm_load mm_out mm_middle {capacitance}\n\
             .options reltol=1e-4\n\
             .save v(mm_out) v(mm_plus) v(mm_minus) i(vmm_plus) i(vmm_minus)\n\
             {analysis_cards}\n",
            middle = literal(harness.middle()),
            sources = sources.concat(),
            harness = harness.cards(self.excess),
            plus = drive.plus.source(),
            plus_ac = excited(Source::Plus),
            minus = drive.minus.source(),
            minus_ac = excited(Source::Minus),
            feedback = literal(self.feedback),
            current = drive.current.source(),
            current_ac = excited(Source::Current),
            resistance = literal(1.0 / self.conductance.max(1e-12)),
            capacitance = literal(self.capacitance),
        )
    }
}

/// An operating point, from the middle of the supply.
#[derive(Debug, Clone, Copy, PartialEq)]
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

    /// At each of `all`, the output for a volt at in- and for an ampere of load, where those can be run.
    pub fn responses(all: &[Self], harness: &Harness, lab: &impl Lab) -> Result<Vec<Option<[Spectrum; 2]>>> {
        let benches = all
            .iter()
            .flat_map(|bias| [Source::Minus, Source::Current].map(|source| bias.open_loop(harness, source)));
        let runs = lab.run("measuring responses", &benches.collect::<Vec<_>>())?;
        let response = |run: &Result<Readings>| run.as_ref().ok()?.spectrum(super::OUT).ok().cloned();
        Ok(runs.chunks(2).map(|pair| Some([response(&pair[0])?, response(&pair[1])?])).collect())
    }

    pub fn open_loop(&self, harness: &Harness, source: Source) -> Bench {
        // Little feedback, so that a part outside its range does not drag its input further out.
        let fixture =
            Fixture { feedback: BIAS_FEEDBACK, capacitance: self.capacitance, ..Fixture::default() };
        let inputs = Drive::still(self.common, self.common - BIAS_FEEDBACK * self.output);
        let drive = Drive { current: Stimulus::at(self.amperes), ..inputs };
        let analysis = Analysis::OpenLoop { source, from: 1e-3, to: 1e11, per_decade: 10 };
        fixture.bench("open-loop response", harness, &drive, analysis)
    }
}

pub(super) const BIAS_FEEDBACK: f64 = 0.2;
pub(super) const SHORT_CURRENT: &str = "i(vmm_short)";

pub(super) fn short_circuit(harness: &Harness, level: f64, difference: f64) -> Bench {
    let drive = Drive::still(level + difference / 2.0, level - difference / 2.0);
    let mut bench = Fixture::default().bench("short circuit", harness, &drive, Analysis::OperatingPoint);
    bench.cards += &format!("vmm_short mm_out mm_middle {}\n.save {SHORT_CURRENT}\n", literal(level));
    bench
}
