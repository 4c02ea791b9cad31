//! A linear model's error at frequencies that it was not fitted to: in our own evaluation, and in ngspice's.

use std::f64::consts::TAU;

use super::{Fitted, charts, errors, values};
use crate::bench::{Bench, Lab, Readings};
use crate::common::error::Result;
use crate::common::trace::{Spectrum, Trace, largest, rms};
use crate::common::units::literal;
use crate::methods::rational::Phasor;
use crate::model::{CheckResult, Score};
use crate::pipeline::verify::compare::{Curves, Outcome, scored};
use crate::pipeline::verify::{Tools, Verification};

/// ngspice is asked for at most this many frequencies; and for fewer, but no fewer than the second number, in a large model.
const FREQUENCIES: (usize, usize) = (200, 4);
/// The most that the frequencies times the poles times the cube of the ports may be.
const WORK: usize = 10_000_000;

impl Fitted {
    /// The error of the worst entry, which an average over all would hide among the many that are small.
    fn outcome(&self, name: &str, how: &str, rows: &[usize], found: Option<Vec<Vec<Phasor>>>) -> Outcome {
        let (mut description, mut score, mut curves) =
            (format!("{} frequencies with their noise, {how}", rows.len()), Score::ModelFailed, Curves::None);
        if let Some(found) = found {
            let all = errors(&self.samples, rows, &found);
            let worst = (0..all.len()).max_by(|&a, &b| rms(&all[a]).total_cmp(&rms(&all[b]))).unwrap_or(0);
            score = scored(rms(&all[worst]), largest(&all.concat()), 1.0);
            let x: Vec<f64> = rows.iter().map(|&row| self.samples.omegas[row] / TAU).collect();
            let wanted = rows.iter().map(|&row| self.samples.values[worst][row]).collect();
            curves = Curves::Responses(
                [wanted, found[worst].clone()]
                    .map(|y| charts::shown(&self.linear.form, Trace { x: x.clone(), y })),
            );
            description
                .extend((all.len() > 1).then(|| format!("; the worst entry is {}", self.entry_name(worst))));
        }
        let result = CheckResult { name: name.to_owned(), description, score };
        Outcome { result, speed_up: None, curves, units: ["Hz", ""], baseline: None }
    }

    /// A bench that sends a wave of 1 V into one port, with all ports matched; or 1 V into the input.
    fn bench(&self, input: usize, rows: &[usize]) -> Bench {
        let (form, name) = (&self.linear.form, &self.model.name);
        let nodes: String = (0..form.outputs()).map(|output| format!("mm_out{output} ")).collect();
        let mut cards = match form.references() {
            [] => format!("vmm mm_in 0 dc 0 ac 1\nxmm mm_in {nodes}{name}\n"),
            ohms => {
                format!("imm 0 mm_out{input} dc 0 ac {}\nxmm {nodes}0 {name}\n", literal(2.0 / ohms[input]))
            }
        };
        cards.extend(
            form.references()
                .iter()
                .enumerate()
                .map(|(port, &ohms)| format!("rmm{port} mm_out{port} 0 {}\n", literal(ohms))),
        );
        cards.extend((0..form.outputs()).map(|output| format!(".save v(mm_out{output})\n")));
        cards.extend(
            rows.iter().map(|&row| format!(".ac lin 1 {0} {0}\n", literal(self.samples.omegas[row] / TAU))),
        );
        Bench::new(&format!("frequency response from pin {}", input + 1), cards)
    }

    /// An entry's values in rising frequency, from the run of its input's bench.
    fn entry(&self, output: usize, input: usize, run: &Readings) -> Result<Vec<Phasor>> {
        let spectrum: &Spectrum = run.spectrum(&format!("v(mm_out{output})"))?;
        let mut points: Vec<_> = spectrum.points().collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let value = |(_, volts): (f64, Phasor)| match self.linear.form.references() {
            [] => volts,
            ohms => (volts - f64::from(output == input)) * (ohms[input] / ohms[output]).sqrt(),
        };
        Ok(points.into_iter().map(value).collect())
    }

    fn in_ngspice(&self, tools: &Tools) -> Result<Outcome> {
        let (inputs, outputs) = (self.linear.form.inputs(), self.linear.form.outputs());
        let most =
            (WORK / (inputs.pow(3) * self.linear.response.order())).clamp(FREQUENCIES.1, FREQUENCIES.0);
        let (step, above_dc) =
            (self.judged.len().div_ceil(most), |row: &usize| self.samples.omegas[*row] > 0.0);
        let rows: Vec<usize> =
            self.judged.iter().copied().skip(step / 2).step_by(step).filter(above_dc).collect();
        let benches: Vec<_> = (0..inputs).map(|input| self.bench(input, &rows)).collect();
        let runs = tools
            .model_lab(&self.model)?
            .run("verifying", &benches)?
            .into_iter()
            .collect::<Result<Vec<_>>>()
            .ok();
        let entries = |runs: Vec<Readings>| {
            (0..inputs * outputs)
                .map(|at| self.entry(at / inputs, at % inputs, &runs[at % inputs]))
                .collect::<Result<Vec<_>>>()
        };
        let found = runs
            .map(entries)
            .transpose()?
            .filter(|found| found.iter().all(|entry| entry.len() == rows.len()));
        Ok(self.outcome(
            &format!("in ngspice {}", tools.ngspice.version),
            "with the emitted file",
            &rows,
            found,
        ))
    }
}

/// Without `tools`, only our own evaluation counts.
pub fn verify_linear(fitted: &Fitted, tools: Option<&Tools>) -> Result<Verification> {
    let name = if fitted.doubt.is_some() { "fitted frequencies" } else { "held-back frequencies" };
    let found = values(&fitted.linear, &fitted.samples, &fitted.judged);
    let mut outcomes =
        vec![fitted.outcome(name, "from the model's poles and gains", &fitted.judged, Some(found))];
    outcomes.extend(tools.map(|tools| fitted.in_ngspice(tools)).transpose()?);
    Ok(Verification {
        doubt: fitted.doubt.clone(),
        characteristics: charts::all(fitted),
        ..Verification::by(tools, outcomes)
    })
}
