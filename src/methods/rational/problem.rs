//! The weighted least-squares problem of a fit: the gains for given poles, and two ways to move the poles.
//!
//! Both ways find a weighting function whose zeros are the next poles. Relaxed vector fitting (Gustavsen) multiplies
//! that function by the data, and converges from afar. Multiplied by the model instead, it gives a Gauss-Newton step on
//! the true error. Each entry's own unknowns are eliminated first, as by Deschrijver and others.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par, Side};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::response::{Phasor, Rational, smoothness, states};
use super::{Form, Samples};
use crate::common::trace::bounds;
use crate::solve::least_squares::Gram;
use crate::solve::levenberg::{Damping, Objective, Outcome, Quadratic, minimise};
use crate::solve::poles::{self, Section};

/// Poles stay within this factor of the data's band, and keep this much damping.
const REACH: f64 = 1e4;
const LEAST_DAMPING: f64 = 1e-7;
/// A real pole above this share of the next shares a section with it, which keeps their gains from cancelling.
const CLOSE: f64 = 0.7;
/// The anchors lie this far beyond each end of the band, as shares of its width or of that end, whichever is less.
const ANCHORS: [f64; 12] = [0.05, 0.12, 0.25, 0.45, 0.7, 1.0, 1.6, 2.5, 4.5, 10.0, 40.0, 1e6];
/// A miss by its own scale at all anchors costs as much as this share of the error: if it must be passive, and if not.
const ANCHOR_PULL: (f64, f64) = (0.2, 0.03);
/// A gain of an entry's own size costs as much as this share of the error, which keeps large gains from cancelling.
const RESTRAINT: f64 = 1e-2;
/// Below data that have levelled off towards DC, the anchors pull up to this many times as hard.
const LEVELLED: f64 = 10.0;
/// Data whose band spans this factor are taken to start near DC.
pub const WIDE_BAND: f64 = 10.0;
/// Normal equations lose twice the digits that QR does. They serve while the weights span less than this factor,
/// and while each column keeps this share of its square beside the columns before it.
const NORMAL_LIMITS: (f64, f64) = (1e3, 1e-8);
/// Poles are moved on about this many rows, and as many more as they need.
const ENOUGH_ROWS: usize = 400;

/// One function to fit: an entry of the response, and in a reciprocal network its mirror image too.
pub struct Entry {
    /// Its indices in the whole response.
    pub places: Vec<usize>,
    /// At the data's rows, and then at the anchors.
    pub values: Vec<Phasor>,
    pub weights: Vec<f64>,
    /// What it is held to at DC, if the problem [is pinned](Problem::is_pinned), and otherwise zero.
    pub dc: f64,
}

pub struct Problem {
    pub form: Form,
    pub is_passive: bool,
    pub is_pinned: bool,
    /// The data's, and then the anchors': faint samples where there are no data, which keep the response small there.
    pub omegas: Vec<f64>,
    /// How many of the `omegas` are the data's.
    pub rows: usize,
    pub entries: Vec<Entry>,
    /// The rms of the data's noise, weighted as the error is.
    pub noise: f64,
    needs_qr: bool,
    /// The weight of each gain's own size, as a share of the entry's least weight.
    restraint: f64,
}

#[derive(Clone)]
pub struct Fit {
    pub sections: Vec<Section>,
    /// A column for each entry, with a row for each of [`Problem::basis`].
    pub gains: Mat<f64>,
    /// For each entry, the upper triangular factor of its normal equations.
    pub factors: Vec<Mat<f64>>,
    /// For each entry, the rows of `gains` that it uses. The others are zero, and not in its factor.
    pub used: Vec<Vec<usize>>,
    /// The weighted squared error at each row and anchor.
    pub squares: Vec<f64>,
    /// The weighted rms error at the data's rows.
    pub error: f64,
}

/// Least squares with the first unknowns eliminated: `factor x = right y` gives them, and `y' rest y` is the cost.
struct Eliminated {
    factor: Mat<f64>,
    right: Mat<f64>,
    rest: Mat<f64>,
}

/// `ridge` is the weight of each of the first unknowns' own size.
fn by_normal_equations(matrix: &Mat<f64>, first: usize, ridge: f64) -> Option<Eliminated> {
    let (width, whole) = (matrix.ncols(), BlockStructure::Rectangular);
    let mut gram = Mat::zeros(width, width);
    matmul(
        &mut gram,
        BlockStructure::TriangularLower,
        Accum::Replace,
        matrix.transpose(),
        whole,
        matrix,
        whole,
        1.0,
        Par::Seq,
    );
    (0..first).for_each(|k| gram[(k, k)] += ridge * ridge);
    let lower = gram.get(..first, ..first).llt(Side::Lower).ok()?.L().to_owned();
    (0..first).all(|k| lower[(k, k)].powi(2) > NORMAL_LIMITS.1 * gram[(k, k)]).then_some(())?;
    let mut right = gram.get(first.., ..first).transpose().to_owned();
    lower.solve_lower_triangular_in_place(&mut right);
    // The diagonal gains more than rounding can take from it.
    let own = |i: usize, j: usize| {
        gram[(first + i.max(j), first + i.min(j))] * if i == j { 1.0 + 1e-13 } else { 1.0 }
    };
    let rest = Mat::from_fn(width - first, width - first, own) - right.transpose() * &right;
    Some(Eliminated { factor: lower.transpose().to_owned(), right, rest })
}

fn by_qr(mut matrix: Mat<f64>, first: usize, ridge: f64) -> Eliminated {
    let (rows, width) = matrix.shape();
    // A faint ridge keeps the factor regular where two poles meet.
    let ridge: Vec<f64> = (0..width)
        .map(|k| 1e-12 * matrix.col(k).norm_l2() + 1e-100 + if k < first { ridge } else { 0.0 })
        .collect();
    matrix.resize_with(rows + width, width, |i, j| if i == rows + j { ridge[j] } else { 0.0 });
    let qr = matrix.qr();
    let (factor, right, _, rest) = qr.thin_R().split_at(first, first);
    Eliminated { factor: factor.to_owned(), right: right.to_owned(), rest: rest.transpose() * rest }
}

/// The complex numbers of a column that has each one's real and imaginary part in turn.
fn phasors(column: &[f64]) -> impl Iterator<Item = Phasor> + '_ {
    column.chunks_exact(2).map(|parts| Phasor::new(parts[0], parts[1]))
}

fn fill(column: &mut [f64], values: impl Iterator<Item = Phasor>) {
    column
        .chunks_exact_mut(2)
        .zip(values)
        .for_each(|(parts, value)| parts.copy_from_slice(&[value.re, value.im]));
}

/// The states' responses and a constant, with a real and an imaginary row for each frequency.
fn state_rows(sections: &[Section], omegas: &[f64]) -> Mat<f64> {
    let mut matrix = Mat::zeros(2 * omegas.len(), poles::order(sections) + 1);
    for (first, section) in poles::placed(sections) {
        let low_pass: Vec<Phasor> = omegas.iter().map(|&omega| section.low_pass(omega)).collect();
        fill(matrix.col_as_slice_mut(first), low_pass.iter().copied());
        if section.damping.is_some() {
            let rates = low_pass
                .iter()
                .zip(omegas)
                .map(|(value, omega)| value * Phasor::new(0.0, omega / section.omega));
            fill(matrix.col_as_slice_mut(first + 1), rates);
        }
    }
    fill(matrix.col_as_slice_mut(poles::order(sections)), std::iter::repeat(Phasor::ONE));
    matrix
}

impl Problem {
    pub fn new(samples: &Samples, rows: &[usize], is_passive: bool, goal: f64) -> Self {
        let (form, noise) = (samples.form.clone(), samples.relative_noise());
        let ports = form.references().len();
        // Noise alone leaves an asymmetry of up to 0.7 times itself. Sparse samples make the noise seem larger than it is.
        let is_reciprocal =
            ports > 0 && samples.asymmetry() <= (0.3 * goal).max(0.75 * samples.steady_noise());
        let entry = |own: usize| {
            let mirrored = if is_reciprocal { own % ports * ports + own / ports } else { own };
            let places = if own == mirrored { vec![own] } else { vec![own, mirrored] };
            let value = |&row: &usize| (samples.values[own][row] + samples.values[mirrored][row]) / 2.0;
            let weight =
                |&row: &usize| places.iter().map(|&at| samples.scales[at][row].powi(-2)).sum::<f64>().sqrt();
            let (values, weights) = (rows.iter().map(value).collect(), rows.iter().map(weight).collect());
            (own <= mirrored).then_some(Entry { places, values, weights, dc: 0.0 })
        };
        let entries: Vec<Entry> = (0..samples.values.len()).filter_map(entry).collect();
        let needs_qr = entries
            .iter()
            .map(|entry| bounds(entry.weights.iter().copied()))
            .any(|(low, high)| high > NORMAL_LIMITS.0 * low);
        let omegas = rows.iter().map(|&row| samples.omegas[row]).collect();
        Self {
            form,
            is_passive,
            is_pinned: false,
            omegas,
            rows: rows.len(),
            entries,
            noise,
            needs_qr,
            restraint: 0.0,
        }
    }

    /// The data's lowest frequency above DC, and their highest.
    pub fn band(&self) -> (f64, f64) {
        (self.omegas[usize::from(self.omegas[0] == 0.0)], self.omegas[self.rows - 1])
    }

    /// The number of complex values in the data.
    pub fn count(&self) -> f64 {
        (self.rows * self.form.inputs() * self.form.outputs()).max(1) as f64
    }

    /// The weighted rms of the data about their means, which is the error of a model without poles.
    pub fn spread(&self) -> f64 {
        let squares = |entry: &Entry| {
            let points = || {
                entry
                    .values
                    .iter()
                    .zip(&entry.weights)
                    .take(self.rows)
                    .map(|(value, weight)| (value, weight * weight))
            };
            let mean = points().map(|(value, weight)| value.re * weight).sum::<f64>()
                / points().map(|point| point.1).sum::<f64>();
            points().map(|(value, weight)| (value - mean).norm_sqr() * weight).sum::<f64>()
        };
        (self.entries.iter().map(squares).sum::<f64>() / self.count()).sqrt()
    }

    /// The section, with its poles no further from the data than they can matter.
    pub fn within(&self, section: Section) -> Section {
        let (slowest, fastest) = (self.band().0 / REACH, self.band().1 * REACH);
        let omega = section.omega.clamp(slowest, fastest);
        let ratio = (fastest / omega).min(omega / slowest);
        Section {
            omega,
            damping: section.damping.map(|damping| damping.clamp(LEAST_DAMPING, (ratio + 1.0 / ratio) / 2.0)),
        }
    }

    /// Where anchors are needed: beyond the band, and at each resonance that no sample sees.
    pub fn anchor_places(&self, sections: &[Section]) -> Vec<f64> {
        let ((low, high), data) = (self.band(), &self.omegas[..self.rows]);
        let above = ANCHORS.map(|share| high + share * (high - low));
        let below = ANCHORS.map(|share| low / (1.0 + share * (high / low - 1.0).min(1.0)));
        let is_unseen = |section: &&Section| {
            let next = data.partition_point(|&omega| omega < section.omega);
            let near = &data[next.saturating_sub(1)..data.len().min(next + 1)];
            section.damping.is_some_and(|damping| {
                damping < 0.3 && near.iter().all(|omega| (omega / section.omega - 1.0).abs() > 2.0 * damping)
            })
        };
        let unseen = sections.iter().filter(is_unseen).map(|section| section.omega);
        above.into_iter().chain(below.into_iter().filter(|_| data[0] > 0.0)).chain(unseen).collect()
    }

    /// Replace the anchors. `sample` gives an entry's value and weight at the anchor of an index.
    pub fn set_anchors(&mut self, omegas: &[f64], sample: impl Fn(&Entry, usize) -> (Phasor, f64)) {
        self.omegas.splice(self.rows.., omegas.iter().copied());
        for entry in &mut self.entries {
            let (values, weights): (Vec<_>, Vec<_>) =
                (0..omegas.len()).map(|index| sample(entry, index)).unzip();
            entry.values.splice(self.rows.., values);
            entry.weights.splice(self.rows.., weights);
        }
    }

    /// Set anchors that pull in proportion to `error`, so that they leave an exact fit alone. They pull the response to
    /// zero; but below data that start near DC, they pull it to its first value.
    pub fn anchor(&mut self, sections: &[Section], error: f64) {
        let (omegas, (low, high), rows) = (self.anchor_places(sections), self.band(), self.rows);
        let pull = if self.is_passive { ANCHOR_PULL.0 } else { ANCHOR_PULL.1 };
        let weight = pull * error.clamp(1e-9, 0.3) * (rows as f64 / omegas.len() as f64).sqrt();
        self.restraint = RESTRAINT * error.min(0.3) * (rows as f64).sqrt();
        let (data, is_one_port) = (self.omegas[..rows].to_vec(), self.form.references().len() == 1);
        let octave = data.partition_point(|&omega| omega < 2.0 * low).min(rows - 1);
        self.set_anchors(&omegas, |entry, index| {
            let nearest = data.partition_point(|&omega| omega < omegas[index]).min(rows - 1);
            let weight = weight * if is_one_port { 1.0 } else { entry.weights[nearest] };
            if omegas[index] >= low || high < WIDE_BAND * low {
                return (Phasor::ZERO, weight);
            }
            // The imaginary part is what is left of the change, if it shrinks towards DC.
            let (first, later) = (entry.values[0], entry.values[octave]);
            let sureness =
                if first.im.abs() < later.im.abs() { 0.5 / first.im.abs() / entry.weights[0] } else { 1.0 };
            (first.re.into(), weight * sureness.clamp(1.0, LEVELLED))
        });
    }

    /// The functions that each entry is a sum of, with a real and an imaginary row for each frequency. They are the
    /// states' responses and a constant; or, if the problem is pinned, those responses less their values at DC.
    pub fn basis(&self, sections: &[Section], omegas: &[f64]) -> Mat<f64> {
        let mut matrix = state_rows(sections, omegas);
        if self.is_pinned {
            for (first, _) in poles::placed(sections) {
                matrix.col_as_slice_mut(first).iter_mut().step_by(2).for_each(|real| *real -= 1.0);
            }
            matrix.truncate(matrix.nrows(), matrix.ncols() - 1);
        }
        matrix
    }

    pub fn response(&self, sections: &[Section], gains: &Mat<f64>) -> Rational {
        let mut all = vec![Vec::new(); self.form.inputs() * self.form.outputs()];
        for (index, entry) in self.entries.iter().enumerate() {
            let mut own = gains.col_as_slice(index).to_vec();
            if self.is_pinned {
                own.push(
                    entry.dc
                        - states(sections, 0.0).zip(&own).map(|(state, gain)| state.re * gain).sum::<f64>(),
                );
            }
            entry.places.iter().for_each(|&place| all[place].clone_from(&own));
        }
        Rational { sections: sections.to_vec(), gains: all }
    }

    /// Eliminate an entry's gains from the problem whose further columns `fill_rest` writes, already weighted.
    fn eliminate(
        &self,
        basis: Vec<&[f64]>,
        entry: &Entry,
        weights: &[f64],
        more: usize,
        fill_rest: impl Fn(usize, &mut [f64]),
    ) -> Eliminated {
        let (first, ridge) =
            (basis.len(), self.restraint * bounds(entry.weights[..self.rows].iter().copied()).0);
        let mut matrix = Mat::zeros(2 * weights.len(), first + more);
        for (k, column) in basis.into_iter().enumerate() {
            fill(
                matrix.col_as_slice_mut(k),
                phasors(column).zip(weights).map(|(value, weight)| value * weight),
            );
        }
        (0..more).for_each(|k| fill_rest(k, matrix.col_as_slice_mut(first + k)));
        let quick = if self.needs_qr { None } else { by_normal_equations(&matrix, first, ridge) };
        quick.unwrap_or_else(|| by_qr(matrix, first, ridge))
    }

    /// The best gains for these poles.
    pub fn solve(&self, mut sections: Vec<Section>) -> Fit {
        // Small eigenvalues keep their digits in a matrix whose large entries come first.
        sections.sort_by(|a, b| b.omega.total_cmp(&a.omega));
        let all = (0..poles::order(&sections) + usize::from(!self.is_pinned)).collect();
        self.solve_with(sections, vec![all; self.entries.len()])
    }

    /// The fit of the same poles once DC is no longer held.
    pub fn released(&mut self, fit: Fit) -> Fit {
        self.is_pinned = false;
        self.entries.iter_mut().for_each(|entry| entry.dc = 0.0);
        self.anchor(&fit.sections, fit.error);
        self.solve(fit.sections)
    }

    /// The best gains when each entry has only those in its list.
    pub fn solve_with(&self, sections: Vec<Section>, used: Vec<Vec<usize>>) -> Fit {
        let basis = self.basis(&sections, &self.omegas);
        let of = |(entry, used): (&Entry, &Vec<usize>)| {
            let wanted =
                || entry.values.iter().zip(&entry.weights).map(|(value, weight)| (value - entry.dc) * weight);
            let columns = used.iter().map(|&k| basis.col_as_slice(k)).collect();
            let Eliminated { factor, mut right, .. } =
                self.eliminate(columns, entry, &entry.weights, 1, |_, column| fill(column, wanted()));
            factor.solve_upper_triangular_in_place(&mut right);
            (factor, right)
        };
        let (factors, columns): (Vec<_>, Vec<_>) = self.entries.par_iter().zip(&used).map(of).unzip();
        let mut gains = Mat::zeros(basis.ncols(), columns.len());
        for (entry, used) in used.iter().enumerate() {
            used.iter().zip(columns[entry].col_as_slice(0)).for_each(|(&k, &gain)| gains[(k, entry)] = gain);
        }
        let (squares, error) = self.errors(&(basis * &gains));
        Fit { sections, gains, factors, used, squares, error }
    }

    /// As a [`Fit`]'s `squares` and `error`, for the product of its gains and the basis at all frequencies.
    pub fn errors(&self, found: &Mat<f64>) -> (Vec<f64>, f64) {
        let mut squares = vec![0.0; self.omegas.len()];
        for (index, entry) in self.entries.iter().enumerate() {
            for (row, value) in phasors(found.col_as_slice(index)).enumerate() {
                squares[row] += ((value + entry.dc - entry.values[row]) * entry.weights[row]).norm_sqr();
            }
        }
        let error = (squares[..self.rows].iter().sum::<f64>() / self.count()).sqrt();
        (squares, if error.is_nan() { f64::INFINITY } else { error })
    }

    /// The rows that poles are moved on, each with the root of the number of rows that it stands for.
    fn thinned(&self, sections: &[Section]) -> Vec<(usize, f64)> {
        let (stride, mut kept) = (self.rows / ENOUGH_ROWS.max(4 * poles::order(sections)), vec![(0, 1.0)]);
        for row in 1..self.omegas.len() {
            let last = kept[kept.len() - 1].0;
            if row + 1 >= self.rows
                || row - last >= stride
                || self.omegas[row + 1] - self.omegas[last] > 0.5 * smoothness(sections, self.omegas[row])
            {
                kept.push((row, ((row - last) as f64).sqrt()));
            }
        }
        kept
    }

    /// The cost of the weighting function's gains and of its constant, and the mean of each one's real part. The function
    /// multiplies the model with these `gains`, or without any the data.
    fn weighting(&self, sections: &[Section], gains: Option<&Mat<f64>>) -> (DMatrix<f64>, DVector<f64>) {
        let rows = self.thinned(sections);
        let omegas: Vec<f64> = rows.iter().map(|&(row, _)| self.omegas[row]).collect();
        let (basis, states) = (self.basis(sections, &omegas), state_rows(sections, &omegas));
        let (fitted, width) = (gains.map(|gains| &basis * gains), states.ncols());
        let of = |(index, entry): (usize, &Entry)| {
            let weights: Vec<f64> = rows.iter().map(|&(row, share)| share * entry.weights[row]).collect();
            let data: Vec<Phasor> = rows
                .iter()
                .zip(&weights)
                .map(|(&(row, _), weight)| (entry.values[row] - entry.dc) * weight)
                .collect();
            let model: Option<Vec<Phasor>> = fitted.as_ref().map(|fitted| {
                phasors(fitted.col_as_slice(index))
                    .zip(&weights)
                    .map(|(value, weight)| value * weight)
                    .collect()
            });
            let fill_rest = |k: usize, column: &mut [f64]| {
                let factors = model.as_ref().filter(|_| k + 1 < width).unwrap_or(&data);
                fill(
                    column,
                    phasors(states.col_as_slice(k)).zip(factors).map(|(state, factor)| state * factor),
                );
            };
            self.eliminate(
                (0..basis.ncols()).map(|k| basis.col_as_slice(k)).collect(),
                entry,
                &weights,
                width,
                fill_rest,
            )
            .rest
        };
        // They are summed in order, so that the result does not depend on the number of threads.
        let parts: Vec<Mat<f64>> = self.entries.par_iter().enumerate().map(of).collect();
        let in_band = rows.partition_point(|&(row, _)| row < self.rows);
        let mean = |k: usize, _| {
            phasors(states.col_as_slice(k)).take(in_band).map(|state| state.re).sum::<f64>() / in_band as f64
        };
        (
            DMatrix::from_fn(width, width, |i, j| parts.iter().map(|part| part[(i, j)]).sum()),
            DVector::from_fn(width, mean),
        )
    }

    fn zeros(&self, sections: &[Section], feedback: &[f64]) -> Option<Vec<Section>> {
        poles::relocated(sections, feedback, 1.0 / self.band().1, CLOSE, |section| self.within(section))
    }

    /// The fit after some `rounds` of relaxed vector fitting from these poles, with anchors for this `error`.
    pub fn relocate(&mut self, mut sections: Vec<Section>, rounds: usize, error: f64) -> Fit {
        for _ in 0..rounds {
            sections.sort_by(|a, b| b.omega.total_cmp(&a.omega));
            self.anchor(&sections, error);
            let ((matrix, right), order) = (self.weighting(&sections, None), poles::order(&sections));
            let found = Gram { matrix, right, squares: 0.0 }.solve(&(0..=order).collect::<Vec<_>>());
            sections =
                self.zeros(&sections, (found.rows(0, order) / -found[order]).as_slice()).unwrap_or(sections);
        }
        self.anchor(&sections, error);
        self.solve(sections)
    }

    /// The fit after at most `trials` Gauss-Newton steps on its poles. It must have been solved with the present anchors.
    pub fn polish(&self, fit: Fit, trials: usize) -> Fit {
        minimise(&mut Descent { problem: self, trials }, fit)
    }
}

/// A step that takes less than this share from the cost is the last.
const SETTLED: f64 = 0.01;

struct Descent<'a> {
    problem: &'a Problem,
    /// How many are left.
    trials: usize,
}

impl Objective for Descent<'_> {
    type Point = Fit;
    const DAMPING: Damping = Damping { first: 1e-4, bounds: (1e-12, 1e2), ease: 10.0, stiffen: 20.0 };

    fn quadratic(&mut self, fit: &mut Fit) -> Option<Quadratic> {
        let (all, order) =
            (self.problem.weighting(&fit.sections, Some(&fit.gains)).0, poles::order(&fit.sections));
        let (matrix, right) =
            (all.view((0, 0), (order, order)).into_owned(), all.column(order).rows(0, order).into_owned());
        fit.error
            .is_finite()
            .then(|| Quadratic::of_step(Gram { matrix, right, squares: all[(order, order)] }, 1e-30))
    }

    fn trial(&mut self, fit: &Fit, damped: Gram) -> Option<Fit> {
        let feedback = damped.solve(&(0..damped.right.len()).collect::<Vec<_>>());
        Some(self.problem.solve(self.problem.zeros(&fit.sections, feedback.as_slice())?))
    }

    fn judge(&mut self, from: &Fit, trial: &Fit) -> Outcome {
        let ratio = trial.squares.iter().sum::<f64>() / from.squares.iter().sum::<f64>();
        self.trials = if (ratio - 1.0).abs() < SETTLED { 0 } else { self.trials - 1 };
        if ratio < 1.0 { Outcome::Taken } else { Outcome::Refused }
    }

    fn is_done(&self, _: f64) -> bool {
        self.trials == 0
    }
}
