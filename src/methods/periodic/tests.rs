use std::f64::consts::TAU;

use proptest::prelude::*;

use super::*;
use crate::common::testing::seeded;
use crate::common::trace::Trace;

fn sampled(count: u32, step: f64, mut value: impl FnMut(f64) -> f64) -> Trace {
    (0..count).map(|k| f64::from(k) * step).map(|time| (time, value(time))).collect()
}

fn period_of(record: &Trace) -> Option<f64> {
    Even::new(record).repeats().map(|found| found.period)
}

#[test]
fn periods_are_found() {
    let mut random = fastrand::Rng::with_seed(1);
    let clock = |time: f64| f64::from((time / 7.3).fract() < 0.2);
    let uneven: Trace = (0..4000)
        .map(|k| 0.01 * f64::from(k) + 0.004 * f64::from(k).sin())
        .map(|time| (time, clock(time)))
        .collect();
    for (what, record, period, share) in [
        ("a sine", sampled(1000, 1e-3, |time| 5.0 + (TAU * time / 0.0777).sin()), 0.0777, 1e-4),
        ("two cycles of one", sampled(200, 1.0, |time| (TAU * time / 100.0).sin()), 100.0, 1e-3),
        ("a clock", sampled(5000, 0.1, clock), 7.3, 1e-3),
        ("an unevenly sampled clock", uneven, 7.3, 1e-3),
        (
            "a strong second harmonic",
            sampled(3000, 1.0, |time| 0.5 * (TAU * time / 91.0).sin() + (TAU * time / 45.5).sin()),
            91.0,
            1e-3,
        ),
        (
            "a noisy sine",
            sampled(5000, 1.0, |time| (TAU * time / 123.4).sin() + random.f64() - 0.5),
            123.4,
            2e-3,
        ),
    ] {
        let found = period_of(&record).unwrap_or_else(|| panic!("{what} has no period"));
        assert!((found / period - 1.0).abs() < share, "{what}: {found}");
    }
}

#[test]
fn noise_and_single_events_have_no_period() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut slow, memory) = (0.0, [0.0, 0.9, 0.99, 0.999][seed as usize % 4]);
        let record = sampled(3000, 1.0, |_| {
            slow = memory * slow + random.f64() - 0.5;
            slow
        });
        assert_eq!(period_of(&record), None, "seed {seed}");
    }
    assert_eq!(period_of(&sampled(500, 0.01, |time| 1.0 - (-time).exp())), None);
}

#[test]
fn pulses_that_take_turns_are_one_cycle() {
    let height = |time: f64| if time % 1000.0 < 500.0 { 0.7 } else { 1.0 };
    let record = sampled(5000, 1.0, |time| if time % 500.0 < 100.0 { height(time) } else { 0.0 });
    assert!((Even::new(&record).repeats().unwrap().period - 1000.0).abs() < 0.1);
}

#[test]
fn averaging_aligns_cycles_of_unequal_length() {
    let mut random = fastrand::Rng::with_seed(2);
    let peaks: Vec<f64> = (0..40).map(|k| 30.0 + 100.0 * f64::from(k) + 12.0 * random.f64()).collect();
    let clean = |time: f64| peaks.iter().map(|peak| (-((time - peak) / 3.0).powi(2)).exp()).sum::<f64>();
    let record = sampled(4000, 1.0, |time| clean(time) + 0.1 * (random.f64() - 0.5));
    let found = Even::new(&record).repeats().unwrap();
    let (cycle, count) = Cycle::average(&record, &found.starts, found.period, 1.0);
    let worst = cycle.trace.points().map(|(time, value)| (value - clean(time)).abs()).fold(0.0, f64::max);
    assert!(count >= 39 && worst < 0.05, "{count} cycles, off by {worst}");
}

fn peak_error(cycle: &Cycle, knots: &[(f64, f64)]) -> f64 {
    let lines: Trace = knots.iter().copied().chain([(cycle.period(), knots[0].1)]).collect();
    cycle.trace.points().map(|(time, value)| (lines.at(time) - value).abs()).fold(0.0, f64::max)
}

#[test]
fn a_step_at_one_time_stamp_keeps_both_its_levels() {
    let record = Trace { x: vec![0.0, 1.0, 1.0, 2.0, 2.0, 3.0], y: vec![0.0, 0.0, 5.0, 5.0, 0.0, 0.0] };
    let knots = Cycle::cut(&record, 0.0, 3.0).knots(Rule::Optimal, 0.01);
    assert_eq!(knots.iter().map(|knot| knot.1).collect::<Vec<_>>(), [0.0, 0.0, 5.0, 5.0, 0.0]);
    assert!(knots[2].0 - knots[1].0 < 1e-6);
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn every_rule_keeps_the_tolerance_and_none_beats_the_optimal(
        steps in proptest::collection::vec(-1.0..1.0f64, 3..11),
        tolerance in 0.02..0.8f64,
        seam in -1.0..1.0f64,
    ) {
        let mut values: Vec<f64> = steps.iter().scan(0.0, |sum, step| Some(*sum + step).inspect(|next| *sum = *next)).collect();
        values.push(values[0] + 1.99 * seam * tolerance);
        let last = values.len() - 1;
        let cycle = Cycle::cut(&sampled(last as u32 + 1, 1.0, |time| values[time as usize]), 0.0, last as f64);
        let [optimal, paper, uniform] = [Rule::Optimal, Rule::Paper, Rule::Uniform].map(|rule| cycle.knots(rule, tolerance));
        for knots in [&optimal, &paper, &uniform] {
            prop_assert!(peak_error(&cycle, knots) <= 1.001 * tolerance);
        }
        // Every subset of the samples, tried.
        let subset = |mask: u32| [optimal[0]].into_iter().chain((1..last).filter(|k| mask >> k & 1 == 1).map(|k| (k as f64, values[k]))).collect::<Vec<_>>();
        let least = (0..1 << last).map(subset).filter(|knots| peak_error(&cycle, knots) <= 0.999 * tolerance).map(|knots| knots.len()).min();
        prop_assert!(least.is_none_or(|least| optimal.len() <= least));

        let levels = cycle.levels(tolerance, 1000);
        for time in (0..50 * last).map(|k| (k as f64 + 0.5) / 50.0) {
            let level = levels[levels.partition_point(|level| level.0 <= time) - 1].1;
            prop_assert!((level - cycle.trace.at(time)).abs() <= 1.001 * tolerance);
        }
    }
}
