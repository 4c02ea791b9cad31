//! Blocks to plots: part steps and curves, and join what belongs together.

use super::axis::with_axis;
use super::blocks::Block;
use super::settings::{LENGTH, SEGMENTS};
use crate::common::error::Result;
use crate::common::trace::median;
use crate::common::units::engineering;
use crate::waveform::collect::Restarts;
use crate::waveform::{Options, Plot, Signal, Waveforms};

/// An even record has at least this share of its steps within a tenth of the usual one.
const EVEN_SHARE: f64 = 0.95;

pub fn plots(blocks: Vec<Block>, options: &Options, found: &mut Waveforms) -> Result<()> {
    let mut plots: Vec<Plot> = Vec::new();
    for block in blocks {
        let (claimed, rows) = (block.settings.number(LENGTH, block.notation), block.rows);
        let segment = (block.settings.number(SEGMENTS, block.notation).zip(claimed))
            .filter(|&(count, length)| count > 1.0 && length >= 1.0 && count * length == rows as f64)
            .map(|(_, length)| length as usize);
        let (plot, filled) = with_axis(block, options, found)?;
        if let Some(claimed) = claimed.filter(|&claimed| claimed > rows as f64 + 2.0 && plots.is_empty()) {
            let message = format!("the header promises {claimed} rows, but the table ends after {rows}");
            found.warnings.push(
                plot.error_at(&found.path, rows - 1, &message).hint("the file may have been cut short"),
            );
        }
        for curve in curves(plot, &filled, found) {
            let steps = steps(curve, segment);
            let first = plots.len().checked_sub(steps.len());
            let joins = |&first: &usize| {
                plots[first..].iter().zip(&steps).all(|(plot, step)| adds_columns_to(plot, step))
            };
            match first.filter(joins) {
                Some(first) => {
                    for (plot, step) in plots[first..].iter_mut().zip(steps) {
                        plot.signals.extend(step.signals.into_iter().skip(1));
                    }
                }
                None => plots.extend(steps),
            }
        }
    }
    relate(&mut plots);
    plots.iter_mut().for_each(|plot| note_flaws(plot, found));
    found.add(plots)
}

/// Part columns that come in x-y pairs into curves, and drop unfilled rows at their ends.
fn curves(mut plot: Plot, filled: &[usize], found: &mut Waveforms) -> Vec<Plot> {
    let all = &plot.signals;
    let repeats_axis = |at: usize| {
        let is_x = |name: &str| name.ends_with(" X");
        let same_name = all[at].name == all[0].name || is_x(&all[at].name) && is_x(&all[0].name);
        same_name || all[at].name.starts_with("column ") && plot.points > 2 && all[at].real == all[0].real
    };
    // wrdata writes each signal as `x y`, or as `x re im`.
    let is_period = |&period: &usize| {
        all.len().is_multiple_of(period) && (period..all.len()).step_by(period).all(repeats_axis)
    };
    let period = [2, 3].into_iter().find(is_period).unwrap_or(all.len());
    let signals = std::mem::take(&mut plot.signals);
    let is_alone = signals.len() == period;
    let mut signals = signals.into_iter();
    let curve = |filled: &[usize]| {
        let mut own: Vec<Signal> = signals.by_ref().take(period).collect();
        if let ([x, y], true) = (&mut own[..], period == 2)
            && let Some(name) = y.name.strip_suffix(" Y").filter(|_| x.name.ends_with(" X"))
        {
            (x.name, y.name) = ("X".to_owned(), name.to_owned());
        }
        if matches!(&own[..], [x, re, im] if x.unit == "Hz" && re.name == im.name && re.name.contains('(')) {
            own[1].imaginary = own.remove(2).real;
        }
        // A row with an axis value and nothing else, as scopes leave at the end, is no sample.
        let points = filled.iter().skip(usize::from(period > 1)).copied().max().unwrap_or(0);
        if points < filled[0] && points > 0 && found.warnings.len() < crate::waveform::MAX_WARNINGS {
            let warning = plot.error_at(
                &found.path,
                points,
                &format!("left out the last {} row(s), which have no values, starting", filled[0] - points),
            );
            found.warnings.push(warning);
        }
        own.iter_mut()
            .flat_map(|signal| [&mut signal.real, &mut signal.imaginary])
            .for_each(|values| values.truncate(points));
        Plot {
            name: if is_alone { plot.name.clone() } else { String::new() },
            points,
            signals: own,
            ..plot.clone()
        }
    };
    filled.chunks(period).map(curve).filter(|curve| curve.points > 0).collect()
}

/// Part a plot wherever its axis starts again, or into a scope's segments of a stated length.
fn steps(plot: Plot, segment: Option<usize>) -> Vec<Plot> {
    let mut restarts = Restarts::default();
    let is_start = |&row: &usize| match segment {
        Some(length) => row.is_multiple_of(length),
        None => restarts.at(plot.signals[0].real[row]) || row == 0,
    };
    let starts: Vec<usize> = (0..plot.points).filter(is_start).collect();
    // Unsorted x-y data comes back to its first value by chance; true steps all run one way.
    let axis = &plot.signals[0].real;
    let last = &axis[starts[starts.len() - 1]..];
    if starts.len() == 1
        || starts.len() > crate::waveform::MAX_PLOTS
        || last.len() < 2
        || !(last.is_sorted() || last.iter().rev().is_sorted())
    {
        return vec![plot];
    }
    let step = |(&start, &end): (&usize, &usize)| {
        let part = |values: &Vec<f64>| values.get(start..end).unwrap_or_default().to_vec();
        let signals = plot.signals.iter().map(|signal| Signal {
            real: part(&signal.real),
            imaginary: part(&signal.imaginary),
            ..Signal::new(&*signal.name, &*signal.unit)
        });
        let first = plot.origins.partition_point(|origin| origin.0 <= start) - 1;
        let inside = plot.origins[first..].iter().take_while(|origin| origin.0 < end);
        let origins = inside
            .map(|&(row, line)| (row.saturating_sub(start), line + start.saturating_sub(row)))
            .collect();
        Plot {
            name: plot.name.clone(),
            points: end - start,
            signals: signals.collect(),
            origins,
            has_lines: true,
            ..Plot::default()
        }
    };
    starts.iter().zip(starts[1..].iter().chain([&plot.points])).map(step).collect()
}

fn names(plot: &Plot) -> impl Iterator<Item = &String> {
    plot.signals.iter().map(|signal| &signal.name)
}

/// ngspice's `print` parts its columns over tables, and x-y pairs often share one axis.
fn adds_columns_to(plot: &Plot, next: &Plot) -> bool {
    plot.signals[0].real == next.signals[0].real
        && next.signals.len() > 1
        && !names(plot).skip(1).any(|name| *name == next.signals[1].name)
}

/// Plots with the same signals are steps. Those with others, on one kind of axis, are curves.
fn relate(plots: &mut [Plot]) {
    for group in plots.chunk_by_mut(|a, b| names(a).eq(names(b))).filter(|group| group.len() > 1) {
        group.iter_mut().zip(1..).for_each(|(plot, step)| plot.step = Some(step));
    }
    let are_curves = plots.len() > 1
        && plots.iter().all(|plot| plot.step.is_none() && plot.signals[0].unit == plots[0].signals[0].unit);
    for plot in plots {
        plot.is_curve = are_curves;
        if are_curves {
            plot.name = names(plot).skip(1).map(String::as_str).collect::<Vec<_>>().join(", ");
        } else if plot.step.is_none() || plot.name.is_empty() {
            "table".clone_into(&mut plot.name);
        }
    }
}

fn note_flaws(plot: &mut Plot, found: &mut Waveforms) {
    if found.warnings.len() + plot.step.unwrap_or(0) > crate::waveform::MAX_WARNINGS {
        return;
    }
    let gaps = plot
        .signals
        .iter()
        .filter_map(|signal| Some((signal.real.iter().position(|value| value.is_nan())?, signal)));
    let gap = gaps.min_by_key(|gap| gap.0).map(|(row, signal)| (row, signal.gap_text()));
    let Signal { real: time, unit, .. } = &plot.signals[0];
    let steps = || time.windows(2).map(|pair| pair[1] - pair[0]).filter(|_| unit == "s");
    let backwards = steps().position(|step| step < 0.0).map(|at| (at + 1, "time runs backwards".to_owned()));
    let flaws =
        gap.into_iter().chain(backwards).map(|(row, what)| plot.error_at(&found.path, row, &what)).collect();

    // An unnamed axis may be any x, but one that nearly always rises is meant to.
    let falls = || time.windows(2).enumerate().filter(|(_, pair)| pair[1] < pair[0] && unit.is_empty());
    if let Some((at, _)) =
        falls().next().filter(|_| falls().count() as f64 <= (1.0 - EVEN_SHARE) * time.len() as f64)
    {
        found.warnings.push(plot.error_at(&found.path, at + 1, "the axis runs backwards"));
    }
    if steps().count() >= 20 {
        let usual = median(steps().take(1000));
        let is_even = steps().filter(|step| (step / usual - 1.0).abs() < 0.1).count() as f64
            >= EVEN_SHARE * steps().count() as f64;
        if let Some((at, step)) = steps().enumerate().find(|step| is_even && step.1 > 1.9 * usual) {
            let what = format!(
                "rows seem to be missing: time jumps by {}, not {},",
                engineering(step, "s"),
                engineering(usual, "s")
            );
            found.warnings.push(plot.error_at(&found.path, at + 1, &what));
        }
    }
    plot.flaws = flaws;
}
