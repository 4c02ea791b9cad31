//! The junctions that hold an output near a rail when a current drives it beyond.

use super::trial::Trial;
use crate::bench::stimulus::sweep_card;
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, mix};

/// A source behind these ohms takes the output from its rail to these volts beyond.
const OHMS: f64 = 10.0;
const BEYOND: f64 = 1.3;
const STEPS: f64 = 65.0;
/// A junction takes at least these amperes, and this many times what the first third of the way would lead to.
const KNEE: (f64, f64) = (2e-3, 2.0);
/// A model needs it if it is off by these volts at some current.
const NOTABLE: f64 = 0.15;
/// Of the conductance that a model has beyond its rail and its circuit lacks, this share is taken back. So it stays positive.
const TAKEN_BACK: f64 = 0.9;

/// The current into the output against its volts beyond the rail, from what flows at the rail.
fn curve(run: &Result<Readings>, node: &str, rail: f64, sign: f64) -> Option<Trace> {
    let run = run.as_ref().ok()?;
    let (volts, amperes) = (run.trace(&format!("v({node})")).ok()?, run.trace("i(vmm_beyond)").ok()?);
    let mut points: Vec<_> = volts
        .y
        .iter()
        .zip(&amperes.y)
        .map(|(volts, amperes)| (sign * (volts - rail), -sign * amperes))
        .collect();
    points.dedup_by(|next, kept| next.0 < kept.0 + 1e-4);
    let whole: Trace = points.into_iter().collect();
    let beyond = whole
        .points()
        .filter(|point| point.0 > 1e-3)
        .map(|(volts, amperes)| (volts, amperes - whole.at(0.0)));
    Some([(0.0, 0.0)].into_iter().chain(beyond).collect::<Trace>()).filter(|found| found.x.len() > 5)
}

/// What must be added to the model's curve, if the circuit's has a junction that it lacks. `share` of the model's own is taken off.
fn lacking(circuit: &Trace, model: &Trace, share: f64) -> Option<Table> {
    let (end, most) = (circuit.end(), circuit.at(circuit.end()));
    let has_knee = most > KNEE.0.max(KNEE.1 * 3.0 * circuit.at(end / 3.0));
    let is_off = |(volts, amperes): (f64, f64)| {
        amperes > 0.02 * most
            && (model.crossing(amperes, 0.0).unwrap_or(f64::INFINITY) - volts).abs() > NOTABLE
    };
    let missing: Trace =
        circuit.points().map(|(volts, amperes)| (volts, amperes - share * model.at(volts))).collect();
    let table = thinned(&missing, |amperes| 2e-3 * most + 0.1 * amperes.abs());
    let is_needed = has_knee && circuit.points().any(is_off) && table.slope(table.points().len() - 2) > 0.0;
    is_needed.then(|| Table::new([(-1.0, 0.0)].into_iter().chain(table.points().iter().copied())))
}

pub fn added(trial: &Trial, plain: &Network) -> Result<Network> {
    let (sheet, harness, mut network) = (trial.sheet, trial.job.harness(), plain.clone());
    let frame = &sheet.frame;
    let ways: Vec<_> = (0..sheet.outputs.len()).flat_map(|k| [(k, 0), (k, 1)]).collect();
    let rail = |side: usize| ([harness.bottom, harness.top][side], [-1.0, 1.0][side]);
    let bench = |&(k, side): &(usize, usize)| {
        let ((level, sign), node) = (rail(side), &sheet.outputs[k].0);
        let sweep = sweep_card("vmm_beyond", (level - sign * 0.1, level + sign * BEYOND), STEPS);
        let cards = sheet.rest.cards.trim_end().trim_end_matches(".op");
        let cards = format!(
            "{cards}vmm_beyond mm_beyond 0 0\nrmm_beyond mm_beyond {node} {OHMS}\n.save v({node}) i(vmm_beyond)\n{sweep}\n"
        );
        Bench { steps: Some(STEPS as usize), ..Bench::new("output beyond its rail", cards) }
    };
    let benches: Vec<_> = ways.iter().map(bench).collect();
    let runs = trial
        .searcher
        .lab
        .run("training", &benches)?
        .into_iter()
        .zip(trial.lab(plain)?.run("training", &benches)?);
    for (&(k, side), (circuit, model)) in ways.iter().zip(runs) {
        let ((level, sign), (node, drive), pin) = (rail(side), &sheet.outputs[k], Some(frame.outputs[k]));
        let Some((circuit, model)) = curve(&circuit, node, level, sign).zip(curve(&model, node, level, sign))
        else {
            continue;
        };
        // A model that clamps sooner than its circuit is eased, which can only be done while it has a supply.
        let half = circuit.end() / 2.0;
        let is_eased = model.at(half) > circuit.at(half) + 0.02 * circuit.at(circuit.end())
            && network.position(drive).is_some();
        let Some(table) = lacking(&circuit, &model, if is_eased { TAKEN_BACK } else { 0.0 }) else {
            continue;
        };
        let [beyond, junction, branch] = ["beyond", "junction", "rail"]
            .map(|part| format!("out{}_{}_{part}", k + 1, ["low", "high"][side]));
        let [anode, cathode] = if side == 0 { [frame.rails[0], pin] } else { [pin, frame.rails[1]] };
        // The constant keeps it a node of its own, which is quicker than a table of two pins, and zero at rest.
        let margin = harness.span() / 2.0;
        network.add_first(
            &beyond,
            Node::Sense(crate::solve::Sense::new(&[(anode, 1.0), (cathode, -1.0)], margin)),
        );
        let rising = |most: &mut f64, (volts, amperes): (f64, f64)| {
            *most = if is_eased { amperes } else { most.max(amperes) };
            Some((volts + margin, *most))
        };
        network.add_first(
            &junction,
            Node::Map { of: beyond, table: Table::new(table.points().iter().copied().scan(0.0, rising)) },
        );
        match is_eased {
            true => network.add_terms(drive, mix([(junction.as_str(), -sign / frame.amperes)])),
            false => {
                network.connect(&branch, anode, cathode, Element::Current(mix([(junction.as_str(), 1.0)])))
            }
        }
    }
    Ok(network)
}
