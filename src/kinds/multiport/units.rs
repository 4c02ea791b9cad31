//! The pieces that amplifiers' graphs are built from. The names of one output's units end in its suffix.

use super::ports::{EXCESS, Ports};
use crate::solve::graph::{Graph, Unit, name};
use crate::solve::parameter::Parameter;
use crate::solve::shape::{Piece, Shape};
use crate::solve::{Duty, ONE};

pub type Units = Vec<(&'static str, Unit)>;

/// A block is dead up to the first of these shares of its lowest supply, and works from the second.
pub const WAKING: (f64, f64) = (0.35, 0.7);

pub fn fixed(value: f64) -> Parameter {
    Parameter::fixed(value)
}

/// An optional term that starts at zero.
pub fn maybe(step: f64) -> Parameter {
    Parameter::linear(0.0, step).optional()
}

pub fn line(of: &'static str, slope: f64) -> Unit {
    Unit::Map { of, shape: Shape::line(Parameter::log(slope)) }
}

/// A sum with fixed weights.
pub fn sum(terms: &[(&'static str, f64)]) -> Unit {
    Unit::Mix(terms.iter().map(|&(name, gain)| (name, fixed(gain))).collect())
}

pub fn state(seconds: f64, rate: &[(&'static str, f64)]) -> Unit {
    let rate = rate.iter().map(|&(name, gain)| (name, fixed(gain))).collect();
    Unit::State { time_constant: Parameter::log(seconds), rate }
}

/// `own` follows `of` from 0, where that is -0.5, to 1, where it is 0.5.
pub fn ramp(own: &'static str, of: &'static str) -> Units {
    let (flat, centred) = (vec![Piece { width: fixed(0.5), slope: fixed(0.0) }], name(&[own, "_ramp"]));
    let shape = Shape { centre: fixed(1.0), sides: [flat.clone(), flat] };
    vec![(centred, Unit::Map { of, shape }), (own, sum(&[(centred, 1.0), (ONE, 0.5)]))]
}

/// `power_good`, which keeps a block with no supply from giving energy. Nothing for one that has no supply pin.
pub fn waking(ports: &Ports) -> Units {
    let Some(supply) = ports.input(EXCESS) else { return Vec::new() };
    let lowest = ports.harness.lowest;
    let (width, middle) = (lowest * (WAKING.1 - WAKING.0), lowest * (WAKING.0 + WAKING.1) / 2.0);
    let level = sum(&[(EXCESS, 1.0 / (width * supply.rest)), (ONE, (1.0 - middle) / width)]);
    [vec![("supply_level", level)], ramp("power_good", "supply_level")].concat()
}

/// The numbers of a linear amplifier, which works on the signal `error`:
///
/// ```text
/// pair   = S(error)                    the input stage, in volts; it ends at the slew rate
/// gate   = charge + coupling * out
/// net    = pair - W(gate)              W ends the wind-up
/// demand = H(gate) - conductance * out H holds the current limits
/// seconds * d(charge)/dt = net
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Amplifier {
    pub seconds: f64,
    pub coupling: f64,
    pub windup: f64,
    pub drive: f64,
    pub conductance: f64,
    /// The output's, in the equations' units.
    pub capacitance: f64,
}

impl Amplifier {
    pub fn duties(suffix: &str) -> [(&'static str, Duty); 2] {
        [(name(&["error", suffix]), Duty::Input), (name(&["demand", suffix]), Duty::Demand)]
    }

    /// With `is_powered`, its output is gated by `power_good`.
    pub fn units(&self, suffix: &str, is_powered: bool) -> Units {
        let n = |stem: &str| name(&[stem, suffix]);
        let leak = if self.conductance > 0.0 { Parameter::log(-self.conductance) } else { fixed(0.0) };
        vec![
            (n("pair"), Unit::Map { of: n("error"), shape: Shape::line(fixed(1.0)) }),
            (
                n("gate"),
                Unit::Mix(vec![
                    (n("charge"), fixed(1.0)),
                    (n("out"), fixed(self.coupling)),
                    (n("pair"), maybe(0.3)),
                ]),
            ),
            (n("windup"), line(n("gate"), self.windup)),
            (n("net"), sum(&[(n("pair"), 1.0), (n("windup"), -1.0)])),
            (n("drive"), line(n("gate"), self.drive)),
            (
                n("demand"),
                Unit::Mix(vec![
                    (n("drive"), fixed(1.0)),
                    (n("out"), leak),
                    (n("net"), maybe(0.3 * self.drive)),
                ]),
            ),
            (n("driven"), sum(&[(n("demand"), 1.0)])),
            (
                n("current"),
                if is_powered {
                    Unit::Product("power_good", n("driven"))
                } else {
                    sum(&[(n("driven"), 1.0)])
                },
            ),
            (n("charge"), state(self.seconds, &[(n("net"), 1.0)])),
            (n("out"), state(self.capacitance, &[(n("current"), 1.0), (n("load"), -1.0)])),
        ]
    }
}

/// Units that take over one side of the map `fixed_clamp`, as the map `clamp` of a sum `level` with these terms. So that
/// side's thresholds can move with other signals.
pub fn moving_clamp(
    graph: &mut Graph,
    (fixed_clamp, side): (&str, usize),
    [level, clamp]: [&'static str; 2],
    terms: Vec<(&'static str, Parameter)>,
) -> [(&'static str, Unit); 2] {
    let mut shape = Shape::line(fixed(0.0));
    shape.sides[side] = std::mem::take(&mut graph.shape(fixed_clamp).sides[side]);
    [(level, Unit::Mix(terms)), (clamp, Unit::Map { of: level, shape })]
}

/// Let an input stage level off at `volts` on each side.
pub fn limit_pair(shape: &mut Shape, volts: f64) {
    for side in 0..2 {
        let knots = [0.3, 0.7, 1.2, 2.2].map(|knot| knot * volts);
        shape.bend(side, &knots, |x| volts * (x / volts).tanh(), 0.01);
    }
}

/// Give each straight side of a map thresholds at these shares of how far it is driven, without changing it. With `is_free`
/// its slopes may take any sign, and its thresholds stay.
pub fn hinge(shape: &mut Shape, reach: [f64; 2], shares: &[f64], is_free: bool) {
    let is_straight = shape.sides.each_ref().map(Vec::is_empty);
    let (slope, widest) = (shape.centre.value, reach[0].max(reach[1]));
    for side in (0..2).filter(|&side| reach[side] > 0.02 * widest && is_straight[side]) {
        shape.bend(
            side,
            &shares.iter().map(|share| share * reach[side]).collect::<Vec<_>>(),
            |x| slope * x,
            slope,
        );
        for piece in shape.sides[side].iter_mut().filter(|_| is_free) {
            *piece = Piece { width: fixed(piece.width.value), slope: Parameter::linear(slope, slope) };
        }
    }
    if is_free {
        shape.centre = Parameter::linear(slope, slope);
    }
}

/// Make one side reach `limit` at `end`, by a square law if its slope would not, and level off.
pub fn saturate(shape: &mut Shape, side: usize, end: f64, limit: f64) {
    let slope = shape.centre.value;
    let law = |x: f64| slope * x + (limit - slope * end) * (x / end).powi(2);
    let first = (0.12 / slope).min(0.15 * end);
    let count = 4 + usize::from(limit > 4.0) + usize::from(limit > 20.0);
    let mut knots: Vec<f64> =
        (0..count).map(|k| first * (0.85 * end / first).powf(k as f64 / (count - 1) as f64)).collect();
    knots.push(1.3 * end);
    shape.bend(side, &knots, |x| law(x.min(end)), 0.01 * limit / end);
}

/// Make one side of a leak take up `current` soon after `end`.
pub fn stop(shape: &mut Shape, side: usize, end: f64, current: f64) {
    let leak = shape.centre.value;
    let steep = (current / end).max(leak);
    shape.bend(
        side,
        &[0.6 * end, 1.2 * end, 1.6 * end],
        |x| leak * x + 0.3 * steep * (x - 1.15 * end).max(0.0),
        3.0 * steep,
    );
}

/// One side of a clip that levels off at `reach`.
fn knee(span: f64, reach: f64) -> Vec<Piece> {
    const KNEE: [(f64, f64); 5] = [(0.0, 0.995), (0.03, 0.9), (0.025, 0.4), (0.025, 0.05), (0.1, 0.0)];
    let softened: f64 = KNEE.iter().zip(&KNEE[1..]).map(|(piece, next)| piece.1 * next.0 * span).sum();
    let first = (reach - softened).max(0.02 * span);
    let piece = |&(width, slope): &(f64, f64)| Piece {
        width: Parameter::log(if width == 0.0 { first } else { width * span }),
        slope: if slope == 0.0 { fixed(0.0) } else { Parameter::fraction(slope) },
    };
    KNEE.iter().map(piece).collect()
}

/// Both rails in one map, for an output that reaches no more than the one on the side `reached`. It moves with that rail.
pub fn add_one_rail(
    graph: &mut Graph,
    suffix: &str,
    span: f64,
    swing: [f64; 2],
    limit: f64,
    reached: Option<usize>,
) {
    let (n, resistance) = (|stem: &str| name(&[stem, suffix]), 0.2 * span / limit);
    let side = |side: usize| match reached == Some(side) {
        true => knee(span, swing[side]),
        false => vec![Piece { width: fixed(swing[side].max(0.02 * span)), slope: fixed(0.0) }],
    };
    let level = [(n("out"), 1.0), (EXCESS, -1.0)];
    graph.insert_before(
        n("driven"),
        [
            (n("level"), sum(&level[..if reached == Some(1) { 2 } else { 1 }])),
            (
                n("unclipped"),
                Unit::Mix(vec![(n("level"), fixed(1.0)), (n("demand"), Parameter::log(resistance))]),
            ),
            (
                n("clipped"),
                Unit::Map {
                    of: n("unclipped"),
                    shape: Shape { centre: fixed(1.0), sides: [0, 1].map(side) },
                },
            ),
            (n("drop"), sum(&[(n("clipped"), 1.0), (n("level"), -1.0)])),
        ],
    );
    *graph.terms(n("driven")) = vec![(n("drop"), Parameter::log(1.0 / resistance))];
}

/// Each rail clips the voltage that the demanded current would need behind a resistance, and
/// the current is then what that clipped voltage gives. No slope exceeds 1, so the current still
/// rises with the drive and falls with the output: the model has one DC solution, and it lies
/// between the rails however hard it is driven.
pub fn add_rails(graph: &mut Graph, suffix: &str, span: f64, swing: [f64; 2], limits: [f64; 2]) {
    let n = |stem: &str| name(&[stem, suffix]);
    // What saturates at its current limit, or at a plausible one, drops a fifth of the supply.
    let resistance = limits.map(|limit| 0.2 * span / limit);
    let clip = |side: usize| {
        let mut shape = Shape::line(fixed(1.0));
        shape.sides[side] = knee(span, swing[side]);
        shape
    };
    let follows = graph.has("excess").then_some(("excess", fixed(-1.0)));
    graph.insert_before(
        n("driven"),
        [
            (n("high_level"), Unit::Mix([(n("out"), fixed(1.0))].into_iter().chain(follows).collect())),
            (
                n("high_unclipped"),
                Unit::Mix(vec![(n("high_level"), fixed(1.0)), (n("demand"), Parameter::log(resistance[1]))]),
            ),
            (n("high_clipped"), Unit::Map { of: n("high_unclipped"), shape: clip(1) }),
            (
                n("high_drop"),
                Unit::Mix(vec![(n("high_clipped"), fixed(1.0)), (n("high_level"), fixed(-1.0))]),
            ),
            (
                n("low_unclipped"),
                Unit::Mix(vec![
                    (n("out"), fixed(1.0)),
                    (n("high_drop"), Parameter::log(resistance[0] / resistance[1])),
                ]),
            ),
            (n("low_clipped"), Unit::Map { of: n("low_unclipped"), shape: clip(0) }),
            (n("low_drop"), Unit::Mix(vec![(n("low_clipped"), fixed(1.0)), (n("out"), fixed(-1.0))])),
        ],
    );
    *graph.terms(n("driven")) = vec![(n("low_drop"), Parameter::log(1.0 / resistance[0]))];
}
