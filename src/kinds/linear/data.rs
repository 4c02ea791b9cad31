//! From a frequency sweep to what is fitted: which of its signals, and whether they are a network, an impedance or a gain.

use crate::common::error::{Error, Result, nearest};
use crate::common::progress::Progress;
use crate::common::units::engineering;
use crate::methods::rational::{Form, MAX_PORTS, Phasor, Samples};
use crate::waveform::{Columns, Matrix, Parameter, Phasors, Plot, Signal};

const LEAST_FREQUENCIES: usize = 3;
const USUAL_OHMS: f64 = 50.0;
/// Frequencies and values must be below this, and frequencies above its inverse, so that their powers do not overflow.
const LARGEST: f64 = 1e30;

#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Quantity {
    Transfer,
    Impedance,
    Admittance,
}

/// What the user says of a sweep.
pub struct Request<'a> {
    pub quantity: Option<Quantity>,
    pub outputs: &'a [String],
    /// The signal that the outputs are divided by.
    pub input: Option<&'a str>,
    pub columns: Columns,
    /// The reference resistance of a table's S parameters.
    pub ohms: Option<f64>,
}

pub struct Response {
    pub samples: Samples,
    /// The names of a transfer function's input and outputs.
    pub signals: Vec<String>,
}

/// The frequencies in rising order, and each signal's values at them. Rows of one frequency give their mean.
fn rising(hertz: &[f64], signals: Vec<Vec<Phasor>>) -> Result<(Vec<f64>, Vec<Vec<Phasor>>)> {
    let mut rows: Vec<usize> = (0..hertz.len()).collect();
    rows.sort_by(|&a, &b| hertz[a].total_cmp(&hertz[b]));
    let groups: Vec<&[usize]> = rows.chunk_by(|&a, &b| hertz[b] - hertz[a] <= 1e-13 * hertz[b]).collect();
    if groups.len() < LEAST_FREQUENCIES {
        return Err(Error::new(format!("too few frequencies: {}", groups.len()))
            .hint(format!("a fit needs {LEAST_FREQUENCIES}; hundreds are better")));
    }
    if let Some(own) = hertz.iter().find(|&&own| own != 0.0 && !(1.0 / LARGEST..LARGEST).contains(&own)) {
        return Err(Error::new(format!("{own:e} Hz is too high or too low to be a frequency"))
            .hint("check the axis and its unit"));
    }
    let means = |values: Vec<Phasor>| {
        groups
            .iter()
            .map(|rows| rows.iter().map(|&row| values[row]).sum::<Phasor>() / rows.len() as f64)
            .collect()
    };
    Ok((groups.iter().map(|rows| hertz[rows[0]]).collect(), signals.into_iter().map(means).collect()))
}

fn check_sizes(hertz: &[f64], signals: &[Vec<Phasor>]) -> Result<()> {
    let is_sound = |value: &Phasor| value.norm() < LARGEST;
    match signals.iter().find_map(|values| values.iter().position(|value| !is_sound(value))) {
        Some(row) => Err(Error::new(format!(
            "the response is infinite or too large at {}",
            engineering(hertz[row], "Hz")
        ))
        .hint("check --input and --columns, or keep clear of that frequency with --from and --to")),
        None => Ok(()),
    }
}

fn impedance(hertz: &[f64], ohms: Vec<Phasor>) -> Result<Response> {
    let (hertz, ohms) = rising(hertz, vec![ohms])?;
    // A capacitor's impedance is infinite at DC, and at no other frequency.
    let first = usize::from(hertz[0] == 0.0 && !ohms[0][0].is_finite());
    check_sizes(&hertz[first..], &[ohms[0][first..].to_vec()])?;
    let samples = Samples::of_impedance(&hertz, &ohms[0]);
    check_sizes(&hertz, &samples.values)?;
    Ok(Response { samples, signals: Vec::new() })
}

impl Request<'_> {
    fn network(
        &self,
        hertz: &[f64],
        (parameter, entries): (Parameter, Vec<&Signal>),
        stated: Vec<f64>,
        progress: &dyn Progress,
    ) -> Result<Response> {
        let ports = entries.len().isqrt();
        if ports > MAX_PORTS {
            return Err(Error::new(format!("{ports} ports are more than the limit of {MAX_PORTS}"))
                .hint("export the network with fewer ports"));
        }
        if self.ohms.is_some() && !stated.is_empty() {
            return Err(Error::new("--reference is for tables, and this file states its own")
                .hint("leave --reference out"));
        }
        if stated.is_empty() && self.ohms.is_none() && parameter == Parameter::S {
            progress.warn("nothing states the reference resistance, so it is taken to be 50 ohm; give it with --reference");
        }
        let ohms = if stated.is_empty() { vec![self.ohms.unwrap_or(USUAL_OHMS); ports] } else { stated };
        let mut values: Vec<Vec<Phasor>> = entries.iter().map(|signal| signal.values().collect()).collect();
        if ports == 1 && (parameter != Parameter::S || self.quantity.is_some()) {
            let as_ohms = |&value: &Phasor| match parameter {
                Parameter::S => ohms[0] * (1.0 + value) / (1.0 - value),
                Parameter::Y => value.inv(),
                _ => value,
            };
            return impedance(hertz, values[0].iter().map(as_ohms).collect());
        }
        for row in (0..hertz.len()).filter(|_| parameter != Parameter::S) {
            let matrix = parameter.as_scattering(
                Matrix::from_row_iterator(ports, ports, values.iter().map(|entry| entry[row])),
                &ohms,
            );
            values
                .iter_mut()
                .enumerate()
                .for_each(|(at, entry)| entry[row] = matrix[(at / ports, at % ports)]);
        }
        let (hertz, values) = rising(hertz, values)?;
        check_sizes(&hertz, &values)?;
        Ok(Response { samples: Samples::new(Form::Network { ohms }, &hertz, values), signals: Vec::new() })
    }

    /// What is to be fitted of a plot against frequency.
    pub fn response(&self, mut plot: Plot, progress: &dyn Progress) -> Result<Response> {
        let (hertz, stated) =
            (std::mem::take(&mut plot.signals[0].real), std::mem::take(&mut plot.references));
        let phasors = Phasors::of(plot, self.columns)?;
        let is_whole =
            self.outputs.is_empty() && self.input.is_none() && self.quantity != Some(Quantity::Transfer);
        if let Some(matrix) =
            phasors.matrix().filter(|own| is_whole && (self.quantity.is_none() || own.1.len() == 1))
        {
            return self.network(&hertz, matrix, stated, progress);
        }
        let input = self.input.map(|word| phasors.find(word)).transpose()?;
        let mut outputs = self.outputs.iter().map(|word| phasors.find(word)).collect::<Result<Vec<_>>>()?;
        if outputs.is_empty() {
            outputs = phasors.signals.iter().filter(|&signal| Some(signal) != input).collect();
            if outputs.len() != 1 {
                let names = nearest("", phasors.signals.iter().map(|signal| signal.name.as_str()), 12);
                return Err(Error::new(format!("there are {} responses to choose from", outputs.len()))
                    .hint(format!(
                        "choose with --output, and name any signal to divide it by with --input: {names}"
                    )));
            }
        }
        if let ([only], None, false) = (&outputs[..], input, self.quantity == Some(Quantity::Transfer)) {
            match Parameter::entry(&only.name) {
                // A reflection is that of a one-port, with any other ports matched.
                Some((Parameter::S, row, column)) if row == column => {
                    return self.network(
                        &hertz,
                        (Parameter::S, outputs),
                        stated.get(row).copied().into_iter().collect(),
                        progress,
                    );
                }
                Some((Parameter::S, ..)) if self.quantity.is_some() => {
                    return Err(Error::new(format!("`{}` is a transmission, and no impedance", only.name))
                        .hint("leave out --output and --as, and the whole network is fitted"));
                }
                _ => {}
            }
        }
        let ratio = |output: &&Signal| match input {
            Some(input) => output.values().zip(input.values()).map(|(own, by)| own / by).collect(),
            None => output.values().collect::<Vec<_>>(),
        };
        let mut values: Vec<_> = outputs.iter().map(ratio).collect();
        let units = (outputs[0].unit.as_str(), input.map(|input| input.unit.as_str()));
        let by_units = match units {
            ("ohm", None) | ("V", Some("A")) => Quantity::Impedance,
            ("S", None) | ("A", Some("V")) => Quantity::Admittance,
            _ => Quantity::Transfer,
        };
        let quantity = self.quantity.unwrap_or(by_units);
        let most = if quantity == Quantity::Transfer { MAX_PORTS } else { 1 };
        if outputs.len() > most {
            return Err(Error::new(format!(
                "{} outputs are too many for a model of that kind",
                outputs.len()
            ))
            .hint(format!("give --output up to {most} signal(s)")));
        }
        if quantity != Quantity::Transfer {
            // SPICE counts a source's current into its plus pin, so the current that it gives to a part is negative.
            let is_of_source = units.0 == "A" || units.1 == Some("A") || outputs[0].name.contains('/');
            let is_reversed =
                is_of_source && values[0].iter().all(|value| value.re <= 1e-9 * value.norm()) && {
                    // Without any loss, a reactance or a susceptance still rises with the frequency.
                    let falls = values[0].windows(2).filter(|pair| pair[1].im < pair[0].im).count();
                    values[0].iter().any(|value| value.re < -1e-9 * value.norm()) || 2 * falls > hertz.len()
                };
            if is_reversed {
                progress.note("the current flows out of the part, so its sign is reversed");
            }
            let signed = values.remove(0).into_iter().map(|value| if is_reversed { -value } else { value });
            return impedance(
                &hertz,
                signed
                    .map(|value| if quantity == Quantity::Admittance { value.inv() } else { value })
                    .collect(),
            );
        }
        if self.quantity.is_none() {
            progress.note("it is taken as a transfer function; for a two-terminal part, give --as impedance");
        }
        let (hertz, values) = rising(&hertz, values)?;
        check_sizes(&hertz, &values)?;
        if let Some(at) = values.iter().position(|own| own.iter().all(|value| value.norm() < 1.0 / LARGEST)) {
            return Err(Error::new(format!("`{}` is zero at every frequency", outputs[at].name))
                .hint("check --output, and that a source has an AC value"));
        }
        let names = [input.map_or("in", |input| &input.name)]
            .into_iter()
            .chain(outputs.iter().map(|output| output.name.as_str()));
        Ok(Response {
            samples: Samples::new(Form::Transfer { outputs: values.len() }, &hertz, values),
            signals: names.map(String::from).collect(),
        })
    }
}
