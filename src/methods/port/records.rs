//! Measured records of a port: what they tell of its input and loads, and what is wrong with them.

use super::data::{responses, slope, strongest_load};
use super::{Input, Port, Records, Switching};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds, crossings, group_means, largest, median};
use crate::common::units::engineering;

/// Longer records are averaged down to about this many samples.
const MOST_SAMPLES: usize = 6000;
const LEAST_SAMPLES: usize = 100;
/// A state's source must cover this share of the switching swing, and rest at this many levels.
const LEAST_REACH: f64 = 0.5;
const LEAST_LEVELS: usize = 5;
/// Two records that differ by less than this share of the swing show the same thing.
const ALIKE: f64 = 0.08;
/// A state's current is a function of its voltage, within this share of its range.
const MOST_SCATTER: f64 = 0.15;

/// A file's name, and what was read from it.
pub type Named<T> = (String, T);

/// Means of groups of samples, for a record that is longer than a fit needs.
pub fn shortened(values: &[f64]) -> Vec<f64> {
    group_means(values, values.len().div_ceil(MOST_SAMPLES))
}

/// A logic signal's two levels, whatever its overshoot and noise.
fn levels(signal: &Trace) -> (f64, f64) {
    let (low, high) = bounds(signal.y.iter().copied());
    let side = |above: bool| {
        median(signal.y.iter().copied().filter(|&y| (y > (low + high) / 2.0) == above).chain([if above {
            high
        } else {
            low
        }]))
    };
    (side(false), side(true))
}

/// The logic input, as the switching records show it.
fn input(switchings: &[Named<Switching>], threshold: Option<f64>) -> Result<Input> {
    for (name, run) in switchings {
        let (low, high) = levels(&run.input);
        let edges = crossings(&run.input, (low + high) / 2.0, 0.25 * (high - low)).len();
        if high - low <= 10.0 * run.input.noise() || edges < 2 {
            return Err(Error::new(format!("the input does not switch both ways in {name}"))
                .hint("a switching record needs a rising and a falling edge of --input; check that it is not a state's record"));
        }
    }
    let all: Vec<_> = switchings.iter().map(|run| levels(&run.1.input)).collect();
    let levels = (bounds(all.iter().map(|pair| pair.0)).1, bounds(all.iter().map(|pair| pair.1)).0);
    let threshold = threshold.unwrap_or((levels.0 + levels.1) / 2.0);
    if !(levels.0 < threshold && threshold < levels.1) {
        return Err(Error::new(format!(
            "the input does not cross {} in every switching record",
            engineering(threshold, "V")
        ))
        .hint("drive the same logic levels in each, and keep any --threshold between them"));
    }
    let mut input = Input { levels, thresholds: [threshold; 2], ..Input::default() };
    let mut polarities = Vec::new();
    for (name, run) in switchings {
        let steps = responses(run, &input)
            .into_iter()
            .filter_map(|(_, rises, edge)| edge.map(|edge| (edge.after < edge.before) == rises));
        let steps: Vec<bool> = steps.collect();
        if steps.len() < 2 {
            return Err(Error::new(format!("the port never switches in {name}: its voltage does not follow the input"))
                .hint("check --output, and that the load pulls against the port; an open drain needs a resistor to a supply"));
        }
        polarities.push(2 * steps.iter().filter(|&&inverts| inverts).count() > steps.len());
    }
    if let Some(odd) = polarities.iter().position(|&inverts| inverts != polarities[0]) {
        return Err(Error::new(format!(
            "the port inverts in only one of {} and {}",
            switchings[0].0, switchings[odd].0
        ))
        .hint("check that both are of the same port, with the same channels"));
    }
    input.inverts = polarities[0];
    Ok(input)
}

/// A state's record along the load lines of `siemens`: the voltage that its source must have had,
/// against the median voltage of the port there, and the scatter about that.
fn along_load_lines(port: &Port, siemens: f64) -> (Trace, f64) {
    let mut points: Vec<(f64, f64)> =
        port.volts.iter().zip(&port.amperes).map(|(v, i)| (v - i / siemens, *v)).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let groups = || points.chunks(points.len().div_ceil(25));
    let middle = |group: &[(f64, f64)]| {
        (median(group.iter().map(|point| point.0)), median(group.iter().map(|point| point.1)))
    };
    let curve: Trace = groups().map(middle).collect();
    let squares: f64 = points.iter().map(|point| (point.1 - curve.at(point.0)).powi(2)).sum();
    (curve, (squares / points.len() as f64).sqrt())
}

fn check_states(states: &[Named<Port>; 2], siemens: f64, swing: f64) -> Result<()> {
    let found = states.each_ref().map(|state| along_load_lines(&state.1, siemens));
    for ((name, port), (curve, scatter)) in states.iter().zip(&found) {
        if slope(port) > 0.5 * siemens || *scatter > MOST_SCATTER * swing.max(curve.end() - curve.x[0]) {
            return Err(Error::new(format!("{name} is no record of one logic state: its current does not follow from its voltage as a port's does"))
                .hint("hold the input still while the multilevel source drives the port; check that it is not a switching record"));
        }
        let mut rests = curve.x.clone();
        rests.dedup_by(|next, kept| *next - *kept < 0.04 * swing);
        if curve.end() - curve.x[0] < LEAST_REACH * swing || rests.len() < LEAST_LEVELS {
            return Err(Error::new(format!(
                "too little excitation in {name}: its source covers {} in {} level(s), and the port switches over {}",
                engineering(curve.end() - curve.x[0], "V"),
                rests.len(),
                engineering(swing, "V")
            ))
            .hint("drive it with many levels from below one rail to above the other; `macromod stimulus` writes such a waveform"));
        }
    }
    let (low, high) = (&found[0].0, &found[1].0);
    let (from, to) = (low.x[0].max(high.x[0]), low.end().min(high.end()));
    let gap =
        median((0..=10).map(|k| from + (to - from) * f64::from(k) / 10.0).map(|at| high.at(at) - low.at(at)));
    let names = format!("{} and {}", states[0].0, states[1].0);
    if gap.abs() < ALIKE * swing {
        return Err(Error::new(format!(
            "{names} show the same logic state, so one state's record is missing"
        ))
        .hint("record --low with the output low, and --high with it high or off"));
    }
    if gap < 0.0 {
        return Err(Error::new(format!(
            "the state records {names} are swapped: the port is higher in the one given as --low"
        ))
        .hint("exchange --low and --high; they name the state of the output, not of the input"));
    }
    Ok(())
}

/// Some two loads must put the port at different points, in one state or the other.
fn check_loads(switchings: &[Named<Switching>], siemens: f64, swing: f64) -> Result<()> {
    let points = |run: &Switching| {
        let current = Trace {
            x: run.port.time.clone(),
            y: run.port.amperes.iter().map(|amperes| amperes / siemens).collect(),
        };
        let ((low, high), (least, most)) = (levels(&run.port.voltage()), levels(&current));
        [low, high, least, most]
    };
    let all: Vec<_> = switchings.iter().map(|run| points(&run.1)).collect();
    let spreads =
        [0, 1, 2, 3].map(|k| bounds(all.iter().map(|point| point[k]))).map(|(low, high)| high - low);
    if largest(&spreads) < ALIKE * swing {
        let names: Vec<_> = switchings.iter().map(|run| run.0.as_str()).collect();
        return Err(Error::new(format!("the loads of {} are too alike to separate the two weights", names.join(" and ")))
            .hint("use a resistor to ground for one and a resistor to the supply for the other; for an open drain, two pull-ups a factor of three apart"));
    }
    Ok(())
}

/// Take every voltage from the negative rail, once it is plain that the port works from these.
pub fn refer_to_rails(records: &mut Records, rails: Option<(f64, f64)>) -> Result<()> {
    let (low, high) =
        bounds(records.switchings.iter().flat_map(|run| <[f64; 2]>::from(levels(&run.port.voltage()))));
    let (bottom, top) = rails.unwrap_or((0.0, f64::INFINITY));
    // An open drain may be pulled above its supply, but no output rests far below it.
    if low < bottom - 0.25 * (high - low) || low > top {
        let [low, high] = [low, high].map(|volts| engineering(volts, "V"));
        return Err(Error::new(format!(
            "the port switches between {low} and {high}, which is outside its rails"
        ))
        .hint("give the rails that it had, as in --supply=-5:0"));
    }
    let ports = records.states.iter_mut().map(|port| &mut port.volts);
    let others = records.switchings.iter_mut().flat_map(|run| [&mut run.port.volts, &mut run.input.y]);
    let Input { levels, thresholds, .. } = &mut records.input;
    ports
        .chain(others)
        .flatten()
        .chain([&mut levels.0, &mut levels.1])
        .chain(thresholds)
        .for_each(|volts| *volts -= bottom);
    Ok(())
}

/// Check measured records, and join them. Also returns whether their currents had to be reversed.
pub fn assemble(
    mut states: [Named<Port>; 2],
    mut switchings: Vec<Named<Switching>>,
    threshold: Option<f64>,
) -> Result<(Records, bool)> {
    let ports = states
        .iter()
        .map(|state| (&state.0, &state.1))
        .chain(switchings.iter().map(|run| (&run.0, &run.1.port)));
    for (name, port) in ports {
        if port.time.len() < LEAST_SAMPLES || port.time[0] == port.time[port.time.len() - 1] {
            return Err(Error::new(format!("{name} has {} samples, which is too few", port.time.len()))
                .hint(format!("record at least {LEAST_SAMPLES}, with ten or more on each edge")));
        }
    }
    if switchings.len() < 2 {
        return Err(Error::new("the record of the second load is missing")
            .hint("give --switching two files: the port switching into a resistor to ground, and into one to the supply"));
    }
    let input = input(&switchings, threshold)?;
    // A load's current rises with the voltage, if it is counted out of the port.
    let is_reversed = switchings.iter().map(|run| slope(&run.1.port)).sum::<f64>() < 0.0;
    let ports =
        states.iter_mut().map(|state| &mut state.1).chain(switchings.iter_mut().map(|run| &mut run.1.port));
    ports.filter(|_| is_reversed).flat_map(|port| &mut port.amperes).for_each(|amperes| *amperes = -*amperes);

    let siemens = strongest_load(switchings.iter().map(|run| &run.1));
    let (low, high) =
        bounds(switchings.iter().flat_map(|run| <[f64; 2]>::from(levels(&run.1.port.voltage()))));
    if siemens < 1e-12 {
        return Err(Error::new("no current flows in the switching records")
            .hint("check the signal that gives the current, and that a resistor loads the port"));
    }
    check_states(&states, siemens, high - low)?;
    check_loads(&switchings, siemens, high - low)?;
    let records = Records {
        input,
        states: states.map(|state| state.1),
        curves: None,
        quiescent: [0.0; 2],
        switchings: switchings.into_iter().map(|run| run.1).collect(),
        runts: Vec::new(),
        strengths: [None, None],
        slow_inputs: None,
    };
    Ok((records, is_reversed))
}
