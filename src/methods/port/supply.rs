//! What a port draws from its supply pin, beyond the current of its pull-up and its upper clamp.

use nalgebra::DVector;

use super::curves;
use super::free_run::{Run, Switched};
use super::profile::Profile;
use crate::common::trace::largest;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::table::Table;

/// Less than this is the simulator's own leakage.
const LEAST_AMPERES: f64 = 1e-9;
/// A step between neighbouring knots costs as much as that error for this share of an edge.
const SMOOTHING: f64 = 2e-4;
/// Knots of the table of the delay, between its ends at -1 and 1, where it is zero.
const EARLY: usize = 15;
const SPACING: f64 = 2.0 / (EARLY + 1) as f64;

#[derive(Debug, Clone)]
pub struct Supply {
    /// From rail to rail: the quiescent current, and the inner stages' pulses. The table is of the
    /// timer's delay, for what flows in the dead time.
    pub through: Option<(Table, Profile)>,
    /// The part of the output's capacitance that leads to the positive rail.
    pub farads: f64,
}

/// The supply current as a linear problem. Its columns are the profile of `through`, the upper
/// capacitor's share, the table of the delay, and the profile of the high state's weight.
fn problem(port: &Switched, runs: &[Run]) -> Option<Gram> {
    let size = port.knots.unknowns();
    let mut equations = NormalEquations::new(2 * size + 1 + EARLY);
    for run in runs {
        let (supply, time, volts) = (run.supply?, &run.port.time, &run.port.volts);
        let dynamic = port.submodels.dynamic_currents(1, run.port);
        for k in (1..time.len()).filter(|&k| time[k] > time[k - 1]) {
            let pulled = curves::at(&port.stages.pulls[1], volts[k]).0 + dynamic[k];
            let mut row = vec![0.0; 2 * size + 1 + EARLY];
            for (column, share) in port.knots.shares(run.timer[k]) {
                row[column] += share;
                row[size + 1 + EARLY + column] += share * pulled;
            }
            row[size] = (volts[k - 1] - volts[k]) / (time[k] - time[k - 1]) * port.submodels.farads;
            (1..=EARLY).for_each(|j| {
                row[size + j] = (1.0 - ((run.delays[k] + 1.0) / SPACING - j as f64).abs()).max(0.0)
            });
            let weight = (run.shares[k] / runs.len() as f64).sqrt();
            equations.add(weight, &row, supply[k] - curves::at(&port.stages.clamps[1], volts[k]).0);
        }
    }
    let mut gram = equations.gram();
    port.knots.smooth(&mut gram, 0, SMOOTHING);
    (1..=EARLY).for_each(|j| gram.penalise(SMOOTHING, &[(size + j, 1.0)], 0.0));
    Some(gram)
}

/// The squared error in the supply current, over its peak, that each profile of the high state's weight
/// would leave once the rest is fitted.
pub fn cost_of_weight(port: &Switched, runs: &[Run]) -> Option<Gram> {
    let (gram, size) = (problem(port, runs)?, port.knots.unknowns());
    let peak = runs.iter().filter_map(|run| run.supply).map(largest).fold(LEAST_AMPERES, f64::max);
    let own = size + 1 + EARLY;
    let mut rest = gram.matrix.view((0, 0), (own, own)).into_owned();
    rest[(size, size)] += 1e-9 * peak * peak;
    let (factors, across) = (rest.cholesky()?, gram.matrix.view((0, own), (own, size)));
    let explained = factors.solve(&gram.right.rows(0, own));
    Some(Gram {
        matrix: (gram.matrix.view((own, own), (size, size)) - across.tr_mul(&factors.solve(&across)))
            / (peak * peak),
        right: (gram.right.rows(own, size) - across.tr_mul(&explained)) / (peak * peak),
        squares: (gram.squares - gram.right.rows(0, own).dot(&explained)) / (peak * peak),
    })
}

impl Supply {
    /// `values` are the fitted profiles'. None unless the records have the supply current.
    pub fn fit(port: &Switched, runs: &[Run], values: &[f64], quiescent: [f64; 2]) -> Option<Self> {
        let (mut gram, size) = (problem(port, runs)?, port.knots.unknowns());
        gram.right -=
            gram.matrix.columns(size + 1 + EARLY, size) * DVector::from_column_slice(&values[size..2 * size]);
        let columns: Vec<usize> = (0..=size + EARLY).collect();
        let share = gram.solve(&columns)[size].clamp(0.0, 1.0);
        // At rest it must be the quiescent current, which may be a millionth of the peaks.
        let fixed = [(0, quiescent[0]), (1, quiescent[1]), (size, share)];
        fixed.iter().for_each(|&(column, value)| gram.right -= gram.matrix.column(column) * value);
        let mut found = gram.solve(&[&columns[2..size], &columns[size + 1..]].concat());
        fixed.iter().for_each(|&(column, value)| found[column] = value);
        let peak = largest(&found.as_slice()[..size]);
        let early = (0..=EARLY + 1)
            .map(|j| (j as f64 * SPACING - 1.0, if j % (EARLY + 1) == 0 { 0.0 } else { found[size + j] }));
        Some(Self {
            through: (peak > LEAST_AMPERES)
                .then(|| (Table::new(early), port.knots.profile(found.as_slice(), 0.005 * peak))),
            farads: share * port.submodels.farads,
        })
    }
}
