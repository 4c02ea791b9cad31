//! The files in tools that share no code with ngspice's reader or with OpenVAF's.

use super::*;
use crate::waveform::{Input, Options};

/// A saved model, the nodes of its pins, the corners of the voltage at `in`, and the volts of `top`.
type Case = (&'static str, &'static str, [(f64, f64); 4], f64);

const LOAD_OHMS: f64 = 9e3;
const CASES: [Case; 4] = [
    ("opamp", "in out out top 0", [(0.0, 2.0), (1e-6, 2.0), (1.1e-6, 4.0), (4e-6, 5.5)], 5.0),
    ("rail", "in out out top 0", [(0.0, 1.0), (1e-6, 1.0), (1.1e-6, 2.5), (4e-6, 0.2)], 3.0),
    ("driver", "in out top 0", [(0.0, 0.0), (2e-9, 0.0), (2.3e-9, 3.3), (10e-9, 3.3)], 3.3),
    ("clipper", "in out", [(0.0, 0.0), (1e-4, 0.0), (3e-4, 2.0), (2e-3, -2.0)], 1.0),
];

fn cards(model: &Model, (_, nodes, input, top): Case) -> String {
    let (points, stop): (String, _) =
        (input.iter().map(|(time, volts)| format!(" {time} {volts}")).collect(), input[3].0);
    let step = stop / 4e3;
    format!(
        "vt top 0 {top}\nvi in 0 pwl({points})\nx1 {nodes} {}\nrl out 0 {LOAD_OHMS}\n.tran {step} {stop} 0 {step}",
        model.name
    )
}

fn assert_agrees(model: &Model, case: Case, result: &Path, what: &str) {
    let wanted = simulate(model, Dialect::Ngspice, &cards(model, case));
    let signals = Input::open(result).unwrap().read(&Options::default()).unwrap().plots.remove(0).signals;
    let found = Trace { x: signals[0].real.clone(), y: signals[1].real.clone() };
    let worst = wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
    assert!(
        wanted.swing() > 0.5 && worst < 0.01 * wanted.swing(),
        "{} in {what} is off by {worst} V",
        case.0
    );
}

#[test]
fn neospice_agrees_with_ngspice_on_the_three_spice_files() {
    for case in CASES {
        let model = fixture(case.0);
        // Its pwl() is flat beyond the last points, where a driver's states need a slope to find their rest.
        let dialects = [Dialect::Ngspice, Dialect::Ltspice, Dialect::Pspice];
        for &dialect in &dialects[usize::from(case.0 == "driver")..] {
            let deck = format!("test\n{}\n{}\n.end\n", text(&model, dialect), cards(&model, case));
            let folder = folder_with(&[("deck.cir", &deck)]);
            run("neospice", &["deck.cir", "result.csv"], folder.path());
            assert_agrees(&model, case, &folder.path().join("result.csv"), dialect.word());
        }
    }
}

#[test]
fn vacask_agrees_with_ngspice_on_the_verilog_a() {
    for case @ (name, nodes, input, top) in CASES {
        let model = fixture(name);
        let wave: Vec<_> = input.iter().map(|(time, volts)| format!("{time:e}, {volts:e}")).collect();
        let (module, stop, step) =
            (names::model(&model.name, Dialect::VerilogA), input[3].0, input[3].0 / 4e3);
        let deck = format!(
            "test\nload \"model.osdi\"\nload \"resistor.osdi\"\nmodel block {module}\nmodel source vsource\nmodel ohms resistor\n\
             vt (top 0) source dc={top}\nvi (in 0) source type=\"pwl\" wave=[{}]\nrl (out 0) ohms r={LOAD_OHMS}\n\
             x1 ({nodes}) block\ncontrol\nsave v(out)\nanalysis result tran step={step:e} stop={stop:e} maxstep={step:e}\nendc\n",
            wave.join(", ")
        );
        let folder = folder_with(&[("model", &text(&model, Dialect::VerilogA)), ("deck.sim", &deck)]);
        run("openvaf-r", &["model", "-o", "model.osdi"], folder.path());
        run("vacask", &["deck.sim"], folder.path());
        assert_agrees(&model, case, &folder.path().join("result.raw"), "VACASK");
    }
}

#[test]
fn adms_parses_the_verilog_a_of_every_saved_model() {
    for file in Path::new("fixtures/models").read_dir().unwrap() {
        let folder = folder_with(&[(
            "model.va",
            &text(&Model::load(&file.unwrap().path()).unwrap(), Dialect::VerilogA),
        )]);
        run("admsXml", &["model.va"], folder.path());
    }
}
