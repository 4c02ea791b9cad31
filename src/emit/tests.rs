//! Every dialect against its snapshot, and against the built-in integrator in a real tool.
//! `scripts/fetch-tools` provides the tools; without them these tests fail.

mod blocks;
mod costs;
mod curves;
mod drivers;
mod features;
mod guards;
mod linear;
mod others;
mod rules;
mod sources;
mod systems;

use std::process::Command;

use super::*;
use crate::bench::Role;
use crate::common::testing::folder_with;
use crate::common::trace::{Trace, bounds};
use crate::equations::{Connection, Repetition, integrate, lower};

fn fixture(name: &str) -> Model {
    Model::load(Path::new(&format!("fixtures/models/{name}.model.json"))).unwrap()
}

fn text(model: &Model, dialect: Dialect) -> String {
    Templates::new(None).unwrap().render(model, dialect).unwrap()
}

/// Whether a tool succeeded, and what it printed.
fn try_run(tool: &str, arguments: &[&str], folder: &Path) -> (bool, String) {
    let fetched = Path::new(env!("CARGO_MANIFEST_DIR")).join(".tools/bin").join(tool);
    let program = if ["ngspice", "admsXml"].contains(&tool) { Path::new(tool) } else { &fetched };
    let output = Command::new(program).args(arguments).current_dir(folder).output();
    let output = output.unwrap_or_else(|cause| panic!("cannot start {tool}: {cause}; run scripts/test"));
    let said = [output.stderr, output.stdout].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    (output.status.success(), said.join("\n"))
}

fn run(tool: &str, arguments: &[&str], folder: &Path) {
    let (has_run, said) = try_run(tool, arguments, folder);
    assert!(has_run, "{tool} failed:\n{said}");
}

/// The voltage of the node `out` in a deck of `cards`, with `model` in it in a simulated dialect.
fn simulate(model: &Model, dialect: Dialect, cards: &str) -> Trace {
    simulate_text(&text(model, dialect), model, dialect, cards)
}

fn simulate_text(text: &str, model: &Model, dialect: Dialect, cards: &str) -> Trace {
    Deck::new(text, model, dialect).output(cards)
}

/// A model's text in a folder, with the ngspice, the mode and the cards that load it.
struct Deck {
    folder: tempfile::TempDir,
    tool: &'static str,
    mode: &'static str,
    definition: String,
}

impl Deck {
    fn new(text: &str, model: &Model, dialect: Dialect) -> Self {
        // ngspice's mode for LTspice lacks its word for the temperature.
        let is_apart = |c: char| !c.is_alphanumeric() && c != '_';
        let word =
            |piece: &str| match dialect == Dialect::Ltspice && piece.trim_end_matches(is_apart) == "temp" {
                true => piece.replace("temp", "temper"),
                false => piece.to_owned(),
            };
        let folder = folder_with(&[("model", &text.split_inclusive(is_apart).map(word).collect::<String>())]);
        let (name, pins) =
            (&model.name, (0..model.pins.len()).map(|pin| format!("p{pin} ")).collect::<String>());
        let (tool, mode, definition) = match dialect {
            Dialect::VerilogA => {
                run("openvaf-r", &["model", "-o", "model.osdi"], folder.path());
                let module = names::model(name, dialect);
                let declared =
                    text.lines().filter_map(|line| line.split_once("parameter real ")?.1.split_once(" = "));
                let (defaults, passed): (String, String) = declared
                    .filter(|_| names::takes_parameters(name))
                    .map(|(name, rest)| (name, rest.split([' ', ';']).next().unwrap()))
                    .map(|(name, default)| (format!("{name}={default} "), format!("{name}={{{name}}} ")))
                    .unzip();
                let wrapper = format!(
                    ".model compiled {module}\n.subckt {name} {pins} {defaults}\nn1 {pins} compiled {passed}\n.ends"
                );
                ("ngspice-osdi", "", format!(".control\npre_osdi model.osdi\n.endc\n{wrapper}"))
            }
            Dialect::Ltspice => ("ngspice", "lta", ".include model".to_owned()),
            Dialect::Pspice => ("ngspice", "psa", ".include model".to_owned()),
            _ => ("ngspice", "", ".include model".to_owned()),
        };
        Self { folder, tool, mode, definition }
    }

    /// The voltage of the node `out`.
    fn output(&self, cards: &str) -> Trace {
        self.output_and_log(cards).0
    }

    fn output_and_log(&self, cards: &str) -> (Trace, String) {
        let (has_run, said) = self.try_run(cards);
        assert!(has_run, "{} failed:\n{said}", self.tool);
        let raw = std::fs::read(self.folder.path().join("raw")).unwrap();
        let plot = crate::waveform::from_simulator(raw).unwrap().remove(0);
        (Trace { x: plot.signals[0].real.clone(), y: plot.signals[1].real.clone() }, said)
    }

    /// As [`try_run`]. The voltage of the node `out` is left in the file `raw`.
    fn try_run(&self, cards: &str) -> (bool, String) {
        let deck = format!("test\n{}\n{cards}\n.save v(out)\n.end\n", self.definition);
        std::fs::write(self.folder.path().join("deck"), deck).unwrap();
        let mode =
            if self.mode.is_empty() { "plain".to_owned() } else { format!("ngbehavior={}", self.mode) };
        try_run(self.tool, &["-n", "-b", "-D", &mode, "-r", "raw", "deck"], self.folder.path())
    }
}

fn analyse_vhdl(model: &Model) {
    let package = include_str!("../../fixtures/vhdl/electrical_systems.vhd");
    // The package stands in `work`, since a library named ieee would hide GHDL's own.
    let own = text(model, Dialect::VhdlAms).replace("ieee.electrical_systems", "work.electrical_systems");
    let folder = folder_with(&[("model.vhd", &format!("{package}\n{own}"))]);
    run("ghdl", &["-s", "--ams", "--std=08", "model.vhd"], folder.path());
}

const SIMULATED: [Dialect; 4] = [Dialect::Ngspice, Dialect::Ltspice, Dialect::Pspice, Dialect::VerilogA];

#[test]
fn each_dialect_matches_its_snapshot_in_eighty_columns_of_ascii() {
    for dialect in Dialect::ALL {
        let text = text(&fixture("opamp"), dialect);
        assert!(text.lines().all(|line| line.len() <= 80 && line.is_ascii()), "{dialect}");
        insta::assert_snapshot!(format!("opamp-{dialect}"), text);
    }
}

/// A loaded follower that slews, limits its current and clips, on supplies that it was not made at.
#[test]
fn the_simulated_dialects_agree_with_the_integrator() {
    // `rail` has products, which `opamp` lacks.
    for (name, top, ohms, farads) in [("opamp", 5.5, 12e3, 30e-12), ("rail", 3.0, 9e3, 10e-12)] {
        let model = fixture(name);
        let input = [
            (0.0, 0.5),
            (1e-6, 0.5),
            (1.1e-6, 0.8),
            (3e-6, 0.8),
            (3.1e-6, 0.3),
            (5e-6, 0.3),
            (9e-6, 1.2),
            (12e-6, 0.4),
        ];
        let input: Trace = input.into_iter().map(|(time, share)| (time, share * top)).collect();
        let points: String = input.points().map(|(time, volts)| format!(" {time} {volts}")).collect();
        let output = model.pins.iter().position(|pin| pin.role == Role::Out).unwrap();
        let held = |volts| Connection::Driven { volts: Trace::steady(volts), follows: None };
        let wire = |role| match role {
            Role::InPlus => ("in", Connection::Driven { volts: input.clone(), follows: None }),
            Role::InMinus => {
                ("out", Connection::Driven { volts: Trace::steady(0.0), follows: Some((output, 1.0)) })
            }
            Role::Out => {
                ("out", Connection::Loaded { siemens: 1.0 / ohms, farads, amperes: Trace::steady(0.0) })
            }
            Role::Volts(volts) if volts > 0.0 => ("top", held(top)),
            _ => ("0", held(0.0)),
        };
        let (nodes, connections): (Vec<_>, Vec<_>) = model.pins.iter().map(|pin| wire(pin.role)).unzip();
        let times: Vec<f64> = (0..=12_000).map(|step| f64::from(step) * 1e-9).collect();
        let wanted =
            integrate(&lower(&model, Repetition::Either), &connections, &times).unwrap().remove(output);
        assert!(wanted.swing() > 0.6 * top);
        let cards = format!(
            "vt top 0 {top}\nvi in 0 pwl({points})\nx1 {} {}\nrl out 0 {ohms}\ncl out 0 {farads}\n.tran 1n 12u",
            nodes.join(" "),
            model.name
        );
        for dialect in SIMULATED {
            let found = simulate(&model, dialect, &cards);
            let worst =
                wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
            assert!(worst < 1e-3 * top, "{name} in {dialect} is off by {worst} V");
        }
    }
}

#[test]
fn models_in_one_module_run_as_they_do_alone() {
    let models = ["drifting", "inverter"].map(fixture);
    let (members, templates) = (models.each_ref(), Templates::new(None).unwrap());
    assert!(models.iter().all(|model| templates.can_bundle(model)));
    let folder = folder_with(&[("model", &templates.bundle("both", &members).unwrap())]);
    run("openvaf-r", &["model", "-o", "model.osdi"], folder.path());
    let definition =
        osdi::members(&members, &[], "both", &folder.path().join("model.osdi")).unwrap().concat();
    let deck = Deck { folder, tool: "ngspice-osdi", mode: "", definition };
    for model in &models {
        let nodes = model.pins.iter().map(|pin| match pin.role {
            Role::InPlus | Role::In => "in".to_owned(),
            Role::Volts(_) => format!("held_{}", pin.name),
            _ => "out".to_owned(),
        });
        let held = model.pins.iter().filter_map(|pin| match pin.role {
            Role::Volts(volts) => Some(format!("v{0} held_{0} 0 {volts}\n", pin.name)),
            _ => None,
        });
        let cards = format!(
            "{}vi in 0 sin(0.8 1.5 1meg)\nrl out 0 10k\nx1 {} {}\n.tran 2n 2u",
            held.collect::<String>(),
            nodes.collect::<Vec<_>>().join(" "),
            model.name
        );
        let (alone, together) = (simulate(model, Dialect::VerilogA, &cards), deck.output(&cards));
        assert!(alone.swing() > 0.1, "{}", model.name);
        assert!(
            alone.points().all(|(time, volts)| (together.at(time) - volts).abs() < 2e-3),
            "{}",
            model.name
        );
    }
}

/// Four in parallel can drive a load that one cannot.
#[test]
fn an_instance_takes_a_multiplier_in_old_and_new_ngspice() {
    let model = fixture("opamp");
    for tool in ["ngspice", "ngspice-osdi"] {
        let run_with = |copies: &str, ohms: f64, farads: f64| {
            let cards = format!(
                "vt top 0 5\nvi in 0 pulse(2.5 1 0 10n)\nx1 in out out top 0 opamp {copies}\nrl out top {ohms}\n\
                 cl out 0 {farads}\n.tran 1n 1u\n.save v(out) i(vt)"
            );
            let folder = folder_with(&[(
                "deck",
                &format!("test\n{}\n{cards}\n.end\n", text(&model, Dialect::Ngspice)),
            )]);
            run(tool, &["-n", "-b", "-r", "raw", "deck"], folder.path());
            let plot = crate::waveform::from_simulator(std::fs::read(folder.path().join("raw")).unwrap())
                .unwrap()
                .remove(0);
            [1, 2]
                .map(|signal| Trace { x: plot.signals[0].real.clone(), y: plot.signals[signal].real.clone() })
        };
        let ([volts, amperes], [volts_of_four, amperes_of_four]) =
            (run_with("", 8e3, 1e-11), run_with("m=4", 2e3, 4e-11));
        for time in [0.0, 1e-7, 1e-6] {
            assert!((volts_of_four.at(time) - volts.at(time)).abs() < 5e-3, "{tool}");
            assert!((amperes_of_four.at(time) / amperes.at(time) - 4.0).abs() < 0.02, "{tool}");
        }
    }
}

#[test]
fn the_vhdl_passes_analysis() {
    analyse_vhdl(&fixture("opamp"));
    analyse_vhdl(&fixture("rail"));
    analyse_vhdl(&fixture("pfet"));
    analyse_vhdl(&fixture("bipolar"));
}

/// Each is a common-source or common-emitter stage, driven from off to fully on and back.
#[test]
fn a_measured_device_is_the_same_in_every_simulated_dialect() {
    for (name, pins) in [("pfet", "out control top top"), ("bipolar", "out control top")] {
        let model = fixture(name);
        let cards = format!(
            "vt top 0 1.8\nvi in 0 pwl(0 1.8 10u 0 20u 1.8)\nri in control 10k\nx1 {pins} {name}\nrl out 0 10k\n.tran 10n 20u"
        );
        let [wanted, others @ ..] = SIMULATED.map(|dialect| simulate(&model, dialect, &cards));
        assert!(wanted.at(0.0) < 1e-3 && wanted.at(10e-6) > 1.5, "{name}");
        for (found, dialect) in others.iter().zip(&SIMULATED[1..]) {
            let worst =
                wanted.points().map(|(time, volts)| (found.at(time) - volts).abs()).fold(0.0, f64::max);
            assert!(worst < 5e-3, "{name} in {dialect} is off by {worst} V");
        }
    }
}

#[test]
fn awkward_names_stay_names_and_comments() {
    let mut model = fixture("opamp");
    model.name = "PFC.SUB".to_owned();
    model.origin.file = "a\n.control\r`include \"x\" */ é\\".to_owned();
    for (pin, name) in model.pins.iter_mut().zip(["in+", "s_gate", "end", "VDD", "vdd"]) {
        pin.name = name.to_owned();
    }
    analyse_vhdl(&model);
    for dialect in SIMULATED {
        let found =
            simulate(&model, dialect, "vt top 0 5\nvi in 0 0\nx1 in out out top 0 PFC.SUB\n.dc vi 2 3 1");
        assert!((found.y[1] - 3.0).abs() < 1e-3, "{dialect}");
    }
}
