//! An op amp's datasheet figures, measured by the same benches on circuit and model.

use std::f64::consts::TAU;

use super::fixture::{Analysis, Bias, Drive, Fixture, SHORT_CURRENT, Source, short_circuit};
use super::part::{Part, follow};
use super::small_signal::crossover;
use super::step::Step;
use super::{MINUS, OUT, PLUS};
use crate::bench::{Figure, Harness, Lab, Readings, Stimulus};
use crate::common::error::Result;
use crate::common::trace::Spectrum;

pub fn figures(part: &Part, lab: &impl Lab) -> Result<Vec<Figure>> {
    let (harness, centre) = (&part.harness, part.centre());
    let step = Step::new(part);
    let limit = |side: f64| {
        let drive = Drive::still(centre + side * part.overdrive / 2.0, centre - side * part.overdrive / 2.0);
        let fixture = Fixture { conductance: part.working_conductance(0.1), ..Fixture::default() };
        fixture.bench("swing", harness, &drive, Analysis::OperatingPoint)
    };
    let benches = [
        step.bench.clone(),
        Bias { capacitance: part.loading.light, ..Bias::at(centre) }.open_loop(harness, Source::Minus),
        Bias::at(centre).open_loop(harness, Source::Current),
        limit(1.0),
        limit(-1.0),
        short_circuit(harness, centre, part.overdrive),
        short_circuit(harness, centre, -part.overdrive),
    ];
    let results = lab.run("measuring figures", &benches)?;
    let reading = |index: usize| results[index].as_ref().ok();
    let value =
        |index: usize, name: &str| reading(index).and_then(|readings: &Readings| readings.value(name).ok());
    let spectrum = |index: usize, name: &str| Some(reading(index)?.spectrum(name).ok()?.map(|value| -value));

    let slew = reading(0)
        .filter(|readings| !readings.was_softened)
        .and_then(|readings| step.slew_rates(harness, readings.trace(OUT).ok()?));
    let gain = spectrum(1, OUT);
    let closed = gain.as_ref().and_then(|gain| crossover(&gain.map(|value| value * part.loading.feedback)));
    // Where the gain is nearly level as it passes 1, a tenth of it moves the crossover far.
    let leeway = gain.as_ref().and_then(|gain| {
        let lower = crossover(&gain.map(|value| value * part.loading.feedback / 1.1))?;
        Some((closed?.hertz - lower.hertz).abs() / part.loading.feedback)
    });
    // A tenth of the loop's bandwidth: where these two matter to a circuit.
    let hertz = 0.1 / (TAU * part.time_constant);
    let impedance = spectrum(2, OUT).map(|found: Spectrum| found.map(|value| value.norm()).at(hertz));
    let capacitance =
        spectrum(1, "i(vmm_minus)").map(|found| found.map(|value| value.im).at(hertz) / (TAU * hertz));
    let supply =
        part.rails.positive.or(part.rails.negative).and_then(|pin| value(1, &Harness::source_current(pin)));

    let figure = |name, unit, slight, value| Figure { name, unit, value, slight };
    let near_rail = 0.02 * harness.span();
    Ok(vec![
        figure("open-loop gain", "dB", 3.0, gain.map(|gain| 20.0 * gain.y[0].norm().log10())),
        figure(
            "bandwidth",
            "Hz",
            leeway.unwrap_or(0.0),
            closed.map(|found| found.hertz / part.loading.feedback),
        ),
        figure("phase margin", "deg", 5.0, closed.map(|found| found.margin)),
        figure("slew rate, rising", "V/us", 0.0, slew.map(|rates| rates.1 * 1e-6)),
        figure("slew rate, falling", "V/us", 0.0, slew.map(|rates| rates.0 * 1e-6)),
        figure("output swing, high", "V", near_rail, value(3, OUT)),
        figure("output swing, low", "V", near_rail, value(4, OUT)),
        figure(
            "input offset",
            "V",
            1e-4,
            value(1, PLUS).zip(value(1, MINUS)).map(|(plus, minus)| plus - minus),
        ),
        figure("current limit, source", "A", 0.0, value(5, SHORT_CURRENT)),
        figure("current limit, sink", "A", 0.0, value(6, SHORT_CURRENT).map(|amperes| -amperes)),
        figure("output impedance", "ohm", 1.0, impedance),
        figure("input bias current", "A", 1e-10, value(1, "i(vmm_plus)").map(|amperes| -amperes)),
        figure("input capacitance", "F", 1e-13, capacitance),
        figure("supply current", "A", 0.0, supply.map(f64::abs)),
    ])
}

/// The inputs' difference at which it balances.
pub fn offset(part: &Part, lab: &impl Lab) -> Result<Option<f64>> {
    let drive = follow(part, &Stimulus::at(part.centre()));
    let bench = part.fixture().bench("offset", &part.harness, &drive, Analysis::OperatingPoint);
    let run = lab.run("measuring the spread", &[bench])?.remove(0);
    Ok(run.and_then(|run| Ok(run.value(PLUS)? - run.value(MINUS)?)).ok())
}
