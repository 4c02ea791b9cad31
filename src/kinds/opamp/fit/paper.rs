//! The published op amp model: open loop, second order, scheduled on the inverting input.

use super::network::senses;
use super::pins::connect_pins;
use super::structure::Scales;
use crate::kinds::opamp::{Part, Recording, Training};
use crate::methods::mmgsd::recursive::{Settings, estimate};
use crate::solve::{Network, Node, mix};

/// `recording` is evenly sampled. The paper's model has only an output voltage; here it drives
/// the pin through the part's output conductance, and the other pins draw what they should.
pub fn fit_as_published(part: &Part, training: &Training, recording: &Recording) -> Network {
    let period = recording.time[1] - recording.time[0];
    let [minus, plus, output] = [&recording.minus, &recording.plus, &recording.output]
        .map(|levels| levels.iter().map(|level| level - part.centre()).collect::<Vec<_>>());
    let models = estimate(&[&minus, &plus], &output, period, &Settings::default());
    let mut network = senses(part);
    network.add("minus", Node::Mix(mix([("common", 1.0), ("difference", -0.5)])));
    network.add("plus", Node::Mix(mix([("common", 1.0), ("difference", 0.5)])));
    let output = models.realise(
        &mut network,
        &["minus", "plus"],
        (part.swing.0 - part.centre(), part.swing.1 - part.centre()),
    );
    let scales = Scales::of(part);
    let conductance = scales.conductances.1;
    network.add("current", Node::Mix(mix([(output.as_str(), conductance), ("out", -conductance)])));
    connect_pins(&mut network, part, training, &scales);
    super::capacitance::connect(&mut network, None, part, training, &scales);
    network
}
