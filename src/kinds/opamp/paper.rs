//! The op amp model as it was published: open loop, second order, and scheduled on the inverting input.

use super::fixture::{Drive, Fixture, output};
use super::part::Opamp;
use crate::bench::stimulus::prbs7;
use crate::bench::{Lab, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::kinds::multiport::amplifier::structure::input_sums;
use crate::kinds::multiport::units::{state, sum};
use crate::methods::mmgsd::recursive::{Settings, estimate};
use crate::pipeline::Fit;
use crate::solve::graph::Graph;
use crate::solve::{Element, Network, mix};

/// The MMGSD paper's experiment (its section 4.2): the open-loop part with a triangle and a
/// PRBS on in-, and smaller, slower ones on in+. Gives the seconds between samples, and the samples of in-, in+ and
/// the output.
fn open_loop_recording(part: &Opamp, lab: &impl Lab) -> Result<(f64, [Vec<f64>; 3])> {
    const SAMPLES: usize = 14_000;
    let fixture = Fixture { feedback: 0.0, ..part.fixture() };
    // As in the paper, a sample is long enough for the output to move a good way.
    let period = part.slew_time(part.swing_span()) / 4.0 + part.time_constant;
    let room = (part.common_mode.1 - part.centre()).min(part.centre() - part.common_mode.0);
    let stimulus = |amplitude: f64, samples_a_cycle: f64, skip: usize| {
        let bits = prbs7().skip(skip);
        let levels = bits.take(SAMPLES).enumerate().map(|(k, bit)| {
            let triangle = 1.0 - 4.0 * ((k as f64 / samples_a_cycle + 0.25).fract() - 0.5).abs();
            (k as f64 * period, part.centre() + amplitude * (0.8 * triangle + if bit { 0.2 } else { -0.2 }))
        });
        levels.collect::<Trace>()
    };
    let (plus, minus) = (stimulus(room / 10.0, 3100.0, 50), stimulus(room, 1200.0, 0));
    // ngspice searches a PWL source from its start at every step, so the run is cut into pieces.
    const PIECE: usize = 500;
    const RUN_IN: usize = 20;
    let starts = (0..SAMPLES).step_by(PIECE);
    let piece = |whole: &Trace, start: usize| {
        let levels = &whole.y[start.saturating_sub(RUN_IN)..start + PIECE];
        Stimulus(levels.iter().enumerate().map(|(k, &level)| (k as f64 * period, level)).collect())
    };
    let bench = |start| {
        let drive =
            Drive { plus: piece(&plus, start), minus: piece(&minus, start), current: Stimulus::at(0.0) };
        fixture.transient("triangle and PRBS", &part.ports, &drive, period / 4.0).check.bench
    };
    let mut samples = Vec::new();
    for (start, result) in starts.clone().zip(lab.run("training", &starts.map(bench).collect::<Vec<_>>())?) {
        let trace = output(&part.ports, &result?)?;
        samples.extend((0..PIECE).map(|k| trace.at((k + start.min(RUN_IN)) as f64 * period)));
    }
    Ok((
        period,
        [minus.y, plus.y, samples].map(|levels| levels.iter().map(|level| level - part.centre()).collect()),
    ))
}

/// The paper's model has only an output voltage. Here that drives the pin through the part's output conductance.
pub fn fit(part: &Opamp, lab: &impl Lab, wire: &dyn Fn(Graph) -> Network) -> Result<Fit> {
    let ((period, [minus, plus, out]), scales, ports) =
        (open_loop_recording(part, lab)?, part.scales(), &part.ports);
    let conductance = scales.conductances.1;
    let own = vec![
        ("current", sum(&[("out", -conductance)])),
        ("out", state(0.0, &[("current", 1.0), ("load", -1.0)])),
    ];
    let mut network = wire(Graph::new([input_sums(ports), own].concat(), vec!["out"]));
    for (name, port) in ["inverting", "direct"].into_iter().zip([1, 0].map(|input| ports.inputs[input])) {
        network.sense(name, &[(Some(port.pin), ports.sign), (ports.reference, -ports.sign)], -port.rest);
    }
    let models = estimate(&[&minus, &plus], &out, period, &Settings::default());
    let volts = models.realise(&mut network, &["inverting", "direct"], (-scales.swing[0], scales.swing[1]));
    let current = Element::Current(mix([(volts.as_str(), ports.sign * ports.amperes * conductance)]));
    network.connect("published", ports.reference, Some(ports.outputs[0].pin), current);
    Ok(Fit::new("MMGSD as published", network))
}
