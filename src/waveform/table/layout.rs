//! How a table parts its cells, how it writes decimals, and which columns hold its numbers,
//! found by trying each way on the file's start.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use super::cell::{Cell, Decimal, Notation, ungrouped};
use super::split::{BLANKS, split};
use super::tidy::Tidier;
use crate::common::error::{Error, Result};
use crate::waveform::{Options, line_error};

const SAMPLE_LINES: usize = 3000;
/// In the order of preference where several do equally well.
const DELIMITERS: [u8; 5] = [b';', b'\t', b',', b'|', BLANKS];

#[derive(Debug, Clone)]
pub struct Layout {
    delimiter: u8,
    pub notation: Notation,
    /// Where the numbers of most rows stand.
    pub columns: Range<usize>,
    /// Whether rows start with an empty cell.
    pub leaves_first_empty: bool,
    /// What each line goes through first, if anything.
    pub tidier: Option<Tidier>,
}

impl Layout {
    /// The cells of a line, without blanks or quotes around them.
    #[inline]
    pub fn split<'a>(&self, line: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        split(line, self.delimiter)
    }

    pub fn is_blank_parted(&self) -> bool {
        self.delimiter == BLANKS
    }

    pub fn texts(&self, line: &[u8]) -> Vec<String> {
        texts(line, self.delimiter)
    }

    /// The cells of a line of settings. One column of numbers does not show how those are parted.
    pub fn setting_texts(&self, line: &[u8]) -> Vec<String> {
        let parts = |&at: &usize| b",;\t".contains(&line[at]);
        match (1..line.len()).find(parts) {
            Some(at) if self.columns.end == 1 && !line[at - 1].is_ascii_digit() => texts(line, line[at]),
            _ => self.texts(line),
        }
    }
}

/// The cells of a line of names that is parted otherwise than the numbers under it.
pub fn alternative_texts(line: &[u8]) -> [Vec<String>; 4] {
    let text = crate::common::text::decode(line);
    let widely =
        text.split("  ").flat_map(|part| part.split('\t')).map(str::trim).filter(|part| !part.is_empty());
    [widely.map(str::to_owned).collect(), texts(line, BLANKS), texts(line, b','), texts(line, b';')]
}

fn texts(line: &[u8], delimiter: u8) -> Vec<String> {
    split(line, delimiter)
        .map(|cell| crate::common::text::decode(cell).replace("\"\"", "\"").trim().to_owned())
        .collect()
}

/// The longest run of cells that starts and ends with a number and holds no text.
pub fn numeric_run(cells: &[Cell]) -> Option<Range<usize>> {
    let mut start = 0;
    let runs = cells.split(|cell| *cell == Cell::Text).filter_map(|run| {
        let from = start;
        start = from + run.len() + 1;
        let is_value = |cell: &Cell| cell.is_number() || *cell == Cell::Gap;
        Some(from + run.iter().position(|cell| cell.is_number())?..from + run.iter().rposition(is_value)? + 1)
    });
    runs.max_by_key(|run| run.len())
}

pub fn detect(path: &Path, start: &str, options: &Options) -> Result<Layout> {
    let text = start.replace("\r\n", "\n");
    if text.trim_end_matches('\0').contains('\0') {
        return Err(Error::new(format!("{} is a binary file of no known format", path.display()))
            .hint("export it as CSV or as a SPICE raw file; docs/input-formats.md lists what is read"));
    }
    super::foreign::refuse(path, &text)?;
    let lines: Vec<&[u8]> = text.split(['\n', '\r']).take(SAMPLE_LINES).map(str::as_bytes).collect();
    if let Some((index, [point, comma])) = mixed_marks(&lines, options).filter(|_| options.decimal.is_none())
    {
        let message = format!("`{point}` has a decimal point, but `{comma}` has a decimal comma");
        return Err(line_error(path, index + 1, message).hint("save every column with the same mark"));
    }
    let decimals = options.decimal.map_or(vec![Decimal::Point, Decimal::Comma], |decimal| vec![decimal]);
    let mut best: Option<(usize, Layout)> = None;
    for delimiter in DELIMITERS {
        for &decimal in &decimals {
            // One mark cannot serve for both, unless the cells are quoted.
            if delimiter == b',' && decimal == Decimal::Comma && !text.contains('"') {
                continue;
            }
            let notation = Notation { decimal, suffixes: options.suffixes };
            let tidier = Tidier::detect(&lines, delimiter, notation, options);
            let tidy = tidied(&lines, tidier.clone());
            let lines: Vec<&[u8]> = tidy.iter().map(|line| &**line).collect();
            let (score, columns) = judge(&lines, delimiter, notation);
            if score > best.as_ref().map_or(0, |best| best.0) {
                let starts_empty = |line: &&[u8]| {
                    matches!(split(line, delimiter).take(2).collect::<Vec<_>>()[..], [[], [_, ..]])
                };
                let leaves_first_empty = lines.iter().any(starts_empty);
                best = Some((score, Layout { delimiter, notation, columns, leaves_first_empty, tidier }));
            }
        }
    }
    let Some((score, mut layout)) = best else {
        let error = Error::new(format!("{} holds no table of numbers", path.display()));
        return Err(error.hint("check that it is a waveform file; docs/input-formats.md lists what is read"));
    };
    let tidy = tidied(&lines, layout.tidier.clone());
    let lines: Vec<&[u8]> = tidy.iter().map(|line| &**line).collect();
    let other = Notation { decimal: Decimal::Comma, ..layout.notation };
    if options.decimal.is_none() && layout.notation.decimal == Decimal::Point {
        match doubt(&lines, &layout, judge(&lines, layout.delimiter, other).0 == score) {
            Some((_, cell)) if layout.delimiter == b';' && !cell.contains('.') => layout.notation = other,
            Some((index, cell)) => {
                let message =
                    format!("the mark in `{cell}` could mark decimals, or could part thousands or cells");
                return Err(line_error(path, index + 1, message)
                    .hint("say which with --decimal comma or --decimal point"));
            }
            None => {}
        }
    }
    Ok(layout)
}

/// The first line with a cell that is a number only with a decimal point, and a cell that is one only with a decimal comma,
/// if a third of the lines are such.
fn mixed_marks(lines: &[&[u8]], options: &Options) -> Option<(usize, [String; 2])> {
    let [point, comma] =
        [Decimal::Point, Decimal::Comma].map(|decimal| Notation { decimal, suffixes: options.suffixes });
    let pair = |line: &[u8], delimiter: u8| {
        let only = |own: Notation, other: Notation| {
            let is_own = |cell: &&[u8]| own.parse(cell, 0).is_number() && !other.parse(cell, 0).is_number();
            split(line, delimiter)
                .take(crate::waveform::MAX_SIGNALS)
                .find(is_own)
                .map(crate::common::text::decode)
        };
        Some([only(point, comma)?, only(comma, point)?])
    };
    let mixed = (0..)
        .zip(lines)
        .filter_map(|(index, line)| Some((index, pair(line, b';').or_else(|| pair(line, b'\t'))?)));
    let mixed: Vec<_> = mixed.collect();
    (3 * mixed.len() >= lines.len()).then_some(mixed)?.into_iter().next()
}

fn tidied<'a>(lines: &[&'a [u8]], mut tidier: Option<Tidier>) -> Vec<Cow<'a, [u8]>> {
    let tidy = |&line: &&'a [u8]| {
        tidier.as_mut().and_then(|tidier| tidier.tidy(line, 0)).map_or(Cow::Borrowed(line), Cow::Owned)
    };
    lines.iter().map(tidy).collect()
}

/// How much of the sample one way of reading explains, and where it finds the numbers.
fn judge(lines: &[&[u8]], delimiter: u8, notation: Notation) -> (usize, Range<usize>) {
    let mut tally: BTreeMap<(usize, usize), usize> = BTreeMap::new();
    for line in lines {
        let cells: Vec<_> = split(line, delimiter)
            .take(crate::waveform::MAX_SIGNALS)
            .map(|cell| notation.parse(cell, 0))
            .collect();
        if let Some(run) = numeric_run(&cells) {
            // Text beside the numbers counts against: it may be numbers parted the wrong way.
            let weight = match (run.len(), cells.contains(&Cell::Text)) {
                (1, true) => 1,
                (_, true) => 2,
                (1, false) => 6,
                (_, false) => 12,
            };
            *tally.entry((run.start, run.end)).or_default() += weight;
        }
    }
    let commonest =
        tally.iter().max_by_key(|(run, weight)| (**weight, run.1 - run.0)).map_or((0, 0), |found| *found.0);
    (
        tally.iter().filter(|(run, _)| run.0 == commonest.0).map(|found| found.1).sum(),
        commonest.0..commonest.1,
    )
}

/// A line, and a cell of it, whose comma or point reads as well one way as the other.
fn doubt(lines: &[&[u8]], layout: &Layout, reads_as_well: bool) -> Option<(usize, String)> {
    let is_row = |line: &[u8]| {
        layout
            .split(line)
            .nth(layout.columns.start)
            .is_some_and(|cell| layout.notation.parse(cell, 0).is_number())
    };
    let mut rows = lines.iter().enumerate().filter(|(_, line)| is_row(line));
    let (first, row) = rows.clone().next()?;
    let names = lines[..first]
        .iter()
        .rfind(|line| !line.trim_ascii().is_empty())
        .map(|line| layout.texts(line).len());
    // Under too few names, whole numbers in pairs may be decimals that nobody quoted.
    let is_bare = |line: &[u8]| {
        let has_exponent = |cell: &[u8]| cell.iter().any(|byte| byte.eq_ignore_ascii_case(&b'e'));
        let is_two_numbers = layout.columns.end == 2 && layout.split(line).next().is_some_and(has_exponent);
        !line.contains(&b'.') && !is_two_numbers && layout.split(line).count() == layout.columns.end
    };
    if layout.delimiter == b','
        && names.is_some_and(|names| names < layout.columns.end && 2 * names >= layout.columns.end)
        && rows.clone().all(|(_, line)| is_bare(line))
    {
        return Some((first, crate::common::text::decode(row)));
    }
    let has_thousands = |cell: &String| {
        let is_grouped = |decimal| ungrouped(cell.trim_start_matches(['-', '+']), decimal).is_some();
        // Semicolons hint at a locale in which the point parts thousands.
        cell.contains(',') && is_grouped(Decimal::Point)
            || layout.delimiter == b';' && cell.contains('.') && is_grouped(Decimal::Comma)
    };
    rows.find_map(|(index, line)| Some((index, layout.texts(line).into_iter().find(has_thousands)?)))
        .filter(|_| reads_as_well)
}
