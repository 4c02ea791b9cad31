//! A regulator's equations and their first guess. The core is
//!
//! ```text
//! power_good = the line is up, and it is enabled
//! d(timer)/dt ~ power_good - 1 - timer      the soft start
//! pair    = S(R(timer) - out + k * line)    R is how far the reference falls short
//! d(charge)/dt ~ pair - W(gate)             W ends the wind-up, and sets the load regulation
//! gate    = charge + pair + couplings to the line and the output
//! current = power_good * F(gate) * D(line - out) - B(out) - the diode back to the line
//! ```
//!
//! F ends at zero and at the current limit, and D is zero with no voltage across the pass device. So the model cannot
//! lift its output above its line.

use std::f64::consts::TAU;

use super::probe::Regulator;
use crate::common::trace::Trace;
use crate::kinds::multiport::Multiport;
use crate::kinds::multiport::growth::{Effect, Workshop, lacking};
use crate::kinds::multiport::poles::Path;
use crate::kinds::multiport::ports::EXCESS;
use crate::kinds::multiport::units::{Units, fixed, limit_pair, maybe, ramp, state, sum};
use crate::solve::experiment::Usage;
use crate::solve::graph::{Graph, Unit};
use crate::solve::parameter::Parameter;
use crate::solve::{Duty, ONE};

use crate::solve::shape::{Piece, Shape};

/// The pass device's current grows by this factor from one threshold to the next, over its loads.
const CURRENT_STEP: f64 = 1.55;
/// Far from balance, the error amplifier may have this many times its gain, as where a circuit boosts its slew rate. With
/// much more, a loop that is stable at rest can oscillate for ever once a rising line has upset it.
const STEEPEST_PAIR: f64 = 4.0;
/// Below the reference pin by more than this, a junction holds the output.
const JUNCTION: f64 = 0.6;

/// Zero up to the origin, and through these points beyond it. Its thresholds stay where they are.
fn from_cut_off(points: &[(f64, f64)], last_slope: Parameter) -> Shape {
    let mut shape = Shape::line(fixed(0.0));
    let (mut last, mut width) = ((0.0, 0.0), 1e-6 * points[0].0);
    for &(x, y) in points {
        shape.sides[1]
            .push(Piece { width: fixed(width), slope: Parameter::log((y - last.1) / (x - last.0)) });
        (last, width) = ((x, y), x - last.0);
    }
    shape.sides[1].push(Piece { width: fixed(width), slope: last_slope });
    shape
}

impl Regulator {
    /// The loop's transconductance near its crossover, in the equations' units.
    fn drive(&self) -> f64 {
        self.admittance.map(|siemens| siemens.norm()).at(self.crossover) / self.ports.amperes
    }

    /// The share of the current limit that is left, against the volts across the pass device beyond `dead`. It goes on
    /// below zero, since Newton's method would find no way back from a flat end.
    fn dropout_shape(&self, dead: f64, dropouts: [f64; 2]) -> Shape {
        let ([light, heavy], room) =
            ([self.light(), self.loads.1].map(|load| load / self.limit), self.line - self.output - dead);
        let [first, second] = dropouts.map(|volts| volts - dead);
        let full = (second + (second - first) * (1.0 / heavy - 1.0)).min(second + 0.6 * (room - second));
        let points = [
            (first, light),
            ((first + second) / 2.0, 0.4 * (light + heavy)),
            (second, heavy),
            ((second + full) / 2.0, 0.5 * (heavy + 0.85)),
            (full, 0.85f64.max((heavy + 1.0) / 2.0)),
            ((2.0 * full).min((full + room) / 2.0), 0.99),
            (1.2 * room, 1.0),
        ];
        let (mut shape, curve) =
            (Shape::line(Parameter::log(light / first)), points.into_iter().collect::<Trace>());
        shape.bend(1, &curve.x, |x| curve.at(x), 1.0);
        shape.sides[1]
            .iter_mut()
            .rev()
            .take(1)
            .for_each(|piece| piece.slope = Parameter::linear(0.0, 0.1 / self.line));
        shape
    }

    /// `power_good`, the soft start's timer, and how far the reference falls short.
    fn start_up_units(&self) -> Units {
        // It is fully off up to its threshold, which keeps its sign. So it is off with no line, whatever the fit finds.
        let switch = |port: &'static str,
                      [beyond, level, on]: [&'static str; 3],
                      [off, rest, threshold, width]: [f64; 4]| {
            let sign = (rest - off).signum();
            let units = vec![
                (
                    beyond,
                    Unit::Mix(vec![
                        (port, fixed(sign)),
                        (ONE, fixed((rest - off).abs())),
                        (ONE, Parameter::log(-threshold)),
                    ]),
                ),
                (level, Unit::Mix(vec![(beyond, Parameter::log(1.0 / width)), (ONE, fixed(-0.5))])),
            ];
            [units, ramp(on, level)].concat()
        };
        let powered = if self.enable().is_some() { "powered" } else { "power_good" };
        let mut units = switch(
            EXCESS,
            ["line_margin", "line_level", powered],
            [0.0, self.line, 0.95 * self.wakes_at, 0.1 * self.wakes_at],
        );
        if let Some([off, on]) = self.enable() {
            let reach = (on - off).abs();
            units.extend(switch(
                "en",
                ["en_margin", "en_level", "enabled"],
                [off, on, 0.33 * reach, 0.05 * reach],
            ));
            units.push(("power_good", Unit::Product("powered", "enabled")));
        }
        let (mut pace, mut shortfall) = (Shape::line(fixed(1.0)), Shape::line(Parameter::log(self.output)));
        pace.sides[0].push(Piece { width: fixed(0.02), slope: Parameter::log(3.0) });
        shortfall.bend(0, &[0.04, 0.12, 0.3, 0.55, 0.8], |x| 1.1 * self.output * x, 2.0 * self.output);
        shortfall.sides[0].iter_mut().for_each(|piece| piece.width = fixed(piece.width.value));
        units.extend([
            ("timer_lead", sum(&[("power_good", 1.0), (ONE, -1.0), ("timer", -1.0)])),
            ("timer_pace", Unit::Map { of: "timer_lead", shape: pace }),
            ("timer", state(self.start_up / 4.0, &[("timer_pace", 1.0)])),
            ("shortfall", Unit::Map { of: "timer", shape: shortfall }),
        ]);
        units
    }

    /// With a pass device whose current is this power of its drive, and an integrator this much slower than the loop.
    fn guess(&self, power: f64, slowness: f64) -> Graph {
        let (drive, unit) = (self.drive(), self.ports.amperes);
        let (usual, limit) = (self.usual_load() / unit, self.limit / unit);
        let rest = power * usual / drive;
        let opening = |current: f64| rest * (current / usual).powf(1.0 / power);
        let over_loads =
            std::iter::successors(Some(0.6 * self.light() / unit), |current| Some(CURRENT_STEP * current));
        let mut currents: Vec<f64> = [0.04, 0.2].map(|share| share * self.light() / unit).to_vec();
        currents.extend(over_loads.take_while(|&current| current < 1.3f64.min(limit / 1.2)));
        currents.extend([(currents[currents.len() - 1] * limit).sqrt(), limit]);
        let points: Vec<_> = currents.iter().map(|&current| (opening(current), current)).collect();
        let pass = from_cut_off(&points, Parameter::log(0.02 * limit / opening(limit)));

        let (headroom, [least, most]) = (self.line - self.output, self.dropouts);
        let dead = 0.7 * least;
        let dropout = self.dropout_shape(dead, [least, most.max(1.02 * least)]);

        let (widest, linear) = (opening(limit), (0.1 * self.output).max(opening(limit)));
        let leak = 0.2 * (drive * unit / self.admittance.y[0].norm()).min(0.5);
        let (mut pair, mut windup) = (Shape::line(fixed(1.0)), Shape::line(Parameter::log(leak)));
        limit_pair(&mut pair, linear);
        for piece in pair.sides.iter_mut().flatten() {
            piece.slope = Parameter::below(piece.slope.value, STEEPEST_PAIR);
        }
        let ends =
            [[1.02 * rest, 1.02 * rest + 0.3 * widest], [1.0, 1.2].map(|share| share * (widest - rest))];
        for (side, knots) in ends.iter().enumerate() {
            let steep = linear / (0.5 * widest);
            windup.bend(side, knots, |x| leak * x + 0.3 * steep * (x - knots[0]).max(0.0), 2.0 * steep);
        }

        let sensed =
            self.reference.map_or(("out", fixed(-1.0)), |reference| ("fb", fixed(-self.output / reference)));
        let fine = 0.01 * self.output;
        let mut error = vec![
            ("shortfall", fixed(1.0)),
            sensed,
            (ONE, Parameter::linear(0.0, fine)),
            (EXCESS, maybe(fine / self.line)),
        ];
        // An adjustable one's reference moves a little with its output.
        error.extend(self.reference.map(|_| ("out", maybe(fine / self.output))));
        let gate = vec![
            ("charge", fixed(1.0)),
            ("pair", Parameter::linear(0.7, 1.0).optional()),
            ("out", maybe(1.0)),
            (EXCESS, maybe(0.1)),
        ];
        let bleeding = 0.03 * self.light() / unit / self.output;
        let mut bleed = Shape::line(Parameter::log(bleeding));
        bleed.sides[0].push(Piece { width: fixed(JUNCTION), slope: fixed(10.0 * limit) });
        let mut units = [self.ports.units(), self.start_up_units()].concat();
        units.extend([
            ("error", Unit::Mix(error)),
            ("pair", Unit::Map { of: "error", shape: pair }),
            ("gate", Unit::Mix(gate)),
            ("windup", Unit::Map { of: "gate", shape: windup }),
            ("net", sum(&[("pair", 1.0), ("windup", -1.0)])),
            ("opening", sum(&[("gate", 1.0), (ONE, rest)])),
            ("pass", Unit::Map { of: "opening", shape: pass }),
            ("dead_band", Unit::Mix(vec![(ONE, Parameter::log(dead))])),
            ("across", sum(&[(EXCESS, 1.0), ("out", -1.0), (ONE, headroom), ("dead_band", -1.0)])),
            ("dropout", Unit::Map { of: "across", shape: dropout }),
            ("flow", Unit::Product("pass", "dropout")),
            ("pass_current", Unit::Product("power_good", "flow")),
            ("level", sum(&[("out", 1.0), (ONE, self.output)])),
            ("bleed", Unit::Map { of: "level", shape: bleed }),
            ("current", sum(&[("pass_current", 1.0), ("bleed", -1.0)])),
            ("charge", state(slowness / (TAU * self.crossover), &[("net", 1.0)])),
            ("out", state(0.02 * drive / (TAU * self.crossover), &[("current", 1.0), ("load", -1.0)])),
        ]);
        let mut graph = Graph::new(units, vec!["out"]).with_duties([("error", Duty::Input)]);
        if let Some(curve) = &self.reverse {
            graph.insert_before(
                "current",
                [
                    ("above", sum(&[("out", 1.0), (EXCESS, -1.0), (ONE, -headroom)])),
                    (
                        "reverse",
                        Unit::Map {
                            of: "above",
                            shape: Shape::of_table(&curve.transform(|x, y| (x + 1e-6, y)), fixed),
                        },
                    ),
                ],
            );
            graph.terms("current").push(("reverse", fixed(-1.0)));
        }
        // A resistance in series with its output.
        graph.terms("charge").push(("flow", Parameter::log(-4.0 * leak / drive)));
        graph
    }

    pub fn pole_paths(&self) -> Vec<Path> {
        let drive = self.drive();
        let path = |source, sizes: [f64; 3]| {
            let sinks = ["gate", "net", "current"].into_iter().zip(sizes).filter(|sink| sink.1 > 0.0);
            Path { source, sinks: sinks.collect() }
        };
        vec![
            path("pair", [1.0, 1.0, 0.0]),
            Path { source: "gate", sinks: vec![("opening", 1.0), ("net", 1.0)] },
            Path { source: "pass", sinks: vec![("charge", 1.0 / drive), ("current", 0.3)] },
            Path { source: EXCESS, sinks: vec![("error", 0.01), ("gate", 0.1), ("current", 0.03 * drive)] },
            path("out", [1.0, 1.0, 0.3 * drive]),
        ]
    }

    pub fn first_fit(&self, workshop: &Workshop) -> Graph {
        let guesses = [1.3, 2.5]
            .into_iter()
            .flat_map(|power| [0.3, 3.0, 30.0].map(|slowness| self.guess(power, slowness)));
        // The responses alone cannot place what only large signals reach.
        let fit = workshop.chosen(guesses.collect(), workshop.brief);
        workshop.with_poles(fit, &|_| self.pole_paths(), &self.time_constants(), 0.25).graph
    }

    pub fn further_effects(&self, graph: &Graph, _: &[Usage]) -> Vec<Effect> {
        let discharge = |graph: &mut Graph| {
            graph.insert_before(
                "current",
                [
                    ("power_off", sum(&[(ONE, 1.0), ("power_good", -1.0)])),
                    ("discharge", Unit::Product("power_off", "bleed")),
                ],
            );
            graph.terms("current").push(("discharge", Parameter::log(-0.5)));
        };
        let sinking = |graph: &mut Graph| {
            let (slope, knots) =
                (graph.shape("bleed").centre.value, [0.15, 0.5].map(|share| share * self.output));
            graph.shape("bleed").bend(1, &knots, |x| slope * x, slope);
        };
        let loaded_coupling = |graph: &mut Graph| {
            // The pass device's capacitances, and so the line's way into its gate, change with its current.
            graph.insert_before(
                "gate",
                [
                    ("line_change", sum(&[(EXCESS, 1.0), ("line_lag", -1.0)])),
                    ("line_lag", state(1.0 / (TAU * self.crossover), &[("line_change", 1.0)])),
                ],
            );
            graph.insert_before("charge", [("line_kick", Unit::Product("line_change", "pass"))]);
            graph.terms("charge").extend([("line_kick", maybe(0.1)), ("line_change", maybe(0.1))]);
            graph.terms("gate").push(("line_change", maybe(0.1)));
        };
        let load_curve = |graph: &mut Graph| {
            let Some(term) = graph.terms("charge").iter_mut().find(|term| term.0 == "flow") else { return };
            let mut shape = Shape::line(Parameter::log(-term.1.value));
            *term = ("droop", fixed(-1.0));
            let (slope, light) = (shape.centre.value, self.light() / self.ports.amperes);
            shape.bend(
                1,
                &[0.0, 0.25, 0.5, 0.7, 0.87].map(|share| 1.5 * light.powf(1.0 - share) / (1.0 + 0.5 * share)),
                |x| slope * x,
                slope,
            );
            shape.sides[1].iter_mut().for_each(|piece| piece.width = fixed(piece.width.value));
            graph.insert_before("charge", [("droop", Unit::Map { of: "flow", shape })]);
        };
        let line_by_load = |graph: &mut Graph| {
            graph.insert_before("charge", [("line_droop", Unit::Product(EXCESS, "flow"))]);
            graph.terms("charge").push(("line_droop", maybe(0.003)));
        };
        let line_curve = |graph: &mut Graph| {
            let mut shape = Shape::line(Parameter::linear(0.0, 0.003));
            let piece = Piece { width: fixed(0.05 * self.line), slope: shape.centre };
            shape.sides = [vec![piece; 3], vec![piece]];
            graph.insert_before("error", [("line_error", Unit::Map { of: EXCESS, shape })]);
            graph.terms("error").push(("line_error", fixed(1.0)));
        };
        lacking(
            graph,
            &[
                ("load regulation's curve", !graph.has("droop"), &load_curve),
                ("line regulation's curve", !graph.has("line_error"), &line_curve),
                ("line regulation at each load", !graph.has("line_droop"), &line_by_load),
                ("line's coupling at each load", !graph.has("line_lag"), &loaded_coupling),
                ("current that it sinks", graph.clone().shape("bleed").sides[1].is_empty(), &sinking),
                ("discharge when it is off", !graph.has("discharge") && self.enable().is_some(), &discharge),
            ],
        )
    }
}
