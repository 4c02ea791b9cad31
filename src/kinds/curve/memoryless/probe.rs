//! A static block: DC sweeps of its transfer curve, its input and its output resistance.

use crate::bench::stimulus::sweep_card;
use crate::bench::{Bench, Check, Harness, Lab, Readings, Setup};
use crate::common::error::Result;
use crate::common::trace::{Trace, bounds, median};
use crate::common::units::{engineering, literal, round_to};
use crate::kinds::curve::ports::{Curves, FINE, TwoPort, falls, supplies};

const STEPS: f64 = 400.0;
/// Each round sweeps, this much more finely, where the last one bent.
const REFINEMENT: f64 = 8.0;
const ROUNDS: usize = 4;
const MOST_WINDOWS: usize = 8;
/// A sample bends if it is off its neighbours' line by this share of the swing.
const BEND: f64 = 1e-4;
/// The output is pushed by about this share of its swing, to find its resistance.
const PUSH: f64 = 0.005;
/// A first push, in amperes, that is small for any output.
const FIRST_PUSH: f64 = 1e-8;
const OHMS: (f64, f64) = (1e-3, 1e12);

pub struct Memoryless {
    pub harness: Harness,
    pub ports: TwoPort,
    pub range: (f64, f64),
}

impl Memoryless {
    pub fn new(harness: &Harness, setup: &Setup) -> Self {
        Self { harness: harness.clone(), ports: TwoPort::of(harness, setup), range: setup.range }
    }

    fn source(&self) -> &'static str {
        if self.ports.takes_current { "imm_in" } else { "vmm_in" }
    }

    /// `push` is amperes into a voltage output, or volts above a current output's bias.
    fn bench(&self, name: &str, drive: &str, push: f64, rest: &str) -> Bench {
        let nodes = if self.ports.takes_current { "0 mm_in" } else { "mm_in 0" };
        let load = match self.ports.bias {
            Some(bias) => format!("vmm_out mm_out 0 {}", literal(bias + push)),
            None => format!("imm_out 0 mm_out {}\nrmm_out mm_out 0 1e12", literal(push)),
        };
        let (block, source) = (self.harness.cards(0.0), self.source());
        let saved = [self.ports.input_probe(), self.ports.output_probe()].join(" ");
        Bench::new(name, format!("{block}{source} {nodes} {drive}\n{load}\n.save {saved}\n{rest}"))
    }

    fn sweep(&self, name: &str, range: (f64, f64), steps: f64, push: f64) -> Bench {
        self.bench(name, "dc 0", push, &format!("{FINE}{}", sweep_card(self.source(), range, steps)))
    }

    /// The curves, and whether a falling sweep retraces the rising one.
    pub fn measure(&self, lab: &impl Lab) -> Result<(Curves, bool)> {
        let (probe, (low, high)) = (self.ports.output_probe(), self.range);
        let [rising, falling] = lab.run_all(
            "probing",
            [self.sweep("rising", self.range, STEPS, 0.0), self.sweep("falling", (high, low), STEPS, 0.0)],
        )?;
        let coarse = rising.trace(probe)?;
        let apart =
            falling.trace(probe)?.points().filter(|&(x, y)| (y - coarse.at(x)).abs() > 0.05 * coarse.swing());
        // One sample may sit on a step.
        let retraces = apart.count() <= 1;

        let sign = if self.ports.takes_current { 1.0 } else { -1.0 };
        let curves = Curves {
            transfer: self.refined(coarse, lab)?,
            input: rising.trace(self.ports.input_probe())?.map(|value| sign * value),
            conductance: self.conductance(coarse.swing(), lab)?,
            supplies: supplies(&self.harness, &rising, Trace::clone)?,
        };
        Ok((curves, retraces))
    }

    fn refined(&self, coarse: &Trace, lab: &impl Lab) -> Result<Trace> {
        let mut points: Vec<_> = coarse.points().collect();
        let (mut latest, mut step) = (vec![coarse.clone()], (self.range.1 - self.range.0) / STEPS);
        for _ in 0..ROUNDS {
            let mut windows: Vec<(f64, f64)> = Vec::new();
            for (x, y) in latest.iter().flat_map(|sweep| sweep.x.windows(3).zip(sweep.y.windows(3))) {
                if (y[1] - (y[0] + y[2]) / 2.0).abs() > BEND * coarse.swing() {
                    let is_full = windows.len() == MOST_WINDOWS;
                    match windows.last_mut().filter(|last| is_full || x[0] <= last.1 + 4.0 * step) {
                        Some(last) => last.1 = x[2],
                        None => windows.push((x[0], x[2])),
                    }
                }
            }
            step /= REFINEMENT;
            let finer = |&(from, to): &(f64, f64)| {
                self.sweep("bends", (from, to), ((to - from) / step).round().clamp(2.0, 2.0 * STEPS), 0.0)
            };
            let runs = lab.run("probing", &windows.iter().map(finer).collect::<Vec<_>>())?;
            // A sweep that does not converge only leaves its stretch coarser.
            let traces =
                runs.iter().flatten().map(|run: &Readings| run.trace(self.ports.output_probe()).cloned());
            latest = traces.collect::<Result<_>>()?;
            points.extend(latest.iter().flat_map(Trace::points));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by(|next, kept| next.0 - kept.0 < step / 2.0);
        Ok(points.into_iter().collect())
    }

    fn conductance(&self, swing: f64, lab: &impl Lab) -> Result<Trace> {
        let pushed = |push: f64| -> Result<Trace> {
            let [below, above] = lab.run_all(
                "probing",
                [-push, push].map(|push| self.sweep("loaded", self.range, STEPS, push)),
            )?;
            let probe = self.ports.output_probe();
            Ok(falls(below.trace(probe)?, above.trace(probe)?, push))
        };
        if self.ports.bias.is_some() {
            return Ok(
                pushed(4.0 * PUSH * self.harness.span().max(1.0))?.map(|siemens| siemens.max(1.0 / OHMS.1))
            );
        }
        let ohms = |push| pushed(push).map(|falls| falls.map(|fall| (-fall).clamp(OHMS.0, OHMS.1)));
        let highest = bounds(ohms(FIRST_PUSH)?.y).1;
        Ok(ohms((PUSH * swing / highest).clamp(1e-12, 1e-3))?.map(f64::recip))
    }

    /// The ohms into which a voltage output is checked: light against its own.
    pub fn checked_load(curves: &Curves) -> f64 {
        round_to((100.0 / median(curves.conductance.y.iter().copied())).max(1e3), 1)
    }

    /// Benches between the samples, at other loads, and in time.
    pub fn checks(&self, curves: &Curves) -> Vec<Check> {
        let (low, high) = self.range;
        let between = sweep_card(self.source(), (low + (high - low) / 3001.0, high), 1237.0);
        let check = Check::new;
        let (probe, unit) = (self.ports.output_probe(), self.ports.input_unit());
        let (push, load, loading) = match self.ports.bias {
            Some(bias) => {
                let push = 0.05 * self.harness.span().max(1.0);
                (push, String::new(), format!("with the output at {}", engineering(bias + push, "V")))
            }
            None => {
                let ohms = Self::checked_load(curves);
                (
                    0.0,
                    format!("rmm_load mm_out 0 {}\n", literal(ohms)),
                    format!("into {} to ground", engineering(ohms, "ohm")),
                )
            }
        };
        let sine = format!("sin({} {} 10)", literal((low + high) / 2.0), literal(0.49 * (high - low)));
        let input = check(
            self.bench("input", "dc 0", 0.0, &between),
            "what the input presents to its source".to_owned(),
            self.ports.input_probe(),
            unit,
        );
        let mut checks = vec![
            check(
                self.bench("sweep", "dc 0", 0.0, &between),
                "between the fitted points".to_owned(),
                probe,
                unit,
            ),
            check(self.bench("loaded", "dc 0", push, &format!("{load}{between}")), loading, probe, unit),
            check(
                self.bench("slow sine", &sine, 0.0, ".tran 20u 0.2"),
                "10 Hz over the whole range".to_owned(),
                probe,
                "s",
            ),
        ];
        // Less is leakage, or rounding error.
        if curves.input.swing() > if self.ports.takes_current { 0.05 } else { 1e-8 } {
            checks.push(input);
        }
        checks
    }
}
