//! A gate's delays as the original's run shows them, with its real load, coupling and input waveforms.

use std::collections::BTreeMap;

use crate::reduce::activity::Switching;

/// One delay of a gate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// The input whose change switched the output, and the combination of inputs that then drove it.
    pub input: usize,
    pub combination: usize,
    /// From halfway to halfway. A slow input can pass its middle after the output has.
    pub seconds: f64,
    pub weight: f64,
}

impl Sample {
    pub fn input_rises(&self) -> bool {
        self.combination >> self.input & 1 == 1
    }
}

/// A stretch of time in which the inputs drive the output to one level.
struct Spell {
    level: bool,
    /// The input that began it, and whether that input's edge was timed.
    input: usize,
    is_timed: bool,
    /// Each combination of inputs within it, with the time at which it began.
    combinations: Vec<(f64, usize)>,
    end: f64,
}

fn spells(levels: &[Option<bool>], inputs: &[&Switching]) -> Vec<Spell> {
    let edges =
        inputs.iter().enumerate().flat_map(|(at, seen)| seen.first_edges.iter().map(move |edge| (at, edge)));
    let mut edges: Vec<_> = edges.collect();
    edges.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));
    let mut combination: usize =
        inputs.iter().enumerate().map(|(at, seen)| usize::from(seen.is_high_at_first) << at).sum();
    let mut spells: Vec<Spell> = Vec::new();
    for (input, edge) in edges {
        let before = levels[combination];
        combination ^= 1 << input;
        let (now, step) = (levels[combination], (edge.time, combination));
        match spells.last_mut().filter(|spell| spell.end.is_infinite()) {
            Some(spell) if now == before => spell.combinations.push(step),
            Some(spell) => spell.end = edge.time,
            None => {}
        }
        spells.extend(now.filter(|_| now != before).map(|level| Spell {
            level,
            input,
            is_timed: edge.duration.is_some(),
            combinations: vec![step],
            end: f64::INFINITY,
        }));
    }
    spells
}

/// The mean delay for each input and combination. `levels` is the gate's table; a delay beyond `longest` is left out.
pub fn samples(
    levels: &[Option<bool>],
    inputs: &[&Switching],
    output: &Switching,
    longest: f64,
) -> Vec<Sample> {
    let (spells, horizon) =
        (spells(levels, inputs), inputs.iter().map(|own| own.horizon()).fold(f64::MAX, f64::min));
    let mut sums: BTreeMap<(usize, usize), (f64, f64)> = BTreeMap::new();
    for (at, edge) in output.first_edges.iter().enumerate() {
        let Some(duration) = edge.duration.filter(|own| edge.time + own < horizon) else { continue };
        let start = |spell: &Spell| spell.combinations[0].0;
        let (next, previous) = (
            spells.partition_point(|spell| start(spell) <= edge.time),
            at.checked_sub(1).map_or(0.0, |before| output.first_edges[before].time),
        );
        let is_cause = |spell: &&Spell| {
            spell.level == edge.rises
                && spell.end > edge.time
                && (previous..edge.time + duration).contains(&start(spell))
        };
        let cause = spells[next.saturating_sub(1)..].iter().take(2).find(is_cause);
        let Some(spell) = cause.filter(|spell| spell.is_timed && edge.time - start(spell) <= longest) else {
            continue;
        };
        // A latch's two clocks change one after the other, so the delay must hold for each combination on the way.
        let passed = spell.combinations.iter().take_while(|step| step.0 <= edge.time.max(start(spell)));
        for &(_, combination) in passed {
            let sum = sums.entry((spell.input, combination)).or_default();
            *sum = (sum.0 + edge.time - start(spell), sum.1 + 1.0);
        }
    }
    let sample = |((input, combination), (sum, count))| Sample {
        input,
        combination,
        seconds: sum / count,
        weight: 1.0,
    };
    sums.into_iter().map(sample).collect()
}
