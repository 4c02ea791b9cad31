//! The benches on which a model is judged. None is a training run: they are real resistor
//! networks with sines and pulses, at other gains, levels and loads, under default options.

use std::f64::consts::TAU;

use super::OUT;
use super::part::Part;
use crate::block::{Bench, Check, Harness};
use crate::common::units::{engineering, literal as n};

/// Time points of each transient: enough that start-up does not hide the speed.
const POINTS: f64 = 10_000.0;

struct Builder<'a> {
    part: &'a Part,
    /// The centre level, from ground.
    centre: f64,
    /// A feedback resistance that hardly loads the output.
    resistance: f64,
}

impl Builder<'_> {
    fn check(&self, name: &str, description: String, cards: String) -> Check {
        self.check_at(0.0, name, description, cards)
    }

    fn check_at(&self, excess: f64, name: &str, description: String, cards: String) -> Check {
        let axis_unit = [(".dc", "V"), (".ac", "Hz")]
            .iter()
            .find(|entry| cards.contains(entry.0))
            .map_or("s", |entry| entry.1);
        let harness = self.part.harness.cards(excess);
        let cards = format!("{harness}vmm_centre mm_centre 0 {}\n{cards}\n.save {OUT}\n", n(self.centre));
        Check {
            bench: Bench { name: name.to_owned(), cards },
            description,
            probe: OUT.to_owned(),
            axis_unit,
            is_supply: false,
        }
    }

    /// A non-inverting amplifier, driven by `source` about the centre level.
    fn amplifier(&self, gain: f64, source: &str) -> String {
        let feedback = match gain > 1.0 {
            true => format!(
                "rmm_f mm_out mm_minus {}\nrmm_g mm_minus mm_centre {}",
                n(self.resistance),
                n(self.resistance / (gain - 1.0))
            ),
            false => "vmm_f mm_out mm_minus 0".to_owned(),
        };
        format!("vmm_in mm_plus mm_centre {source}\n{feedback}\n")
    }

    fn inverter(&self, gain: f64, source: &str) -> String {
        format!(
            "vmm_in mm_in mm_centre {source}\nvmm_p mm_plus mm_centre 0\nrmm_g mm_in mm_minus {}\nrmm_f mm_out mm_minus {}\n",
            n(self.resistance / gain),
            n(self.resistance)
        )
    }
}

fn load(conductance: f64, capacitance: f64) -> String {
    format!("rmm_load mm_out mm_centre {}\ncmm_load mm_out 0 {}\n", n(1.0 / conductance), n(capacitance))
}

fn loaded(conductance: f64, capacitance: f64) -> String {
    format!("into {} and {}", engineering(1.0 / conductance, "ohm"), engineering(capacitance, "F"))
}

fn transient(stop: f64) -> String {
    format!(".tran {} {}", n(stop / POINTS), n(stop))
}

fn pulse(low: f64, high: f64, edge: f64, width: f64) -> String {
    format!(
        "pulse({} {} {} {3} {3} {4} {5})",
        n(low),
        n(high),
        n(width / 4.0),
        n(edge),
        n(width),
        n(2.0 * (width + edge))
    )
}

fn sine(amplitude: f64, period: f64) -> String {
    format!("sin(0 {} {})", n(amplitude), n(1.0 / period))
}

pub fn checks(part: &Part) -> Vec<Check> {
    let (tau, centre) = (part.time_constant, part.centre());
    let least_gain = 1.0 / part.loading.feedback;
    let stage = if least_gain > 1.0 { format!("gain of {least_gain:.0}") } else { "follower".to_owned() };
    let (light, heavy) = (1.6 * part.loading.light, 0.35 * part.loading.heavy);
    let (light, heavy) = (light.min(part.loading.heavy), heavy.max(part.loading.light));
    let easy = part.working_conductance(0.125);
    let reach = (part.levels.1 - centre).min(centre - part.levels.0);
    let swing = part.swing.1 - part.swing.0;
    let travel = |volts: f64| {
        part.slew_time(volts).max(volts * light / part.current_limits.0.min(part.current_limits.1))
    };
    let builder = Builder {
        part,
        centre: part.harness.middle() + centre,
        resistance: 1.0 / part.working_conductance(0.1),
    };
    let mut checks = Vec::new();

    let (size, width) = (0.6 * reach, 2.5 * travel(1.2 * reach) + 40.0 * tau);
    for (name, edge) in [("large step", 0.35 * tau), ("slow edges", 4.0 * tau)] {
        let source = pulse(-size / least_gain, size / least_gain, edge, width);
        checks.push(builder.check(
            name,
            format!(
                "{stage}, {} pulses with {} edges {}",
                engineering(2.0 * size, "V"),
                engineering(edge, "s"),
                loaded(easy, light)
            ),
            builder.amplifier(least_gain, &source) + &load(easy, light) + &transient(6.0 * width),
        ));
    }

    let size = 0.15 * part.slew_rates.0.min(part.slew_rates.1) * tau;
    let slow = part
        .small_signal
        .crossover(part.loading.feedback, heavy)
        .map_or(tau, |found| 1.0 / (TAU * found.hertz));
    let source = pulse(0.1 * reach / least_gain, (0.1 * reach + size) / least_gain, 0.3 * tau, 25.0 * slow);
    checks.push(builder.check(
        "small step",
        format!("{stage}, {} pulses {}", engineering(size, "V"), loaded(easy / 10.0, heavy)),
        builder.amplifier(least_gain, &source) + &load(easy / 10.0, heavy) + &transient(150.0 * slow),
    ));

    let gain = least_gain.max(5.0);
    let period = 20.0 * (travel(swing) + gain * tau + part.recovery);
    let clipping = builder.inverter(gain, &sine(0.8 * swing / gain, period))
        + &load(easy, light)
        + &transient(3.0 * period);
    let what = format!("gain of -{gain:.0}, {} sine 60 % past the limits", engineering(1.0 / period, "Hz"));
    checks.push(builder.check("clipping", what, clipping.clone()));
    let excess = -0.06 * part.harness.span();
    checks.push(builder.check_at(
        excess,
        "lower supply",
        "the same on a supply 6 % lower".to_owned(),
        clipping,
    ));

    let hard = part.limiting_conductance(1.0) * (swing / 2.0) / (0.5 * reach);
    let source = sine(0.75 * reach / least_gain, period);
    checks.push(builder.check(
        "current limit",
        format!("{stage}, {} sine {}", engineering(0.75 * reach, "V"), loaded(hard, light)),
        builder.amplifier(least_gain, &source) + &load(hard, light) + &transient(3.0 * period),
    ));

    let working = part.working_conductance(0.8) * (swing / 2.0) / reach;
    if let Some(pin) = part.rails.positive.or(part.rails.negative) {
        let cards = builder.amplifier(least_gain, &sine(0.75 * reach / least_gain, 5.0 * period))
            + &load(working, light)
            + &transient(10.0 * period);
        let what =
            format!("{stage} {}, the current in {}", loaded(working, light), part.harness.pins[pin].name);
        checks.push(Check {
            probe: Harness::source_current(pin),
            is_supply: true,
            ..builder.check("supply current", what, cards)
        });
    }

    let limit = 0.65 * swing / 50.0;
    let sweep = format!(".dc vmm_in {} {} {}", n(-limit), n(limit), n(limit / 250.0));
    checks.push(builder.check(
        "DC transfer",
        "gain of -50, swept past both limits".to_owned(),
        builder.inverter(50.0, "0") + &sweep,
    ));

    let (gain, top) = (least_gain.max(30.0), 1.0 / (TAU * tau));
    let sweep = format!(".ac dec 10 {} {}", n(top / 1e5), n(top / 2.0));
    checks.push(builder.check(
        "AC response",
        format!("gain of {gain:.0}, up to {}", engineering(top / 2.0, "Hz")),
        builder.amplifier(gain, "dc 0 ac 1") + &load(easy, light) + &sweep,
    ));
    checks
}
