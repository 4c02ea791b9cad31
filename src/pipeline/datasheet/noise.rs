//! Noise: white and 1/f sources at a few of a network's nodes and pins.
//!
//! Powers add, so one run with a source at each place shows what it does, and bounded least squares gives their sizes.

use nalgebra::DVector;

use super::trial::{Trial, run};
use crate::bench::Readings;
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::round_to;
use crate::model::FAIR;
use crate::pipeline::ranges::Ranges;
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::verify::compare::noise_score;
use crate::pipeline::{Block, Curve};
use crate::solve::drift::Bases;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::{Duty, Element, Mix, Network, Node, ONE, mix};

/// The densities at which a source is tried, in a signal and in a pin's current. Each is far above any bench's own.
const TRIED: (f64, f64) = (1e-2, 1e-5);
/// A source of these shares of that, in its white part and at 1 Hz, costs as much as one point that is wholly wrong. A place
/// that needs it hardly acts at rest, and would act wildly elsewhere.
const WILD: [f64; 2] = [3e-3, 0.3];
/// A further source must leave no more than this share of the squared error. None is added once the rms of the relative error
/// in power is this.
const MUST_LEAVE: f64 = 0.6;
const ENOUGH: f64 = 0.03;
const MOST_SOURCES: usize = 6;
/// Of places that do about as well, the first is taken.
const TIE: f64 = 1.03;
/// A corner is left out below this share of the band's start, and is at most this many hertz.
const CORNERS: (f64, f64) = (0.02, 1e10);
/// A source follows the ranges if the noise would else be off by more than this share of its density.
const DRIFT: f64 = 0.05;

#[derive(Clone)]
enum Place {
    /// Each of these sums has a source of its own.
    Sums(Vec<String>),
    Pin(usize),
}

/// A place, and its source's density and corner.
type Source = (Place, f64, f64);

impl Place {
    fn tried(&self) -> Source {
        (self.clone(), if matches!(self, Self::Pin(_)) { TRIED.1 } else { TRIED.0 }, 0.0)
    }
}

/// For each source, the change of its density over the ranges, as a share that is a sum of the `bases`.
struct Gains {
    bases: Bases,
    sums: Vec<Mix>,
}

/// The noise of a pin's current flows to `rail`.
fn with_sources(plain: &Network, rail: Option<usize>, sources: &[Source], gains: Option<&Gains>) -> Network {
    let mut network = plain.clone();
    // Noise may follow a basis that nothing else in the network reads.
    gains.inspect(|gains| gains.bases.add_to(&mut network));
    for (k, (place, density, corner)) in sources.iter().enumerate() {
        let gain = gains.map(|gains| &gains.sums[k]).filter(|gain| !gain.is_empty()).map(|gain| {
            let name = format!("noise{}_gain", k + 1);
            network.add_first(
                &name,
                Node::Mix(gain.clone().into_iter().chain([(ONE.to_owned(), 1.0)]).collect()),
            );
            name
        });
        let source = |network: &mut Network, name: String| {
            network.add_first(&name, Node::Noise { density: *density, corner: *corner });
            let Some(gain) = &gain else { return mix([(name.as_str(), 1.0)]) };
            let scaled = format!("{name}_scaled");
            network.add_first(&scaled, Node::Product(name, gain.clone()));
            mix([(scaled.as_str(), 1.0)])
        };
        match place {
            Place::Sums(sums) => {
                for (sum, half) in sums.iter().zip(["", "b"]) {
                    let terms = source(&mut network, format!("noise{}{half}", k + 1));
                    network.add_terms(sum, terms);
                }
            }
            Place::Pin(pin) => {
                let terms = source(&mut network, format!("noise{}", k + 1));
                network.connect(&format!("pin{}_noise", pin + 1), Some(*pin), rail, Element::Current(terms));
            }
        }
    }
    network
}

/// The sums that the inputs first meet or that a map reads, each state, and each signal pin.
fn places(network: &Network, trial: &Trial) -> Vec<Place> {
    let is_argument = |name: &str| {
        network.signals.iter().any(|signal| matches!(&signal.1, Node::Map { of, .. } if of == name))
    };
    let suits = |(name, node): &&(String, Node)| match node {
        Node::State { .. } => true,
        Node::Mix(_) => is_argument(name) || network.duty(name) == Some(Duty::Input),
        _ => false,
    };
    let mut sums: Vec<_> = network.signals.iter().filter(suits).collect();
    sums.sort_by_key(|signal| matches!(signal.1, Node::State { .. }));
    let sums = sums
        .into_iter()
        .map(|signal| network.twins(&signal.0))
        .filter(|names| !names.is_empty())
        .map(Place::Sums);
    let pins = trial
        .job
        .pins
        .iter()
        .enumerate()
        .filter(|(pin, found)| found.role.is_signal() && !trial.sheet.frame.rails.contains(&Some(*pin)));
    sums.chain(pins.map(|(pin, _)| Place::Pin(pin))).collect()
}

pub fn densities(curves: &[Curve], lab: &SpiceLab) -> Result<Option<Vec<Trace>>> {
    let of = |runs: Vec<Readings>| {
        runs.iter().zip(curves).map(|(run, curve)| run.trace(&curve.check.probe).cloned()).collect()
    };
    run(curves, lab)?.map(of).transpose()
}

/// The powers at every frequency of every curve, end to end.
fn powers(curves: &[Curve], lab: &SpiceLab) -> Result<Option<Trace>> {
    let joined = |all: Vec<Trace>| {
        all.iter().flat_map(Trace::points).map(|(hertz, density)| (hertz, density * density)).collect()
    };
    Ok(densities(curves, lab)?.map(joined))
}

/// The relative errors in power, where `row` gives what each unknown adds at a point to the benches' `own` noise.
fn problem(wanted: &Trace, own: &Trace, unknowns: usize, row: impl Fn(usize) -> Vec<f64>) -> Gram {
    let mut equations = NormalEquations::new(unknowns);
    for (k, &power) in wanted.y.iter().enumerate().filter(|point| *point.1 > 0.0) {
        equations.add(1.0 / power, &row(k), power - own.y[k]);
    }
    equations.gram()
}

/// The least of `gram` over these columns, with none below zero; and its misfit.
fn bounded(gram: &Gram, columns: &[usize]) -> (f64, DVector<f64>) {
    let part = Gram {
        matrix: gram.matrix.select_rows(columns).select_columns(columns),
        right: gram.right.select_rows(columns),
        squares: gram.squares,
    };
    let found = part.solve_non_negative(|_| true);
    (part.misfit(&found), found)
}

/// None if it has no such benches, if the circuit has no noise, or if the model's is not even fair.
pub fn fitted<B: Block>(trial: &Trial, plain: &Network, ranges: &Ranges<B>) -> Result<Option<Network>> {
    let curves = &trial.sheet.noise;
    let measure = |lab: &SpiceLab| powers(curves, lab);
    let Some(wanted) = measure(&trial.searcher.lab)?.filter(|found| found.y.iter().any(|&power| power > 0.0))
    else {
        return Ok(None);
    };
    let (places, rail) = (places(plain, trial), trial.sheet.frame.rails[0]);
    // A model's resistors are stilled only once it has a source, so even the benches' own noise is measured with one.
    let faint = (places[0].clone(), 1e-30, 0.0);
    let tried = [faint]
        .into_iter()
        .chain(places.iter().map(Place::tried))
        .map(|source| with_sources(plain, rail, &[source], None));
    let mut found = trial.each(&tried.collect::<Vec<_>>(), measure)?;
    let Some(own) = found.remove(0) else { return Ok(None) };
    let mut gram = problem(&wanted, &own, 2 * places.len(), |k| {
        let white =
            found.iter().map(|found| found.as_ref().map_or(0.0, |found| (found.y[k] - own.y[k]).max(0.0)));
        white.flat_map(|power| [power, power / wanted.x[k]]).collect()
    });
    (0..2 * places.len()).for_each(|k| gram.matrix[(k, k)] += WILD[k % 2].powi(-4));
    let fit = |chosen: &[usize]| {
        bounded(&gram, &chosen.iter().flat_map(|k| [2 * k, 2 * k + 1]).collect::<Vec<_>>())
    };
    let (mut chosen, mut misfit) = (Vec::new(), gram.squares);
    while chosen.len() < MOST_SOURCES && misfit > ENOUGH * ENOUGH * wanted.y.len() as f64 {
        let left: Vec<f64> = (0..places.len())
            .map(|k| if chosen.contains(&k) { misfit } else { fit(&[&chosen[..], &[k]].concat()).0 })
            .collect();
        let least = left.iter().copied().fold(f64::INFINITY, f64::min);
        // One that mends only one curve leaves the errors of the others.
        let gain = (misfit - least) * curves.len() as f64;
        let Some(next) = left
            .iter()
            .position(|&own| misfit - own >= (misfit - least) / TIE)
            .filter(|_| gain > (1.0 - MUST_LEAVE) * misfit)
        else {
            break;
        };
        chosen.push(next);
        misfit = left[next];
    }
    let (sizes, lowest) = (fit(&chosen).1, wanted.x.iter().copied().fold(f64::INFINITY, f64::min));
    let source = |(k, &place): (usize, &usize)| {
        let (place, unit, _) = places[place].tried();
        let white = sizes[2 * k].max(sizes[2 * k + 1] / CORNERS.1);
        let corner = Some(round_to(sizes[2 * k + 1] / white, 4)).filter(|&hertz| hertz > CORNERS.0 * lowest);
        (white > 0.0).then(|| (place, round_to(unit * white.sqrt(), 4), corner.unwrap_or(0.0)))
    };
    let sources: Vec<Source> = chosen.iter().enumerate().filter_map(source).collect();
    let network = with_sources(plain, rail, &sources, drift(trial, plain, &sources, ranges)?.as_ref());
    let error = measure(&trial.lab(&network)?)?
        .map(|found| noise_score(&wanted.map(f64::sqrt), &found.map(f64::sqrt)).error());
    Ok(error.filter(|&error| error <= FAIR && !sources.is_empty()).map(|_| network))
}

/// How each source's density changes over the ranges.
fn drift<B: Block>(
    trial: &Trial,
    plain: &Network,
    sources: &[Source],
    ranges: &Ranges<B>,
) -> Result<Option<Gains>> {
    let Some(first) = sources.first().filter(|_| !ranges.grid.is_empty()) else { return Ok(None) };
    let alone = [(first.0.clone(), 1e-30, 0.0)].into_iter().chain(sources.iter().cloned());
    let labs: Vec<_> = alone
        .map(|source| trial.lab(&with_sources(plain, trial.sheet.frame.rails[0], &[source], None)))
        .collect::<Result<_>>()?;
    let mut changes = vec![Vec::new(); sources.len()];
    for point in &ranges.grid {
        let Some(curves) = point.block.datasheet().map(|sheet| sheet.noise) else { continue };
        let found: Vec<_> =
            labs.iter().map(|lab| powers(&curves, &lab.at(point.at.1))).collect::<Result<_>>()?;
        let Some((wanted, found)) =
            powers(&curves, &point.searcher.lab)?.zip(found.into_iter().collect::<Option<Vec<_>>>())
        else {
            continue;
        };
        let added = |source: usize, k: usize| (found[source + 1].y[k] - found[0].y[k]).max(0.0);
        let mut gram = problem(&wanted, &found[0], sources.len(), |k| {
            (0..sources.len()).map(|source| added(source, k)).collect()
        });
        // A source that hardly shows stays as it is.
        (0..sources.len()).for_each(|source| gram.penalise(0.02, &[(source, 1.0)], 1.0));
        for (source, factor) in gram.solve_non_negative(|_| true).iter().enumerate() {
            let share = (0..wanted.y.len()).map(|k| added(source, k) / wanted.y[k]).fold(1e-6, f64::max);
            changes[source].push((
                point.at,
                factor.sqrt() - 1.0,
                DRIFT * factor.sqrt().max(0.1) / (factor * share).clamp(0.01, 1.0),
            ));
        }
    }
    let bases = ranges.bases(&trial.sheet.frame);
    Ok(Some(Gains { sums: changes.iter().map(|points| bases.fitted(points)).collect(), bases }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::Sense;
    use crate::solve::drift::Axis;

    #[test]
    fn a_source_may_follow_a_basis_that_the_network_lacks() {
        let temperature = Some(Axis { nominal: 27.0, range: (0.0, 70.0) });
        let bases = Bases { sense: Sense::new(&[(Some(1), 1.0)], -5.0), supply: None, temperature };
        let gains = Gains { sums: vec![mix([(bases.names()[1], 0.2)])], bases };
        let mut network = with_sources(&Network::default(), None, &[Place::Pin(0).tried()], Some(&gains));
        network.trim();
        assert_eq!(network.fault(2), None);
        assert!(network.node("by_heat2").is_some() && network.node("by_heat").is_none());
    }
}
