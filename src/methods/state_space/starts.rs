//! First guesses of the signal that a new map is scheduled on.

use nalgebra::Complex;

use super::{Section, System};
use crate::solve::least_squares::NormalEquations;

/// Gains from the states and from the inputs.
pub type Direction = (Vec<f64>, Vec<f64>);

const MOST_SPLITS: usize = 20;

impl Section {
    fn low_pass(&self, omega: f64) -> Complex<f64> {
        let p = Complex::new(0.0, omega / self.omega);
        1.0 / self.damping.map_or(p + 1.0, |damping| p * p + 2.0 * damping * p + 1.0)
    }
}

impl System {
    pub(super) fn output_direction(&self) -> Direction {
        (self.c.clone(), self.d.clone())
    }

    pub(super) fn input_direction(&self, input: usize) -> Direction {
        (vec![0.0; self.order()], (0..self.d.len()).map(|k| f64::from(k == input)).collect())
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
        (equations.solve().as_slice().to_vec(), vec![0.0; self.d.len()])
    }

    /// The output, its rate, each input and each two, and each input through some of the poles. A
    /// nonlinearity between two filters sees such a split.
    pub(super) fn directions(&self) -> Vec<Direction> {
        let inputs = self.d.len();
        let mut rate = vec![0.0; self.order()];
        for (state, (omega, own, partner, other)) in self.rows().into_iter().enumerate() {
            rate[state] += self.c[state] * omega * own;
            rate[partner] += self.c[state] * omega * other;
        }
        let fed = |input: usize| {
            self.rows().iter().zip(&self.c).zip(&self.b).map(|((row, c), b)| row.0 * c * b[input]).sum()
        };
        let mut all = vec![self.output_direction(), (rate, (0..inputs).map(fed).collect())];
        all.extend((0..inputs).map(|input| self.input_direction(input)));
        for (a, b) in (0..inputs.min(4)).flat_map(|a| (0..a).map(move |b| (a, b))) {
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
        let poles: Vec<Section> = self.sections.iter().flat_map(factors).collect();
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
