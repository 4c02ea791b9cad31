//! The port's kernel beside the general engine, on the network that is saved.

use super::free_run::PROFILES;
use super::*;
use crate::common::trace::Trace;
use crate::solve::experiment::Experiment;
use crate::solve::graph::Graph;
use crate::solve::least_squares::NormalEquations;
use crate::solve::program::Loop;
use crate::solve::testing;

const SUPPLY: f64 = 3.0;
const FARADS: f64 = 0.004;

/// A push-pull output of 20 ohms whose weights follow its input by a lag, tied by `ohms` to `far`. Times are seconds.
fn switching(input: impl Fn(f64) -> f64, ohms: f64, far: impl Fn(f64) -> f64) -> Switching {
    let (mut port, mut high, mut volts) = (Port::default(), input(0.0) / SUPPLY, 0.0);
    for step in -20_000..400_000 {
        let time = f64::from(step.max(0)) * 1e-4;
        let amperes = (volts - far(time)) / ohms;
        high += 1e-4 * ((input(time - 0.5) / SUPPLY).round() - high) / 0.5;
        volts += 1e-4 * ((high * SUPPLY - volts) / 20.0 - amperes) / FARADS;
        if step >= 0 && step % 200 == 0 {
            port.time.push(time);
            port.volts.push(volts);
            port.amperes.push(amperes);
        }
    }
    Switching {
        input: port.time.iter().map(|&time| (time, input(time))).collect::<Trace>(),
        port,
        supply: None,
    }
}

/// Calls `look` with the kernel, its first run and its values, and with the same as the engine takes them.
fn on_both(look: impl Fn(&Switched, &Run, &[f64], (&Graph, &Experiment))) {
    let pulses = |time: f64| SUPPLY * (0.5 - 20.0 * (0.3 * time + 1.0).sin()).clamp(0.0, 1.0);
    let state =
        |level: f64| switching(|_| level, 20.0, |time| 1.5 + 3.0 * (time + 0.1 * time * time).sin()).port;
    let records = Records {
        input: Input { levels: (0.0, SUPPLY), thresholds: [SUPPLY / 2.0; 2], ..Input::default() },
        states: [state(0.0), state(SUPPLY)],
        curves: None,
        quiescent: [0.0; 2],
        switchings: [0.0, SUPPLY].map(|far| switching(pulses, 40.0, |_| far)).into(),
        slow_inputs: None,
        runts: Vec::new(),
        strengths: [None, None],
    };
    let (model, edges) = (fit(&records, None, Some(0), None).unwrap(), Edges::of(&records).unwrap());
    let scales = Scales {
        levels: edges.levels,
        siemens: strongest_load(&records.switchings),
        transition: edges.transition,
    };
    let runs: Vec<_> =
        records.switchings.iter().map(|record| Run::new(record, &model.timer, edges.settled)).collect();
    let kernel = Switched::new(&runs, &model.submodels, &model.stages, &scales);

    let network =
        model.network(&Terminals { input: 0, output: 1, negative: None, positive: None, idle: Vec::new() });
    let graph = testing::graph(&network, (2, 1), |name| name.contains("_weight_"));
    let Switching { input, port, .. } = &records.switchings[0];
    let closure = vec![Loop { feedback: vec![0.0, 1.0 / 40.0], inertia: 0.0 }];
    let inputs = input.y.iter().map(|&volts| vec![volts, 0.0]).collect();
    let experiment = testing::record(closure, &port.time, inputs, &port.volts);
    look(&kernel, &runs[0], &Weights::fit(&kernel, &runs).1, (&graph, &experiment));
}

#[test]
fn the_kernel_and_the_general_engine_both_follow_the_record() {
    on_both(|kernel, run, values, (graph, experiment)| {
        let errors =
            [kernel.error(run, values, &[], None).sqrt(), testing::rms_error(graph, experiment) / SUPPLY];
        assert!(errors.iter().all(|&error| error < 0.02), "{errors:?}");
    });
}

#[test]
#[ignore = "a benchmark: scripts/bench kernels"]
fn kernel_race() {
    on_both(|kernel, run, values, general| {
        let columns = 2 * values.len() / PROFILES;
        testing::race("port", general, columns, || {
            kernel.error(run, values, &[0, 1], Some(&mut NormalEquations::new(columns)));
        });
    });
}
