//! The junctions that hold an output near a rail when a current drives it beyond.

use super::trial::Trial;
use crate::bench::stimulus::sweep_card;
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::Trace;
use crate::common::units::round_to;
use crate::solve::polyline::thinned;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, Sense, mix};

/// A source behind these ohms takes the output from its rail to these volts beyond.
const OHMS: f64 = 10.0;
const BEYOND: f64 = 1.3;
const STEPS: f64 = 65.0;
/// A junction takes at least these amperes, and this many times what the first third of the way would lead to.
const KNEE: (f64, f64) = (2e-3, 2.0);
/// A model needs it if it is off by these volts at some current.
const NOTABLE: f64 = 0.15;
/// A model's own current is limited to this many times its circuit's at the rail, and keeps this share of its slope beyond.
const LIMIT: (f64, f64) = (1.04, 1e-3);

/// An output as it is driven beyond one rail.
struct Sweep {
    /// The current against the drive, at the rail.
    at_the_rail: f64,
    /// What it takes besides, against its volts beyond the rail.
    curve: Trace,
}

impl Sweep {
    fn new(run: &Result<Readings>, node: &str, rail: f64, sign: f64) -> Option<Self> {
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
        let at_the_rail = whole.at(0.0);
        let beyond =
            whole.points().filter(|point| point.0 > 1e-3).scan(0.0, |most: &mut f64, (volts, amperes)| {
                *most = most.max(amperes - at_the_rail);
                Some((volts, *most))
            });
        let curve: Trace = [(0.0, 0.0)].into_iter().chain(beyond).collect();
        (curve.x.len() > 5).then_some(Self { at_the_rail, curve })
    }

    fn most(&self) -> f64 {
        self.curve.at(self.curve.end())
    }

    /// Whether this one has a junction, and `model` does not do as well without.
    fn is_missed_by(&self, model: &Self) -> bool {
        let has_knee = self.most() > KNEE.0.max(KNEE.1 * 3.0 * self.curve.at(self.curve.end() / 3.0));
        let is_off = |(volts, amperes): (f64, f64)| {
            amperes > 0.02 * self.most()
                && (model.curve.crossing(amperes, 0.0).unwrap_or(f64::INFINITY) - volts).abs() > NOTABLE
        };
        has_knee && self.curve.points().any(is_off)
    }

    /// Whether it takes much at a voltage at which `circuit` takes little.
    fn is_stiffer_than(&self, circuit: &Self) -> bool {
        let half = circuit.curve.end() / 2.0;
        self.curve.at(half) > circuit.curve.at(half) + 0.02 * circuit.most()
    }
}

/// The network with the junctions that it lacks. A model's own rail may hold it sooner than they do, so the first is the same
/// with its current limit holding there too.
pub fn added(trial: &Trial, plain: &Network) -> Result<[Network; 2]> {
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
    let mut limits = vec![[None; 2]; sheet.outputs.len()];
    for (&(k, side), (circuit, model)) in ways.iter().zip(runs) {
        let ((level, sign), pin) = (rail(side), Some(frame.outputs[k]));
        let [circuit, model] = [circuit, model].map(|run| Sweep::new(&run, &sheet.outputs[k].0, level, sign));
        let Some((circuit, model)) =
            circuit.zip(model).filter(|(circuit, model)| circuit.is_missed_by(model))
        else {
            continue;
        };
        limits[k][side] = Some(round_to(LIMIT.0 * circuit.at_the_rail / frame.amperes, 4))
            .filter(|&limit| limit > 0.0 && model.is_stiffer_than(&circuit));
        let [beyond, junction, branch] = ["forward", "junction", "rail"]
            .map(|part| format!("out{}_{}_{part}", k + 1, ["low", "high"][side]));
        let own_rail = frame.rails[side ^ usize::from(frame.amperes < 0.0)];
        let [anode, cathode] = if side == 0 { [own_rail, pin] } else { [pin, own_rail] };
        // The constant keeps it a node of its own, which is quicker than a table of two pins, and near zero at rest.
        let margin = harness.span() / 2.0;
        network.add_first(&beyond, Node::Sense(Sense::new(&[(anode, 1.0), (cathode, -1.0)], margin)));
        let table = thinned(&circuit.curve, |amperes| 1e-3 * circuit.most() + 0.25 * amperes);
        let points = [(-1.0, 0.0)].into_iter().chain(table.points().iter().copied());
        network.add_first(
            &junction,
            Node::Map {
                of: beyond,
                table: Table::new(points.map(|(volts, amperes)| (volts + margin, amperes))),
            },
        );
        network.connect(&branch, anode, cathode, Element::Current(mix([(junction.as_str(), 1.0)])));
    }
    let mut limited = network.clone();
    for ((_, drive), [sourced, sunk]) in sheet.outputs.iter().zip(limits).filter(|found| found.1 != [None; 2])
    {
        let Some(at) = limited.position(drive) else { continue };
        let end = |limit: Option<f64>, sign: f64| {
            limit.map_or([(sign, sign), (2.0 * sign, 2.0 * sign)], |limit| {
                [(sign * limit, sign * limit), (sign * (limit + 1.0), sign * (limit + LIMIT.1))]
            })
        };
        let (name, points) =
            (format!("{drive}_limited"), end(sunk, -1.0).into_iter().rev().chain(end(sourced, 1.0)));
        limited.redirect(drive, &name);
        limited.signals.insert(at + 1, (name, Node::Map { of: drive.clone(), table: Table::new(points) }));
    }
    Ok([limited, network])
}
