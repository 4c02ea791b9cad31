//! An op amp's datasheet curves, measured by the same benches on circuit and model, and the valid range that they show.

use std::f64::consts::TAU;

use super::fixture::{Bias, Drive, Fixture, SOURCES, inverted, level};
use super::part::Opamp;
use super::sheet::past_its_range;
use crate::bench::{Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::text::counted;
use crate::common::trace::{Spectrum, Trace, bounds};
use crate::common::units::engineering;
use crate::kinds::multiport::board::voltage;
use crate::kinds::multiport::{COMMON_MODE, OUTPUT_CURRENT};
use crate::model::{FAIR, Range};
use crate::pipeline::verify::characteristics::{Characteristic, Pairs};
use crate::pipeline::verify::{SpiceLab, compare};
use crate::pipeline::{Claims, Judged, covered};

/// An output current is within the valid range while the model is this near, as a share of the swing.
const AGREEMENT: f64 = 0.02;
/// The shares of the way through the usable levels at which the output is loaded. A current limit
/// often falls as the inputs near a rail.
const LEVELS: [f64; 3] = [0.15, 0.5, 0.85];
const STEPS: usize = 300;
/// The load's source goes this far past the limit. Its own conductance takes up the excess.
const PAST_LIMIT: f64 = 1.4;

impl Opamp {
    /// With the lightest load, from well below its first pole to a few times its bandwidth.
    fn open_loop_gain(&self, lab: &impl Lab) -> Result<Option<Spectrum>> {
        let bench = Bias { capacitance: self.loading.light, ..Bias::at(self.centre()) }
            .open_loop(&self.ports, SOURCES[1])
            .check
            .bench;
        let Ok(readings) = lab.run("measuring figures", &[bench])?.remove(0) else { return Ok(None) };
        let top = 1.0 / (TAU * self.time_constant);
        let band = 0.02 * top / self.small_signal.gain.y[0].norm()..8.0 * top;
        Ok(Some(inverted(&self.ports, &readings)?.points().filter(|point| band.contains(&point.0)).collect()))
    }

    /// As much of the part's swing as the unloaded output reaches in `lab`.
    fn swing_in(&self, lab: &impl Lab) -> Result<(f64, f64)> {
        let bench = |sign: f64| {
            Fixture::default()
                .board(&self.ports, &Drive::apart(self.centre(), sign * self.overdrive))
                .operating_point("swing")
        };
        let runs = lab.run("measuring figures", &[-1.0, 1.0].map(bench))?;
        let reached = |side: usize| level(&self.ports, runs[side].as_ref().ok()?, "out").ok();
        let (low, high) = (reached(0).unwrap_or(self.levels.0), reached(1).unwrap_or(self.levels.1));
        Ok((low.clamp(self.swing.0, self.centre()), high.clamp(self.centre(), self.swing.1)))
    }

    /// The output's voltage in a closed loop against the current that it sources, or else sinks: one
    /// curve for each of three levels, where that converges. The points of every run are of the same loads.
    fn load_curves(&self, sources: bool, lab: &impl Lab) -> Result<Vec<Option<Trace>>> {
        let (sign, limit) =
            if sources { (1.0, self.current_limits.1) } else { (-1.0, self.current_limits.0) };
        let conductance = limit / ((self.swing.1 - self.swing.0) / 2.0);
        let fixture = Fixture { conductance, ..self.fixture() };
        let bench = |share: f64| {
            let from = -conductance * self.level(share);
            let current = Stimulus::through([from, from + sign * PAST_LIMIT * limit]);
            let drive = Drive { current, ..self.follow(&Stimulus::at(self.level(share))) };
            fixture.board(&self.ports, &drive).sweep("load sweep", "", STEPS).check.bench
        };
        let curve = |run: &Readings| {
            let amperes = self.ports.currents(run, "out")?.map(|amperes| sign * amperes);
            Ok(Trace { x: amperes.y, y: run.trace(&voltage("out"))?.y.clone() })
        };
        let runs = lab.run("measuring figures", &LEVELS.map(bench))?;
        runs.iter().map(|run| run.as_ref().ok().map(curve).transpose()).collect()
    }
}

/// The current up to which two load curves agree, and which both deliver.
fn agreed([circuit, model]: &[Trace; 2], volts: f64) -> f64 {
    let same = circuit.y.iter().zip(&model.y).take_while(|(a, b)| (*a - *b).abs() <= volts).count();
    let most = |curve: &Trace| bounds(curve.x[..same].iter().copied()).1.max(0.0);
    most(circuit).min(most(model))
}

/// Also gives the currents that the model sinks and sources as the circuit does, at every level.
fn characteristics(
    part: &Opamp,
    circuit: &impl Lab,
    lab: &impl Lab,
) -> Result<(Vec<Characteristic>, [f64; 2])> {
    let gain = part.open_loop_gain(circuit)?.zip(part.open_loop_gain(lab)?).map(|pair| Characteristic {
        title: "Open-loop gain",
        description: format!("Into {}.", engineering(part.loading.light, "F")),
        curves: Pairs::Response(pair.into()),
    });
    let (mut found, mut limits) = (Vec::from_iter(gain), <[f64; 2]>::from(part.current_limits));
    for (title, sources) in
        ["Output as it sources", "Output as it sinks"].into_iter().zip(part.ports.sides([true, false]))
    {
        let both = part.load_curves(sources, circuit)?.into_iter().zip(part.load_curves(sources, lab)?);
        let pairs: Vec<[Trace; 2]> = both.filter_map(|(circuit, model)| Some([circuit?, model?])).collect();
        let limit = &mut limits[usize::from(sources)];
        let near = AGREEMENT * (part.swing.1 - part.swing.0);
        *limit = pairs
            .iter()
            .map(|pair| agreed(pair, near))
            .reduce(f64::min)
            .map_or(0.0, |agreed| agreed.min(*limit));
        let description = format!(
            "Against the load's current, in a closed loop at {}. The valid range ends at {}.",
            counted(pairs.len(), "level"),
            engineering(*limit, "A")
        );
        found.extend((!pairs.is_empty()).then_some(Characteristic {
            title,
            description,
            curves: Pairs::Family(pairs, ["A", "V"]),
        }));
    }
    Ok((found, limits))
}

/// The `usual` claims, with the levels and the currents at which the model does as its circuit.
pub fn claims(
    part: &Opamp,
    mut usual: Claims,
    judged: &[Judged],
    [circuit, model]: [&SpiceLab; 2],
) -> Result<Claims> {
    let (characteristics, currents) = characteristics(part, circuit, model)?;
    let rounded = |(low, high): (f64, f64)| [low, high].map(|volts| (volts * 1e3).round() / 1e3 + 0.0).into();
    let from_ground =
        |(low, high): (f64, f64)| rounded(bounds([low, high].map(|level| part.absolute(level))));
    let (loaded, [sunk, sourced]) =
        (from_ground((part.level(LEVELS[0]), part.level(LEVELS[2]))), part.ports.sides(currents));
    let own = [
        Range::new(COMMON_MODE, covered(judged, COMMON_MODE).map_or(loaded, rounded), "V"),
        Range::new("output", from_ground(part.swing_in(model)?), "V"),
        Range::new(OUTPUT_CURRENT, (-sunk, sourced), "A"),
        Range::new("output at that current", loaded, "V"),
    ];
    usual.valid_range.splice(1..1, own);
    let past: Vec<_> = past_its_range(part).into_iter().map(|shown| shown.1).collect();
    if compare::run(&past, circuit, model)?.iter().any(|outcome| outcome.result.score.error() > FAIR) {
        usual.not_modelled.push("what it does with both inputs outside the common-mode range".to_owned());
    }
    if part.passive_above > 0.0 {
        let volts = engineering(part.passive_above * part.span, "V");
        usual.not_modelled.push(format!("the circuit's output beyond its rails on a supply below {volts}"));
    }
    Ok(Claims { characteristics, ..usual })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_ends_where_either_gives_out() {
        let limited =
            |limit: f64| (0..=20).map(f64::from).map(|k| (k.min(limit), (limit - k).min(0.0))).collect();
        assert_eq!(agreed(&[limited(15.0), limited(10.0)], 1.5), 10.0);
        assert_eq!(agreed(&[limited(7.0), limited(10.0)], 1.5), 7.0);
        assert_eq!(agreed(&[limited(7.0), limited(7.0).map(|volts| volts + 2.0)], 1.5), 0.0);
    }
}
