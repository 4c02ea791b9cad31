//! Units in headers and cells.

/// A value written in this unit is `factor * 10^power` times as large in `base`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub base: &'static str,
    pub factor: f64,
    pub power: i32,
}

/// Each base unit with its spellings, in lower case.
const BASES: [(&str, &[&str]); 8] = [
    ("s", &["s", "sec", "secs", "second", "seconds"]),
    ("V", &["v", "volt", "volts"]),
    ("A", &["a", "amp", "amps", "ampere", "amperes"]),
    ("Hz", &["hz", "hertz"]),
    ("W", &["w", "watt", "watts"]),
    ("ohm", &["ohm", "ohms", "ω"]),
    ("F", &["f"]),
    ("Sa/s", &["sa/s", "s/s", "sps"]),
];
/// Units that take no prefix, with their factors.
const OTHERS: [(&str, f64, &[&str]); 9] = [
    ("s", 60.0, &["min", "minutes"]),
    ("s", 3600.0, &["h", "hours"]),
    ("dB", 1.0, &["db"]),
    ("dBV", 1.0, &["dbv"]),
    ("dBm", 1.0, &["dbm"]),
    ("deg", 1.0, &["deg", "degree", "degrees", "°"]),
    ("rad", 1.0, &["rad"]),
    ("%", 1.0, &["%"]),
    ("degC", 1.0, &["°c", "degc"]),
];

pub fn prefix_power(prefix: &str) -> Option<i32> {
    Some(match prefix {
        "f" | "femto" => -15,
        "p" | "P" | "pico" => -12,
        "n" | "N" | "nano" => -9,
        "u" | "U" | "µ" | "μ" | "micro" => -6,
        "m" | "milli" => -3,
        "k" | "K" | "kilo" => 3,
        "M" | "meg" | "Meg" | "MEG" | "mega" => 6,
        "G" | "g" | "giga" => 9,
        "T" => 12,
        _ => return None,
    })
}

/// `ms`, `(mV)`, `[kHz]` or `Volt`.
pub fn parse_unit(text: &str) -> Option<Unit> {
    let text = text.trim().trim_start_matches(['(', '[']).trim_end_matches([')', ']']).trim();
    let lower = text.to_lowercase();
    if let Some(&(base, factor, _)) = OTHERS.iter().find(|other| other.2.contains(&lower.as_str())) {
        return Some(Unit { base, factor, power: 0 });
    }
    text.char_indices().take(6).find_map(|(at, _)| {
        let (prefix, name) = text.split_at(at);
        let base = BASES.iter().find(|base| base.1.contains(&name.to_lowercase().as_str()))?.0;
        let power = match prefix {
            "" => 0,
            // In a header of capitals, `MS` and `MV` are no megaseconds or megavolts.
            "M" if ["s", "V", "A"].contains(&base) => -3,
            _ => prefix_power(prefix)
                .or_else(|| prefix_power(&prefix.to_lowercase()).filter(|_| prefix.len() > 2))?,
        };
        Some(Unit { base, factor: 1.0, power })
    })
}

/// A header's name and unit: `Time (ms)`, `U [V]`, `t/us`, `C1 in V`, `time_ms`.
pub fn split_unit(header: &str) -> (&str, Option<Unit>) {
    let header = header.trim();
    let bracketed = |open, close| header.strip_suffix(close)?.rsplit_once(open);
    // `V(a)` and `I(ma)` are SPICE's nodes; `V(mV)` and `I(mA)` spell units too exactly for that.
    let is_exact =
        |unit: &str| unit.len() > 1 && unit.ends_with(['V', 'A']) && !unit.starts_with(char::is_uppercase);
    let is_call = |name: &str| {
        name.len() <= 3 && name.starts_with(['v', 'V', 'i', 'I']) && name.chars().all(char::is_alphabetic)
            || name.ends_with(['/', '*', '-', '+'])
            || name.contains('(')
    };
    let is_time =
        |unit: &str| unit.ends_with('s') && unit.len() <= 3 || unit.ends_with("Hz") || unit == "sec";
    let is_axis =
        |name: &str| !crate::waveform::collect::unit_by_name(name.trim()).is_empty() && !name.contains('(');
    let candidates = [
        bracketed('(', ')').filter(|(name, unit)| !is_call(name) || is_exact(unit)),
        bracketed('[', ']'),
        header.rsplit_once(" in ").or(header.strip_prefix("in ").map(|unit| ("", unit))),
        header
            .rsplit_once(['/', '_', ' '])
            .filter(|(name, unit)| is_exact(unit) || is_time(unit) && is_axis(name)),
    ];
    let found = candidates
        .into_iter()
        .flatten()
        .find_map(|(name, unit)| Some((name.trim_end_matches([' ', '/', ',']), parse_unit(unit)?)));
    found.map_or((header, None), |(name, unit)| (name, Some(unit)))
}
