//! Whether an operating point from ngspice's last resort can be trusted.
//!
//! Where stepping fails, ngspice runs a transient of 10 us from zero and takes its end for the operating point (`optran.c`).
//! A slow part is then still on its way, and every figure from there is wrong.

use crate::bench::Readings;

/// Cards that make that transient half as long, and that make it long enough for a slow part. Both skip the ways that failed.
pub const SHORTER: &str = ".control\noptran 0 0 0 100n 5u 0\n.endc\n";
pub const LONGER: &str = ".control\noptran 0 0 0 10m 1 0\n.endc\n";
/// Cards that leave it out. In a sweep or a batch it may come at any point, where it cannot be checked.
pub const NONE: &str = ".control\noptran 1 1 1 0 0 0\n.endc\n";

/// Two values agree within this share, and these volts or amperes.
const SHARE: f64 = 0.01;
const FLOORS: (f64, f64) = (1e-3, 1e-9);

/// Each signal's value at the start of a run.
fn starts(readings: &Readings) -> impl Iterator<Item = (&String, f64)> {
    let traces = readings.traces.iter().filter_map(|(name, trace)| Some((name, *trace.y.first()?)));
    readings.operating_point.iter().map(|(name, value)| (name, *value)).chain(traces)
}

/// Whether two runs of one bench start alike.
pub fn agree(one: &Readings, other: &Readings) -> bool {
    starts(one).all(|(name, own)| {
        let floor = if name.starts_with('v') { FLOORS.0 } else { FLOORS.1 };
        starts(other).any(|(same, value)| same == name && (value - own).abs() <= SHARE * own.abs() + floor)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_current_that_still_grows_is_not_settled() {
        let run = |volts: f64, amperes: f64| Readings {
            operating_point: [("v(out)".to_owned(), volts), ("i(vout)".to_owned(), amperes)].into(),
            ..Readings::default()
        };
        assert!(agree(&run(5.04, 2e-12), &run(5.03, 3e-12)) && agree(&run(0.0, 1e-3), &run(2e-4, 1e-3)));
        assert!(!agree(&run(2.5, 3.5e-3), &run(2.5, 1.8e-3)) && !agree(&run(2.5, 0.0), &Readings::default()));
    }
}
