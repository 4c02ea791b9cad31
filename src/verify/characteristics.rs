//! Datasheet curves of circuit and model. They are shown but not scored, since the fit saw much the same runs.

use super::Tools;
use crate::block::Lab;
use crate::block::driver::Driver;
use crate::block::opamp::Part;
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, bounds};
use crate::common::units::engineering;
use crate::model::Model;

/// An output current is within the valid range while the model is this near, as a share of the swing.
const AGREEMENT: f64 = 0.02;

#[derive(Debug, Clone)]
pub struct Characteristic {
    pub title: &'static str,
    pub description: String,
    pub curves: Pairs,
}

/// Each is the circuit's, and then the model's.
#[derive(Debug, Clone)]
pub enum Pairs {
    Response([Spectrum; 2]),
    /// With the units of both axes.
    Family(Vec<[Trace; 2]>, [&'static str; 2]),
}

/// The current up to which two load curves agree, and which both deliver.
fn agreed([circuit, model]: &[Trace; 2], volts: f64) -> f64 {
    let same = circuit.y.iter().zip(&model.y).take_while(|(a, b)| (*a - *b).abs() <= volts).count();
    let most = |curve: &Trace| bounds(curve.x[..same].iter().copied()).1.max(0.0);
    most(circuit).min(most(model))
}

/// Also gives the currents that the model sinks and sources as the circuit does, at every level.
pub fn of_opamp(
    model: &Model,
    part: &Part,
    circuit: &impl Lab,
    tools: &Tools,
) -> Result<(Vec<Characteristic>, [f64; 2])> {
    let lab = tools.model_lab(model)?;
    let gain = part.open_loop_gain(circuit)?.zip(part.open_loop_gain(&lab)?).map(|pair| Characteristic {
        title: "Open-loop gain",
        description: format!("Into {}.", engineering(part.loading.light, "F")),
        curves: Pairs::Response(pair.into()),
    });
    let (mut found, mut limits) = (Vec::from_iter(gain), <[f64; 2]>::from(part.current_limits));
    for (title, sources) in [("Output as it sources", true), ("Output as it sinks", false)] {
        let both = part.load_curves(sources, circuit)?.into_iter().zip(part.load_curves(sources, &lab)?);
        let pairs: Vec<[Trace; 2]> = both.filter_map(|(circuit, model)| Some([circuit?, model?])).collect();
        let limit = &mut limits[usize::from(sources)];
        let near = AGREEMENT * (part.swing.1 - part.swing.0);
        *limit = pairs.iter().map(|pair| agreed(pair, near)).fold(*limit, f64::min);
        let description = format!(
            "Against the load's current, in a closed loop at {} level(s). The valid range ends at {}.",
            pairs.len(),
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

pub fn of_driver(
    model: &Model,
    driver: &Driver,
    circuit: &impl Lab,
    tools: &Tools,
) -> Result<Vec<Characteristic>> {
    let (lab, mut found) = (tools.model_lab(model)?, Vec::new());
    for (title, high) in [("I-V curve, output low", false), ("I-V curve, output high", true)] {
        let pair = driver.static_curve(high, circuit)?.zip(driver.static_curve(high, &lab)?);
        found.extend(pair.map(|pair| Characteristic {
            title,
            description: "The current out of the port against its voltage.".to_owned(),
            curves: Pairs::Family(vec![pair.into()], ["V", "A"]),
        }));
    }
    Ok(found)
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
