//! A clocked current cell: a ramp of one step a period, read at the end of each phase.

use crate::bench::stimulus::Stimulus;
use crate::bench::{Bench, Check, Harness, Lab, Measure, Readings, Role, Setup};
use crate::common::error::Result;
use crate::common::trace::{Trace, bounds, mean};
use crate::common::units::{engineering, literal};
use crate::kinds::curve::ports::{Curves, FINE, TwoPort, falls, supplies};

/// Of the ramp for the transfer curve, and of those for smoother curves.
const STEPS: usize = 400;
const FEW_STEPS: usize = 80;
/// The wiring at an input, in farads. Clock feedthrough depends on it. For a fast or weak cell it
/// is less, so that the largest current slews it across the supply in this share of a period.
const WIRING: f64 = 1e-13;
const WIRING_SLEW: f64 = 0.01;
/// Periods in which the cell starts up.
const WARM_UP: usize = 2;
/// The clocks' edges, and the times at which each phase is read, as shares of the period.
const EDGE: f64 = 0.002;
pub const TRACKED: f64 = 0.48;
pub const HELD: f64 = 0.98;
/// The output is moved by this share of the supply, to find its conductance.
pub const PUSH: f64 = 0.02;
const CHECKED_PERIODS: f64 = 53.3;
const BETWEEN: &str = "i(vmm_between)";

#[derive(Clone)]
pub struct Cell {
    pub harness: Harness,
    pub ports: TwoPort,
    pub clocks: [usize; 2],
    pub period: f64,
    pub range: (f64, f64),
    pub bias: f64,
    /// At each input, in farads.
    pub wiring: f64,
    /// Of the clocks, as a share of the period.
    pub edge: f64,
}

impl Cell {
    pub fn new(harness: &Harness, setup: &Setup) -> Self {
        let (period, amperes) =
            (setup.clock.map_or(1.0, f64::recip), setup.range.0.abs().max(setup.range.1.abs()));
        Self {
            wiring: WIRING.min(WIRING_SLEW * period * amperes / harness.span()),
            edge: EDGE,
            harness: harness.clone(),
            ports: TwoPort::of(harness, setup),
            clocks: [Role::Phi1, Role::Phi2].map(|role| harness.pin(role).unwrap_or_default()),
            period,
            range: setup.range,
            bias: setup.bias.unwrap_or_default(),
        }
    }

    /// Two instances, the second on the opposite clocks, with an ammeter between them.
    pub fn two_in_a_row(&self) -> String {
        let [phi1, phi2] = self.clocks.map(|pin| self.harness.node(pin));
        let first = self.harness.instance("xmm", &[("mm_out", "mm_first")]);
        let second =
            self.harness.instance("xmm_second", &[("mm_in", "mm_second"), (&phi1, &phi2), (&phi2, &phi1)]);
        let between = format!(
            "vmm_between mm_first mm_second 0\ncmm_between mm_second 0 {}\n.save {BETWEEN}\n",
            literal(self.wiring)
        );
        format!("{}{first}{second}{between}", self.harness.sources(0.0))
    }

    fn bench(&self, name: &str, block: &str, drive: &str, push: f64, periods: usize) -> Bench {
        let [phi1, phi2] = self.clocks.map(|pin| self.harness.node(pin));
        let [low, high, threshold, bias, held] =
            [self.harness.bottom, self.harness.top, -self.harness.middle(), self.bias, self.bias + push]
                .map(literal);
        let [edge, width, half, period, step, stop] =
            [self.edge, 0.5 - 2.0 * self.edge, 0.5, 1.0, 0.01, periods as f64]
                .map(|share| literal(share * self.period));
        let wiring = literal(self.wiring);
        // The switch gives the input current somewhere to go while the cell is not sampling.
        let cards = format!(
            "{block}vmm_phi1 {phi1} 0 pulse({low} {high} 0 {edge} {edge} {width} {period})
vmm_phi2 {phi2} 0 pulse({low} {high} {half} {edge} {edge} {width} {period})
imm_in 0 mm_in {drive}
vmm_idle mm_idle 0 {bias}
smm_idle mm_in mm_idle 0 {phi1} mm_switch
.model mm_switch sw vt={threshold} ron=100 roff=1e12
cmm_in mm_in 0 {wiring}
vmm_out mm_out 0 {held}
.options method=gear
.save v(mm_in) i(vmm_out)
.tran {step} {stop}"
        );
        Bench::new(name, cards)
    }

    /// One sample a period from the end of the warm-up, at `phase` of the period.
    pub fn samples(&self, trace: &Trace, phase: f64) -> Trace {
        trace.sampled((WARM_UP as f64 + phase) * self.period, self.period)
    }

    /// A ramp that steps while the cell holds, and its levels. It starts from no current, which
    /// has an operating point, and rests a period at its end.
    fn ramp(&self, block: &str, (low, high): (f64, f64), steps: usize, push: f64) -> (Bench, Vec<f64>) {
        let levels: Vec<f64> = (0..=steps).map(|k| low + (high - low) * k as f64 / steps as f64).collect();
        let mut ramp = Stimulus::at(0.0);
        ramp.hold(0.7 * self.period);
        for &level in std::iter::repeat_n(&low, WARM_UP - 1).chain(&levels) {
            ramp.ramp(level, 0.1 * self.period).hold(0.9 * self.period);
        }
        (
            self.bench("ramp", &format!("{FINE}{block}"), &ramp.source(), push, WARM_UP + levels.len() + 1),
            levels,
        )
    }

    /// The centre and amplitude of a signal that overloads neither of two cells, where the range
    /// reaches that far.
    pub fn small_signal(&self, transfer: &Trace) -> (f64, f64) {
        let ((low, high), (least, most)) = (self.range, bounds(transfer.y.iter().copied()));
        let centre = if low < 0.0 && high > 0.0 { 0.0 } else { (low + high) / 2.0 };
        let room = bounds([centre - low, high - centre, least.abs(), most.abs()]).0;
        (centre, 0.6 * room.max(0.05 * (high - low)))
    }

    /// A cell stores a little more or less when its source is another cell, which is cut off by
    /// the same clock edge. One curve must serve both, so it is moved half way, in level and gain.
    fn for_either_source(&self, transfer: Trace, lab: &impl Lab) -> Result<Trace> {
        let (centre, size) = self.small_signal(&transfer);
        let (bench, _) = self.ramp(&self.two_in_a_row(), (centre - size, centre + size), FEW_STEPS / 4, 0.0);
        let Ok(readings) = lab.run("training", &[bench])?.remove(0) else { return Ok(transfer) };
        let given = self.samples(readings.trace(BETWEEN)?, HELD).y;
        let found = self.samples(readings.trace(self.ports.output_probe())?, 1.0 + TRACKED).y;
        let inside =
            given.into_iter().zip(found).filter(|pair| (self.range.0..self.range.1).contains(&pair.0));
        let shifts: Trace = inside.map(|(x, y)| (transfer.at(x), y - transfer.at(x))).collect();
        let (middle, level) = (mean(&shifts.x), mean(&shifts.y));
        let gain = shifts.points().map(|(y, shift)| (y - middle) * shift).sum::<f64>()
            / shifts.x.iter().map(|y| (y - middle).powi(2)).sum::<f64>();
        // A larger difference is no feedthrough: such a cell is not made to drive itself.
        let is_slight = gain.abs() < 0.1 && level.abs() < 0.1 * size;
        Ok(if is_slight { transfer.map(|y| y + (level + gain * (y - middle)) / 2.0) } else { transfer })
    }

    pub fn curves(&self, lab: &impl Lab) -> Result<Curves> {
        let (block, push) = (self.harness.cards(0.0), PUSH * self.harness.span());
        let [(centre, levels), (below, few), (above, _)] =
            [(STEPS, 0.0), (FEW_STEPS, -push), (FEW_STEPS, push)]
                .map(|(steps, push)| self.ramp(&block, self.range, steps, push));
        let [centre, below, above] = lab.run_all("training", [centre, below, above])?;
        let against = |levels: &[f64], trace: &Trace, phase| {
            levels.iter().copied().zip(self.samples(trace, phase).y).collect::<Trace>()
        };
        let read = |trace: &Trace, phase| against(&levels, trace, phase);
        let output = |readings: &Readings, levels: &[f64]| {
            readings.trace(self.ports.output_probe()).map(|trace| against(levels, trace, HELD))
        };
        // The mean of the two phases.
        let drawn = |trace: &Trace| {
            let held = read(trace, HELD);
            read(trace, TRACKED).points().map(|(x, y)| (x, (y + held.at(x)) / 2.0)).collect()
        };
        Ok(Curves {
            transfer: self.for_either_source(output(&centre, &levels)?, lab)?,
            input: read(centre.trace(self.ports.input_probe())?, TRACKED),
            conductance: falls(&output(&below, &few)?, &output(&above, &few)?, push)
                .map(|siemens| siemens.max(1e-12)),
            supplies: supplies(&self.harness, &centre, drawn)?,
        })
    }

    /// A sine of this centre and size that takes `periods` of the clock, read at `phase` of each.
    pub fn check(
        &self,
        name: &str,
        block: &str,
        (centre, size, periods): (f64, f64, f64),
        push: f64,
        (probe, phase): (&str, f64),
    ) -> Check {
        let drive =
            format!("sin({} {} {})", literal(centre), literal(size), literal(1.0 / (periods * self.period)));
        let description = format!(
            "a sine of {}, with {} at the input and the output at {}; one sample a period",
            engineering(size, "A"),
            engineering(self.wiring, "F"),
            engineering(self.bias + push, "V")
        );
        let bench = self.bench(name, block, &drive, push, (1.15 * periods) as usize);
        let measure = Measure::Samples { first: (WARM_UP as f64 + phase) * self.period, period: self.period };
        Check { measure, ..Check::in_time(bench, description, probe) }
    }

    pub fn standard_benches(&self, curves: &Curves) -> Vec<Check> {
        let (low, high) = self.range;
        let (one, two) = (self.harness.cards(0.0), self.two_in_a_row());
        let [small, whole] = [self.small_signal(&curves.transfer), ((low + high) / 2.0, 0.48 * (high - low))]
            .map(|(centre, size)| (centre, size, CHECKED_PERIODS));
        let (input, output) = (self.ports.input_probe(), self.ports.output_probe());
        vec![
            self.check("small signal", &one, small, 0.0, (output, HELD)),
            self.check("whole range", &one, whole, 0.0, (output, HELD)),
            self.check("other bias", &one, small, 3.0 * PUSH * self.harness.span(), (output, HELD)),
            self.check("input voltage", &one, whole, 0.0, (input, TRACKED)),
            self.check("two in a row", &two, small, 0.0, (output, TRACKED)),
        ]
    }
}
