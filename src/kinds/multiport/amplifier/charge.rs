//! The charge that an amplifier's inputs take. With large resistors around it, this decides whether a loop rings, and how
//! late it leaves a limit.
//!
//! Each input has a capacitor to the rail and one to the other input. Large input transistors also
//! couple to inner nodes and turn off, which is no plain capacitor: that charge follows the model's
//! own signals, a little late. Admittances fit it about balance, and overdriven runs beyond.

use std::f64::consts::TAU;

use nalgebra::DVector;

use super::scales::Scales;
use super::survey::Survey;
use crate::common::trace::bounds;
use crate::common::units::round_to;
use crate::kinds::multiport::board::Purpose;
use crate::kinds::multiport::currents::{Replayed, beyond};
use crate::kinds::multiport::ports::Ports;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::least_squares::{Gram, NormalEquations};
use crate::solve::program::{Phasor, Program};
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, Part, mix};

const LEAST_FARADS: f64 = 1e-15;
/// A capacitance between the inputs that is below this share of their own is counted with those.
const SLIGHT_COUPLING: f64 = 0.1;
/// The inner charge is tried if the largest drawn resistor makes an input this many times slower than
/// the loop. It is kept if plain capacitors are off by this share, and it takes this share of that away.
const INNER_NEEDS: (f64, f64, f64) = (6.0, 0.006, 0.25);
/// The band that is fitted, and the lags that are tried, in units of the loop's bandwidth and time constant.
const BAND: (f64, f64) = (0.003, 1.0);
const LAGS: [f64; 5] = [0.1, 0.3, 0.7, 1.5, 3.0];
/// The signals that the inner charge follows. It also bends along those of `BENT`, at so many knots.
const INNER: [&str; 3] = ["pair", "gate", "out"];
const BENT: [(&str, usize); 3] = [("difference", 10), ("gate", 4), ("out", 4)];
/// With large resistors a loop has only a few degrees of margin, so an admittance's loss counts this many times its size.
const LOSS: f64 = 4.0;
/// Up to this share of its swing, the output has no bend.
const UNBENT: f64 = 0.5;
/// What a bend along an inner signal costs if it is as large as the input's own capacitance, beside the runs' misfit.
const RIDGE: f64 = 0.1;
/// A bend is kept if it moves as much charge as this share of the supply does on the input's own capacitor.
const LEAST_BEND: f64 = 0.012;
/// The unknowns: each input's own farads, those between them, and then each input's coulombs for a unit of each signal.
const PLAIN: usize = 3;
const SIGNALS: usize = INNER.len() + BENT[0].1 + BENT[1].1 + BENT[2].1;
const UNKNOWNS: usize = PLAIN + 2 * SIGNALS;
/// A run's charge is compared over this many of its samples at a time, so that an edge need not be on time.
const WINDOW: usize = 16;
/// How much the runs count beside the admittances: enough to settle what those cannot tell, and no more.
const RUNS: f64 = 0.05;

/// A run that overdrives the block, as the model sees it.
struct Replay<'a> {
    /// At each sample, those of the graph's units.
    values: &'a [Vec<f64>],
    /// What each input has taken by then, beside its DC current.
    charges: [Vec<f64>; 2],
    /// The input that is driven past its range, if one is. It moves the other's charge in ways that no sum follows.
    far: Option<usize>,
}

fn replays<'a>(runs: &'a [Replayed], survey: &Survey) -> Vec<Replay<'a>> {
    let is_overdriven = |Replayed { record, .. }: &&Replayed| {
        let (replay, is_transient) = (&record.replay, !record.time.is_empty());
        is_transient
            && !replay.is_later
            && replay.farads[0] > 0.0
            && replay.feedback.iter().all(|path| path.2 < 0.45)
    };
    let replay = |Replayed { record, values }: &'a Replayed| Replay {
        values,
        charges: [0, 1].map(|input| survey.charge(record, input)),
        far: if let Purpose::Overdriven(input) = record.replay.purpose { Some(input) } else { None },
    };
    runs.iter().filter(is_overdriven).map(replay).collect()
}

/// Those of each of [`BENT`], rising, and half of them on each side of zero.
type Knots = [Vec<f64>; BENT.len()];

fn knots(graph: &Graph, replays: &[Replay], scales: &Scales) -> Knots {
    let [difference, gate, out] = ["difference", "gate", "out"].map(|name| graph.position(name));
    let samples = || replays.iter().flat_map(|run| run.values);
    // While it amplifies, a bend would change the loop's damping, which only the admittances tell well enough.
    let amplifies = |values: &&Vec<f64>| {
        values[difference].abs() < 0.3 * scales.linear_input
            && (-UNBENT * scales.swing[0]..UNBENT * scales.swing[1]).contains(&values[out])
    };
    let usual = bounds(samples().filter(amplifies).map(|values| values[gate]).chain([-1e-9, 1e-9]));
    let (least, most) = bounds(samples().map(|values| values[gate]));
    let outer = |edge: f64, end: f64| edge + (0.3 * (end - edge) / edge).max(0.1) * edge;
    let spread = |reach: [f64; 2], shares: &[f64]| {
        let below = shares.iter().rev().map(|share| -share * reach[0].max(1e-9));
        below.chain(shares.iter().map(|share| share * reach[1].max(1e-9))).collect()
    };
    [
        spread([scales.span; 2], &[0.012, 0.035, 0.08, 0.17, 0.33]),
        vec![outer(usual.0, least), usual.0, usual.1, outer(usual.1, most)],
        spread(scales.swing, &[UNBENT, 0.93]),
    ]
}

/// The admittances as a problem whose misfit is their mean square relative error. `inner` gives the
/// small signals of [`INNER`] for a volt at an input (0 is in+) and a frequency.
fn of_admittances(survey: &Survey, inner: impl Fn(usize, f64) -> [Phasor; INNER.len()]) -> Gram {
    let (top, mut equations, mut count) =
        (1.0 / (TAU * survey.scales.time_constant), NormalEquations::new(UNKNOWNS), 0.0);
    for (pin, driven) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let (admittance, own) = (&survey.admittances[pin][driven], &survey.admittances[pin][pin]);
        for (k, (hertz, value)) in
            admittance.points().enumerate().filter(|point| (BAND.0..BAND.1).contains(&(point.1.0 / top)))
        {
            // Base currents are a DC matter.
            let [wanted, scale] = [value - admittance.y[0].re, own.y[k] - own.y[0].re]
                .map(|siemens| siemens / Phasor::new(0.0, TAU * hertz));
            let mut row = [Phasor::ZERO; UNKNOWNS];
            (row[pin], row[2]) =
                if pin == driven { (1.0.into(), 1.0.into()) } else { (0.0.into(), (-1.0).into()) };
            row[PLAIN + SIGNALS * pin..][..INNER.len()].copy_from_slice(&inner(driven, hertz));
            // The inverting input's own admittance is the one in the loop.
            let weight = if (pin, driven) == (1, 1) { 1.0 } else { 0.4 };
            let relative = weight / scale.norm().max(LEAST_FARADS);
            equations.add(relative, &row.map(|entry| entry.re), wanted.re);
            equations.add(relative * LOSS, &row.map(|entry| entry.im), wanted.im);
            count += weight * weight;
        }
    }
    equations.gram().times(1.0 / count)
}

/// The same for the charge in the runs that overdrive the part.
fn of_runs(graph: &Graph, replays: &[Replay], knots: &Knots, scales: &Scales) -> Gram {
    let (mut equations, mut count) = (NormalEquations::new(UNKNOWNS), 0.0);
    for Replay { values, charges, far } in replays {
        let at = |k: usize, pin: usize| {
            let signal = |name: &str| values[k][graph.position(name)];
            let (sign, difference) = ([1.0, -1.0][pin], signal("difference"));
            let mut row = [0.0; UNKNOWNS];
            (row[pin], row[2]) = (signal("common") + sign * difference / 2.0, sign * difference);
            let arguments = BENT.map(|bent| signal(bent.0));
            let bends =
                knots.iter().zip(arguments).flat_map(|(all, x)| all.iter().map(move |&knot| beyond(knot, x)));
            let inner = INNER.map(signal).into_iter().chain(bends);
            row[PLAIN + SIGNALS * pin..].iter_mut().zip(inner).for_each(|(entry, value)| *entry = value);
            (row, charges[pin][k])
        };
        for (k, pin) in (WINDOW..values.len())
            .flat_map(|k| [(k, 0), (k, 1)])
            .filter(|pair| far.is_none_or(|far| far == pair.1))
        {
            let ((now, charge), (before, earlier)) = (at(k, pin), at(k - WINDOW, pin));
            let row: [f64; UNKNOWNS] = std::array::from_fn(|column| now[column] - before[column]);
            // Far from balance a rough fit is enough.
            let volts = 0.03 * scales.span + row[pin].abs() + 2.0 * now[2].abs().max(before[2].abs());
            equations.add(1.0 / (scales.input_farads.max(LEAST_FARADS) * volts), &row, charge - earlier);
            count += 1.0;
        }
    }
    let mut gram = equations.gram().times(1.0 / f64::max(count, 1.0));
    // Inner signals move with the inputs too, and would stand in for them with wild slopes.
    let farads = scales.input_farads.max(LEAST_FARADS);
    for pin in 0..2 {
        let ridges = [0.0, RIDGE, RIDGE].into_iter().zip(knots);
        let each = ridges.flat_map(|(ridge, knots)| knots.iter().map(move |_| ridge));
        for (column, ridge) in (PLAIN + SIGNALS * pin + INNER.len()..).zip(each) {
            gram.penalise(ridge, &[(column, 1.0 / farads)], 0.0);
        }
    }
    gram.times(RUNS)
}

/// What the inner charge is fitted with.
pub struct Coupling<'a> {
    pub graph: &'a Graph,
    /// To in+ and to in-, about the origin.
    pub responses: &'a [Experiment],
    pub runs: &'a [Replayed<'a>],
}

/// The unknowns, their lag and their knots, if the inner charge is worth its elements.
fn with_inner(
    Coupling { graph, responses, runs }: Coupling,
    survey: &Survey,
    plain: &DVector<f64>,
) -> Option<(DVector<f64>, f64, Knots)> {
    let scales = &survey.scales;
    if scales.input_farads * scales.largest_ohms() < INNER_NEEDS.0 * scales.time_constant {
        return None;
    }
    let (program, replays) = (Program::new(graph), replays(runs, survey));
    let knots = knots(graph, &replays, scales);
    let runs = of_runs(graph, &replays, &knots, scales);
    let fitted = |lag: f64| {
        let inner = |driven: usize, hertz: f64| {
            let (signals, late) =
                (responses[driven].small_signals(&program, hertz), Phasor::new(1.0, TAU * hertz * lag));
            INNER.map(|name| {
                signals.as_ref().map_or(Phasor::ZERO, |signals| signals[graph.position(name)] / late)
            })
        };
        let both = of_admittances(survey, inner).plus(&runs);
        let found = both.solve_non_negative(|column| column < PLAIN);
        (both.misfit(&found).sqrt(), both.misfit(plain).sqrt(), found, lag)
    };
    let (error, plain, found, lag) =
        LAGS.map(|lag| fitted(lag * scales.time_constant)).into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    (plain > INNER_NEEDS.1 && error < (1.0 - INNER_NEEDS.2) * plain).then_some((found, lag, knots))
}

/// The table that is zero between its middle knots, and whose slope changes by `bends` on the way out, within a `limit`.
fn bent(knots: &[f64], bends: &[f64], limit: impl Fn(f64) -> f64) -> Table {
    let outward = |order: Vec<usize>| {
        let (mut points, mut slope) = (vec![(knots[order[0]], 0.0)], 0.0);
        for (step, &k) in order.iter().enumerate() {
            let next = order.get(step + 1).map_or(1.8 * knots[k], |&next| knots[next]);
            slope += bends[k];
            points.push((next, points[step].1 + limit(slope) * (next - knots[k])));
        }
        points
    };
    let half = knots.len() / 2;
    let points =
        outward((0..half).rev().collect()).into_iter().rev().chain(outward((half..2 * half).collect()));
    Table::new(points.map(|(x, y)| (round_to(x, 6), round_to(y, 6))))
}

/// `coulombs` are for a unit of each signal, and `farads` the input's plain capacitance.
fn connect_inner(
    network: &mut Network,
    name: &str,
    [from, to]: [Option<usize>; 2],
    (coulombs, farads): (&[f64], f64),
    (lag, knots): (f64, &Knots),
    scales: &Scales,
) {
    let [held, flow, branch] = ["held", "flow", "coupling"].map(|part| format!("{name}_{part}"));
    let (of_signals, mut of_knots) = coulombs.split_at(INNER.len());
    let mut sum = mix(INNER
        .into_iter()
        .zip(of_signals.iter().map(|coulombs| coulombs / farads))
        .chain([(held.as_str(), -1.0)]));
    for ((of, count), knots) in BENT.into_iter().zip(knots) {
        let bends: Vec<f64> = of_knots[..count].iter().map(|coulombs| coulombs / farads).collect();
        of_knots = &of_knots[count..];
        // No stretch of the difference may take away all the capacitance that there is.
        let sign = if name == "plus" { 1.0 } else { -1.0 };
        let least = if of == "difference" { -0.9 } else { f64::NEG_INFINITY };
        let table = bent(knots, &bends, |slope| sign * (sign * slope).max(least));
        if table.points().iter().any(|corner| corner.1.abs() > LEAST_BEND * scales.span) {
            let bent = format!("{name}_by_{of}");
            network.map(&bent, of, table);
            sum.insert(bent, 1.0);
        }
    }
    network.add(&flow, Node::Mix(sum));
    network.add(&held, Node::State { time_constant: round_to(lag, 4), rate: mix([(flow.as_str(), 1.0)]) });
    network.connect(&branch, from, to, Element::Current(mix([(flow.as_str(), farads / lag)])));
}

/// Without a `coupling`, there are only the capacitors.
pub fn connect(network: &mut Network, ports: &Ports, survey: &Survey, coupling: Option<Coupling>) {
    let mut found =
        of_admittances(survey, |_, _| Default::default()).solve_non_negative(|column| column < PLAIN);
    let (pins, rail) = ([0, 1].map(|input| Some(ports.inputs[input].pin)), ports.reference);
    if let Some((richer, lag, knots)) = coupling.and_then(|coupling| with_inner(coupling, survey, &found)) {
        found = richer;
        for (k, name) in ["plus", "minus"].into_iter().enumerate() {
            let (coulombs, farads) = (
                &found.as_slice()[PLAIN + SIGNALS * k..][..SIGNALS],
                (found[k] + found[2]).max(LEAST_FARADS),
            );
            connect_inner(
                network,
                name,
                ports.sides([pins[k], rail]),
                (coulombs, farads),
                (lag, &knots),
                &survey.scales,
            );
        }
    }
    let farads = |value: f64| Element::Farads(round_to(value.max(LEAST_FARADS), 4));
    let is_coupled = found[2] > SLIGHT_COUPLING * found[0].min(found[1]).max(LEAST_FARADS);
    if is_coupled {
        network.connect_as(Part::InputCapacitance, "input_capacitance", pins, farads(found[2]));
    }
    for (k, name) in ["plus_capacitance", "minus_capacitance"].into_iter().enumerate() {
        network.connect_as(
            Part::InputCapacitance,
            name,
            [pins[k], rail],
            farads(found[k] + if is_coupled { 0.0 } else { found[2] }),
        );
    }
}
