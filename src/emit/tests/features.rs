//! Parameters, temperature, noise and charge, in every dialect.

use super::*;
use crate::model::Body;
use crate::solve::table::Table;
use crate::solve::{Element, Network, Node, ONE, mix};

/// A buffer with an offset, a drift of 1 mV a degree and noise. Its input is 1 nF up to a volt, and 3 nF above.
fn buffer() -> Model {
    let mut network = Network::default();
    network.sense("input", &[(Some(0), 1.0)], 0.0);
    network.add("vos", Node::Parameter { default: 0.01, meaning: "is added to the input".to_owned() });
    network.add("celsius", Node::Temperature { nominal: 27.0 });
    network.add("hiss", Node::Noise { density: 1e-6, corner: 100.0 });
    network.add(
        "sum",
        Node::Mix(mix([("input", 1.0), ("vos", 1.0), ("celsius", 1e-3), (ONE, -0.027), ("hiss", 1.0)])),
    );
    network.map("stored", "input", Table::new([(0.0, 0.0), (1.0, 1.0), (2.0, 4.0)]));
    network.connect("gate", Some(0), None, Element::Charge { of: "stored".to_owned(), coulombs: 1e-9 });
    network.drive_last_pins(&["sum"], 1);
    let saved = Model { name: "buffer".to_owned(), body: Body::Network(network), ..fixture("curve") };
    Model::load(&folder_with(&[("model.json", &saved.to_json())]).path().join("model.json")).unwrap()
}

/// A microampere for 3 ms puts 3 nC on the input, which takes it to 5/3 V.
const CHARGED: &str =
    "ii 0 in pwl(0 0 1u 0 2u 1u 3.001m 1u 3.002m 0)\nri in 0 1g\nx1 in out buffer\n.tran 10u 3.1m";

#[test]
fn each_dialect_follows_its_parameter_its_temperature_and_its_charge() {
    let model = buffer();
    assert!(text(&model, Dialect::Ngspice).contains("vos = 0.01  is added to the input"));
    analyse_vhdl(&model);
    for dialect in SIMULATED {
        let set = simulate(
            &model,
            dialect,
            "vi in 0 0\nx1 in out buffer vos=0.25\n.options temp=127\n.dc vi 0 1 1",
        );
        let charged = simulate(&model, dialect, CHARGED).at(3.1e-3);
        assert!(
            (set.y[1] - 1.35).abs() < 1e-4 && (charged - 0.01 - 5.0 / 3.0).abs() < 0.01,
            "{dialect}: {set:?}, {charged}"
        );
    }
    let fed = |amperes| Connection::Loaded { siemens: 1e-9, farads: 0.0, amperes };
    let pins = [fed([(0.0, 0.0), (1e-6, 1e-6)].into_iter().collect()), fed(Trace::steady(0.0))];
    let own = integrate(&lower(&model, Repetition::Either), &pins, &[0.0, 1e-6, 3e-3]).unwrap()[1].y[2];
    assert!((own - 0.01 - 5.0 / 3.0).abs() < 0.01, "{own}");
}

#[test]
fn each_dialect_has_its_noise_and_its_corner() {
    for dialect in SIMULATED {
        let cards = "vi in 0 0 ac 1\nx1 in out buffer\n.noise v(out) vi dec 1 1 1meg\n.save onoise_spectrum";
        let found = simulate(&buffer(), dialect, cards);
        assert_eq!(found.x.len(), 7);
        for (hertz, density) in found.points() {
            assert!(
                (density / (1e-6 * (1.0 + 100.0 / hertz).sqrt()) - 1.0).abs() < 0.01,
                "{dialect}: {density} at {hertz}"
            );
        }
    }
}

#[test]
fn parameters_that_a_name_cannot_take_are_left_out_and_told() {
    let odd = text(&Model { name: "buffer/NS".to_owned(), ..buffer() }, Dialect::Ngspice);
    assert!(odd.matches("file,").count() == 1 && !odd.contains("params:"), "{odd}");
}

#[test]
fn each_dialect_accepts_a_parameter_of_the_circuit_at_its_compiled_value() {
    let mut model = buffer();
    model.origin.fixed = vec![("rs".to_owned(), 100.0), ("trim".to_owned(), -2e-3), ("skew".to_owned(), 0.0)];
    analyse_vhdl(&model);
    for dialect in SIMULATED {
        let found =
            simulate(&model, dialect, "vi in 0 0\nx1 in out buffer rs=100 trim=-2m skew=0\n.dc vi 0 1 1");
        assert!((found.y[1] - 1.01).abs() < 1e-4, "{dialect}: {found:?}");
    }
}
