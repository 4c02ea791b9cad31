//! The port in each logic state: a static curve, a capacitor, and Gaussians for the rest.
//!
//! Where the paper has delayed samples, filter states stand: `z` is the voltage less its own
//! low-pass. Each Gaussian of the voltage is a gain from one `z` to the current. So the submodel
//! is exact at DC, and its small-signal conductance can be checked at every voltage.

use nalgebra::DVector;

use super::error_filter::ErrorFilter;
use super::{Port, Records, Scales, curves};
use crate::common::trace::bounds;
use crate::common::units::round_to;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::table::Table;

/// The filters on offer, as multiples of the fastest edge.
const FILTERS: [f64; 7] = [0.06, 0.12, 0.25, 0.5, 1.0, 2.0, 5.0];
const HIGHEST_ORDER: usize = 2;
/// The Gaussians on offer: their widths as shares of the swing, and their centres in each state.
const WIDTHS: [f64; 3] = [0.12, 0.25, 0.5];
const CENTRES: usize = 12;
/// A filter or a Gaussian must take this share from the squared error on held-back data, and at
/// least the square of this share of the swing. Each costs a tenth of the model's simulation time.
const WORTHWHILE: (f64, f64) = (0.2, 4e-4);
const MOST_CHOSEN: usize = 3;
/// A record is cut into this many parts, of which every fourth is held back.
const PARTS: usize = 16;

/// `siemens * z * exp(-((v - centre) / width)²)`, into the port.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub state: usize,
    /// Its filter's time constant.
    pub filter: f64,
    /// The centre and the width; a plain gain has none.
    pub gaussian: Option<(f64, f64)>,
    pub siemens: f64,
}

#[derive(Debug, Clone)]
pub struct Submodels {
    pub curves: [Table; 2],
    pub farads: f64,
    pub filters: Vec<f64>,
    pub terms: Vec<Term>,
}

impl Term {
    pub fn gain(&self, volts: f64) -> f64 {
        self.siemens
            * self.gaussian.map_or(1.0, |(centre, width)| (-((volts - centre) / width).powi(2)).exp())
    }

    /// The current that it adds out of the port, at each sample.
    fn currents(&self, port: &Port) -> Vec<f64> {
        let mut z = 0.0;
        let current = |k: usize| {
            let earlier = k.saturating_sub(1);
            let steps = (port.time[k] - port.time[earlier]) / self.filter;
            let passed = if steps > 1e-9 { -(-steps).exp_m1() / steps } else { 1.0 };
            z = z * (-steps).exp() + passed * (port.volts[k] - port.volts[earlier]);
            -z * self.gain(port.volts[k])
        };
        (0..port.time.len()).map(current).collect()
    }
}

/// Terms on offer, against both states' records. Column 0 is the capacitor, and the terms follow.
struct Choice<'a> {
    base: &'a Submodels,
    scales: &'a Scales,
    offered: Vec<Term>,
    training: Gram,
    held_back: Gram,
}

impl<'a> Choice<'a> {
    fn new(base: &'a Submodels, offered: Vec<Term>, states: &[Port; 2], scales: &'a Scales) -> Self {
        let width = offered.len() + 1;
        let mut sets = [NormalEquations::new(width), NormalEquations::new(width)];
        for (state, (port, curve)) in states.iter().zip(&base.curves).enumerate() {
            let own = offered.iter().zip(1..).filter(|(term, _)| term.state == state);
            let currents: Vec<_> = own.map(|(term, column)| (column, term.currents(port))).collect();
            let mut filter = ErrorFilter::new(width, base.farads, scales);
            let (count, length) = (port.time.len(), port.time[port.time.len() - 1] - port.time[0]);
            for k in (1..count).filter(|&k| port.time[k] > port.time[k - 1]) {
                let (seconds, volts) = (port.time[k] - port.time[k - 1], port.volts[k]);
                let unexplained = |k: usize| port.amperes[k] - curve.at(port.volts[k]);
                let regressors =
                    currents.iter().map(|(column, values)| (*column, (values[k - 1] + values[k]) / 2.0));
                let (row, target) = filter.step(
                    seconds,
                    scales.siemens - curve.slope(curve.segment(volts)),
                    regressors.chain([(0, (port.volts[k - 1] - volts) / seconds)]),
                    (unexplained(k - 1) + unexplained(k)) / 2.0,
                );
                // Far beyond the rails a clamp's stored charge would draw the fit away from where the port works.
                let outside =
                    (volts - volts.clamp(scales.levels.0, scales.levels.1)) / (0.15 * scales.swing());
                let weight = (seconds / (2.0 * length) / (1.0 + outside.powi(4))).sqrt();
                sets[usize::from(k * PARTS / count % 4 == 2)].add(weight, row, target);
            }
        }
        let [training, held_back] = sets.map(NormalEquations::gram);
        Self { base, scales, offered, training, held_back }
    }

    /// The mean square error on the held-back quarter, in volts squared.
    fn error(&self, columns: &[usize]) -> f64 {
        4.0 * self.held_back.misfit(&self.training.solve(columns))
    }

    fn is_worthwhile(&self, before: f64, after: f64) -> bool {
        before - after > (WORTHWHILE.0 * before).max((WORTHWHILE.1 * self.scales.swing()).powi(2))
    }

    fn submodels(&self, columns: &[usize]) -> Submodels {
        let found: DVector<f64> = self.training.solve(columns);
        let term = |&column: &usize| Term { siemens: found[column], ..self.offered[column - 1] };
        let terms: Vec<Term> = columns[1..].iter().map(term).collect();
        let mut filters: Vec<f64> = terms.iter().map(|term| term.filter).collect();
        filters.sort_by(f64::total_cmp);
        filters.dedup();
        Submodels { curves: self.base.curves.clone(), farads: found[0], filters, terms }
    }

    fn is_sound(&self, columns: &[usize]) -> bool {
        self.submodels(columns).is_passive(self.scales)
    }

    /// Add filters, each with a plain gain in both states. The first need not pay, since Gaussians build on it.
    fn filters(&self) -> Vec<usize> {
        let mut chosen = vec![0];
        for order in 0..HIGHEST_ORDER {
            let with = |k: usize| [&chosen[..], &[2 * k + 1, 2 * k + 2]].concat();
            let trials = (0..FILTERS.len()).filter(|k| !chosen.contains(&(2 * k + 1))).map(with);
            let best = trials
                .filter(|trial| self.is_sound(trial))
                .min_by(|a, b| self.error(a).total_cmp(&self.error(b)));
            match best {
                Some(best) if order == 0 || self.is_worthwhile(self.error(&chosen), self.error(&best)) => {
                    chosen = best
                }
                _ => break,
            }
        }
        chosen
    }

    /// Add Gaussians of one width to `chosen` by orthogonal least squares.
    fn gaussians(&self, mut chosen: Vec<usize>, width: f64, bases: Option<usize>) -> Vec<usize> {
        let has_width =
            |&column: &usize| self.offered[column - 1].gaussian.is_some_and(|gaussian| gaussian.1 == width);
        for _ in 0..bases.unwrap_or(MOST_CHOSEN) {
            let ranked = self.training.ranked(&chosen, (1..=self.offered.len()).filter(has_width));
            let mut trials = ranked.into_iter().map(|column| [&chosen[..], &[column]].concat());
            match trials.find(|trial| self.is_sound(trial)) {
                Some(next)
                    if bases.is_some() || self.is_worthwhile(self.error(&chosen), self.error(&next)) =>
                {
                    chosen = next
                }
                _ => break,
            }
        }
        chosen
    }
}

impl Submodels {
    pub fn fit(records: &Records, scales: &Scales, bases: Option<usize>) -> Self {
        let from_record = |state: usize, earlier: Option<&Self>| {
            let port = &records.states[state];
            let dynamic =
                earlier.map_or(vec![0.0; port.time.len()], |found| found.dynamic_currents(state, port));
            let means: Vec<f64> = dynamic.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0).collect();
            let (farads, curve) =
                (earlier.map_or(0.0, |found| found.farads), earlier.map(|found| &found.curves[state]));
            curves::from_record(port, &means, farads, curve, scales)
        };
        let curves = |earlier: Option<&Self>| {
            [0, 1].map(|state| match &records.curves {
                Some(sweeps) => curves::from_sweep(&sweeps[state], scales),
                None => from_record(state, earlier),
            })
        };
        let mut found = Self { curves: curves(None), farads: 0.0, filters: Vec::new(), terms: Vec::new() };
        // The first round learns the capacitance and the slopes that weight the second.
        for bases in [Some(0), bases] {
            found = found.with_dynamics(&records.states, scales, bases);
            if records.curves.is_none() {
                found.curves = curves(Some(&found));
            }
        }
        found
    }

    fn with_dynamics(&self, states: &[Port; 2], scales: &Scales, bases: Option<usize>) -> Self {
        let plain = |filter: f64| [0, 1].map(|state| Term { state, filter, gaussian: None, siemens: 1.0 });
        let filters = FILTERS.map(|share| round_to(share * scales.transition, 2));
        let linear = Choice::new(self, filters.into_iter().flat_map(plain).collect(), states, scales);
        let mut table = linear.submodels(&[0]);
        table.farads = table.farads.max(0.0);
        if bases == Some(0) {
            return table;
        }
        let filters = linear.submodels(&linear.filters()).filters;
        let mut offered: Vec<Term> = filters.iter().copied().flat_map(plain).collect();
        let gains: Vec<usize> = (0..=offered.len()).collect();
        let widths = WIDTHS.map(|share| round_to(share * scales.swing(), 3));
        for term in offered.clone() {
            let (low, high) = bounds(states[term.state].volts.iter().copied());
            let centres = (0..CENTRES).map(|k| low + (high - low) * k as f64 / (CENTRES - 1) as f64);
            offered.extend(
                centres
                    .flat_map(|centre| widths.map(|width| Term { gaussian: Some((centre, width)), ..term })),
            );
        }
        let choice = Choice::new(self, offered, states, scales);
        let trials = widths.map(|width| choice.gaussians(gains.clone(), width, bases));
        // With a count asked for, a width that cannot reach it loses.
        let rank = |columns: &Vec<usize>| (bases.map(|_| usize::MAX - columns.len()), choice.error(columns));
        let best =
            trials.iter().min_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
        let wanted = |columns: &&Vec<usize>| {
            bases.is_some() || choice.is_worthwhile(choice.error(&[0]), choice.error(columns))
        };
        best.filter(wanted)
            .filter(|columns| choice.is_sound(columns))
            .map_or(table, |columns| choice.submodels(columns))
    }

    /// Whether a small signal, at any voltage and frequency, is damped and never fed.
    fn is_passive(&self, scales: &Scales) -> bool {
        let voltages = (-10..=30).map(|k| scales.levels.0 + scales.swing() * f64::from(k) / 20.0);
        let rates =
            || self.filters.iter().flat_map(|filter| [0.2, 1.0, 3.0, 1e3].map(|share| share / filter));
        let conducts = |state: usize, volts: f64, omega: f64| {
            let passed = |term: &Term| term.gain(volts) / (1.0 + (omega * term.filter).powi(-2));
            let dynamic: f64 = self.terms.iter().filter(|term| term.state == state).map(passed).sum();
            dynamic - self.curves[state].slope(self.curves[state].segment(volts)) >= -1e-4 * scales.siemens
        };
        self.farads >= 0.0
            && voltages
                .into_iter()
                .all(|volts| rates().all(|omega| conducts(0, volts, omega) && conducts(1, volts, omega)))
    }

    /// What a state's terms add to the current out of `port`, at each sample.
    pub fn dynamic_currents(&self, state: usize, port: &Port) -> Vec<f64> {
        let mut total = vec![0.0; port.time.len()];
        for term in self.terms.iter().filter(|term| term.state == state) {
            total.iter_mut().zip(term.currents(port)).for_each(|(sum, part)| *sum += part);
        }
        total
    }

    pub fn bases(&self) -> usize {
        self.terms.iter().filter(|term| term.gaussian.is_some()).count()
    }
}
