//! The bench that confirms one kind of stage and measures its delays, edges, input capacitances and thresholds.
//!
//! Copies of the stage, for two loads and three input edges, are taken through each of their arcs in turn. An *arc* is
//! one input's change that switches one output.

use std::fmt::Write;

use super::stages::Stage;
use super::table::{Drive, Group, steady_combinations};
use crate::bench::{Bench, Readings};
use crate::circuit::{Flat, Net, number_text};
use crate::common::trace::Trace;
use crate::common::units::round_to;
use crate::reduce::activity::EDGE;

/// A phase lasts the slowest input edge and this many of the slowest output's estimated time constants.
const SETTLING: f64 = 24.0;
/// An output has reached a rail within this share of the supply; or this share, against a weaker path.
const SETTLED: [f64; 2] = [0.1, 0.3];

/// One kind of stage, as it is used.
pub struct Setup<'a> {
    pub stage: &'a Stage,
    pub groups: Vec<Group>,
    /// The low and the high level of each input.
    pub swings: Vec<(f64, f64)>,
    /// Each output's place among the nodes, with the least and the most farads on it.
    pub outputs: Vec<(usize, [f64; 2])>,
    /// The durations of the inputs' edges, from rail to rail.
    pub edges: [f64; 3],
}

pub struct Arc {
    pub node: usize,
    pub group: Group,
    pub rises: bool,
    /// The inputs that give the output its old level, those just before the change, and those after it.
    pub combinations: [usize; 3],
    /// The delay and the output's edge, by the load and then by the input's edge.
    pub times: [[[f64; 2]; 3]; 2],
}

/// What the transistors did in one arc.
enum Outcome {
    Timed([f64; 2]),
    /// The output was undriven or fought over before the change, and was already past its middle.
    Early,
    Refuted,
}

pub struct Measured {
    pub arcs: Vec<Arc>,
    /// Of each input: its capacitance, and the voltage at which it switches the stage.
    pub farads: Vec<f64>,
    pub thresholds: Vec<f64>,
}

impl Setup<'_> {
    /// For each output, input and direction, the change that is most like normal use: from a driven level, with no fight.
    fn arcs(&self) -> Vec<Arc> {
        let (table, steady) = (&self.stage.table, steady_combinations(&self.groups).collect::<Vec<_>>());
        let arc = |node: usize, group: Group, rises: bool| {
            let is_calm = |combination: usize| {
                self.outputs.iter().all(|own| {
                    !matches!(
                        table.drive(own.0, combination),
                        Drive::Contended | Drive::To { is_opposed: true, .. }
                    )
                })
            };
            let rank =
                |after: usize| match (table.drive(node, after ^ group.members), table.drive(node, after)) {
                    (before, Drive::To { is_high, ohms, .. })
                        if is_high == rises && before.level() != Some(rises) =>
                    {
                        Some((
                            before == Drive::Contended,
                            !is_calm(after),
                            !is_calm(after ^ group.members),
                            before.level().is_none(),
                            std::cmp::Reverse(ohms),
                            after,
                        ))
                    }
                    _ => None,
                };
            let after = steady.iter().filter_map(|&after| rank(after)).min()?.5;
            let before = after ^ group.members;
            let opposite =
                steady.iter().copied().filter(|&own| table.drive(node, own).level() == Some(!rises));
            Some(Arc {
                node,
                group,
                rises,
                combinations: [
                    opposite.min_by_key(|&own| ((own ^ before).count_ones(), !is_calm(own)))?,
                    before,
                    after,
                ],
                times: Default::default(),
            })
        };
        let wanted = self.outputs.iter().flat_map(|own| {
            self.groups.iter().flat_map(move |&group| [false, true].map(|rises| (own.0, group, rises)))
        });
        wanted.filter_map(|(node, group, rises)| arc(node, group, rises)).collect()
    }

    /// The combination of inputs in each phase, and the phase at whose start each arc switches.
    fn phases(arcs: &[Arc]) -> (Vec<usize>, Vec<usize>) {
        let mut phases = Vec::new();
        let mut place = |arc: &Arc| {
            for combination in arc.combinations {
                phases.extend((phases.last() != Some(&combination)).then_some(combination));
            }
            phases.len() - 1
        };
        let places = arcs.iter().map(&mut place).collect();
        (phases, places)
    }

    fn phase_seconds(&self, arcs: &[Arc], own_farads: f64) -> f64 {
        let ohms = |arc: &Arc| {
            if let Drive::To { ohms, .. } = self.stage.table.drive(arc.node, arc.combinations[2]) {
                ohms as f64
            } else {
                0.0
            }
        };
        let farads = own_farads + self.outputs.iter().map(|own| own.1[1]).sum::<f64>();
        round_to(2.0 * self.edges[2] + SETTLING * farads * arcs.iter().map(ohms).fold(0.0, f64::max), 2)
    }

    /// The stage's transistors, with `gate` and `node` naming the nets of its inputs and its channels.
    fn copy(
        &self,
        flat: &Flat,
        name: &str,
        gate: impl Fn(usize) -> String,
        node: impl Fn(usize) -> String,
        held: &impl Fn(Net) -> f64,
    ) -> String {
        let stage = self.stage;
        let rail = |net: Net| if held(net) == stage.volts().1 { "high" } else { "low" }.to_owned();
        let card = |(at, &index): (usize, &usize)| {
            let device = &flat.devices[index];
            let net = |(place, &net): (usize, &Net)| {
                match place {
                    1 => stage.inputs.iter().position(|&own| own == net).map(&gate),
                    _ => stage.nodes.iter().position(|&own| own == net).map(&node),
                }
                .unwrap_or_else(|| rail(net))
            };
            let nets: Vec<_> = device.nets.iter().enumerate().map(net).collect();
            format!(
                "m{name}_{at} {} {}\n",
                nets.join(" "),
                flat.card(device).splitn(6, ' ').last().unwrap_or_default()
            )
        };
        stage.devices.iter().enumerate().map(card).collect()
    }

    /// An arc by which an input alone inverts into an output, for each input that has one.
    fn inversions<'a>(&self, arcs: &'a [Arc]) -> impl Iterator<Item = (usize, &'a Arc)> {
        let inverts = move |input: usize, arc: &Arc| {
            let is_driven = self.stage.table.drive(arc.node, arc.combinations[1]).level().is_some();
            arc.group.members == 1 << input
                && is_driven
                && (arc.combinations[2] >> input & 1 == 1) != arc.rises
                && self.swings[input] == self.stage.volts()
        };
        (0..self.swings.len())
            .filter_map(move |input| Some((input, arcs.iter().find(|arc| inverts(input, arc))?)))
            .collect::<Vec<_>>()
            .into_iter()
    }

    /// `own_farads` is about what the stage's own junctions have, and `held` gives a rail's voltage.
    pub fn bench(&self, flat: &Flat, own_farads: f64, held: &impl Fn(Net) -> f64) -> (Bench, Vec<Arc>, f64) {
        let (arcs, (low, high)) = (self.arcs(), self.stage.volts());
        let (mut phases, seconds) = (Self::phases(&arcs).0, self.phase_seconds(&arcs, own_farads));
        phases.extend(phases.is_empty().then_some(0));
        let mut cards: String = Flat::models_of(self.stage.devices.iter().map(|&index| &flat.devices[index]))
            .into_iter()
            .map(|id| flat.model_card(id))
            .collect();
        let _ = writeln!(cards, "vlow low 0 {low}\nvhigh high 0 {high}");
        for (input, swing) in self.swings.iter().enumerate() {
            let level = |combination: &usize| if combination >> input & 1 == 1 { swing.1 } else { swing.0 };
            for (edge, duration) in self.edges.iter().enumerate() {
                let changes =
                    phases.windows(2).zip(1..).filter(|(pair, _)| level(&pair[0]) != level(&pair[1]));
                let corners: String = changes
                    .map(|(pair, phase)| {
                        format!(
                            " {} {} {} {}",
                            number_text(f64::from(phase) * seconds),
                            level(&pair[0]),
                            number_text(f64::from(phase) * seconds + duration),
                            level(&pair[1])
                        )
                    })
                    .collect();
                let _ = writeln!(
                    cards,
                    "vg{edge}_{input} g{edge}_{input} 0 pwl(0 {}{corners})",
                    level(&phases[0])
                );
            }
            let _ = writeln!(cards, "vtop{input} top{input} 0 {}\n.save i(vg1_{input})", swing.1);
        }
        for (load, edge) in (0..2).flat_map(|load| (0..3).map(move |edge| (load, edge))) {
            cards += &self.copy(
                flat,
                &format!("{load}{edge}"),
                |input| format!("g{edge}_{input}"),
                |node| format!("n{load}{edge}_{node}"),
                held,
            );
            for (node, farads) in &self.outputs {
                let _ = writeln!(
                    cards,
                    "c{load}{edge}_{node} n{load}{edge}_{node} 0 {}\n.save v(n{load}{edge}_{node})",
                    number_text(farads[load])
                );
            }
        }
        // With its output tied to its input, a stage rests at its threshold.
        for (own, arc) in self.inversions(&arcs) {
            let gate = |input: usize| {
                if input == own {
                    format!("t{own}_{}", arc.node)
                } else if arc.combinations[2] >> input & 1 == 1 {
                    format!("top{input}")
                } else {
                    "low".to_owned()
                }
            };
            let _ = writeln!(
                cards,
                "{}.save v(t{own}_{})",
                self.copy(flat, &format!("t{own}"), gate, |node| format!("t{own}_{node}"), held),
                arc.node
            );
        }
        // The usual tolerance of charge is more than a gate holds.
        let (step, stop) = (number_text(seconds / 12.0), number_text(seconds * phases.len() as f64));
        let _ =
            writeln!(cards, ".save v(high)\n.option chgtol=1e-18 trtol=4 method=gear\n.tran {step} {stop}");
        (Bench::new("logic", cards), arcs, seconds)
    }

    /// An arc's delay and its output's edge, from the `trace` of the phase that begins at `start`.
    fn timed(&self, arc: &Arc, trace: &Trace, (start, seconds): (f64, f64), edge: f64) -> Outcome {
        let (low, high) = self.stage.volts();
        let share =
            |volts: f64| if arc.rises { (volts - low) / (high - low) } else { (high - volts) / (high - low) };
        let own: Trace = [(start, trace.at(start))]
            .into_iter()
            .chain(trace.between(start, start + seconds).points())
            .map(|(time, volts)| (time, share(volts)))
            .collect();
        let [before, after] = [1, 2].map(|at| self.stage.table.drive(arc.node, arc.combinations[at]));
        let is_opposed = matches!(after, Drive::To { is_opposed: true, .. });
        if own.at(own.end()) <= 1.0 - SETTLED[usize::from(is_opposed)] {
            return Outcome::Refuted;
        }
        let times = || {
            let middle = own.crossing(0.5, 0.0).filter(|_| own.y[0] < 0.5)?;
            let [from, to] = [EDGE.0, EDGE.1].map(|level| own.crossing(level, 0.0));
            let duration =
                (to.or(from.map(|from| 2.0 * middle - from))? - from.unwrap_or(start)) / (EDGE.1 - EDGE.0);
            Some([middle - start - edge / 2.0, duration])
        };
        times()
            .map_or(if before.level().is_some() { Outcome::Refuted } else { Outcome::Early }, Outcome::Timed)
    }

    /// None if the transistors do not do what the table says.
    pub fn read(&self, planned: Vec<Arc>, seconds: f64, readings: &Readings) -> Option<Measured> {
        let ((phases, places), mut arcs) = (Self::phases(&planned), Vec::new());
        let wanted: Vec<_> = planned.iter().map(|arc| (arc.node, arc.rises)).collect();
        for (mut arc, &place) in planned.into_iter().zip(&places) {
            let mut is_timed = true;
            for (load, edge) in (0..2).flat_map(|load| (0..3).map(move |edge| (load, edge))) {
                let trace = readings.trace(&format!("v(n{load}{edge}_{})", arc.node)).ok()?;
                match self.timed(&arc, trace, (place as f64 * seconds, seconds), self.edges[edge]) {
                    Outcome::Timed(times) => arc.times[load][edge] = times,
                    Outcome::Early => is_timed = false,
                    Outcome::Refuted => return None,
                }
            }
            arcs.extend(is_timed.then_some(arc));
        }
        wanted.iter().all(|&own| arcs.iter().any(|arc| (arc.node, arc.rises) == own)).then_some(())?;
        let farads = |input: usize| {
            // Two copies share the source.
            let charge = readings.trace(&format!("i(vg1_{input})")).ok()?.integral();
            let changes: Vec<_> = places
                .iter()
                .filter(|&&place| (phases[place - 1] ^ phases[place]) >> input & 1 == 1)
                .collect();
            let moved: f64 = changes
                .iter()
                .map(|&&place| {
                    (charge.at((place + 1) as f64 * seconds) - charge.at(place as f64 * seconds)).abs()
                })
                .sum();
            Some(moved / (2 * changes.len().max(1)) as f64 / (self.swings[input].1 - self.swings[input].0))
        };
        let mut thresholds: Vec<_> = self.swings.iter().map(|swing| (swing.0 + swing.1) / 2.0).collect();
        for (input, arc) in self.inversions(&arcs) {
            thresholds[input] = readings.trace(&format!("v(t{input}_{})", arc.node)).ok()?.y[0];
        }
        Some(Measured {
            farads: (0..self.swings.len()).map(farads).collect::<Option<_>>()?,
            thresholds,
            arcs,
        })
    }
}
