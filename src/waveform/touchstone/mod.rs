//! Touchstone files of versions 1 and 2, after the IBIS Open Forum's specification: a network's matrix at each frequency.

mod header;
mod matrix;
mod solver;

use std::path::Path;

use header::{Header, Section};
use matrix::Layout;
use solver::PortImpedances;

use super::lines::Lines;
use super::parameters::Parameter;
use super::{Keep, Options, Plot, Signal, Waveforms, line_error};
use crate::common::error::{Error, Result};
use crate::common::text::decode;
use crate::common::units::engineering;

/// A row of noise parameters has this many numbers.
const NOISE_NUMBERS: usize = 5;

/// The number of ports in a name such as `filter.s2p`.
fn named_ports(path: &Path) -> Option<usize> {
    let ending = path.extension()?.to_str()?.to_lowercase();
    ending.strip_prefix(['s', 'y', 'z', 'h', 'g'])?.strip_suffix('p')?.parse().ok()
}

/// An option line may be a bare `#`, as a table's comment may. Then a `!` comment or the file's name must bear it out.
pub fn recognises(path: &Path, start: &str) -> bool {
    let lines = || start.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
    let first = lines().find(|line| !line.starts_with('!')).unwrap_or_default().to_lowercase();
    let options = first.split('!').next().and_then(|line| line.strip_prefix('#'));
    let is_commented = lines().next().is_some_and(|line| line.starts_with('!'));
    named_ports(path).is_some()
        || first.starts_with("[version]")
        || options.is_some_and(|words| {
            Header::default().options(words).is_ok()
                && (is_commented || words.split_whitespace().count() >= 3)
        })
}

/// The numbers of a line. Beside decimal points a comma parts numbers, and otherwise it is a decimal mark.
fn numbers(text: &str, into: &mut Vec<f64>) -> std::result::Result<(), String> {
    let has_points = text.contains('.');
    for word in text
        .split(|c: char| c.is_whitespace() || c == ';' || has_points && c == ',')
        .filter(|word| !word.is_empty())
    {
        let respelt =
            || fast_float2::parse(word.replace(',', ".").replace('−', "-").replace(['d', 'D'], "e"));
        let shown = || word.chars().take(40).collect::<String>();
        into.push(
            fast_float2::parse(word)
                .or_else(|_| respelt())
                .map_err(|_| format!("`{}` is not a number", shown()))?,
        );
    }
    Ok(())
}

/// Whether a line's last number has fewer decimals than the other values, which all have alike.
fn ends_in_a_stump(text: &str) -> bool {
    let decimals: Vec<usize> = text
        .split_whitespace()
        .skip(1)
        .map(|word| word.split_once('.').map_or(0, |parts| parts.1.len()))
        .collect();
    matches!(&decimals[..], [others @ .., last] if others.len() > 2 && others[0] > (*last).max(3) && others.iter().all(|own| *own == others[0]))
}

struct Reader<'a> {
    options: &'a Options,
    found: &'a mut Waveforms,
    header: Header,
    /// Known from the first frequency on.
    layout: Option<Layout>,
    /// The numbers of the frequency that is being read, and the line that they start at.
    record: (Vec<f64>, usize),
    /// The line at which the first frequency grew past the count that the file's name gives.
    overrun: Option<usize>,
    impedances: PortImpedances,
    plot: Plot,
    /// How many frequencies were read, with any that were left out.
    count: usize,
    is_at_the_end: bool,
}

impl Reader<'_> {
    fn error(&self, line: usize, message: String, hint: &str) -> Error {
        line_error(&self.found.path, line, message).hint(hint)
    }

    /// The layout, from the stated number of ports or else from the first frequency's count of numbers.
    fn first_layout(&mut self) -> Result<Layout> {
        let (count, line) = (self.record.0.len(), self.record.1);
        let suited = Some((count / 2).isqrt()).filter(|&ports| ports > 0 && 2 * ports * ports + 1 == count);
        let (stated, by) = match self.header.ports {
            Some(ports) => (Some(ports), "[Number of Ports]"),
            None => (named_ports(&self.found.path), "the file's name"),
        };
        let ports = match (stated, suited) {
            (Some(stated), Some(suited))
                if stated != suited && self.header.numbers(stated) != count && !self.is_at_the_end =>
            {
                let message =
                    format!("this frequency has the numbers of {suited} port(s), but {by} says {stated}");
                return Err(self.error(line, message, &format!("correct {by}, or export the file again")));
            }
            (Some(ports), _) | (None, Some(ports)) => ports,
            (None, None) => {
                let message = format!("this frequency has {count} number(s), which suits no count of ports");
                return Err(self.error(
                    line,
                    message,
                    "a frequency is followed by two numbers for each pair of ports",
                ));
            }
        };
        let layout = Layout::new(&self.header, ports)
            .map_err(|why| self.error(line, why, "correct the lines above the data"))?;
        self.plot.name = format!("{} parameters of {ports} port(s)", self.header.parameter.as_ref());
        self.plot.signals = [Signal::new("frequency", "Hz")]
            .into_iter()
            .chain(self.header.parameter.signals(ports))
            .collect();
        self.plot.references.clone_from(&layout.ohms);
        Ok(layout)
    }

    /// Add the frequency that has been read to the plot.
    fn close(&mut self) -> Result<()> {
        if self.record.0.is_empty() {
            return Ok(());
        }
        let layout = self.layout.take().map_or_else(|| self.first_layout(), Ok)?;
        // The ports are as named after all, so what followed the first frequency is a flawed second one.
        let second = self
            .overrun
            .take()
            .map(|line| (self.record.0.split_off(self.header.numbers(layout.ohms.len())), line));
        let outcome = self.add(&layout).and_then(|()| {
            second.map_or(Ok(()), |second| {
                self.record = second;
                self.add(&layout)
            })
        });
        self.layout = Some(layout);
        self.record.0.clear();
        outcome
    }

    fn add(&mut self, layout: &Layout) -> Result<()> {
        let (numbers, line, ports) = (&self.record.0, self.record.1, layout.ohms.len());
        let (hertz, needed) = (self.header.hertz(numbers[0]), self.header.numbers(ports));
        let latest = self.plot.signals[0].real.last().copied().unwrap_or(0.0);
        if ports == 2 && numbers.len() == NOISE_NUMBERS && hertz <= latest && self.count > 0 {
            self.header.section = Section::Noise;
            return Ok(());
        }
        if numbers.len() < needed && self.is_at_the_end {
            return self.found.cut_short_after(self.count, line, self.options);
        }
        self.count += 1;
        let flaw = if numbers.len() != needed {
            Some(format!("this frequency has {} number(s), but {ports} port(s) need {needed}", numbers.len()))
        } else if !(0.0..f64::INFINITY).contains(&hertz) {
            Some("this frequency is negative, or no finite number".to_owned())
        } else {
            let [own, before] = [hertz, latest].map(|hertz| engineering(hertz, "Hz"));
            (hertz < latest).then(|| format!("the frequencies are out of order: {own} follows {before}"))
        };
        let impedances = self.impedances.take(ports);
        if let Some(flaw) = flaw {
            if !self.options.skip_bad_rows {
                return Err(self.error(line, flaw, "mend the row, or pass --skip-bad-rows to leave it out"));
            }
            self.found.warn_of_row(line, flaw);
            return Ok(());
        }
        let mut matrix = layout.matrix(&self.header, &numbers[1..]);
        let is_other = |own: &Vec<nalgebra::Complex<f64>>| {
            own.iter().zip(&layout.ohms).any(|(own, ohms)| (own - ohms).norm() > 1e-9 * ohms)
        };
        if let Some(own) = impedances.filter(|own| self.header.parameter == Parameter::S && is_other(own)) {
            matrix = self.impedances.renormalised(&matrix, &own, &layout.ohms);
            self.found.warn_once(Error::new(format!(
                "the S parameters are against the port impedances in the file's comments; they were renormalised to {}",
                engineering(layout.ohms[0], "ohm")
            )));
        }
        if !matrix.iter().all(|value| value.is_finite()) && self.plot.flaws.is_empty() {
            self.plot.flaws.push(line_error(
                &self.found.path,
                line,
                format!("a value is not a finite number at line {line}"),
            ));
        }
        let kept = if matches!(self.options.keep, Keep::Ends) { 1 } else { usize::MAX };
        for (index, Signal { real, imaginary, .. }) in self.plot.signals.iter_mut().enumerate() {
            let value = index.checked_sub(1).map(|entry| matrix[(entry / ports, entry % ports)]);
            real.truncate(kept);
            imaginary.truncate(kept);
            real.push(value.map_or(hertz, |value| value.re));
            imaginary.extend(value.map(|value| value.im));
        }
        self.plot.origins.push((self.plot.points, line));
        self.plot.points += 1;
        Ok(())
    }

    /// Version 1 breaks lines only between pairs, so there a line with an odd count of numbers starts a frequency.
    fn data(&mut self, values: &[f64], line: usize) -> Result<()> {
        let ports = self.layout.as_ref().map(|layout| layout.ohms.len()).or(self.header.ports);
        let is_full = ports.is_some_and(|ports| self.record.0.len() >= self.header.numbers(ports));
        if is_full || !self.header.has_keywords && values.len() % 2 == 1 {
            self.close()?;
        }
        if self.header.section == Section::Noise {
            return self.noise(values, line);
        }
        if self.record.0.is_empty() {
            self.record.1 = line;
        }
        if ports.is_none()
            && named_ports(&self.found.path)
                .is_some_and(|own| self.record.0.len() == self.header.numbers(own))
        {
            self.overrun = Some(line);
        }
        self.record.0.extend(values);
        Ok(())
    }

    /// Rows of noise are passed over, but a row of the network must not be lost among them.
    fn noise(&self, values: &[f64], line: usize) -> Result<()> {
        let message = || {
            format!(
                "this row follows the noise parameters, but has {} numbers and not {NOISE_NUMBERS}",
                values.len()
            )
        };
        (values.len() <= NOISE_NUMBERS)
            .then_some(())
            .ok_or_else(|| self.error(line, message(), "check the rows before it"))
    }

    /// Whether a last line that has no line end stops within a number, or within a frequency of several lines.
    fn is_broken_off(&self, text: &str) -> bool {
        let (mut values, ports) = (Vec::new(), self.plot.references.len());
        let is_short =
            |values: &[f64]| ports > 2 && self.record.0.len() + values.len() < self.header.numbers(ports);
        self.count > 0
            && !text.starts_with(['[', '#'])
            && self.header.section != Section::Noise
            && (numbers(text, &mut values).is_err() || is_short(&values) || ends_in_a_stump(text))
    }

    fn line(&mut self, text: &str, line: usize, values: &mut Vec<f64>) -> Result<()> {
        values.clear();
        if text.starts_with(['#', '[']) || self.header.section == Section::Information {
            self.is_at_the_end = text.starts_with('[');
            if self.is_at_the_end {
                self.close()?;
            }
            self.is_at_the_end = false;
            return self.header.line(text).map_err(|(why, hint)| self.error(line, why, hint));
        }
        numbers(text, values)
            .map_err(|why| self.error(line, why, "mend the line, or start it with `!` if it is a comment"))?;
        if values.is_empty() || self.header.takes_references(values) {
            return Ok(());
        }
        if !self.header.has_options {
            let hint = "put one above the data, such as `# GHz S MA R 50`";
            return Err(self.error(line, "no option line says what these numbers are".to_owned(), hint));
        }
        self.data(values, line)
    }
}

pub fn read(mut lines: Lines, options: &Options, found: &mut Waveforms) -> Result<()> {
    found.format = "Touchstone";
    let (header, layout, record, overrun, impedances) = Default::default();
    let plot = Plot { has_lines: true, ..Plot::default() };
    let mut reader = Reader {
        options,
        found,
        header,
        layout,
        record,
        overrun,
        impedances,
        plot,
        count: 0,
        is_at_the_end: false,
    };
    let (mut values, mut last) = (Vec::new(), 1);
    while let Some(whole) = lines.next()?.map(decode).filter(|_| reader.header.section != Section::End) {
        let (text, comment) = whole.split_once('!').unwrap_or((&whole, ""));
        // DOS ended a text with Control-Z.
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\x1a');
        reader.impedances.comment(comment);
        if text.is_empty() {
            continue;
        }
        last = lines.number;
        if !lines.ended && whole.ends_with(text) && reader.is_broken_off(text) {
            // The frequency before this line counts only if it is whole.
            if reader.record.0.len() < reader.header.numbers(reader.plot.references.len()) {
                reader.record.0.clear();
            }
            reader.close()?;
            reader.found.cut_short_after(reader.count, last, options)?;
            break;
        }
        reader.line(text, last, &mut values)?;
    }
    reader.is_at_the_end = true;
    reader.close()?;
    match reader.header.frequencies.filter(|&stated| stated != reader.count) {
        Some(stated) if stated > reader.count => reader.found.cut_short_after(reader.count, last, options)?,
        Some(stated) => {
            let message = format!(
                "the file has {} frequencies, but [Number of Frequencies] says {stated}",
                reader.count
            );
            return Err(reader.error(last, message, "correct that keyword, or [Number of Ports]"));
        }
        None => {}
    }
    let plot = reader.plot;
    found.add(vec![plot])
}
