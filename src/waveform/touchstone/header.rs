//! A Touchstone file's option line and keywords.

use crate::waveform::parameters::{Pair, Parameter};

/// Each pair of ports is a signal, and a file may have a million of those.
pub const MAX_PORTS: usize = 999;

/// What is wrong with a line, and a hint.
type Refusal = (String, &'static str);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Section {
    #[default]
    Network,
    References,
    Information,
    Noise,
    End,
}

/// Which entries of a matrix are written. A triangle stands for a symmetrical matrix.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Shape {
    #[default]
    Full,
    Lower,
    Upper,
}

#[derive(Debug, Default)]
pub struct Header {
    pub section: Section,
    pub has_options: bool,
    /// Whether it is of version 2.
    pub has_keywords: bool,
    /// The power of ten of the frequencies' unit, where that is not gigahertz.
    unit: Option<i32>,
    pub parameter: Parameter,
    pub pair: Pair,
    /// The option line's resistance, or one for each port; and those of `[Reference]`.
    pub ohms: Vec<f64>,
    pub references: Vec<f64>,
    pub ports: Option<usize>,
    pub frequencies: Option<usize>,
    pub shape: Shape,
    /// Whether a two-port's entries come row by row, as all others' do.
    pub is_row_by_row: bool,
    /// The words of `[Mixed-Mode Order]`.
    pub modes: Vec<String>,
}

impl Header {
    /// One decimal conversion, so that 1.1 GHz is exactly 1.1e9.
    pub fn hertz(&self, written: f64) -> f64 {
        format!("{written}e{}", self.unit.unwrap_or(9)).parse().unwrap_or(f64::NAN)
    }

    /// How many numbers each frequency has, with itself.
    pub fn numbers(&self, ports: usize) -> usize {
        1 + ports
            .saturating_mul(if self.shape == Shape::Full { ports.saturating_mul(2) } else { ports + 1 })
            .min(usize::MAX - 1)
    }

    /// Read the lower-case words after `#`, which may come in any order.
    pub fn options(&mut self, words: &str) -> Result<(), Refusal> {
        let mut is_after_r = false;
        for word in words.split_whitespace() {
            let unit = ["hz", "khz", "mhz", "ghz", "thz"].iter().position(|unit| *unit == word);
            let ohms = word
                .strip_prefix('r')
                .or(is_after_r.then_some(word))
                .and_then(|own| own.replace(',', ".").parse::<f64>().ok());
            match (unit, word.parse(), word.parse(), ohms) {
                (Some(place), ..) => self.unit = Some(3 * place as i32),
                (_, Ok(parameter), ..) => self.parameter = parameter,
                (_, _, Ok(pair), _) => self.pair = pair,
                (.., Some(ohms)) => self.ohms.push(ohms),
                _ if word == "r" => {}
                _ => {
                    let hint = "it takes a unit of frequency; S, Y, Z, H or G; MA, DB or RI; and R with a resistance";
                    return Err((format!("`{word}` has no meaning in the option line"), hint));
                }
            }
            is_after_r = word == "r" || ohms.is_some();
        }
        Ok(())
    }

    /// Whether these numbers go on from `[Reference]`, which then has them.
    pub fn takes_references(&mut self, values: &[f64]) -> bool {
        let is_open = self.section == Section::References
            && self.ports.is_none_or(|ports| self.references.len() < ports);
        self.references.extend(values.iter().filter(|_| is_open));
        is_open
    }

    /// Read a line that starts with `#` or `[`, or any line of a block of information.
    pub fn line(&mut self, text: &str) -> Result<(), Refusal> {
        let text = text.to_lowercase();
        let (keyword, rest) =
            text.strip_prefix('[').and_then(|rest| rest.split_once(']')).unwrap_or((&text, ""));
        let (name, rest) = (keyword.split([' ', '_', '-', '\t']).collect::<String>(), rest.trim());
        if self.section == Section::Information && name != "endinformation" {
            return Ok(());
        }
        if let Some(words) = text.strip_prefix('#') {
            // Only the first option line counts.
            return if std::mem::replace(&mut self.has_options, true) { Ok(()) } else { self.options(words) };
        }
        let wrong = |hint| (format!("[{keyword}] cannot be `{rest}`"), hint);
        let count = |most: usize, hint| {
            rest.parse().ok().filter(|count| (1..=most).contains(count)).ok_or_else(|| wrong(hint))
        };
        (self.section, self.has_keywords) = (Section::Network, true);
        match (name.as_str(), rest) {
            ("version", _) if rest.starts_with('2') => {}
            ("version", _) if rest.starts_with('1') => self.has_keywords = false,
            ("version", _) => return Err(wrong("macromod reads versions 1 and 2")),
            ("numberofports", _) => self.ports = Some(count(MAX_PORTS, "give a number from 1 to 999")?),
            ("numberoffrequencies", _) => self.frequencies = Some(count(usize::MAX, "give a whole number")?),
            ("twoportdataorder", "12_21" | "21_12") => self.is_row_by_row = rest == "12_21",
            ("twoportdataorder", _) => return Err(wrong("write 12_21 or 21_12")),
            ("matrixformat", "full") => self.shape = Shape::Full,
            ("matrixformat", "lower") => self.shape = Shape::Lower,
            ("matrixformat", "upper") => self.shape = Shape::Upper,
            ("matrixformat", _) => return Err(wrong("write Full, Lower or Upper")),
            ("reference", _) => {
                self.section = Section::References;
                let values = rest.split_whitespace().map(str::parse).collect::<Result<_, _>>();
                self.references = values.map_err(|_| wrong("give a resistance for each port"))?;
            }
            ("mixedmodeorder", _) => self.modes = rest.split_whitespace().map(str::to_owned).collect(),
            ("begininformation", _) => self.section = Section::Information,
            ("noisedata", _) => self.section = Section::Noise,
            ("end", _) => self.section = Section::End,
            ("networkdata" | "endinformation" | "numberofnoisefrequencies", _) => {}
            _ => {
                return Err((
                    format!("[{keyword}] is no keyword of Touchstone 2.0"),
                    "check its spelling, or export the file as version 1",
                ));
            }
        }
        Ok(())
    }
}
