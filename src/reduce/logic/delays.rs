//! A gate's delays in the form that event simulators can run: one for each input's change, and then one for the
//! combination of inputs that it leads to.

use std::collections::HashMap;

use super::gates::{Gates, TimedGate};
use super::observed::Sample;
use crate::circuit::Net;
use crate::common::trace::{bounds, mean};

/// Delays that differ by less than this share of the gate's usual delay are taken as one.
const TOLERANCE: f64 = 0.05;
/// A gate has at most this many speeds for each level of its output.
const MOST_SPEEDS: usize = 4;
/// The two parts of a delay are fitted in turn this many times.
const ROUNDS: usize = 8;

/// Pairs of values are for falling and then for rising. All are in seconds.
pub struct Delays {
    /// For each input, what its own change adds.
    pub inputs: Vec<[f64; 2]>,
    pub speeds: Vec<Speed>,
    /// Differences of less than this do not matter.
    pub tolerance: f64,
}

/// The output takes a level once the inputs have been at any of some combinations for a time. A shorter pulse is
/// swallowed. A slower speed has all the combinations of the faster ones, so that a change among them loses no time.
pub struct Speed {
    pub level: bool,
    pub seconds: f64,
    pub combinations: Vec<bool>,
}

/// For each net, how long before its voltage is halfway its event comes.
pub(super) type Leads = HashMap<Net, [f64; 2]>;

fn weighted_mean<'a>(
    samples: impl Iterator<Item = &'a Sample>,
    value: impl Fn(&Sample) -> f64,
) -> Option<f64> {
    let (sum, weight) =
        samples.fold((0.0, 0.0), |sums, own| (sums.0 + own.weight * value(own), sums.1 + own.weight));
    (weight > 0.0).then(|| sum / weight)
}

/// The inputs' parts and the combinations' parts whose sums are nearest to the samples. No combination's is below `least`.
fn parts(gate: &TimedGate, samples: &[Sample], least: f64) -> (Vec<[f64; 2]>, HashMap<usize, f64>) {
    let of_input = |input: usize, rises: bool| {
        samples.iter().filter(move |own| own.input == input && own.input_rises() == rises)
    };
    // An input's part shifts it against the other inputs, which could upset a latch. So there, combinations take all they can.
    let first = |sample: &Sample| {
        let is_alike = |own: &&Sample| gate.levels[own.combination] == gate.levels[sample.combination];
        let usual = |own: &Sample| {
            weighted_mean(of_input(own.input, own.input_rises()).filter(is_alike), |own| own.seconds)
        };
        match gate.holds() {
            true => {
                bounds(
                    samples.iter().filter(|own| own.combination == sample.combination).map(|own| own.seconds),
                )
                .0
            }
            false => bounds(samples.iter().filter(is_alike).filter_map(usual)).0,
        }
    };
    let mut by_combination: HashMap<usize, Vec<&Sample>> = HashMap::new();
    samples.iter().for_each(|own| by_combination.entry(own.combination).or_default().push(own));
    let mut combinations: HashMap<_, _> =
        by_combination.iter().map(|(&at, own)| (at, first(own[0]).max(least))).collect();
    let mut inputs = vec![[0.0; 2]; gate.inputs.len()];
    for _ in 0..ROUNDS {
        for (input, own) in inputs.iter_mut().enumerate() {
            let rest = |sample: &Sample| sample.seconds - combinations[&sample.combination];
            *own = [false, true]
                .map(|rises| weighted_mean(of_input(input, rises), rest).unwrap_or(0.0).max(0.0));
        }
        for (&combination, own) in &by_combination {
            let rest =
                |sample: &Sample| sample.seconds - inputs[sample.input][usize::from(sample.input_rises())];
            combinations
                .insert(combination, weighted_mean(own.iter().copied(), rest).unwrap_or(0.0).max(least));
        }
    }
    (inputs, combinations)
}

/// The speeds of one level. A combination that has no sample gets the mean of those that have.
fn speeds(
    gate: &TimedGate,
    level: bool,
    known: &HashMap<usize, f64>,
    (tolerance, least): (f64, f64),
) -> Vec<Speed> {
    let own = || (0..gate.levels.len()).filter(|&combination| gate.levels[combination] == Some(level));
    let mut values: Vec<f64> = own().filter_map(|combination| known.get(&combination).copied()).collect();
    values.extend(values.is_empty().then_some(least));
    values.sort_by(f64::total_cmp);
    let width = tolerance.max(1.01 * (values[values.len() - 1] - values[0]) / MOST_SPEEDS as f64);
    let (usual, mut rest, mut speeds) = (mean(&values), &values[..], Vec::new());
    while let Some(&first) = rest.first() {
        let (alike, slower) = rest.split_at(rest.partition_point(|&value| value <= first + width));
        let bound = slower.first().map_or(f64::MAX, |next| (next + alike[alike.len() - 1]) / 2.0);
        let mut combinations = vec![false; gate.levels.len()];
        own().for_each(|at| combinations[at] = known.get(&at).copied().unwrap_or(usual) <= bound);
        speeds.push(Speed { level, seconds: mean(alike), combinations });
        rest = slower;
    }
    speeds
}

impl Gates {
    /// The delays of each gate, for a simulator whose `ports` switch when the voltages would be halfway.
    pub fn delays(&self, ports: &[Net], least: f64) -> Vec<Delays> {
        self.delays_with(ports.iter().map(|&net| (net, [0.0; 2])).collect(), least)
    }

    /// The `fixed` leads, and those that other nets need so that no plain gate must be faster than `least`. After a slow
    /// input, a gate's output can be halfway before that input is.
    fn needed_leads(&self, order: &[usize], fixed: &Leads, least: f64) -> Leads {
        let mut leads = fixed.clone();
        for gate in order.iter().rev().map(|&index| &self.timed[index]).filter(|gate| !gate.holds()) {
            let own = leads.get(&gate.output).copied().unwrap_or_default();
            for sample in gate.samples.iter().filter(|sample| !fixed.contains_key(&gate.inputs[sample.input]))
            {
                let needed =
                    least + own[usize::from(gate.levels[sample.combination] == Some(true))] - sample.seconds;
                let lead = &mut leads.entry(gate.inputs[sample.input]).or_default()
                    [usize::from(sample.input_rises())];
                *lead = lead.max(needed);
            }
        }
        leads
    }

    /// `leads` has the nets at the borders. No gate is faster than `least`; what that makes it late by is taken off the
    /// gates that read it.
    pub(super) fn delays_with(&self, mut leads: Leads, least: f64) -> Vec<Delays> {
        let mut found: Vec<_> = self.timed.iter().map(|_| None).collect();
        let order = self.order().gates;
        let wanted = self.needed_leads(&order, &leads, least);
        // The second pass knows how late the nets are that close loops.
        for &index in order.iter().chain(&order) {
            let gate = &self.timed[index];
            let (own, rises) = (wanted.get(&gate.output).copied().unwrap_or_default(), |sample: &Sample| {
                usize::from(gate.levels[sample.combination] == Some(true))
            });
            let between_events = |sample: &Sample| {
                let lead = leads
                    .get(&gate.inputs[sample.input])
                    .map_or(0.0, |lead| lead[usize::from(sample.input_rises())]);
                Sample { seconds: sample.seconds + lead - own[rises(sample)], ..*sample }
            };
            let samples: Vec<_> = gate.samples.iter().map(between_events).collect();
            let (inputs, combinations) = parts(gate, &samples, least);
            let lateness = |sample: &Sample| (least - sample.seconds).max(0.0);
            let lead = [0, 1].map(|edge| {
                own[edge]
                    - weighted_mean(samples.iter().filter(|sample| rises(sample) == edge), lateness)
                        .unwrap_or(0.0)
            });
            leads.insert(gate.output, lead);
            let tolerances = [0, 1].map(|edge| {
                let alike = gate.samples.iter().filter(|sample| rises(sample) == edge);
                TOLERANCE * weighted_mean(alike, |sample| sample.seconds).unwrap_or(0.0).max(least)
            });
            let speeds = [false, true]
                .map(|level| speeds(gate, level, &combinations, (tolerances[usize::from(level)], least)));
            let (speeds, tolerance) = (speeds.into_iter().flatten().collect(), bounds(tolerances).0);
            found[index] = Some(Delays { inputs, speeds, tolerance });
        }
        found.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An and-or-invert gate's rising output is faster while both of its parallel transistors conduct.
    #[test]
    fn a_delay_may_depend_on_the_input_and_on_the_others() {
        let arcs = [
            (2, 0b000, 40.0),
            (2, 0b001, 60.0),
            (2, 0b010, 66.0),
            (0, 0b010, 90.0),
            (1, 0b001, 80.0),
            (2, 0b100, 20.0),
        ];
        let gate = TimedGate {
            output: Net(4),
            inputs: vec![Net(1), Net(2), Net(3)],
            levels: (0..8).map(|bits| Some(bits < 3)).collect(),
            floats: false,
            samples: arcs
                .map(|(input, combination, seconds)| Sample { input, combination, seconds, weight: 1.0 })
                .to_vec(),
            edges: [1.0; 2],
            ohms: [1.0; 2],
        };
        let delays =
            &Gates { timed: vec![gate], ..Gates::default() }.delays(&[Net(1), Net(2), Net(3)], 1.0)[0];
        for (input, combination, wanted) in arcs {
            let speed = delays.speeds.iter().find(|speed| speed.combinations[combination]).unwrap();
            let found = delays.inputs[input][combination >> input & 1] + speed.seconds;
            assert!((found / wanted - 1.0).abs() < 0.05, "{found} for {wanted}");
        }
    }
}
