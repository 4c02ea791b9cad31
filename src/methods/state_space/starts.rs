//! First guesses of a new map, and of the signal that it is scheduled on.

use nalgebra::Complex;

use super::play::Play;
use super::{Map, Section, Shape, System};
use crate::solve::least_squares::NormalEquations;

/// Gains from the states and from the inputs.
pub type Direction = (Vec<f64>, Vec<f64>);

const MOST_SPLITS: usize = 20;
/// Only these first inputs are mixed, multiplied, or given play.
const MOST_MIXED: usize = 4;
/// A factor counts from zero if that is within this many spreads of its mean.
const NEAR_ZERO: f64 = 3.0;

impl System {
    pub(super) fn output_direction(&self, output: usize) -> Direction {
        (self.c[output].clone(), self.d[output].clone())
    }

    pub(super) fn input_direction(&self, input: usize) -> Direction {
        (vec![0.0; self.order()], (0..self.inputs.len()).map(|k| f64::from(k == input)).collect())
    }

    fn integral_direction(&self) -> Option<Direction> {
        self.integrator
            .as_ref()
            .map(|_| ((0..self.order()).map(|k| f64::from(k == 0)).collect(), vec![0.0; self.inputs.len()]))
    }

    /// Maps that feed nothing yet, with `blank`'s bases: an even and an odd curve of each of these.
    pub(super) fn curves(&self, directions: Vec<Direction>, blank: &Shape) -> Vec<Map> {
        let shapes = [
            blank.clone().following(|z| 3.0 * z * z - 0.5),
            blank.clone().following(|z| 4.0 * z * z * z - z),
        ];
        directions
            .into_iter()
            .flat_map(|direction| shapes.each_ref().map(|shape| self.map_on(direction.clone(), shape)))
            .collect()
    }

    pub(super) fn map_on(&self, (from_states, from_inputs): Direction, shape: &Shape) -> Map {
        Map { from_states, from_inputs, ..Map::blank(self, shape.clone()) }
    }

    /// The same with backlash on each input and on the first output, and with dry friction on that.
    pub(super) fn plays(&self, blank: &Shape) -> Vec<Map> {
        let shapes = [blank.clone().following(|z| z), blank.clone().following(|z| (4.0 * z).tanh())];
        let with = |direction: &Direction, shape: &Shape, width: f64, is_friction: bool| Map {
            play: Some(Play { width, is_friction, rest: 0.0 }),
            ..self.map_on(direction.clone(), shape)
        };
        let (output, mut all) = (self.output_direction(0), Vec::new());
        for direction in (0..self.inputs.len().min(MOST_MIXED))
            .map(|input| self.input_direction(input))
            .chain([output.clone()])
        {
            all.extend([
                with(&direction, &shapes[0], 0.15, false),
                with(&direction, &shapes[1], 0.05, false),
            ]);
        }
        all.push(with(&output, &shapes[0], 0.08, true));
        all
    }

    /// The same with an input as a factor: on another input, on the integrator, and on the envelope.
    pub(super) fn products(&self, blank: &Shape) -> Vec<Map> {
        let (line, count, mut all) =
            (blank.clone().following(|z| z), self.inputs.len().min(MOST_MIXED), Vec::new());
        for input in 0..count {
            let zero = self.inputs[input].inward(0.0);
            let carrier = Some((input, if zero.abs() < NEAR_ZERO { zero } else { 0.0 }));
            let others = (0..count).filter(|&other| other != input).map(|other| self.input_direction(other));
            all.extend(
                others
                    .chain(self.integral_direction())
                    .map(|direction| Map { carrier, ..self.map_on(direction, &line) }),
            );
            all.extend((count > 1 && input < 2).then(|| Map {
                carrier,
                from_envelope: Some(1.0),
                ..Map::blank(self, line.clone())
            }));
        }
        all
    }

    /// The linear part's response of each state to an input.
    fn responses(&self, input: usize, omega: f64) -> Vec<Complex<f64>> {
        let of = |(first, section): (usize, Section)| {
            let (p, passed, b) =
                (Complex::new(0.0, omega / section.omega), section.low_pass(omega), &self.b[first..]);
            match section.damping {
                Some(damping) => vec![
                    passed * ((p + 2.0 * damping) * b[0][input] + b[1][input]),
                    passed * (p * b[1][input] - b[0][input]),
                ],
                None => vec![passed * b[0][input]],
            }
        };
        self.placed().flat_map(of).collect()
    }

    /// The mix of states that is an input through just these poles.
    fn through(&self, input: usize, poles: &[Section]) -> Direction {
        let mut equations = NormalEquations::new(self.order());
        for omega in self
            .sections
            .iter()
            .flat_map(|section| [0.1, 0.4, 0.8, 1.2, 2.5].map(|share| share * section.omega))
        {
            let (responses, wanted) = (
                self.responses(input, omega),
                poles.iter().map(|pole| pole.low_pass(omega)).product::<Complex<f64>>(),
            );
            equations.add(1.0, &responses.iter().map(|response| response.re).collect::<Vec<_>>(), wanted.re);
            equations.add(1.0, &responses.iter().map(|response| response.im).collect::<Vec<_>>(), wanted.im);
        }
        (equations.solve().as_slice().to_vec(), vec![0.0; self.inputs.len()])
    }

    /// The output, its rate, each input and each two, and each input through some of the poles. A
    /// nonlinearity between two filters sees such a split.
    pub(super) fn directions(&self) -> Vec<Direction> {
        let inputs = self.inputs.len();
        let mut rate = vec![0.0; self.order()];
        for (state, (omega, own, partner, other)) in self.rows().into_iter().enumerate() {
            rate[state] += self.c[0][state] * omega * own;
            rate[partner] += self.c[0][state] * omega * other;
        }
        let fed = |input: usize| {
            self.rows().iter().zip(&self.c[0]).zip(&self.b).map(|((row, c), b)| row.0 * c * b[input]).sum()
        };
        let mut all: Vec<_> = (0..self.outputs.len()).map(|output| self.output_direction(output)).collect();
        all.push((rate, (0..inputs).map(fed).collect()));
        all.extend(self.integral_direction());
        all.extend((0..inputs).map(|input| self.input_direction(input)));
        for (a, b) in (0..inputs.min(MOST_MIXED)).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let mixed = |sign: f64| {
                (
                    vec![0.0; self.order()],
                    (0..inputs).map(|k| f64::from(k == a) + sign * f64::from(k == b)).collect(),
                )
            };
            all.extend([1.0, -1.0].map(mixed));
        }
        let factors = |section: &Section| match section.damping {
            Some(damping) if damping > 1.0 => {
                <[f64; 2]>::from(section.rates()).map(|omega| Section { omega, damping: None }).to_vec()
            }
            _ => vec![*section],
        };
        let poles: Vec<Section> = self.damped().iter().flat_map(factors).collect();
        let mut splits: Vec<usize> = (1..1 << poles.len()).collect();
        splits.sort_by_key(|split| split.count_ones());
        for split in splits.into_iter().take(MOST_SPLITS.div_ceil(inputs)) {
            let chosen: Vec<Section> = poles
                .iter()
                .enumerate()
                .filter(|pole| split >> pole.0 & 1 == 1)
                .map(|pole| *pole.1)
                .collect();
            all.extend((0..inputs).map(|input| self.through(input, &chosen)));
        }
        all
    }
}
