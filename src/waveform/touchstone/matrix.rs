//! From the numbers of one frequency to its single-ended matrix, in ohms and siemens.

use nalgebra::DMatrix;

use super::header::{Header, MAX_PORTS, Shape};
use crate::waveform::parameters::{Matrix, Parameter};

const USUAL_OHMS: f64 = 50.0;

pub struct Layout {
    /// Each port's reference resistance.
    pub ohms: Vec<f64>,
    /// The row and the column of each pair of numbers.
    places: Vec<(usize, usize)>,
    /// Of mixed-mode data: a row for each mode, with each port's share in what drives that mode.
    modes: Option<Matrix>,
}

/// The shares of a pair's two ports in its differential mode and in its common mode: of waves, voltages or currents.
fn modes(words: &[String], parameter: Parameter, ports: usize) -> Option<Matrix> {
    let (differential, common) = match parameter {
        Parameter::S => (0.5f64.sqrt(), 0.5f64.sqrt()),
        Parameter::Y => (1.0, 0.5),
        Parameter::Z => (0.5, 1.0),
        Parameter::H | Parameter::G => return None,
    };
    let mut matrix = DMatrix::zeros(ports, ports);
    (words.len() == ports).then_some(())?;
    for (row, word) in words.iter().enumerate() {
        let (mode, numbers) = word.split_at_checked(1)?;
        let port = |number: &str| number.parse::<usize>().ok()?.checked_sub(1).filter(|&port| port < ports);
        match (mode, &numbers.split(',').map(port).collect::<Option<Vec<_>>>()?[..]) {
            ("s", &[only]) => matrix[(row, only)] = 1.0,
            ("d", &[plus, minus]) => {
                (matrix[(row, plus)], matrix[(row, minus)]) = (differential, -differential)
            }
            ("c", &[plus, minus]) => (matrix[(row, plus)], matrix[(row, minus)]) = (common, common),
            _ => return None,
        }
    }
    matrix.clone().lu().is_invertible().then(|| matrix.map(Into::into))
}

impl Layout {
    /// The error says what in the header does not suit this many ports.
    pub fn new(header: &Header, ports: usize) -> Result<Self, String> {
        if !(1..=MAX_PORTS).contains(&ports) {
            return Err(format!("a file may have 1 to {MAX_PORTS} ports, and not {ports}"));
        }
        let ohms = match (&header.references[..], &header.ohms[..]) {
            ([], []) => vec![USUAL_OHMS; ports],
            ([], &[only]) => vec![only; ports],
            ([], all) | (all, _) => all.to_vec(),
        };
        if ohms.len() != ports || !ohms.iter().all(|ohms| ohms.is_normal() && *ohms > 0.0) {
            return Err(format!("the {ports} port(s) do not each have a positive reference resistance"));
        }
        if matches!(header.parameter, Parameter::H | Parameter::G) && ports != 2 {
            return Err(format!("H and G parameters are for 2 ports, and these data have {ports}"));
        }
        let is_written = |&(row, column): &(usize, usize)| match header.shape {
            Shape::Full => true,
            Shape::Lower => column <= row,
            Shape::Upper => column >= row,
        };
        let mut places: Vec<_> =
            (0..ports * ports).map(|entry| (entry / ports, entry % ports)).filter(is_written).collect();
        if ports == 2 && header.shape == Shape::Full && !header.is_row_by_row {
            places.swap(1, 2);
        }
        let modes = (!header.modes.is_empty()).then(|| {
            modes(&header.modes, header.parameter, ports)
                .ok_or(format!("[Mixed-Mode Order] does not account for the {ports} ports"))
        });
        Ok(Self { ohms, places, modes: modes.transpose()? })
    }

    pub fn matrix(&self, header: &Header, numbers: &[f64]) -> Matrix {
        let mut matrix = Matrix::zeros(self.ohms.len(), self.ohms.len());
        // Version 1 gives all but S parameters as multiples of the reference resistance, or of its inverse.
        let scale = |port: usize| match header
            .parameter
            .is_driven_by_current(port)
            .filter(|_| !header.has_keywords)
        {
            Some(true) => self.ohms[port].sqrt(),
            Some(false) => self.ohms[port].sqrt().recip(),
            None => 1.0,
        };
        for (&(row, column), pair) in self.places.iter().zip(numbers.chunks_exact(2)) {
            matrix[(row, column)] = header.pair.value(pair[0], pair[1]) * (scale(row) * scale(column));
            if header.shape != Shape::Full {
                matrix[(column, row)] = matrix[(row, column)];
            }
        }
        match &self.modes {
            Some(modes) => modes.transpose() * matrix * modes,
            None => matrix,
        }
    }
}
