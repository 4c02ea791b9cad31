//! Sources that depend on time alone, and a periodic model lowered to them.

use super::{Branch, Equations, Law, Probe};
use crate::common::trace::bounds;
use crate::methods::periodic::{EDGE_SHARE, Periodic, Style};
use crate::solve::table::Table;

/// The waveform is built at this size about zero and scaled back by the output stage. A diode's
/// knee is then a fraction of a per cent of it, whether the signal is of microvolts or of volts.
const LIMITED_SWING: f64 = 100.0;
/// An edge takes at most this share of the segments beside it.
const LONGEST_EDGE: f64 = 0.2;
/// Oblique sources finish handing over this share of the period early. A pulse that ends within a
/// ten-millionth of its next start can stop ngspice 39 with "breakpoint in the past".
const REST: f64 = 3e-7;

/// What a dialect can do with a waveform that repeats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repetition {
    /// Its repeating table loses corners, so pulses are the sure way.
    Pulses,
    /// It has no table whose times can follow an instance's parameters.
    OnlyPulses,
    Either,
    /// It has no pulse sources.
    Tables,
}

#[derive(Debug, Clone)]
pub struct Source {
    pub name: String,
    pub period: f64,
    pub shape: Shape,
    /// The levels beyond which it is clamped.
    pub limits: Option<(f64, f64)>,
}

/// Either holds its first value until time 0.
#[derive(Debug, Clone)]
pub enum Shape {
    /// Their sum.
    Pulses(Vec<Pulse>),
    /// From 0 to the period.
    Table(Table),
}

/// SPICE's `PULSE`. No time but the delay is ever zero, since SPICE replaces a zero by a default.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pulse {
    pub initial: f64,
    pub pulsed: f64,
    pub delay: f64,
    pub rise: f64,
    pub width: f64,
    pub fall: f64,
}

impl Pulse {
    /// Rising from `corners[0]` to `corners[1]`, and falling from `corners[2]` to `corners[3]`.
    fn through(initial: f64, pulsed: f64, corners: [f64; 4]) -> Self {
        let [delay, top, end, bottom] = corners;
        Self { initial, pulsed, delay, rise: top - delay, width: end - top, fall: bottom - end }
    }

    pub fn at(&self, time: f64, period: f64) -> f64 {
        let phase = (time - self.delay).max(0.0) % period;
        let share =
            (phase / self.rise).min(1.0 - (phase - self.rise - self.width) / self.fall).clamp(0.0, 1.0);
        self.initial + share * (self.pulsed - self.initial)
    }
}

impl Source {
    pub fn at(&self, time: f64) -> f64 {
        let value = match &self.shape {
            Shape::Pulses(pulses) => pulses.iter().map(|pulse| pulse.at(time, self.period)).sum(),
            Shape::Table(table) => table.at(time.max(0.0) % self.period),
        };
        self.limits.map_or(value, |(low, high)| value.clamp(low, high))
    }
}

/// The paper's oblique source (eq. 2 and 3): the line from `from` to `to`, and zero for the rest
/// of the period. Its edges are finite: it fades in over `edges.0` before its start, while the
/// one before fades out, and it ends `edges.1` early to do the same for the next.
pub fn oblique(from: (f64, f64), to: (f64, f64), period: f64, edges: (f64, f64)) -> [Pulse; 2] {
    let (end, again) = (to.0 - edges.1, from.0 + period);
    let quantum = Periodic::quantum(period);
    let rest = |edge: f64| ((REST * period).min(edge / 2.0) / quantum).floor() * quantum;
    let (fading, faded) = (again - edges.0, again - rest(edges.0));
    [
        Pulse::through(from.1, to.1, [from.0, end, fading, faded]),
        Pulse::through(0.0, -to.1, [end, to.0 - rest(edges.1), fading, faded]),
    ]
}

pub fn lower_periodic(body: &Periodic, repetition: Repetition) -> Equations {
    let &Periodic { style, period, .. } = body;
    let has_limiter = style == Style::Owbm && body.limiter && repetition != Repetition::Tables;
    let (low, high) = bounds(body.knots.iter().map(|knot| knot.1));
    // Pulses are differences from the first value, which holds before a delay ends.
    let (level, unit) =
        if has_limiter { ((low + high) / 2.0, (high - low) / LIMITED_SWING) } else { (body.knots[0].1, 1.0) };
    let closed = body.knots.iter().copied().chain([(period, body.knots[0].1)]);
    let knots: Vec<_> = closed.map(|(time, value)| (time, (value - level) / unit)).collect();
    let edges = edges(body, &knots, unit);
    let n = body.knots.len();

    let shape = match (style, repetition) {
        (Style::Rwbm, Repetition::Tables) => {
            let steps = (0..n).flat_map(|k| [knots[k], (knots[k + 1].0 - edges[k + 1], knots[k].1)]);
            Shape::Table(Table::new(steps.chain([knots[n]])))
        }
        (Style::Pwl, Repetition::Pulses | Repetition::Either)
        | (_, Repetition::Tables)
        | (Style::Auto, Repetition::Either) => Shape::Table(Table::new(knots)),
        (Style::Owbm, _) => Shape::Pulses(
            (0..n).flat_map(|k| oblique(knots[k], knots[k + 1], period, (edges[k], edges[k + 1]))).collect(),
        ),
        (Style::Rwbm | Style::Hats | Style::Auto | Style::Pwl, _) => {
            let pulse = |k: usize| {
                let (here, next) = (knots[k].0, knots[k + 1].0);
                let corners = match style {
                    Style::Rwbm => [here - edges[k], here, next - edges[k + 1], next],
                    _ => [knots[k - 1].0, here - edges[k], here, next - edges[k + 1]],
                };
                Pulse::through(0.0, knots[k].1, corners)
            };
            Shape::Pulses((1..n).map(pulse).collect())
        }
    };
    let limits = has_limiter.then_some((-LIMITED_SWING / 2.0, LIMITED_SWING / 2.0));
    let law = Law::Generator { is_current: body.current, gain: unit, of: Probe::Source(0), level };
    Equations {
        sources: vec![Source { name: "wave".to_owned(), period, shape, limits }],
        branches: vec![Branch { name: "output".to_owned(), from: Some(0), to: Some(1), law }],
        ..Equations::default()
    }
}

/// For each knot, the time before it that its pulses take to hand over: as long as the error
/// allows, since ngspice 39 loses track of a very narrow pulse.
fn edges(body: &Periodic, knots: &[(f64, f64)], unit: f64) -> Vec<f64> {
    let quantum = Periodic::quantum(body.period);
    let before = |pair: &[(f64, f64)]| {
        let (run, rise) = (pair[1].0 - pair[0].0, (pair[1].1 - pair[0].1).abs() * unit);
        let share = LONGEST_EDGE.min(0.9 * EDGE_SHARE * body.tolerance / rise);
        // One digit keeps the file readable.
        let digit = 10f64.powf((share * run).log10().floor()).max(quantum);
        (share * run / digit).floor().max(1.0) * digit
    };
    let edges: Vec<f64> = knots.windows(2).map(before).collect();
    [edges[edges.len() - 1]].into_iter().chain(edges).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oblique_source_rests_before_it_starts_again() {
        let [pulse, _] = oblique((0.2, 1.0), (0.5, 2.5), 3.0, (1e-4, 1e-4));
        assert!(3.0 - (pulse.rise + pulse.width + pulse.fall) > 2e-7 * pulse.width);
    }

    /// The paper's figure 6: 1 V at 0.2 s to 2.5 V at 0.5 s, every 3 s.
    #[test]
    fn the_papers_worked_segment() {
        let [a, b] = oblique((0.2, 1.0), (0.5, 2.5), 3.0, (1e-9, 1e-9));
        let near = |found: [f64; 6], wanted: [f64; 6]| {
            found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 1e-8)
        };
        let listed =
            |pulse: Pulse| [pulse.initial, pulse.pulsed, pulse.delay, pulse.rise, pulse.width, pulse.fall];
        assert!(near(listed(a), [1.0, 2.5, 0.2, 0.3, 2.7, 0.0]), "{a:?}");
        assert!(near(listed(b), [0.0, -2.5, 0.5, 0.0, 2.7, 0.0]), "{b:?}");
        // Before its first start it gives 1 V and not 0: the fault that the limiter is for.
        let sum = [0.1, 0.35, 1.0, 3.1, 3.35, 3.6].map(|time| a.at(time, 3.0) + b.at(time, 3.0));
        assert!(near(sum, [1.0, 1.75, 0.0, 0.0, 1.75, 0.0]), "{sum:?}");
    }
}
