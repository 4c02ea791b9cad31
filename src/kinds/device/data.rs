//! From the plots of measured files to the sweeps of one part.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::columns::{Heading, Quantity};
use crate::common::error::{Error, Result, nearest};
use crate::common::trace::{bounds, largest, median, swing};
use crate::methods::device::{Floors, Part, Point};
use crate::waveform::{Plot, Waveforms};

/// A reading counts once it is this many times the noise; or the second number, where the noise is coarse beside the
/// third, a share of the largest current.
const ABOVE_NOISE: (f64, f64, f64) = (100.0, 10.0, 0.03);
/// No reading counts below these amperes for each volt, which is ten times a simulator's own leak.
const LEAST_FLOOR: f64 = 1e-11;
/// A JFET's gate is never further forward than these volts.
const FORWARD_GATE: f64 = 0.75;

/// What the user said of the files.
#[derive(Default)]
pub struct Request<'a> {
    pub part: Option<Part>,
    /// The column, by name or number, of each quantity that its name does not tell.
    pub columns: &'a [(Quantity, String)],
    /// What was held, and is not in the files.
    pub held: &'a [(Quantity, f64)],
    pub skips_bad_rows: bool,
}

pub struct Curves {
    pub part: Part,
    /// -1 for a p-type part, whose points have all signs turned round.
    pub polarity: f64,
    pub sweeps: Vec<Vec<Point>>,
    pub floors: Floors,
}

type Columns = BTreeMap<Quantity, Vec<f64>>;

/// The curves of a plot: one, or one for each group of columns.
fn curves(path: &Path, plot: &Plot, request: &Request) -> Result<Vec<Columns>> {
    let mut headings: Vec<_> =
        plot.signals.iter().map(|signal| Heading::of(&signal.name, &signal.unit)).collect();
    if let [one, other] = &mut headings[..] {
        // Of two columns, the units are enough.
        for (heading, signal) in
            [one, other].into_iter().zip(&plot.signals).filter(|own| own.0.held.is_empty())
        {
            let by_unit = [("V", Quantity::Volts('a', None)), ("A", Quantity::Amperes('a'))];
            heading.quantity =
                heading.quantity.or(by_unit.into_iter().find(|own| own.0 == signal.unit).map(|own| own.1));
        }
    }
    for (quantity, word) in request.columns {
        headings.iter_mut().for_each(|heading| _ = heading.quantity.take_if(|own| own == quantity));
        headings[plot.position(word)?].quantity = Some(*quantity);
    }
    let steady = |held: &[(Quantity, f64)]| {
        held.iter().map(|&(quantity, value)| (quantity, vec![value; plot.points])).collect()
    };
    let (mut shared, mut groups): (Columns, BTreeMap<_, Columns>) = (steady(request.held), BTreeMap::new());
    let is_bipolar = headings.iter().any(|own| {
        matches!(own.quantity, Some(Quantity::Volts('c' | 'e', _) | Quantity::Volts('b', Some('e'))))
    });
    for (at, (heading, signal)) in headings.iter().zip(&plot.signals).enumerate() {
        let output = Quantity::Amperes(if is_bipolar { 'c' } else { 'd' });
        let Some(quantity) = heading.quantity.or((!heading.held.is_empty()).then_some(output)) else {
            continue;
        };
        if let Some(gap) = plot.inner_gap(path, signal).filter(|_| !request.skips_bad_rows) {
            return Err(gap.hint("mend the row, or pass --skip-bad-rows"));
        }
        let own = match (heading.curve, &heading.held[..]) {
            (None, []) => &mut shared,
            (curve, held) => groups.entry(curve.ok_or(at)).or_insert_with(|| steady(held)),
        };
        own.entry(quantity).or_insert_with(|| signal.real.clone());
    }
    let joined = groups.into_values().map(|own| shared.clone().into_iter().chain(own).collect());
    Ok(Some(joined.collect::<Vec<_>>()).filter(|all| !all.is_empty()).unwrap_or(vec![shared]))
}

/// The letters of a part's drain, gate and source, and of its last pin.
fn letters(part: Part, columns: &Columns) -> [char; 4] {
    match part {
        Part::Mosfet => ['d', 'g', 's', 'b'],
        Part::Jfet => ['d', 'g', 's', 's'],
        Part::Bipolar => ['c', 'b', 'e', 'e'],
        // A diode's voltage and current are often called VD and ID.
        Part::Diode if columns.contains_key(&Quantity::Amperes('d')) => ['d', 'k', 'k', 'k'],
        Part::Diode => ['a', 'k', 'k', 'k'],
    }
}

/// The rows of one curve with their signs as they were written; or what the columns lack.
fn points(part: Part, columns: &Columns) -> std::result::Result<Vec<Point>, String> {
    let [drain, gate, source, last] = letters(part, columns);
    let column = |quantity: Quantity| columns.get(&quantity);
    let amperes = column(Quantity::Amperes(drain)).ok_or(format!("the {}'s current", part.pins()[0]))?;
    let gate_amperes = column(Quantity::Amperes(gate)).filter(|_| part != Part::Diode);
    let is_stepped = |values: &Vec<f64>| {
        let steps = values.windows(2).filter(|pair| (pair[1] - pair[0]).abs() > 0.01 * pair[0].abs());
        4 * steps.count() < values.len() && largest(values) > 0.0
    };
    let point = |row: usize| {
        let mut levels: BTreeMap<char, f64> = BTreeMap::new();
        for _ in 0..3 {
            for (&quantity, values) in columns {
                let Quantity::Volts(own, over) = quantity else { continue };
                match over.map(|other| (other, levels.get(&other).copied(), levels.get(&own).copied())) {
                    None => levels.insert(own, values[row]),
                    Some((_, Some(base), _)) => levels.insert(own, base + values[row]),
                    Some((other, None, Some(level))) => levels.insert(other, level - values[row]),
                    Some(_) => None,
                };
            }
            levels.entry(source).or_insert(0.0);
        }
        let level = |letter: char| {
            levels.get(&letter).map(|volts| volts - levels.get(&last).unwrap_or(&levels[&source]))
        };
        let lacking = |pin: usize| format!("the {}'s voltage", part.pins()[pin]);
        let can_be_driven = part == Part::Bipolar && gate_amperes.is_some();
        let at_gate = level(gate).or(can_be_driven.then_some(f64::NAN)).ok_or_else(|| lacking(1))?;
        let volts = [at_gate, level(drain).ok_or_else(|| lacking(0))?, level(source).unwrap_or(0.0)];
        let gate_amperes = gate_amperes.map(|values| values[row]);
        Ok(Point {
            volts,
            amperes: amperes[row],
            gate_amperes,
            is_driven_by_current: can_be_driven && at_gate.is_nan(),
        })
    };
    let mut all = (0..amperes.len()).map(point).collect::<std::result::Result<Vec<_>, String>>()?;
    let gate_volts: Vec<_> = all.iter().map(|point| point.volts[0]).collect();
    let is_driven = part == Part::Bipolar && gate_amperes.is_some_and(is_stepped) && swing(&gate_volts) > 0.0;
    all.iter_mut().for_each(|point| point.is_driven_by_current |= is_driven);
    // A curve that is shorter than the others leaves gaps.
    all.retain(|own| {
        (own.amperes + own.volts[1] + own.volts[2] + own.gate_amperes.unwrap_or(0.0)).is_finite()
            && (own.is_driven_by_current || own.volts[0].is_finite())
    });
    // A simulator gives the current into its source, which is the part's turned round.
    let power = |current: &dyn Fn(&Point) -> f64| {
        all.iter().map(|own| current(own) * (own.volts[1] - own.volts[2]).signum()).sum::<f64>()
    };
    let signs = [power(&|own| own.amperes), power(&|own| own.gate_amperes.unwrap_or(0.0))]
        .map(|sum| if sum < 0.0 { -1.0 } else { 1.0 });
    for point in &mut all {
        point.amperes *= signs[0];
        point.gate_amperes =
            point.gate_amperes.map(|amperes| amperes * signs[usize::from(part == Part::Bipolar)]);
    }
    Ok(all)
}

/// Parts rows that run on from one sweep into the next, where the drain's or the gate's setting turns back.
fn sweeps(points: Vec<Point>) -> Vec<Vec<Point>> {
    let settings = |point: &Point| {
        [
            point.volts[1],
            if point.is_driven_by_current { point.gate_amperes.unwrap_or(0.0) } else { point.volts[0] },
        ]
    };
    let moves =
        |at: usize| points.windows(2).filter(|pair| settings(&pair[0])[at] != settings(&pair[1])[at]).count();
    let swept = usize::from(moves(1) > moves(0));
    let reach = swing(&points.iter().map(|point| settings(point)[swept]).collect::<Vec<_>>());
    points
        .chunk_by(|a, b| (settings(a)[swept] - settings(b)[swept]).abs() <= 0.6 * reach)
        .map(<[Point]>::to_vec)
        .collect()
}

/// The current below which readings are mostly noise. The noise shows where readings zigzag by much of their own size,
/// and in the step between them where they reach zero.
fn floor(sweeps: &[Vec<Point>], reading: impl Fn(&Point) -> Option<f64>) -> f64 {
    let curves: Vec<Vec<f64>> =
        sweeps.iter().map(|sweep| sweep.iter().filter_map(&reading).collect()).collect();
    let zigzag = |own: &[f64]| {
        let bend = (own[0] - 2.0 * own[1] + own[2]).abs() / 6f64.sqrt();
        ((own[1] - own[0]) * (own[2] - own[1]) < 0.0 && bend > 0.15 * largest(own)).then_some(bend)
    };
    let bends: Vec<_> = curves.iter().flat_map(|curve| curve.windows(3).filter_map(zigzag)).collect();
    let all = curves.concat();
    let is_rounded = curves.iter().any(|curve| curve.windows(3).any(|own| own == [0.0; 3]));
    let step = all
        .iter()
        .map(|value| value.abs())
        .filter(|&size| size > 0.0 && is_rounded)
        .reduce(f64::min)
        .unwrap_or(0.0);
    let noise = if bends.len() >= 5 { median(bends) } else { 0.0 }.max(step / 3.0);
    let volts = largest(&sweeps.iter().flatten().map(|point| point.volts[1]).collect::<Vec<_>>());
    (ABOVE_NOISE.0 * noise)
        .min((ABOVE_NOISE.1 * noise).max(ABOVE_NOISE.2 * largest(&all)))
        .max(LEAST_FLOOR * volts.max(1.0))
}

fn part_of(all: &[(&Waveforms, Columns)]) -> Part {
    let letter = |quantity: &Quantity| match *quantity {
        Quantity::Volts(own, _) | Quantity::Amperes(own) => own,
    };
    let letters: BTreeSet<_> = all.iter().flat_map(|own| own.1.keys().map(letter)).collect();
    match () {
        () if letters.contains(&'c') && letters.contains(&'b') => Part::Bipolar,
        () if letters.contains(&'g') || letters.contains(&'s') => Part::Mosfet,
        () if letters.contains(&'c') => Part::Bipolar,
        () if all.iter().any(|own| own.1.contains_key(&Quantity::Volts('d', Some('s')))) => Part::Mosfet,
        () => Part::Diode,
    }
}

impl Curves {
    pub fn of(files: &[Waveforms], request: &Request) -> Result<Self> {
        let mut all = Vec::new();
        for (file, plot) in files.iter().flat_map(|file| file.plots.iter().map(move |plot| (file, plot))) {
            all.extend(
                curves(&file.path, plot, request)
                    .map_err(|error| error.about(&file.path))?
                    .into_iter()
                    .map(|own| (file, own)),
            );
        }
        let (mut part, mut found) = (request.part.unwrap_or_else(|| part_of(&all)), Vec::new());
        for (file, columns) in &all {
            found.extend(sweeps(points(part, columns).map_err(|lacking| {
                let names = nearest("", file.plots[0].signals.iter().map(|signal| signal.name.as_str()), 12);
                Error::new(format!("no column of {} is known to be {lacking}; it has: {names}", file.path.display())).hint(
                    "name a column as in --column id=2 --column vds=1, or a setting as in --hold vgs=2.5; a diode's are v and i",
                )
            })?));
        }
        let strongest = found.iter().flatten().max_by(|a, b| a.amperes.abs().total_cmp(&b.amperes.abs()));
        let polarity =
            if part != Part::Diode && strongest.is_some_and(|own| own.amperes < 0.0) { -1.0 } else { 1.0 };
        for point in found.iter_mut().flatten() {
            (point.volts, point.amperes) =
                (point.volts.map(|volts| polarity * volts), polarity * point.amperes);
            point.gate_amperes = point.gate_amperes.map(|amperes| polarity * amperes);
        }
        // With no base current, the base floats, and its voltage is whatever leaks make it.
        found
            .iter_mut()
            .for_each(|sweep| sweep.retain(|own| !own.is_driven_by_current || own.gate_amperes > Some(0.0)));
        found.retain(|sweep| !sweep.is_empty());
        let gate_reading = |own: &Point| own.gate_amperes.filter(|_| !own.is_driven_by_current);
        let floors = [floor(&found, |own| Some(own.amperes)), floor(&found, gate_reading)];

        let has_bulk = all.iter().any(|own| {
            own.1
                .keys()
                .any(|quantity| matches!(quantity, Quantity::Volts('b', _) | Quantity::Volts(_, Some('b'))))
        });
        let (lowest, highest) = bounds(found.iter().flatten().map(|point| point.volts[0] - point.volts[2]));
        if request.part.is_none()
            && part == Part::Mosfet
            && !has_bulk
            && lowest < 0.0
            && highest <= FORWARD_GATE
        {
            part = Part::Jfet;
        }
        Ok(Self { part, polarity, sweeps: found, floors })
    }
}
