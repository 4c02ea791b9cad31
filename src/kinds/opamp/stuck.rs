//! An op amp that a fault has stopped from amplifying: the DC curves of its three signal pins.

use crate::bench::{Bench, Harness, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::literal;

const PINS: [&str; 3] = ["mm_plus", "mm_minus", "mm_out"];
/// Sweeps go beyond each rail by this many volts, which is short of a diode's drop.
const BEYOND: f64 = 0.3;

/// Each curve is against its own pin's voltage from ground, with the inputs at the centre and the
/// output where it rests.
pub struct Stuck {
    /// Out of the output, against each input and against the output itself.
    pub output: [Trace; 3],
    /// Into each input.
    pub inputs: [Trace; 2],
    pub centre: f64,
    pub rest: f64,
    /// Out of each pin that is held at a voltage, at rest.
    pub supplies: Vec<(usize, f64)>,
}

/// `centre` is from ground.
pub fn measure_stuck(harness: &Harness, centre: f64, lab: &impl Lab) -> Result<Stuck> {
    let sweep = |pin: usize, rest: f64| {
        let sources: String = PINS
            .iter()
            .zip([centre, centre, rest])
            .map(|(node, volts)| format!("v{node} {node} 0 {}\n.save i(v{node})\n", literal(volts)))
            .collect();
        let [from, to, step] =
            [harness.bottom - BEYOND, harness.top + BEYOND, (harness.span() + 2.0 * BEYOND) / 400.0]
                .map(literal);
        Bench::new(
            "pin sweep",
            format!("{}{sources}.dc v{} {from} {to} {step}", harness.cards(0.0), PINS[pin]),
        )
    };
    let current = |run: &Readings, pin: usize| run.trace(&format!("i(v{})", PINS[pin])).cloned();
    let [own] = lab.run_all("probing", [sweep(2, centre)])?;
    let curve = current(&own, 2)?;
    let rest = curve.crossing(0.0, f64::NEG_INFINITY).unwrap_or(if curve.y[0] > 0.0 {
        harness.top
    } else {
        harness.bottom
    });
    let [plus, minus] = lab.run_all("probing", [sweep(0, rest), sweep(1, rest)])?;
    let held = (0..harness.pins.len())
        .filter_map(|pin| Some((pin, own.trace(&Harness::source_current(pin)).ok()?.at(rest))));
    Ok(Stuck {
        output: [current(&plus, 2)?, current(&minus, 2)?, curve],
        inputs: [current(&plus, 0)?.map(|amperes| -amperes), current(&minus, 1)?.map(|amperes| -amperes)],
        centre,
        rest,
        supplies: held.collect(),
    })
}
