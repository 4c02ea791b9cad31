//! A network's parameters: their names and units, how a pair of numbers gives one, and S parameters from any others.

use nalgebra::{Complex, DMatrix};

use super::Signal;

pub type Matrix = DMatrix<Complex<f64>>;

#[derive(Debug, Clone, Copy, Default, PartialEq, strum::AsRefStr, strum::EnumString, strum::VariantArray)]
#[strum(ascii_case_insensitive)]
pub enum Parameter {
    #[default]
    S,
    Z,
    Y,
    H,
    G,
}

/// How two numbers give a complex one: as a magnitude or decibels with an angle, or as its real and imaginary parts.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum Pair {
    #[default]
    Ma,
    Db,
    Ri,
}

impl Pair {
    /// An angle is in degrees.
    pub fn value(self, first: f64, second: f64) -> Complex<f64> {
        match self {
            Self::Ma => Complex::from_polar(first, second.to_radians()),
            Self::Db => Complex::from_polar(10f64.powf(first / 20.0), second.to_radians()),
            Self::Ri => Complex::new(first, second),
        }
    }
}

/// The S parameters of a network that has these port voltages and currents, a column for each way to drive it.
/// NaN where it has none.
pub fn scattering(volts: &Matrix, amperes: &Matrix, ohms: &[f64]) -> Matrix {
    let waves = |sign: f64| {
        volts.map_with_location(|port, k, own| {
            (own + amperes[(port, k)] * sign * ohms[port]) / ohms[port].sqrt()
        })
    };
    let solved = waves(1.0).transpose().lu().solve(&waves(-1.0).transpose());
    solved.map_or_else(|| volts.map(|_| f64::NAN.into()), |solved| solved.transpose())
}

impl Parameter {
    /// Whether a port's current is given and its voltage follows, or the reverse; none for waves.
    pub(super) fn is_driven_by_current(self, port: usize) -> Option<bool> {
        match self {
            Self::S => None,
            Self::Z | Self::Y => Some(self == Self::Z),
            Self::H | Self::G => Some((self == Self::H) == (port == 0)),
        }
    }

    /// The entries of a matrix, row by row and without values: `S21`, or from ten ports on `S2_1`.
    pub(super) fn signals(self, ports: usize) -> impl Iterator<Item = Signal> {
        (0..ports * ports).map(move |entry| {
            let (row, column) = (entry / ports, entry % ports);
            let unit = match [row, column].map(|port| self.is_driven_by_current(port)) {
                [Some(true), Some(true)] => "ohm",
                [Some(false), Some(false)] => "S",
                _ => "",
            };
            Signal::new(
                format!("{}{}{}{}", self.as_ref(), row + 1, if ports > 9 { "_" } else { "" }, column + 1),
                unit,
            )
        })
    }

    /// The parameter, row and column that a name such as `S21`, `S[2,1]` or ngspice's `v(s_2_1)` means.
    pub fn entry(name: &str) -> Option<(Self, usize, usize)> {
        let name = name.to_lowercase();
        let (letter, rest) =
            name.strip_prefix("v(").or(name.strip_prefix("i(")).unwrap_or(&name).split_at_checked(1)?;
        let words: Vec<&str> =
            rest.split(['_', ',', '(', ')', '[', ']', ' ']).filter(|word| !word.is_empty()).collect();
        let (row, column) = match words[..] {
            [both] if both.len() == 2 => both.split_at_checked(1)?,
            [row, column] => (row, column),
            _ => return None,
        };
        let port = |number: &str| number.parse::<usize>().ok()?.checked_sub(1);
        Some((letter.parse().ok()?, port(row)?, port(column)?))
    }

    /// A matrix of these parameters as S parameters against `ohms`.
    pub fn as_scattering(self, matrix: Matrix, ohms: &[f64]) -> Matrix {
        let side = |is_volts: bool| {
            matrix.map_with_location(|port, k, own| {
                if self.is_driven_by_current(port) == Some(is_volts) {
                    own
                } else {
                    f64::from(port == k).into()
                }
            })
        };
        if self == Self::S { matrix } else { scattering(&side(true), &side(false), ohms) }
    }
}
