//! Normal equations, gathered a row at a time so that no Jacobian is ever stored whole.

use nalgebra::{DMatrix, DVector};

/// Rows gathered before each matrix product: enough to run it at full speed, and in cache.
const BLOCK_ROWS: usize = 128;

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

    /// The coefficients that best give the residuals from the gradients. A faint ridge makes
    /// those that the rows do not determine zero.
    pub fn solve(self) -> DVector<f64> {
        let (mut matrix, right) = self.finish();
        for k in 0..right.len() {
            matrix[(k, k)] = matrix[(k, k)] * (1.0 + 1e-10) + f64::MIN_POSITIVE;
        }
        matrix.cholesky().map_or_else(|| DVector::zeros(right.len()), |factors| factors.solve(&right))
    }
}
