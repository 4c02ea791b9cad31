//! The first guesses at an op amp's [equations](crate::kinds::multiport::amplifier).
//!
//! Every map is monotone. That gives the model one DC solution, and keeps Newton's method safe.

use super::Scales;
use super::effects::add_shunt;
use crate::kinds::multiport::poles::Path;
use crate::kinds::multiport::ports::Ports;
use crate::kinds::multiport::units::{Units, add_rails, fixed, line, maybe, saturate, state, stop, sum};
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::{Duty, ONE};

/// Where the dominant pole is. The equations are the same; the first guess differs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Compensation {
    /// A capacitor across the output stage.
    Miller,
    /// An inner node, followed by a buffer.
    Buffered,
    /// The output node itself, as in a transconductance amplifier.
    Load,
}

impl Compensation {
    pub const ALL: [Self; 3] = [Self::Miller, Self::Buffered, Self::Load];

    /// Responses cannot tell a lag from an inner stage, but large signals can. This is the likelier one.
    pub fn usual_pole(self) -> &'static str {
        if self == Self::Buffered { "lag" } else { "inner" }
    }
}

/// A graph's inputs, and the difference and the common mode of the first two.
pub fn input_sums(ports: &Ports) -> Units {
    let sums = [("difference", [1.0, -1.0]), ("common", [0.5, 0.5])];
    [ports.units(), sums.map(|(name, [plus, minus])| (name, sum(&[("plus", plus), ("minus", minus)]))).into()]
        .concat()
}

pub fn linear(compensation: Compensation, ports: &Ports, scales: &Scales) -> Graph {
    let &Scales {
        slew_rate, gain, linear_input, span, time_constant, conductances: (resting, driven), ..
    } = scales;
    // `whole` is the leak that would by itself set the DC gain.
    let whole = 1.0 / (linear_input * gain);
    let (inertia, coupling, leak, windup, drive, conductance) = match compensation {
        Compensation::Miller => {
            (1.0 / slew_rate, fixed(-1.0), 1e-3 * whole, whole * driven / resting, driven, resting)
        }
        Compensation::Buffered => (1.0 / slew_rate, fixed(-1.0), whole, 0.1 * whole, driven, 0.01 * driven),
        Compensation::Load => {
            let windup = 10.0 / span;
            (0.2 * time_constant * windup, fixed(0.0), 0.0, windup, windup * resting / whole, resting)
        }
    };
    let units = vec![
        ("input", sum(&[("difference", 1.0)])),
        ("pair", line("input", 1.0 / linear_input)),
        (
            "gate",
            Unit::Mix(vec![
                ("charge", fixed(1.0)),
                ("out", coupling),
                ("difference", maybe(0.03)),
                ("common", maybe(0.03)),
            ]),
        ),
        ("windup", line("gate", windup)),
        (
            "net",
            Unit::Mix(vec![
                ("pair", fixed(1.0)),
                ("windup", fixed(-1.0)),
                ("out", if leak > 0.0 { Parameter::log(-leak).optional() } else { fixed(0.0) }),
            ]),
        ),
        ("drive", line("gate", drive)),
        (
            "demand",
            Unit::Mix(vec![
                ("drive", fixed(1.0)),
                ("net", maybe(0.1 * driven * linear_input)),
                ("out", Parameter::log(-conductance).optional()),
            ]),
        ),
        ("driven", sum(&[("demand", 1.0)])),
        ("current", sum(&[("driven", 1.0)])),
        ("charge", state(inertia, &[("net", 1.0)])),
        ("out", state(scales.capacitance, &[("current", 1.0), ("load", -1.0)])),
    ];
    let mut graph = Graph::new([input_sums(ports), units].concat(), vec!["out"])
        .with_duties([("input", Duty::Input), ("demand", Duty::Demand)]);
    // The slew rate sets the scale of `pair`; the rest adapts to it.
    graph.shape("pair").centre = fixed(1.0 / linear_input);
    graph
}

/// First guesses of the graph with one more state: a lag after the input stage, a resistor and
/// capacitor in series at the output, or an inner stage with a path of its own to the output.
pub fn with_another_pole(graph: &Graph, scales: &Scales) -> Vec<Graph> {
    let mut guesses = Vec::new();
    let tau = scales.time_constant;
    let lags = [("pair", "lag"), ("lag", "second_lag")].into_iter().find(|lag| !graph.has(lag.1));
    for ((source, name), speed) in lags.into_iter().flat_map(|lag| [0.15, 0.7, 4.0].map(|speed| (lag, speed)))
    {
        let mut graph = graph.clone();
        graph.insert_before("input", [(name, state(speed * tau, &[(source, 1.0), (name, -1.0)]))]);
        let terms = graph.terms("net");
        let at = terms.iter().position(|term| term.0 == source).expect("the last of the chain is in `net`");
        let gain = terms[at].1.value;
        terms[at].1 = Parameter::linear(0.8 * gain, 0.3).optional();
        terms.push((name, Parameter::linear(0.2 * gain, 0.3)));
        guesses.push(graph);
    }
    for speed in [0.1, 1.0].into_iter().filter(|_| !graph.has("shunt")) {
        let mut graph = graph.clone();
        add_shunt(&mut graph, speed * tau, 0.1 * scales.conductances.1);
        guesses.push(graph);
    }
    for (speed, share) in [(0.1, 0.3), (0.6, 0.3), (4.0, 0.3), (30.0, 2.0), (300.0, 30.0), (3000.0, 300.0)]
        .into_iter()
        .filter(|_| !graph.has("inner"))
    {
        let mut graph = graph.clone();
        let drive = graph.shape("drive").centre.value;
        graph.insert_before("input", [("inner", state(speed * tau, &[("inner_net", 1.0)]))]);
        graph.terms("gate").push(("inner", maybe(0.1)));
        graph.insert_before(
            "demand",
            [
                (
                    "inner_gate",
                    Unit::Mix(vec![
                        ("inner", fixed(1.0)),
                        ("gate", maybe(0.1)),
                        ("difference", maybe(0.03)),
                        ("common", maybe(0.03)),
                    ]),
                ),
                ("inner_drive", line("gate", 1.0)),
                ("inner_leak", line("inner_gate", 1.0)),
                ("inner_net", sum(&[("inner_drive", 1.0), ("inner_leak", -1.0)])),
                ("inner_output", line("inner_gate", 0.3 * drive)),
            ],
        );
        graph.shape("inner_drive").centre = fixed(1.0);
        graph.shape("inner_output").centre.value = drive * share;
        graph.terms("demand").extend([("inner_output", fixed(1.0)), ("inner_net", maybe(0.1 * drive))]);
        guesses.push(graph);
    }
    guesses
}

/// Where a linear model may gain further poles, and the same model with a sum for them before its output stage.
pub fn with_paths(mut graph: Graph) -> (Graph, Vec<Path>) {
    let drive = graph.shape("drive").centre.value;
    graph.insert_before("drive", [("drive_input", sum(&[("gate", 1.0)]))]);
    *graph.unit("drive") = line("drive_input", drive);
    let path = |source, sink, size| Path { source, sinks: vec![(sink, size)] };
    let of_inputs = ["plus", "minus"].map(|input| path(input, "input", 0.3));
    let others =
        [path("gate", "drive_input", 1.0), path("pair", "net", 1.0), path("out", "demand", 0.3 * drive)];
    (graph, [&of_inputs[..], &others].concat())
}

/// Bend the linear model's maps to the probed slew rates, current limits and swing.
pub fn add_limits(graph: &mut Graph, compensation: Compensation, scales: &Scales) {
    let &Scales { linear_input, span, gain, .. } = scales;
    let offset = span / gain + 0.01 * linear_input;
    graph.terms("input").extend([
        (ONE, Parameter::linear(0.0, offset)),
        ("common", maybe(offset / span)),
        ("excess", maybe(offset / span)),
    ]);

    let drive = graph.shape("drive").centre.value;
    graph.shape("pair").centre = Parameter::log(1.0 / linear_input);
    for side in 0..2 {
        let limit = scales.current_limits[side];
        // A transconductor's output is its pair's current, mirrored: only the pair limits it.
        let is_mirrored = compensation == Compensation::Load;
        let share = if is_mirrored {
            limit / (gain * scales.conductances.0 * linear_input)
        } else {
            scales.slew_shares[side]
        };
        let knots = [0.25, 0.6, 1.0, 1.5, 2.5, 6.0].map(|knot| knot * share * linear_input);
        graph.shape("pair").bend(side, &knots, |x| share * (x / (share * linear_input)).tanh(), 0.003 / span);
        if is_mirrored {
            let leak = graph.shape("windup").centre.value;
            for (name, slope) in [("drive", drive), ("windup", leak)] {
                graph.shape(name).bend(
                    side,
                    &[0.15, 0.4, 0.75].map(|knot| knot * share / leak),
                    |x| slope * x,
                    slope,
                );
            }
        } else {
            let end = (limit / drive).min(WINDUP * span);
            saturate(graph.shape("drive"), side, end, limit);
            stop(graph.shape("windup"), side, end, 1.0);
        }
    }
    add_rails(graph, "", span, scales.swing, scales.current_limits);
}

/// Whether the output, at its small-signal gain, would reach its current limits only with an inner node far beyond the
/// supply. In a vendor's macromodel it may well go there.
pub fn may_be_unbounded(graph: &Graph, scales: &Scales) -> bool {
    let drive = graph.clone().shape("drive").centre.value;
    scales.current_limits.iter().all(|limit| limit / drive > FAR_BEYOND * scales.span)
}

/// Guess an output that stays linear up to its current limits, however far its inner node must go.
pub fn unbound_drive(graph: &mut Graph, scales: &Scales) {
    let drive = graph.shape("drive").centre.value;
    for (side, limit) in scales.current_limits.into_iter().enumerate() {
        let end = limit / drive;
        graph.shape("drive").bend(side, &[0.5 * end, end], |x| drive * x, 0.01 * drive);
        stop(graph.shape("windup"), side, end, 1.0);
    }
}

/// No square law makes up for a drive that would need this many times the supply.
const FAR_BEYOND: f64 = 3.0;
/// An output transistor is fully on at about this share of the supply.
const WINDUP: f64 = 0.3;

/// Guess a push-pull output whose transistor on `side` hangs on the inner stage. Each transistor
/// can turn off no more than the idle current, and the inner node slews and winds up by itself.
pub fn hand_to_inner_stage(graph: &mut Graph, scales: &Scales, side: usize) {
    const COUPLED: f64 = 0.45;
    const IDLE: f64 = 0.1;
    // Responses cannot tell the direct drive from one that a capacitor passes to the inner node:
    // move the share `COUPLED` there, leaving them as they are.
    let direct = graph.shape("drive").centre.value;
    let passed = COUPLED * direct / graph.shape("inner_output").centre.value;
    graph.shape("drive").centre.value *= 1.0 - COUPLED;
    graph.shape("inner_drive").centre.value += passed * graph.shape("inner_leak").centre.value;
    graph
        .terms("inner_gate")
        .iter_mut()
        .filter(|term| term.0 == "gate")
        .for_each(|term| *term = ("gate", Parameter::linear(term.1.value + passed, 0.1 * (1.0 + passed))));
    for side in 0..2 {
        let limit = scales.current_limits[side];
        saturate(graph.shape("drive"), side, (limit / direct).min(WINDUP * scales.span), limit);
    }
    let (drive, inner) = (graph.shape("drive").centre.value, graph.shape("inner_output").centre.value);
    let (turn_off, end) = (IDLE / drive, WINDUP * scales.span);
    // The inner stage's unit is taken to be such that both transistors are alike.
    let unit = drive / inner;
    let limit = scales.current_limits[side];
    saturate(graph.shape("drive"), side, turn_off, IDLE);
    saturate(graph.shape("inner_output"), side, end.min(limit / drive) * unit, limit);
    saturate(graph.shape("inner_output"), 1 - side, turn_off * unit, IDLE);
    let rate = graph.shape("inner_drive").centre.value;
    saturate(graph.shape("inner_drive"), side, turn_off, rate * turn_off);
    saturate(graph.shape("inner_drive"), 1 - side, end, rate * end);
    stop(graph.shape("inner_leak"), side, end * unit, rate * turn_off);
    stop(graph.shape("inner_leak"), 1 - side, 0.5 * end * unit, rate * end);
}
