//! Cubic spline wavelets on the unit interval, after Cai and Wang.

/// Cells of the coarsest level.
pub const CELLS: usize = 4;
/// The splines that span it.
pub const COARSE: usize = CELLS + 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    Scaling(usize),
    /// It is 1 in the middle of `cell`, its collocation point, and 0 at every coarser one.
    /// Those in the end cells are cut off at the interval's ends.
    Wavelet {
        level: u32,
        cell: usize,
    },
}

/// The cubic B-spline on 0 to 4.
fn spline(t: f64) -> f64 {
    let distance = (t - 2.0).abs();
    ((2.0 - distance).max(0.0).powi(3) - 4.0 * (1.0 - distance).max(0.0).powi(3)) / 6.0
}

impl Basis {
    pub fn at(self, u: f64) -> f64 {
        match self {
            Self::Scaling(index) => spline(u * CELLS as f64 + 3.0 - index as f64),
            Self::Wavelet { level, cell } => {
                let t = 2.0 * (u * (CELLS << level) as f64 + 1.0 - cell as f64);
                (12.0 * spline(t - 1.0) - 3.0 * (spline(t) + spline(t - 2.0))) / 7.0
            }
        }
    }
}
