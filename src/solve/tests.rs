use nalgebra::Complex;

use super::edges::{Edges, Passing};
use super::experiment::{Data, Experiment, Gather, Target};
use super::graph::{Graph, Unit};
use super::least_squares::NormalEquations;
use super::parameter::{Freedom, Parameter};
use super::program::{Loop, Program};
use super::refine::Fit;
use super::shape::Shape;
use super::tones::Tone;

/// Two outputs, each in a loop, with every kind of unit and parameter.
fn graph() -> Graph {
    let mut shape = Shape::line(Parameter::log(2.0));
    (0..2).for_each(|side| shape.bend(side, &[0.2, 0.5], |x| x.tanh(), 0.1));
    shape.sides[1][1].slope.freedom = Freedom::Below(1.0);
    let state = |seconds, rate| Unit::State { time_constant: Parameter::log(seconds), rate };
    let units = vec![
        ("in", Unit::Input),
        ("sum", Unit::Mix(vec![("in", Parameter::fixed(1.0)), ("x", Parameter::linear(-0.2, 0.1))])),
        ("bent", Unit::Map { of: "sum", shape }),
        ("both", Unit::Product("bent", "y")),
        ("x", state(0.5, vec![("bent", Parameter::fixed(1.0)), ("x", Parameter::log(-0.3))])),
        (
            "y",
            state(
                0.2,
                vec![
                    ("x", Parameter::fixed(1.0)),
                    ("y", Parameter::fixed(-1.0)),
                    ("both", Parameter::linear(0.1, 0.1)),
                ],
            ),
        ),
    ];
    Graph::new(units, vec!["y", "x"])
}

fn experiments() -> Vec<Experiment> {
    let time: Vec<f64> = (0..300).map(|k| 0.03 * f64::from(k) + 0.01 * f64::from(k).sin()).collect();
    let record = |time: Vec<f64>, axis: &[f64]| Data::Record {
        inputs: axis.iter().map(|t| vec![1.3 * (2.0 * t).sin() + 0.1]).collect(),
        outputs: [0.5, 0.2]
            .map(|lag| Target {
                values: axis.iter().map(|t| (2.0 * t - lag).sin()).collect(),
                weights: vec![0.02; axis.len()],
            })
            .into(),
        time,
    };
    let points = [0.1, 0.5, 2.0].map(|hertz| (hertz, Complex::new(1.0, -hertz), 0.1)).to_vec();
    let all = [
        record(time.clone(), &time),
        record(Vec::new(), &time[..60]),
        Data::Response { output: 1, bias: None, excitation: vec![1.0], points: points.clone() },
        // Its operating point is near a threshold, where slopes blend.
        Data::Response { output: 0, bias: Some(vec![0.3]), excitation: vec![1.0], points },
        Data::Tones {
            bias: vec![0.3],
            tones: [0.1, 2.0]
                .map(|hertz| Tone {
                    hertz,
                    inputs: vec![Complex::new(1.0, 0.3)],
                    outputs: vec![Complex::new(0.2, -hertz); 2],
                    scale: 0.7,
                    weight: 0.1,
                })
                .into(),
        },
    ];
    all.into_iter()
        .map(|data| {
            Experiment::new([-0.8, 0.1].map(|gain| Loop { feedback: vec![gain], inertia: 0.1 }).into(), data)
        })
        .collect()
}

/// Three equal lags, whose loop is stable for a slope below 8. The map is steeper than that, but only at large inputs.
fn unstable_loop() -> (Graph, Experiment) {
    let mut shape = Shape::line(Parameter::log(2.0));
    shape.bend(1, &[0.2], |x| x, 20.0);
    let lag = |name, of| {
        let rate = vec![(of, Parameter::fixed(1.0)), (name, Parameter::fixed(-1.0))];
        (name, Unit::State { time_constant: Parameter::log(1.0), rate })
    };
    let units = vec![
        ("in", Unit::Input),
        ("bent", Unit::Map { of: "in", shape }),
        lag("a", "bent"),
        lag("b", "a"),
        lag("y", "b"),
    ];
    let path = (0..10).map(|k| vec![0.2 * f64::from(k)]).collect();
    let closure = Loop { feedback: vec![-1.0], inertia: 0.0 };
    (Graph::new(units, vec!["y"]), Experiment::new(vec![closure], Data::Stable { path, seconds: 1.0 }))
}

#[test]
fn refinement_steadies_a_loop_that_is_unstable_in_one_segment() {
    let (graph, stable) = unstable_loop();
    assert_gradient(&graph, &stable);
    let tests = [stable];
    let (before, after) = (Fit::new(graph.clone(), &tests).cost, Fit::new(graph, &tests).refined(30).cost);
    assert!(before > 1e-5 && after < 1e-4 * before, "{before} to {after}");
}

fn assert_gradient(graph: &Graph, experiment: &Experiment) {
    let program = Program::new(graph);
    let mut gather = Gather { normal: Some(NormalEquations::new(program.columns)), ..Gather::default() };
    experiment.cost(&program, &mut gather);
    let gradient = gather.normal.unwrap().finish().1 * 2.0;
    assert!(gradient.norm() > 1e-4);
    for column in 0..program.columns {
        let cost = |step: f64| {
            let steps: Vec<f64> =
                (0..program.columns).map(|k| if k == column { step } else { 0.0 }).collect();
            experiment.cost(&Program::new(&graph.advanced(&steps)), &mut Gather::default())
        };
        let difference = (cost(1e-6) - cost(-1e-6)) / 2e-6;
        assert!(
            (difference - gradient[column]).abs() < 1e-4 * gradient.norm(),
            "column {column}: {difference} is not {}",
            gradient[column]
        );
    }
}

#[test]
fn exact_gradients_match_finite_differences() {
    experiments().iter().for_each(|experiment| assert_gradient(&graph(), experiment));
}

#[test]
fn so_do_those_of_a_long_chain_with_an_output_that_only_holds_a_sum() {
    let mut graph = graph();
    let mut last = "y";
    for name in "a b c d e f g h i j k l m n o p q r".split(' ') {
        let rate = vec![(last, Parameter::log(1.0)), (name, Parameter::fixed(-1.0))];
        graph.units.push((name, Unit::State { time_constant: Parameter::log(0.01), rate }));
        last = name;
    }
    let rate =
        vec![(last, Parameter::log(0.5)), ("bent", Parameter::log(0.5)), ("mean", Parameter::fixed(-1.0))];
    graph.units.push(("mean", Unit::State { time_constant: Parameter::fixed(0.0), rate }));
    graph.outputs[1] = "mean";
    for mut experiment in experiments() {
        experiment.closure[1].inertia = 0.0;
        assert_gradient(&graph, &experiment);
    }
}

#[test]
fn a_twin_mirrors_its_unit_and_shares_its_numbers() {
    let mut graph = graph();
    let lag = |of, own| Unit::State {
        time_constant: Parameter::log(0.3),
        rate: vec![(of, Parameter::log(0.8)), (own, Parameter::fixed(-1.0))],
    };
    let before = graph.parameters().len();
    graph.units.extend([("a", lag("b", "a")), ("b", Unit::Twin("a"))]);
    graph.terms("a").push(("bent", Parameter::log(0.2)));
    graph.terms("y").extend([("a", Parameter::fixed(0.3)), ("b", Parameter::fixed(0.1))]);
    assert_eq!((graph.parameters().len(), graph.state_count()), (before + 3, 4));
    let read: Vec<_> = graph.untwinned().terms("b").iter().map(|term| term.0).collect();
    assert_eq!(read, ["a", "b", "bent"]);
    experiments().iter().for_each(|experiment| assert_gradient(&graph, experiment));
}

#[test]
fn a_unit_waits_for_what_it_reads() {
    let mut graph = graph();
    graph.units.push(("late", Unit::Product("in", "x")));
    graph.terms("sum").push(("late", Parameter::fixed(1.0)));
    let names: Vec<_> = graph.in_order().units.iter().map(|unit| unit.0).collect();
    assert_eq!(names, ["in", "x", "y", "late", "sum", "bent", "both"]);
}

#[test]
fn the_times_of_edges_lead_to_a_lag_that_is_ten_times_off() {
    let rate = vec![("in", Parameter::fixed(1.0)), ("y", Parameter::fixed(-1.0))];
    let units = vec![("in", Unit::Input), ("y", Unit::State { time_constant: Parameter::log(0.1), rate })];
    let passing = |level: f64| {
        let time = -(1.0 - level).ln();
        Passing { level, is_rising: true, from: 0.0, time, seconds: time, weight: 0.1 }
    };
    let edges = Edges {
        time: vec![0.0, 1e-6, 50.0],
        inputs: vec![vec![0.0], vec![1.0], vec![1.0]],
        passings: [0.3, 0.7].map(passing).into(),
    };
    let runs = [Experiment::new(Vec::new(), Data::Edges(edges))];
    let mut found = Fit::new(Graph::new(units, vec!["y"]), &runs).refined(30).graph;
    let seconds = found.parameters()[0].value;
    assert!((seconds - 1.0).abs() < 0.02, "{seconds}");
}

#[test]
fn a_new_threshold_leaves_the_model_as_it_was() {
    let experiments = experiments();
    let fit = Fit::new(graph(), &experiments);
    let mut finer = fit.with_more_thresholds();
    assert!(finer.graph.shape("bent").corners().len() > 4);
    assert!((finer.cost - fit.cost).abs() < 1e-9 * fit.cost);
}

#[test]
fn a_parameter_with_a_ceiling_moves_at_its_rate_and_never_passes_it() {
    let moved = |step: f64| {
        let mut slope = Parameter::below(1.0, 4.0);
        slope.advance(step);
        slope.value
    };
    assert!(((moved(1e-6) - 1.0) / 1e-6 - Parameter::below(1.0, 4.0).rate()).abs() < 1e-5);
    assert!((3.99..4.0).contains(&moved(10.0)) && (0.0..1e-3).contains(&moved(-10.0)));
}
