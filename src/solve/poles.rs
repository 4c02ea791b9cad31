//! Stable poles as sections of one or two states, and the step of vector fitting (Gustavsen and Semlyen) that moves
//! them. Fits in time and fits in frequency differ only in how they find the weighting function.

use nalgebra::{Complex, DMatrix};
use serde::{Deserialize, Serialize};

/// One state with `A = -1`, or with a damping two: `A = [[0, 1], [-1, -2 damping]]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    /// In radians a second.
    pub omega: f64,
    pub damping: Option<f64>,
}

impl Section {
    pub fn order(&self) -> usize {
        1 + usize::from(self.damping.is_some())
    }

    /// The rate at which its slower pole dies away, and the size of its faster one.
    pub fn rates(&self) -> (f64, f64) {
        match self.damping {
            Some(damping) if damping > 1.0 => {
                let ratio = damping + (damping * damping - 1.0).sqrt();
                (self.omega / ratio, self.omega * ratio)
            }
            damping => (self.omega * damping.unwrap_or(1.0), self.omega),
        }
    }

    /// Its first state's response to a signal that drives its last, at `omega` radians a second.
    pub fn low_pass(&self, omega: f64) -> Complex<f64> {
        let p = Complex::new(0.0, omega / self.omega);
        1.0 / self.damping.map_or(p + 1.0, |damping| p * p + 2.0 * damping * p + 1.0)
    }
}

/// The number of states.
pub fn order(sections: &[Section]) -> usize {
    sections.iter().map(Section::order).sum()
}

/// Each section, with the index of its first state.
pub fn placed(sections: &[Section]) -> impl Iterator<Item = (usize, Section)> + '_ {
    sections
        .iter()
        .scan(0, |next, &section| Some((std::mem::replace(next, *next + section.order()), section)))
}

/// `omega (A + b feedback)` of sections that one signal drives at their last states, for time in units of `seconds`.
pub fn state_matrix(sections: &[Section], feedback: &[f64], seconds: f64) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(feedback.len(), feedback.len());
    for (first, section) in placed(sections) {
        let last = first + section.order() - 1;
        matrix[(last, first)] = -1.0;
        if let Some(damping) = section.damping {
            (matrix[(first, last)], matrix[(last, last)]) = (1.0, -2.0 * damping);
        }
        matrix.row_mut(last).iter_mut().zip(feedback).for_each(|(entry, gain)| *entry += gain);
        matrix.rows_mut(first, section.order()).scale_mut(section.omega * seconds);
    }
    matrix
}

/// Poles, made stable, as sections. A real pole above the share `close` of the next joins it, so that they can become a pair.
fn as_sections(poles: &[Complex<f64>], close: f64, within: impl Fn(Section) -> Section) -> Vec<Section> {
    let pair =
        |pole: &Complex<f64>| Section { omega: pole.norm(), damping: Some(pole.re.abs() / pole.norm()) };
    let mut found: Vec<Section> = poles.iter().filter(|pole| pole.im > 0.0).map(pair).collect();
    let single = |omega: f64| within(Section { omega, damping: None });
    let mut reals: Vec<f64> =
        poles.iter().filter(|pole| pole.im == 0.0).map(|pole| single(pole.re.abs()).omega).collect();
    reals.sort_by(f64::total_cmp);
    while let Some(fast) = reals.pop() {
        found.push(match reals.pop_if(|slow| *slow > close * fast) {
            Some(slow) => Section {
                omega: (slow * fast).sqrt(),
                damping: Some((slow + fast) / (2.0 * (slow * fast).sqrt())),
            },
            None => single(fast),
        });
    }
    found.into_iter().map(within).collect()
}

/// The zeros of the weighting function `1 - feedback . states`, as sections; none if they cannot be found.
///
/// `seconds` is a time scale of the data, `close` is as for [`as_sections`], and `within` bounds a section.
pub fn relocated(
    sections: &[Section],
    feedback: &[f64],
    seconds: f64,
    close: f64,
    within: impl Fn(Section) -> Section,
) -> Option<Vec<Section>> {
    let matrix = state_matrix(sections, feedback, seconds);
    let zeros = matrix
        .iter()
        .all(|entry| entry.is_finite())
        .then(|| matrix.try_schur(1e-13, 2000.max(20 * feedback.len())))??
        .complex_eigenvalues();
    let moved = as_sections((zeros / Complex::from(seconds)).as_slice(), close, within);
    (order(&moved) == feedback.len() && moved.iter().all(|section| section.omega.is_finite()))
        .then_some(moved)
}
