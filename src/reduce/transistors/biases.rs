//! The biases at which a kind of MOSFET is sampled, and what each counts for: a survey of all that it may see, and those
//! that its instances did see in the deck's run.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::bench::Readings;
use crate::circuit::{Flat, Net};
use crate::common::units::round_to;
use crate::methods::device::Weights;

/// How many samples the survey has, how many follow the instances' currents, and how many their movements.
pub const SURVEYED: usize = 330;
const CONDUCTING: usize = 150;
const MOVING: usize = 210;
/// The most resting biases that are matched one by one.
const MOST_RESTS: usize = 24;
/// The sums of the squared weights of the survey's samples, of those that were seen, and of the resting ones.
const IMPORTANCE: [f64; 3] = [30.0, 600.0, 1e5];
/// What a conductance counts for beside a current: in the survey, where it was seen, and at rest.
const SLOPE_WEIGHT: [f64; 3] = [0.15, 0.15, 0.04];
/// The survey reaches this many times as far as the instances did, and at least to the lesser of the supply and these volts.
const MARGIN: (f64, f64) = (1.2, 1.8);
/// A run's biases are gathered in cells of these volts. Every other sample of those is moved by up to this share of the span.
const CELL: f64 = 0.03;
const JITTER: f64 = 0.05;
/// The least voltage across a sample's channel, and the most forward bias on its junctions.
const LEAST_ACROSS: f64 = 0.004;
const MOST_FORWARD: f64 = 0.4;
/// An instance rests in a cell where it spends this share of its time and of its charge.
const RESTING: f64 = 0.08;
/// A smaller mean current than this counts for less, in amperes.
const SLIGHT: f64 = 2e-10;
/// The most points of a run that are looked at.
const MOST_POINTS: usize = 40_000;

/// Gate, drain and source over the bulk, as for an n channel whose drain is the higher end.
pub type Bias = [f64; 3];

/// What one instance did about one bias.
#[derive(Clone, Copy, Default)]
pub struct Visit {
    /// The mean over its time there.
    bias: Bias,
    /// The share of the runs' time that it spent there, and the volts that it moved there.
    dwell: f64,
    path: f64,
}

/// A bias to sample, and the terminal to move there.
#[derive(Clone, Copy)]
pub struct Order {
    pub bias: Bias,
    pub moved: usize,
    pub weights: Weights,
}

/// The voltages that a kind is surveyed over: between gate, drain and source, and from the source to the bulk.
#[derive(Clone, Copy)]
pub struct Extent {
    pub across: f64,
    pub source: f64,
}

/// Where one instance was in these runs. `terminals` are its gate, drain, source and bulk.
pub fn visits(flat: &Flat, terminals: [Net; 4], polarity: f64, runs: &[Readings]) -> Vec<Visit> {
    let mut cells: BTreeMap<[i32; 3], Visit> = BTreeMap::new();
    for run in runs {
        let names = terminals.map(|net| format!("v({})", flat.name(net)));
        let traces = names.each_ref().map(|name| run.trace(name).ok());
        let levels = names.each_ref().map(|name| run.value(name).ok());
        if (0..4).any(|at| terminals[at] != Net::GROUND && traces[at].is_none() && levels[at].is_none()) {
            continue;
        }
        let axis = traces.iter().flatten().next().map_or(&[0.0][..], |trace| &trace.x);
        let bias = |row: usize| {
            let volts =
                [0, 1, 2, 3].map(|at| traces[at].map_or(levels[at].unwrap_or(0.0), |trace| trace.y[row]));
            let [gate, one, other] = [0, 1, 2].map(|at| polarity * (volts[at] - volts[3]));
            [gate, one.max(other), one.min(other)]
        };
        let (stride, last) = (axis.len().div_ceil(MOST_POINTS), axis.len() - 1);
        let (span, is_in_order) = (axis[last] - axis[0], axis.is_sorted() && last > 0);
        for row in (0..=last).step_by(stride) {
            let (own, [before, after]) = (bias(row), [row.saturating_sub(stride), last.min(row + stride)]);
            let dwell = match is_in_order && span > 0.0 {
                true => (axis[after] - axis[before]) / (2.0 * span) + 1e-12,
                false => stride as f64 / axis.len() as f64,
            } / runs.len() as f64;
            let path =
                [before, after].map(|other| (0..3).map(|at| (bias(other)[at] - own[at]).abs()).sum::<f64>());
            let cell = cells.entry(own.map(|volts| (volts / CELL).round() as i32)).or_default();
            (cell.dwell, cell.path) = (cell.dwell + dwell, cell.path + (path[0] + path[1]) / 2.0);
            (0..3).for_each(|at| cell.bias[at] += (own[at] - cell.bias[at]) * dwell / cell.dwell);
        }
    }
    cells.into_values().collect()
}

/// The nearest bias that can be sampled, in round figures.
fn feasible([gate, drain, source]: Bias) -> Bias {
    let lift = (-MOST_FORWARD - source).max(0.0);
    [gate + lift, drain.max(source + LEAST_ACROSS) + lift, source + lift]
        .map(|volts| (volts * 1e6).round() / 1e6)
}

impl Extent {
    pub fn of(instances: &[Vec<Visit>], supply: f64) -> Self {
        let most = |volts: &dyn Fn(Bias) -> f64, least: f64| {
            round_to(
                MARGIN.0 * instances.iter().flatten().map(|own| volts(own.bias)).fold(least, f64::max),
                2,
            )
        };
        let across =
            most(&|[gate, drain, source]| (gate - source).max(drain - source), supply.clamp(1.0, MARGIN.1));
        Self { across, source: most(&|bias| bias[2], 0.5 * across) }
    }

    /// Evenly over all of it, and more closely near threshold and at small voltages across the channel.
    pub fn survey(self) -> Vec<Order> {
        let (mut random, weight) = (Rng::with_seed(1), (IMPORTANCE[0] / SURVEYED as f64).sqrt());
        let order = |count: usize| {
            let source = if random.f64() < 0.35 { 0.0 } else { self.source * random.f64().powi(2) };
            let gate = match random.f64() {
                ..0.12 => -source.max(0.3 * self.across) * random.f64(),
                ..0.55 => 0.2 + (0.9 + 0.2 * source).min(self.across) * random.f64(),
                _ => self.across * random.f64(),
            };
            let bias = feasible([source + gate, source + self.across * random.f64().powi(2), source]);
            let weights = Weights { current: weight, slope: SLOPE_WEIGHT[0] * weight, charge: weight };
            Order { bias, moved: count % 3, weights }
        };
        (0..SURVEYED).map(order).collect()
    }
}

/// So many biases, each drawn as often as its share says.
fn drawn(shares: &[(Bias, f64)], count: usize) -> Vec<Bias> {
    let (step, mut found) = (shares.iter().map(|own| own.1).sum::<f64>() / count as f64, Vec::new());
    let mut due = step / 2.0;
    for &(bias, share) in shares.iter().filter(|_| step > 0.0) {
        due -= share;
        while due <= 0.0 {
            found.push(bias);
            due += step;
        }
    }
    found
}

/// The samples that follow what the instances did, and the share of those that rest in conduction as analog devices do.
/// `amperes` is a rough fit of the current.
pub fn seen(instances: &[Vec<Visit>], extent: Extent, amperes: impl Fn(Bias) -> f64) -> (Vec<Order>, f64) {
    let (mut conducting, mut moving, mut rests, mut analog) =
        (Vec::new(), Vec::new(), Vec::<(Bias, f64)>::new(), 0);
    for visits in instances {
        let charge = |own: &Visit| own.dwell * amperes(own.bias);
        let (whole, path) =
            (visits.iter().map(charge).sum::<f64>(), visits.iter().map(|own| own.path).sum::<f64>());
        let mut is_analog = false;
        for visit in visits {
            let (bias, share) = (feasible(visit.bias), charge(visit) / (whole + SLIGHT));
            let is_on = amperes(bias) > SLIGHT;
            conducting.push((bias, share + 0.05 * visit.dwell * f64::from(is_on)));
            moving.push((bias, (visit.path + 0.1 * visit.dwell) / (path + 0.1)));
            if share.min(visit.dwell) >= RESTING && visit.bias[1] - visit.bias[2] > LEAST_ACROSS {
                is_analog = true;
                match rests.iter_mut().find(|rest| (0..3).all(|at| (rest.0[at] - bias[at]).abs() < 1e-3)) {
                    Some(rest) => rest.1 = rest.1.max(visit.dwell),
                    None => rests.push((bias, visit.dwell)),
                }
            }
        }
        analog += usize::from(is_analog);
    }
    rests.sort_by(|a, b| b.1.total_cmp(&a.1));
    rests.truncate(MOST_RESTS);

    let (mut random, mut orders) = (Rng::with_seed(2), Vec::new());
    let mut add = |biases: Vec<Bias>, weights: Weights| {
        for (count, bias) in biases.into_iter().enumerate() {
            let reach = JITTER * extent.across * (count % 2) as f64;
            let [gate, drain, source] = bias.map(|volts| volts + reach * (2.0 * random.f64() - 1.0));
            // A source that is tied to its bulk stays so.
            let source = if bias[2] == 0.0 { 0.0 } else { source };
            orders.push(Order { bias: feasible([gate, drain, source]), moved: random.usize(0..3), weights });
        }
    };
    let [current, charge] = [CONDUCTING, MOVING].map(|count| (IMPORTANCE[1] / count as f64).sqrt());
    add(
        drawn(&conducting, CONDUCTING),
        Weights { current, slope: SLOPE_WEIGHT[1] * current, charge: 0.3 * charge },
    );
    add(drawn(&moving, MOVING), Weights { current: 0.0, slope: 0.0, charge });
    let current = (IMPORTANCE[2] / 3.0).sqrt() / rests.len().max(1) as f64;
    let weights = Weights { current, slope: SLOPE_WEIGHT[2] * current, charge };
    orders.extend(rests.iter().flat_map(|rest| (0..3).map(|moved| Order { bias: rest.0, moved, weights })));
    (orders, analog as f64 / instances.len().max(1) as f64)
}
