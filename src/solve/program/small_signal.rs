//! A program's small signals about a DC solution, and their exact derivatives.
//!
//! A map's slope jumps at each threshold, and so would a response whose operating point passes one.
//! No optimiser could follow that, so here each slope turns gradually into its neighbour's.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::{Loop, Map, Number, Operation, Point, Program};
use crate::solve::size::Size;

pub type Phasor = nalgebra::Complex<f64>;

/// The slopes blend over this share of the narrower segment, on each side of a threshold.
const BLEND: f64 = 0.3;

/// How much of a neighbouring segment's slope counts at some argument.
struct Blend {
    segment: usize,
    share: f64,
    /// How fast the blended slope changes with the argument.
    curvature: f64,
}

impl Map {
    fn blend(&self, x: f64, own: usize) -> Option<Blend> {
        let width = |segment: usize| match (segment.checked_sub(1), self.thresholds.get(segment)) {
            (Some(below), Some(above)) => above - self.thresholds[below],
            _ => f64::INFINITY,
        };
        [own.checked_sub(1), Some(own + 1)].into_iter().flatten().find_map(|segment| {
            let (distance, reach) =
                ((x - self.thresholds.get(segment.min(own))?).abs(), BLEND * width(own).min(width(segment)));
            let rise = self.lines[segment.max(own)].0 - self.lines[segment.min(own)].0;
            (distance < reach && reach.is_finite()).then(|| Blend {
                segment,
                share: 0.5 * (1.0 - distance / reach),
                curvature: rise / (2.0 * reach),
            })
        })
    }

    fn slope(&self, segment: usize) -> &Number {
        let (side, passed) = self.locate(segment);
        self.sides[side][..passed].last().map_or(&self.centre, |piece| &piece.1)
    }
}

impl Program {
    /// Make a DC solution ready for small signals.
    pub fn linearise<S: Size>(&self, point: &mut Point<S>) {
        let mut pushes = vec![point.size.zeros(); self.columns + 1];
        self.add_parameter_gradients(point, &point.size.zeros(), &mut pushes);
        point.shifts = pushes.iter().map(|push| point.solved(push)).collect();
        for (slot, operation) in &self.operations {
            let Operation::Map(map) = operation else { continue };
            let own = map.lines[point.segments[*slot]].0;
            let blend = map.blend(point.values[map.of], point.segments[*slot]);
            point.slopes[*slot] =
                blend.map_or(own, |blend| own + blend.share * (map.lines[blend.segment].0 - own));
        }
        self.differentiate(point);
    }

    /// How the states answer a rate, at a frequency: with the inertia of `closure`, and the loops of `closed`.
    pub fn resolvent<S: Size>(
        &self,
        point: &Point<S>,
        closure: &[Loop],
        closed: &[Loop],
        hertz: f64,
    ) -> Option<DMatrix<Phasor>> {
        let (jacobian, constants) = (self.jacobian(point, closed), self.time_constants(point.size, closure));
        let entry = |row: usize, column: usize| match row == column {
            true if row >= self.state_count() => Phasor::from(1.0),
            true => Phasor::new(-jacobian[row][column], TAU * hertz * constants[row]),
            false => Phasor::from(-jacobian[row][column]),
        };
        DMatrix::from_fn(point.size.count(), point.size.count(), entry).try_inverse()
    }

    /// The small signal in every slot, for small signals `inputs` and `states` about `point`.
    pub fn tangents<S: Size>(&self, point: &Point<S>, inputs: &[Phasor], states: &[Phasor]) -> Vec<Phasor> {
        let mut tangents = vec![Phasor::ZERO; self.slots];
        self.inputs.iter().zip(inputs).for_each(|(&slot, &input)| tangents[slot] = input);
        self.states.iter().zip(states).for_each(|(state, &value)| tangents[state.slot] = value);
        for (slot, operation) in &self.operations {
            tangents[*slot] = match operation {
                Operation::Product(a, b) => tangents[*a] * point.values[*b] + tangents[*b] * point.values[*a],
                Operation::Mix(sum) => sum.iter().map(|(source, gain)| tangents[*source] * gain.value).sum(),
                Operation::Map(map) => tangents[map.of] * point.slopes[*slot],
            };
        }
        tangents
    }

    /// The derivative of `weights . (small-signal rate - time_constant * velocity)` with respect to each
    /// parameter. If `point` is the DC solution in a `closure`, it moves with them too.
    pub fn small_signal_gradient<S: Size>(
        &self,
        (point, closure): (&Point<S>, Option<&[Loop]>),
        tangents: &[Phasor],
        velocity: &[Phasor],
        weights: &[Phasor],
    ) -> Vec<Phasor> {
        let mut gradient = vec![Phasor::ZERO; self.columns + 1];
        let mut add = |number: &Number, change: Phasor| gradient[number.column] += change * number.rate;
        // Gains depend on values: a product's on its factors, and a blended slope on its argument.
        let mut pulls = vec![Phasor::ZERO; self.slots];
        for (slot, operation) in self.operations.iter().rev() {
            let adjoint: Phasor =
                weights.iter().zip(point.adjoints[*slot].as_ref()).map(|(weight, part)| weight * part).sum();
            let pull = pulls[*slot];
            match operation {
                Operation::Product(a, b) => {
                    pulls[*a] += adjoint * tangents[*b] + pull * point.values[*b];
                    pulls[*b] += adjoint * tangents[*a] + pull * point.values[*a];
                }
                Operation::Mix(sum) => sum.iter().for_each(|(source, gain)| {
                    add(gain, adjoint * tangents[*source] + pull * point.values[*source]);
                    pulls[*source] += pull * gain.value;
                }),
                Operation::Map(map) => {
                    let (x, own, by_slope) =
                        (point.values[map.of], point.segments[*slot], adjoint * tangents[map.of]);
                    let blend = closure.and_then(|_| map.blend(x, own));
                    add(map.slope(own), by_slope * (1.0 - blend.as_ref().map_or(0.0, |blend| blend.share)));
                    if let Some(Blend { segment, share, curvature }) = blend {
                        add(map.slope(segment), by_slope * share);
                        pulls[map.of] += by_slope * curvature;
                        let (side, passed) = [own, segment]
                            .map(|segment| map.locate(segment))
                            .into_iter()
                            .max_by_key(|found| found.1)
                            .unwrap_or_default();
                        map.sides[side][..passed]
                            .iter()
                            .for_each(|piece| add(&piece.0, by_slope * curvature * [1.0, -1.0][side]));
                    }
                    map.gradients(x, own, |number, change| add(number, pull * change));
                    pulls[map.of] += pull * map.lines[own].0;
                }
            }
        }
        for (row, state) in self.states.iter().enumerate() {
            add(&state.time_constant, -weights[row] * velocity[row]);
            state.rate.iter().for_each(|(source, gain)| add(gain, weights[row] * tangents[*source]));
        }
        if let Some(closure) = closure {
            let mut by_state: Vec<Phasor> = self.states.iter().map(|state| pulls[state.slot]).collect();
            for (Loop { feedback, .. }, &output) in closure.iter().zip(&self.outputs) {
                by_state[output] +=
                    self.inputs.iter().zip(feedback).map(|(&slot, gain)| pulls[slot] * gain).sum::<Phasor>();
            }
            for (entry, shift) in gradient.iter_mut().zip(&point.shifts) {
                *entry += by_state.iter().zip(shift.as_ref()).map(|(pull, part)| pull * part).sum::<Phasor>();
            }
        }
        gradient
    }
}
