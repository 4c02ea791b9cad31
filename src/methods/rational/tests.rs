use std::f64::consts::TAU;

use super::*;
use crate::common::progress::Silent;
use crate::common::trace::largest;
use crate::solve::poles::Section;

const OPTIONS: Options = Options { goal: USUAL_GOAL, max_order: MAX_ORDER, passive: None };

/// `count` frequencies from `low` over some decades.
fn sweep(low: f64, decades: f64, count: usize) -> Vec<f64> {
    (0..count).map(|k| low * 10f64.powf(decades * k as f64 / (count - 1) as f64)).collect()
}

/// Each entry of `response`, which is a function of `s`, with this share of noise.
fn sampled<const N: usize>(
    hertz: &[f64],
    noise: f64,
    response: impl Fn(Phasor) -> [Phasor; N],
) -> Vec<Vec<Phasor>> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noisy = |value: Phasor| {
        value * (1.0 + noise * Phasor::new(random.f64() - 0.5, random.f64() - 0.5) * 6f64.sqrt())
    };
    (0..N)
        .map(|entry| {
            hertz.iter().map(|hertz| noisy(response(Phasor::new(0.0, TAU * hertz))[entry])).collect()
        })
        .collect()
}

fn fitted(samples: &Samples) -> Linear {
    fit(samples, &(0..samples.omegas.len()).collect::<Vec<_>>(), &OPTIONS, &Silent).unwrap()
}

fn two_port(hertz: &[f64], noise: f64, response: impl Fn(Phasor) -> [Phasor; 4]) -> Linear {
    fitted(&Samples::new(Form::Network { ohms: vec![50.0; 2] }, hertz, sampled(hertz, noise, response)))
}

/// By a sweep that knows nothing of the poles.
fn largest_gain(linear: &Linear) -> f64 {
    let gain = |omega: f64| largest_singular_value(&linear.response.at(omega));
    largest(&sweep(1e-6, 20.0, 4000).into_iter().chain([0.0]).map(gain).collect::<Vec<_>>())
}

/// A lossless Butterworth filter of the fifth order, with its corner at 1 rad/s.
fn butterworth(s: Phasor) -> [Phasor; 4] {
    let golden = (1.0 + 5f64.sqrt()) / 2.0;
    let through = ((s + 1.0) * (s * s + golden * s + 1.0) * (s * s + s / golden + 1.0)).inv();
    [s.powi(5) * through, through, through, s.powi(5) * through]
}

#[test]
fn a_noisy_lossless_filter_is_passive_and_follows_its_stop_band() {
    let found = two_port(&sweep(0.002, 3.0, 100), 1e-3, butterworth);
    let passivity = found.passivity.unwrap();
    assert!(passivity.is_passive && passivity.data_gain > 1.001 && largest_gain(&found) < 1.0);
    assert!((5..=9).contains(&found.response.order()), "{}", found.response.order());
    // The last is 100 dB down.
    for omega in [0.1, 1.0, 3.0, 10.0] {
        let error = (found.response.at(omega)[1] / butterworth(Phasor::new(0.0, omega))[1] - 1.0).norm();
        assert!(error < 0.01, "{error} at {omega}");
    }
}

#[test]
fn a_delay_is_passive_beyond_its_band() {
    let hertz: Vec<f64> = (1..=80).map(|k| f64::from(k) / 40.0).collect();
    let found = two_port(&hertz, 0.0, |s| [Phasor::ZERO, (-s).exp(), (-s).exp(), Phasor::ZERO]);
    assert!(largest_gain(&found) < 1.0 && (found.response.at(7.0)[1] - Phasor::cis(-7.0)).norm() < 1e-3);
}

#[test]
fn an_amplifier_keeps_its_gain() {
    let found =
        two_port(&sweep(0.01, 3.0, 40), 0.0, |s| [0.1.into(), Phasor::ZERO, 10.0 / (1.0 + s), 0.2.into()]);
    assert!(!found.passivity.unwrap().is_passive && (found.response.at(0.0)[2].re - 10.0).abs() < 1e-3);
    assert_eq!(found.response.order(), 1);
}

#[test]
fn a_network_without_dynamics_is_fitted() {
    for through in [1.0, 0.5, 0.0] {
        let found = two_port(&sweep(1.0, 2.0, 10), 0.0, |_| [0.0, through, through, 0.0].map(Phasor::from));
        assert!(largest_gain(&found) < 1.0 && (found.response.at(0.0)[1].re - through).abs() < 1e-6);
    }
}

/// Its impedance at `omega`, in ohms.
fn impedance(hertz: Vec<f64>, noise: f64, ohms: impl Fn(Phasor) -> Phasor) -> impl Fn(f64) -> Phasor {
    let found = fitted(&Samples::of_impedance(&hertz, &sampled(&hertz, noise, |s| [ohms(s)])[0]));
    assert!(largest_gain(&found) < 1.0);
    move |omega| {
        let reflection = found.response.at(omega)[0];
        found.form.references()[0] * (1.0 + reflection) / (1.0 - reflection)
    }
}

#[test]
fn a_lossy_capacitor_is_followed_over_six_decades_and_is_open_at_dc() {
    let ohms = |s: Phasor| (1e-7 * s * (s / 1e4).powf(-0.01)).inv() + 0.01 + 5e-10 * s;
    let found = impedance(sweep(1e2, 7.0, 141), 2e-3, ohms);
    for omega in [1e3, 1e6, 1.5e8, 5e9] {
        assert!((found(omega) / ohms(Phasor::new(0.0, omega)) - 1.0).norm() < 0.01, "{omega}");
    }
    assert!(found(0.0).re > 1e8, "{}", found(0.0));
}

#[test]
fn a_leak_and_a_winding_keep_the_resistance_that_their_data_show() {
    let leaky = impedance(sweep(1e2, 4.0, 41), 0.0, |s| (1e-9 * s + 1e-8).inv());
    let coil = impedance(sweep(1e3, 4.0, 41), 0.0, |s| 0.05 + 1e-5 * s);
    assert!((leaky(0.0).re / 1e8 - 1.0).abs() < 0.01 && (coil(0.0).re / 0.05 - 1.0).abs() < 0.01);
}

#[test]
fn a_coupling_capacitor_passes_no_dc() {
    let series = |s: Phasor| {
        let ohms = (1e-7 * s).inv() + 0.02;
        [ohms, 100.0.into(), 100.0.into(), ohms].map(|part| part / (ohms + 100.0))
    };
    assert!(two_port(&sweep(1e5, 3.0, 100), 1e-3, series).response.at(0.0)[1].norm() < 1e-7);
    let (hertz, high_pass) = (sweep(1.0, 4.0, 81), |s: Phasor| [s / (s + 100.0) / (1.0 + s / 1e4)]);
    let found =
        fitted(&Samples::new(Form::Transfer { outputs: 1 }, &hertz, sampled(&hertz, 1e-2, high_pass)));
    assert!(found.response.at(0.0)[0].norm() < 1e-12 && found.response.order() <= 3);
}

/// A resonance a millionth wide, which passes 1 by a thousandth.
#[test]
fn the_algebraic_test_finds_a_violation_that_no_sweep_would() {
    let sections = vec![Section { omega: 3e9, damping: Some(1e-6) }, Section { omega: 1e8, damping: None }];
    for (peak, is_reciprocal) in [(1.001, true), (1.001, false), (0.999, true), (0.999, false)] {
        let (through, rest) = (vec![0.0, 2e-6 * (peak - 0.5), 0.0, 0.5], vec![0.0, 0.0, 1e-4, 0.0]);
        let back = if is_reciprocal { through.clone() } else { rest.clone() };
        let response =
            Rational { sections: sections.clone(), gains: vec![rest.clone(), back, through, rest] };
        let found = response.proven_violations().unwrap();
        assert_eq!(found.is_empty(), peak < 1.0, "{peak} {is_reciprocal}");
        assert!(found.iter().all(|gain| (gain.0 / 3e9 - 1.0).abs() < 1e-6));
    }
}

/// Four ports on one node, each behind its own inductor: every singular value is 1, and noise lifts half of them above.
#[test]
fn a_noisy_lossless_junction_is_made_passive_within_its_noise() {
    let junction = |s: Phasor| {
        let arms = [1.0, 1.5, 2.0, 3.0].map(|henries| (1.0 + henries * s).inv());
        let all = arms.iter().sum::<Phasor>() + s;
        std::array::from_fn::<_, 16, _>(|at| {
            2.0 * arms[at / 4] * (arms[at % 4] / all - f64::from(at % 5 == 0)) + f64::from(at % 5 == 0)
        })
    };
    let hertz = sweep(0.001, 3.0, 60);
    let found =
        fitted(&Samples::new(Form::Network { ohms: vec![1.0; 4] }, &hertz, sampled(&hertz, 3e-3, junction)));
    let errors = found
        .response
        .at(1.0)
        .into_iter()
        .zip(junction(Phasor::I))
        .map(|(own, wanted)| (own - wanted).norm());
    assert!(largest_gain(&found) < 1.0 && errors.fold(0.0, f64::max) < 4e-3);
}
