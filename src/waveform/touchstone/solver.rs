//! The port impedances that Ansys HFSS writes in comments. Its S parameters are against those, and not the option line's.

use nalgebra::{Complex, DVector};

use crate::waveform::parameters::{Matrix, scattering};

/// The ways to define waves against a complex impedance (Marks and Williams). HFSS's own are travelling waves.
#[derive(Debug, Clone, Copy, Default)]
enum Waves {
    #[default]
    Travelling,
    Power,
    Pseudo,
}

#[derive(Default)]
pub struct PortImpedances {
    waves: Waves,
    /// The real and imaginary parts that follow the latest frequency.
    numbers: Vec<f64>,
    /// Whether a further comment of numbers goes on from them.
    is_open: bool,
}

impl PortImpedances {
    /// Read what follows a line's `!`.
    pub fn comment(&mut self, text: &str) {
        let text = text.trim().to_lowercase();
        // scikit-rf writes the same comments, and names its waves.
        match text.strip_prefix("s-parameter uses the ") {
            Some("power definition") => self.waves = Waves::Power,
            Some("pseudo definition") => self.waves = Waves::Pseudo,
            _ => {}
        }
        let first = text.strip_prefix("port impedance").inspect(|_| self.numbers.clear());
        let words = first.or(self.is_open.then_some(&text)).filter(|words| !words.is_empty());
        let more = words.and_then(|words| {
            words.split_whitespace().map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>()
        });
        self.is_open = more.is_some();
        self.numbers.extend(more.into_iter().flatten());
    }

    /// The latest frequency's impedances, if it has one for each port, or a whole matrix with those on its diagonal.
    pub fn take(&mut self, ports: usize) -> Option<Vec<Complex<f64>>> {
        let numbers = std::mem::take(&mut self.numbers);
        let step = [(2 * ports, 1), (2 * ports * ports, ports + 1)]
            .into_iter()
            .find(|form| form.0 == numbers.len())?
            .1;
        Some(numbers.chunks_exact(2).step_by(step).map(|pair| Complex::new(pair[0], pair[1])).collect())
    }

    /// S parameters against `own` impedances, as those against `ohms`; NaN where they have none.
    pub fn renormalised(&self, matrix: &Matrix, own: &[Complex<f64>], ohms: &[f64]) -> Matrix {
        let each = |of: &dyn Fn(Complex<f64>) -> Complex<f64>| {
            Matrix::from_diagonal(&DVector::from_iterator(own.len(), own.iter().map(|&z| of(z))))
        };
        let amperes = |z: Complex<f64>| match self.waves {
            Waves::Travelling => z.sqrt().inv(),
            Waves::Power => z.re.sqrt().recip().into(),
            Waves::Pseudo => z.norm() / z.re.sqrt() / z,
        };
        let incident =
            |z: Complex<f64>| amperes(z) * if matches!(self.waves, Waves::Power) { z.conj() } else { z };
        let volts = each(&incident) + each(&|z| amperes(z) * z) * matrix;
        scattering(&volts, &(each(&amperes) - each(&amperes) * matrix), ohms)
    }
}
