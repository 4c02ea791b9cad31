//! From a file's plots to the one plot that a command works on: chosen, cut to a range, and
//! free of flaws.

use super::naming::find;
use super::unit::assumed_seconds;
use super::{Plot, Signal, Waveforms};
use crate::common::error::{Error, Result};
use crate::common::trace::{Trace, bounds};
use crate::common::units::literal;

#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// A number from 1, or part of a name.
    pub plot: Option<String>,
    /// From 1.
    pub step: Option<usize>,
    /// Names or column numbers; none means all.
    pub signals: Vec<String>,
    pub from: Option<f64>,
    pub to: Option<f64>,
    /// Keep the sample on each side of the range too, so that its ends can be interpolated.
    pub with_neighbours: bool,
    /// The axis must be time, and is taken for it if the file does not say.
    pub in_time: bool,
    /// The axis must be a frequency that goes one way, and is taken for hertz if the file does not say.
    pub in_frequency: bool,
    pub skip_bad_rows: bool,
}

impl Waveforms {
    /// The number that `--plot` knows each plot by; the steps of one analysis share it.
    pub fn plot_numbers(&self) -> Vec<usize> {
        let count = |number: &mut usize, plot: &Plot| {
            Some(*number + usize::from(plot.step.unwrap_or(1) == 1)).inspect(|next| *number = *next)
        };
        self.plots.iter().scan(0, count).collect()
    }

    pub fn has_signal(&self, word: &str) -> bool {
        self.plots.iter().any(|plot| find(&plot.signals, word).is_ok())
    }

    /// The axis and the chosen signals. What was done on the way is added to `warnings`.
    pub fn select(&mut self, selection: &Selection) -> Result<Plot> {
        let mut plot = self.choose(selection)?;
        if !selection.signals.is_empty() {
            let picked: Vec<_> =
                selection.signals.iter().map(|word| find(&plot.signals, word)).collect::<Result<_>>()?;
            let take = |(at, &index): (usize, &usize)| match picked[at + 1..].contains(&index) {
                true => plot.signals[index].clone(),
                false => std::mem::take(&mut plot.signals[index]),
            };
            let chosen: Vec<_> = picked.iter().enumerate().filter(|pick| *pick.1 != 0).map(take).collect();
            plot.signals.splice(1.., chosen);
        }
        if selection.in_time {
            let axis = &mut plot.signals[0];
            if axis.name == "row" || !["", "s"].contains(&axis.unit.as_str()) {
                return Err(Error::new(format!(
                    "{} is not a record against time: its axis is `{}`",
                    self.path.display(),
                    axis.name
                ))
                .hint(if axis.unit == "Hz" {
                    "`macromod fit linear` fits a frequency response; or choose a transient with --plot"
                } else {
                    "choose a transient with --plot, name the time column with --axis, or give --sample-rate"
                }));
            }
            if axis.unit.is_empty() {
                self.warnings.push(assumed_seconds(&self.path, &axis.name));
            }
            "s".clone_into(&mut axis.unit);
        }
        if selection.in_frequency {
            self.in_hertz(&mut plot.signals[0])?;
        }
        self.keep_usable_rows(&mut plot, selection)?;
        Ok(plot)
    }

    fn in_hertz(&mut self, axis: &mut Signal) -> Result<()> {
        let (path, name) = (self.path.display(), axis.name.to_lowercase());
        if axis.name == "row" || !["", "Hz"].contains(&axis.unit.as_str()) {
            return Err(Error::new(format!("{path} is not a sweep against frequency: its axis is `{}`", axis.name))
                .hint("choose an AC analysis with --plot, or name the frequency's column with --axis; `macromod fit mmgsd` fits records against time"));
        }
        let spelt =
            [("rad/s", 1.0 / std::f64::consts::TAU), ("ghz", 1e9), ("mhz", 1e6), ("khz", 1e3), ("hz", 1.0)];
        match spelt.iter().find(|unit| name.contains(unit.0)).filter(|_| axis.unit.is_empty()) {
            Some((_, factor)) => axis.real.iter_mut().for_each(|value| *value *= factor),
            None if axis.unit.is_empty() => self.warnings.push(
                Error::new(format!(
                    "nothing in {path} states the unit of `{}`, so it is taken to be hertz",
                    axis.name
                ))
                .hint("head the column as in `frequency (MHz)`"),
            ),
            None => {}
        }
        "Hz".clone_into(&mut axis.unit);
        Ok(())
    }

    fn choose(&mut self, selection: &Selection) -> Result<Plot> {
        let numbers = self.plot_numbers();
        let mut candidates: Vec<usize> = (0..self.plots.len()).collect();
        let listing = || {
            let firsts =
                self.plots.iter().zip(&numbers).filter(|(plot, _)| plot.step.unwrap_or(1) == 1).take(12);
            let names: Vec<_> = firsts.map(|(plot, number)| format!("{number} ({})", plot.name)).collect();
            format!("choose with --plot: {}", names.join(", "))
        };
        let path = self.path.display();
        if let Some(word) = &selection.plot {
            let is_meant = |&at: &usize| {
                word.parse().map_or_else(
                    |_| self.plots[at].name.to_lowercase().contains(&word.to_lowercase()),
                    |number: usize| numbers[at] == number,
                )
            };
            candidates.retain(is_meant);
            if candidates.is_empty() {
                return Err(Error::new(format!("{path} has no plot `{word}`")).hint(listing()));
            }
        }
        if candidates.len() > 1 && candidates.iter().all(|&at| self.plots[at].is_curve) {
            let is_wanted = |plot: &&Plot| {
                selection.signals.is_empty()
                    || selection
                        .signals
                        .iter()
                        .any(|word| word.parse::<usize>().is_ok() || find(&plot.signals, word).is_ok())
            };
            let wanted: Vec<_> =
                candidates.iter().map(|&at| &self.plots[at]).filter(is_wanted).cloned().collect();
            return self.merge_curves(if wanted.is_empty() { self.plots.clone() } else { wanted }, selection);
        }
        // A plot that alone has the signals needs no --plot.
        let has_signals = |&at: &usize| {
            let signals = &self.plots[at].signals;
            selection.signals.iter().all(|word| find(signals, word).is_ok())
                && (!selection.in_frequency || signals.iter().any(|signal| !signal.imaginary.is_empty()))
        };
        if candidates.iter().any(has_signals) {
            candidates.retain(has_signals);
        }
        if candidates.iter().any(|&at| numbers[at] != numbers[candidates[0]]) {
            return Err(Error::new(format!("{path} holds more than one plot")).hint(listing()));
        }
        let steps = candidates.len();
        let at = match selection.step {
            None if steps == 1 => candidates[0],
            Some(step) if (1..=steps).contains(&step) => candidates[step - 1],
            Some(step) => {
                return Err(Error::new(format!("{path} has no step {step}"))
                    .hint(format!("give --step a number from 1 to {steps}")));
            }
            None => {
                let error = self.plots[candidates[1]].error_at(
                    &self.path,
                    0,
                    &format!("{path} holds {steps} steps: its axis starts again"),
                );
                return Err(error.hint(format!("choose with --step, from 1 to {steps}")));
            }
        };
        Ok(std::mem::take(&mut self.plots[at]))
    }

    /// Curves with axes of their own, on the union of those axes where all of them overlap.
    fn merge_curves(&mut self, mut curves: Vec<Plot>, selection: &Selection) -> Result<Plot> {
        if curves.len() == 1 {
            return Ok(curves.remove(0));
        }
        for curve in &mut curves {
            self.keep_usable_rows(curve, &Selection { with_neighbours: true, ..selection.clone() })?;
        }
        let axes = || curves.iter().map(|curve| &curve.signals[0].real);
        let (from, to) =
            (bounds(axes().map(|axis| axis[0])).1, bounds(axes().map(|axis| axis[axis.len() - 1])).0);
        if from > to || !axes().all(|axis| axis.is_sorted()) {
            return Err(Error::new(format!(
                "the curves of {} have no rising axis in common",
                self.path.display()
            ))
            .hint("choose one with --plot NUMBER"));
        }
        let mut axis: Vec<f64> = axes().flatten().copied().filter(|x| (from..=to).contains(x)).collect();
        axis.sort_by(f64::total_cmp);
        axis.dedup();
        let mut signals = vec![Signal { real: axis.clone(), ..curves[0].signals[0].clone() }];
        for curve in &curves {
            let resample = |y: &Vec<f64>| {
                let trace = Trace { x: curve.signals[0].real.clone(), y: y.clone() };
                axis.iter().filter(|_| !y.is_empty()).map(|&x| trace.at(x)).collect()
            };
            signals.extend(curve.signals[1..].iter().map(|own| Signal {
                real: resample(&own.real),
                imaginary: resample(&own.imaginary),
                ..own.clone()
            }));
        }
        self.warnings.push(Error::new(format!(
            "the curves have axes of their own; they were interpolated onto one, from {} to {}",
            literal(from),
            literal(to)
        )));
        Ok(Plot { name: "curves".to_owned(), points: axis.len(), signals, ..Plot::default() })
    }

    fn keep_usable_rows(&mut self, plot: &mut Plot, selection: &Selection) -> Result<()> {
        let axis = &plot.signals[0];
        let (from, to) = (selection.from.unwrap_or(f64::NEG_INFINITY), selection.to.unwrap_or(f64::INFINITY));
        let mut keep: Vec<bool> = axis.real.iter().map(|x| (from..=to).contains(x)).collect();
        if let (Some(first), Some(last)) =
            (keep.iter().position(|&kept| kept), keep.iter().rposition(|&kept| kept))
        {
            // A row with no axis value, or one out of order, is a flaw of the range around it.
            let is_whole = selection.from.is_none() && selection.to.is_none();
            let inside = if is_whole { 0..plot.points } else { first..last + 1 };
            inside.for_each(|row| keep[row] |= axis.unit == "s" || axis.real[row].is_nan());
            if selection.with_neighbours {
                keep[first.saturating_sub(usize::from(axis.real[first] > from))] = true;
                keep[(last + usize::from(axis.real[last] < to)).min(plot.points - 1)] = true;
            }
        } else {
            let (low, high) = bounds(axis.real.iter().copied());
            return Err(Error::new(format!("no row of {} lies in the range asked for", self.path.display()))
                .hint(format!(
                    "`{}` runs from {} to {}; set --from and --to inside that",
                    axis.name,
                    literal(low),
                    literal(high)
                )));
        }

        // An analyser may sweep downwards.
        let falling = axis.real.windows(2).filter(|pair| pair[1] < pair[0]).count();
        let way = if selection.in_frequency && 2 * falling > plot.points { -1.0 } else { 1.0 };
        let (mut latest, mut skipped) = (f64::NEG_INFINITY, Vec::new());
        for row in (0..plot.points).filter(|&row| keep[row]) {
            let is_bad = |signal: &&Signal| {
                !signal.real[row].is_finite()
                    || signal.imaginary.get(row).is_some_and(|part| !part.is_finite())
            };
            let flaw = match plot.signals.iter().find(is_bad) {
                Some(signal) => signal.gap_text(),
                None if axis.unit == "s" && axis.real[row] < latest => "time runs backwards".to_owned(),
                None if selection.in_frequency && axis.real[row] < 0.0 => {
                    "the frequency is negative".to_owned()
                }
                None if selection.in_frequency && way * axis.real[row] < latest => {
                    "the frequencies are out of order".to_owned()
                }
                None => {
                    latest = way * axis.real[row];
                    continue;
                }
            };
            if !selection.skip_bad_rows {
                return Err(plot
                    .error_at(&self.path, row, &flaw)
                    .hint("mend the row, keep clear of it with --from and --to, or pass --skip-bad-rows"));
            }
            if skipped.is_empty() {
                self.warnings.push(plot.error_at(&self.path, row, &flaw));
            }
            skipped.push(row);
        }
        if let Some(first) = self.warnings.pop_if(|_| !skipped.is_empty()) {
            self.warnings
                .push(first.hint(format!("left out {} such row(s), as --skip-bad-rows asks", skipped.len())));
        }
        skipped.into_iter().for_each(|row| keep[row] = false);
        for values in plot.signals.iter_mut().flat_map(|signal| [&mut signal.real, &mut signal.imaginary]) {
            let mut kept = keep.iter();
            values.retain(|_| kept.next() == Some(&true));
        }
        plot.points = plot.signals[0].real.len();
        if plot.points == 0 {
            return Err(Error::new(format!("no usable row of {} is left", self.path.display()))
                .hint("choose other signals with --signal"));
        }
        Ok(())
    }
}
