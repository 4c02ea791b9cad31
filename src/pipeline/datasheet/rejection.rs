//! Rejection against frequency: paths from the supply and the common mode to a network's nodes.
//!
//! A linearised circuit couples its supply to each node by a conductance and a capacitance, and so does the model. Its
//! response is linear in those, so one run of each shows what it does, and least squares chooses the few that matter.

use nalgebra::Complex;

use super::trial::{Trial, run};
use crate::bench::{Floor, Measure, Role};
use crate::common::error::Result;
use crate::common::trace::Spectrum;
use crate::common::units::round_to;
use crate::model::{FAIR, GOOD, SmallSignal};
use crate::pipeline::Curve;
use crate::pipeline::verify::SpiceLab;
use crate::pipeline::verify::compare::{self, rejection_score};
use crate::solve::drift::EXCESS;
use crate::solve::least_squares::NormalEquations;
use crate::solve::table::Table;
use crate::solve::{Duty, Element, Network, Node, SAVED_DIGITS, mix};

pub const EFFECTS: [SmallSignal; 2] = [SmallSignal::Rejection, SmallSignal::CommonMode];
const COMMON: &str = "by_common";
const HELD: &str = "excess_held";
/// A conductance from the supply of more than this weight levels off below this share of the lowest supply.
const STRONG: (f64, f64) = (0.02, 0.85);
/// A path is tried at this weight, which leaves the operating point where it is.
const STEP: f64 = 1e-4;
/// Two paths that cancel each other to this share of their square are no gain.
const RIDGE: f64 = 1e-7;
/// A weight of this size costs as much as one point that is wholly wrong. A path that needs it hardly acts at rest, and
/// would act wildly elsewhere.
const WILD: f64 = 10.0;
/// Paths go while the squared error is within this factor of the least, and this rms of the relative error besides.
const SLIGHT: f64 = 1.3;
const ENOUGH: f64 = 0.04;
const MOST_PATHS: usize = 8;
/// A share of a pin's capacitance that is fitted a little above all of it is taken for all of it.
const MOST_SHARE: f64 = 1.2;

/// Which paths may be added. Those that are left out of the later ones can also change what large signals do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reach {
    /// All, and with linear elements alone. In the other three, a strong conductance from the supply is [`bounded`].
    Linear,
    All,
    Supply,
    Capacitive,
}

impl Reach {
    fn has_common_mode(self) -> bool {
        matches!(self, Self::Linear | Self::All)
    }

    pub const ALL: [Self; 4] = [Self::Linear, Self::All, Self::Supply, Self::Capacitive];
}

#[derive(Debug)]
enum Path {
    /// From a source into each of these sums.
    Conductance(&'static str, Vec<String>),
    /// From a source onto each of these states.
    Capacitance(&'static str, Vec<String>),
    /// These pins' own capacitance, of which a share goes to the other rail.
    Share(Vec<usize>),
}

impl Path {
    fn add(&self, network: &mut Network, trial: &Trial, reach: Reach, weight: f64) {
        let frame = &trial.sheet.frame;
        match self {
            Self::Conductance(source, sums) => {
                let harness = trial.job.harness();
                let source = match reach {
                    Reach::Linear => source,
                    _ => bounded(network, source, weight, harness.span(), harness.lowest),
                };
                sums.iter().for_each(|sum| network.add_terms(sum, mix([(source, weight)])))
            }
            Self::Capacitance(source, states) => {
                for state in states {
                    network.offset(state, &format!("{state}_at"), mix([(*source, weight)]));
                }
            }
            Self::Share(pins) => {
                for &pin in pins {
                    let is_own = |branch: &crate::solve::Branch| {
                        matches!(branch.element, Element::Farads(_))
                            && branch.from == Some(pin)
                            && frame.rails.contains(&branch.to)
                    };
                    let (mut own, mut name) = ([0.0; 2], None);
                    for branch in network.branches.extract_if(.., |branch| is_own(branch)) {
                        let Element::Farads(farads) = branch.element else { continue };
                        own[usize::from(branch.to == frame.rails[1])] += farads;
                        name.get_or_insert(branch.name);
                    }
                    let (Some(name), whole) = (name, own[0] + own[1]) else { continue };
                    let share = (own[1] / whole + weight).clamp(0.0, 0.999);
                    for (name, rail, share) in [
                        (name.clone(), frame.rails[0], 1.0 - share),
                        (format!("{name}2"), frame.rails[1], share),
                    ] {
                        if share > 0.0 {
                            network.connect(
                                &name,
                                Some(pin),
                                rail,
                                Element::Farads(round_to(share * whole, SAVED_DIGITS)),
                            );
                        }
                    }
                }
            }
        }
    }
}

/// The signal that a conductance from `source` reads. A path is fitted to small signals. A strong one that went on down to a
/// supply of zero would move its stage far from where it was fitted, and the model could oscillate as it is powered up.
/// `lowest` is the lowest supply's share of `span`.
fn bounded<'a>(network: &mut Network, source: &'a str, weight: f64, span: f64, lowest: f64) -> &'a str {
    if source != EXCESS || weight.abs() <= STRONG.0 {
        return source;
    }
    let knee = round_to((STRONG.1 * lowest - 1.0) * span, SAVED_DIGITS);
    let table = Table::new([(-span, knee), (knee, knee), (span, span)]);
    network.add_first(HELD, Node::Map { of: EXCESS.to_owned(), table });
    HELD
}

fn paths(network: &Network, trial: &Trial, reach: Reach) -> Vec<Path> {
    let has_common = trial.sheet.common_mode.is_some() && reach.has_common_mode();
    let pins = &trial.job.pins;
    let inputs = (0..pins.len()).filter(|&pin| matches!(pins[pin].role, Role::InPlus | Role::InMinus));
    let shared = [trial.sheet.frame.outputs.clone(), inputs.collect()];
    let mut all: Vec<_> = shared.into_iter().filter(|pins| !pins.is_empty()).map(Path::Share).collect();
    let mut is_first = true;
    for source in [EXCESS].into_iter().chain(has_common.then_some(COMMON)) {
        for (name, node) in network.signals.iter().filter(|signal| !network.twins(&signal.0).is_empty()) {
            let is_state = matches!(node, Node::State { .. });
            all.extend(is_state.then(|| Path::Capacitance(source, network.twins(name))));
            // What the inputs feed first takes an offset, which is all that a conductance there is.
            let [is_input, is_drive] =
                [Duty::Input, Duty::Demand].map(|duty| network.duty(name) == Some(duty));
            if is_input && (is_first || reach != Reach::Capacitive) || is_drive && reach != Reach::Capacitive
            {
                all.push(Path::Conductance(source, network.twins(name)));
                is_first = false;
            }
        }
    }
    all
}

pub fn floor(curve: &Curve) -> Floor {
    if let Measure::Rejection(floor) = curve.check.measure { floor } else { Floor { size: 0.0, hertz: 1.0 } }
}

pub fn spectra(curves: &[Curve], lab: &SpiceLab) -> Result<Option<Vec<Spectrum>>> {
    let of = |runs: Vec<crate::bench::Readings>| {
        runs.iter().zip(curves).map(|(run, curve)| run.spectrum(&curve.check.probe).cloned()).collect()
    };
    run(curves, lab)?.map(of).transpose()
}

/// The network, and the rejections that it claims. None if it claims none, or would have paths for one that is not even fair.
pub fn fitted(trial: &Trial, plain: &Network, reach: Reach) -> Result<Option<(Network, Vec<SmallSignal>)>> {
    let (sheet, mut network) = (trial.sheet, plain.clone());
    let curves = &sheet.rejection;
    if curves.is_empty() {
        return Ok(None);
    }
    let measure = |lab: &SpiceLab| spectra(curves, lab);
    let Some((wanted, here)) = measure(&trial.searcher.lab)?.zip(measure(&trial.lab(plain)?)?) else {
        return Ok(None);
    };
    let is_aimed_at = |c: &usize| reach.has_common_mode() || curves[*c].of == SmallSignal::Rejection;
    let error_of =
        |found: &[Spectrum], c: usize| rejection_score(&wanted[c], &found[c], floor(&curves[c])).error();
    let error = |found: &[Spectrum]| {
        (0..curves.len()).filter(is_aimed_at).map(|c| error_of(found, c)).fold(0.0, f64::max)
    };
    let with_claims = |network: Network, found: &[Spectrum]| {
        let mut claims = Vec::new();
        for of in EFFECTS {
            let fitted = (0..curves.len()).filter(|&c| curves[c].of == of).map(|c| error_of(found, c));
            let is_fair = fitted.reduce(f64::max).is_some_and(|error| error <= FAIR);
            let has_paths = match of {
                SmallSignal::CommonMode => network.node(COMMON).is_some(),
                _ => network != *plain,
            };
            // What has paths is always judged. What has none is claimed only if the model happens to be good in it.
            if is_fair && unfitted_error(trial, &network, of)? <= if has_paths { FAIR } else { GOOD } {
                claims.push(of);
            } else if has_paths {
                return Ok(None);
            }
        }
        Ok(claims.contains(&SmallSignal::Rejection).then_some((network, claims)))
    };
    if error(&here) < GOOD / 6.0 {
        return with_claims(network, &here);
    }
    network.add_first(EXCESS, Node::Sense(sheet.frame.supply(trial.job.harness().span())));
    sheet.common_mode.iter().for_each(|sense| network.add_first(COMMON, Node::Sense(sense.clone())));
    let paths = paths(&network, trial, reach);
    let with = |weights: &mut dyn Iterator<Item = (&Path, f64)>| {
        let mut changed = network.clone();
        weights
            .filter(|pair| pair.1 != 0.0)
            .for_each(|(path, weight)| path.add(&mut changed, trial, reach, weight));
        changed
    };
    let stepped: Vec<_> = paths.iter().map(|path| with(&mut [(path, STEP)].into_iter())).collect();
    let stepped = trial.each(&stepped, measure)?;

    let (mut equations, mut rows) = (NormalEquations::new(paths.len()), 0.0);
    for (c, k) in
        (0..curves.len()).filter(is_aimed_at).flat_map(|c| (0..wanted[c].y.len()).map(move |k| (c, k)))
    {
        let slope = |found: &Option<Vec<Spectrum>>| {
            found.as_ref().map_or(Complex::default(), |found| (found[c].y[k] - here[c].y[k]) / STEP)
        };
        let (slopes, missing): (Vec<_>, _) =
            (stepped.iter().map(slope).collect(), wanted[c].y[k] - here[c].y[k]);
        for part in [|value: &Complex<f64>| value.re, |value: &Complex<f64>| value.im] {
            let weight = 1.0 / wanted[c].y[k].norm().max(floor(&curves[c]).at(wanted[c].x[k]));
            equations.add(weight, &slopes.iter().map(part).collect::<Vec<_>>(), part(&missing));
        }
        rows += 1.0;
    }
    let mut gram = equations.gram();
    (0..paths.len()).for_each(|k| gram.matrix[(k, k)] = gram.matrix[(k, k)] * (1.0 + RIDGE) + WILD.powi(-2));
    let mut chosen: Vec<usize> = (0..paths.len()).collect();
    for (k, path) in paths.iter().enumerate().rev() {
        let Path::Share(pins) = path else { continue };
        let (least, share) = (if has_share(plain, trial, pins) { -1.0 } else { 0.0 }, gram.solve(&chosen)[k]);
        chosen.retain(|&own| own != k || (least..MOST_SHARE).contains(&share));
    }
    let misfit = |columns: &[usize]| gram.misfit(&gram.solve(columns));
    // From all of them down, since one rail's response may be the small difference of two paths, and neither help alone.
    let allowed = SLIGHT * misfit(&chosen) + ENOUGH * ENOUGH * rows;
    loop {
        let fewer = (0..chosen.len()).rev().map(|gone| [&chosen[..gone], &chosen[gone + 1..]].concat());
        match fewer.min_by(|a, b| misfit(a).total_cmp(&misfit(b))) {
            Some(fewer) if misfit(&fewer) < allowed || chosen.len() > MOST_PATHS => chosen = fewer,
            _ => break,
        }
    }
    let mut found = with(&mut paths.iter().zip(gram.solve(&chosen).iter().copied()));
    found.trim();
    let after = measure(&trial.lab(&found)?)?.filter(|after| error(after) < error(&here));
    after.map_or_else(|| with_claims(plain.clone(), &here), |after| with_claims(found, &after))
}

/// The worst error of a rejection in the circuits that it is not fitted in.
fn unfitted_error(trial: &Trial, network: &Network, of: SmallSignal) -> Result<f64> {
    let checks = trial.sheet.checks_of(&[of]);
    let outcomes = compare::run(&checks, &trial.searcher.lab, &trial.lab(network)?)?;
    Ok(outcomes.iter().map(|outcome| outcome.result.score.error()).fold(0.0, f64::max))
}

/// Whether some of these pins' capacitance goes to the other rail already.
fn has_share(network: &Network, trial: &Trial, pins: &[usize]) -> bool {
    let mut capacitors =
        network.branches.iter().filter(|branch| matches!(branch.element, Element::Farads(_)));
    capacitors.any(|branch| {
        branch.to == trial.sheet.frame.rails[1] && branch.from.is_some_and(|pin| pins.contains(&pin))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_strong_path_from_the_supply_levels_off_below_the_range() {
        let mut network = Network::default();
        network.sense(EXCESS, &[(Some(0), 1.0)], -4.0);
        assert_eq!(bounded(&mut network, EXCESS, 1e-3, 4.0, 0.5), EXCESS);
        assert_eq!(bounded(&mut network, COMMON, 0.2, 4.0, 0.5), COMMON);
        assert_eq!(network.signals.len(), 1);
        let source = bounded(&mut network, EXCESS, -0.2, 4.0, 0.5);
        let Some(Node::Map { table, .. }) = network.node(source) else { panic!("{network:?}") };
        // Supplies of 0, 1, 2, 4 and 9 V, for a range from 2 V.
        for (excess, wanted) in [(-4.0, -2.3), (-3.0, -2.3), (-2.0, -2.0), (0.0, 0.0), (5.0, 5.0)] {
            assert!((table.at(excess) - wanted).abs() < 1e-9, "{excess}");
        }
    }
}
