//! IC-CAP's measured data (`.mdm`). A header lists the inputs and outputs with their modes. Each `BEGIN_DB` block is then
//! one sweep: the values that were held, a row of names, and rows of numbers.

use std::collections::HashMap;

use super::lines::{Lines, place};
use super::{MAX_SIGNALS, Options, Plot, Signal, Waveforms};
use crate::common::error::Result;

pub fn recognises(head: &str) -> bool {
    let mut lines =
        head.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('!'));
    lines.next().is_some_and(|line| line.eq_ignore_ascii_case("begin_header"))
}

#[derive(Default)]
struct Block {
    plot: Plot,
    /// These become signals that do not change.
    held: Vec<(Signal, f64)>,
}

impl Block {
    fn finished(self) -> Plot {
        let Self { mut plot, held } = self;
        let points = plot.points;
        plot.signals
            .extend(held.into_iter().map(|(signal, value)| Signal { real: vec![value; points], ..signal }));
        Plot { name: "sweep".to_owned(), has_lines: true, ..plot }
    }
}

pub fn read(mut lines: Lines, options: &Options, found: &mut Waveforms) -> Result<()> {
    found.format = "IC-CAP";
    let (mut units, mut open, mut plots) = (HashMap::new(), None::<Block>, Vec::new());
    while let Some(line) = lines.next_text()? {
        let (text, number) = (line.split('!').next().unwrap_or_default().trim(), lines.number);
        let words: Vec<_> = text.trim_start_matches('#').split_whitespace().collect();
        let damaged = |why: &str| found.damaged(why).at(place(&found.path, number));
        let value =
            |word: &str| fast_float2::parse::<f64, _>(word).map_err(|_| damaged("a value is not a number"));
        let keyword = words.first().map(|word| word.to_lowercase()).unwrap_or_default();
        let signal = |name: &str| Signal::new(name, units.get(&name.to_lowercase()).copied().unwrap_or(""));
        match (keyword.as_str(), &mut open) {
            ("", _) => {}
            ("begin_db", None) => open = Some(Block::default()),
            ("begin_db", Some(_)) => return Err(damaged("a block begins before the last one has ended")),
            (_, None) => {
                let known = [("V", "V"), ("I", "A"), ("C", "F"), ("F", "Hz"), ("T", "s")];
                let unit = known
                    .into_iter()
                    .find(|own| words.get(1).is_some_and(|mode| mode.eq_ignore_ascii_case(own.0)));
                units.extend(unit.filter(|_| units.len() < MAX_SIGNALS).map(|own| (keyword, own.1)));
            }
            ("end_db", Some(_)) => {
                plots.extend(open.take().filter(|own| own.plot.points > 0).map(Block::finished))
            }
            // A last line without its end may have lost digits.
            _ if !lines.ended => {}
            ("iccap_var" | "user_var", Some(block)) => match words[..] {
                [_, name, level] if block.held.len() < 1000 => block.held.push((signal(name), value(level)?)),
                _ => return Err(damaged("a held variable needs a name and one value")),
            },
            (_, Some(block)) if text.starts_with('#') && block.plot.points == 0 => {
                block.plot.signals = words.iter().map(|name| signal(name)).collect()
            }
            (_, Some(Block { plot, .. })) if words.len() == plot.signals.len() => {
                plot.origins.extend(
                    (plot.origins.last().map(|own| own.1 + plot.points - own.0) != Some(number))
                        .then_some((plot.points, number)),
                );
                for (signal, word) in plot.signals.iter_mut().zip(words) {
                    signal.real.push(value(word)?);
                }
                plot.points += 1;
            }
            (_, Some(Block { plot, .. })) => {
                return Err(damaged(&format!(
                    "a row has {} values for {} names",
                    words.len(),
                    plot.signals.len()
                )));
            }
        }
    }
    let cut = open.map(Block::finished);
    let rows = cut.as_ref().map(|plot| plot.points);
    plots.extend(cut.filter(|plot| plot.points > 0));
    if plots.len() > 1 {
        plots.iter_mut().zip(1..).for_each(|(plot, step)| plot.step = Some(step));
    }
    found.add(plots)?;
    rows.map_or(Ok(()), |rows| found.cut_short_after(rows, lines.number, options))
}
