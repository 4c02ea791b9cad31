//! Numbers that a smooth law can be written in once: to be evaluated, differentiated, or recorded as formulas.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// Beyond this argument a softplus is straight to a millionth. No exponential is taken above it, since ngspice's PSpice
/// mode makes `exp` linear from there on.
pub const STRAIGHT: f64 = 14.0;

pub trait Real:
    Copy
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn sqrt(self) -> Self;
    fn exp(self) -> Self;
    fn ln(self) -> Self;

    /// What `below` gives where this is under `limit`, and what `otherwise` gives elsewhere.
    fn if_below(self, limit: f64, below: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self;

    /// The same number, as a variable of this name in a language that has variables.
    fn named(self, _name: &str) -> Self {
        self
    }

    /// The same, and also a node of its own in SPICE. A simulator's iterations can give a node any value, so the law
    /// must be finite for all values of it, or else its readers see it held within `bounds`.
    fn node(self, _name: &str, _bounds: Option<(f64, f64)>) -> Self {
        self
    }

    fn recip(self) -> Self {
        Self::from(1.0) / self
    }

    fn at_most(self, limit: f64) -> Self {
        self.if_below(limit, || self, || limit.into())
    }

    /// A hyperbola that is near zero far below zero, and near this number far above. `width` rounds its corner.
    fn ramp(self, width: Self) -> Self {
        (self + (self * self + width * width).sqrt()) * 0.5
    }

    /// `ln(1 + exp(self))`, with no overflow, and without the logarithm's loss of digits far below zero.
    fn softplus(self) -> Self {
        self.softplus_from(self.at_most(STRAIGHT).exp())
    }

    /// The same from `growth`, which is the exponential of this number, or of [`STRAIGHT`] if that is less.
    fn softplus_from(self, growth: Self) -> Self {
        let above = || self.if_below(STRAIGHT, || (growth + 1.0).ln(), || self + (-STRAIGHT).exp());
        self.if_below(-STRAIGHT, || growth, above)
    }
}

impl Real for f64 {
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn exp(self) -> Self {
        self.exp()
    }

    fn ln(self) -> Self {
        self.ln()
    }

    fn if_below(self, limit: f64, below: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self {
        if self < limit { below() } else { otherwise() }
    }
}

/// A value with its derivative in one direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dual {
    pub value: f64,
    pub slope: f64,
}

impl Dual {
    /// These values, of which only the one at `moved` varies.
    pub fn along<const N: usize>(values: [f64; N], moved: usize) -> [Self; N] {
        std::array::from_fn(|at| Self { value: values[at], slope: f64::from(at == moved) })
    }
}

impl From<f64> for Dual {
    fn from(value: f64) -> Self {
        Self { value, slope: 0.0 }
    }
}

impl Neg for Dual {
    type Output = Self;

    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope }
    }
}

impl<T: Into<Self>> Add<T> for Dual {
    type Output = Self;

    fn add(self, other: T) -> Self {
        let other = other.into();
        Self { value: self.value + other.value, slope: self.slope + other.slope }
    }
}

impl<T: Into<Self>> Sub<T> for Dual {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        let other = other.into();
        Self { value: self.value - other.value, slope: self.slope - other.slope }
    }
}

impl<T: Into<Self>> Mul<T> for Dual {
    type Output = Self;

    fn mul(self, other: T) -> Self {
        let other = other.into();
        Self { value: self.value * other.value, slope: self.slope * other.value + self.value * other.slope }
    }
}

impl Div for Dual {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let inverse = 1.0 / other.value;
        let value = self.value * inverse;
        Self { value, slope: (self.slope - value * other.slope) * inverse }
    }
}

impl Real for Dual {
    fn sqrt(self) -> Self {
        let value = self.value.sqrt();
        Self { value, slope: 0.5 * self.slope / value }
    }

    fn exp(self) -> Self {
        let value = self.value.exp();
        Self { value, slope: self.slope * value }
    }

    fn ln(self) -> Self {
        Self { value: self.value.ln(), slope: self.slope / self.value }
    }

    fn if_below(self, limit: f64, below: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self {
        if self.value < limit { below() } else { otherwise() }
    }
}
