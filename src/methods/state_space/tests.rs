use nalgebra::DVector;

use super::data::Data;
use super::growth::Growth;
use super::refine::{Fit, Limits, Problem};
use super::split::Part;
use super::*;
use crate::common::progress::Progress;
use crate::common::trace::{Trace, largest, rms};
use crate::methods::mmgsd::THRESHOLDS;
use crate::methods::rbf::GAUSSIANS;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::testing;

struct Quiet;

impl Progress for Quiet {
    fn status(&self, _: &str) {}
    fn note(&self, _: &str) {}
    fn warn(&self, text: &str) {
        panic!("warned: {text}");
    }
}

/// Smooth noise of about unit size.
fn noise(rows: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let white: Vec<f64> = (0..rows + 11).map(|_| random.f64() - 0.5).collect();
    white
        .windows(12)
        .map(|part| part.iter().zip(0..).map(|(value, k)| value * f64::from(k * (11 - k)) / 22.0).sum())
        .collect()
}

/// `dx/dt = rate(x, u)` by fine Euler steps, with time in rows of a millisecond.
fn recorded(
    inputs: Vec<Vec<f64>>,
    rate: impl Fn([f64; 2], &[f64]) -> [f64; 2],
    output: impl Fn([f64; 2]) -> f64,
) -> Record {
    let (rows, mut x) = (inputs[0].len(), [0.0; 2]);
    let step = |row: usize| {
        let y = output(x);
        for part in 0..200 {
            let at = |input: &Vec<f64>| {
                input[row] + (input[(row + 1).min(rows - 1)] - input[row]) * f64::from(part) / 200.0
            };
            let change = rate(x, &inputs.iter().map(at).collect::<Vec<_>>());
            x = [0, 1].map(|k| x[k] + change[k] / 200.0);
        }
        y
    };
    Record {
        time: (0..rows).map(|row| row as f64 * 1e-3).collect(),
        outputs: vec![(0..rows).map(step).collect()],
        inputs,
    }
}

fn duffing(seed: u64) -> Record {
    recorded(
        vec![noise(2500, seed)],
        |x, u| [0.3 * x[1], 0.3 * (u[0] - x[0] - 0.2 * x[0].powi(3) - 0.6 * x[1])],
        |x| 3.0 + x[0],
    )
}

fn small(basis: Basis) -> Options {
    Options { basis, order: Some(2), maps: Some(1), delay: Some(0.0), ..Options::new(THRESHOLDS) }
}

fn fitted(records: &[Record], options: &Options) -> [System; 2] {
    fit(records, &records.iter().map(|record| Split::new(record, false)).collect::<Vec<_>>(), options, &Quiet)
}

fn response(system: &System, record: &Record) -> Vec<f64> {
    system.respond(record, Start::OperatingPoint(0.0), |_, _| ()).unwrap().swap_remove(0)
}

/// A record in a system's own units.
fn data_of(system: &System, record: &Record) -> Data {
    let scales = [system.inputs.clone(), system.outputs.clone()];
    Data::new(vec![record.inward(&system.inputs, &system.outputs)], scales, vec![Split::new(record, false)])
}

/// As a share of the output's spread, after the start.
fn error(system: &System, record: &Record) -> f64 {
    let found = response(system, record);
    rms(&found.iter().zip(&record.outputs[0]).skip(150).map(|(a, b)| a - b).collect::<Vec<_>>())
        / system.outputs[0].spread
}

#[test]
fn both_families_fit_a_duffing_oscillator_and_stay_bounded_far_outside() {
    for basis in [THRESHOLDS, GAUSSIANS] {
        let [best, linear] = fitted(&[duffing(1)], &small(basis));
        let mut unseen = duffing(2);
        assert!(error(&best, &unseen) < 0.01 && error(&linear, &unseen) > 0.1, "{}", error(&best, &unseen));
        unseen.inputs[0].iter_mut().for_each(|input| *input *= 1e3);
        assert!(largest(&response(&best, &unseen)) < 1e5);
    }
}

#[test]
fn a_map_that_only_the_output_sees_is_found() {
    let wiener =
        |seed| recorded(vec![noise(2000, seed)], |x, u| [(u[0] - x[0]) / 6.0, 0.0], |x| (2.0 * x[0]).tanh());
    let [best, _] = fitted(&[wiener(1)], &Options { order: Some(1), maps: None, ..small(GAUSSIANS) });
    assert!(error(&best, &wiener(2)) < 0.03, "{}", error(&best, &wiener(2)));
}

#[test]
fn the_sensitivities_are_those_of_finite_differences() {
    let [system, _] = fitted(&[duffing(1)], &Options { order: Some(3), ..small(GAUSSIANS) });
    let data = data_of(&system, &duffing(3));
    let mut here = Fit { substeps: 4.0, ..Fit::new(system, &data, &Limits::default()) };
    here.system.offset[0] += 0.3;
    check_sensitivities(&here, data);
}

#[test]
fn so_are_those_of_an_integrator_of_play_and_of_a_second_output() {
    let (time, unit) =
        ((0..400).map(|row| f64::from(row) * 1e-3).collect(), Scale { mean: 0.2, spread: 1.0 });
    let record = Record {
        time,
        inputs: vec![noise(400, 1), noise(400, 2)],
        outputs: vec![noise(400, 3), noise(400, 4)],
    };
    let data = Data::new(vec![record], [vec![unit; 2], vec![unit; 2]], vec![Split::whole()]);
    let mut system = System::integrating(&[Section { omega: 200.0, damping: Some(0.7) }], &data);
    let blank = Shape::gaussians(3);
    system.maps = [&system.plays(&blank)[5..], &system.products(&blank)[1..3]].concat();
    let mut random = fastrand::Rng::with_seed(1);
    system.parameters().into_iter().for_each(|value| *value += 0.05 + 0.1 * random.f64());
    system.integrator.iter_mut().for_each(|own| own.leak = 0.01);
    assert!(system.has_play() && system.maps[3].from_envelope.is_some());
    check_sensitivities(&Fit { substeps: 2.0, ..Fit::new(system, &data, &Limits::default()) }, data);
}

fn check_sensitivities(here: &Fit, data: Data) {
    let problem = Problem::new(&data, &[Part::Fitting], 0.05, usize::MAX);
    let gram = here.linearised(&problem);
    for column in 0..gram.right.len() {
        let error = |step: f64| {
            here.moved(
                &DVector::from_fn(gram.right.len(), |row, _| if row == column { step } else { 0.0 }),
                &data,
            )
            .error_on(&problem)
        };
        let (slope, size) =
            ((error(-1e-7) - error(1e-7)) / 4e-7, (gram.matrix[(column, column)] * gram.squares).sqrt());
        // A pole at its bound moves one way only.
        assert!(
            (slope - gram.right[column]).abs() < 1e-3 * size + 1e-8
                || column < 3 && (2.0 * slope - gram.right[column]).abs() < 1e-3 * size,
            "{column}"
        );
    }
}

/// A resonance that stiffens, so that its best linear model depends on the rows that it is fitted to.
fn long_resonance(seed: u64) -> Data {
    let input = noise(60_000, seed).into_iter().map(|value| 0.5 * value).collect();
    let rate = |x: [f64; 2], u: &[f64]| [0.3 * x[1], 0.3 * (u[0] - x[0] - 0.1 * x[0].powi(3) - 0.1 * x[1])];
    let (record, unit) = (recorded(vec![input], rate, |x| x[0]), Scale { mean: 0.0, spread: 1.0 });
    let split = Split::new(&record, true);
    Data::new(vec![record], [vec![unit], vec![unit]], vec![split])
}

#[test]
fn a_slow_pole_does_not_win_by_being_fitted_on_more_rows() {
    for seed in 1..=3 {
        let data = long_resonance(seed);
        let growth = Growth { data: &data, options: &Options::new(THRESHOLDS), limits: &Limits::default() };
        let memory = growth.chosen(&growth.linear_models()).fit.system.memory();
        assert!(memory < 0.05 * data.duration(), "{seed}: {memory}");
    }
}

#[test]
fn a_sample_of_a_long_record_has_its_widest_swing() {
    let data = long_resonance(1);
    let reach = |budget: usize| {
        let pieces = data.pieces(&[Part::Fitting], 0.0, budget);
        let rows: Vec<f64> = pieces
            .into_iter()
            .flat_map(|piece| piece.rows)
            .map(|row| data.records[0].outputs[0][row])
            .collect();
        (largest(&rows), rows.len())
    };
    let [(sampled, rows), (whole, _)] = [6000, usize::MAX].map(reach);
    assert!(sampled == whole && rows < 10_000, "{sampled} {whole} {rows}");
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let with = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| fitted(&[duffing(1)], &small(THRESHOLDS)))
    };
    assert_eq!(with(1), with(3));
}

#[test]
fn a_long_delay_is_found_and_built_of_all_passes() {
    let delayed = |seed| {
        let mut record =
            recorded(vec![noise(5000, seed)], |x, u| [(u[0] - x[0]) / 4.0, (x[0] - x[1]) / 9.0], |x| x[1]);
        record.outputs[0].rotate_right(40);
        record.outputs[0][..40].fill(0.0);
        record
    };
    let [best, _] = fitted(&[delayed(1)], &Options { maps: Some(0), ..Options::new(THRESHOLDS) });
    assert!(
        (0.034..0.0401).contains(&best.delay()) && error(&best, &delayed(2)) < 0.02,
        "{} {}",
        best.delay(),
        error(&best, &delayed(2))
    );
}

#[test]
fn two_inputs_in_records_of_uneven_steps_give_a_mixer() {
    let mixer = |seed: u64| {
        let slow = noise(2500, seed + 10).iter().map(|value| 5.0 + 0.5 * value).collect();
        recorded(vec![noise(2500, seed), slow], |x, u| [(u[0] * (u[1] - 3.0) - x[0]) / 5.0, 0.0], |x| x[0])
    };
    let uneven = |record: Record| {
        record.map(|values| {
            values.iter().enumerate().filter(|(row, _)| row % 7 != 3).map(|(_, &value)| value).collect()
        })
    };
    let [best, linear] = fitted(
        &[uneven(mixer(1)), uneven(mixer(2))],
        &Options { order: Some(1), ..Options::new(THRESHOLDS) },
    );
    assert!(
        error(&best, &mixer(3)) < 0.03 && error(&linear, &mixer(3)) > 0.15,
        "{}",
        error(&best, &mixer(3))
    );
}

#[test]
fn the_users_zeros_and_schedule_are_kept() {
    let options = Options {
        zeros: Some(0),
        schedule: vec![Schedule::Output(0)],
        maps: None,
        bases: Some(9),
        ..small(THRESHOLDS)
    };
    let [best, _] = fitted(&[duffing(1)], &options);
    let (map, gain) = (&best.maps[0], best.maps[0].from_states[0] / best.c[0][0]);
    assert!(best.maps.len() == 1 && map.shape.bases() == 9 && best.d == [[0.0]] && map.to_outputs == [0.0]);
    assert!(
        (map.from_states[1] - gain * best.c[0][1]).abs() < 1e-6
            && (best.c[0][0] * best.b[0][0] + best.c[0][1] * best.b[1][0]).abs() < 1e-3
    );
    assert!(error(&best, &duffing(2)) < 0.02);
}

#[test]
fn a_latch_that_the_record_never_switches_is_unstable() {
    // It rests at -1 and at 10, and from zero it goes to 10.
    let shape = Shape::Lines(crate::solve::table::Table::new([
        (-1.0, -1.0),
        (-0.0625, -1.0),
        (0.0, 10.0),
        (1.0, 10.0),
    ]));
    let (record, unit) = (
        recorded(vec![noise(600, 1)], |x, u| [u[0] - x[0], 0.0], |x| x[0]),
        vec![Scale { mean: 0.0, spread: 1.0 }],
    );
    let data = Data::new(vec![record], [unit.clone(), unit], vec![Split::whole()]);
    let is_stable = |start: f64, input_gain: f64, omega: f64| {
        let blank = System::empty(&[Section { omega, damping: None }], &data);
        let latch =
            Map { from_states: vec![0.125], to_states: vec![1.0], ..Map::blank(&blank, shape.clone()) };
        let system = System { b: vec![vec![input_gain]], c: vec![vec![1.0]], maps: vec![latch], ..blank };
        Fit { starts: vec![vec![start]], ..Fit::new(system, &data, &Limits::default()) }.is_stable(&data)
    };
    assert!(!is_stable(-1.0, 0.0, 50.0));
    assert!(is_stable(10.0, 0.0, 50.0), "it starts at its operating point");
    assert!(is_stable(-1.0, 5.0, 50.0), "the record switches it");
    assert!(is_stable(20.0, 0.0, 1e-4), "it is only slow");
}

/// Gear's rule needs this many times the kernel's steps to come within half a per cent of its run.
const FINER: usize = 8;

/// A fitted system, its record, and both as the general engine takes them.
fn on_the_engine() -> (System, Record, Graph, Experiment) {
    let mut record = duffing(1);
    let [system, _] = fitted(std::slice::from_ref(&record), &small(THRESHOLDS));
    let input = Trace { x: record.time, y: record.inputs.remove(0) };
    record.time = (0..2500).map(|row| f64::from(row) * 1e-3 / FINER as f64).collect();
    record.inputs.push(record.time.iter().map(|&time| input.at(time)).collect());
    record.outputs[0] = response(&system, &record);
    let graph = testing::graph(&system.network(), (2, 1), |_| true);
    let inputs = record.inputs[0].iter().map(|&input| vec![input, 0.0]).collect();
    let experiment = testing::record(Vec::new(), &record.time, inputs, &record.outputs[0]);
    (system, record, graph, experiment)
}

#[test]
fn the_kernel_agrees_with_the_general_engine() {
    let (system, _, graph, experiment) = on_the_engine();
    let error = testing::rms_error(&graph, &experiment) / system.outputs[0].spread;
    assert!(error < 0.005, "{error}");
}

#[test]
#[ignore = "a benchmark: scripts/bench kernels"]
fn kernel_race() {
    let (system, fine, graph, experiment) = on_the_engine();
    // The race is at equal accuracy: the kernel has the record's own steps.
    let record = fine.map(|values| values.iter().copied().step_by(FINER).collect());
    let data = data_of(&system, &record);
    let rows = record.time.len();
    let problem =
        Problem::of(&data, vec![super::data::Piece { record: 0, rows: 0..rows, weights: vec![1.0; rows] }]);
    let fit = Fit::new(system.clone(), &data, &Limits::default());
    testing::race("black box", (&graph, &experiment), system.layout().count, || {
        drop(fit.linearised(&problem))
    });
}

#[test]
fn backlash_is_found_and_holds_at_another_rate() {
    let geared = |seed: u64, step: f64| {
        let (input, mut follower) = (noise(1500, seed), 0f64);
        let output = input.iter().map(|&u| {
            follower = follower.clamp(u - 0.4, u + 0.4);
            follower
        });
        Record {
            time: (0..1500).map(|row| f64::from(row) * step).collect(),
            outputs: vec![output.collect()],
            inputs: vec![input],
        }
    };
    let [best, linear] = fitted(&[geared(1, 1e-3)], &Options { order: Some(1), ..small(THRESHOLDS) });
    let slow = geared(2, 0.1);
    assert!(
        best.has_play() && error(&best, &slow) < 0.02 && error(&linear, &slow) > 0.2,
        "{}",
        error(&best, &slow)
    );
}

#[test]
fn a_slow_record_adds_its_pole_and_does_not_spoil_the_fast_one() {
    let lags = |mut input: Vec<f64>| {
        input[0] = 0.0;
        recorded(vec![input], |x, u| [(u[0] - x[0]) / 3.0, (u[0] - x[1]) / 2000.0], |x| x[0] + x[1])
    };
    // Its input moves between its samples too, so that no model can follow it closely.
    let slow = |seed: u64| {
        let (levels, ripple) = (noise(301, seed), noise(30_000, seed + 1));
        let at = |row: usize| {
            levels[row / 100] + (levels[row / 100 + 1] - levels[row / 100]) * (row % 100) as f64 / 100.0
        };
        lags((0..30_000).map(|row| at(row) + 0.1 * ripple[row]).collect())
            .map(|values| values.iter().copied().step_by(100).collect())
    };
    let options = Options { order: Some(2), maps: Some(0), ..small(THRESHOLDS) };
    let [best, _] = fitted(&[slow(3), lags(noise(800, 1))], &options);
    let errors = [lags(noise(800, 2)), slow(5)].map(|record| error(&best, &record));
    assert!(errors[0] < 0.003 && errors[1] < 0.07, "{errors:?}");
}
