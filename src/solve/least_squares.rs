//! Normal equations, gathered a row at a time so that no Jacobian is ever stored whole, and their
//! solution: plain, bounded, or a column at a time.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

/// Rows gathered before each matrix product: enough to run it at full speed, and in cache.
const BLOCK_ROWS: usize = 128;
/// A column with less than this share of its square left beside the chosen ones would only cancel them.
pub const LEAST_NEW: f64 = 1e-6;

/// `JᵀJ`, `Jᵀr` and `rᵀr` of residuals `r` with Jacobian `J`, as one bordered matrix.
#[derive(Debug, Clone)]
pub struct NormalEquations {
    gram: DMatrix<f64>,
    /// Rows that wait for the next product, one a column.
    block: DMatrix<f64>,
    waiting: usize,
}

impl NormalEquations {
    pub fn new(unknowns: usize) -> Self {
        Self {
            gram: DMatrix::zeros(unknowns + 1, unknowns + 1),
            block: DMatrix::zeros(unknowns + 1, BLOCK_ROWS),
            waiting: 0,
        }
    }

    fn unknowns(&self) -> usize {
        self.gram.nrows() - 1
    }

    /// Add the residual `weight * residual`, whose gradient is `weight * gradient`.
    pub fn add(&mut self, weight: f64, gradient: &[f64], residual: f64) {
        let width = self.gram.nrows();
        let row = &mut self.block.as_mut_slice()[self.waiting * width..][..width];
        row.iter_mut().zip(gradient).for_each(|(entry, value)| *entry = weight * value);
        row[width - 1] = weight * residual;
        self.waiting += 1;
        if self.waiting == BLOCK_ROWS {
            self.flush();
        }
    }

    /// Add the row `weight * row` to `JᵀJ` alone, and `gradient` to `Jᵀr`.
    pub fn add_apart(&mut self, weight: f64, row: &[f64], gradient: &[f64]) {
        self.add(weight, row, 0.0);
        let last = self.unknowns();
        self.gram.column_mut(last).iter_mut().zip(gradient).for_each(|(entry, part)| *entry += part);
    }

    fn flush(&mut self) {
        let rows = self.block.columns(0, std::mem::take(&mut self.waiting));
        self.gram.gemm(1.0, &rows, &rows.transpose(), 1.0);
    }

    /// Add another set's squares, `weight` times over.
    pub fn merge(mut self, (weight, mut other): (f64, Self)) -> Self {
        other.flush();
        self.gram += other.gram * weight;
        self
    }

    /// `JᵀJ` and `Jᵀr`.
    pub fn finish(mut self) -> (DMatrix<f64>, DVector<f64>) {
        self.flush();
        let n = self.unknowns();
        (self.gram.view((0, 0), (n, n)).into_owned(), self.gram.column(n).rows(0, n).into_owned())
    }

    /// As the problem of giving the residuals from the gradients.
    pub fn gram(mut self) -> Gram {
        self.flush();
        let squares = self.gram[(self.unknowns(), self.unknowns())];
        let (matrix, right) = self.finish();
        Gram { matrix, right, squares }
    }

    pub fn solve(self) -> DVector<f64> {
        let columns: Vec<usize> = (0..self.unknowns()).collect();
        self.gram().solve(&columns)
    }
}

/// A linear least-squares problem, reduced to its sums of products.
#[derive(Debug, Clone)]
pub struct Gram {
    pub matrix: DMatrix<f64>,
    pub right: DVector<f64>,
    /// Of the targets.
    pub squares: f64,
}

impl Gram {
    /// The sum of squared errors that these coefficients leave.
    pub fn misfit(&self, coefficients: &DVector<f64>) -> f64 {
        (self.squares + (&self.matrix * coefficients - 2.0 * &self.right).dot(coefficients)).max(0.0)
    }

    /// The same with its cost multiplied by `factor`.
    pub fn times(self, factor: f64) -> Self {
        Self { matrix: self.matrix * factor, right: self.right * factor, squares: self.squares * factor }
    }

    /// The problem whose cost is the sum of both.
    pub fn plus(self, other: &Self) -> Self {
        Self {
            matrix: self.matrix + &other.matrix,
            right: self.right + &other.right,
            squares: self.squares + other.squares,
        }
    }

    /// Add the square of `sum(gain * coefficient) - target` to the cost, `weight` times over.
    pub fn penalise(&mut self, weight: f64, terms: &[(usize, f64)], target: f64) {
        for &(row, a) in terms {
            self.right[row] += weight * a * target;
            terms.iter().for_each(|&(column, b)| self.matrix[(row, column)] += weight * a * b);
        }
        self.squares += weight * target * target;
    }

    /// Of the part in `columns`. A faint ridge makes zero the coefficients that the rows do not determine.
    fn factors(&self, columns: &[usize]) -> Option<Cholesky<f64, Dyn>> {
        let mut matrix = self.matrix.select_rows(columns).select_columns(columns);
        for k in 0..columns.len() {
            matrix[(k, k)] = matrix[(k, k)] * (1.0 + 1e-10) + f64::MIN_POSITIVE;
        }
        matrix.cholesky()
    }

    /// The best coefficients when only those in `columns` may differ from zero.
    pub fn solve(&self, columns: &[usize]) -> DVector<f64> {
        let mut all = DVector::zeros(self.right.len());
        if let Some(factors) = self.factors(columns) {
            let found = factors.solve(&self.right.select_rows(columns));
            columns.iter().zip(&found).for_each(|(&column, &value)| all[column] = value);
        }
        all
    }

    /// The same over all columns, with none of the `bounded` below zero: block principal pivoting
    /// (Portugal, Judice and Vicente).
    pub fn solve_non_negative(&self, bounded: impl Fn(usize) -> bool) -> DVector<f64> {
        let count = self.right.len();
        let mut is_free = vec![true; count];
        let (mut fewest, mut patience) = (count + 1, 3);
        let mut found = DVector::zeros(count);
        for _ in 0..10 + 2 * count {
            found = self.solve(&(0..count).filter(|&k| is_free[k]).collect::<Vec<_>>());
            let pull = &self.right - &self.matrix * &found;
            let is_wrong = |&k: &usize| match is_free[k] {
                true => bounded(k) && found[k] < 0.0,
                false => pull[k] > 1e-7 * (self.matrix[(k, k)] * self.squares).sqrt(),
            };
            let wrong: Vec<usize> = (0..count).filter(is_wrong).collect();
            let Some(&last) = wrong.last() else { break };
            (fewest, patience) = if wrong.len() < fewest { (wrong.len(), 3) } else { (fewest, patience - 1) };
            // Exchanging all at once can cycle; one at a time cannot.
            let exchanged = if patience > 0 { &wrong[..] } else { &[last] };
            exchanged.iter().for_each(|&k| is_free[k] = !is_free[k]);
        }
        (0..count).filter(|&k| bounded(k)).for_each(|k| found[k] = found[k].max(0.0));
        found
    }

    /// One step of orthogonal least squares (Chen, Cowan and Grant): `candidates` in the order of
    /// what each would take from the misfit that `chosen` leave. Those that add nothing new are left out.
    pub fn ranked(&self, chosen: &[usize], candidates: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let Some(factors) = self.factors(chosen) else { return Vec::new() };
        let pull = &self.right - &self.matrix * self.solve(chosen);
        let gain = |k: usize| {
            let overlap = self.matrix.column(k).select_rows(chosen);
            let new = self.matrix[(k, k)] - overlap.dot(&factors.solve(&overlap));
            (new > LEAST_NEW * self.matrix[(k, k)]).then(|| (pull[k] * pull[k] / new, k))
        };
        let mut gains: Vec<_> =
            candidates.into_iter().filter(|k| !chosen.contains(k)).filter_map(gain).collect();
        gains.sort_by(|a, b| b.0.total_cmp(&a.0));
        gains.into_iter().map(|entry| entry.1).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `2 - x + 3 x³` in the powers of `x` up to the fourth.
    fn cubic() -> Gram {
        let mut equations = NormalEquations::new(5);
        for x in (-20..=20).map(|k| f64::from(k) / 10.0) {
            equations.add(1.0, &[0, 1, 2, 3, 4].map(|power| x.powi(power)), 2.0 - x + 3.0 * x.powi(3));
        }
        equations.gram()
    }

    #[test]
    fn orthogonal_least_squares_finds_the_terms_that_are_there() {
        let (gram, mut chosen) = (cubic(), Vec::new());
        (0..3).for_each(|_| chosen.push(gram.ranked(&chosen, 0..5)[0]));
        assert_eq!(chosen, [3, 0, 1]);
        assert!(gram.misfit(&gram.solve(&chosen)) < 1e-9);
    }

    #[test]
    fn a_bound_holds_and_the_rest_makes_up_for_it() {
        let gram = cubic();
        let found = gram.solve_non_negative(|column| column == 1);
        assert_eq!(found[1], 0.0);
        assert!((found - gram.solve(&[0, 2, 3, 4])).norm() < 1e-9);
    }
}
