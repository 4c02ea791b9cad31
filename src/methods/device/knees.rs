//! A junction's measured curve as a sum of knees. Each knee is exponential below its voltage and straight above it, so
//! the sum rises everywhere, is zero at no voltage, and never grows faster than a resistor's current.

use crate::solve::parameter::Parameter;
use crate::solve::real::Real;

/// How many parameters a knee has: its voltage, the volts for a factor of e below that, and its conductance above.
pub const SIZE: usize = 3;

/// The current of the knees whose parameters these are.
pub fn current<T: Real>(parameters: &[f64], volts: T) -> T {
    parameters.chunks_exact(SIZE).fold(T::from(0.0), |sum, knee| {
        let (corner, width, siemens) = (knee[0], knee[1], knee[2]);
        sum + (((volts - corner) * (1.0 / width)).softplus() - (-corner / width).softplus())
            * (siemens * width)
    })
}

/// A knee that carries about these amperes at its corner.
pub fn through(volts: f64, amperes: f64, width: f64) -> [Parameter; SIZE] {
    [
        Parameter::linear(volts, 4.0 * width),
        Parameter::log(width),
        Parameter::log(amperes / (width * 2f64.ln())),
    ]
}

/// So many knees that roughly follow these points, whose voltages rise and whose currents are positive.
pub fn along(points: &[(f64, f64)], count: usize) -> Vec<Parameter> {
    let Some((first, last)) = points.first().zip(points.last()) else { return Vec::new() };
    let knee = |number: usize| {
        let amperes = first.1 * (last.1 / first.1).powf(number as f64 / count as f64);
        let place = |amperes: f64| *points.iter().find(|point| point.1 >= 0.999 * amperes).unwrap_or(last);
        let (own, lower) = (place(amperes), place(amperes / 30.0));
        let width = (own.0 - lower.0) / (own.1 / lower.1).ln();
        through(own.0, 0.7 * own.1, if width > 0.0 { width.max(0.01) } else { (0.05 * own.0).max(0.026) })
    };
    (1..=count).flat_map(knee).collect()
}
