use super::delta::{is_stable, undeltarise};
use super::*;

const PERIOD: f64 = 10e-6;
const SAMPLES: usize = 14_000;

fn assert_close(found: f64, wanted: f64, share: f64) {
    assert!((found - wanted).abs() <= share * wanted.abs(), "{found} is not within {share} of {wanted}");
}

/// A slow wave of `hertz` with a PRBS on it that changes at every sample.
fn stimulus(wave: fn(f64) -> f64, amplitude: f64, hertz: f64, prbs: f64, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let sample =
        |k| amplitude * wave((k as f64 * PERIOD * hertz).fract()) + if random.bool() { prbs } else { -prbs };
    (0..SAMPLES).map(sample).collect()
}

fn square(phase: f64) -> f64 {
    (0.5 - phase).signum()
}

fn triangle(phase: f64) -> f64 {
    4.0 * (phase - 0.5).abs() - 1.0
}

fn single(model: LocalModel) -> Models {
    Models { period: PERIOD, thresholds: Vec::new(), models: vec![model], range: (-1.0, 1.0) }
}

#[test]
fn deltarise_gives_differences_at_the_oldest_sample_and_undeltarise_undoes_it() {
    // y = t³ at t = 1.5, 1, 0.5 and 0.
    let samples = [3.375, 1.0, 0.125, 0.0];
    assert_eq!(deltarise(&samples, 0.5), [6.0, 3.0, 0.25, 0.0]);
    assert_eq!(undeltarise(&[6.0, 3.0, 0.25, 0.0], 0.5), samples);
}

#[test]
fn stability_is_a_circle_about_minus_one() {
    for (coefficients, stable) in [
        ([2.0, 1.0], true),
        ([0.2, 0.1], true),
        ([0.1, 0.2], false),
        ([-0.1, 0.01], false),
        ([4.5, 5.0], false),
    ] {
        assert_eq!(is_stable(&coefficients), stable, "{coefficients:?}");
    }
}

/// Section 4.1, on both of its stimuli. The data come from the continuous system, integrated
/// finely, and not from our own predictor.
#[test]
fn recovers_equation_42_within_a_tenth_of_a_per_cent() {
    const OFFSET_VOLTS: f64 = 0.1;
    let stimuli = [
        (stimulus(square, 0.6, 50.0, 0.12, 1), stimulus(square, 0.3, 30.0, 0.06, 2)),
        (stimulus(triangle, 0.2, 100.0, 0.05, 3), stimulus(triangle, 0.1, 60.0, 0.025, 4)),
    ];
    for (minus, plus) in stimuli {
        let (mut y, mut z) = (0.0, 0.0);
        let mut output = Vec::new();
        for (vin, vip) in minus.iter().zip(&plus) {
            output.push(y);
            for _ in 0..100 {
                let rates = (
                    -20.0 * y + z - 20.0 * vin + 10.0 * vip,
                    -500.0 * y - 500.0 * vin + 250.0 * vip + 250.0 * OFFSET_VOLTS,
                );
                (y, z) = (y + rates.0 * PERIOD / 100.0, z + rates.1 * PERIOD / 100.0);
            }
        }
        let found = estimate(&[&minus, &plus], &output, PERIOD, &Settings::default());
        assert_eq!(found.thresholds, [0.0; 0], "a linear system needs one model");
        let model = &found.models[0];
        let coefficients =
            model.denominator.iter().chain(model.numerators.iter().flatten()).chain([&model.offset]);
        for (&found, wanted) in
            coefficients.zip([20.0, 500.0, -20.0, -500.0, 10.0, 250.0, 250.0 * OFFSET_VOLTS])
        {
            assert_close(found, wanted, 1e-3);
        }
        let predicted = found.predict(&[&minus, &plus], &output);
        assert!(predicted.iter().zip(&output).all(|(a, b)| (a - b).abs() < 1e-5));
    }
}

#[test]
fn the_noise_model_removes_the_bias_of_noise_on_the_output() {
    let input = stimulus(triangle, 0.5, 170.0, 0.5, 5);
    let truth = LocalModel { denominator: vec![3e4, 4e8], numerators: vec![vec![1e4, 4e8]], offset: 0.0 };
    let mut random = fastrand::Rng::with_seed(6);
    let clean = single(truth).predict(&[&input], &[0.0; 2]);
    let output: Vec<f64> = clean.iter().map(|value| value + 0.04 * (random.f64() - 0.5)).collect();
    let found = estimate(&[&input], &output, PERIOD, &Settings { order: 2, intervals: 1 });
    // Plain least squares is off by more than half here.
    assert_close(found.models[0].denominator[0], 3e4, 0.05);
    assert_close(found.models[0].denominator[1], 4e8, 0.05);
}

#[test]
fn thresholds_go_where_the_system_changes_and_equivalent_models_merge() {
    let input: Vec<f64> =
        stimulus(triangle, 2.0, 83.33, 0.5, 7).iter().map(|value| value.clamp(-2.45, 2.45)).collect();
    let edge = 2.45 * 0.6;
    let local = |gain: f64, offset: f64| LocalModel {
        denominator: vec![2e4],
        numerators: vec![vec![2e4 * gain]],
        offset: 2e4 * offset,
    };
    let clipper = Models {
        thresholds: vec![-edge, edge],
        models: vec![local(0.0, -edge), local(1.0, 0.0), local(0.0, edge)],
        ..single(local(0.0, 0.0))
    };
    let output = clipper.predict(&[&input], &[0.0]);
    let found = estimate(&[&input], &output, PERIOD, &Settings { order: 1, intervals: 5 });
    assert_eq!(found.thresholds.len(), 2, "{:?}", found.thresholds);
    assert_close(found.thresholds[0], -edge, 1e-9);
    assert_close(found.thresholds[1], edge, 1e-9);
    assert_close(found.models[1].numerators[0][0], 2e4, 1e-3);
    assert_close(found.models[2].offset, 2e4 * edge, 1e-3);
}
